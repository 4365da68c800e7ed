"""`tune`."""

from __future__ import annotations

from typing import Any

from .._errors import warn
from .._estimation.choosing import choose
from .._results.tuning import Tuning
from .._sampling.questions import Question
from ..optimizers._pilots import Pilots
from .setup import bound, checked, session_for, tuning_of


def tune(
    question: Question,
    family: Any = None,
    *,
    optimizer: Any = None,
    rng: Any = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    start: Any = None,
    max_evaluations: int | None = None,
) -> Tuning:
    """Find the best proposal in a family, or with no family, choose one too.

    `start` is an earlier Tuning or Estimate to begin from. Ctrl-C returns the best proposal so far.
    """
    proposal, template = bound(checked(question), family, start)
    with session_for(question, rng, n_jobs, progress, max_evaluations) as session:
        pilots = Pilots(session, question._target(), final_run=False)
        try:
            choice = choose(question, proposal, optimizer, pilots, automatic=template is None)
            tuning = tuning_of(choice.proposal, choice.method, template, pilots)
        except KeyboardInterrupt:
            if pilots.best is None or not pilots.history:
                raise
            pilots.shortcoming = "Tuning was interrupted by Ctrl-C."
            tuning = tuning_of(pilots.best.settled(), str(pilots.best), template, pilots)
    for text in tuning.warnings:
        warn(text)
    return tuning
