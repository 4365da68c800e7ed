"""`estimate`."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace
from typing import Any

from .._errors import number, warn, whole
from .._estimation.answers import Goal, Outcome
from .._estimation.concluding import concluded
from .._estimation.retrying import concluded_or_retried
from .._estimation.verdict import caveats_of, on_failures, on_invalid, on_tails, reasons_against, second_opinion
from .._models.budget import Budget
from .._models.questions import Question
from .._proposals.base import NoProposal
from .._results.estimate import Estimate
from .._slow import estimating as slow
from .._tuning.choosing import Decision, learn_from
from .._tuning.pilots import Pilots, Tuned
from .._tuning.rounds import Task
from .._weights import unlog
from .setup import bound, checked, checked_flag, decided, faithful, member_of, session_for, tuning_of


@dataclass(frozen=True)
class Request:
    """`estimate`'s arguments, checked."""

    optimizer: Any = None
    n: int | None = None
    rel_error: float | None = None
    max_evaluations: int | None = None
    max_seconds: float | None = None
    confidence: float = 0.95
    rng: Any = None
    n_jobs: int | None = None
    progress: bool | None = None
    check: bool | None = None
    start: Any = None
    adapt: bool = False

    def __post_init__(self) -> None:
        n, rel_error, confidence = checked_limits(self.n, self.rel_error, self.confidence)
        vars(self).update(n=n, rel_error=rel_error, confidence=confidence, check=checked_flag(self.check))

    @property
    def unlimited(self) -> bool:
        return self.n is self.rel_error is self.max_evaluations is self.max_seconds is None


@faithful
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
    check: bool | None = None,
) -> Estimate:
    """Tune whatever `family` leaves free, then estimate on fresh samples.

    `family` is a family, a dict of them by input, or a Tuning; None chooses one, and {} is plain Monte Carlo.
    The run ends at the first limit that it meets: `n` final samples, `rel_error`, `max_evaluations` model runs in
    all, or `max_seconds`. With none it aims at 1%. Ctrl-C in the final run returns the estimate so far.

    `start` is an earlier Tuning or Estimate from which tuning begins. With `adapt`, `start` is used as it is, with
    no pilots, and this run's own samples give the result's `next_tuning`.

    A tuned proposal is checked against samples of the event found without it. So is a Tuning that is reused for
    another question or model. `check=True` checks any fixed proposal.
    """
    limits = n, rel_error, max_evaluations, max_seconds, confidence
    found = quiet_estimate(
        checked(question), family, Request(optimizer, *limits, rng, n_jobs, progress, check, start, adapt)
    )[0]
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
    question: Question, family: Any, request: Request, after: Tuned | None = None
) -> tuple[Estimate, Tuned]:
    """With no warning raised. `after` has an exploration of this question that need not be made again."""
    request = replace(request, rel_error=0.01) if request.unlimited else request
    n, rel_error = request.n, request.rel_error
    proposal, template = bound(question, family, request.start)
    if request.adapt and request.start is not None:
        proposal = proposal.settled()
    limits = request.max_evaluations, request.max_seconds
    with session_for(question, request.rng, request.n_jobs, request.progress, *limits, bounded=bool(n)) as session:
        pilots, chosen = Pilots(session, Budget.of(session, n, rel_error)), template is None and proposal.tunable
        if chosen and not (request.optimizer or request.start or request.adapt) and slow.suits(question, pilots):
            choice, found = slow.estimate_by_stand_in(question, pilots, request.confidence)
            learnt = choice.tuned.proposal
        else:
            reused = request.start if request.adapt and request.start else family
            decide = functools.partial(
                decided, question, proposal, request.optimizer, chosen=chosen, check=request.check, reused=reused
            )
            choice = decide(pilots, after=after, adapts=request.adapt)
            goal = Goal(question, n, rel_error, request.confidence)
            learns = request.adapt and not isinstance(choice.tuned.proposal, NoProposal)
            learner = member_of(template, question.model, choice.tuned.proposal.family) if learns else None
            if learner:
                choice, found = concluded(pilots, choice, goal, learner)
            else:
                choice, found = concluded_or_retried(decide, pilots, choice, goal)
            task, learnt = Task(pilots, request.optimizer, choice.chosen), choice.tuned.proposal
            learnt = learn_from(found.batches, learnt, learner, task) if learner else learnt
        result = _result(question, found, pilots, choice, template, request)
    tuned = choice.tuned
    if request.adapt:
        later = Decision(
            Tuned(learnt, tuned.target), f"{learnt}; learnt from the last run", unchecked="it has not been run"
        )
        result = replace(result, next_tuning=tuning_of(later, template, caveats=result.tuning._caveats))
    return result, tuned


