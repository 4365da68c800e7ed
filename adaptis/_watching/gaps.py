"""What a watched copy of the user's function calls in place of its comparisons, in Python and compiled.

Each comparison has two *cells*, for false and for true. A sample's cell holds its *gap*: the least distance by which it
missed that outcome, 0 if it had it, and inf if it never got so far (the branch distance of Korel, 1990).
"""

from __future__ import annotations

import contextlib
import enum
import functools
import operator
import sys
import weakref
import zlib
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from .._kernel.compiled_path import address_of_path
from .._kernel.jit import inline
from .._kernel.memory import address_of, floats_at, header_at, tape_at
from .._weights import Array

_TIE = sys.float_info.min  # the gap of 1 < 1, which is false all the same
_LABEL_BITS = 53  # which a float holds exactly
_NUMBERS = float, int, np.floating, np.integer, np.bool_
_COMPILED_NUMBERS = types.Float, types.Integer, types.Boolean


def blank(size: int, cells: int) -> Array:
    return np.full((size, cells), np.inf)


@inline
def _note(row: int, site: int, holds: bool, left: float, right: float) -> None:
    cells, gap = floats_at(row + 16 * site), abs(left - right) + _TIE
    cells[int(holds)] = 0.0
    if gap < cells[1 - int(holds)]:
        cells[1 - int(holds)] = gap


@inline
def _note_label(row: int, site: int, equal: bool, label: int) -> None:
    """The gap to being equal, by how many labels have been seen. The other cell holds those, as negative bits."""
    cells = floats_at(row + 16 * site)
    seen = (int(-cells[0]) if cells[0] < 0 else 0) | 1 << label % _LABEL_BITS
    if seen != -cells[0]:
        cells[0], count = -float(seen), 0
        while seen:
            seen, count = seen & seen - 1, count + 1
        cells[1] = min(cells[1], 1 / count)
    if equal:
        cells[1] = 0.0


class Notes:
    """Where one call puts its gaps: a `row` by its address, and for a `Model` its rows of the `table` too."""

    def __init__(self, row: int, table: Array | None = None) -> None:
        self.row, self.table = row, table
        self._margins: dict[int, tuple[Any, Array]] = {}

    @classmethod
    def of_table(cls, table: Array, *, vectorized: bool) -> Notes:
        return cls(0 if vectorized else address_of(table), table)

    def compared(self, site: int, holds: Any, left: Any, right: Any) -> None:
        if isinstance(left, _NUMBERS) and isinstance(right, _NUMBERS):
            if self.row:
                with contextlib.suppress(OverflowError):  # of an integer that no float holds
                    _note(self.row, site, bool(holds), float(left), float(right))
        elif self.table is not None and type(holds) is np.ndarray and _is_numeric(left) and _is_numeric(right):
            gaps = np.abs(np.subtract(left, right, dtype=float)) + _TIE
            self.keep(site, holds, np.where(holds, gaps, -gaps))

    def margins(self, mask: Any) -> Array:
        """Gaps that are positive where it is true. If no comparison gave it they are 1, and so add up to counts."""
        if isinstance(mask, list | tuple):
            return np.array([self.margins(each) for each in mask])
        signs = np.where(mask, 1.0, -1.0)
        known = self._margins.get(id(mask), (None, signs))[1]
        return np.where(known * signs > 0, known, signs) if known.shape == signs.shape else signs

    def keep(self, site: int, mask: Any, margins: Array, either: tuple[int, ...] = ()) -> None:
        """The outcomes that are `either` of some others get no gap, since each of those has its own."""
        assert self.table is not None
        self.table[:, [2 * site + outcome for outcome in either]] = np.nan
        if isinstance(mask, np.ndarray):  # for as long as the function holds it
            self._margins[id(mask)] = weakref.ref(mask, functools.partial(self._margins.pop, id(mask))), margins
        size, cells = len(self.table), self.table[:, 2 * site : 2 * site + 2]
        if not self.row and size not in margins.shape:
            cells[:] = np.nan  # it is about some of the samples, and nothing says which
        elif margins.size:
            rows = (margins if self.row else np.moveaxis(margins, margins.shape.index(size), 0)).reshape(size, -1)
            nearest = np.column_stack([np.fmin.reduce(rows, axis=1), -np.fmax.reduce(rows, axis=1)])
            np.minimum(cells, np.maximum(np.nan_to_num(nearest, nan=np.inf, posinf=np.inf), 0.0), out=cells)


