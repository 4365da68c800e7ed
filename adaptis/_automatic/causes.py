"""The candidates that take runs of their own to make: a list of causes from leads or gradients, a burst, a slope."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._exploring.findings import Exploration
from .._exploring.gradients import centres_by_gradient
from .._exploring.leads import DENSE_DRAWS, RUNS_A_LEAD, find_leads
from .._exploring.population import Route
from .._exploring.running import searching_walker, walker_for
from .._exploring.walking import OutOfBudgetError, inputs_of
from .._inputs.draws import Record
from .._inputs.tapes import Widening, filled
from .._models.budget import Budget
from .._models.session import Session
from .._proposals.base import Proposal
from .._proposals.normal_space import NormalSpace, OnTapes, dimension_of
from .._sampling.pool import Sample
from .._weights import Array
from ..families._gaussian_fit import score_slope
from ..optimizers._base import fit
from .bursts import Bursts
from .clusters import unlike
from .shifts import Shifts

FEWEST_FOR_BURSTS = 12  # places, below which each can have a component of its own
_LEADS_AN_INPUT, _FEWEST_LEADS, _MOST_LEADS = 4, 30, 450
_LEAD_DRAWS = 7_000_000  # for the first round of them
_LEAD_ROUNDS = 4
_GRADIENT_DRAWS = 30_000_000  # about a second
_SAMPLES_A_CAUSE = 80
_TRIALS_A_CAUSE = 6  # about half of a sound component's samples meet the event
_OUT_OF_REACH = 7.0  # the log of a term, over the mean
_LOG_NEGLIGIBLE = math.log(1e-6)  # share of the event. One term can understate its cause by far
_RUNS_FOR_A_SLOPE, _MOST_FOR_A_SLOPE = 3, 1000  # for each input; and inputs, since its cost grows as their cube
_TOO_FAR = 1.6  # times the next: a lead so far out is dropped
_FAR_OUT = 8.0  # added to twice the event's log improbability: a squared distance beyond which no cause can matter


def from_leads(
    session: Session, exploration: Exploration, budget: Budget, sample: Sample, columns: int, longest: int
) -> list[Proposal]:
    """Over so many `columns` of a tape, of which one input has at most the `longest`."""
    slots = session.model._slots
    space, lanes = (OnTapes, len(slots)) if session.model._simulation else (NormalSpace, 0)
    shifts, leads = _listed(session, exploration, budget, Shifts.over(columns, lanes), sample.record)
    found = [space(slots, shifts), *([] if lanes else _up_the_slope(session, exploration, budget))]
    if longest >= FEWEST_FOR_BURSTS:
        bursts, sunk = space(slots, Bursts.over(columns, lanes)), Record(len(leads), {}, leads)
        clear = shifts.from_leads and np.count_nonzero(leads, axis=1).mean() <= DENSE_DRAWS
        found.append(bursts.fit(sunk, np.zeros(len(leads))) if clear else fit(bursts, sample))
    return found


def _listed(
    session: Session, exploration: Exploration, budget: Budget, shifts: Shifts, record: Record
) -> tuple[Shifts, Array]:
    """More leads are sought while they show new causes. With no budget, the samples are the leads."""
    columns, far_out = shifts._dimension(), _FAR_OUT - 2 * exploration.best.log_chance
    count = np.clip(_LEADS_AN_INPUT * exploration.length, _FEWEST_LEADS, _MOST_LEADS)
    count, leads = min(count, _LEAD_DRAWS / RUNS_A_LEAD / exploration.length), np.zeros((0, columns))
    shuffled, inputs = leads, inputs_of(session.model, np.arange(columns))
    for _ in range(_LEAD_ROUNDS):
        if (count := int(min(count, (budget.allowance - budget.spent(session)) / 2 / RUNS_A_LEAD))) < _FEWEST_LEADS:
            break
        known = np.concatenate([leads, shuffled])
        found, more = find_leads(session, exploration, budget, count, known)
        near = np.square(found).sum(axis=1) < _TOO_FAR * far_out
        leads, shuffled = np.concatenate([leads, found[near | (not len(leads))]]), np.concatenate([shuffled, more])
        # Where most do not sink so far, the causes are not of the kind that leads can list.
        if not unlike(found[near], known) or near.mean() < 1 / 2 or np.count_nonzero(found) > DENSE_DRAWS * len(found):
            break
    if len(leads):
        seeded = shifts.seeded(leads, shuffled, far_out, inputs)
        return seeded._copy(_arrays=seeded._arrays | {"from_leads": np.ones(())}), leads
    leads = filled(record.normal[:_MOST_LEADS], columns)[0]  # type: ignore[index]
    return shifts.seeded(leads, leads[:0], far_out, inputs), leads


def _up_the_slope(session: Session, exploration: Exploration, budget: Budget) -> list[Proposal]:
    """One shift, if the score is nearly linear. With many inputs that takes far fewer runs than a mean of samples."""
    slots = session.model._slots
    columns, size = dimension_of(slots), int(_RUNS_FOR_A_SLOPE * dimension_of(slots))
    if not FEWEST_FOR_BURSTS < columns <= _MOST_FOR_A_SLOPE or size > min(budget.allowance, budget.room(session)) / 4:
        return []
    walker = walker_for(session, exploration.target, Route(), size, math.inf)
    plain = walker.fresh(np.zeros(size, dtype=int), Widening())
    session.count(walker.runs, walker.failures)
    return [
        NormalSpace(slots, Shifts.over(columns, 0).single(exploration.depth * direction.T))
        for direction, _ in score_slope(plain.tapes, plain.scores, size)
    ]


def with_gradients(session: Session, exploration: Exploration, budget: Budget, causes: Any, runs: float) -> Proposal:
    """That list of `causes`, with those that the score's gradient shows in so many runs."""
    if (columns := causes.mixture._dimension()) > _MOST_FOR_A_SLOPE:
        return causes
    runs = min(runs, (budget.allowance - budget.spent(session)) / 2, _GRADIENT_DRAWS / exploration.length)
    walker = searching_walker(session, exploration.target, exploration, budget, runs)
    log_chance = exploration.best.log_chance
    samples = np.vstack([filled(each.tapes, columns)[0] for each, _ in exploration.samples(exploration.for_fitting)])
    centres, spreads = centres_by_gradient(walker, samples, exploration.depth, math.sqrt(_FAR_OUT - 2 * log_chance))
    session.count(walker.runs, walker.failures)
    if not len(centres):
        return causes
    alone = replace(causes, mixture=causes.mixture.listing(centres, spreads))
    missed = np.flatnonzero(missed_by(alone, causes, session, exploration, budget))
    rest = [causes.mixture.only(missed)] if len(missed) else []
    return replace(causes, mixture=causes.mixture.listing(centres, spreads, rest))


