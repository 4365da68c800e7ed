"""A tunable parameter, and the unconstrained coordinate in which optimizers move it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special


@dataclass(frozen=True)
class Parameter:
    """Searched between `low` and `high`. A step of one in its coordinate is a large change, at any scale."""

    start: float
    low: float = 0.0
    high: float = math.inf
    unit: float = 1.0  # of a parameter with no bounds
    smooth: bool = True  # false if it moves the edge of the support
    # Coordinates beyond which the family hardly changes, so that no gradient would bring a table back.
    responsive: tuple[float, float] = (-math.inf, math.inf)

    def coordinate(self, value: Any) -> Any:
        if self.low == -math.inf and self.high == math.inf:
            return (value - self.start) / self.unit
        above = np.log(np.maximum(value - self.low, 1e-300)) if self.low > -math.inf else 0.0
        below = np.log(np.maximum(self.high - value, 1e-300)) if self.high < math.inf else 0.0
        return above - below

    def unsaturated(self, coordinate: Any) -> Any:
        return np.clip(coordinate, *self.responsive)

    def value(self, coordinate: Any) -> Any:
        if self.low == -math.inf and self.high == math.inf:
            return self.start + self.unit * coordinate
        if self.low > -math.inf and self.high < math.inf:
            return self.low + (self.high - self.low) * special.expit(np.clip(coordinate, -30, 30))
        bound, sign = (self.low, 1) if self.high == math.inf else (self.high, -1)
        gap = np.exp(np.clip(sign * coordinate, -690, 690))
        return bound + sign * np.maximum(gap, 1e-14 * abs(bound))
