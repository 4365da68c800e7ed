"""A look at a watched model's gaps on given samples: which outcomes are rare among them, and can be followed."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace

import numpy as np

from .._inputs.tapes import Tapes
from .._models.questions import BaseModel
from .._models.session import Session
from .._sampling.batch import Batch, Chunk, Target
from .._watching.rewriting import Site
from .._watching.rows import MOST_PARTS
from .._watching.source import NotWatchedError
from .._weights import Array, picked_evenly
from .following import Outcome
from .walking import Chains

FEWEST_SEEN, _MOST_SEEN = 24, 1000  # samples in a look
RARE = 0.01  # of the samples. What a likelier outcome does, the other searches see
_LOOKING, _DEAR = 40e6, 1e9  # nominal nanoseconds: to look at some samples in Python; and to compile instead
_COMPARING = 3000  # nominal nanoseconds for Python to note one comparison
_MOSTLY = 0.5  # of the samples that enter a loop. The outcome of a turn that fewer reach is rare for that alone
_UNFAIR = 0.5  # of an equal share of the samples in which a turn is the nearest
_STEEP = 3.0  # times a quotient's median, which some sample must pass for it to have a peak worth seeking
_ALONE = 3  # plain samples that are run again one at a time
_FEW_STRAYS, _PAIRS_SHARE = 10, 20.0  # that two samples may have: in any case, and times one sample's share of a batch


def affordable(model: BaseModel, length: float) -> int:
    """The samples in a look."""
    return int(np.clip(_LOOKING / model._cost(length), FEWEST_SEEN, _MOST_SEEN))


@dataclass
class Look:
    session: Session
    target: Target
    looking: BaseModel  # watched, and compiled only if Python would be dear
    plain: Chains
    length: float  # the draws in a run

    @classmethod
    def of(cls, session: Session, target: Target, watched: BaseModel, plain: Chains, length: float) -> Look:
        look = cls(session, target, watched, plain, length)
        if session.model._compiled and look._is_dear():
            look = replace(look, looking=session.model._watched(compiled=True))
        if look.plain_gaps is None:
            raise NotWatchedError("two runs on the same inputs, one by a copy of the function, gave different outputs")
        return look._one_at_a_time() or look

    def _is_dear(self) -> bool:
        """In Python. A few runs show how many comparisons go with a draw."""
        if self.looking._cost(self.length) * FEWEST_SEEN > _DEAR:
            return True
        draws = self._run(self.looking, self.plain.tapes[:_ALONE]).draws
        seen = 2 * affordable(self.looking, self.length) * self.length  # of plain samples, and of the explorer's
        return _COMPARING * self.looking._comparisons / max(draws, 1) * seen > _DEAR

    def _one_at_a_time(self) -> Look | None:
        """If a vectorised function has a rare outcome among its strays, as in a loop over its samples."""
        assert self.plain_gaps is not None
        if not (strays := _strays(self.plain_gaps)).any():
            return None
        # Strays that do not grow with the batch come of a loop over time, which would be far slower sample by sample.
        pair = _strays(self._run(self.looking, self.plain.tapes[:2]).gaps)
        if pair.sum() > _FEW_STRAYS + _PAIRS_SHARE * strays.sum() / len(self.plain):
            return None
        model = self.looking._one_at_a_time()
        first = self._gaps(model, self.plain.tapes[:FEWEST_SEEN]).reshape(-1, len(strays), 2)
        fixed = (first == first[0]).all(axis=(0, 2)) & (first[0] < np.inf).any(axis=1)  # a test of the settings
        if not (sites := set(np.flatnonzero(strays * ~fixed))):
            return None
        rows = np.arange(min(len(self.plain), affordable(model, self.length)))
        look = replace(self, looking=model, plain=self.plain.take(rows))
        found = [] if look.plain_gaps is None else look.rare_in(look.plain_gaps)
        return look if any(cell // 2 in sites for each in found for cell in each.cells) else None

    def _run(self, model: BaseModel, tapes: Tapes, *, exactly: bool = True) -> Batch:
        self.session.evaluations += tapes.shape[0]  # its failures are those of the first run of these tapes
        return model._run(Chunk.at(model._untilted, self.target, tapes, exactly=exactly))

    def _gaps(self, model: BaseModel, tapes: Tapes) -> Array:
        gaps = self._run(model, tapes).gaps
        assert gaps is not None
        return gaps

    def _faithful_gaps(self, model: BaseModel) -> Array | None:
        """Of the plain samples, unless the copy's answers differ from the function's own."""
        batch = self._run(model, self.plain.tapes, exactly=False)
        return batch.gaps if np.allclose(batch.scores, self.plain.scores, rtol=1e-9, atol=0) else None

    @functools.cached_property
    def plain_gaps(self) -> Array | None:
        return self._faithful_gaps(self.looking)

    @functools.cached_property
    def model(self) -> BaseModel:
        """For the routes."""
        if self.looking._compiled == self.session.model._compiled:
            return self.looking
        model = self.session.model._watched(compiled=True)
        return model if self._faithful_gaps(model) is not None else self.looking

    def gaps(self, chains: Chains) -> Array:
        return self._gaps(self.model, chains.tapes)

    def some_gaps(self, chains: Chains, most: int = _MOST_SEEN) -> Array:
        """Of as many of those samples as a look affords. All count alike, so that one lucky group counts for little."""
        model = vars(self).get("model", self.looking)  # without compiling it for this
        rows = picked_evenly(np.ones(len(chains)), min(affordable(model, self.length), most))[0]
        return self._gaps(model, chains.tapes[rows])

    def rare_in(self, gaps: Array) -> list[Outcome]:
        """Each with its guards, if some of those samples come nearer than others. The narrowest are first."""
        cells = np.flatnonzero(((gaps == 0).mean(axis=0) < RARE) & (gaps >= 0).all(axis=0)).tolist()
        outcomes = [Outcome(((*self.site(cell).guards, cell),)) for cell in cells if self._counts(cell, gaps)]
        found = [each for each in outcomes if len(np.unique(each.nearness(gaps))) > 1]
        return sorted(found, key=lambda each: (-len(each.cells), self.site(each.cells[-1]).parts, -each.cells[-1]))

    def _counts(self, cell: int, gaps: Array) -> bool:
        """A turn of a loop does only if the loop is short, mostly gets so far, and comes nearer in other turns."""
        if self.site(cell).peak:
            seen = gaps[gaps[:, cell] < np.inf, cell]
            return bool(cell % 2 and len(seen) and _STEEP * seen.min() < np.median(seen))
        if (whole := self.site(cell).whole) is None:
            return True
        nearest, *turns, later = gaps[:, 2 * whole + cell % 2 :: 2].T[: MOST_PARTS + 2]
        reached = np.sum(gaps[:, cell] < np.inf)
        if np.isfinite(later).any() or reached <= _MOSTLY * np.sum(nearest < np.inf):
            return False
        share = np.sum((gaps[:, cell] == nearest) & (nearest < np.inf)) / reached
        return bool(share * np.isfinite(turns).any(axis=1).sum() < _UNFAIR)

    def site(self, cell: int) -> Site:
        return self.looking._sites[cell // 2]

    def text(self, outcome: Outcome) -> str:
        return " after ".join(str(self.site(cell)) for cell in reversed(outcome.needed))

    @functools.cached_property
    def _steady_cells(self) -> Array:
        alone = np.vstack([self._gaps(self.model, self.plain.tapes[[row]]) for row in range(_ALONE)])
        return np.isclose(alone, self.gaps(self.plain)[:_ALONE]).all(axis=0)

    def is_steady(self, outcome: Outcome) -> bool:
        """A vectorised loop may go on for as long as any of its samples needs, and compare the others' values too."""
        return self.model._simulation or bool(self._steady_cells[list(outcome.needed)].all())


def _strays(gaps: Array | None) -> Array:
    """By site."""
    assert gaps is not None
    return np.nan_to_num(np.maximum(-gaps[0, 1::2], 0.0))
