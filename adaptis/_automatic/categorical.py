"""Free probabilities for an input with a few values."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from .._errors import ArgumentError, number, whole
from .._inputs.laws import Law
from .._weights import Array, log_sum
from ..families._base import Branch, Relative
from ..families._parameter import Parameter
from .jumps import REAL


class Categorical(Relative):
    """An input with a few values, the odds of each against the first multiplied by exp("boost.k")."""

    def __init__(self, boosts: list[float | None]) -> None:
        whole("The number of Categorical's boosts", len(boosts))
        self.boosts: tuple[Any, ...] = tuple(None if b is None else number("A boost", b) for b in boosts)

    def _arguments(self) -> dict[str, Any]:
        return {"boosts": list(self.boosts)}

    def _values(self) -> dict[str, Any]:
        return {f"boost.{k}": boost for k, boost in enumerate(self.boosts, 1)}

    def _with(self, values: Mapping[str, Any]) -> Self:
        return self._copy(boosts=tuple(values.get(name, old) for name, old in self._values().items()))

    def _parameters(self, law: Law) -> dict[str, Parameter]:
        assert law.table is not None
        reach = 5 + float(np.ptp(law.table.log_masses))
        return dict.fromkeys(self._values(), Parameter(0.0, *REAL, responsive=(-reach, reach)))

    def _streamed(self, law: Law) -> list[str]:
        return []

    def _check(self, law: Law) -> None:
        if not law.table or len(law.table.values) != len(self.boosts) + 1:
            raise ArgumentError(f"This proposal is for an input with {len(self.boosts) + 1} values. Tune again.")

    def _log_shares(self, law: Any) -> Array:
        """One row a value. None falls below a hundredth of its own probability, in case a pilot missed its use."""
        own = law.table.log_masses
        logs = np.array(np.broadcast_arrays(*(mass + b for mass, b in zip(own, (0.0, *self.boosts), strict=True))))
        return np.logaddexp((logs - log_sum(logs)).T + math.log(0.99), own + math.log(0.01)).T

    def _branches(self, law: Any) -> list[Branch]:
        pairs = zip(law.table.values, np.exp(self._log_shares(law)), strict=True)
        return [Branch(None, share, point=value) for value, share in pairs]

    def _sample(self, law: Any, rng: np.random.Generator, size: int, state: Array | None) -> Array:
        return rng.choice(law.table.values, size, p=np.exp(self._log_shares(law)))

    def _log_ratio(self, law: Any, values: Array, state: Array | None) -> Array:
        which, logs = law.table.position(values), self._log_shares(law)
        return (logs[which] if logs.ndim == 1 else logs[which, np.arange(len(which))]) - law.table.log_masses[which]

    def _log_tail_ratio(self, law: Any, values: Array, state: Array | None) -> Array:
        logs = self._log_shares(law).reshape(len(self.boosts) + 1, -1)
        with np.errstate(invalid="ignore"):
            return log_sum(np.where(law.table.values[:, None] > values, logs, -np.inf)) - law.log_survival(values)
