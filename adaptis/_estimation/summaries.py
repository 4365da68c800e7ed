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
from .._sampling.tally import Ratio, Tally
from .._tuning.quantiles import Aim


@dataclass(frozen=True)
class Summary:
    tally: Tally
    cycles: Ratio | None = None
    histogram: Histogram | None = None
    batch: Batch | None = None  # only if the run is to learn from its own samples
    failures: Failures = Failures()
    walked: int = 0  # model runs besides its samples

    def __add__(self, other: Summary) -> Summary:
        return Summary(
            self.tally + other.tally,
            self.cycles and other.cycles and self.cycles + other.cycles,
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
    cycles = Ratio.of(model._run(plain).durations) if plain else None
    histogram = Histogram.of(batch, aim.edges, math.log(aim.tail)) if aim else None
    return Summary(Tally.of(batch), cycles, histogram, None, batch.failures)
