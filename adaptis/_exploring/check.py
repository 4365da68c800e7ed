"""Holding a proposal against samples of the event that it did not make.

Two values with errors of 20% cannot show that a tenth is missing. The explorer's samples can: one whose term under the
proposal would exceed the sum of a whole run's terms is one that such a run hardly ever draws. Their share of the event
is a lower estimate of what the proposal misses.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .._inputs.specs import Slot
from .._inputs.tapes import entries
from .._proposals.base import Proposal
from .._sampling.batch import Batch
from .._weights import Array, log_of, log_sum, normalised

MISSED_IN_ERRORS = 0.7  # the share missed, in standard errors, that starts to spoil an interval
UNDERSTATED = 20.0  # the factor by which a few samples can put a whole cause too low
_FINEST_SHARE = 0.01  # below which one stray sample can make a share seem unseen
_MOST_NAMED = 4  # inputs
_LOG_HOPELESS = math.log(1e5)  # a term so many times the mean needs a billion samples for 1%
_LOG_FAR = math.log(30)  # a run must draw a kind of sample this many times to have reached it


@dataclass(frozen=True)
class Check:
    """A second opinion, found without the proposal."""

    value: float
    interval: tuple[float, float]
    missed: float  # the share of the event that the proposal cannot reach: a lower estimate
    inputs: tuple[str, ...]  # those that are far out in the part that is missed
    question: str  # what `value` answers: for a quantile the tail just short of it, and for a shortfall the excess


@dataclass(frozen=True)
class Reach:
    """How well a proposal covers some samples of the event."""

    missed: float = 0.0
    rel_variance: float = 0.0  # what the samples beyond a run of the size asked about would add
    far_missed: float = 0.0  # the share that even the longest run would miss
    unseen: float = 0.0  # the share in the largest terms, of which a run of that size expects fewer than one in all
    inputs: tuple[str, ...] = ()  # those that set the missed samples apart

    def wants_a_longer_run(self, rel_error: float) -> bool:
        return max(self.missed, self.unseen * (self.unseen > _FINEST_SHARE)) > MISSED_IN_ERRORS * rel_error

    def after_a_longer_run(self) -> Reach:
        """What is still unseen then counts as missed, in so far as it exceeds the error: one such term would add it."""
        return replace(self, missed=max(self.missed, MISSED_IN_ERRORS * self.unseen * (self.unseen > _FINEST_SHARE)))


def log_ratios_of(proposal: Proposal, batches: Sequence[Batch]) -> list[Array]:
    return [proposal.log_ratio(batch.record) for batch in batches]  # type: ignore[arg-type]


def reach_of(
    proposal: Proposal,
    batches: Sequence[Batch],
    log_size: float,
    count: float,
    most: float,
    known: Sequence[Array] = (),
) -> Reach:
    """The worst over the batches, whose weights are masses, for a run of `count` whose mean term is exp(`log_size`).

    No term is charged more than `most` times the mean, since a run that cannot reach it is judged by `missed`.
    The proposal's log ratios may be `known` already.
    """
    found = [Reach()]
    for batch, log_ratios in zip(batches, known or log_ratios_of(proposal, batches), strict=True):
        log_whole = max(float(log_sum(batch.log_terms)), log_size)
        log_sizes = log_of(batch.values) - log_ratios - max(log_size, log_whole - 3)
        shares, beyond = np.exp(batch.log_terms - log_whole), ~(log_sizes < math.log(count))
        excess = float(shares[beyond] @ np.exp(np.fmin(log_sizes[beyond], math.log(max(most, count)))))
        far = float(shares[~(log_sizes < math.log(most) - _LOG_FAR)].sum())
        order = np.argsort(-np.nan_to_num(log_sizes, nan=math.inf))
        expected = count * np.cumsum((shares * np.exp(-np.fmax(np.fmin(log_sizes, math.inf), 0.0)))[order])
        unseen = float(shares[order][expected < 1].sum())
        # The event is at least what the run found and what it missed, though the batch may hold only the second.
        lost = float(shares[beyond].sum())
        missed = lost / max(math.exp(log_size - log_whole) + lost, 1.0)
        found.append(Reach(missed, excess, far, unseen, _involved(proposal.slots, batch, beyond)))
    return replace(max(found, key=lambda reach: reach.rel_variance), unseen=max(reach.unseen for reach in found))


def within_reach(proposal: Proposal, batches: Sequence[Batch]) -> tuple[Batch, ...]:
    """Without the samples that are far out of its reach, or the worse half if most are."""
    whole = Batch.join(batches)
    assert whole.record is not None
    log_sizes = log_of(whole.values) - proposal.log_ratio(whole.record) - log_sum(whole.log_terms)
    kept = ~(log_sizes > max(_LOG_HOPELESS, np.nanmedian(log_sizes)))
    return tuple(batches) if kept.all() else (whole.take(kept),)


def beyond_reach(proposal: Proposal, batch: Batch, log_size: float, most: float) -> Array:
    """Which samples even a run of `most` would miss, where the mean term is exp(`log_size`)."""
    assert batch.record is not None
    return ~(log_of(batch.values) - proposal.log_ratio(batch.record) - log_size < math.log(most) - _LOG_FAR)


def _involved(slots: tuple[Slot, ...], batch: Batch, missed: Array) -> tuple[str, ...]:
    """The inputs that are furthest from ordinary in the missed samples."""
    assert batch.record is not None
    if not missed.any() or batch.record.normal is None:
        return ()
    tapes, weights = batch.record.normal[np.flatnonzero(missed)], normalised(batch.log_terms[missed])
    if sparse.issparse(tapes):
        names, owners = [slot.label for slot in slots], np.repeat(weights, np.diff(tapes.indptr))
        surprise = np.abs(np.bincount(tapes.indices % len(slots), owners * (entries(tapes) ** 2 - 1), len(slots)))
    else:
        varying = [slot for slot in slots if not slot.law.constant]
        names = [slot.label + (f"[{k}]" if slot.size else "") for slot in varying for k in range(slot.width)]
        surprise = weights @ tapes**2 - 1
    order = np.argsort(-surprise)[:_MOST_NAMED]
    return tuple(names[k] for k in order if surprise[k] >= surprise[order[0]] / 3)
