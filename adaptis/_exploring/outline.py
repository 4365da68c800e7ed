"""The outline of some samples of the event, by which to tell whether others lie where none of them does.

Splitting has no density to hold against other samples. But a cause shows in a scan of the inputs that it moves, and a
sample that is beyond all of a long run's in any of them, and well beyond most, has a cause that the run has lost.
"""

from __future__ import annotations

import numpy as np

from .._inputs.tapes import Tapes, span
from .._models.questions import BaseModel
from .._sampling.batch import Batch
from .._weights import Array, log_sum, normalised, picked_evenly, unlog
from .scan import FORMS, Scan

_MARGIN = 1.0  # in standard deviations, by which chance seldom puts a sample beyond hundreds of others
_BLOCK, _WITHIN = 100, 0.9  # samples; and the share of blocks that set the limits, since one may be far out by chance
_SCANNED, _FEWEST_SCANNED = 150_000, 24  # entries of tapes; and samples, however long


def outline(model: BaseModel, tapes: Tapes) -> Array:
    """The furthest that any tape is in each kind of scan: a row for each block of them."""
    distances = _distances(model, tapes[picked_evenly(np.ones(tapes.shape[0]), _affordable(tapes))[0]])
    return np.array([block.max(axis=0) for block in np.array_split(distances, len(distances) // _BLOCK or 1)])


def share_outside(model: BaseModel, batch: Batch, outline: Array, log_size: float) -> tuple[float, str]:
    """What a batch of masses has beyond that outline, as a share of exp(`log_size`); and the input most involved."""
    if not len(batch) or batch.record is None or batch.record.normal is None:
        return 0.0, ""
    rows, chances = picked_evenly(normalised(batch.log_terms), _affordable(batch.record.normal))
    limits = np.maximum(np.quantile(outline, _WITHIN, axis=0, method="higher") + _MARGIN, outline.max(axis=0))
    outside = _distances(model, batch.record.normal[rows]) > limits
    logs = np.where(outside, (batch.log_terms[rows] - np.log(chances))[:, None], -np.inf)
    rest = np.sort(logs.max(axis=1))[:-1]  # any one sample may be there by chance
    share = unlog(float(log_sum(rest)) - log_size) if np.isfinite(rest).any() else 0.0
    return share, model._slots[log_sum(logs).argmax() // len(FORMS)].label


def _affordable(tapes: Tapes) -> int:
    return max(_SCANNED // max(span(tapes), 1), _FEWEST_SCANNED)


def _distances(model: BaseModel, tapes: Tapes) -> Array:
    return np.sqrt(2 * np.maximum(Scan.of_tapes(model, tapes).log_ratios, 0.0))
