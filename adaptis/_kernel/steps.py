"""What `draw`, `reached` and `observe` do, in compiled code that plain Python paths call too."""

from __future__ import annotations

import functools
import math
from typing import Any, NamedTuple

from numba.types import float64, int64, none

from . import jit, memory, tapes, uniforms
from .jit import cached, inline, routine
from .memory import (
    ask_python,
    axis_at,
    entry_at,
    floats_at,
    halves_at,
    header_at,
    integers_at,
    recipe_at,
    row_at,
    stream_at,
)

_BLOCKS_BETWEEN_PAUSES = 1 << 12  # Python sees Ctrl-C only when it is called


@inline
def draw(address: int, slot: int, width: int, state0: float, state1: float, state2: float, state3: float) -> float:
    header = header_at(address, 0)
    lane = stream_at(header.lanes, slot)
    cursor = lane.cursor
    if cursor < lane.end:
        statistic = floats_at(cursor + lane.apart)[0]
        if statistic < math.inf:
            lane.cursor = cursor + 8
            header.draws += 1
            # Two sums, so that one draw need not wait for the last one's addition.
            if slot & 1:
                header.more_log_ratio += lane.offset + lane.slope * statistic
            else:
                header.log_ratio += lane.offset + lane.slope * statistic
            return floats_at(cursor)[0] * lane.scale + lane.shift
    return draw_until(address, slot, width, state0, state1, state2, state3, math.inf)


@inline
def draw_until(
    address: int, slot: int, width: int, state0: float, state1: float, state2: float, state3: float, until: float
) -> float:
    arguments = address, slot, width, state0, state1, state2, state3, until
    return _draw_by_recipe(header_at(address, 0).draw_by_recipe, arguments)


@inline
def _next(header: Any, index: int) -> tuple[float, float]:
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
def _switch_off(header: Any) -> None:
    header.lanes, header.recipes, header.alert = header.plain_lanes, header.plain_recipes, header.floor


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
def _new_entry(header: Any, slot: int, value: float, count: float) -> Any:
    if header.entries == memory.LOG_SIZE:
        ask_python(header.callback, memory.FLUSH, 0)
    entry = entry_at(header.log, header.entries)
    header.entries += 1
    entry.path, entry.slot, entry.value, entry.count = header.path, slot, value, count
    return entry


@inline
def _blend(recipe: Any, first: int, statistic: float, whole: bool) -> float:
    """The log of the sum over a cell's rows of share × ratio: of densities if `whole`, else of survivals."""
    total = -math.inf
    for index in range(first, first + recipe.branches):
        row = row_at(recipe.rows, index)
        term = row.log_share + row.slope * statistic + (row.offset if whole else 0.0)
        total = term if total == -math.inf else max(total, term) + math.log(1 + math.exp(-abs(total - term)))
    return total


@inline
def _beyond(header: Any, recipe: Any, row: Any, state: float, value: float) -> float:
    """A draw for `Cut`, or NaN if rejection is too slow for it."""
    if row.beyond == memory.BY_MEMORYLESSNESS:
        edge = max(state, recipe.low)
        odds = row.flat * edge
        if odds > 0:
            pick = _next(header, memory.UNIFORMS)[0] * (1 + odds)
            if pick < odds:
                return edge * pick / odds
        return edge + (value - recipe.low)
    for _ in range(2000):
        if value > state or state >= recipe.high:
            return value
        value = row.origin + _next(header, row.stream)[0] * row.scale + row.shift
    return math.nan


@inline
def _from_tape(header: Any, slot: int) -> float:
    """The slot's next normal, as `Moves` describes it, and widened."""
    tape = memory.tape_at(header.tape, 0)
    move, counts = memory.move_at(tape.moves, header.path), integers_at(tape.counts)
    column, ended = counts[slot] * tape.slots + slot, header.recipes == header.plain_recipes
    counts[slot] += 1
    place = halves_at(tape.places)[column] if column < tape.span else -1
    if not move.first <= place < move.last or header.score > move.replayed_to or (ended and tape.spreads):
        normal = _next(header, header.normals)[0]
    elif tape.spreads:
        noise, spread = _next(header, header.normals)[0], floats_at(tape.spreads)[place]
        normal = floats_at(tape.parent_normals)[place] + spread * noise
        header.log_ratio += (normal * normal - noise * noise) / 2 - (math.log(spread) if spread != 1 else 0.0)
    else:
        normal = floats_at(tape.parent_normals)[place]
        if move.touched >= 1 or (move.touched > 0 and _next(header, memory.UNIFORMS)[0] < move.touched):
            normal = move.kept * normal + move.fresh * _next(header, header.normals)[0]
    if not (ended and tape.to_switch):
        tapes.write(header, tape, column, normal)
    return normal + (tape.width - 1) * (normal - min(max(normal, -tape.edge), tape.edge))


