"""What a model can be asked."""

from __future__ import annotations

import functools
import math
import re
from dataclasses import dataclass
from typing import Any, Literal, Self

from .._errors import ArgumentError, number
from .._inputs.draws import Record
from .._inputs.specs import Slot
from .._inputs.tapes import Tapes
from .._kernel.fingerprint import Fingerprint
from .._kernel.machine import Keeping, Watch
from .._proposals.base import Proposal
from .._proposals.product import Product
from .._sampling.batch import Batch, Chunk, Target
from .._watching.rewriting import Site
from .._weights import Array
from .systems import Part, System


class BaseModel:
    """The questions, which are the same for every kind of model."""

    args: tuple[Any, ...] = ()
    _simulation = False
    _cycles = False
    _suggestion: Any = None
    _output = ""  # the one that questions are about, of a function that returns several
    _system: System | None = None  # if given, its score stands for the output
    _reports_timers = False  # whether it runs as a copy that says what its draws are added to
    _sites: tuple[Site, ...] = ()  # the comparisons, if the function is a watched copy

    def __init__(self, function: Any, inputs: Any, slots: tuple[Slot, ...]) -> None:
        if not callable(function):
            raise ArgumentError(f"function must be callable, not {type(function).__name__}.")
        self.function, self.inputs, self._slots = function, dict(inputs), slots
        self._untilted = Product(self._slots)  # which the model shares with its views, and no other

    def _view(self, **changes: Any) -> Self:
        view = object.__new__(type(self))
        vars(view).update(vars(self) | changes)
        return view

    @property
    def _subject(self) -> str:
        """The output, in the user's words."""
        name, ours = (
            getattr(self.function, "__name__", ""),
            str(getattr(self.function, "__module__", "")).startswith("adaptis."),
        )
        return self._output or (name if name.isidentifier() and not ours else "output")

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

    @functools.cached_property
    def _fingerprint(self) -> str:
        """The same for a model that is built again from the same code, values and laws. Empty if they are unknown.

        It is taken once, since a function may count its own calls.
        """
        try:
            parts = self.function, self.args, repr(self.args), *map(str, self._slots)
            return Fingerprint(parts).hash.hexdigest()
        except Exception:  # the user's own objects are asked for their repr
            return ""

    def _prepare(self) -> None:
        """Whatever must happen once, in the calling process, before chunks run."""

    def _watched(self, *, compiled: bool) -> Self:
        """A view whose runs on tapes give their gaps. It is `compiled` only if that can be done."""
        raise NotImplementedError

    def _as_system(self, watch: Watch) -> Self | None:
        """A view with the same output, if its source shows the event to be a union or an intersection."""
        return None

    @property
    def _comparisons(self) -> int:
        """That Python has made so far, in a watched view of a simulation."""
        return 0

    def _one_at_a_time(self) -> Self:
        """Of a watched view that takes batches: one that gives it batches of one, so that it has no strays."""
        raise NotImplementedError

    def _run_as_python(self, reason: Exception) -> None:
        """From now on."""
        raise reason

    @property
    def _seed(self) -> int | None:
        """For a call that is given no `rng`."""
        return None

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

    def _divided(self, chunk: Chunk, workers: int) -> list[Chunk]:
        """A chunk with moves, in parts for that many workers. The samples must not depend on their number."""
        raise NotImplementedError

    def _blank_tape(self) -> Tapes:
        """One parent, from which new tapes can be made."""
        raise NotImplementedError

    def _run(self, chunk: Chunk) -> Batch:
        raise NotImplementedError

    def _explored(self, tapes: Tapes, target: Target, keeping: Keeping) -> Record:
        """The draws that those tapes make, for a proposal to be fitted to them or to weigh them."""
        raise NotImplementedError

    def _tapes_of(self, chunk: Chunk, rows: Array) -> Tapes:
        """Of those samples of a proposal's chunk, to their ends."""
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

    def __or__(self, other: Question) -> Question:
        """The event that either happens."""
        return self._joined(other, union=True)

    def __and__(self, other: Question) -> Question:
        """The event that both happen."""
        return self._joined(other, union=False)

    def _joined(self, other: Question, *, union: bool) -> Question:
        if not isinstance(other, Question) or self.level is None or other.level is None:
            raise ArgumentError("| and & join events, as in model['stress'].above(300) | model['sag'].above(0.1).")
        if self.model._untilted is not other.model._untilted:
            raise ArgumentError("| and & join events of one model. Let one function return a dict of all the outputs.")
        if self.model._cycles:
            raise ArgumentError(
                "| and & serve a Model or a PathModel. In a cycle, observe a value that tells the event."
            )
        return self.model._view(_system=System.of(self._event(), other._event(), union=union), _output="").above(0)

    def _event(self) -> Part | System:
        assert self.level is not None
        return self.model._system or Part(self.model._output, self._target().watch.sign, self.level)

    def _worded(self) -> str:
        """With the output named as the user's function is."""
        text = str(self)
        return (
            re.sub(r"\boutput\b", lambda _: self.model._subject, text)
            if self.level is not None
            else f"{text} of {self.model._subject}"
        )

    def __str__(self) -> str:
        if self.level is not None:
            return f"P({self._event()})"
        return self.kind if self.tail is None else f"{self.kind} at {'lower ' * self.lower}tail {self.tail:.6g}"

    def __repr__(self) -> str:
        return f"<{self} of {self.model!r}>"


def describe(target: Target) -> str:
    sign, level = target.watch.sign, target.level
    if target.kind == "excess":
        return f"mean excess {'over' if sign > 0 else 'under'} {sign * level:.6g}"
    return "mean" if target.kind == "mean" else f"P(output {'>' if sign > 0 else '<'} {sign * level:.6g})"
