"""`Curve`, of variance against parameters, and `TailCurve`, of probability against level."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from .._reports import plots
from .._reports.tables import Result, Table, figure, parameters, percent
from .._weights import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 25


def _some(count: int, must: int = 0) -> list[int]:
    """Row numbers for a table that fits on a screen."""
    return sorted({must, *np.linspace(0, count - 1, min(count, _MOST_ROWS)).astype(int).tolist()})


@dataclass(frozen=True, repr=False, eq=False)
class Curve(Result):
    """Variance per sample against a parameter. With two, `parameter`, `values` and `best` are pairs."""

    parameter: Any
    values: Any
    variance: Array
    stderr: Array  # of the variance
    trusted: Array  # false where the pilots could not pin the variance down; it may be infinite there
    plain_variance: float
    params: dict[str, float]  # the parameters held fixed
    evaluations: int
    warnings: list[str]

    @property
    def band(self) -> tuple[Array, Array]:
        """The lower and upper ends of a 95% interval at each value."""
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            factor = np.exp(np.minimum(1.96 * np.nan_to_num(self.stderr / self.variance), 50.0))
        return self.variance / factor, self.variance * factor

    @property
    def best(self) -> Any:
        """The value with the least variance."""
        point = self._points()[self._best_index]
        return point if self.variance.ndim == 2 else point[0]

    @property
    def _best_index(self) -> int:
        return int(np.argmin(np.where(self.trusted | ~self.trusted.any(), self.variance, np.inf)))

    def _names(self) -> tuple[str, ...]:
        return self.parameter if self.variance.ndim == 2 else (self.parameter,)

    def _points(self) -> list[tuple[float, ...]]:
        axes = self.values if self.variance.ndim == 2 else [self.values]
        return list(itertools.product(*(axis.tolist() for axis in axes)))

    def _data(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)} | {
            "band": self.band,
            "best": self.best,
        }

    def _rows(self) -> list[dict[str, Any]]:
        columns = zip(self._points(), self.variance.flat, self.stderr.flat, self.trusted.flat, strict=True)
        names = (*self._names(), "variance", "stderr", "trusted")
        return [dict(zip(names, (*point, *rest), strict=True)) for point, *rest in columns]

    def _table(self) -> Table:
        rows, points = [], self._points()
        for index in _some(len(points), self._best_index):
            variance = float(self.variance.flat[index])
            error, gain = (
                (float(self.stderr.flat[index]) / variance, self.plain_variance / variance) if variance else (0, np.inf)
            )
            mark = "uncertain" if not self.trusted.flat[index] else "best" * (index == self._best_index)
            mark = "infinite" if variance == np.inf else mark
            rows.append(
                (
                    *(figure(value, 4) for value in points[index]),
                    figure(variance, 4),
                    percent(error),
                    figure(gain),
                    mark,
                )
            )
        notes = [f"Plain Monte Carlo's variance is {figure(self.plain_variance, 4)}. {self.evaluations:,} model runs."]
        notes += [f"Held fixed: {parameters(self.params)}"] * bool(self.params)
        headers = (*self._names(), "variance", "its error", "reduction", "")
        return Table(f"Variance against {' and '.join(self._names())}", headers, rows, notes + self.warnings)

    def plot(self, ax: Axes | None = None, *, label: str | None = None) -> Axes:
        """The curve with its band, or a contour map. Pass the same `ax` and a `label` to overlay curves."""
        if self.variance.ndim == 2:
            return plots.variance_map(
                ax, self.parameter, self.values, self.variance, self.trusted, self.best, self.plain_variance
            )
        return plots.variance_curve(
            ax,
            self.parameter,
            self.values,
            self.variance,
            self.band,
            self.trusted,
            self._best_index,
            self.plain_variance,
            label,
        )


@dataclass(frozen=True, repr=False, eq=False)
class TailCurve(Result):
    """The probability of exceeding each level."""

    levels: Array
    probability: Array
    stderr: Array
    band: tuple[Array, Array]  # an interval at each level
    confidence: float
    evaluations: int
    seconds: float
    reliable: bool
    warnings: list[str]
    _unchecked: str | None = None

    def _data(self) -> dict[str, Any]:
        data = {field.name: getattr(self, field.name) for field in fields(self) if field.name[0] != "_"}
        return data | {"checked": not self._unchecked}

    def _rows(self) -> list[dict[str, Any]]:
        columns = zip(self.levels, self.probability, self.stderr, *self.band, strict=True)
        return [dict(zip(("level", "probability", "stderr", "low", "high"), row, strict=True)) for row in columns]

    def _table(self) -> Table:
        rows = [
            (figure(self.levels[k], 5), figure(self.probability[k]), percent(self.stderr[k] / self.probability[k]))
            for k in (_some(len(self.levels)) if len(self.levels) else [])
        ]
        checked = (
            f"Not cross-checked: {self._unchecked}." if self._unchecked else "Each tuned decade was cross-checked."
        )
        notes = [f"{self.evaluations:,} model runs in {self.seconds:.2g} s. {checked}", *self.warnings]
        return Table(
            "Tail" + " (not reliable)" * (not self.reliable), ("level", "P(output > level)", "error"), rows, notes
        )

    def plot(self, ax: Axes | None = None, *, label: str | None = None) -> Axes:
        """On a log scale, with its band."""
        return plots.tail(ax, self.levels, self.probability, self.band, label)
