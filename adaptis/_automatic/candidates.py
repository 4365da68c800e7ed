"""The kinds of proposal that the automatic choice tries, in two ranks: at once, and in reserve."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._exploring.findings import Exploration
from .._exploring.walking import inputs_of
from .._inputs.draws import Record
from .._inputs.specs import RACE, TIMERS, Slot, race_among
from .._inputs.tapes import span
from .._models.budget import Budget
from .._models.questions import BaseModel
from .._models.session import Session
from .._proposals.base import Proposal
from .._proposals.binding import bind, episode_of
from .._proposals.blended import Blended
from .._proposals.episode import Episode
from .._proposals.normal_space import NormalSpace, OnTapes, dimension_of
from .._proposals.product import Group, Product
from .._sampling.pool import Sample
from ..families import Family, GaussianMixture, ScaledRate
from ..families._by_parts import ByParts
from ..families._normal_space import NormalSpaceFamily
from ..families._option_tables import OptionTables
from ..optimizers._base import fit
from .binned import Binned
from .causes import FEWEST_FOR_BURSTS, from_leads
from .effects import has_effects
from .jumps import Shifted
from .regimes import Regimes
from .solving import Solved, least_outsized, stretches_of
from .surges import with_surge
from .tilts import MOST_CATEGORIES, Automatic

_MOST_FOR_COVARIANCES = 400  # inputs; the fit's cost grows as their cube
_MOST_FOR_REGIMES = 40  # inputs, each of which has a law in every regime
_FEW_INPUTS = 2  # of a `Model`, whose GaussianMixture then needs no list of causes
_SHORT = 400  # draws, in a path whose causes are worth listing before anything else has failed
_SURPRISING = 4.0  # the relative variance is then above exp(4)
_MOST_COLUMNS = 25_000  # of a tape that is shifted


def first_choice(model: BaseModel, start: Any) -> Proposal:
    """The candidate that is tried first, which is the earlier proposal `start` if there is one."""
    slots, simulation = model._slots, model._simulation
    if isinstance(start, ByParts) and not simulation:
        return Blended.binding(start, lambda each: first_choice(model, each))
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
        elif isinstance(before, OptionTables) and slot.law.uniform:
            family = OptionTables.serving(before.labels, before)
        elif isinstance(before, Binned):
            family = before._copy(_frozen=False, _by_effect=True)  # a file does not say how its bins were learnt
        else:
            family = Automatic.serving(slot.law, before)
        groups.append(Group((slot,), family, informed=before is not None))
    tilts = Product(slots, tuple(groups), episode_of(start, simulation))
    if simulation and TIMERS in earlier:
        return with_surge(tilts, bind({TIMERS: earlier[TIMERS]}, slots, simulation=True).family[TIMERS])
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

    listed = {slot: labels for slot, draws in read.items() if (labels := stretches_of(draws))}
    whole = [slot for slot in listed if read[slot].picked.min() >= 0]  # type: ignore[union-attr]
    suited = [group.slots[0] for group in first.groups if suits(group.slots[0]) and group.slots[0] not in whole]
    picking = [slot for slot in suited if has_effects(read.get(slot))]
    # Effects are far quicker to learn, but a state that leaves something out may hide the one that matters.
    found = [
        Product(first.slots, tuple(_binned(first.slots, slot, exploration, by_effect) for slot in slots))
        for slots, by_effect in ((picking, True), (suited, False))
        if slots
    ]
    if listed:
        found.insert(0, Product(first.slots, tuple(Group((s,), OptionTables(own)) for s, own in listed.items())))
    return list(map(_by_variables, found)) if first.reads_variables else found


def solved(model: BaseModel, first: Proposal, exploration: Exploration, sample: Sample) -> Proposal | None:
    """The `first` choice or an alternative, with tables that are solved for, if its discrete draws make a chain."""
    if not model._simulation or type(first) is not Product:
        return None
    is_mean = exploration.target.kind == "mean"
    if is_mean and model._cycles:
        return None  # a cycle goes on after whatever made its output large, so its steps do not show what that was
    if (least := least_outsized(sample) if is_mean else 0.0) is None:
        return None
    for tilts in first, *alternatives(first, sample.record):
        unfitted = Solved(tilts.slots, tilts.groups, least=least)
        if (found := fit(unfitted, sample, final=False)) is not unfitted:
            return found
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
    tables = alternatives(first, record)[:1]
    unfitted = [tables[0] if late and tables else first]
    alike = _stateless(record) and not model._cycles and not any(slot.options for slot in slots)
    if alike and tiltable and (longest > 2 or any(s.law.discrete for s in tiltable)):
        unfitted.append(Product(slots, tuple(_binned(slots, slot, exploration) for slot in tiltable)))
    if isinstance(tilts := tables[0] if tables else first, Product) and (tables or len(unfitted) == 1):
        binned = [tilts.with_groups(each.groups) for each in in_bins(tilts, exploration, record)[:1]]
        unfitted += binned or tables * (not late)
    space = OnTapes if lanes else NormalSpace
    if (
        not model._cycles
        and 0 < columns <= _MOST_COLUMNS
        and (longest > 2 or windows)
        and len(slots) <= _MOST_FOR_REGIMES
    ):
        unfitted.append(space(slots, Regimes.over(inputs_of(model, np.arange(columns)), lanes, windows)))
    if not lanes and tiltable and longest >= FEWEST_FOR_BURSTS:
        unfitted.append(one_tilt_each(slots))
    found = [fit(each, sample, final=False) for each in unfitted if is_affordable(each) and _kind(each) not in taken]
    if lanes and exploration.target.kind != "mean" and not any(each.episode for each in known):
        tilts = next(each for each in known + found if isinstance(each, Product) and _kind(each) == _kind(unfitted[0]))
        found.append(fit(replace(tilts, episode=Episode.suiting(record.length / record.size)), sample, final=False))
    listable = (0 if lanes else _FEW_INPUTS) < columns <= _MOST_COLUMNS and not model._cycles
    if listable and not (brief and lanes and columns > FEWEST_FOR_BURSTS):
        found += from_leads(session, exploration, budget.for_leads(session), sample, columns, longest)
    return found


def _kind(proposal: Proposal) -> tuple[type, bool, bool]:
    if type(proposal) is Product:
        binned = proposal.reads_picks or any(isinstance(group.family, Binned) for group in proposal.groups)
        return (
            OptionTables if RACE in proposal.family else Binned if binned else Automatic,
            bool(proposal.episode),
            proposal.reads_variables,
        )
    return type(getattr(proposal, "mixture", proposal)), False, False
