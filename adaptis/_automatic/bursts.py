"""`Bursts`: shifts of a few shapes, each of which may stand anywhere along a path, a series or a row of like cells.

A thousand places cannot each be learnt from a few hundred samples, but one shape can. It is found as a motif is in a
set of sequences: guess where it stands in each sample, average the samples about those places, and repeat. Draws
that lean one way wherever the burst is, such as a low strength, make a *base* that every place shares.
"""

from __future__ import annotations

import math
from typing import Self

import numpy as np
from scipy import fft, sparse

from .._errors import counted
from .._inputs.draws import Record
from .._weights import Array, log_sum
from .clusters import in_steps
from .shifts import LEAST_SPREAD, MOST_FITTED, Shifts, fitting_sample, moments

_MOST_SHAPES = 6
_FIRST_WIDTHS = np.unique(np.geomspace(1, 64, 44).round().astype(int))  # close, since few samples cannot mend one
_FIRST_ROUNDS, _LATER_ROUNDS = 5, 2
_UNEXPLAINED = 8.0  # a log ratio this far below the usual one shows that a sample has some other shape
_LEAST_UNEXPLAINED = 0.03  # share of the samples, for which another shape is sought
_STALLED = 0.8  # of that share: if another shape leaves so much, the rest are no bursts
_REDUNDANT = 0.15  # the share of one shape's samples that another claims
_EVEN_SHARE = 0.1  # of a shape's probability, spread over all places
_LEAST_EXCESS = 0.1  # of the variance of those counts over their mean, which is 1 by chance alone
_MOST_ENTRIES = 300_000  # in all of the means; wider shapes are not bursts
_LEAST_BASE, _BASE_ERRORS = 0.7, 3.0  # a mean above this by so many standard errors is not that of a passing burst
_PRIOR_SAMPLES = 8  # that a shape from an earlier fit is worth
_PEAK, _LONGEST_DIP = 0.25, 8  # the share of the highest entry that makes a peak; and the draws that may part one
_UNSEEN = 0.5  # samples of 0 at every offset, so that a shape ends where paths do
_ENOUGH = 1500  # samples, for a few shapes
_COST = 8  # numbers held for each entry of a sample, in its transforms


