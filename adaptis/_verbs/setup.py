"""What every verb does first: check its arguments, open a session and bind the family."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from typing import Any

from .._errors import ArgumentError, number, whole
from .._proposals.base import Proposal
from .._proposals.binding import bind
from .._reports.progress import progress_bar
from .._results.estimate import Estimate
from .._results.tuning import Tuning
from .._sampling.questions import Question
from .._sampling.session import Session
from .._sampling.workers import Seeds, Workers
from ..optimizers._pilots import Pilots

DEFAULT_BUDGET = 50_000_000
DEFAULT_PYTHON_BUDGET = 2_000_000  # where Python runs once for every sample


def checked(question: Any) -> Question:
    if not isinstance(question, Question):
        raise ArgumentError(
            f"question must come from a model, as in model.above(5) or model.mean(), not {type(question).__name__}."
        )
    return question


@contextlib.contextmanager
def session_for(
    question: Question,
    rng: Any,
    n_jobs: int | None,
    progress: bool | None,
    max_evaluations: Any = None,
    max_seconds: Any = None,
    *,
    bounded: bool = False,
) -> Iterator[Session]:
    """`bounded` says that something other than the budget will end the work."""
    model, seeds = question.model, Seeds(rng)
    seconds = math.inf if max_seconds is None else number("max_seconds", max_seconds, 0)
    budget = math.inf if max_evaluations is None else whole("max_evaluations", max_evaluations, 2)
    workers = Workers(n_jobs, threads=model._compiled)
    if budget == seconds == math.inf and not bounded:
        budget = DEFAULT_PYTHON_BUDGET if model._slow else DEFAULT_BUDGET
    with progress_bar(progress) as report:
        yield Session(model, seeds, workers, budget, max_evaluations is not None, seconds, report)


def as_tuning(earlier: Any) -> Tuning | None:
    if isinstance(earlier, Estimate):
        return earlier.next_tuning or earlier.tuning
    return earlier if isinstance(earlier, Tuning) else None


def bound(question: Question, family: Any, start: Any = None) -> tuple[Proposal, Any]:
    """The proposal to begin with, and the family, free parameters and all, that it is a member of."""
    model, earlier = question.model, as_tuning(start)
    if start is not None and earlier is None:
        raise ArgumentError(f"start must be a Tuning or an Estimate, not {type(start).__name__}.")
    if tuning := as_tuning(family):
        if earlier:
            raise ArgumentError("A Tuning given as the family is used as it is. Give it either there or as start.")
        tuning._check_inputs(model)
        return bind(tuning.proposal, model._slots, simulation=model._simulation), tuning._family
    family = earlier._family if family is None and earlier else family
    begin = earlier.proposal if earlier else model._suggestion
    return bind(family, model._slots, simulation=model._simulation, start=begin), family


def tuning_of(proposal: Proposal, method: str, family: Any, pilots: Pilots) -> Tuning:
    inputs = {slot.label: str(slot) for slot in proposal.slots}
    warnings = [f"{pilots.shortcoming} {_REMEDY}"] if pilots.shortcoming else []
    runs = pilots.history[-1]["evaluations"] if pilots.history else 0
    params = {name: value if isinstance(value, int) else float(value) for name, value in proposal.params.items()}
    return Tuning(params, proposal.family, pilots.history, not warnings, runs, method, warnings, family, inputs)


_REMEDY = "Allow more runs or time, check that the event can happen, or give a score that rises steadily toward it."
