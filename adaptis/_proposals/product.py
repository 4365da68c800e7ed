"""A proposal that tilts each input on its own."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._errors import unknown
from .._inputs.draws import Draws, Record
from .._inputs.specs import Slot
from .._weights import Array, normalised
from ..families import Family
from ..families._base import Evidence
from ..families._edges import remark
from ..families._fitting import fit
from ..families._mixtures import Untilted
from ..families._options import OptionFamily, ScaledOptions
from ..families._parameter import Parameter
from .base import Proposal, block_of
from .episode import Episode, Episodic, Explanation

# Nominal nanoseconds for a draw: from a stream that the kernel fills, or that numpy does; by a table of states; and
# recorded so that an episode can be weighed.
_STREAM_COST, _FILLED_COST, _TABLE_COST, _EPISODE_COST = 6, 20, 25, 110


@dataclass(frozen=True, eq=False)
class Group:
    """Slots that share one family. Its free parameters hold their current values."""

    slots: tuple[Slot, ...]
    family: Family
    free: dict[str, Parameter] = field(default_factory=dict)
    informed: bool = False  # whether the current values come from data

    @property
    def tunable(self) -> bool:
        return bool(self.free) or self.family._learns

    def draws_in(self, record: Record) -> list[tuple[Slot, Draws]]:
        """Of each slot that has any, as the family reads them."""
        return [(slot, self.family._as_read(draws)) for slot in self.slots if (draws := record.draws.get(slot.label))]

    def log_ratio(self, record: Record) -> Array:
        total = np.zeros(record.size)
        for slot, draws in self.draws_in(record):
            total += np.bincount(draws.owner, draws.counted(self.family._log_ratios(slot.law, draws)), record.size)
        return total

    def fit(self, record: Record, weigh: Callable[[Draws], Array], paths: float, step: float) -> Group:
        evidence = [Evidence(slot.law, draws, weigh(draws), paths) for slot, draws in self.draws_in(record)]
        evidence = [part for part in evidence if part.weights.sum() > 1e-9]
        if not evidence or not self.tunable:
            return self
        family = self.family
        if self.free:
            family = (
                family.fitted(self.free, evidence[0], step)
                if isinstance(family, ScaledOptions)
                else fit(family, self.free, evidence, step)
            )
        if family._learns:
            draws = Draws.join([part.draws for part in evidence])
            pooled = np.concatenate([part.weights for part in evidence])
            family = family._learn(replace(evidence[0], draws=draws, weights=pooled), step)
        return replace(self, family=family, informed=True)


@dataclass(frozen=True, eq=False)
class Product(Proposal):
    slots: tuple[Slot, ...]
    groups: tuple[Group, ...] = ()
    episode: Episode | None = None

    @cached_property
    def family(self) -> dict[str, Family]:
        families = {slot.label: group.family for group in self.groups for slot in group.slots}
        return Episodic(families, self.episode) if self.episode else families

    @property
    def params(self) -> dict[str, float]:
        settled = self.settled().family
        return {
            _qualified(label, name): value for label, part in settled.items() for name, value in part._shown().items()
        }

    @property
    def free(self) -> dict[str, Parameter]:
        return {
            _qualified(group.slots[0].label, name): part for group in self.groups for name, part in group.free.items()
        }

    @property
    def learns(self) -> bool:
        return any(group.family._learns for group in self.groups)

    @property
    def plain(self) -> bool:
        return not self.groups

    @property
    def reads_state(self) -> bool:
        return any(group.family._reads_state for group in self.groups)

    @property
    def reads_variables(self) -> bool:  # type: ignore[override]
        return any(group.family._by_variables for group in self.groups)

    @property
    def reads_history(self) -> bool:  # type: ignore[override]
        return any(group.family._by_history for group in self.groups)

    @property
    def reads_picks(self) -> bool:  # type: ignore[override]
        return any(isinstance(group.family, OptionFamily) and not group.slots[0].options for group in self.groups)

    @property
    def weighs_whole_paths(self) -> bool:  # type: ignore[override]
        return bool(self.episode)

    @property
    def draw_cost(self) -> float:
        if self.episode or self.reads_state:
            return _EPISODE_COST if self.episode else _TABLE_COST
        quick = all(slot.law.gamma or slot.law.normal for group in self.groups for slot in group.slots)
        return _STREAM_COST if quick else _FILLED_COST

    @property
    def recording(self) -> dict[str, bool]:
        return {
            slot.label: not self.episode and group.family._affine(slot.law)
            for group in self.groups
            for slot in group.slots
        }

    @property
    def coordinates(self) -> Array:
        return np.array([p.coordinate(g.family._values()[name]) for g in self.groups for name, p in g.free.items()])

    def at(self, coordinates: Array) -> Product:
        remaining, groups = iter(coordinates), []
        for group in self.groups:
            now, wanted = group.family._values(), {name: next(remaining) for name in group.free}
            moved = {k: float(p.value(wanted[k])) for k, p in group.free.items() if p.coordinate(now[k]) != wanted[k]}
            groups.append(replace(group, family=group.family._with(moved), informed=True) if moved else group)
        return replace(self, groups=tuple(groups))

    def remarks(self) -> list[str]:
        return [
            f"{_qualified(group.slots[0].label, name)} ran to the edge of its range ({value:.3g}): {text}."
            for group in self.groups
            for name, parameter in group.free.items()
            for value in [group.family._values()[name]]
            if (text := remark(repr(group.family), name, value, parameter))
        ]

    def _find(self, name: str) -> tuple[Group, str]:
        places = {
            _qualified(slot.label, key): (g, key) for g in self.groups for slot in g.slots for key in g.family._values()
        }
        if name not in places:
            raise unknown("scalar parameter", name, places)
        return places[name]

    def _replacing(self, old: Group, **changes: Any) -> Product:
        return self.with_groups([replace(old, **changes)])

    def with_groups(self, others: Iterable[Group]) -> Product:
        """In place of its own for the same slots."""
        by_slots = {group.slots: group for group in others}
        return replace(self, groups=tuple(by_slots.get(group.slots, group) for group in self.groups))

    def releasing(self, name: str) -> Product:
        group, key = self._find(name)
        if key in group.free:
            return self
        parameter = group.family._with({key: None})._parameters(group.slots[0].law)[key]
        return self._replacing(
            group, family=group.family._with({key: parameter.start}), free={**group.free, key: parameter}
        )

    def assigning(self, name: str, value: float) -> Product:
        group, key = self._find(name)
        family = group.family._with({key: value})
        family._revalidate()
        for slot in group.slots:
            if not slot.options:
                family._check(slot.law)
        return self._replacing(group, family=family, informed=True)

    def first(self) -> Product:
        groups = tuple(group for group in self.groups if group.informed or not group.tunable)
        return Product(self.slots, groups, self.episode if groups else None)

    def settled(self) -> Product:
        return replace(self, groups=tuple(Group(g.slots, g.family._settled(g.slots[0].law)) for g in self.groups))

    def sample(self, rng: np.random.Generator, size: int, *, evenly: bool = False) -> Record:
        draws = {}
        for slot in self.slots:
            values = self.family.get(slot.label, Untilted())._sample(slot.law, rng, size * slot.width, None)
            draws[slot.label] = block_of(values, slot)
        return Record(size, draws)

    def aims(self, rng: np.random.Generator, size: int) -> Array:
        """What is settled for each of a simulation's paths before it runs."""
        return self.episode.sample_waits(rng, size) if self.episode else np.zeros(size)

    def _explain(self, record: Record, episode: Episode) -> Explanation:
        ratios = {
            slot.label: group.family._log_ratios(slot.law, draws)
            for group in self.groups
            for slot, draws in group.draws_in(record)
        }
        return episode.explain(record, ratios)

    def log_ratio(self, record: Record) -> Array:
        if self.episode and record.size:
            return self._explain(record, self.episode).log_ratio
        with np.errstate(invalid="ignore"):
            return sum((group.log_ratio(record) for group in self.groups), np.zeros(record.size))

    def log_ratio_change(self, record: Record, other: Proposal, other_ratio: Array) -> Array:
        assert isinstance(other, Product)
        changed = [(new, old) for new, old in zip(self.groups, other.groups, strict=True) if new is not old]
        if self.episode or 2 * len(changed) >= len(self.groups):
            return self.log_ratio(record)
        return other_ratio + sum(new.log_ratio(record) - old.log_ratio(record) for new, old in changed)

    def fit(self, record: Record, log_terms: Array, *, step: float = 1.0, final: bool = True) -> Product:
        paths = record.support(log_terms)
        weights = paths * normalised(log_terms)
        why = self._explain(record, self.episode) if self.episode else None

        def weigh(draws: Draws) -> Array:
            # A draw teaches the tilt only so far as it fell in the episode.
            return draws.counted(weights[draws.owner]) * (why.tilted(draws) if why else 1.0)

        groups = tuple(group.fit(record, weigh, paths, step) for group in self.groups)
        return Product(self.slots, groups, Episode.suiting(float(weights @ why.lengths) / paths) if why else None)

    def __str__(self) -> str:
        shown = [f"{label}: {family!r}" for label, family in self.settled().family.items()]
        shown[8:] = [f"and {len(shown) - 8} more"] if shown[8:] else []
        shown += [f"for an episode of {self.episode.length} draws"] if self.episode else []
        return ", ".join(shown) or super().__str__()


def _qualified(label: str, name: str) -> str:
    """As in "gap.rate", or for an option "reaction[birth].alpha"."""
    return label + name if name.startswith("[") else f"{label}.{name}"
