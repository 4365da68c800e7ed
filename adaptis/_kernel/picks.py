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
def wants_thresholds(address: int, site: int, slot: int, turn: int, turns: int) -> bool:
    """If so, that site's are to be listed anew. It has that `turn` among the sites that draw the slot."""
    header = header_at(address, 0)
    if not header.picks:
        return False
    pick, header.site = pick_at(header.picks, site), site
    pick.count, pick.slot, pick.turn, pick.turns = 0, slot, turn, turns
    return bool(header.recipes != header.plain_recipes and 0 <= slot < header.slot_count)


@inline
def add_threshold(address: int, value: float) -> None:
    """They are kept in order, as shares of the range. Any beyond the room for them are left out."""
    header = header_at(address, 0)
    pick = pick_at(header.picks, header.site)
    if pick.turn + pick.turns * (pick.count + 1) < MOST_STRETCHES:
        recipe, ends, place = recipe_at(header.plain_recipes, pick.slot), floats_at(pick.ends), pick.count
        share = min((value - recipe.low) / (recipe.high - recipe.low), 1.0) if value > recipe.low else 0.0
        while place and ends[place - 1] > share:
            ends[place], place = ends[place - 1], place - 1
        ends[place], pick.count = share, pick.count + 1


@inline
def come_to(address: int, site: int) -> None:
    """The next draw is that site's."""
    header = header_at(address, 0)
    header.site, header.site_draw = site, header.draws + 1


@inline
def stretches_now(header: Any, slot: int) -> int:
    """How many this draw has, which are then the header's `widths`. A slot's sites take turns there, to stay apart."""
    if not header.picks or header.site_draw != header.draws:
        return 0
    pick, header.site_draw = pick_at(header.picks, header.site), 0
    if pick.slot != slot or not pick.count:
        return 0
    ends, widths, start = floats_at(pick.ends), floats_at(header.widths), 0.0
    ends[pick.count], count = 1.0, pick.turn + pick.turns * pick.count + 1
    for option in range(count):
        widths[option] = 0.0
    for index in range(pick.count + 1):
        end = 1.0 if ends[index] > 1 - _SLIVER else ends[index]
        if end - start > _SLIVER * end:
            widths[pick.turn + pick.turns * index], start = end - start, end
    return int(count)


@inline
def as_pick(header: Any, recipe: Any, count: int, width: int, value: float) -> float:
    """That untilted draw, moved by the recipe's factors if it has any. Stretches beyond those share the last."""
    widths, last, tilts = floats_at(header.widths), recipe.options - 1, recipe.term_count > 0
    factors, total = factors_now(header, recipe, width) if tilts else widths, 0.0
    for option in range(count):
        total += widths[option] * (factors[min(option, last)] if tilts else 1.0)
    left, start, end, factor = (value - recipe.low) / (recipe.high - recipe.low) * total, 0.0, 0.0, 1.0
    for option in range(count):
        if widths[option] > 0 and (end == 0 or left >= (end - start) * factor):
            left, start, end = left - (end - start) * factor, end, end + widths[option]
            header.taken, factor = option, factors[min(option, last)] if tilts else 1.0
    if not tilts:
        return value
    header.more_log_ratio += math.log(factor / total)
    share = min(start + left / factor, end * (1 - _SLIVER / 10))
    return float(recipe.low + share * (recipe.high - recipe.low))


@inline
def keep_stretches(header: Any, entry: Any) -> None:
    entry.taken = header.taken
    for option in range(entry.options):
        floats_at(header.details)[entry.detail + option] = floats_at(header.widths)[option]
