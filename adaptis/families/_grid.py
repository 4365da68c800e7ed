"""A grid over the states that matter, and smoothing on it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._inputs.draws import MOST_STATE_VALUES, padded_states
from .._weights import Array

MOST_AXES = 4
MOST_BINS = 48
_MOST_MOVE = 2.5  # of a log factor, in one step
_AMPLITUDES = np.array([0.01, 0.04, 0.15, 0.5, 1.5])


@dataclass(frozen=True, eq=False)
class Grid:
    """A state belongs to the nearest centre along each axis. Cells are numbered in C order."""

    centres: tuple[Array, ...] = ()
    picked: tuple[int, ...] | None = None  # the state values that the axes follow, unless they are the first ones

    @property
    def columns(self) -> tuple[int, ...]:
        return tuple(range(len(self.centres))) if self.picked is None else self.picked

    @classmethod
    def over(cls, columns: Sequence[int], states: Array, weights: Array, most_cells: int) -> Grid:
        """Covering only those state values."""
        return cls(cls.covering(states[:, list(columns)], weights, most_cells).centres, tuple(map(int, columns)))

    def learnt(self, prefix: str = "") -> dict[str, Array]:
        arrays = {f"{prefix}centres.{axis}": centres for axis, centres in enumerate(self.centres)}
        return arrays if self.picked is None else arrays | {f"{prefix}columns": np.array(self.picked, dtype=float)}

    @classmethod
    def restored(cls, learnt: Mapping[str, Array], prefix: str = "") -> Grid:
        axes = sum(name.startswith(f"{prefix}centres.") for name in learnt)
        centres, picked = (
            tuple(learnt[f"{prefix}centres.{axis}"] for axis in range(axes)),
            learnt.get(f"{prefix}columns"),
        )
        grid = cls(centres, None if picked is None else tuple(map(int, picked)))
        if len(grid.columns) != axes or not all(0 <= column <= MOST_STATE_VALUES for column in grid.columns):
            raise ValueError("a learnt table follows state values that do not exist")
        if not all(np.isfinite(each).all() for each in centres):
            raise ValueError("a learnt table holds something that is not a number")
        return grid

    @classmethod
    def covering(cls, states: Array, weights: Array, most_cells: int) -> Grid:
        """Centres half at quantiles and half evenly spaced, or at every value where there are few."""
        found = {}
        distinct = [np.unique(column[np.isfinite(column)]) for column in states.T]
        # Axes with few values leave their share of the cells to the rest.
        for done, axis in enumerate(np.argsort([len(values) for values in distinct])):
            bins = min(MOST_BINS, max(2, int(most_cells ** (1 / (len(distinct) - done)))))
            centres = distinct[axis] if len(distinct[axis]) else np.zeros(1)
            if len(centres) > bins:
                column = np.clip(states[:, axis], centres[0], centres[-1])
                order = np.argsort(column)
                column, mass = column[order], np.cumsum(weights[order]) / weights.sum()
                low, high = np.interp([0.001, 0.999], mass, column)
                rank = mass + (np.clip((column - low) / (high - low), 0, 1) if high > low else mass)
                marks = np.linspace(0.002, 1.998, bins)
                centres = np.unique(column[np.minimum(np.searchsorted(rank, marks), len(column) - 1)])
            found[axis] = centres
            most_cells //= len(centres)
        return cls(tuple(found[axis] for axis in range(len(distinct))))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.centres))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def edges(self) -> tuple[Array, ...]:
        return tuple(centres[:-1] / 2 + centres[1:] / 2 for centres in self.centres)

    def locate(self, state: Array | None, count: int) -> Array:
        cells = np.zeros(count, dtype=np.intp)
        states = padded_states(state, count, max(self.columns, default=-1) + 1)
        for edges, column in zip(self.edges, self.columns, strict=True):
            cells = cells * (len(edges) + 1) + np.searchsorted(edges, states[:, column])
        return cells

    def carry(self, table: Array, old: Grid) -> Array:
        """A table over an older grid, interpolated onto this one and held level beyond its ends."""
        dropped = tuple(axis for axis, column in enumerate(old.columns) if column not in self.columns)
        kept = [column for column in old.columns if column in self.columns]
        order = [kept.index(column) for column in self.columns if column in kept]
        table, before = (
            table.reshape(old.shape).mean(axis=dropped).transpose(order),
            dict(zip(old.columns, old.centres, strict=True)),
        )
        sources = [before.get(column, np.zeros(1)) for column in self.columns]
        maps = [
            np.array([np.interp(new, source, unit) for unit in np.eye(len(source))]).T
            for new, source in zip(self.centres, sources, strict=True)
        ]
        return _along_axes(maps, table.reshape(1, -1))[0]

    @cached_property
    def _roots(self) -> list[Array]:
        """Square roots of the prior covariance along each axis: a level, a smooth trend, and freedom at the ends."""
        roots = []
        for bins in self.shape:
            index = np.arange(bins)
            distance = np.abs(index[:, None] - index) / (0.4 * bins + 1)
            near_end = np.exp(-np.minimum(index, index[::-1]) / 0.8)
            covariance = 0.6 + 0.3 * (1 + distance) * np.exp(-distance) + np.diag(0.005 + 0.15 * near_end**2)
            variances, axes = np.linalg.eigh(covariance + 0.05 * np.exp(-3 * distance))
            roots.append(axes * np.sqrt(variances))
        return roots

    def smooth(self, gradients: Array, information: Array) -> Array:
        """The Newton step of a table, under a Gaussian-process prior whose strength is cross-validated.

        Each argument has a row for each half of the paths. Cells with thin data follow their neighbours.
        """
        amplitudes = np.repeat(_AMPLITUDES, 2)[:, None]
        halves = np.tile([0, 1], len(_AMPLITUDES))
        steps = self._solve(gradients[halves], information[halves], amplitudes)
        gains = (gradients[1 - halves] * steps - information[1 - halves] * steps**2 / 2).sum(axis=1)
        best = _AMPLITUDES[np.argmax(gains.reshape(-1, 2).sum(axis=1))]
        return self._solve(gradients.sum(axis=0)[None], information.sum(axis=0)[None], np.array([[best]]))[0]

    def factor_step(self, counts: Array, expected: Array) -> Array:
        """The same for a table of log factors on each option's count. Both have axes for half, cell and option."""
        # With the logarithmic mean for information, one step takes a cell with plenty of data all the way.
        ratios = np.log(np.maximum(counts / expected, np.exp(-_MOST_MOVE)))
        information = np.where(np.abs(ratios) > 1e-6, (counts - expected) / (ratios + 1e-300), expected)
        pairs = zip(np.moveaxis(counts - expected, -1, 0), np.moveaxis(information, -1, 0), strict=True)
        return np.clip(np.stack([self.smooth(*pair) for pair in pairs], axis=1), -_MOST_MOVE, _MOST_MOVE)

    def _solve(self, gradients: Array, information: Array, amplitudes: Array) -> Array:
        """Conjugate gradients in the prior's eigenbasis, on all rows at once, which scipy's cannot do."""
        roots, transposed = self._roots, [root.T for root in self._roots]
        information = information * amplitudes**2
        diagonal = 1 + _along_axes([root**2 for root in transposed], information)
        residual = _along_axes(transposed, gradients * amplitudes)
        solution, direction, previous = np.zeros_like(residual), np.zeros_like(residual), np.ones_like(amplitudes)
        for _ in range(20):
            guess = residual / diagonal
            size = np.einsum("ij,ij->i", residual, guess)[:, None]
            if size.max() < 0.05:
                break
            direction = guess + direction * (size / (previous + 1e-300))
            image = direction + _along_axes(transposed, information * _along_axes(roots, direction))
            length = size / (np.einsum("ij,ij->i", direction, image)[:, None] + 1e-300)
            solution, residual, previous = solution + length * direction, residual - length * image, size
        return _along_axes(roots, solution) * amplitudes


def varying_columns(states: Array) -> list[int]:
    return list(map(int, np.flatnonzero((states != states[:1]).any(axis=0))))


def _along_axes(matrices: list[Array], tables: Array) -> Array:
    """Each row of `tables` times the Kronecker product of the matrices."""
    rows = len(tables)
    for matrix in matrices:
        tables = tables.reshape(rows, matrix.shape[1], -1).transpose(0, 2, 1) @ matrix.T
    return tables.reshape(rows, -1)
