"""`Automatic`: the family that the automatic choice gives to a single input."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._inputs.draws import Draws
from .._inputs.laws import Law
from .._inputs.tilting import tilting
from .._weights import Array
from ..families._base import Evidence, Family
from ..families._by_state import ByState
from ..families._summary import Summary
from .categorical import Categorical
from .jumps import Jumping, Shifted, jump_of

MOST_CATEGORIES = 8
_STRONG_SHIFT = 0.5
_LEAPS_TRIED = np.outer([1, -1], [3, 5, 7, 9, 12, 16, 22]).ravel().astype(float)
_JUMPS_TRIED = np.array([-3.0, -1.5, 1.0, 2.0, 3.5, 5.5])
_DEEP = 12.0  # a hazard. Short of it, draws that fall short matter too much
_PATHS_FOR_A_LEAP = 100  # effective ones: it has too many parameters for fewer
Tables = dict[str, Array]


class Automatic(ByState):
    """`ByState`, which also decides each round whether a jump explains the draws better than a tilt alone."""

    _long_paths = False

    @classmethod
    def serving(cls, law: Law, start: Family | None = None) -> Automatic:
        """For that input, and beginning at `start` if that is a proposal which this can express."""
        values = law.table.values if law.table else np.zeros(0)
        few = 2 <= len(values) <= MOST_CATEGORIES
        fresh = cls(Categorical([None] * (len(values) - 1)) if few else Shifted())
        if few and start is not None and (theta := start._theta(law)) is not None:
            start = Categorical([theta * (value - values[0]) for value in values[1:]])
        if isinstance(start, ByState) and isinstance(start.family, Shifted | Jumping | Categorical):
            return fresh._copy(**{**vars(start), "_frozen": False})
        if isinstance(start, Shifted | Jumping | Categorical):
            tables = {name: np.array([value]) for name, value in start._shown().items()}
            return fresh._copy(family=start._with(dict.fromkeys(tables)), _tables=tables)
        if start is not None and (theta := start._theta(law)) is not None:
            shifts = np.linspace(-40, 40, 80_001)
            return fresh._copy(_tables={"shift": np.interp([theta], tilting(law).theta(shifts), shifts)})
        return fresh

    def _settled(self, law: Law) -> Family:
        if self._reads_state:
            return ByState(self.family)._copy(**vars(self))._settled(law)
        return self.family._with({k: float(table[0]) for k, table in self._tables_or_start(law).items()})._settled(law)

    def _learn(self, evidence: Evidence, step: float) -> Family:
        table, draws = evidence.law.table, evidence.draws
        if table and len(table.values) <= MOST_CATEGORIES and draws.state is None:
            # Two imagined draws from the input itself keep a value that a small pilot missed from dying out.
            imagined = Draws(table.values, np.arange(len(table.values)))
            weights = np.append(evidence.weights, 2 * np.exp(table.log_masses))
            evidence = replace(evidence, draws=Draws.join([draws, imagined]), weights=weights)
        return super()._learn(evidence, step)._copy(_long_paths=evidence.weights.sum() > 150 * evidence.paths)

    def _affine(self, law: Law) -> bool:
        # A jump that has not shown itself by the time that paths are long will not; sums are much cheaper to keep.
        return self._long_paths and not self._reads_state and self.family._affine(law)

    def _sums_suffice(self, evidence: Evidence) -> bool:
        two_valued = evidence.law.table is not None and len(evidence.law.table.values) == 2
        return self.family._affine(evidence.law) and (two_valued or evidence.draws.count is not None)

    def _reconsider(self, summary: Summary, tables: Tables) -> tuple[Family, Tables] | None:
        if isinstance(self.family, Categorical) or not summary.distinguishes_values:
            return None
        evidence, jumps, defended = summary.evidence, "jump" in tables, "defence" in tables
        leaps = tilting(evidence.law).heavy or (isinstance(self.family, Jumping) and bool(self.family.leaps))
        # A table's strong tilts reach states that pilots seldom see, where they may be wrong.
        if summary.grid.size > 1 and not defended and np.abs(tables["shift"][summary.cells]).max() > _STRONG_SHIFT:
            return _tilt(jumps, True, leaps), tables | {"defence": np.full(summary.grid.size, -2.0)}
        if not leaps and (leaping := self._with_a_leap(summary, tables)):
            return leaping
        # Starting a jump takes more evidence than keeping one.
        needed = -(0.03 + 2 / evidence.paths) if jumps else 0.1 + 6 / evidence.paths
        rival, free = _tilt(not jumps, defended, leaps), self._free(evidence.law)
        added: Tables = {}
        if not jumps:
            tried = np.average(tables["shift"][summary.cells], weights=evidence.weights) + _JUMPS_TRIED
            tried = _LEAPS_TRIED if leaps else tried
            which, share, gain = summary.best_addition(
                self.family, free, tables, [jump_of(size, leaps) for size in tried]
            )
            if gain < needed / 4:
                return None
            values = {"share": rival._parameters(evidence.law)["share"].coordinate(share), "jump": tried[which]}
            added = {name: np.full(summary.grid.size, value) for name, value in values.items()}
        return self._if_better(summary, tables, rival, tables | added, needed)

    def _with_a_leap(self, summary: Summary, tables: Tables) -> tuple[Family, Tables] | None:
        """A light tail, too, may cause the event by one draw from far out. A tilt overshoots that most of the time."""
        evidence, law, size = summary.evidence, summary.evidence.law, summary.grid.size
        # A leap seldom falls short, so the paths on which it does need a table to carry them on.
        if size == 1 or law.discrete or law.high < np.inf or evidence.paths < _PATHS_FOR_A_LEAP:
            return None
        if evidence.draws.cutoff is not None:
            return None  # a draw that is cut off may be far out, but the model never saw it
        hazards = -law.log_survival(evidence.draws.value)
        deep = evidence.weights * (hazards > _DEEP)
        if deep.sum() < 0.3 * evidence.paths:
            return None
        rival = _tilt(True, "defence" in tables, True)
        share = rival._parameters(law)["share"].coordinate(min(deep.sum() / evidence.weights.sum(), 0.8))
        start = tables if "jump" in tables else tables | {"shift": np.zeros(size), "share": np.full(size, share)}
        return self._if_better(
            summary, tables, rival, start | {"jump": np.full(size, deep @ hazards / deep.sum())}, 0.3
        )

    def _if_better(
        self, summary: Summary, tables: Tables, rival: Family, start: Tables, needed: float
    ) -> tuple[Family, Tables] | None:
        """The rival, fitted from `start`, if it raises the log likelihood per path by what is needed."""
        law = summary.evidence.law
        free, rival_free = self._free(law), self._copy(family=rival)._free(law)
        fitted = summary.best_shift(rival, rival_free, start)
        gain = summary.log_likelihood(rival, rival_free, fitted) - summary.log_likelihood(self.family, free, tables)
        return (rival, fitted) if gain > needed else None


def _tilt(jumps: bool, defended: bool, leaps: bool) -> Family:
    fixed = ({} if jumps else {"share": 0.0, "jump": 0.0}) | ({} if defended else {"defence": 0.0})
    return Jumping(**fixed, leaps=float(leaps and jumps)) if jumps or defended else Shifted()
