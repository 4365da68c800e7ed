"""`sweep`."""

from __future__ import annotations

import itertools
from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import ArgumentError, number, warn
from .._estimation.sweeping import measure
from .._estimation.verdict import on_failures
from .._models.budget import Budget
from .._models.questions import Question
from .._proposals.base import Proposal
from .._proposals.binding import check_all_coverage
from .._results.curves import Curve
from .._tuning.choosing import choose
from .._tuning.pilots import Pilots
from .._weights import Array
from ..optimizers import CrossEntropy
from .setup import bound, checked, faithful, session_for


@faithful
def sweep(
    question: Question,
    family: Any,
    parameter: Any,
    values: Any,
    *,
    rel_error: float = 0.015,
    max_evaluations: int | None = None,
    optimizer: Any = None,
    rng: Any = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Curve:
    """The variance per sample at each of a parameter's `values`, from a few reweighted pilots.

    For a map, give a pair of parameters and a pair of lists of values. Any other free parameter is tuned first and
    then held. Pilots are added until each variance is known to `rel_error`, or seems infinite.
    """
    if checked(question).tail is not None:
        raise ArgumentError("sweep takes a probability or a mean. For a quantile, sweep model.above(that quantile).")
    names, axes = _grid(parameter, values)
    rel_error, proposal = number("rel_error", rel_error, 0), bound(question, family)[0]
    if family is None:
        raise ArgumentError("sweep needs a family, so that there is a parameter to vary.")
    for name in names:
        proposal = proposal.releasing(name)
    _members(proposal, names, [axis[[axis.argmin(), axis.argmax()]] for axis in axes])
    with session_for(question, rng, n_jobs, progress, max_evaluations) as session:
        pilots, others = Pilots(session, Budget.of(session)), proposal.learns or len(proposal.free) > len(names)
        # With nothing else to tune, any member that meets the event will do to begin with.
        optimizer = optimizer if others else CrossEntropy()
        choice = choose(question, proposal, optimizer, pilots, chosen=False, brief=not others)
        if (tuned := choice.tuned).shortcoming:
            raise ArgumentError(f"{tuned.shortcoming} So there is no variance to show; check the event and the budget.")
        template = _only_free(tuned.proposal, names)
        choice, members = replace(choice, tuned=replace(tuned, proposal=template)), _members(template, names, axes)
        found, reasons = measure(question, pilots, choice, members, rel_error)
    on_failures(session.failures, tuned.pilot.tally.log_hit_chance if tuned.pilot else 0.0)
    shape, doubtful = tuple(map(len, axes)), int((~found.trusted).sum())
    warnings = reasons or [
        f"At {doubtful} of the values the variance could not be pinned down: it may be far higher, or infinite. "
        "Avoid those values, or raise max_evaluations."
    ] * bool(doubtful)
    for text in warnings:
        warn(text)
    stderr = np.where(np.isfinite(found.variance), found.variance, np.nan) * found.rel_error
    return Curve(
        parameter=names if len(names) == 2 else names[0],
        values=axes if len(names) == 2 else axes[0],
        variance=found.variance.reshape(shape),
        stderr=stderr.reshape(shape),
        trusted=found.trusted.reshape(shape),
        plain_variance=found.plain,
        params={name: float(value) for name, value in template.params.items() if name not in names},
        evaluations=session.evaluations,
        warnings=warnings,
    )


def _only_free(proposal: Proposal, names: tuple[str, ...]) -> Proposal:
    """The same distribution, with those parameters free and no others."""
    freed, values = proposal.settled(), proposal.params
    for name in names:
        freed = freed.releasing(name).assigning(name, values[name])
    return freed


def _grid(parameter: Any, values: Any) -> tuple[tuple[str, ...], tuple[Array, ...]]:
    try:
        names, lists = ((parameter,), [values]) if isinstance(parameter, str) else (tuple(parameter), list(values))
        axes = tuple(np.array(list(axis), dtype=float) for axis in lists)
    except (TypeError, ValueError):
        names = axes = ()
    if not 0 < len(names) == len(set(names)) == len(axes) <= 2 or not all(
        axis.ndim == 1 and axis.size for axis in axes
    ):
        raise ArgumentError(
            "sweep takes a parameter such as 'gap.rate' with a list of values, or two parameters with two lists."
        )
    return names, axes


def _members(template: Proposal, names: tuple[str, ...], axes: Any) -> list[Proposal]:
    members = []
    for point in itertools.product(*axes):
        member = template
        for name, value in zip(names, point, strict=True):
            member = member.assigning(name, float(value))
        check_all_coverage(member)
        members.append(member)
    return members
