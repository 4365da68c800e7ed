"""Which runs of the population loop to make, and what they found.

Every exploration raises levels, and then narrows from wide inputs. Either can miss a part of the event, and then comes
out low; so their samples are pooled, and the higher of their values is the one believed.
"""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from .._errors import PathTooLongError
from .._inputs.draws import MOST_RECORDED
from .._inputs.tapes import Widening
from .._models.budget import Budget
from .._models.session import Session
from .._sampling.batch import Target
from .._sampling.workers import Result
from .findings import Exploration, Probed, Survey, cost_of_runs
from .population import STEPS, Route, Run, run_population
from .stages import entering
from .walking import EVENT, OutOfBudgetError, Stage, Walker

Search = Callable[[Session, Exploration, Budget], Exploration]
_GROUPS, _FEWEST_IN_A_GROUP = 8, 6  # in a task; half are for fitting, and half are held out
_MOST_TASKS, _TASKS_IN_MEMORY = 8, 2  # for a route with many chains
_SCOUTING_CHAINS = 72
_RUNS_A_CHAIN, _AMPLE_CHAINS = 60, 384  # of a search's route; and enough that one run is seldom far too low
_CHAINS = 200  # for a route in all: about 30% error at 1e-9, and samples from some dozens of separate beginnings
_CHEAP = 0.3e9  # nominal nanoseconds, which may be spent before it is known how long the final run will be
_STEADY = 0.2  # a relative error at which some 25 groups share the value
_ONE_GROUP, _DEAR = 0.8, 2.5e9  # one at which a single group has most of it; and what may then be spent
_FURTHER_ROUNDS, _MOST_GROWTH = 2, 3.0
_OF_THE_TIME = 0.3  # left for exploring, for such a round. The searches that follow find causes that more chains do not
_GUARD, _GUARD_IN_LONG_PATHS = 25.0, 0.7  # times the draws of the levels
_RUNS_TO_NARROW = 600  # for each chain, where no levels show what the event should cost
# Nominal nanoseconds, and at least so many plain runs for each chain, after which a shortcut is the better hope.
_HASTY, _HASTY_RUNS = 0.5e9, 2000
_FEWEST_CHAINS, _CHAINS_FOR_A_CHECK = 16, 40
_USUAL_STAGES = 7  # for sharing out a budget before the depth of the event is known
_PATIENCE = 200  # samples for each chain, which finds a level that one sample in 20,000 passes
_WIDE_PATIENCE = 20  # wide inputs that seldom meet the event have not been given the right directions
_SECOND_EFFORT = 8  # times the first, when nothing was found
COMMON = 0.02  # plain samples alone show every cause of an event as likely as this
_USUAL_DEPTH = 4.5  # in standard deviations, where the levels gave no idea of it
WIDE_DEPTH = 1.5  # widening brings the event to this many standard deviations: 7% of samples
_MOST_WIDENED = 300  # normals; narrowing more takes too many stages, so then only a few of each tape are widened
_FEW_WIDENED = 4
_LEAST_WIDTH, _TRIAL_RUNS, _TOO_COMMON = 1.5, 60, 0.2
_RENEWAL = 1.0  # times over that a tape is replaced in each stage of narrowing, where the budget allows
_LOG_NEGLIGIBLE = math.log(1e-3)  # beside another route's value
FEWEST_TO_SEARCH = 1000  # spare runs, with fewer of which a search for hidden causes is left out
LOG_NEGLIGIBLE_PART = math.log(1e-4)  # of what such a search finds, beside the explorer's value
LOG_RAREST = math.log(1e-16)  # chance to which a score is followed with no level in sight


