"""Candidates, and the one criterion that ranks them: variance times cost, on samples that did not fit them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._exploring.check import reach_of
from .._exploring.findings import Exploration
from .._proposals.base import Proposal
from .._sampling.batch import Batch
from .._sampling.pool import Pool
from .._weights import log_sum, normalised, unlog
from .pilots import Pilots, Tuned

_SEEN_IN_A_PILOT = 5  # a term is beyond a pilot's sight if fewer than this many such would turn up in it
LONG_RUN = 1e6  # samples: no term is charged as more than this many times the mean
_WITNESSES = 1500  # kept of a candidate's last pilot
_RANKING_DRAWS = 400_000  # of a pilot, by which rivals are compared
_BEHIND = 40.0, 40.0, 5.0, 2.0  # by round: how many times the leader's cost a rival may have and stay in
_UNDECIDED = 100.0  # a leader's relative variance, above which its rivals may only lack the samples to fit well
_BEHIND_IF_UNDECIDED = 1e5  # but samples do not mend a form that is so far behind
_OUTDONE = 10.0  # times the leader's price, at which one that has had a pilot loses the rest that it is owed
FEW_EFFECTIVE = 15  # samples in a pilot, below which the explorer's value is the better one
_EXPLORER_ERROR = 2.0  # in logs: its value is seldom this much too high
HOPELESS = 0.3  # share of the event missed, beyond which a candidate loses the pilots that it is owed
_A_CAUSE, _EVERYTHING = 0.01, 0.99  # of the event
_SLIGHT = 0.1e9  # nominal nanoseconds: a final run that is short beside any tuning
_EVEN_GAIN = 2.0  # in variance, that a final run of stratified points usually has over a pilot
_MOST_SURPRISE = 12.0  # in the first ranking, the most that one sample's log weight counts against a candidate


@dataclass(frozen=True)
class Candidate:
    proposal: Proposal
    draws: float  # for each sample: a guess, until it has had a pilot
    rel_variance: float = math.inf
    least_rel_variance: float = math.inf  # in a pilot of its own. One large term can spoil one, and is then fitted
    missed: float = 0.0  # the share of the event that a long run would not reach
    turns: int = 0  # pilots of its own
    size: int = 0  # of the last of them
    owed: int = 0  # pilots that it gets whatever its rank
    witness: Batch | None = None  # the last of them
    fitted_apart: bool = False  # to pilots that the pool has lost, so that until its next a refit would only blur it


def cost_of(pilots: Pilots, draws: float, proposal: Proposal | None = None) -> float:
    """Of one sample, in whatever the user would save."""
    return 1.0 if pilots.budget.counts_runs else pilots.session.model._cost(draws, proposal)


def price(pilots: Pilots, candidate: Candidate) -> float:
    """The cost of a relative error of 1."""
    gain = _EVEN_GAIN if pilots.budget.counts_runs and candidate.proposal.spreads_evenly else 1.0
    return candidate.rel_variance / gain * cost_of(pilots, candidate.draws, candidate.proposal)


def price_of_splitting(pilots: Pilots, exploration: Exploration) -> float:
    parts = exploration.split(exploration.best)
    return sum(share * each.rel_variance * cost_of(pilots, each.draws_per_run) for each, share in parts)


def surprise(candidate: Candidate, held_out: Sequence[Batch]) -> float:
    """The mean log of its weights over the ideal ones. The explorer's few samples can show that, but not a variance."""
    if not held_out:
        return 0.0
    batch = Batch.join(held_out)
    assert batch.record is not None
    log_sizes = -candidate.proposal.log_ratio(batch.record) - max(float(log_sum(each.log_weights)) for each in held_out)
    return float(normalised(batch.log_terms) @ np.fmin(log_sizes, _MOST_SURPRISE))


