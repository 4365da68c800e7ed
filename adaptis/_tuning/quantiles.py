"""Finding the level at which a tail has a given probability, so that the tilt can be aimed there."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from .._errors import ArgumentError, PathTooLongError
from .._exploring.explorer import levels_reached
from .._models.questions import Question
from .._proposals.base import NoProposal
from .._sampling.batch import Target
from .._sampling.histogram import Histogram
from .._weights import Array, log_sum
from .pilots import Atom, Pilots, Tuned

_MARGIN = 1.8  # the tilt ends where the tail is this many times the one asked for
_LEAST_MARGIN = 1.4  # once better pilots have had their say
_FLOOR = 12.0  # and observations are kept from here on
_WITNESSES = 10  # samples that must have passed a level before it is aimed at
_BINS = 512
_FIRST_MARGIN = 8.0  # splitting places the first level roughly, and a pilot sees further up than down
_MOST_STALLS = 5
FURTHEST = 15.0  # times the tail asked for. A run that is aimed at a likelier event seldom gets as far as the quantile
_BEYOND_AN_ATOM = 0.25  # of the tail that includes it. With more, pilots see beyond it well enough


@dataclass(frozen=True)
class Aim:
    target: Target
    edges: Array
    tail: float
    atom: Atom | None = None

    def completed(self, histogram: Histogram, duration: float) -> Histogram:
        """With the atom, if the run was aimed just beyond it."""
        if self.atom and self.atom.value == self.edges[0]:
            return histogram.above_an_atom(self.atom.chance * duration / self.tail)
        return histogram


class PilotTail:
    """The latest pilot's estimate of the tail at each score that it saw."""

    def __init__(self, pilots: Pilots, tuned: Tuned) -> None:
        if tuned.pilot is None or tuned.pilot.observed is None:
            raise ArgumentError("The budget is too small to look for a quantile. Raise max_evaluations.")
        batch = tuned.pilot.observed
        assert batch.observations is not None
        live = batch.log_weights[batch.observations.owner] > -np.inf
        owner, scores, weights = (column[live] for column in batch.observations)
        size = len(batch) * (pilots.durations.ratio if pilots.session.model._cycles else 1.0)
        self.outputs, (self.scores, where) = scores, np.unique(scores, return_inverse=True)
        logs = batch.log_weights[owner]
        top = logs.max(initial=-1e300)
        terms = weights * np.exp(logs - top)
        masses, squares = (np.bincount(where, each, len(self.scores)) for each in (terms, terms**2))
        with np.errstate(divide="ignore"):
            self._log_reaching = np.log(np.cumsum(masses[::-1])[::-1] / (size or 1.0)) + top
            # Less a standard error, so that an output which was seen once has none.
            self._log_atoms = np.log(np.maximum(masses - np.sqrt(squares), 0.0) / (size or 1.0)) + top
        peaks = np.full(len(batch), -np.inf)
        np.maximum.at(peaks, owner, scores)
        self._peaks, self.floor = np.sort(peaks[peaks > -np.inf]), tuned.target.watch.floor

    def level(self, tail: float) -> float:
        """Just under the highest score that is reached with at least this probability, or else the floor."""
        count = np.count_nonzero(self._log_reaching >= math.log(tail))
        return float(np.nextafter(self.scores[count - 1], -np.inf)) if count else self.floor

    def level_by_slope(self, tail: float, trusted_from: float) -> float:
        """The same; but a level below `trusted_from` is extrapolated from the tail above it."""
        first = int(np.searchsorted(self.scores, trusted_from, side="right"))
        if (
            first == len(self.scores)
            or trusted_from == -math.inf
            or (short := math.log(tail) - self._log_reaching[first]) <= 0
        ):
            return self.level(tail)
        fall = self.level(math.exp(self._log_reaching[first] - 1)) - trusted_from
        # A pilot that saw only a catastrophe would give its whole size. The floor was set more than one fall lower.
        fall = min(fall, trusted_from - self.floor) if self.floor < trusted_from else fall
        return min(self.level(tail), trusted_from - short * fall) if 0 < fall < math.inf else self.level(tail)

    def atom_above(self, level: float, tail: float) -> Atom | None:
        """The next output, if it holds most of the tail there, and far more than this `tail`."""
        if (first := int(np.searchsorted(self.scores, level, side="right"))) == len(self.scores):
            return None
        value, log_chance = float(self.scores[first]), self._log_atoms[first]
        beyond = np.append(self._log_reaching, -np.inf)[first + 1] - self._log_reaching[first]
        ample = log_chance > math.log(FURTHEST * tail) and beyond < math.log(_BEYOND_AN_ATOM)
        return Atom(value, math.exp(log_chance)) if ample and math.isfinite(value) else None

    @property
    def horizon(self) -> float:
        """How far the pilot can see."""
        seen = self._peaks[-_WITNESSES:]
        return float(np.nextafter(seen[0], -np.inf)) if len(seen) else self.floor


