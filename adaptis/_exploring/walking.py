"""Markov chains on tapes, which keep the model's own distribution within the set where progress is above a level.

There are three moves. Each leaves standard normals standard, so a move is accepted whenever it stays in the set.

- A *nudge* moves every normal a little (Au and Beck's subset simulation, 2001). It needs only the final output.
- A *redraw* replaces a few normals and keeps the rest. It suits causes that rest on a few draws, or on a coincidence.
- A *replay* keeps a path until its running score passed the level, and draws the rest anew (multilevel splitting).

Nothing tells us which suits a model, so each chain picks at random, and those that bring progress are picked more.
"""

from __future__ import annotations

import functools
import math
import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from .._inputs.tapes import Moves, Tapes, Widening, ragged, span, stacked, with_entries
from .._kernel.machine import Observations
from .._kernel.tapes import either
from .._models.questions import BaseModel
from .._sampling.batch import Batch, Chunk, Failures, Target
from .._sampling.workers import Workers
from .._weights import Array, log_sum

EVENT = sys.float_info.max  # the level that only samples of the event pass, since their progress is inf
UNWEIGHED = -math.inf  # the log chance of chains that stand for none, so that a failure among them cannot be weighed
NUDGE, REDRAW, REPLAY = range(3)
ACCEPTED = 0.35  # the share of moves to aim at: fewer wastes runs, and more means that they are too small to matter
FIRST_SIZES = 0.5, 0.3  # of the nudges and redraws of a chain that sinks
MOST_ENTRIES = 3_000_000  # in the tapes that a search runs at once
_SIZE_SPREAD = 0.8  # in logs, about the tuned size, since separate causes want moves of different sizes
_LEAST_SHARE = 0.08  # of each move, so that a late need for it is still seen
_SPARED = 0.75  # of that, once the need is known
_WORTH_SHARING = 0.05  # seconds in a step, below which sending it to workers costs more than it saves
_FEWEST_TO_REDRAW = 4  # normals; with fewer, most redraws would change all or none


@dataclass(frozen=True)
class Chains:
    """Where each chain is. Chains of different groups never meet, so groups are independent runs."""

    tapes: Tapes
    progress: Array  # the score, or inf for a sample of the event
    values: Array
    scores: Array
    groups: Array

    def __len__(self) -> int:
        return len(self.groups)

    def take(self, rows: Array) -> Chains:
        return Chains(*(column[rows] for column in vars(self).values()))

    def first(self, count: int) -> Chains:
        return self.take(np.arange(min(count, len(self))))

    def after(self, moved: Chains, accepted: Array) -> Chains:
        rest = (np.where(accepted, getattr(moved, name), getattr(self, name)) for name in list(vars(self))[1:])
        return Chains(either(self.tapes, moved.tapes, accepted), *rest)

    @staticmethod
    def join(parts: Sequence[Chains]) -> Chains:
        columns = list(zip(*(vars(part).values() for part in parts), strict=True))
        return Chains(stacked(columns[0]), *map(np.concatenate, columns[1:]))


@dataclass(frozen=True)
class Mix:
    """How often each move is made, and how large."""

    shares: tuple[float, ...] = (1.0, 1.0, 1.0)
    nudge: float = 0.6
    redraw: float = 0.3

    def resized(self, kinds: Array, accepted: Array) -> Mix:
        def factor(kind: int) -> float:
            tried = kinds == kind
            return math.exp(1.5 * (accepted[tried].sum() - ACCEPTED * tried.sum()) / (tried.sum() + 10))

        return replace(self, nudge=min(self.nudge * factor(NUDGE), 1.0), redraw=min(self.redraw * factor(REDRAW), 0.7))

    def favouring(self, arrivals: Array, trials: Array) -> Mix:
        """By how often each kind of move carried a chain over the next level."""
        rates = np.square((arrivals + 0.5) / (trials + 0.5 * trials.sum() / (arrivals.sum() + 1) + 1)) * (trials > 0)
        return replace(self, shares=tuple(_LEAST_SHARE + rates / rates.sum())) if rates.any() else self

    def settled(self) -> Mix:
        """For a run that follows known stages. Where replays do the work, the other moves need no longer be tried."""
        if self.shares[REPLAY] <= sum(self.shares) / 2:
            return self
        return replace(self, shares=tuple(share - _SPARED * _LEAST_SHARE for share in self.shares))


@dataclass(frozen=True)
class Stage:
    """A distribution: tapes, widened, whose progress is above `level` (all, if it is None); and how to walk in it."""

    level: float | None = None
    widening: Widening = Widening()
    mix: Mix = Mix()
    steps: int = 0
    skipped: int = 0  # steps before those, whose states are not samples


