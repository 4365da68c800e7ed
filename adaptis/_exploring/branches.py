"""Rare branches: sweeps find the windows that pick them, and a route that stays in a window shows if it matters."""

from __future__ import annotations

import contextlib
import functools
import math
from dataclasses import replace

import numpy as np

from .._models.budget import Budget
from .._models.session import Session
from .explorer import FEWEST_TO_SEARCH, LOG_NEGLIGIBLE_PART, part_by, raising_while_cheap, searching_walker
from .findings import Exploration, Probed
from .in_windows import WindowWalker, draws_in, made_exact, rests_on_a_window
from .sweeps import Sighting, find_windows
from .walking import OutOfBudgetError, Walker

_SWEEPING, _SWEEPS_A_RUN = 45e6, 3.0  # at most: nominal nanoseconds, and times the runs made so far
_MOST_SIZED = 4  # kinds of window
_LOG_ROUGH = 1.0  # by which two of the explorer's values may differ by chance


def with_windows(session: Session, exploration: Exploration, budget: Budget) -> Exploration:
    if budget.spare(session) < FEWEST_TO_SEARCH:
        return exploration
    runs = min(_SWEEPING / session.model._cost(exploration.length), _SWEEPS_A_RUN * budget.spent(session))
    walker = searching_walker(session, exploration.target, exploration, budget)
    with contextlib.suppress(OutOfBudgetError):
        sightings = find_windows(walker, exploration.best_part.chains, min(runs, budget.spare(session)))
        for sighting in sightings[:_MOST_SIZED]:
            if part := _sized(session, exploration, budget, sighting):
                exploration = _with_part(walker, exploration, part)
    session.count(walker.runs, walker.failures)
    return exploration


def _sized(session: Session, exploration: Exploration, budget: Budget, sighting: Sighting) -> Probed | None:
    """The part of the target that has a draw in those windows, if it is more than their chance alone explains."""
    log_chance = math.log(sighting.chance)
    log_gain = max(LOG_NEGLIGIBLE_PART - log_chance, _LOG_ROUGH)
    if budget.spare(session) < FEWEST_TO_SEARCH or log_gain + log_chance > 0:
        return None
    route = replace(
        raising_while_cheap(session, exploration.best.runs[0].length, budget),
        least_log_chance=min(exploration.best.log_chance + log_gain, -_LOG_ROUGH),
        walker=functools.partial(WindowWalker, sighting=sighting),
    )
    log_least = exploration.best_part.log_size + log_gain
    if not (part := part_by(session, route, exploration.target, budget, log_least)) or part.log_size < log_least:
        return None
    chains, sighting = made_exact(session.model, part.chains, sighting)
    return Probed(chains, part.log_masses + log_chance, sighting)


def _with_part(walker: Walker, exploration: Exploration, part: Probed) -> Exploration:
    """Its samples are added unless the best route has their like."""
    assert part.sighting is not None
    model, windows, best = walker.model, part.sighting.windows, exploration.best_part
    if part.sighting.moving:
        seen = best.take(rests_on_a_window(walker, best.chains, windows))
    else:
        seen = best.take(draws_in(model, windows, best.chains.tapes) > 0)
        exploration = replace(exploration, windows=(*exploration.windows, windows))
    if len(np.unique(seen.chains.groups)) > 1 and seen.log_size > part.log_size - _LOG_ROUGH:
        return exploration
    return exploration.with_part(part, lambda chains: draws_in(model, windows, chains.tapes))
