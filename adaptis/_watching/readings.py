"""A score that is worked out from a list or an array, such as the age of the oldest job, is a state value of its own.

No summary of the entries shows it. So the copy keeps its latest value in one more variable.
"""

from __future__ import annotations

import ast
from collections.abc import Collection, Iterator

from .scores import records_of
from .statements import blocks_of, drawing_loops, inside, is_name, may_draw, placed

_LATEST, _READING = "_latest", "_reading"  # the first is a float from the start, which the code must not be handed


def kept_reading(function: ast.FunctionDef, path: str, variables: Collection[str]) -> list[str]:
    """Add that variable, if there is such a score, and give its name."""
    blocks = [block for loop in drawing_loops(function, path) for each in inside(loop) for block in blocks_of(each)]
    records = records_of(function, path)
    scores = [value for block in blocks for each in block for value in _scores_in(each, records)]
    passing = {each.id for each in scores if isinstance(each, ast.Name)}.difference(variables, records)
    for block in blocks:
        for place, statement in enumerate(block):
            for value in _scores_in(statement, records | passing):
                _, *parts = inside(value)  # an entry alone is a variable already
                if any(_reads_entries(each, variables) for each in parts) and not may_draw(value, path):
                    lines = f"{_READING} = {ast.unparse(value)}", f"{_LATEST} = {_READING}"
                    block[place:place] = [placed(line, statement) for line in lines]
                    _Replacing(value).visit(statement)
                    function.body.insert(0, placed(f"{_LATEST} = 0.0", function.body[0]))
                    return [_LATEST]
    return []


def _scores_in(statement: ast.stmt, names: Collection[str]) -> Iterator[ast.expr]:
    """What it reports, or gives to one of those variables. Each is the first thing that it works out."""
    match statement:
        case ast.Expr(ast.Call(ast.Attribute(_, "reached"), [value])) | ast.If(
            ast.Call(ast.Attribute(_, "reached"), [value])
        ):
            yield value
        case ast.Assign([ast.Name(name)], ast.Call(_, [first, second])) if name in names and is_name(first, name):
            yield second
        case ast.Assign([ast.Name(name)], ast.Call(_, [first, second])) if name in names and is_name(second, name):
            yield first
        case ast.Assign([ast.Name(name)], value) if name in names and not any(is_name(e, name) for e in inside(value)):
            yield value


def _reads_entries(node: ast.AST, variables: Collection[str]) -> bool:
    return isinstance(node, ast.Subscript | ast.Attribute) and getattr(node.value, "id", None) in variables


class _Replacing(ast.NodeTransformer):
    def __init__(self, value: ast.expr) -> None:
        self._value = value

    def visit(self, node: ast.AST) -> ast.AST:
        if node is self._value:
            return ast.copy_location(ast.Name(_READING, ast.Load()), node)
        return self.generic_visit(node)
