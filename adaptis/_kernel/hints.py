"""What a simulation tells besides its score: how near a comparison came, a score in prospect, and its variables."""

from __future__ import annotations

import math
import sys

from .._inputs.draws import MOST_STATE_VALUES
from .jit import inline
from .memory import floats_at, header_at, tape_at

TIE = sys.float_info.min  # the gap of 1 < 1, which is false all the same
# Of what is still ahead, in a foreseen score. It is small, so that a path which can get there outranks one that is
# further on but cannot; and not 0, so that the score still rises on the way.
_DISCOUNT = 0.04
# Entries of a list or an array: that each count as a variable; and that are summed up, which takes time at every draw.
MOST_ENTRIES, MOST_SUMMED = 8, 64


@inline
def row_of(address: int) -> int:
    header = header_at(address, 0)
    tape = tape_at(header.tape, 0)
    return tape.gaps + 8 * tape.cells * header.path


@inline
def note(row: int, site: int, holds: bool, left: float, right: float) -> None:
    cells, gap = floats_at(row + 16 * site), abs(left - right) + TIE
    cells[int(holds)] = 0.0
    if gap < cells[1 - int(holds)]:
        cells[1 - int(holds)] = gap


@inline
def compare(address: int, left: float, right: float) -> None:
    tape = header_at(address, 0).tape
    if tape and tape_at(tape, 0).cells:
        note(row_of(address), 0, left > right, left, right)


@inline
def foresee(address: int, best: float, ahead: float) -> None:
    header = header_at(address, 0)
    if header.foresees and header.sign > 0:
        header.score = max(header.score, min(best, header.level) - _DISCOUNT * ahead)


@inline
def wants_variables(address: int) -> bool:
    """If so, they are to be added anew."""
    header = header_at(address, 0)
    if header.reads_variables:
        header.variable_count = 0
    return bool(header.reads_variables)


@inline
def add_variable(address: int, value: float) -> None:
    header = header_at(address, 0)
    if header.variable_count < MOST_STATE_VALUES:
        floats_at(header.variables)[header.variable_count] = value if abs(value) < math.inf else 0.0
        header.variable_count += 1


@inline
def begin_turn(address: int, history: float) -> float:
    """Each turn of a loop starts from the history that its first did. That one is given −1, and gives the history."""
    header = header_at(address, 0)
    if history >= 0:
        header.history = history
    return float(header.history)
