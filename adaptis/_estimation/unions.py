"""The final run of a union whose parts were tuned apart: an independent run for each, and their sum."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from .._errors import listed
from .._exploring.check import MISSED_IN_ERRORS, UNDERSTATED, Reach
from .._exploring.unions import log_margin
from .._models.budget import Budget
from .._proposals.base import NoProposal
from .._tuning.choosing import Decision, method_in_parts
from .._tuning.pilots import Pilots, Portion
from .._tuning.unions import goals_for, with_portions
from .._weights import log_of, unlog
from .answers import Answer, Goal, Outcome
from .verdict import reasons_against

Conclude = Callable[[Pilots, Decision, Goal], tuple[Decision, Outcome]]


def summed(pilots: Pilots, choice: Decision, goal: Goal, conclude: Conclude) -> tuple[Decision, Outcome]:
    session, portions, found = pilots.session, list(choice.tuned.portions), dict[int, Outcome]()
    goals = goals_for(portions, goal.n, goal.rel_error)
    order = sorted(range(len(portions)), key=lambda number: _is_dear(portions[number]))  # they get what the rest leave
    try:
        for number in order:
            portion, (n, rel_error) = portions[number], goals[number]
            with session.on(portion.model), session.within(len(order) - len(found)):
                own = Pilots(session, Budget.of(session, n, rel_error))
                part, outcome = conclude(
                    own, replace(choice, tuned=portion.tuned), replace(goal, n=n, rel_error=rel_error)
                )
            portions[number] = Portion(portion.model, part.tuned, max(outcome.log_size, portion.log_size))
            # What its proposal cannot reach is judged in the sum, as a share of the whole.
            found[number] = replace(outcome, doubts=reasons_against(part, replace(outcome, reach=Reach())))
            if outcome.stopped_by == "Ctrl-C":
                break
    except KeyboardInterrupt:
        if not found:
            raise
    whole = _sum([(portions[number], outcome) for number, outcome in found.items()])
    if left := [str(each.model._system) for number, each in enumerate(portions) if number not in found]:
        whole = replace(whole, doubts=[f"The value leaves out {listed(left)}.", *whole.doubts], stopped_by="Ctrl-C")
    # Doubts were judged by the larger of two sizes. The mixture and an explanation need the measured one.
    for number, outcome in found.items():
        if outcome.answer.value:
            portions[number] = replace(portions[number], log_size=outcome.log_size)
    tuned = with_portions(choice.tuned, portions)
    return replace(choice, tuned=tuned, method=method_in_parts(tuned, chosen=choice.chosen)), whole


def _is_dear(portion: Portion) -> bool:
    return isinstance(portion.tuned.proposal, NoProposal) or portion.tuned.evening is not None


def _sum(parts: Sequence[tuple[Portion, Outcome]]) -> Outcome:
    """Its diagnostics are those of the largest part. A doubt counts unless its part is too small to matter."""
    outcomes = [outcome for _, outcome in parts]
    largest, count = max(outcomes, key=lambda each: each.log_size), sum(each.count for each in outcomes)
    answer = _sum_of_answers([each.answer for each in outcomes if each.answer.value] or [largest.answer], count)
    others, reduction = answer.value - largest.answer.value, math.nan
    if answer.value and answer.stderr:
        reduction = (1 - answer.value) / (answer.value * answer.rel_error**2 * count)
    return replace(
        largest,
        answer=answer,
        count=count,
        reduction=reduction,
        doubts=[
            f"For {portion.model._system}: {doubt}"
            for portion, outcome in parts
            if _may_matter(portion, answer)
            for doubt in outcome.doubts
        ],
        trace=[(runs + count - largest.count, value + others, stderr) for runs, value, stderr in largest.trace],
        seconds=sum(each.seconds for each in outcomes),
        stopped_by=next((each.stopped_by for each in reversed(outcomes) if each.stopped_by), None),
        log_size=float(log_of(answer.value)),
        tail_error=answer.rel_error,
        reach=_reach(parts, answer.value),
        log_failed=max(each.log_failed for each in outcomes),
        notes=tuple(dict.fromkeys(note for each in outcomes for note in each.notes)),
        evenly=any(each.evenly for each in outcomes),
        walked=any(each.walked for each in outcomes),
    )


def _may_matter(portion: Portion, whole: Answer) -> bool:
    assert portion.tuned.exploration is not None
    most = unlog(portion.log_size + log_margin(portion.tuned.exploration))
    return most > MISSED_IN_ERRORS * whole.stderr or not whole.value


def _sum_of_answers(answers: Sequence[Answer], count: int) -> Answer:
    """Each side of the interval adds up as the errors do (Zou and Donner, 2008)."""
    value, stderr = sum(each.value for each in answers), math.hypot(*(each.stderr for each in answers))
    down, up = (math.hypot(*(each.interval[side] - each.value for each in answers)) for side in (0, 1))
    interval = max(value - down, 0.0), min(value + up, max(value, 1.0))
    return Answer(value, stderr, stderr / value if value else math.inf, interval, stderr**2 * count)


def _reach(parts: Sequence[tuple[Portion, Outcome]], value: float) -> Reach:
    lost = []
    for portion, outcome in parts:
        reached = max(1 - outcome.reach.missed, 1 / UNDERSTATED)
        lost.append(outcome.reach.missed * max(unlog(portion.log_size), outcome.answer.value / reached))
    worst = parts[lost.index(max(lost))][1].reach
    return Reach(missed=sum(lost) / (value + sum(lost) or 1.0), inputs=worst.inputs)
