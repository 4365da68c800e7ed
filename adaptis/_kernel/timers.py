"""A timer under a surge. It is drawn untilted, and the hazard that it would have run up is spent at other rates."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._inputs.specs import Slot
from .._inputs.timers import hazard_table
from .._weights import Array
from ..families._surge import EDGES, Surge
from . import memory
from .jit import inline
from .memory import floats_at, group_at, header_at, surge_at
from .tapes import knot_before

FROM, PLUS, TIMES, OVER = range(4)  # the first begins a timer's description, with a time that it is added to


def laid_out(surge: Surge, slots: Sequence[Slot], hold: Callable[[Array], int]) -> int:
    """Its address. `hold` keeps an array, and gives the array's."""
    rows, labels = [], [slot.label for slot in slots]
    for label, least in zip(surge.labels, surge.least_scales, strict=True):
        values, hazards = hazard_table(slots[slot := labels.index(label)].law)
        rows.append((slot, hold(values), hold(hazards), len(values), least))
    groups = hold(np.array(rows, memory.GROUP)), len(rows)
    spans = hold(EDGES * 1.0), len(EDGES) - 1
    return hold(np.array([(*groups, *spans, hold(surge.factors), hold(surge.ticks))], memory.SURGE))


@inline
def describe(address: int, step: int, number: float) -> None:
    """One thing that is about to be done to the next draw."""
    header = header_at(address, 0)
    if step == FROM:
        header.timer_start, header.timer_scale = number, 1.0
    elif step == PLUS:
        header.timer_start += header.timer_scale * number
    else:
        header.timer_scale *= number if step == TIMES else 1 / number if number else 0.0


@inline
def timer_scale(header: Any) -> float:
    """Or 0, if the draw is no timer."""
    return header.timer_scale if 0 < header.timer_scale < math.inf and abs(header.timer_start) < math.inf else 0.0


@inline
def _between(known: int, wanted: int, count: int, value: float) -> float:
    """As `np.interp`, for arrays at those addresses."""
    places = floats_at(known)
    low = knot_before(places, count, value)
    part = min(max(value - places[low], 0.0) / max(places[low + 1] - places[low], 5e-324), 1.0)
    return floats_at(wanted)[low] + part * (floats_at(wanted)[low + 1] - floats_at(wanted)[low])


@inline
def _group_of(surge: Any, slot: int, scale: float) -> int:
    found = -1
    for index in range(surge.group_count):
        group = group_at(surge.groups, index)
        if group.slot == slot and (found < 0 or group.least_scale <= scale):
            found = index
    return found


@inline
def as_timer(header: Any, slot: int, value: float) -> float:
    """The untilted draw, as the path's surge has it."""
    if header.surge == 0 or header.recipes == header.plain_recipes or timer_scale(header) == 0:
        return value
    surge, aim = surge_at(header.surge, 0), floats_at(header.aims + 16 * header.path)
    edges, tick = floats_at(surge.edges), floats_at(surge.ticks)[max(int(aim[1]), 0)]
    lead, scale = aim[0] - header.timer_start / tick, header.timer_scale / tick
    first, index = max((lead + edges[0]) / scale, 0.0), _group_of(surge, slot, header.timer_scale)
    if aim[1] < 0 or index < 0 or value <= first or lead + edges[surge.spans] <= 0:
        return value
    group = group_at(surge.groups, index)
    factors = floats_at(surge.factors + 8 * surge.spans * (int(aim[1]) * surge.group_count + index))
    untilted = _between(group.values, group.hazards, group.count, value)
    hazard = _between(group.values, group.hazards, group.count, first)
    left = max(untilted - hazard, 0.0)
    for span in range(surge.spans):
        if lead + edges[span + 1] > 0:
            end = _between(group.values, group.hazards, group.count, (lead + edges[span + 1]) / scale)
            if left < factors[span] * (end - hazard):
                left /= factors[span]
                header.log_ratio += math.log(factors[span])
                break
            left, hazard = left - factors[span] * (end - hazard), end
    header.log_ratio += hazard + left - untilted
    return _between(group.hazards, group.values, group.count, hazard + left)
