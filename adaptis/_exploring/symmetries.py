"""Moves of many draws at once. Each leaves standard normals standard, and may leap within a cause."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from .._inputs.laws import TINY, Law
from .._inputs.tapes import Tapes, entries, with_entries
from .._models.questions import BaseModel
from .._weights import Array
from .walking import Walker, places_in

_LONGEST_SLIDE = 5  # draws
_RECENTRED = 0.7  # of the inputs, since the event may need the mean of another


def shuffled(walker: Walker, tapes: Tapes) -> Array:
    """Each input's draws in another order."""
    return entries(tapes)[walker.shuffle(tapes)]


def slid(walker: Walker, tapes: Tapes) -> Array:
    """Each input's draws a little earlier or later."""
    rows, alike, normals = places_in(walker.model, tapes)[0], walker.alike(tapes), entries(tapes).copy()
    order = np.argsort(alike, kind="stable")
    first, end = (np.searchsorted(alike[order], alike[order], side=side) for side in ("left", "right"))
    slides = walker.rng.integers(-_LONGEST_SLIDE, _LONGEST_SLIDE + 1, tapes.shape[0])[rows[order]]
    normals[order] = normals[order][first + (np.arange(len(order)) - first + slides) % (end - first)]
    return normals


def turned(walker: Walker, tapes: Tapes) -> Array:
    """Random pairs of each input's draws, rotated: what one gives up of its distance, the other takes."""
    rows, alike, normals = places_in(walker.model, tapes)[0], walker.alike(tapes), entries(tapes).copy()
    order = np.argsort(alike + walker.rng.random(len(alike)))
    first, second = order[:-1:2], order[1::2]
    angles = walker.rng.uniform(0, math.pi / 4, tapes.shape[0])[rows[first]] * (alike[first] == alike[second])
    turned = (normals[first] + 1j * normals[second]) * np.exp(1j * angles)
    normals[first], normals[second] = turned.real, turned.imag
    return normals


def mirrored(walker: Walker, tapes: Tapes) -> Array:
    """Each input's draws with their signs changed, or not."""
    rows, _, inputs = places_in(walker.model, tapes)
    return entries(tapes) * walker.rng.choice([-1.0, 1.0], (tapes.shape[0], len(walker.model._slots)))[rows, inputs]


def rescaled(walker: Walker, tapes: Tapes) -> Array:
    """The draws in the same direction, at a fresh distance from the origin. A ratio or an angle stays as it was."""
    rows, normals = places_in(walker.model, tapes)[0], entries(tapes)
    counts, squares = np.bincount(rows), np.bincount(rows, normals**2)
    return normals * np.sqrt(walker.rng.chisquare(np.maximum(counts, 1)) / np.maximum(squares, 1e-300))[rows]


def recentred(walker: Walker, tapes: Tapes) -> Array:
    """Some inputs' draws about a fresh mean. A spread or a tie stays as it was."""
    alike, normals = walker.alike(tapes), entries(tapes)
    counts = np.maximum(np.bincount(alike), 1)
    moves = walker.rng.standard_normal(len(counts)) / np.sqrt(counts) - np.bincount(alike, normals) / counts
    return normals + (moves * (walker.rng.random(len(counts)) < _RECENTRED) * (counts > 1))[alike]


def uniform_inputs(model: BaseModel) -> list[int]:
    """Those that may be a place, a time of day or a server's number, of which only the differences matter."""
    laws = [slot.law for slot in model._slots]
    return [k for k, law in enumerate(laws) if not law.constant and (law.uniform or _even_values(law))]


def rotated(walker: Walker, tapes: Tapes, slots: Sequence[int]) -> Tapes:
    """All the draws of each of those inputs moved on by one random amount, round the ends of its range."""
    (rows, _, inputs), normals = places_in(walker.model, tapes), entries(tapes).copy()
    for slot in slots:
        mine, count = inputs == slot, _even_values(walker.model._slots[slot].law)
        moves = walker.rng.integers(count, size=tapes.shape[0]) / count if count else walker.rng.random(tapes.shape[0])
        normals[mine] = special.ndtri(np.maximum((special.ndtr(normals[mine]) + moves[rows[mine]]) % 1, TINY))
    return with_entries(tapes, normals)


def _even_values(law: Law) -> int:
    """How many values it has, if they are equally likely."""
    return len(law.table.values) if law.table and np.ptp(law.table.log_masses) < 1e-9 else 0
