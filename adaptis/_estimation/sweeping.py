"""The variance of many proposals from a few pilots.

The second moment under g is the integral of h² f² / g. It is best sampled not from g but from a density of that shape,
which may lean on inputs that g leaves alone. So each new pilot is the automatic choice's first kind of proposal, fitted
to the integrand of whichever point is least certain.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from .._automatic.candidates import first_choice, is_affordable
from .._errors import ArgumentError, PathTooLongError
from .._proposals.base import Proposal
from .._proposals.product import Product
from .._sampling.pool import Pool, Sample
from .._sampling.tally import Ratio
from .._tuning.pilots import Pilots, Tuned, keeping_for
from .._weights import LOG_2, Array, log_sum, rescaled, scaled_terms, tempered, unlog

_MOST_PILOTS = 20
_MOST_ATTEMPTS = 3  # at one point, without its error falling much
_LEAST_SUPPORT = 50
_MOST_SHARE = 0.05  # of a second moment, from one sample
_DIVERGING = 2.0  # the factor by which a second moment must grow, each time that it is aimed at, to be called infinite
_FAR = np.array([-30.0, -20.0, 20.0, 30.0])  # standard deviations
_PLAIN_CYCLES = 25  # pilots' worth, for their mean length


@dataclass(frozen=True)
class Variances:
    variance: Array
    rel_error: Array
    trusted: Array
    plain: float


def measure(pilots: Pilots, tuned: Tuned, members: list[Proposal], rel_error: float) -> Variances:
    """`tuned` holds a member that meets the event often. No sample that tuned it is used."""
    session, template, pool = pilots.session, tuned.proposal, Pool()
    found: Variances | None = None
    flexible = first_choice(session.model, None)
    flexible = flexible if is_affordable(flexible) and not session.model._cycles else template
    keeping, cycles = keeping_for([template, flexible]), _cycle_lengths(pilots)
    size, anchor, worst = 4 * pilots.size, template, None
    aimed, attempts, growing = (np.zeros(len(members), dtype=int) for _ in range(3))
    for _ in range(_MOST_PILOTS):
        size = int(min(size, session.left))
        if size < 1 or (found and size < pilots.size):
            break
        try:
            tuned = pilots.run(tuned, anchor, size, keeping, "sweep")
            assert tuned.pilot is not None
            pool = pool.adding(tuned.pilot.hits, keep_all=True)
        except PathTooLongError:
            attempts[worst or 0] = _MOST_ATTEMPTS
        if not pool.pilots or not len((sample := pool.sample()).values):
            continue
        before, found = found, _variances(sample, members, cycles)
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
        raise ArgumentError("No pilot met the event, so there is no variance to show. Raise max_evaluations.")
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


def _variances(sample: Sample, members: list[Proposal], cycles: Ratio | None) -> Variances:
    terms, exponent = scaled_terms(sample.values, sample.log_weights - math.log(sample.size))
    mean, duration, cycle_noise, plain_rest = terms.sum(), 1.0, 0.0, -(terms.sum() ** 2)
    if cycles and sample.durations is not None:
        duration, cycle_noise = cycles.ratio, mean**2 * cycles.variance / cycles.ratio**2
        plain_rest = cycle_noise + mean**2 - 2 * mean / duration * (terms * sample.durations).sum()
    variances, errors, trusted = np.full(len(members), np.inf), np.zeros(len(members)), np.zeros(len(members), bool)
    for k, member in enumerate(members):
        logs = sample.log_squares(member.log_ratio(sample.record)) - 2 * exponent * LOG_2
        log_total = float(log_sum(logs))
        if not log_total < math.inf:  # the member misses part of the event
            continue
        # In units of the second moment, which may be far from those of the terms.
        shares, unit = np.exp(logs - log_total), unlog(-log_total)
        part = max(1 + (cycle_noise - mean**2) * unit, 1e-300)
        influence = shares - 2 * mean * terms * unit
        error = math.sqrt(max(np.square(influence).sum() - influence.sum() ** 2 / sample.size, 0.0)) / part
        variances[k] = unlog(math.log(part) + log_total + 2 * exponent * LOG_2) / duration**2
        errors[k] = min(error, 1e6)
        trusted[k] = np.square(shares).sum() < 1 / _LEAST_SUPPORT and shares.max() < _MOST_SHARE and error < 0.3
    square = unlog(sample.log_second_moment(np.zeros(len(terms))))
    plain = (square + float(rescaled(plain_rest, 2 * exponent))) / duration**2
    return Variances(variances, errors, trusted, plain)
