"""`tail_curve`."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from .._errors import ArgumentError, number, warn
from .._estimation.answers import Goal
from .._estimation.concluding import concluded
from .._estimation.verdict import objections, on_failures, on_long_cycles, on_tails
from .._models.budget import Budget
from .._models.questions import BaseModel
from .._proposals.base import NoProposal
from .._results.curves import TailCurve
from .._results.tuning import Tuning
from .._tuning.pilots import Pilots, Tuned
from .estimate import checked_limits
from .setup import as_tuning, bound, checked_flag, decided, faithful, session_for, tuning_of


@faithful
def tail_curve(
    model: BaseModel,
    family: Any = None,
    *,
    tail: float = 1e-9,
    rel_error: float = 0.05,
    max_evaluations: int | None = None,
    confidence: float = 0.95,
    optimizer: Any = None,
    rng: Any = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    check: bool | None = None,
) -> TailCurve:
    """P(output > level) at every level, from the body of the distribution down to the probability `tail`.

    Each decade has its own tuned run, which starts from the one before and aims at `rel_error`.
    """
    if not isinstance(model, BaseModel):
        raise ArgumentError(f"tail_curve takes a model, not {type(model).__name__}.")
    tail, (_, _, confidence) = number("tail", tail, 0, 0.5), checked_limits(None, rel_error, confidence)
    bounds, check = np.geomspace(1.0, tail, math.ceil(-math.log10(tail) - 1e-9) + 1), checked_flag(check)
    pieces, reasons, notes, unchecked = [], [], [], None
    start: Tuning | None = None
    after: Tuned | None = None
    with session_for(model.mean(), rng, n_jobs, progress, max_evaluations) as session:
        for done, (upper, lower) in enumerate(itertools.pairwise(bounds)):
            # A run is good only beyond the level at which its tilt ends, so it is aimed at the start of its decade.
            question = model.quantile(tail=min(0.4, upper))
            given = family if done else {}
            proposal, template = bound(question, given, start)
            chosen = template is None and proposal.tunable
            with session.within(len(bounds) - 1 - done):
                pilots = Pilots(session, replace(Budget.of(session, None, rel_error), rarer=upper / lower))
                choice = decided(
                    question, proposal, optimizer, pilots, chosen=chosen, check=check, after=after, reused=given
                )
                choice, found = concluded(pilots, choice, Goal(question, None, rel_error, confidence, (upper, lower)))
            assert found.tail is not None
            pieces.append(points := found.tail.points(upper, lower))
            points[2] = np.maximum(points[2], found.tail_error if found.widened else 0.0)
            tuning, shortcoming = tuning_of(choice, template), choice.tuned.shortcoming
            # Splitting leaves no proposal or pilot from which the next decade could start.
            after = None if isinstance(choice.tuned.proposal, NoProposal) else replace(choice.tuned, exploration=None)
            start = tuning if after and done and not as_tuning(family) else None
            own = [text for text in found.doubts if text != found.answer.doubt]
            if found.tally.hits or shortcoming:
                texts = objections(choice, found.reach, found.log_size, found.tail_error) + own + tuning.warnings
                texts += on_long_cycles(choice, found.cycles, found.tail_error)
                reasons += [f"Near the tail {lower:.1g}: {text}" for text in texts]
            notes += [f"Near the tail {lower:.1g}, the run was ended by {found.stopped_by}."] * bool(found.stopped_by)
            unchecked = choice.unchecked if done < 2 else unchecked or choice.unchecked
            if found.stopped_by == "Ctrl-C" or shortcoming:
                break
    on_failures(session.failures, math.log(tail))
    reasons += on_tails(model._slots, session.usual_draws, math.log(tail))
    levels, tails, errors = np.concatenate(pieces, axis=1)
    # Where two runs overlap, keep the points that carry the curve on downward.
    keep = (levels > np.append(-np.inf, np.maximum.accumulate(levels)[:-1])) & (
        tails <= np.append(np.inf, np.minimum.accumulate(tails)[:-1])
    )
    levels, tails, errors = levels[keep], tails[keep], errors[keep]
    factor = np.exp(special.ndtri((1 + confidence) / 2) * errors)
    for text in reasons + notes:
        warn(text)
    band = tails / factor, np.minimum(tails * factor, 1.0)
    return TailCurve(
        levels,
        tails,
        tails * errors,
        band,
        confidence,
        session.evaluations,
        session.elapsed,
        not reasons,
        reasons + notes,
        unchecked,
    )