def missed_by(rival: Proposal, causes: Any, session: Session, exploration: Exploration, budget: Budget) -> Array:
    """Which of the listed `causes` are far out of the rival's reach, by a few trials of each."""
    walker = searching_walker(session, exploration.target, exploration, budget)
    shifts, log_chance = causes.mixture, exploration.best.log_chance
    missed = np.zeros(shifts.count, dtype=bool)
    try:
        for _ in range(_TRIALS_A_CAUSE):
            if not len(rows := np.flatnonzero(~missed)):
                break
            trial = shifts.trial(walker, rows)
            hits = np.flatnonzero(trial.progress == np.inf)
            record = Record(len(hits), {}, trial.tapes[hits])
            own, others = (-each.log_ratio(record) - log_chance for each in (causes, rival))
            missed[rows[hits[(others > _OUT_OF_REACH) & (own > _LOG_NEGLIGIBLE + math.log(shifts.count))]]] = True
    except OutOfBudgetError:
        missed[:] = True
    session.count(walker.runs, walker.failures)
    return missed


def comes_from_leads(proposal: Proposal) -> bool:
    """Whether `rivals` makes its kind anew each time."""
    return isinstance(getattr(proposal, "mixture", None), Shifts)


def fewest_samples(proposal: Proposal) -> int:
    """In a pilot, to weigh every cause that it lists."""
    return _SAMPLES_A_CAUSE * proposal.mixture.count if lists_causes(proposal) else 0  # type: ignore[attr-defined]


def lists_causes(proposal: Proposal) -> bool:
    """Whether it holds causes that came from leads, whose sizes only its own pilots can show."""
    mixture = getattr(proposal, "mixture", None)
    return isinstance(mixture, Shifts) and mixture.from_leads and mixture.count > 1
