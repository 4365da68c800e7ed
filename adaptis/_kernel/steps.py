"""What `draw`, `reached` and `observe` do, in compiled code that plain Python paths call too."""

from __future__ import annotations

import functools
import math
from typing import Any, NamedTuple

from numba.types import UniTuple, float64, int64, none

from . import clocks, jit, memory, tapes, uniforms
from .hints import compare, foresee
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
def _cell(header: Any, recipe: Any, table: Any, width: int) -> int:
    """Of the recipe's grid, or one of its terms'. A state value that was not passed is 0."""
    cell, state = 0, floats_at(header.variables if recipe.by_variables else header.numbers)
    width = header.variable_count if recipe.by_variables else width
    for index in range(table.axis_count):
        axis = axis_at(table.axes, index)
        cell = cell * (axis.count + 1) + _bin(axis, state[axis.column] if axis.column < width else 0.0)
    return cell


@inline
def _detailed_entry(header: Any, slot: int, value: float, options: int, width: int) -> Any:
    """With its state, which is in the header's numbers, and room for that many options' exposures."""
    state, wide = floats_at(header.numbers), width if width > memory.NARROW_STATE else 0
    variables = header.variable_count
    if header.details_used + options + wide + variables > memory.DETAILS_SIZE:
        ask_python(header.callback, memory.FLUSH, 0)
    entry = _new_entry(header, slot, value, 1.0)
    entry.turn, entry.width, entry.detail = header.draws, width, header.details_used
    entry.state0, entry.state1, entry.state2, entry.state3 = state[0], state[1], state[2], state[3]
    for index in range(wide):
        floats_at(header.details)[header.details_used + options + index] = state[index]
    for index in range(variables):
        floats_at(header.details)[header.details_used + options + wide + index] = floats_at(header.variables)[index]
    entry.variable_count, header.details_used = variables, header.details_used + options + wide + variables
    return entry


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
    untilted = ended and (tape.spreads or tape.log_ratios)
    if not move.first <= place < move.last or tapes.replay_is_over(header, tape, move) or untilted:
        normal = _next(header, header.normals)[0]
    elif tape.log_ratios:
        normal = floats_at(tape.parent_normals)[place]
        header.log_ratio += floats_at(tape.log_ratios)[place]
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
    if tape.width == 1:
        return normal
    return normal + (tape.width - 1) * (normal - min(max(normal, -tape.edge), tape.edge))


@inline
def _keep(header: Any, recipe: Any, slot: int, value: float, until: float, unweighed: bool, width: int) -> None:
    """Log a draw for Python to weigh or to record."""
    cut = value > until
    if recipe.keeping == memory.KEEP_SUMS and not cut and not unweighed and recipe.last < header.entries:
        last = entry_at(header.log, recipe.last)
        if last.slot == slot and last.path == header.path and last.cutoff != last.cutoff:
            last.value += value
            last.count += 1
            return
    entry = _detailed_entry(header, slot, value, 0, width)
    entry.unweighed, entry.cutoff = unweighed, until if cut else math.nan
    if not cut:
        recipe.last = header.entries - 1


@inline
def _recipe_now(header: Any, slot: int, width: int, until: float) -> Any:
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
            begun = header.draws - integers_at(header.waits)[header.path]
            header.recipes = header.tilted_recipes if 0 < begun <= header.episode else header.waiting_recipes
    elif header.cycles and header.draws > header.review and recipe_at(header.recipes, slot).axes:
        # A learnt table can trap a cycle in states that no pilot saw. If the score has stalled, end the tilt.
        if header.score <= header.reviewed_score:
            _switch_off(header)
        header.review, header.reviewed_score = header.draws + header.patience, header.score
    return recipe_at(header.recipes, slot)


@inline
def _as_clock(header: Any, slot: int, value: float) -> float:
    """The draw, as a listed race has it. That is recorded after its last clock."""
    if header.clocks_drawn >= header.clock_count or recipe_at(header.recipes, slot).rate == 0:
        return value
    value, recipe = clocks.rung(header, slot, value), recipe_at(header.race_recipe, 0)
    if header.clocks_drawn == header.clock_count and recipe.keeping and header.soonest < math.inf:
        clocks.sum_rates(header, recipe.options)
        option = memory.clock_at(header.clocks, header.winner).option
        _keep_race(header, header.slot_count, option, recipe.options, 0, header.soonest, header.soonest)
    return value


