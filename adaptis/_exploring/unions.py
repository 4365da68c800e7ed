"""Exploring a union one part at a time.

A union's score is that of its nearest part, so a population follows the part that is easiest at first, and the searches
see only its score. Taken alone, each part gets all that a single question would. A sample that lies in several parts
is shared equally among them, so their sizes add up to the union's.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from .._models.budget import LARGEST_STEP, Budget
from .._models.questions import BaseModel
from .._models.session import Session
from .._sampling.batch import Target
from .check import UNDERSTATED
from .findings import Exploration
from .stages import raising
from .systems import as_system

_LOG_FAINT = math.log(1e-4)  # beside the largest part
_BY_NARROWING = 1e9  # the factor by which that route alone may be too low, where draws must coincide


def parts_of(session: Session, target: Target, budget: Budget) -> list[BaseModel]:
    """The model as each part sees it, if the question is a union and the limits allow for that."""
    model = as_system(session, target, budget, union=True)
    if not (model and (system := model._system)) or system.focus is not None:
        return []
    return [model._view(_system=replace(system, focus=number)) for number in range(len(system.parts))]


def explored_in_parts(
    session: Session, budget: Budget, parts: Sequence[BaseModel], explore: Callable[[Budget], Exploration]
) -> Exploration:
    reached, unmet, unfollowed = [], [], []
    for done, model in enumerate(parts):
        with session.on(model):
            found = explore(own := budget.shared(session, len(parts), done))
        if found.surveys:
            reached.append((model, found))
        elif own.is_spent(session, LARGEST_STEP):
            unfollowed.append(f"the part {model._system}")
        else:
            unmet.append(str(model._system))
    if not reached:
        return found
    log_least = max(each.log_size for _, each in reached) + _LOG_FAINT
    whole = joined([(model, each) for model, each in reached if each.log_size + log_margin(each) > log_least])
    notes = [f"No sample with {text} was found, so that part counts as impossible." for text in unmet]
    notes += [whole.unsought] if whole.unsought else []
    return replace(whole, unfollowed=(*whole.unfollowed, *unfollowed), unsought=" ".join(notes) or None)


def log_margin(part: Exploration) -> float:
    """By which its size may be understated."""
    by_levels = any(each.route.chooser is raising and each.route.first.widening.width == 1 for each in part.surveys)
    return math.log(UNDERSTATED if by_levels else _BY_NARROWING)


def joined(parts: Sequence[tuple[BaseModel, Exploration]]) -> Exploration:
    """The largest part's, with the samples of the others as further causes. The clues are then the whole's alone."""
    largest, *others = found = sorted((each for _, each in parts), key=lambda each: -each.best.log_size)
    return replace(
        largest,
        thorough=all(each.thorough for each in found),
        probed=largest.probed + tuple(part for each in others for part in (each.best_part, *each.probed)),
        windows=sum((each.windows for each in found), ()),
        rules=(),
        unsought=next((each.unsought for each in found if each.unsought), None),
        unfollowed=tuple(dict.fromkeys(clue for each in found for clue in each.unfollowed)),
        of_parts=tuple((model, replace(each, unfollowed=())) for model, each in parts),
    )
