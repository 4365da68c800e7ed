"""How a watched copy, as it runs in Python, gets from the user's other functions to their copies."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import CellType, FunctionType, MethodType
from typing import Any

import numba
import numpy as np
from numba.extending import is_jitted

from .._kernel.cloning import Cloner
from .._kernel.jit import internals
from .._kernel.path import Path
from .gaps import Notes

Copies = Mapping[Any, CellType]


def bound(notes: Notes, copies: Copies, callee: Any) -> Any:
    """What to call in its place. It is known only now."""
    kind = type(callee)
    if kind is FunctionType or is_jitted(callee):
        return functools.partial(copies[callee].cell_contents, notes) if callee in copies else callee
    if kind is MethodType:
        inner = bound(notes, copies, callee.__func__)
        return callee if inner is callee.__func__ else functools.partial(inner, callee.__self__)
    if kind is functools.partial:
        return functools.partial(bound(notes, copies, callee.func), *callee.args, **callee.keywords)
    if kind is np.vectorize and (inner := bound(notes, copies, callee.pyfunc)) is not callee.pyfunc:
        return np.vectorize(inner, callee.otypes, excluded=callee.excluded, signature=callee.signature)
    if kind is type and callee.__new__ is object.__new__ and callee.__init__ in copies:
        return functools.partial(_made, callee, bound(notes, copies, callee.__init__))
    if callable(callee) and kind.__call__ in copies:
        return functools.partial(bound(notes, copies, kind.__call__), callee)
    return callee


def _made(kind: type, initialise: Any, /, *arguments: Any, **options: Any) -> Any:
    instance: Any = object.__new__(kind)
    initialise(instance, *arguments, **options)
    return instance


def attribute(notes: Notes, copies: Copies, owner: Any, name: str) -> Any:
    """Which may be a property."""
    member = getattr(type(owner), name, None)
    return bound(notes, copies, member.fget)(owner) if type(member) is property else getattr(owner, name)


def declares_types(original: Any) -> bool:
    """Which a copy would lose."""
    signatures, options = internals.declared(original)
    return bool(signatures or options["locals"])


def compiled_like(original: Any, copy: Any) -> Any:
    return numba.njit(copy, **(internals.declared(original)[1] | {"locals": {}}))


@dataclass(frozen=True)
class Compiled:
    """The copy of a function that the user has compiled. As Python it could be a thousand times slower."""

    original: Any
    sites: range
    copy: Any = field(compare=False)

    def __call__(self, notes: Notes, /, *arguments: Any, **options: Any) -> Any:
        if any(isinstance(each, Path) for each in (*arguments, *options.values())):
            return self.copy(notes, *arguments, **options)
        if not notes.row:
            notes.strays.update(dict.fromkeys(self.sites, notes.size))
        elif self.sites and (native := _native(self)):
            try:
                return native[0](notes.row, *arguments, **options)
            except numba.NumbaError:
                native.clear()
        return self.original(*arguments, **options)


@functools.lru_cache(maxsize=32)
def _native(compiled: Compiled) -> list[Any]:
    """Kept, since a sweep searches at each point. The list is emptied if numba refuses the copy."""
    return [_Compiler(lambda _, clone: compiled_like(compiled.original, clone)).copy(compiled)]


class _Compiler(Cloner):
    def copy(self, value: Any, names: Any = ()) -> Any:
        return super().copy(value.copy if isinstance(value, Compiled) else value, names)
