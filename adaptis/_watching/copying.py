"""A copy of the user's function that also notes its gaps, made from its source.

The copy takes its notes as a first argument, and passes them to copies of the user's functions and methods it calls.
It shares the original's globals and closure.
"""

from __future__ import annotations

import ast
import builtins
import contextlib
import functools
import operator
import os
import sysconfig
from collections.abc import Callable, Iterator, Sequence
from types import CellType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from .._kernel.fingerprint import codes_in, users_function
from . import gaps
from .source import NoSourceError, code_of, definition_of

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
_REDUCTIONS = "all", "any"
_MASKS = np.logical_and, np.logical_or, np.logical_not
_MANY_SITES = 100  # beyond which the calls of a function share one copy
_INSTALLED = sysconfig.get_path("purelib"), sysconfig.get_path("platlib")

Cells = tuple[int, ...]


class Site(NamedTuple):
    """A comparison in the user's code."""

    text: str
    place: str
    guards: Cells  # the outcomes without which it is not made, the outermost first


def watched(
    function: Any, *, masks: bool, compiled: bool = False, args: Sequence[Any] = ()
) -> tuple[Callable[..., Any], tuple[Site, ...]]:
    """With `masks`, the logic of boolean arrays is followed too. A copy to be `compiled` has no use for objects."""
    copier = _Copier(masks, compiled, list(args))
    try:
        return copier.of_callable(function), tuple(copier.sites)
    except (SyntaxError, ValueError) as error:  # a rewriting that Python refuses, or a variable not yet assigned
        raise NoSourceError from error


class _Copier:
    def __init__(self, masks: bool, compiled: bool, objects: list[Any]) -> None:
        self.masks, self.compiled, self.objects = masks, compiled, objects
        self.sites, self._copies = list[Site](), dict[Any, CellType]()

    def of_callable(self, function: Any) -> Callable[..., Any]:
        if isinstance(function, FunctionType):
            return self.cell_for(function).cell_contents
        if isinstance(function, MethodType):
            function = functools.partial(function.__func__, function.__self__)
        elif not isinstance(function, functools.partial):
            function = functools.partial(type(function).__call__, function)
            if not isinstance(function.func, FunctionType):
                raise NoSourceError
        self.objects += [*function.args, *function.keywords.values()]
        inner, first, given = self.of_callable(function.func), function.args, function.keywords
        return lambda notes, /, *arguments, **inputs: inner(notes, *first, *arguments, **(given | inputs))

    def cell_for(self, function: Any, guards: Cells = ()) -> CellType:
        """It is filled last, so that a function can call itself."""
        if function in self._copies:
            return self._copies[function]
        node, before = definition_of(function), len(self.sites)
        cell = self._copies[function] = CellType()
        rewriter = _Rewriter(self, function, guards)
        rewriter.generic_visit(node)
        node.args.posonlyargs.insert(0, ast.arg(_NOTES))
        code = code_of(node, function.__code__, list(rewriter.cells))
        closure = tuple(rewriter.cells[name] for name in code.co_freevars)
        made = cell.cell_contents = FunctionType(code, function.__globals__, None, function.__defaults__, closure)
        made.__kwdefaults__ = function.__kwdefaults__
        if before < len(self.sites) < _MANY_SITES:
            del self._copies[function]  # an outcome that is common where one line calls it may be rare at another
        return cell


def _bound(notes: Any, copies: dict[Any, CellType], callee: Any) -> Any:
    """What to call in place of a method or a class, which is known only now."""
    if isinstance(callee, MethodType) and callee.__func__ in copies:
        return functools.partial(copies[callee.__func__].cell_contents, notes, callee.__self__)
    if type(callee) is not type or callee.__new__ is not object.__new__ or callee.__init__ not in copies:  # type: ignore[misc]
        return callee

    def made(*arguments: Any, **options: Any) -> Any:
        instance: Any = object.__new__(callee)
        copies[callee.__init__].cell_contents(notes, instance, *arguments, **options)  # type: ignore[misc]
        return instance

    return made


