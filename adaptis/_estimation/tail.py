"""What a final run of any kind saw of the tail, and the points of a tail curve that it gives."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._sampling.histogram import Histogram
from .._weights import Array

_POINTS_A_DECADE = 12
_OVERLAP = 30  # times below the end of its decade, down to which a run is trusted


@dataclass(frozen=True)
class Tail:
    histogram: Histogram
    duration: tuple[float, float]  # of a cycle on average, and the relative error of that
    aimed_at: float | None  # the level from which it can be trusted; None for plain samples, which are aimed nowhere

    def points(self, upper: float, lower: float) -> Array:
        """Rows of levels, tails and relative errors, evenly spread in log probability between those two tails."""
        histogram = self.histogram
        edges, tails = histogram.edges, histogram.tails * math.exp(histogram.log_unit) / (self.duration[0] or 1.0)
        wanted = np.geomspace(upper, lower, _POINTS_A_DECADE + 1)
        found = np.searchsorted(-tails, -wanted).clip(0, len(tails) - 1)
        # An edge just under an atom would print as the atom itself.
        found = np.unique(found + np.isin(np.nextafter(edges[found], np.inf), edges))
        if self.aimed_at is not None:
            # Where the tail falls in one large step, a run has seen too little beyond it. A later one is aimed there.
            aimed = tails[np.searchsorted(edges, self.aimed_at).clip(0, len(tails) - 1)]
            found = found[(edges[found] >= self.aimed_at) & (tails[found] >= min(lower / _OVERLAP, aimed))]
        found = found[(tails[found] > 0) & np.isfinite(edges[found])]
        errors = np.hypot(histogram.rel_errors[found], self.duration[1])
        return np.array([edges[found], np.minimum(tails[found], 1.0), errors])

    def worst_error(self, upper: float, lower: float) -> float:
        """Of those points, and of the last edge short of `lower`, since a run may have seen nothing as far as that."""
        histogram, (_, tails, errors) = self.histogram, self.points(upper, lower)
        last = histogram.crossing(lower * (self.duration[0] or 1.0) / math.exp(histogram.log_unit))
        trusted = last >= 0 and (self.aimed_at is None or histogram.edges[last] >= self.aimed_at)
        return float(errors[tails > lower / _OVERLAP].max(initial=histogram.rel_errors[last] if trusted else 0.0))
