"""Uniforms, exponentials and normals without leaving compiled code: numpy's SFC64 generator, many side by side.

numpy makes one number a call and needs Python's lock for each refill, which was most of the cost of a draw and
held back a second core. These loops run in vector registers instead.
"""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
from numba.types import int64, none

from .jit import inline, routine
from .memory import floats_at, words_at

BLOCK = 256  # generators, and so values in a refill
UNIFORM, NORMAL = -1, -2  # in place of a number of exponentials to sum
_ONE = np.float64(1).view(np.uint64)
_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))


def seeded_state(rng: np.random.Generator) -> np.ndarray:
    """Three words for each generator, and one counter for all."""
    return rng.bit_generator.random_raw(3 * BLOCK + 1)


@functools.partial(inline, fastmath={"contract"})
def _log(value: float) -> float:
    """To within rounding, for a positive normal number. The C library's cannot be vectorised."""
    bits = np.float64(value).view(np.int64)
    exponent = (bits - _ROOT_HALF) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    # log m = 2 artanh((m − 1) / (m + 1)), and that ratio is at most 0.172 here.
    ratio = (mantissa - 1) / (mantissa + 1)
    square = ratio * ratio
    fourth = square * square
    even = 2 + fourth * (2 / 5 + fourth * (2 / 9 + fourth * (2 / 13 + fourth * (2 / 17))))
    odd = 2 / 3 + fourth * (2 / 7 + fourth * (2 / 11 + fourth * (2 / 15 + fourth * (2 / 19))))
    return exponent * math.log(2) + ratio * (even + square * odd)


@functools.partial(inline, fastmath={"contract"})
def _on_the_circle(turns: float) -> tuple[float, float]:
    """The cosine and sine of up to half a turn either way, by doubling a quarter of the angle twice."""
    angle = turns * (math.pi / 2)
    square = angle * angle
    last = 1 - square * (1 / 156) * (1 - square * (1 / 210))
    late = 1 - square * (1 / 72) * (1 - square * (1 / 110) * last)
    sine = angle * (1 - square * (1 / 6) * (1 - square * (1 / 20) * (1 - square * (1 / 42) * late)))
    cosine, sine = 1 - 2 * sine * sine, 2 * sine * math.sqrt(1 - sine * sine)
    return 1 - 2 * sine * sine, 2 * sine * cosine


@inline
def _uniform(state: Any, lane: int, counter: Any) -> float:
    first, second, third = state[lane], state[BLOCK + lane], state[2 * BLOCK + lane]
    bits = first + second + counter
    state[lane] = second ^ (second >> np.uint64(11))
    state[BLOCK + lane] = third + (third << np.uint64(3))
    state[2 * BLOCK + lane] = ((third << np.uint64(24)) | (third >> np.uint64(40))) + bits
    return np.uint64((bits >> np.uint64(12)) | _ONE).view(np.float64) - (1 - 2.0**-53)


@inline
def _tick(state: Any) -> Any:
    state[3 * BLOCK] += np.uint64(1)
    return state[3 * BLOCK] - np.uint64(1)


@routine(none(int64, int64, int64))
def fill(state_address: int, address: int, summed: int) -> None:
    """A block of uniforms strictly between 0 and 1, of standard normals, or of sums of that many exponentials."""
    state, out = words_at(state_address), floats_at(address)
    counter = _tick(state)
    if summed == 1:
        for lane in range(BLOCK):
            out[lane] = -_log(_uniform(state, lane, counter))
        return
    for lane in range(BLOCK):
        out[lane] = _uniform(state, lane, counter)
    if summed == NORMAL:  # by Box and Muller's method
        for lane in range(BLOCK // 2):
            radius, (cosine, sine) = math.sqrt(-2 * _log(out[lane])), _on_the_circle(out[BLOCK // 2 + lane] - 0.5)
            out[lane], out[BLOCK // 2 + lane] = radius * cosine, radius * sine
        return
    for _ in range(summed - 1):
        counter = _tick(state)
        for lane in range(BLOCK):
            out[lane] *= _uniform(state, lane, counter)
    for lane in range(0 if summed == UNIFORM else BLOCK):
        out[lane] = -_log(out[lane])
