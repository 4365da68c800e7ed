"""Profiles: how the score changes as each of its normals runs through its range, while the others stay."""

from __future__ import annotations

import numpy as np

from .._weights import Array
from .sweeps import heights_at
from .walking import Walker

RUNS_A_PROFILE = 40  # at most; one that has only a step or two takes half as many
_REACH = 8  # standard deviations, beyond which a profile is taken to be level


def profiles(walker: Walker, starts: Array, fineness: int) -> Array:
    """By start and column, the heights at `fineness` places in each standard deviation out to ±`_REACH`.

    Whole deviations are run, and then halved for as long as that shows a step. The rest is interpolated.
    """
    count, width = starts.shape
    heights = np.full((count * width, 2 * _REACH * fineness + 1), np.nan)

    def run(numbers: Array, places: Array) -> None:
        heights[numbers, places] = heights_at(walker, starts, *np.divmod(numbers, width), places / fineness - _REACH)

    numbers, lows = np.indices((len(heights), 2 * _REACH + 1)).reshape(2, -1) * [[1], [fineness]]
    run(numbers, lows)
    numbers, lows, step = numbers[lows < 2 * _REACH * fineness], lows[lows < 2 * _REACH * fineness], fineness
    while step := step // 2:
        below, above = heights[numbers, lows], heights[numbers, lows + 2 * step]
        numbers, lows, below, above = (each[below != above] for each in (numbers, lows, below, above))
        run(numbers, lows + step)
        middles = heights[numbers, lows + step]
        stepped = (middles == below) | (middles == above)
        numbers, lows = np.repeat(numbers[stepped], 2), (lows[stepped, None] + [0, step]).ravel()
    places = np.arange(heights.shape[1])
    for row in heights:
        known = ~np.isnan(row)
        row[:] = np.interp(places, places[known], row[known])
    return heights.reshape(count, width, len(places))
