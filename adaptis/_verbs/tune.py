"""`tune`."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from .._errors import warn
from .._estimation.verdict import caveats_of, objections, on_failures, second_opinion
from .._exploring.check import Reach, reach_of
from .._models.budget import Budget
from .._models.questions import Question
from .._proposals.base import NoProposal
from .._results.tuning import Tuning
from .._tuning.choosing import Decision, Interrupted
from .._tuning.pilots import Pilots
from .setup import bound, checked, checked_flag, decided, faithful, session_for, tuning_of

_USUAL_ERROR = 0.01  # with no final run to go by, the proposal is checked for one that aims at this
_SHORTEST_RUN = 100_000


@faithful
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
    check: bool | None = None,
) -> Tuning:
    """Find the best proposal in a family, or with no family, choose one too.

    `start` is an earlier Tuning or Estimate to begin from. Ctrl-C returns the best proposal so far.
    """
    proposal, template = bound(checked(question), family, start)
    with session_for(question, rng, n_jobs, progress, max_evaluations) as session:
        pilots = Pilots(session, Budget.of(session, final_run=False))
        try:
            chosen, check = template is None and proposal.tunable, checked_flag(check)
            choice = decided(question, proposal, optimizer, pilots, chosen=chosen, check=check, reused=family)
            tuning = _checked(question, pilots, choice, template)
        except Interrupted as stop:
            best = stop.tuned.proposal.settled()
            tuned = replace(stop.tuned, proposal=best, shortcoming="Tuning was interrupted by Ctrl-C.")
            tuning = tuning_of(Decision(tuned, str(best), unchecked="it was interrupted"), template)
    for text in tuning.warnings:
        warn(text)
    return replace(tuning, evaluations=session.evaluations)


def _checked(question: Question, pilots: Pilots, choice: Decision, template: Any) -> Tuning:
    tuned, reach, reasons, caveats = choice.tuned, Reach(), [], choice.inherited
    log_chance = tuned.exploration.best.log_chance if tuned.exploration else -math.inf
    if tuned.pilot and not isinstance(tuned.proposal, NoProposal):
        tally, error = tuned.pilot.tally, max(tuned.pilot.reading.rel_error, _USUAL_ERROR)
        count = min(max(tuned.pilot.rel_variance / _USUAL_ERROR**2, _SHORTEST_RUN), 1e8)
        reach = reach_of(tuned.proposal, tuned.witnesses, tally.log_magnitude, count, count)
        reasons = objections(choice, reach, tally.log_magnitude, error)
        caveats = caveats_of(question, pilots, choice, tally.log_magnitude, error)
        log_chance = max(log_chance, tally.log_hit_chance)
    on_failures(pilots.session.failures, log_chance)
    return tuning_of(choice, template, second_opinion(pilots, choice, reach), caveats, reasons)
