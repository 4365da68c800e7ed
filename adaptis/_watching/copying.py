"""A copy of the user's function that also notes its gaps, made from its source.

The copy takes its notes as a first argument, and passes them to copies of the user's functions and methods it calls.
It shares the original's globals and closure.
"""

from __future__ import annotations

import ast
import contextlib
from collections.abc import Callable, Iterable, Sequence
from types import CellType
from typing import Any

import numpy as np
from numba.extending import is_jitted

from .._kernel.fingerprint import users_function
from . import dispatch
from .reachable import Reachable, unwrapped
from .rewriting import NOTES, Rewriter, Site, Within
from .source import NotWatchedError, definition_of, function_of

Edit = Callable[[ast.FunctionDef], None]
_TABLES = np.ndarray, list, tuple, dict
_MANY_COMPARISONS = 100  # beyond which the calls of a function share one copy


def watched(
    function: Any,
    *,
    masks: bool,
    compiled: bool = False,
    native: bool = False,
    args: Sequence[Any] = (),
    edit: Edit | None = None,
) -> tuple[Callable[..., Any], tuple[Site, ...]]:
    """With `masks`, the logic of boolean arrays is followed too. `edit` first changes the function's own definition.

    The copy of a function that is `compiled` has no use for objects. It has the same sites whether Python is to run it,
    or it is to be `native` too. The library's own models have none, since they put all that matters in their scores.
    """
    if str(getattr(unwrapped(function), "__module__", "")).startswith("adaptis."):
        return function, ()
    try:
        copier = _Copier(Reachable(function, args), masks, native)
        if users_function(function):
            return copier.cell_for(function, Within(), compiled, args, edit).cell_contents, tuple(copier.sites)
        if not users_function(inner := _entry_of(function)):
            raise NotWatchedError("the model's function is not written in Python")
        copies = {inner: copier.cell_for(inner, Within(), compiled)}
    except NotWatchedError:
        raise
    except Exception as error:  # of the user's objects, or of a rewriting that Python refuses; the model itself may run
        raise NotWatchedError(f"the model's function could not be copied ({error!r})") from error

    def copy(notes: Any, /, *arguments: Any, **inputs: Any) -> Any:
        return dispatch.bound(notes, copies, function)(*arguments, **inputs)

    return copy, tuple(copier.sites)


def _entry_of(value: Any) -> Any:
    """The function in which a call of it begins."""
    if users_function(value := unwrapped(value)) or not callable(value):
        return value
    return value.__init__ if isinstance(value, type) else type(value).__call__  # type: ignore[misc]


def _assigned_in(node: ast.FunctionDef) -> set[str]:
    inside = [each for each in ast.walk(node) if each not in (*node.args.posonlyargs, *node.args.args)]
    names = {each.id for each in inside if isinstance(each, ast.Name) and isinstance(each.ctx, ast.Store)}
    return names | {each.arg for each in inside if isinstance(each, ast.arg)}


class _Copier:
    def __init__(self, reachable: Reachable, masks: bool, native: bool) -> None:
        self.reachable, self.masks, self.native = reachable, masks, native
        self.sites, self._copies = list[Site](), dict[Any, CellType]()
        self._of_all: dict[Any, CellType] | None = None

    def cell_for(
        self, original: Any, within: Within, compiled: bool, args: Sequence[Any] = (), edit: Edit | None = None
    ) -> CellType:
        """It is filled last, so that a function can call itself. A simulation is given its `args`."""
        function, jitted = users_function(original), is_jitted(original)
        if (key := (original, compiled := compiled or jitted)) in self._copies:
            return self._copies[key]
        node, before = definition_of(function), len(self.sites)
        cell = self._copies[key] = CellType()
        if edit:
            edit(node)
        rewriter = _CallsRewriter(self, function, node, within, compiled, args)
        rewriter.generic_visit(node)
        node.args.posonlyargs.insert(0, ast.arg(NOTES))
        made = function_of(node, function, rewriter.cells)
        if jitted and self.native:
            made = dispatch.compiled_like(original, made)
        elif jitted:
            made = dispatch.Compiled(original, range(before, len(self.sites)), made)
        cell.cell_contents = made
        if before < len(self.sites) and sum(1 / site.parts for site in self.sites) < _MANY_COMPARISONS:
            del self._copies[key]  # an outcome that is common where one line calls it may be rare at another
        return cell

    def copies_of(self, values: Iterable[Any], within: Within, compiled: bool) -> dict[Any, CellType]:
        """Of the user's functions that calls of those values begin in."""
        copies = {}
        for function in map(_entry_of, values):
            if self.reachable.is_own(function) and function not in copies:
                with contextlib.suppress(NotWatchedError):
                    copies[function] = self.cell_for(function, within, compiled)
        return copies

    def of_all(self) -> dict[Any, CellType]:
        """For calls that could be of anything. Those that the copies themselves make get it before it is filled."""
        if self._of_all is None:
            self._of_all = {}
            self._of_all.update(self.copies_of(self.reachable.functions, Within(), False))
        return self._of_all


