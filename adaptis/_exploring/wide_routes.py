"""Routes that begin with wide inputs: how wide, in how many of their draws, and for how long they are worth trying."""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace

import numpy as np
from scipy import special

from .._inputs.tapes import Widening
from .._models.budget import Budget
from .._models.session import Session
from .._sampling.batch import Target
from .population import Route, Run
from .running import SCOUTING_CHAINS, longest_widened, walker_for
from .stages import entering
from .walking import OutOfBudgetError, Stage, Walker

WIDE_DEPTH = 1.5  # widening brings the event to this many standard deviations: 7% of samples
WIDE_PATIENCE = 20  # wide inputs that seldom meet the event have not been given the right directions
_MOST_WIDENED = 300  # normals; narrowing more takes too many stages, so then only a few of each tape are widened
_FEW_WIDENED = 4
_LEAST_WIDTH, _TRIAL_RUNS, _TOO_COMMON = 1.5, 60, 0.2
_RENEWAL = 1.0  # times over that a tape is replaced in each stage of narrowing, where the budget allows
_GUARD, _GUARD_IN_LONG_PATHS = 25.0, 0.7  # times the draws of the levels
_LOG_NEGLIGIBLE = math.log(1e-3)  # beside another route's value


def narrowing_route(session: Session, target: Target, budget: Budget, scout: Run, depth: float) -> Route:
    """From a width at which a cause `depth` deviations out is common. The `scout` raised levels."""
    # Widening all of a queue's draws would change how long it runs more than how it fails.
    few = scout.length > (_MOST_WIDENED / 10 if scout.running else _MOST_WIDENED) or session.model._cycles
    edge = -float(special.ndtri(min(_FEW_WIDENED / max(scout.length, 1) / 2, 0.5))) if few else 0.0
    width = max((depth - edge * 2 / 3) / (math.hypot(edge, WIDE_DEPTH) - edge), _LEAST_WIDTH)
    route = Route(chooser=entering, patience=WIDE_PATIENCE, most_widened_draws=longest_widened(scout.length))
    walker = walker_for(session, target, route, budget.room(session), budget.deadline)
    widening = _no_wider_than_needed(session, walker, Widening(width, edge))
    ample = budget.exploring > _GUARD * scout.runs
    return replace(route, first=Stage(widening=widening), renewal=_RENEWAL * (ample and not few))


def guarding_route(session: Session, target: Target, budget: Budget, scout: Run, depth: float) -> Route:
    """Where the levels have found the event, narrowing is only a guard, which must not cost many times as much."""
    route = narrowing_route(session, target, budget, scout, depth)
    effort = scout.draws / SCOUTING_CHAINS * (_GUARD_IN_LONG_PATHS if route.first.widening.edge else _GUARD)
    return replace(route, least_log_chance=float(special.log_ndtr(-depth)) + _LOG_NEGLIGIBLE, most_draws_a_chain=effort)


def width_for_all(route: Route, depth: float) -> float:
    """By which every draw must be widened for the event to be common."""
    widening = route.first.widening
    return depth / WIDE_DEPTH if widening.edge else widening.width


def _no_wider_than_needed(session: Session, walker: Walker, widening: Widening) -> Widening:
    """With many causes, or a likelier one than the levels found, less widening makes the event common."""
    with contextlib.suppress(OutOfBudgetError):
        while widening.width > _LEAST_WIDTH:
            if np.mean(walker.fresh(np.zeros(_TRIAL_RUNS, dtype=int), widening).progress == np.inf) < _TOO_COMMON:
                break
            widening = replace(widening, width=1 + 0.8 * (widening.width - 1))
    session.count(walker.runs, walker.failures)
    return widening
