"""`Conditional`: an input whose law depends on others. It is a standard normal taken to the same quantile."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from .._errors import ArgumentError, ModelError
from .._weights import Array
from .laws import TINY, Law
from .scipy_laws import ScipyLaw
from .scipy_source import Source, is_distribution, parameters_of

_INEXACT = 1e-9  # a tail below which 1 − tail has lost too many digits
_MOST_SHAPES = 8  # whose laws are kept


class Conditional:
    """`law` takes other inputs by name, as arrays, and returns a frozen scipy distribution."""

    def __init__(self, law: Callable[..., Any]) -> None:
        if not callable(law) or is_distribution(law):
            raise ArgumentError("Conditional takes a function, as in lambda height: stats.rayleigh(scale=height / 4).")
        parameters = inspect.signature(law).parameters.values()
        self.law, self.parents = law, tuple(each.name for each in parameters if each.default is each.empty)
        self._standard: dict[Any, Law] = {}

    def values(self, name: str, normals: Array, inputs: dict[str, Array]) -> Array:
        """NaN where the law has no such quantile, or scipy cannot find it."""
        try:
            with np.errstate(all="ignore"):
                frozen = self.law(**{parent: inputs[parent].copy() for parent in self.parents})
        except Exception as error:
            raise ModelError(
                f"The law of input {name!r} raised {error!r}. The inputs that it names are arrays."
            ) from error
        if not is_distribution(frozen) or np.shape(frozen.support()[0]) not in ((), normals.shape):
            raise ModelError(
                f"The law of input {name!r} must return a frozen scipy distribution, with one value a sample."
            )
        source, shapes = Source(frozen), parameters_of(frozen) or {"new style": normals}
        low, scale = shapes.pop("loc", 0.0), shapes.pop("scale", 1.0)
        if source.discrete or any(map(np.ndim, shapes.values())) or np.isnan(frozen.support()[0]).all():
            return _by_scipy(source, normals)
        if (key := (source.name, *map(float, shapes.values()))) not in self._standard:
            if len(self._standard) >= _MOST_SHAPES:
                return _by_scipy(source, normals)
            self._standard[key] = ScipyLaw(Source(frozen.dist(**shapes)))
        return np.where(scale >= 0, low + scale * self._standard[key].from_normal(normals), np.nan)

    def __repr__(self) -> str:
        return f"Conditional on {', '.join(self.parents)}"


def _by_scipy(source: Source, normals: Array) -> Array:
    tails, upper = np.maximum(special.ndtr(-np.abs(normals)), TINY), normals > 0
    inexact = upper & (tails < _INEXACT) & (not source.has_own("isf"))
    values = np.where(
        upper,
        source.call("isf", np.where(upper & ~inexact, tails, _INEXACT)),
        source.call("ppf", np.where(upper, 0.5, tails)),
    )
    if not inexact.any():
        return values
    if not (source.has_own("sf") or source.has_own("logsf")):
        return np.where(inexact, np.nan, values)
    unit = np.maximum(values - source.call("ppf", np.full(len(values), 0.5)), 1.0 * source.discrete)
    near, far = np.zeros(len(values)), np.full(len(values), 60.0)
    for _ in range(55):
        reach = (near + far) / 2
        short = source.call("logsf", values + unit * np.expm1(reach)) > np.log(tails)
        near, far = np.where(short, reach, near), np.where(short, far, reach)
    found = values + unit * np.expm1(far)
    return np.where(inexact, found.round() if source.discrete else found, values)
