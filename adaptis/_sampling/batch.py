"""What any kind of model is asked for, a `Chunk` with its `Target`, and the `Batch` that it gives back."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from .._errors import ModelError
from .._inputs.draws import Record
from .._inputs.tapes import Moves, Tapes
from .._kernel.machine import Keeping, Observations, Watch
from .._proposals.base import Proposal
from .._weights import Array, log_of, log_sum


@dataclass(frozen=True)
class Target:
    """The quantity to average: whether the score passes the level, by how much, or the output itself."""

    kind: Literal["probability", "excess", "mean"]
    watch: Watch
    least: float = 0.0  # in exploring, the size that a value must exceed to count as the event
    of_durations: bool = False  # in exploring, whether a cycle's value is its duration

    @property
    def level(self) -> float:
        return self.watch.level

    def moved(self, **changes: float) -> Target:
        return replace(self, watch=replace(self.watch, **changes))  # type: ignore[arg-type]


@dataclass(frozen=True)
class Chunk:
    """A piece of work, which gives the same batch wherever and however often it is run."""

    proposal: Proposal
    target: Target
    size: int
    seed: np.random.SeedSequence
    keeping: Keeping = field(default_factory=Keeping)
    evenly: bool = False  # whether to use quasi-random points
    moves: Moves | None = None  # if given, the samples are made by these and not by the proposal
    log_scale: float = 0.0  # the log weight that its samples have besides their own, where that is known
    most_draws: float = math.inf  # paths longer than this are dropped
    exactly: bool = False  # whether a `Model`'s moves must give its inputs to the last digit, which is slower
    followed: tuple[int, float] = 0, 0.0  # for a watched model: a replay also lasts until this cell's gap is under this

    @classmethod
    def at(cls, untilted: Proposal, target: Target, tapes: Tapes, **options: Any) -> Chunk:
        """Runs on those very tapes, which stand for no probability."""
        moves = Moves.copying(tapes)
        return cls(untilted, target, len(moves), np.random.SeedSequence(0), moves=moves, log_scale=-math.inf, **options)

    def log_weights(self, tapes: Tapes | None, log_ratios: Array) -> Array:
        """What samples stand for under the model's own distribution, given their tapes or the proposal's ratios."""
        if self.moves is None or self.moves.widening.width == 1:
            return self.log_scale - log_ratios
        return self.log_scale - self.moves.widening.log_ratio(self.moves.widening.statistics(tapes))

    def divided(self, parts: int) -> list[Chunk]:
        """Of a chunk with moves."""
        assert self.moves is not None
        shares = np.array_split(np.arange(self.size), min(parts, self.size))
        return [
            replace(self, size=len(rows), seed=seed, moves=self.moves.part(rows))
            for rows, seed in zip(shares, self.seed.spawn(len(shares)), strict=True)
        ]

    @property
    def widened(self) -> bool:
        return self.moves is not None and self.moves.widening.width > 1

    def generator(self) -> np.random.Generator:
        return np.random.Generator(np.random.SFC64(self.seed))


def even_split(size: int, parts: int) -> list[int]:
    return [size // parts + (index < size % parts) for index in range(parts)]


@dataclass(frozen=True)
class Failures:
    """Samples for which the model gave no answer. They count as no event, which is right only if they are unlikely."""

    count: int = 0
    log_chance: float = -math.inf  # of such a sample: the highest estimate that any batch gave
    error: ModelError | None = None  # what to raise if that matters
    log_mass: float = -math.inf  # the sum of their weights

    def __add__(self, other: Failures) -> Failures:
        likelier = max(self, other, key=lambda each: (each.log_chance, each.error is not None))
        log_mass = np.logaddexp(self.log_mass, other.log_mass)
        return replace(likelier, count=self.count + other.count, log_mass=float(log_mass))


# A failure of a sample with this much weight is no accident of looking far into the tails, and is raised at once.
LOG_ORDINARY_WEIGHT = math.log(0.01)


@dataclass(frozen=True)
class Batch:
    values: Array  # the quantity averaged, for each sample; summed over a cycle
    log_weights: Array
    scores: Array  # how far each sample got
    draws: float  # how many the batch made in all
    durations: Array | None = None  # the total weight that each cycle observed
    observations: Observations | None = None  # those above the target's floor
    record: Record | None = None  # of the first samples, as many as fit
    failures: Failures = Failures()
    running: bool = False  # whether the scores were reported along the way
    outputs: dict[str, Array] | None = None  # for a system event: those that its parts are about
    gaps: Array | None = None  # for a watched model: how near each sample came to each outcome of its comparisons

    def __len__(self) -> int:
        return len(self.values)

    @property
    def log_terms(self) -> Array:
        return log_of(self.values) + self.log_weights

    def take(self, keep: Array) -> Batch:
        """Without its observations."""
        durations = None if self.durations is None else self.durations[keep]
        record = None if self.record is None else self.record.take(keep[: self.record.size])
        return Batch(self.values[keep], self.log_weights[keep], self.scores[keep], self.draws, durations, None, record)

    def recorded(self) -> Batch:
        """The samples that the record covers."""
        if self.record is None or self.record.size == len(self):
            return self
        size, seen = self.record.size, self.observations
        short = replace(self, record=None).take(np.arange(len(self)) < size)
        seen = seen and Observations(*(column[seen.owner < size] for column in seen))
        return replace(
            short, draws=self.draws * size / len(self), observations=seen, record=self.record, failures=self.failures
        )

    @staticmethod
    def join(parts: Sequence[Batch]) -> Batch:
        if len(parts) == 1:
            return parts[0]

        def column(name: str) -> Array:
            return np.concatenate([getattr(part, name) for part in parts])

        starts = np.cumsum([0, *map(len, parts)])
        seen = [
            (o.owner + at, o.score, o.weight) for p, at in zip(parts, starts, strict=False) if (o := p.observations)
        ]
        records = [part.record for part in parts if part.record]
        return Batch(
            column("values"),
            column("log_weights"),
            column("scores"),
            sum(part.draws for part in parts),
            None if parts[0].durations is None else column("durations"),
            Observations(*map(np.concatenate, zip(*seen, strict=True))) if seen else None,
            Record.join(records) if records else None,
            sum((part.failures for part in parts), Failures()),
        )

    def without(self, rows: Array, log_weights: Array, error: ModelError | None) -> Batch:
        """With those samples failed. `log_weights` are what they stand for; with no `error` they are only dropped."""
        self.values[rows], self.scores[rows] = 0.0, -np.inf
        if self.gaps is not None:
            self.gaps[rows] = np.inf
        seen = self.observations
        seen = seen and Observations(*(column[~np.isin(seen.owner, rows)] for column in seen))
        chance = float(log_sum(log_weights)) - math.log(len(self)) if error else -math.inf
        return replace(self, observations=seen, failures=self.failures + Failures(len(rows), chance, error))


def batch_of_outputs(target: Target, outputs: Array, log_ratios: Array, draws: float, record: Record | None) -> Batch:
    """For a model that gives one output a sample."""
    scores, seen = target.watch.sign * outputs, None
    if target.watch.floor < math.inf:
        owner = np.flatnonzero(scores > target.watch.floor)
        seen = Observations(owner, scores[owner], np.ones(len(owner)))
    if target.kind == "probability":
        values = (scores > target.level).astype(float)
    else:
        values = finite(outputs if target.kind == "mean" else np.maximum(scores - target.level, 0.0))
    return Batch(values, -log_ratios, scores, draws, None, seen, record)


def finite(values: Array) -> Array:
    if not np.isfinite(values).all():
        raise ModelError(
            "The model gave an infinite output, so its mean does not exist. Ask for a probability instead."
        )
    return values
