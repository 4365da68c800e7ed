"""Refine: pilots rank the candidates, and the optimizer improves them."""

from __future__ import annotations

from dataclasses import replace

from .._automatic.causes import lists_causes
from .._errors import PathTooLongError
from .._sampling.pool import Pool
from ..optimizers import Optuna
from ..optimizers._base import fit
from . import effort
from .contest import Candidate, price, ranked, still_in
from .fallback import with_verdict_on_splitting
from .pilots import keeping_for
from .rounds import Round, Task, optimizer_for

ENDLESS = "Tuning stopped early, since a stronger tilt made paths endless."


def piloted(task: Task, now: Round, size: int) -> Round:
    pilots = task.pilots
    chosen = next((each for each in now.candidates if each.turns < each.owed), now.leader)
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
        tuned = replace(now.tuned, shortcoming=ENDLESS)
        return replace(now, tuned=tuned, candidates=[Candidate(safe, chosen.draws)])
    assert tuned.pilot is not None
    candidates = ranked(pilots, now.candidates, tuned, now.held_out)
    work = now.work + effort.work_of(pilots, tuned.pilot, len(candidates))
    prices = now.prices + (price(pilots, candidates[0]),) * (
        candidates[0].proposal is chosen.proposal or candidates[0].turns > 1
    )
    pool = now.pool.adding(tuned.pilot.hits)
    now = replace(now, tuned=tuned, candidates=candidates, pool=pool, prices=prices, work=work)
    return with_verdict_on_splitting(task, replace(now, since_entry=now.since_entry + 1))


def refined(task: Task, now: Round, *, last: bool) -> Round:
    candidates = now.candidates[:1] if last else still_in(task.pilots, now.candidates, now.since_entry)
    if not now.pool.pilots or not now.since_entry or not len((sample := now.pool.sample()).values):
        return now

    def improved(each: Candidate) -> Candidate:
        if each.fitted_apart:
            return each
        if each.turns < each.owed and not last and lists_causes(each.proposal):
            return replace(each, proposal=fit(each.proposal, sample, final=False)) if each.turns else each
        late = each.turns > 2 and each.proposal is now.pool.pilots[-1].proposal
        return replace(each, proposal=optimizer_for(task, each.proposal)._improved(each.proposal, sample, late=late))

    return replace(now, candidates=[improved(each) for each in candidates])


def confirmed(task: Task, now: Round) -> Round:
    """Optuna ends with a search, whose finalists are compared on fresh samples, none of which chose them."""
    pilots, leader, tuned = task.pilots, now.leader, now.tuned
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
