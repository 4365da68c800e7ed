"""A simulation is run as a copy that reports what its author left out: a score, a state, or a race of clocks."""

from __future__ import annotations

import ast
import contextlib
from collections.abc import Set
from dataclasses import dataclass
from types import FunctionType
from typing import Any

from .._kernel.fingerprint import users_function
from .clocks import race_of, report_race
from .scores import report_score, score_of
from .source import code_of, definition_of, instructions_of
from .statements import assigned
from .variables import passes_a_state, report_variables, variables_of


@dataclass(frozen=True)
class Reporting:
    """The copy's definition. It travels with the model, since a worker may not have the source."""

    node: ast.FunctionDef
    original: list[Any]  # the instructions of the function that it copies
    scored: bool  # whether it reports a score

    @classmethod
    def of(cls, function: Any, exponentials: Set[str]) -> Reporting | None:
        """None if there is nothing to add, or no source. The library's own models say all that matters."""
        if users_function(function) is not function or str(function.__module__).startswith("adaptis."):
            return None
        with contextlib.suppress(Exception):  # whatever cannot be read or copied may still run as it is
            node = definition_of(function)
            path = function.__code__.co_varnames[: function.__code__.co_argcount][:1]
            if isinstance(node, ast.FunctionDef) and path and path[0] not in assigned(node):
                return cls._adding_to(node, function, path[0], exponentials)
        return None

    @classmethod
    def _adding_to(cls, node: ast.FunctionDef, function: Any, path: str, exponentials: Set[str]) -> Reporting | None:
        score, race = score_of(node, path), race_of(node, path, exponentials)
        variables = variables_of(node, path) if race or not passes_a_state(node) else {}
        if variables:
            report_variables(node, variables, path, race.statements if race else [])
        if race:
            report_race(race, path)
        if score:
            report_score(node.body, score, path)
        code_of(node, function.__code__, function.__code__.co_freevars)
        return cls(node, instructions_of(function.__code__), bool(score)) if score or race or variables else None

    def copy_of(self, function: Any) -> Any:
        """It shares the globals and the closure. A function that has changed since a pickling is left as it is."""
        original = function.__code__
        if instructions_of(original) != self.original:
            return function
        code = code_of(self.node, original, original.co_freevars).replace(co_name=original.co_name)
        cells = dict(zip(original.co_freevars, function.__closure__ or (), strict=True))
        closure = tuple(cells[name] for name in code.co_freevars)
        copy = FunctionType(code, function.__globals__, None, function.__defaults__, closure)
        copy.__kwdefaults__, copy.__module__ = function.__kwdefaults__, function.__module__
        return copy
