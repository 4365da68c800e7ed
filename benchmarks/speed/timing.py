"""How a row is timed and shown."""

import time
from typing import NamedTuple


class Row(NamedTuple):
    work: str
    baseline: str
    ours: float
    theirs: float
    target: str
    unit: str = "s"
    speedup: bool = False  # show theirs / ours

    def __str__(self):
        ratio = self.theirs / self.ours if self.speedup else self.ours / self.theirs
        shown = (f"{ratio:,.0f}" if ratio > 100 else f"{ratio:.3g}") + ("× as fast" if self.speedup else "×")
        sizes = [f"{value:,.0f} {self.unit}" if value > 100 else f"{value:.3g} {self.unit}" for value in self[2:4]]
        return f"| {self.work} | {self.baseline} | {sizes[0]} | {sizes[1]} | {shown} | {self.target} |"


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def fastest(*works, repeats=5):
    """The least time of each, taken in turns after one run to warm up, so that all meet the same noise."""
    times = [[seconds(work) for work in works] for _ in range(repeats + 1)]
    return [min(column) for column in zip(*times[1:], strict=True)]
