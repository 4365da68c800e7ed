"""The `path` that a simulation gets in Python. `compiled_path` has the same methods for numba."""

from __future__ import annotations

import collections
import itertools
import math
import operator
import sys
from collections.abc import Sized
from typing import Any, NamedTuple

import numpy as np

from .._errors import ArgumentError, ModelError, unknown
from .._inputs.chains import Varying
from .._inputs.draws import MOST_STATE_VALUES
from .._inputs.specs import Slot
from .._weights import Array
from . import clocks, hints, picks, timers
from .memory import MOST_STRETCHES, NARROW_STATE, RATES
from .quantiles import value_of

_NUMBERS = int, float, np.integer, np.floating, np.bool_


class Place(NamedTuple):
    """Of an input among the slots."""

    first: int
    listed: int  # how many slots it has, or 0 if it is not a list
    integer: bool
    options: int
    varying: Varying | None


Layout = dict[str, Place]


def layout_of(slots: tuple[Slot, ...]) -> Layout:
    layout = {}
    for name in dict.fromkeys(slot.name for slot in slots):
        members = [index for index, slot in enumerate(slots) if slot.name == name]
        first = slots[members[0]]
        integer = first.varying.discrete if first.varying else all(slots[index].law.integer for index in members)
        layout[name] = Place(
            members[0], len(members) * (first.label != name), integer, len(first.options), first.varying
        )
    return layout


def numbers_for(layout: Layout) -> Array:
    """Room for a state, and for the most rates with their factors."""
    slots = sum(max(place.listed, 1) for place in layout.values())  # any of which may be clocks
    return np.zeros(RATES + 2 * max(MOST_STRETCHES, slots, *(place.options for place in layout.values())))


def misuse(name: str, place: Place, method: str, params: int | None = None) -> str | None:
    """What is wrong with calling that method for that input, with that many `params`."""
    if bool(place.options) == (method == "draw"):
        remedy = "is a Choice. Use path.choose or path.race" if place.options else "is not a Choice. Use path.draw"
        return f"{method}({name!r}) cannot be used, since that input {remedy}."
    if place.varying and not place.varying.shapes <= (-1 if params is None else params) <= len(
        place.varying.parameters
    ):
        names = ", ".join(place.varying.parameters)
        return f"draw({name!r}) needs params=, a tuple of {names}; loc and scale may be left out."
    if params is not None and not place.varying:
        return f"draw({name!r}) has params, but that input is fixed. Declare it as in Varying(stats.poisson)."
    return None


def index_error(name: str, count: int, index: object) -> ArgumentError:
    if not count:
        return ArgumentError(f"draw({name!r}) has an index out of range: that input is not a list. Leave index out.")
    return ArgumentError(f"draw({name!r}) has an index out of range{index}. It needs index=0 to {count - 1}.")


def state_error(count: int) -> ArgumentError:
    return ArgumentError(f"A state has {count} values. Pass the {MOST_STATE_VALUES} that matter most, or fewer.")


def parameters_error(name: str, params: Any) -> ModelError:
    return ModelError(f"Input {name!r} was drawn with the params {tuple(map(float, params))}, which are out of range")


def rates_error(name: str, options: int, count: int, rates: Any) -> Exception:
    shown = f"{[float(rate) for rate in rates]}{' and more' * (count > len(rates))}"
    if count != options:
        return ArgumentError(f"Input {name!r} has {options} options, but was given {count} rates or weights: {shown}.")
    return ModelError(
        f"Input {name!r} was given the rates or weights {shown}. Each must be finite and at least 0, and in a choice "
        "one must be above 0"
    )


def _as_float(number: Any) -> float:
    return float(max(min(number, sys.float_info.max), -sys.float_info.max) if type(number) is int else number)


def _numbers_in(value: Any) -> list[float]:
    """A number; a few in a row, or else their sum and the largest; or those in a dict or an object."""
    if isinstance(value, _NUMBERS):
        return [_as_float(value)]
    if isinstance(named := getattr(value, "__dict__", value), dict):
        parts = itertools.islice(named.values(), MOST_STATE_VALUES)
        sized = (len(each) if isinstance(each, list | set | collections.deque) else each for each in parts)
        return [_as_float(each) for each in sized if isinstance(each, _NUMBERS)]
    listed = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim == 1)
    if not listed or len(value) > hints.MOST_SUMMED:
        return []
    numbers = [_as_float(each) for each in value if isinstance(each, _NUMBERS)]
    return numbers if len(numbers) <= hints.MOST_ENTRIES else [sum(numbers), max(numbers)]


