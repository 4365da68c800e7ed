"""From a final run to the number that was asked for, with its interval."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._exploring.check import MISSED_IN_ERRORS, Reach
from .._models.questions import Question
from .._sampling.batch import Batch
from .._sampling.diagnostics import diagnose, doubts
from .._sampling.histogram import Histogram
from .._sampling.tally import Durations, Tally
from .._tuning.quantiles import Aim
from .final import FinalRun
from .tail import Tail

_OUT_OF_RANGE = "The quantile lies outside the range that the pilots found. Raise the budget, or give no family."
_BLIND = (
    "Too few outputs beyond this value were seen to show that they are rare enough. Raise the budget, or give no "
    "family."
)
_A_STEP = 2.0  # a fall in the tail within one bin. Woodruff's interval allows for less
_ENOUGH_BEYOND = 10  # effective samples, for their own error to be believed
SURE_TO_MEET = 3.0  # samples that a run must expect, since it meets none of fewer in one run of 20


@dataclass(frozen=True)
class Goal:
    """What a final run is for, and when it may end."""

    question: Question
    n: int | None
    rel_error: float | None
    confidence: float
    decade: tuple[float, float] | None = None  # of a tail curve: the tails between which every point must be so precise


@dataclass(frozen=True)
class Answer:
    value: float
    stderr: float
    rel_error: float
    interval: tuple[float, float]
    variance: float
    doubt: str | None = None


@dataclass(frozen=True)
class Outcome:
    """What a final run of any kind found."""

    answer: Answer
    count: int
    reduction: float
    diagnostics: dict[str, float]
    doubts: list[str]  # from its own samples
    trace: list[tuple[int, float, float]]
    tally: Tally
    seconds: float
    stopped_by: str | None
    log_size: float  # of the mean term for the target that was explored
    tail_error: float  # the relative error of that
    reach: Reach = Reach()
    log_failed: float = -math.inf  # the chance of a run on which the model fails, if this one saw any
    notes: tuple[str, ...] = ()
    evenly: bool = False  # whether its points were quasi-random
    walked: bool = False  # whether walks evened out its terms
    widened: bool = False  # whether its errors allow for a doubt
    cycles: Durations | None = None
    tail: Tail | None = None  # for a quantile or a shortfall
    batches: tuple[Batch, ...] = ()  # its samples, if it is to be learnt from


def outcome(question: Question, run: FinalRun, confidence: float, *, chosen: bool) -> Outcome:
    assert run.summary is not None
    found, tally, reading = answer(question, run, confidence), run.summary.tally, run.reading()
    diagnostics = diagnose(tally)
    reasons = doubts(diagnostics, tilted=not run.proposal.plain, chosen=chosen) + ([found.doubt] if found.doubt else [])
    ending = run.seconds, run.stopped_by, run.log_size, reading.rel_error, run.reach()
    return Outcome(
        found,
        run.count,
        reading.reduction * run.count / (run.count + run.summary.walked),
        diagnostics,
        reasons,
        run.trace,
        tally,
        *ending,
        log_failed=run.failures.log_mass - math.log(run.count),
        evenly=run.evenly,
        walked=run.evening is not None,
        cycles=run.summary.durations,
        tail=tail_of(run) if run.aim else None,
        batches=tuple(run.batches),
    )


def widened(question: Question, found: Outcome, factor: float | None) -> Outcome:
    """With that many times the error, if there is a factor, in place of its doubts."""
    if not factor or (own := found.answer).doubt:
        return found
    error = factor * own.rel_error
    low, high = (own.value + factor * (end - own.value) for end in own.interval)
    interval = (low, high) if question.level is None else (max(low, 0.0), min(high, 1.0))
    note = (
        f"A small part of the event is seldom reached, so the error was widened from {100 * own.rel_error:.2g}% to "
        "allow for it. A smaller rel_error would buy more tuning."
    )
    wide = replace(own, stderr=factor * own.stderr, rel_error=error, interval=interval)
    tail_error = factor * found.tail_error if question.tail else error
    return replace(found, answer=wide, doubts=[], tail_error=tail_error, notes=(*found.notes, note), widened=True)


def width_and_lean(freedom: float, skewness: float, confidence: float) -> tuple[float, float]:
    """In standard errors: half of an interval, and how much further it reaches upward."""
    width = float(special.stdtrit(max(freedom, 1.0), (1 + confidence) / 2))
    # A run that has missed its share of large terms is low and looks precise, so reach higher (Johnson, 1978).
    return width, min(skewness * (2 * width**2 + 1) / 6, width / 3)


def answer(question: Question, run: FinalRun, confidence: float = 0.95) -> Answer:
    reading = run.reading()
    assert run.summary is not None
    width, lean = width_and_lean(reading.freedom, 0.0 if run.evenly else run.summary.tally.skewness, confidence)
    if run.aim:
        return _tail_answer(question, run, width, lean)
    value, stderr, rel_error = reading.value, reading.stderr, reading.rel_error
    if run.was_fitted and value and rel_error < 1 / run.count and not run.evenly:
        # A fitted proposal can be so good that its rare misses are not in the run. Each would move the value this much.
        stderr, rel_error = abs(value) / run.count, 1 / run.count
    low, high = value - width * stderr, value + (width + lean) * stderr
    if question.kind == "mean":
        return Answer(value, stderr, rel_error, (low, high), reading.variance)
    if run.proposal.plain and (not run.summary.tally.hits or stderr == 0):
        # All the samples agree; this is the most that they could all have missed.
        unseen = -math.expm1(math.log(1 - confidence) / run.count)
        low, high, stderr = value - unseen, value + unseen, stderr if value else unseen / width
    doubt = None
    if run.summary.tally.hits and value < 1e-305:
        doubt = "The probability is too small for a floating-point number. Ask about a nearer level."
    return Answer(
        value, stderr, rel_error, (min(max(low, 0.0), value), max(min(high, 1.0), value)), reading.variance, doubt
    )


def tail_of(run: FinalRun) -> Tail:
    assert run.summary is not None and run.summary.histogram is not None
    return Tail(run.summary.histogram, run.duration(), None if run.proposal.plain else run.target.watch.switch)


def _tail_answer(question: Question, run: FinalRun, width: float, lean: float) -> Answer:
    assert run.aim is not None and run.summary is not None and run.summary.histogram is not None
    histogram, excess_error = run.summary.histogram, None
    if question.kind == "shortfall":
        excess_error = run.reading().stderr / run.aim.tail
    found = tail_answer(histogram, run.aim, run.duration(), (width, lean), run.count, excess_error)
    # A shortfall moves by no more than its quantile does.
    slack = MISSED_IN_ERRORS * found.stderr if question.kind == "shortfall" else 0.0
    tilted_path = run.session.model._simulation and not run.proposal.plain
    early = tilted_path and histogram.level_at(run.duration()[0] or 1.0) + slack < run.target.watch.switch
    return replace(found, doubt=_OUT_OF_RANGE) if early else found


def tail_answer(
    histogram: Histogram,
    aim: Aim,
    duration: tuple[float, float],
    reach: tuple[float, float],
    count: int,
    shortfall_stderr: float | None = None,
) -> Answer:
    """The quantile, or else the shortfall. A cycle's `duration` comes with its relative error."""
    # The histogram counts in units of the tail asked for, so the quantile is where it holds one cycle's duration.
    tail, (width, lean) = duration[0] or 1.0, reach
    histogram = aim.completed(histogram, tail)
    index = histogram.crossing(tail)
    # Woodruff's interval: the levels at which the tail's own interval meets the tail asked for.
    error = min(math.hypot(histogram.error_near(max(index, 0)), duration[1]), 20.0)
    value, low, high = (histogram.level_at(tail * math.exp(side * error)) for side in (0, width, -width - lean))
    stderr = max((high - value) / (width + lean), (value - low) / width) if index >= 0 else math.inf
    if shortfall_stderr is not None and index >= 0:
        # The quantile's error counts only times that of its tail, which matters where a catastrophe has the samples.
        value, stderr = histogram.mean_beyond(tail), math.hypot(shortfall_stderr, stderr * min(error, 1.0))
        low, high = value - width * stderr, value + (width + lean) * stderr
    outside = index < 0 or (index == len(histogram.edges) - 1 and histogram.lowest[-1] < histogram.highest[-1])
    doubt = _OUT_OF_RANGE if outside else None
    if index >= 0 and _is_blind(histogram, index, tail, aim):
        stderr, doubt = math.inf, _BLIND
    if aim.target.watch.sign < 0:
        value, low, high = 0.0 - value, 0.0 - high, 0.0 - low
    rel_error = 0.0 if stderr == 0 else stderr / abs(value) if value and stderr < math.inf else math.inf
    return Answer(value, stderr, rel_error, (low, high), stderr * stderr * count, doubt)


def _is_blind(histogram: Histogram, index: int, tail: float, aim: Aim) -> bool:
    """Whether the tail falls in a step there, with too few samples to show that less than `tail` lies beyond.

    If the step is an atom, enough samples beyond it show that. If it is a heavy sample, lighter ones show nothing.
    """
    within, beyond = 1 / (np.append(histogram.rel_errors, np.inf)[index : index + 2] ** 2 + 1 / histogram.count)
    fall = histogram.tails[index] / tail
    last = aim.atom and aim.atom.last and aim.atom.value == histogram.highest[index]
    shown = last or (within > SURE_TO_MEET and beyond >= _ENOUGH_BEYOND)
    return bool(fall > _A_STEP and within < SURE_TO_MEET * fall and not shown)
