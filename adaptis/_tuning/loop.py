"""The tuner.

1. **Explore**: get samples of the event without a proposal. Half are for fitting, and half are held out.
2. **Fit** each candidate to them, by maximum likelihood.
3. **Refine**: run a pilot of the best, rank all again on it, and let the optimizer improve those still in the running.
4. **Check** the best against the held-out samples. If it misses a part of the event, explore further and go on.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from .._automatic import candidates as automatic
from .._errors import PathTooLongError
from .._exploring.check import reach_of, within_reach
from .._exploring.explorer import Exploration, extended
from .._exploring.neighbours import neighbours
from .._kernel.machine import Keeping
from .._proposals.base import Proposal
from .._sampling.batch import Batch
from .._sampling.pool import Pool
from ..optimizers import CrossEntropy, Newton, Optimizer, Optuna
from ..optimizers._base import fit
from . import effort
from .contest import LONG_RUN, Candidate, price, price_of_splitting, ranked, still_in, surprise
from .pilots import Pilots, Tuned, keeping_for

_POOR = 25.0  # a relative variance at which other kinds of proposal are worth a try
_TURNS_FOR_A_TABLE = 3  # pilots, before any rival is called
_STILL_LEARNING = 0.5  # of its price so far: while a table gets below that, no rival is called
_TRAPPED = 8  # times the draws of the event: paths so long are caught in states that the tilt keeps them in
_A_WHOLE_CAUSE, _NEARLY_ALL = 0.1, 0.9  # shares missed, between which more samples are what it needs
_MOST_EXTENSIONS = 3  # of the exploration, each of twice the size
_CHECK_SHARE, _MOST_TOP_UP = 0.1, 4.0  # of the final run's cost, and times the exploration so far
_WITNESS_SHARE = 0.25  # of the cost of pilots, below which that of exploring is tripled
_SPLITTING_HANDICAP = 3.0  # its price is known only roughly, and it can be checked only against itself
_HANDICAP_WITH_CAUSES = 300.0  # a population loses small causes, and its first runs do not show what that costs
_ROUGH, _HANDICAP_WHEN_ROUGH = 0.5, 30.0  # a relative error at which one or two groups carry the exploration
_PROMISING = 1500.0  # a relative variance, below which a list of causes is near the truth
_SPLITTING_ERROR = 0.1  # that the budget must allow, since its runs are too few to be judged otherwise
_TOO_COMMON_TO_SPLIT = 0.02
_CLEAR_GAIN = 0.5  # in the mean log weight, for bins to replace a tilt, which is quicker to learn
_TRIMMINGS = 3  # each drops at most half of the samples
_OWED_TO_LEADS = 2  # pilots: one to find the causes' sizes, and one to show them to the rivals


@dataclass(frozen=True)
class Task:
    pilots: Pilots
    optimizer: Optimizer | None  # None: whichever suits each candidate
    automatic: bool
    may_split: bool = False
    brief: bool = False  # whether one pilot that sees the event is enough, as on the way to a quantile


@dataclass(frozen=True)
class Round:
    tuned: Tuned
    candidates: list[Candidate]  # best first
    pool: Pool
    held_out: tuple[Batch, ...]
    reserve: bool  # whether there are rivals still to call on
    since_entry: int = 0  # rounds since the last candidates joined
    prices: tuple[float, ...] = ()  # the leader's, in each round in which it could be judged by its own pilots
    work: float = 0.0  # spent on pilots
    extensions: int = 0


def tuning_steps(task: Task, tuned: Tuned) -> Iterator[Tuned]:
    """The best so far after each round. `tuned` holds the proposal to start from, and the exploration."""
    now = _fitted(task, tuned)
    size = effort.first_size(task.pilots, now.candidates)
    while size:
        yield _best(now)
        now = _piloted(task, now, size)
        if now.tuned.shortcoming:
            break
        now = _checked(task, _with_fresh_witnesses(task, now))
        progress = now.candidates, now.tuned, now.prices, now.since_entry, now.work, _rival(task, now)
        size = 0 if task.brief and effort.sees_the_event(now.tuned) else effort.next_size(task.pilots, *progress)
        now = _refined(task, now, last=not size)
    now = _confirmed(task, now)
    limit, leader = _rival(task, now), now.candidates[0]
    untried = automatic.lists_causes(leader.proposal) and now.tuned.pilot is None
    splits = not untried and limit < effort.cautious_price(task.pilots, now.tuned, leader)
    best = replace(_best(_topped_up(task, now, splits=splits)), price_limit=limit)
    if splits:
        best = best.left_to_splitting()
    elif best.pilot and best.exploration and best.proposal.needs_tapes and not task.brief:
        pilots, keeping = task.pilots, everything(best.proposal)
        near = neighbours(pilots.session, pilots.budget, best.exploration.target, best.pilot.hits, keeping)
        best = replace(best, witnesses=(*best.witnesses, *near))
    yield best


def _fitted(task: Task, tuned: Tuned) -> Round:
    """An earlier proposal is taken as it is, since a few hundred samples would only blur it."""
    session, exploration, first = task.pilots.session, tuned.exploration, tuned.proposal
    if exploration is None:
        return Round(tuned, [Candidate(first.first(), session.usual_draws)], Pool(), (), reserve=False)
    now = _with_samples(task, Round(tuned, [], Pool(), (), task.automatic), exploration)
    sample, fresh = now.pool.sample(), first.first().plain
    if automatic.is_affordable(first) or not task.automatic:
        now = replace(
            now, candidates=[Candidate(fit(first, sample, final=False) if fresh else first, exploration.length)]
        )
    for binned in automatic.in_bins(first, sample.record) if fresh and task.automatic else ():
        other = Candidate(fit(binned, sample, final=False), exploration.length)
        if surprise(other, now.held_out) < surprise(now.candidates[0], now.held_out) - _CLEAR_GAIN:
            now = replace(now, candidates=[other])
    if fresh and not task.automatic and now.pool.explored:
        now = _trimmed(now, first)
    doubt = min((surprise(each, now.held_out) for each in now.candidates), default=math.inf)
    if (
        now.reserve
        and (fresh or not now.candidates)
        and automatic.rivals_at_once(session.model, exploration, sample.record, doubt)
    ):
        now = _with_rivals(task, now)
    candidates = (
        sorted(now.candidates, key=lambda each: surprise(each, now.held_out)) if now.candidates[1:] else now.candidates
    )
    return replace(now, candidates=candidates or [Candidate(first, exploration.length)])


def _trimmed(now: Round, first: Proposal) -> Round:
    """A family that cannot hold every cause would otherwise settle between them, and reach none."""
    for _ in range(_TRIMMINGS):
        (only,) = now.candidates
        pool = replace(now.pool, explored=within_reach(only.proposal, now.pool.explored))
        if sum(map(len, pool.explored)) == sum(map(len, now.pool.explored)):
            break
        now = replace(now, pool=pool, candidates=[replace(only, proposal=fit(first, pool.sample(), final=False))])
    return now


def _piloted(task: Task, now: Round, size: int) -> Round:
    pilots = task.pilots
    chosen = next((each for each in now.candidates if each.turns < each.owed), now.candidates[0])
    if not pilots.affordable(size):
        return now
    try:
        keeping = keeping_for([each.proposal for each in now.candidates] + [hits.proposal for hits in now.pool.pilots])
        tuned = pilots.run(now.tuned, chosen.proposal, size, keeping)
    except PathTooLongError:
        if others := [each for each in now.candidates if each is not chosen]:
            return replace(now, candidates=others)
        if now.tuned.pilot is None and now.tuned.exploration is None:
            raise
        safe = now.tuned.pilot.proposal if now.tuned.pilot else pilots.session.model._untilted
        tuned = replace(now.tuned, shortcoming="Tuning stopped early, since a stronger tilt made paths endless.")
        return replace(now, tuned=tuned, candidates=[Candidate(safe, chosen.draws)])
    assert tuned.pilot is not None
    candidates = ranked(pilots, now.candidates, tuned.pilot, now.held_out)
    work = now.work + effort.work_of(pilots, tuned.pilot, len(candidates))
    prices = now.prices + (price(pilots, candidates[0]),) * (
        candidates[0].proposal is chosen.proposal or candidates[0].turns > 1
    )
    pool = now.pool.adding(tuned.pilot.hits)
    return replace(
        now, tuned=tuned, candidates=candidates, pool=pool, prices=prices, work=work, since_entry=now.since_entry + 1
    )


def _with_fresh_witnesses(task: Task, now: Round) -> Round:
    """A poor leader that seems to miss nothing is checked further, since a few ancestors can pass it by luck."""
    pilots, exploration, leader = task.pilots, now.tuned.exploration, now.candidates[0]
    if exploration is None or task.brief or not task.automatic or pilots.budget.counts_runs:
        return now
    cost, suspect = exploration.cost(pilots.session), leader.rel_variance > _POOR
    if not suspect or leader.missed > effort.tolerance(pilots) or cost > _WITNESS_SHARE * now.work:
        return now
    now = _with_samples(task, now, extended(pilots.session, exploration, pilots.budget))
    missed = reach_of(leader.proposal, now.held_out, exploration.best.log_size, 1, LONG_RUN).far_missed
    return replace(now, candidates=[replace(leader, missed=missed), *now.candidates[1:]], work=now.work + 2 * cost)


def _checked(task: Task, now: Round) -> Round:
    """If the leader is poor, call on its rivals; and if it still misses a part of the event, explore further."""
    pilots, leader, exploration = task.pilots, now.candidates[0], now.tuned.exploration
    if exploration is None or task.brief or pilots.spent > pilots.budget.allowance:
        return now
    if now.reserve and leader.draws > _TRAPPED * (exploration.length + _TRAPPED):
        now = _with_rivals(task, now)
        return replace(now, candidates=now.candidates[1:] or now.candidates, work=0.0)
    misses, rival = leader.missed > effort.tolerance(pilots), _rival(task, now)
    # A table by state can take any shape that its samples show, so at first it lacks samples, not rivals.
    improving = len(now.prices) > 1 and now.prices[-1] < _STILL_LEARNING * min(now.prices[:-1])
    learning = now.reserve and leader.proposal.reads_state and (leader.turns < _TURNS_FOR_A_TABLE or improving)
    if now.reserve and not learning and (misses or (leader.turns > 1 and effort.spread(now.tuned, leader) > _POOR)):
        return _with_rivals(task, now)
    factor = 1.0 if learning else 2.0
    work = now.work + factor * effort.work_of_exploring(pilots, exploration)
    futile = work > effort.worth_against(pilots, rival) or now.extensions == _MOST_EXTENSIONS
    due = _A_WHOLE_CAUSE < leader.missed < _NEARLY_ALL if learning else now.since_entry > _OWED_TO_LEADS
    if (
        not (misses and task.automatic and due)
        or futile
        or (not learning and effort.is_hopeless(pilots, leader, now.work, rival))
    ):
        return now
    now = _with_samples(task, now, extended(pilots.session, exploration, pilots.budget, factor))
    now = replace(now, extensions=now.extensions + 1, work=work)
    return now if learning else _with_rivals(task, now)


def _refined(task: Task, now: Round, *, last: bool) -> Round:
    candidates = now.candidates[:1] if last else still_in(task.pilots, now.candidates, now.since_entry)
    if not now.pool.pilots or not now.since_entry or not len((sample := now.pool.sample()).values):
        return now

    def improved(each: Candidate) -> Candidate:
        if each.fitted_apart:
            return each
        if each.turns < each.owed and not last:
            return replace(each, proposal=fit(each.proposal, sample, final=False)) if each.turns else each
        late = each.turns > 2 and each.proposal is now.pool.pilots[-1].proposal
        return replace(each, proposal=optimizer_for(task, each.proposal)._improved(each.proposal, sample, late=late))

    return replace(now, candidates=[improved(each) for each in candidates])


def _confirmed(task: Task, now: Round) -> Round:
    """Optuna ends with a search, whose finalists are compared on fresh samples, none of which chose them."""
    pilots, leader, tuned = task.pilots, now.candidates[0], now.tuned
    optimizer = optimizer_for(task, leader.proposal)
    if task.brief or tuned.pilot is None or tuned.shortcoming or not isinstance(optimizer, Optuna):
        return now
    if not len((sample := now.pool.sample()).values):
        return now
    found = optimizer._finalists(leader.proposal, sample, pilots.session, tuned.target)
    finalists, fresh, size = [leader.proposal, *found], Pool(), max(tuned.pilot.tally.count // 4, pilots.size // 2)
    for finalist in finalists if pilots.affordable(size * len(finalists)) else ():
        try:
            tuned = pilots.run(tuned, finalist, size, keeping_for(finalists), "confirm")
        except PathTooLongError:
            finalists = [each for each in finalists if each is not finalist] or [leader.proposal]
            continue
        assert tuned.pilot is not None
        fresh = fresh.adding(tuned.pilot.hits, keep_all=True)
    sample = fresh.sample() if any(len(hits.batch) for hits in fresh.pilots) else sample
    best = min(finalists, key=lambda finalist: sample.log_second_moment(finalist.log_ratio(sample.record)))
    return replace(now, tuned=tuned, candidates=[replace(leader, proposal=best)])


def _topped_up(task: Task, now: Round, *, splits: bool) -> Round:
    """A long final run states a small error, and so deserves a finer check. Only another route can check splitting."""
    pilots, exploration = task.pilots, now.tuned.exploration
    if exploration is None or task.brief or pilots.budget.counts_runs or not pilots.budget.rel_error:
        return now
    if splits and len(exploration.surveys) == 1:
        return now
    splitting = price_of_splitting(pilots, exploration) if _rival(task, now) < math.inf else math.inf
    final = min(price(pilots, now.candidates[0]), splitting) / pilots.budget.rel_error**2
    factor = min(_CHECK_SHARE * final / exploration.cost(pilots.session) - 1, _MOST_TOP_UP)
    return _with_samples(task, now, extended(pilots.session, exploration, pilots.budget, factor)) if factor > 1 else now


def _with_samples(task: Task, now: Round, exploration: Exploration) -> Round:
    session, keeping = task.pilots.session, everything(now.tuned.proposal)
    fitting, held_out = (
        exploration.batches(session, keeping, held) for held in (False if exploration.thorough else None, True)
    )
    # Routes that found the same event would otherwise count it twice.
    alike = sum(each.log_size > exploration.best.log_size - 1 for each in exploration.surveys)
    fitting = [replace(each, log_weights=each.log_weights - math.log(alike)) for each in fitting or held_out]
    tuned = replace(now.tuned, exploration=exploration, witnesses=(*fitting, *held_out))
    return replace(
        now,
        tuned=tuned,
        pool=replace(now.pool, explored=tuple(fitting), redundancy=exploration.redundancy),
        held_out=tuple(held_out),
    )


def _with_rivals(task: Task, now: Round) -> Round:
    """Earlier pilots did not record all that the rivals read, so the pool starts again from the explorer's samples."""
    pilots, exploration, pool = task.pilots, now.tuned.exploration, replace(now.pool, pilots=())
    assert exploration is not None
    kept = [
        replace(each, witness=None, fitted_apart=each.turns > 0)
        for each in now.candidates
        if each is now.candidates[0] or not automatic.comes_from_leads(each.proposal)
    ]
    draws = min(kept[0].draws, 3 * exploration.length) if kept else exploration.length
    for rival in automatic.rivals(
        pilots.session, exploration, pilots.budget, [each.proposal for each in kept], pool.sample(), brief=task.brief
    ):
        kept.append(Candidate(rival, draws, owed=_OWED_TO_LEADS * automatic.lists_causes(rival)))
    return replace(now, candidates=kept, pool=pool, reserve=False, since_entry=0, prices=())


