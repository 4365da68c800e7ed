"""The families that the automatic choice gives to a single input."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np

from .._errors import ArgumentError, number, whole
from .._inputs.draws import Draws
from .._inputs.laws import TINY, Law
from .._inputs.tilting import tilting
from .._weights import Array, log_of, log_sum
from ._base import Branch, Evidence, Family, Relative
from ._by_state import ByState, Summary
from ._mixtures import Blend
from ._parameter import Parameter
from ._shapes import Exponential
from ._tilts import Tilt, Tilted

REAL = (-math.inf, math.inf)
MOST_CATEGORIES = 8
_STRONG_SHIFT = 0.5
_LEAPS_TRIED = np.outer([1, -1], [3, 5, 7, 9, 12, 16, 22]).ravel().astype(float)
_JUMPS_TRIED = np.array([-3.0, -1.5, 1.0, 2.0, 3.5, 5.5])


class Shifted(Tilt):
    """An exponential tilt of any input. A shift of 1 multiplies an exponential's mean by e, or adds a normal's sd."""

    ranges = {"shift": REAL}
    shift: Any

    def _theta(self, law: Law) -> Any:
        return tilting(law).theta(self.shift)

    def _parameters(self, law: Law) -> dict[str, Parameter]:
        return {"shift": Parameter(0.0, *REAL, responsive=tilting(law).shifts)}

    def _settled(self, law: Law) -> Family:
        theta = float(self._theta(law))
        if law.rate and law.low == 0:
            return Exponential(law.rate - theta)
        return Tilted(theta) if tilting(law).linear else self


class Leap(Relative):
    """Draws from near where the input's tail is exp(−|depth|): the upper tail, or if `depth` is negative the lower.

    Past there it falls off as the input does, so a heavy tail gives no value so large that its path never ends.
    """

    ranges = {"depth": REAL}
    depth: Any

    def _sample(self, law: Law, rng: np.random.Generator, size: int, state: Array | None) -> Array:
        # The density of the hazard rises as exp(hazard) to the depth, and falls as exp(−hazard) after it.
        depth = abs(self.depth)
        place = (1 - rng.random(size)) * (2 - math.exp(-depth))
        hazards = np.maximum(depth + np.log(np.where(place > 1, np.maximum(2 - place, TINY), 1 / place)), 0.0)
        return law.at_hazard(hazards) if self.depth >= 0 else law.quantile(np.clip(np.exp(-hazards), TINY, 1 - 1e-16))

    def _log_ratio(self, law: Law, values: Array, state: Array | None) -> Array:
        depth, hazards = np.abs(self.depth), -law.log_survival(values)
        if np.any(self.depth < 0):
            hazards = np.where(self.depth < 0, -log_of(law.cumulative(values)), hazards)
        return 2 * np.minimum(hazards, depth) - depth - np.log(2 - np.exp(-depth))

    def _log_tail_ratio(self, law: Law, values: Array, state: Array | None) -> None:
        return None


class Jumping(Blend):
    """`Shifted(shift)`, but `Shifted(jump)` with probability `share`, for events that one large draw causes.

    If it `leaps`, the jump is `Leap(jump)`. With probability `defence` it is the input itself, so that
    no draw weighs more than 1 / defence.
    """

    ranges = {"shift": REAL, "share": (0.0, 1.0), "jump": REAL, "defence": (0.0, 1.0), "leaps": (0.0, 1.0)}
    _closed = ("share", "defence", "leaps")
    shift: Any
    share: Any
    jump: Any
    defence: Any
    leaps: Any

    def _used(self) -> list[tuple[Any, Any]]:
        tilted = 1 - self.defence
        parts = _shifted(self.shift), _jump(self.jump, bool(self.leaps)), _shifted(0.0)
        shares = tilted * (1 - self.share), tilted * self.share, self.defence
        return [(part, share) for part, share in zip(parts, shares, strict=True) if np.ndim(share) or share]

    def _parts(self) -> list[Family]:
        return [part for part, _ in self._used()]

    def _shares(self) -> list[Any]:
        return [share for _, share in self._used()]

    def _shown(self) -> dict[str, Any]:
        jumps = {"share": self.share, "jump": self.jump} if self.share else {}
        return {"shift": self.shift} | jumps | ({"defence": self.defence} if self.defence else {})

    def _check(self, law: Law) -> None:
        """Any input will do."""

    @property
    def _reads_state(self) -> bool:
        return False

    @property
    def _learns(self) -> bool:
        return False

    def __repr__(self) -> str:
        shown = [f"{name}={value:.4g}" for name, value in self._shown().items() if value is not None]
        return f"{'Shifted' if self.share == 0 else 'Jumping'}({', '.join(shown)})"

    def _settled(self, law: Law) -> Family:
        return self

    def _streamed(self, law: Law) -> list[str]:
        return [] if tilting(law).rescales else ["shift", "jump"]

    def _parameters(self, law: Law) -> dict[str, Parameter]:
        shift = Shifted()._parameters(law)["shift"]
        share, defence = (
            Parameter(0.05, 0.0, 0.9, responsive=(-14.0, 4.0)),
            Parameter(0.2, 0.1, 1.0, responsive=(-4.0, 4.0)),
        )
        return {
            "shift": shift,
            "share": share,
            "jump": Parameter(0.0, *REAL) if self.leaps else shift,
            "defence": defence,
        }


def _shifted(shift: Any) -> Family:
    return Shifted()._with({"shift": shift})


def _jump(size: Any, leaps: bool) -> Family:
    return Leap()._with({"depth": size}) if leaps else _shifted(size)


class Categorical(Relative):
    """An input with a few values, the odds of each against the first multiplied by exp("boost.k")."""

    def __init__(self, boosts: list[float | None]) -> None:
        whole("The number of Categorical's boosts", len(boosts))
        self.boosts: tuple[Any, ...] = tuple(None if b is None else number("A boost", b) for b in boosts)

    def _arguments(self) -> dict[str, Any]:
        return {"boosts": list(self.boosts)}

    def _values(self) -> dict[str, Any]:
        return {f"boost.{k}": boost for k, boost in enumerate(self.boosts, 1)}

    def _with(self, values: Mapping[str, Any]) -> Self:
        return self._copy(boosts=tuple(values.get(name, old) for name, old in self._values().items()))

    def _parameters(self, law: Law) -> dict[str, Parameter]:
        assert law.table is not None
        reach = 5 + float(np.ptp(law.table.log_masses))
        return dict.fromkeys(self._values(), Parameter(0.0, *REAL, responsive=(-reach, reach)))

    def _streamed(self, law: Law) -> list[str]:
        return []

    def _check(self, law: Law) -> None:
        if not law.table or len(law.table.values) != len(self.boosts) + 1:
            raise ArgumentError(f"This proposal is for an input with {len(self.boosts) + 1} values. Tune again.")

    def _log_shares(self, law: Any) -> Array:
        """One row a value. None falls below a hundredth of its own probability, in case a pilot missed its use."""
        own = law.table.log_masses
        logs = np.array(np.broadcast_arrays(*(mass + b for mass, b in zip(own, (0.0, *self.boosts), strict=True))))
        return np.logaddexp((logs - log_sum(logs)).T + math.log(0.99), own + math.log(0.01)).T

    def _branches(self, law: Any) -> list[Branch]:
        pairs = zip(law.table.values, np.exp(self._log_shares(law)), strict=True)
        return [Branch(None, share, point=value) for value, share in pairs]

    def _sample(self, law: Any, rng: np.random.Generator, size: int, state: Array | None) -> Array:
        return rng.choice(law.table.values, size, p=np.exp(self._log_shares(law)))

    def _log_ratio(self, law: Any, values: Array, state: Array | None) -> Array:
        which, logs = law.table.position(values), self._log_shares(law)
        return (logs[which] if logs.ndim == 1 else logs[which, np.arange(len(which))]) - law.table.log_masses[which]

    def _log_tail_ratio(self, law: Any, values: Array, state: Array | None) -> Array:
        logs = self._log_shares(law).reshape(len(self.boosts) + 1, -1)
        with np.errstate(invalid="ignore"):
            return log_sum(np.where(law.table.values[:, None] > values, logs, -np.inf)) - law.log_survival(values)


class Automatic(ByState):
    """`ByState`, which also decides each round whether a jump explains the draws better than a tilt alone."""

    _long_paths = False

    @classmethod
    def serving(cls, law: Law, start: Family | None = None, *, fewest_categories: int = 2) -> Automatic:
        """For that input, and beginning at `start` if that is a proposal which this can express."""
        values = law.table.values if law.table else np.zeros(0)
        few = fewest_categories <= len(values) <= MOST_CATEGORIES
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

    def _reconsider(self, summary: Summary, tables: dict[str, Array]) -> tuple[Family, dict[str, Array]] | None:
        if isinstance(self.family, Categorical) or not summary.distinguishes_values:
            return None
        evidence, jumps, defended = summary.evidence, "jump" in tables, "defence" in tables
        leaps = tilting(evidence.law).heavy
        # A table's strong tilts reach states that pilots seldom see, where they may be wrong.
        if summary.grid.size > 1 and not defended and np.abs(tables["shift"][summary.cells]).max() > _STRONG_SHIFT:
            return _tilt(jumps, True, leaps), tables | {"defence": np.full(summary.grid.size, -3.0)}
        # Starting a jump takes more evidence than keeping one.
        needed = -(0.03 + 2 / evidence.paths) if jumps else 0.1 + 6 / evidence.paths
        rival, free = _tilt(not jumps, defended, leaps), self._free(evidence.law)
        rival_free = self._copy(family=rival)._free(evidence.law)
        if not jumps:
            tried = np.average(tables["shift"][summary.cells], weights=evidence.weights) + _JUMPS_TRIED
            tried = _LEAPS_TRIED if leaps else tried
            which, share, gain = summary.best_addition(
                self.family, free, tables, [_jump(size, leaps) for size in tried]
            )
            if gain < needed / 4:
                return None
            added = {"share": rival_free["share"].coordinate(share), "jump": tried[which]}
            tables = tables | {name: np.full(summary.grid.size, value) for name, value in added.items()}
        fitted = summary.best_shift(rival, rival_free, tables)
        gain = summary.log_likelihood(rival, rival_free, fitted) - summary.log_likelihood(self.family, free, tables)
        return (rival, fitted) if gain > needed else None


def _tilt(jumps: bool, defended: bool, leaps: bool) -> Family:
    fixed = ({} if jumps else {"share": 0.0, "jump": 0.0}) | ({} if defended else {"defence": 0.0})
    return Jumping(**fixed, leaps=float(leaps and jumps)) if jumps or defended else Shifted()
