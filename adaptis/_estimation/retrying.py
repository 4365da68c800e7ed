"""A second attempt, where the automatic choice ends in doubt with most of its runs and time unspent.

Such a doubt mostly comes from an unlucky fit, which a longer run does not mend. But an attempt can also pass by missing
what the first one found, so it must answer all of that too.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import replace

from .._errors import PathTooLongError
from .._exploring.check import Reach
from .._models.budget import Budget
from .._proposals.base import NoProposal
from .._tuning.choosing import Decision
from .._tuning.pilots import Pilots
from .answers import Goal, Outcome
from .concluding import concluded
from .unions import summed
from .verdict import objections, on_long_cycles, reasons_against

_MOST_RUNS = 4  # times those of the first, so that a doubt does not make a call far dearer
_CLEARLY_LOWER = 2.0  # standard errors. A run that is in doubt is seldom too high
_NOTE = (
    "A first attempt ended in doubt, so this is from a second, which was also held against all that the first found."
)


def concluded_or_retried(
    decide: Callable[[Pilots], Decision], pilots: Pilots, choice: Decision, goal: Goal
) -> tuple[Decision, Outcome]:
    """The first `choice` and what it found, unless that is in doubt and a second is reliable."""
    if choice.tuned.portions:
        return summed(pilots, choice, goal, functools.partial(concluded_or_retried, decide))
    choice, found = concluded(pilots, choice, goal)
    if not _deserves_another(pilots, choice, found, goal):
        return choice, found
    session = pilots.session
    try:
        with session.within(runs=_MOST_RUNS * session.evaluations):
            pilots = Pilots(session, Budget.of(session, None, goal.rel_error))
            if (second := decide(pilots)).unchecked:
                return choice, found
            witnesses = *second.tuned.witnesses, *choice.tuned.witnesses
            second, again = concluded(pilots, replace(second, tuned=replace(second.tuned, witnesses=witnesses)), goal)
    except PathTooLongError:
        return choice, found
    except KeyboardInterrupt:
        return choice, replace(found, stopped_by="Ctrl-C")
    lower = again.log_size < found.log_size - _CLEARLY_LOWER * math.hypot(found.tail_error, again.tail_error)
    standing = objections(choice, Reach(), again.log_size, again.tail_error)
    if lower or standing or again.stopped_by or reasons_against(second, again):
        return choice, replace(found, stopped_by="Ctrl-C") if again.stopped_by == "Ctrl-C" else found
    return second, replace(again, notes=(*again.notes, _NOTE))


def _deserves_another(pilots: Pilots, choice: Decision, found: Outcome, goal: Goal) -> bool:
    """Not a quantile, whose attempts would explore different levels; nor a doubt that no proposal can mend."""
    session, proposal = pilots.session, choice.tuned.proposal
    tilted = choice.chosen and not (choice.unchecked or proposal.plain or isinstance(proposal, NoProposal))
    spare = session.left > session.evaluations and session.seconds > 2 * session.elapsed
    if not (tilted and spare) or goal.n or goal.question.tail or found.stopped_by:
        return False
    return bool(reasons_against(choice, found)) and not on_long_cycles(choice, found.cycles, found.tail_error)
