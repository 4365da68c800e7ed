"""The weighted tail of the scores, in bins, for quantiles and tail curves."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from .._weights import Array
from .batch import Batch


@dataclass(frozen=True)
class Histogram:
    """Bin k holds the scores in (edges[k], edges[k + 1]]; the last has no end. Mass is in units of exp(log_unit)."""

    edges: Array
    log_unit: float
    count: int
    mass: Array
    squares: Array  # summed from the top, these give Σ over samples of (its mass above an edge)²
    excess: Array  # mass × distance above the bin's edge
    lowest: Array
    highest: Array

    @classmethod
    def of(cls, batch: Batch, edges: Array, log_unit: float) -> Histogram:
        assert batch.observations is not None
        owner, scores, weights = batch.observations
        size, bins = len(edges), np.searchsorted(edges, scores) - 1
        weights = weights * np.exp(np.minimum(batch.log_weights[owner] - log_unit, 300.0))
        keep = (bins >= 0) & (weights > 0)
        owner, scores, weights, bins = owner[keep], scores[keep], weights[keep], bins[keep]
        lowest, highest = np.full(size, np.inf), np.full(size, -np.inf)
        np.minimum.at(lowest, bins, scores)
        np.maximum.at(highest, bins, scores)
        with np.errstate(invalid="ignore"):
            excess = np.bincount(bins, weights * (scores - edges[bins]), size)
        return cls(
            edges,
            log_unit,
            len(batch),
            np.bincount(bins, weights, size),
            _squares(owner, bins, weights, size),
            excess,
            lowest,
            highest,
        )

    def __add__(self, other: Histogram) -> Histogram:
        return replace(
            self,
            count=self.count + other.count,
            mass=self.mass + other.mass,
            squares=self.squares + other.squares,
            excess=self.excess + other.excess,
            lowest=np.minimum(self.lowest, other.lowest),
            highest=np.maximum(self.highest, other.highest),
        )

    @property
    def tails(self) -> Array:
        """The mean mass above each edge."""
        return np.cumsum(self.mass[::-1])[::-1] / self.count

    @property
    def excesses(self) -> Array:
        """The mean of mass times distance above each edge."""
        return np.cumsum((self.excess / self.count + np.append(self.tails[1:] * np.diff(self.edges), 0.0))[::-1])[::-1]

    @property
    def rel_errors(self) -> Array:
        """Of `tails`."""
        with np.errstate(divide="ignore", invalid="ignore"):
            spread = np.cumsum(self.squares[::-1])[::-1] / self.count / self.tails**2 - 1
        return np.sqrt(np.where(self.tails > 0, np.maximum(spread, 0.0), np.inf) / max(self.count - 1, 1))

    def crossing(self, tail: float) -> int:
        """The bin in which the mass above falls to `tail`; -1 if it is less than that at the first edge."""
        return int(np.count_nonzero(self.tails > tail)) - 1

    def is_atom(self, index: int) -> bool:
        return bool(self.lowest[index] == self.highest[index])

    def error_near(self, index: int) -> float:
        """Of the tail that places a quantile in that bin. At an atom, the tail beyond it may be far less certain."""
        errors = self.rel_errors[index : index + 1 + self.is_atom(index)]
        return float(errors[errors < np.inf].max(initial=errors[0]))

    def above_an_atom(self, mass: float) -> Histogram:
        """With one more bin, for outputs that equal its first edge, of which every sample has that mass."""
        edge, whole = self.edges[0], mass * self.count
        first = {"edges": np.nextafter(edge, -np.inf), "mass": whole, "excess": 0.0, "lowest": edge, "highest": edge}
        first["squares"] = mass * (whole + 2 * self.mass.sum())
        return replace(self, **{name: np.append(value, getattr(self, name)) for name, value in first.items()})  # type: ignore[arg-type]

    def level_at(self, tail: float) -> float:
        """The least score with at most `tail` above it. Mass is spread over what a bin has seen, so atoms are exact."""
        if (index := self.crossing(tail)) < 0:
            return float(self.edges[0])
        part = (self.tails[index] - tail) * self.count / self.mass[index]
        low, high = self.lowest[index], self.highest[index]
        return float(low if low == high or low == -math.inf else low + part * (high - low))

    def mean_beyond(self, tail: float) -> float:
        """The mean of the top `tail` of the mass."""
        index, level = max(self.crossing(tail), 0), self.level_at(tail)
        above = slice(index + 1, None)
        whole = (self.excess[above] + self.mass[above] * (self.edges[above] - level)).sum() / self.count
        part = (tail - self.mass[above].sum() / self.count) * max(self.highest[index] - level, 0.0) / 2
        # That spreads the bin's mass evenly. Any level plus the excess over it is an upper bound, so try its first.
        first = max(self.lowest[index], self.edges[index])
        with np.errstate(invalid="ignore"):
            bound = first + (self.excesses[index] - self.tails[index] * (first - self.edges[index])) / tail
        return float(np.fmin(level + float(whole + part) / tail, bound))


def _squares(owner: Array, bins: Array, weights: Array, size: int) -> Array:
    if not len(owner) or (np.diff(owner) > 0).all():
        return np.bincount(bins, weights**2, size)
    # A cycle's observations, from the top down: each adds to the square of the cycle's running total.
    order = np.argsort(owner * size + (size - 1 - bins), kind="stable")
    owner, bins, weights = owner[order], bins[order], weights[order]
    starts = np.flatnonzero(np.diff(owner, prepend=-1))
    lengths = np.diff(starts, append=len(owner))
    totals = np.repeat(np.add.reduceat(weights, starts), lengths)
    running = np.cumsum(weights / totals)
    running = (running - np.repeat(running[starts] - (weights / totals)[starts], lengths)) * totals
    return np.bincount(bins, weights * (2 * running - weights), size)
