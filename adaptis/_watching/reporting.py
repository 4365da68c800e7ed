"""A simulation is run as a copy that reports what its author left out: a score, a state, a race, a pick or a timer.

A function that it hands the path to is copied in the same way, for whatever is still lacking.
"""

from __future__ import annotations

import ast
import contextlib
import functools
import itertools
from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from types import CellType
from typing import Any

from numba.extending import is_jitted

from .._inputs.specs import Slot
from .._kernel.fingerprint import users_function
from .clocks import race_of, report_race
from .dispatch import compiled_like, declares_types
from .picks import picks_of, report_picks
from .scores import hands_on, report_score, score_of
from .source import cells_of, definition_of, function_of, instructions_of, named
from .statements import assigned, inside, is_name
from .timers import has_timers, report_timers, timers_of
from .variables import passes_a_state, report_turns, report_variables, variables_of


@dataclass(frozen=True)
class _Wanted:
    exponentials: Set[str]  # the inputs that may be clocks
    uniforms: Mapping[str, float]  # and those that may pick, with their highest values
    timers: Set[str]  # and those that may be timers
    discrete: bool  # whether any input is
    score: bool = True
    variables: bool = True
    callers: tuple[Any, ...] = ()


@dataclass(frozen=True)
class Reporting:
    """The copy's definition. It travels with the model, since a worker may not have the source."""

    node: ast.FunctionDef
    original: list[Any]  # the instructions of the function that it copies
    scored: bool  # whether it reports a score
    helpers: tuple[tuple[str, Reporting], ...] = ()  # each with the name that it is called by

    @classmethod
    def of(cls, function: Any, slots: Sequence[Slot]) -> Reporting | None:
        """None if there is nothing to add, or no source. The library's own models say all that matters."""
        clocks = {slot.name for slot in slots if slot.can_be_a_clock}
        uniforms = {slot.name: slot.law.high for slot in slots if slot.law.uniform}
        discrete = any(slot.options or (slot.law.discrete and not slot.law.constant) for slot in slots)
        timers = {slot.name for slot in slots if slot.can_be_a_timer}
        return cls._of(function, 0, _Wanted(clocks, uniforms, timers, discrete))

    @classmethod
    def _of(cls, function: Any, place: int, wanted: _Wanted) -> Reporting | None:
        """The path is the argument in that `place`."""
        plain = users_function(function)
        if plain and plain not in wanted.callers and not str(plain.__module__).startswith("adaptis."):
            with contextlib.suppress(Exception):  # whatever cannot be read or copied may still run as it is
                node, code = definition_of(plain), plain.__code__
                path = code.co_varnames[: code.co_argcount][place]
                if path not in assigned(node) and not (is_jitted(function) and declares_types(function)):
                    return cls._adding_to(node, plain, path, wanted)
        return None

    @classmethod
    def _adding_to(cls, node: ast.FunctionDef, function: Any, path: str, wanted: _Wanted) -> Reporting | None:
        calls, last = list(_calls_with(node, path, function)), hands_on(node)
        scored, stated, listed = _add_reports(node, function, path, wanted)
        rest = replace(wanted, variables=wanted.variables and not stated, callers=(*wanted.callers, function))
        helpers = {}
        for name, place, call in calls:
            # A helper's output is the simulation's only if it is called just once.
            only = call is last and [each[0] for each in calls].count(name) == 1
            helpers[name] = cls._of(named(function, name), place, replace(rest, score=wanted.score and only))
        found = tuple((name, each) for name, each in helpers.items() if each)
        made = cls(node, instructions_of(function.__code__), scored or any(each.scored for _, each in found), found)
        made.copy_of(function)  # to see that Python accepts it
        return made if scored or stated or listed or found else None

    @functools.cached_property
    def timed(self) -> bool:
        """Whether it reports any timer."""
        return has_timers(self.node) or any(each.timed for _, each in self.helpers)

    def copy_of(self, function: Any, *, to_compile: bool = False) -> Any:
        """It shares the globals and the closure. A function that has changed since a pickling is left as it is.

        So is one that the user compiled, unless the copy is `to_compile` at once, which shows whether numba takes it.
        """
        plain = users_function(function)
        if not plain or instructions_of(plain.__code__) != self.original or (is_jitted(function) and not to_compile):
            return function
        helpers = {
            name: CellType(each.copy_of(named(plain, name), to_compile=to_compile)) for name, each in self.helpers
        }
        copy = function_of(self.node, plain, cells_of(plain) | helpers)
        copy.__code__ = copy.__code__.replace(co_name=plain.__code__.co_name)
        copy.__name__, copy.__module__ = plain.__code__.co_name, plain.__module__
        return compiled_like(function, copy) if is_jitted(function) else copy


def _add_reports(node: ast.FunctionDef, function: Any, path: str, wanted: _Wanted) -> tuple[bool, bool, bool]:
    """Whether it got a score, variables, and anything else."""
    picks = picks_of(node, function, path, wanted.uniforms)
    score = score_of(node, path) if wanted.score else None
    race = race_of(node, path, wanted.exponentials, called=bool(wanted.callers))
    variables = variables_of(node, path) if wanted.variables and (race or not passes_a_state(node)) else {}
    timers = timers_of(node, function, path, wanted.timers, called=bool(wanted.callers)) if wanted.timers else []
    if variables:
        report_variables(node, variables, path, race.statements if race else [])
    if race:
        report_race(race, path)
    report_picks(picks, path)
    if score:
        report_score(node.body, score, path)
    turns = wanted.variables and (wanted.discrete or wanted.uniforms) and report_turns(node, path)
    report_timers(timers, path)
    return bool(score), bool(variables), bool(race or picks or timers or (turns and wanted.discrete))


def _calls_with(node: ast.AST, path: str, function: Any) -> Iterator[tuple[str, int, ast.Call]]:
    """Those that hand the path to a function from outside: its name, the path's place, and the call."""
    own = {*function.__code__.co_varnames, *function.__code__.co_cellvars}
    for call in inside(node):
        match call:
            case ast.Call(ast.Name(name), values) if name not in own:
                placed = itertools.takewhile(lambda each: not isinstance(each, ast.Starred), values)
                yield from ((name, place, call) for place, each in enumerate(placed) if is_name(each, path))
