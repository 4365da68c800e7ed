"""Which runs of the population loop to make, and what they found.

Every exploration raises levels, and then narrows from wide inputs. Either can miss a part of the event, and then comes
out low; so their samples are pooled, and the higher of their values is the one believed.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from .._errors import PathTooLongError
from .._models.budget import Budget
from .._models.session import Session
from .._sampling.batch import Target
from .findings import Exploration, Probed, Survey, cost_of_runs
from .population import Route, Run
from .running import FEWEST_CHAINS, USUAL_CHAINS, USUAL_STAGES, fitting_chains, run_route, scouting_chains, survey_of
from .walking import EVENT, Stage
from .wide_routes import WIDE_DEPTH, WIDE_PATIENCE, guarding_route, narrowing_route, width_for_all

Search = Callable[[Session, Exploration, Budget], Exploration]
_TASKS_IN_MEMORY = 2  # for a route with many chains
_CHEAP = 0.3e9  # nominal nanoseconds, which may be spent before it is known how long the final run will be
_STEADY = 0.2  # a relative error at which some 25 groups share the value
_ONE_GROUP, _DEAR = 0.8, 2.5e9  # one at which a single group has most of it; and what may then be spent
_FURTHER_ROUNDS, _MOST_GROWTH = 2, 3.0
_OF_THE_TIME = 0.3  # left for exploring, for such a round. The searches that follow find causes that more chains do not
_RUNS_TO_NARROW = 600  # for each chain, where no levels show what the event should cost
# Nominal nanoseconds, and at least so many plain runs for each chain, after which a shortcut is the better hope.
_HASTY, _HASTY_RUNS = 0.5e9, 2000
_CHAINS_FOR_A_CHECK = 40
_PATIENCE = 200  # samples for each chain, which finds a level that one sample in 20,000 passes
_SECOND_EFFORT = 8  # times the first, when nothing was found
COMMON = 0.02  # plain samples alone show every cause of an event as likely as this
_USUAL_DEPTH = 4.5  # in standard deviations, where the levels gave no idea of it
FEWEST_TO_SEARCH = 1000  # spare runs, with fewer of which a search for hidden causes is left out
LOG_NEGLIGIBLE_PART = math.log(1e-4)  # of what such a search finds, beside the explorer's value
LOG_RAREST = math.log(1e-16)  # chance to which a score is followed with no level in sight


def explore(session: Session, target: Target, budget: Budget, shortcut: Search | None = None) -> Exploration:
    """A small run of each route first, which shows what a run costs; then more, if they are cheap.

    The `shortcut` is tried if the levels lead nowhere and the other routes prove dear.
    """
    target = target.moved(floor=target.level if target.kind == "excess" else math.inf)  # a cycle's is from observations
    chains = scouting_chains(budget)
    scouts = _Scouts(session, target, budget, chains, shortcut)
    scouts.run(Route(patience=_PATIENCE), chains)
    width = scouts.guard_the_levels() if scouts.surveys else scouts.go_without_levels()
    if scouts.by_shortcut or not scouts.surveys:
        return scouts.by_shortcut or Exploration(target, (), chains, _why(scouts.runs, target))
    surveys = sorted(scouts.surveys, key=lambda survey: survey.route.first.widening.width)
    thorough = chains >= _CHAINS_FOR_A_CHECK and not scouts.runs[-1].out_of_budget
    found = Exploration(target, tuple(surveys), chains, None, width, thorough)
    more_inputs = 2 * min(found.length, USUAL_CHAINS) * (not found.running)  # they can hide more causes
    more = min(
        USUAL_CHAINS + more_inputs - chains,
        chains * (_CHEAP / cost_of_runs(session, scouts.runs) - 0.5),
        chains * budget.exploring / budget.spent(session) - chains,
    )
    found = _with_runs(session, found, budget, int(more)) if more >= FEWEST_CHAINS else found
    return steadied(session, found, budget)


@dataclass
class _Scouts:
    """The first run of each route, beginning with the levels. Both ways of going on give the event's width."""

    session: Session
    target: Target
    budget: Budget
    chains: int
    shortcut: Search | None
    runs: list[Run] = field(default_factory=list)
    surveys: list[Survey] = field(default_factory=list)
    by_shortcut: Exploration | None = None

    def guard_the_levels(self) -> float:
        depth = -float(special.ndtri_exp(log_chance := self.surveys[0].log_chance))
        if log_chance >= math.log(COMMON) or self.chains <= FEWEST_CHAINS:
            return max(1.0, depth / WIDE_DEPTH)
        self.run(route := guarding_route(self.session, self.target, self.budget, self.runs[0], depth), self.chains)
        return width_for_all(route, depth)

    def go_without_levels(self) -> float:
        """By narrowing; then by more patient levels; and last by levels of far wider inputs."""
        stages = len(self.runs[0].stages)
        route = narrowing_route(self.session, self.target, self.budget, self.runs[0], _USUAL_DEPTH)
        self._try(replace(route, patience=_PATIENCE))
        if 1 < stages < 2 * USUAL_STAGES:
            patient = Route(patience=_SECOND_EFFORT * _PATIENCE)
            if not self.surveys:
                self._try(patient)
            elif stages > 2:  # the levels were rising, and narrowing can be far too low where draws must coincide
                self.run(patient, self.chains)
        wider = Stage(widening=replace(route.first.widening, width=2 * route.first.widening.width))
        self._try(Route(wider, patience=_PATIENCE, most_widened_draws=route.most_widened_draws))
        return width_for_all(route, _USUAL_DEPTH)

    def run(self, route: Route, chains: int, made: Sequence[Run] = ()) -> None:
        runs = made or run_route(self.session, self.target, self.budget, route, chains)
        self.runs += runs
        self.surveys += survey_of(route, runs)

    def _try(self, route: Route) -> None:
        """Unless the event has been reached, or the budget is spent."""
        if self.surveys or self.by_shortcut or self.runs[-1].out_of_budget:
            return
        chains, made = 2 * self.chains, list[Run]()
        if self.shortcut and not (made := self._if_cheap(route, chains)):
            found = self.shortcut(self.session, Exploration(self.target, (), self.chains), self.budget)
            self.shortcut, self.by_shortcut = None, found if found.surveys else None
        if not self.by_shortcut:
            self.run(route, chains, made)

    def _if_cheap(self, route: Route, chains: int) -> list[Run]:
        """No runs otherwise. A walk that has no score is narrowed through paths many times as long as plain ones."""
        length = self.runs[0].length
        most = max(_HASTY / self.session.model._cost(length) / chains, _HASTY_RUNS) * length
        runs = run_route(self.session, self.target, self.budget, replace(route, most_draws_a_chain=most), chains)
        return runs if survey_of(route, runs) or sum(run.draws for run in runs) < most * chains else []


