"""Inputs whose law a simulation gives at each draw."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from scipy import stats

from .._errors import ArgumentError, whole

_COMPILED = "poisson", "binom", "bernoulli", "gamma", "expon", "norm", "lognorm", "uniform", "weibull_min"


class Choice:
    """An input for `path.choose` and `path.race`: a number of options, or their labels."""

    def __init__(self, options: int | Iterable[Any]) -> None:
        listed = isinstance(options, Iterable) and not isinstance(options, str)
        self.options = tuple(map(str, options if listed else range(whole("Choice's number of options", options))))  # type: ignore[arg-type]
        if not self.options or len(set(self.options)) < len(self.options):
            raise ArgumentError(f"Choice needs one or more labels that all differ, not {list(self.options)}.")

    def __repr__(self) -> str:
        return f"Choice({list(self.options)})"


class Varying:
    """An input whose parameters are given at each draw, as in `path.draw("cases", params=(mean,))`.

    A draw is a standard normal taken to the same quantile, and it is that normal which a proposal tilts.
    """

    def __init__(self, distribution: Any) -> None:
        if not isinstance(distribution, stats.rv_continuous | stats.rv_discrete):
            raise ArgumentError(
                "Varying takes one of scipy's distributions without its parameters, as in Varying(stats.poisson)."
            )
        self.distribution, self.discrete = distribution, isinstance(distribution, stats.rv_discrete)
        self.compiled = next((name for name in _COMPILED if type(distribution) is type(getattr(stats, name))), None)
        self.shapes: int = distribution.numargs

    @property
    def parameters(self) -> list[str]:
        """In scipy's order. Those after the shapes may be left out."""
        shapes = [name.strip() for name in (self.distribution.shapes or "").split(",") if name]
        return [*shapes, "loc", *["scale"] * (not self.discrete)]

    def __repr__(self) -> str:
        return f"Varying({self.distribution.name})"
