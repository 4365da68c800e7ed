"""What draws and races both need: random numbers, the recipe and the cell that are in force, and the log."""

from __future__ import annotations

import math
from typing import Any

from . import memory, tapes, uniforms
from .jit import inline
from .memory import (
    ask_python,
    axis_at,
    entry_at,
    floats_at,
    halves_at,
    integers_at,
    recipe_at,
    stream_at,
)

_BLOCKS_BETWEEN_PAUSES = 1 << 12  # Python sees Ctrl-C only when it is called
_DIGITS, _LONGEST_HISTORY = 53, 2.0**50  # more than a draw has outcomes; and eight draws, which a float holds exactly
_fill = uniforms.fill.call


@inline
def next_value(header: Any, index: int) -> tuple[float, float]:
    """A stream's next value and its statistic."""
    stream = stream_at(header.streams, index)
    if stream.cursor == stream.end:
        if stream.summed:
            _fill(header.fill, (header.generators, stream.start, stream.summed))
            stream.cursor, stream.end = stream.start, stream.start + 8 * uniforms.BLOCK
            header.blocks += 1
            if header.blocks % _BLOCKS_BETWEEN_PAUSES == 0:
                ask_python(header.callback, memory.PAUSE, 0)
        else:
            ask_python(header.callback, memory.REFILL, index)
    stream.cursor += 8
    return floats_at(stream.cursor - 8)[0], floats_at(stream.cursor - 8 + stream.apart)[0]


@inline
def from_tape(header: Any, slot: int) -> float:
    """The slot's next normal, as `Moves` describes it, and widened."""
    tape = memory.tape_at(header.tape, 0)
    move, counts = memory.move_at(tape.moves, header.path), integers_at(tape.counts)
    column, ended = counts[slot] * tape.slots + slot, header.recipes == header.plain_recipes
    counts[slot] += 1
    place = halves_at(tape.places)[column] if column < tape.span else -1
    untilted = ended and (tape.spreads or tape.log_ratios)
    if not move.first <= place < move.last or tapes.replay_is_over(header, tape, move) or untilted:
        normal = next_value(header, header.normals)[0]
    elif tape.log_ratios:
        normal = floats_at(tape.parent_normals)[place]
        header.log_ratio += floats_at(tape.log_ratios)[place]
    elif tape.spreads:
        noise, spread = next_value(header, header.normals)[0], floats_at(tape.spreads)[place]
        normal = floats_at(tape.parent_normals)[place] + spread * noise
        header.log_ratio += (normal * normal - noise * noise) / 2 - (math.log(spread) if spread != 1 else 0.0)
    else:
        normal = floats_at(tape.parent_normals)[place]
        if move.touched >= 1 or (move.touched > 0 and next_value(header, memory.UNIFORMS)[0] < move.touched):
            normal = move.kept * normal + move.fresh * next_value(header, header.normals)[0]
    if not (ended and tape.to_switch):
        tapes.write(header, tape, column, normal)
    if tape.width == 1:
        return normal
    return normal + (tape.width - 1) * (normal - min(max(normal, -tape.edge), tape.edge))


@inline
def switch_off(header: Any) -> None:
    header.lanes, header.recipes, header.alert = header.plain_lanes, header.plain_recipes, header.floor


@inline
def recipe_now(header: Any, slot: int, width: int, until: float) -> Any:
    """Count a draw, whose state is in the header's numbers, and give the recipe that is in force for it."""
    header.draws += 1
    if header.draws > header.most_draws:
        ask_python(header.callback, memory.TOO_LONG, 0)
    sound = until == until
    for index in range(width):
        sound &= floats_at(header.numbers)[index] == floats_at(header.numbers)[index]
    if not sound:
        ask_python(header.callback, memory.BAD_NUMBER, 0)
    if header.episode:
        if header.recipes != header.plain_recipes:
            begun = header.draws - integers_at(header.aims)[header.path]
            header.recipes = header.tilted_recipes if 0 < begun <= header.episode else header.waiting_recipes
    elif header.cycles and header.draws > header.review and recipe_at(header.recipes, slot).axes:
        # A learnt table can trap a cycle in states that no pilot saw. If the score has stalled, end the tilt.
        if header.score <= header.reviewed_score:
            switch_off(header)
        header.review, header.reviewed_score = header.draws + header.patience, header.score
    return recipe_at(header.recipes, slot)


@inline
def _bin(axis: Any, value: float) -> int:
    """How many edges are below the value, by a binary search with no branch to mispredict."""
    first, count = 0, axis.count
    if count == 0:
        return 0
    while count > 1:
        half = count >> 1
        first += half * (floats_at(axis.edges)[first + half - 1] < value)
        count -= half
    return first + (floats_at(axis.edges)[first] < value)


@inline
def cell_of(header: Any, recipe: Any, table: Any, width: int) -> int:
    """Of the recipe's grid, or one of its terms'. A state value that was not passed is 0."""
    cell, state = 0, floats_at(header.variables if recipe.by_variables else header.numbers)
    width = header.variable_count if recipe.by_variables else width
    for index in range(table.axis_count):
        axis = axis_at(table.axes, index)
        value = header.history if axis.column < 0 else state[axis.column] if axis.column < width else 0.0
        cell = cell * (axis.count + 1) + _bin(axis, value)
    return cell


@inline
def remember(header: Any, outcome: float) -> None:
    """Add a digit to the *history*, a number that tells apart the discrete outcomes so far in a loop's turn.

    A state is mostly brought up to date only once they are all drawn.
    """
    header.history = min(abs((header.history + 0.5) * _DIGITS + outcome), _LONGEST_HISTORY)


@inline
def new_entry(header: Any, slot: int, value: float, count: float) -> Any:
    if header.entries == memory.LOG_SIZE:
        ask_python(header.callback, memory.FLUSH, 0)
    entry = entry_at(header.log, header.entries)
    header.entries += 1
    entry.path, entry.slot, entry.value, entry.count = header.path, slot, value, count
    return entry


@inline
def detailed_entry(header: Any, slot: int, value: float, options: int, width: int) -> Any:
    """With its state, which is in the header's numbers, and room for that many options' exposures."""
    state, wide = floats_at(header.numbers), width if width > memory.NARROW_STATE else 0
    variables = header.variable_count
    if header.details_used + options + wide + variables > memory.DETAILS_SIZE:
        ask_python(header.callback, memory.FLUSH, 0)
    entry = new_entry(header, slot, value, 1.0)
    entry.turn, entry.width, entry.options, entry.detail = header.draws, width, options, header.details_used
    entry.state0, entry.state1, entry.state2, entry.state3 = state[0], state[1], state[2], state[3]
    entry.history = header.history
    for index in range(wide):
        floats_at(header.details)[header.details_used + options + index] = state[index]
    for index in range(variables):
        floats_at(header.details)[header.details_used + options + wide + index] = floats_at(header.variables)[index]
    entry.variable_count, header.details_used = variables, header.details_used + options + wide + variables
    return entry
