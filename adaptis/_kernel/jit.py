"""The ways in which the kernel's own functions are compiled. Each stays a plain function that Python can run too."""

from __future__ import annotations

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
from numba.extending import register_jitable


class _Broken:
    """Stands in for `numba_internals`, and defines nothing."""

    def __init__(self, reason: str) -> None:
        self.reason = reason

    def __getattr__(self, name: str) -> Any:
        return lambda *arguments: None


def _internals() -> Any:
    if numba.config.DISABLE_JIT:
        return _Broken("NUMBA_DISABLE_JIT is set")
    try:
        from . import numba_internals
    except Exception as error:  # a new numba can fail in any way
        return _Broken(_unknown_numba(error))
    return numba_internals


def _unknown_numba(error: Exception) -> str:
    first = str(error).strip().partition("\n")[0]
    return (
        f"numba {numba.__version__} does not work as adaptis expects ({first}); upgrade adaptis, or use an older numba"
    )


internals = _internals()


@functools.cache
def source_stamp() -> str:
    """Changes with any of the kernel's files, where numba's cache watches only one."""
    return hashlib.sha256(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py"))))).hexdigest()[:8]


def cached(function: Any, **options: Any) -> Any:
    """A compiled copy, kept on disk if there is somewhere to keep it."""
    copy = FunctionType(function.__code__, function.__globals__)
    copy.__qualname__ = f"{function.__qualname__}_{source_stamp()}"
    compiled = numba.njit(copy, **options)
    internals.keep_on_disk(compiled)
    return compiled


@functools.cache
def compiled(function: Any) -> Any:
    """For a loop over arrays that Python calls."""
    return cached(function, nogil=True, error_model="numpy")


def inline(function: Any, **options: Any) -> Any:
    return register_jitable(forceinline=True, error_model="numpy", **options)(function)


class Routine:
    """A compiled function that other compiled code calls by its address.

    numba would otherwise copy it into every simulation, which then takes seconds longer to compile, and runs slower.
    """

    def __init__(self, function: Any, signature: Any) -> None:
        self.function, self._signature = function, signature
        self.call = lambda address, arguments: function(*arguments)
        internals.define_call_by_address(self.call, signature)

    @functools.cached_property
    def compiled(self) -> Any:
        return cached(self.function, error_model="numpy")

    @functools.cached_property
    def address(self) -> int:
        return internals.compiled_address(self.compiled, self._signature)


def routine(signature: Any) -> Callable[[Any], Routine]:
    return functools.partial(Routine, signature=signature)


def obstacle(routines: Any) -> str | None:
    """Why the kernel cannot be compiled, if it cannot."""
    if isinstance(internals, _Broken):
        return internals.reason
    try:
        for each in routines:
            each.address  # noqa: B018 (it compiles)
    except Exception as error:
        return _unknown_numba(error)
    return None
