"""The population loop: walk in a stage, weigh the samples for the next, resample, and so on to the event.

Every state that a chain visits counts as a sample (waste-free SMC; Dau and Chopin, 2022). The product of the stages'
mean weights estimates the event's probability. It is unbiased when the stages are fixed beforehand, so a first run
chooses them as it goes, and a run for an answer follows those.
"""

from __future__ import annotations

import contextlib
import itertools
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._inputs.draws import MOST_RECORDED
from .._kernel.machine import Observations
from .._sampling.batch import Failures
from .._weights import Array, log_of, log_sum, normalised
from .outline import outline
from .stages import KEPT, Chooser, carried, narrowing, raising
from .walking import EVENT, Chains, OutOfBudgetError, Stage, Step, Walker, arrived

STEPS = round(1 / KEPT)  # in a stage, so that each chain has one successor on average
_ARRIVALS = 1 / 3  # for each chain: how many separate samples must reach the next level
_STEPS_BEFORE_DOUBLING = 8  # the chains, where the next level is seldom reached
_MOST_SKIPPED = 30
_MOST_CHAINS = 16_384
_SETTLING_STEPS = 10  # in the event, so that copies of one sample part
LOG_SMALLEST = -745.0  # of a floating-point number


@dataclass(frozen=True)
class Route:
    """How a run gets to the event: by `stages` if they are known, else from `first` by what `chooser` picks."""

    first: Stage = Stage()
    chooser: Chooser = raising
    stages: tuple[Stage, ...] = ()
    patience: int = 0  # samples for each chain in which a next level must be reached; ten times that once it has been
    least_log_chance: float = LOG_SMALLEST  # below which the run gives up
    most_widened_draws: float = math.inf  # widening can make paths endless
    renewal: float = 0.0  # in narrowing: the share of each tape to replace before a stage's samples are taken
    most_draws_a_chain: float = math.inf  # after which the run gives up, too
    walker: Callable[..., Walker] = Walker  # or one that keeps to a part of the inputs' range
    observes: bool = False  # whether a run gives the outputs of its samples of the event


@dataclass(frozen=True)
class Run:
    """If it reached the event, each group has an estimate: `values` × exp(`log_chances`)."""

    stages: tuple[Stage, ...]
    stage_log_chances: tuple[float, ...]
    log_chances: Array
    values: Array
    samples: Chains | None  # of the event, if it was reached; equally likely within a group
    outline: Array | None  # of those
    noise: float  # a group's relative variance, if samples that arrive separately were independent
    out_of_budget: bool
    runs: int
    draws: float
    length: float
    columns: int
    running: bool
    failures: Failures
    seconds: float
    observed: Observations | None = None  # beyond the level. The owners are groups, and the weights are chances
    later_parts: tuple[Array, ...] = ()  # of runs that were added to it: the log size of each group's estimate

    def __add__(self, other: Run) -> Run:
        """Of a run to another part of the event. Each group's estimate is the sum of the two."""
        log_chances = np.logaddexp(self.log_chances, other.log_chances)
        log_scales = np.where(log_chances > -np.inf, log_chances, 0.0)
        outlines = [each.outline for each in (self, other) if each.outline is not None]
        seen = [each.observed for each in (self, other) if each.observed]
        return replace(
            self,
            observed=Observations(*map(np.concatenate, zip(*seen, strict=True))) if seen else None,
            later_parts=(*self.later_parts, other.log_chances + log_of(other.values)),
            log_chances=log_chances,
            values=np.add(*(each.values * np.exp(each.log_chances - log_scales) for each in (self, other))),
            outline=np.vstack(outlines) if outlines else None,
            out_of_budget=self.out_of_budget or other.out_of_budget,
            **{name: getattr(self, name) + getattr(other, name) for name in ("runs", "draws", "failures", "seconds")},
        )


@dataclass(frozen=True)
class Crossing:
    """One stage's work: the samples that it hands on, each weighted as a share of all that its group visited."""

    stage: Stage
    following: Stage
    samples: Chains
    log_shares: Array
    arrivals: float


def run_population(walker: Walker, route: Route, groups: int, size: int, *, sampling: bool) -> Run:
    """`size` is the chains in a group. Unless `sampling`, only the estimates are wanted."""
    log_chances, values, noise = np.zeros(groups), np.zeros(groups), 0.0
    stage, chances, samples, spent = route.stages[0] if route.stages else route.first, [0.0], None, False
    done, observed, started = list[Stage](), None, time.perf_counter()
    try:
        chains = walker.fresh(np.repeat(np.arange(groups), size), stage.widening)
        most_draws = route.most_draws_a_chain * len(chains)
        while not _in_event(stage) and chances[-1] > route.least_log_chance and walker.draws < most_draws:
            crossing = _cross(walker, chains, stage, route, len(done), chances[-1])
            done.append(crossing.stage)
            if not len(crossing.samples):
                log_chances[:] = -np.inf
                break
            chains, log_shares, values = _resampled(crossing, groups, size, walker.rng)
            stage, noise = crossing.following, noise + groups / max(crossing.arrivals, 1.0)
            log_chances += log_shares
            chances.append(float(log_sum(log_chances)) - math.log(groups))
        if _in_event(stage):
            if route.observes:
                rows, scores, weights = walker.observed(chains)
                owners = chains.groups[rows]
                observed = Observations(owners, scores, weights * np.exp(log_chances[owners]) / size)
            samples = chains
            with contextlib.suppress(OutOfBudgetError):
                steps = _SETTLING_STEPS * (sampling and len(done) > 1)
                for samples in walker.settle(chains, replace(stage, steps=steps), chances[-1]):  # noqa: B007
                    pass
    except OutOfBudgetError:
        spent = True
    counts = walker.runs, walker.draws, walker.length, walker.columns, walker.running, walker.failures
    return Run(
        (*done, stage),
        tuple(chances),
        log_chances,
        values,
        samples,
        None if samples is None else outline(walker.model, samples.tapes),
        noise,
        spent,
        *counts,
        time.perf_counter() - started,
        observed,
    )


