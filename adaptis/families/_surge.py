"""`Surge`: for a stretch of simulated time, timers ring faster or slower than they should.

Parts that are down together may have drawn their lives years apart, so no tilt of a draw by itself brings them
together. Here each path first picks a *moment*. In each *span* of time around that, a timer's hazard is multiplied by a
factor, whenever it was started. Spans widen with their distance from the moment.

A path is weighed under the moments near its likeliest. One that was made by any other counts for nothing, which keeps
the estimate unbiased without a sum over all of time. Some paths have no surge, so none is out of reach.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from .._errors import ArgumentError
from .._inputs.draws import Record
from .._inputs.laws import Law
from .._inputs.specs import Slot
from .._inputs.timers import Timers
from .._weights import Array, log_of
from ._base import Family

# Of the spans, in ticks from the moment. Saved factors depend on them.
EDGES = np.array([-48, -24, -16, -12, -8, -6, -4, -3, -2, -1, 0, 1, 2, 4])
SHIFTS = np.arange(-4, 5)  # from a path's likeliest moment, to those under which it is weighed
MOST_TICKS = 1e13  # so that a float tells one from the next, and an integer holds those of many paths
_ENDS = np.unique(EDGES + SHIFTS[:, None])  # of the intervals that make up the spans of all those moments
_SPAN_OF = np.searchsorted(EDGES, _ENDS[:-1, None] - SHIFTS, "right")  # by interval and shift, counted from 1
_BANDS = np.array([-24, -12, -6, -3, -1, 1, 4])  # runs of spans, which are close enough for finding a moment
_REACH = _ENDS[-1] - _ENDS[0]
_OUTDONE = 12.0  # in logs: a kind that fits a path so much worse than another is left out of its weight
_LEARNT = "least_scales", "shares", "ticks", "factors", "times", "reached"


class Surge(Family):
    """A *group* is the timers of one input, from some scale up. `labels` has each group's input.

    It is a mixture of *kinds*, each with its tick, and its factors by group and span. Their `shares` leave some for no
    surge. `reached` is the chance that the moment comes before each of the `times`.
    """

    least_scales: Array
    shares: Array
    ticks: Array
    factors: Array
    times: Array
    reached: Array

    def __init__(self, labels: Sequence[str]) -> None:
        self.labels = tuple(labels)

    def _arguments(self) -> dict[str, Any]:
        return {"labels": list(self.labels)}

    def _learnt(self) -> dict[str, Array]:
        return {name: array for name, array in vars(self).items() if name in _LEARNT}

    def _restore(self, learnt: dict[str, Array]) -> Self:
        own, groups = self._copy(**{name: learnt[name] for name in _LEARNT}), len(self.labels)
        shapes = own.factors.shape, own.ticks.shape, own.least_scales.shape, own.times.shape
        fitting = (len(own.shares), groups, len(EDGES) - 1), own.shares.shape, (groups,), own.reached.shape
        sizes = own.shares, 1 - own.shares.sum(), own.ticks, own.factors, np.diff(own.times), np.diff(own.reached)
        positive = all(np.all((each > 0) & (each < math.inf)) for each in sizes)
        whole = (own.reached[0], own.reached[-1]) == (0, 1)
        if not (shapes == fitting and positive and whole and (own.factors != 1).any(axis=(1, 2)).all()):
            raise ValueError("a learnt surge is not a probability distribution")
        return own

    def _check(self, law: Law) -> None:
        raise ArgumentError("A surge covers all of a simulation's timers at once. Pass the Tuning that it came from.")

    def _aims(self, rng: np.random.Generator, size: int) -> Array:
        """A row for each path: its moment, and its kind, which is −1 for no surge."""
        kinds = np.searchsorted(np.cumsum(self.shares), rng.random(size), "right")
        moments = np.floor(np.interp(rng.random(size), self.reached, self.times) / self.ticks.take(kinds, mode="clip"))
        return np.column_stack([moments, np.where(kinds < len(self.shares), kinds, -1)])

    def _timers(self, slots: Sequence[Slot], record: Record) -> list[Timers]:
        """Of each group."""
        laws, found = {slot.label: slot.law for slot in slots}, list[Timers]()
        for label, members in itertools.groupby(range(len(self.labels)), self.labels.__getitem__):
            timers, least = Timers.of(laws[label], record.draws.get(label)), self.least_scales[list(members)]
            groups = np.searchsorted(least[1:], timers.scale, "right")
            found += [timers.take(groups == each) for each in range(len(least))] if len(least) > 1 else [timers]
        return found

    @property
    def _log_calm(self) -> float:
        """Of the chance of no surge."""
        return math.log(1 - self.shares.sum())

    def _moments(self, timers: Sequence[Timers], size: int) -> Array:
        """By kind and path, the likeliest. It is before the first of the `times` where the kind is far from likely."""
        moments, fits = np.stack([self._likeliest(kind, timers, size) for kind in range(len(self.shares))], axis=1)
        never = np.floor(self.times[0] / self.ticks)[:, None] - _REACH
        return np.where(fits > fits.max(axis=0) - _OUTDONE, moments, never)

    def _log_parts(self, kind: int, timers: Sequence[Timers], moments: Array) -> Array:
        """By path and shift: the log of the chance of that kind and moment, times their density over the model's."""
        logs = math.log(self.shares[kind]) + self._log_chances(moments[:, None] + SHIFTS, self.ticks[kind])
        for each, factors in self._moved(kind, timers):
            (rings, exposure), spread = each.near(moments, _ENDS), np.pad(factors, 1, constant_values=1)[_SPAN_OF]
            logs += rings @ np.log(spread) - exposure @ (spread - 1)
        return logs

    def _moved(self, kind: int, timers: Sequence[Timers]) -> list[tuple[Timers, Array]]:
        """The groups that it has any factor for, in its ticks."""
        pairs = zip(timers, self.factors[kind], strict=True)
        return [(each.in_ticks(self.ticks[kind]), factors) for each, factors in pairs if (factors != 1).any()]

    def _log_chances(self, moments: Array, tick: float) -> Array:
        return log_of(np.subtract(*(np.interp((moments + end) * tick, self.times, self.reached) for end in (1, 0))))

    def _likeliest(self, kind: int, timers: Sequence[Timers], size: int) -> Array:
        """For each path, the tick of that ring around which the others best fit the kind; and roughly its log part.

        Each timer is taken to run up its exposure at an even pace. Running sums over the timers' starts and ends then
        give what all had done by any time.
        """
        tick, (groups, factors) = self.ticks[kind], zip(*self._moved(kind, timers), strict=True)
        low, high = math.floor(self.times[0] / tick) - _REACH, math.floor(self.times[-1] / tick) + _REACH
        marks = [each.marks(low, high) for each in groups]
        owners, times, paces, rings = map(np.concatenate, zip(*marks, strict=True))
        width, rows = high - low + 2 * _REACH, np.repeat(np.arange(len(groups)), [len(each[0]) for each in marks])
        order = np.argsort(keys := owners * np.int64(width) + (times - low).astype(np.int64), kind="stable")
        keys, times, paces, rings, rows = (each[order] for each in (keys, times, paces, rings, rows))
        rung = keys[rings]
        rung = rung[np.diff(rung, prepend=-1) > 0]
        owners, ticks = rung // width, rung % width + low
        fits, before = math.log(self.shares[kind]) + self._log_chances(ticks, tick), keys.searchsorted(rung + _BANDS[0])
        means = np.add.reduceat(factors * np.diff(EDGES), np.searchsorted(EDGES, _BANDS[:-1]), axis=1) / np.diff(_BANDS)
        for own, (first, end) in zip(means.T, itertools.pairwise(_BANDS), strict=True):
            extra, after = (own - 1)[rows] * paces, keys.searchsorted(rung + end)
            gains, slopes = _running(np.log(own)[rows] * rings + extra * times), _running(extra)
            fits += gains[after] - gains[before] - slopes[after] * (ticks + end) + slopes[before] * (ticks + first)
            before = after
        found, best = np.array([np.full(size, low), np.full(size, -np.inf)]), highest_of_each(owners, fits)
        found[:, owners[best]] = ticks[best], fits[best]
        return found


def _running(values: Array) -> Array:
    return np.append(0.0, np.cumsum(values))


def highest_of_each(owners: Array, values: Array) -> Array:
    """Which of the values are their owner's highest. The owners are in order."""
    firsts = np.flatnonzero(np.diff(owners, prepend=-1))
    return values == np.repeat(np.maximum.reduceat(values, firsts), np.diff(firsts, append=len(values)))
