"""`tail_curve`."""

from __future__ import annotations

import functools
import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from .._errors import ArgumentError, number, warn
from .._estimation.answers import outcome, tail_error
from .._estimation.final import FinalRun
from .._estimation.verdict import objections, on_failures, on_long_cycles, on_tails
from .._models.budget import Budget
from .._models.questions import BaseModel
from .._results.curves import TailCurve
from .._tuning.choosing import choose
from .._tuning.pilots import Pilots
from .._weights import Array
from .estimate import checked_limits
from .setup import as_tuning, bound, checked_flag, faithful, session_for, tuning_of

_POINTS_A_DECADE = 12
_OVERLAP = 30  # times below the end of its decade, down to which a run is trusted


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
    bounds = np.geomspace(1.0, tail, math.ceil(-math.log10(tail) - 1e-9) + 1)
    pieces, reasons, notes, tuning, after, unchecked = [], [], [], None, None, None
    with session_for(model.mean(), rng, n_jobs, progress, max_evaluations) as session:
        budget = session.budget
        for done, (upper, lower) in enumerate(itertools.pairwise(bounds)):
            session.budget = session.evaluations + (budget - session.evaluations) // (len(bounds) - 1 - done)
            # A run is good only beyond the level at which its tilt ends, so it is aimed at the start of its decade.
            question = model.quantile(tail=min(0.4, upper))
            proposal, template = bound(
                question, family if done else {}, None if as_tuning(family) or done < 2 else tuning
            )
            pilots, chosen = Pilots(session, Budget.of(session, None, rel_error)), template is None and proposal.tunable
            choice = choose(
                question, proposal, optimizer, pilots, chosen=chosen, check=checked_flag(check), after=after, curve=True
            )
            tuning, run, after = (
                tuning_of(choice, template),
                FinalRun(pilots, choice),
                replace(choice.tuned, exploration=None),
            )
            run.run(None, rel_error, functools.partial(_worst_error, upper=upper, lower=lower))
            if run.summary is None:
                raise ArgumentError("max_evaluations leaves no room for the final runs. Raise it.")
            pieces.append(_stretch(run, upper, lower))
            found, shortcoming = outcome(question, run, confidence, chosen=chosen), choice.tuned.shortcoming
            own = [text for text in found.doubts if text != found.answer.doubt]
            if run.summary.tally.hits or shortcoming:
                texts = objections(choice, found.reach, found.log_size, found.tail_error) + own + tuning.warnings
                texts += on_long_cycles(choice, found.cycles, found.tail_error)
                reasons += [f"Near the tail {lower:.1g}: {text}" for text in texts]
            notes += [f"Near the tail {lower:.1g}, the run was ended by {run.stopped_by}."] * bool(run.stopped_by)
            unchecked = choice.unchecked if done < 2 else unchecked or choice.unchecked
            if run.stopped_by == "Ctrl-C" or shortcoming:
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


def _indices(run: FinalRun, upper: float, lower: float) -> tuple[Array, Array]:
    """Edges of the run's histogram, evenly spread in log probability over the stretch, and the tail at each."""
    assert run.summary is not None and run.summary.histogram is not None
    histogram = run.summary.histogram
    tails = histogram.tails * math.exp(histogram.log_unit) / (run.duration()[0] or 1.0)
    found = np.unique(
        np.searchsorted(-tails, -np.geomspace(upper, lower, _POINTS_A_DECADE + 1)).clip(0, len(tails) - 1)
    )
    # An edge just under an atom would print as the atom itself.
    found = np.unique(found + np.isin(np.nextafter(histogram.edges[found], np.inf), histogram.edges))
    found = found[(histogram.edges[found] >= run.target.watch.switch) | run.proposal.plain]
    # Where the tail falls in one large step, a tilt has seen too little beyond it. A later run is aimed there.
    aimed = tails[np.searchsorted(histogram.edges, run.target.watch.switch).clip(0, len(tails) - 1)]
    found = found[(tails[found] >= min(lower / _OVERLAP, aimed)) | run.proposal.plain]
    found = found[(tails[found] > 0) & np.isfinite(histogram.edges[found])]
    return found, np.minimum(tails[found], 1.0)


def _worst_error(run: FinalRun, upper: float, lower: float) -> float:
    indices, tails = _indices(run, upper, lower)
    return max((tail_error(run, index) for index in indices[tails > lower / _OVERLAP]), default=0.0)


def _stretch(run: FinalRun, upper: float, lower: float) -> Array:
    assert run.aim is not None
    indices, tails = _indices(run, upper, lower)
    return np.array([run.aim.edges[indices], tails, [tail_error(run, index) for index in indices]])
