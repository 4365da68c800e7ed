"""All that is assumed of scipy's distributions beyond their documented methods.

If one of those assumptions stops holding, a distribution is taken for one of unknown make: slower, and still right.
"""

from __future__ import annotations

import functools
import math
import warnings
from typing import Any

import numpy as np
from scipy import stats

from .._weights import Array

_NEW_NAMES = {"logsf": "logccdf", "sf": "ccdf", "ppf": "icdf", "isf": "iccdf"}
_FORMS = {
    "norm": "normal",
    "lognorm": "lognormal",
    "uniform": "uniform",
    **dict.fromkeys(("expon", "gamma", "erlang", "chi2"), "gamma"),
}


def is_distribution(spec: Any) -> bool:
    return hasattr(spec, "support") and (hasattr(spec, "dist") or hasattr(spec, "iccdf"))


def is_frozen(spec: Any, generator: Any) -> bool:
    """Whether it is what that multivariate generator returns when it is called."""
    return type(spec).__name__ == type(generator).__name__.replace("_gen", "_frozen")


def is_unfrozen_table(spec: Any) -> bool:
    """A histogram or a list of values, which has no parameters to be called with."""
    return isinstance(spec, stats.rv_histogram) or hasattr(spec, "xk")


def listed_values(spec: Any) -> tuple[Array, Array] | None:
    """The values and probabilities of a frozen `rv_discrete(values=...)`."""
    generator = getattr(spec, "dist", None)
    if generator is None or not hasattr(generator, "xk"):
        return None
    return generator.xk + (spec.support()[0] - generator.xk.min()), generator.pk


def parameters_of(frozen: Any) -> dict[str, Any] | None:
    """By scipy's names, with `loc` and `scale` filled in. None for a new-style distribution."""
    if (generator := getattr(frozen, "dist", None)) is None:
        return None
    shapes = [name.strip() for name in (generator.shapes or "").split(",") if name]
    defaults = {"loc": 0.0} | ({} if isinstance(generator, stats.rv_discrete) else {"scale": 1.0})
    given = defaults | dict(zip([*shapes, *defaults], frozen.args, strict=False)) | frozen.kwds
    return {name: given[name] for name in [*shapes, *defaults]}


class Source:
    """A frozen or new-style distribution, under the frozen kind's names."""

    def __init__(self, distribution: Any) -> None:
        self._distribution, self._generator = distribution, getattr(distribution, "dist", None)
        if self._generator is None:
            self.name = type(distribution).__name__
            self.discrete = any(base.__name__ == "DiscreteDistribution" for base in type(distribution).__mro__)
        else:
            self.name, self.discrete = self._generator.name, isinstance(self._generator, stats.rv_discrete)

    @functools.cached_property
    def support(self) -> tuple[float, float]:
        low, high = self._distribution.support()
        return float(low), float(high)

    @property
    def low(self) -> float:
        return self.support[0]

    @property
    def high(self) -> float:
        return self.support[1]

    @property
    def form(self) -> str | None:
        """The closed form that its type promises. A subclass promises nothing."""
        return next(
            (form for name, form in _FORMS.items() if type(self._generator) is type(getattr(stats, name))), None
        )

    def has_own(self, method: str) -> bool:
        """False where scipy would integrate or search for every value, which is slow and inexact."""
        if self._generator is None:
            return True
        base = stats.rv_discrete if self.discrete else stats.rv_continuous
        return getattr(type(self._generator), f"_{method}", None) is not getattr(base, f"_{method}", None)

    def call(self, method: str, values: Any) -> Array:
        with np.errstate(all="ignore"):
            name = _NEW_NAMES.get(method, method) if self._generator is None else method
            return np.asarray(getattr(self._distribution, name)(values), dtype=float)

    def attempt(self, method: str, values: Array) -> Array:
        """For probing: NaN where it raises, and no warning."""
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return self.call(method, values)
        except (ArithmeticError, ValueError, RuntimeError, TypeError):
            if values.size < 2:
                return np.full(values.shape, math.nan)
        halves = [self.attempt(method, half) for half in np.array_split(values.ravel(), 2)]
        return np.concatenate(halves).reshape(values.shape)

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        source = self._distribution
        drawn = source.sample(size, rng=rng) if self._generator is None else source.rvs(size, random_state=rng)
        return np.asarray(drawn, dtype=float)

    def mean(self) -> float:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            return float(self._distribution.mean())
