"""Causes that both of the explorer's routes pass by.

Probes give samples of many causes. Those that are unlike the explorer's are `suspects`.

The explorer follows only whether an output is 0. So for a mean, a shortfall or a time, outputs far above all of its own
are sought too: a rare catastrophe beside an everyday loss.
"""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._exploring.branches import with_windows
from .._exploring.explorer import (
    COMMON,
    FEWEST_TO_SEARCH,
    LOG_NEGLIGIBLE_PART,
    explore,
    narrowing_toward,
    part_by,
    raising_while_cheap,
)
from .._exploring.findings import Exploration, Probed
from .._exploring.population import Route
from .._exploring.rare_values import rare_values_of
from .._exploring.rules import with_rules
from .._exploring.running import searching_walker
from .._exploring.walking import OutOfBudgetError
from .._models.budget import Budget
from .._models.questions import BaseModel
from .._models.session import Session
from .._sampling.batch import Target
from .._weights import Array
from .suspects import Suspects, kinds_in, known_kinds

_SHARE_OF_RUNS = 0.5  # made so far, for each of three steps: probing, sinking and sizing
_MOST_RUNS = 10_000  # for each of them
OUTSIZED = 10.0  # times the explorer's largest output. Smaller ones that matter are common enough for pilots to meet
_OUTSIZED_DEPTH = 6.0  # added to the log improbability at which the least of them would equal the mean
_DEEPER = 2.0  # times that, for narrowing, which has only one width
_TIERS = 3  # searches, each for outputs far above those that the last one found


def with_hidden_causes(
    session: Session, exploration: Exploration, budget: Budget, *, timed: bool = False
) -> Exploration:
    """`timed` is for cycles whose observations are weighted, so that one draw can make any of them count for much."""
    if exploration.best.log_chance <= math.log(COMMON):
        fitted, runs = exploration.samples(exploration.for_fitting), _SHARE_OF_RUNS * budget.spent(session)
        known = known_kinds(session.model, fitted, exploration.best.log_chance)
        search = _Search(session, exploration, budget, exploration.target)
        exploration = replace(exploration, probed=search.by_probes(-exploration.best.log_chance, known, runs))
    for _ in range(_TIERS * (timed or exploration.target.kind != "probability")):
        if not (found := _Search.beyond(session, exploration, budget).outsized()):
            break
        exploration = replace(exploration, probed=exploration.probed + found, outsized=True)
    if exploration.best.log_chance <= math.log(COMMON) or exploration.target.kind != "probability":
        exploration = with_rules(session, with_windows(session, exploration, budget), budget)
    if timed and exploration.thorough:
        return replace(exploration, long_cycles=_long_cycles(session, budget))
    return exploration


def _long_cycles(session: Session, budget: Budget) -> tuple[Probed, ...]:
    """Far longer than plain runs meet, and yet a part of the mean duration, by which every answer is divided."""
    usual = explore(session, replace(session.model.mean()._target(), of_durations=True), budget)
    return _Search.beyond(session, usual, budget).outsized() if usual.surveys else ()


@dataclass(frozen=True)
class _Search:
    """For parts of the `target` that matter beside what the `exploration` has found."""

    session: Session
    exploration: Exploration
    budget: Budget
    target: Target

    @classmethod
    def beyond(cls, session: Session, exploration: Exploration, budget: Budget) -> _Search:
        least = OUTSIZED * max(float(np.abs(chains.values).max()) for chains, _ in exploration.samples())
        return cls(session, exploration, budget, replace(exploration.target, least=least))

    @functools.cached_property
    def log_size(self) -> float:
        return self.exploration.best_part.log_size

    def matters(self, part: Probed) -> bool:
        return part.log_size > self.log_size + LOG_NEGLIGIBLE_PART

    def for_a_route(self) -> _Search:
        """With few runs and no clue, half of what the allowance has left: a mean must not cost far more than plain."""
        session, budget = self.session, self.budget
        if budget.spare(session) >= _MOST_RUNS:
            return self
        if rare_values_of(session.model._slots):
            return replace(self, budget=budget.for_clues(session))
        return replace(self, budget=replace(budget, ceiling=(budget.spent(session) + budget.allowance) / 2))

    def outsized(self) -> tuple[Probed, ...]:
        if self.target.least == math.inf:
            return ()
        depth, parts = math.log(self.target.least) - self.log_size + _OUTSIZED_DEPTH, list[Probed | None]()
        if (search := self.for_a_route()).budget.room(self.session) >= _MOST_RUNS:
            deviations = -float(special.ndtri_exp(-_DEEPER * depth))
            route = narrowing_toward(self.session, self.exploration, self.target, search.budget, deviations)
            parts.append(search.by_route(route, self.target))
        if self.exploration.thorough:
            parts += map(self.for_a_route().along_the_score, (1, -1) if self.target.kind == "mean" else (1,))
        found, known = _distinct(self.session.model, [part for part in parts if part and self.matters(part)])
        return found + self.by_probes(depth, known, _MOST_RUNS)

    def by_route(self, route: Route, target: Target) -> Probed | None:
        return part_by(self.session, route, target, self.budget, self.log_size + LOG_NEGLIGIBLE_PART)

    def along_the_score(self, sign: int) -> Probed | None:
        """The everyday tail may give outsized outputs that do not matter, with a catastrophe still beyond them."""
        target = self.target.moved(sign=sign * self.target.watch.sign)
        route = raising_while_cheap(self.session, self.exploration.best.runs[0].length, self.budget)
        for _ in range(_TIERS):
            if not (found := self.by_route(route, target)):
                break
            if self.matters(found):
                return replace(found, chains=replace(found.chains, scores=sign * found.chains.scores))
            target = replace(target, least=OUTSIZED * float(np.abs(found.chains.values).max()))
        return None

    def by_probes(self, depth: float, known: Array, runs: float) -> tuple[Probed, ...]:
        """`depth` is a log improbability, and `runs` are for each step."""
        ample = (runs := min(runs, _MOST_RUNS, self.budget.spare(self.session))) >= FEWEST_TO_SEARCH
        # With few runs the probes wait for a proposal, but it takes none to show that an output is outsized.
        if not ample and not (self.target.least and (runs := self.budget.probing)):
            return ()
        walker, probed = searching_walker(self.session, self.target, self.exploration, self.budget), None
        suspects = Suspects.of_other_kinds(walker, known, depth, self.exploration.length)
        with contextlib.suppress(OutOfBudgetError):
            probed = suspects.sized(suspects.probed(runs) if ample else suspects.screened(runs), self.log_size, runs)
        self.session.count(walker.runs, walker.failures)
        return (probed,) if probed else ()


def _distinct(model: BaseModel, parts: Sequence[Probed]) -> tuple[tuple[Probed, ...], Array]:
    """Without any that only repeats the kinds of a larger one; and those kinds."""
    kept, known = list[Probed](), np.zeros(0, dtype=int)
    for part in sorted(parts, key=lambda part: -part.log_size):
        kinds = kinds_in(model, part)
        if not (len(kinds) and np.isin(kinds, known).all()):
            kept, known = [*kept, part], np.union1d(known, kinds)
    return tuple(kept), known
