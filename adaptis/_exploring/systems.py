"""Whether an event is a union or an intersection, with room to explore each of its parts alone."""

from __future__ import annotations

import numpy as np

from .._errors import ModelError
from .._models.budget import AMPLE, Budget
from .._models.questions import BaseModel
from .._models.session import Session
from .._models.systems import System
from .._sampling.batch import Target

_MOST_PARTS = 12  # each takes a second or more. So many are mostly alike, and a list of causes serves them together
# In less than these seconds a part would be neither explored nor tuned in full, by the model's number of draws.
_DRAWS, _FEWEST_SECONDS = (0, 200), (2.0, 7.0)
_TRIAL_RUNS = 7


def as_system(session: Session, target: Target, budget: Budget, *, union: bool) -> BaseModel | None:
    """The session's model if its event is of that kind, or a view in which the function's source shows it to be."""
    each = float(np.interp(session.usual_draws, _DRAWS, _FEWEST_SECONDS))
    most = min(_MOST_PARTS, budget.allowance / AMPLE, session.seconds / each)
    if most < 2 or session.model._simulation or not target.watch.stops:
        return None
    model = session.model._as_system(target.watch) or session.model
    event = model._system and model._system.event
    # An intersection is explored whole too.
    if not (isinstance(event, System) and event.union == union and 1 < len(event.parts) <= most - (not union)):
        return None
    return model if model is session.model or _runs(session, model, target) else None


def _runs(session: Session, copy: BaseModel, target: Target) -> bool:
    """It does not, if a term is not one number a sample."""
    try:
        with session.other_seeds(), session.on(copy):
            session.untilted(target, _TRIAL_RUNS)
    except ModelError:
        session.evaluations += _TRIAL_RUNS
        return False
    return True
