"""The final run of splitting: independent populations, each through the stages that exploring found.

Either route can lose a part of the event with no sign of it in its own runs, and then comes out low. So where both are
affordable they share the work, and one that is clearly lower than the other is left out.

A rule in the model's code has a route of its own, to a part of the event that the others then leave out. A run is one
population for each part, and its estimate is their sum.
"""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._exploring.check import UNDERSTATED
from .._exploring.findings import Exploration, Survey
from .._exploring.population import Route, Run, run_population
from .._exploring.running import fitting_chains, walker_for
from .._models.session import Session
from .._sampling.batch import Batch, even_split
from .._sampling.diagnostics import diagnose
from .._sampling.tally import Durations, Tally
from .._tuning.fallback import lost_cause
from .._tuning.pilots import Pilots, Tuned, everything
from .._weights import effective_size, log_sum, unlog
from .answers import Answer, Outcome, width_and_lean

Parts = Sequence[tuple[Survey, float]]  # of the event, each with its share of it
_GROUP_VARIANCE = 0.5  # relative; a population's estimate is then not so skewed that its spread deceives
# Runs to aim at, over the fewest that will do. Larger populations waste less, since the stages' errors multiply.
_AIMED_RUNS = 2.5
# A part of the event gets a whole population from this share up, since exploring often puts a rule's far too low.
_WHOLE_PART, _LEAST_PART = 0.1, 0.15  # and it never gets less of one than this
_OF_THE_DEAREST = 0.1  # part's runs, which a cheap part gets too: a handful of samples would pass for a lost cause
_FEWEST_CHAINS = 16  # in a population, so that the fewest runs have the hundreds of samples that outline the event
_TASK_CHAINS = 2000  # enough to hide the cost of Python between steps
_FEWEST_RUNS, _FEWEST_EFFECTIVE = 24, 12
_FEWEST_IN_PARTS = 96  # runs. A steady part hides the skew of another, which then comes out low with a small error
# Effective runs, over the square of their share of all; up to a most. The less even, the rarer those that matter.
_FOR_SKEW, _FEWEST_IF_SKEWED = 10.0, 100
_MOST_SHARE = 0.25  # of the value, from one run
_LOST_SHARE = 0.01  # a sound run would meet a cause of this share, and exploring often understates one
_QUICK = 8e9  # nominal nanoseconds: within this, a second route is taken even if it is the dearer
_DEARER = 4.0  # and otherwise if it costs at most this many times as much
_CLEARLY_LOWER = 2.0  # standard errors: a gap that passes for less then seldom moves the value by four of its own
_LEAST_GROWTH, _MOST_GROWTH = 0.08, 4  # of the runs so far, in a wave
_CYCLES_PART = 0.25  # the error of the cycles' mean length, beside the rest
_LARGE_BLOCK = 30_000_000  # bytes; glibc follows the size of freed blocks up to 32 MiB