def explore(session: Session, target: Target, budget: Budget, shortcut: Search | None = None) -> Exploration:
    """A small run of each route first, which shows what a run costs; then more, if they are cheap.

    The `shortcut` is tried if the levels lead nowhere and the other routes prove dear.
    """
    target = target.moved(floor=target.level if target.kind == "excess" else math.inf)  # a cycle's is from observations
    levels, chains = Route(patience=_PATIENCE), scouting_chains(budget)
    attempts = run_route(session, target, budget, levels, chains)
    surveys, routes, width = survey_of(levels, attempts), [levels], 1.0
    if not surveys or (surveys[0].log_chance < math.log(COMMON) and chains > _FEWEST_CHAINS):
        depth = -float(special.ndtri_exp(surveys[0].log_chance)) if surveys else _USUAL_DEPTH
        routes += _wide_routes(session, target, budget, attempts[0], depth, found=bool(surveys))
        width = depth / WIDE_DEPTH if routes[1].first.widening.edge else routes[1].first.widening.width
    for number, route in enumerate(routes[1:]):
        # Narrowing can come out far too low where draws must coincide, so levels that were rising get a second effort.
        served = number and surveys and not (route.first.widening.width == 1 and len(attempts[0].stages) > 2)
        if served or (attempts[-1].out_of_budget and not surveys):
            continue
        size, runs = chains if surveys else 2 * chains, list[Run]()
        if shortcut and not surveys and not (runs := _if_cheap(session, target, budget, route, size, attempts[0])):
            if (found := shortcut(session, Exploration(target, (), chains), budget)).surveys:
                return found
            shortcut = None
        runs = runs or run_route(session, target, budget, route, size)
        attempts += runs
        surveys = sorted(surveys + survey_of(route, runs), key=lambda survey: survey.route.first.widening.width)
    width = (
        max(width, -float(special.ndtri_exp(surveys[0].log_chance)) / WIDE_DEPTH)
        if surveys and not routes[1:]
        else width
    )
    if not surveys:
        return Exploration(target, (), chains, _why(attempts, target))
    found = Exploration(
        target, tuple(surveys), chains, None, width, chains >= _CHAINS_FOR_A_CHECK and not attempts[-1].out_of_budget
    )
    wanted = _CHAINS + 2 * min(found.length, _CHAINS) * (not found.running)  # more inputs can hide more causes
    more = min(
        wanted - chains,
        chains * (_CHEAP / cost_of_runs(session, attempts) - 0.5),
        chains * budget.exploring / budget.spent(session) - chains,
    )
    found = _with_runs(session, found, budget, int(more)) if more >= _FEWEST_CHAINS else found
    return steadied(session, found, budget)


def _if_cheap(session: Session, target: Target, budget: Budget, route: Route, chains: int, scout: Run) -> list[Run]:
    """No runs otherwise. A walk that has no score is narrowed through paths many times as long as plain ones."""
    most = max(_HASTY / session.model._cost(scout.length) / chains, _HASTY_RUNS) * scout.length
    runs = run_route(session, target, budget, replace(route, most_draws_a_chain=most), chains)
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
    route = _wide_routes(session, target, budget, scout, depth, found=True)[0]
    return replace(route, most_draws_a_chain=_RUNS_TO_NARROW * scout.length)


def raising_while_cheap(session: Session, length: float, budget: Budget) -> Route:
    """For a target that the score may never lead to, in a model whose runs make about `length` draws."""
    runs = max(_CHEAP / session.model._cost(length) / scouting_chains(budget), _RUNS_TO_NARROW)
    return Route(patience=_WIDE_PATIENCE, least_log_chance=LOG_RAREST, most_draws_a_chain=runs * length)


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


def longest_widened(length: float) -> float:
    """The draws after which a distorted path is taken to be endless, where samples of the event make `length`."""
    return 1000 + 20 * length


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
    route = Route(patience=_WIDE_PATIENCE, least_log_chance=math.log(min(chances)))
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


