"""A shortfall by splitting: first its quantile, and then the mean excess over that, as an event of its own.

The two need routes of their own, since a catastrophe that is nothing to the quantile can be most of the excess.
An error in the quantile changes their sum only to second order (Rockafellar and Uryasev, 2000).
"""

from __future__ import annotations

import math
from dataclasses import replace

from .._models.budget import Budget
from .._tuning.choosing import Decision, explored
from .._tuning.pilots import Pilots, Tuned
from .._tuning.quantiles import aimed_at
from .._weights import unlog
from .answers import Answer, Goal, Outcome
from .split_quantile import quantile_by_splitting
from .splitting import Parts, SplittingRun

_CUT_SHORT = "The search for rare outputs far beyond the quantile was cut short. Allow more runs or time."


def shortfall_by_splitting(pilots: Pilots, choice: Decision, goal: Goal) -> tuple[Decision, Outcome]:
    session, half = pilots.session, goal.n and max(goal.n // 2, 1)
    with session.within(2):
        pilots = Pilots(session, Budget.of(session, half, goal.rel_error))
        choice, first = quantile_by_splitting(pilots, _for_the_quantile(pilots, choice), replace(goal, n=half))
    quantile, pilots = first.answer, Pilots(session, Budget.of(session, half, goal.rel_error))
    assert choice.aim is not None and first.tail is not None
    if first.stopped_by == "Ctrl-C" or not math.isfinite(quantile.value):
        return choice, replace(first, doubts=[*first.doubts, "The excess over the quantile was not measured."])
    tuned = explored(pilots, aimed_at(choice.tuned, quantile.value, quantile.value, "excess"), needed=True)
    if not tuned.exploration:
        highest = quantile.stderr == 0 and pilots.searched_in_full
        return choice if highest else replace(choice, tuned=tuned), first
    histogram, doubts = first.tail.histogram, first.doubts or [_CUT_SHORT] * (not pilots.searched_in_full)
    slip = quantile.stderr * min(histogram.error_near(max(histogram.crossing(first.tail.duration[0]), 0)), 1.0)
    found = _ExcessRun(pilots, tuned, choice.aim.tail, slip).run(half, goal.rel_error, goal.confidence)
    count, seconds = first.count + found.count, first.seconds + found.seconds
    answer = _shortfall(quantile.value, slip, found.answer, choice.aim.tail, count)
    found = replace(found, answer=answer, count=count, seconds=seconds, doubts=doubts or found.doubts)
    return replace(choice, tuned=tuned, aim=replace(choice.aim, target=tuned.target)), found


def _for_the_quantile(pilots: Pilots, choice: Decision) -> Decision:
    """Tuning that gave up late has explored the excess, whose best route may lead only to a catastrophe."""
    tuned, level = choice.tuned, choice.tuned.target.level
    if tuned.target.kind == "excess":
        tuned = explored(pilots, aimed_at(tuned, level, level), needed=False)
    return replace(choice, tuned=tuned) if tuned.exploration else choice


def _shortfall(quantile: float, slip: float, excess: Answer, tail: float, count: int) -> Answer:
    """A quantile that is off can only raise it: by `slip`, its error times the relative error of its tail."""
    value, stderr = quantile + excess.value / tail, math.hypot(excess.stderr / tail, slip)
    factor = stderr / excess.stderr if 0 < excess.stderr < math.inf else 1 / tail
    low, high = (value + factor * (end - excess.value) for end in excess.interval)
    return Answer(value, stderr, stderr / abs(value) if value else math.inf, (low, high), stderr**2 * count)


class _ExcessRun(SplittingRun):
    """It goes on until the shortfall is precise enough, of which the excess may be a small part."""

    def __init__(self, pilots: Pilots, tuned: Tuned, tail: float, slip: float) -> None:
        super().__init__(pilots, tuned)
        self._tail, self._slip = tail, slip

    def _sizing(self, parts: Parts, rel_error: float | None) -> tuple[Parts, float | None]:
        return parts, None

    def _error(self) -> float:
        """More runs do not lessen the slip, so it is allowed for only while it is the smaller part."""
        excess = unlog(self.survey.log_size) / self.pilots.duration / self._tail
        own, whole = excess * self.survey.rel_error, abs(self.tuned.target.level + excess)
        return math.hypot(own, min(self._slip, own)) / whole if whole and excess else math.inf
