"""`Law`: the distribution of one scalar input."""

from __future__ import annotations

import hashlib
import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._weights import Array, log_of

TINY = 1e-307
KNOT_REACH = 37  # standard deviations, beyond which a tail's probability is not a floating-point number
_MOST_KNOTS = 50_000  # beyond which it is rounding that bends them
_KNOT_ERROR = 2e-5  # in standard deviations: it changes a tail of 1e-9 by about 0.01%
_MOST_UNORDERED = 64  # values. A longer list measures something, so that its order is worth keeping
_LOG_BURIED = math.log(1e-3)  # times the chance of a likelier value on each side: too thin a slice to meet by luck


class GammaForm(NamedTuple):
    shape: float
    scale: float


class Law:
    """What the rest of the library may ask of an input."""

    low: float
    high: float
    discrete = False
    integer = False
    # Closed forms, where the law is one of these. A gamma or a lognormal starts at `low`.
    gamma: GammaForm | None = None
    normal: tuple[float, float] | None = None
    lognormal: tuple[float, float] | None = None
    uniform = False

    @property
    def doubt(self) -> float:
        """How much of its probability, far in the tails, may be in the wrong place."""
        return 0.0

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        raise NotImplementedError

    def log_density(self, values: Array) -> Array:
        raise NotImplementedError

    def log_survival(self, values: Array) -> Array:
        raise NotImplementedError

    def cumulative(self, values: Array) -> Array:
        raise NotImplementedError

    def quantile(self, below: Array) -> Array:
        raise NotImplementedError

    def upper_quantile(self, above: Array) -> Array:
        raise NotImplementedError

    def mean(self) -> float:
        raise NotImplementedError

    def at_hazard(self, hazards: Array) -> Array:
        """The values whose log survival is minus these."""
        if self.rate:
            return self.low + hazards / self.rate
        values, low = self.upper_quantile(np.clip(np.exp(-hazards), TINY, 1 - 1e-16)), hazards < 1e-6
        if low.any():
            values[low] = self.quantile(np.maximum(-np.expm1(-hazards[low]), TINY))
        return values

    def from_normal(self, normal: Array) -> Array:
        """The value at the same quantile as a standard normal, accurate in both tails."""
        if self.normal:
            return self.normal[0] + self.normal[1] * normal
        if self.lognormal:
            return self.low + np.exp(self.lognormal[0] + self.lognormal[1] * normal)
        if self.rate:
            return self.low - special.log_ndtr(-normal) / self.rate
        if self.table:
            return self.table.from_normal(normal)
        tail, upper = np.maximum(special.ndtr(-np.abs(normal)), TINY), normal > 0
        if self.uniform:  # it stays below its upper end, as `int(u * n)` expects
            tail *= self.high - self.low
            return np.where(upper, np.minimum(self.high - tail, math.nextafter(self.high, self.low)), self.low + tail)
        values = np.empty(normal.shape)
        values[upper], values[~upper] = self.upper_quantile(tail[upper]), self.quantile(tail[~upper])
        return values

    def from_tape(self, normal: Array) -> Array:
        """As `from_normal`, but a rare value between likely ones lies far out, where exploring looks."""
        if self.table and (ranks := self.table.tape_ranks):
            return self.table.values[self.table.tape_order][np.searchsorted(ranks.steps, normal)]
        return self.from_normal(normal)

    def to_normal(self, values: Array, rng: np.random.Generator) -> Array:
        """The inverse of `from_tape`; a discrete value is spread at random over its share of the line."""
        if self.normal:
            return (values - self.normal[0]) / self.normal[1]
        if self.table and (ranks := self.table.tape_ranks):
            return ranks.to_normal(np.argsort(self.table.tape_order)[self.table.position(values)], rng)
        above, below = np.exp(self.log_survival(values)), self.cumulative(values)
        if self.discrete:
            part = rng.random(values.shape) * np.exp(self.log_density(values))
            above, below = above + part, below - part
        return np.where(above < below, -1.0, 1.0) * special.ndtri(np.maximum(np.minimum(above, below), TINY))

    @cached_property
    def knots(self) -> tuple[Array, Array]:
        """Normals and their values, between which `from_tape` is straight enough for compiled code to follow."""
        if self.table:
            steps = np.repeat((self.table.tape_ranks or self.table).steps, 2)
            values = np.repeat(self.table.values[self.table.tape_order], 2)
            return np.concatenate([[-2.0 * KNOT_REACH], steps, [2.0 * KNOT_REACH]]), values
        normals = np.linspace(-KNOT_REACH, KNOT_REACH, 8 * KNOT_REACH + 1)
        values = np.clip(self.from_normal(normals), -1e300, 1e300)
        bent = np.ones(len(normals) - 1, dtype=bool)
        while len(cells := np.flatnonzero(bent)) and len(normals) < _MOST_KNOTS:
            gaps, rises = np.diff(normals)[cells], np.diff(values)[cells]
            middles = normals[cells] + gaps / 2
            found = np.clip(self.from_normal(middles), values[cells], values[cells + 1])
            rounding = 1e-15 * np.abs(found) + (rises > 64) * self.discrete
            # The next halving is four times as close. Far out, where no answer rests on it, less care will do.
            allowed = 4 * _KNOT_ERROR * np.where(np.abs(middles) > 12, 20, 1) * (rises / gaps) + rounding
            bent[cells] = (np.abs(found - values[cells] - rises / 2) > allowed) & (gaps > 1e-6)  # or it is a jump
            bent = np.insert(bent, cells + 1, bent[cells])
            normals, values = np.insert(normals, cells + 1, middles), np.insert(values, cells + 1, found)
        return normals, values

    def roughly(self, normal: Array) -> Array:
        """`from_tape` by the knots, without the cost of a call to scipy."""
        quick = self.normal or self.lognormal or self.uniform or self.discrete
        return self.from_tape(normal) if quick else np.interp(normal, *self.knots)

    @cached_property
    def probes(self) -> Array:
        """Values across the support, far into both tails."""
        return self.from_normal(np.array([-6.0, -4.0, -2.5, -1.0, 0.0, 1.0, 2.5, 4.0, 6.0]))

    @property
    def center(self) -> float:
        return float(self.probes[4])

    @property
    def spread(self) -> float:
        """A scale that exists for every law: the standard deviation if it is normal."""
        return float(self.probes[5] - self.probes[3]) / 2 or float(self.probes[-1] - self.probes[0]) / 4 or 1.0

    @property
    def constant(self) -> bool:
        return self.low == self.high

    @property
    def rate(self) -> float | None:
        """The rate, if the law is exponential."""
        return 1 / self.gamma.scale if self.gamma and self.gamma.shape == 1 else None

    @cached_property
    def table(self) -> FiniteLaw | None:
        """A discrete law as a list of values, if all but 1e-300 of it fits in one."""
        return None