@inline
def _keep_race(header: Any, slot: int, chosen: int, count: int, width: int, wait: float, duration: float) -> None:
    entry = _detailed_entry(header, slot, float(chosen), count, width)
    entry.unweighed, entry.cutoff = 0, wait
    for option in range(count):
        floats_at(header.details)[entry.detail + option] = floats_at(header.numbers)[memory.RATES + option] * duration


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
        return tapes.value_at(memory.tape_at(header.tape, 0), slot, _from_tape(header, slot))
    return recipe.low


@routine(_DRAW)
def draw_by_recipe(
    address: int, slot: int, width: int, state0: float, state1: float, state2: float, state3: float, until: float
) -> float:
    header = header_at(address, 0)
    state = floats_at(header.numbers)
    state[0], state[1], state[2], state[3] = state0, state1, state2, state3
    recipe = _recipe_now(header, slot, width, until)
    if header.tape:
        value = _as_clock(header, slot, _value_on_tape(header, recipe, slot))
        if recipe.keeping:
            _keep(header, recipe, slot, value, until, False, width)
        return math.inf if value > until else value
    first = chosen = _cell(header, recipe, recipe, width) * recipe.branches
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
        header.width = width
        ask_python(header.callback, memory.DRAW, slot)
        value = header.answer

    value = _as_clock(header, slot, value)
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
        _keep(header, recipe, slot, value, until, unweighed, width)
    return math.inf if cut else value


@inline
def _factors(header: Any, recipe: Any, width: int) -> Any:
    """Each option's factor in this state. With one table, their logs follow them."""
    count, term = recipe.options, memory.term_at(recipe.terms, 0)
    first = floats_at(term.table + 16 * count * _cell(header, recipe, term, width))
    if recipe.term_count == 1:
        return first
    product = floats_at(header.numbers + 8 * (memory.RATES + count))
    for option in range(count):
        product[option] = first[option]
    for index in range(1, recipe.term_count):
        term = memory.term_at(recipe.terms, index)
        factors = floats_at(term.table + 16 * count * _cell(header, recipe, term, width))
        for option in range(count):
            product[option] *= factors[option]
    return product


@inline
def _rarest_first(rates: Any, count: int, pick: float) -> int:
    """The option at that much of the total rate. A rare one lies far out on a tape, where widening finds it."""
    last, chosen = 0.0, -1
    while True:
        least, following = math.inf, -1
        for option in range(count):
            if rates[option] < least and (rates[option] > last or (rates[option] == last > 0 and option > chosen)):
                least, following = rates[option], option
        pick -= least
        if following < 0 or pick < 0:
            return chosen if following < 0 else following
        last, chosen = least, following


@inline
def _state_or_rates(header: Any, width: int, count: int, until: float) -> int:
    """The number of state values. With none given the rates stand in, which mostly follow it, and the time left."""
    if width:
        return width
    numbers, width = floats_at(header.numbers), min(count, memory.RATES - 1)
    for option in range(width):
        numbers[option] = numbers[memory.RATES + option]
    numbers[width] = until
    return width + (until < math.inf)


@inline
def _totals(header: Any, slot: int, factors: Any, count: int, timed: int) -> tuple[float, float]:
    """Of the rates, as they are and tilted."""
    rates, total, tilted, least = floats_at(header.numbers + 8 * memory.RATES), 0.0, 0.0, 0.0
    for option in range(count):
        total += rates[option]
        tilted += rates[option] * factors[option]
        least = min(least, rates[option])
    if not (least >= 0 and total < math.inf and (timed or total > 0)):
        header.width = count
        ask_python(header.callback, memory.BAD_RATES, slot)
    return total, tilted


@inline
def _pick(header: Any, factors: Any, count: int, tilted: float) -> tuple[int, float]:
    """An option, and a standard exponential for its wait."""
    wait, pick = _next(header, header.exponentials)[0], _next(header, memory.UNIFORMS)[0] * tilted
    rates, chosen, running = floats_at(header.numbers + 8 * memory.RATES), 0, 0.0
    for option in range(count - 1):
        running += rates[option] * factors[option]
        chosen += running <= pick
    return chosen, wait


