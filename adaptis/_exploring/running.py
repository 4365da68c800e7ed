"""Running a route within a call's budget: how many chains, in which tasks, and by which walkers."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from .._inputs.draws import MOST_RECORDED
from .._models.budget import Budget
from .._models.session import Session
from .._sampling.batch import Target
from .._sampling.workers import Result
from .findings import Exploration, Survey
from .population import STEPS, Route, Run, run_population
from .walking import Walker

FEWEST_CHAINS, SCOUTING_CHAINS = 16, 72
USUAL_CHAINS = 200  # for a route in all: about 30% error at 1e-9, and samples from some dozens of separate beginnings
USUAL_STAGES = 7  # for sharing out a budget before the depth of the event is known
_GROUPS, _FEWEST_IN_A_GROUP = 8, 6  # in a task; half are for fitting, and half are held out
_MOST_TASKS = 8  # for a route with many chains
_RUNS_A_CHAIN, _AMPLE_CHAINS = 60, 384  # of a search's route; and enough that one run is seldom far too low


def run_route(session: Session, target: Target, budget: Budget, route: Route, chains: int) -> list[Run]:
    tasks = int(np.clip(chains // USUAL_CHAINS, 1, _MOST_TASKS))
    groups = _GROUPS if chains >= tasks * _GROUPS * _FEWEST_IN_A_GROUP else _GROUPS // 2
    size, room = max(chains // (tasks * groups), 2), budget.room(session) / tasks
    session.report("Exploring", session.evaluations, None)
    walkers = [walker_for(session, target, route, room, budget.deadline) for _ in range(tasks)]
    work = [functools.partial(run_population, each, route, groups, size, sampling=True) for each in walkers]
    runs = walked(session, work, session.model._cost(session.usual_draws) * STEPS * USUAL_STAGES * chains / tasks)
    for run in runs:
        session.count(run.runs, run.failures)
    return runs


def walker_for(session: Session, target: Target, route: Route, most_runs: float, deadline: float) -> Walker:
    """Exploring has few tasks, so where Python runs for each sample, every step is shared among the workers."""
    seed, workers = session.seeds.take(), session.workers if session.model._slow else None
    limits = most_runs, session.wall_time(deadline), route.most_widened_draws
    return route.walker(session.model, target, seed, *limits, workers)


def searching_walker(
    session: Session, target: Target, known: Exploration, budget: Budget, runs: float = math.inf
) -> Walker:
    """For tapes that a search has chosen, whose paths may be endless."""
    route = Route(most_widened_draws=longest_widened(known.length))
    return walker_for(session, target, route, min(runs, budget.room(session)), budget.deadline)


def walked(session: Session, tasks: Sequence[Callable[[], Result]], cost: float) -> list[Result]:
    """The results of tasks that each have such a walker, and that cost."""
    if session.model._slow:
        return [task() for task in tasks]
    return session.map(tasks, [cost] * len(tasks), expected=cost * 1e-9)


def survey_of(route: Route, runs: Sequence[Run]) -> list[Survey]:
    reached = tuple(run for run in runs if run.samples is not None)
    return [Survey(route, reached)] if reached else []


def scouting_chains(budget: Budget) -> int:
    return int(np.clip(budget.exploring / (2 * STEPS * USUAL_STAGES), FEWEST_CHAINS, SCOUTING_CHAINS))


def chains_for_one_run(budget: Budget, runs: float, length: float) -> int:
    """Of a route that gets no second try, and may make about so many `runs`."""
    return max(fitting_chains(min(runs / _RUNS_A_CHAIN, _AMPLE_CHAINS), length), scouting_chains(budget))


def fitting_chains(chains: float, length: float) -> int:
    """As many as there is memory for."""
    return int(max(min(chains, MOST_RECORDED / STEPS / max(length, 1)), FEWEST_CHAINS))


def longest_widened(length: float) -> float:
    """The draws after which a distorted path is taken to be endless, where samples of the event make `length`."""
    return 1000 + 20 * length
