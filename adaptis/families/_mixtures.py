"""Mixtures of families, weighted by the whole mixture's density."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np

from .._errors import ArgumentError, number
from .._inputs.laws import Law
from .._weights import Array, log_of, log_sum
from ._base import Branch, Evidence, Family, Relative, as_family
from ._parameter import Parameter
from ._tilts import Tilt


class Untilted(Tilt):
    """The input itself."""

    def _theta(self, law: Law) -> float:
        return 0.0

    def _mean(self, law: Law) -> float:
        return law.mean()

    def _sample(self, law: Law, rng: np.random.Generator, size: int, state: Array | None) -> Array:
        return law.sample(rng, size)

    def _log_ratio(self, law: Law, values: Array, state: Array | None) -> Array:
        return np.zeros(len(values))

    _log_tail_ratio = _log_ratio


class Blend(Relative):
    """What every mixture does, given its parts and their shares."""

    def _parts(self) -> list[Family]:
        raise NotImplementedError

    def _shares(self) -> list[Any]:
        raise NotImplementedError

    def _with_parts(self, parts: list[Family]) -> Self:
        raise NotImplementedError

    @property
    def _reads_state(self) -> bool:
        return any(part._reads_state for part in self._parts())

    @property
    def _learns(self) -> bool:
        return any(part._learns for part in self._parts())

    def _learn(self, evidence: Evidence, step: float) -> Family:
        whole, parts = self._log_ratios(evidence.law, evidence.draws), []
        for part, share in zip(self._parts(), self._shares(), strict=True):
            if part._learns:
                responsibility = share * np.exp(part._log_ratios(evidence.law, evidence.draws) - whole)
                part = part._learn(replace(evidence, weights=evidence.weights * responsibility), step)
            parts.append(part)
        return self._with_parts(parts)

    def _settled(self, law: Law) -> Family:
        return self._with_parts([part._settled(law) for part in self._parts()])

    def _check(self, law: Law) -> None:
        for part in self._parts():
            part._check(law)

    def _support(self, law: Law) -> tuple[float, float]:
        ends = [p._support(law) for p, share in zip(self._parts(), self._shares(), strict=True) if np.all(share > 0)]
        return min(low for low, _ in ends), max(high for _, high in ends)

    def _mean(self, law: Law) -> Any:
        return sum(share * part._mean(law) for part, share in zip(self._parts(), self._shares(), strict=True))

    def _branches(self, law: Law) -> list[Branch]:
        pairs = zip(self._parts(), self._shares(), strict=True)
        return [replace(branch, share=share * branch.share) for part, share in pairs for branch in part._branches(law)]

    def _sample(self, law: Law, rng: np.random.Generator, size: int, state: Array | None) -> Array:
        picks = np.searchsorted(np.cumsum(self._shares())[:-1], rng.random(size), side="right")
        values = np.empty(size)
        for index, part in enumerate(self._parts()):
            if len(mine := np.flatnonzero(picks == index)):
                values[mine] = part._sample(law, rng, len(mine), None if state is None else state[mine])
        return values

    def _blend(self, log_of_part: Callable[[Family], Array | None]) -> Any:
        logs = [log_of_part(part) for part in self._parts()]
        if any(log is None for log in logs):
            return None
        return log_sum([log + log_of(s) for log, s in zip(logs, self._shares(), strict=True)])

    def _log_density(self, law: Law, values: Array, state: Array | None) -> Array:
        return self._blend(lambda part: part._log_density(law, values, state))

    def _log_survival(self, law: Law, values: Array, state: Array | None) -> Array | None:
        return self._blend(lambda part: part._log_survival(law, values, state))

    def _log_ratio(self, law: Law, values: Array, state: Array | None) -> Array:
        return self._blend(lambda part: part._log_ratio(law, values, state))

    def _log_tail_ratio(self, law: Law, values: Array, state: Array | None) -> Array | None:
        return self._blend(lambda part: part._log_tail_ratio(law, values, state))


class Wrapper(Family):
    """A family around one other, whose parameters keep their names unless they clash with its own."""

    family: Any

    def _outer_names(self, inner: Mapping[str, Any]) -> dict[str, Any]:
        return {f"family.{k}" if k.split("family.")[-1] in self.ranges else k: v for k, v in inner.items()}

    def _arguments(self) -> dict[str, Any]:
        return {"family": self.family, **super()._arguments()}

    def _values(self) -> dict[str, Any]:
        inner = self.family._values() if isinstance(self.family, Family) else {}
        return {**self._outer_names(inner), **super()._values()}

    def _shown(self) -> dict[str, Any]:
        return {**self._outer_names(self.family._shown()), **super()._values()}

    def _with(self, values: Mapping[str, Any]) -> Self:
        inner_names = self._outer_names({name: name for name in self.family._values()})
        inner = {inner_names[name]: value for name, value in values.items() if name not in self.ranges}
        return self._copy(family=self.family._with(inner), **{k: v for k, v in values.items() if k in self.ranges})

    def _streamed(self, law: Law) -> list[str]:
        return list(self._outer_names(dict.fromkeys(self.family._streamed(law))))


# Tuning never removes the defence: a pilot cannot see what it guards against.
SHARE = Parameter(0.3, 0.02, 1.0, responsive=(-4.0, 4.0))


class Defensive(Wrapper, Blend):
    """share × the input + (1 − share) × `family`, so that no draw's weight exceeds 1 / share.

    Around a dict of families or a `GaussianMixture`, it bounds the weight of a `Model`'s whole sample.
    """

    ranges = {"share": (0.0, 1.0)}
    share: Any

    def __init__(self, family: Family | Mapping[Any, Any], share: float | None = None) -> None:
        super().__init__(share)
        self.family = dict(family) if isinstance(family, Mapping) else as_family("Defensive's family", family)

    def _parts(self) -> list[Family]:
        return [Untilted(), as_family("Defensive's family, for a single input,", self.family)]

    def _shares(self) -> list[Any]:
        return [self.share, 1 - self.share]

    def _with_parts(self, parts: list[Family]) -> Self:
        return self._copy(family=parts[1])

    def _parameters(self, law: Law) -> dict[str, Parameter]:
        return {**self._outer_names(self.family._parameters(law)), "share": SHARE}


class Mixture(Blend):
    """A weighted sum of families. Its parameters are "0.rate", "1.slope", ... and "weight.0", "weight.1", ..."""

    def __init__(self, components: Iterable[Family], weights: Iterable[float] | None = None) -> None:
        if not isinstance(components, Iterable) or not (components := tuple(components)):
            raise ArgumentError("Mixture's components must be a list of one or more families.")
        self.components = tuple(as_family("Each of Mixture's components", part) for part in components)
        given = None if weights is None else [number("Each of Mixture's weights", w, 0) for w in weights]
        if given is not None and len(given) != len(self.components):
            raise ArgumentError(f"Mixture has {len(self.components)} components and {len(given)} weights. Match them.")
        # The first weight is the unit of the others while they are tuned.
        self._odds: tuple[Any, ...] = tuple(given or [1.0] + [None] * (len(self.components) - 1))

    @property
    def weights(self) -> tuple[float, ...] | None:
        return None if None in self._odds else tuple(self._shares())

    def _parts(self) -> list[Family]:
        return list(self.components)

    def _shares(self) -> list[Any]:
        return [odds / sum(self._odds) for odds in self._odds]

    def _with_parts(self, parts: list[Family]) -> Self:
        return self._copy(components=tuple(parts))

    def _arguments(self) -> dict[str, Any]:
        return {"components": list(self.components), "weights": None if None in self._odds else list(self._odds)}

    def _named(self, of_part: Callable[[Family], Mapping[str, Any]], weights: Iterable[Any]) -> dict[str, Any]:
        inner = {f"{k}.{name}": v for k, part in enumerate(self.components) for name, v in of_part(part).items()}
        return inner | {f"weight.{k}": weight for k, weight in enumerate(weights)}

    def _values(self) -> dict[str, Any]:
        return self._named(lambda part: part._values(), self._odds)

    def _shown(self) -> dict[str, Any]:
        return self._named(lambda part: part._shown(), self._shares())

    def _streamed(self, law: Law) -> list[str]:
        return list(self._named(lambda part: dict.fromkeys(part._streamed(law)), []))

    def _with(self, values: Mapping[str, Any]) -> Self:
        parts = [
            part._with({name: values[f"{k}.{name}"] for name in part._values() if f"{k}.{name}" in values})
            for k, part in enumerate(self.components)
        ]
        odds = tuple(values.get(f"weight.{k}", old) for k, old in enumerate(self._odds))
        return self._copy(components=tuple(parts), _odds=odds)

    def _parameters(self, law: Law) -> dict[str, Parameter]:
        found = self._named(lambda part: part._parameters(law), [Parameter(1.0, 0.0, math.inf)] * len(self._odds))
        for k, part in enumerate(self.components):
            # Like components that start alike would stay alike.
            for name in part._values() if part in self.components[:k] else ():
                old = found[f"{k}.{name}"]
                found[f"{k}.{name}"] = replace(old, start=float(old.value(old.coordinate(old.start) + (-0.8) ** k)))
        return found
