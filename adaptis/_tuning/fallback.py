"""When splitting is better than any proposal that was found."""

from __future__ import annotations

import math
from dataclasses import replace

from .._automatic import candidates as automatic
from .._exploring.explorer import Exploration
from .._exploring.outline import share_outside
from .contest import price_of_splitting, surprise
from .rounds import Round, Task

_SPLITTING_HANDICAP = 3.0  # its price is known only roughly, and it can be checked only against itself
_HANDICAP_WITH_CAUSES = 300.0  # a population loses small causes, and its first runs do not show what that costs
_HANDICAP_IF_LOW = 30.0  # it would be flagged, but a proposal that is still poor may be worse
_PROMISING = 1500.0  # a relative variance, below which a list of causes is near the truth
_LOST_CAUSE = 0.1  # of the value; less may lie beyond the explorer's few samples by chance
_FAR_HIGHER = 2.0  # times the explorer's value, which is rough
_CLOSE, _FAR = 3.0, 8.0  # mean log weights, over the ideal ones
_SMALLEST = 4.0  # in logs: a route that found less than the best by so much says nothing about it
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
    handicap = _HANDICAP_WITH_CAUSES if causes else _HANDICAP_IF_LOW if now.beyond_splitting else _SPLITTING_HANDICAP
    return handicap * price_of_splitting(pilots, exploration) if affordable else math.inf


def with_verdict_on_splitting(task: Task, now: Round) -> Round:
    """Whether the probes, the other route or the latest pilot show a part of the event that it would lose."""
    exploration, model = now.tuned.exploration, task.pilots.session.model
    if not (task.may_split and exploration and now.tuned.pilot):
        return now
    if now.since_entry == 1 and _sees_only_a_part(exploration, now):
        return replace(now, tuned=replace(now.tuned, partial_route=exploration.best.route), beyond_splitting=True)
    if now.beyond_splitting:
        return now
    limits, batches = exploration.best.outline(model), (*now.held_out, now.tuned.pilot.hits.masses)
    share = max(share_outside(model, each, limits, exploration.best.log_size)[0] for each in batches)
    low = now.tuned.log_at_least > exploration.best.log_size + math.log(_FAR_HIGHER)
    return replace(now, beyond_splitting=share > _LOST_CAUSE or low)


def _sees_only_a_part(exploration: Exploration, now: Round) -> bool:
    """Whether a candidate suits the best route's samples closely, yet is far from those of the other."""
    surveys, best = exploration.surveys, exploration.best
    if len(surveys) < 2 or min(each.log_size for each in surveys) < best.log_size - _SMALLEST:
        return False
    halves = [half[:2] if best is surveys[0] else half[1::-1] for half in (now.held_out, now.pool.explored) if half[1:]]
    return any(
        surprise(each, [own]) < _CLOSE and surprise(each, [other]) > _FAR
        for own, other in halves
        for each in now.candidates
    )
