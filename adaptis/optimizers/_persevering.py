"""Learning tables whose weights stay spread over orders of magnitude.

One pilot then holds only a few effective samples, and a table fitted to them is mostly noise. So several are pooled,
and the weights are raised to the highest power that leaves enough: below 1 at first, and at last above it, where the
fit attends to the large terms that make the variance.
"""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from .._proposals.product import Product
from .._sampling.batch import Batch, even_split
from .._sampling.diagnostics import tail_shape
from .._sampling.tally import Tally
from .._weights import Array, effective_size, log_of, log_sum, normalised, picked_evenly
from ._pilots import Pilots

_ROUNDS = 2, 4, 6, 8, 12, 16, 20, 24, 30, 30, 40, 40, 50, 50  # their sizes, in ordinary pilots
_POOLED = 4  # rounds
_KEPT = 5000  # of a round's samples
_POWERS = np.arange(1.8, 0.45, -0.05)
_LEAST_SUPPORT = 200


@dataclass(frozen=True)
class Round:
    """Those samples of one proposal that matter most, each standing for exp(log_counts) of the `tally.count` run."""

    proposal: Product
    tally: Tally
    batch: Batch
    log_counts: Array


def _run_round(pilots: Pilots, proposal: Product, size: int) -> Round:
    """In as many pilots as memory requires."""
    tallies: list[Tally] = []
    batches, log_counts = [], []
    for part in even_split(size, math.ceil(size / pilots.fitting(size, proposal))):
        if tallies and not pilots.affordable(part):
            break
        batch = pilots.run(proposal, part).batch
        keep, counts = _thinned(batch, 1 + _KEPT * part // size)
        tallies.append(Tally.of(batch))
        batches.append(batch.take(keep))
        log_counts.append(np.log(counts))
    return Round(proposal, sum(tallies[1:], tallies[0]), Batch.join(batches), np.concatenate(log_counts))


def _thinned(batch: Batch, size: int) -> tuple[Array, Array]:
    """Which of the hits to keep, favouring large terms, and how many each stands for."""
    keep, hits = np.zeros(len(batch), dtype=bool), np.flatnonzero(batch.log_terms > -np.inf)
    if not len(hits):
        return keep, np.zeros(0)
    picked, chance = picked_evenly(normalised(0.7 * batch.log_terms[hits]), size)
    keep[hits[picked]] = True
    return keep, 1 / chance


def _refit(rounds: list[Round]) -> Product:
    """The last round's proposal, fitted to the samples of all."""
    batch, proposal = Batch.join([each.batch for each in rounds]), rounds[-1].proposal
    if not len(batch):
        return proposal
    assert batch.record is not None
    ratios, sizes = [each.proposal.log_ratio(batch.record) for each in rounds], log_of(batch.values)
    pooled = sizes - log_sum([np.log(each.tally.count) + ratio for each, ratio in zip(rounds, ratios, strict=True)])
    counted = pooled + np.concatenate([each.log_counts for each in rounds])
    for power in _POWERS:
        # It is the latest proposal's large terms that need attention.
        log_terms = counted + (power - 1) * (sizes - ratios[-1] if power > 1 else pooled)
        if effective_size(log_terms) >= _LEAST_SUPPORT:
            break
    return proposal.fit(batch.record, log_terms, step=1 / max(power, 1.0))


def _calm(tally: Tally) -> bool:
    # Where the terms are widely spread, a longer run tends to show a heavier tail than a pilot does.
    heaviest = 0.55 if tally.hits < 25 * tally.effective_size else 0.45
    return tally.effective_size > 1.5 * _LEAST_SUPPORT and not tail_shape(tally) > heaviest


def persevere(pilots: Pilots, proposal: Product) -> Product:
    """Refine until a pilot's terms have a light tail, or the allowance is spent."""
    rounds: deque[Round] = deque(maxlen=_POOLED)
    for size in pilots.size * np.array(_ROUNDS):
        if not pilots.allowed(size):
            break
        rounds.append(_run_round(pilots, proposal, int(size)))
        if _calm(rounds[-1].tally):
            break
        proposal = _refit(list(rounds))
    return proposal
