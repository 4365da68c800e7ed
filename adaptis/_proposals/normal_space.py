"""A proposal over all the inputs at once, each mapped to a standard normal."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special
from scipy.stats import qmc

from .._inputs.draws import Draws, Record
from .._inputs.laws import Law
from .._inputs.specs import Slot
from .._inputs.tapes import Moves, Tapes, ragged
from .._threads import on_one_thread
from .._weights import Array
from ..families._normal_space import NormalSpaceFamily
from .base import Proposal, block_of

_SOBOL_COLUMNS = 32  # later ones gain little, and cost several times a random normal
_TAPE_COST = 100  # nominal nanoseconds to make a draw and to weigh it


def dimension_of(slots: tuple[Slot, ...]) -> int:
    return sum(slot.width for slot in slots if not slot.law.constant)


@dataclass(frozen=True, eq=False)
class NormalSpace(Proposal):
    slots: tuple[Slot, ...]
    mixture: NormalSpaceFamily
    spreads_evenly = True
    needs_tapes = True

    @property
    def family(self) -> Any:
        return {} if self.plain else self.mixture

    @property
    def params(self) -> dict[str, float]:
        return self.mixture._shown()

    @property
    def learns(self) -> bool:
        return self.mixture._learns

    @property
    def plain(self) -> bool:
        return not self.mixture._learnt()

    def settled(self) -> NormalSpace:
        return replace(self, mixture=self.mixture._copy(_frozen=True))

    def sample(self, rng: np.random.Generator, size: int, *, evenly: bool = False) -> Record:
        return record_of(self.slots, self.normals(rng, size, evenly=evenly))

    def normals(self, rng: np.random.Generator, size: int, *, evenly: bool = False) -> Array:
        width = dimension_of(self.slots) if self.plain else self.mixture._noise_width()
        normal = _even_normals(rng, size, width) if evenly else rng.standard_normal((size, width))
        if not self.plain:
            # Even points go to the components in runs, so that each gets an even set and almost exactly its share.
            picks = (np.arange(size) + rng.random()) / size if evenly else rng.random(size)
            bounds = np.cumsum(self.mixture._component_shares())[:-1]
            normal = self.mixture._place(np.searchsorted(bounds, picks, side="right"), normal)
        return normal

    def log_ratio(self, record: Record) -> Array:
        assert record.normal is not None
        return np.zeros(record.size) if self.plain or not record.size else self.mixture._joint_log_ratio(record.normal)

    @on_one_thread
    def fit(self, record: Record, log_terms: Array, *, step: float = 1.0, final: bool = True) -> Proposal:
        return replace(self, mixture=self.mixture._refit(record, log_terms, final=final)) if self.learns else self

    def __str__(self) -> str:
        return super().__str__() if self.plain else self.mixture._described()


class OnTapes(NormalSpace):
    """The same for a simulation, each component of which is a shift of its tape."""

    spreads_evenly = False
    weighs_whole_paths = True

    @property
    def least_draws(self) -> float:
        """A path is weighed over all the columns, which is about half of the work."""
        return self.mixture._dimension() / 2

    @property
    def draw_cost(self) -> float:
        return _TAPE_COST

    def moves(self, rng: np.random.Generator, size: int) -> Moves:
        shares = self.mixture._component_shares()
        return self.mixture._moves(rng.choice(len(shares), size, p=shares), rng)


def record_of(slots: tuple[Slot, ...], normal: Array, *, roughly: bool = False) -> Record:
    """A `Model`'s draws, from its tapes."""
    draws, column = {}, 0
    for slot in slots:
        if slot.law.constant:
            values = np.full(len(normal) * slot.width, slot.law.low)
        else:
            values = (slot.law.roughly if roughly else slot.law.from_tape)(
                normal[:, column : column + slot.width].ravel()
            )
            column += slot.width
        draws[slot.label] = block_of(values, slot)
    return Record(len(normal), draws, normal)


def normals_of(slots: tuple[Slot, ...], record: Record, rng: np.random.Generator) -> Array:
    """A `Model`'s tapes, from its draws."""
    varying = [slot for slot in slots if not slot.law.constant]
    return np.hstack([s.law.to_normal(record.draws[s.label].value, rng).reshape(record.size, -1) for s in varying])


def tapes_of(slots: tuple[Slot, ...], record: Record, rng: np.random.Generator) -> Tapes:
    """A simulation's tapes, from its draws."""
    parts = [(np.zeros(0), np.zeros(0, dtype=int), np.zeros(0, dtype=int))]
    for index, slot in enumerate(slots):
        if (draws := record.draws.get(slot.label)) and not slot.law.constant:
            draws = _exponentials(draws, rng) if slot.options else _uncut(slot.law, draws, rng)
            places = np.arange(len(draws)) - np.searchsorted(draws.owner, draws.owner)
            parts.append((slot.law.to_normal(draws.value, rng), places * len(slots) + index, draws.owner))
    normals, columns, owners = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(owners, kind="stable")
    return ragged(normals[order], columns[order], np.cumsum(np.bincount(owners, minlength=record.size)))


def _uncut(law: Law, draws: Draws, rng: np.random.Generator) -> Draws:
    """A draw beyond its `until` is weighed only as being there, so it takes the input's own law from that point."""
    if draws.cutoff is None:
        return draws
    cut, values = ~np.isnan(draws.cutoff), draws.value.copy()
    values[cut] = law.at_hazard(rng.standard_exponential(cut.sum()) - law.log_survival(draws.cutoff[cut]))
    return replace(draws, value=values)


def _exponentials(steps: Draws, rng: np.random.Generator) -> Draws:
    """The two from which the kernel would make each step of a `Choice`: for its wait, and for its option."""
    assert steps.exposure is not None
    exposure, taken, size = steps.exposure, steps.value.astype(int), len(steps)
    totals, own = exposure.sum(axis=1), exposure[np.arange(size), taken][:, None]
    waits = totals * steps.timed + rng.standard_exponential(size) * ((taken < 0) | ~steps.timed)
    rarer = (exposure < own) | ((exposure == own) & (np.arange(exposure.shape[1]) < taken[:, None]))
    picks = 1 - rng.random(size)
    picks = np.where(taken < 0, picks, ((exposure * rarer).sum(axis=1) + picks * own[:, 0]) / (totals + 1e-300))
    return Draws(np.stack([waits, -np.log(picks + 1e-300)], axis=1).ravel(), np.repeat(steps.owner, 2))


def _even_normals(rng: np.random.Generator, size: int, width: int) -> Array:
    """Scrambled Sobol' points as standard normals; each point alone is exactly standard normal."""
    columns = min(width, _SOBOL_COLUMNS)
    # Few bits keep the scrambling cheap (scipy needs 12 for this many columns); jitter fills out each cell.
    power = max(size - 1, 1).bit_length()
    bits = max(power + 1, 12)
    points = qmc.Sobol(columns, bits=bits, rng=rng.integers(2**63)).random_base2(power)[:size]
    points = points + rng.random(points.shape) * 0.5**bits
    normal = special.ndtri(np.clip(points, 1e-300, 1 - 2**-53))
    return normal if columns == width else np.hstack([normal, rng.standard_normal((size, width - columns))])