@inline
def _keep(header: Any, recipe: Any, slot: int, value: float, until: float, unweighed: bool, state: Any) -> None:
    """Log a draw for Python to weigh or to record. `state` is the number of state values, and the four of them."""
    cut = value > until
    if recipe.keeping == memory.KEEP_SUMS and not cut and not unweighed and recipe.last < header.entries:
        last = entry_at(header.log, recipe.last)
        if last.slot == slot and last.path == header.path and last.cutoff != last.cutoff:
            last.value += value
            last.count += 1
            return
    entry = _new_entry(header, slot, value, 1.0)
    entry.unweighed, entry.cutoff, entry.turn = unweighed, until if cut else math.nan, header.draws
    entry.width, entry.state0, entry.state1, entry.state2, entry.state3 = state
    if not cut:
        recipe.last = header.entries - 1


@routine(float64(int64, int64, int64, float64, float64, float64, float64, float64))
def draw_by_recipe(
    address: int, slot: int, width: int, state0: float, state1: float, state2: float, state3: float, until: float
) -> float:
    header = header_at(address, 0)
    header.draws += 1
    if header.draws > header.most_draws:
        ask_python(header.callback, memory.TOO_LONG, 0)
    if state0 != state0 or state1 != state1 or state2 != state2 or state3 != state3 or until != until:
        ask_python(header.callback, memory.BAD_NUMBER, 0)
    if header.episode and header.recipes != header.plain_recipes:
        begun = header.draws - integers_at(header.waits)[header.path]
        header.recipes = header.tilted_recipes if 0 < begun <= header.episode else header.waiting_recipes
    recipe, state = recipe_at(header.recipes, slot), (width, state0, state1, state2, state3)
    if header.tape:
        value = recipe.low
        if recipe.low < recipe.high:
            value = tapes.value_at(memory.tape_at(header.tape, 0), slot, _from_tape(header, slot))
        if recipe.keeping:
            _keep(header, recipe, slot, value, until, False, state)
        return math.inf if value > until else value
    if recipe.axes and header.cycles and header.draws > header.review and not header.episode:
        # A learnt table can trap a cycle in states that no pilot saw. If the score has stalled, end the tilt.
        if header.score <= header.reviewed_score:
            _switch_off(header)
            recipe = recipe_at(header.recipes, slot)
        header.review, header.reviewed_score = header.draws + header.patience, header.score
    cell = 0
    if recipe.axes:
        for index, coordinate in enumerate((state0, state1, state2, state3)):
            axis = axis_at(recipe.axes, index)
            cell = cell * (axis.count + 1) + _bin(axis, coordinate)
    first = chosen = cell * recipe.branches
    if recipe.branches > 1:
        pick = _next(header, memory.UNIFORMS)[0]
        while chosen < first + recipe.branches - 1 and pick >= row_at(recipe.rows, chosen).share:
            pick -= row_at(recipe.rows, chosen).share
            chosen += 1
    row = row_at(recipe.rows, chosen)
    base, statistic = _next(header, row.stream)
    value, statistic = row.origin + (base * row.scale + row.shift), statistic * row.scale + row.shift
    if row.stretch != 0:
        value *= max(1 + row.stretch * state0, 1e-3)
    if row.beyond:
        value = _beyond(header, recipe, row, state0, value)
    if recipe.weighing == memory.ALL_BY_PYTHON or value != value:
        entry = _new_entry(header, slot, value, 1.0)
        entry.state0, entry.state1, entry.state2, entry.state3 = state0, state1, state2, state3
        header.entries -= 1
        ask_python(header.callback, memory.DRAW, slot)
        value = header.answer

    cut = value > until
    unweighed = not recipe.tail_known if cut else recipe.weighing >= memory.BY_PYTHON
    if not cut and not (recipe.low <= value <= recipe.high and statistic < math.inf):
        # The input never takes this value: the path counts for nothing, and the model must not see it.
        header.log_ratio = math.inf
        return recipe.center
    if not unweighed:
        if cut:
            header.log_ratio += _blend(recipe, first, max(until - row.origin, 0.0), False)
        elif recipe.weighing == memory.BY_BLEND:
            header.log_ratio += _blend(recipe, first, statistic, True)
        else:
            header.log_ratio += row.offset + row.slope * statistic
    if unweighed or recipe.keeping:
        _keep(header, recipe, slot, value, until, unweighed, state)
    return math.inf if cut else value


