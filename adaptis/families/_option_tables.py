"""`OptionTables`: what `ByState(ScaledRate())` is for a `Choice`. It serves a uniform that picks as one, too.

Up to four state values share one table of log factors. More get a sum of small tables, over single values and pairs,
which are added one by one while the paths of one half still predict those of the other better. Fitting is a Poisson
regression of each option's counts on its exposure, a table at a time.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from scipy import sparse

from .._errors import ArgumentError
from .._inputs.draws import Draws
from .._inputs.laws import Law
from .._weights import Array
from ._base import Evidence, Family
from ._fitting import thinned
from ._grid import MOST_AXES, Grid, varying_columns
from ._options import OptionFamily, ScaledOptions, Term, best_rescaling, expected_counts, imagined_counts

_MOST_STEPS = 120_000  # that are fitted
_CELLS, _CELLS_OF_A_TERM = 1200, (1, 16, 100)  # of the one table over all values; and by its axes, of a smaller one
_MOST_TERMS, _NEW_TERMS = 14, 8  # in all, since each costs time at every step; and in one round
_WORTH_A_TERM = 0.02  # in log likelihood for each path, which is about the share of the variance that it removes
_NOISE = 2.0  # a gain in log likelihood that chance alone may give
_ASTONISHING, _LEAST_SHARE = 50.0, 0.02  # times the count expected; and of the paths
_MOST_PASSES, _SETTLED = 6, 0.1  # over the tables; and the gain in log likelihood for each path at which they end


class OptionTables(OptionFamily):
    def __init__(self, labels: Sequence[str]) -> None:
        self.labels, self._frozen = tuple(labels), False
        self._tables: tuple[Term, ...] = ((Grid(), np.zeros((1, len(self.labels)))),)
        self._typical = np.ones(len(self.labels))

    @classmethod
    def serving(cls, labels: Sequence[str], start: Family | None = None) -> OptionTables:
        """Beginning at `start`, if that is a proposal for the same options."""
        if not isinstance(start, OptionFamily) or start.labels != tuple(labels):
            return cls(labels)
        typical = np.array(list(start._shown().values()))
        return cls(labels)._copy(_tables=tuple(start._terms()), _typical=typical, **start._reading())

    def at(self, state: Any) -> ScaledOptions:
        """The factors in that state."""
        logs = self._log_factors(np.array(state, dtype=float).reshape(1, -1), 1)
        return ScaledOptions(self.labels, np.exp(logs[0]).tolist())

    def _terms(self) -> Sequence[Term]:
        return self._tables

    def _check(self, law: Law) -> None:
        if not law.uniform:
            super()._check(law)

    def _as_read(self, draws: Draws) -> Draws:
        return super()._as_read(draws.as_steps(len(self.labels)) if draws.exposure is None else draws)

    def _sample(self, law: Law, rng: np.random.Generator, size: int, state: Array | None) -> Array:
        """Where no code lists its stretches, a uniform is left as it is."""
        return law.sample(rng, size)

    def _log_ratio(self, law: Law, values: Array, state: Array | None) -> Array:
        return np.zeros(len(values))

    def _arguments(self) -> dict[str, Any]:
        return {"labels": list(self.labels)}

    def _shown(self) -> dict[str, Any]:
        return self._named(self._typical)

    def _learnt(self) -> dict[str, Any]:
        learnt = {"typical": self._typical}
        for number, (grid, table) in enumerate(self._tables):
            learnt |= grid.learnt(f"{number}.") | {f"{number}.table": table}
        return learnt

    def _restore(self, learnt: dict[str, Any]) -> Self:
        grids = [Grid.restored(learnt, f"{k}.") for k in range(sum(name.endswith(".table") for name in learnt))]
        tables = [learnt[f"{k}.table"].reshape(grid.size, len(self.labels)) for k, grid in enumerate(grids)]
        if not tables or not all(np.isfinite(table).all() for table in tables):
            raise ArgumentError("a learnt table holds something that is not a number")
        return self._copy(_tables=tuple(zip(grids, tables, strict=True)), _typical=learnt["typical"], _frozen=True)

    @property
    def _reads_state(self) -> bool:
        return any(grid.size > 1 for grid, _ in self._tables)

    @property
    def _learns(self) -> bool:
        return not self._frozen

    def _settled(self, law: Law) -> Family:
        return self._copy(_frozen=True)

    def _learn(self, evidence: Evidence, step: float) -> Family:
        taken = evidence.draws.value.astype(int) + 1
        # The steps that took a rare option are all that is known of it, so thinning favours them.
        evidence = thinned(evidence, _MOST_STEPS, (np.bincount(taken, evidence.weights)[taken] + 1e-300) ** -0.5)
        fit = _Fit(evidence, self._tables)
        fit.rescale(step)
        fit.settle(step)
        for _ in range(_NEW_TERMS):
            if len(fit.terms) >= _MOST_TERMS or not fit.add_the_best_term(step):
                break
        if len(fit.terms) > len(self._tables):
            fit.settle(step)
        typical = np.exp(np.average(fit.logs, axis=0, weights=evidence.weights))
        return self._copy(_tables=tuple(fit.terms), _typical=typical)

    def __repr__(self) -> str:
        return "ByState(ScaledRate())"


class _Fit:
    def __init__(self, evidence: Evidence, terms: Sequence[Term]) -> None:
        self.evidence, draws = evidence, evidence.draws
        read = max(max(grid.columns, default=-1) for grid, _ in terms) + 1
        self.states = draws.states(max(0 if draws.state is None else draws.state.shape[1], read))
        self.varying = varying_columns(self.states)
        self.wide = len(self.varying) > MOST_AXES
        self._few = slice(None, None, len(draws) // 10_000 + 1)
        self._groupings: dict[tuple[int, ...], tuple[Grid, Array, Any]] = {}
        self.terms: list[Term] = []
        for old, table in terms:
            grid = self._grouping(old.columns if self.wide or self.terms else tuple(self.varying))[0]
            self.terms.append((grid, np.stack([grid.carry(column, old) for column in table.T], axis=1)))
        self.logs: Any = sum(table[self._grouping(grid.columns)[1]] for grid, table in self.terms)
        self._own = expected_counts(draws, evidence.weights, np.zeros(1))
        self._counts = (draws.value[:, None] == np.arange(self._own.shape[1])) * evidence.weights[:, None]

    def _grouping(self, columns: tuple[int, ...]) -> tuple[Grid, Array, Any]:
        """A grid over those state values, each step's cell, and the matrix that sums steps by half and cell."""
        if columns not in self._groupings:
            cells = _CELLS if len(columns) > 2 or list(columns) == self.varying else _CELLS_OF_A_TERM[len(columns)]
            grid = Grid.over(columns, self.states[self._few], self.evidence.weights[self._few], cells)
            places = grid.locate(self.states, size := len(self.states))
            keys = (self.evidence.draws.owner & 1) * grid.size + places
            summing = sparse.csc_array((np.ones(size), keys, np.arange(size + 1)), shape=(2 * grid.size, size))
            self._groupings[columns] = grid, places, summing
        return self._groupings[columns]

    def _expected(self) -> Array:
        return expected_counts(self.evidence.draws, self.evidence.weights, self.logs)

    def _move(self, number: int, change: Array) -> None:
        grid, table = self.terms[number]
        self.terms[number] = grid, table + change
        self.logs = self.logs + (change[self._grouping(grid.columns)[1]] if change.ndim > 1 else change)

    def rescale(self, step: float) -> None:
        self._move(0, step * best_rescaling(self.evidence, self.logs))

    def settle(self, step: float) -> None:
        for _ in range(_MOST_PASSES):
            if sum(self.improve(number, step) for number in range(len(self.terms))) < _SETTLED * self.evidence.paths:
                break

    def improve(self, number: int, step: float) -> float:
        """One Newton step of a table, and about what it gains in log likelihood."""
        grid, _, summing = self._grouping(self.terms[number][0].columns)
        if grid.size == 1:
            return 0.0
        expected = summing @ self._expected() + 1e-300
        counts = summing @ self._counts + imagined_counts(expected, summing @ self._own) / (2 * len(self.terms))
        moves = grid.factor_step(counts.reshape(2, grid.size, -1), expected.reshape(2, grid.size, -1))
        leaps = self._leaps(counts, expected).reshape(grid.size, -1) * (grid.size <= _CELLS_OF_A_TERM[1])
        change = step * np.where(leaps > 0, leaps, moves)
        self._move(number, change)
        return float(((counts - expected).reshape(2, *change.shape) * change).sum()) / 2

    def _leaps(self, counts: Array, expected: Array) -> Array:
        """log(count / expected) where a step that should almost never be taken often is, and else 0.

        One family of paths is proof enough of that, and the other half may lack its cause altogether. In a
        table of many cells, chance alone would give some such steps.
        """
        counts, expected = (each.reshape(2, -1).sum(axis=0) for each in (counts, expected))
        clear = (counts > _ASTONISHING * expected) & (counts > _LEAST_SHARE * self.evidence.paths)
        return np.log(np.where(clear, counts / (expected + 1e-300), 1.0))

    def add_the_best_term(self, step: float) -> bool:
        used, expected = [grid.columns for grid, _ in self.terms], self._expected()
        singles, residuals = [(column,) for column in self.varying], self._counts - expected
        pairs = itertools.combinations(sorted(each[0] for each in used if len(each) == 1 and self.wide), 2)

        def gain(columns: tuple[int, ...]) -> float:
            summing = self._grouping(columns)[2]
            errors, sizes = ((summing @ each).reshape(2, -1) for each in (residuals, expected))
            leaps = self._leaps(errors + sizes, sizes) @ (errors + sizes).sum(axis=0)
            shrunk = errors[1] / (sizes.sum(axis=0) + np.abs(errors).sum(axis=0) + 3)
            return float(max((2 * errors[0] @ shrunk - _NOISE) * self.wide, leaps * (len(columns) == 1)))

        found, columns = max(((gain(each), each) for each in [*singles, *pairs] if each not in used), default=(0.0, ()))
        if found < _WORTH_A_TERM * self.evidence.paths:
            return False
        grid = self._grouping(columns)[0]
        self.terms.append((grid, np.zeros((grid.size, self._own.shape[1]))))
        self.improve(len(self.terms) - 1, step)
        return True
