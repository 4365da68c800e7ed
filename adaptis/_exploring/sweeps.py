"""Sweeps: one draw of a sample runs through its range while the others stay, which shows the windows in an input.

A window with the same on both sides is seen if the grid falls in it. One between two unlike branches is found however
narrow it is, by bisecting the jump from one to the other.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from .._inputs.laws import Law
from .._inputs.tapes import filled, span
from .._inputs.windows import Windows
from .._weights import Array
from .rare_values import rare_values_of
from .walking import MOST_ENTRIES, Chains, Walker, inputs_of, places_in

_STARTS, _PLAIN_STARTS = 32, 12  # samples that are swept; those that are not plain just miss the event
_LIKENESS = 0.6, 0.98  # the correlation of such a near miss with a sample of the event
_SPARE_COLUMNS = 1.5  # times the longest sample's
_MOST_SWEEPS, _FEWEST_POINTS = 128, 40
_TAIL = np.geomspace(1e-9, 1, 10)[:-1]  # times a grid's step: more points, at each end
_SLIGHT = 0.01  # a move of one normal, after which a level score is just the same
_LEVEL_SHARE = 2 / 3  # of the runs, for inputs in which it is: those that only pick a branch are among them
_WIDE = 0.01  # a chance: a stretch that has more is met by plain samples
_NARROWEST = 1e-12  # below which the ends of one are lost in rounding
_RARE_SHARE = 0.1  # of a discrete input, in values that are each rarer than that
_NEARBY, _STEEPER = 9, 10.0  # a jump is so many times the median of so many steps around it
_FADED = 1e-3  # of a jump: what shrinks to this under bisection is only a slope
_BISECTIONS, _BISECTING_SHARE = 28, 0.25  # which take any step of a grid to about 1e-10; and their share of the runs
_JUMPS_A_SWEEP = 6  # the largest, since a staircase would take all the runs
_MOST_KINDS, _MOST_TRIED = 8, 8  # of window; and the windows of each that are looked for in other sweeps
_AMPLE_TAPES = 4  # with fewer, windows that keep to a few places are better sized as if they stayed there
_NO_ACCIDENT = 1e-3  # a chance: jumps that have nothing to do with each other seldom lie so close
_WIDTH_RATIO = 10  # within which an input's windows are taken to be of one kind
_SWEEPS_FOR_ENDS, _RUNS_FOR_ENDS = 10, 80  # of each level input; and for each: its grid, and two jumps
_SAME_PLACE = 1e-5  # in the log of a tail's chance. Bisection places a jump more finely still
_HUGE = 1e300  # in place of an infinite score, whose differences would be NaN


@dataclass(frozen=True)
class Sighting:
    """Windows of one kind, and the tape's columns whose draws may fall in them."""

    windows: Windows
    columns: Array
    chance: float  # that a tape has a draw in one, whether or not its path gets so far
    moving: bool = False  # whether their place depends on the rest of the sample, so that there may be others
    tapes: Array | None = None  # plain ones with a draw in their own window, which a fresh tape would not have


@dataclass(frozen=True)
class _Sweeps:
    """Each is a row of `starts`, and the column in it that is varied."""

    walker: Walker
    starts: Array
    rows: Array
    columns: Array
    by_draws: bool = False  # whether a change in which inputs a path draws counts as a jump too

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def slots(self) -> Array:
        return inputs_of(self.walker.model, self.columns)

    def sighting(self, windows: Windows) -> Sighting:
        columns = np.flatnonzero(inputs_of(self.walker.model, np.arange(self.starts.shape[1])) == windows.slot)
        return Sighting(windows, columns, len(columns) * windows.widths.sum())

    def only(self, numbers: Array) -> _Sweeps:
        return replace(self, rows=self.rows[numbers], columns=self.columns[numbers])

    def heights(self, numbers: Array, chances: Array) -> Array:
        """In each of those sweeps, with its draw at a row of cumulative chances."""
        numbers, normals = np.repeat(numbers, chances.shape[1]), special.ndtri(chances.ravel())
        found = heights_at(self.walker, self.starts, self.rows[numbers], self.columns[numbers], normals, self.by_draws)
        return found.reshape(chances.shape)


