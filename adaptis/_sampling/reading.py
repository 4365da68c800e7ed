"""From a tally to a value and its standard error."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from .._errors import ModelError
from .._weights import LOG_2, rescaled, unlog
from .batch import Target
from .tally import Ratio, Tally

_BY_CHANCE = 0.05  # a smaller spread that independent samples would show more often than this is no sign of a gain


@dataclass(frozen=True)
class Reading:
    value: float
    stderr: float
    rel_error: float
    freedom: float  # degrees of freedom behind the standard error
    variance: float  # per sample
    reduction: float


def read(tally: Tally, target: Target, cycles: Ratio | None = None, *, evenly: bool = False) -> Reading:
    """`cycles` holds the durations of separate, untilted cycles; without it, a cycle's own duration divides.

    If the samples were spread `evenly`, only the chunks are independent, so the error comes from their spread.
    """
    count, exponent, freedom = tally.count, tally.unit_exponent, tally.count - 1.0
    if (cycles.ratio if cycles else tally.per_duration.duration) == 0 and (cycles or tally.terms).count >= 100:
        raise ModelError("No cycle observed anything. A CycleModel's function must call path.observe(value).")
    if cycles is None:
        mean, variance = tally.per_duration.ratio, tally.per_duration.variance
    elif cycles.ratio:
        mean = tally.terms.ratio / cycles.ratio
        variance = (tally.terms.variance + mean**2 * cycles.variance * count / cycles.count) / cycles.ratio**2
    else:
        mean, variance = 0.0, math.inf
    if evenly and len(tally.chunk_sizes) > 3 and variance > 0:
        between, freedom = _between_chunks(tally, mean)
        gained = special.chdtr(freedom, freedom * between / variance) < _BY_CHANCE
        variance = between if gained else max(between, variance)
    if not tally.hits:
        return Reading(0.0, math.inf, math.inf, freedom, math.nan, math.nan)
    variance = math.inf if math.isnan(variance) else variance
    stderr = math.sqrt(variance / count)
    untilted = tally.log_weight_range == (0.0, 0.0)
    log_plain = _log(tally.per_duration.variance) if untilted else _log_plain_variance(tally, target, mean, cycles)
    return Reading(
        float(rescaled(mean, exponent)),
        float(rescaled(stderr, exponent)),
        stderr / abs(mean) if mean else math.inf,
        freedom,
        float(rescaled(variance, 2 * exponent)),
        1.0 if untilted and not (evenly and variance) else unlog(log_plain - _log(variance)) if variance else math.inf,
    )


def _log(value: float) -> float:
    return math.log(value) if value > 0 else -math.inf


def _between_chunks(tally: Tally, mean: float) -> tuple[float, float]:
    sizes = tally.chunk_sizes.astype(float)
    effective = np.square(sizes).sum() ** 2 / (sizes**4).sum()
    spread = np.square(sizes * (tally.chunk_means - mean)).sum() * effective / max(effective - 1, 0.1)
    # Even points can agree exactly on which side of an edge they fall, and still be a sample or two off.
    edged = tally.hits < tally.count or spread < 1e-9 * tally.terms.variance
    resolution = 2 * tally.sum_of_squares / max(tally.hits, 1) * edged
    # The chunks' means are skewed, which costs some of their degrees of freedom.
    return float(spread + resolution) / tally.count, max(0.7 * (float(effective) - 1), 1.0)


def _log_plain_variance(tally: Tally, target: Target, mean: float, cycles: Ratio | None) -> float:
    """What plain Monte Carlo's variance per sample would be, in the tally's units."""
    log_unit = tally.exponent * LOG_2
    if cycles is None and target.kind == "probability":
        return _log(mean) - log_unit + _log(1 - float(rescaled(mean, tally.exponent)))
    # E (value − mean × duration)², of which the first part is far out of the others' range when the event is rare.
    log_square = tally.log_plain_square - math.log(tally.count) - 2 * log_unit
    rest, duration = -(mean**2), 1.0
    if cycles and cycles.ratio:
        own, duration = tally.per_duration, cycles.ratio
        product = (own.cross + own.ratio * own.duration_squares) / own.count
        rest = mean**2 * (cycles.squares / cycles.count + duration**2) - 2 * mean * product
    return log_square + _log(1 + rest * unlog(-log_square)) - 2 * math.log(duration)
