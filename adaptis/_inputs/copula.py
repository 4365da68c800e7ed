"""`Copula`: dependence between inputs of any margins.

Independent standard normals are mixed by the symmetric root of the correlation, so that no input comes first. For
Student's copula they are then divided by one shared scale. Each goes to its margin through its nearer tail.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.polynomial import hermite_e, polynomial
from scipy import optimize, special, stats

from .._errors import ArgumentError, number, unknown
from .._weights import Array
from .laws import TINY, Law
from .scipy_laws import ScipyLaw
from .scipy_source import Source

_MEASURES = "normal", "pearson", "spearman"
_GRID, _TERMS, _SCALES = np.linspace(-12, 12, 4801), 80, 24
_HEAVY = 1e-3  # the share of a variance beyond 8 standard deviations, above which it may be infinite


class Copula:
    """Gaussian, or Student's with `df`. `correlation` is {("a", "b"): 0.4}, or a labelled frame.

    `measure` says what the numbers are: the copula's own ("normal"), "pearson" or "spearman".
    """

    def __init__(self, correlation: Any, *, df: float | None = None, measure: str = "normal") -> None:
        if measure not in _MEASURES:
            raise unknown("measure", measure, _MEASURES)
        self.df, self.measure = None if df is None else number("A Copula's df", df, 0), measure
        if hasattr(correlation, "columns"):
            correlation = {(a, b): correlation.loc[a, b] for a in correlation.index for b in correlation.columns}
        if not isinstance(correlation, Mapping) or not all(isinstance(k, tuple) and len(k) == 2 for k in correlation):
            raise ArgumentError("A Copula's correlation must be a dict like {('a', 'b'): 0.4}, or a labelled frame.")
        self.names = tuple(dict.fromkeys(name for pair in correlation for name in pair))
        self.correlation = np.where(np.eye(len(self.names)), 1.0, np.nan)
        for (first, second), given in correlation.items():
            value = number(f"The correlation of {first!r} and {second!r}", given, -1 - 1e-12, 1 + 1e-12)
            row, column = self.names.index(first), self.names.index(second)
            if abs(self.correlation[row, column] - value) > 1e-9:
                raise ArgumentError(
                    f"The correlation of {first!r} and {second!r} is given as {value:g}, but must be "
                    f"{self.correlation[row, column]:g}: the matrix is symmetric, with 1 on its diagonal."
                )
            self.correlation[row, column] = self.correlation[column, row] = value
        self.correlation = np.nan_to_num(self.correlation)
        if measure == "normal":
            self._root_of(self.correlation)

    def root(self, laws: Mapping[str, Law]) -> Array:
        """Of the copula's own correlation, for those margins."""
        own = self.correlation.copy()
        if self.measure != "normal":
            series = [self._series(name, laws[name]) for name in self.names]
            for row, column in zip(*np.nonzero(np.triu(np.ones(own.shape), 1)), strict=True):
                own[row, column] = own[column, row] = self._solved(
                    row, column, (series[row] * series[column]).sum(axis=1)
                )
        return self._root_of(own)

    def _root_of(self, matrix: Array) -> Array:
        variances, axes = np.linalg.eigh(matrix)
        if len(variances) and variances[0] < 1e-10:
            involved = [repr(name) for name, part in zip(self.names, axes[:, 0], strict=True) if abs(part) > 0.2]
            raise ArgumentError(
                f"The correlation matrix is not positive definite (an eigenvalue is {variances[0]:.2g}): the "
                f"correlations among {', '.join(involved)} cannot all hold. Weaken them; a pair left out counts as 0."
            )
        return (axes * np.sqrt(variances)) @ axes.T

    def normal_scores(self, mixed: Array, chi_square: Any) -> Array:
        """Each margin's standard normal, from correlated ones."""
        if self.df is None:
            return mixed
        student = mixed / np.sqrt(np.maximum(chi_square, TINY) / self.df)
        return -np.sign(student) * special.ndtri(np.maximum(special.stdtr(self.df, -np.abs(student)), TINY))

    def _series(self, name: str, law: Law) -> Array:
        """The standardised margin in Hermite polynomials, at each shared scale.

        By Mehler's formula, two margins' products are the coefficients of their correlation as a power series.
        """
        nodes, shares = hermite_e.hermegauss(_SCALES if self.df else 1)
        scales = ScipyLaw(Source(stats.chi2(self.df))).from_normal(nodes) if self.df else np.ones(1)
        normals = self.normal_scores(_GRID[:, None] + 0 * scales, scales)
        values = law.from_normal(normals.ravel()).reshape(normals.shape)
        if self.measure == "spearman":
            values = (
                law.cumulative(values) - np.exp(law.log_density(values)) / 2 if law.discrete else special.ndtr(normals)
            )
        masses = np.outer(weights := np.exp(-(_GRID**2) / 2) / np.exp(-(_GRID**2) / 2).sum(), shares / shares.sum())
        values = values / law.spread if self.measure == "pearson" else values
        squares = masses * (values := values - (masses * values).sum()) ** 2
        if not squares[np.abs(normals) > 8].sum() < _HEAVY * squares.sum() < math.inf:
            raise ArgumentError(
                f"Input {name!r} has no finite variance, and so no Pearson correlation. Use 'spearman'."
            )
        basis = hermite_e.hermevander(_GRID, _TERMS) / np.sqrt(special.factorial(np.arange(_TERMS + 1)))
        return (basis.T * weights) @ values * np.sqrt(shares / shares.sum() / squares.sum())

    def _solved(self, row: int, column: int, coefficients: Array) -> float:
        wanted, (low, high) = self.correlation[row, column], polynomial.polyval([-1.0, 1.0], coefficients)
        if not low <= wanted <= high:
            raise ArgumentError(
                f"The margins of {self.names[row]!r} and {self.names[column]!r} cannot reach a {self.measure.title()} "
                f"correlation of {wanted:g}. They allow {low:.3g} to {high:.3g}."
            )
        return optimize.brentq(lambda own: polynomial.polyval(own, coefficients) - wanted, -1, 1)

    def __repr__(self) -> str:
        return f"Copula({list(self.names)}, df={self.df}, measure={self.measure!r})"
