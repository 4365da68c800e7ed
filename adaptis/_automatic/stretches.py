"""A *regime* is a stretch of consecutive draws in which each input follows a law of its own. These are the sums over
where it lay in a sample, and the search for regimes that explain some samples, by expectation–maximisation.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._exploring.scan import Scan, ladder
from .._weights import Array, effective_size, log_sum
from .normal_bins import BINS, CENTRES, OWN, bins_of, fitted_law, stepped

OWN_SHARE = 0.03  # of the model's own distribution, which bounds every weight
_LONGER = 1.2  # each length, times the one before
_LEAST_LENGTH_SHARE, _NEXT_LENGTH_SHARE = 0.03, 0.1  # below which a length is dropped; and that it lends to the next
_EVEN_STARTS = 0.05  # at least: the share that is spread over all places
_MOST_REGIMES = 12
_FIRST_ROUNDS, _LATER_ROUNDS = 4, 2
_UNEXPLAINED = 5.0  # in log ratio, by which a sample falls short of what a regime of its own would give it
_USUAL_SPREAD = 3.0  # of the log ratios of samples that are explained
_NEGLIGIBLE = 1e-5  # share of the event
_LEAST_GAIN = 1.0  # in the mean log ratio of a regime's own samples, for it to stay
_FEWEST_FOR_A_LAW = 8  # effective samples, to keep which a regime's weights are evened out
_LEAST_SUPPORT = 5  # samples that count in full, since the redundancy is that of the largest cause
_NARROW, _LOOSE = 0.5, 2.0  # a law's variance; and times that of its mean, at which the weights' variance is infinite
_OFFSETS, _OFFSET_SHARES = (-2.3, -1.1, 1.1, 2.3), (0.08, 0.24, 0.24, 0.08)  # of copies, in the mean's spread
_LOG_NOTHING = -60.0  # beside the largest term of a sum; exp is slow far below it


@dataclass(frozen=True)
class Regime:
    """Chances: of the bins by input, of each place to start, and of each of the `lengths_for` that many places."""

    laws: Array
    starts: Array
    lengths: Array

    @functools.cached_property
    def log_ratios(self) -> dict[int, Array]:
        """By bin, for each input that it changes."""
        return {each: np.append(np.log(law / OWN), 0.0) for each, law in enumerate(self.laws) if (law != OWN).any()}

    @functools.cached_property
    def narrow_variances(self) -> dict[int, float]:
        """For each input whose law is narrow."""
        laws = {each: self.laws[each] for each in self.log_ratios}
        variances = {each: law @ (CENTRES - law @ CENTRES) ** 2 for each, law in laws.items()}
        return {each: variance for each, variance in variances.items() if variance < _NARROW}

    def shifted(self, each: int, by: float) -> Regime:
        """With that input's law moved by so many standard deviations."""
        laws = self.laws.copy()
        laws[each] = np.roll(laws[each], round(by / (CENTRES[1] - CENTRES[0])))
        return Regime(laws, self.starts, self.lengths)


def lengths_for(places: int) -> Array:
    return ladder(places, _LONGER)


@dataclass(frozen=True)
class Whereabouts:
    """For each sample: its log ratio under a regime, and given that regime the chances of what is hidden."""

    log_ratios: Array
    starts: Array
    lengths: Array
    covered: Array


