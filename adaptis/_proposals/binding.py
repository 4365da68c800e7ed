"""From what a user passes as `family` to a checked `Proposal`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import ArgumentError, unknown
from .._inputs.specs import RACE, TIMERS, Slot, race_among
from ..families import ByState, Defensive, Family, ScaledRate, Splitting
from ..families._base import Relative, as_family
from ..families._by_parts import ByParts
from ..families._cut import leaves_gap
from ..families._mixtures import SHARE
from ..families._normal_space import NormalSpaceFamily
from ..families._option_tables import OptionTables
from ..families._options import OptionFamily, ScaledOptions
from ..families._surge import Surge
from .base import NoProposal, Proposal
from .blended import Blended
from .defended import Defended
from .episode import Episode, Episodic
from .normal_space import NormalSpace, OnTapes, dimension_of
from .product import Group, Product
from .surging import Surging


def bind(
    family: Any, slots: tuple[Slot, ...], *, simulation: bool, start: Any = None, defended: bool = False
) -> Proposal:
    """`start` is an earlier proposal, in the form that users see, from which the free parameters begin."""
    if isinstance(family, Splitting):
        return NoProposal(slots)
    if isinstance(family, ByParts) and not simulation:
        return Blended.binding(family, lambda each: bind(each, slots, simulation=False))
    if simulation and isinstance(family, NormalSpaceFamily) and family._lanes() == len(slots):
        return OnTapes(slots, family)
    around_all = isinstance(family, Defensive) and isinstance(family.family, Mapping | NormalSpaceFamily | ByParts)
    if simulation and (around_all or isinstance(family, NormalSpaceFamily)):
        raise ArgumentError(
            f"{family!r} covers all the inputs of a Model at once. For a simulation, give each input its own family."
        )
    if around_all:
        before = start if isinstance(start, Defensive) else Defensive({}, SHARE.start)
        inner = bind(family.family, slots, simulation=False, start=before.family, defended=True)
        return Defended(inner, family.share or before.share, family.share is None)
    if isinstance(family, NormalSpaceFamily):
        if not dimension_of(slots):
            raise ArgumentError(f"{family!r} needs an input that varies, and all are constants. Give no family.")
        if family._learns and type(start) is type(family):
            family = family._copy(_arrays=start._learnt())
        if family._learnt() and family._dimension() != dimension_of(slots):
            raise ArgumentError(
                f"This mixture was tuned for other inputs: {family._dimension()} random values, "
                f"where the model has {dimension_of(slots)}. Tune again."
            )
        return NormalSpace(slots, family)
    if simulation and isinstance(family, Mapping) and isinstance(surge := family.get(TIMERS), Surge):
        rest = bind({key: part for key, part in family.items() if key != TIMERS}, slots, simulation=True, start=start)
        return _surging(rest, surge)
    earlier = start if isinstance(start, Mapping) else {}
    race = race_among(slots) * (simulation and isinstance(family, Mapping) and RACE in family)
    groups = [_group(members, part, earlier, defended) for members, part in _assignments(family, slots + race)]
    labels = [slot.label for group in groups for slot in group.slots]
    if twice := [label for label in labels if labels.count(label) > 1]:
        raise ArgumentError(f"Input {twice[0]!r} is given two families. Keep one.")
    tilts = Product(slots, tuple(groups))
    return replace(tilts, episode=episode_of(start if tilts.learns else family, simulation))


def _surging(rest: Proposal, surge: Surge) -> Surging:
    assert isinstance(rest, Product)
    for label in surge.labels:
        if label in rest.family or RACE in rest.family:
            raise ArgumentError(f"Input {label!r} is given a family beside the one for {TIMERS!r}. Keep one.")
        if not any(slot.label == label and slot.can_be_a_timer for slot in rest.slots):
            raise ArgumentError(
                f"The tuning takes {label!r} for a continuous input above 0, which it is not. Tune again."
            )
    return Surging(rest.slots, rest.groups, surge=surge)


def episode_of(family: Any, simulation: bool) -> Episode | None:
    return family.episode if simulation and isinstance(family, Episodic) else None


def _assignments(family: Any, slots: tuple[Slot, ...]) -> Iterator[tuple[tuple[Slot, ...], Any]]:
    """Each set of slots that share parameters, with its family."""
    if not isinstance(family, Mapping):
        family = as_family("family, unless it is a dict or a Tuning,", family)
        yield from (((slot,), family) for slot in slots if not slot.law.constant)
        return
    for key, part in family.items():
        if isinstance(key, tuple):
            yield tuple(slot for name in key for slot in _named(name, slots)), part
            continue
        members = _named(key, slots)
        if members[0].options:
            yield tuple(members), part
        elif isinstance(part, list | tuple):
            if len(part) != len(members):
                raise ArgumentError(f"Input {key!r} has {len(members)} distributions and {len(part)} families.")
            yield from (((slot,), each) for slot, each in zip(members, part, strict=True) if each is not None)
        else:
            varying = [slot for slot in members if not slot.law.constant]
            yield from (((slot,), part) for slot in varying or members)


def _named(name: Any, slots: tuple[Slot, ...]) -> list[Slot]:
    if found := [slot for slot in slots if name in (slot.name, slot.label)]:
        return found
    raise unknown("input", name, dict.fromkeys(text for slot in slots for text in (slot.name, slot.label)))


def _group(slots: tuple[Slot, ...], family: Any, earlier: Mapping[str, Any], defended: bool) -> Group:
    label, law = slots[0].label, slots[0].law
    if any(slot.options for slot in slots):
        family = _for_options(family, slots)
    else:
        family = as_family(f"The family for {label!r}", family)
        for slot in slots:
            _check(family, slot)
    if family._learns and len({str(slot.law) for slot in slots}) > 1:
        raise ArgumentError("Inputs can share a ByState only if they have one distribution. Give each its own.")
    names = [name for name, value in family._values().items() if value is None]
    parameters = family._parameters(law) if names else {}
    group = Group(slots, family._with({name: parameters[name].start for name in names}))
    if not defended:
        for slot in slots:
            check_coverage(group.family, slot)
    group = replace(group, free={name: parameters[name] for name in names})
    start: Any = earlier.get(label)
    if isinstance(family, OptionTables) and family._learns and isinstance(start, OptionFamily):
        return replace(group, family=OptionTables.serving(family.labels, start), informed=True)
    if type(start) is not type(family):
        return group
    if isinstance(family, ByState) and isinstance(start, ByState):
        matching = family._learns and start.family == family.family
        return replace(group, family=start._copy(_frozen=False), informed=True) if matching else group
    known = {name: value for name, value in start._values().items() if name in names}
    return replace(group, family=group.family._with(known), informed=True)


def _for_options(family: Any, slots: tuple[Slot, ...]) -> Family:
    labels = slots[0].options
    parts = list(family) if isinstance(family, list | tuple) else [family] * len(labels)
    if len(slots) == 1:
        if isinstance(family, OptionFamily) and family.labels == labels:
            return family
        if isinstance(family, ByState) and isinstance(family.family, ScaledRate):
            return OptionTables(labels)
        if len(parts) == len(labels) and all(part is None or isinstance(part, ScaledRate) for part in parts):
            return ScaledOptions(labels, [1.0 if part is None else part.alpha for part in parts])
    raise ArgumentError(
        f"{family!r} cannot serve input {slots[0].label!r}, which is a Choice of {list(labels)}. Give it ScaledRate(), "
        "a list with a ScaledRate or None for each option, or ByState(ScaledRate()), and share it with no other input."
    )


def _check(family: Family, slot: Slot) -> None:
    try:
        if slot.law.constant:
            raise ArgumentError("The input is a constant. Leave it out.")
        if slot.behind and not isinstance(family, Relative):
            raise ArgumentError(
                "The input depends on others, or is a vector. Use GaussianMixture(), or give no family."
            )
        if slot.varying and isinstance(getattr(family, "family", family), ScaledRate):
            raise ArgumentError("A Varying input is tilted through the standard normal behind it. Use Tilted().")
        family._check(slot.law)
    except ArgumentError as error:
        raise ArgumentError(f"{family!r} cannot serve input {slot.label!r}. {error}") from None


def check_all_coverage(proposal: Proposal) -> None:
    for group in proposal.groups if isinstance(proposal, Product) else ():
        for slot in group.slots:
            check_coverage(group.family, slot)


def check_coverage(family: Family, slot: Slot) -> None:
    """A proposal that never draws some of an input's values is biased, and no diagnostic would show it."""
    if slot.options:
        return  # every factor is above 0
    law = slot.law
    low, high = family._support(law)
    points = law.from_normal(np.linspace(-7, 7, 57))
    points = points if law.discrete else points[(points > law.low) & (points < law.high)]
    missed = points[:0] if leaves_gap(family, law) else points[~(family._log_ratio(law, points, None) > -np.inf)]
    if low > law.low or high < law.high or len(missed):
        where = f"near {missed[len(missed) // 2]:.6g}" if len(missed) else f"outside ({low:g}, {high:g})"
        raise ArgumentError(
            f"{family!r} misses part of the support of input {slot.label!r}: it never draws values {where}, so the "
            "estimate would be biased. Wrap it in Defensive(family, share), or choose a family that covers the input."
        )
