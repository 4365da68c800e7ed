"""Fit: from the explorer's samples to candidates."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._automatic import candidates as automatic
from .._automatic.causes import comes_from_leads, fewest_samples, lists_causes, missed_by, with_gradients
from .._automatic.surges import fitted_surge, serves_coincidences
from .._automatic.totals import by_effects, tilts_by_effects
from .._exploring.check import within_reach
from .._exploring.findings import Exploration
from .._inputs.specs import RACE
from .._proposals.base import Proposal
from .._proposals.product import Group, Product
from .._sampling.batch import Batch
from .._sampling.pool import Pool, Sample
from .._weights import normalised
from ..optimizers._base import fit
from .contest import Candidate, surprise
from .effort import tolerance, work_of_leads
from .pilots import Tuned, everything
from .rounds import Round, Task

_CLEAR_GAIN = 0.5  # in the mean log weight, for bins to replace a tilt, which is quicker to learn
_MOST_DOUBT = 10.0  # in logs, that one sample counts against a family: it may be of a cause that neither was fitted to
_TRIMMINGS = 3  # each drops at most half of the samples
_POOR_FIT = 3.0  # a mean log weight, over the ideal one, above which a surge may repay its far dearer draws
_FAR_OFF = 6.0  # a mean log weight, over the ideal one: the relative variance is then above 400
_SHARE_OF_SPLITTING = 0.2  # of its runs, which gradients may take
_OWED_TO_LEADS = 2  # pilots: one to find the causes' sizes, and one to show them to the rivals
_OWED_TO_A_CHAIN = 2  # pilots: one to try the steps that no sample took, and one to show what it has learnt


def fitted(task: Task, tuned: Tuned) -> Round:
    """An earlier proposal is taken as it is, since a few hundred samples would only blur it."""
    session, exploration, first = task.pilots.session, tuned.exploration, tuned.proposal
    if exploration is None:
        return Round(tuned, [Candidate(first.first(), session.usual_draws)], Pool(), (), reserve=False)
    now, fresh = with_samples(task, Round(tuned, [], Pool(), (), task.automatic), exploration), first.first().plain
    sample = now.pool.sample()
    if automatic.is_affordable(first) or not task.automatic:
        proposal = fit(first, sample, final=False) if fresh else first
        now = replace(now, candidates=[Candidate(proposal, exploration.length)])
    if not task.automatic:
        return _trimmed(now, first) if fresh and now.pool.explored else now
    if fresh and now.candidates:
        now = replace(now, candidates=[_with_bins(now, first, now.leader.proposal, sample)])
    doubt = surprise(now.leader, now.held_out) if now.candidates else math.inf
    surge = fresh and _POOR_FIT < doubt < math.inf and _better_surge(now, first, sample, doubt)
    if surge and serves_coincidences(surge.proposal):  # nothing else brings timers together
        return replace(now, candidates=[surge])
    now = _with_a_table_or_rivals(task, now, first, sample, doubt)
    better = surge and surprise(surge, now.held_out) < min(surprise(each, now.held_out) for each in now.candidates)
    return replace(now, candidates=[*now.candidates, surge]) if surge and better else now


def _with_a_table_or_rivals(task: Task, now: Round, first: Proposal, sample: Sample, doubt: float) -> Round:
    session, exploration, fresh = task.pilots.session, now.tuned.exploration, first.first().plain
    assert exploration is not None
    table = fresh and _better_table(task, now, automatic.alternatives(first, sample.record), sample, doubt)
    now = replace(now, candidates=[table]) if table else now
    if solved := automatic.solved(session.model, first, exploration, sample):
        # A fitted table is blurred, so its pilot strays to states that the explorer missed.
        rival = Candidate(solved, exploration.length, owed=_OWED_TO_A_CHAIN)
        return replace(now, candidates=[replace(now.leader, owed=1), rival])
    if table:
        return now
    if (fresh or not now.candidates) and automatic.rivals_at_once(session.model, exploration, sample.record, doubt):
        now = with_rivals(task, now)
        now = replace(now, candidates=sorted(now.candidates, key=lambda each: surprise(each, now.held_out)))
    return replace(now, candidates=now.candidates or [Candidate(first, exploration.length)])


def _better_surge(now: Round, first: Proposal, sample: Sample, doubt: float) -> Candidate | None:
    """If the model has timers, and that is clearly better than the first choice, whose surprise is `doubt`.

    Where no search has shown a coincidence, gatherings must be far better still, since a queue's burst has many.
    """
    searched, best = bool(now.tuned.exploration and now.tuned.exploration.coincidences), None
    for gathers, gain in [(True, _CLEAR_GAIN)] if searched else [(False, _CLEAR_GAIN), (True, _POOR_FIT)]:
        if proposal := fitted_surge(first, sample, gathers=gathers):
            surge = replace(now.leader, proposal=proposal, owed=1)
            if (own := surprise(surge, now.held_out)) < doubt - gain:
                best, doubt = surge, own
    return best


def _better_table(task: Task, now: Round, unfitted: list[Product], sample: Sample, doubt: float) -> Candidate | None:
    """The best of those, if it is clearly better than the first choice, whose surprise is `doubt`.

    Or if nothing fits, since the samples are then too few to tell, and it is a table that gains most from more.
    A race need only be about as good.
    """
    if not unfitted:
        return None
    tables = [_with_bins(now, each, fit(each, sample, final=False), sample) for each in unfitted]

    def doubt_of(each: Candidate) -> float:
        return surprise(each, now.held_out) - 2 * _CLEAR_GAIN * (RACE in each.proposal.family)

    own, table = min(((doubt_of(each), each) for each in tables), key=lambda pair: pair[0])
    if own < min(doubt - _CLEAR_GAIN, _FAR_OFF):
        return table
    session, exploration, known = task.pilots.session, now.tuned.exploration, [now.leader.proposal]
    assert exploration is not None
    if doubt < _FAR_OFF or exploration.rules:  # splitting has a route to a rule, which is the surer way
        return None
    rivals = automatic.rivals(session, exploration, task.pilots.budget, known, sample, late=False, brief=True)
    return None if any(surprise(Candidate(each, 0), now.held_out) < _FAR_OFF for each in rivals) else table


def _with_bins(now: Round, unfitted: Proposal, tilts: Proposal, sample: Sample) -> Candidate:
    exploration = now.tuned.exploration
    assert exploration is not None
    for binned in automatic.in_bins(unfitted, exploration, sample.record):
        tilts = _best_of_both(tilts, fit(binned, sample, final=False), now.held_out)
    return Candidate(tilts, exploration.length)


def _best_of_both(first: Proposal, second: Proposal, held_out: Sequence[Batch]) -> Proposal:
    """`first`, with the second's family for each input whose held-out draws that explains clearly better."""
    assert isinstance(first, Product) and isinstance(second, Product)
    if not held_out:
        return first
    batch, own = Batch.join(held_out), {group.slots: group for group in first.groups}

    def likelihood(group: Group) -> float:
        assert batch.record is not None
        return float(normalised(batch.log_terms) @ np.fmax(group.log_ratio(batch.record), -_MOST_DOUBT))

    return first.with_groups(g for g in second.groups if likelihood(g) > likelihood(own[g.slots]) + _CLEAR_GAIN)


