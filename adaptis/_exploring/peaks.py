"""Peaks: where a denominator in the model's code comes near 0, as at a resonance or a close approach.

No comparison says how near is near enough. So the gap is followed down until the score shows the peak, and being that
near is then an outcome like any other.
"""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from .._errors import PathTooLongError
from .._models.budget import Budget
from .following import UNMET, Outcome
from .outcomes import Look
from .population import Route, run_population
from .running import scouting_chains, walker_for
from .stages import raising
from .walking import EVENT, Chains, Stage

_USUAL = 0.01, 0.99  # the quantiles of plain samples' scores, outside which one is unusual
_SHOWN = 0.2  # the share of unusual scores by which the score shows the peak; chance gives a tenth of it
_LASTING = 1  # further stages in which it must still show
_IN_SIGHT = 2  # stages. A peak that shows in so few is met by the explorer's own first samples


@dataclass
class _UntilShown:
    """Raises levels of the gap, and ends the run when the scores have changed and stayed so.

    The chains share ancestors, so their scores can drift out of the ordinary together. A peak only grows.
    """

    usual: Sequence[float]
    levels: list[float] = field(default_factory=list)
    shown_after: int | None = None  # so many levels

    def __call__(self, samples: Sequence[Chains], stage: Stage) -> Stage:
        scores = np.concatenate([each.scores for each in samples])
        if np.mean((scores < self.usual[0]) | (scores > self.usual[1])) <= _SHOWN:
            self.shown_after = None
        elif self.shown_after is None:
            self.shown_after = len(self.levels)
        elif len(self.levels) == self.shown_after + _LASTING:
            return replace(stage, level=EVENT)  # which none passes, since no gap is 0
        following = raising(samples, stage)
        self.levels.append(following.level or UNMET)
        return following


def widened_to_peak(look: Look, outcome: Outcome, route: Route, budget: Budget) -> Outcome | None:
    """With the gap within which its peak lies, unless the score never shows one or shows it at once."""
    chooser = _UntilShown(np.quantile(look.plain.scores, _USUAL, method="nearest").tolist())
    walker = walker_for(look.session, look.target, route, budget.room(look.session), budget.deadline)
    with contextlib.suppress(PathTooLongError):
        run_population(walker, replace(route, chooser=chooser), 1, scouting_chains(budget), sampling=False)
    look.session.count(walker.runs, walker.failures)
    if chooser.shown_after is None or chooser.shown_after < _IN_SIGHT:
        return None
    cell, gap = outcome.followed(chooser.levels[chooser.shown_after - 2])  # a stage earlier, for the peak's shoulders
    return outcome.within(gap) if cell == outcome.cells[-1] and gap < np.inf else None
