"""Draws made from a tape of standard normals, which is itself made from a parent's as the path asks for each."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from scipy import sparse

from .._inputs.laws import KNOT_REACH, Law
from .._inputs.specs import Slot
from .._inputs.tapes import Moves, Tapes, ragged, span
from .._weights import Array
from . import memory
from .jit import compiled, inline
from .memory import address_of, ask_python, floats_at, halves_at, integers_at, knots_at, move_at

_CELLS_PER_UNIT = 256
_STRAIGHT = 0.005  # of a cell's rise, by which it may bend: as close as the knots themselves are
# A uniform may pick a branch far narrower than the error of a straight line, so its cells follow the normal's curve.
_BEND = 0.5 / _CELLS_PER_UNIT


@functools.lru_cache(maxsize=256)
def _value_table(law: Law) -> tuple[Array, Array, Array]:
    """The law's knots; and for even cells of the normal line their first value and rise, or NaN where bent."""
    normals, values = law.knots
    marks = np.arange(2 * KNOT_REACH * _CELLS_PER_UNIT + 2) / _CELLS_PER_UNIT - KNOT_REACH
    firsts, inside = (
        law.roughly(each) if law.uniform else np.interp(each, normals, values)
        for each in (marks, marks[:-1] + 0.4 / _CELLS_PER_UNIT)
    )
    rises = np.diff(firsts)
    straight = rises == 0 if law.discrete else np.abs(inside - firsts[:-1] - 0.4 * rises) <= _STRAIGHT * rises
    return normals, values, np.stack([firsts[:-1], np.where(straight, rises, np.nan)], axis=1)


@functools.lru_cache(maxsize=16)
def _knots(slots: tuple[Slot, ...]) -> tuple[Array, Any]:
    """With the tables whose addresses they hold."""
    tables = [_value_table(slot.law) for slot in slots]
    rows = [
        (*map(address_of, table), len(table[0]), slot.law.discrete, _BEND * slot.law.uniform)
        for table, slot in zip(tables, slots, strict=True)
    ]
    return np.array(rows, memory.KNOTS), tables


class TapeMemory:
    """What compiled code needs in order to follow `moves`, and the tapes that it writes.

    With `to_switch`, only the draws before the tilt ends are written.
    """

    def __init__(self, moves: Moves, slots: tuple[Slot, ...], *, to_switch: bool) -> None:
        parents, (knots, self._tables) = moves.parents, _knots(slots)
        self._ends = np.zeros(len(moves), dtype=np.int64)
        each = np.zeros(len(moves), memory.MOVE)
        each["first"], each["last"] = parents.indptr[moves.rows], parents.indptr[moves.rows + 1]
        for name in "touched", "kept", "fresh", "replayed_to":
            each[name] = getattr(moves, name)
        self._held = {
            "moves": each,
            "knots": knots,
            "parent_columns": parents.indices.astype(np.int32, copy=False),
            "parent_normals": parents.data,
            "places": np.full(columns := span(parents), -1, dtype=np.int32),
            "counts": np.zeros(len(slots), dtype=np.int64),
            "ends": self._ends,
        }
        self.gaps: Array | None = None
        self._moves = moves  # whose arrays are read in place
        self._memory = np.zeros(1, memory.TAPE)
        self.address, self._tape = address_of(self._memory), self._memory[0]
        numbers: dict[str, float] = {
            "span": columns,
            "slots": len(slots),
            "spreads": 0 if moves.spreads is None else address_of(moves.spreads),
            "log_ratios": 0 if moves.log_ratios is None else address_of(moves.log_ratios),
            "to_switch": to_switch,
            "width": moves.widening.width,
            "edge": moves.widening.edge,
        }
        for name, value in (numbers | {k: address_of(v) for k, v in self._held.items()}).items():
            self._tape[name] = value
        self._normals, self._columns = np.empty(0), np.empty(0, dtype=np.int32)
        self.grow(int(1.3 * (each["last"] - each["first"]).sum()) + 16 * len(moves))

    def write_to_the_end(self) -> None:
        self._tape["to_switch"] = False

    def watch(self, gaps: Array, followed: int, within: float) -> None:
        self.gaps = gaps
        self._tape["gaps"], self._tape["cells"] = address_of(gaps), gaps.shape[1]
        self._tape["followed"], self._tape["within"] = followed, within

    def grow(self, least: int = 0) -> None:
        size, used = max(2 * len(self._normals), least), self._tape["length"]
        old = self._normals, self._columns
        self._normals, self._columns = np.empty(size), np.empty(size, dtype=np.int32)
        self._normals[:used], self._columns[:used] = old[0][:used], old[1][:used]
        self._tape["normals"], self._tape["columns"] = address_of(self._normals), address_of(self._columns)
        self._tape["capacity"] = size

    def written(self) -> Tapes:
        used = self._tape["length"]
        return ragged(self._normals[:used], self._columns[:used], np.maximum.accumulate(self._ends))


