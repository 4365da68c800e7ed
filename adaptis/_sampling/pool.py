"""The explorer's samples and several pilots as one weighted sample, and the variance that it predicts for a proposal.

Each sample is weighed as a draw from the mixture of all that could have made it (the balance heuristic). The explorer
is one of those, with the event's own law. So its samples count for little where pilots go often, and stand for the
rest of the event where they do not.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._inputs.draws import MOST_RECORDED, Record
from .._proposals.base import Proposal
from .._weights import Array, effective_size, log_of, log_sum, normalised, picked_evenly
from .batch import Batch

_CHEAP = 300_000  # draws, which cost little to weigh under every pilot's proposal
_DEAR = 1_200_000  # draws, which are weighed only for want of samples
_ENOUGH = 500  # effective samples, beyond which older and worse pilots are not worth weighing


@dataclass(frozen=True)
class Sample:
    """The samples that count, out of `size`."""

    record: Record
    values: Array
    durations: Array | None
    log_weights: Array
    size: int
    latest_log_terms: Array | None = None  # under the last pilot's proposal

    @property
    def log_terms(self) -> Array:
        return log_of(self.values) + self.log_weights

    @property
    def effective_size(self) -> float:
        return effective_size(self.log_terms)

    def log_squares(self, log_ratio: Array) -> Array:
        """Each sample's part in the second moment under the proposal with these log ratios."""
        return 2 * log_of(self.values) + self.log_weights - log_ratio - math.log(self.size)

    def log_second_moment(self, log_ratio: Array) -> float:
        total = float(log_sum(self.log_squares(log_ratio)))
        return math.inf if math.isnan(total) else total

    def support(self, log_ratio: Array) -> float:
        """The effective samples behind that second moment. Where they are few it is too hopeful."""
        return effective_size(self.log_squares(log_ratio))


@dataclass(frozen=True)
class Hits:
    """Those of a pilot's `count` samples that met the event, each standing for exp(`log_counts`) of them."""

    proposal: Proposal
    count: int
    batch: Batch
    log_counts: Array

    @classmethod
    def of(cls, proposal: Proposal, batch: Batch) -> Hits:
        hits = batch.take(batch.log_terms > -np.inf)
        return cls(proposal, len(batch), hits, np.zeros(len(hits)))

    @classmethod
    def join(cls, parts: Sequence[Hits]) -> Hits:
        batch, log_counts = Batch.join([part.batch for part in parts]), np.concatenate([p.log_counts for p in parts])
        return cls(parts[0].proposal, sum(part.count for part in parts), batch, log_counts)

    @property
    def length(self) -> int:
        return self.batch.record.length if self.batch.record else 0

    @property
    def masses(self) -> Batch:
        """With weights that sum to the chance of the event."""
        return replace(self.batch, log_weights=self.batch.log_weights + self.log_counts - math.log(self.count))

    def thinned(self, most: int, most_draws: float = math.inf) -> Hits:
        """To about that many samples and draws. Large terms are favoured, since they make the variance."""
        size = int(min(most, most_draws * len(self.batch) / max(self.length, 1))) + 1
        if size >= len(self.batch):
            return self
        importance = normalised(self.batch.log_terms + self.log_counts) + 0.3 / len(self.batch)
        picked, chance = picked_evenly(importance, size)
        keep = np.bincount(picked, minlength=len(self.batch)) > 0
        return replace(self, batch=self.batch.take(keep), log_counts=self.log_counts[picked] - np.log(chance))


@dataclass(frozen=True)
class Pool:
    """`explored` have masses for weights. They share ancestors, so `redundancy` of them are worth one sample."""

    explored: tuple[Batch, ...] = ()
    redundancy: float = 1.0
    pilots: tuple[Hits, ...] = ()

    def with_explored(self, more: Sequence[Batch]) -> Pool:
        return replace(self, explored=(*self.explored, *more))

    def adding(self, hits: Hits, *, keep_all: bool = False) -> Pool:
        """Older pilots go when memory is short, or when they cost more to weigh than they add."""
        pilots = (*self.pilots, hits)
        while len(pilots) > 1:
            length = sum(each.length for each in pilots)
            support = sum(effective_size(each.masses.log_terms) for each in pilots[1:])
            if length <= (MOST_RECORDED if keep_all else _DEAR if support < _ENOUGH else _CHEAP):
                break
            pilots = pilots[1:]
        return replace(self, pilots=pilots)

    def sample(self) -> Sample:
        parts = [*self.explored, *(hits.batch for hits in self.pilots)]
        batch, size = Batch.join(parts), max(sum(hits.count for hits in self.pilots), 1)
        assert batch.record is not None
        ratios = [np.concatenate([_log_ratio(hits, part) for part in parts]) for hits in self.pilots]
        densities = [math.log(hits.count) + ratio for hits, ratio in zip(self.pilots, ratios, strict=True)]
        amounts = [hits.log_counts for hits in self.pilots]
        if self.explored:
            masses = np.concatenate([part.log_weights for part in self.explored])
            # An explorer that came out far too low must not be taken for one that samples densely.
            chance = max([log_sum(masses), *(log_sum(hits.masses.log_weights) for hits in self.pilots[-1:])])
            density = math.log(len(masses) / self.redundancy) - chance
            densities, amounts = [*densities, np.full(len(batch), density)], [masses + density, *amounts]
        log_weights = math.log(size) + np.concatenate(amounts) - log_sum(densities)
        latest = log_of(batch.values) - ratios[-1] if ratios else None
        squares = np.square(normalised(log_of(batch.values) + log_weights)) if len(batch) else np.ones(1)
        explored = squares[: sum(map(len, self.explored))].sum() / squares.sum()
        redundancy = 1 + (self.redundancy - 1) * explored
        record = replace(batch.record, scores=batch.scores, values=batch.values, redundancy=redundancy)
        return Sample(record, batch.values, batch.durations, log_weights, size, latest)


def _log_ratio(hits: Hits, batch: Batch) -> Array:
    assert batch.record is not None
    return -batch.log_weights if batch is hits.batch else hits.proposal.log_ratio(batch.record)
