"""A defence around all the inputs of a `Model` at once."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from .._errors import number
from .._inputs.draws import Record
from .._inputs.specs import Slot
from .._weights import Array, normalised
from ..families import Defensive, GaussianMixture
from ..families._mixtures import SHARE
from ..families._parameter import Parameter
from .base import Proposal
from .normal_space import NormalSpace
from .product import Product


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
    def needs_tapes(self) -> bool:  # type: ignore[override]
        return self.inner.needs_tapes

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

    def settled(self) -> Defended:
        return Defended(self.inner.settled(), self.share)

    def sample(self, rng: np.random.Generator, size: int, *, evenly: bool = False) -> Record:
        own = int(rng.binomial(size, self.share))
        plain = NormalSpace(self.slots, GaussianMixture()) if self.inner.needs_tapes else Product(self.slots)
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