def either(first: Tapes, second: Tapes, picks: Array) -> Tapes:
    """The rows of `second` where `picks` is true, and of `first` elsewhere, with one copy of each entry."""
    if not sparse.issparse(first):
        return np.where(picks[:, None], second, first)
    ends = np.cumsum(np.where(picks, np.diff(second.indptr), np.diff(first.indptr)))
    normals, columns = np.empty(ends[-1]), np.empty(ends[-1], dtype=np.int32)
    for tapes, rows in (first, np.flatnonzero(~picks)), (second, np.flatnonzero(picks)):
        compiled(_copy_rows)(tapes.indptr, rows, ends, tapes.data, normals)
        compiled(_copy_rows)(tapes.indptr, rows, ends, tapes.indices, columns)
    return ragged(normals, columns, ends)


def _copy_rows(starts: Array, rows: Array, ends: Array, entries: Array, copies: Array) -> None:
    for row in rows:
        source = entries[starts[row] : starts[row + 1]]
        copy = copies[ends[row] - len(source) :]
        for index in range(len(source)):  # from 0, so that it compiles to vector moves
            copy[index] = source[index]


@inline
def begin(tape: Any, path: int) -> None:
    """Note where each of the parent's columns is. Places outside its entries are left over from other paths."""
    move = move_at(tape.moves, path)
    for index in range(move.first, move.last):
        halves_at(tape.places)[halves_at(tape.parent_columns)[index]] = index
    for slot in range(tape.slots):
        integers_at(tape.counts)[slot] = 0


@inline
def replay_is_over(header: Any, tape: Any, move: Any) -> bool:
    if not tape.within:
        return header.score > move.replayed_to
    near = floats_at(tape.gaps)[tape.cells * header.path + tape.followed] < tape.within
    return near and (header.score > move.replayed_to or move.replayed_to == -np.inf)


@inline
def write(header: Any, tape: Any, column: int, normal: float) -> None:
    if tape.length == tape.capacity:
        ask_python(header.callback, memory.GROW, 0)
    floats_at(tape.normals)[tape.length], halves_at(tape.columns)[tape.length] = normal, column
    tape.length += 1
    integers_at(tape.ends)[header.path] = tape.length


@inline
def knot_before(places: Any, count: int, place: float) -> int:
    """Of so many rising places, the first of the two that it lies between, or is nearest to."""
    low, high = 0, count - 2
    while low < high:
        middle = (low + high + 1) >> 1
        low, high = (middle, high) if places[middle] < place else (low, middle - 1)
    return low


@inline
def value_at(tape: Any, slot: int, normal: float) -> float:
    """As `Law.from_tape`."""
    knots = knots_at(tape.knots, slot)
    if abs(normal) < KNOT_REACH:
        place = (normal + KNOT_REACH) * _CELLS_PER_UNIT
        cell = int(place)
        part = (place - cell) * (1 + (cell + 1 - place) * normal * knots.bend)
        value = floats_at(knots.cells)[2 * cell] + floats_at(knots.cells)[2 * cell + 1] * part
        if value == value:
            return value
    normal, normals = min(max(normal, -KNOT_REACH), KNOT_REACH), floats_at(knots.normals)
    low = knot_before(normals, knots.count, normal)
    first, second = floats_at(knots.values)[low], floats_at(knots.values)[low + 1]
    value = first + (second - first) * ((normal - normals[low]) / (normals[low + 1] - normals[low]))
    # A discrete law too long to list has knots many values apart.
    return first + np.floor(value - first + 0.5) if knots.discrete else value
