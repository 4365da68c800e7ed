"""Tilts that serve any input, and the rare large draw that the automatic choice mixes into them."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._inputs.laws import TINY, Law
from .._inputs.tilting import tilting
from .._weights import Array, log_of
from ..families._base import Family, Relative
from ..families._mixtures import Blend
from ..families._parameter import Parameter
from ..families._shapes import Exponential
from ..families._tilts import Tilt, Tilted

REAL = (-math.inf, math.inf)


class Shifted(Tilt):
    """An exponential tilt of any input. A shift of 1 multiplies an exponential's mean by e, or adds a normal's sd."""

    ranges = {"shift": REAL}
    shift: Any

    def _theta(self, law: Law) -> Any:
        return tilting(law).theta(self.shift)

    def _parameters(self, law: Law) -> dict[str, Parameter]:
        return {"shift": Parameter(0.0, *REAL, responsive=tilting(law).shifts)}

    def _settled(self, law: Law) -> Family:
        theta = float(self._theta(law))
        if law.rate and law.low == 0:
            return Exponential(law.rate - theta)
        return Tilted(theta) if tilting(law).linear else self


class Leap(Relative):
    """Draws from near where the input's tail is exp(−|depth|): the upper tail, or if `depth` is negative the lower.

    Past there it falls off as the input does, so a heavy tail gives no value so large that its path never ends.
    """

    ranges = {"depth": REAL}
    depth: Any

    def _sample(self, law: Law, rng: np.random.Generator, size: int, state: Array | None) -> Array:
        # The density of the hazard rises as exp(hazard) to the depth, and falls as exp(−hazard) after it.
        depth = abs(self.depth)
        place = (1 - rng.random(size)) * (2 - math.exp(-depth))
        hazards = np.maximum(depth + np.log(np.where(place > 1, np.maximum(2 - place, TINY), 1 / place)), 0.0)
        return law.at_hazard(hazards) if self.depth >= 0 else law.quantile(np.clip(np.exp(-hazards), TINY, 1 - 1e-16))

    def _log_ratio(self, law: Law, values: Array, state: Array | None) -> Array:
        depth, hazards = np.abs(self.depth), -law.log_survival(values)
        if law.discrete:
            return self._of_whole_values(law, values)
        if np.any(self.depth < 0):
            hazards = np.where(self.depth < 0, -log_of(law.cumulative(values)), hazards)
        return 2 * np.minimum(hazards, depth) - depth - np.log(2 - np.exp(-depth))

    def _of_whole_values(self, law: Law, values: Array) -> Array:
        """A discrete value holds a range of hazards, over which the ratio is averaged."""
        depth, upper = np.abs(self.depth), self.depth >= 0
        near = np.where(upper, np.exp(law.log_survival(values - 1)), law.cumulative(values))
        far = np.where(upper, np.exp(law.log_survival(values)), law.cumulative(values - 1))
        short = np.clip((near - np.exp(-depth)) / np.maximum(near - far, TINY), 0.0, 1.0)
        rising = np.exp(np.minimum(-log_of(near), depth) + np.minimum(-log_of(far), depth) - 2 * depth)
        return depth + np.log(short * rising + (1 - short)) - np.log(2 - np.exp(-depth))

    def _log_tail_ratio(self, law: Law, values: Array, state: Array | None) -> None:
        return None


class Jumping(Blend):
    """`Shifted(shift)`, but `Shifted(jump)` with probability `share`, for events that one large draw causes.

    If it `leaps`, the jump is `Leap(jump)`. With probability `defence` it is the input itself, so that
    no draw weighs more than 1 / defence.
    """

    ranges = {"shift": REAL, "share": (0.0, 1.0), "jump": REAL, "defence": (0.0, 1.0), "leaps": (0.0, 1.0)}
    _closed = ("share", "defence", "leaps")
    shift: Any
    share: Any
    jump: Any
    defence: Any
    leaps: Any

    def _used(self) -> list[tuple[Any, Any]]:
        tilted = 1 - self.defence
        parts = _shifted(self.shift), jump_of(self.jump, bool(self.leaps)), _shifted(0.0)
        shares = tilted * (1 - self.share), tilted * self.share, self.defence
        return [(part, share) for part, share in zip(parts, shares, strict=True) if np.ndim(share) or share]

    def _parts(self) -> list[Family]:
        return [part for part, _ in self._used()]

    def _shares(self) -> list[Any]:
        return [share for _, share in self._used()]

    def _shown(self) -> dict[str, Any]:
        jumps = {"share": self.share, "jump": self.jump} if self.share else {}
        return {"shift": self.shift} | jumps | ({"defence": self.defence} if self.defence else {})

    def _check(self, law: Law) -> None:
        """Any input will do."""

    @property
    def _reads_state(self) -> bool:
        return False

    @property
    def _learns(self) -> bool:
        return False

    def __repr__(self) -> str:
        shown = [f"{name}={value:.4g}" for name, value in self._shown().items() if value is not None]
        return f"{'Shifted' if self.share == 0 else 'Jumping'}({', '.join(shown)})"

    def _settled(self, law: Law) -> Family:
        return self

    def _streamed(self, law: Law) -> list[str]:
        return ["jump"] * bool(self.leaps) if tilting(law).rescales else ["shift", "jump"]

    def _parameters(self, law: Law) -> dict[str, Parameter]:
        shift = Shifted()._parameters(law)["shift"]
        share, defence = (
            Parameter(0.05, 0.0, 0.9, responsive=(-14.0, 4.0)),
            Parameter(0.2, 0.0, 1.0, responsive=(-2.2, 3.0)),
        )
        return {
            "shift": shift,
            "share": share,
            "jump": Parameter(0.0, *REAL) if self.leaps else shift,
            "defence": defence,
        }


def _shifted(shift: Any) -> Family:
    return Shifted()._with({"shift": shift})


def jump_of(size: Any, leaps: bool) -> Family:
    return Leap()._with({"depth": size}) if leaps else _shifted(size)
