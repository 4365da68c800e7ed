"""`Estimate`: a value, its interval, and whether to trust them."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

from .._reports import plots
from .._reports.tables import Result, Table, figure, measured, percent
from .._weights import Array
from .tuning import Tuning

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class Estimate(Result):
    question: str
    value: float
    stderr: float
    interval: tuple[float, float]
    confidence: float
    rel_error: float
    variance: float  # per sample of the final run
    variance_reduction: float
    n: int
    evaluations: int  # every model run, tuning included
    seconds: float
    params: dict[str, float]
    method: str
    reliable: bool
    warnings: list[str]
    diagnostics: dict[str, float]
    tuning: Tuning  # the proposal that the final run used
    next_tuning: Tuning | None  # with adapt=True, what its samples say the next run should use
    _trace: list[tuple[int, float, float]]
    _traced: str
    _largest: Array
    _final_seconds: float
    _interrupted: bool

    def _data(self) -> dict[str, Any]:
        names = [field.name for field in fields(self) if field.name[0] != "_" and "tuning" not in field.name]
        return {name: getattr(self, name) for name in names}

    def _rows(self) -> list[dict[str, Any]]:
        return [super()._rows()[0] | {"low": self.interval[0], "high": self.interval[1]} | self.diagnostics]

    def _interval_text(self) -> str:
        return " to ".join(measured(end, self.stderr) for end in self.interval)

    def _table(self) -> Table:
        rows = [
            (f"{100 * self.confidence:g}% interval", self._interval_text()),
            ("relative error", percent(self.rel_error)),
            ("reliable", "yes" if self.reliable else "NO"),
            ("variance reduction", figure(self.variance_reduction)),
            ("model runs", f"{self.evaluations:,} in {self.seconds:.2g} s, of which {self.n:,} in the final run"),
            ("proposal", self.method),
        ]
        notes = [f"Warning: {text}" for text in self.warnings]
        return Table(f"{self.question} = {measured(self.value, self.stderr)}", (), rows, notes)

    def plot(self, ax: Axes | None = None, *, label: str | None = None) -> Axes:
        """The running estimate, with its 95% band."""
        return plots.running(ax, self._trace, self._traced, label)

    def plot_weights(self, ax: Axes | None = None, *, label: str | None = None) -> Axes:
        """The tail of the largest terms. One that falls steeply is safe; one that trails off to the right is not."""
        return plots.weight_tail(ax, self._largest, self.n, label)
