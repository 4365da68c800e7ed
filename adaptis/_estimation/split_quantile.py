"""A quantile or a decade of a tail curve, by splitting.

Populations go to a level just short of the quantile, and their outputs give the tail beyond.
Exploring places that level only roughly. So the first runs show whether it will do, and otherwise where to go.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .._exploring.population import Run
from .._kernel.machine import Observations
from .._models.budget import Budget
from .._sampling.batch import Batch, Chunk, Target
from .._sampling.histogram import Histogram
from .._tuning.choosing import Decision, explored
from .._tuning.pilots import Atom, Pilots, Tuned
from .._tuning.quantiles import FURTHEST, Aim, aimed_at, bin_edges, ending_at, rough_level
from .._weights import Array
from .answers import Goal, Outcome, tail_answer, width_and_lean
from .splitting import Parts, SplittingRun
from .tail import Tail

# Tails at the level, in units of the one asked for: the least that is safely short of the quantile, and the best.
_NEAREST, _AIMED = 1.3, 3.0
_IN_SIGHT = 0.01  # of the tail at the level: as far as the first runs can see
_LEAST_GAIN = 4.0  # by which a move must raise the share of samples that get to the quantile
_FIRST_RUNS, _MOST_MOVES = 8, 5
_FOR_BINS = 500  # of the explorer's samples, from each part of the event


def quantile_by_splitting(pilots: Pilots, choice: Decision, goal: Goal) -> tuple[Decision, Outcome]:
    """With the choice as it stands at the level where splitting ended."""
    session, run = pilots.session, _QuantileRun(pilots, choice.tuned, goal)
    limits = goal.n, goal.rel_error, goal.confidence
    for moves_left in reversed(range(_MOST_MOVES + 1)):
        run.may_move = moves_left > 0
        found = run.run(*limits)
        if not run.move:
            break
        pilots = Pilots(session, Budget.of(session, goal.n, goal.rel_error))
        moved = explored(pilots, run.move, needed=False)
        if not (moved.exploration and moved.exploration.thorough):
            if not moved.exploration and moved.atom and moved.atom.value == moved.target.level:
                run.aim = replace(run.aim, atom=ending_at(pilots, run.tuned, moved.atom).atom)
            run.may_move = False
            found = run.run(*limits)
            break
        run = _QuantileRun(pilots, moved, goal)
    return replace(choice, tuned=run.tuned, aim=run.aim), found


class _QuantileRun(SplittingRun):
    """Its histograms count in units of the tail asked for, so the quantile is where they hold one cycle's duration."""

    observes = True

    def __init__(self, pilots: Pilots, tuned: Tuned, goal: Goal) -> None:
        assert goal.question.tail is not None
        super().__init__(pilots, tuned)
        target = tuned.target.moved(floor=tuned.target.level)
        edges = bin_edges(self._explorers_outputs(target), [target.level])
        self.aim, self._decade = Aim(target, edges, goal.question.tail, tuned.atom), goal.decade
        self.may_move = True
        self.move: Tuned | None = None  # aimed at a better level, if this run stopped for that
        self._histograms: dict[int, Histogram] = {}

    def run(self, n: int | None, rel_error: float | None, confidence: float) -> Outcome:
        found = super().run(n, rel_error, confidence)
        assert found.cycles is not None
        cycles, reach = found.cycles, width_and_lean(self.survey.groups - 1, found.tally.skewness, confidence)
        duration = cycles.ratio or 1.0, math.sqrt(cycles.variance / cycles.count) / (cycles.ratio or 1.0)
        answer = tail_answer(self._histogram, self.aim, duration, reach, found.count)
        doubts = found.doubts + ([answer.doubt] if answer.doubt else [])
        return replace(found, answer=answer, reduction=math.nan, doubts=doubts, tail=self._tail(duration))

    def _tail(self, duration: tuple[float, float]) -> Tail:
        return Tail(self._histogram, duration, self.aim.target.level)

    def _explorers_outputs(self, target: Target) -> Array:
        assert self.tuned.exploration is not None
        session, found = self.pilots.session, [np.zeros(0)]
        for part in self.tuned.exploration.parts:
            chains = self.tuned.exploration.chains_of(part)[0]
            if len(rows := np.arange(int(min(len(chains), _FOR_BINS, session.left / 100)))):
                session.evaluations += len(rows)
                seen = session.model._run(Chunk.at(session.model._untilted, target, chains.tapes[rows])).observations
                found += [seen.score] if seen else []
        return np.concatenate(found)

    def _keep(self, route: int, run: Run) -> None:
        histogram, before = self._binned(len(run.values), run.observed), self._histograms.get(route)
        self._histograms[route] = before + histogram if before else histogram
        super()._keep(route, replace(run, observed=None))

    def _binned(self, groups: int, seen: Observations | None) -> Histogram:
        zeros, seen = np.zeros(groups), seen or Observations(np.zeros(0, dtype=int), np.zeros(0), np.zeros(0))
        return Histogram.of(Batch(zeros, zeros, zeros, 0.0, observations=seen), self.aim.edges, math.log(self.aim.tail))

    @property
    def _histogram(self) -> Histogram:
        believed = [self._histograms[k] for k in self._believed() if k in self._histograms]
        return sum(believed[1:], believed[0]) if believed else self._binned(1, None)

    def _next_wave(self, n: int | None, rel_error: float | None, runs_a_group: float) -> int:
        groups, self.move = super()._next_wave(n, rel_error, runs_a_group), None
        if not (self.may_move and groups) or not self.survey.runs:
            return min(groups, _FIRST_RUNS) if self.may_move else groups
        self.move = self._move_down() or (self._move_up() if groups >= self.survey.groups else None)
        return 0 if self.move else groups

    def _move_down(self) -> Tuned | None:
        target, unit = self.aim.target, self.pilots.duration
        if self.aim.completed(self._histogram, unit).tails[0] >= _NEAREST * unit or target.level == -math.inf:
            return None
        pilots = replace(self.pilots, budget=self.pilots.budget.with_new_deadlines(self.pilots.session))
        level = rough_level(pilots, target, self.aim.tail, below=target.level)
        return aimed_at(self.tuned, level, level)

    def _move_up(self) -> Tuned | None:
        histogram, unit = self._histogram, self.pilots.duration
        if (passed := histogram.tails[0]) < FURTHEST * unit or (self.aim.atom and self.aim.atom.last):
            return None
        wanted = max(_AIMED * unit, _IN_SIGHT * passed)
        level, index = histogram.level_at(wanted), histogram.crossing(wanted)
        if histogram.tails[index] * _LEAST_GAIN < passed:
            return aimed_at(self.tuned, under := math.nextafter(level, -math.inf), under)
        atom = Atom(level, histogram.mass[index] / histogram.count * self.aim.tail / unit)
        return aimed_at(replace(self.tuned, atom=atom), level, level) if histogram.is_atom(index) else None

    def _sizing(self, parts: Parts, rel_error: float | None) -> tuple[Parts, float | None]:
        """A part that is small at the level may be large at the quantile, whose error says little of its tail's."""
        return [(survey, 1.0) for survey, _ in parts], None

    def _error(self) -> float:
        """It is 0 where the quantile lies below the level, since more runs would not help."""
        duration = self.pilots.duration, 0.0
        if self._decade:
            return self._tail(duration).worst_error(*self._decade)
        found = tail_answer(self._histogram, self.aim, duration, width_and_lean(math.inf, 0.0, 0.95), 1)
        return 0.0 if self._histogram.crossing(duration[0]) < 0 and found.doubt else found.rel_error

    def _effective(self) -> float:
        histogram = self._histogram
        error = histogram.rel_errors[max(histogram.crossing(self.pilots.duration), 0)]
        return float(min(super()._effective(), histogram.count / (1 + max(histogram.count - 1, 1) * error**2)))
