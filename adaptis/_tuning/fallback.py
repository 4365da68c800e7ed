"""When splitting, or plain Monte Carlo, is better than any proposal that was found."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._automatic import candidates as automatic
from .._automatic.causes import lists_causes
from .._automatic.surges import serves_coincidences
from .._exploring.findings import Exploration, Survey
from .._exploring.outline import share_outside
from .._proposals.base import NoProposal, Proposal
from .._sampling.batch import Batch
from .._sampling.diagnostics import log_lower_bound
from .._weights import log_of, log_sum, unlog
from .contest import cost_of, price_of_splitting
from .pilots import Pilots, Tuned
from .rounds import Round, Task

_SPLITTING_HANDICAP = 3.0  # its price is known only roughly, and it can be checked only against itself
_PLAIN_HANDICAP = 2.0  # its price rests on the explorer's value, which may be that far out
_HANDICAP_WITH_CAUSES = 300.0  # a population loses small causes, and its first runs do not show what that costs
_HANDICAP_IF_LOW = 30.0  # it would be flagged, but a proposal that is still poor may be worse
_PROMISING = 1500.0  # a relative variance, below which a list of causes is near the truth
_ROUGHLY = 3.0  # the factor by which two searches may differ about one part
_LOST_CAUSE = 0.1  # of the value; less may lie beyond the explorer's few samples by chance
_CLEARLY_HIGHER, _FAR_HIGHER = 2.0, 2.0  # standard errors; and times the value, if it is too rough for those
_SPLITTING_ERROR = 0.1  # that the budget must allow, since its runs are too few to be judged otherwise
_TOO_COMMON_TO_SPLIT = 0.02
_TOO_RARE_FOR_PLAIN = 1e-4  # below this it seems the cheaper only by the noise in splitting's price, which is tenfold


class Fallback(NamedTuple):
    """What answers if no proposal does, and the price below which one must get to be better."""

    proposal: Proposal | None = None
    price: float = math.inf

    @property
    def splits(self) -> bool:
        return isinstance(self.proposal, NoProposal)

    @property
    def is_plain(self) -> bool:
        return self.proposal is not None and not self.splits


def fallback_for(task: Task, now: Round) -> Fallback:
    pilots, exploration = task.pilots, now.tuned.exploration
    if not (task.may_split and exploration):
        return Fallback()
    plain, splitting = _price_of_plain(task, exploration), price_of_splitting(pilots, exploration)
    handicap = _handicap_of_splitting(pilots, now, exploration)
    if plain < (splitting if handicap else math.inf):
        return Fallback(automatic.plain_choice(pilots.session.model), _PLAIN_HANDICAP * plain)
    return Fallback(NoProposal(pilots.session.model._slots), handicap * splitting) if handicap else Fallback()


def plain_runs(task: Task, exploration: Exploration) -> float:
    """That a probability would take for the error asked. A mean's spread shows too little in so few samples."""
    pilots, budget = task.pilots, task.pilots.budget
    if exploration.target.kind != "probability" or task.brief or budget.counts_runs or not budget.rel_error:
        return math.inf
    # A rare cycle that stays long beyond the level adds to the variance. Any other hidden cause only lessens it.
    parts = [exploration.best_part, *exploration.probed * pilots.session.model._cycles]
    logs = np.concatenate([part.log_masses + 2 * log_of(part.chains.values) for part in parts])
    rel_variance = max(budget.rarer * unlog(float(log_sum(logs)) - 2 * parts[0].log_size) - 1, 0.0)
    runs = rel_variance / budget.rel_error**2
    return runs if runs < min(pilots.session.left, pilots.session.runs_in_time()) else math.inf


def _price_of_plain(task: Task, exploration: Exploration) -> float:
    pilots = task.pilots
    if not pilots.budget.rel_error or exploration.best.log_chance < math.log(_TOO_RARE_FOR_PLAIN):
        return math.inf
    cost = cost_of(pilots, exploration.best.draws_per_run, pilots.session.model._untilted)
    return plain_runs(task, exploration) * pilots.budget.rel_error**2 * cost


def _handicap_of_splitting(pilots: Pilots, now: Round, exploration: Exploration) -> float | None:
    """None, if it cannot serve."""
    common = [each.log_chance > math.log(_TOO_COMMON_TO_SPLIT) for each in exploration.parts]
    room = min(pilots.session.left, pilots.budget.n or math.inf) if pilots.budget.counts_runs else math.inf
    if all(common) or not exploration.best.rel_variance < _SPLITTING_ERROR**2 * room:
        return None
    promising = now.leader.least_rel_variance < _PROMISING or not now.leader.turns
    if promising and (
        lists_causes(now.leader.proposal) or serves_coincidences(now.leader.proposal) or now.beyond_splitting
    ):
        return _HANDICAP_WITH_CAUSES
    # With a common part, plain samples serve that, and may miss its tail.
    return _HANDICAP_IF_LOW if now.beyond_splitting or any(common) else _SPLITTING_HANDICAP


def with_verdict_on_splitting(task: Task, now: Round) -> Round:
    """Whether the probes, the other route or the latest pilot show a part of the event that it would lose."""
    tuned, exploration, pilot = now.tuned, now.tuned.exploration, now.tuned.pilot
    if not (exploration and pilot) or not fallback_for(task, now).splits:
        return now
    if tuned.target.kind == "probability":
        tuned = replace(tuned, log_at_least=max(tuned.log_at_least, log_lower_bound(pilot.tally)))
    batches = [pilot.hits.masses, *now.held_out]
    lost = now.beyond_splitting or lost_cause(task.pilots, tuned, exploration.parts, batches, _LOST_CAUSE)
    return replace(now, tuned=tuned, beyond_splitting=bool(lost))


def lost_cause(
    pilots: Pilots, tuned: Tuned, parts: Sequence[Survey], others: Sequence[Batch], least: float
) -> str | None:
    """The sign, if there is one, that those runs of splitting together lack `least` of the event or more."""
    assert tuned.exploration is not None
    model, log_size = pilots.session.model, float(log_sum(np.array([each.log_size for each in parts])))
    # One rare draw hardly shows in an outline. Only a rule's route, of about its size, can have such a part.
    by_rules = _ROUGHLY * sum(unlog(rule.survey.log_size - log_size) for rule in tuned.exploration.rules)
    for part in tuned.exploration.probed:
        if part.rare_input is not None and unlog(part.log_size - log_size) > least + by_rules:
            return f"It involves a rare value of {model._slots[part.rare_input].label!r}."
        if part.sighting and unlog(part.log_size - log_size) > least:
            return f"It involves a narrow range of {model._slots[part.sighting.windows.slot].label!r}."
    for rule in tuned.exploration.rules:
        if not rule.splittable and unlog(rule.survey.log_size - log_size) > least:
            return f"It involves {rule.text}."
    outline = np.vstack([each.outline for each in parts])
    share, label = max(share_outside(model, each, outline, log_size) for each in others)
    if share > least:
        return f"It involves {label!r}."
    error = max(each.rel_error for each in parts)
    log_at_least = max(tuned.log_at_least, tuned.exploration.log_at_least)
    if log_at_least > log_size + min(_CLEARLY_HIGHER * error, math.log(_FAR_HIGHER)):
        return f"A pilot showed at least {unlog(log_at_least - log_size):.2g} times as much."
    return None
