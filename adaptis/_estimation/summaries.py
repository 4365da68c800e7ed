"""A final run's tasks, and the little that each sends back."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from .._exploring.walking import OutOfBudgetError, Walker
from .._exploring.walks import Walks
from .._sampling.batch import Batch, Chunk, Failures
from .._sampling.histogram import Histogram
from .._sampling.tally import Durations, Tally
from .._tuning.quantiles import Aim


@dataclass(frozen=True)
class Summary:
    tally: Tally
    durations: Durations | None = None
    apart: bool = False  # whether those are of cycles besides its samples
    histogram: Histogram | None = None
    batch: Batch | None = None  # only if the run is to learn from its own samples
    failures: Failures = Failures()
    walked: int = 0  # model runs besides its samples

    @property
    def cycles(self) -> Durations | None:
        return self.durations if self.apart else None

    def __add__(self, other: Summary) -> Summary:
        return Summary(
            self.tally + other.tally,
            self.durations and other.durations and self.durations.joined(other.durations),
            self.apart,
            self.histogram and other.histogram and self.histogram + other.histogram,
            None,
            self.failures + other.failures,
            self.walked + other.walked,
        )


def run_chunk(model: Any, chunk: Chunk, plain: Chunk | None = None, aim: Aim | None = None) -> Summary:
    """`plain` is the untilted cycles that go with the chunk."""
    batch = model._run(chunk)
    return replace(_summary(model, batch, plain, aim), batch=batch.recorded() if chunk.keeping.slots else None)


def run_with_walks(
    walks: Walks, walker: Walker, work: Sequence[tuple[Chunk, Chunk | None]], aim: Aim | None
) -> Summary | None:
    """The same for several chunks, unless the walker's time runs out."""
    chunks, plains = zip(*work, strict=True)
    try:
        batches = walks.evened(walker, chunks)
    except OutOfBudgetError:
        return None
    first, *rest = (_summary(walker.model, batch, plain, aim) for batch, plain in zip(batches, plains, strict=True))
    return sum(rest, replace(first, failures=first.failures + walker.failures, walked=int(walker.runs)))


def _summary(model: Any, batch: Batch, plain: Chunk | None, aim: Aim | None) -> Summary:
    untilted = model._run(plain) if plain else batch
    durations = None if untilted.durations is None else Durations.of_cycles(untilted.durations)
    histogram = Histogram.of(batch, aim.edges, math.log(aim.tail)) if aim else None
    return Summary(Tally.of(batch), durations, plain is not None, histogram, None, batch.failures)
