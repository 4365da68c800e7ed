"""A mixture of whole proposals for a `Model`, of any kinds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from .._inputs.draws import Record
from .._inputs.specs import Slot
from .._weights import Array, normalised
from ..families._by_parts import ByParts
from .base import Proposal
from .normal_space import normals_of

_EVEN = 0.2  # of the samples, which all components share alike: a small one's size is known only roughly
_FEWEST_TO_FIT = 10  # effective samples


@dataclass(frozen=True, eq=False)
class Blended(Proposal):
    slots: tuple[Slot, ...]
    components: tuple[Proposal, ...]
    shares: Array
    needs_tapes = True

    @classmethod
    def of(cls, components: tuple[Proposal, ...], log_sizes: Array) -> Blended:
        """Of those that serve parts of the event with these sizes."""
        return cls(components[0].slots, components, (1 - _EVEN) * normalised(log_sizes) + _EVEN / len(components))

    @classmethod
    def binding(cls, family: ByParts, bind: Callable[[Any], Proposal]) -> Blended:
        components = tuple(map(bind, family.families))
        return cls(components[0].slots, components, np.array(family.shares))

    @property
    def family(self) -> ByParts:
        return ByParts([each.family for each in self.components], self.shares.tolist())

    @property
    def params(self) -> dict[str, float]:
        found: dict[str, float] = {}
        for number, (each, share) in enumerate(zip(self.components, self.shares, strict=True)):
            found |= of_part(number, {"share": share} | each.params)
        return found

    @property
    def learns(self) -> bool:
        return any(each.tunable for each in self.components)

    @property
    def plain(self) -> bool:
        return all(each.plain for each in self.components)

    def first(self) -> Blended:
        return replace(self, components=tuple(each.first() for each in self.components))

    def settled(self) -> Blended:
        return replace(self, components=tuple(each.settled() for each in self.components))

    def sample(self, rng: np.random.Generator, size: int, *, evenly: bool = False) -> Record:
        sizes = rng.multinomial(size, self.shares / self.shares.sum())
        made = [each.sample(rng, int(own)) for each, own in zip(self.components, sizes, strict=True) if own]
        return Record.join([self._with_tapes(each, rng) for each in made])

    def _with_tapes(self, record: Record, rng: np.random.Generator) -> Record:
        return replace(record, normal=normals_of(self.slots, record, rng)) if record.normal is None else record

    def _log_ratios(self, record: Record) -> Array:
        """A row for each component, times its share."""
        return np.array([each.log_ratio(record) for each in self.components]) + np.log(self.shares)[:, None]

    def log_ratio(self, record: Record) -> Array:
        return np.asarray(special.logsumexp(self._log_ratios(record), axis=0))

    def fit(self, record: Record, log_terms: Array, *, step: float = 1.0, final: bool = True) -> Blended:
        """Each component is fitted to the samples that it would most likely have made."""
        weights = special.log_softmax(self._log_ratios(record), axis=0) + log_terms
        components = tuple(
            each.fit(record, own, step=step, final=final) if record.support(own) >= _FEWEST_TO_FIT else each
            for each, own in zip(self.components, weights, strict=True)
        )
        return self.of(components, special.logsumexp(weights, axis=1))

    def __str__(self) -> str:
        return super().__str__() if self.plain else f"a mixture of {len(self.components)} proposals, one for each part"


def of_part(number: int, params: dict[str, float]) -> dict[str, float]:
    return {f"part{number}.{name}": value for name, value in params.items()}