def _result(
    question: Question, found: Outcome, pilots: Pilots, choice: Decision, template: Any, request: Request
) -> Estimate:
    session, value, tally = pilots.session, found.answer, found.tally
    check = second_opinion(pilots, choice, found.reach, request.confidence)
    tuning = tuning_of(choice, template, check, caveats_of(question, pilots, choice, found.log_size, found.tail_error))
    reasons = reasons_against(choice, found)
    log_chance = math.log(choice.aim.tail) if choice.aim else tally.log_hit_chance
    invalid, failures = getattr(question.model, "invalid", "raise"), session.failures
    log_failed = found.log_failed if found.log_failed > -math.inf else failures.log_chance
    failures = replace(failures, log_chance=max(failures.log_chance, found.log_failed))
    notes = on_failures(failures, log_chance) if invalid == "raise" else on_invalid(failures.count, log_failed, invalid)
    reasons += on_tails(question.model._slots, tally.draws / tally.count, log_chance)
    target = choice.aim and choice.aim.target
    return Estimate(
        question=str(question),
        value=value.value,
        stderr=value.stderr,
        interval=value.interval,
        confidence=request.confidence,
        rel_error=value.rel_error,
        variance=value.variance,
        variance_reduction=found.reduction,
        n=found.count,
        evaluations=session.evaluations,
        seconds=session.elapsed,
        params=tuning.params,
        method=choice.method + "; quasi-random points" * found.evenly + "; walks even out its terms" * found.walked,
        reliable=not reasons,
        warnings=[*reasons, *tuning.warnings, *_early_stop(found, request)],
        diagnostics=found.diagnostics | {"failed_runs": failures.count, "invalid_probability": unlog(log_failed)},
        tuning=tuning,
        next_tuning=None,
        _trace=found.trace,
        _traced=f"{target.kind} beyond {target.watch.sign * target.level:.4g}" if target else question._worded(),
        _largest=tally.largest / (tally.magnitude / tally.count or 1.0),
        _final_seconds=found.seconds,
        _interrupted=found.stopped_by == "Ctrl-C",
        check=check,
        notes=[*notes, *found.notes, *tuning.notes],
        _subject=question._worded(),
    )


def _early_stop(found: Outcome, request: Request) -> list[str]:
    n, rel_error, error = request.n, request.rel_error, found.answer.rel_error
    if found.stopped_by == "Ctrl-C":
        return [f"The run was interrupted by Ctrl-C; this is the estimate from its first {found.count:,} samples."]
    if found.stopped_by == "zero":
        return ["The mean cannot be told from 0, so no relative error can be reached. Give n or max_evaluations."]
    if found.stopped_by not in ("max_evaluations", "max_seconds"):
        return []
    if rel_error is not None and error > rel_error:
        missed = f"the error target of {100 * rel_error:.3g}%" + f"; the relative error is {100 * error:.3g}%" * (
            error < math.inf
        )
    elif n is not None and found.count < n:
        missed = f"n = {n:,}"
    else:
        return []
    return [f"The budget ran out before {missed}. Raise {found.stopped_by}."]