def _is_mask(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return bool(value) and all(map(_is_mask, value))
    return isinstance(value, bool | np.bool_) or (type(value) is np.ndarray and value.dtype == bool)


def _is_numeric(value: Any) -> bool:
    return isinstance(value, _NUMBERS) or np.asarray(value).dtype.kind in "biuf"


def _all(margins: Array, *axis: Any, **options: Any) -> Array:
    """The sum of what each lacks, so that progress in any of them shows."""
    lacking = np.minimum(margins, 0.0).sum(*axis, **options)
    return np.where(lacking < 0, lacking, margins.min(*axis, initial=np.inf, **options))


def notes_of(path: Any) -> Any:
    return Notes(_row_of(path._address) if path._address else 0)


@inline
def _row_of(address: int) -> int:
    header = header_at(address, 0)
    tape = tape_at(header.tape, 0)
    return tape.gaps + 8 * tape.cells * header.path


def compared(notes: Any, site: int, function: Callable[..., Any], left: Any, right: Any) -> Any:
    notes.compared(site, holds := function(left, right), left, right)
    return holds


def equated(notes: Any, site: int, function: Callable[..., Any], left: Any, right: Any) -> Any:
    """By == or !=. It takes the next site too, since the numbers of states may say nothing of which is near."""
    holds = compared(notes, site, function, left, right)
    if notes.row and all(isinstance(each, int | np.integer | str | enum.Enum) for each in (left, right)):
        _note_label(notes.row, site + 1, left == right, _label(left) - _label(right))
    return holds


def _label(value: Any) -> int:
    return zlib.crc32(str(value).encode()) if isinstance(value, str | enum.Enum) else int(value)


def picked(notes: Any, site: int, function: Callable[..., Any], left: Any, right: Any) -> Any:
    """The larger or the smaller of two, which is a comparison too."""
    if all(isinstance(each, (*_NUMBERS, np.ndarray)) and _is_numeric(each) for each in (left, right)):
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


def reduced(notes: Notes, site: int, name: str, owner: Any, *arguments: Any, **options: Any) -> Any:
    """By `all` or `any`: numpy's, or an array's own."""
    result, (mask, *axis) = (
        getattr(owner, name)(*arguments, **options),
        arguments if owner is np else (owner, *arguments),
    )
    if _is_mask(mask) and len(axis) < 2 and options.keys() <= {"axis", "keepdims"}:
        sign = 1 if name == "all" else -1
        notes.keep(site, result, sign * _all(sign * notes.margins(mask), *axis, **options), (sign < 0,))
    return result


def throughout(notes: Any, site: int, every: bool, function: Callable[..., Any], left: Any, right: Any) -> Any:
    """In a simulation, whether `every` entry of a comparison holds, or else whether any does."""
    mask = function(left, right)
    holds = np.all(mask) if every else np.any(mask)
    if type(mask) is np.ndarray and _is_numeric(left) and _is_numeric(right):
        notes.compared(site, holds, _gap_of_mask(mask, np.subtract(left, right, dtype=float), holds, every), 0.0)
    return holds


@inline
def _gap_of_mask(mask: Array, differences: Array, holds: bool, every: bool) -> float:
    total, least = 0.0, np.inf
    for entry, difference in zip(mask.ravel(), differences.ravel()):  # noqa: B905 (numba has no strict)
        total, least = total + (abs(difference) + _TIE) * (entry != every), min(least, abs(difference))
    return least if holds == every else total


def in_turn(notes: Notes, site: int, function: Callable[..., bool], items: Iterable[Any]) -> bool:
    """Python's `all` or `any`, which stops at the first item that settles it. The later that comes, the nearer."""
    for count, item in enumerate(items, 1):
        if bool(item) is not (function is all):
            notes.compared(site, bool(item), 1 / count, 0.0)
            return bool(item)
    notes.compared(site, function is all, 1.0, 0.0)
    return function is all


# Compiled, the notes are only the row's address.


@overload(notes_of, strict=False)
def _notes_of_compiled(path: Any) -> Any:
    return lambda path: _row_of(address_of_path(path))


def _noting(notes: Any, site: Any, function: Any, left: Any, right: Any) -> Any:
    holds = function(left, right)
    _note(notes, site, holds, 1.0 * left, 1.0 * right)
    return holds


def _noting_the_larger(notes: Any, site: Any, function: Any, left: Any, right: Any) -> Any:
    _note(notes, site, operator.gt(left, right), 1.0 * left, 1.0 * right)
    return function(left, right)


def _of_numbers(noting: Any) -> Any:
    def choose(notes: Any, site: Any, function: Any, left: Any, right: Any) -> Any:
        numbers = isinstance(left, _COMPILED_NUMBERS) and isinstance(right, _COMPILED_NUMBERS)
        return noting if numbers else lambda notes, site, function, left, right: function(left, right)

    return choose


overload(compared, strict=False)(_of_numbers(_noting))
overload(picked, strict=False)(_of_numbers(_noting_the_larger))


@overload(equated, strict=False)
def _equated_compiled(notes: Any, site: Any, function: Any, left: Any, right: Any) -> Any:
    def noting(notes: Any, site: Any, function: Any, left: Any, right: Any) -> Any:
        _note_label(notes, site + 1, left == right, np.int64(left) - np.int64(right))
        return compared(notes, site, function, left, right)

    if isinstance(left, types.Integer) and isinstance(right, types.Integer):
        return noting
    return lambda notes, site, function, left, right: compared(notes, site, function, left, right)


@overload(tested, strict=False)
def _tested_compiled(notes: Any, site: Any, value: Any) -> Any:
    def noting(notes: Any, site: Any, value: Any) -> Any:
        _note(notes, site, value != 0, 1.0 * value, 1.0 * (value == 0))
        return value

    return noting if isinstance(value, _COMPILED_NUMBERS) else lambda notes, site, value: value


@overload(throughout, strict=False)
def _throughout_compiled(notes: Any, site: Any, every: Any, function: Any, left: Any, right: Any) -> Any:
    def noting(notes: Any, site: Any, every: Any, function: Any, left: Any, right: Any) -> Any:
        mask = function(left, right)
        holds = mask.all() if every else mask.any()
        _note(notes, site, holds, _gap_of_mask(mask, 1.0 * left - right, holds, every), 0.0)
        return holds

    return noting
