"""How much tuning is worth its cost. Pilots double in size until the next would not repay itself in the final run."""

from __future__ import annotations

import math
from collections.abc import Sequence

from .._automatic.causes import fewest_samples, lists_causes
from .._automatic.solving import Solved
from .._exploring.findings import Exploration
from .._sampling.diagnostics import tail_shape
from .contest import HOPELESS, Candidate, cost_of, price
from .evening import worth_without_walks
from .fallback import fallback_for
from .pilots import Pilot, Pilots, Tuned
from .rounds import Round, Task

_USUAL_ERROR = 0.01  # where the final run is not described
_SHARE_OF_FINAL = 0.5  # of the final run's cost, which tuning may take
_SHARE_OF_SPLITTING = 0.12  # of that, since its price has a handicap
_FOR_A_POOR_START = 0.3  # of that, while the leader still misses much of the event
_FOR_PILOTS = 0.8  # of the allowance, however much of it exploring took
_RIVAL_FIT = 0.15e9  # nominal nanoseconds to fit and rank one more candidate
_SIFTING = 3.0  # times a run's own cost, with the work of finding which of its draws matter
_CHEAP = 2e9  # nominal nanoseconds, for which a mixture that is still improving is refined whatever the final run costs
_FOR_A_RULE = 0.5e9  # nominal nanoseconds of pilots, in which a candidate may yet come to reach one
_RECORDING, _RECORDING_FOR_RIVALS = 150, 300  # nominal nanoseconds to record a draw, weigh it and fit to it
_FOR_A_LIGHT_TAIL = 10.0  # times the final run's cost: a result that can be trusted is worth more than a quick one
_ENOUGH_EFFECTIVE = 100  # samples in a pilot, to believe its variance
_ENOUGH_TO_SEE = 8  # and to believe its value within a factor of 2
_FEWEST_ROUNDS, _FEWEST_FOR_TABLES = 2, 3
_ROUNDS, _ROUNDS_FOR_TABLES, _MOST_ROUNDS = 6, 10, 16
_MOST_GROWTH, _MOST_GROWTH_IN_FEW_RUNS = 50, 2  # times an ordinary pilot
_MOST_DRAWS = 30_000_000  # in one pilot
_HEAVY = 0.55  # a Pareto k̂, in terms whose spread is above:
_WIDE_SPREAD = 8.0
_UNSOUND = 30.0  # times what a pilot shows: the usual shortfall of a variance that rests on a few large terms
_STALLED = 0.8  # a price that has not fallen below this share of what it was


def tolerance(pilots: Pilots) -> float:
    """The share of the event that may be missed. It may all lie in the rarest part that is to be measured."""
    return (pilots.budget.rel_error or _USUAL_ERROR) / 4 / pilots.budget.rarer


def worth(pilots: Pilots, price: float) -> float:
    """What may be spent on tuning, if the final run has that price."""
    budget = pilots.budget
    return _SHARE_OF_FINAL * price / (budget.rel_error or _USUAL_ERROR) ** 2


def hope_left(pilots: Pilots, now: Round, rival: float, share: float = 1.0) -> float:
    """What may still be spent in the hope of beating splitting, which has the price `rival`."""
    return share * _SHARE_OF_SPLITTING * worth(pilots, rival) - now.work - now.searching


def work_of(pilots: Pilots, pilot: Pilot, fits: int) -> float:
    if pilots.budget.counts_runs:
        return pilot.tally.count
    recording = (_RECORDING_FOR_RIVALS if fits > 1 else _RECORDING) * pilot.draws
    return pilot.tally.count * (cost_of(pilots, pilot.draws, pilot.proposal) + recording) + (fits - 1) * _RIVAL_FIT


def work_of_exploring(pilots: Pilots, exploration: Exploration) -> float:
    runs = sum(run.runs for survey in exploration.surveys for run in survey.runs)
    return runs if pilots.budget.counts_runs else exploration.cost(pilots.session)


def work_of_leads(pilots: Pilots, runs: int, exploration: Exploration) -> float:
    return runs * cost_of(pilots, exploration.length) * (1 if pilots.budget.counts_runs else _SIFTING)


