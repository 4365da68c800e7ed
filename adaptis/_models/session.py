"""What one call has to spend, and how it reports progress."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field

from .._kernel.machine import Watch
from .._sampling.batch import Batch, Chunk, Failures, Target
from .._sampling.workers import Result, Seeds, Workers
from .questions import BaseModel

_TIMED_SIZES = 2, 32, 512  # a vectorised function's pace shows only in a large call
_TIMING_PARTS = 2000  # the next size takes 16 times as long, which must stay a small part of the time


@dataclass
class Session:
    model: BaseModel
    seeds: Seeds
    workers: Workers
    budget: float = math.inf  # model runs
    budget_given: bool = False
    seconds: float = math.inf
    report: Callable[[str, float, float | None], None] = lambda stage, done, total: None
    evaluations: int = 0
    failures: Failures = field(default_factory=Failures)
    pace: float = 0.0  # seconds a run, once it has been timed
    started: float = field(default_factory=time.perf_counter)

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.started

    @property
    def left(self) -> float:
        return self.budget - self.evaluations

    @property
    def usual_draws(self) -> int:
        """Of a sample, until one has been seen."""
        return sum(slot.width for slot in self.model._slots)

    def wall_time(self, seconds: float) -> float:
        """When the session will have run for that long."""
        return time.time() + seconds - self.elapsed

    def runs_in_time(self) -> float:
        """How many runs the time limit leaves room for. A few runs show how slow the model is."""
        if self.seconds == math.inf or self.model._compiled or self.left < 100:
            return math.inf
        for size in () if self.pace else _TIMED_SIZES:
            started = self.elapsed
            self.untilted(Target("probability", Watch()), size)
            self.pace = (self.elapsed - started) / size
            if self.elapsed - started > self.seconds / _TIMING_PARTS or self.left < 1000 * size:
                break
        return max(self.seconds - self.elapsed, 0.0) / self.pace

    def untilted(self, target: Target, size: int) -> Batch:
        batch = self.model._run(Chunk(self.model._untilted, target.moved(floor=math.inf), size, self.seeds.take()))
        self.count(size, batch.failures)
        return batch

    def map(self, tasks: Sequence[Callable[[], Result]], costs: Sequence[float], expected: float = 0.0) -> list[Result]:
        """Each task's result. `expected` is a guess at the seconds of one, for when there is no time to find out."""
        with contextlib.closing(self.workers.map(tasks, costs, expected)) as results:
            return list(results)

    def stream(self, tasks: Sequence[Callable[[], Result]], costs: Sequence[float]) -> Generator[Result, None, None]:
        """The same one by one, until the time is up."""
        with contextlib.closing(self.workers.map(tasks, costs)) as results:
            for result in results:
                yield result
                if self.elapsed >= self.seconds:
                    return

    def count(self, runs: int, failures: Failures) -> None:
        self.evaluations += runs
        self.failures += failures