def steadied(session: Session, found: Exploration, budget: Budget) -> Exploration:
    for _ in range(_FURTHER_ROUNDS):
        if not (growth := _growth(session, found, budget)) >= 1:
            break
        found = _with_runs(session, found, budget, int(growth * found.chains))
    return found


def narrowing_toward(session: Session, known: Exploration, target: Target, budget: Budget, depth: float) -> Route:
    """For another target of the same model, which may be `depth` deviations out or may never be met."""
    scout = known.best.runs[0]
    route = guarding_route(session, target, budget, scout, depth)
    return replace(route, most_draws_a_chain=_RUNS_TO_NARROW * scout.length)


def raising_while_cheap(session: Session, length: float, budget: Budget) -> Route:
    """For a target that the score may never lead to, in a model whose runs make about `length` draws."""
    runs = max(_CHEAP / session.model._cost(length) / scouting_chains(budget), _RUNS_TO_NARROW)
    return Route(patience=WIDE_PATIENCE, least_log_chance=LOG_RAREST, most_draws_a_chain=runs * length)


def scouted(session: Session, route: Route, target: Target, budget: Budget, chains: int) -> Exploration | None:
    """By one run, if that meets the target. A small one's value is often far too low."""
    with contextlib.suppress(PathTooLongError):
        if surveys := survey_of(route, run_route(session, target, budget, route, chains)):
            return Exploration(target, tuple(surveys), chains)
    return None


def part_by(session: Session, route: Route, target: Target, budget: Budget, log_negligible: float) -> Probed | None:
    """Samples of the target, if the route meets it; and more of them if it matters."""
    with contextlib.suppress(PathTooLongError):
        if found := scouted(session, route, target, budget, scouting_chains(budget)):
            return (steadied(session, found, budget) if found.best.log_size > log_negligible else found).best_part
    return None


def _growth(session: Session, exploration: Exploration, budget: Budget) -> float:
    """How many times as many chains again. A few groups can miss a large part of the event, and so can a check."""
    error = exploration.best.rel_error
    affordable = (_DEAR if error > _ONE_GROUP else _CHEAP) / exploration.cost(session)
    seconds = sum(run.seconds for survey in exploration.surveys for run in survey.runs) / session.workers.count
    in_time = 1 + _OF_THE_TIME * (budget.deadline - session.elapsed) / seconds
    return min((error / _STEADY) ** 2, _MOST_GROWTH, affordable, in_time, budget.exploring / budget.spent(session)) - 1


def extended(session: Session, exploration: Exploration, budget: Budget, factor: float) -> Exploration:
    """With that many times as many chains again, which alone are then held out."""
    held_from = max(len(survey.runs) for survey in exploration.surveys)
    return replace(_with_runs(session, exploration, budget, int(factor * exploration.chains)), held_from=held_from)


def _with_runs(session: Session, exploration: Exploration, budget: Budget, chains: int) -> Exploration:
    chains, surveys = fitting_chains(chains / _TASKS_IN_MEMORY, exploration.length) * _TASKS_IN_MEMORY, []
    for survey in exploration.surveys:
        runs = run_route(session, exploration.target, budget, survey.route, chains)
        surveys.append(replace(survey, runs=survey.runs + tuple(run for run in runs if run.samples is not None)))
    return replace(exploration, surveys=tuple(surveys), chains=exploration.chains + chains)


def levels_reached(session: Session, target: Target, budget: Budget, chances: Sequence[float]) -> list[float]:
    """Roughly the levels that are passed with those chances, or the highest that was reached."""
    endless = target.moved(level=math.inf, switch=math.inf, floor=math.inf)
    route = Route(patience=WIDE_PATIENCE, least_log_chance=math.log(min(chances)))
    try:
        run = run_route(session, endless, budget, route, scouting_chains(budget))[0]
    except PathTooLongError:
        return [-math.inf] * len(chances)
    pairs = [(-log, stage.level) for log, stage in zip(run.stage_log_chances, run.stages, strict=False)][1:]
    pairs = [(depth, level) for depth, level in pairs if level is not None and abs(level) < EVENT]
    if not pairs:
        return [-math.inf] * len(chances)
    depths, levels = np.array(pairs).T
    return np.interp(-np.log(chances), depths, levels, left=-math.inf).tolist()


def _why(attempts: Sequence[Run], target: Target) -> str:
    reason = "the budget ran out" if any(run.out_of_budget for run in attempts) else "its scores stopped rising"
    levels = [stage.level for stage in attempts[0].stages if stage.level is not None and abs(stage.level) < 1e300]
    progress = f" It got as far as {target.watch.sign * max(levels):.6g}." if levels else ""
    return f"The tuner did not reach the level, since {reason}.{progress}"
