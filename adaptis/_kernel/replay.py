"""Running one path again as plain Python, on the draws that compiled code made for it."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._weights import Array
from .machine import Watch, as_output
from .path import Layout, Path

_CLOSE = 1e-6  # relative: numpy and numba round single precision at different points
_ROUNDING = 1e-9  # of the largest draw, for an output in which large numbers cancel


class DivergedError(Exception):
    """Python asked for other draws than compiled code made."""


class Replay:
    """Stands in for the kernel's steps."""

    def __init__(self, trail: Array, watch: Watch, *, cycles: bool) -> None:
        self._entries = zip(trail["slot"].tolist(), trail["value"].tolist(), strict=True)
        self._watch, self._cycles, self._scale = watch, cycles, float(np.abs(trail["value"]).max(initial=0.0))
        self._score, self._total, self._above, self._duration = -math.inf, 0.0, 0.0, 0.0

    def draw_by_recipe(self, address: int, slot: int, *rest: float) -> float:
        drawn, value = next(self._entries, (None, 0.0))
        if drawn != slot:
            raise DivergedError
        return math.inf if value > rest[-1] else value

    def reached(self, address: int, value: float) -> bool:
        self._score = max(self._score, self._watch.sign * value)
        return self._watch.stops and self._score > self._watch.level

    def observe(self, address: int, value: float, weight: float) -> None:
        self.reached(address, value)
        self._total, self._duration = self._total + weight * value, self._duration + weight
        self._above += weight * (self._watch.sign * value > self._watch.level)

    def run(self, function: Callable[..., Any], layout: Layout, args: tuple[Any, ...]) -> None:
        with np.errstate(all="ignore"):
            output = function(Path(0, layout, self), *args)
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
