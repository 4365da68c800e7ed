"""Causes that both of the explorer's routes pass by.

Probes give samples of many causes, but not how likely any is. Those that are unlike the explorer's are suspects.
`Regimes` is fitted to them, and a few rounds of importance sampling then show whether they matter.
"""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace

import numpy as np

from .._exploring.explorer import COMMON, Exploration, Probed, longest_widened, walker_for
from .._exploring.population import Route
from .._exploring.probes import RUNS_A_CHAIN, probes
from .._exploring.scan import Scan
from .._exploring.walking import Chains, OutOfBudgetError, Walker, inputs_of
from .._inputs.draws import Record
from .._inputs.tapes import span
from .._models.budget import Budget
from .._models.session import Session
from .._weights import Array, log_of, log_sum, picked_evenly, tempered
from .regimes import Regimes

_SHARE_OF_RUNS = 0.5  # made so far, for each of three steps: probing, sinking and sizing
_FEWEST_RUNS, _MOST_RUNS = 1000, 10_000  # for each of them
_TRIES_AN_INPUT = 800
_MOST_ENTRIES = 3_000_000  # in the tapes that are run at once
_KNOWN = 0.1  # the share of a route's samples that must be of a kind, for the fit to be sure of seeing it
_LENGTH_RATIO = 4  # within which stretches are of one kind
_FAR_OUT, _FAR_OUT_SHARE = 8.0, 1.5  # a scan cannot matter beyond this, plus so many times the log improbability
_ROUNDS = 3
_KEPT_A_KIND, _EFFECTIVE_A_KIND = 60, 10  # samples
_LOG_NEGLIGIBLE = math.log(1e-4)  # beside the explorer's value
_LOG_GAIN_A_ROUND = 5.0  # by which a better fit may yet raise a cause's size


def with_hidden_causes(session: Session, exploration: Exploration, budget: Budget) -> Exploration:
    spent, model = budget.spent(session), session.model
    runs = min(_SHARE_OF_RUNS * spent, _MOST_RUNS, (budget.allowance - spent) / 6)
    if runs < _FEWEST_RUNS or exploration.best.log_chance > math.log(COMMON):
        return exploration
    route = Route(most_widened_draws=longest_widened(exploration.length))
    walker = walker_for(session, exploration.target, route, budget.room(session), budget.deadline)
    with contextlib.suppress(OutOfBudgetError):
        tries = int(min(runs, _TRIES_AN_INPUT * len(model._slots), _MOST_ENTRIES / exploration.length))
        chains = int(min(runs, 2 * _MOST_ENTRIES / exploration.length) / RUNS_A_CHAIN)
        found = probes(walker, tries, chains, -exploration.best.log_chance, exploration.length)
        exploration = replace(exploration, probed=_sized(walker, found, exploration, runs) if len(found) else None)
    session.count(walker.runs, walker.failures)
    return exploration


def _kinds(walker: Walker, chains: Chains) -> tuple[Array, Array]:
    """A number for what stands out in each, and by how much."""
    kinds, log_ratios, _, lengths = Scan.of_tapes(walker.model, chains.tapes).chief()
    return kinds * 32 + np.round(np.log(lengths) / math.log(_LENGTH_RATIO)).astype(int), log_ratios


def _known_kinds(walker: Walker, exploration: Exploration) -> Array:
    found = [np.zeros(0, dtype=int)]
    for chains, log_masses in exploration.samples(exploration.for_fitting):
        kinds, numbers = np.unique(_kinds(walker, chains)[0], return_inverse=True)
        found.append(kinds[np.bincount(numbers, np.exp(log_masses - exploration.best.log_chance)) > _KNOWN])
    return np.concatenate(found)


def _sized(walker: Walker, chains: Chains, exploration: Exploration, runs: float) -> Probed | None:
    """Samples with their masses, of the causes that those chains are in, but for the known and the negligible."""
    model, best, known = walker.model, exploration.best, _known_kinds(walker, exploration)
    kinds, log_ratios = _kinds(walker, chains)
    suspects = np.flatnonzero(~np.isin(kinds, known) & (log_ratios < _FAR_OUT - _FAR_OUT_SHARE * best.log_chance))
    chains, kinds, log_masses = chains.take(suspects), kinds[suspects], np.zeros(len(suspects))
    lanes = len(model._slots) * model._simulation
    columns = math.ceil(span(chains.tapes) / max(lanes, 1)) * max(lanes, 1)
    size = int(min(runs / _ROUNDS, _MOST_ENTRIES / max(columns, 1) / 2))
    for left in reversed(range(_ROUNDS)):
        if len(chains) < 2:
            return None
        blank = Regimes.over(inputs_of(model, np.arange(columns)), lanes)
        mixture = blank._refit(Record(len(chains), {}, chains.tapes), _evened(kinds, log_masses), final=False)
        chains = walker.on(mixture.normals(walker.rng, size))
        if len(chains := chains.take(np.flatnonzero(chains.progress == np.inf))) < 2:
            return None
        kinds, log_masses = _kinds(walker, chains)[0], -mixture._joint_log_ratio(chains.tapes) - math.log(size)
        least = best.log_size + _LOG_NEGLIGIBLE - _LOG_GAIN_A_ROUND * left
        rows, log_masses = _thinned(kinds, log_masses, log_masses + log_of(chains.values) - least, known)
        chains, kinds = chains.take(rows), kinds[rows]
    return Probed(chains, log_masses) if len(chains) > 1 else None


def _evened(kinds: Array, log_masses: Array) -> Array:
    """Log weights by which every kind counts alike, and none rests on a few samples."""
    weights = np.zeros(len(kinds))
    for rows in (np.flatnonzero(kinds == kind) for kind in np.unique(kinds)):
        weights[rows] = tempered(log_masses[rows], min(_EFFECTIVE_A_KIND, len(rows) / 2))[0] * len(rows) ** 0.5
    return log_of(weights)


def _thinned(kinds: Array, log_masses: Array, log_sizes: Array, known: Array) -> tuple[Array, Array]:
    """Some rows of each new kind whose sizes add up to 1 or more, with the masses that they then stand for."""
    kept, logs = [np.zeros(0, dtype=int)], [np.zeros(0)]
    for rows in (np.flatnonzero(kinds == kind) for kind in np.setdiff1d(kinds, known)):
        if (whole := log_sum(log_sizes[rows])) > 0:
            picked, chances = picked_evenly(np.exp(log_sizes[rows] - whole) + 1 / len(rows), _KEPT_A_KIND)
            kept, logs = [*kept, rows[picked]], [*logs, log_masses[rows[picked]] - np.log(chances)]
    return np.concatenate(kept), np.concatenate(logs)
