"""Families with a shape of their own, whatever the input's."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import special

from .._inputs.laws import TINY, Law, standard_normal_log_density
from .._inputs.tilting import tilting
from .._weights import Array, log_of
from ._base import Family, require_continuous
from ._parameter import Parameter

POSITIVE = (0.0, math.inf)


class Shape(Family):
    """A continuous distribution on the positive numbers, unless `_support` says otherwise."""

    def _check(self, law: Law) -> None:
        require_continuous(self, law)

    def _support(self, law: Law) -> tuple[float, float]:
        return POSITIVE


def _typical_mean(law: Law) -> float:
    """The mean where that is cheap and certain to exist, else a value of its size."""
    return law.low + law.gamma.shape * law.gamma.scale if law.gamma else abs(law.center) + law.spread / 3


class Exponential(Shape):
    """Exponential with that rate."""

    ranges = {"rate": POSITIVE}
    rate: Any

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return rng.standard_exponential(size) / self.rate

    def log_density(self, x: Array) -> Array:
        return np.where(x >= 0, np.log(self.rate) - self.rate * x, -np.inf)

    def log_survival(self, x: Array) -> Array:
        return -self.rate * np.maximum(x, 0.0)

    def _parameters(self, law: Law) -> dict[str, Parameter]:
        return {"rate": Parameter(1 / _typical_mean(law))}

    def _mean(self, law: Law) -> Any:
        return 1 / self.rate

    def _affine(self, law: Law) -> bool:
        return bool(law.rate) and law.low == 0

    def _theta(self, law: Law) -> Any:
        return law.rate - self.rate if self._affine(law) else None

    def _streamed(self, law: Law) -> list[str]:
        return [] if self._affine(law) else ["rate"]

    def _log_ratio(self, law: Law, values: Array, state: Array | None) -> Array:
        if self._affine(law):
            return tilting(law).log_ratio(self._theta(law), values)
        return super()._log_ratio(law, values, state)


class Pareto(Shape):
    """Pareto, shifted to start at 0 (the Lomax form)."""

    ranges = {"shape": POSITIVE, "scale": POSITIVE}
    shape: Any
    scale: Any

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return self.scale * rng.pareto(self.shape, size)

    def log_density(self, x: Array) -> Array:
        inside = np.log(self.shape / self.scale) - (self.shape + 1) * np.log1p(np.maximum(x, 0.0) / self.scale)
        return np.where(x >= 0, inside, -np.inf)

    def log_survival(self, x: Array) -> Array:
        return -self.shape * np.log1p(np.maximum(x, 0.0) / self.scale)

    def _parameters(self, law: Law) -> dict[str, Parameter]:
        shape = self.shape or 10.0
        return {"shape": Parameter(shape), "scale": Parameter(shape * _typical_mean(law))}

    def _mean(self, law: Law) -> Any:
        # With no mean, rescale as if the shape were just large enough to have one.
        return self.scale / np.maximum(self.shape - 1, 0.01)


class Gamma(Shape):
    """Gamma, with scipy's shape and scale."""

    ranges = {"shape": POSITIVE, "scale": POSITIVE}
    shape: Any
    scale: Any

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return np.maximum(rng.standard_gamma(self.shape, size), TINY) * self.scale

    def log_density(self, x: Array) -> Array:
        ratio = np.maximum(x / self.scale, TINY)
        inside = (self.shape - 1) * np.log(ratio) - ratio - (special.gammaln(self.shape) + np.log(self.scale))
        return np.where(x >= 0, inside, -np.inf)

    def log_survival(self, x: Array) -> Array:
        return log_of(special.gammaincc(self.shape, np.maximum(x, 0.0) / self.scale))

    def _parameters(self, law: Law) -> dict[str, Parameter]:
        shape = self.shape or (law.gamma.shape if law.gamma else 1.0)
        return {"shape": Parameter(shape), "scale": Parameter(_typical_mean(law) / shape)}

    def _mean(self, law: Law) -> Any:
        return self.shape * self.scale


class Uniform(Shape):
    """Uniform on (0, upper). It covers an unbounded input only inside `Defensive` or `Mixture`."""

    ranges = {"upper": POSITIVE}
    upper: Any

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return self.upper * rng.random(size)

    def log_density(self, x: Array) -> Array:
        return np.where((x >= 0) & (x <= self.upper), -np.log(self.upper), -np.inf)

    def log_survival(self, x: Array) -> Array:
        return log_of(np.clip(1 - x / self.upper, 0.0, 1.0))

    def _parameters(self, law: Law) -> dict[str, Parameter]:
        return {"upper": Parameter(law.high if 0 < law.high < math.inf else _typical_mean(law), smooth=False)}

    def _support(self, law: Law) -> tuple[float, float]:
        return 0.0, self.upper

    def _mean(self, law: Law) -> Any:
        return self.upper / 2


class Normal(Shape):
    """Normal with that mean and standard deviation."""

    ranges = {"mean": (-math.inf, math.inf), "sd": POSITIVE}
    mean: Any
    sd: Any

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return self.mean + self.sd * rng.standard_normal(size)

    def log_density(self, x: Array) -> Array:
        return standard_normal_log_density((x - self.mean) / self.sd) - np.log(self.sd)

    def log_survival(self, x: Array) -> Array:
        return special.log_ndtr((self.mean - x) / self.sd)

    def _parameters(self, law: Law) -> dict[str, Parameter]:
        # Below 0.71 of a normal input's sd the variance is infinite, in a tail that no pilot sees.
        least = 0.75 * law.spread if law.normal else 0.0
        return {"mean": Parameter(law.center, -math.inf, unit=law.spread), "sd": Parameter(law.spread, least)}

    def _support(self, law: Law) -> tuple[float, float]:
        return -math.inf, math.inf

    def _mean(self, law: Law) -> Any:
        return self.mean
