"""What the statements of a simulation's own body assign, and which of them may draw."""

from __future__ import annotations

import ast
from collections.abc import Iterator

LOOPS = ast.For, ast.While
_SCOPES = ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef, ast.Lambda
_COMPREHENSIONS = ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp
_REPORTS = "reached", "observe"
_RESIZING = {"append", "appendleft", "pop", "popleft", "extend", "insert", "remove", "add", "heappush", "heappop"}


def inside(node: ast.AST) -> Iterator[ast.AST]:
    """The node and all within it, in the order of the source, but for the bodies of inner functions."""
    yield node
    for child in ast.iter_child_nodes(node):
        if not isinstance(child, _SCOPES):
            yield from inside(child)


def blocks_of(node: ast.AST) -> list[list[ast.stmt]]:
    """The lists of statements directly within a compound one."""
    parts = [node, *getattr(node, "handlers", ()), *getattr(node, "cases", ())]
    blocks = [getattr(part, name, None) for part in parts for name in ("body", "orelse", "finalbody")]
    return [] if isinstance(node, _SCOPES) else [block for block in blocks if isinstance(block, list) and block]


def assigned(node: ast.AST) -> list[str]:
    """The variables that it binds."""
    if isinstance(node, ast.Name):
        return [node.id] * isinstance(node.ctx, ast.Store)
    children = [each for each in ast.iter_child_nodes(node) if not isinstance(each, _SCOPES + _COMPREHENSIONS)]
    return [name for child in children for name in assigned(child)]


def parameters_of(function: ast.FunctionDef) -> list[str]:
    return [each.arg for each in ast.walk(function.args) if isinstance(each, ast.arg)]


def resized(node: ast.AST) -> list[str]:
    match node:
        case ast.Call(ast.Attribute(ast.Name("heapq"), method) | ast.Name(method), [ast.Name(name), *_]):
            return [name] * (method in _RESIZING)
        case ast.Call(ast.Attribute(ast.Name(name), method)):
            return [name] * (method in _RESIZING)
    return []


def changed(statement: ast.AST) -> set[str]:
    """The variables that it binds, or whose entries or attributes it sets."""
    found = set(assigned(statement))
    for node in inside(statement):
        match node:
            case ast.Subscript(ast.Name(name), _, ast.Store()) | ast.Attribute(ast.Name(name), _, ast.Store()):
                found.add(name)
        found.update(resized(node))
    return found


def pairs_in(statement: ast.AST) -> list[tuple[str, ast.expr]]:
    """Each variable that an assignment sets to one expression, with that."""
    if not isinstance(statement, ast.Assign):
        return []
    pairs = [(target, statement.value) for target in statement.targets]
    for target, value in pairs:
        if isinstance(target, ast.Tuple) and isinstance(value, ast.Tuple) and len(target.elts) == len(value.elts):
            pairs += zip(target.elts, value.elts, strict=True)
    return [(target.id, value) for target, value in pairs if isinstance(target, ast.Name)]


def may_draw(node: ast.AST, path: str) -> bool:
    """Whether it uses the path, for more than a report."""
    reports = [each.value for each in inside(node) if isinstance(each, ast.Attribute) and each.attr in _REPORTS]
    return any(is_name(each, path) and each not in reports for each in inside(node))


def drawing_loops(node: ast.AST, path: str) -> list[ast.For | ast.While]:
    return [each for each in inside(node) if isinstance(each, LOOPS) and may_draw(each, path)]


def is_name(node: ast.AST | None, name: str) -> bool:
    return isinstance(node, ast.Name) and node.id == name


def placed(source: str, beside: ast.AST) -> ast.stmt:
    """A new statement, which tracebacks show at the other's line."""
    (statement,) = ast.parse(source).body
    for node in ast.walk(statement):
        ast.copy_location(node, beside)
    return statement
