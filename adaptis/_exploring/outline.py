"""The outline of some samples of the event, by which to tell whether others lie where none of them does.

Splitting has no density to hold against the explorer's samples. But a cause shows in the inputs that it moves: as one
far draw, or as a lean that many share. A sample that is well beyond all of a long run's in either has a cause that the
run has lost.
"""

from __future__ import annotations

import numpy as np

from .._inputs.tapes import Tapes, entries
from .._models.questions import BaseModel
from .._weights import Array
from .walking import places_of

_MARGIN = 1.0  # in standard deviations, by which chance seldom puts a sample beyond hundreds of others


def outline(model: BaseModel, tapes: Tapes) -> Array:
    """For each input, the most that any tape has of each of its four traits."""
    return _traits(model, tapes).max(axis=0)


def outside(model: BaseModel, tapes: Tapes, limits: Array) -> Array:
    """Whether each tape is beyond that outline, in each input."""
    return np.max(_traits(model, tapes) - limits, axis=2) > _MARGIN


def _traits(model: BaseModel, tapes: Tapes) -> Array:
    """By tape and input: how far its normals lean up and down together, and how far one goes each way."""
    (rows, _, inputs), normals, shape = places_of(model, tapes), entries(tapes), (tapes.shape[0], len(model._slots))
    alike, size = np.ravel_multi_index((rows, inputs), shape), shape[0] * shape[1]
    lean = np.bincount(alike, normals, size) / np.sqrt(np.maximum(np.bincount(alike, minlength=size), 1))
    up, down = np.zeros((2, size))
    np.maximum.at(up, alike, normals)
    np.maximum.at(down, alike, -normals)
    return np.stack([lean, -lean, up, down], axis=1).reshape(*shape, -1)
