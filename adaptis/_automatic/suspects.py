"""Suspects: samples of the event that probes gave, and that nothing known accounts for.

Probes do not show how likely a cause is. So the suspects sink into their causes, `Regimes` is fitted to them, and a few
rounds of importance sampling then show whether they matter.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._exploring.explorer import FEWEST_TO_SEARCH, LOG_NEGLIGIBLE_PART
from .._exploring.findings import Probed
from .._exploring.probes import HALVINGS, RUNS_A_CHAIN, drawn_in, probes, sunk
from .._exploring.scan import FORMS, Scan
from .._exploring.walking import MOST_ENTRIES, Chains, Walker, inputs_of
from .._inputs.draws import Record
from .._inputs.tapes import span
from .._models.questions import BaseModel
from .._weights import Array, log_of, log_sum, picked_evenly, tempered
from .regimes import Regimes

_TRIES_A_PAIR = 800  # of inputs, and for each alone
_SPARING_TRIES_A_PAIR, _FEWEST_TO_SIZE = 150, 250  # where runs are few
_KNOWN = 0.1  # the share of a route's samples that must be of a kind, for the fit to be sure of seeing it
_LENGTH_RATIO, _LENGTHS = 4, 32  # within which stretches are of one kind; and how many such classes there can be
_FAR_OUT, _FAR_OUT_SHARE = 8.0, 1.5  # a scan cannot matter beyond this, plus so many times the log improbability
_ROUNDS = 3
_FEWEST_A_KIND, _KEPT_A_KIND, _EFFECTIVE_A_KIND = 6, 60, 10  # samples
_LOG_GAIN_A_ROUND = 5.0  # by which a better fit may yet raise a cause's size


@dataclass(frozen=True)
class Suspects:
    walker: Walker
    known: Array  # the kinds of the samples that there are
    is_new: Callable[[Chains], Array]
    depth: float  # the log improbability at which a cause would matter
    length: float  # the draws that a sample of the event makes

    @classmethod
    def of_other_kinds(cls, walker: Walker, known: Array, depth: float, length: float) -> Suspects:
        return cls(walker, known, lambda chains: ~np.isin(_kinds(walker.model, chains)[0], known), depth, length)

    def probed(self, runs: float) -> Chains:
        """By so many probes, and more where many inputs are idle."""
        return self._probes(min(runs, _TRIES_A_PAIR * self._pairs), math.inf)

    def screened(self, runs: float) -> Chains:
        """By no more than so many, and only those that seem new before they are sunk. Finding nothing costs little."""
        if not len(found := self._probes(_SPARING_TRIES_A_PAIR * self._pairs, runs)):
            return found
        found = drawn_in(self.walker, found.first(int(runs / 2 / HALVINGS)))
        return found.take(np.flatnonzero(self.is_new(found)))

    def sized(self, found: Chains, log_size: float, runs: float) -> Probed | None:
        """Samples of their causes, if those matter beside an event of that size. `runs` are for each step."""
        walker, model = self.walker, self.walker.model
        if not len(found := found.first(int(min(runs, 2 * MOST_ENTRIES / self.length) / RUNS_A_CHAIN))):
            return None
        # With too few runs to move copies apart, the last states of each chain serve as its copies.
        chains = sunk(walker, found, 1 if runs >= FEWEST_TO_SEARCH else _FEWEST_A_KIND)
        kinds, log_ratios = _kinds(model, chains)
        near = log_ratios < _FAR_OUT + _FAR_OUT_SHARE * (log_of(chains.values) - log_size)
        rows = np.flatnonzero(self.is_new(chains) & near)
        chains, kinds, log_terms = _topped_up(walker, chains.take(rows), kinds[rows], np.zeros(len(rows)), runs)
        lanes = len(model._slots) * model._simulation
        columns = math.ceil(span(chains.tapes) / max(lanes, 1)) * max(lanes, 1)
        size = int(min(max(runs, _FEWEST_TO_SIZE) / _ROUNDS, MOST_ENTRIES / max(columns, 1) / 2))
        for left in reversed(range(_ROUNDS)):
            if len(chains) < 2:
                return None
            blank = Regimes.over(inputs_of(model, np.arange(columns)), lanes)
            mixture = blank._refit(Record(len(chains), {}, chains.tapes), _evened(kinds, log_terms), final=False)
            chains = walker.on(mixture.normals(walker.rng, size))
            if len(chains := chains.take(np.flatnonzero(chains.progress == np.inf))) < 2:
                return None
            kinds, log_masses = _kinds(model, chains)[0], -mixture._joint_log_ratio(chains.tapes) - math.log(size)
            log_sizes = log_masses + log_of(chains.values) - (log_size + LOG_NEGLIGIBLE_PART - _LOG_GAIN_A_ROUND * left)
            rows, log_masses = _thinned(kinds, log_masses, log_sizes, self.is_new(chains))
            chains, kinds, log_masses = _topped_up(walker, chains.take(rows), kinds[rows], log_masses, runs)
            log_terms = log_masses + log_of(chains.values)
        return Probed(chains, log_masses) if len(chains) > 1 else None

    @property
    def _pairs(self) -> int:
        return math.comb(len(self.walker.model._slots) + 1, 2)

    def _probes(self, tries: float, most: float) -> Chains:
        inputs = self.known // _LENGTHS // len(FORMS)
        return probes(self.walker, int(min(tries, MOST_ENTRIES / self.length)), self.depth, self.length, inputs, most)


def _kinds(model: BaseModel, chains: Chains) -> tuple[Array, Array]:
    """A number for what stands out in each, and by how much."""
    kinds, log_ratios, _, lengths = Scan.of_tapes(model, chains.tapes).chief()
    return kinds * _LENGTHS + np.round(np.log(lengths) / math.log(_LENGTH_RATIO)).astype(int), log_ratios


def known_kinds(model: BaseModel, samples: Sequence[tuple[Chains, Array]], log_chance: float) -> Array:
    found = [np.zeros(0, dtype=int)]
    for chains, log_masses in samples:
        kinds, numbers = np.unique(_kinds(model, chains)[0], return_inverse=True)
        found.append(kinds[np.bincount(numbers, np.exp(log_masses - log_chance)) > _KNOWN])
    return np.concatenate(found)


def kinds_in(model: BaseModel, part: Probed) -> Array:
    """Those that have a fair share of it."""
    return known_kinds(model, [part.half(None)], float(log_sum(part.log_masses)))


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


def _thinned(kinds: Array, log_masses: Array, log_sizes: Array, new: Array) -> tuple[Array, Array]:
    """Some `new` rows of each kind whose sizes add up to 1 or more, with the masses that they then stand for."""
    kept, logs = [np.zeros(0, dtype=int)], [np.zeros(0)]
    for rows in (np.flatnonzero(new & (kinds == kind)) for kind in np.unique(kinds[new])):
        if (whole := log_sum(log_sizes[rows])) > 0:
            picked, chances = picked_evenly(np.exp(log_sizes[rows] - whole) + 1 / len(rows), _KEPT_A_KIND)
            kept, logs = [*kept, rows[picked]], [*logs, log_masses[rows[picked]] - np.log(chances)]
    return np.concatenate(kept), np.concatenate(logs)
