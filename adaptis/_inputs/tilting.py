"""Exponential tilts of a law: densities exp(theta × statistic(x) − cumulant(theta)) f(x).

`shift` measures a tilt by its Fisher distance from the law, so that one unit is equally strong for every input.
"""

from __future__ import annotations

import math
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import interpolate, special

from .._weights import Array, log_sum, normalised
from .laws import TINY, FiniteLaw, Law

_MOST_LADDER_LEVELS = 2000


class Tilting:
    """The statistic is x − origin unless a subclass says otherwise. Methods broadcast over `theta`."""

    limit = math.inf  # theta stays below this
    linear = True  # whether the statistic is x − origin
    heavy = False  # whether the statistic stops short of a heavy tail
    rescales = False  # whether every tilt is one base distribution, scaled and shifted

    def __init__(self, law: Law, origin: float) -> None:
        self.law, self.origin = law, origin

    @property
    def shifts(self) -> tuple[float, float]:
        """The range within which a shift changes the tilt."""
        return -math.inf, math.inf

    def statistic(self, values: Array) -> Array:
        return values - self.origin

    def cumulant(self, theta: Any) -> Any:
        raise NotImplementedError

    def log_survival(self, theta: Any, values: Array) -> Array:
        raise NotImplementedError

    def theta(self, shift: Any) -> Any:
        raise NotImplementedError

    def sample(self, theta: Any, rng: np.random.Generator, size: int) -> Array:
        base = np.empty(size)
        self.fill_base(rng, base)
        scale, shift = self.rescaling(theta)
        return self.origin + (base * scale + shift)

    def sample_with_statistics(self, theta: Any, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        values = self.sample(theta, rng, size)
        return values, self.statistic(values)

    def fill_base(self, rng: np.random.Generator, out: Array) -> None:
        raise NotImplementedError

    def rescaling(self, theta: Any) -> tuple[Any, Any]:
        raise NotImplementedError

    def log_ratio(self, theta: Any, values: Array) -> Array:
        return theta * self.statistic(values) - self.cumulant(theta)


class GammaTilting(Tilting):
    rescales = True

    def __init__(self, law: Law, shape: float, scale: float) -> None:
        super().__init__(law, law.low)
        self.shape, self.scale, self.limit = shape, scale, 1 / scale

    def cumulant(self, theta: Any) -> Any:
        return -self.shape * np.log1p(-theta * self.scale)

    def log_survival(self, theta: Any, values: Array) -> Array:
        standard = np.maximum(values - self.origin, 0.0) * (self.limit - theta)
        return -standard if self.shape == 1 else np.log(np.maximum(special.gammaincc(self.shape, standard), TINY))

    def theta(self, shift: Any) -> Any:
        return -np.expm1(-np.clip(shift / math.sqrt(self.shape), -200, 25)) * self.limit

    def fill_base(self, rng: np.random.Generator, out: Array) -> None:
        rng.standard_gamma(self.shape, out=out)

    def rescaling(self, theta: Any) -> tuple[Any, Any]:
        return 1 / (self.limit - theta), 0.0


class NormalTilting(Tilting):
    rescales = True

    def __init__(self, law: Law, mean: float, sd: float) -> None:
        super().__init__(law, mean)
        self.sd = sd

    def cumulant(self, theta: Any) -> Any:
        return 0.5 * (theta * self.sd) ** 2

    def log_survival(self, theta: Any, values: Array) -> Array:
        return special.log_ndtr(theta * self.sd - (values - self.origin) / self.sd)

    def theta(self, shift: Any) -> Any:
        return shift / self.sd

    def fill_base(self, rng: np.random.Generator, out: Array) -> None:
        rng.standard_normal(out=out)

    def rescaling(self, theta: Any) -> tuple[Any, Any]:
        return self.sd, theta * self.sd * self.sd


class UniformTilting(Tilting):
    def __init__(self, law: Law) -> None:
        super().__init__(law, law.low)
        self.width = law.high - law.low

    def cumulant(self, theta: Any) -> Any:
        return np.maximum(theta * self.width, 0.0) + np.log(special.exprel(-np.abs(theta * self.width)))

    def log_survival(self, theta: Any, values: Array) -> Array:
        passed = np.clip((values - self.origin) / self.width, 0.0, 1.0)
        rest = np.log(np.maximum(1 - passed, TINY)) + self.cumulant(theta * (1 - passed))
        return theta * self.width * passed + rest - self.cumulant(theta)

    def theta(self, shift: Any) -> Any:
        return math.sqrt(12) * np.sinh(np.clip(shift, -25, 25)) / self.width

    def sample(self, theta: Any, rng: np.random.Generator, size: int) -> Array:
        steepness = np.maximum(np.abs(theta * self.width), 1e-100)
        from_edge = -np.log1p(rng.random(size) * np.expm1(-steepness)) / steepness * self.width
        return np.where(theta > 0, self.law.high - from_edge, self.law.low + from_edge)


class TableTilting(Tilting):
    """The tilt of a law with finitely many `levels` of the statistic."""

    def __init__(self, law: Law, levels: Array, log_masses: Array) -> None:
        super().__init__(law, law.center)
        self.levels, self.log_masses = levels, log_masses

    def masses(self, theta: float) -> Array:
        return normalised(self.log_masses + theta * self.levels)

    def _coarse(self) -> TableTilting:
        """With neighbouring levels merged, since a ladder visits every level thousands of times."""
        starts = np.arange(0, len(self.levels), math.ceil(len(self.levels) / _MOST_LADDER_LEVELS))
        logs, sizes = np.logaddexp.reduceat(self.log_masses, starts), np.diff(starts, append=len(self.levels))
        levels = np.add.reduceat(np.exp(self.log_masses - np.repeat(logs, sizes)) * self.levels, starts)
        return TableTilting(self.law, levels, logs)

    def cumulant(self, theta: Any) -> Any:
        distinct, where = np.unique(theta, return_inverse=True)
        if len(distinct) > 200:
            # Only a table in the middle of a fit has this many values; what is sampled has few, and is exact.
            return self._ladder[2](theta)
        return np.array([log_sum(self.log_masses + value * self.levels) for value in distinct])[where]

    @cached_property
    def _ladder(self) -> tuple[Array, Any, Any]:
        """Shifts in even steps, with splines of theta against shift and of the cumulant against theta."""
        if len(self.levels) > _MOST_LADDER_LEVELS:
            return self._coarse()._ladder
        step, rungs = 0.04, {}
        for direction in (1, -1):
            theta, inner = 0.0, self.levels != self.levels[-1 if direction > 0 else 0]
            elsewhere = self.masses(0.0)[inner].sum()
            for index in range(1000):
                masses = self.masses(theta)
                mean = masses @ self.levels
                unit = np.abs(self.levels - mean).max()
                sd = unit * math.sqrt(masses @ ((self.levels - mean) / unit) ** 2)
                rungs[direction * index * step] = (theta, log_sum(self.log_masses + theta * self.levels), mean)
                if index > 1 and masses[inner].sum() < max(1e-3 * elsewhere, 1e-12):
                    break
                # A far level with little mass can take over within one step, so bound how fast it may.
                stride = step / max(sd, unit * 1e-12)
                while np.abs(self.masses(theta + direction * stride) - masses).sum() > 2 * step:
                    stride /= 2
                theta += direction * stride
        shifts = np.array(sorted(rungs))
        thetas, cumulants, means = np.array([rungs[shift] for shift in shifts]).T
        unit = self.law.spread
        spline = interpolate.CubicHermiteSpline(thetas * unit, cumulants, means / unit)
        return shifts, interpolate.PchipInterpolator(shifts, thetas * unit), lambda theta: spline(theta * unit)

    @property
    def shifts(self) -> tuple[float, float]:
        return self._ladder[0][1], self._ladder[0][-2]

    def theta(self, shift: Any) -> Any:
        shifts, spline, _ = self._ladder
        return spline(np.clip(shift, shifts[0], shifts[-1])) / self.law.spread

    def _pick(self, theta: float, rng: np.random.Generator, size: int) -> Array:
        return np.searchsorted(np.cumsum(self.masses(theta))[:-1], rng.random(size), side="right")

    def _log_beyond(self, theta: Any, first: Array) -> Array:
        """The tilted log probability of level number `first` and those above it."""
        theta, result = np.broadcast_to(theta, first.shape), np.empty(first.shape)
        for value in np.unique(theta):
            tails = np.logaddexp.accumulate((self.log_masses + value * self.levels)[::-1])[::-1]
            result[theta == value] = np.append(tails - tails[0], -np.inf)[first[theta == value]]
        return result

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_ladder"}


class FiniteTilting(TableTilting):
    def __init__(self, law: Law, table: FiniteLaw) -> None:
        super().__init__(law, table.values - law.center, table.log_masses)
        self.values = table.values

    def sample(self, theta: Any, rng: np.random.Generator, size: int) -> Array:
        return self.values[self._pick(theta, rng, size)]

    def log_survival(self, theta: Any, values: Array) -> Array:
        return self._log_beyond(theta, np.searchsorted(self.values, values, side="right"))


class BinnedTilting(TableTilting):
    """A tilt of any law, with exact weights: the statistic is constant on each of some 500 narrow bins.

    It follows x, but stops where a tail turns heavier than exponential, so that the cumulant exists.
    """

    linear = False

    def __init__(self, law: Law) -> None:
        outer = 3.0 * 1.02 ** np.arange(1, 80)
        normal = np.concatenate([-outer[::-1], np.linspace(-3, 3, 301), outer])
        self.edges = np.unique(law.from_normal(normal))
        # Where rounding has merged or garbled the far quantiles, stop the table.
        above, below = np.exp(law.log_survival(self.edges)), law.cumulative(self.edges)
        tail = np.minimum(above, below)
        sound = (tail > 0) & (np.gradient(self.edges) > 1e-11 * np.abs(self.edges))
        self.edges, above, below = self.edges[sound], above[sound], below[sound]
        self._above, self._below = np.concatenate([[1.0], above, [0.0]]), np.concatenate([[0.0], below, [1.0]])
        self._upper = self._above[:-1] < 0.5
        masses = np.maximum(np.where(self._upper, -np.diff(self._above), np.diff(self._below)), TINY)
        widths = np.diff(self.edges)
        middle = int(np.argmax(self._upper))
        upward = _light_part(widths[middle:], above[middle:]) | (law.high < math.inf)
        downward = _light_part(widths[: middle - 1][::-1], below[:middle][::-1])[::-1] | (law.low > -math.inf)
        light = np.concatenate([downward, [True], upward])[: len(widths)]
        self.heavy, widths = not light.all(), widths * light
        at_edges = np.append(0.0, np.cumsum(widths))
        levels = np.concatenate([[0.0], at_edges[:-1] + widths / 2, at_edges[-1:]])
        super().__init__(law, levels - levels[middle], np.log(masses))

    def tails_beside(self) -> tuple[Array, Array]:
        """The probability above each bin, and below it."""
        return self._above[1:], self._below[:-1]

    def statistic(self, values: Array) -> Array:
        return self.levels[np.searchsorted(self.edges, values)]

    def sample(self, theta: Any, rng: np.random.Generator, size: int) -> Array:
        return self.sample_with_statistics(theta, rng, size)[0]

    def sample_with_statistics(self, theta: Any, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        bins = self._pick(theta, rng, size)
        inside = (1 - rng.random(size)) * np.exp(self.log_masses[bins])
        upper, values = self._upper[bins], np.empty(size)
        values[upper] = self.law.upper_quantile(self._above[bins[upper] + 1] + inside[upper])
        values[~upper] = self.law.quantile(self._below[bins[~upper]] + inside[~upper])
        return values, self.levels[bins]

    def log_survival(self, theta: Any, values: Array) -> Array:
        bins = np.searchsorted(self.edges, values)
        rest = np.maximum(np.exp(self.law.log_survival(values)) - self._above[bins + 1], TINY)
        return np.logaddexp(np.log(rest) + self.log_ratio(theta, values), self._log_beyond(theta, bins + 1))


def _light_part(widths: Array, tails: Array) -> Array:
    """Which bins, going outward, come before the hazard rate has fallen well below its peak beyond the 1% tail."""
    hazards = -np.diff(np.log(tails)) / widths
    peak = np.maximum.accumulate(np.where(tails[1:] < 0.01, hazards, 0.0))
    return np.logical_and.accumulate((hazards >= 0.6 * peak) | (tails[1:] >= 0.01))


@lru_cache(maxsize=256)
def tilting(law: Law) -> Tilting:
    """The exact tilt where there is one, else a binned one."""
    if law.gamma:
        return GammaTilting(law, *law.gamma)
    if law.normal:
        return NormalTilting(law, *law.normal)
    if law.table:
        return FiniteTilting(law, law.table)
    return UniformTilting(law) if law.uniform else BinnedTilting(law)
