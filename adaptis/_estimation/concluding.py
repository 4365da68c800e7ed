"""From a choice to an outcome: the final run that it calls for, and another kind if that one proves a mistake."""

from __future__ import annotations

from dataclasses import replace

from .._errors import ArgumentError, PathTooLongError
from .._exploring.check import MISSED_IN_ERRORS
from .._proposals.base import NoProposal, Proposal
from .._tuning.choosing import Decision, without_proposal
from .._tuning.pilots import Pilots
from .answers import Goal, Outcome, answer, outcome, tail_of, widened
from .final import FinalRun
from .split_quantile import quantile_by_splitting
from .split_shortfall import shortfall_by_splitting
from .splitting import SplittingRun
from .unions import summed


def concluded(
    pilots: Pilots, choice: Decision, goal: Goal, learner: Proposal | None = None
) -> tuple[Decision, Outcome]:
    """A long run can show what no pilot did: that the chosen proposal is dear, or that it makes some paths endless.

    The outcome keeps its samples if they are of the chosen proposal, and there is a `learner` to be fitted to them.
    """
    if choice.tuned.portions:
        return summed(pilots, choice, goal, concluded)
    try:
        choice, found = _final_run(pilots, choice, goal, learner)
        if found.stopped_by != "price":
            return choice, found
    except PathTooLongError:
        if not choice.chosen or choice.tuned.proposal.plain or isinstance(choice.tuned.proposal, NoProposal):
            raise
    return _final_run(pilots, without_proposal(choice, goal.question.model), goal, None)


def _final_run(pilots: Pilots, choice: Decision, goal: Goal, learner: Proposal | None) -> tuple[Decision, Outcome]:
    question, decade = goal.question, goal.decade
    if isinstance(choice.tuned.proposal, NoProposal):
        if question.kind == "shortfall":
            return shortfall_by_splitting(pilots, choice, goal)
        if question.tail:
            return quantile_by_splitting(pilots, choice, goal)
        return choice, SplittingRun(pilots, choice.tuned).run(goal.n, goal.rel_error, goal.confidence)
    run = FinalRun(pilots, choice, learner, widens=question.kind != "shortfall")
    run.run(
        goal.n,
        goal.rel_error,
        lambda run: tail_of(run).worst_error(*decade) if decade else answer(question, run).rel_error,
    )
    if run.stopped_by == "uneven":
        return _final_run(pilots, replace(choice, tuned=run.tuned), goal, learner)
    if run.summary is None:
        raise ArgumentError("max_evaluations leaves no room for the final run. Raise it.")
    found = outcome(question, run, goal.confidence, chosen=choice.chosen)
    own = found.tail_error if decade else found.answer.rel_error
    found = widened(question, found, run.widening(goal.rel_error, own))
    return choice, _to_the_end_of(decade, run, found) if decade else found


def _to_the_end_of(decade: tuple[float, float], run: FinalRun, found: Outcome) -> Outcome:
    """With its reach there, if that falls short of the error there."""
    assert found.tail is not None
    if not (points := found.tail.points(*decade)).size:
        return found
    level, tail, error = points[:, -1]
    reach = run.reach_beyond(level, tail)
    return replace(found, reach=reach) if reach.missed > MISSED_IN_ERRORS * max(error, found.tail_error) else found