@dataclass(frozen=True)
class _Plan:
    """How the populations of one route are run."""

    route: Route
    size: int  # chains in each
    most: int  # populations in a task
    runs: float  # of the model, for each
    cost: float

    @classmethod
    def of_parts(cls, session: Session, parts: Parts, rel_error: float | None, n: int | None) -> list[_Plan]:
        # Beside a rule, every part is run by the watched copy, at the slowest pace that was seen.
        pace = min(run.runs / run.seconds for run in (_longest(each) for each, _ in parts))
        in_time = max(session.seconds - session.elapsed, 0.0) * session.workers.count * pace
        room = min(n or math.inf, session.left, in_time) / len(parts) / (_FEWEST_RUNS + 8)
        aimed = _AIMED_RUNS * (_FEWEST_IN_PARTS if len(parts) > 1 else _FEWEST_RUNS)
        # A population's runs, for each unit of its part's relative variance.
        effort = max(1 / _GROUP_VARIANCE, 1 / (aimed * rel_error**2) if rel_error else 0.0)
        wanted = [effort * each.rel_variance * np.clip(share / _WHOLE_PART, _LEAST_PART, 1.0) for each, share in parts]
        sizes = np.minimum(np.maximum(wanted, _OF_THE_DEAREST * min(max(wanted), room)), room)
        return [cls._of(session, each, float(runs), room) for (each, _), runs in zip(parts, sizes, strict=True)]

    @classmethod
    def _of(cls, session: Session, explored: Survey, wanted: float, room: float) -> _Plan:
        """For populations that make about the runs that are `wanted`, and no more than there is `room` for."""
        longest = _longest(explored)
        assert longest.samples is not None
        known = len(longest.samples) / len(np.unique(longest.samples.groups))
        runs_a_chain = longest.runs / (known * len(longest.values))
        size = max(wanted / runs_a_chain, min(room / runs_a_chain, _FEWEST_CHAINS))
        size = max(fitting_chains(min(size, 4 * _TASK_CHAINS), longest.length) if size > 16 else int(size), 2)
        stages = tuple(replace(stage, mix=stage.mix.settled()) for stage in longest.stages)
        route = Route(stages=stages, most_widened_draws=explored.route.most_widened_draws, walker=explored.route.walker)
        most, runs = max(fitting_chains(_TASK_CHAINS, longest.length) // size, 1), size * runs_a_chain
        return cls(route, size, most, runs, session.model._cost(explored.draws_per_run) * runs)


class SplittingRun:
    observes = False  # whether the outputs of its last samples are wanted

    def __init__(self, pilots: Pilots, tuned: Tuned) -> None:
        assert tuned.exploration is not None
        self.pilots, self.tuned, self.explored = pilots, tuned, _worth_running(pilots, tuned.exploration)
        self.surveys = [Survey(each.route, ()) for each in self.explored]  # the runs that chose the stages are left out
        self.survey = self.surveys[0]  # the runs that count
        self.stopped_by: str | None = None
        self.trace: list[tuple[int, float, float]] = []

    def run(self, n: int | None, rel_error: float | None, confidence: float) -> Outcome:
        session, cycles = self.pilots.session, Durations()
        # Once it has freed a large block, the allocator reuses each step's memory, which saves a tenth of the time.
        np.empty(_LARGE_BLOCK, np.uint8)
        assert self.tuned.exploration is not None
        parts, started = map(self.tuned.exploration.split, self.explored), session.elapsed
        plans = [_Plan.of_parts(session, *self._sizing(own, rel_error), n) for own in parts]
        try:
            while groups := self._next_wave(n, rel_error, max(_runs(plans[k]) for k in self._believed())):
                self._wave({k: plans[k] for k in self._believed()}, groups)
                cycles = self._with_cycles(cycles)
        except KeyboardInterrupt:
            if not self.survey.runs:
                raise
            self.stopped_by = "Ctrl-C"
        if not (own := bool(self.survey.runs)):
            self.survey = self.explored[0]  # there was room for nothing else
            self.stopped_by = self.stopped_by or "max_evaluations"
        cycles = cycles if cycles.count else self._with_cycles(cycles)
        return self._outcome(cycles, confidence, session.elapsed - started, own=own)

    def _sizing(self, parts: Parts, rel_error: float | None) -> tuple[Parts, float | None]:
        """The shares of the event, and the error in its chance, for which populations are sized."""
        return parts, rel_error

    def _error(self) -> float:
        """Relative, of the answer so far."""
        return self.survey.rel_error

    def _effective(self) -> float:
        """How many runs carry it."""
        return self._tally().effective_size

    def _thinnest_rule(self) -> tuple[float, str]:
        """Of those that could matter: how many runs carry its part, which a steady part would hide; and its text."""
        assert self.tuned.exploration is not None
        found, rules = [(math.inf, "")], self.tuned.exploration.splittable
        for rule, runs in zip(rules, zip(*(run.later_parts for run in self.survey.runs), strict=True), strict=False):
            logs = np.concatenate(runs)
            log_size = max(rule.survey.log_size, float(log_sum(logs)) - math.log(len(logs)))
            if UNDERSTATED * unlog(log_size - self.survey.log_size) > self.survey.rel_error:
                found.append((effective_size(logs) if logs.max() > -math.inf else 0.0, rule.text))
        return min(found)

    def _believed(self) -> list[int]:
        """The routes that are not clearly lower than another."""

        def lower(one: Survey, other: Survey) -> bool:
            if not (one.runs and other.runs) or not one.log_size < other.log_size:
                return False
            share = unlog(one.log_size - other.log_size)
            return 1 - share > _CLEARLY_LOWER * math.hypot(other.rel_error, share and share * one.rel_error)

        return [k for k, one in enumerate(self.surveys) if not any(lower(one, other) for other in self.surveys)]

    def _wave(self, plans: dict[int, list[_Plan]], groups: int) -> None:
        assert self.tuned.exploration is not None
        session, target, tasks = self.pilots.session, self.tuned.exploration.target, []
        for (number, plan), share in zip(plans.items(), even_split(groups, len(plans)), strict=True):
            fewest = math.ceil(share / min(each.most for each in plan))
            parts = even_split(share, max(fewest, min(share, 2))) if share else []
            tasks += [(place / len(parts), number, part) for place, part in enumerate(parts)]
        tasks.sort()  # the routes take turns, in case the time runs out
        whole = sum(part * _runs(plans[number]) for _, number, part in tasks)
        deadline = session.seconds if self.survey.runs else math.inf

        def task(plan: _Plan, part: int) -> Callable[[], Run]:
            walker = walker_for(session, target, plan.route, session.left * part * plan.runs / whole, deadline)
            alone = replace(walker, workers=None)
            route = replace(plan.route, observes=self.observes)
            return functools.partial(run_population, alone, route, part, plan.size, sampling=False)

        work = [functools.partial(_summed, [task(each, part) for each in plans[number]]) for _, number, part in tasks]
        costs = [part * sum(each.cost for each in plans[number]) for _, number, part in tasks]
        for run, (_, number, _) in zip(session.stream(work, costs), tasks, strict=False):  # it ends with the time
            session.count(run.runs, run.failures)
            if run.out_of_budget:
                self.stopped_by = "max_seconds" if session.elapsed >= session.seconds else "max_evaluations"
                continue
            self._keep(number, run)
            self.trace.append((self._spent(), self.survey.log_size, self.survey.rel_error))
            session.report("Splitting", self._spent(), None)

    def _keep(self, route: int, run: Run) -> None:
        before = self.surveys[route]
        self.surveys[route] = replace(before, runs=(*before.runs, replace(run, samples=None, stages=())))
        self.survey = replace(before, runs=tuple(each for k in self._believed() for each in self.surveys[k].runs))

    def _spent(self) -> int:
        return sum(run.runs for survey in self.surveys for run in survey.runs)

    def _count(self) -> int:
        return sum(run.runs for run in self.survey.runs)

    def _next_wave(self, n: int | None, rel_error: float | None, runs_a_group: float) -> int:
        session, done = self.pilots.session, self.survey.groups if self.survey.runs else 0
        wanted: float = _MOST_GROWTH * done or _FEWEST_RUNS
        if rel_error is not None and done:
            effective = max(self._effective(), 1)
            caution = (done - 1) / special.chdtri(done - 1, 0.8) if done > 1 else math.inf
            growth = max(
                caution * (self._error() / rel_error) ** 2 * (1 + _CYCLES_PART**2 * session.model._cycles),
                max(2 * _FEWEST_EFFECTIVE, _fewest_effective(effective, done)) / effective,
                _FEWEST_IN_PARTS * bool(self.tuned.exploration and self.tuned.exploration.ruled) / done,
                _FEWEST_EFFECTIVE / max(self._thinnest_rule()[0], 1),
            )
            wanted = min(wanted, done * max(growth - 1, _LEAST_GROWTH)) if growth > 1 else 0
        if done and len(self._believed()) == 1:
            runs_a_group = self._count() / done
        if wanted < 1 or self.stopped_by or (n and n - self._spent() < runs_a_group):
            return 0
        room = 0.95 * min(session.left, (n or math.inf) - self._spent()) / runs_a_group
        if room < 1 or (done and session.elapsed >= session.seconds):
            self.stopped_by = "max_seconds" if session.elapsed >= session.seconds else None if n else "max_evaluations"
            return 0
        return int(min(math.ceil(wanted), room))

    def _with_cycles(self, cycles: Durations) -> Durations:
        """Enough untilted cycles that their mean length adds little to the error."""
        session = self.pilots.session
        if not session.model._cycles:
            return Durations(2, 2, 2, 1.0)
        cycles = cycles if cycles.count else self.pilots.durations
        error = self.survey.rel_error if self.survey.runs else 1.0
        wanted = min(cycles.variance / (cycles.ratio * error * _CYCLES_PART or 1) ** 2, max(self._count(), 1000))
        while (size := int(min(wanted - cycles.count, session.left, 50_000))) > 0:
            durations = session.untilted(self.tuned.target, size).durations
            assert durations is not None
            cycles = cycles.joined(Durations.of_cycles(durations))
        return cycles

    def _tally(self) -> Tally:
        values, logs = (
            np.concatenate([getattr(run, name) for run in self.survey.runs]) for name in ("values", "log_chances")
        )
        return Tally.of(Batch(values, logs, values, 0.0))

    def _lost_causes(self) -> list[str]:
        """A doubt, if exploring or tuning found a part of the event that the runs which count did not, or hardly."""
        tuned = self.tuned
        assert tuned.exploration is not None
        witnesses = tuned.witnesses or tuned.exploration.batches(self.pilots.session, everything(tuned.proposal))
        sign = lost_cause(self.pilots, tuned, [self.survey], witnesses, _LOST_SHARE)
        remedy = "Allow more runs or time, or ask about each cause apart."
        if sign:
            return [f"Splitting lost a cause, so the value is too low. {sign} {remedy}"]
        effective, rule = self._thinnest_rule()
        if effective < _FEWEST_EFFECTIVE:
            return [f"Only {effective:.0f} runs carry the part of the event that involves {rule}. {remedy}"]
        return []

    def _outcome(self, cycles: Durations, confidence: float, seconds: float, *, own: bool) -> Outcome:
        survey, tally, count = self.survey, self._tally(), max(self._spent(), self._count())
        unit = survey.sign / (cycles.ratio or 1.0)
        value = unit * unlog(survey.log_size)
        error = math.hypot(survey.rel_error, math.sqrt(cycles.variance / cycles.count) / (cycles.ratio or 1.0))
        stderr = abs(value) * error if value else math.inf
        width, lean = width_and_lean(survey.groups - 1, tally.skewness, confidence)
        low, high = value - width * stderr, value + (width + lean) * stderr
        probability = self.tuned.target.kind == "probability"
        interval = (max(low, 0.0), min(high, max(1.0, value))) if probability else (low, high)
        found, variance = diagnose(tally), stderr**2 * count
        found |= {"effective_sample_size": self._effective()} if own else {}
        reduction = (
            (1 - value) / (value * error**2 * count)
            if probability and 0 < value < 1 and error and not self.pilots.session.model._cycles
            else math.nan
        )
        return Outcome(
            Answer(value, stderr, error, interval, variance),
            count,
            reduction,
            found,
            _doubts(found, survey.groups, own=own) or self._lost_causes(),
            [(runs, unit * unlog(log), abs(unit) * unlog(log) * rel) for runs, log, rel in self.trace]
            or [(count, value, stderr)],
            tally,
            seconds,
            self.stopped_by,
            survey.log_size,
            error,
            cycles=cycles,
        )


def _longest(survey: Survey) -> Run:
    return max(survey.runs, key=lambda run: run.runs)


def _runs(plans: Sequence[_Plan]) -> float:
    return sum(each.runs for each in plans)


def _summed(tasks: Sequence[Callable[[], Run]]) -> Run:
    return functools.reduce(operator.add, (task() for task in tasks))


def _fewest_effective(effective: float, runs: int) -> float:
    return float(np.clip(_FOR_SKEW * (runs / max(effective, 1)) ** 2, _FEWEST_EFFECTIVE, _FEWEST_IF_SKEWED))


def _doubts(found: dict[str, float], runs: int, *, own: bool) -> list[str]:
    more = "Allow more runs or time, or give a score that rises in smaller steps toward the event."
    if not own or runs < _FEWEST_RUNS:
        return [f"Splitting made only {runs * own} independent runs, too few to judge the error. {more}"]
    effective = found["effective_sample_size"]
    if effective < _fewest_effective(effective, runs) or not found["largest_share"] <= _MOST_SHARE:
        return [f"A few of {runs} runs carry the estimate: {effective:.0f} effective. {more}"]
    return []


def _worth_running(pilots: Pilots, exploration: Exploration) -> list[Survey]:
    """The best route, and the other unless it is far dearer, or came out low."""
    best, budget = exploration.best, pilots.budget

    def cost(survey: Survey) -> float:
        return survey.rel_variance * pilots.session.model._cost(survey.draws_per_run) / (budget.rel_error or 0.05) ** 2

    def serves(survey: Survey) -> bool:
        sound = survey.log_size + survey.reach(0.8) > best.log_size - best.reach(0.8)
        return sound and cost(survey) < max(_QUICK * (not budget.counts_runs), _DEARER * cost(best))

    return [best, *(survey for survey in exploration.surveys if survey is not best and serves(survey))]
