"""Arithmetic on log weights. Nothing else exponentiates a path's weight."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
LOG_2 = math.log(2)
NO_EXPONENT = -(10**9)  # the unit of terms that are all zero


def log_of(values: Any) -> Array:
    """The log of the magnitude, with -inf at zero."""
    with np.errstate(divide="ignore"):
        return np.log(np.abs(values))


def log_sum(logs: Array | Sequence[Array]) -> Any:
    """log(sum(exp)) over the first axis; scipy's costs 100 µs a call, too much for inner loops."""
    logs = np.asarray(logs, dtype=float)
    if not len(logs):
        return -math.inf
    top = logs.max(axis=0)
    top = np.where(np.isfinite(top), top, 0.0)
    with np.errstate(divide="ignore", over="ignore"):
        return top + np.log(np.exp(logs - top).sum(axis=0))


def normalised(logs: Array) -> Array:
    """Weights that sum to one."""
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()


def effective_size(logs: Array) -> float:
    """Kish's effective sample size."""
    if not len(logs) or not np.isfinite(logs.max()):
        return 0.0
    return float(1 / np.square(normalised(logs)).sum())


def tempered(logs: Array, least_size: float, most_power: float = 1.0) -> tuple[Array, float]:
    """Weights raised to the largest power that keeps `least_size` effective samples, and that power."""
    power = most_power
    while power > 0.05 and effective_size(power * logs) < least_size:
        power *= 0.9
    return normalised(power * logs), power


def picked_evenly(importance: Array, size: int) -> tuple[Array, Array]:
    """About `size` indices, by systematic sampling in proportion to importance, and the chance that each had."""
    chance = np.minimum(importance * (size / importance.sum()), 1.0)
    picked = np.flatnonzero(np.diff(np.floor(np.cumsum(chance) + 0.5), prepend=0.0))
    return picked, chance[picked]


def scaled_terms(values: Array, log_weights: Array) -> tuple[Array, int]:
    """value × weight in units of 2**exponent, and that exponent, so that squares neither overflow nor vanish."""
    top = np.max(log_weights, where=values != 0, initial=-np.inf)
    if top == -np.inf:
        return np.zeros(len(values)), NO_EXPONENT
    first = math.ceil(top / LOG_2)
    terms = values * np.exp(np.minimum(log_weights - first * LOG_2, 0.0))
    second = math.frexp(float(np.abs(terms).max()))[1]
    return np.ldexp(terms, -second), first + second


def rescaled(value: Any, exponent: int) -> Any:
    """value × 2**exponent, exactly, with 0 or inf where floats end."""
    with np.errstate(over="ignore", under="ignore"):
        return np.ldexp(value, max(-5000, min(exponent, 5000)))


def unlog(log: float) -> float:
    """exp, with inf in place of an overflow error."""
    return math.inf if log > 709.7 else math.exp(log)
