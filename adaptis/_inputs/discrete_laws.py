"""scipy's discrete distributions as laws. Only their probabilities are used, since far quantiles can take hours."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy import special

from .._weights import Array, log_of
from .laws import FiniteLaw, Law
from .scipy_laws import named
from .scipy_source import Source

_LARGEST_TABLE = 1 << 21
_LOG_NOTHING = -720.0
_EXACT_VALUES = 1 << 14  # on each side of the median of a law too long to list
_RUN_GROWTH = 1.001  # beyond those, runs grow by this, which keeps a power law's error under 1e-6
_LARGEST_VALUE = 2.0**62  # that an integer input can be given
_MOST_MASS_ERROR = 1e-5


def discrete_law(source: Source) -> Law:
    middle = float(source.attempt("ppf", np.array([0.5]))[0])
    middle = middle if source.low <= middle <= source.high else max(source.low, min(0.0, source.high))
    table = _table(source, middle)
    if table is None:
        return LongLaw(source, middle)
    return table if table.constant else ListedLaw(source, middle, table)


def _table(source: Source, middle: float) -> FiniteLaw | None:
    """If all but 1e-300 of it fits in one. Far values are probed too, in case it has a second part."""
    steps = np.unique(np.geomspace(1, _LARGEST_VALUE, 2000).round())
    probes = np.clip(middle + np.concatenate([-steps, steps]), source.low, source.high)
    possible = probes[source.attempt("logpmf", probes) > _LOG_NOTHING]
    reach = max(256.0, 1.05 * np.abs(possible - middle).max(initial=0.0) // 1)
    while reach <= _LARGEST_TABLE:
        first, last = max(source.low, middle - reach), min(source.high, middle + reach)
        values = first + np.arange(round(last - first) + 1)
        logs = source.attempt("logpmf", values)
        if abs(np.exp(logs[logs > _LOG_NOTHING]).sum() - 1) < _MOST_MASS_ERROR:
            return FiniteLaw(values, np.where(logs > _LOG_NOTHING, logs, -np.inf), integer=middle.is_integer())
        reach *= 8
    return None


class DiscreteLaw(Law):
    discrete = True

    def __init__(self, source: Source, middle: float) -> None:
        self._source, self.low, self.high, self.integer = source, source.low, source.high, middle.is_integer()

    def log_density(self, values: Array) -> Array:
        return self._source.call("logpmf", values)

    def mean(self) -> float:
        return self._source.mean()


class ListedLaw(DiscreteLaw):
    def __init__(self, source: Source, middle: float, table: FiniteLaw) -> None:
        super().__init__(source, middle)
        self._table = table

    @cached_property
    def table(self) -> FiniteLaw:
        return self._table

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return self._source.sample(rng, size) if self._source.has_own("rvs") else self._table.sample(rng, size)

    def log_survival(self, values: Array) -> Array:
        return self._table.log_survival(values)

    def cumulative(self, values: Array) -> Array:
        return self._table.cumulative(values)

    def quantile(self, below: Array) -> Array:
        return self._table.quantile(below)

    def upper_quantile(self, above: Array) -> Array:
        return self._table.upper_quantile(above)

    def __str__(self) -> str:
        return named(self._source, self)


class LongLaw(DiscreteLaw):
    """Too long to list, as `zipf` is. It is cut into short runs of values, within which the tail falls evenly."""

    def __init__(self, source: Source, middle: float) -> None:
        super().__init__(source, middle)
        far = _EXACT_VALUES * _RUN_GROWTH ** np.arange(math.log(_LARGEST_VALUE / _EXACT_VALUES, _RUN_GROWTH))
        steps = np.append(np.arange(_EXACT_VALUES), far.round())
        starts = np.unique(np.clip(middle + np.append(-steps, steps), source.low, source.high))
        starts = starts[(self.low < starts) | (starts == starts[0])]
        logs = np.nan_to_num(source.attempt("logpmf", starts), nan=-1e4, neginf=-1e4)
        sizes, slopes = np.diff(starts), np.diff(logs) / np.diff(starts)
        masses = logs[:-1] + np.log(sizes * special.exprel(-np.abs(slopes) * sizes) / special.exprel(-np.abs(slopes)))
        masses = np.exp(np.append(masses + np.maximum(slopes, 0) * (sizes - 1), logs[-1]))
        # What lies past the largest integer is put on it, by the power that the last runs follow.
        power = (logs[-1000] - logs[-1]) / (999 * math.log(_RUN_GROWTH))
        rest = masses[-1] * starts[-1] / max(power - 1, 1e-3) if starts[-1] < self.high else 0.0
        masses[-1] += rest
        error = abs(masses.sum() - 1)
        self._doubt = rest + error * (error > _MOST_MASS_ERROR)
        first, last = np.flatnonzero(masses > 0)[[0, -1]]
        # The probability below each edge, and at or above it.
        self._edges = np.append(starts, starts[-1] + max(1, starts[-1] * 1e-3))[first : last + 2]
        masses = masses[first : last + 1] / masses.sum()
        self._below, self._above = np.append(0.0, np.cumsum(masses)), np.append(np.cumsum(masses[::-1])[::-1], 0.0)

    @property
    def doubt(self) -> float:
        return self._doubt

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return self.from_normal(rng.standard_normal(size))

    def _next(self, values: Array) -> Array:
        return np.floor(values - self._edges[0]) + self._edges[0] + 1

    def log_survival(self, values: Array) -> Array:
        return log_of(np.interp(self._next(values), self._edges, self._above))

    def cumulative(self, values: Array) -> Array:
        return np.interp(self._next(values), self._edges, self._below)

    def _value_before(self, places: Array) -> Array:
        return np.clip(np.ceil(places - self._edges[0]) + self._edges[0] - 1, self._edges[0], self._edges[-1] - 1)

    def quantile(self, below: Array) -> Array:
        return self._value_before(np.interp(below, self._below, self._edges))

    def upper_quantile(self, above: Array) -> Array:
        return self._value_before(np.interp(above, self._above[::-1], self._edges[::-1]))

    def __str__(self) -> str:
        drawn = self._source.sample(np.random.default_rng(0), 10_000)
        quantiles = np.quantile(drawn, special.ndtr([-2.5, 0.0, 2.5]), method="nearest")
        return f"{self._source.name} with quantiles {', '.join(f'{value:.7g}' for value in quantiles)}"
