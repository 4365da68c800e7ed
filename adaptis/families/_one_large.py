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
    """Each component moves one input and leaves the rest alone. Each tail in use has a narrow and a wide one."""

    def _dimension(self) -> int:
        return int(self._arrays["dimension"])

    _noise_width = _dimension

    def _shown(self) -> dict[str, Any]:
        return {"components": len(self._arrays["shares"])} if self._arrays else {}

    def _place(self, components: Array, noise: Array) -> Array:
        width, tails = np.divmod(components, len(self._arrays["axes"]))
        moved, normal = np.flatnonzero(width < 2), noise.copy()
        tails = tails[moved]
        axes, sds = (
            self._arrays["axes"].astype(int)[tails],
            np.where(width[moved] == 0, self._arrays["sds"][tails], 1.0),
        )
        # The first column is the most evenly spread, so it goes to the input that matters.
        normal[moved, 0] = noise[moved, axes]
        normal[moved, axes] = self._arrays["means"][tails] + sds * noise[moved, 0]
        return normal

    def _joint_log_ratio(self, normal: Array) -> Array:
        columns, means = normal.T[self._arrays["axes"].astype(int)], self._arrays["means"][:, None]
        shares = self._arrays["shares"][:-1].reshape(2, -1, 1)
        sds = np.stack([self._arrays["sds"], np.ones(len(means))])[:, :, None]
        logs = np.log(shares / sds) + (columns**2 - ((columns - means) / sds) ** 2) / 2
        return np.logaddexp(log_sum(logs.reshape(-1, len(normal))), math.log(self._arrays["shares"][-1]))

    def _refit(self, record: Record, log_terms: Array, kinds: Array, *, final: bool) -> tuple[Self, float]:
        normal, weights, size = record.normal, normalised(log_terms), effective_size(log_terms)
        assert normal is not None
        # Each input has two tails: the upper ones come first. Tails of one kind have the same law and side.
        both, dimension = np.hstack([normal, -normal]), normal.shape[1]
        tails, extremes, kinds = both.argmax(axis=1), both.max(axis=1), np.append(2 * kinds, 2 * kinds + 1)
        mass, kind_mass = np.bincount(tails, weights, len(kinds)), np.bincount(kinds[tails], weights, len(kinds))

        def pooled(column: Array) -> Array:
            """The mean for each tail, shrunk toward that for its kind, and then for all."""
            of_kind = np.bincount(kinds[tails], weights * column, len(kinds)) + 0.1 / size * (weights @ column)
            of_kind /= kind_mass + 0.1 / size
            return (np.bincount(tails, weights * column, len(kinds)) + 10 / size * of_kind[kinds]) / (mass + 10 / size)

        means = pooled(extremes)
        sds = np.minimum(1.3 * np.sqrt(np.maximum(pooled((extremes - means[tails]) ** 2), 1e-4)), 1.5)
        side_mass = np.repeat(mass.reshape(2, -1).sum(axis=1), dimension)
        trust, used = size / (size + 20 * dimension), np.flatnonzero(side_mass > 0)
        mass = 0.95 * (
            trust * mass + (1 - trust) * (kind_mass / np.bincount(kinds, minlength=len(kinds)).clip(1))[kinds]
        )
        mass = (mass + 0.05 * side_mass / dimension)[used]
        arrays = {
            "axes": used % dimension * 1.0,
            "means": np.where(used < dimension, 1, -1) * means[used],
            "sds": sds[used],
        }

        def mixture(narrow: float) -> Any:
            shares = np.append(np.outer([narrow, 1 - narrow], mass) * (1 - _DEFENCE), _DEFENCE)
            return self._copy(_arrays=arrays | {"shares": shares, "dimension": np.array(float(dimension))})

        # Its score is that of a defended mixture, and its rivals' are of bare fits, which loses it about this much.
        charge = -0.4 + (dimension * trust + 2 * np.count_nonzero(kind_mass)) / size
        return mixture(0.7 if final else 0.1), float(weights @ mixture(0.7)._joint_log_ratio(normal)) - charge