def spread(tuned: Tuned, leader: Candidate) -> float:
    """Hits for each effective sample, counting what the pilot could not see: 1 if all count alike."""
    assert tuned.pilot is not None
    tally = tuned.pilot.tally
    unseen = max(leader.rel_variance - tuned.pilot.rel_variance, 0.0) if tally.hits else math.inf
    return tally.hits / tally.effective_size + unseen * tally.hits / tally.count if tally.hits else math.inf


def _sound(pilots: Pilots, tuned: Tuned, leader: Candidate) -> bool:
    assert tuned.pilot is not None
    tally = tuned.pilot.tally
    heavy = spread(tuned, leader) > _WIDE_SPREAD and tail_shape(tally) > _HEAVY
    return tally.effective_size >= _ENOUGH_EFFECTIVE and leader.missed <= tolerance(pilots) and not heavy


def cautious_price(pilots: Pilots, tuned: Tuned, leader: Candidate) -> float:
    sound = tuned.pilot is not None and _sound(pilots, tuned, leader)
    return price(pilots, leader) * (1.0 if sound else _UNSOUND if leader.missed < HOPELESS else math.inf)


def wants_walks(task: Task, now: Round) -> bool:
    """From the start of the final run, which may otherwise turn to them itself."""
    pilots, tuned, error = task.pilots, now.tuned, task.pilots.budget.rel_error
    if task.brief or tuned.shortcoming or not (task.may_split and tuned.pilot and error):
        return False
    dear = is_beaten(task, now) or price(pilots, now.leader) / error**2 > worth_without_walks(pilots, tuned)
    return dear and not (_sound(pilots, tuned, now.leader) or _misses_a_rule(pilots, now))


def is_beaten(task: Task, now: Round) -> bool:
    """Whether splitting or plain Monte Carlo would do better than the leader."""
    if task.brief and now.tuned.pilot and now.tuned.pilot.tally.effective_size >= _ENOUGH_TO_SEE:
        return False
    # Splitting loses small causes, so a list of them is the better hope even if no pilot could be run.
    other = fallback_for(task, now)
    untried = lists_causes(now.leader.proposal) and now.tuned.pilot is None and not other.is_plain
    own = math.inf if _misses_a_rule(task.pilots, now) else cautious_price(task.pilots, now.tuned, now.leader)
    return not untried and other.price < own


def _misses_a_rule(pilots: Pilots, now: Round) -> bool:
    """Much of the part of the event that has one, however small that is. Splitting has a route to it."""
    exploration = now.tuned.exploration
    share = 1 - exploration.split(exploration.best)[0][1] if exploration else 0.0
    return share > 0 and now.leader.missed > max(HOPELESS * share, tolerance(pilots))


def is_hopeless(pilots: Pilots, now: Round, rival: float) -> bool:
    """Whether to leave it to splitting at once. More samples do not mend a wrong form."""
    dear = pilots.budget.counts_runs or now.work > _FOR_A_RULE
    if rival < math.inf and dear and not now.reserve and _misses_a_rule(pilots, now):
        return True
    return now.leader.missed > HOPELESS and hope_left(pilots, now, rival, _FOR_A_POOR_START) < 0


def first_size(pilots: Pilots, candidates: Sequence[Candidate]) -> int:
    wanted = max(fewest_samples(each.proposal) for each in candidates)
    return int(max(min(wanted, (pilots.budget.allowance - pilots.spent) / 4), pilots.size))


