"""Where runs are few, probes check the leader for as long as they find a cause that it misses.

The searches that go before fitting are then small or left out. These probes are far cheaper, since the leader shows at
once which of them are of a known cause. If the runs end while they are still finding others, there may well be more.
"""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace

import numpy as np

from .._automatic.suspects import Suspects, kinds_in
from .._exploring.check import beyond_reach
from .._exploring.explorer import COMMON
from .._exploring.findings import Exploration
from .._exploring.running import searching_walker
from .._exploring.walking import Chains, OutOfBudgetError
from .._proposals.base import Proposal
from .._sampling.batch import Batch
from .._weights import Array, log_sum
from .fitting import fitted, with_samples
from .pilots import Pilots, Tuned, keeping_for
from .rounds import Round, Task

_MOST_ROUNDS = 4  # since a cause that no candidate can learn would be found again and again
_FOR_ROUNDS = 0.5  # of the runs, after which no more rounds are begun, so that pilots can refine what they found
_OF_THE_REST = 0.6  # of the runs that are left, at most, for one round
_LONG_RUN = 25  # times the probes of a round, which is about the limit on runs: what so many would miss is new
_LOG_MATTERS = math.log(0.02)  # of the event


def fitted_and_probed(task: Task, tuned: Tuned) -> Round:
    """Fitted anew after each round that finds a cause."""
    pilots, now = task.pilots, checked_by_probes(task, fitted(task, tuned))
    for _ in range(_MOST_ROUNDS * task.automatic):
        if not ((exploration := now.tuned.exploration) and exploration.still_finding):
            break
        now = fitted(task, replace(tuned, exploration=exploration))
        if pilots.spent > _FOR_ROUNDS * pilots.budget.runs:
            break
        now = checked_by_probes(task, now)
    return now


def checked_by_probes(task: Task, now: Round) -> Round:
    """Unless an earlier round has found nothing."""
    pilots, exploration, pilot = task.pilots, now.tuned.exploration, now.tuned.pilot
    if task.brief or not (exploration and pilots.budget.probing) or exploration.still_finding is False:
        return now
    if exploration.best.log_chance > math.log(COMMON):
        return now
    log_size = float(log_sum(np.array([each.log_size for each in (exploration.best_part, *exploration.probed)])))
    log_size = max(log_size, pilot.tally.log_magnitude) if pilot else log_size
    suspects = _beyond(now.leader.proposal, pilots, exploration, log_size)
    part = None
    finding: bool | None = exploration.still_finding
    with contextlib.suppress(OutOfBudgetError):
        found = suspects.screened(pilots.budget.probing)
        finding = len(found) > 0  # until they are shown not to matter
        part = suspects.sized(found, log_size, pilots.budget.probing)
        finding = bool(part and part.log_size > log_size + _LOG_MATTERS)
    pilots.session.count(suspects.walker.runs, suspects.walker.failures)
    exploration = replace(exploration, still_finding=finding)
    if not part:
        return replace(now, tuned=replace(now.tuned, exploration=exploration))
    return with_samples(task, now, replace(exploration, probed=(*exploration.probed, part)))


def _beyond(proposal: Proposal, pilots: Pilots, exploration: Exploration, log_size: float) -> Suspects:
    """Those that the proposal would not reach, where the event has that size."""
    session, model = pilots.session, pilots.session.model

    def is_new(chains: Chains) -> Array:
        record = model._explored(chains.tapes, exploration.target, keeping_for([proposal]))
        batch = Batch(chains.values, np.zeros(len(chains)), chains.scores, record.length, record=record).recorded()
        far = beyond_reach(proposal, batch, log_size, _LONG_RUN * pilots.budget.probing)
        return np.append(far, np.zeros(len(chains) - len(far), dtype=bool))  # a record may lack the last paths

    # Finding nothing then changes nothing. But later rounds would get the same seeds as the first.
    with contextlib.nullcontext() if exploration.still_finding else session.other_seeds():
        walker = searching_walker(session, exploration.target, exploration, pilots.budget.for_a_late_search(session))
    walker.most_runs = _OF_THE_REST * session.left  # a check is worth a shorter final run
    best = exploration.best_part
    known = [kinds_in(model, each) for each in (best, *exploration.probed)]
    depth = -min(exploration.best.log_chance + log_size - best.log_size, math.log(COMMON))
    return Suspects(walker, np.concatenate(known), is_new, depth, exploration.length)
