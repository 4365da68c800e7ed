"""The kinds of proposal that the automatic choice tries, in two ranks: at once, and in reserve."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._exploring.explorer import searching_walker, walker_for
from .._exploring.findings import Exploration
from .._exploring.gradients import centres_by_gradient
from .._exploring.leads import DENSE_DRAWS, RUNS_A_LEAD, find_leads
from .._exploring.population import Route
from .._exploring.walking import OutOfBudgetError, inputs_of
from .._inputs.draws import Record
from .._inputs.specs import RACE, Slot, race_among
from .._inputs.tapes import Widening, filled, span
from .._models.budget import Budget
from .._models.questions import BaseModel
from .._models.session import Session
from .._proposals.base import Proposal
from .._proposals.binding import bind, episode_of
from .._proposals.episode import Episode
from .._proposals.normal_space import NormalSpace, OnTapes, dimension_of
from .._proposals.product import Group, Product
from .._sampling.pool import Sample
from .._weights import Array
from ..families import Family, GaussianMixture, ScaledRate
from ..families._gaussian_fit import score_slope
from ..families._normal_space import NormalSpaceFamily
from ..families._option_tables import OptionTables
from ..optimizers._base import fit
from .binned import Binned
from .bursts import Bursts
from .clusters import unlike
from .effects import has_effects
from .jumps import Shifted
from .regimes import Regimes
from .shifts import Shifts
from .solving import Solved
from .tilts import MOST_CATEGORIES, Automatic

_MOST_FOR_COVARIANCES = 400  # inputs; the fit's cost grows as their cube
_MOST_FOR_REGIMES = 40  # inputs, each of which has a law in every regime
_FEW_INPUTS = 2  # of a `Model`, whose GaussianMixture then needs no list of causes
_FEWEST_FOR_BURSTS = 12  # places, below which each can have a component of its own
_SHORT = 400  # draws, in a path whose causes are worth listing before anything else has failed
_SURPRISING = 4.0  # the relative variance is then above exp(4)
_MOST_COLUMNS = 25_000  # of a tape that is shifted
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


def first_choice(model: BaseModel, start: Any) -> Proposal:
    """The candidate that is tried first, which is the earlier proposal `start` if there is one."""
    slots, simulation = model._slots, model._simulation
    if isinstance(start, NormalSpaceFamily) and start._learnt():
        proposal = bind(start._copy(_frozen=True), slots, simulation=simulation)
        return replace(proposal, mixture=start._copy(_frozen=False))  # type: ignore[type-var]
    earlier = start if isinstance(start, Mapping) else {}
    if not (simulation or earlier) and dimension_of(slots):
        return NormalSpace(slots, GaussianMixture())
    groups = []
    for slot in _tiltable(slots):
        before = earlier.get(slot.label)
        if slot.options:
            family: Family = OptionTables.serving(slot.options, before)
        elif isinstance(before, Binned):
            family = before._copy(_frozen=False, _by_effect=True)  # a file does not say how its bins were learnt
        else:
            family = Automatic.serving(slot.law, before)
        groups.append(Group((slot,), family, informed=before is not None))
    tilts = Product(slots, tuple(groups), episode_of(start, simulation))
    clocks = [slot for slot in slots if slot.can_be_a_clock and slot.label not in earlier]
    return _racing(tilts, clocks, earlier[RACE]) if simulation and RACE in earlier else tilts


def alternatives(first: Proposal, record: Record) -> list[Product]:
    """To the `first` choice, where a simulation's copy reports its variables, or a race of clocks."""
    if not (isinstance(first, Product) and _has_variables(record)):
        return []
    table, races = _by_variables(first), record.draws.get(RACE)
    if races is None or races.exposure is None:
        return [table]
    clocks = [slot for slot in first.slots if slot.can_be_a_clock]
    listed = clocks if len(clocks) == 1 else [clocks[k] for k in np.flatnonzero(races.exposure.any(axis=0))]
    return [table, _racing(table, listed)]