def _in_event(stage: Stage) -> bool:
    return stage.level == EVENT and stage.widening.width == 1


def _cross(walker: Walker, chains: Chains, stage: Stage, route: Route, number: int, log_chance: float) -> Crossing:
    living, wanted = len(np.unique(chains.groups)), _ARRIVALS * len(chains)
    walk = _Walk(walker, chains, stage, log_chance, tuning=not route.stages)
    steps: Iterator[Step] = iter(walk)
    # Narrowing weighs a sample by all of its normals, so all must have moved on since they were last weighed.
    skipped = renewed = 0.0
    while stage.level == EVENT and (
        skipped < stage.skipped if route.stages else renewed < route.renewal and skipped < _MOST_SKIPPED
    ):
        skipped, renewed = skipped + 1, renewed + next(steps).renewed
    if route.stages:
        following, steps = route.stages[number + 1], itertools.islice(steps, stage.steps)
    else:
        first = list(itertools.islice(steps, STEPS))
        chooser = narrowing if stage.level == EVENT else route.chooser
        following, steps = chooser([step.chains for step in first], stage), itertools.chain(first, steps)
    assert following.level is not None
    parts, visits, arrivals, trials = [], 0, np.zeros(4), np.zeros(4)
    for count, step in enumerate(steps, 1):
        parts.append(carried(step.chains, stage, following))
        # The last place is for samples that came by no move.
        behind = step.before <= following.level
        arrivals += np.bincount(step.kinds[behind & (step.chains.progress > following.level)] % 4, minlength=4)
        trials += np.bincount(step.kinds[behind] % 4, minlength=4)
        visits += len(step.chains)
        if not route.stages and count >= STEPS:
            if stage.level == EVENT:
                break
            walk.favour(arrivals[:3], trials[:3])
            patience = route.patience * len(chains) * (10 if arrivals.any() else 1)
            if arrivals.sum() >= wanted or visits >= patience or walker.draws > route.most_draws_a_chain * len(chains):
                break
    if not route.stages:
        stage, following = (
            replace(walk.stage, steps=count, skipped=int(skipped)),
            replace(following, mix=walk.stage.mix),
        )
    samples, log_weights = Chains.join([part for part, _ in parts]), np.concatenate([logs for _, logs in parts])
    return Crossing(stage, following, samples, log_weights - math.log(visits / living), arrivals.sum())


class _Walk:
    """Endless steps in a stage, the first being no move. If `tuning`, the moves adapt as it goes."""

    def __init__(self, walker: Walker, chains: Chains, stage: Stage, log_chance: float, *, tuning: bool) -> None:
        self.stage, self._walker, self._chains, self._log_chance, self._tuning = (
            stage,
            walker,
            chains,
            log_chance,
            tuning,
        )

    def favour(self, arrivals: Array, trials: Array) -> None:
        self.stage = replace(self.stage, mix=self.stage.mix.favouring(arrivals, trials))

    def __iter__(self) -> Iterator[Step]:
        step = arrived(self._chains)
        for count in itertools.count(1):
            yield step
            chains = step.chains
            room = min(_MOST_CHAINS, MOST_RECORDED / 4 / max(self._walker.length, 1))
            if count % _STEPS_BEFORE_DOUBLING == 0 and 2 * len(chains) <= room and self.stage.level != EVENT:
                chains = Chains.join([chains, chains])
            step = self._walker.step(chains, self.stage, self._log_chance)
            if self._tuning:
                self.stage = replace(self.stage, mix=self.stage.mix.resized(step.kinds, step.accepted))


def _resampled(crossing: Crossing, groups: int, size: int, rng: np.random.Generator) -> tuple[Chains, Array, Array]:
    """`size` chains for each group that has a sample left; and each group's log share and mean value."""
    samples, rows, log_shares, values = crossing.samples, [], np.full(groups, -np.inf), np.zeros(groups)
    for group in np.unique(samples.groups):
        mine = np.flatnonzero(samples.groups == group)
        weights = normalised(crossing.log_shares[mine])
        log_shares[group], values[group] = log_sum(crossing.log_shares[mine]), (weights * samples.values[mine]).sum()
        rows.append(mine[np.searchsorted(np.cumsum(weights)[:-1], (np.arange(size) + rng.random()) / size)])
    return samples.take(np.concatenate(rows)), log_shares, values