def next_size(task: Task, now: Round) -> int:
    """Of the next pilot, or 0 to stop."""
    pilots, leader, pilot, rival = task.pilots, now.leader, now.tuned.pilot, fallback_for(task, now).price
    if pilot is None or not pilots.affordable(pilots.size):
        return 0
    if task.brief and pilot.tally.effective_size >= _ENOUGH_TO_SEE:
        return 0
    if _is_solved_well_enough(pilots, now):
        return 0
    hopeless = is_hopeless(pilots, now, rival)
    if now.since_entry >= (_FEWEST_FOR_TABLES if hopeless else _MOST_ROUNDS):
        return 0
    owed = [each for each in now.candidates if each.turns < each.owed]
    least = max(fewest_samples(each.proposal) for each in (leader, *owed))
    size, left = max(_grown(pilots, leader, pilot, 1 if hopeless else 2), least), _left(pilots, pilot, now.work)
    if owed or not (now.since_entry and leader.turns):  # a candidate has yet to show what it can do
        fits = left >= pilots.size / 2 or not now.since_entry
        return int(max(min(size, left / 2, max(2 * pilots.size, least)), pilots.size)) if fits else 0
    tables = _learns_tables(pilots, leader)
    fewest = _FEWEST_FOR_TABLES if tables else _FEWEST_ROUNDS
    had_its_chance = leader.turns > fewest and hope_left(pilots, now, rival) < 0
    if len(now.prices) < fewest and not had_its_chance and (tables or left >= pilots.size):
        enough = pilots.budget.rel_error and _sound(pilots, now.tuned, leader)
        return int(max(min(size, left / 2, leader.size if enough else size), pilots.size))
    work_a_run = work_of(pilots, pilot, min(len(now.candidates), 2)) / pilot.tally.count
    size = min(size, left, _worth_of_more_pilots(pilots, now, rival) / work_a_run)
    return int(size) if size >= max(pilots.size, leader.size / 2) else 0


def _is_solved_well_enough(pilots: Pilots, now: Round) -> bool:
    """A solved table's pilot has tried every step, and the final run will be shorter than that was."""
    pilot, error = now.tuned.pilot, pilots.budget.rel_error
    if not (pilot and error and isinstance(pilot.proposal, Solved) and _sound(pilots, now.tuned, now.leader)):
        return False
    return max(now.leader.rel_variance, pilot.rel_variance) < pilot.tally.count * error**2


def _learns_tables(pilots: Pilots, leader: Candidate) -> bool:
    """Cell by cell, which takes many rounds."""
    table = pilots.session.model._simulation and leader.proposal.learns and leader.proposal.reads_state
    return table and not isinstance(leader.proposal, Solved)


def _grown(pilots: Pilots, leader: Candidate, pilot: Pilot, factor: int) -> float:
    few_runs = leader.proposal.learns and pilots.budget.counts_runs and not pilots.session.model._simulation
    most = (_MOST_GROWTH_IN_FEW_RUNS if few_runs else _MOST_GROWTH) * pilots.size
    return min(factor * (leader.size or pilots.size), most, max(_MOST_DRAWS / max(pilot.draws, 1), pilots.size))


def _left(pilots: Pilots, pilot: Pilot, work: float) -> float:
    """The runs for which there is still room, and time."""
    budget, session = pilots.budget, pilots.session
    reserved = _FOR_PILOTS * budget.allowance - work if budget.counts_runs else 0
    in_time = (budget.last_pilot - session.elapsed) / pilot.seconds * pilot.tally.count
    return min(max(budget.allowance - pilots.spent, reserved), budget.room(session), in_time)


def _worth_of_more_pilots(pilots: Pilots, now: Round, rival: float) -> float:
    """Nothing, once a sound leader has stopped improving."""
    leader, prices, tables = now.leader, now.prices, _learns_tables(pilots, now.leader)
    learns, patient = leader.proposal.learns, not pilots.budget.rel_error  # the best proposal is then what is wanted
    own = worth(pilots, price(pilots, leader))
    if learns and not _sound(pilots, now.tuned, leader):
        own *= _FOR_A_LIGHT_TAIL
    else:
        stalled = len(prices) > 1 and prices[-1] > _STALLED * min(prices[:-1])
        if len(prices) >= (_ROUNDS_FOR_TABLES if tables else _ROUNDS):
            return 0.0
        if stalled and not tables and (learns or not patient):
            return 0.0
        own = math.inf if patient else own
    cheap = _CHEAP * (learns and not leader.proposal.reads_state and not pilots.budget.counts_runs)
    return max(min(own - now.work, hope_left(pilots, now, rival)), cheap - now.work)