@routine(none(int64, float64, float64))
def notice(address: int, score: float, weight: float) -> None:
    """A score has passed the switch-off level or the floor above which observations are kept, or is NaN."""
    header = header_at(address, 0)
    if score != score or not 0 <= weight < math.inf:
        ask_python(header.callback, memory.BAD_NUMBER, 1)
    if score > header.switch:
        _switch_off(header)
    if weight > 0 and score > header.floor:
        _new_entry(header, memory.OBSERVATION, score, weight)


@inline
def reached(address: int, value: float) -> bool:
    header = header_at(address, 0)
    score = header.sign * value
    header.score = max(header.score, score)
    if not score <= header.alert:
        _notice(header.notice, (address, score, 0.0))
    return header.stops != 0 and header.score > header.level


@inline
def observe(address: int, value: float, weight: float) -> None:
    header = header_at(address, 0)
    if not header.cycles:
        ask_python(header.callback, memory.NOT_A_CYCLE, 0)
    score = header.sign * value
    header.score = max(header.score, score)
    header.duration += weight
    header.total += weight * value
    header.above += weight if score > header.level else 0.0
    if not (score <= header.alert and 0 <= weight < math.inf):
        _notice(header.notice, (address, score, weight))


@inline
def begin(address: int, index: int) -> None:
    header = header_at(address, 0)
    header.path, header.draws, header.lanes, header.recipes = index, 0, header.tilted_lanes, header.tilted_recipes
    header.log_ratio = header.more_log_ratio = header.above = header.total = header.duration = 0.0
    header.score = header.reviewed_score = -math.inf
    header.alert, header.review = min(header.switch, header.floor), header.patience
    if header.tape:
        tapes.begin(memory.tape_at(header.tape, 0), index)


@inline
def finish(address: int, output: float, results: Any) -> None:
    """A path's column: output, log ratio, score, draws, and a cycle's weight above the level and in all."""
    header = header_at(address, 0)
    if header.draws > header.most_draws:
        ask_python(header.callback, memory.TOO_LONG, 0)
    if not header.cycles and output != output:
        ask_python(header.callback, memory.BAD_NUMBER, 2)
    index = header.path
    results[0, index], results[1, index] = (
        header.total if header.cycles else output,
        header.log_ratio + header.more_log_ratio,
    )
    results[2, index], results[3, index] = header.score, header.draws
    results[4, index], results[5, index] = header.above, header.duration


ROUTINES = {"fill": uniforms.fill, "draw_by_recipe": draw_by_recipe, "notice": notice}
_fill, _draw_by_recipe, _notice = (each.call for each in ROUTINES.values())


@functools.cache
def obstacle() -> str | None:
    return jit.obstacle(ROUTINES.values())


class ForPython(NamedTuple):
    begin: Any
    finish: Any
    reached: Any
    observe: Any
    draw_by_recipe: Any


@functools.cache
def for_python() -> ForPython:
    """The steps that a simulation in plain Python calls: compiled, unless nothing can be."""
    plain = begin, finish, reached, observe
    if obstacle():
        return ForPython(*plain, draw_by_recipe.function)
    return ForPython(*[cached(each, error_model="numpy") for each in plain], draw_by_recipe.compiled)  # type: ignore[call-arg]
