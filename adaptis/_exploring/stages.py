"""The steps from one stage to the next. Each says where to go, from samples of the stage that it leaves.

*Raising* the level follows the score, and so misses a cause that the score hides. *Narrowing* starts from inputs so
wide that the event is common, and brings them back to their own spread without leaving the event; it needs no score.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy import optimize

from .._weights import Array, effective_size
from .walking import EVENT, Chains, Stage

Chooser = Callable[[Sequence[Chains], Stage], Stage]
KEPT = 0.2  # of the samples, at each level; the error for the work is flat from 0.1 to 0.3
_MOST_KEPT = 0.6  # where scores tie, a level that keeps more than this is not worth a stage
_KEPT_IN_NARROWING = 0.5  # as an effective share


def raising(samples: Sequence[Chains], stage: Stage) -> Stage:
    ranked = np.sort(np.concatenate([each.progress for each in samples]))
    level = ranked[int((1 - KEPT) * (len(ranked) - 1))]
    lower = ranked[ranked < level]
    if np.mean(ranked > level) < KEPT / 2 and len(lower) > (1 - _MOST_KEPT) * len(ranked) and level < np.inf:
        level = lower[-1]
    only_events = ranked[-1] == np.inf and np.mean(ranked == np.inf) >= np.mean(ranked > level) / 2
    return replace(stage, level=EVENT if only_events and np.mean(ranked == np.inf) > KEPT / 2 else min(level, EVENT))


def entering(samples: Sequence[Chains], stage: Stage) -> Stage:
    """Straight into the event, whatever the score says."""
    return replace(stage, level=EVENT)


def narrowing(samples: Sequence[Chains], stage: Stage) -> Stage:
    old = stage.widening
    statistics = np.hstack([old.statistics(each.tapes) for each in samples])

    def surplus(width: float) -> float:
        logs = replace(old, width=width).log_ratio(statistics) - old.log_ratio(statistics)
        return effective_size(logs) / len(logs) - _KEPT_IN_NARROWING

    width = 1.0 if surplus(1.0) >= 0 else optimize.brentq(surplus, 1.0, old.width, xtol=1e-4)
    return replace(stage, widening=replace(old, width=width))


def carried(samples: Chains, stage: Stage, following: Stage) -> tuple[Chains, Array]:
    """Those samples of one stage that belong to the next, with their log weights there."""
    old, new = stage.widening, following.widening
    if old == new:
        kept = samples.take(np.flatnonzero(samples.progress > following.level))
        return kept, np.zeros(len(kept))
    statistics = old.statistics(samples.tapes)
    log_weights = new.log_ratio(statistics) - old.log_ratio(statistics)
    return replace(samples, tapes=old.as_for(new, samples.tapes)), log_weights