def _comparison(node: ast.expr) -> Any:
    """Its function, if it is a single one that has a gap."""
    return _COMPARISONS.get(type(node.ops[0])) if isinstance(node, ast.Compare) and len(node.ops) == 1 else None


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
        if isinstance(node, ast.Compare) and (function := _comparison(node)):
            helper: Any = gaps.equated if isinstance(node.ops[0], ast.Eq | ast.NotEq) else gaps.compared
            node = self._noted(node, text, helper, function, *map(self.visit, (node.left, *node.comparators)))
        elif isinstance(node, ast.Compare | ast.Constant) or _reports_progress(node):
            return self.generic_visit(node), (), ()  # type: ignore[return-value]
        else:
            helper = gaps.tested
            node = self._noted(node, text, helper, self.visit(node))
        site = len(self._copier.sites) - 1
        if helper is gaps.equated:
            self._copier.sites.append(self._copier.sites[site])
        return node, (2 * site,), (2 * site + 1,)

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
        name = node.func.attr if isinstance(node.func, ast.Attribute) else ""
        count = -1 if node.keywords or any(isinstance(each, ast.Starred) for each in node.args) else len(node.args)
        if not masks and name in _REDUCTIONS and count == (callee is getattr(np, name)):
            whole: Any = node.args[0] if count else node.func.value  # type: ignore[attr-defined]
            if function := _comparison(whole):
                sides = map(self.visit, (whole.left, *whole.comparators))
                return self._noted(node, text, gaps.throughout, ast.Constant(name == "all"), function, *sides)
        self.generic_visit(node)
        if count == 2 and any(callee is each for each in _PICKS):
            return self._noted(node, text, gaps.picked, callee, *node.args)
        if count == 1 and (callee is all or callee is any) and not self._copier.compiled:
            return self._noted(node, text, gaps.in_turn, callee, *node.args)
        if masks and any(callee is each and count == each.nin for each in _MASKS):
            return self._noted(node, text, gaps.combined, callee, *node.args)
        if masks and name in _REDUCTIONS:
            call = self._noted(node, text, gaps.reduced, name, node.func.value, *node.args)  # type: ignore[attr-defined]
            call.keywords = node.keywords
            return call
        return self._passing_notes(node, callee, name)

    def _passing_notes(self, node: ast.Call, callee: Any, name: str) -> ast.Call:
        notes = ast.Name(_NOTES, ast.Load())
        if copies := self._copies_of([callee]):
            node.func, node.args = self._named(copies[callee]), [notes, *node.args]
        elif not self._copier.compiled:
            methods = [callee.__init__] if isinstance(callee, type) else [getattr(c, name, None) for c in self._classes]  # type: ignore[misc]
            if copies := self._copies_of(methods):
                node.func = ast.Call(
                    self._named(CellType(_bound)), [notes, self._named(CellType(copies)), node.func], []
                )
        return node

    @functools.cached_property
    def _classes(self) -> list[type]:
        """Those whose methods the function might call."""
        cells = self._function.__closure__ or ()
        values = *self._function.__globals__.values(), *(each.cell_contents for each in cells), *self._copier.objects
        return list(dict.fromkeys(each if isinstance(each, type) else type(each) for each in values))

    def _copies_of(self, functions: Sequence[Any]) -> dict[Any, CellType]:
        """Of those that are the user's. A library's checks of its arguments are no part of the model."""
        package, copies = str(self._function.__module__).partition(".")[0], {}
        for each in functions:
            if isinstance(each, FunctionType) and users_function(each) and each not in copies:
                installed = each.__code__.co_filename.startswith(_INSTALLED)
                if not installed or str(each.__module__).partition(".")[0] == package:
                    with contextlib.suppress(NoSourceError):
                        copies[each] = self._copier.cell_for(each, self._guards)
        return copies
