"""Quick quantiles for the streams of tilted draws. scipy's cost several times all the rest of a draw.

A tail probability's own bits pick a cell, a 256th of an octave wide, in which the quantile is a parabola.
"""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from .._inputs.laws import Law
from .._inputs.tilting import BinnedTilting
from .._weights import Array
from .jit import compiled, inline

_CELL_BITS, _OCTAVES = 8, 50
_REST_BITS = 52 - _CELL_BITS
_CELLS = _OCTAVES << _CELL_BITS
_FIRST_CELL = int(np.float64(0.5 ** (_OCTAVES + 1)).view(np.int64)) >> _REST_BITS
_MOST_ERROR = 1e-4  # of a cell's rise, which is under 1e-6 of its tail
_GUIDES = 4096


@functools.lru_cache(maxsize=64)
def _table(law: Law) -> Array:
    """Coefficients for the lower tail and the upper, or NaN where a parabola will not do."""
    edges = ((_FIRST_CELL + np.arange(_CELLS + 1)) << _REST_BITS).view(np.float64)
    tails, found = edges[:-1] + np.diff(edges) * np.array([[0.0], [0.5], [1.0], [0.25]]), []
    for inverse in law.quantile, law.upper_quantile:
        first, middle, last, check = inverse(tails.ravel()).reshape(4, -1)
        slope, bend = 4 * (middle - first) - (last - first), 2 * (last - first) - 4 * (middle - first)
        sound = np.abs(first + slope / 4 + bend / 16 - check) < _MOST_ERROR * np.abs(last - first)
        found.append(np.stack([np.where(sound, first, np.nan), slope, bend], axis=1))
    return np.concatenate(found)


@inline
def _value(table: Array, above: float, below: float) -> float:
    bits: Any = np.float64(min(above, below)).view(np.int64)
    cell, part = (bits >> _REST_BITS) - _FIRST_CELL, (bits & ((1 << _REST_BITS) - 1)) * 0.5**_REST_BITS
    row = min(max(cell, 0), _CELLS - 1) + _CELLS * (above < below)
    return table[row, 0] + part * (table[row, 1] + part * table[row, 2]) if 0 <= cell < _CELLS else math.nan


def _from_tails(table: Array, tails: Array, values: Array) -> None:
    for index in range(len(tails)):
        values[index] = _value(table, tails[index], 1 - tails[index])


def _from_bins(table: Array, guides: Array, bins: Array, uniforms: Array, values: Array, levels: Array) -> None:
    """A bin's row has where its share starts and ends, its mass over its share, its tails, and its level."""
    for index in range(len(values)):
        pick = uniforms[index]
        row = guides[int(pick * _GUIDES)]
        while pick >= bins[row, 1]:
            row += 1
        above, below = (
            bins[row, 3] + (bins[row, 1] - pick) * bins[row, 2],
            bins[row, 4] + (pick - bins[row, 0]) * bins[row, 2],
        )
        values[index], levels[index] = _value(table, above, below), bins[row, 5]
        uniforms[index] = above if above < below else -below


def hazard_draws(law: Law, theta: float, rng: np.random.Generator, values: Array, log_ratios: Array) -> None:
    hazards = rng.standard_exponential(out=log_ratios)
    hazards *= 1 / (1 - theta)
    compiled(_from_tails)(_table(law), np.exp(-hazards), values)
    if len(rough := np.flatnonzero(np.isnan(values))):
        values[rough] = law.at_hazard(hazards[rough])
    log_ratios *= theta
    log_ratios += math.log1p(-theta)


def binned_draws(tilts: BinnedTilting, theta: float) -> Any:
    """What fills a stream with that tilt's values and statistics."""
    shares, law = tilts.masses(theta), tilts.law
    ends = np.cumsum(shares) / np.cumsum(shares)[-1]
    starts, (above, below) = np.append(0.0, ends[:-1]), tilts.tails_beside()
    bins = np.stack(
        [starts, ends, np.exp(tilts.log_masses) / np.maximum(ends - starts, 1e-300), above, below, tilts.levels], axis=1
    )
    guides = np.searchsorted(ends, np.arange(_GUIDES) / _GUIDES, side="right")

    def fill(rng: np.random.Generator, values: Array, levels: Array) -> None:
        compiled(_from_bins)(_table(law), guides, bins, tails := rng.random(len(values)), values, levels)
        if len(rough := np.flatnonzero(np.isnan(values))):
            nearer = np.maximum(np.abs(tails[rough]), 1e-300)
            values[rough] = np.where(tails[rough] > 0, law.upper_quantile(nearer), law.quantile(nearer))

    return fill
