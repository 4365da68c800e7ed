"""`Surging`: a proposal with a surge in a simulation's timers, and a tilt of each other input."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._inputs.draws import Record
from .._inputs.specs import TIMERS
from .._threads import on_one_thread
from .._weights import Array, log_sum
from ..families import Family
from ..families._surge import SHIFTS, Surge
from .base import Proposal
from .product import Product

_SURGE_COST, _KIND_COST = 500, 50  # nominal nanoseconds to record a draw and to weigh it; and more for each kind
_BLOCK = 30_000  # timers that are weighed at once. Each may take a number for every interval


@dataclass(frozen=True, eq=False)
class Surging(Product):
    surge: Surge = field(kw_only=True)
    reads_timers = True

    @cached_property
    def family(self) -> dict[str, Family]:
        return Product(self.slots, self.groups).family | {TIMERS: self.surge}

    @property
    def plain(self) -> bool:
        return False

    @property
    def weighs_whole_paths(self) -> bool:  # type: ignore[override]
        return True

    @property
    def draw_cost(self) -> float:
        return _SURGE_COST + _KIND_COST * len(self.surge.shares)

    @property
    def recording(self) -> dict[str, bool]:
        return super().recording | dict.fromkeys(self.surge.labels, False)

    def first(self) -> Product:
        return replace(self, groups=super().first().groups)

    def settled(self) -> Product:
        return Surging(self.slots, super().settled().groups, surge=self.surge)

    def aims(self, rng: np.random.Generator, size: int) -> Array:
        return self.surge._aims(rng, size)

    def log_ratio(self, record: Record) -> Array:
        return self._weighed(record)[0]

    def log_ratio_as_made(self, record: Record, aims: Array) -> Array:
        ratios, moments = self._weighed(record)
        kinds = aims[:, 1].astype(int)
        near = np.isin(aims[:, 0] - moments[kinds, np.arange(record.size)], SHIFTS)
        return np.where(near | (kinds < 0), ratios, np.inf)

    def log_ratio_change(self, record: Record, other: Proposal, other_ratio: Array) -> Array:
        return self.log_ratio(record)

    @on_one_thread
    def _weighed(self, record: Record) -> tuple[Array, Array]:
        """With the likeliest moments, by kind and path."""
        surge, timers = self.surge, self.surge._timers(self.slots, record)
        logs, moments = np.full(record.size, surge._log_calm), np.zeros((len(surge.shares), record.size))
        ends = np.linspace(0, record.size, sum(map(len, timers)) // _BLOCK + 2).astype(int)
        for first, end in itertools.pairwise(np.unique(ends)):
            block = [each.of_paths(first, end) for each in timers]
            moments[:, first:end] = surge._moments(block, end - first)
            for kind, own in enumerate(moments[:, first:end]):
                logs[first:end] = np.logaddexp(logs[first:end], log_sum(surge._log_parts(kind, block, own).T))
        return logs + super().log_ratio(record), moments
