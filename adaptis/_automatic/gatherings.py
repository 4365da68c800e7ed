"""The *gathering* in a sample: those of its timers' rings that came together with the least chance of doing so.

Each sample's is found from its own rings alone, so a poor proposal cannot mislead the next fit about its causes.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from .._inputs.timers import Timers
from .._weights import Array, log_of
from ..families._surge import MOST_TICKS, highest_of_each

SLOW = 0.3  # rings that a group would have in some stretch of time, below which one there is out of turn
_LONGEST = 10  # rings in a row
_BUSY = 200  # rings of one group in a path, beyond which they would only crowd out the others
_RARE, _TELLING = 6.0, 8.0  # minus the log of a chance: of a gathering in a path, and of one group's part in it


class Gatherings(NamedTuple):
    """A row for each sample."""

    time: Array  # of its last ring
    width: Array  # from its first
    groups: Array  # whether each had a part in it; none did, if the sample has no gathering


def last_starts(timers: Sequence[Timers], size: int) -> Array:
    """Of each path, which is about when it ended."""
    starts = np.full(size, -np.inf)
    for each in timers:
        np.maximum.at(starts, each.owner, each.start)
    return np.nan_to_num(starts, neginf=0.0)


def length_of(timers: Sequence[Timers], size: int) -> float:
    """Of the longest path; or if nothing ever started late, the time by which the first timer of most had rung."""
    if last := float(last_starts(timers, size).max()):
        return last
    firsts = np.full(size, np.inf)
    for each in timers:
        np.minimum.at(firsts, each.owner, each.due)
    return float(np.nan_to_num(np.median(firsts), posinf=0.0))


def paces_of(timers: Sequence[Timers], size: int, length: float) -> Array:
    """Each group's rings in a unit of time while any of its timers runs, in paths of at most that `length`."""
    paces = np.zeros(len(timers))
    for group, each in enumerate(timers):
        if running := each.time_run(length):
            paces[group] = (each.hazard_by(length) - each.hazard_by(-np.inf)).sum() / min(running, size * length)
    return paces


def gatherings_in(timers: Sequence[Timers], size: int, length: float, *, sought: bool = True) -> Gatherings:
    """Of two rings or more. Those that were due only after a path's end have no part."""
    found = Gatherings(np.zeros(size), np.zeros(size), np.zeros((size, len(timers)), bool))
    if not sought:
        return found
    paces = paces_of(timers, size, length)
    rung = [each.take(each.rang & (each.due <= 2 * length) & (len(each) < _BUSY * size)) for each in timers]
    owners, times = (np.concatenate([getattr(each, name) for each in rung]) for name in ("owner", "due"))
    order = np.lexsort((times, owners))
    owners, times, groups = owners[order], times[order], np.repeat(np.arange(len(rung)), list(map(len, rung)))[order]
    rarest, log_paces = np.full(size, _RARE), log_of(np.maximum(paces, 1 / length / MOST_TICKS))[groups]
    for count in range(2, _LONGEST + 1):
        firsts = np.flatnonzero(owners[count - 1 :] == owners[: max(len(owners) - count + 1, 0)])
        runs, lasts = firsts[:, None] + np.arange(count), firsts + count - 1
        widths = np.maximum(times[lasts] - times[firsts], length / MOST_TICKS)
        parts = -log_paces[runs] - np.log(widths)[:, None]
        parts *= parts > -np.log(SLOW)
        rarity = parts.sum(axis=1) + special.gammaln(np.count_nonzero(parts, axis=1)) + np.log(widths / length)
        rarity[(parts[:, 0] == 0) | (parts[:, -1] == 0)] = -np.inf
        best = np.flatnonzero(highest_of_each(owners[firsts], rarity) & (rarity > rarest[owners[firsts]]))
        rows, shares = owners[firsts[best]], np.zeros((len(best), len(timers)))
        np.add.at(shares, (np.arange(len(best))[:, None], groups[runs[best]]), parts[best])
        rarest[rows], found.time[rows], found.width[rows] = rarity[best], times[lasts[best]], widths[best]
        found.groups[rows] = shares >= np.minimum(_TELLING, shares.max(axis=1, keepdims=True))
    return found
