"""`ByState`: parameters that vary with the state, learnt from pilots.

Each free parameter of the inner family becomes a table over a grid of states. A round of learning first moves the
whole table to the best fit, then takes Newton steps cell by cell, smoothed as much as held-out paths ask for.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, Self

import numpy as np

from .._errors import ArgumentError
from .._inputs.laws import Law
from .._weights import Array
from ._base import Branch, Evidence, Family, Relative, as_family
from ._fitting import thinned
from ._grid import MOST_AXES, Grid, varying_columns
from ._parameter import Parameter
from ._summary import Summary

MOST_CELLS = 6000
MOST_STREAMS = 40
_COARSE_BINS, _PRIOR_VISITS = 5, 5.0  # for judging whether a state value matters
_WORTH_AN_AXIS = 0.02  # of what the axes so far explain


class ByState(Relative):
    """`family`, with each free parameter a function of the state passed to `draw`.

    Of a state with more than four values, it follows those that matter most.
    """

    def __init__(self, family: Family) -> None:
        self.family = as_family("ByState's family", family)
        if family._learns or None not in family._values().values():
            raise ArgumentError("ByState's family needs a parameter to learn. Leave one out: ByState(Exponential()).")
        self._grid, self._frozen = Grid(), False
        self._tables: dict[str, Array] = {}
        self._typical: dict[str, float] = {}

    def at(self, state: float | tuple[float, ...]) -> Family:
        """The inner family that a tuned `ByState` uses in that state."""
        if not self._tables:
            raise ArgumentError("This ByState is not tuned yet. Take it from adaptis.tune(...).proposal.")
        cell = self._grid.locate(np.array(state, dtype=float).reshape(1, -1), 1)[0]
        return self.family._with({name: float(table[cell]) for name, table in self._tables.items()})

    def _arguments(self) -> dict[str, Any]:
        return {"family": self.family}

    def _learnt(self) -> dict[str, Any]:
        learnt = self._grid.learnt() | {f"table.{name}": table for name, table in self._tables.items()}
        return learnt | {f"typical.{name}": np.array(value) for name, value in self._typical.items()}

    def _restore(self, learnt: dict[str, Any]) -> Self:
        def part(prefix: str) -> dict[str, Any]:
            return {name.removeprefix(prefix): value for name, value in learnt.items() if name.startswith(prefix)}

        grid = Grid.restored(learnt)
        tables = {name: learnt[f"table.{name}"].reshape(grid.size) for name in self._free_names()}
        if not all(np.isfinite(table).all() for table in tables.values()):
            raise ValueError("a learnt table holds something that is not a number")
        typical = {name: float(value) for name, value in part("typical.").items()}
        return self._copy(_grid=grid, _tables=tables, _typical=typical, _frozen=True)

    def _shown(self) -> dict[str, Any]:
        return self.family._with(self._typical)._shown()

    def _free_names(self) -> list[str]:
        return [name for name, value in self.family._values().items() if value is None]

    def _free(self, law: Law) -> dict[str, Parameter]:
        parameters = self.family._parameters(law)
        return {name: parameters[name] for name in self._free_names()}

    def _parameters(self, law: Law) -> dict[str, Parameter]:
        return {}

    def _tables_or_start(self, law: Law) -> dict[str, Array]:
        return self._tables or {name: np.array([parameter.start]) for name, parameter in self._free(law).items()}

    def _inner(self, law: Law, size: int, state: Array | None) -> Family:
        """The inner family, with one parameter value a draw."""
        cells = self._grid.locate(state, size) if self._grid.size > 1 else 0
        return self.family._with({name: table[cells] for name, table in self._tables_or_start(law).items()})

    @property
    def _reads_state(self) -> bool:
        return self._grid.size > 1 or self.family._reads_state

    def _check(self, law: Law) -> None:
        self.family._check(law)

    def _support(self, law: Law) -> tuple[float, float]:
        return self.family._with({name: table.min() for name, table in self._tables_or_start(law).items()})._support(
            law
        )

    def _theta(self, law: Law) -> Any:
        return None if self._reads_state else self._inner(law, 1, None)._theta(law)

    def _branches(self, law: Law) -> list[Branch]:
        if self._grid.size == 1:
            return self._inner(law, 1, None)._branches(law)
        return [replace(branch, cells=self._grid) for branch in self.family._with(self._tables)._branches(law)]

    def _sample(self, law: Law, rng: np.random.Generator, size: int, state: Array | None) -> Array:
        cells, values, tables = self._grid.locate(state, size), np.empty(size), self._tables_or_start(law)
        for cell in np.unique(cells):
            mine = np.flatnonzero(cells == cell)
            inner = self.family._with({name: float(table[cell]) for name, table in tables.items()})
            values[mine] = inner._sample(law, rng, len(mine), None if state is None else state[mine])
        return values

    def _log_ratio(self, law: Law, values: Array, state: Array | None) -> Array:
        return self._inner(law, len(values), state)._log_ratio(law, values, state)

    def _log_tail_ratio(self, law: Law, values: Array, state: Array | None) -> Array | None:
        return self._inner(law, len(values), state)._log_tail_ratio(law, values, state)

    @property
    def _learns(self) -> bool:
        return not self._frozen

    def _settled(self, law: Law) -> Family:
        tables = self._tables_or_start(law)
        typical = self._typical or {name: float(table[0]) for name, table in tables.items()}
        return self._copy(_frozen=True, _tables=tables, _typical=typical)

    def _learn(self, evidence: Evidence, step: float) -> Family:
        law, cells = evidence.law, int(np.clip(10 * evidence.paths, 1000, MOST_CELLS))
        grid = self._grid if evidence.draws.state is None else grid_for(evidence, cells, self._grid)
        summary = Summary(evidence, grid, affine=self._sums_suffice(evidence))
        free = self._free(law)
        old = {k: grid.carry(free[k].coordinate(table), self._grid) for k, table in self._tables_or_start(law).items()}
        family = self.family
        new = summary.best_shift(family, free, old)
        # Without a grid one step is enough: it removes the noise that thinning left in the first fit.
        for _ in range(2 if grid.size > 1 else 1):
            for name in free:
                if free[name].smooth:
                    new[name] = new[name] + summary.newton_step(family, free, new, name)
        if rival := self._reconsider(summary, new):
            family, new = rival
            old = new
        learner = self._copy(family=family)
        free = learner._free(law)
        moved = {name: free[name].unsaturated(old[name] + step * (new[name] - old[name])) for name in free}
        visits = np.bincount(summary.cells, summary.evidence.weights, grid.size)
        streamed = [name for name in family._streamed(law) if name in free]
        moved |= _few_values({name: moved[name] for name in streamed}, visits)
        tables = {name: np.asarray(free[name].value(moved[name])) for name in free}
        typical = {name: float(free[name].value(np.average(moved[name], weights=visits))) for name in free}
        return learner._copy(_grid=grid, _tables=tables, _typical=typical)

    def _sums_suffice(self, evidence: Evidence) -> bool:
        return self.family._affine(evidence.law)

    def _reconsider(self, summary: Summary, tables: dict[str, Array]) -> tuple[Family, dict[str, Array]] | None:
        """Another inner family, if one would serve better, with its tables of coordinates."""
        return None


def grid_for(evidence: Evidence, cells: int, old: Grid | None = None) -> Grid:
    """Of at most that many cells, over the states of those draws and the state values that an `old` grid read."""
    if evidence.draws.state is None:
        return Grid()
    few = thinned(evidence, 20_000)
    states = few.draws.states(max(evidence.draws.state.shape[1], max(old.columns if old else (), default=-1) + 1))
    if states.shape[1] <= MOST_AXES:
        return Grid.covering(states, few.weights, cells)
    varying = varying_columns(states)
    columns = varying if len(varying) <= MOST_AXES else _telling_columns(few, states, varying)
    return Grid.over(columns, states, few.weights, cells)


def _telling_columns(evidence: Evidence, states: Array, columns: list[int]) -> list[int]:
    """The state values that best predict the draw, in half of the paths from the other half. Each is added in turn."""
    weights, halves = evidence.weights, evidence.draws.owner & 1
    normals = np.clip(evidence.law.to_normal(evidence.draws.value, np.random.default_rng(0)), -6, 6)
    residuals, picked = normals - np.average(normals, weights=weights), list[int]()

    def gain(columns: list[int]) -> float:
        grid = Grid.over(columns, states, weights, _COARSE_BINS ** len(columns))
        keys = 2 * grid.locate(states, len(states)) + halves
        sums, visits = (
            np.bincount(keys, each, 2 * grid.size).reshape(-1, 2) for each in (weights * residuals, weights)
        )
        means = sums[:, ::-1] / (visits[:, ::-1] + _PRIOR_VISITS)
        return float((2 * means * sums - means**2 * visits).sum())

    best = -math.inf
    while len(picked) < MOST_AXES:
        found, column = max((gain([*picked, each]), each) for each in columns if each not in picked)
        if picked and found < best + _WORTH_AN_AXIS * abs(best):
            break
        picked, best = [*picked, column], found
    return sorted(picked)


def _few_values(tables: dict[str, Array], visits: Array) -> dict[str, Array]:
    """The tables with cells merged, by repeated splits at the mean, to at most MOST_STREAMS distinct rows."""
    if not tables or len(visits) <= MOST_STREAMS:
        return tables
    rows = np.stack(list(tables.values()), axis=1)
    weights = visits + 1e-3 * visits.mean()

    def described(cells: Array) -> tuple[float, int, Array, Array]:
        mean = np.average(rows[cells], axis=0, weights=weights[cells])
        errors = weights[cells] @ (rows[cells] - mean) ** 2
        return float(errors.max()), int(errors.argmax()), mean, cells

    groups = [described(np.arange(len(rows)))]
    while len(groups) < MOST_STREAMS:
        groups.sort(key=lambda group: group[0])
        error, axis, mean, cells = groups[-1]
        if math.sqrt(error / weights.sum()) < 1e-4:
            break
        upper = rows[cells, axis] > mean[axis]
        groups[-1:] = [described(cells[upper]), described(cells[~upper])]
    for _, _, mean, cells in groups:
        rows[cells] = mean
    return dict(zip(tables, rows.T, strict=True))
