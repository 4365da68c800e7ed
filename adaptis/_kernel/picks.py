"""A uniform draw that a simulation is about to compare with some thresholds, which it has listed.

They cut its range into *stretches*, which are tilted and recorded as the options of a choice. Within its stretch the
draw stays uniform, so a list that proves wrong makes a poorer tilt, but no bias.
"""

from __future__ import annotations

import math
from typing import Any

from .jit import inline
from .memory import MOST_STRETCHES, floats_at, header_at, pick_at, recipe_at
from .races import factors_now

# Of its place in the range. A narrower stretch may come of rounding alone, and the model may have no branch for it.
_SLIVER = 1e-12


@inline
def wants_thresholds(address: int, slot: int, skipped: int, site: int, sites: int) -> bool:
    """If so, they are to be listed anew, for the slot's next draw but `skipped`. It is at one of so many `sites`."""
    header = header_at(address, 0)
    if not header.picks or header.recipes == header.plain_recipes or not 0 <= slot < header.slot_count:
        return False
    pick, header.listing = pick_at(header.picks, slot), slot
    pick.count, pick.skipped, pick.site, pick.sites, pick.path = 0, skipped, site, sites, header.path
    return True


@inline
def add_threshold(address: int, value: float) -> None:
    """They are kept in order, as shares of the range. Any beyond the room for them are left out."""
    header = header_at(address, 0)
    pick, recipe = pick_at(header.picks, header.listing), recipe_at(header.plain_recipes, header.listing)
    if pick.site + pick.sites * (pick.count + 1) < MOST_STRETCHES:
        share = (value - recipe.low) / (recipe.high - recipe.low)
        share, ends, place = min(share, 1.0) if share > 0 else 0.0, floats_at(pick.ends), pick.count
        while place and ends[place - 1] > share:
            ends[place], place = ends[place - 1], place - 1
        ends[place], pick.count = share, pick.count + 1


@inline
def stretches_now(header: Any, slot: int) -> int:
    """How many this draw has, which are then in the slot's `widths`. The sites take turns there, to stay apart."""
    if not header.picks:
        return 0
    pick = pick_at(header.picks, slot)
    pick.skipped -= 1
    if pick.skipped != -1 or not pick.count or pick.path != header.path:
        return 0
    ends, widths, start = floats_at(pick.ends), floats_at(pick.widths), 0.0
    ends[pick.count], count = 1.0, pick.site + pick.sites * pick.count + 1
    for option in range(count):
        widths[option] = 0.0
    for index in range(pick.count + 1):
        end = 1.0 if ends[index] > 1 - _SLIVER else ends[index]
        if end - start > _SLIVER * end:
            widths[pick.site + pick.sites * index], start = end - start, end
    return int(count)


@inline
def as_pick(header: Any, recipe: Any, slot: int, count: int, width: int, value: float) -> float:
    """That untilted draw, moved by the recipe's factors if it has any. Stretches beyond those share the last."""
    pick, tilts = pick_at(header.picks, slot), recipe.term_count > 0
    widths, last = floats_at(pick.widths), recipe.options - 1
    factors, total = factors_now(header, recipe, width) if tilts else widths, 0.0
    for option in range(count):
        total += widths[option] * (factors[min(option, last)] if tilts else 1.0)
    left, start, end, factor = (value - recipe.low) / (recipe.high - recipe.low) * total, 0.0, 0.0, 1.0
    for option in range(count):
        if widths[option] > 0 and (end == 0 or left >= (end - start) * factor):
            left, start, end = left - (end - start) * factor, end, end + widths[option]
            pick.taken, factor = option, factors[min(option, last)] if tilts else 1.0
    if not tilts:
        return value
    header.more_log_ratio += math.log(factor / total)
    share = min(start + left / factor, end * (1 - _SLIVER / 10))
    return float(recipe.low + share * (recipe.high - recipe.low))


@inline
def keep_stretches(header: Any, entry: Any, slot: int) -> None:
    pick = pick_at(header.picks, slot)
    entry.taken = pick.taken
    for option in range(entry.options):
        floats_at(header.details)[entry.detail + option] = floats_at(pick.widths)[option]
