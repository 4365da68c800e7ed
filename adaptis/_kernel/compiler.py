"""Compiles an undecorated simulation, and the plain functions that it calls, with Python's meaning."""

from __future__ import annotations

import math
import os
import re
import threading
import warnings
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass
from types import FunctionType
from typing import Any

import numba
from numba import types
from numba.extending import is_jitted, overload

from .._errors import ArgumentError, unknown
from . import steps
from .arguments import has_lists, native
from .cloning import Cloner
from .compiled_path import MISUSE, UNKNOWN_INPUT, PathType, address_of_path
from .fingerprint import Fingerprint, users_function
from .jit import cached, internals
from .memory import header_at
from .path import Layout

_STOPPED = "numba stopped at"
_MOST_REMEMBERED = 128
_remembered: OrderedDict[tuple[Any, ...], Any] = OrderedDict()
_lock = threading.Lock()


class NotCompiledError(Exception):
    """Says what stopped the compiler, and where."""


@dataclass(frozen=True)
class Compiled:
    run: Any  # run(path, results, args) fills one column of results with each path
    widened: frozenset[str]  # what had to change its type: "powers", "lists" or "arrays"
    users: bool  # whether any of the code is the user's

    def arguments(self, args: tuple[Any, ...]) -> tuple[Any, ...]:
        return tuple(native(value, self.widened) for value in args)


def _output(value: Any) -> Any:
    """Compiled only: what a simulation returned as a float, NaN for None."""


@overload(_output, strict=False)
def _output_compiled(value: Any) -> Any:
    if isinstance(value, types.NoneType):
        return lambda value: math.nan
    if isinstance(value, types.Optional):
        return lambda value: math.nan if value is None else value * 1.0
    return (lambda value: value * 1.0) if isinstance(value, types.Number | types.Boolean) else None


def _borrowed(args: Any) -> Any:
    """Compiled only: the tuple without its arrays' reference counts, which saves an atomic operation at every use.

    Python keeps them alive for the whole run.
    """


internals.define_borrowing(_borrowed)
_simulate: Any = None  # Each compiled copy of `_run` has its own.


def _run(path: Any, results: Any, args: Any) -> None:
    address, borrowed = address_of_path(path), _borrowed(args)
    for index in range(header_at(address, 0).first, results.shape[1]):
        steps.begin(address, index)
        steps.finish(address, _output(_simulate(path, *borrowed)), results)


def _jitted_copy(function: Any, stamp: str, options: dict[str, Any]) -> Any:
    """Compiled copies of the user's functions, with checked indexing, that call each other."""
    signatures: list[tuple[Any, list[Any]]] = []

    def jitted(original: Any, clone: Any) -> Any:
        # Cached code is linked by name, so two closures of one function, cached by two processes, would run as one.
        clone.__qualname__ += f"_{stamp}"
        # A function that the user has compiled means, in Python too, what numba makes of it.
        declared, own = internals.declared(original) if is_jitted(original) else ([], options)
        made = numba.njit(clone, boundscheck=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **own)
        signatures.append((made, declared))
        return made

    copy = Cloner(jitted).copy(function)
    for made, declared in reversed(signatures):
        for signature in declared:
            made.compile(signature)
        made.disable_compile(bool(declared))
    return copy


def compile_simulation(function: Callable[..., Any], layout: Layout, args: tuple[Any, ...]) -> Compiled:
    """Where Python's integers turn into floats, numba's must be floats from the start; so some variants are tried."""
    if reason := steps.obstacle():
        raise NotCompiledError(reason)
    if users_function(function) is None:
        raise NotCompiledError(f"it is a {type(function).__name__}, not a plain function; pass settings in args=")
    variants, errors = [frozenset({"powers"})], []
    for widened in variants:
        try:
            run = _remembering(function, layout, args, widened)
            return Compiled(run, widened, not run.fingerprint.built_in)
        except NotCompiledError as error:
            errors.append(error)
            if not str(error).startswith(_STOPPED):
                break
            changes = ["lists"] if internals.NARROWS in str(error) else ["arrays"] * has_lists(args)
            changes += ["powers"] * (len(errors) == 1 and Fingerprint(function).powers)
            variants += [widened ^ {change} for change in changes if widened ^ {change} not in variants]
    raise errors[0]


