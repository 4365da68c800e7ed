"""Checks that the queueing models share."""

from __future__ import annotations

from typing import Any

from .._errors import ArgumentError
from .._inputs.laws import Law
from .._inputs.specs import as_law


def duration(name: str, distribution: Any) -> Law:
    law = as_law(name, distribution)
    if law.low < 0:
        raise ArgumentError(
            f"{name} can be negative, and a duration cannot. Use a distribution that starts at 0 or above."
        )
    return law


def require_stable(work: float, time: float = 1.0) -> None:
    """`work` arrives, on average, in each stretch of `time`."""
    if not work < time:
        load = work / time if time else float("inf")
        raise ArgumentError(
            f"The queue is unstable: its load is {load:.4g}, so it has no steady state and its paths never end, "
            "whatever the cap on draws (max_draws). Bring the load below 1."
        )