class Path:
    """One replication or cycle of a simulation.

    A `state` is a number, or a tuple or array of up to 32, known before the draw. The tilt may depend on it.
    """

    _reads_variables = _reads_clocks = _reads_picks = _reads_history = _reads_timers = False

    def __init__(self, address: int, layout: Layout, calls: Any, numbers: Array) -> None:
        self._address, self._layout, self._steps, self._numbers = address, layout, calls, numbers
        self._usual = {name: each for name, each in layout.items() if not (each.listed or each.options or each.varying)}

    def _place(self, name: str, method: str, params: int | None = None) -> Place:
        if name not in self._layout:
            raise unknown("input", name, self._layout)
        if problem := misuse(name, self._layout[name], method, params):
            raise ArgumentError(problem)
        return self._layout[name]

    def _state(self, state: Any, *, stored: bool) -> list[float]:
        values = [] if state is None else list(map(float, state)) if hasattr(state, "__len__") else [float(state)]
        if len(values) > MOST_STATE_VALUES:
            raise state_error(len(values))
        if stored or len(values) > NARROW_STATE:
            self._numbers[: len(values)] = values
        return values

    def draw(
        self, name: str, index: int | None = None, state: Any = None, until: float | None = None, params: Any = None
    ) -> Any:
        """The next value of an input, or of the `index`-th distribution of a list.

        With `until`, a larger value is inf. `params` are a `Varying` input's, and its state unless one is given.
        """
        if state is index is until is params is None and (usual := self._usual.get(name)):
            value = self._steps.draw_by_recipe(self._address, usual.first, 0, 0.0, 0.0, 0.0, 0.0, math.inf)
            return int(value) if usual.integer else value
        params = None if params is None else tuple(map(float, params if hasattr(params, "__len__") else [params]))
        slot, count, integer, _, varying = self._place(name, "draw", None if params is None else len(params))
        if count if index is None else not 0 <= operator.index(index) < max(count, 1):
            raise index_error(name, count, f": {index}")
        values, limit = (
            self._state(params if state is None else state, stored=False),
            math.inf if until is None else float(until),
        )
        narrow = [*values, 0.0, 0.0, 0.0, 0.0][:NARROW_STATE]
        value = self._steps.draw_by_recipe(
            self._address, slot + int(index or 0), len(values), *narrow, math.inf if varying else limit
        )
        if varying:
            if not math.isfinite(value := value_of(varying, value, params)):
                raise parameters_error(name, params)
            value = math.inf if value > limit else value
        return int(value) if integer and until is None else value

    def choose(self, name: str, weights: Any, state: Any = None) -> int:
        """The index of one of a `Choice`'s options, with chances in proportion to `weights`."""
        return self._race(name, "choose", weights, state, math.inf)[0]

    def race(self, name: str, rates: Any, state: Any = None, until: float | None = None) -> tuple[int, float]:
        """Which of a `Choice`'s exponential clocks rings first, and when; (-1, inf) if none does by `until`."""
        return self._race(name, "race", rates, state, math.inf if until is None else float(until))

    def _race(self, name: str, method: str, rates: Any, state: Any, until: float) -> tuple[int, float]:
        place, width = self._place(name, method), len(self._state(state, stored=True))
        if len(rates) != place.options:
            raise rates_error(name, place.options, len(rates), rates[: place.options + 1])
        self._numbers[RATES : RATES + place.options] = rates
        chosen, wait = self._steps.race(self._address, place.first, width, place.options, until, int(method == "race"))
        return int(chosen), wait

    def reached(self, score: float) -> bool:
        """Report progress toward the event. True once the level is passed; later draws are not tilted."""
        return self._steps.reached(self._address, float(score))

    def _foresee(self, best: float, ahead: float) -> None:
        """Report a score that the path could yet come to, and how much of it is still to come.

        It is no promise, so it guides exploring and splitting but never ends a tilt.
        """
        self._steps.foresee(self._address, float(best), float(ahead))

    def _compare(self, left: float, right: float) -> None:
        """Report the two sides of `left > right`, the one rule that a model of the library's may list as its own."""
        self._steps.compare(self._address, float(left), float(right))

    def _moved(self, output: Any, sign: float) -> None:
        """Report the output so far, which moves only the way of `sign`."""
        if isinstance(output, _NUMBERS):
            self._steps.moved(self._address, _as_float(output), sign)

    def _wants_variables(self) -> bool:
        return self._reads_variables and hints.wants_variables(self._address)

    def _add_variable(self, value: Any) -> None:
        for number in _numbers_in(value):
            hints.add_variable(self._address, number)

    def _add_length(self, values: Any) -> None:
        self._add_variable(len(values) if isinstance(values, Sized) else values)

    def _begin_turn(self, history: float) -> float:
        return hints.begin_turn(self._address, history) if self._reads_history else history

    def _wants_clocks(self) -> bool:
        return self._reads_clocks and clocks.wants_clocks(self._address)

    def _add_clock(self, name: str, index: Any, scale: Any, place: int) -> None:
        clocks.add_clock(self._address, self._layout[name].first + int(index or 0), float(scale), place)

    def _start_clocks(self) -> None:
        self._steps.start_clocks(self._address)

    def _wants_thresholds(self, site: int, name: str, index: Any, turn: int, turns: int) -> bool:
        return self._reads_picks and picks.wants_thresholds(
            self._address, site, self._layout[name].first + int(index or 0), turn, turns
        )

    def _at_site(self, site: int) -> Path:
        if self._reads_picks:
            picks.come_to(self._address, site)
        return self

    def _timer(self, step: int, number: Any) -> Path:
        """Report one thing that will be done to the next draw, with a number or with an object's time."""
        if self._reads_timers:
            number = getattr(number, "now", number)
            timers.describe(self._address, step, _as_float(number) if isinstance(number, _NUMBERS) else math.nan)
        return self

    def _then(self, value: Any) -> Any:
        return value

    def _add_thresholds(self, bounds: Any, at_0: float, at_top: float, top: float) -> None:
        """The draws at which a straight line, with those values for draws of 0 and `top`, meets each of the bounds."""
        for bound in bounds if isinstance(bounds, Sized) else [bounds]:  # type: ignore[attr-defined]
            picks.add_threshold(self._address, float(top * (bound - at_0) / (at_top - at_0)))

    def observe(self, value: float, weight: float = 1.0) -> None:
        """In a cycle, record one customer's value; or with a duration as weight, a value held for that long."""
        self._steps.observe(self._address, float(value), float(weight))