def run_route(session: Session, target: Target, budget: Budget, route: Route, chains: int) -> list[Run]:
    tasks = int(np.clip(chains // _CHAINS, 1, _MOST_TASKS))
    groups = _GROUPS if chains >= tasks * _GROUPS * _FEWEST_IN_A_GROUP else _GROUPS // 2
    size, room = max(chains // (tasks * groups), 2), budget.room(session) / tasks
    session.report("Exploring", session.evaluations, None)
    walkers = [walker_for(session, target, route, room, budget.deadline) for _ in range(tasks)]
    work = [functools.partial(run_population, each, route, groups, size, sampling=True) for each in walkers]
    runs = walked(session, work, session.model._cost(session.usual_draws) * STEPS * _USUAL_STAGES * chains / tasks)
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


def scouting_chains(budget: Budget) -> int:
    return int(np.clip(budget.exploring / (2 * STEPS * _USUAL_STAGES), _FEWEST_CHAINS, _SCOUTING_CHAINS))


def chains_for_one_run(budget: Budget, runs: float, length: float) -> int:
    """Of a route that gets no second try, and may make about so many `runs`."""
    return max(fitting_chains(min(runs / _RUNS_A_CHAIN, _AMPLE_CHAINS), length), scouting_chains(budget))


def fitting_chains(chains: float, length: float) -> int:
    """As many as there is memory for."""
    return int(max(min(chains, MOST_RECORDED / STEPS / max(length, 1)), _FEWEST_CHAINS))


def survey_of(route: Route, runs: Sequence[Run]) -> list[Survey]:
    reached = tuple(run for run in runs if run.samples is not None)
    return [Survey(route, reached)] if reached else []


def _wide_routes(
    session: Session, target: Target, budget: Budget, scout: Run, depth: float, *, found: bool
) -> list[Route]:
    """Narrowing from a width at which a cause `depth` deviations out is common; then what to try if that fails."""
    # Widening all of a queue's draws would change how long it runs more than how it fails.
    few = scout.length > (_MOST_WIDENED / 10 if scout.running else _MOST_WIDENED) or session.model._cycles
    edge = -float(special.ndtri(min(_FEW_WIDENED / max(scout.length, 1) / 2, 0.5))) if few else 0.0
    width, longest = (
        max((depth - edge * 2 / 3) / (math.hypot(edge, WIDE_DEPTH) - edge), _LEAST_WIDTH),
        longest_widened(scout.length),
    )
    narrowing = Route(chooser=entering, patience=_WIDE_PATIENCE, most_widened_draws=longest)
    width = _no_wider_than_needed(
        session, walker_for(session, target, narrowing, budget.room(session), budget.deadline), Widening(width, edge)
    )
    ample = budget.exploring > _GUARD * scout.runs
    narrowing = replace(narrowing, first=Stage(widening=Widening(width, edge)), renewal=_RENEWAL * (ample and not few))
    if found:
        # Where the levels have found the event, narrowing is only a guard, which must not cost many times as much.
        effort = scout.draws / _SCOUTING_CHAINS * (_GUARD_IN_LONG_PATHS if edge else _GUARD)
        least = float(special.log_ndtr(-depth)) + _LOG_NEGLIGIBLE
        return [replace(narrowing, least_log_chance=least, most_draws_a_chain=effort)]
    patient = [Route(patience=_SECOND_EFFORT * _PATIENCE)] * (1 < len(scout.stages) < 2 * _USUAL_STAGES)
    wider = Route(Stage(widening=Widening(2 * width, edge)), patience=_PATIENCE, most_widened_draws=longest)
    return [replace(narrowing, patience=_PATIENCE), *patient, wider]


def _no_wider_than_needed(session: Session, walker: Walker, widening: Widening) -> float:
    """With many causes, or a likelier one than the levels found, less widening makes the event common."""
    with contextlib.suppress(OutOfBudgetError):
        while widening.width > _LEAST_WIDTH:
            if np.mean(walker.fresh(np.zeros(_TRIAL_RUNS, dtype=int), widening).progress == np.inf) < _TOO_COMMON:
                break
            widening = replace(widening, width=1 + 0.8 * (widening.width - 1))
    session.count(walker.runs, walker.failures)
    return widening.width


def _why(attempts: Sequence[Run], target: Target) -> str:
    reason = "the budget ran out" if any(run.out_of_budget for run in attempts) else "its scores stopped rising"
    levels = [stage.level for stage in attempts[0].stages if stage.level is not None and abs(stage.level) < 1e300]
    progress = f" It got as far as {target.watch.sign * max(levels):.6g}." if levels else ""
    return f"The tuner did not reach the level, since {reason}.{progress}"
