"""A mixture over which single input is extreme. `Shifts` now does its work; saved tunings still name it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._weights import Array, log_sum
from ..families._normal_space import NormalSpaceFamily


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

    def _described(self) -> str:
        return "a mixture over which one input is extreme"
