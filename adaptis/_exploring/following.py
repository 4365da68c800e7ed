"""Chains that follow a watched model's gaps to a rare outcome of one comparison, and then the score to the event."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._models.questions import BaseModel
from .._sampling.batch import Batch, Chunk
from .._weights import Array
from .walking import EVENT, Chains, Walker

# Until the outcome is met, progress is so far below any score that both keep their digits in one number.
UNMET = -(2.0**960)  # a power of two, so that dividing by it is exact
_LOG_RANGE = 1500.0  # of gaps, which are any floating-point numbers
_PARTIAL = 0.2, 1.8  # so that half of the redraws are whole
_ROUNDING = 1 - 1e-9  # a gap that is worked back from a level must not pass for less than itself


@dataclass(frozen=True)
class Outcome:
    """Of one comparison, or of several that a sample must all have. A stage is its guards, then its own cell."""

    stages: tuple[tuple[int, ...], ...]
    widths: tuple[tuple[int, float], ...] = ()  # cells that are met by any gap up to so much, and not only by 0

    @property
    def cells(self) -> tuple[int, ...]:
        return sum(self.stages, ())

    @property
    def needed(self) -> tuple[int, ...]:
        return tuple(stage[-1] for stage in self.stages)

    def then(self, other: Outcome) -> Outcome:
        return Outcome(self.stages + other.stages, self.widths + other.widths)

    def within(self, gap: float) -> Outcome:
        return replace(self, widths=(*self.widths, (self.cells[-1], gap)))

    def _width(self, cell: int) -> float:
        return dict(self.widths).get(cell, 0.0)

    def _short_by(self, gaps: Array, cells: tuple[int, ...]) -> Array:
        own = gaps[:, cells]
        return np.where(own >= 0, np.maximum(own - list(map(self._width, cells)), 0.0), np.inf)

    def met(self, gaps: Array) -> Array:
        return (self._short_by(gaps, self.needed) == 0).all(axis=1)

    def nearness(self, gaps: Array) -> Array:
        """Progress short of it: in the first stage that is unmet, by the innermost comparison reached, then its gap."""
        own = self._short_by(gaps, self.cells)
        for end in itertools.accumulate(map(len, self.stages[:-1])):
            own[own[:, end - 1] > 0, end:] = np.inf
        with np.errstate(divide="ignore"):
            distances = np.arange(len(self.cells), 0, -1) + np.maximum(0.5 + np.log(own) / _LOG_RANGE, 0.0)
        return UNMET * np.where(own < np.inf, distances, np.inf).min(axis=1)

    def followed(self, level: float) -> tuple[int, float]:
        """The cell and the gap below which a path has passed that level."""
        if level >= UNMET:
            return self.cells[-1], math.nextafter(self._width(self.cells[-1]), math.inf)
        if level == -math.inf:
            return self.cells[0], math.inf
        outward, part = divmod(level / UNMET, 1)
        if not part:  # that guard was met, and the next comparison not reached
            return self.cells[1 - int(outward)], math.inf
        cell = self.cells[-int(outward)]
        return cell, self._width(cell) + _ROUNDING * math.exp((part - 0.5) * _LOG_RANGE)


@dataclass(frozen=True)
class Following:
    """Makes the walkers for a route."""

    model: BaseModel  # the watched one
    outcome: Outcome | None = None  # with none, only the score is followed
    excluded: tuple[Outcome, ...] = ()  # a sample that has any of these counts for nothing, since another route has it
    suffices: bool = False  # whether the outcome is itself the event

    def __call__(self, _: BaseModel, *arguments: Any) -> Walker:
        return _Follower(self.model, *arguments, following=self)


@dataclass
class _Follower(Walker):
    following: Following = field(kw_only=True)

    def _useful(self, level: float) -> list[bool]:
        if not self.following.outcome:
            return super()._useful(level)
        return [True, self.length > 1, self.model._simulation and level < EVENT]

    def _redrawn(self, size: int) -> Array:
        """A narrow outcome pins some draws and keeps every nudge tiny. Only partial redraws then move the others on."""
        if not self.following.outcome:
            return super()._redrawn(size)
        return np.minimum(self.rng.uniform(*_PARTIAL, size), 1.0)

    def _shared(self, chunk: Chunk) -> Batch:
        assert chunk.moves is not None
        levels, followed = chunk.moves.replayed_to, chunk.followed
        if self.following.outcome and (level := float(levels.min())) < math.inf:
            followed = self.following.outcome.followed(level)
            levels = levels if self.running and level >= UNMET else np.where(levels < np.inf, -np.inf, levels)
        # An outcome may be so narrow that rough quantiles would put it where no proposal finds it.
        moves = replace(chunk.moves, replayed_to=levels)
        return self.model._run(replace(chunk, moves=moves, followed=followed, exactly=True))

    def _chains(self, batch: Batch, groups: Array) -> Chains:
        assert batch.gaps is not None
        chains, gaps = super()._chains(batch, groups), batch.gaps
        if outcome := self.following.outcome:
            if self.following.suffices:
                chains = replace(chains, progress=np.full(len(chains), np.inf), values=1.0 * outcome.met(gaps))
            progress = np.where(outcome.met(gaps), np.maximum(chains.progress, UNMET), outcome.nearness(gaps))
            chains = replace(chains, progress=progress)
        taken = np.any([each.met(gaps) for each in self.following.excluded], axis=0)
        return replace(chains, values=chains.values * ~taken)
