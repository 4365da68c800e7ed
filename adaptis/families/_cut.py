"""`Cut`: little or no probability below the state."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._errors import ArgumentError
from .._inputs.laws import TINY, Law
from .._weights import Array, log_of
from ._base import Branch, Family, Relative, first_state
from ._parameter import Parameter


class Cut(Relative):
    """The input beyond the first state value, with a flat piece of height phi × rate × exp(−rate) below it.

    `Cut(0)` is the input conditioned to exceed the state. It is unbiased only if the event needs that, which
    a pilot checks.
    """

    ranges = {"phi": (0.0, math.inf)}
    _closed = ("phi",)
    phi: Any

    @property
    def _reads_state(self) -> bool:
        return True

    def _check(self, law: Law) -> None:
        if self.phi != 0 and not (law.rate and law.low == 0):
            raise ArgumentError("Cut has a flat piece only for an exponential input. Use Defensive(Cut(0)) instead.")

    def _parameters(self, law: Law) -> dict[str, Parameter]:
        return {"phi": Parameter(math.exp(min(law.rate or 0.0, 600.0)))}

    def _streamed(self, law: Law) -> list[str]:
        return []

    def _height(self, law: Law) -> Any:
        return self.phi * law.rate * math.exp(-law.rate) if law.rate else 0.0

    def _edge(self, law: Law, size: int, state: Array | None) -> Array:
        """The state; but where the input cannot exceed it, there is nothing to cut."""
        edge = np.maximum(first_state(state, size), law.low if law.rate else -np.inf)
        return np.where(edge < law.high, edge, -np.inf)

    def _branches(self, law: Law) -> list[Branch]:
        return [Branch(None, beyond=True, flat=self._height(law))]

    def _sample(self, law: Law, rng: np.random.Generator, size: int, state: Array | None) -> Array:
        edge, uniform = self._edge(law, size, state), 1 - rng.random(size)
        if not law.rate:
            return law.upper_quantile(np.maximum(uniform * np.exp(law.log_survival(edge)), TINY))
        odds = self._height(law) * edge
        return np.where(rng.random(size) * (1 + odds) < odds, edge * uniform, edge - np.log(uniform) / law.rate)

    def _log_ratio(self, law: Law, values: Array, state: Array | None) -> Array:
        edge, height = self._edge(law, len(values), state), self._height(law)
        beyond = values > edge if law.discrete else values >= edge
        if not law.rate:
            return np.where(beyond, -law.log_survival(edge), -np.inf)
        flat = log_of(height / law.rate) + law.rate * values
        return np.where(beyond, -law.log_survival(edge), flat) - np.log1p(height * edge)

    def _log_tail_ratio(self, law: Law, values: Array, state: Array | None) -> Array:
        edge, height = self._edge(law, len(values), state), self._height(law)
        ratio = -law.log_survival(np.minimum(values, edge))
        if not law.rate:
            return ratio
        return ratio + np.log1p(height * (edge - np.clip(values, 0.0, edge))) - np.log1p(height * edge)


def leaves_gap(family: Family, law: Law) -> bool:
    """Whether some state makes the family skip values that the input takes."""
    state = np.full((len(law.probes), 1), law.probes[-3])
    return family._reads_state and bool((family._log_ratio(law, law.probes, state) == -np.inf).any())
