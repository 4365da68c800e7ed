"""What stands out in a sample: a stretch of one input's draws that leans up or down, or is too wide or too narrow.

The measure is the scan statistic, the best log likelihood ratio of any stretch. A cause shows as an input and a form.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from .._inputs.tapes import Tapes, filled, span
from .._models.questions import BaseModel
from .._weights import Array
from .walking import inputs_of

UP, DOWN, WIDE, NARROW = FORMS = range(4)
_LONGER = 1.5  # each length that is tried, times the one before
_PLACES_A_LENGTH = 6  # a long stretch is tried at only so many places within its own length


@dataclass(frozen=True)
class Scan:
    """The best stretch of each form in each input. Arrays are by sample and *kind*: input × 4 + form."""

    log_ratios: Array
    starts: Array
    lengths: Array

    @classmethod
    def of(cls, normal: Array, made: Array | None, inputs: Array, count: int) -> Scan:
        """`inputs` has the one behind each column, out of `count`."""
        made, rows = np.ones((1, len(inputs))) if made is None else made, np.arange(len(normal))
        best = np.zeros((3, count, len(FORMS), len(normal)))
        for each in np.unique(inputs):
            own, places = normal[:, inputs == each], int(np.sum(inputs == each))
            running = [np.pad(np.cumsum(x, axis=1), ((0, 0), (1, 0))) for x in (own, own**2, made[:, inputs == each])]
            best[0, each] = -np.inf
            for length in ladder(places, _LONGER):
                stride = max(length // _PLACES_A_LENGTH, 1)
                sums, squares, counts = (x[:, length::stride] - x[:, : places + 1 - length : stride] for x in running)
                variances = (squares + 1) / (counts + 1)
                lean = sums * np.abs(sums) / (2 * np.maximum(counts, 1))
                spread = np.copysign(counts * (variances - 1 - np.log(variances)) / 2, variances - 1)
                starts = np.array([pick(x, axis=1) for x in (lean, spread) for pick in (np.argmax, np.argmin)])
                gains = np.vstack([lean[rows, starts[:2]], spread[rows, starts[2:]]]) * [[1], [-1], [1], [-1]]
                found = np.array([gains - math.log(places / length), starts * stride, 0 * starts + length])
                best[:, each] = np.where(found[0] > best[0, each], found, best[:, each])
        log_ratios, starts, lengths = best.reshape(3, -1, len(normal)).transpose(0, 2, 1)
        return cls(log_ratios, starts.astype(int), np.maximum(lengths, 1).astype(int))

    @classmethod
    def of_tapes(cls, model: BaseModel, tapes: Tapes) -> Scan:
        return cls.of(*filled(tapes, span(tapes)), inputs_of(model, np.arange(span(tapes))), len(model._slots))

    def chief(self) -> tuple[Array, ...]:
        """For each sample, the kind that stands out most; with its log ratio, start and length."""
        kinds = self.log_ratios.argmax(axis=1)
        return kinds, *(each[np.arange(len(kinds)), kinds] for each in (self.log_ratios, self.starts, self.lengths))


@functools.lru_cache
def ladder(longest: int, ratio: float) -> Array:
    """Lengths from 1 up, each about that many times the one before."""
    return np.unique(np.geomspace(1, longest, 1 + math.ceil(math.log(longest, ratio))).round().astype(int))
