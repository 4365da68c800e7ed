"""`Comparison`: families side by side."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from .._errors import AdaptisError
from .._reports import plots
from .._reports.tables import Result, Table, figure, measured, parameters
from .estimate import Estimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PARAMETERS = 12  # of a family, on a page
_HEADERS = (
    "family",
    "estimate",
    "interval",
    "variance",
    "reduction",
    "seconds",
    "reduction\nper time",
    "weight: mean,\nmin, max",
    "checked",
    "reliable",
)


class Comparison(Result, Mapping[str, Estimate]):
    """Estimates by label, best first: the reliable ones by variance, then the rest. Failures are in `errors`."""

    def __init__(self, question: str, estimates: dict[str, Estimate], errors: dict[str, str], plain: str) -> None:
        def rank(label: str) -> tuple[bool, float]:
            found = estimates[label]
            gain = found.variance_reduction
            return not found.reliable, math.inf if math.isnan(gain) else -gain

        self.question, self.errors, self._plain = question, errors, estimates.get(plain)
        self._estimates = {label: estimates[label] for label in sorted(estimates, key=rank)}

    def __getitem__(self, label: str) -> Estimate:
        if label in self.errors:
            raise AdaptisError(f"The family {label!r} failed: {self.errors[label]}")
        return self._estimates[label]

    def __contains__(self, label: object) -> bool:
        return label in self._estimates

    def __iter__(self) -> Iterator[str]:
        return iter(self._estimates)

    def __len__(self) -> int:
        return len(self._estimates)

    def _per_time(self, found: Estimate) -> float:
        """How much sooner than plain Monte Carlo the final run reaches any given error."""
        if self._plain is None:
            return math.nan
        return (
            found.variance_reduction * (self._plain._final_seconds / self._plain.n) / (found._final_seconds / found.n)
        )

    def _data(self) -> dict[str, Any]:
        rows = [{"label": label, **e._data(), "reduction_per_time": self._per_time(e)} for label, e in self.items()]
        return {"question": self.question, "rows": rows + self._failures()}

    def _failures(self) -> list[dict[str, Any]]:
        return [{"label": label, "reliable": False, "error": text} for label, text in self.errors.items()]

    def _rows(self) -> list[dict[str, Any]]:
        return [
            {
                "label": label,
                **e._rows()[0],
                "reduction_per_time": self._per_time(e),
                "params": parameters(e.params, 999),
            }
            for label, e in self.items()
        ] + self._failures()

    def _cells(self, label: str, found: Estimate) -> tuple[str, ...]:
        return (
            label,
            measured(found.value, found.stderr),
            found._interval_text(),
            figure(found.variance),
            figure(found.variance_reduction),
            figure(found.seconds, 2),
            figure(self._per_time(found)),
            ", ".join(figure(found.diagnostics[f"{name}_weight"], 2) for name in ("mean", "min", "max")),
            "yes" if found.check else "no",
            "yes" if found.reliable else "NO",
        )

    def _table(self, *, with_parameters: bool = True) -> Table:
        rows = [self._cells(label, found) for label, found in self.items()]
        rows += [(label, "failed", *["-"] * 7, "NO") for label in self.errors]
        notes = [f"{label}: {parameters(e.params)}" for label, e in self.items() if e.params and with_parameters]
        notes += [
            f"{label}: {e.tuning._check_text(self.question)}" for label, e in self.items() if e.check and e.check.missed
        ]
        notes += [f"{label}: {e.tuning._check_text()}" for label, e in self.items() if e.tuning.history and not e.check]
        notes += [f"Warning for {label}: {text}" for label, e in self.items() for text in e.warnings]
        notes += [f"Note for {label}: {text}" for label, e in self.items() for text in e.notes]
        notes += [f"Error for {label}: {text}" for label, text in self.errors.items()]
        return Table(self.question, _HEADERS, rows, notes)

    def _tables(self) -> list[Table]:
        rows = [
            (label * (not place), name, figure(value, 4))
            for label, found in self.items()
            for place, (name, value) in enumerate(list(found.params.items())[:_MOST_PARAMETERS])
        ]
        listed = [Table("Tuned parameters", ("family", "parameter", "value"), rows)] * bool(rows)
        return [replace(self._table(with_parameters=False), title="Families, best first"), *listed]

    def plot(self, ax: Axes | None = None) -> Axes:
        """Each family's variance reduction."""
        found = list(self.values())
        return plots.reductions(ax, list(self), [e.variance_reduction for e in found], [e.reliable for e in found])

    def plot_running(self, ax: Axes | None = None) -> Axes:
        """The running estimates of the best family and of plain Monte Carlo."""
        for rank, (label, found) in enumerate(self.items()):
            if not rank or found is self._plain:
                ax = found.plot(ax, label=label)
        assert ax is not None
        return ax
