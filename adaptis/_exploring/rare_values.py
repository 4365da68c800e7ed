"""Rare values: windows at the ends of an input's range, which its own law shows.

A fault flag is one, and so is a mixture's rare component. Widening makes them common, but only together with everything
else, and a fault may do harm only if it is mild enough to pass a monitor.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from .._inputs.laws import Law
from .._inputs.specs import Slot
from .._inputs.windows import NARROWEST, Windows
from .._weights import Array

_LOG_DROP = math.log(
    50.0
)  # from one value's chance to the next one's, outward. A Poisson count's tail falls more slowly
_STEP, _STRETCH = 0.25, 10.0  # standard deviations; and how many times as far a continuous input goes as in the last


def rare_values_of(slots: Sequence[Slot]) -> list[Windows]:
    return [each for number, slot in enumerate(slots) for each in rare_values(number, slot.law)]


def rare_values(slot: int, law: Law) -> list[Windows]:
    """Each reaches from one cliff in the law to the next, or to the end of the range."""
    found = []
    for side in (-1, 1):
        chances = special.ndtr(-np.sort(side * (cliffs := _cliffs(law))[side * cliffs > 0]))
        for inner, outer in itertools.pairwise([*chances[chances > NARROWEST], 0.0]):
            found.append(Windows.in_a_tail(slot, side, outer, inner))
    return found


def _cliffs(law: Law) -> Array:
    """The normals beyond which it is suddenly far less likely."""
    if table := law.table:
        steps, drops = (table.tape_ranks or table).steps, -np.diff(table.log_masses[table.tape_order])
        return steps[np.sign(steps) * drops > _LOG_DROP]
    if law.discrete or law.normal or law.gamma or law.lognormal or law.uniform:
        return np.zeros(0)
    normals = np.arange(0, -special.ndtri(NARROWEST), _STEP)
    found = []
    for side in (-1, 1):
        rises = np.abs(np.diff(law.roughly(side * normals)))
        sudden = np.flatnonzero((rises[2:] > _STRETCH * rises[:-2]) & (rises[:-2] > 0))
        found += [side * normals[first + 2] for first in sudden[:1]]
    return np.array(found)
