"""The Markov chain that one input's draws trace out, if they do.

The state values that a simulation shows may include a time, a counter or a record so far. The chain's own are the
fewest that, with the draw, still decide the rates, their own next values and whether the event comes.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._inputs.draws import Draws
from .._weights import Array
from ..families._grid import Grid
from .effects import MOST_EFFECTS

EVENT = -1  # where the last step of a path leads
_MOST_VALUES = 1000  # of one state value, beyond which it is taken for continuous
_COMPARED = 60_000  # steps, by which the state values are chosen
_DIGITS = 9  # of a state value or a log rate, beyond which it is rounding


@dataclass(frozen=True)
class Chain:
    """Each state has a cell of the grid to itself."""

    grid: Grid
    cells: Array  # of each step
    following: Array  # the cell that it led to, or `EVENT`

    @cached_property
    def moves(self) -> Array:
        """For each step but a path's last, a number for how it changed the state."""
        return np.unique((self.following - self.cells)[self.following != EVENT], return_inverse=True)[1]

    @cached_property
    def visited(self) -> Array:
        return np.bincount(self.cells, minlength=self.grid.size) > 0


def chain_of(draws: Draws, most_cells: float) -> Chain | None:
    """From paths that met the event."""
    if draws.state is None or (draws.exposure is not None and (draws.value < 0).any()):
        return None
    steps = _Steps(draws.take(draws.owner % (len(draws) // _COMPARED + 1) == 0))
    columns = steps.closed(steps.columns)
    for column in sorted(columns, key=lambda each: -steps.places[each].max()):
        columns = (column in columns and steps.closed([each for each in columns if each != column])) or columns
    centres = tuple(np.unique(draws.state[:, column].round(_DIGITS)) for column in columns)
    if not columns or math.prod(map(len, centres)) > most_cells:
        return None
    grid = Grid(centres, tuple(columns))
    cells = grid.locate(draws.state, len(draws))
    chain = Chain(grid, cells, np.where(_is_last(draws), EVENT, np.roll(cells, -1)))
    # A loop's counter makes a chain with one move, in which the draws decide nothing.
    return chain if 1 < chain.moves.max(initial=0) + 1 <= (MOST_EFFECTS if draws.exposure is None else np.inf) else None


def durations(draws: Draws) -> Array:
    """Of each step: a race's wait, or else 1."""
    return np.ones(len(draws)) if draws.exposure is None or draws.cutoff is None else np.nan_to_num(draws.cutoff, nan=1)


def _is_last(draws: Draws) -> Array:
    return np.append(draws.owner[1:] != draws.owner[:-1], True)


class _Steps:
    """In the order of their draws' values, with each state value as its place among those that were seen."""

    def __init__(self, draws: Draws) -> None:
        assert draws.state is not None
        order, self.places, self._next = np.argsort(draws.value), dict[int, Array](), dict[int, Array]()
        self._values, self._last = draws.value[order], _is_last(draws)[order]
        for column, values in enumerate(draws.state.T):
            distinct, places = np.unique(values.round(_DIGITS), return_inverse=True)
            if 1 < len(distinct) <= _MOST_VALUES and np.isfinite(distinct).all():
                self.places[column], self._next[column] = places[order], np.roll(places, -1)[order]
        self.columns = list(self.places)
        rates = np.ones((len(draws), 1)) if draws.exposure is None else draws.exposure / durations(draws)[:, None]
        self._rates = (np.log(rates + 1e-300) @ np.sqrt(np.arange(rates.shape[1]) + 2))[order]  # one number for all

    def closed(self, columns: list[int]) -> list[int]:
        """The most of those that make a chain; or none."""
        states = np.zeros(len(self._values), dtype=np.int64)
        for column in columns:
            states = states * 1_000_003 + self.places[column]  # a hash, which may wrap round
        order = np.argsort(states, kind="stable")
        alike = np.diff(states[order]) == 0
        tied, numbers = alike & (np.diff(self._values[order]) == 0), np.cumsum(~alike)

        def decided(outcomes: Array) -> bool:
            changes = alike & (np.diff(outcomes[order]) != 0)
            return not (changes & tied).any() and np.bincount(numbers[changes], minlength=1).max() < MOST_EFFECTS

        if not decided(1 * self._last) or (alike & (np.abs(np.diff(self._rates[order])) > 0.1**_DIGITS)).any():
            return []
        kept = [column for column in columns if decided(np.where(self._last, EVENT, self._next[column]))]
        return columns if kept == columns else self.closed(kept)
