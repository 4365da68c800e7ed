"""Unions and intersections of events, as one score that is above 0 in the event."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._weights import Array

Outputs = Callable[[str], Array]  # by name; "" for a model's only one
_USUAL_DEPTH = 6.0  # in standard deviations: where a part is put if its output was never seen to vary


@dataclass(frozen=True)
class Part:
    """sign × output > sign × level. Its score is the excess, in units of `scale`."""

    output: str
    sign: float
    level: float
    scale: float = 1.0

    def score(self, outputs: Outputs) -> Array:
        with np.errstate(all="ignore"):
            return self.sign * (outputs(self.output) - self.level) / self.scale

    def leaves(self) -> Iterator[Part]:
        yield self

    def from_zero(self) -> Part:
        return replace(self, level=0.0)

    def scaled(self, outputs: Outputs) -> Part:
        """By the output's spread in ordinary samples, so that its units do not matter."""
        values = outputs(self.output)
        if not len(values := values[np.isfinite(values)]):
            return self
        low, middle, high = np.quantile(values, [0.16, 0.5, 0.84])
        scale = (high - low) / 2 or np.ptp(values) / 4 or abs(self.level - middle) / _USUAL_DEPTH
        return replace(self, scale=float(scale) if 0 < scale < np.inf else 1.0)

    def __str__(self) -> str:
        return f"{self.output or 'output'} {'>' if self.sign > 0 else '<'} {self.level:.10g}"


@dataclass(frozen=True)
class System:
    union: bool
    parts: tuple[Part | System, ...]
    focus: int | None = None  # the part of a union that is taken alone

    @classmethod
    def of(cls, first: Part | System, second: Part | System, *, union: bool) -> System:
        alike = [
            each.parts if isinstance(each, System) and each.union == union else (each,) for each in (first, second)
        ]
        return cls(union, alike[0] + alike[1])

    @property
    def event(self) -> Part | System:
        return self if self.focus is None else self.parts[self.focus]

    def scores(self, outputs: Outputs) -> Array:
        """A column for each part."""
        return np.stack([part.score(outputs) for part in self.parts], axis=1)

    def score(self, outputs: Outputs) -> Array:
        whole = (np.max if self.union else np.min)(scores := self.scores(outputs), axis=1)
        return whole if self.focus is None else np.where(np.isnan(whole), whole, scores[:, self.focus])

    def extreme(self, outputs: Outputs) -> Array:
        """The output that sets the score, where all the parts have one sign, level and scale."""
        return next(self.leaves()).sign * self.from_zero().score(outputs)

    def from_zero(self) -> System:
        return replace(self, parts=tuple(part.from_zero() for part in self.parts))

    def credit(self, outputs: Outputs) -> Array | float:
        """How much of each sample counts, where it may lie in other parts too. A failed run lies in all of them."""
        if self.focus is None:
            return 1.0
        scores = self.scores(outputs)
        return 1 / np.maximum(((scores > 0) | np.isnan(scores).any(axis=1, keepdims=True)).sum(axis=1), 1)

    def leaves(self) -> Iterator[Part]:
        for part in self.parts:
            yield from part.leaves()

    def scaled(self, outputs: Outputs) -> System:
        return replace(self, parts=tuple(part.scaled(outputs) for part in self.parts))

    def __str__(self) -> str:
        if self.focus is not None:
            return str(self.event)
        shown = (f"({part})" if isinstance(part, System) else str(part) for part in self.parts)
        return (" or " if self.union else " and ").join(shown)
