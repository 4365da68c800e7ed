"""`Binned`: one law of any shape for the draws of an input, or one for each state where they are given a state.

The input's range is cut into bins, each of which keeps the input's own shape and gets a new probability. For "any 4 of
63" that comes to the input with 4/63 of its mass moved past the threshold. For a uniform that picks the next event of
a chain, it comes to a factor on each event's stretch of the range.
"""

from __future__ import annotations

import itertools
from typing import Any, Self

import numpy as np
from scipy import special

from .._inputs.laws import TINY, Law
from .._inputs.windows import Windows
from .._weights import Array
from ..families._base import Branch, Evidence, Family, Relative
from ..families._by_state import grid_for
from ..families._grid import Grid
from .bins import bin_masses, bins_of, likeliest_edges
from .effects import CELLS, chances_of_effects, edges_between, effects_of, factors_by_effect

_OWN_DRAWS = 0.1  # for each sample, imagined from the input itself, so that no bin is left empty
_CELLS_FOR_EDGES = 24
_PASSES = 2
_MOST_STRENGTHENING = 0.7  # of a state's log factors, as a share of them, in one pass


class Binned(Relative):
    """Bin k holds the values in (edges[k − 1], edges[k]]. Its shares have a row for each cell of the grid."""

    _frozen = False
    _by_effect = False  # whether bins that change the state alike are to share a factor
    _grid = Grid()
    _edges: Array = np.zeros(0)
    _shares: Array = np.ones((1, 1))
    _given_edges: Array = np.zeros(0)

    @classmethod
    def around(cls, law: Law, windows: Windows | None, *, by_effect: bool = False) -> Binned:
        """With a bin for each window, which may be far narrower than any that the samples would choose."""
        edges = law.from_normal(special.ndtri(windows.ends)) if windows else np.zeros(0)
        return cls()._copy(_given_edges=edges[edges < law.high], _by_effect=by_effect)

    def at(self, state: float | tuple[float, ...]) -> Binned:
        """The law in that state."""
        cell = self._grid.locate(np.array(state, dtype=float).reshape(1, -1), 1)
        return self._copy(_grid=Grid(), _shares=self._shares[cell])

    @property
    def _learns(self) -> bool:
        return not self._frozen

    @property
    def _reads_state(self) -> bool:
        return self._grid.size > 1

    def _settled(self, law: Law) -> Family:
        return self._copy(_frozen=True)

    def _learnt(self) -> dict[str, Any]:
        return self._grid.learnt() | {"edges": self._edges, "shares": self._shares.ravel()}

    def _restore(self, learnt: dict[str, Any]) -> Self:
        grid, edges, shares = Grid.restored(learnt), learnt["edges"], learnt["shares"]
        if len(shares) != grid.size * (len(edges) + 1) or not (shares > 0).all() or not (np.diff(edges) > 0).all():
            raise ValueError("learnt bins are not a probability distribution")
        return self._copy(_grid=grid, _edges=edges, _shares=shares.reshape(grid.size, -1), _frozen=True)

    def _shown(self) -> dict[str, Any]:
        return {"bins": len(self._edges) + 1}

    def _chances(self, law: Law) -> tuple[Array, Array]:
        """Of each bin under the proposal and under the input. One that the input lacks gets none."""
        masses = bin_masses(law, self._edges)
        shares = np.where(masses > TINY, self._shares, TINY)
        return shares / shares.sum(axis=1, keepdims=True), masses

    def _branches(self, law: Law) -> list[Branch]:
        ends = itertools.pairwise(np.clip([law.low, *self._edges, law.high], law.low, law.high))
        return [
            Branch(each, share, cells=self._grid, apart=True, ends=own if law.uniform else None)
            for each, share, own in zip(bins_of(law, self._edges), self._chances(law)[0].T, ends, strict=True)
            if each.mass > TINY
        ]

    def _sample(self, law: Law, rng: np.random.Generator, size: int, state: Array | None) -> Array:
        ends, picks = np.cumsum(self._chances(law)[0], axis=1)[:, :-1], rng.random(size)
        if self._reads_state:
            bins = (ends[self._grid.locate(state, size)] <= picks[:, None]).sum(axis=1)
        else:
            bins = np.searchsorted(ends[0], picks, side="right")
        values = np.empty(size)
        for number, each in enumerate(bins_of(law, self._edges)):
            if len(mine := np.flatnonzero(bins == number)):
                values[mine] = each._sample(law, rng, len(mine), None)
        return values

    def _log_ratio(self, law: Law, values: Array, state: Array | None) -> Array:
        shares, masses = self._chances(law)
        cells = self._grid.locate(state, len(values)) if self._reads_state else 0
        return np.log(np.maximum(shares, TINY) / masses)[cells, np.searchsorted(self._edges, values)]

    def _log_tail_ratio(self, law: Law, values: Array, state: Array | None) -> None:
        return None

    def _learn(self, evidence: Evidence, step: float) -> Family:
        law, draws, grid = evidence.law, evidence.draws, grid_for(evidence, CELLS)
        cells = grid.locate(draws.state, len(draws))
        effects = effects_of(draws, cells) if self._by_effect and grid.size > 1 else None
        if effects is None:
            edges = likeliest_edges(evidence, grid_for(evidence, _CELLS_FOR_EDGES).locate(draws.state, len(draws)))
        else:
            edges = edges_between(evidence, effects, cells)
        masses = bin_masses(law, edges := np.union1d(edges, self._given_edges))
        places, size = cells * len(masses) + np.searchsorted(edges, draws.value), grid.size * len(masses)
        counts = np.bincount((draws.owner & 1) * size + places, evidence.weights, 2 * size).reshape(2, grid.size, -1)
        counts += (1 + _OWN_DRAWS * evidence.paths) * counts.sum(axis=2, keepdims=True) / counts.sum() * masses
        shares, before = self._chances(law)
        # Each new bin starts from the old one that holds its middle.
        source = np.searchsorted(np.cumsum(before)[:-1], np.cumsum(masses) - masses / 2)
        old = np.stack([grid.carry(logs, self._grid) for logs in np.log(shares / before).T[source]], axis=1)
        if effects is None:
            new = _fitted_factors(grid, counts, masses, old)
        else:
            new = factors_by_effect(grid, counts, masses, chances_of_effects(grid, places, effects, len(masses)))
        logs = old + (step if grid.size > 1 else 1.0) * (new - old)
        shares = np.maximum(special.softmax(logs + np.log(masses), axis=1), TINY)
        return self._copy(_grid=grid, _edges=edges, _shares=shares)


def _fitted_factors(grid: Grid, counts: Array, masses: Array, logs: Array) -> Array:
    """Log factors by cell and bin, from `counts` by half of the paths, cell and bin."""

    def expected(logs: Array) -> Array:
        return counts.sum(axis=2, keepdims=True) * special.softmax(logs + np.log(masses), axis=1) + TINY

    logs = logs + np.log(counts.sum(axis=(0, 1)) / expected(logs).sum(axis=(0, 1)))
    for _ in range(_PASSES * (grid.size > 1)):
        logs = logs + grid.factor_step(counts, expected(logs))
        # States differ mostly in how hard they push, which all the bins together show far better than each alone.
        shape = logs - (special.softmax(logs + np.log(masses), axis=1) * logs).sum(axis=1, keepdims=True)
        strength = grid.smooth((counts * shape).sum(axis=2), (expected(logs) * shape**2).sum(axis=2))
        logs = shape * (1 + np.clip(strength, -_MOST_STRENGTHENING, _MOST_STRENGTHENING)[:, None])
    return logs
