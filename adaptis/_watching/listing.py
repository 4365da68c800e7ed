"""A *listing* is a copy of some of a simulation's statements that runs ahead of them, to say what a draw will meet.

It has variables of its own, and must change nothing else.
"""

from __future__ import annotations

import ast
import copy
import re
from collections.abc import Mapping

from .statements import assigned

# Calls that change nothing.
_PURE = re.compile(
    r"range|len|min|max|abs|sum|int|float|enumerate|zip|math\.\w+|.*\.(any|all|sum|cumsum|min|max|argmin|argmax)"
    r"|np\.(array|exp|log|sqrt|minimum|maximum|count_nonzero)"
)
Names = Mapping[str, str | None]  # what the copy calls each variable that has been set; None if it lacks the value


class UnknowableError(Exception):
    """The list depends on something that the copy cannot work out."""


def copied(node: ast.expr, names: Names) -> ast.expr:
    """The expression as the copy has it. Working it out twice must change nothing."""
    node = copy.deepcopy(node)
    for each in ast.walk(node):
        impure = isinstance(each, ast.Call) and not _PURE.fullmatch(ast.unparse(each.func))
        if impure or isinstance(each, ast.NamedExpr | ast.Lambda | ast.comprehension):
            raise UnknowableError
        if isinstance(each, ast.Name):
            if not (name := names.get(each.id, each.id)):
                raise UnknowableError
            each.id = name
    for each in list(ast.walk(node)):
        if isinstance(each, ast.Call) and _iterates(each):
            each.args = list(map(sized, each.args))
    return node


def _iterates(call: ast.Call) -> bool:
    name = getattr(call.func, "id", None)
    return name in ("zip", "enumerate") or (name in ("sum", "min", "max") and len(call.args) == 1)


def sized(values: ast.expr) -> ast.expr:
    """The same, but an error if it is an iterator, which the copy would use up."""
    if isinstance(values, ast.Call | ast.Constant):
        return values
    return ast.parse(f"(len({ast.unparse(values)}), {ast.unparse(values)})[1]", mode="eval").body


def only_names(target: ast.expr) -> bool:
    return isinstance(target, ast.Name) or (isinstance(target, ast.Tuple) and all(map(only_names, target.elts)))


def pruned(listing: list[ast.stmt]) -> list[ast.stmt]:
    """With only its reports, which are its bare expressions, and what they need."""
    needed: set[str] = set()
    while True:
        kept = _serving(listing, needed)
        read = {each.id for statement in kept for each in ast.walk(statement) if isinstance(each, ast.Name)}
        if read <= needed:
            return kept
        needed |= read


def _serving(block: list[ast.stmt], needed: set[str]) -> list[ast.stmt]:
    kept: list[ast.stmt] = []
    for statement in map(copy.copy, block):
        if isinstance(statement, ast.If | ast.For):
            body, statement.orelse = _serving(statement.body, needed), _serving(statement.orelse, needed)
            statement.body = body or [ast.Pass()]
            works = any(isinstance(each, ast.Expr | ast.Assign) for each in ast.walk(statement))
            kept += [statement] * bool(body + statement.orelse if isinstance(statement, ast.If) else works)
        elif not isinstance(statement, ast.Assign) or needed.intersection(assigned(statement)):
            kept.append(statement)
    return kept
