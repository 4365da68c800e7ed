"""Families that reshape the input's own distribution."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._errors import ArgumentError
from .._inputs.laws import Law
from .._inputs.tilting import tilting
from .._weights import Array
from ._base import Relative, require_continuous
from ._parameter import Parameter


class Tilt(Relative):
    """An exponential tilt of the input; a subclass says how its parameter gives theta."""

    def _affine(self, law: Law) -> bool:
        return tilting(law).linear

    def _streamed(self, law: Law) -> list[str]:
        return [] if tilting(law).rescales else list(self.ranges)

    def _mean(self, law: Law) -> Any:
        if law.gamma:
            return law.low + law.gamma.shape * tilting(law).rescaling(self._theta(law))[0]
        return super()._mean(law)

    def _sample(self, law: Law, rng: np.random.Generator, size: int, state: Array | None) -> Array:
        return tilting(law).sample(self._theta(law), rng, size)

    def _log_ratio(self, law: Law, values: Array, state: Array | None) -> Array:
        return tilting(law).log_ratio(self._theta(law), values)

    def _log_tail_ratio(self, law: Law, values: Array, state: Array | None) -> Array:
        tilts = tilting(law)
        return tilts.log_survival(self._theta(law), values) - tilts.log_survival(0.0, values)


class Tilted(Tilt):
    """exp(theta × x) f(x), normalised: for exponential, gamma, normal, uniform and light-tailed discrete inputs."""

    ranges = {"theta": (-math.inf, math.inf)}
    theta: Any

    def _theta(self, law: Law) -> Any:
        return self.theta

    def _check(self, law: Law) -> None:
        tilts = tilting(law)
        if not tilts.linear:
            raise ArgumentError(
                "Tilted serves exponential, gamma, normal, uniform and light-tailed discrete inputs. "
                "Use HazardRate for this one, or give no family."
            )
        if self.theta is not None and self.theta >= tilts.limit:
            raise ArgumentError(f"Tilted's theta must be below {tilts.limit:g} for this input, not {self.theta:g}.")

    def _parameters(self, law: Law) -> dict[str, Parameter]:
        return {"theta": Parameter(0.0, -math.inf, tilting(law).limit, 1 / law.spread)}


class ScaledRate(Tilt):
    """The input's own exponential or Poisson rate times `alpha`."""

    ranges = {"alpha": (0.0, math.inf)}
    alpha: Any

    def _theta(self, law: Law) -> Any:
        return law.rate * (1 - self.alpha) if law.rate else np.log(self.alpha)

    def _check(self, law: Law) -> None:
        if not law.rate and not _poisson(law):
            raise ArgumentError("ScaledRate serves exponential and Poisson inputs. Use Tilted or HazardRate.")

    def _parameters(self, law: Law) -> dict[str, Parameter]:
        return {"alpha": Parameter(1.0)}


def _poisson(law: Law) -> bool:
    if not law.table or law.low != 0 or law.high < math.inf:
        return False
    counts = law.center + np.arange(4.0)
    return bool(np.allclose(np.exp(np.diff(law.log_density(counts))) * counts[1:], law.mean()))


class HazardRate(Relative):
    """Survival function S(x) ** (1 − theta). It fits any continuous input, heavy tails included."""

    ranges = {"theta": (-math.inf, 1.0)}
    theta: Any

    def _check(self, law: Law) -> None:
        require_continuous(self, law)

    def _parameters(self, law: Law) -> dict[str, Parameter]:
        return {"theta": Parameter(0.0, -math.inf, 1.0)}

    def _theta(self, law: Law) -> Any:
        return law.rate * self.theta if law.rate else None

    def _affine(self, law: Law) -> bool:
        return bool(law.rate)

    def _streamed(self, law: Law) -> list[str]:
        return [] if law.rate else ["theta"]

    def _sample(self, law: Law, rng: np.random.Generator, size: int, state: Array | None) -> Array:
        return self._sample_with_ratios(law, rng, size)[0]

    def _sample_with_ratios(self, law: Law, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        hazards = np.log(1 - rng.random(size)) / (self.theta - 1)
        return law.at_hazard(hazards), np.log1p(-self.theta) + self.theta * hazards

    def _log_ratio(self, law: Law, values: Array, state: Array | None) -> Array:
        return np.log1p(-self.theta) + self._log_tail_ratio(law, values, state)

    def _log_tail_ratio(self, law: Law, values: Array, state: Array | None) -> Array:
        return -self.theta * np.maximum(law.log_survival(values), -1e5)
