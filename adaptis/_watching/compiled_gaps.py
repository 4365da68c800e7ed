"""What the helpers in `gaps` mean in compiled code. There the notes are only the row's address."""

from __future__ import annotations

import operator
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from .._kernel.compiled_path import address_of_path
from .._kernel.hints import TIE, note, row_of
from . import gaps
from .rows import bands_of, distance, gap_of_mask, note_label, note_ranges, note_turn, peaks_of, turn_in

_COMPILED_NUMBERS = types.Float, types.Integer, types.Boolean


@overload(gaps.notes_of, strict=False)
def _notes_of_compiled(path: Any) -> Any:
    return lambda path: row_of(address_of_path(path))


def _noting(notes: Any, site: Any, function: Any, left: Any, right: Any) -> Any:
    holds = function(left, right)
    note(notes, site, holds, 1.0 * left, 1.0 * right)
    return holds


def _noting_the_larger(notes: Any, site: Any, function: Any, left: Any, right: Any) -> Any:
    note(notes, site, operator.gt(left, right), 1.0 * left, 1.0 * right)
    return function(left, right)


def _of_numbers(noting: Any) -> Any:
    def choose(notes: Any, site: Any, function: Any, left: Any, right: Any) -> Any:
        return noting if _are_numbers(left, right) else lambda notes, site, function, left, right: function(left, right)

    return choose


overload(gaps.compared, strict=False)(_of_numbers(_noting))
overload(gaps.picked, strict=False)(_of_numbers(_noting_the_larger))


@overload(gaps.equated, strict=False)
def _equated_compiled(notes: Any, site: Any, function: Any, left: Any, right: Any) -> Any:
    def noting(notes: Any, site: Any, function: Any, left: Any, right: Any) -> Any:
        note_label(notes, site + 1, left == right, np.int64(left) - np.int64(right))
        return gaps.compared(notes, site, function, left, right)

    if isinstance(left, types.Integer) and isinstance(right, types.Integer):
        return noting
    return lambda notes, site, function, left, right: gaps.decided(notes, site, function(left, right), left, right)


@overload(gaps.turned, strict=False)
def _turned_compiled(notes: Any, site: Any, turn: Any) -> Any:
    def noting(notes: Any, site: Any, turn: Any) -> Any:
        note_turn(notes, site, turn)
        return True

    return noting


@overload(gaps.turn_of, strict=False)
def _turn_of_compiled(notes: Any, loop: Any) -> Any:
    return lambda notes, loop: turn_in(notes, loop)


@overload(gaps.tested, strict=False)
def _tested_compiled(notes: Any, site: Any, value: Any) -> Any:
    def noting(notes: Any, site: Any, value: Any) -> Any:
        note(notes, site, value != 0, 1.0 * value, 1.0 * (value == 0))
        return value

    return noting if isinstance(value, _COMPILED_NUMBERS) else lambda notes, site, value: value


@overload(gaps.throughout, strict=False)
def _throughout_compiled(notes: Any, site: Any, every: Any, function: Any, left: Any, right: Any) -> Any:
    def noting(notes: Any, site: Any, every: Any, function: Any, left: Any, right: Any) -> Any:
        mask = function(left, right)
        holds = mask.all() if every else mask.any()
        note(notes, site, holds, gap_of_mask(mask, 1.0 * left - right, holds, every), 0.0)
        return holds

    return noting


def _are_numbers(*values: Any) -> bool:
    return all(isinstance(each, _COMPILED_NUMBERS) for each in values)


def _are_rows(*values: Any) -> bool:
    rows = types.Array, types.UniTuple, types.List
    return all(isinstance(each, rows) and getattr(each, "ndim", 1) == 1 and _are_numbers(each.dtype) for each in values)


