"""Copies of a function and of the user's functions that it calls, which call each other and not the originals."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from types import CellType, FunctionType, ModuleType
from typing import Any

from numba.extending import is_jitted

from .fingerprint import LIBRARIES, names_in, users_function
from .path import Path


class Cloner:
    """`wrap(original, clone)` gives what stands for each function."""

    def __init__(self, wrap: Callable[[Any, Any], Any]) -> None:
        self._wrap = wrap
        self.done: dict[Any, Any] = {}

    def copy(self, value: Any, names: Sequence[str] = ()) -> Any:
        done = self.done
        if isinstance(value, ModuleType) and value.__name__.split(".")[0] not in LIBRARIES:
            if (value, *names) not in done:
                done[value, *names] = twin = ModuleType(value.__name__)
                vars(twin).update({name: self.copy(item, names) for name, item in vars(value).items() if name in names})
            return done[value, *names]
        if (function := users_function(value)) is None:
            return value
        if value in done:
            return done[value]
        scope, cells = dict(function.__globals__), [CellType() for _ in function.__closure__ or ()]
        clone = FunctionType(function.__code__, scope, None, function.__defaults__, tuple(cells))
        clone.__kwdefaults__ = function.__kwdefaults__
        done[value], names = self._wrap(value, clone), names_in(function)
        scope.update({name: self.copy(scope[name], names) for name in names if name in scope})
        for cell, old in zip(cells, function.__closure__ or (), strict=True):
            cell.cell_contents = self.copy(old.cell_contents, names)
        return done[value]


def replayable(function: Any) -> Any:
    """With any function that the user has compiled run as Python where it is given the path, as a replay needs."""

    def wrap(original: Any, clone: Any) -> Any:
        def either(*args: Any, **keywords: Any) -> Any:
            has_path = any(isinstance(each, Path) for each in (*args, *keywords.values()))
            return (clone if has_path else original)(*args, **keywords)

        return either if is_jitted(original) else clone

    copy = (cloner := Cloner(wrap)).copy(function)
    return copy if any(map(is_jitted, cloner.done)) else function
