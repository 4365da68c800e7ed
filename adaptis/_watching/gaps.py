"""What a watched copy of the user's function calls in place of its comparisons.

Each comparison has two *cells*, for false and for true. A sample's cell holds its *gap*: the least distance by which it
missed that outcome, 0 if it had it, and inf if it never got so far (the branch distance of Korel, 1990).
"""

from __future__ import annotations

import collections
import contextlib
import enum
import functools
import operator
import weakref
import zlib
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .._kernel.hints import TIE, note, row_of
from .._kernel.jit import inline
from .._kernel.memory import address_of
from .._weights import Array
from .rows import MOST_PARTS, bands_of, distance, gap_of_mask, note_label, note_ranges, note_turn, peaks_of, turn_in

LOG_VANISHING = -30.0  # a bell has no effect left so far out, and is only five times as wide there
_NUMBERS = float, int, np.floating, np.integer, np.bool_


def blank(size: int, cells: int) -> Array:
    return np.full((size, cells), np.inf)


class Notes:
    """Where one call puts its gaps: a `row` by its address, and for a `Model` its rows of the `table` too."""

    def __init__(self, row: int, table: Array | None = None) -> None:
        self.count = 0  # of the comparisons so far
        self.row, self.table, self.size = row, table, 1 if table is None else len(table)
        self.strays = collections.Counter[int]()  # by site: comparisons of some of the samples, nothing saying which
        self.turns: dict[int, int] = {}  # by a loop's site, where there is no row to hold them
        self._margins: dict[int, tuple[Any, Array]] = {}

    @classmethod
    def of_table(cls, table: Array, *, vectorized: bool) -> Notes:
        return cls(0 if vectorized else address_of(table), table)

    def finished(self) -> Array:
        """The table, in which a site with strays has minus their number."""
        assert self.table is not None
        for site, count in self.strays.items():
            self.table[:, 2 * site : 2 * site + 2] = -count
        return self.table

    def compared(self, site: int, holds: Any, left: Any, right: Any) -> None:
        self.count += 1
        if isinstance(left, _NUMBERS) and isinstance(right, _NUMBERS):
            if self.row:
                with contextlib.suppress(OverflowError):  # of an integer that no float holds
                    note(self.row, site, bool(holds), float(left), float(right))
            else:
                self.strays[site] += 1
        elif self.table is not None and type(holds) is np.ndarray and is_numeric(left) and is_numeric(right):
            gaps = np.abs(np.subtract(left, right, dtype=float)) + TIE
            self.keep(site, holds, np.where(holds, gaps, -gaps))

    def known_margins(self, value: Any) -> Array | None:
        return self._margins.get(id(value), (None, None))[1]

    def margins(self, mask: Any) -> Array:
        """Gaps that are positive where it is true. If no comparison gave it they are 1, and so add up to counts."""
        if isinstance(mask, list | tuple):
            return np.array([self.margins(each) for each in mask])
        signs = np.where(mask, 1.0, -1.0)
        known = self.known_margins(mask)
        return signs if known is None or known.shape != signs.shape else np.where(known * signs > 0, known, signs)

    def keep(self, site: int, mask: Any, margins: Array, either: tuple[int, ...] = ()) -> None:
        """The outcomes that are `either` of some others get no gap, since each of those has its own."""
        assert self.table is not None
        self.table[:, [2 * site + outcome for outcome in either]] = np.nan
        if isinstance(mask, np.ndarray):  # for as long as the function holds it
            self._margins[id(mask)] = weakref.ref(mask, functools.partial(self._margins.pop, id(mask))), margins
        size, cells = len(self.table), self.table[:, 2 * site : 2 * site + 2]
        if not self.row and size not in margins.shape:
            self.strays[site] += 1
        elif margins.size:
            rows = (margins if self.row else np.moveaxis(margins, margins.shape.index(size), 0)).reshape(size, -1)
            nearest = np.column_stack([np.fmin.reduce(rows, axis=1), -np.fmax.reduce(rows, axis=1)])
            np.minimum(cells, np.maximum(np.nan_to_num(nearest, nan=np.inf, posinf=np.inf), 0.0), out=cells)

    def keep_parts(self, site: int, margins: Array, axis: Any) -> None:
        """An outcome for each entry along a short axis: that its margin is not negative."""
        if axis is None:
            margins, axis = margins.ravel(), 0
        if self.table is None or not isinstance(axis, int) or not 1 < margins.shape[axis] <= MOST_PARTS:
            return
        margins = np.moveaxis(margins, axis, -1)
        if margins.size and (self.row or margins.shape[:-1][:1] == (self.size,)):
            nearest = np.fmax.reduce(margins.reshape(self.size, -1, margins.shape[-1]), axis=1)
            cells = self.table[:, 2 * site + 1 : 2 * (site + margins.shape[-1]) : 2]
            np.fmin(cells, np.maximum(-nearest, 0.0), out=cells)

    def ranged(self, site: int, item: Any, ranges: list[tuple[float, float]]) -> None:
        if self.row and isinstance(item, _NUMBERS):
            return note_ranges(self.row, site, float(item), ranges)
        for place, (low, high) in enumerate(ranges):
            outside = np.maximum(np.subtract(low, item), np.subtract(item, high))
            self.compared(site + place, outside < 0, outside, 0.0)
        return None


