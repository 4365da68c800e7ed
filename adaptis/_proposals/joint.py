"""Proposals over all the inputs of a `Model` at once."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special
from scipy.stats import qmc

from .._errors import number
from .._inputs.draws import Record
from .._inputs.specs import Slot
from .._weights import Array, effective_size, normalised
from ..families import Defensive, GaussianMixture
from ..families._mixtures import SHARE
from ..families._normal_space import NormalSpaceFamily
from ..families._one_large import OneLarge
from ..families._parameter import Parameter
from .base import Proposal, block_of
from .product import Product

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


@dataclass(frozen=True, eq=False)
class Defended(Proposal):
    """The model's own distribution with probability `share`, else `inner`."""

    inner: Proposal
    share: float
    share_is_free: bool = False

    @property
    def slots(self) -> tuple[Slot, ...]:  # type: ignore[override]
        return self.inner.slots

    @property
    def family(self) -> Defensive:
        return Defensive(self.inner.family, self.share)

    @property
    def params(self) -> dict[str, float]:
        return {**self.inner.params, "share": self.share}

    @property
    def free(self) -> dict[str, Parameter]:
        return self.inner.free | ({"share": SHARE} if self.share_is_free else {})

    @property
    def learns(self) -> bool:
        return self.inner.learns

    @property
    def coordinates(self) -> Array:
        return np.append(self.inner.coordinates, [SHARE.coordinate(self.share)] * self.share_is_free)

    def at(self, coordinates: Array) -> Defended:
        share = float(SHARE.value(coordinates[-1])) if self.share_is_free else self.share
        return replace(self, inner=self.inner.at(coordinates[: len(self.inner.free)]), share=share)

    def releasing(self, name: str) -> Defended:
        return replace(self, share_is_free=True) if name == "share" else replace(self, inner=self.inner.releasing(name))

    def assigning(self, name: str, value: float) -> Defended:
        if name == "share":
            return replace(self, share=number("Defensive's share", value, 0, 1))
        return replace(self, inner=self.inner.assigning(name, value))

    def first(self) -> Defended:
        return replace(self, inner=self.inner.first())

    def widened(self, attempt: int) -> Defended:
        return replace(self, inner=self.inner.widened(attempt))

    def settled(self) -> Defended:
        return Defended(self.inner.settled(), self.share)

    def sample(self, rng: np.random.Generator, size: int, *, evenly: bool = False) -> Record:
        own = int(rng.binomial(size, self.share))
        plain = NormalSpace(self.slots, GaussianMixture()) if self.inner.spreads_evenly else Product(self.slots)
        return Record.join(
            [part.sample(rng, count) for part, count in [(plain, own), (self.inner, size - own)] if count]
        )

    def log_ratio(self, record: Record) -> Array:
        return np.logaddexp(math.log(self.share), math.log1p(-self.share) + self.inner.log_ratio(record))

    def fit(self, record: Record, log_terms: Array, *, step: float = 1.0, final: bool = True) -> Defended:
        # Until the target is in sight, the inner family must explain every sample, or it would never leave home.
        log_own = math.log(self.share) - self.log_ratio(record) if final else np.full(record.size, -np.inf)
        inner_terms = log_terms + np.log1p(-np.minimum(np.exp(log_own), 0.99))
        inner = self.inner.fit(record, inner_terms, step=step, final=final)
        if not (self.share_is_free and final):
            return replace(self, inner=inner)
        return replace(self, inner=inner, share=float(np.clip(normalised(log_terms) @ np.exp(log_own), 0.03, 0.97)))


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
