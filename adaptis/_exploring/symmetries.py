"""Moves that rearrange an input's draws. Each leaves standard normals standard, and may leap within a cause."""

from __future__ import annotations

import math

import numpy as np

from .._inputs.tapes import Tapes, entries
from .._weights import Array
from .walking import Walker, places_in

_LONGEST_SLIDE = 5  # draws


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
