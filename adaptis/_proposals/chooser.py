"""The automatic choice for a `Model`."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._inputs.draws import Record
from .._inputs.specs import Slot
from .._weights import Array, effective_size, normalised
from ..families import GaussianMixture
from ..families._one_large import OneLarge
from .base import Proposal
from .normal_space import NormalSpace, dimension_of
from .product import Product


@dataclass(frozen=True, eq=False)
class Chooser(Proposal):
    """The automatic choice for a `Model`: at each fit, whichever kind of proposal explains the samples best."""

    current: Proposal
    tilts: Product  # a tilt of each input; a candidate where some are discrete

    @property
    def slots(self) -> tuple[Slot, ...]:  # type: ignore[override]
        return self.current.slots

    @property
    def params(self) -> dict[str, float]:
        return self.current.params

    @property
    def learns(self) -> bool:
        return True

    @property
    def plain(self) -> bool:
        return self.current.plain

    def widened(self, attempt: int) -> Chooser:
        return replace(self, current=NormalSpace(self.slots, GaussianMixture()).widened(attempt))

    def settled(self) -> Proposal:
        return self.current.settled()

    def sample(self, rng: np.random.Generator, size: int, *, evenly: bool = False) -> Record:
        record = self.current.sample(rng, size)
        if record.normal is not None:
            return record
        varying = [slot for slot in self.slots if not slot.law.constant]
        columns = [slot.law.to_normal(record.draws[slot.label].value, rng).reshape(size, -1) for slot in varying]
        return replace(record, normal=np.hstack(columns))

    def log_ratio(self, record: Record) -> Array:
        return self.current.log_ratio(record)

    def fit(self, record: Record, log_terms: Array, *, step: float = 1.0, final: bool = True) -> Chooser:
        mixtures = [GaussianMixture(), OneLarge()] if dimension_of(self.slots) > 2 else [GaussianMixture()]
        scored: list[tuple[Proposal, float]] = [
            NormalSpace(self.slots, mixture).scored_fit(record, log_terms, final) for mixture in mixtures
        ]
        tilts = self.tilts
        if tilts.groups:
            tilts = tilts.fit(record, log_terms)
            charge = len(tilts.params) / effective_size(log_terms)
            scored.append((tilts, float(normalised(log_terms) @ tilts.log_ratio(record)) - charge))
        return Chooser(max(scored, key=lambda candidate: candidate[1])[0], tilts)

    def __str__(self) -> str:
        return str(self.current)
