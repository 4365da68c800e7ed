"""Summaries of a batch that merge exactly, so that a run of any length fits in fixed memory."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from .._weights import LOG_2, NO_EXPONENT, Array, log_of, log_sum, rescaled, scaled_terms
from .batch import Batch

MOST_LARGEST = 2001
_MOST_LONGEST = 501  # cycles, which show the shape of their tail to about 0.08


@dataclass(frozen=True)
class Ratio:
    """Sums for the ratio of mean term to mean duration, centred on that ratio so that nothing cancels.

    Where every duration is 1, these are the count, the mean and the sum of squared deviations.
    """

    count: int = 0
    duration: float = 0.0
    duration_squares: float = 0.0
    ratio: float = 0.0
    squares: float = 0.0  # Σ residual², where residual = term − ratio × duration
    cross: float = 0.0  # Σ residual × duration

    @classmethod
    def of(cls, terms: Array, durations: Array | None = None) -> Ratio:
        if durations is None:
            mean = float(terms.mean())
            return cls(len(terms), len(terms), len(terms), mean, float(np.square(terms - mean).sum()))
        duration = float(durations.sum())
        ratio = float(terms.sum()) / duration if duration else 0.0
        residuals = terms - ratio * durations
        sums = (np.square(durations).sum(), np.square(residuals).sum(), (residuals * durations).sum())
        return cls(len(terms), duration, float(sums[0]), ratio, float(sums[1]), float(sums[2]))

    def scaled(self, exponent: int) -> Ratio:
        ratio, cross = float(rescaled(self.ratio, exponent)), float(rescaled(self.cross, exponent))
        return replace(self, ratio=ratio, cross=cross, squares=float(rescaled(self.squares, 2 * exponent)))

    def as_if(self, count: int) -> Ratio:
        """With the same mean and variance, but from `count` samples."""
        return Ratio(count, count, count, self.ratio, self.squares * (count - 1) / max(self.count - 1, 1))

    def __add__(self, other: Ratio) -> Ratio:
        duration = self.duration + other.duration
        ratio = self.ratio + (other.ratio - self.ratio) * (other.duration / duration) if duration else 0.0
        squares = cross = 0.0
        for part in (self, other):
            shift = part.ratio - ratio
            squares += part.squares + 2 * shift * part.cross + shift * shift * part.duration_squares
            cross += part.cross + shift * part.duration_squares
        duration_squares = self.duration_squares + other.duration_squares
        return Ratio(self.count + other.count, duration, duration_squares, ratio, max(squares, 0.0), cross)

    @property
    def variance(self) -> float:
        """Per sample, of the ratio."""
        if self.count < 2 or not self.duration:
            return math.inf
        return self.squares / (self.count - 1) * (self.count / self.duration) ** 2


@dataclass(frozen=True)
class Durations(Ratio):
    """Of untilted cycles, whose mean divides every answer."""

    longest: Array = field(default_factory=lambda: np.zeros(0))  # ascending

    @classmethod
    def of_cycles(cls, durations: Array) -> Durations:
        return cls(**vars(Ratio.of(durations)), longest=_largest(durations, _MOST_LONGEST))

    def joined(self, other: Durations) -> Durations:
        longest = _largest(np.append(self.longest, other.longest), _MOST_LONGEST)
        return Durations(**vars(self + other), longest=longest)


@dataclass(frozen=True)
class Tally:
    """Of the terms value × weight, held in units of 2**exponent."""

    exponent: int
    terms: Ratio
    per_duration: Ratio  # the terms against their own cycles' durations
    hits: int
    magnitude: float  # Σ |term|
    largest: Array  # the largest magnitudes, ascending
    chunk_sizes: Array
    chunk_means: Array
    log_plain_square: float  # log Σ weight × value², from which plain Monte Carlo's variance follows
    log_weight_total: float
    log_weight_range: tuple[float, float]
    draws: float

    @classmethod
    def of(cls, batch: Batch) -> Tally:
        terms, exponent = scaled_terms(batch.values, batch.log_weights)
        moments, hit = Ratio.of(terms), np.flatnonzero((batch.values != 0) & (batch.log_weights > -np.inf))
        magnitudes = np.abs(terms[hit])
        return cls(
            exponent,
            moments,
            moments if batch.durations is None else Ratio.of(terms, batch.durations),
            len(hit),
            float(magnitudes.sum()),
            _largest(magnitudes),
            np.array([len(batch)]),
            np.array([moments.ratio]),
            float(log_sum(batch.log_weights[hit] + 2 * log_of(batch.values[hit]))),
            float(log_sum(batch.log_weights)),
            (float(batch.log_weights.min()), float(batch.log_weights.max())),
            batch.draws,
        )

    @property
    def count(self) -> int:
        return self.terms.count

    @property
    def sum_of_squares(self) -> float:
        return self.terms.squares + self.count * self.terms.ratio**2

    @property
    def log_magnitude(self) -> float:
        """Of the mean term, signs apart."""
        return float(log_of(self.magnitude / self.count)) + self.unit_exponent * LOG_2

    @property
    def log_hit_chance(self) -> float:
        """The least that the chance of a term other than 0 can be, by Cauchy and Schwarz."""
        return 2 * self.log_magnitude - self.log_plain_square + math.log(self.count) if self.hits else -math.inf

    @property
    def effective_size(self) -> float:
        return self.magnitude**2 / self.sum_of_squares if self.hits else 0.0

    @property
    def skewness(self) -> float:
        """Of the mean of terms that are never negative, as far as the largest give it; else 0."""
        mean = self.terms.ratio
        if self.magnitude > (1 + 1e-9) * mean * self.count or self.terms.squares <= 1e-18 * self.sum_of_squares:
            return 0.0
        return float((np.maximum(self.largest - mean, 0.0) ** 3).sum() / self.terms.squares**1.5)

    def __add__(self, other: Tally) -> Tally:
        exponent = max(self.exponent, other.exponent)
        mine, theirs = self.exponent - exponent, other.exponent - exponent
        lows, highs = zip(self.log_weight_range, other.log_weight_range, strict=True)
        return Tally(
            exponent,
            self.terms.scaled(mine) + other.terms.scaled(theirs),
            self.per_duration.scaled(mine) + other.per_duration.scaled(theirs),
            self.hits + other.hits,
            float(rescaled(self.magnitude, mine) + rescaled(other.magnitude, theirs)),
            _largest(np.append(rescaled(self.largest, mine), rescaled(other.largest, theirs))),
            np.append(self.chunk_sizes, other.chunk_sizes),
            np.append(rescaled(self.chunk_means, mine), rescaled(other.chunk_means, theirs)),
            float(np.logaddexp(self.log_plain_square, other.log_plain_square)),
            float(np.logaddexp(self.log_weight_total, other.log_weight_total)),
            (min(lows), max(highs)),
            self.draws + other.draws,
        )

    @property
    def unit_exponent(self) -> int:
        return 0 if self.exponent == NO_EXPONENT else self.exponent


def _largest(magnitudes: Array, most: int = MOST_LARGEST) -> Array:
    if len(magnitudes) > most:
        magnitudes = np.partition(magnitudes, -most)[-most:]
    return np.sort(magnitudes)
