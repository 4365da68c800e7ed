"""When splitting is better than any proposal that was found."""

from __future__ import annotations

import math
from dataclasses import replace

from .._automatic import candidates as automatic
from .._exploring.outline import share_outside
from .contest import price_of_splitting
from .rounds import Round, Task

_SPLITTING_HANDICAP = 3.0  # its price is known only roughly, and it can be checked only against itself
_HANDICAP_WITH_CAUSES = 300.0  # a population loses small causes, and its first runs do not show what that costs
_PROMISING = 1500.0  # a relative variance, below which a list of causes is near the truth
_LOST_CAUSE = 0.1  # of the value; less may lie beyond the explorer's few samples by chance
_FAR_HIGHER = 2.0  # times the explorer's value, which is rough
_SPLITTING_ERROR = 0.1  # that the budget must allow, since its runs are too few to be judged otherwise
_TOO_COMMON_TO_SPLIT = 0.02


def price_to_beat(task: Task, now: Round) -> float:
    """The price below which a proposal must get, to be better than none."""
    exploration, pilots = now.tuned.exploration, task.pilots
    if not (task.may_split and exploration) or exploration.best.log_chance > math.log(_TOO_COMMON_TO_SPLIT):
        return math.inf
    room = min(pilots.session.left, pilots.budget.n or math.inf) if pilots.budget.counts_runs else math.inf
    affordable = exploration.best.rel_variance < _SPLITTING_ERROR**2 * room
    promising = now.leader.least_rel_variance < _PROMISING or not now.leader.turns
    causes = promising and (automatic.lists_causes(now.leader.proposal) or now.beyond_splitting)
    handicap = _HANDICAP_WITH_CAUSES if causes else _SPLITTING_HANDICAP
    return handicap * price_of_splitting(pilots, exploration) if affordable else math.inf


def with_verdict_on_splitting(task: Task, now: Round) -> Round:
    """Whether the probes, the other route or the latest pilot show a part of the event that it would lose."""
    exploration, model = now.tuned.exploration, task.pilots.session.model
    if now.beyond_splitting or not (task.may_split and exploration and now.tuned.pilot):
        return now
    limits, batches = exploration.best.outline(model), (*now.held_out, now.tuned.pilot.hits.masses)
    share = max(share_outside(model, each, limits, exploration.best.log_size)[0] for each in batches)
    low = now.tuned.at_least > _FAR_HIGHER * abs(task.pilots.value_of(exploration.best))
    return replace(now, beyond_splitting=share > _LOST_CAUSE or low)