def _rival(task: Task, now: Round) -> float:
    """The price below which a proposal must get, to be better than none."""
    exploration, pilots = now.tuned.exploration, task.pilots
    if not (task.may_split and exploration) or exploration.best.log_chance > math.log(_TOO_COMMON_TO_SPLIT):
        return math.inf
    room = min(pilots.session.left, pilots.budget.n or math.inf) if pilots.budget.counts_runs else math.inf
    affordable = exploration.best.rel_variance < _SPLITTING_ERROR**2 * room
    leader = now.candidates[0]
    causes = automatic.lists_causes(leader.proposal) and (leader.least_rel_variance < _PROMISING or not leader.turns)
    handicap = _HANDICAP_WITH_CAUSES if causes else _SPLITTING_HANDICAP
    handicap = max(handicap, _HANDICAP_WHEN_ROUGH * (exploration.best.rel_error > _ROUGH))
    return handicap * price_of_splitting(pilots, exploration) if affordable else math.inf


def _best(now: Round) -> Tuned:
    others = [each.witness for each in now.candidates[1:] if each.witness]
    return replace(now.tuned, proposal=now.candidates[0].proposal, witnesses=(*now.tuned.witnesses, *others))


def everything(proposal: Proposal) -> Keeping:
    return replace(keeping_for([proposal]), slots={slot.label: False for slot in proposal.slots}, tapes=True)


def optimizer_for(task: Task, proposal: Proposal) -> Optimizer:
    given = [task.optimizer] if task.optimizer else [Newton(), Optuna()]
    return next((each for each in given if not each._obstacle(proposal)), CrossEntropy())
