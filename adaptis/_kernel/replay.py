"""Running one path again as plain Python, on the draws that compiled code made for it."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._weights import Array
from .machine import Step, Watch, as_output
from .memory import NARROW_STATE, RATES
from .path import Layout, Path, numbers_for

_CLOSE = 1e-6  # relative: numpy and numba round single precision at different points
_ROUNDING = 1e-9  # of the largest draw, for an output in which large numbers cancel


class DivergedError(Exception):
    """Python asked for other draws than compiled code made."""


class Replay:
    """Stands in for the kernel's steps."""

    def __init__(self, trail: list[Step], layout: Layout, watch: Watch, *, cycles: bool) -> None:
        self._entries, self._numbers, self._layout = iter(trail), numbers_for(layout), layout
        self._watch, self._cycles, self._scale = watch, cycles, max((abs(step.value) for step in trail), default=0.0)
        self.course: list[list[Any]] = []  # each draw's slot, value and state, and the score that followed it
        self._score, self._total, self._above, self._duration = -math.inf, 0.0, 0.0, 0.0

    def _next(self, slot: int, state: Any) -> Step:
        if (step := next(self._entries, None)) is None or step.slot != slot:
            raise DivergedError
        self.course.append([slot, step.value, tuple(state), math.nan])
        return step

    def draw_by_recipe(self, address: int, slot: int, width: int, *rest: float) -> float:
        value = self._next(slot, rest[:width] if width <= NARROW_STATE else self._numbers[:width]).value
        return math.inf if value > rest[-1] else value

    def race(self, address: int, slot: int, width: int, count: int, until: float, timed: int) -> tuple[float, float]:
        step, rates = self._next(slot, self._numbers[:width]), self._numbers[RATES : RATES + count].tolist()
        duration = (min(step.wait, max(until, 0.0)) if timed else 1 / sum(rates)) if any(rates) else 0.0
        for rate, exposure in zip(rates, step.exposure.tolist(), strict=True):
            if not math.isclose(rate * duration, exposure, rel_tol=_CLOSE, abs_tol=_ROUNDING * step.exposure.max()):
                raise DivergedError
        return step.value, step.wait

    def reached(self, address: int, value: float) -> bool:
        if self.course:
            self.course[-1][-1] = value
        self._score = max(self._score, self._watch.sign * value)
        return self._watch.stops and self._score > self._watch.level

    def foresee(self, address: int, best: float, ahead: float) -> None:
        """It has no bearing on the output."""

    def compare(self, address: int, left: float, right: float) -> None:
        """Nor has this."""

    def observe(self, address: int, value: float, weight: float) -> None:
        self.reached(address, value)
        self._total, self._duration = self._total + weight * value, self._duration + weight
        self._above += weight * (self._watch.sign * value > self._watch.level)

    def run(self, function: Callable[..., Any], args: tuple[Any, ...]) -> None:
        with np.errstate(all="ignore"):
            output = function(Path(0, self._layout, self, self._numbers), *args)
        self._total = self._total if self._cycles else as_output(output)
        if next(self._entries, None):
            raise DivergedError

    def difference(self, results: Array) -> str | None:
        """From the path's column of a machine's results, in words."""
        for own, theirs in zip((self._total, self._above, self._duration), results[[0, 4, 5]], strict=True):
            rounding = _ROUNDING * min(self._scale, 1e3 * abs(own) or 1e-6 * self._scale)
            if not math.isclose(own, theirs, rel_tol=_CLOSE, abs_tol=rounding):
                return f"a path gave {theirs:.9g} compiled and {own:.9g} as Python"
        return None
