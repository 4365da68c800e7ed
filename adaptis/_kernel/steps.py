"""What `draw`, `reached` and `observe` do, in compiled code that plain Python paths call too."""

from __future__ import annotations

import functools
import math
from typing import Any, NamedTuple

from numba.types import float64, int64, none

from . import jit, memory, tapes, uniforms
from .clocks import as_clock, start_clocks
from .common import cell_of, detailed_entry, from_tape, new_entry, next_value, recipe_now, remember, switch_off
from .hints import compare, foresee
from .jit import cached, inline, routine
from .memory import (
    ask_python,
    entry_at,
    floats_at,
    header_at,
    recipe_at,
    row_at,
    stream_at,
)
from .picks import as_pick, keep_stretches, stretches_now
from .races import race
from .timers import as_timer, timer_scale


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
            pick = next_value(header, memory.UNIFORMS)[0] * (1 + odds)
            if pick < odds:
                return edge * pick / odds
        return edge + (value - recipe.low)
    for _ in range(2000):
        if value > state or state >= recipe.high:
            return value
        value = row.origin + next_value(header, row.stream)[0] * row.scale + row.shift
    return math.nan


@inline
def _keep(
    header: Any, recipe: Any, slot: int, value: float, until: float, unweighed: bool, width: int, stretches: int
) -> None:
    """Log a draw for Python to weigh or to record."""
    cut = value > until
    if recipe.keeping == memory.KEEP_SUMS and not cut and not unweighed and recipe.last < header.entries:
        last = entry_at(header.log, recipe.last)
        if last.slot == slot and last.path == header.path and last.cutoff != last.cutoff:
            last.value += value
            last.count += 1
            return
    entry = detailed_entry(header, slot, value, stretches, width)
    if stretches:
        keep_stretches(header, entry)
    entry.unweighed, entry.cutoff = unweighed, until if cut else math.nan
    entry.start, entry.scale = header.timer_start, timer_scale(header)
    if not cut:
        recipe.last = header.entries - 1


@inline
def _remember(header: Any, recipe: Any, stretches: int, value: float) -> None:
    if stretches or recipe.discrete:
        remember(header, header.taken if stretches else value)


_DRAW = float64(int64, int64, int64, float64, float64, float64, float64, float64)


@routine(_DRAW)
def draw_by_tape(
    address: int, slot: int, width: int, state0: float, state1: float, state2: float, state3: float, until: float
) -> float:
    """`draw_by_recipe` where there is a tape and nothing else is kept, as in nearly all of exploring."""
    header = header_at(address, 0)
    header.draws += 1
    if header.draws > header.most_draws:
        ask_python(header.callback, memory.TOO_LONG, 0)
    value = _value_on_tape(header, recipe_at(header.recipes, slot), slot)
    return math.inf if value > until else value


@inline
def _value_on_tape(header: Any, recipe: Any, slot: int) -> float:
    if recipe.low < recipe.high:
        return tapes.value_at(memory.tape_at(header.tape, 0), slot, from_tape(header, slot))
    return recipe.low


@routine(_DRAW)
def draw_by_recipe(
    address: int, slot: int, width: int, state0: float, state1: float, state2: float, state3: float, until: float
) -> float:
    header = header_at(address, 0)
    state = floats_at(header.numbers)
    state[0], state[1], state[2], state[3] = state0, state1, state2, state3
    recipe, stretches = recipe_now(header, slot, width, until), stretches_now(header, slot)
    if header.tape:
        value = as_clock(header, slot, _value_on_tape(header, recipe, slot))
        if recipe.keeping:
            value = as_pick(header, recipe, stretches, width, value) if stretches else value
            _keep(header, recipe, slot, value, until, False, width, stretches)
            _remember(header, recipe, stretches, value)
        header.timer_scale = 0.0
        return math.inf if value > until else value
    first = chosen = cell_of(header, recipe, recipe, width) * recipe.branches
    if recipe.branches > 1:
        pick = next_value(header, memory.UNIFORMS)[0]
        while chosen < first + recipe.branches - 1 and pick >= row_at(recipe.rows, chosen).share:
            pick -= row_at(recipe.rows, chosen).share
            chosen += 1
    row = row_at(recipe.rows, chosen)
    base, statistic = next_value(header, row.stream)
    value, statistic = row.origin + (base * row.scale + row.shift), statistic * row.scale + row.shift
    if row.stretch != 0:
        value *= max(1 + row.stretch * state0, 1e-3)
    if row.beyond:
        value = _beyond(header, recipe, row, state0, value)
    if recipe.weighing == memory.ALL_BY_PYTHON or value != value:
        header.width = width
        ask_python(header.callback, memory.DRAW, slot)
        value = header.answer

    value = as_pick(header, recipe, stretches, width, value) if stretches else as_clock(header, slot, value)
    value = as_timer(header, slot, value)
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
        _keep(header, recipe, slot, value, until, unweighed, width, stretches)
    _remember(header, recipe, stretches, value)
    header.timer_scale = 0.0
    return math.inf if cut else value


@routine(none(int64, float64, float64))
def notice(address: int, score: float, weight: float) -> None:
    """A score has passed the switch-off level or the floor above which observations are kept, or is NaN."""
    header = header_at(address, 0)
    if score != score or not 0 <= weight < math.inf:
        ask_python(header.callback, memory.BAD_NUMBER, 1)
    if score > header.switch:
        switch_off(header)
    if weight > 0 and score > header.floor:
        new_entry(header, memory.OBSERVATION, score, weight)


@inline
def reached(address: int, value: float) -> bool:
    header = header_at(address, 0)
    score = header.sign * value
    header.score = max(header.score, score)
    if not score <= header.alert:
        _notice(header.notice, (address, score, 0.0))
    return header.stops != 0 and header.score > header.level


@inline
def moved(address: int, value: float, sign: float) -> None:
    """The output so far, which moves only the way of `sign`. It is a score if the event lies that way."""
    if sign == header_at(address, 0).sign and value == value:
        reached(address, value)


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
    header.log_ratio = header.more_log_ratio = header.above = header.total = header.duration = header.history = 0.0
    header.score = header.reviewed_score = -math.inf
    header.timer_scale = 0.0
    header.variable_count = header.clock_count = header.site_draw = 0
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


ROUTINES = {
    "fill": uniforms.fill,
    "draw_by_recipe": draw_by_recipe,
    "race": race,
    "notice": notice,
    "start_clocks": start_clocks,
}
_draw_by_recipe, _notice = draw_by_recipe.call, notice.call


@functools.cache
def obstacle() -> str | None:
    return jit.obstacle([*ROUTINES.values(), draw_by_tape])


class ForPython(NamedTuple):
    begin: Any
    finish: Any
    reached: Any
    foresee: Any
    compare: Any
    observe: Any
    moved: Any
    draw_by_recipe: Any
    race: Any
    start_clocks: Any


@functools.cache
def for_python() -> ForPython:
    """The steps that a simulation in plain Python calls: compiled, unless nothing can be."""
    plain, routines = (begin, finish, reached, foresee, compare, observe, moved), (draw_by_recipe, race, start_clocks)
    if obstacle():
        return ForPython._make([*plain, *(each.function for each in routines)])
    compiled = [cached(each, error_model="numpy") for each in plain]
    # At once, so that no call's time includes it.
    pair = int64, float64, float64
    signatures = (int64, int64), (int64, float64, float64[:, ::1]), (int64, float64), pair, pair, pair, pair
    for each, signature in zip(compiled, signatures, strict=True):
        each.compile(signature)
    return ForPython._make([*compiled, *(each.compiled for each in routines)])
