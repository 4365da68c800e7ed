"""Finding the level at which a tail has a given probability, so that the tilt can be aimed there."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._errors import ArgumentError
from .._proposals.base import Proposal
from .._sampling.batch import Target
from .._sampling.questions import Question
from .._weights import Array
from ..optimizers._levels import climb
from ..optimizers._pilots import Pilots

_MARGIN = 1.8  # the tilt ends where the tail is this many times the one asked for
_LEAST_MARGIN = 1.4  # once better pilots have had their say
_FLOOR = 12.0  # and observations are kept from here on
_WITNESSES = 10  # samples that must have passed a level before it is aimed at
_BINS = 512


@dataclass(frozen=True)
class Aim:
    target: Target
    edges: Array
    tail: float


class PilotTail:
    """The latest pilot's estimate of the tail at each score that it saw."""

    def __init__(self, pilots: Pilots) -> None:
        if pilots.last is None:
            raise ArgumentError("The budget is too small to look for a quantile. Raise max_evaluations.")
        batch = pilots.last.batch
        assert batch.observations is not None
        live = batch.log_weights[batch.observations.owner] > -np.inf
        owner, scores, weights = (column[live] for column in batch.observations)
        size = len(batch) * (pilots.durations().ratio if pilots.session.model._cycles else 1.0)
        self.scores, where, counts = np.unique(scores, return_inverse=True, return_counts=True)
        commonest = np.argsort(-counts, kind="stable")[:_BINS]
        self.atoms = self.scores[commonest[counts[commonest] > 1]]
        logs = batch.log_weights[owner]
        top = logs.max(initial=-1e300)
        masses = np.bincount(where, weights * np.exp(logs - top), len(self.scores))
        with np.errstate(divide="ignore"):
            self._log_reaching = np.log(np.cumsum(masses[::-1])[::-1] / (size or 1.0)) + top
        peaks = np.full(len(batch), -np.inf)
        np.maximum.at(peaks, owner, scores)
        self._peaks, self.floor = np.sort(peaks[peaks > -np.inf]), pilots.target.watch.floor

    def level(self, tail: float) -> float:
        """Just under the highest score that is reached with at least this probability, or else the floor."""
        count = np.count_nonzero(self._log_reaching >= math.log(tail))
        return float(np.nextafter(self.scores[count - 1], -np.inf)) if count else self.floor

    def level_by_slope(self, tail: float, trusted_from: float) -> float:
        """The same; but a level below `trusted_from` is extrapolated from the tail above it."""
        first = int(np.searchsorted(self.scores, trusted_from, side="right"))
        if first == len(self.scores) or (short := math.log(tail) - self._log_reaching[first]) <= 0:
            return self.level(tail)
        fall = self.level(math.exp(self._log_reaching[first] - 1)) - trusted_from
        return min(self.level(tail), trusted_from - short * fall) if 0 < fall < math.inf else self.level(tail)

    @property
    def horizon(self) -> float:
        """How far the pilot can see."""
        seen = self._peaks[-_WITNESSES:]
        return float(np.nextafter(seen[0], -np.inf)) if len(seen) else self.floor


def _times(tail: float, factor: float) -> float:
    return min(tail * factor, 1 - (1 - tail) / factor)


def approach(pilots: Pilots, proposal: Proposal, tail: float) -> Proposal:
    """Raise the target's level, a decade or two a stage, tuning as it goes, until it is near the quantile."""
    if pilots.last is None and pilots.affordable(pilots.size):
        pilots.run(proposal.first(), pilots.size, proposal, stage="level")
    size, stalls = pilots.size, 0
    while True:
        seen, level = PilotTail(pilots), pilots.target.level
        wanted = seen.level(_times(tail, _MARGIN))
        arrived = wanted <= seen.horizon
        aimed = wanted if arrived else max(seen.horizon, level)
        floor = min(seen.level(_times(tail, _FLOOR)), aimed if arrived else level)
        pilots.aim(pilots.target.moved(level=aimed, switch=aimed, floor=floor))
        if arrived:
            if pilots.rel_error and -math.inf < floor < aimed:
                # A small error in the quantile is a much larger one in its tail.
                elasticity = math.log(_FLOOR / _MARGIN) * abs(aimed) / (aimed - floor)
                pilots.rel_error = float(np.clip(pilots.rel_error * elasticity, pilots.rel_error, 0.05))
            if not proposal.tunable and pilots.affordable(size):
                pilots.run(proposal, size, stage="level")
            return proposal
        stalls = 0 if aimed > level else stalls + 1
        size = pilots.size * 2**stalls
        if stalls > 5 or not pilots.affordable(size):
            cause = "its scores stopped rising" if stalls > 5 else "the budget ran out"
            pilots.shortcoming = f"The tuner did not reach the quantile, since {cause}."
            return proposal.first()
        if proposal.tunable and not stalls:
            proposal, pool = climb(pilots, proposal)
            if pool is None:
                return proposal
        else:
            pilots.run(proposal.first(), size, proposal, stage="level")


def final_aim(pilots: Pilots, question: Question) -> Aim:
    assert question.tail is not None
    seen, watch = PilotTail(pilots), pilots.target.watch
    level = seen.level(question.tail)
    # Below the switch a tilted path's weight is far too variable, so the quantile must lie safely above it.
    switch = min(watch.switch, seen.level_by_slope(_times(question.tail, _LEAST_MARGIN), watch.switch))
    floor, inside = min(watch.floor, switch), seen.scores[np.isfinite(seen.scores)]
    marks = inside[np.linspace(0, len(inside) - 1, min(len(inside), _BINS)).astype(int)]
    # A pilot sees little of the far tail, so the bins go on beyond it. Each atom gets a bin of its own.
    beyond = marks[-1] + (marks[-1] - marks[0]) * np.geomspace(0.01, 10, 32) if len(marks) else []
    edges = np.unique(np.concatenate([[floor, switch], marks, beyond, seen.atoms, np.nextafter(seen.atoms, -np.inf)]))
    watch = pilots.target.moved(level=max(level, switch), switch=switch, floor=floor).watch
    excess = question.kind == "shortfall" and level > -math.inf
    return Aim(Target("excess" if excess else "probability", watch), edges[edges >= floor], question.tail)
