"""The tails of a continuous distribution, worked out from its density.

Many of scipy's far quantiles are finite and wrong, since they go through 1 − cdf. So each side of the median is cut
into cells on which the log density is a polynomial, and the cells' masses are summed from the far end inward. scipy's
own functions are then used only as far out as they agree with that sum.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from scipy import interpolate, special

from .._weights import Array, log_sum
from .scipy_source import Source

_NODES, _WEIGHTS = legendre.leggauss(8)
_TO_COEFFICIENTS = np.linalg.inv(legendre.legvander(_NODES, 7)).T
_PARTS = 6  # of a cell, at whose ends the tail is tabulated
_INNER = ((2 * np.arange(_PARTS)[:, None] + 1 + _NODES) / _PARTS - 1).ravel()
_TO_INNER = _TO_COEFFICIENTS @ legendre.legvander(_INNER, 7).T
_MOST_FALL, _MOST_BEND = 12.0, 1e-6  # of the log density within a cell: in all, and beyond what the polynomial holds
_MOST_HALVINGS, _MOST_CELLS, _MOST_SUSPECTS = 40, 2500, 4
_LOG_LEAST = -700.0  # of a tail; floating-point numbers end soon after
_LOG_NEGLIGIBLE = math.log(1e-9)  # an error in a cell's mass, beside the tail there
_LOG_IMPOSSIBLE = 35.0
_AGREEMENT = 1e-4  # relative, in a tail's probability
_LOG_REAL_EDGE = math.log(1e-5)  # a density that drops to 0 with this much mass nearby means to; the total confirms it
_LOG_CHECKED = special.log_ndtr(-np.append(np.arange(0.5, 10, 0.5), np.arange(10, 37.1, 1.5)))


@dataclass(frozen=True)
class Side:
    """Values beyond the median, as a function of a *depth* from 0 up, in which even a heavy tail is smooth."""

    middle: float
    scale: float  # signed: negative for the lower side
    bound: float

    @property
    def deepest(self) -> float:
        if math.isinf(self.bound):
            return math.log(1e300 / max(abs(self.scale), 1.0))
        reach = abs(self.bound - self.middle)
        return max(math.log(reach) - math.log(max(1e-10 * abs(self.bound), 1e-300 * max(reach, 1.0))), 1.0)

    def value(self, depth: Array) -> Array:
        if math.isinf(self.bound):
            return self.middle + self.scale * np.sinh(depth)
        return self.bound + (self.middle - self.bound) * np.exp(-depth)

    def depth(self, values: Array) -> Array:
        with np.errstate(all="ignore"):
            if math.isinf(self.bound):
                return np.arcsinh((values - self.middle) / self.scale)
            return -np.log(np.maximum((values - self.bound) / (self.middle - self.bound), 0.0))

    def log_density(self, source: Source, depth: Array) -> Array:
        """Of the depth."""
        if math.isinf(self.bound):
            stretch = math.log(abs(self.scale) / 2) + np.logaddexp(depth, -depth)
        else:
            stretch = math.log(abs(self.bound - self.middle)) - depth
        return source.attempt("logpdf", self.value(depth)) + stretch


class Tail:
    """One side. scipy is right down to the log tail `sound_to`; and a mass of up to `doubt` may be misplaced."""

    def __init__(self, source: Source, side: Side) -> None:
        self.side, self._names = side, ("logsf", "isf") if side.scale > 0 else ("logcdf", "ppf")
        theirs = source.attempt(self._names[1], np.exp(_LOG_CHECKED)) if source.has_own("ppf") else np.zeros(0)
        edges, logs, rough = self._cells(source, side.depth(theirs))
        self._tabulate(edges, logs, rough)
        self.sound_to = 0.0
        if len(theirs) and source.has_own("cdf"):
            self.sound_to = self._agreement(source, theirs)

    def _cells(self, source: Source, known: Array) -> tuple[Array, Array, Array]:
        """Their edges, the log density at each one's nodes, and which are still not smooth."""
        deepest = self.side.deepest
        edges = np.concatenate([np.arange(0, 4, 0.5), np.geomspace(4, 700, 16), known[known > 1e-3]])
        edges = np.append(np.unique(edges[edges < deepest].round(9)), deepest)
        logs, fresh = np.empty((len(edges) - 1, len(_NODES))), np.ones(len(edges) - 1, dtype=bool)
        for halving in range(_MOST_HALVINGS + 1):
            halves = np.diff(edges) / 2
            logs[fresh] = self.side.log_density(source, (edges[:-1, None] + halves[:, None] * (1 + _NODES))[fresh])
            # A formula that overflows far out can give a density there that no distribution has.
            clean = np.where(np.isfinite(logs) & (logs < _LOG_IMPOSSIBLE), logs, -1e4)
            masses = log_sum((clean + np.log(_WEIGHTS * halves[:, None])).T)
            tails = np.logaddexp.accumulate(masses[::-1])[::-1]
            bend = np.abs((clean @ _TO_COEFFICIENTS)[:, -2:]).sum(axis=1)
            # A steep density can hide between a cell's start and its first node, so the cell before has a say.
            height = np.maximum(clean.max(axis=1), np.append(0.0, clean[:-1, -1]))
            steep = height - clean.min(axis=1) > _MOST_FALL
            rough = (steep | (bend > _MOST_BEND)) & (height > _LOG_LEAST)
            error = height + np.log(halves * np.where(steep, 1.0, np.minimum(bend, 1.0)) + 1e-300)
            rough &= error > np.maximum(tails, _LOG_LEAST) + _LOG_NEGLIGIBLE
            split = rough | self._suspects(source, edges, masses, tails)
            split &= (halves > 1e-12 * edges[1:]) & (np.cumsum(split) <= _MOST_CELLS - len(halves))
            if not split.any() or halving == _MOST_HALVINGS:
                break
            places = np.flatnonzero(split) + 1
            edges = np.insert(edges, places, (edges[:-1] + halves)[split])
            logs, fresh = np.insert(logs, places, 0.0, axis=0), np.insert(split, places, True)
        return edges, clean, np.where(rough, error, -np.inf)

    def _suspects(self, source: Source, edges: Array, masses: Array, tails: Array) -> Array:
        """Cells in which scipy's tail finds more mass than the nodes did, perhaps in a narrow peak between them."""
        suspects, near = np.zeros(len(masses), dtype=bool), int(np.count_nonzero(tails > -40)) + 1
        if source.has_own("cdf"):
            theirs = np.exp(source.attempt(self._names[0], self.side.value(edges[: near + 1])))
            excess = theirs[:-1] - np.append(theirs[1:-1], 0.0) - np.exp(masses[:near]) - 1e-14
            excess[-1] -= np.exp(tails[near : near + 1]).sum()
            suspects[np.flatnonzero(excess > _AGREEMENT * np.exp(tails[:near]))[:_MOST_SUSPECTS]] = True
        return suspects

    def _tabulate(self, edges: Array, logs: Array, errors: Array) -> None:
        smooth = (np.ptp(logs, axis=1) <= 2 * _MOST_FALL)[:, None]
        inner = np.where(
            smooth, np.where(smooth, logs, 0.0) @ _TO_INNER, log_sum((logs + np.log(_WEIGHTS / 2)).T)[:, None]
        )
        widths = np.repeat(np.diff(edges) / _PARTS, _PARTS)
        masses = log_sum((inner.reshape(-1, len(_NODES)) + np.log(_WEIGHTS / 2)).T) + np.log(widths)
        depths = (edges[:-1, None] + np.diff(edges)[:, None] * np.arange(_PARTS) / _PARTS).ravel()
        last = int(np.flatnonzero(masses > 1.05 * _LOG_LEAST)[-1])
        # Past the last cell the density is taken to fall on as it did. Next to a bound, it does.
        heights, before = (
            masses - np.log(widths),
            int(np.searchsorted(depths, depths[last] - 0.3 * min(depths[last], 1))),
        )
        before = min(before, last - 1)
        fall = max((heights[before] - heights[last]) / (depths[last] - depths[before]), 0.01)
        rest = heights[last] - fall * widths[last] / 2 - math.log(fall)
        vanishes = last < len(masses) - 1
        self.doubt = float(np.exp(log_sum(errors[errors < _LOG_REAL_EDGE] if vanishes else errors)))
        if vanishes and rest > _LOG_REAL_EDGE:
            rest = -np.inf
        elif vanishes or math.isinf(self.side.bound):
            self.doubt += math.exp(rest)
        tails = np.logaddexp.accumulate(np.append(masses[: last + 1], rest)[::-1])[::-1]
        depths = np.append(depths[: last + 1], depths[last] + widths[last])
        keep = np.append(True, np.diff(tails) < -1e-13) & (tails > -np.inf)
        keep[:-1] |= np.append(False, keep[2:])  # both ends of a gap in the support
        depths, tails = depths[keep], tails[keep]
        tails = np.minimum.accumulate(tails)
        tails -= 1e-14 * np.maximum(np.abs(tails), 1.0) * np.arange(len(tails))  # so that they fall strictly
        self.mass, self._fall = math.exp(tails[0]), fall if rest > -np.inf else 1e9
        self._forward = interpolate.Akima1DInterpolator(depths, tails, method="makima")
        self._backward = interpolate.PchipInterpolator(-tails, depths)

    def _agreement(self, source: Source, theirs: Array) -> float:
        ours = self.quantile(_LOG_CHECKED)
        # Next to a bound, one step between floating-point numbers is a large part of the tail.
        coarse = np.abs(self.side.bound - ours) < 1e-9 * abs(self.side.bound)
        tolerance = _AGREEMENT * np.maximum(-_LOG_CHECKED / 40, 1.0)
        with np.errstate(invalid="ignore"):
            good = np.abs(self.log_tail(theirs) - _LOG_CHECKED) < tolerance
            good &= np.abs(source.attempt(self._names[0], ours) - _LOG_CHECKED) < tolerance
        good |= (coarse & np.isfinite(theirs)) | (self._forward(self._forward.x[-1]) > _LOG_CHECKED) & (
            self.doubt < 1e-100
        )
        return -math.inf if good.all() else float(np.append([0.0, 0.0], _LOG_CHECKED)[np.argmin(good)])

    def log_tail(self, values: Array) -> Array:
        depths, last = self.side.depth(values), self._forward.x[-1]
        return self._forward(np.clip(depths, 0.0, last)) - self._fall * np.maximum(depths - last, 0.0)

    def quantile(self, log_tails: Array) -> Array:
        first, last = self._backward.x[[0, -1]]
        depths = self._backward(inside := np.clip(-log_tails, first, last))
        # One Newton step makes the two directions inverses of each other.
        depths = np.clip(depths, 0.0, self._forward.x[-1])
        depths += np.clip((self._forward(depths) + inside) / np.maximum(-self._forward(depths, 1), 1e-3), -1e-3, 1e-3)
        depths += np.maximum(-log_tails - last, 0.0) / self._fall
        return self.side.value(np.clip(depths, 0.0, 700.0 if math.isfinite(self.side.bound) else self.side.deepest))


def tails_of(source: Source, low: float, high: float) -> tuple[Tail, Tail]:
    """The lower and the upper."""
    lower, middle, upper = source.attempt("ppf", np.array([0.25, 0.5, 0.75]))
    if not low < middle < high:
        middle = float(np.clip(0.0, low + min(1, (high - low) / 2), high - 1e-3))
    scales = [float(gap) if gap > 0 else 1.0 for gap in (middle - lower, upper - middle)]
    return Tail(source, Side(middle, -scales[0], low)), Tail(source, Side(middle, scales[1], high))
