"""Which outcomes the search for rules has yet to follow: the rare ones, the stages that they open up, and pairs."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from .._weights import Array
from .following import Outcome
from .outcomes import RARE, Look

_OPENED = 10.0  # times as many samples that reach a comparison, after one stage, as plain ones
_MOST_PAIRS = 8  # they are guesses, and their number grows as a square
_TOGETHER = 0.5  # of one outcome's samples: if so many have another, the two are no pair


@dataclass(frozen=True)
class _Idle:
    """An outcome that seldom ends in the event by itself."""

    outcome: Outcome
    log_chance: float
    gaps: Array  # of samples that have it

    def is_apart_from(self, other: _Idle) -> bool:
        return max(self.outcome.met(other.gaps).mean(), other.outcome.met(self.gaps).mean()) < _TOGETHER


class Agenda:
    def __init__(self, look: Look) -> None:
        assert look.plain_gaps is not None
        self._look, self._plain_gaps = look, look.plain_gaps
        self.rare = look.rare_in(self._plain_gaps)
        self.waiting, self.pairs = list(self.rare), 0
        self._taken, self._idle = set[frozenset[int]](), list[_Idle]()

    def has_more(self, least_log_chance: float) -> bool:
        """Last come the likeliest two outcomes that came to nothing apart, if together they have such a chance."""
        if not self.waiting and self.pairs < _MOST_PAIRS:
            pairs = {
                both: one.log_chance + other.log_chance
                for one, other in itertools.combinations(self._idle, 2)
                if self._is_new(both := one.outcome.then(other.outcome)) and one.is_apart_from(other)
            }
            if pairs and max(pairs.values()) > least_log_chance:
                self.waiting, self.pairs = [max(pairs, key=pairs.__getitem__)], self.pairs + 1
        return bool(self.waiting)

    def take(self) -> Outcome:
        self._taken.add(frozenset(self.waiting[0].needed))
        return self.waiting.pop(0)

    def add_idle(self, outcome: Outcome, log_chance: float, gaps: Array) -> None:
        self._idle.append(_Idle(outcome, log_chance, gaps))
        self.add_next_stages(outcome, gaps)

    def add_next_stages(self, first: Outcome, gaps: Array) -> None:
        """Those that only samples with the `first` can approach: behind a flag, a mode or an early return."""
        if not len(gaps := gaps[first.met(gaps)]):
            return
        for each in reversed(self._look.rare_in(gaps)):
            now, before = (np.mean(table[:, each.cells[-1]] < np.inf) for table in (gaps, self._plain_gaps))
            own_route = each in self.rare and (now <= _OPENED * before or first.cells[-1] in each.cells)
            if not own_route and np.mean(each.met(self._plain_gaps)) < RARE and self._is_new(both := first.then(each)):
                self.waiting.insert(0, both)

    def _is_new(self, outcome: Outcome) -> bool:
        """Its stages must be different comparisons: the bands of a table, or the turns of a loop, are alternatives."""
        comparisons = {str(self._look.site(cell)) for cell in outcome.needed}
        listed = self._taken | {frozenset(each.needed) for each in self.waiting}
        return len(comparisons) == len(outcome.needed) and frozenset(outcome.needed) not in listed
