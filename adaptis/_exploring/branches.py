"""Rare branches: sweeps find the windows that pick them, and a route that stays in a window shows if it matters."""

from __future__ import annotations

import contextlib
import functools
import math
from dataclasses import replace

import numpy as np

from .._errors import PathTooLongError
from .._inputs.windows import Windows
from .._models.budget import Budget
from .._models.questions import BaseModel
from .._models.session import Session
from .._weights import log_sum
from .explorer import FEWEST_TO_SEARCH, LOG_NEGLIGIBLE_PART, raising_while_cheap, scouted, steadied
from .findings import Exploration, Probed
from .in_windows import WindowWalker, draws_in, made_exact, outside, rests_on_a_window
from .rare_values import rare_values_of
from .running import chains_for_one_run, searching_walker
from .sweeps import Sighting, find_windows
from .walking import UNWEIGHED, OutOfBudgetError, Walker

_SWEEPING, _SWEEPS_A_RUN = 45e6, 3.0  # at most: nominal nanoseconds, and times the runs made so far
_SIZING_ONE, _SIZING = 0.3e9, 1e9  # nominal nanoseconds, for one route and for all
_RUNS_A_STEP = 2  # since each sample is also run without its draw
_MOST_SIZED = 4  # kinds of window
_MOST_AT_ENDS = 12  # and of rare values, of which a model may have one for each of its parts
_FEW = 2  # of both, which may outrun the allowance. More are a model's usual way to fail, and probes find those
_BY_CHANCE = 3.0  # times its own chance: the share of the event's samples that may have it for no reason
_FEWEST_GROUPS = 3  # of those samples. One or two may have kept it by luck
_LOG_SLIGHT = math.log(1e-3)  # beside the event's chance
_LOG_TOO_LOW = -3.0  # beside the event's chance. A route that falls below it has not merely been unlucky
_LOG_ROUGH = 1.0  # by which two of the explorer's values may differ by chance


def with_windows(session: Session, exploration: Exploration, budget: Budget) -> Exploration:
    """Where there are no runs to spare for sweeps, the inputs' own laws may still show rare values."""
    model, spare = session.model, budget.spare(session)
    spare = spare if spare >= FEWEST_TO_SEARCH else 0.0
    if not (spare or (exploration.thorough and 0 < len(rare_values_of(model._slots)) <= _FEW)):
        return exploration
    runs = min(_SWEEPING / model._cost(exploration.length), _SWEEPS_A_RUN * budget.spent(session))
    for_ends, budget = _SIZING_ONE / model._cost(exploration.length), budget.for_clues(session)
    walker, added = searching_walker(session, exploration.target, exploration, budget), list[Windows]()
    clues: list[str] = []
    with contextlib.suppress(OutOfBudgetError):
        inside, at_ends = find_windows(walker, exploration.best_part.chains, min(runs, spare), min(for_ends, spare))
        at_ends = [each for each in at_ends if _may_hide_a_cause(model, exploration, each)]
        inside, at_ends = inside[:_MOST_SIZED], sorted(at_ends, key=lambda each: -each.chance)[:_MOST_AT_ENDS]
        cost, few = min(_SIZING_ONE, _SIZING / max(len(inside + at_ends), 1)), len(inside + at_ends) <= _FEW

        def sized(sighting: Sighting) -> Probed | None:
            affordable = few or budget.spare(session) >= FEWEST_TO_SEARCH
            part = _sized(walker, session, exploration, budget, sighting, cost) if affordable else None
            probed = (draws_in(model, sighting.windows, each.chains.tapes).all() for each in exploration.probed)
            if few and not (part or any(probed)) and budget.is_spent(session, FEWEST_TO_SEARCH):
                clues.append(f"a rare value of {model._slots[sighting.windows.slot].label!r}")
            return part

        for sighting in inside:
            if part := sized(sighting):
                exploration = _with_part(walker, exploration, part)
        with session.other_seeds():
            for sighting in at_ends:
                if part := sized(sighting):
                    exploration = _with_rare_value(model, exploration, part, sighting.windows, added)
                    added.append(sighting.windows)
    session.count(walker.runs, walker.failures)
    return replace(exploration, unfollowed=tuple(clues))


