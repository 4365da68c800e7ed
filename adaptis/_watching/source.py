"""From a function to its syntax tree, and back to code."""

from __future__ import annotations
import __future__

import ast
import bisect
import contextlib
import copy
import dis
import functools
import linecache
from collections.abc import Mapping, Sequence
from types import CellType, CodeType, FunctionType
from typing import Any

from .._kernel.fingerprint import codes_in


class NotWatchedError(Exception):
    """No watched copy can be made. It says why, as a clause that follows "since"."""


_LOST = "the source of the model's function cannot be found, or has changed. Define it in a file or a notebook"


@functools.lru_cache(maxsize=8)
def _functions_in(source: str) -> list[ast.FunctionDef | ast.Lambda]:
    return [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.FunctionDef | ast.Lambda)]


def definition_of(function: Any) -> ast.FunctionDef:
    """A copy of the one at its line that compiles to the same instructions. A lambda is given a body."""
    code = function.__code__
    with contextlib.suppress(SyntaxError):
        for node in _functions_in("".join(linecache.getlines(code.co_filename, function.__globals__))):
            first = min(each.lineno for each in (node, *getattr(node, "decorator_list", ())))
            if first != code.co_firstlineno:
                continue
            if instructions_of(code_of(node, code, code.co_freevars)) == instructions_of(code):
                return _with_a_body(copy.deepcopy(node))
    raise NotWatchedError(_LOST)


def _with_a_body(node: ast.FunctionDef | ast.Lambda) -> ast.FunctionDef:
    if isinstance(node, ast.FunctionDef):
        return node
    made: Any = ast.copy_location(ast.parse("def unnamed(): pass").body[0], node)
    made.args, made.body = node.args, [ast.copy_location(ast.Return(node.body), node.body)]
    return made


def instructions_of(code: CodeType) -> list[Any]:
    """With its constants. A call such as `math.exp(x)` compiles otherwise beside an import, which is ironed out."""
    found: list[Any] = []
    for each in codes_in(code):
        steps = [step for step in dis.get_instructions(each) if step.opname not in ("PUSH_NULL", "EXTENDED_ARG")]
        offsets = [step.offset for step in steps]
        for step in steps:
            value = bisect.bisect_left(offsets, step.argval) if step.opcode in dis.hasjrel else step.argval
            constant = step.opcode in dis.hasconst
            found.append((step.opname.replace("LOAD_METHOD", "LOAD_ATTR"), step.arg if constant else value))
        found += [(type(value).__name__, value) for value in each.co_consts if not isinstance(value, CodeType)]
    return found


def cells_of(function: Any) -> dict[str, CellType]:
    return dict(zip(function.__code__.co_freevars, function.__closure__ or (), strict=True))


def named(function: Any, name: str) -> Any:
    """What it knows by that name, from outside."""
    cells = cells_of(function)
    return cells[name].cell_contents if name in cells else function.__globals__.get(name)


def function_of(node: ast.FunctionDef | ast.Lambda, original: Any, cells: Mapping[str, CellType]) -> Any:
    """With the original's globals and defaults, and those cells for its closure."""
    code = code_of(node, original.__code__, list(cells))
    closure = tuple(cells[name] for name in code.co_freevars)
    made = FunctionType(code, original.__globals__, None, original.__defaults__, closure)
    made.__kwdefaults__ = original.__kwdefaults__
    return made


def code_of(node: ast.FunctionDef | ast.Lambda, original: CodeType, free: Sequence[str]) -> CodeType:
    """As if it were defined inside a function whose variables are `free`. Nothing is run."""
    module, node = ast.parse(f"def outer({', '.join(free)}): pass"), copy.copy(node)
    if isinstance(node, ast.FunctionDef):
        node.name, node.decorator_list = f"{node.name}_watched", []
    body: Any = ast.Expr(node) if isinstance(node, ast.Lambda) else node
    owner = ("." + original.co_qualname).split(".")[-2]
    if owner.isidentifier():  # a method, whose private names take after its class
        method, body = body, ast.parse(f"class _{owner}: pass").body[0]
        body.body = [method]
    module.body[0].body = [body]  # type: ignore[attr-defined]
    flags = original.co_flags & __future__.annotations.compiler_flag
    code = compile(ast.fix_missing_locations(module), original.co_filename, "exec", flags, dont_inherit=True)
    for _ in range(2 + owner.isidentifier()):
        code = [each for each in code.co_consts if isinstance(each, CodeType)][-1]
    return code
