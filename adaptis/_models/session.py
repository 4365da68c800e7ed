"""What one call has to spend, and how it reports progress."""

from __future__ import annotations

import contextlib
import functools
import math
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from .._kernel.machine import Watch
from .._sampling.batch import Batch, Chunk, Failures, Target
from .._sampling.workers import Result, Seeds, Workers
from .._weights import Array
from .questions import BaseModel

_SCALING_RUNS = 200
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

    @contextlib.contextmanager
    def within(self, parts: int = 1, *, runs: float = math.inf) -> Iterator[None]:
        """For the first of that many steps, which share the runs and time that are left. It makes `runs` at most."""
        limits, now = (self.budget, self.seconds), self.elapsed
        self.budget = self.evaluations + min(self.left // parts if self.left < math.inf else math.inf, runs)
        self.seconds = now + (self.seconds - now) / parts
        try:
            yield
        finally:
            self.budget, self.seconds = limits

    @contextlib.contextmanager
    def on(self, model: BaseModel) -> Iterator[None]:
        """For a step that takes another view of the model."""
        own, self.model = self.model, model
        try:
            yield
        finally:
            self.model = own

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

    def scale_parts(self) -> None:
        """Each part of a system event gets a scale of its own, from a few ordinary runs."""
        if system := self.model._system:
            size = int(min(_SCALING_RUNS, max(min(self.left, self.runs_in_time()) / 25, 4), self.left / 2))
            outputs = self.untilted(Target("probability", Watch()), size).outputs
            assert outputs is not None
            self.model = self.model._view(_system=system.scaled(outputs.__getitem__))

    def at(self, normals: Array, target: Target, *, singly: bool = False) -> Batch:
        """A `Model`'s runs at those standard normals. They stand for no probability, so a failure is not raised."""
        parts = np.array_split(normals, len(normals) if singly else 1)
        chunks = [Chunk.at(self.model._untilted, target, part, exactly=True) for part in parts]
        tasks = [functools.partial(self.model._run, chunk) for chunk in chunks]
        batches, started = [], self.elapsed
        with contextlib.closing(self.workers.map(tasks, list(map(len, parts)), self.pace * len(parts[0]))) as results:
            for batch in results:
                batches.append(batch)
                self.count(len(batch), batch.failures)
                self.report("Running the model", self.evaluations, self.budget if self.budget_given else None)
        self.pace = self.pace or (self.elapsed - started) / len(normals)
        return Batch.join(batches)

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

    @contextlib.contextmanager
    def other_seeds(self) -> Iterator[None]:
        """For a search, so that finding nothing changes nothing."""
        own, self.seeds = self.seeds, self.seeds.aside()
        try:
            yield
        finally:
            self.seeds = own

    def count(self, runs: int, failures: Failures) -> None:
        self.evaluations += runs
        self.failures += failures
