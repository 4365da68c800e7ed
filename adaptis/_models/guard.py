"""The guard: some of a compiled simulation's paths are run again as plain Python, and must give the same.

It changes no result, and so may follow the clock. It has two accounts, since a branch may run only in the event.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .._sampling.batch import Batch, Target
from .._weights import Array

_SHARE = 0.015  # of the running time, for each account
_ADVANCE = 0.008  # seconds for each, when the target is new
_REMEMBERED = 3  # targets, since one call goes back and forth among a few
_PATHS = 6  # at once, for each
_DRAW = 1e-5  # seconds to replay one
_TRACING = 3.0  # times slower than an ordinary run


@dataclass
class Guard:
    credit: Array = field(default_factory=lambda: np.zeros(2))  # seconds: for any paths, and for those of the event
    targets: tuple[tuple[str, float], ...] = ()  # the latest

    def picks(self, target: Target, batch: Batch, draws: Array, seconds: float) -> list[tuple[int, Array]]:
        """Paths to replay from a batch that took that long, with the account that is to pay. `draws` is by path."""
        if (key := (target.kind, target.level)) not in self.targets:
            self.targets, self.credit = (key, *self.targets)[:_REMEMBERED], np.maximum(self.credit, _ADVANCE)
        self.credit = self.credit + _SHARE * seconds
        if not (self.credit > 0).any():
            return []
        # Getting the draws of a path means running all those before it again.
        reach = np.minimum(self.credit / (_TRACING * seconds + 1e-9) * len(batch), len(batch)).astype(int) + 1
        sound = (batch.log_weights > -np.inf) & ((batch.scores > -np.inf) | (batch.values != 0))
        sizes = (np.abs(batch.values) * sound)[: max(reach[1], 0)]
        largest = np.argsort(-sizes, kind="stable")[:_PATHS]
        wanted = np.flatnonzero(sound[: max(reach[0], 0)][:_PATHS]), largest[sizes[largest] > 0]
        chosen = [
            np.sort(paths[np.cumsum(draws[paths]) - draws[paths] < credit / _DRAW])
            for paths, credit in zip(wanted, self.credit, strict=True)
        ]
        return [(account, paths) for account, paths in enumerate(chosen) if len(paths)]
