"""A copy of the user's function that also notes its gaps, made from its source.

The copy takes its notes as a first argument, and passes them to copies of the user's functions that it calls by name.
It shares the original's globals and closure.
"""

from __future__ import annotations
import __future__

import ast
import builtins
import contextlib
import copy
import functools
import linecache
import operator
import os
import sysconfig
from collections.abc import Callable, Iterator, Sequence
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from . import gaps
from .fingerprint import codes_in, users_function

_NOTES = "_adaptis_notes"
_COMPARISONS = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}
_LOGIC = {ast.BitAnd: operator.and_, ast.BitOr: operator.or_}
_LOGIC_IN_PLACE = {ast.BitAnd: operator.iand, ast.BitOr: operator.ior}
_PICKS = max, min, np.maximum, np.minimum, np.fmax, np.fmin
_MASKS = np.logical_and, np.logical_or, np.logical_not
_INSTALLED = sysconfig.get_path("purelib"), sysconfig.get_path("platlib")

Cells = tuple[int, ...]


class Site(NamedTuple):
    """A comparison in the user's code."""

    text: str
    place: str
    guards: Cells  # the outcomes without which it is not made, the outermost first


class NoSourceError(Exception):
    """The function's source is lost, or has changed since it was defined."""


def watched(function: Any, *, masks: bool) -> tuple[Callable[..., Any], tuple[Site, ...]]:
    """With `masks`, the logic of boolean arrays is followed too."""
    copier = _Copier(masks)
    try:
        return copier.of_callable(function), tuple(copier.sites)
    except (SyntaxError, ValueError) as error:  # a rewriting that Python refuses, or a variable not yet assigned
        raise NoSourceError from error


class _Copier:
    def __init__(self, masks: bool) -> None:
        self.masks, self.sites, self._copies = masks, list[Site](), dict[Any, CellType]()

    def of_callable(self, function: Any) -> Callable[..., Any]:
        if isinstance(function, FunctionType):
            return self.cell_for(function).cell_contents
        if isinstance(function, MethodType):
            function = functools.partial(function.__func__, function.__self__)
        elif not isinstance(function, functools.partial):
            function = functools.partial(type(function).__call__, function)
            if not isinstance(function.func, FunctionType):
                raise NoSourceError
        inner, first, given = self.of_callable(function.func), function.args, function.keywords
        return lambda notes, /, *arguments, **inputs: inner(notes, *first, *arguments, **(given | inputs))

    def cell_for(self, function: Any, guards: Cells = ()) -> CellType:
        """It is filled last, so that a function can call itself. The `guards` are those of its first call."""
        if function not in self._copies:
            node, self._copies[function] = _definition(function), CellType()
            rewriter = _Rewriter(self, function, guards)
            rewriter.generic_visit(node)
            node.args.posonlyargs.insert(0, ast.arg(_NOTES))
            code = _compiled(node, function.__code__, list(rewriter.cells))
            closure = tuple(rewriter.cells[name] for name in code.co_freevars)
            made = FunctionType(code, function.__globals__, None, None, closure)
            made.__defaults__, made.__kwdefaults__ = function.__defaults__, function.__kwdefaults__
            self._copies[function].cell_contents = made
        return self._copies[function]


@functools.lru_cache(maxsize=8)
def _functions_in(source: str) -> list[ast.FunctionDef | ast.Lambda]:
    return [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.FunctionDef | ast.Lambda)]


def _definition(function: Any) -> ast.FunctionDef | ast.Lambda:
    """A copy of the one at its line that compiles to the same names and constants."""
    code = function.__code__
    if not str(function.__module__).startswith("adaptis."):  # whose models put all that matters in their scores
        with contextlib.suppress(SyntaxError):
            for node in _functions_in("".join(linecache.getlines(code.co_filename, function.__globals__))):
                first = min(each.lineno for each in (node, *getattr(node, "decorator_list", ())))
                if first == code.co_firstlineno and _outline(_compiled(node, code, code.co_freevars)) == _outline(code):
                    return copy.deepcopy(node)
    raise NoSourceError


