"""The variance of many proposals from a few pilots.

The second moment under g is the integral of h² f² / g, which is best sampled not from g but from a density of that
shape. So each new pilot is fitted to the integrand of whichever point is least certain.
"""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from .._errors import ArgumentError, PathTooLongError
from .._proposals.base import Proposal
from .._weights import LOG_2, Array, log_sum, rescaled, scaled_terms, tempered, unlog
from ..optimizers._pilots import Pilots
from ..optimizers._pool import Pool, Sample

_MOST_PILOTS = 14
_MOST_ATTEMPTS = 3  # at one point, without its error falling much
_LEAST_SUPPORT = 50


@dataclass(frozen=True)
class Variances:
    variance: Array
    rel_error: Array
    trusted: Array
    plain: float


def measure(pilots: Pilots, template: Proposal, members: list[Proposal], rel_error: float) -> Variances:
    """`template` is a member that meets the event often. No sample that tuned it is used."""
    pool = Pool()
    attempts: Counter[int] = Counter()
    size, anchor, errors = pilots.fitting(4 * pilots.size, template), template, np.full(len(members), np.inf)
    found, worst = None, 0
    for _ in range(_MOST_PILOTS):
        size = int(min(size, pilots.session.left))
        if size < 1 or (found and size < pilots.size):
            break
        try:
            pool.add(anchor, pilots.run(anchor, size, template, stage="sweep").batch)
        except PathTooLongError:
            attempts[worst] = _MOST_ATTEMPTS
        sample = pool.sample()
        if not len(sample.values):
            continue
        found = _variances(pilots, sample, members)
        attempts[worst] += bool(found.rel_error[worst] > 0.8 * errors[worst])
        errors = found.rel_error
        doubtful = [k for k in range(len(members)) if errors[k] > rel_error and attempts[k] < _MOST_ATTEMPTS]
        if not doubtful:
            break
        # Points that cannot be pinned down, perhaps for infinite variance, wait until the others are.
        worst = max(doubtful, key=lambda k: (bool(found and found.trusted[k]), -attempts[k], errors[k]))
        integrand = sample.log_squares(members[worst].log_ratio(sample.record))
        if attempts[worst] == 1 or not np.isfinite(integrand).all():
            anchor = members[worst]
        else:
            anchor = template.fit(sample.record, tempered(integrand, min(30, len(integrand) / 3))[1] * integrand)
        needed = sample.size * (min(errors[worst] / rel_error, 10) ** 2 - 1)
        size = pilots.fitting(int(np.clip(needed, 2 * pilots.size, sample.size)), template)
    if found is None:
        raise ArgumentError("No pilot met the event, so there is no variance to show. Raise max_evaluations.")
    return found


def _variances(pilots: Pilots, sample: Sample, members: list[Proposal]) -> Variances:
    terms, exponent = scaled_terms(sample.values, sample.log_weights - math.log(sample.size))
    mean, duration, cycle_noise, plain_rest = terms.sum(), 1.0, 0.0, -(terms.sum() ** 2)
    if sample.durations is not None:
        cycles = pilots.durations(at_least=25 * pilots.size)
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
        trusted[k] = np.square(shares).sum() < 1 / _LEAST_SUPPORT and shares.max() < 0.05 and error < 0.3
    square = unlog(sample.log_second_moment(np.zeros(len(terms))))
    plain = (square + float(rescaled(plain_rest, 2 * exponent))) / duration**2
    return Variances(variances, errors, trusted, plain)
