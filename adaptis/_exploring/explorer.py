"""Which runs of the population loop to make, and what they found.

Every exploration raises levels, and then narrows from wide inputs. Either can miss a part of the event, and then comes
out low; so their samples are pooled, and the higher of their values is the one believed.
"""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._errors import PathTooLongError
from .._inputs.draws import MOST_RECORDED
from .._inputs.tapes import Widening, filled, span
from .._inputs.windows import Windows
from .._kernel.machine import Keeping
from .._models.budget import Budget
from .._models.session import Session
from .._sampling.batch import Batch, Target
from .._sampling.workers import Result
from .._weights import Array, log_of, log_sum, normalised, scaled_terms
from .following import Following, Outcome
from .population import STEPS, Route, Run, run_population
from .stages import entering
from .sweeps import Sighting
from .walking import EVENT, Chains, OutOfBudgetError, Stage, Walker

_GROUPS, _FEWEST_IN_A_GROUP = 8, 6  # in a task; half are for fitting, and half are held out
_MOST_TASKS, _TASKS_IN_MEMORY = 8, 2  # for a route with many chains
_SCOUTING_CHAINS = 72
_CHAINS = 200  # for a route in all: about 30% error at 1e-9, and samples from some dozens of separate beginnings
_CHEAP = 0.3e9  # nominal nanoseconds, which may be spent before it is known how long the final run will be
_STEADY = 0.2  # a relative error at which some 25 groups share the value
_ONE_GROUP, _DEAR = 0.8, 2.5e9  # one at which a single group has most of it; and what may then be spent
_FURTHER_ROUNDS, _MOST_GROWTH = 2, 3.0
_OF_THE_TIME = 0.3  # left for exploring, for such a round. The searches that follow find causes that more chains do not
_GUARD, _GUARD_IN_LONG_PATHS = 25.0, 0.7  # times the draws of the levels
_RUNS_TO_NARROW = 600  # for each chain, where no levels show what the event should cost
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
_WIDEST = 2.0  # a standard error in logs, which already says that little is known
_COMPARED = 2000  # columns of tapes, to judge how alike samples are
_LOG_NEGLIGIBLE = math.log(1e-3)  # beside another route's value
FEWEST_TO_SEARCH = 1000  # spare runs, with fewer of which a search for hidden causes is left out
LOG_NEGLIGIBLE_PART = math.log(1e-4)  # of what such a search finds, beside the explorer's value
LOG_RAREST = math.log(1e-16)  # chance to which a score is followed with no level in sight


@dataclass(frozen=True)
class Survey:
    """The runs of one route that reached the event."""

    route: Route
    runs: tuple[Run, ...]

    @functools.cached_property
    def _terms(self) -> tuple[Array, int]:
        return scaled_terms(*(np.concatenate([getattr(r, n) for r in self.runs]) for n in ("values", "log_chances")))

    @property
    def groups(self) -> int:
        return len(self._terms[0])

    @property
    def log_chance(self) -> float:
        return float(log_sum(np.concatenate([run.log_chances for run in self.runs]))) - math.log(self.groups)

    @property
    def log_size(self) -> float:
        """Of the mean term: the probability or the mean, and for cycles its numerator."""
        return float(log_of(self._terms[0].mean())) + self._terms[1] * math.log(2)

    @property
    def sign(self) -> float:
        return float(np.sign(self._terms[0].mean()))

    @property
    def rel_error(self) -> float:
        terms = self._terms[0]
        known = len(terms) > 1 and terms.mean()
        return float(terms.std(ddof=1) / abs(terms.mean())) / math.sqrt(len(terms)) if known else math.inf

    def reach(self, confidence: float) -> float:
        """Half of its interval, in logs."""
        return float(special.stdtrit(self.groups - 1, (1 + confidence) / 2)) * self.rel_error

    def wide_reach(self, confidence: float) -> float:
        """The same by Cox's method for lognormal groups if that is wider, since skew hides spread."""
        logs = np.log(np.abs(self._terms[0][self._terms[0] != 0]))
        variance = float(logs.var(ddof=1)) if len(logs) > 1 else 0.0
        error = min(math.sqrt(variance / self.groups + variance**2 / (2 * self.groups)), _WIDEST)
        return self.reach(confidence) * (max(error / self.rel_error, 1.0) if self.rel_error else 1.0)

    @property
    def rel_variance(self) -> float:
        """For one model run. A few groups often agree by luck, so it is never less than their arrivals imply."""
        floor = sum(run.noise * len(run.values) for run in self.runs) / self.groups**2
        return max(self.rel_error**2, floor) * sum(run.runs for run in self.runs)

    @property
    def outline(self) -> Array:
        return np.vstack([run.outline for run in self.runs if run.outline is not None])

    @property
    def draws_per_run(self) -> float:
        return sum(run.draws for run in self.runs) / sum(run.runs for run in self.runs)