def _trimmed(now: Round, first: Proposal) -> Round:
    """A family that cannot hold every cause would otherwise settle between them, and reach none."""
    for _ in range(_TRIMMINGS):
        (only,) = now.candidates
        pool = replace(now.pool, explored=within_reach(only.proposal, now.pool.explored))
        if sum(map(len, pool.explored)) == sum(map(len, now.pool.explored)):
            break
        now = replace(now, pool=pool, candidates=[replace(only, proposal=fit(first, pool.sample(), final=False))])
    return now


def with_samples(task: Task, now: Round, exploration: Exploration) -> Round:
    session, keeping = task.pilots.session, everything(now.tuned.proposal)
    held_out = exploration.batches(session, keeping, held_out=True)
    fitting = exploration.batches(session, keeping, exploration.for_fitting, pooled=True) or held_out
    tuned = replace(now.tuned, exploration=exploration, witnesses=(*fitting, *held_out))
    return replace(
        now,
        tuned=tuned,
        pool=replace(now.pool, explored=tuple(fitting), redundancy=exploration.redundancy),
        held_out=tuple(held_out),
        beyond_splitting=False,  # it may have found the cause now
    )


def with_rivals(task: Task, now: Round) -> Round:
    """Earlier pilots did not record all that the rivals read, so the pool starts again from the explorer's samples."""
    pilots, exploration, pool = task.pilots, now.tuned.exploration, replace(now.pool, pilots=())
    assert exploration is not None
    kept = [
        replace(each, witness=None, fitted_apart=each.turns > 0)
        for each in now.candidates
        if each is now.leader or not comes_from_leads(each.proposal)
    ]
    draws = min(kept[0].draws, 3 * exploration.length) if kept else exploration.length
    before = pilots.spent
    known, sample = [each.proposal for each in kept], pool.sample()
    # Listing the causes of a long path takes seconds, and a table that reaches them all is the better hope.
    tried = bool(kept) and now.leader.turns > 0
    brief = task.brief or (tried and now.leader.proposal.reads_state and now.leader.missed <= tolerance(pilots))
    rivals = automatic.rivals(pilots.session, exploration, pilots.budget, known, sample, late=tried, brief=brief)
    if exploration.coincidences and not any(each.reads_timers for each in known):
        surge = fitted_surge(automatic.first_choice(pilots.session.model, None), sample, gathers=True)
        rivals += [surge] if surge else []
    if not (task.brief or any(map(tilts_by_effects, known))) and _doubt(now, rivals) > _POOR_FIT:
        rivals += by_effects(pilots.session, exploration, pilots.budget.for_a_late_search(pilots.session), sample)
    for rival in _spared(task, now, _sharpened(task, now, rivals)):
        kept.append(Candidate(rival, draws, owed=_OWED_TO_LEADS * lists_causes(rival)))
    searching = now.searching + work_of_leads(pilots, pilots.spent - before, exploration)
    return replace(now, candidates=kept, pool=pool, searching=searching, reserve=False, since_entry=0, prices=())


