"""Families for a `Choice`, which multiply each option's rate or weight by a factor.

With rates aₖ scaled by γₖ, a race that runs for t and ends in k has the log ratio log γₖ − t Σ (γⱼ − 1) aⱼ. So the
likeliest factor is the option's count over its exposure, ∫ aₖ dt (Hyytiä and Virtamo; Daigle and others, 2011).
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from .._errors import ArgumentError, number
from .._inputs.draws import Draws
from .._inputs.laws import Law
from .._weights import Array
from ._base import Evidence, Family
from ._grid import Grid
from ._parameter import Parameter

Term = tuple[Grid, Array]  # log factors, with a row for each cell and a column for each option
IMAGINED = 0.3  # of a count at the option's own rate, so that one which no sample took keeps a chance


class OptionFamily(Family):
    labels: tuple[str, ...]

    def _terms(self) -> Sequence[Term]:
        """Whose sum is the log factors."""
        raise NotImplementedError

    def _named(self, values: Any) -> dict[str, Any]:
        return {f"[{label}].alpha": value for label, value in zip(self.labels, values, strict=True)}

    def _check(self, law: Law) -> None:
        raise ArgumentError("It is for a Choice, and this input is not one.")

    def _log_factors(self, state: Array | None, size: int) -> Array:
        """A row for each step, or one for all."""
        logs = [
            table.take(grid.locate(state, size), axis=0) if grid.size > 1 else table for grid, table in self._terms()
        ]
        return sum(logs[1:], logs[0])

    def _log_ratios(self, law: Law, draws: Draws) -> Array:
        assert draws.exposure is not None
        logs, taken = self._log_factors(draws.state, len(draws)), draws.value.astype(int)
        excess = np.einsum("ij,ij->i", draws.exposure, np.broadcast_to(np.expm1(logs), draws.exposure.shape))
        own = logs[0, taken] if len(logs) == 1 else logs[np.arange(len(taken)), taken]
        untimed = np.flatnonzero(~draws.timed)
        if len(untimed):
            factors = np.exp(logs if len(logs) == 1 else logs[untimed])
            excess[untimed] = np.log((draws.exposure[untimed] * factors).sum(axis=1))
        return np.where(taken >= 0, own, 0.0) - excess


def expected_counts(draws: Draws, weights: Array, log_factors: Array) -> Array:
    """Of each option in each step, under those factors."""
    assert draws.exposure is not None
    expected, untimed = draws.exposure * np.exp(log_factors), ~draws.timed
    expected[untimed] /= expected[untimed].sum(axis=1, keepdims=True)
    return expected * weights[:, None]


def best_rescaling(evidence: Evidence, log_factors: Array, free: Any = True) -> Array:
    """What to add to each option's log factor, in every state."""
    draws, weights = evidence.draws, evidence.weights
    counts = np.bincount(draws.value.astype(int) + 1, weights, log_factors.shape[1] + 1)[1:]
    own, change = expected_counts(draws, weights, 0 * log_factors[:1]).sum(axis=0), np.zeros(len(counts))
    for _ in range(1 if draws.timed.all() else 8):
        expected = expected_counts(draws, weights, log_factors + change).sum(axis=0)
        wanted = counts + imagined_counts(expected, own)
        change += free * np.log(np.where((expected > 0) & (wanted > 0), wanted / np.maximum(expected, 1e-300), 1.0))
    return change


def imagined_counts(expected: Array, own: Array) -> Array:
    """`own` are the counts expected with no tilt. A factor is never led far below 1 by a lack of samples."""
    return IMAGINED * np.minimum(own, 1.0) * np.where(expected < own, 1.0, 0.0) + 1e-3 * np.minimum(expected, 1.0)


class ScaledOptions(OptionFamily):
    """What `ScaledRate` is for a `Choice`: an alpha for each option."""

    def __init__(self, labels: Sequence[str], alphas: Sequence[float | None]) -> None:
        self.labels = tuple(labels)
        self.alphas: tuple[Any, ...] = tuple(None if each is None else number("An alpha", each, 0) for each in alphas)

    def _arguments(self) -> dict[str, Any]:
        return {"labels": list(self.labels), "alphas": list(self.alphas)}

    def _values(self) -> dict[str, Any]:
        return self._named(self.alphas)

    def _with(self, values: Mapping[str, Any]) -> Self:
        return self._copy(alphas=tuple(values.get(name, old) for name, old in self._values().items()))

    def _parameters(self, law: Law) -> dict[str, Parameter]:
        return dict.fromkeys(self._values(), Parameter(1.0))

    def _affine(self, law: Law) -> bool:
        return True

    def _terms(self) -> Sequence[Term]:
        return [(Grid(), np.log([self.alphas]))]

    def fitted(self, free: Mapping[str, Parameter], evidence: Evidence, step: float) -> Self:
        logs = self._terms()[0][1]
        change = best_rescaling(evidence, logs, np.array([name in free for name in self._values()]))
        return self._copy(alphas=tuple((np.array(self.alphas) * np.exp(step * change)).tolist()))

    def __repr__(self) -> str:
        shown = [f"{label}={alpha:.4g}" for label, alpha in zip(self.labels, self.alphas, strict=True) if alpha]
        return f"ScaledRate({', '.join(shown)})"
