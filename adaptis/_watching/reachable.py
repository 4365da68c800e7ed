"""What of the user's own a function can get at: through names, containers, objects and classes."""

from __future__ import annotations

import dis
import functools
import itertools
import sys
import sysconfig
from collections.abc import Iterable, Sequence
from types import MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from .._kernel.fingerprint import LIBRARIES, codes_in, names_in, users_function

_INSTALLED = sysconfig.get_path("purelib"), sysconfig.get_path("platlib")
_MOST_ITEMS, _MOST_VALUES = 200, 20_000  # of one container, and in all: beyond that it is data
_WRAPPERS: dict[type, tuple[str, ...]] = {
    MethodType: ("__func__", "__self__"),
    functools.partial: ("func", "args", "keywords"),
    np.vectorize: ("pyfunc",),
    property: ("fget",),
    staticmethod: ("__func__",),
    classmethod: ("__func__",),
}


def unwrapped(value: Any) -> Any:
    """The function that a call of it ends in."""
    while type(value) in _WRAPPERS:
        value = getattr(value, _WRAPPERS[type(value)][0])
    return value


class Reachable:
    """Only attributes whose names the code uses are followed, and no code of the user's is run."""

    def __init__(self, function: Any, args: Sequence[Any]) -> None:
        self._package = str(getattr(unwrapped(function), "__module__", "")).partition(".")[0]
        self._names, self._namespaces = {"__init__", "__call__"}, list[Any]()
        self.functions: list[Any] = []
        self.assigned: set[str] = set()  # attributes that the code sets, and so could hold anything
        seen, queue = dict[int, Any](), [function, *args]
        while queue and len(seen) < _MOST_VALUES:
            if id(value := queue.pop()) not in seen:
                seen[id(value)] = value
                queue += self._parts(value)
            if not queue:
                named = (item for each in self._namespaces for name, item in each.items() if name in self._names)
                queue = [item for item in named if id(item) not in seen]

    def attributes(self, name: str) -> list[Any]:
        """What any of the objects and classes hold under that name."""
        return [each[name] for each in self._namespaces if name in each]

    def is_own(self, value: Any) -> bool:
        """Whether it is a function of the user's. A library's checks of its arguments are no part of the model."""
        function = users_function(value)
        return function is not None and self._is_own(function.__module__, function.__code__.co_filename)

    def _is_own(self, module: Any, file: str | None = None) -> bool:
        package, file = str(module).partition(".")[0], file or getattr(sys.modules.get(module), "__file__", None) or ""
        return package not in {*LIBRARIES, "adaptis"} and (package == self._package or not file.startswith(_INSTALLED))

    def _parts(self, value: Any) -> Iterable[Any]:
        kind = type(value)
        if kind in _WRAPPERS:
            return [getattr(value, name) for name in _WRAPPERS[kind]]
        if self.is_own(value):
            self.functions.append(value)
            return self._seen_by(users_function(value))
        if issubclass(kind, type):
            self._namespaces += [vars(value)] * self._is_own(value.__module__)
            return value.__bases__
        if issubclass(kind, ModuleType):
            self._namespaces += [vars(value)] * self._is_own(value.__name__)
        elif kind is SimpleNamespace or self._is_own(kind.__module__):
            self._namespaces.append(vars(value) if kind.__dictoffset__ else {})
        items = value.values() if issubclass(kind, dict) else value if issubclass(kind, list | tuple) else ()
        return [kind, *itertools.islice(items, _MOST_ITEMS)]

    def _seen_by(self, function: Any) -> list[Any]:
        self._names.update(names := names_in(function))
        steps = (step for code in codes_in(function.__code__) for step in dis.get_instructions(code))
        self.assigned.update(step.argval for step in steps if step.opname == "STORE_ATTR")
        outer = [function.__globals__.get(name) for name in names]
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        return [*outer, *cells, function.__defaults__, function.__kwdefaults__]
