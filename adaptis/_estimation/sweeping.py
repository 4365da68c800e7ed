"""The variance of many proposals from a few pilots.

The second moment under g is the integral of h² f² / g. It is best sampled not from g but from a density of that shape,
which may lean on inputs that g leaves alone. So each new pilot is the automatic choice's first kind of proposal, fitted
to the integrand of whichever point is least certain. If the explorer's samples show that such pilots miss a part of
the event, all starts again with the automatic choice's own proposal beside them.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._automatic.candidates import first_choice, is_affordable
from .._errors import ArgumentError, PathTooLongError
from .._exploring.check import Reach
from .._models.budget import Budget
from .._models.questions import Question
from .._proposals.base import NoProposal, Proposal
from .._proposals.product import Product
from .._sampling.batch import Batch
from .._sampling.pool import Pool
from .._sampling.tally import Ratio
from .._tuning.choosing import Decision, choose
from .._tuning.pilots import Pilots, Tuned, keeping_for
from .._weights import tempered
from .variances import Variances, Witnesses, variances
from .verdict import objections

_MOST_PILOTS = 20
_MOST_ATTEMPTS = 3  # at one point, without its error falling much
_ROOM = 8  # pilots, without which the automatic choice could not be tuned and then run
_A_CAUSE = 0.1  # of the event. Pilots that miss less may yet reach it, once they are aimed
_ROUGHLY = 0.03  # the error for which it is tuned
_DIVERGING = 2.0  # the factor by which a second moment must grow, each time that it is aimed at, to be called infinite
_FAR = np.array([-30.0, -20.0, 20.0, 30.0])  # standard deviations
_PLAIN_CYCLES = 25  # pilots' worth, for their mean length


def measure(
    question: Question, pilots: Pilots, choice: Decision, members: list[Proposal], rel_error: float
) -> tuple[Variances, list[str]]:
    """With the reasons to trust none. `choice` holds a member, and an exploration. No sample that tuned is used."""
    session, tuned, cycles = pilots.session, choice.tuned, _cycle_lengths(pilots)
    found = _measured(pilots, tuned, members, rel_error, cycles)
    lacking = found is None or found.refuted or found.missed > min(rel_error, _A_CAUSE) or _objections(choice, found)
    if lacking and session.left > _ROOM * pilots.size:
        own, first = Pilots(session, Budget.of(session, None, _ROUGHLY)), first_choice(session.model, None)
        choice = choose(question, first, None, own, chosen=True, after=tuned)
        # Where splitting would win, the last proposal that was tried is still the best hope.
        best = choice.tuned.pilot if isinstance(choice.tuned.proposal, NoProposal) else choice.tuned
        if best and not choice.tuned.shortcoming:
            tuned = replace(tuned, exploration=choice.tuned.exploration)
            found = _measured(pilots, tuned, members, rel_error, cycles, best.proposal) or found
    if found is None:
        raise ArgumentError("No pilot met the event, so there is no variance to show. Raise max_evaluations.")
    reasons = _objections(choice, found)
    return replace(found, trusted=found.trusted & (not reasons)), reasons


def _objections(choice: Decision, found: Variances) -> list[str]:
    error = float(np.min(found.rel_error[found.trusted], initial=1.0))
    return objections(replace(choice, chosen=True), Reach(), found.log_size, error)


def _measured(
    pilots: Pilots,
    tuned: Tuned,
    members: list[Proposal],
    rel_error: float,
    cycles: Ratio | None,
    general: Proposal | None = None,
) -> Variances | None:
    """The `general` proposal has a pilot beside each of the others. With none, this ends once it would be needed."""
    session, template, pool = pilots.session, tuned.proposal, Pool()
    found: Variances | None = None
    flexible = first_choice(session.model, None)
    flexible = flexible if is_affordable(flexible) and not session.model._cycles else template
    beside = [general] if general else []
    keeping = keeping_for([template, flexible, *beside])
    explored = tuned.exploration.batches(session, keeping, pooled=True) if tuned.exploration else []
    witnesses = Witnesses.of(Batch.join(explored), members) if explored else None
    size, anchor, worst = 4 * pilots.size, template, None
    aimed, attempts, growing = (np.zeros(len(members), dtype=int) for _ in range(3))
    for _ in range(_MOST_PILOTS):
        size = int(min(size, session.left / (1 + len(beside))))
        if size < 1 or (found and size < pilots.size):
            break
        try:
            for sampler in *beside, anchor:
                tuned = pilots.run(tuned, sampler, size, keeping, "sweep")
                assert tuned.pilot is not None
                pool = pool.adding(tuned.pilot.hits, keep_all=True)
        except PathTooLongError:
            attempts[worst or 0] = _MOST_ATTEMPTS
        if not pool.pilots or not len((sample := pool.sample()).values):
            if witnesses and not general:
                break
            continue
        before, found = found, variances(sample, members, cycles)
        found = witnesses.checked(found, pool) if witnesses else found
        if found.missed > _A_CAUSE and not general:
            break
        if before and worst is not None:
            attempts[worst] += found.rel_error[worst] > 0.8 * before.rel_error[worst]
            growing = np.where(found.variance / _DIVERGING > before.variance, growing + 1, growing)
        # A point that has never been aimed at may have an error that only looks small, so the worst always is.
        doubtful = (
            ((found.rel_error > rel_error) | ~found.trusted) & (attempts < _MOST_ATTEMPTS) & (found.variance < np.inf)
        )
        least_sure = int(np.argmax(found.rel_error * found.trusted))
        doubtful[least_sure] |= not aimed[least_sure] and aimed.sum() < _MOST_ATTEMPTS
        if not doubtful.any():
            break
        # Points that cannot be pinned down, perhaps for infinite variance, wait until the others are.
        worst = max(
            np.flatnonzero(doubtful),
            key=lambda k: (bool(found and found.trusted[k]), -attempts[k], found and found.rel_error[k]),
        )
        aimed[worst] += 1
        integrand = sample.log_squares(members[worst].log_ratio(sample.record))
        anchor = flexible.fit(sample.record, tempered(integrand, min(30, len(integrand) / 3))[1] * integrand)
        needed = sample.size * (min(found.rel_error[worst] / rel_error, 10) ** 2 - 1)
        size = int(
            np.clip(
                needed, 2 * pilots.size, sample.size if found.trusted[worst] and aimed[worst] > 1 else 4 * pilots.size
            )
        )
    if found is None:
        return None
    # A second moment that keeps growing may only be large, unless cycles can be endless or one draw's has no bound.
    unbounded = np.array([session.model._cycles or _diverges(member) for member in members])
    return replace(
        found, variance=np.where(~found.trusted & unbounded & (growing >= _MOST_ATTEMPTS), np.inf, found.variance)
    )


def _diverges(member: Proposal) -> bool:
    """Whether the integrand of one draw's squared weight still rises far out in a tail."""
    for group in member.groups if isinstance(member, Product) else ():
        for slot in (slot for slot in group.slots if not slot.options):
            with np.errstate(all="ignore"):
                logs = -(_FAR**2) / 2 - group.family._log_ratio(slot.law, slot.law.from_normal(_FAR), None)
            if logs[0] > logs[1] - 1 or logs[3] > logs[2] - 1:
                return True
    return False


def _cycle_lengths(pilots: Pilots) -> Ratio | None:
    session = pilots.session
    if not session.model._cycles:
        return None
    size = int(max(min(_PLAIN_CYCLES * pilots.size, session.left / 4), 1))
    durations = session.untilted(session.model.mean()._target(), size).durations
    assert durations is not None
    return Ratio.of(durations)
