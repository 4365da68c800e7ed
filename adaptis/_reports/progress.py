"""A progress bar on standard error, shown only once the work has turned out to be long."""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

_PATIENCE = 1.0  # seconds
_MEMORY = 86_400.0  # seconds over which the pace is taken, since one run may take hours


@contextlib.contextmanager
def progress_bar(wanted: bool | None) -> Iterator[Callable[[str, float, float | None], None]]:
    """Yields report(stage, done, total). With `wanted` None, only a terminal or a notebook sees anything."""
    watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    due = time.perf_counter() + (0.0 if wanted else _PATIENCE)
    bar: Any = None

    def report(stage: str, done: float, total: float | None) -> None:
        nonlocal bar
        if not (watched if wanted is None else wanted) or time.perf_counter() < due:
            return
        if bar is None:
            bar = _new_bar(transient=watched)
            bar.add_task(stage, total=total)
            bar.start()
        bar.tasks[0].total = total
        bar.update(bar.task_ids[0], description=stage, completed=done)

    try:
        yield report
    finally:
        if bar is not None:
            bar.stop()


def _new_bar(*, transient: bool) -> Any:
    from rich import console, progress

    columns = "{task.description}", progress.BarColumn(), "{task.completed:,.0f}", progress.TimeElapsedColumn()
    left = progress.TimeRemainingColumn(compact=True)
    output = console.Console(stderr=True)
    return progress.Progress(
        *columns,
        left,
        console=output,
        transient=transient,
        redirect_stdout=False,
        redirect_stderr=False,
        speed_estimate_period=_MEMORY,
    )
