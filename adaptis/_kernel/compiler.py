"""Compiles an undecorated simulation, and the plain functions that it calls.

numba freezes globals and closures, so compiled code is looked up by a fingerprint of everything that it can see.
"""

from __future__ import annotations

import hashlib
import math
import os
import re
import sys
import threading
import types as python_types
import warnings
from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core.errors import NumbaWarning
from numba.extending import intrinsic, is_jitted, overload

from .._errors import unknown
from . import steps
from .caching import cached
from .memory import header_at
from .path import UNKNOWN_INPUT, Layout, PathType, address_of_path

_LIBRARIES = {"numpy", "scipy", "numba", *sys.stdlib_module_names}  # numba knows their functions, or nothing will help
_MOST_REMEMBERED = 128
_remembered: OrderedDict[tuple[Any, ...], Any] = OrderedDict()
_lock = threading.Lock()


class NotCompiledError(Exception):
    """Says which line stopped the compiler."""


def _output(value: Any) -> Any:
    """Compiled only: what a simulation returned as a float, NaN for None."""


@overload(_output, strict=False)
def _output_compiled(value: Any) -> Any:
    if isinstance(value, types.NoneType):
        return lambda value: math.nan
    if isinstance(value, types.Optional):
        return lambda value: math.nan if value is None else value * 1.0
    return (lambda value: value * 1.0) if isinstance(value, types.Number | types.Boolean) else None


@intrinsic
def _borrowed(typing: Any, args: Any) -> Any:
    """The tuple with its arrays' reference counts left out, which saves an atomic operation at every use.

    Python keeps them alive for the whole run.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = values[0]
        for place, kind in enumerate(args):
            item = builder.extract_value(result, place)
            if isinstance(kind, types.Array):
                array = context.make_array(kind)(context, builder, item)
                array.meminfo = array.meminfo.type(None)
                result = builder.insert_value(result, array._getvalue(), place)
            else:
                context.nrt.incref(builder, kind, item)
        return result

    return args(args), generate


_simulate: Any = None  # Each compiled copy of `_run` has its own.


def _run(path: Any, results: Any, args: Any) -> None:
    address, borrowed = address_of_path(path), _borrowed(args)
    for index in range(header_at(address, 0).first, results.shape[1]):
        steps.begin(address, index)
        steps.finish(address, _output(_simulate(path, *borrowed)), results)


def _plain(value: Any) -> Any:
    """The Python function in `value` if it is one of the user's, else None."""
    value = value.py_func if is_jitted(value) else value
    ours = isinstance(value, python_types.FunctionType) and (value.__module__ or "").split(".")[0] not in _LIBRARIES
    return value if ours else None


def _codes(code: python_types.CodeType) -> Iterator[python_types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, python_types.CodeType):
            yield from _codes(constant)


def _names(function: Any) -> list[str]:
    return sorted({name for code in _codes(function.__code__) for name in code.co_names})


class _Fingerprint:
    def __init__(self, function: Any) -> None:
        self.hash, self.built_in = hashlib.sha256(), True
        self._seen: set[Any] = set()
        self._add(function, [])

    def _add(self, value: Any, names: list[str]) -> None:
        if function := _plain(value):
            self._add_function(function)
        elif isinstance(value, python_types.ModuleType):
            self.hash.update(value.__name__.encode())
            if (value, *names) not in self._seen:
                self._seen.add((value, *names))
                for name in names:
                    self._add(vars(value).get(name), names)
        elif isinstance(value, tuple):
            self.hash.update(f"{getattr(value, '_fields', '')}{len(value)}".encode())
            for item in value:
                self._add(item, names)
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            self.hash.update(f"{value.dtype}{value.shape}".encode() + value.tobytes())
        elif isinstance(value, type):
            members = {name: member.value for name, member in getattr(value, "__members__", {}).items()}
            self.hash.update(f"{value}{getattr(value, '_fields', '')}{members}".encode())
        elif not isinstance(value, list | dict | set):  # numba takes none of these as a constant
            self.hash.update(f"{type(value)}{value!r};".encode())

    def _add_function(self, function: Any) -> None:
        self.hash.update(function.__qualname__.encode())
        if function in self._seen:
            return
        self._seen.add(function)
        self.built_in &= (function.__module__ or "").startswith("adaptis.")
        for code in _codes(function.__code__):
            constants = [value for value in code.co_consts if not isinstance(value, python_types.CodeType)]
            self.hash.update(code.co_code + repr((constants, code.co_names, code.co_varnames)).encode())
        names = _names(function)
        seen = [function.__globals__.get(name) for name in names]
        self._add((*seen, *(cell.cell_contents for cell in function.__closure__ or ()), function.__defaults__), names)


