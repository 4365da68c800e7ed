"""The outline of some samples of the event, by which to tell whether others lie where none of them does.

Splitting has no density to hold against the explorer's samples. But a cause shows in the inputs that it moves: as one
far draw, or as a lean that many share. A sample that is well beyond all of a long run's in either has a cause that the
run has lost.
"""

from __future__ import annotations

import numpy as np

from .._inputs.tapes import Tapes, entries
from .._models.questions import BaseModel
from .._sampling.batch import Batch
from .._weights import Array, log_sum, unlog
from .walking import places_of

MARGIN = 1.0  # in standard deviations, by which chance seldom puts a sample beyond hundreds of others


def outline(model: BaseModel, tapes: Tapes) -> Array:
    """For each input, the most that any tape has of each of its four traits."""
    return _traits(model, tapes).max(axis=0)


def beyond(model: BaseModel, tapes: Tapes, limits: Array) -> Array:
    """How far each tape is beyond that outline, in each input."""
    return np.max(_traits(model, tapes) - limits, axis=2)


def share_outside(model: BaseModel, batch: Batch, limits: Array, log_size: float) -> tuple[float, str]:
    """What a batch of masses has beyond that outline, as a share of exp(`log_size`); and the input most involved."""
    if not len(batch) or batch.record is None or batch.record.normal is None:
        return 0.0, ""
    outside = beyond(model, batch.record.normal, limits) > MARGIN
    logs = np.where(outside, batch.log_terms[:, None], -np.inf)
    rest = np.sort(logs.max(axis=1))[:-1]  # any one sample may be there by chance
    share = unlog(float(log_sum(rest)) - log_size) if np.isfinite(rest).any() else 0.0
    return share, model._slots[logs.max(axis=0).argmax()].label


def _traits(model: BaseModel, tapes: Tapes) -> Array:
    """By tape and input: how far its normals lean up and down together, and how far one goes each way."""
    (rows, _, inputs), normals, shape = places_of(model, tapes), entries(tapes), (tapes.shape[0], len(model._slots))
    alike, size = np.ravel_multi_index((rows, inputs), shape), shape[0] * shape[1]
    lean = np.bincount(alike, normals, size) / np.sqrt(np.maximum(np.bincount(alike, minlength=size), 1))
    up, down = np.zeros((2, size))
    np.maximum.at(up, alike, normals)
    np.maximum.at(down, alike, -normals)
    return np.stack([lean, -lean, up, down], axis=1).reshape(*shape, -1)