def _racing(tilts: Product, clocks: list[Slot], start: Family | None = None) -> Product:
    """With one race in place of a tilt for each of the `clocks`."""
    groups = [group for group in tilts.groups if group.slots[0] not in clocks]
    for slot in race_among(tilts.slots):
        family = OptionTables.serving(slot.options, start)._copy(_by_variables=True)
        groups.append(Group((slot,), family, informed=start is not None))
    return Product(tilts.slots, tuple(groups))


def in_bins(first: Proposal, exploration: Exploration, record: Record) -> list[Product]:
    """Bins for those inputs that may be picking an event: they have windows, or are bounded and given a state."""
    if not isinstance(first, Product):
        return []

    read = {slot: draws for group in first.groups for slot, draws in group.draws_in(record)}

    def suits(slot: Slot) -> bool:
        law, draws = slot.law, read.get(slot)
        few = slot.options or (law.table and len(law.table.values) <= MOST_CATEGORIES)
        picks = math.isfinite(law.high - law.low) and draws is not None and draws.state is not None
        return not few and (picks or first.slots.index(slot) in exploration.windows_by_slot)

    suited = [group.slots[0] for group in first.groups if suits(group.slots[0])]
    picking = [slot for slot in suited if has_effects(read.get(slot))]
    # Effects are far quicker to learn, but a state that leaves something out may hide the one that matters.
    found = [
        Product(first.slots, tuple(_binned(first.slots, slot, exploration, by_effect) for slot in slots))
        for slots, by_effect in ((picking, True), (suited, False))
        if slots
    ]
    return list(map(_by_variables, found)) if first.reads_variables else found


def solved(first: Proposal, exploration: Exploration, record: Record) -> Product | None:
    """The `first` choice or an alternative, with a table to be solved for, if a race or a choice makes a chain."""
    if not isinstance(first, Product) or exploration.target.kind == "mean":
        return None
    for tilts in first, *alternatives(first, record):
        for group in tilts.groups:
            for slot, draws in group.draws_in(record):
                if Solved.chain_in(draws):
                    family = Solved(slot.options)._copy(_by_variables=group.family._by_variables)
                    return replace(tilts, episode=None).with_groups([Group((slot,), family)])
    return None


def _has_variables(record: Record) -> bool:
    return any(draws.variables is not None for draws in record.draws.values())


def _by_variables(tilts: Product) -> Product:
    return tilts.with_groups(replace(group, family=group.family._copy(_by_variables=True)) for group in tilts.groups)


def _binned(slots: tuple[Slot, ...], slot: Slot, exploration: Exploration, by_effect: bool = False) -> Group:
    windows = exploration.windows_by_slot.get(slots.index(slot))
    return Group((slot,), Binned.around(slot.law, windows, by_effect=by_effect))


def one_tilt_each(slots: tuple[Slot, ...]) -> Proposal:
    """The automatic choice for an optimizer that can tune only a few numbers."""
    return bind(
        {slot.label: ScaledRate() if slot.options else Shifted() for slot in _tiltable(slots)}, slots, simulation=False
    )


def plain_choice(model: BaseModel) -> Proposal:
    even = not model._simulation and dimension_of(model._slots)
    return NormalSpace(model._slots, GaussianMixture()).settled() if even else model._untilted


def _tiltable(slots: tuple[Slot, ...]) -> list[Slot]:
    return [slot for slot in slots if not slot.law.constant]


def rivals_at_once(model: BaseModel, exploration: Exploration, record: Record, surprise: float) -> bool:
    """Otherwise they wait until pilots show the first choice to be poor, since long paths are dear.

    `surprise` is the mean log of its weights over the ideal ones.
    """
    short = not model._cycles and exploration.length <= _SHORT
    return not model._simulation or (_stateless(record) and (short or surprise > _SURPRISING))


def _stateless(record: Record) -> bool:
    return all(draws.state is None or (draws.state == draws.state[:1]).all() for draws in record.draws.values())


