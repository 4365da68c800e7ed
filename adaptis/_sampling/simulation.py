"""`PathModel` and `CycleModel`: simulations that draw as they go."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from .._errors import AdaptisError, ArgumentError, ModelError, PathTooLongError, warn, whole
from .._inputs.draws import MOST_RECORDED
from .._kernel.compiler import NotCompiledError, compile_simulation, native_arguments
from .._kernel.machine import Keeping, Machine
from .._kernel.path import layout_of
from .._kernel.plan import plan_for
from .._proposals.binding import bind
from .batch import Batch, Chunk, batch_of_outputs, finite
from .questions import BaseModel

MAX_DRAWS = 1_000_000


class Simulation(BaseModel):
    _simulation = True

    def __init__(
        self,
        function: Callable[..., Any],
        inputs: Mapping[str, Any],
        *,
        args: tuple[Any, ...] = (),
        compile: bool | Literal["auto"] = "auto",
        max_draws: int = MAX_DRAWS,
        suggest: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(function, inputs)
        if compile not in (True, False, "auto"):
            raise ArgumentError(f"compile must be 'auto', True or False, not {compile!r}.")
        if not isinstance(args, tuple | list):
            raise ArgumentError("args must be a tuple. For a single argument, write args=(value,).")
        self.args, self.compile, self.max_draws = tuple(args), compile, whole("max_draws", max_draws)
        self._suggestion = suggest and bind(suggest, self._slots, simulation=True).settled().family
        self._runner: Any = None if compile else False  # None until it is known; False for plain Python

    def _prepare(self) -> None:
        if self._runner is None:
            try:
                self._runner = compile_simulation(self.function, layout_of(self._slots), self.args)
            except NotCompiledError as error:
                if self.compile is True:
                    raise ModelError(f"numba cannot compile the simulation: {error}. Pass compile='auto'.") from None
                self._runner = False
                warn(
                    f"The simulation runs as plain Python, some 100 times slower, since numba stopped at {error}. "
                    "Change that line, or pass compile=False to accept it."
                )

    @property
    def _compiled(self) -> bool:
        self._prepare()
        return bool(self._runner)

    @property
    def _slow(self) -> bool:
        return not self._compiled

    def __getstate__(self) -> dict[str, Any]:
        # Another process compiles for itself, but does not try again what has failed.
        return {**vars(self), "_runner": False if self._runner is False else None}

    def _run(self, chunk: Chunk) -> Batch:
        proposal = chunk.proposal
        if not proposal.episode:
            return self._batch(chunk)
        recorded = chunk if chunk.keeping.slots else replace(chunk, keeping=Keeping(proposal.recording, MOST_RECORDED))
        batch = self._batch(recorded)
        assert batch.record is not None
        # The kernel weighs a path by its own episode alone. That is unbiased too, and serves those that do not count.
        counts = (batch.values != 0) | (batch.scores > chunk.target.watch.floor)
        counts = (counts & (batch.log_weights > -np.inf))[: batch.record.size]
        batch.log_weights[np.flatnonzero(counts)] = -proposal.log_ratio(batch.record.take(counts))
        return batch if recorded is chunk else replace(batch, record=None)

    def _batch(self, chunk: Chunk) -> Batch:
        raise NotImplementedError

    def _simulate(self, chunk: Chunk) -> Machine:
        def prepared() -> tuple[Machine, tuple[Any, ...]]:
            plan, watch = plan_for(chunk.proposal), chunk.target.watch
            machine = Machine(plan, chunk.generator(), chunk.size, watch, chunk.keeping, self._cycles, self.max_draws)
            return machine, native_arguments(self.args) if self._compiled else tuple(map(_own_copy, self.args))

        machine, args = prepared()
        try:
            machine.run(self._runner, self.function, args)
        except (PathTooLongError, ArgumentError):
            raise
        except Exception as error:
            # The same seed replays the same paths, this time keeping their draws.
            replay, args = prepared()
            replay.trace()
            with contextlib.suppress(Exception):
                replay.run(self._runner, self.function, args)
            draws, cause = replay.last_draws(), error
            if self._runner and not isinstance(error, AdaptisError):
                cause = self._in_python(prepared()[0], int(machine.header["path"]), error)
            what = str(error) if isinstance(error, AdaptisError) else f"The simulation raised {cause!r}"
            raise ModelError(f"{what}. The path's last draws were {draws}.") from cause
        return machine

    def _in_python(self, machine: Machine, failed: int, error: Exception) -> Exception:
        """The same failure from plain Python, whose traceback has the user's line, if that is quick to reach."""
        machine.results = np.empty((len(machine.results), min(failed + 1, 20_000)))
        try:
            machine.run(None, self.function, native_arguments(self.args))
        except type(error) as again:
            return again
        except Exception:
            return error
        return error


def _own_copy(value: Any) -> Any:
    """As in compiled code, each chunk may write in its own copy of an array."""
    return value.copy() if isinstance(value, np.ndarray) else value


class PathModel(Simulation):
    """`function(path, *args)` runs one replication and returns its output.

    numba compiles it if it can, unless `compile` is False. A path that makes more than `max_draws` is an error.
    `suggest` is a proposal from which tuning starts, for a model whose untilted paths are long or endless.
    """

    def _batch(self, chunk: Chunk) -> Batch:
        machine = self._simulate(chunk)
        outputs, log_ratios, scores, draws = machine.results[:4]
        batch = batch_of_outputs(
            chunk.target, outputs, log_ratios, draws.sum(), machine.record() if chunk.keeping.slots else None
        )
        return replace(batch, scores=np.where(scores > -np.inf, scores, batch.scores))


class CycleModel(Simulation):
    """`function(path, *args)` runs one regeneration cycle. The output is the long-run law of what it observes.

    The other arguments are those of `PathModel`.
    """

    _cycles = True

    def _batch(self, chunk: Chunk) -> Batch:
        machine, target, size = self._simulate(chunk), chunk.target, chunk.size
        totals, log_ratios, scores, draws, values, durations = machine.results
        seen = machine.observations() if target.watch.floor < math.inf else None
        if target.kind == "mean":
            values = finite(totals)
        elif target.kind == "excess" and seen:
            values = finite(np.bincount(seen.owner, seen.weight * np.maximum(seen.score - target.level, 0.0), size))
        record = machine.record() if chunk.keeping.slots else None
        return Batch(values, -log_ratios, scores, draws.sum(), durations, seen, record)