def _is_mask(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return bool(value) and all(map(_is_mask, value))
    return isinstance(value, bool | np.bool_) or (type(value) is np.ndarray and value.dtype == bool)


def is_numeric(value: Any) -> bool:
    try:
        return isinstance(value, _NUMBERS) or np.asarray(value).dtype.kind in "biuf"
    except (ValueError, TypeError):  # ragged, or refusing to be an array
        return False


def _are_numbers(*values: Any) -> bool:
    return all(isinstance(each, (*_NUMBERS, np.ndarray)) and is_numeric(each) for each in values)


def _is_row(value: Any) -> bool:
    return isinstance(value, np.ndarray | list | tuple) and is_numeric(value) and np.ndim(value) == 1 and len(value) > 0


def _all(margins: Array, *axis: Any, **options: Any) -> Array:
    """The sum of what each lacks, so that progress in any of them shows."""
    lacking = np.minimum(margins, 0.0).sum(*axis, **options)
    return np.where(lacking < 0, lacking, margins.min(*axis, initial=np.inf, **options))


def notes_of(path: Any) -> Any:
    return Notes(row_of(path._address) if path._address else 0)


class Counting:
    """A watched simulation for Python to run. Its comparisons can take far longer than its draws."""

    def __init__(self, copy: Callable[..., Any]) -> None:
        self._copy, self.count = copy, 0

    def __call__(self, path: Any, *args: Any) -> Any:
        output = self._copy(notes := notes_of(path), path, *args)
        self.count += notes.count
        return output


def compared(notes: Any, site: int, function: Callable[..., Any], left: Any, right: Any) -> Any:
    notes.compared(site, holds := function(left, right), left, right)
    return holds


def turned(notes: Any, site: int, turn: int) -> bool:
    """A loop begins that turn."""
    if notes.row:
        note_turn(notes.row, site, turn)
    notes.turns[site] = min(turn, MOST_PARTS)
    return True


def turn_of(notes: Any, loop: int) -> int:
    return turn_in(notes.row, loop) if notes.row else notes.turns.get(loop, 0)


@inline
def by_turn(notes: Any, site: int, helper: Any, loop: int, function: Any, left: Any, right: Any) -> Any:
    """The next sites are for the turns of that loop."""
    helper(notes, site + 1 + turn_of(notes, loop), function, left, right)
    return helper(notes, site, function, left, right)


def equated(notes: Any, site: int, function: Callable[..., Any], left: Any, right: Any) -> Any:
    """By == or !=. It takes the next site too, since the numbers of states may say nothing of which is near."""
    holds = decided(notes, site, function(left, right), left, right)
    if notes.row and all(isinstance(each, int | np.integer | str | enum.Enum) for each in (left, right)):
        note_label(notes.row, site + 1, left == right, _label(left) - _label(right))
    return holds


def _label(value: Any) -> int:
    return zlib.crc32(str(value).encode()) if isinstance(value, str | enum.Enum) else int(value)


def picked(notes: Any, site: int, function: Callable[..., Any], left: Any, right: Any) -> Any:
    """The larger or the smaller of two, which is a comparison too."""
    if _are_numbers(left, right):
        notes.compared(site, left > right, left, right)
    return function(left, right)


def tested(notes: Any, site: int, value: Any) -> Any:
    if isinstance(value, _NUMBERS):
        notes.compared(site, value != 0, value, float(value == 0))
    return value


def combined(notes: Notes, site: int, function: Callable[..., Any], *masks: Any) -> Any:
    """By &, | or ~, or by numpy's functions for those."""
    if not _is_mask(masks):
        return function(*masks)
    margins, sign = np.array(np.broadcast_arrays(*map(notes.margins, masks))), 1 - 2 * ("or" in function.__name__)
    result = function(*masks)
    if len(masks) == 1:
        notes.keep(site, result, -margins[0], (0, 1))
    else:
        notes.keep(site, result, sign * _all(sign * margins, 0), (sign < 0,))
    return result


def multiplied(notes: Notes, site: int, left: Any, right: Any) -> Any:
    """A product with a mask is other than 0 only where the mask holds, so two such are joined as by &."""
    result, known = left * right, [each for each in map(notes.known_margins, (left, right)) if each is not None]
    if known and type(result) is np.ndarray:
        margins = _all(np.array(np.broadcast_arrays(result, *known)[1:]), 0)
        notes.keep(site, result, margins, (0,) if len(known) > 1 else (0, 1))
    return result


def reduced(notes: Notes, site: int, name: str, owner: Any, *arguments: Any, **options: Any) -> Any:
    """By `all` or `any`: numpy's, or an array's own. The next sites are for the entries that could settle it."""
    result, (mask, *axis) = (
        getattr(owner, name)(*arguments, **options),
        arguments if owner is np else (owner, *arguments),
    )
    if _is_mask(mask) and len(axis) < 2 and options.keys() <= {"axis", "keepdims"}:
        sign, margins = 1 if name == "all" else -1, notes.margins(mask)
        notes.keep(site, result, sign * _all(sign * margins, *axis, **options), (sign < 0,))
        notes.keep_parts(site + 1, -sign * margins, axis[0] if axis else options.get("axis"))
    return result


def throughout(notes: Any, site: int, every: bool, function: Callable[..., Any], left: Any, right: Any) -> Any:
    """In a simulation, whether `every` entry of a comparison holds, or else whether any does."""
    mask = function(left, right)
    holds = np.all(mask) if every else np.any(mask)
    if type(mask) is np.ndarray and is_numeric(left) and is_numeric(right):
        notes.compared(site, holds, gap_of_mask(mask, np.subtract(left, right, dtype=float), holds, every), 0.0)
    return holds


def in_turn(notes: Notes, site: int, function: Callable[..., bool], items: Iterable[Any]) -> bool:
    """Python's `all` or `any`, which stops at the first item that settles it. The later that comes, the nearer."""
    for count, item in enumerate(items, 1):
        if bool(item) is not (function is all):
            notes.compared(site, bool(item), 1 / count, 0.0)
            return bool(item)
    notes.compared(site, function is all, 1.0, 0.0)
    return function is all


# These are given the result of an expression that hides a comparison, and pass it on.


def decided(notes: Any, site: int, result: Any, left: Any, right: Any) -> Any:
    """The result is the outcome, as from `isclose`. It may be a single one for two rows of numbers."""
    if not isinstance(left, _NUMBERS) and isinstance(result, bool | np.bool_) and _is_row(left) and _is_row(right):
        left, right = distance(left, right), 0.0
    notes.compared(site, result, left, right)
    return result


def beside(notes: Any, site: int, result: Any, left: Any, right: Any) -> Any:
    """The result has a step or a corner where the two are equal."""
    if _are_numbers(left, right):
        notes.compared(site, left >= right, left, right)
    return result


def peaking(notes: Any, site: int, result: Any) -> Any:
    """The result is a quotient, which may be complex. Its gap is its reciprocal."""
    if _varies(notes, result):
        sizes = _largest_of_a_sample(notes, np.abs(result)) + TIE
        notes.compared(site, sizes < 0, 1 / sizes, 0.0)
    return result


def rising(notes: Any, site: int, result: Any, exponent: Any) -> Any:
    """The result is an exponential, as in a bell or a steep step. The outcome is that it is not vanishingly small."""
    if _varies(notes, exponent) and _are_numbers(exponent):
        exponent = _largest_of_a_sample(notes, exponent)
        notes.compared(site, exponent > LOG_VANISHING, np.minimum(exponent, LOG_VANISHING), LOG_VANISHING)
    return result


def _largest_of_a_sample(notes: Any, values: Any) -> Any:
    return values.max() if notes.row and type(values) is np.ndarray else values


def _varies(notes: Any, value: Any) -> bool:
    """In a vectorised function, a single number is mostly a setting."""
    if type(value) is np.ndarray:
        return value.dtype.kind in "fc" and value.size > 0
    return bool(notes.row) and isinstance(value, float | complex | np.inexact)


def matched(notes: Any, site: int, result: Any, item: Any, member: Any) -> Any:
    if _are_numbers(item, member) or isinstance(item, str | enum.Enum):
        equated(notes, site, operator.eq, item, member)
    return result


def banded(notes: Any, site: int, result: Any, item: Any, edges: Any) -> Any:
    if _are_numbers(item) and _is_row(edges):
        notes.ranged(site, item, bands_of(edges))
    return result


def peaked(notes: Any, site: int, result: Any, item: Any, edges: Any, heights: Any) -> Any:
    if _are_numbers(item) and _is_row(edges) and _is_row(heights):
        notes.ranged(site, item, peaks_of(edges, heights))
    return result


def entered(notes: Any, site: int, result: Any, distances: Array, *indices: Any) -> Any:
    """The result is from a table, and `distances` say how far each place is from the entry that is sought."""
    if _are_numbers(*indices):
        with contextlib.suppress(IndexError):  # another object's table of that name, or arrays in table[i][j]
            notes.compared(site, (places := distances[indices]) == 0, places, 0.0)
    return result


def ranked(notes: Notes, site: int, result: Any, values: Any, axis: Any, sign: int) -> Any:
    """The result is the largest of the values, or with a negative `sign` the least. Each may be the one."""
    if isinstance(values, np.ndarray | list | tuple) and is_numeric(values):
        values = np.asarray(values)
        if isinstance(axis, int | None) and 1 < (values.size if axis is None else values.shape[axis]) <= MOST_PARTS:
            values = np.multiply(sign, values, dtype=float)
            notes.keep_parts(site, values - values.max(axis, keepdims=True), axis)
    return result


def jointly(notes: Notes, site: int, result: Any, signs: tuple[int, ...], *masks: Any) -> Any:
    """The outcome is that each of the masks holds, or with a negative sign fails."""
    if _is_mask(masks):
        margins = np.broadcast_arrays(*(sign * notes.margins(mask) for sign, mask in zip(signs, masks, strict=True)))
        notes.keep(site, None, _all(np.array(margins), 0), (0,))
    return result


def selected(notes: Notes, site: int, result: Any, masks: Any) -> Any:
    """An outcome for each of the masks but the first, and for none of them: that it is the first to hold."""
    for place in range(1, min(len(masks), MOST_PARTS) + 1):
        signs = ((-1,) * place + (1,))[: len(masks)]
        jointly(notes, site + place - 1, result, signs, *masks[: place + 1])
    return result
