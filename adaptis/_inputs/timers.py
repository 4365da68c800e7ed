"""*Timers*: draws that a simulation adds to a time, as a life or a repair is. Each runs from its start until it rings.

Time is counted in *ticks*. What a path's timers did near some moment is summed up by how many rang in each interval,
and by their *exposure* there: the hazard that they ran up, which is how many should have rung.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from .._weights import Array
from .draws import Draws
from .laws import Law

_CLOSE_NORMALS = np.linspace(-9, 9, 18 * 256 + 1)  # between which a hazard is straight to one part in 10,000
_BRIEFEST = 1e-3  # ticks. A briefer timer's mean hazard would drown the others' in a running sum
_LAST_HAZARD = 750.0  # whose chance is no floating-point number


@functools.lru_cache(maxsize=256)
def hazard_table(law: Law) -> tuple[Array, Array]:
    """Rising values, and minus the log of the chance of outlasting each."""
    if law.rate:
        return law.low + np.array([0.0, _LAST_HAZARD / law.rate]), np.array([0.0, _LAST_HAZARD])
    normals = np.union1d(law.knots[0], _CLOSE_NORMALS)
    values, firsts = np.unique(np.maximum.accumulate(law.roughly(normals)), return_index=True)
    return values, -special.log_ndtr(-normals[firsts])


@dataclass(frozen=True)
class Timers:
    """Of one law, in the order of their owners. Each rings `scale` times its value after its start."""

    law: Law
    owner: Array
    start: Array
    scale: Array
    value: Array  # or where it was cut off
    rang: Array  # whether it was not

    @classmethod
    def of(cls, law: Law, draws: Draws | None) -> Self:
        """Those of the draws that are timers, and ran for any time."""
        if draws is None or draws.start is None or draws.scale is None:
            return cls(law, np.zeros(0, dtype=int), np.zeros(0), np.zeros(0), np.zeros(0), np.zeros(0, dtype=bool))
        values = draws.value if draws.cutoff is None else np.fmin(draws.value, draws.cutoff)
        whole = cls(law, draws.owner, draws.start, draws.scale, values, ~draws.timed)
        return whole.take((draws.scale > 0) & (values > 0))

    def __len__(self) -> int:
        return len(self.owner)

    @property
    def due(self) -> Array:
        return self.start + self.scale * self.value

    def take(self, which: Array | slice) -> Self:
        return replace(self, **{name: column[which] for name, column in vars(self).items() if name != "law"})

    def of_paths(self, first: int, end: int) -> Self:
        """With those numbered from 0."""
        part = self.take(slice(*np.searchsorted(self.owner, [first, end])))
        return replace(part, owner=part.owner - first)

    def of_samples(self, keep: Array) -> Self:
        """Those for which `keep` is true, numbered from 0."""
        part = self.take(keep[self.owner])
        return replace(part, owner=(np.cumsum(keep) - 1)[part.owner])

    def in_ticks(self, tick: float) -> Self:
        return replace(self, start=self.start / tick, scale=self.scale / tick)

    def time_run(self, end: float) -> float:
        """By all of them, before that."""
        return float(np.maximum(np.minimum(self.due, end) - self.start, 0.0).sum())

    def hazard_by(self, times: Array | float) -> Array:
        """That each had run up by then."""
        return self._hazard_at(np.minimum((times - self.start) / self.scale, self.value))

    def marks(self, low: float, high: float) -> tuple[Array, Array, Array, Array]:
        """At each one's start and end: its owner, the time, the change in the mean hazard, and whether it rang."""
        first, last = np.clip(self.start, low, high), np.clip(self.due, low, high)
        paces = (self.hazard_by(last) - self.hazard_by(first)) / np.maximum(last - first, _BRIEFEST)
        pairs = (self.owner,) * 2, (first, last), (paces, -paces), (np.zeros_like(self.rang), self.rang & (last < high))
        return tuple(map(np.concatenate, pairs))  # type: ignore[return-value]

    def near(self, moments: Array, ends: Array) -> tuple[Array, Array]:
        """The rings and the exposure, by path and interval. The intervals' `ends` count from each path's moment."""
        own = replace(self, start=self.start - moments[self.owner])
        own, intervals = own.take((own.start < ends[-1]) & (own.due >= ends[0])), len(ends) - 1
        firsts, lasts = (np.searchsorted(ends, each, "right") - 1 for each in (own.start, own.due))
        rang, size = own.rang & (lasts < intervals), len(moments) * intervals
        rings = np.bincount(own.owner[rang] * intervals + lasts[rang], minlength=size)
        # Each timer is looked at on both sides of every interval in which it ran.
        firsts = np.maximum(firsts, 0)
        counts = np.minimum(lasts + 1, intervals) - firsts + 1
        places = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts - firsts, counts)
        values = (ends[places] - np.repeat(own.start, counts)) / np.repeat(own.scale, counts)
        rises = np.diff(own._hazard_at(np.minimum(values, np.repeat(own.value, counts))), append=0.0)
        rises[np.cumsum(counts) - 1] = 0.0
        exposure = np.bincount(np.repeat(own.owner * len(ends), counts) + places, rises, len(moments) * len(ends))
        return rings.reshape(-1, intervals), exposure.reshape(-1, len(ends))[:, :-1]

    def _hazard_at(self, values: Array) -> Array:
        if self.law.rate:
            return np.maximum(values - max(self.law.low, 0.0), 0.0) * self.law.rate
        return np.interp(np.maximum(values, 0.0), *hazard_table(self.law))