@dataclass(frozen=True)
class Probed:
    """Samples of a part of the event that no survey had found. There are at least two."""

    chains: Chains
    log_masses: Array
    sighting: Sighting | None = None  # of the windows that each has a draw in

    def take(self, rows: Array) -> Probed:
        return replace(self, chains=self.chains.take(np.flatnonzero(rows)), log_masses=self.log_masses[rows])

    @property
    def moving(self) -> bool:
        return bool(self.sighting and self.sighting.moving)

    @property
    def terms(self) -> Array:
        """Their sum is this part's share of the probability or the mean."""
        return np.sign(self.chains.values) * np.exp(self.log_masses + log_of(self.chains.values))

    @property
    def log_size(self) -> float:
        """Of that sum, with no signs."""
        return float(log_sum(self.log_masses + log_of(self.chains.values)))

    def half(self, held_out: bool | None) -> tuple[Chains, Array]:
        """Each half has the mass of the whole."""
        rows = np.arange(len(self.chains)) if held_out is None else np.arange(int(held_out), len(self.chains), 2)
        return self.chains.take(rows), self.log_masses[rows] + log_sum(self.log_masses) - log_sum(self.log_masses[rows])


@dataclass(frozen=True)
class Rule:
    """An outcome of a comparison in the model's code, and the route to the part of the event that has it."""

    text: str
    outcome: Outcome
    survey: Survey  # which leaves out what the earlier rules have
    splittable: bool  # its part overlaps no other, and a sample has the outcome or not whichever others it is run with