class _CallsRewriter(Rewriter):
    """It also passes the notes on to the user's other functions."""

    def __init__(
        self, copier: _Copier, function: Any, node: Any, within: Within, compiled: bool, args: Sequence[Any]
    ) -> None:
        super().__init__(function, copier.sites, within, masks=copier.masks and not compiled, compiled=compiled)
        self._copier, self._reachable = copier, copier.reachable
        self._parameters = [each.arg for each in (*node.args.posonlyargs, *node.args.args)]
        given, assigned = zip(self._parameters[1:], args, strict=False), _assigned_in(node)
        self._args = {name: value for name, value in given if name not in assigned}

    def _likely_value_of(self, node: ast.expr) -> Any:
        """A table may also be one of the `args`, or an object's."""
        if (value := self._value_of(node)) is not None:
            return value
        if isinstance(node, ast.Attribute):
            return next((each for each in self._reachable.attributes(node.attr) if isinstance(each, _TABLES)), None)
        return self._args.get(node.id) if isinstance(node, ast.Name) else None

    def _through(self, helper: Any, copies: dict[Any, CellType], *arguments: ast.expr) -> ast.Call:
        given = [ast.Name(NOTES, ast.Load()), self._named(CellType(copies)), *arguments]
        return ast.Call(self._named(CellType(helper)), given, [])

    def _copies_for(self, node: ast.expr, *, called: bool) -> dict[Any, CellType] | None:
        """Of what the expression may be. If it is not `called` here, only of what it is known to be."""
        if (value := self._value_of(node)) is not None:
            values = [value] * (called or not isinstance(value, type))
        elif isinstance(node, ast.Attribute) and not (called and node.attr in self._reachable.assigned):
            values = self._reachable.attributes(node.attr)
        else:
            return self._copier.of_all() if called and not isinstance(node, ast.Lambda) else None
        return self._copier.copies_of(values, self._within, False) or None

    def _bound(self, node: ast.expr, *, called: bool) -> ast.expr:
        copies = self._copies_for(node, called=called)
        return node if copies is None else self._through(dispatch.bound, copies, node)

    def _passing_notes(self, node: ast.Call, callee: Any) -> ast.Call:
        if callee is super and not node.args and self._parameters:  # which would take the notes for its object
            node.args = [ast.Name(name, ast.Load()) for name in ("__class__", self._parameters[0])]
        elif self._reachable.is_own(callee):
            if copies := self._copier.copies_of([callee], self._within, self._compiled):
                node.func, node.args = self._named(copies[callee]), [ast.Name(NOTES, ast.Load()), *node.args]
        elif not self._compiled:
            if (func := self._bound(node.func, called=True)) is node.func and callee is not None:
                # A library may call back: map, np.vectorize, a solver.
                node.args = [self._bound(each, called=False) for each in node.args]
            node.func = func
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        self.generic_visit(node)
        properties = [each for each in self._reachable.attributes(node.attr) if type(each) is property]
        if isinstance(node.ctx, ast.Load) and (copies := self._copier.copies_of(properties, self._within, False)):
            return self._through(dispatch.attribute, copies, node.value, ast.Constant(node.attr))
        return node
