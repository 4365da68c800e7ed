"""What one call has to spend, and how it reports progress."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from .questions import BaseModel
from .workers import Seeds, Workers

# Fixed costs of a sample and of a call to Python, in draws.
_SAMPLE_COST = 8
_PYTHON_COST = 120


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
    started: float = field(default_factory=time.perf_counter)

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.started

    @property
    def left(self) -> float:
        return self.budget - self.evaluations

    def cost(self, draws_per_sample: float) -> float:
        """A sample's work, in compiled draws. Chunks are sized by this, never by the clock, so that runs repeat."""
        return (draws_per_sample + _SAMPLE_COST) * (_PYTHON_COST if self.model._slow else 1)
