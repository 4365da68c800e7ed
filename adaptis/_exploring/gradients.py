"""Centres of causes that each move many draws, found by following the score's gradient from many starts.

Such a cause may be a slow lane, or a code that noise resembles. Wide samples seldom meet it, and a chain's mean blurs
it. The gradient shows its direction sharply, as in the first-order reliability method. How far out it lies is then
found with noise in the other directions, since a curved edge is met far sooner with that than without.
"""

from __future__ import annotations

import contextlib

import numpy as np

from .._weights import Array
from .walking import OutOfBudgetError, Walker

_FIRST_STARTS, _STARTS_A_CAUSE = 24, 2  # in the first round; and in a later one, for each cause that is known
_WIDTHS = 0.3, 1.0, 2.0  # of the starts. A cause that leads the score near the origin may not further out
_TURNS = 4  # of taking the gradient, at most
_STEP = 1.0  # in standard deviations, so that a count moves too
_SAME, _SETTLED = 0.8, 0.99  # cosines: between directions of one cause; and between a direction and the next
_TRIED, _NOISES = np.linspace(0.55, 1.0, 10), 9  # shares of the furthest distance; and noises that each is tried with
_PRECISIONS = 0.5, 1.4  # the least and the most: beyond these a quadratic is a poor guide
_FAINT = 0.005  # of a squared length: so much of its smallest entries is left out of a direction
_BLOCK = 1 << 21  # entries of the tapes that are run at once


def centres_by_gradient(walker: Walker, samples: Array, depth: float, furthest: float) -> tuple[Array, Array]:
    """With the spreads about them. It goes on until a round finds no new one, or the walker's runs are spent.

    Some `samples` of the event are among the first starts. It lies `depth` out, and nothing beyond `furthest` matters.
    """
    rng, columns, found = walker.rng, samples.shape[1], list[tuple[Array, Array]]()
    seen, starts = samples[:0], samples[rng.permutation(len(samples))[: _FIRST_STARTS // 2]]
    with contextlib.suppress(OutOfBudgetError):
        while True:
            size, known = max(_FIRST_STARTS - len(starts), _STARTS_A_CAUSE * len(found)), len(found)
            plain = rng.standard_normal((size, columns)) * rng.choice(_WIDTHS, (size, 1))
            directions = _directions(walker, np.vstack([starts, plain]), seen, depth)
            for unit in map(_without_faint, directions):
                spreads = _spreads(walker, depth * unit)
                found += [(centre, spreads) for centre in _at_the_edge(walker, unit, spreads, furthest)]
            if len(found) == known:
                break
            seen, starts = np.vstack([seen, directions]), starts[:0]
    both: Array = np.reshape(found, (-1, 2, columns))
    return both[:, 0], both[:, 1]


def _directions(walker: Walker, points: Array, known: Array, depth: float) -> Array:
    """Those in which the points settle, but for the `known`."""
    found = known
    for turn in range(_TURNS):
        if not len(points):
            break
        units = _units(_rises(walker, points, _STEP))
        settled = ((units * _units(points)).sum(axis=1) > _SETTLED) | (turn == _TURNS - 1)
        earlier = np.tril(units @ np.vstack([found, units]).T > _SAME, len(found) - 1)
        new = units.any(axis=1) & ~earlier.any(axis=1)
        found, points = np.vstack([found, units[new & settled]]), depth * units[new & ~settled]
    return found[len(known) :]


def _rises(walker: Walker, points: Array, step: float) -> Array:
    """In the score, when each draw of each point is moved by that much."""
    columns, found = points.shape[1], []
    steps = step * np.eye(columns + 1, columns)  # the last moves nothing
    for block in np.array_split(points, min(len(points), len(points) * steps.size // _BLOCK + 1)):
        scores = walker.on((block[:, None, :] + steps).reshape(-1, columns)).scores.reshape(len(block), -1)
        scores = np.where(np.isfinite(scores).all(axis=1, keepdims=True), scores, 0.0)
        found.append(scores[:, :-1] - scores[:, -1:])
    return np.vstack(found)


def _without_faint(unit: Array) -> Array:
    squares = np.sort(unit**2)
    return unit * (unit**2 >= squares[np.cumsum(squares) > _FAINT][0])


def _spreads(walker: Walker, point: Array) -> Array:
    """Those that an exponential tilt of the score would give. Its curvature is pooled, as a multiple of each shift."""
    up, down = (_rises(walker, point[None], step)[0] @ point for step in (_STEP, -_STEP))
    bend = 2 * (up + down) / (up - down) / _STEP if up > down else 0.0
    return np.clip(1 - bend * point, *_PRECISIONS) ** -0.5


def _at_the_edge(walker: Walker, unit: Array, spreads: Array, furthest: float) -> list[Array]:
    """The nearest point that way at which most noises meet the event, if there is one."""
    noises, line = spreads * walker.rng.standard_normal((_NOISES, len(unit))), np.outer(furthest * _TRIED, unit)
    tried = line[:, None, :] + noises - np.outer(noises @ unit, unit)
    met = (walker.on(tried.reshape(-1, len(unit))).progress == np.inf).reshape(len(line), -1)
    return list(line[met.mean(axis=1) > 1 / 2][:1])


def _units(points: Array) -> Array:
    points = points / np.maximum(np.abs(points).max(axis=1, keepdims=True), 1e-300)  # squares must not overflow
    return points / np.maximum(np.linalg.norm(points, axis=1, keepdims=True), 1.0)
