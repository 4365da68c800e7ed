"""Probes: a few far draws in one input at a time, to find a cause that both routes pass by.

An input with many draws can swamp the others. It leads the score, and it makes the event common before a rare trigger
elsewhere has been widened enough to fire. Probes are plain importance sampling, so their hits come with masses; only
those that lie where the routes' samples do not are kept.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._inputs.tapes import Moves, Widening, entries, ragged
from .._weights import Array, log_of, log_sum
from .outline import MARGIN, beyond
from .walking import UNWEIGHED, Chains, Walker, inputs_of

# For a trigger and for a coincidence: the far draws of an input, on average, and their standard deviations.
_FAR_DRAWS, _WIDTHS = np.array([1.0, 3.0]), np.array([3.3, 2.5])
_TOGETHER = 0.2  # of the probes, in which every input has one
_PLAIN_RUNS, _USUAL_QUANTILE = 100, 0.9  # to count each input's draws
_MOST_ENTRIES = 3_000_000  # in the tapes of one round
_WORTH_A_LOOK = 1e-7  # of the value. A few hits can understate a cause by far; leads and pilots then show its size


@dataclass(frozen=True)
class Probed:
    chains: Chains
    log_masses: Array

    @property
    def log_size(self) -> float:
        return float(log_sum(self.log_masses + log_of(self.chains.values)))

    def half(self, held_out: bool | None) -> Probed:
        """Each half has the mass of the whole."""
        if held_out is None or len(self.chains) < 2:
            return self
        rows = np.arange(int(held_out), len(self.chains), 2)
        log_masses = self.log_masses[rows]
        return Probed(self.chains.take(rows), log_masses + log_sum(self.log_masses) - log_sum(log_masses))


def probe(walker: Walker, size: int, known: Array, log_size: float) -> Probed | None:
    """Hits beyond the `known` outline, if they matter beside a value of exp(`log_size`)."""
    rows, _, inputs = walker.places(walker.fresh(np.zeros(_PLAIN_RUNS, dtype=int), Widening()).tapes)
    counts = np.zeros((_PLAIN_RUNS, len(walker.model._slots)))
    np.add.at(counts, (rows, inputs), 1)
    counts = np.maximum(np.ceil(np.quantile(counts, _USUAL_QUANTILE, axis=0)), counts.any(axis=0))
    first = _round(walker, size, counts, counts > 0, known + MARGIN) if counts.any() else None
    if first is None or first.log_size < log_size + math.log(_WORTH_A_LOOK):
        return None
    # A cause's likeliest samples lie nearest to the others, so a second round, of the inputs involved, has no margin.
    involved = beyond(walker.model, first.chains.tapes, known).max(axis=0) > MARGIN
    return _round(walker, size, counts, involved, known) or first


def _round(walker: Walker, size: int, counts: Array, tried: Array, known: Array) -> Probed | None:
    """Of the inputs that are `tried`, each of which has far draws among its first `counts`."""
    model, rng, lanes = walker.model, walker.rng, len(counts) * walker.model._simulation
    columns = np.arange(int(counts.max() * lanes if lanes else counts.sum()))
    owners, size = inputs_of(model, columns), min(size, max(_MOST_ENTRIES // len(columns), 1))
    eligible = tried[owners] & (columns < counts[owners] * lanes if lanes else True)
    chances = np.minimum(_FAR_DRAWS[:, None] / np.maximum(counts[owners], 1), 1.0) * eligible
    together, chosen = rng.random(size) < _TOGETHER, rng.choice(np.flatnonzero(tried), size)
    kinds = rng.integers(len(_FAR_DRAWS), size=size) * ~together
    far = (rng.random((size, len(columns))) < chances[kinds]) & (together[:, None] | (owners == chosen[:, None]))
    tapes = rng.standard_normal(far.shape) * np.where(far, _WIDTHS[kinds, None], 1.0)
    if lanes:
        tapes = ragged(tapes.ravel(), np.tile(columns, size), len(columns) * np.arange(1, size + 1))
    chains = walker.run(Moves.copying(tapes), np.zeros(size, dtype=int), UNWEIGHED)
    hits = chains.take(np.flatnonzero(chains.progress == np.inf))
    hits = hits.take(np.flatnonzero(beyond(model, hits.tapes, known).max(axis=1) > 0)) if len(hits) else hits
    if not len(hits):
        return None
    log_masses = -_log_ratios(walker, hits, chances, tried) - math.log(size)
    rows = np.argsort(-log_masses)[: np.count_nonzero(log_masses > log_masses.max() + math.log(_WORTH_A_LOOK))]
    return Probed(hits.take(rows), log_masses[rows])


def _log_ratios(walker: Walker, hits: Chains, chances: Array, tried: Array) -> Array:
    """Of the probes' density to the model's. `chances` has that of a far draw, by kind of probe and column."""
    (rows, columns, inputs), normals = walker.places(hits.tapes), entries(hits.tapes)
    chances = np.pad(chances, ((0, 0), (0, 1)))[:, np.minimum(columns, chances.shape[1])]
    logs = np.zeros((len(chances), len(tried), len(hits)))
    for sums, chance, width in zip(logs, chances, _WIDTHS, strict=True):
        far = normals**2 * (1 - width**-2) / 2 - math.log(width)
        np.add.at(sums, (inputs, rows), np.logaddexp(log_of(1 - chance), log_of(chance) + far))
    alone = logs[:, tried].reshape(-1, len(hits))
    return np.logaddexp(
        log_sum(alone) + math.log((1 - _TOGETHER) / len(alone)), logs[0].sum(axis=0) + math.log(_TOGETHER)
    )
