"""Writing into one sample's row of gaps, by its address. Python runs these too."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._kernel.hints import TIE, note
from .._kernel.jit import inline
from .._kernel.memory import floats_at
from .._weights import Array

MOST_PARTS = 16  # the bands of a table, columns of an array or turns of a loop that get an outcome each
_LABEL_BITS = 53  # which a float holds exactly
_NARROW = 0.1  # of the mean width: a band that stands out among too many to follow them all


@inline
def note_label(row: int, site: int, equal: bool, label: int) -> None:
    """The gap to being equal, by how many labels have been seen. The other cell holds those, as negative bits."""
    cells = floats_at(row + 16 * site)
    seen = (int(-cells[0]) if cells[0] < 0 else 0) | 1 << label % _LABEL_BITS
    if seen != -cells[0]:
        cells[0], count = -float(seen), 0
        while seen:
            seen, count = seen & seen - 1, count + 1
        cells[1] = min(cells[1], 1 / count)
    if equal:
        cells[1] = 0.0


@inline
def note_turn(row: int, site: int, turn: int) -> None:
    floats_at(row + 16 * site)[0] = -1.0 - min(turn, MOST_PARTS)


@inline
def turn_in(row: int, site: int) -> int:
    return int(min(max(-1.0 - floats_at(row + 16 * site)[0], 0.0), MOST_PARTS))


@inline
def distance(left: Any, right: Any) -> float:
    """Between two rows of numbers."""
    total = 1.0 * abs(len(left) - len(right))
    for place in range(min(len(left), len(right))):
        total += abs(1.0 * left[place] - 1.0 * right[place])
    return total


@inline
def gap_of_mask(mask: Array, differences: Array, holds: bool, every: bool) -> float:
    total, least = 0.0, np.inf
    for entry, difference in zip(mask.ravel(), differences.ravel()):  # noqa: B905 (numba has no strict)
        total, least = total + (abs(difference) + TIE) * (entry != every), min(least, abs(difference))
    return least if holds == every else total


@inline
def bands_of(edges: Any) -> list[tuple[float, float]]:
    """The two outer ones, and those between that get an outcome."""
    first, last, count = 1.0 * edges[0], 1.0 * edges[len(edges) - 1], len(edges)
    bands = [(-np.inf, min(first, last)), (max(first, last), np.inf)]
    widest = np.inf if count < MOST_PARTS else _NARROW * abs(last - first) / count
    for place in range(count - 1):
        one, other = 1.0 * edges[place], 1.0 * edges[place + 1]
        if abs(other - one) < widest and len(bands) < MOST_PARTS:
            bands.append((min(one, other), max(one, other)))
    return bands


@inline
def peaks_of(edges: Any, heights: Any) -> list[tuple[float, float]]:
    """The ranges around a curve's lowest point and its highest."""
    lowest = highest = 0
    for place in range(len(heights)):
        lowest = place if heights[place] < heights[lowest] else lowest
        highest = place if heights[place] > heights[highest] else highest
    last = len(edges) - 1
    return [(1.0 * edges[max(at - 1, 0)], 1.0 * edges[min(at + 1, last)]) for at in (lowest, highest)]


@inline
def note_ranges(row: int, site: int, item: float, ranges: list[tuple[float, float]]) -> None:
    for place, (low, high) in enumerate(ranges):
        outside = max(low - item, item - high)
        note(row, site + place, outside < 0, outside, 0.0)
