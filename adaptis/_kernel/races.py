"""What `race` and `choose` do."""

from __future__ import annotations

import math
from typing import Any

from numba.types import UniTuple, float64, int64

from . import memory, tapes
from .common import cell_of, detailed_entry, from_tape, next_value, recipe_now, remember
from .jit import inline, routine
from .memory import (
    ask_python,
    floats_at,
    header_at,
    recipe_at,
)


@inline
def factors_now(header: Any, recipe: Any, width: int) -> Any:
    """Each option's factor in this state. With one table, their logs follow them."""
    count, term = recipe.options, memory.term_at(recipe.terms, 0)
    first = floats_at(term.table + 16 * count * cell_of(header, recipe, term, width))
    if recipe.term_count == 1:
        return first
    product = floats_at(header.numbers + 8 * (memory.RATES + count))
    for option in range(count):
        product[option] = first[option]
    for index in range(1, recipe.term_count):
        term = memory.term_at(recipe.terms, index)
        factors = floats_at(term.table + 16 * count * cell_of(header, recipe, term, width))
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
def totals(header: Any, slot: int, factors: Any, count: int, timed: int) -> tuple[float, float]:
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
def pick_option(header: Any, factors: Any, count: int, tilted: float) -> tuple[int, float]:
    """An option, and a standard exponential for its wait."""
    wait, pick = next_value(header, header.exponentials)[0], next_value(header, memory.UNIFORMS)[0] * tilted
    rates, chosen, running = floats_at(header.numbers + 8 * memory.RATES), 0, 0.0
    for option in range(count - 1):
        running += rates[option] * factors[option]
        chosen += running <= pick
    return chosen, wait


@inline
def elapse(header: Any, wait: float, total: float, tilted: float, until: float, timed: int) -> tuple[float, float]:
    """Weigh the time in which no clock rang. Gives the wait, which is inf if none does, and that time."""
    if not timed:
        header.log_ratio -= math.log(tilted / total)
        return wait / tilted, 1 / total
    wait = wait / tilted if total > 0 else math.inf
    duration = min(wait, max(until, 0.0)) if total > 0 else 0.0
    header.log_ratio -= (tilted - total) * duration
    return wait if wait <= until else math.inf, duration


@inline
def keep_race(header: Any, slot: int, chosen: int, count: int, width: int, wait: float, duration: float) -> None:
    entry = detailed_entry(header, slot, float(chosen), count, width)
    entry.unweighed, entry.cutoff = 0, wait
    for option in range(count):
        floats_at(header.details)[entry.detail + option] = floats_at(header.numbers)[memory.RATES + option] * duration


@routine(UniTuple(float64, 2)(int64, int64, int64, int64, float64, int64))
def race(address: int, slot: int, width: int, count: int, until: float, timed: int) -> tuple[float, float]:
    """The option and the wait, for the state and the `count` rates in the header's numbers. A choice is not `timed`."""
    header = header_at(address, 0)
    recipe, rates = recipe_now(header, slot, width, until), floats_at(header.numbers + 8 * memory.RATES)
    if count != recipe.options:
        header.width = count
        ask_python(header.callback, memory.BAD_RATES, slot)
    width = _state_or_rates(header, width, count, until) if recipe.axes or recipe.keeping else 0
    factors = factors_now(header, recipe, width)
    total, tilted = totals(header, slot, factors, count, timed)
    if header.tape:
        tape = memory.tape_at(header.tape, 0)
        wait = tapes.value_at(tape, slot, from_tape(header, slot))
        chosen = _rarest_first(rates, count, total * math.exp(-tapes.value_at(tape, slot, from_tape(header, slot))))
    else:
        chosen, wait = pick_option(header, factors, count, tilted)
    wait, duration = elapse(header, wait, total, tilted, until, timed)
    if timed and wait == math.inf:
        chosen = -1
    else:
        header.more_log_ratio += factors[count + chosen] if recipe.term_count == 1 else math.log(factors[chosen])
    if recipe.keeping:
        keep_race(header, slot, chosen, count, width, wait if timed else math.nan, duration)
    remember(header, chosen)
    return float(chosen), wait


_race = race.call


@inline
def run_race(address: int, slot: int, width: int, count: int, until: float, timed: int) -> tuple[int, float]:
    """The usual step is made in the simulation's own code, where the number of options is a constant."""
    header = header_at(address, 0)
    recipe = recipe_at(header.recipes, slot)
    if header.tape or header.episode or recipe.keeping or recipe.term_count != 1 or count != recipe.options:
        option, wait = _race(header.race, (address, slot, width, count, until, timed))
        return int(option), wait
    term = memory.term_at(recipe_now(header, slot, width, until).terms, 0)
    width = _state_or_rates(header, width, count, until) if term.axis_count else 0
    factors = floats_at(term.table + 16 * count * cell_of(header, recipe, term, width))
    total, tilted = totals(header, slot, factors, count, timed)
    chosen, wait = pick_option(header, factors, count, tilted)
    wait = elapse(header, wait, total, tilted, until, timed)[0]
    if timed and wait == math.inf:
        return -1, wait
    header.more_log_ratio += factors[count + chosen]
    remember(header, chosen)
    return chosen, wait
