"""The Markov chain that a simulation's discrete steps trace out, if they do: its races, choices, picks and counts.

The state values that it shows may include a time, a counter or a record so far. The chain's own are the fewest that
still decide the rates, and with the option taken, their own next values and whether the event comes. The first value is
the history, which holds the outcomes of a turn that have yet to move the rest.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._inputs.draws import Draws
from .._weights import Array
from ..families._grid import Grid

EVENT = -1  # where the last step of a path leads
HISTORY = 0  # among the state values
_MOST_VALUES = 1000  # of one state value, beyond which it is taken for continuous
_MOST_ENTRIES = 500_000  # of a table by state and option, which is then some megabytes in a file
_COMPARED = 60_000  # steps, by which the state values are chosen
_DIGITS = 9  # of a state value or a log rate, beyond which it is rounding
_INSTANT = 1e-6  # of a race's usual wait: the time that a choice takes, where there are both


@dataclass(frozen=True)
class Steps:
    """Of one input. The draws' values are the options taken, and their cutoffs a race's waits."""

    draws: Draws
    rates: Array  # of the options: a row for each draw, or one for all

    @classmethod
    def of(cls, draws: Draws) -> Steps:
        """Those of a `Choice` at which anything could happen."""
        assert draws.exposure is not None
        draws = draws.take(np.asarray(draws.exposure.any(axis=1)))
        assert draws.exposure is not None
        waits = np.ones(len(draws)) if draws.cutoff is None else np.nan_to_num(draws.cutoff, nan=1.0)
        return cls(draws, draws.exposure / waits[:, None])

    @property
    def marks(self) -> Array:
        """For each step, one number that changes if any rate does."""
        marks = np.log(self.rates + 1e-300) @ np.sqrt(np.arange(self.rates.shape[1]) + 2)
        return np.broadcast_to(marks, len(self.draws))


@dataclass(frozen=True)
class Chain:
    """Each state has a cell of the grid to itself. The options are those of each input in turn."""

    grid: Grid
    rates: Array  # by cell and option
    firsts: Array  # each input's first option, and then their number
    # For each step:
    owner: Array
    cells: Array
    taken: Array
    following: Array  # the cell that it led to, or `EVENT`
    durations: Array

    @classmethod
    def of(cls, inputs: Sequence[Steps]) -> Chain | None:
        """From paths that met the event. A race that was cut off shows that time matters."""
        if not inputs or any((each.draws.value < 0).any() for each in inputs):
            return None
        firsts = np.cumsum([0, *(each.rates.shape[1] for each in inputs)])
        draws, marks = _in_order(inputs, firsts)
        few = draws.owner % (len(draws) // _COMPARED + 1) == 0
        if not (columns := _Places(draws.take(few), marks[few]).fewest()):
            return None
        assert draws.state is not None
        grid = Grid(tuple(np.unique(draws.state[:, column].round(_DIGITS)) for column in columns), tuple(columns))
        if math.prod(grid.shape) * firsts[-1] > _MOST_ENTRIES:
            return None
        cells = grid.locate(draws.state, len(draws))
        following = np.where(_is_last(draws), EVENT, np.roll(cells, -1))
        if len(np.unique((following - cells)[following != EVENT])) < 2:
            return None  # a loop's counter, on which the options have no bearing
        instant = _INSTANT * float(np.nanmean(draws.cutoff)) if draws.cutoff is not None and draws.timed.any() else 1.0
        durations = np.full(len(draws), instant) if draws.cutoff is None else np.nan_to_num(draws.cutoff, nan=instant)
        rates = np.hstack([_rates_by_cell(grid, each, instant) for each in inputs])
        return cls(grid, rates, firsts, draws.owner, cells, draws.value.astype(int), following, durations)

    @cached_property
    def visited(self) -> Array:
        return np.bincount(self.cells, minlength=self.grid.size) > 0


def _in_order(inputs: Sequence[Steps], firsts: Array) -> tuple[Draws, Array]:
    """All the steps as their paths took them, with marks that differ from one input to another."""
    pairs = list(zip(inputs, firsts, strict=False))
    plain = [replace(each.draws, value=each.draws.value + first, exposure=None, count=None) for each, first in pairs]
    draws, marks = Draws.join(plain), np.concatenate([each.marks + first for each, first in pairs])
    if len(inputs) == 1:
        return draws, marks
    assert draws.turn is not None
    order = np.argsort((draws.owner.astype(np.int64) << 32) + draws.turn, kind="stable")
    return draws.take(order), marks[order]


def _rates_by_cell(grid: Grid, steps: Steps, instant: float) -> Array:
    rows = np.full(grid.size, -1)
    rows[grid.locate(steps.draws.state, len(steps.draws))] = np.arange(len(steps.draws))
    scales = np.where(steps.draws.timed[rows], 1.0, 1 / instant) * (rows >= 0)
    return steps.rates.take(rows, axis=0, mode="clip") * scales[:, None]


def _is_last(draws: Draws) -> Array:
    return np.append(draws.owner[1:] != draws.owner[:-1], True)


class _Places:
    """Steps, with each state value as its place among those that were seen."""

    def __init__(self, draws: Draws, marks: Array) -> None:
        assert draws.state is not None
        self._taken, self._last, self._marks, self._places = draws.value, _is_last(draws), marks, dict[int, Array]()
        for column, values in enumerate(draws.state.T):
            distinct, places = np.unique(values.round(_DIGITS), return_inverse=True)
            if 1 < len(distinct) <= _MOST_VALUES and np.isfinite(distinct).all():
                self._places[column] = places

    def fewest(self) -> list[int]:
        """Of the state values that make a chain; or none."""
        columns = self._closed(list(self._places))
        for column in sorted(columns, key=lambda each: (each != HISTORY, -self._places[each].max())):
            columns = (column in columns and self._closed([each for each in columns if each != column])) or columns
        return columns

    def _closed(self, columns: list[int]) -> list[int]:
        """The most of those that make a chain; or none."""
        states = np.zeros(len(self._taken), dtype=np.int64)
        for column in columns:
            states = states * 1_000_003 + self._places[column]  # a hash, which may wrap round
        order = np.lexsort((self._taken, states))
        same_state = np.diff(states[order]) == 0
        same_step = same_state & (np.diff(self._taken[order]) == 0)

        def is_decided(outcomes: Array, alike: Array) -> bool:
            return not (alike & (np.abs(np.diff(outcomes[order])) > 0.1**_DIGITS)).any()

        if not (is_decided(self._marks, same_state) and is_decided(1 * self._last, same_step)):
            return []
        kept = [each for each in columns if is_decided(np.roll(self._places[each], -1) * ~self._last, same_step)]
        return columns if kept == columns else self._closed(kept)
