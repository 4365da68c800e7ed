"""A Gaussian process in standard normal space, which stands in for a model's margin: its score less the level."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from scipy import linalg, optimize

from .._threads import on_one_thread
from .._weights import Array

_MOST_SQUASHED = 4.0  # an infinite margin, or a failed run's, counts as this
_BLOCK = 4096  # points predicted at once
_ITERATIONS = 30


class StandIn:
    """Margins are squashed by arcsinh, which keeps their sign and tames values far from the level."""

    @on_one_thread
    def __init__(self, points: Array, margins: Array, kernel: Any = None, *, refit: bool = True) -> None:
        """`kernel` is an earlier one to begin from, or with no `refit` to keep."""
        from sklearn.gaussian_process import GaussianProcessRegressor

        finite = np.abs(margins[np.isfinite(margins) & (margins != 0)])
        usual = np.quantile(finite, 0.7) if len(finite) else 1.0
        self.points, self.values = points, np.clip(np.arcsinh(margins / usual), -_MOST_SQUASHED, _MOST_SQUASHED)
        fresh, fits = _kernel(points.shape[1]), []
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of parameters on their bounds, where a smooth function puts them
            # The likelihood has several peaks, and the last one may have become a poor one.
            for start in [kernel or fresh, *[fresh] * bool(kernel and refit)]:
                fits.append(
                    GaussianProcessRegressor(start, alpha=1e-9, optimizer=_brief if refit else None).fit(
                        points, self.values
                    )
                )
        self._fit = max(fits, key=lambda each: each.log_marginal_likelihood_value_)
        self.kernel = self._fit.kernel_
        self._whitening = linalg.solve_triangular(self._fit.L_, np.eye(len(points)), lower=True)
        # Each point's error when it is left out shows whether the process is too sure of itself.
        errors = self._fit.alpha_ / np.linalg.norm(self._whitening, axis=0)
        self._caution = max(float(np.sqrt(np.mean(np.minimum(errors**2, 25.0)))), 1.0)

    @on_one_thread
    def predict(self, points: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation."""
        means, variances = [], []
        for first in range(0, len(points), _BLOCK):
            cross = self.kernel(block := points[first : first + _BLOCK], self.points)
            means.append(cross @ self._fit.alpha_)
            variances.append(self.kernel.diag(block) - np.square(cross @ self._whitening.T).sum(axis=1))
        return np.concatenate(means), self._caution * np.sqrt(np.maximum(np.concatenate(variances), 1e-12))

    def covariance(self, points: Array) -> Array:
        known = self.kernel(points, self.points) @ self._whitening.T
        return self._caution**2 * (self.kernel(points) - known @ known.T)


def _kernel(dimension: int) -> Any:
    """A plane, which carries on beyond the runs; a smooth departure from it; and noise."""
    from sklearn.gaussian_process.kernels import ConstantKernel, DotProduct, Matern, WhiteKernel

    plane = ConstantKernel(0.02, (1e-5, 1.0)) * DotProduct(5.0, "fixed")
    departure = ConstantKernel(1.0, (1e-3, 30.0)) * Matern(np.full(dimension, 6.0), (0.5, 40.0), nu=2.5)
    return plane + departure + WhiteKernel(1e-5, (1e-7, 1.0))


def _brief(objective: Any, start: Array, bounds: Array) -> tuple[Array, float]:
    options = {"maxiter": _ITERATIONS, "maxfun": 2 * _ITERATIONS, "ftol": 1e-4}
    found = optimize.minimize(objective, start, method="L-BFGS-B", jac=True, bounds=bounds, options=options)
    return found.x, found.fun