def is_affordable(proposal: Proposal) -> bool:
    covariances = isinstance(proposal, NormalSpace) and isinstance(proposal.mixture, GaussianMixture)
    return not covariances or dimension_of(proposal.slots) <= _MOST_FOR_COVARIANCES


def rivals(
    session: Session,
    exploration: Exploration,
    budget: Budget,
    known: list[Proposal],
    sample: Sample,
    *,
    late: bool,
    brief: bool,
) -> list[Proposal]:
    """The kinds that are not among the `known`, fitted to the explorer's `sample`; and unless `brief`, the causes.

    Those that are called `late` have followed the pilots of a first choice.
    """
    model, slots, record = session.model, session.model._slots, sample.record
    lanes, tiltable, taken = len(slots) * model._simulation, _tiltable(slots), set(map(_kind, known))
    places = math.ceil(max(span(record.normal), min(exploration.columns, _MOST_COLUMNS // 2)) / max(lanes, 1))
    columns, longest = places * max(lanes, 1), places if lanes else max(slot.width for slot in slots)
    first, windows = first_choice(model, None), exploration.windows_by_slot.values()
    unfitted: list[Proposal] = [*alternatives(first, record)[: 1 * late]] or [first]
    alike = _stateless(record) and not model._cycles and not any(slot.options for slot in slots)
    if alike and tiltable and (longest > 2 or any(s.law.discrete for s in tiltable)):
        unfitted.append(Product(slots, tuple(_binned(slots, slot, exploration) for slot in tiltable)))
    if isinstance(tilts := unfitted[0], Product) and (len(unfitted) == 1 or tilts.reads_variables):
        unfitted += [tilts.with_groups(each.groups) for each in in_bins(tilts, exploration, record)[:1]]
    space = OnTapes if lanes else NormalSpace
    if (
        not model._cycles
        and 0 < columns <= _MOST_COLUMNS
        and (longest > 2 or windows)
        and len(slots) <= _MOST_FOR_REGIMES
    ):
        unfitted.append(space(slots, Regimes.over(inputs_of(model, np.arange(columns)), lanes, windows)))
    if not lanes and tiltable and longest >= _FEWEST_FOR_BURSTS:
        unfitted.append(one_tilt_each(slots))
    found = [fit(each, sample, final=False) for each in unfitted if is_affordable(each) and _kind(each) not in taken]
    if lanes and exploration.target.kind != "mean" and not any(each.episode for each in known):
        tilts = next(each for each in known + found if isinstance(each, Product) and _kind(each) == _kind(unfitted[0]))
        found.append(fit(replace(tilts, episode=Episode.suiting(record.length / record.size)), sample, final=False))
    listable = (0 if lanes else _FEW_INPUTS) < columns <= _MOST_COLUMNS and not model._cycles
    if listable and not (brief and lanes and columns > _FEWEST_FOR_BURSTS):
        budget = budget.for_a_late_search(session)
        shifts, leads = _from_leads(session, exploration, budget, Shifts.over(columns, lanes), record)
        found.append(space(slots, shifts))
        found += _up_the_slope(session, exploration, budget) if not lanes else []
        if longest >= _FEWEST_FOR_BURSTS:
            bursts, sunk = space(slots, Bursts.over(columns, lanes)), Record(len(leads), {}, leads)
            clear = shifts.from_leads and np.count_nonzero(leads, axis=1).mean() <= DENSE_DRAWS
            found.append(bursts.fit(sunk, np.zeros(len(leads))) if clear else fit(bursts, sample))
    return found


def _kind(proposal: Proposal) -> tuple[type, bool, bool]:
    if isinstance(proposal, Product):
        binned = any(isinstance(group.family, Binned) for group in proposal.groups)
        return (
            OptionTables if RACE in proposal.family else Binned if binned else Automatic,
            bool(proposal.episode),
            proposal.reads_variables,
        )
    return type(getattr(proposal, "mixture", proposal)), False, False


def _from_leads(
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
    if not _FEWEST_FOR_BURSTS < columns <= _MOST_FOR_A_SLOPE or size > min(budget.allowance, budget.room(session)) / 4:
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