@dataclass(frozen=True)
class Series:
    """Samples as an array of bins for each input. A draw that was never made is in the bin past the last."""

    bins: list[Array]

    @classmethod
    def of(cls, normal: Array, made: Array | None, inputs: Array) -> Series:
        bins = bins_of(normal) if made is None else np.where(made, bins_of(normal), BINS)
        return cls([bins[:, inputs == each] for each in range(inputs.max() + 1)])

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.bins[0]), max(each.shape[1] for each in self.bins)

    def _chances(self, regime: Regime) -> tuple[Array, Array]:
        """By the lengths in use, sample and start, in units of each sample's likeliest; with the log of that."""
        places, lengths = np.count_nonzero(regime.starts), lengths_for(self.shape[1])[regime.lengths > 0]
        lengths = np.minimum(lengths, places)
        running = np.zeros((self.shape[0], places + lengths[-1]))
        for each, table in regime.log_ratios.items():
            running[:, 1 : 1 + self.bins[each].shape[1]] += table[self.bins[each]]
        np.cumsum(running, axis=1, out=running)
        logs, before = (
            np.empty((len(lengths), len(running), places)),
            running[:, :places] - np.log(regime.starts[:places]),
        )
        for part, length in zip(logs, lengths, strict=True):
            np.subtract(running[:, length : length + places], before, out=part)
        tops = logs.max(axis=(0, 2))
        logs -= tops[:, None]
        return np.exp(np.maximum(logs, _LOG_NOTHING, out=logs), out=logs), tops

    def log_ratios(self, regime: Regime) -> Array:
        chances, tops = self._chances(regime)
        return tops + np.log((chances.sum(axis=2) * regime.lengths[regime.lengths > 0, None]).sum(axis=0))

    def whereabouts(self, regime: Regime) -> Whereabouts:
        (chances, tops), used = self._chances(regime), np.flatnonzero(regime.lengths)
        lengths = np.zeros((len(tops), len(regime.lengths)))
        lengths[:, used] = chances.sum(axis=2).T * regime.lengths[used]
        totals, (size, places) = lengths.sum(axis=1, keepdims=True), self.shape
        starts, ends = np.zeros((size, places)), np.zeros((size, 2 * places))
        for part, length, share in zip(chances, lengths_for(places)[used], regime.lengths[used], strict=True):
            part *= share / totals
            starts[:, : part.shape[1]] += part
            ends[:, length : length + part.shape[1]] += part
        covered = np.maximum(np.cumsum(starts - ends[:, :places], axis=1), 0.0)
        return Whereabouts(tops + np.log(totals[:, 0]), starts, lengths / totals, covered)

    def fitted(self, where: Whereabouts, counts: Array) -> Regime:
        """To samples that each count for that many."""
        covered, laws = where.covered * counts[:, None], []
        for bins in self.bins:
            seen = np.bincount(bins.ravel(), covered[:, : bins.shape[1]].ravel(), BINS + 1)[:BINS]
            laws.append(fitted_law(seen, seen.sum() / counts.sum()))
        # It starts only where an input that it changes has a draw.
        places = max((bins.shape[1] for bins, law in zip(self.bins, laws, strict=True) if law is not OWN), default=1)
        even, starts = max(_EVEN_STARTS, 1 / (counts.sum() + 2)), np.zeros(self.shape[1])
        starts[:places] = (1 - even) * stepped(counts @ where.starts[:, :places], np.ones(places))[0] + even / places
        lengths = counts @ where.lengths
        lengths = np.pad(lengths * (lengths >= min(_LEAST_LENGTH_SHARE * lengths.sum(), lengths.max())), 1)
        lengths = lengths[1:-1] + _NEXT_LENGTH_SHARE * (lengths[2:] + lengths[:-2])
        return Regime(np.array(laws), starts, lengths / lengths.sum())

    def loose_mean(self, regime: Regime, where: Whereabouts, counts: Array) -> tuple[int, float]:
        """An input whose mean over the stretch varies far more than the regime lets it, and by how much; or else 0."""
        for each, variance in regime.narrow_variances.items():
            bins = self.bins[each]
            covered = where.covered[:, : bins.shape[1]] * (bins < BINS)
            draws = covered.sum(axis=1) + 1e-9
            means = (covered * CENTRES[bins % BINS]).sum(axis=1) / draws
            own = variance / np.average(draws, weights=counts)
            seen = np.average((means - np.average(means, weights=counts)) ** 2, weights=counts)
            if seen > _LOOSE * own:
                return each, math.sqrt(seen - own)
        return 0, 0.0

    def take(self, rows: Array) -> Series:
        return Series([each[rows] for each in self.bins])


