"""When splitting is better than any proposal that was found."""

from __future__ import annotations

import math

from .._automatic import candidates as automatic
from .contest import price_of_splitting
from .rounds import Round, Task

_SPLITTING_HANDICAP = 3.0  # its price is known only roughly, and it can be checked only against itself
_HANDICAP_WITH_CAUSES = 300.0  # a population loses small causes, and its first runs do not show what that costs
_PROMISING = 1500.0  # a relative variance, below which a list of causes is near the truth
_SPLITTING_ERROR = 0.1  # that the budget must allow, since its runs are too few to be judged otherwise
_TOO_COMMON_TO_SPLIT = 0.02


def price_to_beat(task: Task, now: Round) -> float:
    """The price below which a proposal must get, to be better than none."""
    exploration, pilots = now.tuned.exploration, task.pilots
    if not (task.may_split and exploration) or exploration.best.log_chance > math.log(_TOO_COMMON_TO_SPLIT):
        return math.inf
    room = min(pilots.session.left, pilots.budget.n or math.inf) if pilots.budget.counts_runs else math.inf
    affordable = exploration.best.rel_variance < _SPLITTING_ERROR**2 * room
    leader = now.leader
    causes = automatic.lists_causes(leader.proposal) and (leader.least_rel_variance < _PROMISING or not leader.turns)
    handicap = _HANDICAP_WITH_CAUSES if causes else _SPLITTING_HANDICAP
    return handicap * price_of_splitting(pilots, exploration) if affordable else math.inf
