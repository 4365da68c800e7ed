"""`GaussianMixture`: several failure regions, found in standard normal space.

The mixture lives in the few directions that matter; all others share one standard deviation. Every fitted component
has a wide copy, which keeps the weights' tail light, and broad components look for regions not yet found.
"""

from __future__ import annotations

import math
from typing import Any, Self

import numpy as np

from .._errors import counted, whole
from .._inputs.draws import Record
from .._weights import Array, log_sum, normalised
from ._gaussian_fit import Gaussians, component_log_ratios, fit_design_points, fit_mixture, score_slope, subspaces
from ._normal_space import NormalSpaceFamily

_MOST_WIDENING = 100.0  # of a variance, so that the wide copy of a thin band still looks along that band


class GaussianMixture(NormalSpaceFamily):
    """A mixture of Gaussians over all the inputs of a `Model`. With `components` left out it chooses how many."""

    def __init__(self, components: int | None = None) -> None:
        self.components = None if components is None else whole("GaussianMixture's components", components)

    def _arguments(self) -> dict[str, Any]:
        return {"components": self.components}

    def _shown(self) -> dict[str, Any]:
        if not self._arrays:
            return {}
        return {"components": len(self._arrays["shares"]) // 2 - 1, "directions": self._arrays["basis"].shape[1]}

    def _dimension(self) -> int:
        return len(self._arrays["basis"])

    def _noise_width(self) -> int:
        dimension, directions = self._arrays["basis"].shape
        return dimension if dimension == directions else directions + dimension

    def _described(self) -> str:
        shown = self._shown()
        regions, directions = counted(shown["components"], "region"), counted(shown["directions"], "direction")
        return f"a GaussianMixture of {regions} in {directions}"

    def _place(self, components: Array, noise: Array) -> Array:
        basis = self._arrays["basis"]
        directions = basis.shape[1]
        variances, axes = np.linalg.eigh(self._arrays["covariances"])
        roots = axes * np.sqrt(variances)[:, None, :]
        inside = self._arrays["means"][components] + np.einsum("nij,nj->ni", roots[components], noise[:, :directions])
        if directions == len(basis):
            return _product(inside, basis.T)
        others = noise[:, directions:] * self._arrays["other_sds"][components, None]
        return others + _product(inside - _product(others, basis), basis.T)

    def _component_logs(self, normal: Array) -> Array:
        basis, sds = self._arrays["basis"], self._arrays["other_sds"][:, None]
        inside = _product(normal, basis)
        logs = component_log_ratios(inside, self._arrays["means"], self._arrays["covariances"])
        if others := len(basis) - basis.shape[1]:
            logs += (1 - sds**-2) / 2 * _outside(normal, inside) - others * np.log(sds)
        return logs

    def _joint_log_ratio(self, normal: Array) -> Array:
        return log_sum(self._component_logs(normal) + np.log(self._arrays["shares"])[:, None])

    def _refit(self, record: Record, log_terms: Array, *, final: bool) -> Self:
        normal, weights, size = record.normal, normalised(log_terms), record.support(log_terms)
        assert normal is not None
        candidates = []
        for basis, cost in subspaces(normal, weights, size) + score_slope(normal, record.scores, size):
            inside, others = normal @ basis, len(basis) - basis.shape[1]
            fitted, score = fit_mixture(inside, weights, size, self.components)
            variance = 1.0
            if others:
                seen = float(weights @ _outside(normal, inside)) / others
                variance = max(seen, 0.6) if (seen - 1) ** 2 * size * others > 12 else 1.0
                score += others / 2 * (seen * (1 - 1 / variance) - math.log(variance))
            candidates.append((score - cost / size, basis, fitted, variance))
        if normal.shape[1] > 2:
            basis, fitted, score = fit_design_points(normal, weights, size, self.components)
            candidates.append((score, basis, fitted, 1.0))
        _, basis, fitted, variance = max(candidates, key=lambda candidate: candidate[0])
        family = self._defended(basis, fitted, math.sqrt(variance), final)
        return family._balanced(normal, log_terms) if final else family

    def _defended(self, basis: Array, fitted: Gaussians, other_sd: float, final: bool) -> Self:
        count, directions = fitted.means.shape
        variances, axes = np.linalg.eigh(fitted.covariances)

        def covariances(variances: Array) -> Array:
            return (axes * variances[:, None, :]) @ axes.transpose(0, 2, 1)

        narrow = covariances(1.25 * variances)
        wide = covariances(np.maximum(1.5 * variances, np.minimum(_MOST_WIDENING * variances, 1.0)))
        reach = fitted.shares @ np.square(fitted.means).sum(axis=1)
        # One looks about within the directions found so far, and one in every direction.
        spreads = 1 + reach / np.array([directions, len(basis)]) * [1.0, 1.3]
        broad = np.eye(directions) * spreads[:, None, None]
        # Even shares keep a region that is minor at this level alive for the next.
        evenness = 0.1 if final else 0.4
        shares = (1 - evenness) * fitted.shares / fitted.shares.sum() + evenness / count
        split = (0.65, 0.25, 0.02, 0.08) if final else (0.1, 0.6, 0.05, 0.25)
        return self._copy(
            _arrays={
                "basis": basis,
                "means": np.vstack([fitted.means, fitted.means, np.zeros((2, directions))]),
                "covariances": np.vstack([narrow, wide, broad]),
                "other_sds": np.append(np.full(2 * count, other_sd), [1.0, spreads[1] ** 0.5]),
                "shares": np.concatenate([split[0] * shares, split[1] * shares, split[2:]]),
            }
        )

    def _balanced(self, normal: Array, log_terms: Array) -> Self:
        """Half of the probability moved to the shares that minimise the variance, which is convex in them."""
        logs, shares = self._component_logs(normal), self._arrays["shares"]
        top = logs.max(axis=0)
        ratios, needs = np.exp(logs - top), normalised(log_terms - top)
        free = shares
        for _ in range(20):
            free = free * np.sqrt(ratios @ (needs / ((shares + free) @ ratios) ** 2)) + 1e-300
            free /= free.sum()
        return self._copy(_arrays=self._arrays | {"shares": (shares + free) / 2})


def _outside(normal: Array, inside: Array) -> Array:
    """The squared length of what lies outside the subspace."""
    return np.einsum("ij,ij->i", normal, normal) - np.einsum("ij,ij->i", inside, inside)


def _product(left: Array, right: Array) -> Array:
    """left @ right without BLAS, whose last bits depend on how many threads a worker has."""
    return np.einsum("ij,jk->ik", left, right)
