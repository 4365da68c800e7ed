"""What a model can be asked."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Literal

from .._errors import ArgumentError, number
from .._inputs.draws import Record
from .._inputs.specs import Slot, as_slots
from .._inputs.tapes import Tapes
from .._kernel.machine import Keeping, Watch
from .._proposals.base import Proposal
from .._proposals.product import Product
from .._sampling.batch import Batch, Chunk, Target


class BaseModel:
    """The questions, which are the same for every kind of model."""

    _simulation = False
    _cycles = False
    _suggestion: Any = None

    def __init__(self, function: Any, inputs: Any) -> None:
        if not callable(function):
            raise ArgumentError(f"function must be callable, not {type(function).__name__}.")
        self._slots: tuple[Slot, ...] = as_slots(inputs, simulation=self._simulation)
        self.function, self.inputs = function, dict(inputs)
        self._untilted = Product(self._slots)

    def above(self, level: float) -> Question:
        """The probability that the output is strictly above `level`."""
        return Question(self, "above", number("level", level, closed=True))

    def below(self, level: float) -> Question:
        """The probability that the output is strictly below `level`."""
        return Question(self, "below", number("level", level, closed=True))

    def mean(self) -> Question:
        """The mean of the output."""
        return Question(self, "mean")

    def quantile(self, p: float | None = None, *, tail: float | None = None) -> Question:
        """The least value that the output exceeds with probability at most `tail`, which is 1 − p."""
        lower, upper = _tails(p, tail)
        return Question(self, "quantile", tail=min(lower, upper), lower=lower < upper)

    def shortfall(self, p: float | None = None, *, tail: float | None = None) -> Question:
        """The mean of the largest share `tail` of outputs: the mean beyond that quantile."""
        return Question(self, "shortfall", tail=_tails(p, tail)[1])

    def _prepare(self) -> None:
        """Whatever must happen once, in the calling process, before chunks run."""

    def _run_as_python(self, reason: Exception) -> None:
        """From now on."""
        raise reason

    @property
    def _compiled(self) -> bool:
        return False

    @property
    def _slow(self) -> bool:
        """Whether Python runs once for every sample."""
        return False

    def _cost(self, draws: float, proposal: Proposal | None = None) -> float:
        """Nominal nanoseconds for a sample from the proposal, or from a tape.

        Work is sized and compared by this, never by the clock, so that runs repeat.
        """
        raise NotImplementedError

    def _chunk_size(self, draws: float, proposal: Proposal | None = None) -> int:
        """The most samples to run at once."""
        raise NotImplementedError

    def _blank_tape(self) -> Tapes:
        """One parent, from which new tapes can be made."""
        raise NotImplementedError

    def _run(self, chunk: Chunk) -> Batch:
        raise NotImplementedError

    def _explored(self, tapes: Tapes, target: Target, keeping: Keeping) -> Record:
        """The draws that those tapes make, for a proposal to be fitted to them or to weigh them."""
        raise NotImplementedError

    def __repr__(self) -> str:
        name = getattr(self.function, "__name__", type(self.function).__name__)
        return f"{type(self).__name__}({name}, inputs={list(self.inputs)})"


def _tails(p: Any, tail: Any) -> tuple[float, float]:
    if (p is None) == (tail is None):
        raise ArgumentError("Give either p or tail, as in quantile(0.999) or quantile(tail=1e-9).")
    share = number("p" if tail is None else "tail", p if tail is None else tail, 0, 1)
    return (share, 1 - share) if tail is None else (1 - share, share)


@dataclass(frozen=True, repr=False)
class Question:
    """Something to estimate about a model's output. A model's methods make it."""

    model: BaseModel
    kind: Literal["above", "below", "mean", "quantile", "shortfall"]
    level: float | None = None
    tail: float | None = None
    lower: bool = False  # whether `tail` is the probability below the quantile

    def _target(self) -> Target:
        sign = -1.0 if self.kind == "below" or self.lower else 1.0
        if self.level is not None:
            return Target("probability", Watch(sign, sign * self.level, sign * self.level, stops=True))
        if self.kind == "mean":
            return Target("mean", Watch())
        # The level is yet to be found.
        return Target("probability", Watch(sign, -math.inf, -math.inf, -math.inf))

    def __str__(self) -> str:
        if self.level is not None:
            return f"P(output {'>' if self.kind == 'above' else '<'} {self.level:.10g})"
        return self.kind if self.tail is None else f"{self.kind} at {'lower ' * self.lower}tail {self.tail:.6g}"

    def __repr__(self) -> str:
        return f"<{self} of {self.model!r}>"


def describe(target: Target) -> str:
    sign, level = target.watch.sign, target.level
    return "mean" if target.kind == "mean" else f"P(output {'>' if sign > 0 else '<'} {sign * level:.6g})"
