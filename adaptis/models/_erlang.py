"""The Erlang loss system."""

from __future__ import annotations

import math
from typing import Any

from scipy import stats

from .._errors import ArgumentError, number, whole
from .._models.simulation import MAX_DRAWS, PathModel


def _blocked_calls(path: Any, lines: int, busy: int, time_left: float) -> int:
    blocked = 0
    while True:
        gap = path.draw("arrivals", state=(busy, time_left, blocked), until=time_left)
        if gap == math.inf:
            return blocked
        time_left -= gap
        while busy:
            # The first of `busy` calls to end does so after one holding time divided by their number.
            holding = path.draw("holding", state=(busy, time_left, blocked), until=gap * busy)
            if holding == math.inf:
                break
            gap -= holding / busy
            busy -= 1
        if busy < lines:
            busy += 1
        else:
            blocked += 1
        # A fuller link counts as progress, but never as a blocked call.
        path.reached(blocked - (lines - busy) / (lines + 1))


def erlang_loss(arrival_rate: float, service_rate: float, lines: int, start: int, horizon: float) -> PathModel:
    """The calls blocked in (0, horizon), with `start` of the lines busy at first.

    Its inputs are "arrivals", the gaps between calls, and "holding".
    """
    rate, horizon = number("arrival_rate", arrival_rate, 0), number("horizon", horizon, 0)
    lines, start = whole("lines", lines), whole("start", start, 0)
    if start > lines:
        raise ArgumentError(f"start must be at most lines ({lines}), not {start}.")
    inputs = {
        "arrivals": stats.expon(scale=1 / rate),
        "holding": stats.expon(scale=1 / number("service_rate", service_rate, 0)),
    }
    cap = MAX_DRAWS + int(30 * rate * horizon) + lines
    return PathModel(_blocked_calls, inputs, args=(lines, start, horizon), max_draws=cap)