@dataclass(frozen=True)
class Exploration:
    target: Target
    surveys: tuple[Survey, ...]  # none, if the event was not reached
    chains: int
    shortcoming: str | None = None  # why not
    width: float = 1.0  # by which all the inputs must be widened for the event to be common
    thorough: bool = True  # whether the budget allowed enough for a check
    held_from: int = 0  # the runs of each survey before this one are all for fitting
    probed: tuple[Probed, ...] = ()
    outsized: bool = False  # whether some of those have outputs far beyond the surveys'
    windows: tuple[Windows, ...] = ()  # in which a draw makes the event likelier
    long_cycles: tuple[Probed, ...] = ()  # whatever their output; their values are their durations
    rules: tuple[Rule, ...] = ()  # in the model's code, each with a part of the event that the surveys lack
    unsought: str | None = None  # a note, if the search for those was left out or cut short

    @property
    def best(self) -> Survey:
        return max(self.surveys, key=lambda survey: survey.log_size - min(survey.reach(0.8), 3.0))

    @property
    def best_part(self) -> Probed:
        return Probed(*self.chains_of(self.best))

    @property
    def length(self) -> float:
        """The draws that a sample of the event makes."""
        return self.best.runs[-1].length

    @property
    def depth(self) -> float:
        """How far out the event lies, in standard deviations. At least 1, since a mean's may be certain."""
        return max(-float(special.ndtri_exp(min(self.best.log_chance, 0.0))), 1.0)

    @property
    def columns(self) -> int:
        """Of the longest tape. The event may come later in a path than it did in any of the samples."""
        return max(run.columns for survey in self.surveys for run in survey.runs)

    @property
    def for_fitting(self) -> bool | None:
        """As `held_out`: the other half, or all of the samples where there are too few for a check."""
        return False if self.thorough else None

    @property
    def running(self) -> bool:
        return any(run.running for survey in self.surveys for run in survey.runs)

    @property
    def ruled(self) -> tuple[Outcome, ...]:
        return tuple(rule.outcome for rule in self.rules if rule.splittable)

    @property
    def parts(self) -> list[Survey]:
        """Those that splitting would take, by its best route."""
        return [each for each, _ in self.split(self.best)]

    def split(self, survey: Survey) -> list[tuple[Survey, float]]:
        """That survey and the rules', as routes to parts of the event that do not overlap; each with its share."""
        ruled = [rule.survey for rule in self.rules if rule.splittable]
        if ruled:
            own, other = survey.route.walker, ruled[0].route.walker
            assert isinstance(other, Following)
            walker = replace(own if isinstance(own, Following) else Following(other.model), excluded=self.ruled)
            survey = replace(survey, route=replace(survey.route, walker=walker))
        parts = [survey, *ruled]
        return list(zip(parts, normalised(np.array([each.log_size for each in parts])).tolist(), strict=True))

    @property
    def windows_by_slot(self) -> dict[int, Windows]:
        slots = {each.slot for each in self.windows}
        ends = {slot: np.concatenate([each.ends for each in self.windows if each.slot == slot]) for slot in slots}
        return {slot: Windows.covering(slot, ends[slot]) for slot in sorted(slots)}

    def cost(self, session: Session) -> float:
        return _cost(session, [run for survey in self.surveys for run in survey.runs])

    @property
    def redundancy(self) -> float:
        """How many of its samples say as much as one independent sample would, from how far their groups lie apart."""
        found = []
        for run in (survey.runs[-1] for survey in self.surveys):
            assert run.samples is not None
            normals, groups = filled(run.samples.tapes, min(span(run.samples.tapes), _COMPARED))[0], run.samples.groups
            means = np.array([normals[groups == group].mean(axis=0) for group in np.unique(groups)])
            apart = means.var(axis=0, ddof=1).sum() if len(means) > 1 else normals.var(axis=0).sum()
            found.append(len(groups) / len(means) * min(apart / (normals.var(axis=0).sum() or 1.0), 1.0))
        return max(float(np.mean(found)), 1.0)

    def chains_of(self, survey: Survey, held_out: bool | None = None) -> tuple[Chains, Array]:
        """The samples that are held out, or for fitting, or all; with log masses that sum to the event's chance.

        Neighbouring rows come from different groups, so that halving by parity leaves the halves independent.
        """
        parts, masses, ranks, groups = [], [], [], 0
        for number, run in enumerate(survey.runs):
            assert run.samples is not None
            sizes = np.bincount(run.samples.groups, minlength=len(run.values))
            for group, size in enumerate(sizes):
                held = number >= self.held_from and (group % 2 == 1 or self.held_from > 0)
                if held_out in (None, held):
                    parts.append(run.samples.take(np.flatnonzero(run.samples.groups == group)))
                    masses.append(np.full(size, run.log_chances[group] - math.log(max(size, 1))))
                    ranks.append(np.arange(size))
                    groups += 1
        if not parts:
            return self.chains_of(survey)
        order = np.argsort(np.concatenate(ranks), kind="stable")
        return Chains.join(parts).take(order), np.concatenate(masses)[order] - math.log(groups)

    def samples(self, held_out: bool | None = None, *, pooled: bool = False) -> list[tuple[Chains, Array]]:
        """Those of each survey, and of the probes. If `pooled`, routes that found the same event share its mass."""
        alike = sum(each.log_size > self.best.log_size - 1 for each in self.surveys) if pooled else 1
        found = [self.chains_of(survey, held_out) for survey in self.surveys]
        found = [(chains, log_masses - math.log(alike)) for chains, log_masses in found if len(chains)]
        if not found and held_out is False:  # the only groups that arrived are held out
            return self.samples(pooled=pooled)
        return [*found, *(each.half(held_out) for each in self.probed)]

    def batches(
        self, session: Session, keeping: Keeping, held_out: bool | None = None, *, pooled: bool = False
    ) -> list[Batch]:
        """Those samples with their draws. The log weights are masses."""
        found = []
        for chains, log_masses in self.samples(held_out, pooled=pooled):
            record = session.model._explored(chains.tapes, self.target, keeping)
            batch = Batch(chains.values, log_masses, chains.scores, record.length, record=record).recorded()
            found.append(replace(batch, log_weights=batch.log_weights + math.log(len(chains) / max(len(batch), 1))))
        return [batch for batch in found if len(batch)]


def explore(session: Session, target: Target, budget: Budget) -> Exploration:
    """A small run of each route first, which shows what a run costs; then more, if they are cheap."""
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
        if not served and not (attempts[-1].out_of_budget and not surveys):
            attempts += (runs := run_route(session, target, budget, route, chains if surveys else 2 * chains))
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
        chains * (_CHEAP / _cost(session, attempts) - 0.5),
        chains * budget.exploring / budget.spent(session) - chains,
    )
    found = _with_runs(session, found, budget, int(more)) if more >= _FEWEST_CHAINS else found
    return steadied(session, found, budget)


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


def fitting_chains(chains: float, length: float) -> int:
    """As many as there is memory for."""
    return int(max(min(chains, MOST_RECORDED / STEPS / max(length, 1)), _FEWEST_CHAINS))


def _cost(session: Session, runs: Sequence[Run]) -> float:
    return sum(session.model._cost(run.draws / run.runs) * run.runs for run in runs if run.runs)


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