def ranked(pilots: Pilots, candidates: Sequence[Candidate], tuned: Tuned, held_out: Sequence[Batch]) -> list[Candidate]:
    """Best first, in the light of the latest pilot, which is of one of them."""
    assert tuned.pilot is not None
    pilot, masses = tuned.pilot, tuned.pilot.hits.masses
    own_size = float(log_sum(masses.log_terms))
    # A pilot that came out far too low would make its own proposal look better, and every rival worse, than they are.
    known = [tuned.log_at_least, *(float(log_sum(each.log_terms)) - _EXPLORER_ERROR for each in held_out)]
    log_size = max(own_size, *known) if pilot.tally.effective_size < FEW_EFFECTIVE else own_size
    sample = Pool(pilots=(pilot.hits.thinned(_WITNESSES * 4, _RANKING_DRAWS),)).sample()

    def judged(candidate: Candidate) -> Candidate:
        others = [*held_out, *(each.witness for each in candidates if each is not candidate and each.witness)]
        sight = max(
            min(pilot.tally.count, _SEEN_IN_A_PILOT * pilot.tally.count * bool(len(masses))) / _SEEN_IN_A_PILOT, 1
        )
        reach = reach_of(candidate.proposal, others, log_size, sight, LONG_RUN)
        if candidate.proposal is pilot.proposal:
            witness = (
                pilot.hits.thinned(_WITNESSES, _RANKING_DRAWS).masses if len(masses) and len(candidates) > 1 else None
            )
            candidate = replace(
                candidate,
                draws=pilot.draws,
                turns=candidate.turns + 1,
                size=pilot.tally.count,
                witness=witness,
                fitted_apart=False,
            )
            candidate = replace(candidate, owed=0) if reach.far_missed > HOPELESS else candidate
            seen = max(
                pilot.rel_variance, pilot.tally.count * unlog(min(log_size - own_size, 5)) * (log_size > own_size)
            )
        elif len(masses):
            seen = unlog(sample.log_second_moment(candidate.proposal.log_ratio(sample.record)) - log_size - own_size)
            seen = max(seen - 1, seen / 10) + pilot.cycle_noise
        else:
            seen = 0.0 if others else math.inf
        whole = seen + reach.rel_variance
        least = min(candidate.least_rel_variance, whole if candidate.proposal is pilot.proposal else math.inf)
        return replace(candidate, rel_variance=whole, least_rel_variance=least, missed=reach.far_missed)

    found = _in_order(pilots, list(map(judged, candidates)))
    outdone = _OUTDONE * price(pilots, found[0])
    return [replace(each, owed=0) if each.turns and price(pilots, each) > outdone else each for each in found]


def _in_order(pilots: Pilots, candidates: list[Candidate]) -> list[Candidate]:
    """By price. But speed counts only where it is sure and worth having, since a high variance is apt to deceive."""
    budget, dearest = pilots.budget, max(cost_of(pilots, each.draws, each.proposal) for each in candidates)
    slight = 0.0 if budget.counts_runs else _SLIGHT * (budget.rel_error or 0.0) ** 2

    def rank(each: Candidate) -> tuple[bool, float, float]:
        own = each.rel_variance * dearest if each.missed > _A_CAUSE else price(pilots, each)
        return each.missed > _EVERYTHING, max(own, slight), each.rel_variance

    return sorted(candidates, key=rank)


def still_in(pilots: Pilots, candidates: Sequence[Candidate], rounds: int) -> list[Candidate]:
    """Those that are not far behind after that many rounds, or that are owed a pilot."""
    leader, behind = candidates[0], _BEHIND[min(rounds, len(_BEHIND) - 1)]
    if leader.rel_variance > _UNDECIDED and rounds < len(_BEHIND):
        behind = _BEHIND_IF_UNDECIDED if leader.missed > HOPELESS or rounds < len(_BEHIND) / 2 else _BEHIND[0]
    limit = behind * price(pilots, leader)
    return [each for each in candidates if price(pilots, each) <= limit or each.turns < each.owed]
