"""A mixture over which single input is extreme, for heavy tails."""

from __future__ import annotations

import math
from typing import Any, Self

import numpy as np

from .._inputs.draws import Record
from .._weights import Array, effective_size, log_sum, normalised
from ._normal_space import NormalSpaceFamily

_DEFENCE = 0.03


class OneLarge(NormalSpaceFamily):
    """Each component moves one input and leaves the rest alone; every input has a narrow and a wide one."""

    def _dimension(self) -> int:
        return len(self._arrays["means"])

    _noise_width = _dimension

    def _shown(self) -> dict[str, Any]:
        return {"components": len(self._arrays["shares"])} if self._arrays else {}

    def _place(self, components: Array, noise: Array) -> Array:
        width, axes = np.divmod(components, self._dimension())
        moved = np.flatnonzero(width < 2)
        axes, normal = axes[moved], noise.copy()
        # The first column is the most evenly spread, so it goes to the input that matters.
        normal[moved, 0] = noise[moved, axes]
        sds = np.where(width[moved] == 0, self._arrays["sds"][axes], 1.0)
        normal[moved, axes] = self._arrays["means"][axes] + sds * noise[moved, 0]
        return normal

    def _component_logs(self, normal: Array) -> Array:
        """log(share × ratio), shaped (2, input, sample)."""
        columns, means = normal.T, self._arrays["means"][:, None]
        shares = self._arrays["shares"][:-1].reshape(2, -1, 1)
        sds = np.stack([self._arrays["sds"], np.ones(len(means))])[:, :, None]
        return np.log(shares / sds) + (columns**2 - ((columns - means) / sds) ** 2) / 2

    def _joint_log_ratio(self, normal: Array) -> Array:
        moved = log_sum(self._component_logs(normal).reshape(-1, len(normal)))
        return np.logaddexp(moved, math.log(self._arrays["shares"][-1]))

    def _refit(self, record: Record, log_terms: Array, kinds: Array, *, final: bool) -> tuple[Self, float]:
        normal = record.normal
        assert normal is not None
        weights, size, dimension = normalised(log_terms), effective_size(log_terms), normal.shape[1]
        axes = np.abs(normal).argmax(axis=1)
        extremes = normal[np.arange(len(normal)), axes]

        def pooled(column: Any) -> Array:
            """The mean for each input, shrunk toward that for inputs with the same law, and then for all."""
            overall = weights @ column
            of_kind = (np.bincount(kinds[axes], weights * column, dimension) + 0.1 / size * overall) / (
                np.bincount(kinds[axes], weights, dimension) + 0.1 / size
            )
            return (np.bincount(axes, weights * column, dimension) + 10 / size * of_kind[kinds]) / (mass + 10 / size)

        mass = np.bincount(axes, weights, dimension)
        means = pooled(extremes)
        sds = np.sqrt(np.maximum(pooled((extremes - means[axes]) ** 2), 1e-4))
        even = (np.bincount(kinds, mass) / np.bincount(kinds).clip(1))[kinds]
        trust = size / (size + 20 * dimension)
        mass = 0.95 * (trust * mass + (1 - trust) * even) + 0.05 / dimension

        def mixture(narrow: float) -> Self:
            shares = np.append(np.outer([narrow, 1 - narrow], mass) * (1 - _DEFENCE), _DEFENCE)
            return self._copy(_arrays={"means": means, "sds": np.minimum(1.3 * sds, 1.5), "shares": shares})

        score = weights @ mixture(0.7)._joint_log_ratio(normal) - (dimension * trust + 2 * len(set(kinds))) / size
        return mixture(0.7 if final else 0.1), float(score)