def _jitted(value: Any, stamp: str, done: dict[Any, Any], names: Sequence[str] = ()) -> Any:
    """A user's function as a compiled copy, with checked indexing, that calls compiled copies. Else the value."""
    if isinstance(value, python_types.ModuleType) and value.__name__.split(".")[0] not in _LIBRARIES:
        if (value, *names) not in done:
            done[value, *names] = twin = python_types.ModuleType(value.__name__)
            vars(twin).update({k: _jitted(item, stamp, done, names) for k, item in vars(value).items() if k in names})
        return done[value, *names]
    function = _plain(value)
    if function is None:
        return value
    if function not in done:
        scope, cells = dict(function.__globals__), [python_types.CellType() for _ in function.__closure__ or ()]
        clone = python_types.FunctionType(function.__code__, scope, None, function.__defaults__, tuple(cells))
        clone.__kwdefaults__ = function.__kwdefaults__
        # Cached code is linked by name, so two closures of one function, cached by two processes, would run as one.
        clone.__qualname__ += f"_{stamp}"
        done[function] = numba.njit(clone, boundscheck=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)
        names = _names(function)
        scope.update({name: _jitted(scope[name], stamp, done, names) for name in names if name in scope})
        for cell, old in zip(cells, function.__closure__ or (), strict=True):
            cell.cell_contents = _jitted(old.cell_contents, stamp, done, names)
    return done[function]


def native_arguments(args: tuple[Any, ...]) -> tuple[Any, ...]:
    """Lists of numbers become arrays, and arrays are copied so that each chunk has its own to write in."""

    def native(value: Any) -> Any:
        if isinstance(value, list) or hasattr(value, "__array__"):
            array = np.array(value, order="C")
            return array if array.ndim and array.dtype.kind in "biufV" else value
        return value

    return tuple(map(native, args))


def compile_simulation(function: Callable[..., Any], layout: Layout, args: tuple[Any, ...]) -> Any:
    """run(path, results, args), which fills one column of results with each path."""
    try:
        signature = (PathType(layout), types.float64[:, ::1], numba.typeof(native_arguments(args)))
        fingerprint = _Fingerprint(function)
    except ValueError as error:
        raise NotCompiledError(f"one of its args or variables is not a number or an array ({_reason(error)})") from None
    key = (fingerprint.hash.hexdigest(), signature)
    with _lock:
        if key not in _remembered:
            _remembered[key] = _compile(function, fingerprint, signature, layout)
            if len(_remembered) > _MOST_REMEMBERED:
                _remembered.popitem(last=False)
        return _remembered[key]


def _compile(function: Any, fingerprint: _Fingerprint, signature: tuple[Any, ...], layout: Layout) -> Any:
    if _plain(function) is None:
        raise NotCompiledError(f"it is a {type(function).__name__}, not a plain function; pass settings in args=")
    fingerprint.hash.update(str(signature).encode())
    stamp = fingerprint.hash.hexdigest()[:24]
    run = python_types.FunctionType(_run.__code__, {**globals(), "_simulate": _jitted(function, stamp, {})})
    run.__qualname__ = f"run_{stamp}"
    # A user's code can depend on things that no fingerprint sees, so only the library's own is kept on disk.
    compiled = (cached if fingerprint.built_in else numba.njit)(run, nogil=True)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NumbaWarning)
            compiled.compile(signature)
    except Exception as error:  # numba's failures have no common base class
        text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
        if misspelt := re.search(f"{UNKNOWN_INPUT}<(.*?)>", text):
            raise unknown("input", misspelt[1], layout) from None
        raise NotCompiledError(f"{_place(text, function)}: {_reason(text)}") from None
    compiled.disable_compile()
    return compiled


def _reason(error: object) -> str:
    lines = [line.strip() for line in str(error).splitlines() if line.strip() and "Failed in " not in line]
    return lines[0].rstrip(":.")[:200] if lines else "numba gave no reason"


def _place(text: str, function: Any) -> str:
    places = re.findall(r'File "([^"]+)", line (\d+)', text) + re.findall(r" at (.+?) \((\d+)\)", text)
    libraries = os.path.dirname(__file__), os.path.dirname(numba.__file__)
    own = [place for place in places if not os.path.abspath(place[0]).startswith(libraries)]
    code = _plain(function).__code__
    return "{}, line {}".format(*(own[0] if own else (code.co_filename, code.co_firstlineno)))