def _may_hide_a_cause(model: BaseModel, exploration: Exploration, sighting: Sighting) -> bool:
    """Unless it is too unlikely to matter, or several separate runs of the explorer have needed it."""
    windows, best, bounded = sighting.windows, exploration.best_part, exploration.target.kind == "probability"
    if bounded and math.log(sighting.chance) < exploration.best.log_chance + _LOG_SLIGHT:
        return False
    seen = best.take(draws_in(model, windows, best.chains.tapes) > 0)
    by_chance = seen.log_size < best.log_size + math.log(_BY_CHANCE * sighting.chance)
    return by_chance or len(np.unique(seen.chains.groups)) < _FEWEST_GROUPS


def _sized(
    walker: Walker, session: Session, exploration: Exploration, budget: Budget, sighting: Sighting, cost: float
) -> Probed | None:
    """The part of the target that needs a draw in those windows, if it matters."""
    log_chance, length = math.log(sighting.chance), exploration.length
    if budget.is_spent(session, FEWEST_TO_SEARCH) or log_chance > -_LOG_ROUGH:
        return None
    log_gain = LOG_NEGLIGIBLE_PART - log_chance  # by which the draw must make the target likelier
    route = replace(
        raising_while_cheap(session, exploration.best.runs[0].length, budget),
        least_log_chance=min(exploration.best.log_chance + max(log_gain, _LOG_TOO_LOW), -_LOG_ROUGH),
        walker=functools.partial(WindowWalker, sighting=sighting),
    )
    runs = min(cost / session.model._cost(length), budget.spare(session)) / _RUNS_A_STEP
    found = scouted(session, route, exploration.target, budget, chains_for_one_run(budget, runs, length))

    def needing_it(part: Probed) -> Probed | None:
        without = walker.run(outside(session.model, sighting.windows, part.chains.tapes), part.chains.groups, UNWEIGHED)
        part = part.take(np.abs(without.values) < np.abs(part.chains.values) / 2)
        return part if len(part.chains) > 1 and part.log_size > exploration.best_part.log_size + log_gain else None

    if not (found and needing_it(found.best_part)):
        return None
    with contextlib.suppress(PathTooLongError):
        found = steadied(session, found, budget)
    if not (part := needing_it(found.best_part)):
        return None
    chains, exact = made_exact(session.model, part.chains, sighting)
    return Probed(chains, part.log_masses + log_chance, exact)


def _with_part(walker: Walker, exploration: Exploration, part: Probed) -> Exploration:
    """Unless the best route has their like, its samples replace any that other searches met by luck."""
    assert part.sighting is not None
    model, windows, best = walker.model, part.sighting.windows, exploration.best_part
    if part.sighting.moving:
        seen = best.take(rests_on_a_window(walker, best.chains, windows))
    else:
        seen = best.take(draws_in(model, windows, best.chains.tapes) > 0)
        exploration = replace(exploration, windows=(*exploration.windows, windows))
    if len(np.unique(seen.chains.groups)) > 1 and seen.log_size > part.log_size - _LOG_ROUGH:
        return exploration
    rest = [each.take(draws_in(model, windows, each.chains.tapes) == 0) for each in exploration.probed]
    return replace(exploration, probed=(*(each for each in rest if len(each.chains) > 1), part))


def _with_rare_value(
    model: BaseModel, exploration: Exploration, part: Probed, own: Windows, added: list[Windows]
) -> Exploration:
    """But for its samples in windows that were `added` before.

    Those that the probes found with that value stay, as they may be of another cause. Both stand for one part of the
    event, so they share the larger of their two sizes.
    """
    for windows in added:
        part = part.take(draws_in(model, windows, part.chains.tapes) == 0)
    if len(part.chains) < 2:
        return exploration
    parts = *exploration.probed, Probed(part.chains, part.log_masses, rare_input=own.slot)
    having = [draws_in(model, own, each.chains.tapes) > 0 for each in parts]
    logs = np.array([each.take(rows).log_size for each, rows in zip(parts, having, strict=True)])
    excess = log_sum(logs) - max(log_sum(logs[:-1]), logs[-1])
    shared = (
        replace(each, log_masses=each.log_masses - excess * rows) for each, rows in zip(parts, having, strict=True)
    )
    return replace(exploration, probed=tuple(shared))
