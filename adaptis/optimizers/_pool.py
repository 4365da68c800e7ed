"""Several pilots as one weighted sample, and the variance that it predicts for any proposal."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from .._inputs.draws import MOST_RECORDED, Record
from .._proposals.base import Proposal
from .._sampling.batch import Batch
from .._weights import Array, effective_size, log_of, log_sum, normalised


@dataclass(frozen=True)
class Sample:
    """The samples that count, out of `size`, weighted as draws from the mixture of the pilots' proposals."""

    record: Record
    values: Array
    durations: Array | None
    log_weights: Array
    size: int

    @property
    def log_terms(self) -> Array:
        return log_of(self.values) + self.log_weights

    @property
    def effective_size(self) -> float:
        return effective_size(self.log_terms)

    @property
    def draws(self) -> float:
        """How many tilted draws a sample that counts makes, on average."""
        weights = normalised(self.log_terms)
        return sum(float(part.counted(weights[part.owner]).sum()) for part in self.record.draws.values())

    def log_squares(self, log_ratio: Array) -> Array:
        """Each sample's part in the second moment under the proposal with these log ratios."""
        return 2 * log_of(self.values) + self.log_weights - log_ratio - math.log(self.size)

    def log_second_moment(self, log_ratio: Array) -> float:
        total = float(log_sum(self.log_squares(log_ratio)))
        return math.inf if math.isnan(total) else total

    def support(self, log_ratio: Array) -> float:
        """The effective samples behind that second moment. Where they are few it is too hopeful."""
        return effective_size(self.log_squares(log_ratio))


class Pool:
    """Keeps the latest pilots: `most` of them, or as many as fit in one pilot's memory."""

    def __init__(self, most: int = 100) -> None:
        self._most = most
        self._parts: list[tuple[Proposal, int, Batch]] = []

    def add(self, proposal: Proposal, batch: Batch, keep: Array | None = None) -> None:
        """`keep` marks the samples that may count; by default, those that met the event."""
        keep = (batch.values != 0 if keep is None else keep) & (batch.log_weights > -np.inf)
        self._parts.append((proposal, len(batch), batch.take(keep)))
        while len(self._parts) > 1 and (len(self._parts) > self._most or self._length() > MOST_RECORDED):
            del self._parts[0]

    def _length(self) -> int:
        return sum(batch.record.length for _, _, batch in self._parts if batch.record)

    def scores(self) -> Array:
        return np.concatenate([batch.scores for _, _, batch in self._parts])

    def sample(self, threshold: float | None = None) -> Sample:
        """Of the event itself; or, as a stage on the way, of reaching the score `threshold`."""
        parts = []
        for _, _, batch in self._parts:
            part = batch.take(
                batch.values != 0 if threshold is None else (batch.values != 0) | (batch.scores >= threshold)
            )
            assert part.record is not None
            if threshold is not None:
                early = part.record.until(np.nextafter(threshold, -np.inf))
                part = replace(part, values=np.ones(len(part)), record=early)
            parts.append(part)
        batch, size = Batch.join(parts), sum(size for _, size, _ in self._parts)
        assert batch.record is not None
        record = replace(batch.record, scores=batch.scores)
        if len(parts) == 1 and threshold is None:
            return Sample(record, batch.values, batch.durations, batch.log_weights, size)
        # The balance heuristic: no sample can weigh much unless every pilot was unlikely to draw it.
        shares = [math.log(count / size) + proposal.log_ratio(batch.record) for proposal, count, _ in self._parts]
        return Sample(record, batch.values, batch.durations, -log_sum(shares), size)
