"""Exponential clocks that a simulation has listed, and is about to draw one by one.

They may be tilted as one race. The winner then gets the race's time, and each of the others that and an untilted draw,
which is their own law since they have no memory. Whatever made them, they can be recorded as a race.
"""

from __future__ import annotations

import math
from typing import Any

from . import memory
from .jit import inline
from .memory import clock_at, floats_at, header_at, recipe_at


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
def sum_rates(header: Any, options: int) -> None:
    """Into the header's numbers, as a race has them."""
    rates = floats_at(header.numbers + 8 * memory.RATES)
    for option in range(options):
        rates[option] = 0.0
    for index in range(header.clock_count):
        clock = clock_at(header.clocks, index)
        rates[clock.option] += clock.rate


@inline
def clock_of(header: Any, option: int, pick: float) -> int:
    """The one at that much of the option's rate."""
    found = -1
    for index in range(header.clock_count):
        clock = clock_at(header.clocks, index)
        if clock.rate > 0 and clock.option == option and pick >= 0:
            found, pick = index, pick - clock.rate
    return found


@inline
def rung(header: Any, slot: int, value: float) -> float:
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
