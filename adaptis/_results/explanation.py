"""`Explanation`: how an event happens, which inputs matter, and what would change its probability."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from scipy import special

from .._errors import ArgumentError, unknown
from .._explaining.sensitivity import Measured
from .._reports import plots
from .._reports.tables import Result, Table, figure, measured, percent
from .._weights import Array
from .estimate import Estimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_SHOWN = 8  # of each kind, in a table or a plot


@dataclass(frozen=True)
class Cause:
    share: float
    description: str
    typical: dict[str, Any]  # each input's median; for a simulation, the mean of its draws until the event


@dataclass(frozen=True, repr=False, eq=False)
class Explanation(Result):
    estimate: Estimate
    failures: dict[str, Array]  # equally weighted; for a simulation, a row for each draw of some paths
    causes: list[Cause]
    importance: dict[str, float]
    design_point: dict[str, Any] | None
    sensitivity: dict[str, Measured]  # d log P / d parameter
    omitted: dict[str, str]  # why a parameter has no sensitivity
    parts: dict[str, Measured]  # the probability of each part of a union
    evaluations: int  # the estimate's included
    warnings: list[str]
    _laws: dict[str, tuple[Array, Array]]  # values of each input given the event, and on its own
    _simulation: bool
    _csv_name: ClassVar[str] = "failures"

    @property
    def reliability_index(self) -> float:
        return float(-special.ndtri(self.estimate.value))

    def _data(self) -> dict[str, Any]:
        data = {name: getattr(self, name) for name in ("reliability_index", "importance", "design_point", "omitted")}
        data |= {name: {k: asdict(v) for k, v in getattr(self, name).items()} for name in ("sensitivity", "parts")}
        rest = {"causes": list(map(asdict, self.causes)), "evaluations": self.evaluations, "warnings": self.warnings}
        return {"estimate": self.estimate._data()} | data | rest

    def _rows(self) -> list[dict[str, Any]]:
        """The failures."""
        columns: dict[str, Array] = {}
        for name, values in self.failures.items():
            columns |= {name: values} if values.ndim == 1 else {f"{name}[{k}]": each for k, each in enumerate(values.T)}
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def _table(self) -> Table:
        def some(title: str, lines: list[str]) -> list[tuple[str, str]]:
            lines = lines[:_MOST_SHOWN] + [f"and {len(lines) - _MOST_SHOWN} more"] * (len(lines) > _MOST_SHOWN)
            return [("" if place else title, line) for place, line in enumerate(lines)]

        def shown(each: Measured) -> str:
            return f"{measured(each.value, each.stderr)} ± {figure(each.stderr, 2)}"

        own, point = self.estimate._table(), self.design_point or {}
        rows = [*own.rows[:4], ("reliability index", figure(self.reliability_index))]
        rows += some("parts", [f"P({text}) = {shown(each)}" for text, each in self.parts.items()])
        rows += some("causes", [f"{percent(cause.share)}: {cause.description}" for cause in self.causes])
        rows += some("importance", [f"{percent(share)}: {name}" for name, share in self.importance.items()])
        rows += some("design point", [f"{name} = {_values(point[name])}" for name in self.importance if name in point])
        rows += some("d log P / d", [f"{name}: {shown(each)}" for name, each in self.sensitivity.items()])
        rows.append(("model runs", f"{self.evaluations:,}"))
        reasons = {
            reason: [name for name in self.omitted if self.omitted[name] == reason] for reason in self.omitted.values()
        }
        notes = [f"No sensitivity to {', '.join(names[:_MOST_SHOWN])}: {reason}." for reason, names in reasons.items()]
        return Table(own.title, (), rows, [*own.notes, *(f"Warning: {text}" for text in self.warnings), *notes])

    def _tables(self) -> list[Table]:
        return [replace(self._table(), title="How it happens")]

    def plot(self, ax: Axes | None = None) -> Axes:
        """The inputs' shares."""
        return plots.shares(ax, "share of the importance", "input", list(self.importance.items())[: 2 * _MOST_SHOWN])

    def plot_causes(self, ax: Axes | None = None) -> Axes:
        """The causes, with their shares."""
        causes = [(cause.description, cause.share) for cause in self.causes[:_MOST_SHOWN]]
        rest = [(f"{len(self.causes) - _MOST_SHOWN} others", 1 - sum(share for _, share in causes))]
        return plots.shares(ax, "share of the event", "cause", causes + rest * (len(self.causes) > _MOST_SHOWN))

    def plot_input(self, name: str | None = None, ax: Axes | None = None) -> Axes:
        """An input's law given the event, beside its own; by default the most important input's."""
        name = name or next(iter(self._laws), "")
        if name not in self._laws:
            raise unknown("input with a law of its own called", name, self._laws)
        return plots.histograms(ax, name, dict(zip(("given the event", "on its own"), self._laws[name], strict=True)))

    def plot_paths(self, ax: Axes | None = None) -> Axes:
        """Typical paths to the event: the score that they report, or else their first state value or their draws."""
        if not self._simulation:
            raise ArgumentError("Only a simulation has paths. Use plot_input for a Model.")
        rows = self.failures
        kind = next((name for name in ("score", "state0") if name in rows and np.isfinite(rows[name]).any()), "value")
        paths = []
        for path in np.unique(rows["path"]):
            mine = (rows["path"] == path) & np.isfinite(rows[kind])
            paths += (
                [(self.causes[rows["cause"][mine][0]].description, rows["step"][mine], rows[kind][mine])]
                if mine.any()
                else []
            )
        return plots.paths(ax, {"score": "score", "state0": "first state value", "value": "value drawn"}[kind], paths)


def _values(value: Any) -> str:
    shown = [figure(each, 5) for each in np.ravel(value)]
    return ", ".join(shown[:4] + ["..."] * (len(shown) > 4))