def _doubt(now: Round, rivals: list[Proposal]) -> float:
    """The least surprise among those and the candidates."""
    candidates = *now.candidates, *(Candidate(each, 0) for each in rivals)
    return min((surprise(each, now.held_out) for each in candidates), default=math.inf)


def _sharpened(task: Task, now: Round, rivals: list[Proposal]) -> list[Proposal]:
    """If no candidate comes near the held-out samples, the list of causes is worth a dearer search."""
    pilots, exploration = task.pilots, now.tuned.exploration
    causes = next(filter(comes_from_leads, rivals), None)
    if task.brief or not (causes and exploration):
        return rivals
    if _doubt(now, rivals) < _FAR_OFF:
        return rivals
    runs = _SHARE_OF_SPLITTING * exploration.best.rel_variance / (pilots.budget.rel_error or 0.01) ** 2
    better = with_gradients(pilots.session, exploration, pilots.budget, causes, runs)
    served = surprise(Candidate(better, 0), now.held_out) < _FAR_OFF  # a part of an endless list only delays splitting
    return [better if served and each is causes else each for each in rivals]


def _spared(task: Task, now: Round, rivals: list[Proposal]) -> list[Proposal]:
    """Without a list of causes whose pilot would cost more than the final run of a rival that reaches them all."""
    pilots, exploration = task.pilots, now.tuned.exploration
    others = [each for each in rivals if each.needs_tapes and not lists_causes(each)]
    if not (others and pilots.budget.rel_error and exploration):
        return rivals
    doubt, best = min(((surprise(Candidate(each, 0), now.held_out), each) for each in others), key=lambda pair: pair[0])
    # A first fit's typical weight is about what its relative variance comes to, once it is refined.
    final = math.exp(doubt) / pilots.budget.rel_error**2
    return [
        each
        for each in rivals
        if fewest_samples(each) <= final or missed_by(best, each, pilots.session, exploration, pilots.budget).any()
    ]
