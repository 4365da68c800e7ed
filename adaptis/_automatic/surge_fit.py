"""Fitting a surge. A factor is the rings in its span over the exposure there, once each sample's moment is known.

Samples whose gatherings have the same groups are of one cause, which gets a kind: its moment is the gathering's last
ring, and its tick a part of the usual width. The samples with no gathering, such as a queue's, share one more kind. Its
moment is first taken to be a path's end, and then drawn from those that the fit makes likely (stochastic EM).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from .._inputs.draws import Record
from .._inputs.laws import TINY
from .._inputs.specs import Slot
from .._inputs.timers import Timers
from .._threads import on_one_thread
from .._weights import Array, effective_size, log_of, log_sum, normalised, picked_evenly, tempered
from ..families._surge import EDGES, MOST_TICKS, SHIFTS, Surge
from .gatherings import SLOW, Gatherings, gatherings_in, last_starts, length_of

_MOST_CAUSES = 12  # each makes every hit dearer to weigh
_SHORTER = 3.0  # than one tick that is tried, is the next
_FITTED, _SEARCHED = (3000, 150_000), (200, 10_000)  # the most samples and draws, to fit and to choose a tick
_FOR_A_CAUSE = 20  # effective samples, to which its weights are evened out
_LEAST_CAUSE, _LEAST_OF_MANY = 2e-3, 0.05  # shares of the event; the second where most causes are too small to list
_TICKS_IN_A_GATHERING = 6.0  # of the usual width. With 2, the variance is up to six times as high
_FEWEST_TICKS = 4  # in a path
_AS_GOOD = 0.3  # in the mean log ratio: a longer tick is then the safer, since its spans reach further
_ROUNDS = 2  # of drawing the moments anew
_BY_CHANCE, _SHOWN = 2.0, 8.0  # deviances: up to which a span's factor is left at 1, and a whole group's
_LEAST_FACTOR = 0.05  # so that a ring which no sample had weighs at most 20 times as much
_SPILL = 0.25  # of a span's extra rings, that its neighbours get at least: a ring just outside would weigh far more
_EVENING = 0.7  # the power of its mass that a cause gets as its share
_STRETCHED, _STRETCH = 0.25, 4.0  # of that, for the same kind with a tick so much longer: widths have a long tail
_CALM = 0.05, 0.5  # the least and the most share of the paths that have no surge
_FOR_A_BIN, _MOST_BINS = 10, 12  # effective samples; of the law of the moment
_AS_SEEN, _EVEN = 0.7, 0.2  # shares of the moments. The rest come later than any sample's:
_LATER, _LATER_REACHED = np.array([0.25, 1, 3, 15, 63]), np.array([0.45, 0.7, 0.85, 0.95, 1.0])  # in times the range


def timed(surge: Surge, times: Array, weights: Array, support: float) -> Surge:
    """With a law for the moment that is fitted to those times."""
    levels = np.linspace(0, 1, int(np.clip(support / _FOR_A_BIN, 1, _MOST_BINS)) + 1)
    marks = np.quantile(times, levels, weights=weights, method="inverted_cdf")
    first, last = min(marks[0], 0.0), marks[-1]
    marks = np.linspace(first, last, len(marks)) if marks[0] == last else marks
    knots = np.unique([first, *marks])
    reached = _AS_SEEN * np.interp(knots, marks, levels) * (knots > first) + _EVEN * (knots - first) / (last - first)
    reached = np.append(reached, 1 - (1 - reached[-1]) * (1 - _LATER_REACHED))
    return surge._copy(times=np.append(knots, last + (last - first) * _LATER), reached=reached)


class _Kind(NamedTuple):
    mass: float  # the share of the event that it serves
    tick: float
    factors: Array


def _with_kinds(surge: Surge, kinds: Sequence[_Kind], calm: float) -> Surge:
    masses, ticks, factors = map(np.array, zip(*kinds, strict=True))
    return surge._copy(shares=masses / masses.sum() * (1 - calm), ticks=ticks, factors=factors)


@dataclass(frozen=True)
class _Samples:
    timers: list[Timers]  # of each group
    weights: Array
    worth: float  # of each effective sample, in independent ones

    def take(self, rows: Array) -> _Samples:
        """Those of one cause. While it is hard to reach, few of them carry its weight."""
        weights, _ = tempered(log_of(self.weights[rows]), min(_FOR_A_CAUSE, rows.sum() / 3))
        return _Samples([each.of_samples(rows) for each in self.timers], weights, self.worth)

    def thinned(self, most: int, draws: int) -> _Samples:
        size = min(most, draws * len(self.weights) // max(sum(map(len, self.timers)), 1))
        picked, chances = picked_evenly(self.weights + 0.3 / len(self.weights), max(size, _FOR_A_CAUSE))
        weights, rows = self.weights[picked] / chances, np.bincount(picked, minlength=len(self.weights)) > 0
        return _Samples([each.of_samples(rows) for each in self.timers], weights / weights.sum(), self.worth)

    @property
    def support(self) -> float:
        return max(self.worth * effective_size(log_of(self.weights)), 1.0)

    @property
    def ends(self) -> Array:
        return last_starts(self.timers, len(self.weights))

    def factors(self, tick: float, times: Array) -> Array:
        """By group and span, around those moments."""
        counts = (each.in_ticks(tick).near(np.floor(times / tick), EDGES) for each in self.timers)
        weights = self.support * self.weights
        return np.array([_factors(weights @ rings, weights @ exposure, self.support) for rings, exposure in counts])


@on_one_thread
def refitted(blank: Surge, slots: Sequence[Slot], record: Record, log_terms: Array, *, gathers: bool) -> Surge | None:
    """With only the groups of `blank`. None if those samples show no surge."""
    samples = _Samples(blank._timers(slots, record), normalised(log_terms), 1 / record.redundancy).thinned(*_FITTED)
    if not (length := length_of(samples.timers, len(samples.weights))) > 0:
        return None
    found, kinds = gatherings_in(samples.timers, len(samples.weights), length, sought=gathers), list[_Kind]()
    finest = length * _LATER[-1] * 10 / MOST_TICKS
    for rows in _causes(found, samples.weights):
        # Too weak a surge costs far more than one that is fitted to noise, so related samples count in full.
        cause, mass = replace(samples.take(rows), worth=1.0), samples.weights[rows].sum() ** _EVENING
        width = np.quantile(found.width[rows], 0.5, weights=cause.weights, method="inverted_cdf")
        factors = cause.factors(tick := max(width / _TICKS_IN_A_GATHERING, finest), found.time[rows])
        stretched = np.where(factors > 1, 1 + (factors - 1) / _STRETCH, factors)
        kinds += [_Kind(mass * (1 - _STRETCHED), tick, factors), _Kind(mass * _STRETCHED, tick * _STRETCH, stretched)]
    rest, times, calm = found.groups.sum(axis=1) == 0, found.time, 0.0
    if (mass := samples.weights[rest].sum()) > _LEAST_CAUSE:
        kind, times[rest] = _for_the_rest(blank, samples.take(rest), finest)
        kinds, calm = [*kinds, kind._replace(mass=(mass * kind.mass) ** _EVENING)], mass * (1 - kind.mass)
    kinds = [each for each in kinds if each.mass > 0 and (each.factors != 1).any()]
    if not (kinds and np.ptp(np.append(times[samples.weights > 0], 0.0)) > 0):
        return None
    return timed(_with_kinds(blank, kinds, float(np.clip(calm, *_CALM))), times, samples.weights, samples.support)


def _causes(found: Gatherings, weights: Array) -> list[Array]:
    """Which samples have each. Those that are too small to list count as one."""
    gathered = found.groups.any(axis=1)
    causes = np.unique(found.groups, axis=0, return_inverse=True)[1].ravel()
    masses = np.bincount(causes, weights * gathered)
    largest = np.argsort(-masses)[:_MOST_CAUSES]
    largest = largest[masses[largest] > (_LEAST_CAUSE if 2 * masses[largest].sum() > masses.sum() else _LEAST_OF_MANY)]
    others = gathered & ~np.isin(causes, largest)
    return [causes == each for each in largest] + [others] * bool(weights[others].sum() > _LEAST_CAUSE)


def _for_the_rest(blank: Surge, samples: _Samples, finest: float) -> tuple[_Kind, Array]:
    """Its mass is the share of those samples that it explains. With the time of each one's moment."""
    few, times = samples.thinned(*_SEARCHED), samples.ends
    if not (longest := float(np.median(few.ends)) / _FEWEST_TICKS) > finest:
        return _Kind(0.0, finest, np.ones(0)), times
    rings = sum(map(len, few.timers)) / len(few.weights)  # in a path. A shorter tick than their gap suits a gathering
    ticks = longest / _SHORTER ** np.arange(math.log(max(rings, 1), _SHORTER) + 1)
    fits = np.array([few.weights @ _tried(blank, few, tick, few.ends)[1] for tick in ticks])
    tick = ticks[np.argmax(fits > fits.max() - _AS_GOOD)]
    for _ in range(_ROUNDS):
        _, log_ratios, times = _tried(blank, samples, tick, times)
    explained = samples.weights @ -np.expm1(math.log(_CALM[1]) - log_ratios)
    return _Kind(float(explained), tick, samples.factors(tick, times)), times


