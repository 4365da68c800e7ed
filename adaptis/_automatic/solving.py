"""`Solved`: a proposal whose tables, for all of a simulation's discrete draws, come from the chain that those make."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._inputs.draws import Draws, Record
from .._inputs.laws import TINY, FiniteLaw
from .._inputs.specs import Slot
from .._proposals.product import Group, Product
from .._sampling.pool import Sample
from .._weights import Array, log_sum, normalised
from ..families._base import Family
from ..families._grid import Grid
from ..families._option_tables import OptionTables
from .binned import Binned
from .bins import bin_masses
from .chain import HISTORY, Chain, Steps
from .equations import log_factors

_OUTSIZED, _RARE = 10.0, 1e-3  # times the next size down; and a chance, above which a tilt of each input serves
_MOST_COUNTS = 40  # values of a discrete input, from the least that was drawn to the greatest


@dataclass(frozen=True, eq=False)
class Solved(Product):
    """The other inputs are fitted as usual. A *scout* also heads for the edges of the states that samples have shown.

    Its paths may be endless, so it serves only to find causes.
    """

    least: float = 0.0  # for a mean: the event is an output of more than this size, and the rest are everyday ones
    scouts: bool = False

    @property
    def reads_history(self) -> bool:  # type: ignore[override]
        return True

    def fit(self, record: Record, log_terms: Array, *, step: float = 1.0, final: bool = True) -> Product:
        """Itself, if those samples make no chain, or one that is too large to solve."""
        met = np.abs(record.values) > self.least if self.least and record.values is not None else log_terms > -np.inf
        events, shares = record.take(met), normalised(log_terms)[met]
        found = {group: each for group in self.groups if (each := self._steps_of(group.slots[0], events))}
        if not (chain := Chain.of([steps for _, steps in found.values()])):
            return self
        weights = record.support(log_terms[met]) * normalised(log_terms[met])[chain.owner]
        logs = log_factors(chain, weights, everyday=max(1 / max(shares.sum(), TINY) - 1, 0.0), scouts=self.scouts)
        if logs is None:
            return self
        visits = np.bincount(chain.cells, weights, chain.grid.size)
        by_history = HISTORY in chain.grid.columns
        grid = replace(chain.grid, picked=tuple(column - (not by_history) for column in chain.grid.columns))
        tables = []
        for (group, (family, _)), own in zip(found.items(), np.hsplit(logs, chain.firsts[1:-1]), strict=True):
            family = _filled(family, group.slots[0], grid, own, visits)._copy(_by_history=by_history)
            tables.append(Group(group.slots, family, informed=True))
        rest = Product(self.slots, tuple(group for group in self.groups if group not in found))
        return self.with_groups([*rest.fit(record, log_terms, step=step, final=final).groups, *tables])

    def _steps_of(self, slot: Slot, record: Record) -> tuple[Family, Steps] | None:
        """With an empty table for them, if the input's draws have a few outcomes each."""
        if not (draws := record.draws.get(slot.label)):
            return None
        reading = {"_by_variables": self.reads_variables, "_by_history": True}
        if labels := slot.options or stretches_of(draws):
            family = OptionTables(labels)._copy(**reading)
            return (family, steps) if len((steps := Steps.of(family._as_read(draws))).draws) else None
        if slot.law.table is None or draws.cutoff is not None or draws.count is not None:
            return None
        if len(edges := _edges_around(slot.law.table, draws)) > _MOST_COUNTS:
            return None
        binned = Binned()._copy(_edges=edges, **reading)
        counts = replace(binned._as_read(draws), value=np.searchsorted(edges, draws.value))
        return binned, Steps(counts, bin_masses(slot.law, edges)[None])


def least_outsized(sample: Sample) -> float | None:
    """For a mean: a size that sets its rare outputs apart from any everyday ones. None if there is no such size."""
    sizes = np.abs(sample.values)
    distinct = np.unique(sizes)
    gaps = distinct[1:] / distinct[:-1]
    least = float(np.sqrt(gaps.max()) * distinct[gaps.argmax()]) if gaps.max(initial=1.0) >= _OUTSIZED else 0.0
    return least if log_sum(sample.log_weights[sizes > least]) < math.log(_RARE * sample.size) else None


def stretches_of(draws: Draws) -> tuple[str, ...]:
    """Their labels, if the draws pick what happens next."""
    return () if draws.stretches is None else tuple(map(str, range(draws.stretches.shape[1])))


def _edges_around(law: FiniteLaw, draws: Draws) -> Array:
    """Of a bin for each value within the range of those draws, and one for each side beyond it."""
    first, last = law.position(np.array([draws.value.min(), draws.value.max()]))
    return law.values[:-1][max(first - 1, 0) : last + 1]


def _filled(family: Family, slot: Slot, grid: Grid, logs: Array, visits: Array) -> Family:
    if isinstance(family, Binned):
        shares = special.softmax(logs + np.log(bin_masses(slot.law, family._edges)), axis=1)
        return family._copy(_grid=grid, _shares=np.maximum(shares, TINY))
    return family._copy(_tables=((grid, logs),), _typical=np.exp(visits @ logs / visits.sum()))
