"""Check: hold the leader against samples that did not fit it, and mend what that shows.

There are two remedies. Rivals mend a wrong form, and exploring further mends too few samples.
"""

from __future__ import annotations

import math
from dataclasses import replace

from .._exploring.check import reach_of
from .._exploring.explorer import extended
from . import effort
from .contest import LONG_RUN, price, price_of_splitting
from .fallback import price_to_beat
from .fitting import with_rivals, with_samples
from .rounds import Round, Task

_POOR = 25.0  # a relative variance at which other kinds of proposal are worth a try
_TURNS_FOR_A_TABLE = 3  # pilots, before any rival is called
_STILL_LEARNING = 0.5  # of its price so far: while a table gets below that, no rival is called
_A_WHOLE_CAUSE = 0.1  # of the event. A smaller miss is often mended by the leader's own pilots
_NEARLY_ALL = 0.9  # of it: a table that misses so much has the wrong form
# What exploring may cost in all: times the pilots, if the leader misses that much, or less; and times the final run.
_FOR_A_WHOLE_CAUSE, _FOR_A_SMALL_MISS, _FOR_THE_FINAL_RUN = 2.0, 0.5, 0.1
_MOST_GROWTH = 4.0  # times the exploration so far, in one step


def checked(task: Task, now: Round) -> Round:
    pilots, leader, exploration = task.pilots, now.leader, now.tuned.exploration
    if exploration is None or task.brief or not task.automatic or pilots.spent > pilots.budget.allowance:
        return now
    misses, learning = leader.missed > effort.tolerance(pilots), _is_learning(now)
    if now.reserve and not learning and (misses or (leader.turns > 1 and effort.spread(now.tuned, leader) > _POOR)):
        return with_rivals(task, now)
    if not misses or not _may_lack_samples(task, now, learning=learning):
        return now
    share = _FOR_A_WHOLE_CAUSE if leader.missed > _A_WHOLE_CAUSE else _FOR_A_SMALL_MISS
    further = _explored_further(task, now, share * now.work)
    if further is now:
        return now
    return with_rivals(task, further) if further.leader.missed > effort.tolerance(pilots) and not learning else further


def checked_for_final_run(task: Task, now: Round, *, splits: bool) -> Round:
    """A long final run states a small error, and so deserves a finer check. Only another route can check splitting."""
    pilots, exploration = task.pilots, now.tuned.exploration
    if exploration is None or task.brief or pilots.budget.counts_runs or not pilots.budget.rel_error:
        return now
    if splits and len(exploration.surveys) == 1:
        return now
    splitting = price_of_splitting(pilots, exploration) if price_to_beat(task, now) < math.inf else math.inf
    final = min(price(pilots, now.leader), splitting) / pilots.budget.rel_error**2
    return _explored_further(task, now, _FOR_THE_FINAL_RUN * final)


def _is_learning(now: Round) -> bool:
    """A table by state can take any shape that its samples show, so at first it lacks samples, not rivals."""
    improving = len(now.prices) > 1 and now.prices[-1] < _STILL_LEARNING * min(now.prices[:-1])
    table = now.reserve and now.leader.proposal.reads_state
    return table and (now.leader.turns < _TURNS_FOR_A_TABLE or improving)


def _may_lack_samples(task: Task, now: Round, *, learning: bool) -> bool:
    """Whether more could be what the leader needs, and there is still time to beat splitting with them."""
    if not now.leader.turns or any(each.turns < each.owed for each in now.candidates):
        return False
    if learning and now.leader.missed > _NEARLY_ALL:
        return False
    rival = price_to_beat(task, now)
    return effort.hope_left(task.pilots, now, rival) > 0 and not effort.is_hopeless(task.pilots, now, rival)


def _explored_further(task: Task, now: Round, worth: float) -> Round:
    """Until exploring has cost `worth` in all, if that at least doubles it. Only the new samples are held out."""
    pilots, before = task.pilots, now.tuned.exploration
    assert before is not None
    cost = effort.work_of_exploring(pilots, before)
    if not (growth := min(worth / cost - 1, _MOST_GROWTH)) > 1 or pilots.session.elapsed >= pilots.budget.deadline:
        return now
    after = extended(pilots.session, before, pilots.budget, growth)
    now = with_samples(task, replace(now, searching=now.searching + growth * cost), after)
    missed = reach_of(now.leader.proposal, now.held_out, after.best.log_size, 1, LONG_RUN).far_missed
    return replace(now, candidates=[replace(now.leader, missed=missed), *now.candidates[1:]])