class FiniteLaw(Law):
    """A list of values with their probabilities: constants, measured data and categories."""

    discrete = True

    def __init__(self, values: Array, log_masses: Array, *, integer: bool = False) -> None:
        keep = log_masses > -np.inf
        self.values, self.log_masses = np.asarray(values[keep], dtype=float), log_masses[keep]
        self.low, self.high, self.integer = float(self.values[0]), float(self.values[-1]), integer
        self._below = np.cumsum(np.exp(self.log_masses))
        self._log_above = np.append(np.logaddexp.accumulate(self.log_masses[::-1])[::-1], -np.inf)

    @classmethod
    def of(cls, values: Any, weights: Any = None, *, integer: bool = False) -> FiniteLaw:
        distinct, where = np.unique(np.asarray(values, dtype=float), return_inverse=True)
        masses = np.bincount(where, weights)
        return cls(distinct, log_of(masses / masses.sum()), integer=integer)

    @cached_property
    def steps(self) -> Array:
        """The normals at which one value gives way to the next."""
        above = self._log_above[1:-1]
        steps = np.where(above < -0.7, -special.ndtri_exp(above), special.ndtri(np.minimum(self._below[:-1], 0.6)))
        return np.clip(steps, -1.5 * KNOT_REACH, 1.5 * KNOT_REACH)

    @cached_property
    def tape_order(self) -> Array:
        """Of the values along a tape. A buried one goes as far into the nearer tail as its own chance would put it."""
        logs = self.log_masses
        walls = np.minimum(np.maximum.accumulate(logs), np.maximum.accumulate(logs[::-1])[::-1])
        if len(logs) > _MOST_UNORDERED or not (buried := logs < walls + _LOG_BURIED).any():
            return np.arange(len(logs))
        below, above = np.logaddexp.accumulate(logs), self._log_above[:-1]
        depths = -np.where(buried, logs, np.minimum(below, above))
        return np.argsort(np.where(above < below, depths, -depths), kind="stable")

    @cached_property
    def tape_ranks(self) -> FiniteLaw | None:
        """The law of a value's place in that order, if any has moved."""
        places = np.arange(len(self.values))
        return None if (self.tape_order == places).all() else FiniteLaw(places, self.log_masses[self.tape_order])

    def from_normal(self, normal: Array) -> Array:
        if len(self.steps) == 1:  # a search costs several times as much
            return np.where(normal > self.steps[0], self.high, self.low)
        return self.values[np.searchsorted(self.steps, normal)]

    def position(self, values: Array) -> Array:
        return np.minimum(np.searchsorted(self.values, values), len(self.values) - 1)

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return np.full(size, self.low) if self.constant else self.quantile(rng.random(size))

    def log_density(self, values: Array) -> Array:
        where = self.position(values)
        return np.where(self.values[where] == values, self.log_masses[where], -np.inf)

    def log_survival(self, values: Array) -> Array:
        return self._log_above[np.searchsorted(self.values, values, side="right")]

    def cumulative(self, values: Array) -> Array:
        return np.append(0.0, self._below)[np.searchsorted(self.values, values, side="right")]

    def quantile(self, below: Array) -> Array:
        return self.values[np.searchsorted(self._below[:-1], below)]

    def upper_quantile(self, above: Array) -> Array:
        return self.values[np.searchsorted(-self._log_above[1:-1], -log_of(above))]

    def mean(self) -> float:
        return float(self.values @ np.exp(self.log_masses))

    @cached_property
    def table(self) -> FiniteLaw:
        return self

    def __str__(self) -> str:
        if self.constant:
            return f"constant {self.low:.12g}"
        digest = hashlib.sha256(np.append(self.values, self.log_masses).astype("<f4").tobytes()).hexdigest()
        return f"{len(self.values)} values from {self.low:.6g} to {self.high:.6g} ({digest[:8]})"


def standard_normal_log_density(values: Array) -> Array:
    return -0.5 * (values * values + math.log(2 * math.pi))
