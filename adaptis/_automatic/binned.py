"""`Binned`: one law of any shape for all the draws of an input, for events that do not care which of them is large.

The input's range is cut into bins, each of which keeps the input's own shape and gets a new probability. For "any 4 of
63" that comes to the input with 4/63 of its mass moved past the threshold.
"""

from __future__ import annotations

from typing import Any, Self

import numpy as np

from .._inputs.laws import TINY, Law
from .._weights import Array
from ..families._base import Evidence, Family, Relative

_FINEST = np.arange(-10, 10.01, 1 / 32)  # edges to choose from, as standard normals
_PRICE = 3.0  # of a bin, in log likelihood: noise alone seldom pays it
_OWN_DRAWS = 0.1  # for each sample, imagined from the input itself, so that no bin is left empty


class Binned(Relative):
    """Bin k holds the values in (edges[k − 1], edges[k]]."""

    _frozen = False
    _edges: Array = np.zeros(0)
    _shares: Array = np.ones(1)

    @property
    def _learns(self) -> bool:
        return not self._frozen

    def _settled(self, law: Law) -> Family:
        return self._copy(_frozen=True)

    def _learnt(self) -> dict[str, Any]:
        return {"edges": self._edges, "shares": self._shares}

    def _restore(self, learnt: dict[str, Any]) -> Self:
        edges, shares = learnt["edges"], learnt["shares"]
        if len(shares) != len(edges) + 1 or not (shares > 0).all() or not (np.diff(edges) > 0).all():
            raise ValueError("learnt bins are not a probability distribution")
        return self._copy(_edges=edges, _shares=shares, _frozen=True)

    def _shown(self) -> dict[str, Any]:
        return {"bins": len(self._shares)}

    def _chances(self, law: Law) -> tuple[Array, Array]:
        """Of each bin under the proposal and under the input. One that the input lacks gets none."""
        masses = _masses(law, self._edges)[0]
        shares = np.where(masses > TINY, self._shares, TINY)
        return shares / shares.sum(), masses

    def _sample(self, law: Law, rng: np.random.Generator, size: int, state: Array | None) -> Array:
        masses, above, below = _masses(law, self._edges)
        bins = np.searchsorted(np.cumsum(self._chances(law)[0])[:-1], rng.random(size), side="right")
        inside, upper, values = rng.uniform(1e-12, 1 - 1e-12, size) * masses[bins], above[bins] < 0.5, np.empty(size)
        values[upper] = law.upper_quantile(above[bins[upper] + 1] + inside[upper])
        values[~upper] = law.quantile(below[bins[~upper]] + inside[~upper])
        return values

    def _log_ratio(self, law: Law, values: Array, state: Array | None) -> Array:
        shares, masses = self._chances(law)
        return (np.log(shares) - np.log(masses))[np.searchsorted(self._edges, values)]

    def _log_tail_ratio(self, law: Law, values: Array, state: Array | None) -> None:
        return None

    def _learn(self, evidence: Evidence, step: float) -> Family:
        law = evidence.law
        edges = np.unique(law.from_normal(_FINEST))
        edges = edges[(edges < law.high) & (_masses(law, edges)[0][:-1] > TINY)]
        counts = np.bincount(np.searchsorted(edges, evidence.draws.value), evidence.weights, len(edges) + 1)
        starts = _best_bins(counts, _masses(law, edges)[0])
        # A threshold falls inside a fine bin, all of which must go with the side that is drawn more often.
        ratios = np.add.reduceat(counts, starts) / np.add.reduceat(_masses(law, edges)[0], starts)
        moved = starts[1:] + np.where(np.diff(ratios) > 0, -1, 1) * (not law.discrete)
        starts = np.unique(np.append(0, np.clip(moved, 0, len(edges))))
        edges = edges[starts[1:] - 1]
        shares = np.add.reduceat(counts, starts) + (1 + _OWN_DRAWS * evidence.paths) * _masses(law, edges)[0]
        return self._copy(_edges=edges, _shares=shares / shares.sum())


def _masses(law: Law, edges: Array) -> tuple[Array, Array, Array]:
    """Of the bins, each from the nearer tail; and the probability above and below every end of a bin."""
    above = np.concatenate([[1.0], np.exp(law.log_survival(edges)), [0.0]])
    below = np.concatenate([[0.0], law.cumulative(edges), [1.0]])
    return np.maximum(np.where(above[:-1] < 0.5, -np.diff(above), np.diff(below)), TINY), above, below


def _best_bins(counts: Array, masses: Array) -> Array:
    """The first of each run of fine bins, in the likeliest partition (Scargle's Bayesian blocks)."""
    best, first = np.zeros(len(counts) + 1), np.zeros(len(counts), dtype=int)
    for last in range(len(counts)):
        count, mass = np.cumsum(counts[last::-1])[::-1], np.cumsum(masses[last::-1])[::-1]
        totals = best[: last + 1] + count * (np.log(count + TINY) - np.log(mass)) - _PRICE
        first[last] = totals.argmax()
        best[last + 1] = totals[first[last]]
    starts = [first[-1]]
    while starts[-1]:
        starts.append(first[starts[-1] - 1])
    return np.array(starts[::-1])