@inline
def _elapse(header: Any, wait: float, total: float, tilted: float, until: float, timed: int) -> tuple[float, float]:
    """Weigh the time in which no clock rang. Gives the wait, which is inf if none does, and that time."""
    if not timed:
        header.log_ratio -= math.log(tilted / total)
        return wait / tilted, 1 / total
    wait = wait / tilted if total > 0 else math.inf
    duration = min(wait, max(until, 0.0)) if total > 0 else 0.0
    header.log_ratio -= (tilted - total) * duration
    return wait if wait <= until else math.inf, duration


@routine(UniTuple(float64, 2)(int64, int64, int64, int64, float64, int64))
def race(address: int, slot: int, width: int, count: int, until: float, timed: int) -> tuple[float, float]:
    """The option and the wait, for the state and the `count` rates in the header's numbers. A choice is not `timed`."""
    header = header_at(address, 0)
    recipe, rates = _recipe_now(header, slot, width, until), floats_at(header.numbers + 8 * memory.RATES)
    if count != recipe.options:
        header.width = count
        ask_python(header.callback, memory.BAD_RATES, slot)
    width = _state_or_rates(header, width, count, until) if recipe.axes or recipe.keeping else 0
    factors = _factors(header, recipe, width)
    total, tilted = _totals(header, slot, factors, count, timed)
    if header.tape:
        tape = memory.tape_at(header.tape, 0)
        wait = tapes.value_at(tape, slot, _from_tape(header, slot))
        chosen = _rarest_first(rates, count, total * math.exp(-tapes.value_at(tape, slot, _from_tape(header, slot))))
    else:
        chosen, wait = _pick(header, factors, count, tilted)
    wait, duration = _elapse(header, wait, total, tilted, until, timed)
    if timed and wait == math.inf:
        chosen = -1
    else:
        header.more_log_ratio += factors[count + chosen] if recipe.term_count == 1 else math.log(factors[chosen])
    if recipe.keeping:
        _keep_race(header, slot, chosen, count, width, wait if timed else math.nan, duration)
    return float(chosen), wait


@routine(none(int64))
def start_clocks(address: int) -> None:
    """Settle the race of those that are listed, if it is tilted."""
    header = header_at(address, 0)
    header.soonest, recipe = math.inf, recipe_at(header.race_recipe, 0)
    if header.races:
        clocks.sum_rates(header, recipe.options)
        factors, rates = _factors(header, recipe, 0), floats_at(header.numbers + 8 * memory.RATES)
        total, tilted = _totals(header, 0, factors, recipe.options, 1)
        if total > 0:
            chosen, wait = _pick(header, factors, recipe.options, tilted)
            header.soonest = _elapse(header, wait, total, tilted, math.inf, 1)[0]
            header.more_log_ratio += math.log(factors[chosen])
            header.winner = clocks.clock_of(header, chosen, _next(header, memory.UNIFORMS)[0] * rates[chosen])


@inline
def run_clocks(address: int) -> None:
    _start_clocks(header_at(address, 0).start_clocks, (address,))


@inline
def run_race(address: int, slot: int, width: int, count: int, until: float, timed: int) -> tuple[int, float]:
    """The usual step is made in the simulation's own code, where the number of options is a constant."""
    header = header_at(address, 0)
    recipe = recipe_at(header.recipes, slot)
    if header.tape or header.episode or recipe.keeping or recipe.term_count != 1 or count != recipe.options:
        option, wait = _race(header.race, (address, slot, width, count, until, timed))
        return int(option), wait
    term = memory.term_at(_recipe_now(header, slot, width, until).terms, 0)
    width = _state_or_rates(header, width, count, until) if term.axis_count else 0
    factors = floats_at(term.table + 16 * count * _cell(header, recipe, term, width))
    total, tilted = _totals(header, slot, factors, count, timed)
    chosen, wait = _pick(header, factors, count, tilted)
    wait = _elapse(header, wait, total, tilted, until, timed)[0]
    if timed and wait == math.inf:
        return -1, wait
    header.more_log_ratio += factors[count + chosen]
    return chosen, wait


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
    header.log_ratio = header.more_log_ratio = header.above = header.total = header.duration = 0.0
    header.score = header.reviewed_score = -math.inf
    header.variable_count = header.clock_count = 0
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
_fill, _draw_by_recipe, _race, _notice, _start_clocks = (each.call for each in ROUTINES.values())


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