def _times(tail: float, factor: float) -> float:
    return min(tail * factor, 1 - (1 - tail) / factor)


def approach(pilots: Pilots, tuned: Tuned, question: Question, tune: Callable[[Tuned], Tuned]) -> tuple[Tuned, Tuned]:
    """With a target just short of the quantile; and as it was at the last level on the way.

    Splitting finds the level roughly. From there it rises as far as each pilot can see, and `tune` follows it.
    At an atom, a pilot sees nothing of the tail beyond, so that is made the event.
    A shortfall's last target is the excess over the level, since a rare output can be large enough to matter.
    """
    tail = question.tail
    assert tail is not None
    tuned, stalls, tried = tuned if tuned.pilot else pilots.at_its_level(tuned), 0, set[float]()
    # Even a fixed tilt does, in a simulation, since it ends at the level that is aimed at.
    follows_the_aim = tuned.proposal.tunable or (pilots.session.model._simulation and not tuned.proposal.plain)
    while True:
        seen, level = PilotTail(pilots, tuned), tuned.target.level
        wanted = max(seen.level_by_slope(_times(tail, _MARGIN), level), _least(tuned))
        arrived = wanted <= seen.horizon
        aimed = wanted if arrived else max(seen.horizon, level)
        floor = max(min(seen.level_by_slope(_times(tail, _FLOOR), level), aimed if arrived else level), _least(tuned))
        if not arrived and level == -math.inf and tuned.proposal.tunable:
            chances = [_times(tail, _FIRST_MARGIN * factor) for factor in (1, _FLOOR)]
            found = levels_reached(pilots.session, tuned.target, pilots.budget, chances)
            aimed, floor = (found[0], min(found)) if found[0] > aimed else (aimed, floor)
        atom = seen.atom_above(aimed, tail) if follows_the_aim and not (tuned.atom and tuned.atom.last) else None
        if atom and atom.value not in tried:
            tried.add(atom.value)
            if isinstance((tuned := _beyond(pilots, tuned, atom, tune)).proposal, NoProposal):
                return tuned, tuned
            continue
        excess = arrived and question.kind == "shortfall" and aimed > -math.inf
        nearer, tuned = tuned, aimed_at(tuned, aimed, floor, "excess" if excess else "probability")
        if arrived:
            return tuned if tuned.proposal.tunable else pilots.at_its_level(tuned), nearer
        stalls = 0 if aimed > level else stalls + 1
        if stalls > _MOST_STALLS or not pilots.affordable(size := pilots.size * 2**stalls):
            cause = "its scores stopped rising" if stalls > _MOST_STALLS else "the budget ran out"
            shortcoming = f"The tuner did not reach the quantile, since {cause}."
            return replace(tuned, proposal=tuned.proposal.first(), shortcoming=shortcoming), nearer
        tuned = tune(tuned) if tuned.proposal.tunable and not stalls else pilots.at_its_level(tuned, size)
        if tuned.shortcoming or isinstance(tuned.proposal, NoProposal):
            return tuned, nearer


def _least(tuned: Tuned) -> float:
    """The level below which nothing more need be seen."""
    return tuned.atom.value if tuned.atom and not tuned.atom.last else -math.inf


def _beyond(pilots: Pilots, tuned: Tuned, atom: Atom, tune: Callable[[Tuned], Tuned]) -> Tuned:
    """Aimed at outputs above the atom; or as it was, if none is found."""
    found = aimed_at(replace(tuned, atom=atom), atom.value, atom.value)
    try:
        if not tuned.proposal.tunable:
            found = pilots.at_its_level(found)
            return found if found.pilot and found.pilot is not tuned.pilot and found.pilot.tally.hits else tuned
        found = tune(found)
    except PathTooLongError:
        return tuned
    return ending_at(pilots, tuned, atom) if found.shortcoming else found


