"""`Estimate`: a value, its interval, and whether to trust them."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any

from .._exploring.check import Check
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
    check: Check | None = None
    notes: list[str] = field(default_factory=list)  # worth knowing, but no sign of a wrong value
    _subject: str = ""  # the question, with its output named as the user's function is

    def _data(self) -> dict[str, Any]:
        names = [each.name for each in fields(self) if each.name[0] != "_" and "tuning" not in each.name]
        return {name: getattr(self, name) for name in names} | {"check": self.check and asdict(self.check)}

    def _rows(self) -> list[dict[str, Any]]:
        check = {"check": self.check and self.check.value, "missed": self.check and self.check.missed}
        return [super()._rows()[0] | check | {"low": self.interval[0], "high": self.interval[1]} | self.diagnostics]

    def _interval_text(self) -> str:
        return " to ".join(measured(end, self.stderr) for end in self.interval)

    def _table(self) -> Table:
        rows = [
            (f"{100 * self.confidence:g}% interval", self._interval_text()),
            ("relative error", percent(self.rel_error)),
            ("reliable", "yes" if self.reliable else "NO"),
            ("check", self.tuning._check_text(self.question)),
            ("variance reduction", figure(self.variance_reduction)),
            ("model runs", f"{self.evaluations:,} in {self.seconds:.2g} s, of which {self.n:,} in the final run"),
            ("proposal", self.method),
        ]
        notes = [f"Warning: {text}" for text in self.warnings] + [f"Note: {text}" for text in self.notes]
        return Table(f"{self.question} = {measured(self.value, self.stderr)}", (), rows, notes)

    def _tables(self) -> list[Table]:
        rows = [(name, figure(value, 5)) for name, value in self.params.items()]
        own = replace(self._table(), title=f"{self._subject} = {measured(self.value, self.stderr)}")
        return [own, *[Table("Tuned parameters", ("parameter", "value"), rows)] * bool(rows)]

    def _sentence(self) -> str:
        """The answer, the verdict and the check."""
        interval = f"{100 * self.confidence:g}% interval {self._interval_text()}"
        answer = f"{self._subject} is {measured(self.value, self.stderr)} ({interval})"
        verdict = "which is reliable" if self.reliable else "which is NOT reliable"
        return f"{answer}, {verdict} and {self.tuning._check_text(self.question)}."

    def plot(self, ax: Axes | None = None, *, label: str | None = None) -> Axes:
        """The running estimate, with its 95% band."""
        return plots.running(ax, self._trace, self._traced, label)

    def plot_weights(self, ax: Axes | None = None, *, label: str | None = None) -> Axes:
        """The tail of the largest terms. One that falls steeply is safe; one that trails off to the right is not."""
        return plots.weight_tail(ax, self._largest, self.n, label)
