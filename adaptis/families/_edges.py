"""What it means when a tuned parameter has run to the edge of its range."""

from __future__ import annotations

import math

from ._parameter import Parameter

_LARGE_SHAPE = 200.0  # of a Pareto law, which then differs from an exponential by under 1% in its body
_NEAR = 0.015  # of a bounded range, or of a bound
_FAR = 1e4  # times the first guess, which was on the input's own scale
_SMALL_SLOPE = 2e-3


def remark(family: str, name: str, value: float, parameter: Parameter) -> str | None:
    """`family` is its text, and `name` may have the prefixes of the families around it."""
    own, low, high = name.rpartition(".")[2], parameter.low, parameter.high
    if own == "shape" and value > _LARGE_SHAPE and "Pareto(" in family:
        return "a Pareto law with so large a shape is an exponential, so Exponential() would do as well"
    if own == "slope" and value < _SMALL_SLOPE:
        return "the dependence on the state does not help, so the family without Dependent would do as well"
    if "weight." in name and not _NEAR / 3 < value < 3 / _NEAR:
        return "one part of the mixture is hardly used, so the mixture would do as well without it"
    at_low = value - low < _NEAR * (high - low if math.isfinite(high - low) else abs(low))
    at_high = math.isfinite(high - low) and high - value < _NEAR * (high - low)
    if own == "share" and (at_low or at_high) and "Defensive(" in family:
        return (
            "the defence costs more than the pilots saw it save; tuning keeps a little"
            if at_low
            else "the tilt does not help"
        )
    if own == "sd" and at_low and "Normal(" in family:
        return "the pilots favour a narrower normal, but its variance would be infinite"
    far = low == 0 and high == math.inf and not parameter.start / _FAR < value < parameter.start * _FAR
    if ((at_low and low > -math.inf) or at_high or far) and own not in ("alpha", "rate", "theta"):
        return "the best member of this family is a limiting case, so a simpler family may do as well"
    return None
