"""The variance that pooled pilots show for each of several proposals, checked against the explorer's samples.

A cause that no pilot has met can hold nearly all of a variance, since it is where that proposal's weights are largest.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._exploring.check import MISSED_IN_ERRORS
from .._inputs.draws import Record
from .._proposals.base import Proposal
from .._sampling.batch import Batch
from .._sampling.pool import Pool, Sample
from .._sampling.tally import Ratio
from .._weights import LOG_2, Array, log_of, log_sum, rescaled, scaled_terms, unlog

_LEAST_SUPPORT = 50
_MOST_SHARE = 0.05  # of a second moment, from one sample
_MOST_ERROR = 0.3  # beyond which the error is itself unknown


@dataclass(frozen=True)
class Variances:
    variance: Array
    rel_error: Array
    trusted: Array
    plain: float
    log_size: float  # of the mean term
    log_moments: Array  # the second, of each proposal's terms and last of plain ones
    duration: float  # of a cycle, by which terms are divided
    missed: float = 0.0  # the share of the event that the pilots do not reach
    refuted: bool = False  # whether what they do not reach spoils a variance that seemed known


def variances(sample: Sample, members: list[Proposal], cycles: Ratio | None) -> Variances:
    terms, exponent = scaled_terms(sample.values, sample.log_weights - math.log(sample.size))
    mean, duration, cycle_noise, plain_rest = terms.sum(), 1.0, 0.0, -(terms.sum() ** 2)
    if cycles and sample.durations is not None:
        duration, cycle_noise = cycles.ratio, mean**2 * cycles.variance / cycles.ratio**2
        plain_rest = cycle_noise + mean**2 - 2 * mean / duration * (terms * sample.durations).sum()
    found, errors, trusted = np.full(len(members), np.inf), np.zeros(len(members)), np.zeros(len(members), bool)
    log_moments = np.append(found, sample.log_second_moment(np.zeros(len(terms))))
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
        log_moments[k] = log_total + 2 * exponent * LOG_2
        found[k], errors[k] = unlog(math.log(part) + log_moments[k]) / duration**2, min(error, 1e6)
        even = np.square(shares).sum() < 1 / _LEAST_SUPPORT and shares.max() < _MOST_SHARE
        trusted[k] = even and error < _MOST_ERROR
    plain = (unlog(log_moments[-1]) + float(rescaled(plain_rest, 2 * exponent))) / duration**2
    log_size = float(log_sum(sample.log_terms)) - math.log(sample.size)
    return Variances(found, errors, trusted, plain, log_size, log_moments, duration)


@dataclass(frozen=True)
class Witnesses:
    """Samples of the event that no pilot made."""

    record: Record
    log_masses: Array
    log_squares: Array  # of their values, times their weights; a row for each of the `log_moments`

    @classmethod
    def of(cls, batch: Batch, members: list[Proposal]) -> Witnesses:
        assert batch.record is not None
        ratios = [*(member.log_ratio(batch.record) for member in members), np.zeros(len(batch))]
        return cls(batch.record, batch.log_weights, 2 * log_of(batch.values) - np.array(ratios))

    def checked(self, found: Variances, pool: Pool) -> Variances:
        """With what the pilots do not reach, and no trust, wherever that would spoil an interval."""
        densities = log_sum([math.log(each.count) + each.proposal.log_ratio(self.record) for each in pool.pilots])
        far = self.log_squares > densities + found.log_moments[:, None] + math.log(_MOST_SHARE)
        logs = log_sum(np.where(far, self.log_masses + self.log_squares, -np.inf).T)
        unmet = np.array(list(map(unlog, logs))) / found.duration**2
        with np.errstate(invalid="ignore"):
            low = unmet[:-1] > MISSED_IN_ERRORS * found.rel_error * found.variance
            variance = found.variance + np.where(low, unmet[:-1], 0.0)
            error = np.where(low, np.fmax(found.rel_error, unmet[:-1] / variance), found.rel_error)
        missed, refuted = float(special.expit(logs[-1] - found.log_moments[-1])), bool((low & found.trusted).any())
        found = replace(found, variance=variance, rel_error=error, trusted=found.trusted & ~low)
        return replace(found, plain=found.plain + unmet[-1], missed=missed, refuted=refuted)
