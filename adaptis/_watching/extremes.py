"""A function that returns the largest or the least of a few terms, and a copy of it that returns each of them."""

from __future__ import annotations

import ast
import builtins
import functools
from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from .._kernel.fingerprint import users_function
from .source import NotWatchedError, cells_of, definition_of, function_of, named
from .statements import assigned, inside, parameters_of

_LONGEST_NAME = 40  # characters of a term's source
_NUMPYS, _PYTHONS = (np.maximum, np.minimum), (max, min)
_STACKING = [(np.array, 0), (np.stack, 0), (np.vstack, 0), (np.column_stack, 1)]  # with the axis of the terms


@dataclass(frozen=True)
class Extreme:
    """A term is its number, in the order of the source."""

    pick: Callable[[Any, Any], Any]  # of two values, just as the function does it
    parts: tuple[Extreme | int, ...]

    @property
    def largest(self) -> bool:
        return self.pick in (np.maximum, max)

    def of(self, terms: tuple[Any, ...]) -> Any:
        return functools.reduce(self.pick, (terms[x] if isinstance(x, int) else x.of(terms) for x in self.parts))


@dataclass(frozen=True)
class Terms:
    original: Any
    extreme: Extreme
    names: tuple[str, ...]

    @staticmethod
    def read(function: Any) -> Terms | None:
        try:
            found = users_function(function) is function and _Reader(function, definition_of(function)).read()
        except (NotWatchedError, ValueError):  # or it names a variable from outside that is not set
            return None
        if not found:
            return None
        texts = tuple(map(ast.unparse, found[1]))
        plain = len(set(texts)) == len(texts) and max(map(len, texts)) <= _LONGEST_NAME
        return Terms(function, found[0], texts if plain else tuple(f"term {k + 1}" for k in range(len(texts))))

    def edit(self, node: ast.FunctionDef) -> None:
        """The original's definition, so that it returns them as a tuple."""
        found = _Reader(self.original, node).read()
        assert found is not None
        _last_value(node).value = ast.Tuple(found[1], ast.Load())

    def copy(self) -> Callable[..., dict[str, Any]]:
        self.edit(node := definition_of(self.original))
        return self.naming(function_of(node, self.original, cells_of(self.original)))

    def naming(self, edited: Callable[..., tuple[Any, ...]]) -> Callable[..., dict[str, Any]]:
        def outputs(*notes: Any, **inputs: Any) -> dict[str, Any]:
            terms = edited(*notes, **inputs)
            if self.extreme.pick in _PYTHONS and any(term != term for term in terms):  # which may pass over a NaN
                terms = (self.extreme.of(terms),) * len(terms)
            return dict(zip(self.names, terms, strict=True))

        return outputs


def _last_value(function: ast.FunctionDef) -> Any:
    """The statement that works out what it returns at its end."""
    match function.body:
        case [*_, ast.Assign([ast.Name(name)]) as last, ast.Return(ast.Name(returned))] if name == returned:
            return last
    return function.body[-1]


class _Reader:
    def __init__(self, function: Any, node: ast.FunctionDef) -> None:
        self._function, self._node, self._terms = function, node, list[ast.expr]()
        self._locals = {*parameters_of(node), *(name for each in node.body for name in assigned(each))}

    def read(self) -> tuple[Extreme, list[ast.expr]] | None:
        if [each for each in inside(self._node) if isinstance(each, ast.Return)] != self._node.body[-1:]:
            return None
        if any(self._value(each.func) is self._function for each in ast.walk(self._node) if isinstance(each, ast.Call)):
            return None  # its copy would call itself, and get the terms
        if not isinstance(found := self._joined(_last_value(self._node).value), Extreme):
            return None
        # A term with no variable in it is a floor or a cap, and no way to fail.
        varying = all(self._locals & {getattr(each, "id", "") for each in ast.walk(term)} for term in self._terms)
        return (found, self._terms) if varying else None

    def _joined(self, node: ast.expr, outer: Any = None) -> Extreme | int:
        pick, parts = self._picking(node)
        if len(parts) < 2 or (outer and (outer in _PYTHONS) != (pick in _PYTHONS)):
            self._terms.append(node)
            return len(self._terms) - 1
        return Extreme(pick, tuple(self._joined(each, pick) for each in parts))

    def _picking(self, node: ast.expr) -> tuple[Any, list[ast.expr]]:
        """How it picks one of two, and from which terms; if it does."""
        if not isinstance(node, ast.Call):
            return None, []
        callee, options = self._value(node.func), [ast.unparse(each) for each in node.keywords]
        match node.func, node.args:
            case _, [_, _] if callee in _NUMPYS and not options:
                return callee, _unstarred(node.args)
            case _, [first, *others] if callee in _PYTHONS and not options:
                return callee, _unstarred(node.args) if others else _listed(first)
            case _, [table] if callee in (np.max, np.amax):
                return np.maximum, self._stacked(table, options)
            case _, [table] if callee in (np.min, np.amin):
                return np.minimum, self._stacked(table, options)
            case _, [table] if callee in (np.maximum.reduce, np.minimum.reduce):
                return callee.__self__, self._stacked(table, options or ["axis=0"])
            case ast.Attribute(table, "max" | "min" as name), []:
                return np.maximum if name == "max" else np.minimum, self._stacked(table, options)
        return None, []

    def _stacked(self, table: ast.expr, options: list[str]) -> list[ast.expr]:
        match table:
            case ast.Call(callee, [terms], []):
                along = [[f"axis={axis}"] for function, axis in _STACKING if self._value(callee) is function]
                return _listed(terms) if options in along else []
        return _listed(table) if options == ["axis=0"] else []

    def _value(self, node: ast.expr) -> Any:
        """Of a function that is named from outside, or in a module."""
        match node:
            case ast.Name(name) if name not in self._locals:
                found = named(self._function, name)
                found = getattr(builtins, name, None) if found is None else found
            case ast.Attribute(owner, name) if isinstance(outer := self._value(owner), ModuleType | np.ufunc):
                found = getattr(outer, name, None)
            case _:
                return None
        return found if isinstance(found, ModuleType) or callable(found) else None


def _listed(node: ast.expr) -> list[ast.expr]:
    return _unstarred(node.elts) if isinstance(node, ast.List | ast.Tuple) else []


def _unstarred(terms: list[ast.expr]) -> list[ast.expr]:
    return [] if any(isinstance(each, ast.Starred) for each in terms) else terms
