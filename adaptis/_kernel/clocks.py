"""Exponential clocks that a simulation has listed, and is about to draw one by one.

They may be tilted as one race. The winner then gets the race's time, and each of the others that and an untilted draw,
which is their own law since they have no memory. Whatever made them, they can be recorded as a race.
"""

from __future__ import annotations

import math
from typing import Any

from numba.types import int64, none

from . import memory
from .common import next_value, remember
from .jit import inline, routine
from .memory import (
    clock_at,
    floats_at,
    header_at,
    recipe_at,
)
from .races import elapse, factors_now, keep_race, pick_option, totals


@inline
def wants_clocks(address: int) -> bool:
    """If so, they are to be listed anew."""
    header = header_at(address, 0)
    header.clock_count = header.clocks_drawn = 0
    return header.race_recipe != 0 and header.recipes != header.plain_recipes


@inline
def add_clock(address: int, slot: int, scale: float, place: int) -> None:
    """It rings at `scale` times the slot's next draw. Clocks that all share one input are told apart by `place`."""
    header = header_at(address, 0)
    if header.clock_count < memory.MOST_CLOCKS and 0 <= slot < header.slot_count:
        clock, recipe = clock_at(header.clocks, header.clock_count), recipe_at(header.plain_recipes, slot)
        clock.slot, clock.scale = slot, scale
        clock.rate = recipe.rate / scale if 1e-300 * recipe.rate < scale < math.inf else 0.0
        clock.option = recipe.option if recipe.option >= 0 else place % recipe_at(header.race_recipe, 0).options
        header.clock_count += 1


@inline
def _sum_rates(header: Any, options: int) -> None:
    """Into the header's numbers, as a race has them."""
    rates = floats_at(header.numbers + 8 * memory.RATES)
    for option in range(options):
        rates[option] = 0.0
    for index in range(header.clock_count):
        clock = clock_at(header.clocks, index)
        rates[clock.option] += clock.rate


@inline
def _clock_of(header: Any, option: int, pick: float) -> int:
    """The one at that much of the option's rate."""
    found = -1
    for index in range(header.clock_count):
        clock = clock_at(header.clocks, index)
        if clock.rate > 0 and clock.option == option and pick >= 0:
            found, pick = index, pick - clock.rate
    return found


@inline
def _rung(header: Any, slot: int, value: float) -> float:
    """What the next clock gives, for that untilted draw."""
    index = header.clocks_drawn
    clock, header.clocks_drawn = clock_at(header.clocks, index), index + 1
    if clock.slot != slot:  # the list is wrong, so the rest of it goes
        header.clock_count = 0
    elif clock.rate > 0 and header.races:
        return header.soonest / clock.scale + (0.0 if index == header.winner else value)
    elif clock.rate > 0 and value * clock.scale < header.soonest:
        header.soonest, header.winner = value * clock.scale, index
    return value


@inline
def as_clock(header: Any, slot: int, value: float) -> float:
    """The draw, as a listed race has it. That is recorded after its last clock."""
    if header.clocks_drawn >= header.clock_count or recipe_at(header.recipes, slot).rate == 0:
        return value
    value, recipe = _rung(header, slot, value), recipe_at(header.race_recipe, 0)
    if header.clocks_drawn == header.clock_count and header.soonest < math.inf:
        option = clock_at(header.clocks, header.winner).option
        if recipe.keeping:
            _sum_rates(header, recipe.options)
            keep_race(header, header.slot_count, option, recipe.options, 0, header.soonest, header.soonest)
        remember(header, option)
    return value


@routine(none(int64))
def start_clocks(address: int) -> None:
    """Settle the race of those that are listed, if it is tilted."""
    header = header_at(address, 0)
    header.soonest, recipe = math.inf, recipe_at(header.race_recipe, 0)
    if header.races:
        _sum_rates(header, recipe.options)
        factors, rates = factors_now(header, recipe, 0), floats_at(header.numbers + 8 * memory.RATES)
        total, tilted = totals(header, 0, factors, recipe.options, 1)
        if total > 0:
            chosen, wait = pick_option(header, factors, recipe.options, tilted)
            header.soonest = elapse(header, wait, total, tilted, math.inf, 1)[0]
            header.more_log_ratio += math.log(factors[chosen])
            header.winner = _clock_of(header, chosen, next_value(header, memory.UNIFORMS)[0] * rates[chosen])


_start_clocks = start_clocks.call


@inline
def run_clocks(address: int) -> None:
    _start_clocks(header_at(address, 0).start_clocks, (address,))
