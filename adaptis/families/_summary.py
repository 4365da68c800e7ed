"""A pilot's draws, condensed cell by cell, and the steps that fit tables of parameters to them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._weights import Array
from ._base import Evidence, Family
from ._fitting import grouped, log_likelihood, maximise, thinned
from ._grid import Grid
from ._parameter import Parameter

_VALUE_BINS = 24
_DIFFERENCE = 0.03


class Summary:
    """A pilot's draws, grouped by cell, half and value so that a fit costs the same however many there were."""

    def __init__(self, evidence: Evidence, grid: Grid, *, affine: bool) -> None:
        draws, law = evidence.draws, evidence.law
        keys = 2 * grid.locate(draws.state, len(draws)) + (draws.owner & 1)
        edges = np.zeros(0) if affine else _value_edges(evidence)
        keys = keys * (len(edges) + 1) + (0 if affine else np.searchsorted(edges, draws.value))
        self.evidence, keys = grouped(evidence, keys, averaged=affine or not law.discrete)
        keys, bins = np.divmod(keys, len(edges) + 1)
        self.grid, self.cells, self.halves, self.distinguishes_values = grid, keys // 2, keys % 2, not affine
        # Rare values decide the shape of a tail, so thinning favours them.
        rarity = np.bincount(bins, self.evidence.weights)[bins] ** -0.7
        self._few = thinned(replace(self.evidence, draws=replace(self.evidence.draws, owner=self.cells)), 1000, rarity)

    def best_shift(
        self, family: Family, free: Mapping[str, Parameter], tables: Mapping[str, Array]
    ) -> dict[str, Array]:
        """The tables, each shifted as a whole to fit best."""
        cells = self._few.draws.owner if self.grid.size > 1 else 0
        start = [tables[name][cells] for name in free]

        def objective(move: Array) -> float:
            values = {name: free[name].value(at + by) for name, at, by in zip(free, start, move, strict=True)}
            return log_likelihood(family._with(values), self._few)

        move = maximise(objective, len(free), rough=True, smooth=all(parameter.smooth for parameter in free.values()))
        return {name: free[name].unsaturated(tables[name] + by) for name, by in zip(free, move, strict=True)}

    def best_addition(
        self, family: Family, free: Mapping[str, Parameter], tables: Mapping[str, Array], others: list[Family]
    ) -> tuple[int, float, float]:
        """Which of the `others`, mixed in with what share, most raises the log likelihood per path, and by how much."""
        few, shares = self._few, np.geomspace(1e-4, 0.5, 10)
        own = self._at(family, free, tables, few.draws.owner)._log_ratios(few.law, few.draws)
        ratios = np.exp(np.minimum([other._log_ratios(few.law, few.draws) - own for other in others], 300.0))
        gains = np.log1p(shares[:, None, None] * (ratios - 1)) @ few.weights / few.paths
        share, which = np.unravel_index(gains.argmax(), gains.shape)
        return int(which), float(shares[share]), float(gains.max())

    def log_likelihood(self, family: Family, free: Mapping[str, Parameter], tables: Mapping[str, Array]) -> float:
        return log_likelihood(self._at(family, free, tables, self.cells), self.evidence)

    def _at(self, family: Family, free: Mapping[str, Parameter], tables: Mapping[str, Array], cells: Array) -> Family:
        where = cells if self.grid.size > 1 else 0
        return family._with({name: free[name].value(tables[name])[where] for name in free})

    def newton_step(
        self, family: Family, free: Mapping[str, Parameter], tables: Mapping[str, Array], name: str
    ) -> Array:
        law, draws, weights = self.evidence.law, self.evidence.draws, self.evidence.weights
        with np.errstate(all="ignore"):
            below, here, above = (
                self._at(family, free, {**tables, name: tables[name] + move}, self.cells)._log_ratios(law, draws)
                for move in (-_DIFFERENCE, 0.0, _DIFFERENCE)
            )
            score, curvature = (above - below) / (2 * _DIFFERENCE), (2 * here - above - below) / _DIFFERENCE**2
        score, curvature = (np.nan_to_num(column, posinf=0, neginf=0) for column in (score, curvature))

        def total(column: Any) -> Array:
            keys = self.halves * self.grid.size + self.cells
            return np.bincount(keys, weights * column, 2 * self.grid.size).reshape(2, -1)

        # The curvature can vanish or turn negative far from the best fit; the squared score cannot.
        squares, visits = total(score**2), total(1.0)
        usual = max(squares.sum(), total(curvature).sum()) / visits.sum()
        information = np.maximum(total(curvature), np.minimum(squares, usual * visits))
        return np.clip(self.grid.smooth(total(score), information), -1.5, 1.5)


def _value_edges(evidence: Evidence) -> Array:
    """Bins that hold the body evenly and halve the upper tail again and again."""
    table = evidence.law.table
    if table and len(table.values) <= 2 * _VALUE_BINS:
        return table.values[:-1]
    few = thinned(evidence, 20_000)
    order = np.argsort(few.draws.value)
    marks = np.concatenate([[0.01, 0.03], np.linspace(0.08, 0.9, _VALUE_BINS // 2), 1 - 0.1 * 0.5 ** np.arange(1, 11)])
    return np.unique(np.interp(marks, np.cumsum(few.weights[order]) / few.weights.sum(), few.draws.value[order]))
