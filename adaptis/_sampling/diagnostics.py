"""Whether an estimate can be trusted, judged from its own terms."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from .._weights import Array, normalised, unlog
from .tally import MOST_LARGEST, Durations, Tally

LEAST_HITS = 30
LEAST_EFFECTIVE_SIZE = 40
ENOUGH_EFFECTIVE = 400  # to believe a variance
VERY_HEAVY = 0.7  # a Pareto k̂ beyond which no practical run converges (Vehtari and others, 2024)
MOST_VARIANCE_SHARE = 0.05  # from one term, beyond which the tail of the terms matters
_LEAST_AGREEMENT = 1e-4
_PARTS = 8
_SURELY = 3.5  # standard errors
_NEARLY_INFINITE = 0.1  # short of a k̂ of 1, which has no mean. k̂ is seldom known better


def _tail_size(hits: int) -> int:
    return int(min(hits / 5, 3 * math.sqrt(hits), MOST_LARGEST - 1))


def tail_shape(tally: Tally) -> float:
    return _shape_of(tally.largest, tally.hits)


def time_beyond(cycles: Durations) -> float:
    """In longer cycles than any of those, as a share of their time, if their tail is too heavy for a run to show."""
    shape = _shape_of(cycles.longest, cycles.count)
    if not shape > VERY_HEAVY:
        return 0.0
    # A Pareto tail holds k̂ / (1 − k̂) times its largest sample beyond that.
    return shape / max(1 - shape, _NEARLY_INFINITE) * float(cycles.longest[-1]) / (cycles.count * cycles.ratio)


def _shape_of(largest: Array, count: int) -> float:
    """The Pareto k̂ of the `largest` of so many, by Zhang and Stephens's estimator (2009); NaN if they have no tail."""
    if (size := min(_tail_size(count), len(largest) - 1)) < 5:
        return math.nan
    tail = largest[-size - 1 :]
    # Equal or lattice-valued terms, which the best proposals give, are not a tail.
    excesses = (tail - tail[0])[tail > tail[0] * (1 + 1e-6)]
    if np.count_nonzero(np.diff(excesses) > 1e-6 * tail[0]) < 4:
        return math.nan
    return _generalised_pareto_shape(excesses / excesses[-1])


def _generalised_pareto_shape(excesses: Array) -> float:
    size = len(excesses)
    points = 30 + math.isqrt(size)
    slopes = 1 + (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (3 * excesses[max(round(size / 4) - 1, 0)])
    shapes = np.log1p(-np.outer(slopes, excesses)).mean(axis=1)
    slope = normalised(size * (np.log(-slopes / shapes) - shapes - 1)) @ slopes
    return float(np.log1p(-slope * excesses).mean())


def log_lower_bound(tally: Tally) -> float:
    """On the mean of terms that are never negative. Capping the largest lowers the mean, but its error far more."""
    if not tally.hits:
        return -math.inf
    caps = tally.largest[::-1]
    sums = tally.magnitude - np.cumsum(caps) + caps * np.arange(1, len(caps) + 1)
    squares = tally.sum_of_squares - np.cumsum(caps**2) + caps**2 * np.arange(1, len(caps) + 1)
    least = float(np.max(sums - _SURELY * np.sqrt(np.maximum(squares, caps**2))))
    return tally.log_magnitude + math.log(least / tally.magnitude) if least > 0 else -math.inf


def _agreement(tally: Tally) -> float:
    """The chance of a spread as wide as that between eight consecutive parts of the run, if all were alike."""
    sizes = tally.chunk_sizes
    parts = (_PARTS * (np.cumsum(sizes) - sizes / 2) / tally.count).astype(int)
    counts, offsets = np.bincount(parts, sizes), np.bincount(parts, sizes * (tally.chunk_means - tally.terms.ratio))
    used = counts > tally.count / (2 * _PARTS)
    between = (offsets[used] ** 2 / counts[used]).sum() * tally.count / tally.terms.squares
    return float(special.chdtrc(used.sum() - 1, between)) if used.sum() > 1 else math.nan


def diagnose(tally: Tally) -> dict[str, float]:
    spread = tally.terms.squares
    constant = spread <= 1e-18 * tally.sum_of_squares
    top = float(tally.largest[-1]) if tally.hits else math.nan
    return {
        "effective_sample_size": tally.effective_size,
        "hits": tally.hits,
        "largest_share": top / tally.magnitude if tally.hits else math.nan,
        "largest_variance_share": 0.0 if constant else (top - abs(tally.terms.ratio)) ** 2 / spread,
        "pareto_k": tail_shape(tally),
        "chunk_agreement": 1.0 if constant else _agreement(tally),
        "mean_weight": unlog(tally.log_weight_total - math.log(tally.count)),
        "min_weight": unlog(tally.log_weight_range[0]),
        "max_weight": unlog(tally.log_weight_range[1]),
    }


def has_heavy_tail(found: dict[str, float]) -> bool:
    """Whether the terms' variance may be infinite, with no benefit of the doubt."""
    return found["pareto_k"] > 0.5 and found["largest_variance_share"] > MOST_VARIANCE_SHARE


def doubts(found: dict[str, float], *, tilted: bool, chosen: bool = False) -> list[str]:
    """Each reason not to trust the interval, with its remedy, which differs if the proposal was `chosen`."""
    hits, size, shape = int(found["hits"]), found["effective_sample_size"], found["pareto_k"]
    more = "Use more samples, or a better proposal: give no family to have one chosen."
    lighter = "Use a milder tilt or a heavier-tailed family, wrap it in Defensive, or give no family."
    if chosen:
        more = lighter = "Allow more runs or time, or give a score that rises steadily toward the event."
    if not hits:
        return [f"The event was never seen, so the value 0 says only that it is rare or impossible. {more}"]
    if hits < LEAST_HITS:
        return [f"Only {hits} samples met the event, too few to judge the error. {more}"]
    reasons = []
    # Past 0.5 by two of its standard errors, k̂ shows infinite variance; but not while no term in that tail matters.
    # A run with few effective samples gets no such benefit of the doubt.
    limit = min(
        VERY_HEAVY, 0.5 + 3 / math.sqrt(_tail_size(hits)) * (size >= ENOUGH_EFFECTIVE), 1 - 1 / math.log10(hits)
    )
    if shape > limit and has_heavy_tail(found):
        cause = "The proposal's tail is too light" if tilted else "The output's tail is heavy"
        reasons.append(
            f"{cause}: the terms have Pareto k̂ = {shape:.2f}, so their variance may be infinite and the error "
            f"understated. {lighter}"
        )
    if size < LEAST_EFFECTIVE_SIZE and not (size > 0.99 * hits and tilted):
        reasons.append(
            f"A few samples carry the estimate: {size:.0f} effective, "
            f"the largest {found['largest_share']:.0%} of it. {more}"
        )
    if found["chunk_agreement"] < _LEAST_AGREEMENT:
        reasons.append(
            f"Separate chunks disagree more than chance allows (p = {found['chunk_agreement']:.1g}). "
            "Check that the model keeps nothing from one run to the next, or use more samples."
        )
    return reasons
