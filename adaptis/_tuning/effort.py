"""How much tuning is worth its cost. Pilots double in size until the next would not repay itself in the final run."""

from __future__ import annotations

import math
from collections.abc import Sequence

from .._automatic.candidates import fewest_samples
from .._exploring.explorer import Exploration
from .._sampling.diagnostics import tail_shape
from .contest import HOPELESS, Candidate, cost_of, price
from .pilots import Pilot, Pilots, Tuned

_USUAL_ERROR = 0.01  # where the final run is not described
_SHARE_OF_FINAL = 0.5  # of the final run's cost, which tuning may take
_SHARE_OF_SPLITTING = 0.12  # of that, since its price has a handicap
_FOR_A_POOR_START = 0.3  # of that, while the leader still misses much of the event
_FOR_PILOTS = 0.8  # of the allowance, however much of it exploring took
_RIVAL_FIT = 0.15e9  # nominal nanoseconds to fit and rank one more candidate
_CHEAP = 2e9  # nominal nanoseconds, for which a mixture that is still improving is refined whatever the final run costs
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
    """The share of the event that may be missed."""
    return (pilots.budget.rel_error or _USUAL_ERROR) / 4


def worth(pilots: Pilots, price: float) -> float:
    """What may be spent on tuning, if the final run has that price."""
    budget = pilots.budget
    return _SHARE_OF_FINAL * price / (budget.rel_error or _USUAL_ERROR) ** 2


def worth_against(pilots: Pilots, rival: float) -> float:
    """What may be spent in the hope of beating splitting, which has that price."""
    return _SHARE_OF_SPLITTING * worth(pilots, rival)


def work_of(pilots: Pilots, pilot: Pilot, fits: int) -> float:
    if pilots.budget.counts_runs:
        return pilot.tally.count
    recording = (_RECORDING_FOR_RIVALS if fits > 1 else _RECORDING) * pilot.draws
    return pilot.tally.count * (cost_of(pilots, pilot.draws, pilot.proposal) + recording) + (fits - 1) * _RIVAL_FIT


def work_of_exploring(pilots: Pilots, exploration: Exploration) -> float:
    runs = sum(run.runs for survey in exploration.surveys for run in survey.runs)
    return runs if pilots.budget.counts_runs else exploration.cost(pilots.session)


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


def sees_the_event(tuned: Tuned) -> bool:
    return tuned.pilot is not None and tuned.pilot.tally.effective_size >= _ENOUGH_TO_SEE


def cautious_price(pilots: Pilots, tuned: Tuned, leader: Candidate) -> float:
    sound = tuned.pilot is not None and _sound(pilots, tuned, leader)
    return price(pilots, leader) * (1.0 if sound else _UNSOUND if leader.missed < HOPELESS else math.inf)


def is_hopeless(pilots: Pilots, leader: Candidate, work: float, rival: float) -> bool:
    """Whether to leave it to splitting, which has the price `rival`. More samples do not mend a wrong form."""
    return leader.missed > HOPELESS and work > _FOR_A_POOR_START * worth_against(pilots, rival)


def first_size(pilots: Pilots, candidates: Sequence[Candidate]) -> int:
    wanted = max(fewest_samples(each.proposal) for each in candidates)
    return int(max(min(wanted, (pilots.budget.allowance - pilots.spent) / 4), pilots.size))


def next_size(
    pilots: Pilots,
    candidates: Sequence[Candidate],
    tuned: Tuned,
    prices: Sequence[float],
    rounds: int,
    work: float,
    rival: float,
) -> int:
    """Of the next pilot, or 0 to stop. `prices` are the leader's so far, and `rival` is that of splitting."""
    budget, leader, pilot = pilots.budget, candidates[0], tuned.pilot
    if pilot is None or not pilots.affordable(pilots.size):
        return 0
    hopeless = is_hopeless(pilots, leader, work, rival)
    patient = pilots.budget.rel_error is None  # with no error to reach, the best proposal is what is wanted
    simulation, learns = pilots.session.model._simulation, leader.proposal.learns
    tables = simulation and learns and leader.proposal.reads_state
    growth = _MOST_GROWTH_IN_FEW_RUNS if learns and budget.counts_runs and not simulation else _MOST_GROWTH
    size = min(
        (1 if hopeless else 2) * (leader.size or pilots.size),
        growth * pilots.size,
        max(_MOST_DRAWS / max(pilot.draws, 1), pilots.size),
    )
    size = max(
        size,
        least := max(
            map(fewest_samples, (each.proposal for each in candidates if each is leader or each.turns < each.owed))
        ),
    )
    reserved = _FOR_PILOTS * budget.allowance - work if budget.counts_runs else 0
    left = min(max(budget.allowance - pilots.spent, reserved), budget.room(pilots.session))
    left = min(left, (budget.last_pilot - pilots.session.elapsed) / pilot.seconds * pilot.tally.count)
    if rounds >= _MOST_ROUNDS or (rounds >= _FEWEST_FOR_TABLES and hopeless):
        return 0
    if not rounds or not leader.turns or any(each.turns < each.owed for each in candidates):
        return (
            int(max(min(size, left / 2, max(2 * pilots.size, least)), pilots.size))
            if left >= pilots.size / 2 or not rounds
            else 0
        )
    fewest = _FEWEST_FOR_TABLES if tables else _FEWEST_ROUNDS
    had_its_chance = leader.turns > fewest and work > worth_against(pilots, rival)
    if len(prices) < fewest and not had_its_chance and (tables or left >= pilots.size):
        enough = not patient and _sound(pilots, tuned, leader)
        return int(max(min(size, left / 2, leader.size if enough else size), pilots.size))
    own, cheap = price(pilots, leader), _CHEAP * (learns and not tables and not budget.counts_runs)
    if _sound(pilots, tuned, leader) or not learns:
        stalled = (
            (learns or not patient) and not tables and len(prices) > 1 and prices[-1] > _STALLED * min(prices[:-1])
        )
        if stalled or len(prices) >= (_ROUNDS_FOR_TABLES if tables else _ROUNDS):
            return 0
        allowed = min(
            max(worth(pilots, own), cheap) if budget.rel_error else math.inf, max(worth_against(pilots, rival), cheap)
        )
    else:
        allowed = max(min(_FOR_A_LIGHT_TAIL * worth(pilots, own), worth_against(pilots, rival)), cheap)
    size = min(
        size,
        left,
        (allowed - work) / (work_of(pilots, pilot, min(len(candidates), 2)) / pilot.tally.count)
        if allowed > work
        else 0,
    )
    return int(size) if size >= max(pilots.size, leader.size / 2) else 0