class Search:
    """For the regimes behind some weighted samples, `redundancy` of which are worth one."""

    def __init__(self, normal: Array, made: Array | None, inputs: Array, weights: Array, redundancy: float) -> None:
        self.series, self.weights, self.redundancy = Series.of(normal, made, inputs), weights, redundancy
        self.kinds, self.scanned, self.starts, self.lengths = Scan.of(normal, made, inputs, inputs.max() + 1).chief()

    def regimes(self, known: Sequence[Regime], shares: Array) -> tuple[list[Regime], Array]:
        """Better ones than those known, with the share of the event that each has."""
        regimes, logs, untried = list(known), np.full(len(self.weights), math.log(OWN_SHARE)), self.weights > 0
        if regimes:
            regimes, shares, logs = self._improved(regimes, shares)
        before = list(regimes)
        for _ in range(_LATER_ROUNDS if regimes else _MOST_REGIMES):
            hoped = np.maximum(self.scanned, np.quantile(logs, 0.75) - _USUAL_SPREAD)
            unexplained = untried & (logs < hoped - _UNEXPLAINED) if regimes else untried
            if self.weights[unexplained].sum() < _NEGLIGIBLE or len(regimes) >= _MOST_REGIMES:
                break
            kind = np.bincount(self.kinds, self.weights * unexplained).argmax()
            rows = np.flatnonzero(unexplained & (self.kinds == kind))
            regime, gain = self._new_regime(rows, logs[rows])
            untried[rows] = False
            if gain > _UNEXPLAINED or not regimes:
                share = self.weights[rows].sum()
                regimes, shares = [*regimes, regime], np.append(shares, share)
                logs = np.logaddexp(logs, self.series.log_ratios(regime) + math.log(share) / 2)
                untried[rows] = logs[rows] < hoped[rows] - _UNEXPLAINED
        for _ in range(_LATER_ROUNDS if len(regimes) > len(before) else 1):
            regimes, shares, logs = self._improved(regimes, shares)
        return self._with_shifted_copies(regimes, shares)

    def _with_shifted_copies(self, regimes: list[Regime], shares: Array) -> tuple[list[Regime], Array]:
        """Draws that must be close to each other may all lie high or low. One narrow law holds their mean too still."""
        if not any(each.narrow_variances for each in regimes):
            return regimes, shares
        wheres = [self.series.whereabouts(each) for each in regimes]
        logs = np.array([where.log_ratios for where in wheres]) + np.log(shares)[:, None]
        found, masses = list(regimes), list(shares)
        for number in np.argsort(-shares):
            counts = self._counts(self.weights, np.exp(logs[number] - log_sum(logs)))
            each, spread = self.series.loose_mean(regimes[number], wheres[number], counts)
            if spread and len(found) + len(_OFFSETS) <= _MOST_REGIMES:
                found += [regimes[number].shifted(each, offset * spread) for offset in _OFFSETS]
                masses += [shares[number] * share for share in _OFFSET_SHARES]
                masses[number] *= 1 - sum(_OFFSET_SHARES)
        return found, np.array(masses)

    def _counts(self, weights: Array, chances: Array) -> Array:
        """What each sample counts for, given the chance that it is a regime's. A few must not have all the weight."""
        shares = chances * weights + 1e-300
        if effective_size(np.log(shares)) < _FEWEST_FOR_A_LAW:
            shares = chances * np.sqrt(weights) + 1e-300
        support = min(effective_size(np.log(shares)), chances.sum())
        return shares / shares.sum() * max(support / self.redundancy, min(support, _LEAST_SUPPORT), 1.0)

    def _new_regime(self, rows: Array, log_ratios: Array) -> tuple[Regime, float]:
        """With what it adds to the mean log ratio of those samples."""
        series, weights, found = self.series.take(rows), self.weights[rows], []
        for where in self._guesses(rows):
            counts = self._counts(weights, np.ones(len(rows)))
            for _ in range(_FIRST_ROUNDS):
                where = series.whereabouts(regime := series.fitted(where, counts))
            found.append((regime, np.average(np.logaddexp(where.log_ratios - log_ratios, 0), weights=counts)))
        return max(found, key=lambda pair: pair[1])

    def _guesses(self, rows: Array) -> Iterator[Whereabouts]:
        """For those samples: that the regime lay where the scan found something, or over all of the draws."""
        places = self.series.shape[1]
        for starts, lengths in (self.starts[rows], self.lengths[rows]), (0 * rows, 0 * rows + places):
            after, near = np.arange(places) - starts[:, None], np.abs(np.log(lengths_for(places) / lengths[:, None]))
            covered = (after >= 0) & (after < lengths[:, None])
            yield Whereabouts(np.zeros(len(rows)), after == 0, (near < 1.5 * math.log(_LONGER)) * 1.0, covered)

    def _improved(self, regimes: list[Regime], shares: Array) -> tuple[list[Regime], Array, Array]:
        """By one step; with each sample's log ratio before it. A regime goes if the others explain its samples."""
        wheres = [self.series.whereabouts(each) for each in regimes]
        shares = np.sqrt(shares) / np.sqrt(shares).sum()  # a small cause's samples must not pass for a large one's
        logs = np.array([where.log_ratios for where in wheres]) + np.log(shares)[:, None]
        logs = np.vstack([logs, np.full(logs.shape[1], math.log(OWN_SHARE))])
        kept = list(range(len(regimes)))
        for number in np.argsort(shares)[:-1]:
            rest = log_sum(logs[[each for each in (*kept, -1) if each != number]])
            gains = np.logaddexp(logs[number] - rest, 0.0)
            counts = self._counts(self.weights, chances := -np.expm1(-gains))
            if chances.sum() > 1 and np.average(gains, weights=counts) < _LEAST_GAIN:
                kept.remove(number)
        whole = log_sum(logs[[*kept, -1]])
        chances = np.exp(logs[kept] - log_sum(logs[kept]))
        found = [
            self.series.fitted(wheres[number], self._counts(self.weights, own)) if own.sum() > 1 else regimes[number]
            for number, own in zip(kept, chances, strict=True)
        ]
        return found, chances @ self.weights + _NEGLIGIBLE, whole
