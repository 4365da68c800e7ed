"""All that a simulation can see. numba freezes globals and closures, so compiled code is looked up by their hash."""

from __future__ import annotations

import dis
import hashlib
import random
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.extending import is_jitted

LIBRARIES = {"numpy", "scipy", "numba", *sys.stdlib_module_names}  # numba knows their functions, or nothing will help
_NOTING = "adaptis._watching."  # whose functions have compiled meanings of their own
_GENERATORS = random.Random, np.random.RandomState, np.random.Generator


def users_function(value: Any) -> Any:
    """The Python function in `value` if it is one of the user's, else None."""
    value = value.py_func if is_jitted(value) else value
    ours = isinstance(value, FunctionType) and (value.__module__ or "").split(".")[0] not in LIBRARIES
    return value if ours and not str(value.__module__).startswith(_NOTING) else None


def codes_in(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from codes_in(constant)


def names_in(function: Any) -> list[str]:
    return sorted({name for code in codes_in(function.__code__) for name in code.co_names})


def _is_random(value: Any) -> bool:
    return value is random or value is np.random or isinstance(getattr(value, "__self__", value), _GENERATORS)


class Fingerprint:
    def __init__(self, function: Any) -> None:
        self.hash, self.built_in = hashlib.sha256(), True
        self.random: str | None = None  # a function that has random numbers of its own
        self.outer_store: str | None = None  # a line that assigns to a variable of another scope
        self.powers = False  # whether it uses **
        self._seen: set[Any] = set()
        self._held: list[Any] = []
        self._add(function, function, [])

    def _add(self, value: Any, user: Any, names: list[str]) -> None:
        if function := users_function(value):
            self._add_identity(*[value] * is_jitted(value))
            self._add_function(function)
        elif _is_random(value):
            self.random = f"The function {user.__name__!r}" if hasattr(user, "__name__") else "The simulation"
            self._add_identity(value)
        elif isinstance(value, ModuleType):
            self.hash.update(value.__name__.encode())
            if (value, *names) not in self._seen:
                self._seen.add((value, *names))
                for name in names:
                    self._add(vars(value).get(name), user, names)
        elif isinstance(value, tuple):
            self.hash.update(f"{getattr(value, '_fields', '')}{len(value)}".encode())
            for item in value:
                self._add(item, user, names)
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            self.hash.update(f"{value.dtype}{value.shape}".encode() + value.tobytes())
        elif type(value).__module__.startswith(("numba.", "ctypes")) and not hasattr(value, "is_precise"):
            # A ufunc, cfunc or jitclass shows nothing of its code.
            self._add_identity(value)
        elif isinstance(value, type):
            members = {name: member.value for name, member in getattr(value, "__members__", {}).items()}
            self.hash.update(f"{value}{getattr(value, '_fields', '')}{members}".encode())
        elif not isinstance(value, list | dict | set):  # numba takes none of these as a constant
            self.hash.update(f"{type(value)}{value!r};".encode())

    def _add_identity(self, *values: Any) -> None:
        self._held += values
        self.hash.update(str(list(map(id, values))).encode())

    def _add_function(self, function: Any) -> None:
        self.hash.update(function.__qualname__.encode())
        if function in self._seen:
            return
        self._seen.add(function)
        self.built_in &= (function.__module__ or "").startswith("adaptis.")
        for code in codes_in(function.__code__):
            constants = [value for value in code.co_consts if not isinstance(value, CodeType)]
            self.hash.update(code.co_code + repr((constants, code.co_names, code.co_varnames)).encode())
            for step in dis.get_instructions(code):
                self.powers |= step.argrepr == "**"
                if step.opname == "STORE_DEREF" and step.argval in code.co_freevars and step.positions:
                    self.outer_store = f"{code.co_filename}, line {step.positions.lineno}"
        names = names_in(function)
        seen = [function.__globals__.get(name) for name in names]
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        self._add((*seen, *cells, function.__defaults__), function, names)


def own_randomness(function: Any, args: tuple[Any, ...]) -> str | None:
    """What, if anything, draws random numbers that do not come from the path."""
    try:
        return "The simulation" if any(map(_is_random, args)) else Fingerprint(function).random
    except ValueError:  # a closure's variable is not assigned yet
        return None