@dataclass(frozen=True)
class Step:
    chains: Chains
    before: Array  # each chain's progress before the step
    kinds: Array  # of move; -1 where there was none
    accepted: Array
    renewed: float = 0.0  # the share of a tape's variance that the step replaced, on average


class OutOfBudgetError(Exception):
    """The walker has made all the runs that it may, or its time is up."""


@dataclass
class Walker:
    """Runs the model on tapes for one task, and keeps the count."""

    model: BaseModel
    target: Target
    seed: np.random.SeedSequence
    most_runs: float = math.inf
    deadline: float = math.inf  # by the wall clock, which workers share
    most_widened_draws: float = math.inf
    workers: Workers | None = None  # if given, they share each step
    pace: float = 0.0  # seconds a run, when it was last made here
    runs: int = 0
    draws: float = 0.0
    length: float = 0.0  # of the latest tapes
    columns: int = 0  # that any tape has used, unless it was widened
    running: bool = False  # whether the model reports its score along the way
    failures: Failures = field(default_factory=Failures)

    def __post_init__(self) -> None:
        self.rng = np.random.default_rng(self.seed.spawn(1)[0])

    def run(self, moves: Moves, groups: Array, log_chance: float) -> Chains:
        """`log_chance` is that of the set in which the parents are."""
        if self.runs + len(moves) > self.most_runs or time.time() > self.deadline:
            raise OutOfBudgetError
        model, most = (
            self.model,
            self.most_widened_draws if moves.widening.width > 1 or log_chance == -math.inf else math.inf,
        )
        chunk = Chunk(model._untilted, self.target, len(moves), self.seed.spawn(1)[0])
        batch = self._shared(replace(chunk, moves=moves, log_scale=log_chance, most_draws=most))
        assert batch.record is not None
        self.runs, self.draws, self.length = self.runs + len(batch), self.draws + batch.draws, batch.draws / len(batch)
        self.running, self.failures = self.running or batch.running, self.failures + batch.failures
        self.columns = max(self.columns, span(batch.record.normal) * (most == math.inf))
        return self._chains(batch, groups)

    def _chains(self, batch: Batch, groups: Array) -> Chains:
        assert batch.record is not None
        progress = np.where(
            np.abs(batch.values) > self.target.least, np.inf, np.minimum(batch.scores, min(self.target.level, EVENT))
        )
        return Chains(batch.record.normal, progress, batch.values, batch.scores, groups)

    def _useful(self, level: float) -> list[bool]:
        """Which of the moves can be made."""
        return [True, self.length >= _FEWEST_TO_REDRAW, self.running and level < EVENT]

    def _redrawn(self, size: int) -> Array:
        """How much of a normal each redraw replaces."""
        return np.ones(size)

    def _shared(self, chunk: Chunk) -> Batch:
        if self.workers is None:
            return self.model._run(chunk)
        started, seconds = time.perf_counter(), self.pace * chunk.size
        count = self.workers.count if seconds > _WORTH_SHARING else 1
        tasks = [functools.partial(self.model._run, part) for part in self.model._divided(chunk, count)]
        if count > 1:
            batches = list(self.workers.spread(tasks))
        else:
            batches, self.pace = [task() for task in tasks], (time.perf_counter() - started) / chunk.size
        whole = Batch.join(batches)
        chance = log_sum(np.array([each.failures.log_chance + math.log(len(each) / len(whole)) for each in batches]))
        failures = replace(whole.failures, log_chance=float(chance))
        return replace(whole, failures=failures, running=any(each.running for each in batches))

    def alike(self, tapes: Tapes) -> Array:
        """For each entry, a number that it shares with those of the same tape and slot."""
        rows, _, inputs = places_in(self.model, tapes)
        return rows * len(self.model._slots) + inputs

    def shuffle(self, tapes: Tapes) -> Array:
        """For each entry, another of the same tape and slot."""
        alike = self.alike(tapes)
        sources = np.empty(len(alike), dtype=int)
        sources[np.argsort(alike, kind="stable")] = np.argsort(alike + self.rng.random(len(alike)))
        return sources

    def fresh(self, groups: Array, widening: Widening) -> Chains:
        moves = Moves.alike(self.model._blank_tape(), np.zeros(len(groups), dtype=int), 1.0, 0.0, 1.0)
        return self.run(replace(moves, widening=widening), groups, 0.0)

    def on(self, normal: Array) -> Chains:
        """Runs of the model that begin with those normals, a row for each."""
        return self.run(Moves.copying(self.tapes_of(normal)), np.zeros(len(normal), dtype=int), UNWEIGHED)

    def observed(self, chains: Chains) -> Observations:
        """The outputs beyond the level, of those chains that count."""
        if self.runs + len(chains) > self.most_runs:
            raise OutOfBudgetError
        self.runs, target = self.runs + len(chains), self.target.moved(floor=self.target.level)
        seen = self._shared(Chunk.at(self.model._untilted, target, chains.tapes)).observations
        assert seen is not None
        return Observations(*(column[chains.values[seen.owner] != 0] for column in seen))

    def tapes_of(self, normal: Array) -> Tapes:
        size, width = normal.shape
        if not self.model._simulation:
            return normal
        return ragged(normal.ravel(), np.tile(np.arange(width), size), width * np.arange(1, size + 1))

    def tried(self, chains: Chains, normals: Array) -> Chains:
        """Chains in the event, each with those entries in its tape if it stays there with them."""
        moved = self.run(Moves.copying(with_entries(chains.tapes, normals)), chains.groups, UNWEIGHED)
        return chains.after(moved, moved.progress == np.inf)

    def sinking(self, chains: Chains, sizes: Array, *, redraw: bool) -> tuple[Chains, Array]:
        """Chains in the event after a nudge or a redraw. Each has its own cause, and so its own size, which adapts."""
        ones = np.ones(len(chains))
        touched, fresh = (np.minimum(sizes, 0.9), ones) if redraw else (ones, sizes)
        moves = Moves(chains.tapes, np.arange(len(chains)), touched, np.sqrt(1 - fresh**2), fresh, np.inf * ones)
        moved = self.run(moves, chains.groups, UNWEIGHED)
        accepted = moved.progress == np.inf
        return chains.after(moved, accepted), np.minimum(sizes * np.exp(0.5 * (accepted - ACCEPTED)), 1.0)

    def step(self, chains: Chains, stage: Stage, log_chance: float) -> Step:
        size, mix, level = len(chains), stage.mix, stage.level
        if level is None:
            return arrived(self.fresh(chains.groups, stage.widening))
        shares = np.array(mix.shares) * self._useful(level)
        kinds = self.rng.choice(len(shares), size, p=shares / shares.sum())
        spread = np.exp(self.rng.uniform(-_SIZE_SPREAD, _SIZE_SPREAD, size))
        fresh = np.choose(kinds, [np.minimum(mix.nudge * spread, 1.0), self._redrawn(size), 1.0])
        touched = np.choose(kinds, [1.0, np.clip(mix.redraw * spread, 1 / max(self.length, 2), 0.9), 0.0])
        replayed_to = np.where(kinds == REPLAY, level, np.inf)
        moves = Moves(chains.tapes, np.arange(size), touched, np.sqrt(1 - fresh**2), fresh, replayed_to, stage.widening)
        moved = self.run(moves, chains.groups, log_chance)
        accepted = moved.progress > level
        now = chains.after(moved, accepted)
        return Step(now, chains.progress, kinds, accepted, float(np.mean(accepted * touched * fresh**2)))

    def settle(self, chains: Chains, stage: Stage, log_chance: float) -> Iterator[Chains]:
        """The chains after each of the stage's steps, with the moves' sizes tuned on the way."""
        for _ in range(stage.steps):
            step = self.step(chains, stage, log_chance)
            chains, stage = step.chains, replace(stage, mix=stage.mix.resized(step.kinds, step.accepted))
            yield chains


def arrived(chains: Chains) -> Step:
    """Chains that have made no move."""
    return Step(chains, np.full(len(chains), -np.inf), np.full(len(chains), -1), np.zeros(len(chains), dtype=bool))


def places_in(model: BaseModel, tapes: Tapes) -> tuple[Array, Array, Array]:
    """The row, the column and the slot of every entry."""
    if sparse.issparse(tapes):
        rows, columns = np.repeat(np.arange(tapes.shape[0]), np.diff(tapes.indptr)), tapes.indices
    else:
        rows, columns = np.indices(tapes.shape).reshape(2, -1)
    return rows, columns, inputs_of(model, columns)


def inputs_of(model: BaseModel, columns: Array) -> Array:
    """The slot behind each of those columns of a tape."""
    slots = model._slots
    if model._simulation:
        return columns % len(slots)
    return np.repeat(np.arange(len(slots)), [slot.width * (not slot.law.constant) for slot in slots])[columns]