@overload(gaps.decided, strict=False)
def _decided_compiled(notes: Any, site: Any, result: Any, left: Any, right: Any) -> Any:
    def noting(notes: Any, site: Any, result: Any, left: Any, right: Any) -> Any:
        note(notes, site, result, 1.0 * left, 1.0 * right)
        return result

    def noting_rows(notes: Any, site: Any, result: Any, left: Any, right: Any) -> Any:
        note(notes, site, result, distance(left, right), 0.0)
        return result

    if isinstance(result, types.Boolean) and _are_rows(left, right):
        return noting_rows
    return noting if _are_numbers(left, right) else lambda notes, site, result, left, right: result


@overload(gaps.beside, strict=False)
def _beside_compiled(notes: Any, site: Any, result: Any, left: Any, right: Any) -> Any:
    def noting(notes: Any, site: Any, result: Any, left: Any, right: Any) -> Any:
        note(notes, site, left >= right, 1.0 * left, 1.0 * right)
        return result

    return noting if _are_numbers(left, right) else lambda notes, site, result, left, right: result


@overload(gaps.peaking, strict=False)
def _peaking_compiled(notes: Any, site: Any, result: Any) -> Any:
    def noting(notes: Any, site: Any, result: Any) -> Any:
        note(notes, site, False, 1 / (abs(result) + TIE), 0.0)
        return result

    def noting_the_largest(notes: Any, site: Any, result: Any) -> Any:
        if result.size:
            gaps.peaking(notes, site, np.abs(result).max())
        return result

    if not isinstance(getattr(result, "dtype", result), types.Float | types.Complex):
        return lambda notes, site, result: result
    return noting_the_largest if isinstance(result, types.Array) else noting


@overload(gaps.rising, strict=False)
def _rising_compiled(notes: Any, site: Any, result: Any, exponent: Any) -> Any:
    def noting(notes: Any, site: Any, result: Any, exponent: Any) -> Any:
        note(notes, site, exponent > gaps.LOG_VANISHING, min(exponent, gaps.LOG_VANISHING), gaps.LOG_VANISHING)
        return result

    def noting_the_largest(notes: Any, site: Any, result: Any, exponent: Any) -> Any:
        return gaps.rising(notes, site, result, exponent.max()) if exponent.size else result

    if not isinstance(getattr(exponent, "dtype", exponent), types.Float):
        return lambda notes, site, result, exponent: result
    return noting_the_largest if isinstance(exponent, types.Array) else noting


@overload(gaps.matched, strict=False)
def _matched_compiled(notes: Any, site: Any, result: Any, item: Any, member: Any) -> Any:
    def noting(notes: Any, site: Any, result: Any, item: Any, member: Any) -> Any:
        gaps.equated(notes, site, operator.eq, item, member)
        return result

    return noting if _are_numbers(item, member) else lambda notes, site, result, item, member: result


@overload(gaps.banded, strict=False)
def _banded_compiled(notes: Any, site: Any, result: Any, item: Any, edges: Any) -> Any:
    def noting(notes: Any, site: Any, result: Any, item: Any, edges: Any) -> Any:
        if len(edges):
            note_ranges(notes, site, 1.0 * item, bands_of(edges))
        return result

    return noting if _are_numbers(item) and _are_rows(edges) else lambda notes, site, result, item, edges: result


@overload(gaps.peaked, strict=False)
def _peaked_compiled(notes: Any, site: Any, result: Any, item: Any, edges: Any, heights: Any) -> Any:
    def noting(notes: Any, site: Any, result: Any, item: Any, edges: Any, heights: Any) -> Any:
        note_ranges(notes, site, 1.0 * item, peaks_of(edges, heights))
        return result

    fits = _are_numbers(item) and _are_rows(edges, heights)
    return noting if fits else lambda notes, site, result, item, edges, heights: result


@overload(gaps.entered, strict=False)
def _entered_compiled(notes: Any, site: Any, result: Any, distances: Any, *indices: Any) -> Any:
    def noting(notes: Any, site: Any, result: Any, distances: Any, *indices: Any) -> Any:
        note(notes, site, distances[indices] == 0, distances[indices], 0.0)
        return result

    fits = all(isinstance(each, types.Integer) for each in indices)
    return noting if fits else lambda notes, site, result, distances, *indices: result
