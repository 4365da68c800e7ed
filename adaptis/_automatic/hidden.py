"""Causes that both of the explorer's routes pass by.

Probes give samples of many causes, but not how likely any is. Those that are unlike the explorer's are suspects.
`Regimes` is fitted to them, and a few rounds of importance sampling then show whether they matter.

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
from .._exploring.probes import RUNS_A_CHAIN, probes, sunk
from .._exploring.rules import with_rules
from .._exploring.running import searching_walker
from .._exploring.scan import FORMS, Scan
from .._exploring.walking import MOST_ENTRIES, Chains, OutOfBudgetError, Walker, inputs_of
from .._inputs.draws import Record
from .._inputs.tapes import span
from .._models.budget import Budget
from .._models.questions import BaseModel
from .._models.session import Session
from .._sampling.batch import Target
from .._weights import Array, log_of, log_sum, picked_evenly, tempered
from .regimes import Regimes

_SHARE_OF_RUNS = 0.5  # made so far, for each of three steps: probing, sinking and sizing
_MOST_RUNS = 10_000  # for each of them
_TRIES_A_PAIR = 800  # of inputs, and for each alone
_KNOWN = 0.1  # the share of a route's samples that must be of a kind, for the fit to be sure of seeing it
_LENGTH_RATIO, _LENGTHS = 4, 32  # within which stretches are of one kind; and how many such classes there can be
_FAR_OUT, _FAR_OUT_SHARE = 8.0, 1.5  # a scan cannot matter beyond this, plus so many times the log improbability
_ROUNDS = 3
_FEWEST_A_KIND, _KEPT_A_KIND, _EFFECTIVE_A_KIND = 6, 60, 10  # samples
_LOG_GAIN_A_ROUND = 5.0  # by which a better fit may yet raise a cause's size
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
        known = _known_kinds(session.model, fitted, exploration.best.log_chance)
        search = _Search(session, exploration, budget, exploration.target)
        exploration = replace(exploration, probed=search.by_probes(-exploration.best.log_chance, known, runs))
    for _ in range(_TIERS * (timed or exploration.target.kind != "probability")):
        if not (found := _Search.beyond(session, exploration, budget).outsized()):
            break
        exploration = replace(exploration, probed=exploration.probed + found, outsized=True)
    if exploration.best.log_chance <= math.log(COMMON) or exploration.target.kind != "probability":
        exploration = with_rules(session, with_windows(session, exploration, budget), budget)
    return replace(exploration, long_cycles=_long_cycles(session, budget)) if timed else exploration


def _long_cycles(session: Session, budget: Budget) -> tuple[Probed, ...]:
    """Far longer than plain runs meet, and yet a part of the mean duration, by which every answer is divided."""
    if budget.spare(session) < FEWEST_TO_SEARCH:
        return ()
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

    def outsized(self) -> tuple[Probed, ...]:
        if self.budget.spare(self.session) < FEWEST_TO_SEARCH or self.target.least == math.inf:
            return ()
        depth, parts = math.log(self.target.least) - self.log_size + _OUTSIZED_DEPTH, list[Probed | None]()
        if self.budget.spare(self.session) >= _MOST_RUNS:
            deviations = -float(special.ndtri_exp(-_DEEPER * depth))
            route = narrowing_toward(self.session, self.exploration, self.target, self.budget, deviations)
            parts.append(self.by_route(route, self.target))
            parts += map(self.along_the_score, (1, -1) if self.target.kind == "mean" else (1,))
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
        session, length, probed = self.session, self.exploration.length, None
        if (runs := min(runs, _MOST_RUNS, self.budget.spare(self.session))) < FEWEST_TO_SEARCH:
            return ()
        walker = searching_walker(session, self.target, self.exploration, self.budget)
        with contextlib.suppress(OutOfBudgetError):
            pairs = math.comb(len(session.model._slots) + 1, 2)
            tries = int(min(runs, _TRIES_A_PAIR * pairs, MOST_ENTRIES / length))
            chains = int(min(runs, 2 * MOST_ENTRIES / length) / RUNS_A_CHAIN)
            found = probes(walker, tries, chains, depth, length, known // _LENGTHS // len(FORMS))
            probed = _sized(walker, found, self.log_size, known, runs) if len(found) else None
        session.count(walker.runs, walker.failures)
        return (probed,) if probed else ()


def _kinds(model: BaseModel, chains: Chains) -> tuple[Array, Array]:
    """A number for what stands out in each, and by how much."""
    kinds, log_ratios, _, lengths = Scan.of_tapes(model, chains.tapes).chief()
    return kinds * _LENGTHS + np.round(np.log(lengths) / math.log(_LENGTH_RATIO)).astype(int), log_ratios


def _known_kinds(model: BaseModel, samples: Sequence[tuple[Chains, Array]], log_chance: float) -> Array:
    found = [np.zeros(0, dtype=int)]
    for chains, log_masses in samples:
        kinds, numbers = np.unique(_kinds(model, chains)[0], return_inverse=True)
        found.append(kinds[np.bincount(numbers, np.exp(log_masses - log_chance)) > _KNOWN])
    return np.concatenate(found)


def _distinct(model: BaseModel, parts: Sequence[Probed]) -> tuple[tuple[Probed, ...], Array]:
    """Without any that only repeats the kinds of a larger one; and those kinds."""
    kept, known = list[Probed](), np.zeros(0, dtype=int)
    for part in sorted(parts, key=lambda part: -part.log_size):
        kinds = _known_kinds(model, [part.half(None)], float(log_sum(part.log_masses)))
        if not (len(kinds) and np.isin(kinds, known).all()):
            kept, known = [*kept, part], np.union1d(known, kinds)
    return tuple(kept), known


def _sized(walker: Walker, chains: Chains, log_size: float, known: Array, runs: float) -> Probed | None:
    """Samples with their masses, of the causes that those chains are in, but for the known and the negligible."""
    model, (kinds, log_ratios) = walker.model, _kinds(walker.model, chains)
    near = log_ratios < _FAR_OUT + _FAR_OUT_SHARE * (log_of(chains.values) - log_size)
    suspects = np.flatnonzero(~np.isin(kinds, known) & near)
    chains, kinds, log_terms = _topped_up(walker, chains.take(suspects), kinds[suspects], np.zeros(len(suspects)), runs)
    lanes = len(model._slots) * model._simulation
    columns = math.ceil(span(chains.tapes) / max(lanes, 1)) * max(lanes, 1)
    size = int(min(runs / _ROUNDS, MOST_ENTRIES / max(columns, 1) / 2))
    for left in reversed(range(_ROUNDS)):
        if len(chains) < 2:
            return None
        blank = Regimes.over(inputs_of(model, np.arange(columns)), lanes)
        mixture = blank._refit(Record(len(chains), {}, chains.tapes), _evened(kinds, log_terms), final=False)
        chains = walker.on(mixture.normals(walker.rng, size))
        if len(chains := chains.take(np.flatnonzero(chains.progress == np.inf))) < 2:
            return None
        kinds, log_masses = _kinds(model, chains)[0], -mixture._joint_log_ratio(chains.tapes) - math.log(size)
        least = log_size + LOG_NEGLIGIBLE_PART - _LOG_GAIN_A_ROUND * left
        rows, log_masses = _thinned(kinds, log_masses, log_masses + log_of(chains.values) - least, known)
        chains, kinds, log_masses = _topped_up(walker, chains.take(rows), kinds[rows], log_masses, runs)
        log_terms = log_masses + log_of(chains.values)
    return Probed(chains, log_masses) if len(chains) > 1 else None


def _topped_up(walker: Walker, chains: Chains, kinds: Array, logs: Array, runs: float) -> tuple[Chains, Array, Array]:
    """With copies of the samples of a kind that has too few to fit, moved apart. They share its log masses."""
    _, numbers, counts = np.unique(kinds, return_inverse=True, return_counts=True)
    rows = np.repeat(np.arange(len(kinds)), (_FEWEST_A_KIND - 1) // counts[numbers])
    rows = walker.rng.permutation(rows)[: int(runs / _ROUNDS / RUNS_A_CHAIN)]
    if not len(rows):
        return chains, kinds, logs
    whole, logs = np.append(np.arange(len(kinds)), rows), logs - np.log1p(np.bincount(rows, minlength=len(kinds)))
    return Chains.join([chains, sunk(walker, chains.take(rows))]), kinds[whole], logs[whole]


def _evened(kinds: Array, log_terms: Array) -> Array:
    """Log weights by which every kind counts alike, and none rests on a few samples."""
    weights = np.zeros(len(kinds))
    for rows in (np.flatnonzero(kinds == kind) for kind in np.unique(kinds)):
        weights[rows] = tempered(log_terms[rows], min(_EFFECTIVE_A_KIND, len(rows) / 2))[0] * len(rows) ** 0.5
    return log_of(weights)


def _thinned(kinds: Array, log_masses: Array, log_sizes: Array, known: Array) -> tuple[Array, Array]:
    """Some rows of each new kind whose sizes add up to 1 or more, with the masses that they then stand for."""
    kept, logs = [np.zeros(0, dtype=int)], [np.zeros(0)]
    for rows in (np.flatnonzero(kinds == kind) for kind in np.setdiff1d(kinds, known)):
        if (whole := log_sum(log_sizes[rows])) > 0:
            picked, chances = picked_evenly(np.exp(log_sizes[rows] - whole) + 1 / len(rows), _KEPT_A_KIND)
            kept, logs = [*kept, rows[picked]], [*logs, log_masses[rows[picked]] - np.log(chances)]
    return np.concatenate(kept), np.concatenate(logs)
