"""What a pilot remembers of its draws, from which the weight under any other proposal follows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from .._weights import Array, effective_size
from .tapes import Tapes, stacked

MOST_STATE_VALUES = 32
MOST_RECORDED = 4_000_000  # draws in one record
_BLANKS = {"value": 0, "owner": 0, "cutoff": np.nan, "count": 1, "turn": 0, "picked": -1}
_BLANKS |= {"history": 0, "start": 0, "scale": 0}


@dataclass(frozen=True)
class Draws:
    """Draws of one input. Optional columns are None where they would say nothing."""

    value: Array
    owner: Array  # the sample or path that each belongs to
    state: Array | None = None  # one row a draw
    cutoff: Array | None = None  # the `until` of a draw that was cut off, else NaN
    count: Array | None = None  # how many draws each stands for, `value` being their mean
    turn: Array | None = None  # its place among all of its path's draws, from 1
    # For a `Choice`, `value` is the option taken, or −1; and `cutoff` is a race's wait. This has a column for each
    # option: its rate × the time that the race ran, or in a choice its probability.
    exposure: Array | None = None
    variables: Array | None = None  # the simulation's own, one row a draw, which can stand in for a state
    history: Array | None = None  # a number for the discrete outcomes that came before it in its turn of a loop
    # For a uniform that picks what happens next: the chance of each stretch of its range, and which it fell in, or −1.
    stretches: Array | None = None
    picked: Array | None = None
    # For a timer: the time to which it is added, and by what it is multiplied first. That is 0 for any other draw.
    start: Array | None = None
    scale: Array | None = None

    def __len__(self) -> int:
        return len(self.value)

    def _columns(self) -> dict[str, Array]:
        return {field.name: column for field in fields(self) if (column := getattr(self, field.name)) is not None}

    def take(self, which: Array) -> Draws:
        if which.dtype == bool:
            if which.all():
                return self
            which = np.flatnonzero(which)
        return Draws(**{name: column.take(which, axis=0) for name, column in self._columns().items()})

    def counted(self, per_draw: Array) -> Array:
        return per_draw if self.count is None else per_draw * self.count

    @staticmethod
    def join(parts: Sequence[Draws]) -> Draws:
        parts = [part for part in parts if len(part)] or parts[:1]
        if len(parts) == 1:
            return parts[0]
        columns: dict[str, Any] = {}
        for name, blank in _BLANKS.items():
            found = [getattr(part, name) for part in parts]
            if any(column is not None for column in found):
                columns[name] = np.concatenate(
                    [np.full(len(part), blank) if c is None else c for part, c in zip(parts, found, strict=True)]
                )
        for name in "state", "variables", "stretches":
            found = [getattr(part, name) for part in parts]
            if width := max((rows.shape[1] for rows in found if rows is not None), default=0):
                columns[name] = np.concatenate(list(map(padded_states, found, map(len, parts), [width] * len(parts))))
        if parts[0].exposure is not None:
            columns["exposure"] = np.concatenate([part.exposure for part in parts])
        return Draws(**columns)

    @property
    def timed(self) -> Array:
        """Which steps of a `Choice` were races."""
        return np.zeros(len(self), dtype=bool) if self.cutoff is None else ~np.isnan(self.cutoff)

    def summed_races(self) -> Draws:
        """One step for each path and option, if all were races, whose log ratio is a straight line in the exposures."""
        assert self.exposure is not None
        if not self.timed.all():
            return replace(self, state=None, turn=None)
        options = self.exposure.shape[1] + 1
        keys = (self.owner - self.owner[0]) * options + self.value.astype(int) + 1
        used = np.flatnonzero(counts := np.bincount(keys))
        means = np.stack([np.bincount(keys, column)[used] for column in self.exposure.T], axis=1) / counts[used, None]
        owner = (used // options + self.owner[0]).astype(np.int32)
        return Draws(used % options - 1.0, owner, None, np.zeros(len(used)), counts[used] * 1.0, None, means)

    def as_steps(self, options: int) -> Draws:
        """Of a `Choice` among its stretches. One that has none is a race that ran for no time."""
        exposure = padded_states(self.stretches, len(self), options).copy()
        if self.stretches is not None:
            exposure[:, -1] += self.stretches[:, options:].sum(axis=1)
        taken = np.full(len(self), -1.0) if self.picked is None else np.minimum(self.picked, options - 1.0)
        cutoff = np.where(taken < 0, 0.0, np.nan) if (taken < 0).any() else None
        return replace(self, value=taken, cutoff=cutoff, exposure=exposure, stretches=None, picked=None)

    def after_history(self) -> Draws:
        """With that as the first state value."""
        first = np.zeros(len(self)) if self.history is None else self.history
        state = first[:, None] if self.state is None else np.column_stack([first, self.state])
        return replace(self, state=state, history=None)

    def states(self, width: int) -> Array:
        return padded_states(self.state, len(self), width)


def padded_states(state: Array | None, count: int, width: int) -> Array:
    """The first `width` state values of each draw; one that was not passed is 0."""
    if state is None:
        return np.zeros((count, width))
    return state[:, :width] if state.shape[1] >= width else np.pad(state, ((0, 0), (0, width - state.shape[1])))


@dataclass(frozen=True)
class Record:
    """The tilted draws of `size` samples, by slot. They may also be held as tapes of standard normals."""

    size: int
    draws: dict[str, Draws]
    normal: Tapes | None = None
    scores: Array | None = None  # added for a fit, which may learn a direction from them
    values: Array | None = None  # also for a fit: what each sample adds to the mean, before its weight
    redundancy: float = 1.0  # also for a fit: how many of its effective samples are worth one independent one

    def support(self, log_terms: Array) -> float:
        """The independent samples that a fit with those weights is worth."""
        return max(effective_size(log_terms) / self.redundancy, 1.0)

    @property
    def length(self) -> int:
        return sum(map(len, self.draws.values()))

    def take(self, keep: Array) -> Record:
        """The samples for which `keep` is true."""
        renumbered = (np.cumsum(keep) - 1).astype(np.int32)
        kept = {label: draws.take(keep[draws.owner]) for label, draws in self.draws.items()}
        kept = {label: replace(draws, owner=renumbered[draws.owner]) for label, draws in kept.items()}
        return Record(int(keep.sum()), kept, None if self.normal is None else self.normal[keep])

    @staticmethod
    def join(parts: Sequence[Record]) -> Record:
        if len(parts) == 1:
            return parts[0]
        starts = np.cumsum([0, *(part.size for part in parts)])
        found: dict[str, list[Draws]] = {}
        for part, start in zip(parts, starts, strict=False):
            for label, draws in part.draws.items():
                found.setdefault(label, []).append(replace(draws, owner=draws.owner + int(start)))
        normals = [part.normal for part in parts if part.normal is not None]
        normal = stacked(normals) if len(normals) == len(parts) else None
        return Record(int(starts[-1]), {label: Draws.join(draws) for label, draws in found.items()}, normal)
