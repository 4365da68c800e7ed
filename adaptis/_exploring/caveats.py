"""What checking a proposal showed, in a form that can go with it to later runs and into a file.

The samples of the event are too large to keep, and what they show depends on a run's length. So each share is kept
for a ladder of lengths. They say little of another question, where a negligible cause may be the largest.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from .._models.questions import Question
from .check import Reach

LENGTHS = tuple(4**power for power in range(3, 17))  # of a run, in samples


@dataclass(frozen=True)
class Caveats:
    missed: Sequence[float] = ()  # as in `Reach`, for each of the `LENGTHS`; the last serves any that are left
    unseen: Sequence[float] = ()
    long_cycles: Sequence[float] = ()  # the time in cycles that so many would not meet, over that in the rest
    inputs: Sequence[str] = ()
    objections: Sequence[str] = ()  # that no length of run answers
    runs: int = 0  # that tuning took
    pilot: int = 0  # the size of its last
    question: str = ""  # that was checked
    model: str = ""  # its fingerprint, which holds only within a process

    def are_about(self, question: Question) -> bool:
        return self.question == str(question) and self.model in ("", question.model._fingerprint)

    def reach(self, count: float) -> Reach:
        return Reach(_at(self.missed, count), unseen=_at(self.unseen, count), inputs=tuple(self.inputs))

    def time_unmet(self, count: float) -> float:
        return _at(self.long_cycles, count)


def _at(shares: Sequence[float], count: float) -> float:
    """For the nearest of the lengths."""
    step = max(round(math.log(max(count, 1) / LENGTHS[0], LENGTHS[1] / LENGTHS[0])), 0)
    return shares[min(step, len(shares) - 1)] if shares else 0.0
