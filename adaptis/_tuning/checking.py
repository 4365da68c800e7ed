"""Check: hold the leader against samples that did not fit it, and mend what that shows.

There are two remedies. Rivals mend a wrong form, and exploring further mends too few samples.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from .._automatic.solving import Solved
from .._automatic.surges import serves_coincidences
from .._exploring.check import beyond_reach, reach_of
from .._exploring.explorer import extended
from .._exploring.neighbours import neighbours
from .._sampling.batch import Batch, Chunk, Failures
from .._sampling.pool import Hits
from ..optimizers._base import fit
from . import effort
from .contest import LONG_RUN, price, price_of_splitting
from .fallback import fallback_for
from .fitting import with_rivals, with_samples
from .pilots import everything
from .rounds import Round, Task

_POOR = 25.0  # a relative variance at which other kinds of proposal are worth a try
_TURNS_FOR_A_TABLE = 3  # pilots, before any rival is called
_STILL_LEARNING = 0.5  # of its price so far: while a table gets below that, no rival is called
_A_WHOLE_CAUSE = 0.1  # of the event. A smaller miss is often mended by the leader's own pilots
_NEARLY_ALL = 0.9  # of it: a table that misses so much has the wrong form
# What exploring may cost in all: times the pilots, if the leader misses that much, or less; and times the final run.
_FOR_A_WHOLE_CAUSE, _FOR_A_SMALL_MISS, _FOR_THE_FINAL_RUN = 2.0, 0.5, 0.1
_MOST_MENDINGS = 2  # after neighbours showed a miss; each is a chance for the next check to pass by luck
# A scout's path is dropped after so many times the draws of a sample of the event, and so many more.
_SCOUT_LENGTH, _SCOUT_MARGIN = 2, 200
_SCOUT_DRAWS = 1_000_000  # in all, which take about a second to record
_MOST_GROWTH = 4.0  # times the exploration so far, in one step


def checked(task: Task, now: Round) -> Round:
    pilots, leader, exploration = task.pilots, now.leader, now.tuned.exploration
    if exploration is None or task.brief or not task.automatic or pilots.spent > pilots.budget.allowance:
        return now
    misses, learning = leader.missed > effort.tolerance(pilots), _is_learning(now)
    uneven = leader.turns > 1 and effort.spread(now.tuned, leader) > _POOR and not serves_coincidences(leader.proposal)
    if now.reserve and not learning and (misses or uneven):
        return with_rivals(task, now)
    if not misses:
        strays, rest = _out_of_reach(now, now.held_out) if leader.missed else ((), now.held_out)
        return replace(now, pool=now.pool.with_explored(strays), held_out=rest)
    if learning:  # they stay held out too, to show whether it learns them
        now = replace(now, pool=now.pool.with_explored(_out_of_reach(now, now.held_out)[0]))
    if not _may_lack_samples(task, now, learning=learning):
        return now
    share = _FOR_A_WHOLE_CAUSE if leader.missed > _A_WHOLE_CAUSE else _FOR_A_SMALL_MISS
    further = _explored_further(task, now, share * now.work)
    if further is now:
        return now
    assert further.tuned.exploration is not None
    missed = reach_of(
        leader.proposal, further.held_out, further.tuned.exploration.best.log_size, 1, LONG_RUN
    ).far_missed
    further = replace(further, candidates=[replace(leader, missed=missed), *now.candidates[1:]])
    return with_rivals(task, further) if missed > effort.tolerance(pilots) and not learning else further


def checked_by_a_scout(task: Task, now: Round) -> Round:
    """After a first pilot has shown a chain's usual states: with samples of the event from beyond them."""
    pilots, exploration = task.pilots, now.tuned.exploration
    solved = next((each.proposal for each in now.candidates if isinstance(each.proposal, Solved)), None)
    if task.brief or not (solved and exploration and now.reserve) or now.since_entry != 1:
        return now
    longest = _SCOUT_LENGTH * exploration.length + _SCOUT_MARGIN
    if not pilots.affordable(size := int(min(pilots.size, _SCOUT_DRAWS / longest)) + 1):
        return now
    session, scout = pilots.session, fit(replace(solved, scouts=True), now.pool.sample())
    chunk = Chunk(scout, now.tuned.target, size, session.seeds.take(), everything(scout), most_draws=longest)
    batch = session.model._run(chunk).recorded()
    session.count(size, Failures())
    if not len(found := Hits.of(scout, batch).masses):
        return now
    tuned = replace(now.tuned, witnesses=(*now.tuned.witnesses, found))
    return replace(now, tuned=tuned, pool=now.pool.with_explored([found]), held_out=(*now.held_out, found))


