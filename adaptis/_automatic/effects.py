"""What a draw that picks an event does: its *effect* is the change in the state by that input's next draw.

In Gillespie's method each event has a stretch of a uniform's range, and the stretches move with the state. A factor
for each bin in each state is more than the samples of a rare event can teach. But every draw shows, with no noise,
which effect its bin has in its state. Only a factor for each effect is then left to learn, as for a race.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from .._inputs.draws import Draws
from .._inputs.laws import TINY
from .._weights import Array
from ..families._base import Evidence
from ..families._grid import MOST_AXES, Grid, varying_columns

CELLS = 1500  # of the grid of states
UNKNOWN = -1  # the effect of a path's last draw
_MOST_EFFECTS = 16  # the rarest share one
# A draw decides a state value's change if, in one state, draws next to each other in value differ in it so much less
# often than any two do. A time, or a count that other inputs move, differs about as often.
_DECIDED = 0.7
_DIGITS = 9  # of a change, beyond which it is rounding
_RESCALINGS, _PASSES = 4, 3  # steps of the fit: for all states at once, and then by state
_EDGES, _EVEN_EDGES = 40, 7  # between effects; and anywhere, for states that few draws were made in
_MOST_SORTED = 100_000  # draws
_UNLIKE = 0.04  # the share of draws on whose effect two neighbours differ, at which each counts 1/e for the other
_FURTHEST = 50.0  # in those units, so that a product over all the axes is still above 0


def effects_of(draws: Draws, cells: Array) -> Array | None:
    """A number for each, the commonest first; if their values decide any change in the state."""
    assert draws.state is not None
    followed = np.flatnonzero(draws.owner[1:] == draws.owner[:-1])
    keys, few = np.zeros(len(followed), dtype=int), slice(None, None, len(followed) // _MOST_SORTED + 1)
    with np.errstate(invalid="ignore"):
        changes = np.round(draws.state[followed + 1] - draws.state[followed], _DIGITS)
    own = cells[followed[few]]
    orders = np.lexsort((draws.value[followed[few]], own)), np.argsort(own, kind="stable")
    in_one_cell = np.diff(own[orders[0]]) == 0
    for column in changes.T:
        by_value, by_chance = (np.sum((column[few][k[1:]] != column[few][k[:-1]]) & in_one_cell) for k in orders)
        if by_value < _DECIDED * by_chance:
            steps = np.unique(column[few])
            keys = np.unique(keys * (len(steps) + 1) + np.searchsorted(steps, column), return_inverse=True)[1]
    if not keys.any():
        return None
    effects = np.full(len(draws), UNKNOWN)
    effects[followed] = np.minimum(np.argsort(np.argsort(-np.bincount(keys)))[keys], _MOST_EFFECTS - 1)
    return effects


def has_effects(draws: Draws | None) -> bool:
    if draws is None or draws.state is None:
        return False
    grid = Grid.over(varying_columns(draws.state)[:MOST_AXES], draws.state, np.ones(len(draws)), CELLS)
    return effects_of(draws, grid.locate(draws.state, len(draws))) is not None


def edges_between(evidence: Evidence, effects: Array, cells: Array) -> Array:
    """They crowd where one effect gives way to the next, in the cells that count most."""
    law, known = evidence.law, np.flatnonzero(effects != UNKNOWN)
    known = known[:: len(known) // _MOST_SORTED + 1]
    order = known[np.lexsort((evidence.draws.value[known], cells[known]))]
    values, own = evidence.draws.value[order], cells[order]
    changes = np.flatnonzero((np.diff(own) == 0) & (np.diff(effects[order]) != 0))
    weights = np.bincount(cells, evidence.weights)[own[changes]] / np.bincount(own[changes])[own[changes]]
    edges = law.quantile(np.linspace(0, 1, _EVEN_EDGES + 2)[1:-1])
    if weights.any():
        middles = values[changes] if law.discrete else (values[changes] + values[changes + 1]) / 2
        marks = (np.arange(_EDGES) + 0.5) / _EDGES
        edges = np.append(edges, np.quantile(middles, marks, weights=weights, method="inverted_cdf"))
    return np.unique(edges[edges < law.high])


def chances_of_effects(grid: Grid, places: Array, effects: Array, bins: int) -> Array:
    """By cell, bin and effect. `places` number each draw's cell and bin. One with few draws follows its neighbours."""
    known, count = effects != UNKNOWN, effects.max() + 1
    keys = places[known] * count + effects[known]
    counts: Array = 1.0 * np.bincount(keys, minlength=grid.size * bins * count).reshape(*grid.shape, bins, count)
    shares = counts / np.maximum(counts.sum(axis=-1, keepdims=True), 1)
    for axis in range(counts.ndim - 1):
        counts = np.moveaxis(np.tensordot(_likeness(np.moveaxis(shares, axis, 0)), counts, (1, axis)), 0, axis)
    counts = counts.reshape(grid.size, bins, count) + TINY
    return counts / counts.sum(axis=-1, keepdims=True)


def _likeness(shares: Array) -> Array:
    """Of every two places along the first axis. An empty queue is little like one of a single job; ten is like nine."""
    shares = shares.reshape(len(shares), -1, shares.shape[-1])
    seen = shares.sum(axis=-1)
    compared, alike = (seen[1:] * seen[:-1]).sum(axis=1), np.einsum("ijk,ijk->i", shares[1:], shares[:-1])
    distances = np.append(0.0, np.cumsum((compared - alike + _UNLIKE) / (compared + 1))) / _UNLIKE
    return np.exp(-np.minimum(np.abs(distances[:, None] - distances), _FURTHEST))


def factors_by_effect(grid: Grid, counts: Array, masses: Array, chances: Array) -> Array:
    """Log factors by cell and bin, from `counts` by half of the paths, cell and bin."""

    def by_effect(table: Array) -> Array:
        return np.einsum("hcb,cbe->hce", table, chances) + TINY

    def by_bin(logs: Array) -> Array:
        return np.einsum("ce,cbe->cb", logs, chances)

    def expected(logs: Array) -> Array:
        return by_effect(counts.sum(axis=2, keepdims=True) * special.softmax(by_bin(logs) + np.log(masses), axis=1))

    logs, seen = np.zeros((grid.size, chances.shape[-1])), by_effect(counts)
    for _ in range(_RESCALINGS):
        logs = logs + np.log(seen.sum(axis=(0, 1)) / expected(logs).sum(axis=(0, 1)))
    for _ in range(_PASSES):
        logs = logs + grid.factor_step(seen, expected(logs))
    return by_bin(logs)
