"""For `Varying`: the value at the same quantile as a standard normal, in code that numba compiles.

Each function takes two shapes, and gives NaN for parameters that are out of range.
"""

from __future__ import annotations

import ctypes
import math
from typing import Any

from numba.extending import get_cython_function_address
from scipy import special

from .._inputs.chains import Varying
from .jit import inline

_ROUNDING = 1e-17


@inline
def _tail(normal: float) -> float:
    """The nearer one."""
    return max(math.erfc(abs(normal) / math.sqrt(2)) / 2, 1e-300)


@inline
def _rise(count: float, mean: float, trials: float, odds: float) -> float:
    """The probability of count + 1 over that of count: for a Poisson law if there is no end to the trials."""
    return mean / (count + 1) if trials == math.inf else (trials - count) * odds / (count + 1)


@inline
def _count(normal: float, mean: float, trials: float, chance: float) -> float:
    """From a guess: sum the nearer tail beyond it, and then walk to the quantile. The cost grows as the spread."""
    odds, wanted, side = chance / (1 - chance), _tail(normal), 1.0 if normal > 0 else -1.0
    count = min(max(math.floor(mean + normal * math.sqrt(mean * (1 - chance)) + 0.5), 0.0), trials) * 1.0
    if trials == math.inf:
        log_mass = count * math.log(mean) - mean
    else:
        log_mass = math.lgamma(trials + 1) - math.lgamma(trials - count + 1)
        log_mass += count * math.log(odds) + trials * math.log1p(-chance)
    mass = max(math.exp(log_mass - math.lgamma(count + 1)), 1e-305)
    while True:
        place, term, beyond = count, mass, 0.0
        while term > _ROUNDING * beyond and 0 <= place + side <= trials:
            term *= _rise(place, mean, trials, odds) if side > 0 else 1 / _rise(place - 1, mean, trials, odds)
            place, beyond = place + side, beyond + term
        if beyond <= wanted:
            break
        # Taking masses off the tail would lose its digits, so it is summed again further out.
        least = max(wanted, 1e-6 * beyond)
        while beyond > least and 0 <= count + side <= trials:
            mass *= _rise(count, mean, trials, odds) if side > 0 else 1 / _rise(count - 1, mean, trials, odds)
            count, beyond = count + side, beyond - mass
    while beyond + mass <= wanted and 0 <= count - side <= trials:
        beyond += mass
        mass *= 1 / _rise(count - 1, mean, trials, odds) if side > 0 else _rise(count, mean, trials, odds)
        count -= side
    return count


@inline
def poisson(normal: float, mean: float, unused: float) -> float:
    if not 0 < mean < 1e15:
        return 0.0 if mean == 0 else math.nan
    return _count(normal, mean, math.inf, 0.0)


@inline
def binom(normal: float, trials: float, chance: float) -> float:
    if not (0 <= chance <= 1 and 0 <= trials < 1e15 and trials % 1 == 0):
        return math.nan
    return trials * chance if chance in (0.0, 1.0) or not trials else _count(normal, trials * chance, trials, chance)


@inline
def bernoulli(normal: float, chance: float, unused: float) -> float:
    if not 0 <= chance <= 1:
        return math.nan
    return 1.0 if (_tail(normal) < chance if normal > 0 else _tail(normal) > 1 - chance) else 0.0


def _from_scipy(name: str) -> Any:
    address = get_cython_function_address("scipy.special.cython_special", name)
    return ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double, ctypes.c_double, ctypes.c_int)(address)


def _gamma() -> Any:
    upper, lower = _from_scipy("gammainccinv"), _from_scipy("gammaincinv")

    def gamma(normal: float, shape: float, unused: float) -> float:
        if not 0 < shape < math.inf:
            return math.nan
        return upper(shape, _tail(normal), 0) if normal > 0 else lower(shape, _tail(normal), 0)

    return inline(gamma)


@inline
def expon(normal: float, first: float, second: float) -> float:
    return -math.log(_tail(normal)) if normal > 0 else -math.log1p(-_tail(normal))


@inline
def norm(normal: float, first: float, second: float) -> float:
    return normal


@inline
def lognorm(normal: float, spread: float, unused: float) -> float:
    return math.exp(min(spread * normal, 700.0)) if spread > 0 else math.nan


@inline
def uniform(normal: float, first: float, second: float) -> float:
    return 1 - _tail(normal) if normal > 0 else _tail(normal)


@inline
def weibull_min(normal: float, shape: float, unused: float) -> float:
    return expon(normal, 0.0, 0.0) ** (1 / shape) if shape > 0 else math.nan


_STANDARD = {each.__name__: each for each in (poisson, binom, bernoulli, expon, norm, lognorm, uniform, weibull_min)}


def standard_quantile(varying: Varying) -> Any:
    """With `loc` 0 and `scale` 1. None if only scipy has it."""
    if varying.compiled == "gamma" and "gamma" not in _STANDARD:
        try:
            _STANDARD["gamma"] = _gamma()
        except (ImportError, ValueError):  # scipy no longer has those under these names
            return None
    return _STANDARD.get(varying.compiled or "")


def value_of(varying: Varying, normal: float, params: tuple[float, ...]) -> float:
    """In Python, for any distribution."""
    if (quantile := standard_quantile(varying)) is None:
        inverse = varying.distribution.isf if normal > 0 else varying.distribution.ppf
        return float(inverse(max(special.ndtr(-abs(normal)), 1e-300), *params))
    shapes, given = (*params[: varying.shapes], 0.0, 0.0), params[varying.shapes :]
    low, scale = (*given, *(0.0, 1.0)[len(given) :])
    return low + scale * quantile(normal, shapes[0], shapes[1]) if scale >= 0 else math.nan