@dataclass(frozen=True)
class _Jumps:
    """Each is in a sweep, between two `places` with their `heights`, which differ by more than `least`."""

    sweeps: Array
    places: Array
    heights: Array
    least: Array

    def take(self, rows: Array) -> _Jumps:
        return _Jumps(*(column[rows] for column in vars(self).values()))

    def largest(self, most: int) -> _Jumps:
        """Of each sweep, and from the first sweeps; in order of sweep and place."""
        sizes = np.abs(np.diff(self.heights))[:, 0]
        order = np.lexsort((-sizes, self.sweeps))
        ranks = np.arange(len(order)) - np.searchsorted(self.sweeps[order], self.sweeps[order])
        kept = order[(ranks < _JUMPS_A_SWEEP) & (sizes > self.least)[order]][:most]
        return self.take(kept[np.lexsort((self.places[kept, 0], self.sweeps[kept]))])

    def halved(self, sweeps: _Sweeps) -> _Jumps:
        middles = self.places.mean(axis=1, keepdims=True)
        places, heights = (
            np.hstack([ends[:, :1], middle, middle, ends[:, 1:]]).reshape(-1, 2)
            for ends, middle in ((self.places, middles), (self.heights, sweeps.heights(self.sweeps, middles)))
        )
        return _Jumps(np.repeat(self.sweeps, 2), places, heights, np.repeat(self.least, 2))


class _Piece(NamedTuple):
    """A stretch of one sweep, between two jumps."""

    sweep: int
    low: float
    high: float
    jumps: _Jumps
    higher: bool  # than something on each side of it; or else it is lower

    @property
    def middle(self) -> float:
        return (self.low + self.high) / 2


def find_windows(
    walker: Walker, samples: Chains, runs: float, for_ends: float
) -> tuple[list[Sighting], list[Sighting]]:
    """From those `samples` of the event, in about so many runs: those inside the inputs' ranges, and those at an end.

    Of the first, those that raise the score most often come first. The others may take `for_ends` more runs.
    """
    sweeps, level = _sweeps_from(walker, _starts(walker, samples))
    found, others = [], (1 - _LEVEL_SHARE) * (not level.all())
    ends = rare_values_of(walker.model._slots)
    for numbers, share in (np.flatnonzero(level), 1 - others), (np.flatnonzero(~level), others):
        if len(some := sweeps.only(numbers[: min(int(share * runs / _FEWEST_POINTS), _MOST_SWEEPS)])):
            places = _grid(some, (1 - _BISECTING_SHARE) * share * runs)
            heights = some.heights(np.arange(len(some)), places)
            jumps = _jumps(some, places, heights, _BISECTING_SHARE * share * runs)
            found += _sightings(some, _narrow_pieces(jumps, places, heights))
            ends += _beyond_thresholds(some, jumps, ends)
    if len(some := _beside_extremes(sweeps.only(np.flatnonzero(level)), int(for_ends / _RUNS_FOR_ENDS))):
        places = np.tile(np.concatenate([_TAIL * _WIDE, [_WIDE, 1 - _WIDE], 1 - _TAIL[::-1] * _WIDE]), (len(some), 1))
        jumps = _jumps(some, places, some.heights(np.arange(len(some)), places), 2 * _BISECTIONS * len(some))
        ends += _beyond_thresholds(some, jumps, ends)
    return found, [sweeps.sighting(each) for each in ends]


