"""Measured data as inputs: a column, the rows of a table, or a kernel density."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special, stats

from .._errors import ArgumentError, unknown
from .._weights import Array, log_of, log_sum

_BLOCK = 1 << 21  # values × kernels, worked on at once


class Empirical:
    """Measured data as an input: each value, or each row of a table, is equally likely.

    A table's rows arrive with shape (n, columns); if it has labels, `rows["wind"]` is a column too.
    """

    def __init__(self, values: Any) -> None:
        labelled = isinstance(values, Mapping) or hasattr(values, "columns")
        self.columns: tuple[Any, ...] = tuple(values) if labelled else ()
        if labelled:
            columns = [_numbers(values[name], f"column {name!r}") for name in self.columns]
            if len({column.shape for column in columns}) != 1:
                raise ArgumentError("Empirical needs one or more columns, all of one length.")
            values = np.stack(columns, axis=-1)
        self.values: Array = np.atleast_1d(_numbers(values, "values").squeeze())
        self.values = self.values[None] if len(self.columns) > 1 == self.values.ndim else self.values
        if self.values.ndim > 2 or not self.values.size:
            raise ArgumentError("Empirical values must be one column or one table of finite numbers.")

    def __repr__(self) -> str:
        return f"Empirical({len(self.values)} {'values' if self.values.ndim == 1 else 'rows'})"


def _numbers(values: Any, subject: str) -> Array:
    try:
        numbers = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ArgumentError(f"Empirical's {subject} must be numbers ({error}). Drop or encode any text.") from None
    if len(empty := np.argwhere(~np.isfinite(np.atleast_1d(numbers)))):
        raise ArgumentError(
            f"Empirical's {subject} must be finite numbers, but row {empty[0][0]} is empty or infinite. "
            "Drop or fill missing entries first."
        )
    return numbers


class Rows(np.ndarray):
    """Rows of a table, whose columns can be taken by label too."""

    labels: tuple[Any, ...] = ()

    def __array_finalize__(self, source: Any) -> None:
        self.labels = getattr(source, "labels", ())

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str):
            return super().__getitem__(key)
        if key not in self.labels:
            raise unknown("column", key, self.labels)
        return np.asarray(self)[..., self.labels.index(key)]


def by_extremeness(table: Array) -> Array:
    """An order of the rows that puts unusual ones at both ends, where a proposal can single them out."""
    ranks = special.ndtri(stats.rankdata(table, axis=0) / (len(table) + 1))
    main = np.linalg.svd(ranks, full_matrices=False)[2][0]
    return np.argsort(np.abs(ranks).max(axis=1) * np.sign(ranks @ (main * np.sign(main[0] or 1.0))), kind="stable")


class _KernelDensity(stats.rv_continuous):
    centres: Array
    log_weights: Array

    def _mixed(self, values: Array, log_of_kernel: Any) -> Array:
        flat, size = np.ravel(values), max(_BLOCK // len(self.centres), 1)
        blocks = (flat[k : k + size] - self.centres[:, None] for k in range(0, len(flat), size))
        return np.concatenate([log_sum(log_of_kernel(each) + self.log_weights[:, None]) for each in blocks]).reshape(
            np.shape(values)
        )

    def _logpdf(self, x: Array) -> Array:
        return self._mixed(x, lambda z: -z * z / 2) - math.log(math.sqrt(2 * math.pi))

    def _pdf(self, x: Array) -> Array:
        return np.exp(self._logpdf(x))

    def _cdf(self, x: Array) -> Array:
        return np.exp(self._mixed(x, special.log_ndtr))

    def _logsf(self, x: Array) -> Array:
        return self._mixed(x, lambda z: special.log_ndtr(-z))

    def _stats(self) -> tuple[Any, ...]:
        return np.exp(self.log_weights) @ self.centres, None, None, None


def kernel_density(estimate: stats.gaussian_kde) -> Any:
    """Of one variable, as a frozen distribution. It is in standard units inside, where scipy's searches begin."""
    width, middle = math.sqrt(estimate.covariance[0, 0]), float(np.median(estimate.dataset))
    frozen = _KernelDensity(name="gaussian_kde")(loc=middle, scale=width)
    vars(frozen.dist).update(centres=(estimate.dataset[0] - middle) / width, log_weights=log_of(estimate.weights))
    return frozen