def ending_at(pilots: Pilots, tuned: Tuned, atom: Atom) -> Tuned:
    """After a search beyond the atom that found nothing."""
    return replace(tuned, atom=replace(atom, last=True)) if pilots.searched_in_full else tuned


def aimed_at(tuned: Tuned, level: float, floor: float, kind: Literal["probability", "excess"] = "probability") -> Tuned:
    """Without what was known of its earlier event."""
    target = Target(kind, tuned.target.moved(level=level, switch=level, floor=floor).watch)
    return replace(tuned, target=target, exploration=None, witnesses=(), log_at_least=-math.inf)


def rough_level(pilots: Pilots, target: Target, tail: float, below: float = math.inf) -> float:
    """One that is likely to be short of the quantile, by raising levels."""
    chances = [_times(tail, _FIRST_MARGIN**power) for power in range(1, _MOST_STALLS)]
    levels = levels_reached(pilots.session, target, pilots.budget, chances)
    return next((level for level in levels if level < below), -math.inf)


def bin_edges(outputs: Array, levels: Sequence[float]) -> Array:
    """For a histogram of outputs like those, from the least of the `levels` up."""
    distinct, counts = np.unique(outputs, return_counts=True)
    commonest, inside = np.argsort(-counts, kind="stable")[:_BINS], np.union1d(distinct, levels)
    inside = inside[np.isfinite(inside)]
    atoms = distinct[commonest[counts[commonest] > 1]]
    # Evenly by rank, with each gap divided where the outputs are few.
    ranks = np.union1d(np.linspace(0, len(inside) - 1, _BINS), np.arange(len(inside)) if len(inside) < _BINS else [])
    marks = np.interp(ranks, np.arange(len(inside)), inside) if len(inside) else inside
    # A pilot sees little of the far tail, so the bins go on beyond it. Each atom gets a bin of its own.
    beyond = marks[-1] + (marks[-1] - marks[0]) * np.geomspace(0.01, 10, 32) if len(marks) else []
    edges = np.unique(np.concatenate([levels, marks, beyond, atoms, np.nextafter(atoms, -np.inf)]))
    return edges[edges >= min(levels)]


def for_the_last_level(pilots: Pilots, target: Target) -> Pilots:
    """It has its own share of the time that is left. And a small error in the quantile is a larger one in its tail."""
    budget, level, floor = pilots.budget.with_new_deadlines(pilots.session), target.level, target.watch.floor
    if (error := budget.rel_error) and -math.inf < floor < level:
        elasticity = math.log(_FLOOR / _MARGIN) * abs(level) / (level - floor)
        budget = replace(budget, rel_error=float(np.clip(error * elasticity, error, 0.05)))
    return replace(pilots, budget=budget)


def _share_seen(tuned: Tuned) -> float:
    """By the last pilot, of the chance that exploring showed. One tuned for an excess may see only its far end."""
    if tuned.target.kind != "excess" or not (tuned.pilot and tuned.pilot.tally.hits and tuned.exploration):
        return 1.0
    best = tuned.exploration.best
    return math.exp(min(log_sum(tuned.pilot.hits.masses.log_weights) - best.log_chance + best.reach(0.8), 0.0))


def final_aim(pilots: Pilots, tuned: Tuned, question: Question) -> Aim:
    assert question.tail is not None
    seen, watch = PilotTail(pilots, tuned), tuned.target.watch
    level = seen.level(question.tail)
    # Below the switch a tilted path's weight is far too variable, so the quantile must lie safely above it.
    tail = _times(question.tail, _LEAST_MARGIN) * _share_seen(tuned)
    switch = max(min(watch.switch, seen.level_by_slope(tail, watch.switch)), _least(tuned))
    floor = min(watch.floor, switch)
    edges = bin_edges(seen.outputs, [floor, switch, watch.level])
    watch = tuned.target.moved(level=max(level, switch), switch=switch, floor=floor).watch
    excess = question.kind == "shortfall" and level > -math.inf
    return Aim(Target("excess" if excess else "probability", watch), edges, question.tail, tuned.atom)
