"""`Episode`: a tilt that covers one stretch of a path, which begins at a random draw.

A path may wander for long before the burst that causes the event. A tilt that is on throughout pays for every chance
that the path let pass, and may overload a part of the system that the score does not see, so that a cycle never ends.
An episode ends by itself; and since a path is weighed under every start, its weight grows only as a power of the time
that it wandered.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import number, whole
from .._inputs.draws import Draws, Record
from .._weights import Array


@dataclass(frozen=True)
class Episode:
    """It lasts `length` draws. It waits for more than k draws with probability late / (1 + k / wait)."""

    late: float
    wait: float
    length: int

    def __post_init__(self) -> None:
        number("An episode's chance to be late", self.late, 0, 1)
        number("An episode's wait", self.wait, 0)
        whole("An episode's length", self.length)

    @classmethod
    def suiting(cls, draws: float) -> Episode:
        """For paths that take that many draws, on average, to meet the event."""
        return cls(0.5, max(draws, 2.0), 20 + int(3 * draws))

    def sample_waits(self, rng: np.random.Generator, size: int) -> Array:
        waits = self.wait * np.maximum(self.late / (1 - rng.random(size)) - 1, 0.0)
        return np.ceil(np.minimum(waits, 2.0**60)).astype(np.int64)

    def _reaching(self, waits: Array) -> Array:
        """The probability of waiting at least that long."""
        return np.where(waits > 0, self.late * (1 + np.maximum(waits - 1, 0) / self.wait) ** -1.0, 1.0)

    def explain(self, record: Record, log_ratios: Mapping[str, Array]) -> Explanation:
        """`log_ratios` are those of the record's draws under the tilt, by slot."""
        lengths = np.zeros(record.size, dtype=np.int32)
        for draws in record.draws.values():
            np.maximum.at(lengths, draws.owner, _turns(draws))
        # Each path gets a place for every wait, from none to all of its draws.
        sizes = lengths.astype(np.intp) + 1
        firsts, places = np.cumsum(sizes) - sizes, np.arange(sizes.sum())
        lasts, ratios = firsts + lengths, np.zeros(len(places))
        for label, values in log_ratios.items():
            ratios[firsts[record.draws[label].owner] + _turns(record.draws[label])] = values
        reaching = self._reaching(np.arange(lengths.max() + 2))
        logs = np.log(-np.diff(reaching))[places - np.repeat(firsts, sizes)]
        logs[lasts] = np.log(reaching[lengths])  # any wait that outlasts the path
        running = np.cumsum(np.maximum(ratios, -1e3))
        logs += running[np.minimum(places + self.length, np.repeat(lasts, sizes))] - running
        tops = np.maximum.reduceat(logs, firsts)
        chances = np.exp(logs - np.repeat(tops, sizes))
        totals = np.add.reduceat(chances, firsts)
        return Explanation(self, tops + np.log(totals), chances / np.repeat(totals, sizes), firsts, lengths)


@dataclass(frozen=True)
class Explanation:
    """Of each path by the waits that could have made it. `chances[firsts[path] + k]` is for a wait of k draws."""

    episode: Episode
    log_ratio: Array
    chances: Array
    firsts: Array
    lengths: Array

    def tilted(self, draws: Draws) -> Array:
        """The chance that each of these draws fell in the episode."""
        before, first, turns = np.append(0.0, np.cumsum(self.chances)), self.firsts[draws.owner], _turns(draws)
        return np.maximum(before[first + turns] - before[first + np.maximum(turns - self.episode.length, 0)], 0.0)


def _turns(draws: Draws) -> Array:
    assert draws.turn is not None
    return draws.turn


class Episodic(dict[str, Any]):
    """Families by input, which tilt one episode of each path. It is what users see of such a proposal."""

    def __init__(self, families: Mapping[str, Any], episode: Episode) -> None:
        super().__init__(families)
        self.episode = episode

    def __repr__(self) -> str:
        return f"Episodic({super().__repr__()}, {self.episode})"
