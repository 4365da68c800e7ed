"""The Markov chain that the steps of a race or a choice trace out, if they do.

The state values that a simulation shows may include a time, a counter or a record so far. The chain's own are the
fewest that still decide the rates, and with the option taken, their own next values and whether the event comes.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._inputs.draws import Draws
from .._weights import Array
from ..families._grid import Grid

EVENT = -1  # where the last step of a path leads
_MOST_VALUES = 1000  # of one state value, beyond which it is taken for continuous
_MOST_ENTRIES = 500_000  # of a table by state and option, which is then some megabytes in a file
_COMPARED = 60_000  # steps, by which the state values are chosen
_DIGITS = 9  # of a state value or a log rate, beyond which it is rounding


@dataclass(frozen=True)
class Chain:
    """Each state has a cell of the grid to itself. The arrays have an entry for each step."""

    grid: Grid
    cells: Array
    taken: Array
    following: Array  # the cell that it led to, or `EVENT`
    durations: Array  # a race's wait, or else 1
    rates: Array

    @classmethod
    def of(cls, draws: Draws) -> Chain | None:
        """From paths that met the event. A race that was cut off shows that time matters."""
        if not len(draws) or draws.state is None or draws.exposure is None or (draws.value < 0).any():
            return None
        steps = _Steps(draws.take(draws.owner % (len(draws) // _COMPARED + 1) == 0))
        columns = steps.closed(list(steps.places))
        for column in sorted(columns, key=lambda each: -steps.places[each].max()):
            columns = (column in columns and steps.closed([each for each in columns if each != column])) or columns
        centres = tuple(np.unique(draws.state[:, column].round(_DIGITS)) for column in columns)
        if not columns or math.prod(map(len, centres)) * draws.exposure.shape[1] > _MOST_ENTRIES:
            return None
        cells = (grid := Grid(centres, tuple(columns))).locate(draws.state, len(draws))
        following = np.where(_is_last(draws), EVENT, np.roll(cells, -1))
        if len(np.unique((following - cells)[following != EVENT])) < 2:
            return None  # a loop's counter, on which the options have no bearing
        return cls(grid, cells, draws.value.astype(int), following, *_durations_and_rates(draws))

    @cached_property
    def visited(self) -> Array:
        return np.bincount(self.cells, minlength=self.grid.size) > 0


def are_steps(draws: Draws) -> Array:
    """Those at which anything could happen."""
    assert draws.exposure is not None
    return np.asarray(draws.exposure.any(axis=1))


def _durations_and_rates(draws: Draws) -> tuple[Array, Array]:
    assert draws.exposure is not None
    durations = np.ones(len(draws)) if draws.cutoff is None else np.nan_to_num(draws.cutoff, nan=1.0)
    return durations, draws.exposure / durations[:, None]


def _is_last(draws: Draws) -> Array:
    return np.append(draws.owner[1:] != draws.owner[:-1], True)


class _Steps:
    """With each state value as its place among those that were seen."""

    def __init__(self, draws: Draws) -> None:
        assert draws.state is not None
        self._taken, self._last, self.places = draws.value, _is_last(draws), dict[int, Array]()
        for column, values in enumerate(draws.state.T):
            distinct, places = np.unique(values.round(_DIGITS), return_inverse=True)
            if 1 < len(distinct) <= _MOST_VALUES and np.isfinite(distinct).all():
                self.places[column] = places
        logs = np.log(_durations_and_rates(draws)[1] + 1e-300)
        self._rates = logs @ np.sqrt(np.arange(logs.shape[1]) + 2)  # one number that changes if any rate does

    def closed(self, columns: list[int]) -> list[int]:
        """The most of those that make a chain; or none."""
        states = np.zeros(len(self._taken), dtype=np.int64)
        for column in columns:
            states = states * 1_000_003 + self.places[column]  # a hash, which may wrap round
        order = np.lexsort((self._taken, states))
        same_state = np.diff(states[order]) == 0
        same_step = same_state & (np.diff(self._taken[order]) == 0)

        def is_decided(outcomes: Array, alike: Array) -> bool:
            return not (alike & (np.abs(np.diff(outcomes[order])) > 0.1**_DIGITS)).any()

        if not (is_decided(self._rates, same_state) and is_decided(1 * self._last, same_step)):
            return []
        kept = [each for each in columns if is_decided(np.roll(self.places[each], -1) * ~self._last, same_step)]
        return columns if kept == columns else self.closed(kept)
