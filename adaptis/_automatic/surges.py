"""A surge as a candidate: which of a simulation's inputs it takes for timers, and a tilt of the rest."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._inputs.draws import Record
from .._inputs.specs import Slot
from .._inputs.timers import Timers
from .._proposals.base import Proposal
from .._proposals.product import Product
from .._proposals.surging import Surging
from .._sampling.pool import Sample
from .._weights import Array
from ..families._surge import Surge
from ..optimizers._base import fit
from .surge_fit import refitted

_MOST_GROUPS, _MOST_SCALES = 64, 16  # beyond so many scales of one input, like ones share a group
_UNLIKE = 3.0  # the ratio of one such group's scales to the next


@dataclass(frozen=True, eq=False)
class FittedSurge(Surging):
    """Each fit starts afresh, and leaves it as it is if the samples show no surge."""

    gathers: bool = True  # whether to look for gatherings. A queue's burst is full of them, and none is its cause

    @property
    def learns(self) -> bool:
        return True

    def fit(self, record: Record, log_terms: Array, *, step: float = 1.0, final: bool = True) -> Product:
        rest = Product(self.slots, self.groups).fit(record, log_terms, step=step, final=final)
        surge = refitted(self.surge, self.slots, record, log_terms, gathers=self.gathers)
        return replace(self, groups=rest.groups, surge=surge or self.surge)


def serves_coincidences(proposal: Proposal) -> bool:
    """Its terms are then uneven, but no other form does better, and splitting is far dearer than it seems."""
    return isinstance(proposal, FittedSurge) and proposal.gathers


def with_surge(tilts: Product, surge: Surge) -> FittedSurge:
    """In place of the tilts of its inputs."""
    groups = tuple(group for group in tilts.groups if group.slots[0].label not in surge.labels)
    return FittedSurge(tilts.slots, groups, surge=surge, gathers=len(surge.shares) > 1)


def fitted_surge(tilts: Proposal, sample: Sample, *, gathers: bool) -> Proposal | None:
    """If those samples show any. An input that is only drawn at time 0, and is not moved, is taken for no timer."""
    if type(tilts) is not Product or not (blank := grouped(tilts.slots, sample.record)):
        return None
    found = fit(replace(with_surge(tilts, blank), gathers=gathers), sample, final=False)
    assert isinstance(found, FittedSurge)
    if found.surge is blank:
        return None
    late = np.array([each.start.any() for each in blank._timers(tilts.slots, sample.record)])
    labels = np.array(blank.labels)
    if (kept := np.isin(labels, labels[late | (found.surge.factors != 1).any(axis=(0, 2))])).all():
        return found
    fewer = found.surge._copy(
        labels=tuple(labels[kept].tolist()), least_scales=blank.least_scales[kept], factors=found.surge.factors[:, kept]
    )
    return fit(replace(with_surge(tilts, fewer), gathers=gathers), sample, final=False)


def grouped(slots: Sequence[Slot], record: Record) -> Surge | None:
    """With no kind, and a group for each scale of each input whose draws are mostly timers."""
    groups: list[tuple[str, float]] = []
    for slot in (each for each in slots if each.can_be_a_timer and each.label in record.draws):
        scales = Timers.of(slot.law, draws := record.draws[slot.label]).scale
        if 2 * len(scales) > len(draws):
            if len(least := np.unique(scales)) > _MOST_SCALES:
                least = _UNLIKE ** np.unique(np.floor(np.log(least) / math.log(_UNLIKE)))
            groups += [(slot.label, each) for each in least]
    if not 0 < len(groups) <= _MOST_GROUPS:
        return None
    labels, least_scales = zip(*groups, strict=True)
    return Surge(labels)._copy(least_scales=np.array(least_scales), shares=np.zeros(0))
