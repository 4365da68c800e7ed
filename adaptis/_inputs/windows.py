"""Windows: narrow stretches inside an input's range, in which the model does something else.

A rare branch that a uniform picks is one. No score leads there, and it is in no tail, so widening passes it by.
Their ends are given as the input's cumulative chances.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._weights import Array

_MARGIN = 1e-9  # of a window, since rounding can put a draw on its very end
NARROWEST = 1e-15  # a chance that can still be told from 0, at either end of the range


@dataclass(frozen=True, eq=False)
class Windows:
    """Some of one input's, which do not overlap."""

    slot: int
    ends: Array  # in order: the low and the high of each

    @classmethod
    def covering(cls, slot: int, ends: Array) -> Windows:
        """From pairs of ends in any order. Those that overlap become one."""
        lows, highs = np.sort(ends[::2]), np.sort(ends[1::2])
        apart = lows[1:] > highs[:-1]
        return cls(slot, np.column_stack([lows[np.append(True, apart)], highs[np.append(apart, True)]]).ravel())

    @classmethod
    def in_a_tail(cls, slot: int, side: float, outer: float, inner: float) -> Windows:
        """From the chances beyond its two ends, in the lower tail if `side` is negative."""
        ends = np.maximum([outer, inner], [NARROWEST / 2, NARROWEST])
        return cls(slot, ends if side < 0 else 1 - ends[::-1])

    @property
    def widths(self) -> Array:
        return np.diff(self.ends)[::2]

    def hold(self, normals: Array) -> Array:
        return np.searchsorted(special.ndtri(self.ends), normals) % 2 == 1

    def drawn(self, rng: np.random.Generator, size: int) -> Array:
        return self.gathered(rng.standard_normal(size))

    def spread(self, normals: Array) -> Array:
        """Draws in the windows, as the standard normals that they would be if the windows filled the range."""
        return special.ndtri(np.clip(np.interp(special.ndtr(normals), self.ends, self._shares), _MARGIN, 1 - _MARGIN))

    def gathered(self, normals: Array) -> Array:
        """The inverse of that."""
        return special.ndtri(np.interp(special.ndtr(normals), self._shares, self.ends))

    @property
    def _shares(self) -> Array:
        """Of the windows' whole width, below each end."""
        return np.repeat(np.append(0.0, np.cumsum(self.widths)), 2)[1:-1] / self.widths.sum()

    def to_tail(self, normals: Array, *, back: bool = False) -> Array:
        """The same normals, rearranged so that each window is as far into the lower tail as its own width puts it.

        Pieces of the range only change places, so standard normals stay standard, and the far tails stay as they are.
        """
        cuts = np.concatenate([[0.0, min(self.widths.min(), self.ends[0])], self.ends, [1.0]])
        sizes, pieces = np.diff(cuts), np.arange(len(cuts) - 1)
        order = np.concatenate([[0], pieces[2::2][np.argsort(self.widths, kind="stable")], pieces[1::2]])
        starts, places = cuts[order], np.append(0.0, np.cumsum(sizes[order])[:-1])
        sources, targets = (places, starts) if back else (cuts[:-1], places[np.argsort(order)])
        chances = special.ndtr(normals)
        piece = np.searchsorted(sources, chances, "right") - 1
        moved = special.ndtri(chances - sources[piece] + targets[piece])
        return np.where((chances <= cuts[1]) | (chances >= self.ends[-1]), normals, moved)