def _outline(code: CodeType) -> list[Any]:
    return [
        (each.co_names, each.co_varnames, [value for value in each.co_consts if not isinstance(value, CodeType | str)])
        for each in codes_in(code)
    ]


def _compiled(node: ast.FunctionDef | ast.Lambda, original: CodeType, free: Sequence[str]) -> CodeType:
    """As if it were defined inside a function whose variables are `free`. Nothing is run."""
    module, node = ast.parse(f"def outer({', '.join(free)}): pass"), copy.copy(node)
    if isinstance(node, ast.FunctionDef):
        node.name, node.decorator_list = f"{node.name}_watched", []
    module.body[0].body = [ast.Expr(node) if isinstance(node, ast.Lambda) else node]  # type: ignore[attr-defined]
    flags = original.co_flags & __future__.annotations.compiler_flag
    code = compile(ast.fix_missing_locations(module), original.co_filename, "exec", flags, dont_inherit=True)
    for _ in range(2):
        code = [each for each in code.co_consts if isinstance(each, CodeType)][-1]
    return code


def _reports_progress(node: ast.expr) -> bool:
    return isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute) and node.func.attr == "reached"


class _Rewriter(ast.NodeTransformer):
    def __init__(self, copier: _Copier, function: Any, guards: Cells) -> None:
        code, self._copier, self._function, self._guards = function.__code__, copier, function, guards
        self.cells = dict(zip(code.co_freevars, function.__closure__ or (), strict=True))
        self._locals = {name for each in codes_in(code) for name in each.co_varnames + each.co_cellvars}

    def _named(self, cell: CellType) -> ast.Name:
        self.cells[name := f"_adaptis_{len(self.cells)}"] = cell
        return ast.Name(name, ast.Load())

    def _noted(self, node: Any, text: str, helper: Any, *arguments: Any) -> ast.Call:
        """A call of the helper for a new site. Arguments that are not code are passed as they are."""
        sites, file = self._copier.sites, os.path.basename(self._function.__code__.co_filename)
        sites.append(Site(text, f"{file}, line {node.lineno}", self._guards))
        given = [each if isinstance(each, ast.AST) else self._named(CellType(each)) for each in arguments]
        first: list[ast.expr] = [ast.Name(_NOTES, ast.Load()), ast.Constant(len(sites) - 1)]
        return ast.copy_location(ast.Call(self._named(CellType(helper)), [*first, *given], []), node)  # type: ignore[list-item]

    def _value_of(self, node: ast.expr) -> Any:
        """Of a name from outside the function, or of something in a module."""
        if isinstance(node, ast.Attribute) and isinstance(module := self._value_of(node.value), ModuleType):
            return vars(module).get(node.attr)
        if not isinstance(node, ast.Name) or node.id in self._locals:
            return None
        if node.id in self.cells:
            return self.cells[node.id].cell_contents
        return self._function.__globals__.get(node.id, vars(builtins).get(node.id))

    @contextlib.contextmanager
    def _under(self, cells: Cells) -> Iterator[None]:
        outer, self._guards = self._guards, self._guards + cells
        yield
        self._guards = outer

    def _test(self, node: ast.expr) -> tuple[ast.expr, Cells, Cells]:
        """With the cells that it must have met if it is false, and if it is true."""
        text = ast.unparse(node)
        if isinstance(node, ast.Compare) and len(node.ops) > 1:
            return self._chain(node, text)
        if isinstance(node, ast.BoolOp):
            needed, both = Cells(), isinstance(node.op, ast.And)
            for number, value in enumerate(node.values):
                with self._under(needed):
                    node.values[number], false, true = self._test(value)
                needed += true if both else false
            return (node, (), needed) if both else (node, needed, ())
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not):
            node.operand, false, true = self._test(node.operand)
            return node, true, false
        if isinstance(node, ast.Compare) and (function := _COMPARISONS.get(type(node.ops[0]))):
            node = self._noted(node, text, gaps.compared, function, *map(self.visit, (node.left, *node.comparators)))
        elif isinstance(node, ast.Compare | ast.Constant) or _reports_progress(node):
            return self.generic_visit(node), (), ()  # type: ignore[return-value]
        else:
            node = self._noted(node, text, gaps.tested, self.visit(node))
        return node, (2 * len(self._copier.sites) - 2,), (2 * len(self._copier.sites) - 1,)

    def _chain(self, node: ast.Compare, text: str) -> tuple[ast.expr, Cells, Cells]:
        """a < b < c as (lambda middle: a < middle and middle < c)(b), which works b out once."""
        argument, first = self.visit(node.comparators[0]), len(self._copier.sites)
        middle = ast.Name(name := f"_adaptis_middle_{first}", ast.Load())
        halves = ast.Compare(node.left, node.ops[:1], [middle]), ast.Compare(middle, node.ops[1:], node.comparators[1:])
        body, false, true = self._test(ast.BoolOp(ast.And(), [ast.copy_location(each, node) for each in halves]))
        self._copier.sites[first:] = [site._replace(text=text) for site in self._copier.sites[first:]]
        function = ast.Lambda(ast.arguments([], [ast.arg(name)], None, [], [], None, []), body)
        return ast.copy_location(ast.Call(function, [argument], []), node), false, true

    def visit_If(self, node: ast.If | ast.While | ast.IfExp) -> ast.AST:
        node.test, false, true = self._test(node.test)
        for name, cells in ("body", true), ("orelse", false):
            with self._under(cells):
                part = getattr(node, name)
                setattr(node, name, list(map(self.visit, part)) if isinstance(part, list) else self.visit(part))
        return node

    def visit_Compare(self, node: ast.Compare | ast.BoolOp) -> ast.AST:
        return self._test(node)[0]

    visit_While = visit_IfExp = visit_If
    visit_BoolOp = visit_Compare

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        if self._copier.masks and (function := _LOGIC.get(type(node.op))):
            return self._noted(
                node, ast.unparse(node), gaps.combined, function, *map(self.visit, (node.left, node.right))
            )
        return self.generic_visit(node)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        if self._copier.masks and isinstance(node.op, ast.Invert):
            return self._noted(node, ast.unparse(node), gaps.combined, operator.invert, self.visit(node.operand))
        return self.generic_visit(node)

    def visit_AugAssign(self, node: ast.AugAssign) -> ast.AST:
        function = _LOGIC_IN_PLACE.get(type(node.op))
        if not (self._copier.masks and function and isinstance(node.target, ast.Name)):
            return self.generic_visit(node)
        text, before = ast.unparse(node), ast.Name(node.target.id, ast.Load())
        value = self._noted(node, text, gaps.combined, function, before, self.visit(node.value))
        return ast.copy_location(ast.Assign([node.target], value), node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        text, callee, masks = ast.unparse(node), self._value_of(node.func), self._copier.masks
        plain = not (node.keywords or any(isinstance(each, ast.Starred) for each in node.args))
        self.generic_visit(node)
        if plain and len(node.args) == 2 and any(callee is each for each in _PICKS):
            return self._noted(node, text, gaps.picked, callee, *node.args)
        if masks and plain and any(callee is each and len(node.args) == each.nin for each in _MASKS):
            return self._noted(node, text, gaps.combined, callee, *node.args)
        if masks and isinstance(node.func, ast.Attribute) and node.func.attr in ("all", "any"):
            call = self._noted(node, text, gaps.reduced, node.func.attr, node.func.value, *node.args)
            call.keywords = node.keywords
            return call
        if isinstance(callee, FunctionType) and users_function(callee) and self._is_own(callee):
            with contextlib.suppress(NoSourceError):
                node.func = self._named(self._copier.cell_for(callee, self._guards))
                node.args.insert(0, ast.Name(_NOTES, ast.Load()))
        return node

    def _is_own(self, callee: Any) -> bool:
        """A library's checks of its arguments are no part of the model."""
        package = str(self._function.__module__).partition(".")[0]
        installed = callee.__code__.co_filename.startswith(_INSTALLED)
        return not installed or str(callee.__module__).partition(".")[0] == package
