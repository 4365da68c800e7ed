"""`Dependent`: a family whose mean grows with the state."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import ArgumentError
from .._inputs.laws import Law
from .._weights import Array
from ._base import Branch, Family, as_family, first_state, require_continuous
from ._mixtures import Wrapper
from ._parameter import Parameter

LEAST_STRETCH = 1e-3


class Dependent(Wrapper):
    """`family`, rescaled so that its mean is its own mean + slope × the first state value."""

    ranges = {"slope": (-math.inf, math.inf)}
    slope: Any

    def __init__(self, family: Family, slope: float | None = None) -> None:
        super().__init__(slope)
        self.family = as_family("Dependent's family", family)
        if family._reads_state or family._learns:
            raise ArgumentError("Dependent's family must not read the state itself. Put Dependent inside it instead.")

    @property
    def _reads_state(self) -> bool:
        return True

    def _check(self, law: Law) -> None:
        require_continuous(self, law)
        self.family._check(law)
        if law.low < 0:
            raise ArgumentError("Dependent rescales an input that is never negative. Use ByState for this one.")

    def _parameters(self, law: Law) -> dict[str, Parameter]:
        return {**self._outer_names(self.family._parameters(law)), "slope": Parameter(0.1)}

    def _support(self, law: Law) -> tuple[float, float]:
        low, high = self.family._support(law)
        # Stretching moves a lower edge above zero past values that the input takes.
        return (low if low <= 0 else math.inf), high

    def _stretch(self, law: Law, size: int, state: Array | None) -> Array:
        return np.maximum(1 + self.slope / self.family._mean(law) * first_state(state, size), LEAST_STRETCH)

    def _branches(self, law: Law) -> list[Branch]:
        return [replace(branch, stretch=self.slope / self.family._mean(law)) for branch in self.family._branches(law)]

    def _sample(self, law: Law, rng: np.random.Generator, size: int, state: Array | None) -> Array:
        return self.family._sample(law, rng, size, None) * self._stretch(law, size, state)

    def _log_density(self, law: Law, values: Array, state: Array | None) -> Array:
        stretch = self._stretch(law, len(values), state)
        return self.family._log_density(law, values / stretch, None) - np.log(stretch)

    def _log_survival(self, law: Law, values: Array, state: Array | None) -> Array | None:
        return self.family._log_survival(law, values / self._stretch(law, len(values), state), None)
