"""A proposal over all the inputs of a `Model`, each mapped to a standard normal."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special
from scipy.stats import qmc

from .._inputs.draws import Record
from .._inputs.specs import Slot
from .._weights import Array
from ..families import GaussianMixture
from ..families._normal_space import NormalSpaceFamily
from .base import Proposal, block_of

_SOBOL_COLUMNS = 128


def dimension_of(slots: tuple[Slot, ...]) -> int:
    return sum(slot.width for slot in slots if not slot.law.constant)


def in_normal_space(slots: tuple[Slot, ...]) -> bool:
    """Whether there are random inputs, and all can be mapped to standard normals."""
    return dimension_of(slots) > 0 and all(slot.law.invertible for slot in slots)


@dataclass(frozen=True, eq=False)
class NormalSpace(Proposal):
    slots: tuple[Slot, ...]
    mixture: NormalSpaceFamily
    spreads_evenly = True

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

    def widened(self, attempt: int) -> NormalSpace:
        dimension = dimension_of(self.slots)
        # In many dimensions a small change of spread is already a large change of weight.
        sd = 1 + min(attempt, 8) * 1.2 / math.sqrt(dimension)
        wide = self.mixture if isinstance(self.mixture, GaussianMixture) else GaussianMixture()
        return replace(self, mixture=wide._widened(dimension, sd))

    def settled(self) -> NormalSpace:
        return replace(self, mixture=self.mixture._copy(_frozen=True))

    def sample(self, rng: np.random.Generator, size: int, *, evenly: bool = False) -> Record:
        width = dimension_of(self.slots) if self.plain else self.mixture._noise_width()
        normal = _even_normals(rng, size, width) if evenly else rng.standard_normal((size, width))
        if not self.plain:
            # Even points go to the components in runs, so that each gets an even set and almost exactly its share.
            picks = (np.arange(size) + rng.random()) / size if evenly else rng.random(size)
            bounds = np.cumsum(self.mixture._component_shares())[:-1]
            normal = self.mixture._place(np.searchsorted(bounds, picks, side="right"), normal)
        draws, column = {}, 0
        for slot in self.slots:
            if slot.law.constant:
                values = np.full(size * slot.width, slot.law.low)
            else:
                values = slot.law.from_normal(normal[:, column : column + slot.width].ravel())
                column += slot.width
            draws[slot.label] = block_of(values, slot)
        return Record(size, draws, normal)

    def log_ratio(self, record: Record) -> Array:
        assert record.normal is not None
        return np.zeros(record.size) if self.plain or not record.size else self.mixture._joint_log_ratio(record.normal)

    def scored_fit(self, record: Record, log_terms: Array, final: bool) -> tuple[NormalSpace, float]:
        assert record.normal is not None
        varying = [slot for slot in self.slots if not slot.law.constant]
        kinds = np.unique([str(slot.law) for slot in varying], return_inverse=True)[1]
        kinds = np.repeat(kinds, [slot.width for slot in varying])
        mixture, score = self.mixture._refit(record, log_terms, kinds, final=final)
        return replace(self, mixture=mixture), score

    def fit(self, record: Record, log_terms: Array, *, step: float = 1.0, final: bool = True) -> Proposal:
        return self.scored_fit(record, log_terms, final)[0] if self.learns else self

    def __str__(self) -> str:
        if self.plain:
            return super().__str__()
        return f"{type(self.mixture).__name__} ({', '.join(f'{name}: {v}' for name, v in self.params.items())})"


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