def _tried(blank: Surge, samples: _Samples, tick: float, times: Array) -> tuple[Array, Array, Array]:
    """The factors around those times, the samples' log ratios under them, and a likely time for each."""
    factors, size = samples.factors(tick, times), len(times)
    if not ((factors != 1).any() and times.max() > 0):
        return factors, np.full(size, math.log(_CALM[1])), times
    surge = timed(_with_kinds(blank, [_Kind(1.0, tick, factors)], _CALM[1]), times, samples.weights, samples.support)
    logs = surge._log_parts(0, samples.timers, moments := surge._moments(samples.timers, size)[0])
    whole, picks = log_sum(logs.T), np.arange(size) * (math.sqrt(5) - 1) / 2 % 1  # evenly spread, with no generator
    shifts = (np.cumsum(np.exp(logs - np.fmax(whole, -1e300)[:, None]), axis=1)[:, :-1] < picks[:, None]).sum(axis=1)
    likely = np.where(whole > surge._log_calm, (moments + SHIFTS[shifts] + 0.5) * tick, times)
    return factors, np.logaddexp(whole, surge._log_calm), likely


def _factors(rings: Array, exposure: Array, paths: float) -> Array:
    """Of one group, from those sums over so many paths. Each goes the further from 1, the more its span shows.

    Before the moment they move only one way, which pools the spans that samples seldom reach. After it, slow timers are
    left alone.
    """
    exposure = np.maximum(exposure, rings / MOST_TICKS + TINY)
    rings = np.where((exposure < SLOW * paths) & (EDGES[:-1] > 0), exposure, rings)
    near = (EDGES[:-1] >= 2 * SHIFTS[0]) & (EDGES[:-1] <= 0)
    hurried = bool(rings[near].sum() > exposure[near].sum())
    before = slice(np.searchsorted(EDGES, 0) + hurried)  # timers that were held back may ring in the moment's own tick
    ends = optimize.isotonic_regression((rings / exposure)[before], weights=exposure[before], increasing=hurried).blocks
    for each in rings, exposure:
        each[before] = np.repeat(np.add.reduceat(each[before], ends[:-1]), np.diff(ends))
    deviance = 2 * special.kl_div(rings, exposure)
    shown = (1 - _BY_CHANCE / np.maximum(deviance, _BY_CHANCE)) * (deviance.max() > _SHOWN)
    return _spilt(np.maximum(1 + shown * (rings / exposure - 1), _LEAST_FACTOR))


def _spilt(factors: Array) -> Array:
    widths, spans = np.diff(EDGES), np.arange(len(factors))
    spilt = 1 + ((factors - 1) * widths * _SPILL ** np.abs(spans - spans[:, None])).max(axis=1) / widths
    return np.where(spilt > 2, np.maximum(factors, spilt), factors)  # nothing is out of reach near a factor near 1
