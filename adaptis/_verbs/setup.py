"""What every verb does first: check its arguments, open a session and bind the family."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, ParamSpec, TypeVar

from .._automatic.candidates import first_choice
from .._errors import ArgumentError, CompiledDiffersError, number, whole
from .._exploring.caveats import Caveats
from .._exploring.check import Check
from .._models.questions import BaseModel, Question
from .._models.session import Session
from .._proposals.base import Proposal
from .._proposals.binding import bind
from .._reports.progress import progress_bar
from .._results.estimate import Estimate
from .._results.tuning import Tuning
from .._sampling.workers import Seeds, Workers
from .._tuning.choosing import Decision, choose
from .._tuning.pilots import Pilots, Tuned

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")
DEFAULT_BUDGET = 50_000_000
DEFAULT_PYTHON_BUDGET = 2_000_000  # where Python runs once for every sample
_RUNS_TO_CHECK = 15_000  # a reused tuning with a smaller allowance may be of a slow model, and must not be made dear


def checked(question: Any) -> Question:
    if not isinstance(question, Question):
        raise ArgumentError(
            f"question must come from a model, as in model.above(5) or model.mean(), not {type(question).__name__}."
        )
    return question


def faithful(verb: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """If compiled code turns out to differ from the user's Python, the whole call starts again as Python."""

    @functools.wraps(verb)
    def call(*arguments: Parameters.args, **options: Parameters.kwargs) -> Result:
        try:
            return verb(*arguments, **options)
        except CompiledDiffersError as error:
            subject: Any = arguments[0] if arguments else options.get("question", options.get("model"))
            getattr(subject, "model", subject)._run_as_python(error)
        return verb(*arguments, **options)

    return call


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
    model, seeds = question.model, Seeds(question.model._seed if rng is None else rng)
    seconds = math.inf if max_seconds is None else number("max_seconds", max_seconds, 0)
    budget = math.inf if max_evaluations is None else whole("max_evaluations", max_evaluations, 2)
    workers = Workers(n_jobs, threads=model._compiled)
    if budget == seconds == math.inf and not bounded:
        budget = DEFAULT_PYTHON_BUDGET if model._slow else DEFAULT_BUDGET
    with progress_bar(progress) as report:
        session = Session(model, seeds, workers, budget, max_evaluations is not None, seconds, report)
        session.scale_parts()
        yield session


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
    return member_of(family, model, earlier.proposal if earlier else model._suggestion), family


def decided(
    question: Question,
    proposal: Proposal,
    optimizer: Any,
    pilots: Pilots,
    *,
    chosen: bool,
    check: bool | None,
    after: Tuned | None = None,
    reused: Any = None,
    adapts: bool = False,
) -> Decision:
    """A `reused` tuning keeps what its check found. For another question it gets a new check, if there is room."""
    caveats = tuning._caveats if (tuning := as_tuning(reused)) else None
    elsewhere = bool(caveats and not caveats.are_about(question))
    afresh = elsewhere and check is None and not adapts and pilots.budget.allowance >= _RUNS_TO_CHECK
    choice = choose(question, proposal, optimizer, pilots, chosen=chosen, check=afresh or check, after=after)
    if afresh and not choice.unchecked:
        return replace(choice, remarks=(*choice.remarks, _AFRESH))
    if not caveats or choice.ignored or choice.tuned.exploration:
        return choice
    return replace(choice, inherited=caveats, unchecked=_ELSEWHERE if elsewhere else _INHERITED)


def member_of(family: Any, model: BaseModel, start: Any) -> Proposal:
    if family is None:
        return first_choice(model, start)
    return bind(family, model._slots, simulation=model._simulation, start=start)


def checked_flag(check: Any) -> bool | None:
    if check not in (None, True, False):
        raise ArgumentError(f"check must be None, True or False, not {check!r}.")
    return None if check is None else bool(check)


def tuning_of(
    choice: Decision,
    family: Any,
    check: Check | None = None,
    caveats: Caveats | None = None,
    objections: Sequence[str] = (),
) -> Tuning:
    tuned = choice.tuned
    inputs = {slot.label: str(slot) for slot in tuned.proposal.slots}
    warnings = [f"{tuned.shortcoming} {_REMEDY}"] * bool(tuned.shortcoming) + list(objections)
    params = {name: value if isinstance(value, int) else float(value) for name, value in tuned.proposal.params.items()}
    unsought = tuned.exploration and not choice.ignored and tuned.exploration.unsought
    remarks = [*choice.remarks, unsought] if unsought else list(choice.remarks)
    remarks += [_WITHOUT_WALKS] * bool(tuned.evening)
    found = params, tuned.proposal.family, list(tuned.history), not warnings, tuned.runs, choice.method, warnings
    return Tuning(*found, family, inputs, check=check, _unchecked=choice.unchecked, notes=remarks, _caveats=caveats)


_WITHOUT_WALKS = "A Tuning lacks the walks that this proposal needs, so reuse it as `start`, not as the family."
_INHERITED = "what tuning found against the proposal still counts; check=True would check it afresh"
_ELSEWHERE = "the tuning was checked for another question or model; check=True would check it for this one"
_AFRESH = "The tuning was for another question or model, so it was checked afresh. check=False would skip that."
_REMEDY = "Allow more runs or time, check that the event can happen, or give a score that rises steadily toward it."