class Bursts(Shifts):
    """`shapes[k, offset, lane]` runs over offsets from 0 up, and then from the most negative up, as an FFT has it."""

    def _described(self) -> str:
        return f"a burst in the draws, of {counted(len(self._arrays['shapes']), 'shape')}, at any place"

    def _refit(self, record: Record, log_terms: Array, *, final: bool) -> Self:
        cost = max(_COST * self._dimension(), MOST_FITTED // _ENOUGH)
        normal, made, weights = fitting_sample(record, log_terms, self._dimension(), cost)
        search = _Search(normal, made, weights, max(self._lanes(), 1), record.redundancy)
        shapes, places = (
            self._arrays.get("shapes", np.zeros((0, search.size, search.lanes))),
            self._arrays.get("places"),
        )
        unexplained, rounds, known = np.ones(len(weights), dtype=bool), _LATER_ROUNDS, len(shapes)
        while True:
            before = weights[unexplained].sum()
            if len(shapes):
                shapes, places, sds, logs = search.improved(shapes, places, rounds, known)
                known = min(known, len(shapes))
                unexplained = logs < np.quantile(logs, 0.75) - _UNEXPLAINED
            left = weights[unexplained].sum()
            stalled = search.added > 1 and left > _STALLED * before
            if left < _LEAST_UNEXPLAINED or stalled or _MOST_SHAPES in (search.added, len(shapes)):
                break
            shapes, places, rounds = np.concatenate([shapes, [search.new_shape(unexplained)]]), None, _FIRST_ROUNDS
        assert places is not None
        family = self._copy(_arrays=self._arrays | {"shapes": shapes, "places": places})
        loose, tight = (search.moments(shapes, places, sharp=sharp) for sharp in (False, True))
        # A shape's draws share one spread for each lane, since each alone has too few samples.
        seen = loose[2] * (shapes != 0)
        variances = (seen * loose[1]).sum(axis=1, keepdims=True) / (seen.sum(axis=1, keepdims=True) + 1)
        spreads = np.sqrt(np.where(variances > LEAST_SPREAD, variances, 1.0)) * np.ones(shapes.shape)
        family = family._holding(
            search.placed(shapes, shapes, search.base),
            search.placed(shapes, spreads, 1.0).data,
            places.ravel(),
            np.repeat(sds, search.length),
        )
        return family._tightened(*(search.placed(shapes, each, 0.0).data for each in tight))


class _Search:
    """Samples as series, with a lane for each slot."""

    def __init__(self, normal: Array, made: Array | None, weights: Array, lanes: int, redundancy: float) -> None:
        self.length, self.lanes, self.weights, self.added = normal.shape[1] // lanes, lanes, weights, 0
        self.size = fft.next_fast_len(2 * self.length, real=True)
        self.support = 1 / np.square(weights).sum() / redundancy
        made = np.ones((1, normal.shape[1])) if made is None else made
        seen = np.maximum(weights @ np.broadcast_to(made, normal.shape), 1e-9)
        means = weights @ normal / seen
        errors = np.sqrt(np.maximum(weights @ normal**2 / seen - means**2, 1.0) / (self.support * seen))
        self.based = np.abs(means) > _LEAST_BASE + _BASE_ERRORS * errors
        self.base = means[self.based]
        self._past_base = normal[:, self.based] @ self.base - made[:, self.based] @ self.base**2
        self.series = (normal * ~self.based).reshape(len(normal), self.length, lanes)
        made = (made * ~self.based).reshape(len(made), self.length, lanes)
        self._series, self._made = (fft.rfft(each, self.size, axis=1) for each in (self.series, made))

    def _slid(self, transform: Array, shape: Array) -> Array:
        """The product of the shape with each sample, at each place."""
        products = np.einsum("ifl,fl->if", transform, fft.rfft(shape, axis=0).conj())
        return fft.irfft(products, self.size, axis=1)[:, : self.length]

    def _gathered(self, transform: Array, chances: Array) -> Array:
        """The weighted sum of the samples, each lined up on its places."""
        lined = fft.rfft(chances, self.size, axis=1).conj()
        lined = lined if len(transform) == len(lined) else lined.sum(axis=0, keepdims=True)
        return fft.irfft(np.einsum("ifl,if->fl", transform, lined), self.size, axis=0)

    def _log_ratios(self, shapes: Array, places: Array | None) -> tuple[Array, Array, Array]:
        """By shape, sample and place; with the two sums that make them."""
        products = np.array([self._slid(self._series, shape) for shape in shapes])
        squares = np.array([self._slid(self._made, shape**2) for shape in shapes])
        log_places = -math.log(self.length) if places is None else np.log(places)[:, None, :]
        return products - squares / 2 + log_places, products, squares

    def moments(self, shapes: Array, places: Array, *, sharp: bool) -> tuple[Array, Array, Array]:
        """Of the draws at each offset. If `sharp`, each sample is at its likeliest place alone, so that edges show."""
        logs = self._log_ratios(shapes, places)[0]
        logs -= logs.max(axis=(0, 2), keepdims=True)
        chances = (logs == 0) * 1.0 if sharp else np.exp(np.maximum(logs, -60.0))
        chances *= (self.support * self.weights / chances.sum(axis=(0, 2)))[:, None]
        powers = self._series, fft.rfft(self.series**2, self.size, axis=1), self._made
        return moments(*(np.array([self._gathered(power, each) for each in chances]) for power in powers))

    def improved(self, shapes: Array, places: Array | None, rounds: int, known: int) -> tuple[Array, ...]:
        """The shapes, their chances at each place, their narrow standard deviations, and each sample's log ratio.

        The first `known` shapes are from an earlier fit, and move only as far as the samples justify.
        """
        priors, worths = shapes, np.where(np.arange(len(shapes)) < known, _PRIOR_SAMPLES, 0)
        for _ in range(rounds):
            logs, products, squares = self._log_ratios(shapes, places)
            whole = log_sum(logs.transpose(0, 2, 1).reshape(-1, len(self.weights)))
            chances = np.exp(np.maximum(logs - whole[:, None], -60.0)) * self.weights[:, None]
            masses = chances.sum(axis=(1, 2))
            past = products - squares + self._past_base[:, None]
            scatter = (chances * past**2 / (squares + self.base @ self.base + 1e-9)).sum(axis=(1, 2)) / masses
            shapes = np.array(list(map(self._shape, chances, priors, worths)))
            # Places are taken to be alike, except as far as their counts differ by more than chance.
            counts = self.support * chances.sum(axis=1)
            usual = counts.mean(axis=1, keepdims=True)
            excess = np.maximum(counts.var(axis=1, keepdims=True) / usual - 1, _LEAST_EXCESS)
            even = np.maximum(usual / excess, 0.5 * masses[:, None] + _EVEN_SHARE * usual)
            counts = (counts + even) / (usual + even) * np.maximum(usual, _EVEN_SHARE * usual.mean())
            # A shape goes if a heavier one explains its samples about as well.
            shares = chances.sum(axis=2)
            overlaps = shares / masses[:, None] @ (shares / self.weights).T
            spare = ((overlaps > _REDUNDANT) & (masses > masses[:, None])).any(axis=1)
            keep = (shapes.any(axis=(1, 2)) & ~spare) | (masses == masses.max())
            shapes, places = shapes[keep], counts[keep] / counts[keep].sum()
            priors, worths = priors[keep], worths[keep]
        assert places is not None
        shapes, places = map(np.array, zip(*map(self._centred, shapes, places), strict=True))
        return shapes, places / places.sum(), np.clip(1.3 * np.sqrt(scatter[keep]), 0.1, 1.0), whole

    def _centred(self, shape: Array, places: Array) -> tuple[Array, Array]:
        """A shape that has drifted from its offset 0 could not be placed near one end of the series."""
        squares = np.square(shape * (np.abs(shape) >= _PEAK * np.abs(shape).max())).sum(axis=1)
        drift = round(squares @ fft.fftfreq(self.size, 1 / self.size) / (squares.sum() or 1.0))
        return np.roll(shape, -drift, axis=0), places[np.clip(np.arange(self.length) - drift, 0, self.length - 1)]

    def _shape(self, chances: Array, prior: Array, worth: float) -> Array:
        seen = self.support * np.maximum(self._gathered(self._made, chances), 0.0) + max(worth, _UNSEEN)
        mean = (self.support * self._gathered(self._series, chances) + worth * prior) / seen
        lanes = [_one_peak(in_steps(mean[:, lane], seen[:, lane]), seen[:, lane]) for lane in range(self.lanes)]
        shape = np.stack(lanes, axis=1)
        surprise = np.abs(shape) + 1e-9 * seen
        least = np.sort(surprise, axis=None)[-min(max(_MOST_ENTRIES // self.length, 8), mean.size)]
        return np.where(surprise >= least, shape, 0.0) if shape.any() else prior

    def new_shape(self, among: Array) -> Array:
        """The box that stands out in most of those samples."""
        self.added += 1
        widths = _FIRST_WIDTHS[self.length >= _FIRST_WIDTHS]
        running = np.pad(np.cumsum(self.series[among], axis=1), ((0, 0), (1, 0), (0, 0)))
        boxes = ((running[:, width:] - running[:, :-width]) / math.sqrt(width) for width in widths)
        heights = np.array([[box.max(axis=1), -box.min(axis=1)] for box in boxes])  # by width, side, sample and lane
        best = heights.max(axis=0)
        votes = np.einsum("sil,i->sl", best == best.max(axis=(0, 2), keepdims=True), self.weights[among])
        side, lane = np.unravel_index(votes.argmax(), votes.shape)
        typical = heights[:, side, :, lane][:, best[side, :, lane] == best.max(axis=(0, 2))].mean(axis=1)
        shape, width = np.zeros((self.size, self.lanes)), widths[typical.argmax()]
        shape[np.arange(width) - width // 2, lane] = (1 - 2 * side) * typical.max() / math.sqrt(width)
        return shape

    def placed(self, shapes: Array, entries: Array, base: Array | float) -> sparse.csr_array:
        """Each shape at each place, beside the base; holding the `entries` and `base` that correspond to their own."""
        kind, offset, lane = np.nonzero(shapes)
        place = np.arange(self.length)[:, None]
        position = place + np.where(offset > self.size // 2, offset - self.size, offset)
        inside = (position >= 0) & (position < self.length)
        rows, columns = kind * self.length + place, position * self.lanes + lane
        values = np.broadcast_to(entries[kind, offset, lane], inside.shape)
        inside &= ~self.based[columns * inside]
        count = len(shapes) * self.length
        shared = np.broadcast_arrays(base, np.arange(count)[:, None], np.flatnonzero(self.based))
        values, rows, columns = (
            np.append(own[inside], each) for own, each in zip((values, rows, columns), shared, strict=True)
        )
        return sparse.csr_array((values, (rows, columns)), shape=(count, len(self.based)))


def _one_peak(shape: Array, seen: Array) -> Array:
    """Without peaks far from the main one. By those, places near one end would claim the bursts near the other."""
    shape, weights = fft.fftshift(shape), fft.fftshift(shape**2 * seen)
    high = np.flatnonzero(np.abs(shape) > _PEAK * np.abs(shape[weights.argmax()]))
    if len(high):
        peaks = np.cumsum(np.diff(high, prepend=high[0]) > _LONGEST_DIP)
        shape[high[peaks != np.bincount(peaks, weights[high]).argmax()]] = 0.0
    return fft.ifftshift(shape)
