"""`Family`: the class that users extend, and what the library asks of any family."""

from __future__ import annotations

import copy
import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from .._errors import ArgumentError, number, unknown
from .._inputs.draws import Draws
from .._inputs.laws import Law
from .._weights import Array
from ._parameter import Parameter


@dataclass(frozen=True)
class Evidence:
    """Draws to fit. A weight is in effective samples, and is its path's times the draws that it stands for."""

    law: Law
    draws: Draws
    weights: Array
    paths: float  # effective samples behind them


@dataclass(frozen=True)
class Branch:
    """One way to make a draw, in terms that a compiled simulation can follow. Numbers may be arrays over cells."""

    family: Family | None  # what to draw from, whatever the state; None for the input itself
    share: Any = 1.0
    stretch: Any = None  # multiply the draw by 1 + stretch × state
    beyond: bool = False  # draw given that the value exceeds the state
    flat: Any = 0.0  # with `beyond`: the odds, per unit of state, of a uniform draw below the state instead
    point: float | None = None  # no draw: this value, which no other branch gives
    apart: bool = False  # whether no other branch gives any of its values
    cells: Any = None  # the grid over which the arrays run
    ends: tuple[float, float] | None = None  # of a uniform input: the stretch that `family` draws evenly from


class Family:
    """A family of proposals for one input. Subclass it to write your own::

        class Weibull(Family):
            ranges = {"shape": (0, np.inf), "scale": (0, np.inf)}

            def sample(self, rng, size):
                return self.scale * rng.weibull(self.shape, size)

            def log_density(self, x):
                ratio = x / self.scale
                return np.log(self.shape / self.scale) + (self.shape - 1) * np.log(ratio) - ratio**self.shape

    Each name in `ranges` becomes an optional argument and an attribute.
    """

    ranges: ClassVar[Mapping[str, tuple[float, float]]] = {}
    _closed: ClassVar[tuple[str, ...]] = ()  # parameters that may be fixed on a bound
    _by_variables = False  # whether its state is the simulation's variables, and not what `draw` is given
    _by_history = False  # whether the draw's history comes before those, as the first state value

    def __init__(self, *values: float | None, **named: float | None) -> None:
        title = type(self).__name__
        if len(values) > len(self.ranges) or set(named) & set(list(self.ranges)[: len(values)]):
            raise ArgumentError(f"{title} takes each of these once, and no more: {', '.join(self.ranges)}.")
        for name in named.keys() - self.ranges.keys():
            raise unknown(f"parameter of {title} called", name, self.ranges)
        named.update(zip(self.ranges, values, strict=False))
        for name, (low, high) in self.ranges.items():
            value = named.get(name)
            if value is not None:
                value = number(f"{title}'s {name}", value)
                value = number(f"{title}'s {name}", value, low, high, closed=name in self._closed)
            vars(self)[name] = value

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        """`size` independent draws."""
        raise ArgumentError(f"{type(self).__name__} has no sample(self, rng, size) method. Add one.")

    def log_density(self, x: Array) -> Array:
        """The log density (or log probability) at each x, and -inf where there is none."""
        raise ArgumentError(f"{type(self).__name__} has no log_density(self, x) method. Add one.")

    def log_survival(self, x: Array) -> Array | None:
        """Optional: log P(X > x). It lowers the variance of draws made with `until`."""
        return None

    # A family is an immutable value.

    def __setattr__(self, name: str, value: Any) -> None:
        if name in vars(self):
            raise AttributeError(f"A family is immutable. Make a new {type(self).__name__} to change {name}.")
        vars(self)[name] = value

    def _copy(self, **changes: Any) -> Self:
        clone = copy.copy(self)
        vars(clone).update(changes)
        return clone

    def _arguments(self) -> dict[str, Any]:
        """What the constructor needs to make this family again."""
        return {name: getattr(self, name) for name in self.ranges}

    def _learnt(self) -> dict[str, Any]:
        """Arrays that tuning has added; `_restore` puts them back."""
        return {}

    def _restore(self, learnt: dict[str, Any]) -> Self:
        return self

    def __repr__(self) -> str:
        shown = {name: value for name, value in self._arguments().items() if value is not None}
        texts = [f"{k}={v:.6g}" if isinstance(v, float) else f"{k}={v!r}" for k, v in shown.items()]
        return f"{type(self).__name__}({', '.join(texts)})"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Family) or type(other) is not type(self):
            return NotImplemented
        mine, theirs = self._learnt(), other._learnt()
        same_tables = mine.keys() == theirs.keys() and all(np.array_equal(mine[k], theirs[k]) for k in mine)
        return self._arguments() == other._arguments() and same_tables and self._reading() == other._reading()

    def __hash__(self) -> int:
        return hash((type(self).__name__, tuple(self._values().items())))

    # Tuning.

    def _values(self) -> dict[str, Any]:
        """Every scalar parameter, those of inner families included; None if it is to be tuned."""
        return {name: getattr(self, name) for name in self.ranges}

    def _with(self, values: Mapping[str, Any]) -> Self:
        """A copy with these parameters set, unchecked. Arrays give one parameter value a draw."""
        return self._copy(**values)

    def _revalidate(self) -> None:
        """Put values set by `_with` through the constructors' checks."""
        arguments = self._arguments()
        type(self)(**arguments)
        for value in arguments.values():
            for part in value if isinstance(value, list) else [value]:
                if isinstance(part, Family):
                    part._revalidate()

    def _shown(self) -> dict[str, Any]:
        """The parameters to report."""
        return self._values()

    def _parameters(self, law: Law) -> dict[str, Parameter]:
        """Where to search. Knowing only the ranges, start from the round numbers that best fit the input."""
        sizes = [1.0, law.spread, 1 / law.spread, abs(law.center) or 2.0, 3.0]
        choices = []
        for name, (low, high) in self.ranges.items():
            if getattr(self, name) is not None:
                starts = [getattr(self, name)]
            elif math.isfinite(high - low):
                starts = [low + (high - low) * part for part in (0.5, 0.1, 0.9)]
            elif low == -math.inf and high == math.inf:
                starts = [0.0, law.center, math.log(sizes[3])]
            else:
                starts = [low + size if low > -math.inf else high - size for size in sizes]
            units = [law.spread if start == law.center else 1.0 for start in starts]
            choices.append([Parameter(start, low, high, unit) for start, unit in zip(starts, units, strict=True)])
        points = law.from_normal(np.linspace(-2, 2, 21))

        def fit(choice: Iterable[Parameter]) -> float:
            family = self._with({name: part.start for name, part in zip(self.ranges, choice, strict=True)})
            return float(np.nan_to_num(family._log_density(law, points, None), nan=-1e9, neginf=-1e9).sum())

        return dict(zip(self.ranges, max(itertools.islice(itertools.product(*choices), 4000), key=fit), strict=True))

    @property
    def _learns(self) -> bool:
        """Whether there is more to tune than scalar parameters."""
        return False

    def _learn(self, evidence: Evidence, step: float) -> Family:
        """Move whatever is not a scalar parameter `step` of the way to its best fit."""
        return self

    def _settled(self, law: Law) -> Family:
        """The same distribution in its plainest form, with nothing left to learn."""
        return self

    # Sampling and weighing, once every parameter has a value.

    @property
    def _reads_state(self) -> bool:
        return False

    def _as_read(self, draws: Draws) -> Draws:
        """With the state that it reads."""
        if draws.variables is not None or self._by_variables:
            draws = replace(draws, state=draws.variables if self._by_variables else draws.state, variables=None)
        return draws.after_history() if self._by_history else draws

    def _reading(self) -> dict[str, bool]:
        """The attributes that say what its state is."""
        return {"_by_variables": self._by_variables, "_by_history": self._by_history}

    def _check(self, law: Law) -> None:
        """Raise ArgumentError, with the reason, if this family cannot serve that input."""

    def _support(self, law: Law) -> tuple[float, float]:
        return law.low, law.high

    def _mean(self, law: Law) -> Any:
        # Any fixed stand-in for the mean keeps the weights exact.
        return float(self._sample(law, np.random.default_rng(0), 4096, None).mean())

    def _theta(self, law: Law) -> Any:
        """The exponential tilt of the input that this is, if it is one."""
        return None

    def _affine(self, law: Law) -> bool:
        """Whether the log ratio is a straight line in x, so that draws can be summed up by their count and mean."""
        return False

    def _branches(self, law: Law) -> list[Branch]:
        return [Branch(self)]

    def _streamed(self, law: Law) -> list[str]:
        """Parameters for which each distinct value needs its own buffer of draws."""
        return list(self._values())

    def _sample(self, law: Law, rng: np.random.Generator, size: int, state: Array | None) -> Array:
        values = np.asarray(self.sample(rng, size), dtype=float)
        if values.shape != (size,) or np.isnan(values).any():
            raise ArgumentError(f"{self!r}.sample must give {size} numbers; it gave NaN or shape {values.shape}.")
        return values

    def _sample_with_ratios(self, law: Law, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        values = self._sample(law, rng, size, None)
        return values, self._log_ratio(law, values, None)

    def _log_density(self, law: Law, values: Array, state: Array | None) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(self.log_density(values), dtype=float)

    def _log_survival(self, law: Law, values: Array, state: Array | None) -> Array | None:
        with np.errstate(all="ignore"):
            return self.log_survival(values)

    def _log_ratio(self, law: Law, values: Array, state: Array | None) -> Array:
        """log(proposal / input) at each value: +inf where the input never goes, so that the weight is zero."""
        return _difference(self._log_density(law, values, state), law.log_density(values))

    def _log_tail_ratio(self, law: Law, values: Array, state: Array | None) -> Array | None:
        """The same for the probabilities of exceeding each value."""
        survival = self._log_survival(law, values, state)
        return None if survival is None else _difference(survival, law.log_survival(values))

    def _log_ratios(self, law: Law, draws: Draws) -> Array:
        """The log ratio of each recorded draw."""
        ratios = self._log_ratio(law, draws.value, draws.state)
        if draws.cutoff is None:
            return ratios
        whole = np.isnan(draws.cutoff)
        tails = self._log_tail_ratio(law, np.where(whole, law.center, draws.cutoff), draws.state)
        # With no survival function, the ratio at the hidden value is still unbiased.
        return ratios if tails is None else np.where(whole, ratios, tails)


class Relative(Family):
    """A family defined by its ratio to the input, and so with no density of its own."""

    def _log_density(self, law: Law, values: Array, state: Array | None) -> Array:
        own = law.log_density(values)
        with np.errstate(invalid="ignore"):
            return np.where(own == -np.inf, own, own + self._log_ratio(law, values, state))

    def _log_survival(self, law: Law, values: Array, state: Array | None) -> Array | None:
        ratios = self._log_tail_ratio(law, values, state)
        return None if ratios is None else ratios + law.log_survival(values)


def _difference(proposal: Array, own: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return np.where(own == -np.inf, np.inf, proposal - own)


def as_family(subject: str, value: Any) -> Family:
    if isinstance(value, type) and issubclass(value, Family):
        raise ArgumentError(f"{subject} is the class {value.__name__}. Call it: {value.__name__}().")
    if not isinstance(value, Family):
        raise ArgumentError(f"{subject} must be a family from adaptis.families, not {type(value).__name__}.")
    return value


def require_continuous(family: Family, law: Law) -> None:
    if law.discrete:
        raise ArgumentError(f"{type(family).__name__} is continuous and the input is discrete. Use Tilted.")


def first_state(state: Array | None, size: int) -> Array:
    return np.zeros(size) if state is None else state[:, 0]