def _remembering(function: Any, layout: Layout, args: tuple[Any, ...], widened: frozenset[str]) -> Any:
    try:
        fingerprint, kinds = Fingerprint(function), numba.typeof(tuple(native(value, widened) for value in args))
    except ValueError as error:
        raise NotCompiledError(f"one of its args or variables is not a number or an array: {_reason(error)}") from None
    if fingerprint.outer_store:
        raise NotCompiledError(f"numba would lose the write to a nonlocal at {fingerprint.outer_store}; return it")
    signature = PathType(layout), types.float64[:, ::1], kinds
    fingerprint.hash.update(f"{signature}{sorted(widened)}".encode())
    key = fingerprint.hash.hexdigest(), signature
    with _lock:
        if key not in _remembered:
            _remembered[key] = _compile(function, fingerprint, signature, widened)
            if len(_remembered) > _MOST_REMEMBERED:
                _remembered.popitem(last=False)
        return _remembered[key]


def _compile(function: Any, fingerprint: Fingerprint, signature: tuple[Any, ...], widened: frozenset[str]) -> Any:
    stamp = fingerprint.hash.hexdigest()[:24]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", numba.NumbaWarning)
            # Inlining every helper takes seconds more to compile, which only code that is kept on disk repays.
            checked = {"pipeline_class": internals.pipeline(widened)}
            options = {"forceinline": True} if fingerprint.built_in else checked
            run = FunctionType(_run.__code__, {**globals(), "_simulate": _jitted_copy(function, stamp, options)})
            run.__qualname__ = f"run_{stamp}"
            # A user's code can depend on things that no fingerprint sees, so only the library's own is kept on disk.
            outermost = {"pipeline_class": internals.UnsharedPipeline} if _is_unshared(signature[-1]) else {}
            compiled = (cached if fingerprint.built_in else numba.njit)(run, nogil=True, **outermost)
            compiled.compile(signature)
    except Exception as error:  # numba's failures have no common base class
        text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
        if misspelt := re.search(f"{UNKNOWN_INPUT}<(.*?)>", text):
            raise unknown("input", misspelt[1], signature[0].layout) from None
        if refused := re.search(f"{MISUSE}<(.*?)>", text):
            raise ArgumentError(refused[1]) from None
        reason = internals.NARROWS if internals.NARROWS in text else _reason(text)
        raise NotCompiledError(f"{_STOPPED} {_place(text, function)}: {reason}") from None
    compiled.disable_compile()
    compiled.fingerprint = fingerprint  # which keeps alive what it knows by id
    return compiled


def _is_unshared(kind: Any) -> bool:
    """Whether each call gets its own reference count for such an argument. numba's own containers have only one."""
    if isinstance(kind, types.BaseTuple | types.List):
        return all(map(_is_unshared, kind if isinstance(kind, types.BaseTuple) else [kind.dtype]))
    return isinstance(kind, types.Array | types.Number | types.Boolean | types.NoneType | types.UnicodeType)


def _reason(error: object) -> str:
    lines = [line.strip() for line in str(error).splitlines() if line.strip() and "Failed in " not in line]
    return lines[0].rstrip(":.")[:200] if lines else "numba gave no reason"


def _place(text: str, function: Any) -> str:
    places = re.findall(r'File "([^"]+)", line (\d+)', text) + re.findall(r" at (.+?) \((\d+)\)", text)
    libraries = os.path.dirname(__file__), os.path.dirname(numba.__file__)
    own = [place for place in places if not os.path.abspath(place[0]).startswith(libraries)]
    code = users_function(function).__code__
    return "{}, line {}".format(*(own[0] if own else (code.co_filename, code.co_firstlineno)))