def checked_by_neighbours(task: Task, now: Round) -> tuple[Round, int]:
    """When tuning would end: with the size of one more pilot, if samples near the last one's show a miss."""
    pilots, pilot, exploration, leader = task.pilots, now.tuned.pilot, now.tuned.exploration, now.leader
    if task.brief or not (pilot and exploration and leader.proposal.needs_tapes) or effort.is_beaten(task, now):
        return now, 0
    near = neighbours(pilots.session, pilots.budget, exploration.target, pilot.hits, everything(leader.proposal))
    now = replace(now, neighbours=(*now.neighbours, *near))
    missed = reach_of(leader.proposal, near, pilot.tally.log_magnitude, 1, LONG_RUN).far_missed
    if missed <= effort.tolerance(pilots) or len(now.neighbours) > _MOST_MENDINGS or not pilots.affordable(pilots.size):
        return now, 0
    return replace(now, pool=now.pool.with_explored(_out_of_reach(now, near)[0])), max(leader.size // 2, pilots.size)


def _out_of_reach(now: Round, batches: Sequence[Batch]) -> tuple[tuple[Batch, ...], ...]:
    """Those samples, and the rest. They are worth fitting however few, since their mass may understate their cause."""
    assert now.tuned.pilot is not None
    far = [beyond_reach(now.leader.proposal, each, now.tuned.pilot.tally.log_magnitude, LONG_RUN) for each in batches]
    return tuple(
        tuple(each.take(rows) for each, rows in zip(batches, side, strict=True) if rows.any())
        for side in (far, [~rows for rows in far])
    )


def checked_for_final_run(task: Task, now: Round, *, splits: bool) -> Round:
    """A long final run states a small error, and so deserves a finer check. Only another route can check splitting."""
    pilots, exploration = task.pilots, now.tuned.exploration
    if exploration is None or task.brief or pilots.budget.counts_runs or not pilots.budget.rel_error:
        return now
    if exploration.of_parts or (splits and len(exploration.surveys) == 1):
        return now
    splitting = price_of_splitting(pilots, exploration) if fallback_for(task, now).proposal else math.inf
    final = min(price(pilots, now.leader), splitting) / pilots.budget.rel_error**2
    return _explored_further(task, now, _FOR_THE_FINAL_RUN * final)


def _is_learning(now: Round) -> bool:
    """A table by state can take any shape that its samples show, so at first it lacks samples, not rivals."""
    improving = len(now.prices) > 1 and now.prices[-1] < _STILL_LEARNING * min(now.prices[:-1])
    table = now.reserve and (now.leader.proposal.reads_state or now.leader.proposal.reads_timers)
    return table and (now.leader.turns < _TURNS_FOR_A_TABLE or improving)


def _may_lack_samples(task: Task, now: Round, *, learning: bool) -> bool:
    """Whether more could be what the leader needs, and there is still time to beat splitting with them."""
    if not now.leader.turns or any(each.turns < each.owed for each in now.candidates):
        return False
    if learning and now.leader.missed > _NEARLY_ALL:
        return False
    rival = fallback_for(task, now).price
    return effort.hope_left(task.pilots, now, rival) > 0 and not effort.is_hopeless(task.pilots, now, rival)


def _explored_further(task: Task, now: Round, worth: float) -> Round:
    """Until exploring has cost `worth` in all, if that at least doubles it. Only the new samples are held out."""
    pilots, before = task.pilots, now.tuned.exploration
    assert before is not None
    cost = effort.work_of_exploring(pilots, before)
    if not (growth := min(worth / cost - 1, _MOST_GROWTH)) > 1 or pilots.session.elapsed >= pilots.budget.deadline:
        return now
    after = extended(pilots.session, before, pilots.budget, growth)
    return with_samples(task, replace(now, searching=now.searching + growth * cost), after)
