"""`estimate`."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from .._errors import ArgumentError, number, warn, whole
from .._estimation.answers import Answer, answer
from .._estimation.choosing import choose, learn_from
from .._estimation.final import FinalRun
from .._proposals.binding import bind
from .._results.estimate import Estimate
from .._results.tuning import Tuning
from .._sampling.diagnostics import diagnose, doubts
from .._sampling.questions import Question
from ..optimizers._pilots import Pilots
from .setup import bound, checked, session_for, tuning_of


def estimate(
    question: Question,
    family: Any = None,
    *,
    optimizer: Any = None,
    n: int | None = None,
    rel_error: float | None = None,
    max_evaluations: int | None = None,
    max_seconds: float | None = None,
    confidence: float = 0.95,
    rng: Any = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    start: Any = None,
    adapt: bool = False,
) -> Estimate:
    """Tune whatever `family` leaves free, then estimate on fresh samples.

    `family` is a family, a dict of them by input, or a Tuning; None chooses one, and {} is plain Monte Carlo.
    The run ends at the first limit that it meets: `n` final samples, `rel_error`, `max_evaluations` model runs in
    all, or `max_seconds`. With none it aims at 1%. Ctrl-C in the final run returns the estimate so far.

    `start` is an earlier Tuning or Estimate from which tuning begins. With `adapt`, `start` is used as it is, with
    no pilots, and this run's own samples give the result's `next_tuning`.
    """
    found = quiet_estimate(
        checked(question),
        family,
        optimizer=optimizer,
        n=n,
        rel_error=rel_error,
        max_evaluations=max_evaluations,
        max_seconds=max_seconds,
        confidence=confidence,
        rng=rng,
        n_jobs=n_jobs,
        progress=progress,
        start=start,
        adapt=adapt,
    )
    for text in found.warnings:
        warn(text)
    return found


def checked_limits(n: Any, rel_error: Any, confidence: Any) -> tuple[int | None, float | None, float]:
    return (
        None if n is None else whole("n", n),
        None if rel_error is None else number("rel_error", rel_error, 0),
        number("confidence", confidence, 0, 1),
    )


def quiet_estimate(
    question: Question,
    family: Any,
    *,
    optimizer: Any,
    n: int | None,
    rel_error: float | None,
    max_evaluations: int | None,
    max_seconds: float | None,
    confidence: float,
    rng: Any,
    n_jobs: int | None,
    progress: bool | None,
    start: Any = None,
    adapt: bool = False,
) -> Estimate:
    n, rel_error, confidence = checked_limits(n, rel_error, confidence)
    if n is rel_error is max_evaluations is max_seconds is None:
        rel_error = 0.01
    model, (proposal, template) = question.model, bound(question, family, start)
    if adapt and start is not None:
        proposal = proposal.settled()
    with session_for(question, rng, n_jobs, progress, max_evaluations, max_seconds, bounded=bool(n)) as session:
        pilots = Pilots(session, question._target(), n, rel_error)
        choice = choose(question, proposal, optimizer, pilots, automatic=template is None and proposal.tunable)
        tuning = tuning_of(choice.proposal, choice.method, template, pilots)
        learner = bind(template, model._slots, simulation=model._simulation, start=tuning.proposal) if adapt else None
        run = FinalRun(session, choice, pilots, learner)
        run.run(n, rel_error, lambda run: answer(question, run).rel_error)
    if run.summary is None:
        raise ArgumentError("max_evaluations leaves no room for the final run. Raise it.")
    found = _result(question, run, answer(question, run, confidence), tuning, confidence, n, rel_error)
    if learner is None:
        return found
    learnt = learn_from(run.batches, choice.proposal, learner, optimizer)
    later = tuning_of(learnt, f"{learnt}; learnt from the last run", template, Pilots(session, run.target))
    return replace(found, next_tuning=later)


def _result(
    question: Question,
    run: FinalRun,
    found: Answer,
    tuning: Tuning,
    confidence: float,
    n: int | None,
    rel_error: float | None,
) -> Estimate:
    assert run.summary is not None
    tally, diagnostics = run.summary.tally, diagnose(run.summary.tally)
    reasons = doubts(diagnostics, tilted=not run.proposal.plain) + ([found.doubt] if found.doubt else [])
    warnings = [*reasons, *tuning.warnings, *_early_stop(run, found, n, rel_error)]
    traced = (
        str(question) if not run.aim else f"{run.target.kind} beyond {run.target.watch.sign * run.target.level:.4g}"
    )
    return Estimate(
        question=str(question),
        value=found.value,
        stderr=found.stderr,
        interval=found.interval,
        confidence=confidence,
        rel_error=found.rel_error,
        variance=found.variance,
        variance_reduction=run.reading().reduction,
        n=run.count,
        evaluations=run.session.evaluations,
        seconds=run.session.elapsed,
        params=tuning.params,
        method=tuning.method + "; quasi-random points" * run.evenly,
        reliable=not reasons,
        warnings=warnings,
        diagnostics=diagnostics,
        tuning=tuning,
        next_tuning=None,
        _trace=run.trace,
        _traced=traced,
        _largest=tally.largest / (tally.magnitude / tally.count or 1.0),
        _final_seconds=run.seconds,
        _interrupted=run.stopped_by == "Ctrl-C",
    )


def _early_stop(run: FinalRun, found: Answer, n: int | None, rel_error: float | None) -> list[str]:
    if run.stopped_by == "Ctrl-C":
        return [f"The run was interrupted by Ctrl-C; this is the estimate from its first {run.count:,} samples."]
    if run.stopped_by == "zero":
        return ["The mean cannot be told from 0, so no relative error can be reached. Give n or max_evaluations."]
    if run.stopped_by not in ("max_evaluations", "max_seconds"):
        return []
    if rel_error is not None and found.rel_error > rel_error:
        missed = f"the error target of {100 * rel_error:.3g}%; the relative error is {100 * found.rel_error:.3g}%"
    elif n is not None and run.count < n:
        missed = f"n = {n:,}"
    else:
        return []
    return [f"The budget ran out before {missed}. Raise {run.stopped_by}."]
