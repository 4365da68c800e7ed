"""Bins of an input's range: their probabilities, draws within them, and where the samples say that they should end."""

from __future__ import annotations

import numpy as np
from scipy import special

from .._inputs.laws import TINY, Law
from .._weights import Array
from ..families._base import Evidence, Relative

# Edges to choose from, as standard normals: evenly spaced in the tails, and in the middle at even probabilities.
_TAIL = np.arange(2, 10.01, 1 / 32)
_FINEST = np.concatenate([-_TAIL[::-1], special.ndtri(np.arange(12, 501) / 512), _TAIL])
_PRICE, _PRICE_A_GROUP = 3.0, 0.8  # of a bin, in log likelihood: noise alone seldom pays it
_MOST_BINS = 24  # where they vary by state, since a draw then looks through them
_CLIFF = 1.5  # a jump in the log ratio, beyond which an edge must not fall short


def _tails(law: Law, edges: Array) -> tuple[Array, Array]:
    """The probability above and below every end of a bin."""
    return (
        np.concatenate([[1.0], np.exp(law.log_survival(edges)), [0.0]]),
        np.concatenate([[0.0], law.cumulative(edges), [1.0]]),
    )


def bin_masses(law: Law, edges: Array) -> Array:
    """Each from the nearer tail."""
    above, below = _tails(law, edges)
    return np.maximum(np.where(above[:-1] < 0.5, -np.diff(above), np.diff(below)), TINY)


class Bin(Relative):
    """The input, given that it falls in a stretch of probability `mass` that begins `start` from one of its ends."""

    def __init__(self, start: float, mass: float, upper: bool) -> None:
        self.start, self.mass, self.upper = start, mass, upper

    def _sample(self, law: Law, rng: np.random.Generator, size: int, state: Array | None) -> Array:
        tails = self.start + self.mass * rng.uniform(1e-12, 1 - 1e-12, size)
        return law.upper_quantile(tails) if self.upper else law.quantile(tails)

    def _log_ratio(self, law: Law, values: Array, state: Array | None) -> Array:
        """At its own draws."""
        return np.full(len(values), -np.log(self.mass))


def bins_of(law: Law, edges: Array) -> list[Bin]:
    above, below = _tails(law, edges)
    upper = above[:-1] < 0.5
    return list(map(Bin, np.where(upper, above[1:], below[:-1]), bin_masses(law, edges), upper))


def likeliest_edges(evidence: Evidence, groups: Array) -> Array:
    """Edges that all the groups of draws share, each with its own probabilities between them."""
    law = evidence.law
    edges = np.unique(law.from_tape(_FINEST))  # which has a rare value between likely ones too
    edges = edges[(edges < law.high) & (bin_masses(law, edges)[:-1] > TINY)]
    masses, count = bin_masses(law, edges), groups.max() + 1
    keys = np.searchsorted(edges, evidence.draws.value) * count + groups
    counts = np.bincount(keys, evidence.weights, len(masses) * count).reshape(-1, count)
    counts = counts[:, counts.any(axis=0)]
    filled, price = counts.sum(axis=1) > 0, _PRICE + _PRICE_A_GROUP * (counts.shape[1] - 1)
    starts = np.flatnonzero(filled | np.append(True, filled[:-1]))  # no run need begin amid empty bins
    while True:
        starts = starts[_best_runs(np.add.reduceat(counts, starts), np.add.reduceat(masses, starts), price)]
        if count == 1 or len(starts) <= _MOST_BINS:
            break
        price *= 1.5
    # A threshold falls inside a fine bin, all of which must go with the side that is drawn more often.
    jumps = np.diff(
        np.log(np.add.reduceat(counts.sum(axis=1), starts) + TINY) - np.log(np.add.reduceat(masses, starts))
    )
    moved = starts[1:] - np.sign(jumps).astype(int) * (np.abs(jumps) > _CLIFF) * (not law.discrete)
    return edges[np.unique(np.append(0, np.clip(moved, 0, len(edges))))[1:] - 1]


def _best_runs(counts: Array, masses: Array, price: float) -> Array:
    """The first of each run of fine bins, in the likeliest partition (Scargle's Bayesian blocks)."""
    best, first = np.zeros(len(counts) + 1), np.zeros(len(counts), dtype=int)
    sums = np.vstack([np.zeros(counts.shape[1]), np.cumsum(counts, axis=0)])
    possible = np.zeros(0, dtype=int)
    for last in range(len(counts)):
        possible = np.append(possible, last)
        count, mass = np.maximum(sums[last + 1] - sums[possible], 0), np.cumsum(masses[last::-1])[last - possible]
        totals = best[possible] + (count * np.log(count + TINY)).sum(axis=1) - count.sum(axis=1) * np.log(mass)
        first[last], best[last + 1] = possible[totals.argmax()], totals.max() - price
        possible = possible[totals >= best[last + 1]]  # the rest can never catch up (Killick and others' PELT)
    starts = [first[-1]]
    while starts[-1]:
        starts.append(first[starts[-1] - 1])
    return np.array(starts[::-1])