def heights_at(
    walker: Walker, starts: Array, rows: Array, columns: Array, normals: Array, by_draws: bool = False
) -> Array:
    """Of those rows of `starts`, each with that normal in that column."""
    found, size = [np.zeros(0)], max(MOST_ENTRIES // starts.shape[1], 1)
    for some in (slice(first, first + size) for first in range(0, len(rows), size)):
        tapes = starts[rows[some]]
        tapes[np.arange(len(tapes)), columns[some]] = normals[some]
        heights = heights_of(walker, chains := walker.on(tapes))
        if by_draws:
            owners, _, inputs = places_in(walker.model, chains.tapes)
            heights += np.bincount(owners, np.log(2.0 + inputs), len(heights))
        # A path that outruns its tape is not the same each time, and its scores would pass for jumps.
        if span(chains.tapes) > tapes.shape[1]:
            owners, places, _ = places_in(walker.model, chains.tapes)
            heights[owners[places >= tapes.shape[1]]] = _HUGE
        found.append(heights)
    return np.concatenate(found)


def heights_of(walker: Walker, chains: Chains) -> Array:
    heights = np.abs(chains.values) if walker.target.kind == "mean" else chains.scores
    return np.clip(np.nan_to_num(heights), -_HUGE, _HUGE)


def _starts(walker: Walker, samples: Chains) -> Array:
    model, rng, tapes = walker.model, walker.rng, samples.tapes[walker.rng.choice(len(samples), _STARTS)]
    width = math.ceil(_SPARE_COLUMNS * span(tapes)) + len(model._slots) if model._simulation else span(tapes)
    normal, made = filled(tapes, width)
    kept = rng.uniform(*_LIKENESS, (_STARTS, 1)) * (np.arange(_STARTS)[:, None] >= _PLAIN_STARTS)
    kept = kept if made is None else kept * made
    return kept * normal + np.sqrt(1 - kept**2) * rng.standard_normal(normal.shape)


def _may_hide(law: Law) -> bool:
    """A discrete input has no room for a window unless it has many rare values, and not only in its tails."""
    if law.constant or law.table is None:
        return not law.constant
    chances = np.exp(law.table.log_masses)
    return bool(chances[chances < _WIDE].sum() > _RARE_SHARE)


def _sweeps_from(walker: Walker, starts: Array) -> tuple[_Sweeps, Array]:
    """One draw of each input in each start, in random order; and whether a slight move of it changes nothing."""
    chains, roomy = walker.on(starts), np.array([_may_hide(slot.law) for slot in walker.model._slots])
    rows, columns, inputs = places_in(walker.model, chains.tapes)
    # A path may stop once it is in the event, and then shows nothing worse.
    usable = (chains.progress < np.inf) | (walker.target.kind == "mean")
    order = walker.rng.permutation(np.flatnonzero(usable[rows] & roomy[inputs] & (columns < starts.shape[1])))
    firsts = np.unique((rows * len(roomy) + inputs)[order], return_index=True)[1]
    picked = walker.rng.permutation(order[firsts])[: 4 * _MOST_SWEEPS]
    sweeps = _Sweeps(walker, starts, rows[picked], columns[picked])
    own = starts[sweeps.rows, sweeps.columns][:, None]
    moved = sweeps.heights(np.arange(len(sweeps)), special.ndtr(own - np.copysign(_SLIGHT, own)))
    return sweeps, moved[:, 0] == heights_of(walker, chains)[sweeps.rows]


def _beside_extremes(sweeps: _Sweeps, most: int) -> _Sweeps:
    """Those of near misses, each moved to the draw that comes at about the same time as its start's most extreme one.

    A fault that a monitor catches leaves the score as it was, unless it spoils the very reading that made the score.
    In a simulation the next turn may then take that draw over, so that only the number of draws shows the fault.
    """
    walker, starts = sweeps.walker, sweeps.starts
    sweeps = sweeps.only(np.flatnonzero(sweeps.rows >= _PLAIN_STARTS))
    ranks = np.tril(sweeps.slots[:, None] == sweeps.slots, -1).sum(axis=1)  # the inputs take turns
    order = np.argsort(ranks, kind="stable")[: min(np.count_nonzero(ranks < _SWEEPS_FOR_ENDS), most, _MOST_SWEEPS)]
    if not len(sweeps := sweeps.only(order)):
        return sweeps
    normal, made = filled(walker.on(starts).tapes, starts.shape[1])
    made = np.ones_like(normal, dtype=bool) if made is None else made > 0
    inputs, times, picks = inputs_of(walker.model, np.arange(starts.shape[1])), np.zeros(starts.shape), made.copy()
    for number, slot in enumerate(walker.model._slots):
        counts = made[:, own := inputs == number].cumsum(axis=1)
        times[:, own] = (counts - 0.5) / np.maximum(counts[:, -1:], 1)
        picks[:, own] &= (counts % 2 == 0) | (not slot.options)  # a `Choice` draws a wait, and then its option
    extremes = times[np.arange(len(times)), np.abs(normal).argmax(axis=1)]
    apart = np.abs(times - extremes[:, None])[sweeps.rows]
    usable = picks[sweeps.rows] & (inputs == sweeps.slots[:, None])
    return replace(sweeps, columns=np.where(usable, apart, np.inf).argmin(axis=1), by_draws=walker.model._simulation)


def _grid(sweeps: _Sweeps, runs: float) -> Array:
    """The sweeps of one input fall between each other's points, so that together they make one fine grid."""
    points, offsets = int(runs / len(sweeps)) - 2 * len(_TAIL), np.zeros((len(sweeps), 1))
    for slot in np.unique(sweeps.slots):
        own = np.flatnonzero(sweeps.slots == slot)
        offsets[own, 0] = (np.arange(len(own)) + sweeps.walker.rng.uniform(0.1, 0.9)) / len(own)
    tail = np.tile(_TAIL / points, (len(sweeps), 1))
    return np.sort(np.hstack([tail, (np.arange(points) + offsets) / points, 1 - tail]), axis=1)


def _jumps(sweeps: _Sweeps, places: Array, heights: Array, runs: float) -> _Jumps:
    """Those that the grid shows, each narrowed down, with any others that were hidden in the same step."""
    steps, most = np.abs(np.diff(heights)), max(int(runs / _BISECTIONS), _JUMPS_A_SWEEP)
    least = np.maximum(_STEEPER * ndimage.median_filter(steps, (1, _NEARBY), mode="nearest"), _FADED * steps)
    rows, before = np.nonzero(steps > least)
    sides = rows[:, None], np.column_stack([before, before + 1])
    jumps = _Jumps(rows, places[sides], heights[sides], least[rows, before]).largest(most)
    for _ in range(_BISECTIONS):
        jumps = jumps.halved(sweeps).largest(2 * most)
    return jumps


def _beyond_thresholds(sweeps: _Sweeps, jumps: _Jumps, known: Sequence[Windows]) -> Iterator[Windows]:
    """The tails beyond which the score jumps at one place in several sweeps, as it does at `u < 1e-5`."""
    places, slots = jumps.places[:, 0], sweeps.slots[jumps.sweeps]
    sides, chances = np.sign(places - 0.5), np.minimum(places, 1 - places)
    rows = np.flatnonzero((chances < _WIDE) & ~np.isin(slots, [each.slot for each in known]))
    keys = np.column_stack([slots, sides, np.round(np.log(chances) / _SAME_PLACE)])[rows]
    _, firsts, counts = np.unique(keys, axis=0, return_index=True, return_counts=True)
    rows = rows[firsts[counts > 1]]
    for row in rows[np.unique((slots * sides + sides)[rows], return_index=True)[1]]:  # the outermost of each tail
        yield Windows.in_a_tail(int(slots[row]), sides[row], 0.0, chances[row])


def _narrow_pieces(jumps: _Jumps, places: Array, heights: Array) -> Iterator[_Piece]:
    """But for the steps of a staircase, which a score does lead to."""
    widths = np.diff(jumps.places[:, 0])
    for first in np.flatnonzero((np.diff(jumps.sweeps) == 0) & (widths > _NARROWEST) & (widths < _WIDE)):
        pair, sweep = jumps.take(np.array([first, first + 1])), int(jumps.sweeps[first])
        (low, *_, high), (left, *inside, right) = pair.places.ravel(), pair.heights.ravel()
        place, height = places[sweep], heights[sweep]
        sides = np.append(height[place < low], left), np.append(height[place > high], right)
        higher = all(max(inside) > side.min() for side in sides)
        if higher or all(min(inside) < side.max() for side in sides):
            yield _Piece(sweep, low, high, pair, higher)


def _sightings(sweeps: _Sweeps, pieces: Iterable[_Piece]) -> list[Sighting]:
    """A kind must be seen in two sweeps, or it may be an accident of one."""
    slots, kinds = sweeps.slots, dict[tuple[int, int], list[_Piece]]()
    for piece in pieces:
        kind = int(slots[piece.sweep]), round(math.log(piece.high - piece.low, _WIDTH_RATIO))
        kinds.setdefault(kind, []).append(piece)
    ranked = sorted(kinds.items(), key=lambda item: -sum(piece.higher for piece in item[1]))[:_MOST_KINDS]
    return [found for (slot, _), alike in ranked if (found := _sighting(sweeps, slot, alike))]


def _sighting(sweeps: _Sweeps, slot: int, pieces: Sequence[_Piece]) -> Sighting | None:
    own = np.flatnonzero(sweeps.slots == slot)
    windows = Windows.covering(slot, np.ravel([(piece.low, piece.high) for piece in pieces]))
    fixed = sweeps.sighting(windows)
    firsts = np.unique(np.searchsorted(windows.ends, [piece.middle for piece in pieces]), return_index=True)[1]
    shown = np.array([_shown(sweeps, own, pieces[first]) for first in np.sort(firsts)[:_MOST_TRIED]])
    moving = bool(0 < 2 * shown.sum(axis=0).max() <= len(shown))
    plain = [piece for piece in pieces if sweeps.rows[piece.sweep] < _PLAIN_STARTS]
    repeats = shown.sum(axis=1).max() > 1
    if moving and len(plain) >= (_AMPLE_TAPES if repeats else 1):
        width = sum(piece.high - piece.low for piece in plain) / np.count_nonzero(sweeps.rows[own] < _PLAIN_STARTS)
        numbers = [piece.sweep for piece in plain]
        tapes = sweeps.starts[sweeps.rows[numbers]]
        tapes[np.arange(len(plain)), sweeps.columns[numbers]] = special.ndtri([piece.middle for piece in plain])
        if (chance := len(fixed.columns) * width) < _NO_ACCIDENT:
            return replace(fixed, chance=chance, moving=moving, tapes=tapes)
    return replace(fixed, moving=moving) if repeats else None


def _shown(sweeps: _Sweeps, numbers: Array, piece: _Piece) -> Array:
    """Which of those sweeps jump at both of its ends. Their own grids seldom fall in it."""
    heights = sweeps.heights(numbers, np.tile(piece.jumps.places.ravel(), (len(numbers), 1)))
    return (np.abs(heights[:, ::2] - heights[:, 1::2]) > piece.jumps.least).all(axis=1)
