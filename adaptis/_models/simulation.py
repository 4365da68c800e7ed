"""`PathModel` and `CycleModel`: simulations that draw as they go."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from .._errors import AdaptisError, ArgumentError, ModelError, PathTooLongError, warn, whole
from .._inputs.draws import MOST_RECORDED, Record
from .._inputs.tapes import Moves, Tapes, ragged
from .._kernel.compiler import NotCompiledError, compile_simulation, native_arguments
from .._kernel.machine import Keeping, Machine
from .._kernel.path import layout_of
from .._kernel.plan import plan_for
from .._kernel.tapes import TapeMemory
from .._proposals.base import Proposal
from .._proposals.binding import bind
from .._proposals.normal_space import tapes_of
from .._sampling.batch import LOG_ORDINARY_WEIGHT, Batch, Chunk, Target, batch_of_outputs, finite
from .questions import BaseModel

MAX_DRAWS = 1_000_000
# Nominal nanoseconds for a draw from a tape, more for a draw in plain Python, and for a chunk.
_TAPE_COST, _PYTHON_COST, _CHUNK_COST = 50, 1500, 60e6
_PATH_DRAWS = 8  # the fixed cost of a path, in draws
_MOST_ENDLESS = 3  # in one chunk
_MOST_REPLAYED = 20_000  # paths that plain Python may rerun for the sake of a traceback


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

    def _cost(self, draws: float, proposal: Proposal | None = None) -> float:
        each = _TAPE_COST if proposal is None else proposal.draw_cost
        return (draws + _PATH_DRAWS) * (each + _PYTHON_COST * self._slow)

    def _chunk_size(self, draws: float, proposal: Proposal | None = None) -> int:
        return max(1, min(1 << 17, int(_CHUNK_COST / self._cost(draws, proposal))))

    def _blank_tape(self) -> Tapes:
        return ragged(np.zeros(0), np.zeros(0), np.zeros(1))

    def _explored(self, tapes: Tapes, target: Target, keeping: Keeping) -> Record:
        seed, moves = np.random.SeedSequence(0), Moves.copying(tapes)
        chunk = Chunk(self._untilted, target, len(moves), seed, keeping, moves=moves, log_scale=-math.inf)
        record = self._run(chunk).record
        assert record is not None
        return record

    def _run(self, chunk: Chunk) -> Batch:
        proposal = chunk.proposal
        if not proposal.weighs_whole_paths:
            return self._own_weights(chunk)
        keeping = Keeping(proposal.recording, MOST_RECORDED) if proposal.episode else Keeping(most=MOST_RECORDED)
        recorded = chunk if chunk.keeping.slots else replace(chunk, keeping=keeping)
        batch = self._own_weights(recorded)
        assert batch.record is not None
        # The kernel weighs a path by the one component that made it. That is unbiased too, and serves those paths
        # that do not count.
        counts = (batch.values != 0) | (batch.scores > chunk.target.watch.floor)
        counts = (counts & (batch.log_weights > -np.inf))[: batch.record.size]
        batch.log_weights[np.flatnonzero(counts)] = -proposal.log_ratio(batch.record.take(counts))
        return batch if recorded is chunk else replace(batch, record=None)

    def _own_weights(self, chunk: Chunk) -> Batch:
        machine, failed, error = self._simulate(chunk)
        record = machine.record() if chunk.keeping.slots else None
        if machine.tape:
            size = record.size if record else chunk.size
            tapes = machine.tape.written()
            record = Record(size, record.draws if record else {}, tapes if size == chunk.size else tapes[:size])
        elif record and chunk.keeping.tapes:
            record = replace(record, normal=tapes_of(self._slots, record, machine.rng))
        running = bool((machine.results[2] > -np.inf).any())
        batch = replace(self._batch(chunk, machine, record), running=running)
        if not failed:
            return batch
        weights = chunk.log_weights(machine.tape and machine.tape.written(), machine.results[1])
        return batch.without(np.array(failed), weights[failed], error)

    def _batch(self, chunk: Chunk, machine: Machine, record: Record | None) -> Batch:
        raise NotImplementedError

    def _machine(self, chunk: Chunk) -> tuple[Machine, tuple[Any, ...]]:
        """Ready to run the chunk, with the arguments for the function."""
        rng, tape = chunk.generator(), None
        if moves := chunk.moves or chunk.proposal.moves(rng, chunk.size):
            tape = TapeMemory(moves, self._slots, to_switch=not chunk.moves or bool(chunk.keeping.slots))
        plan, most = plan_for(self._untilted if tape else chunk.proposal), int(min(self.max_draws, chunk.most_draws))
        machine = Machine(plan, rng, chunk.size, chunk.target.watch, chunk.keeping, self._cycles, most, tape)
        return machine, native_arguments(self.args) if self._compiled else tuple(map(_own_copy, self.args))

    def _simulate(self, chunk: Chunk) -> tuple[Machine, list[int], ModelError | None]:
        """With the paths that failed but are too unlikely to stop the run at once, and the first one's error."""
        machine, args = self._machine(chunk)
        failed: list[int] = []
        first: ModelError | None = None
        while True:
            try:
                with np.errstate(all="ignore"):
                    machine.run(self._runner, self.function, args)
                return machine, failed, first
            except ArgumentError:
                raise
            except Exception as error:
                failed.append(machine.skip())
                endless = isinstance(error, PathTooLongError)
                if endless and chunk.most_draws < self.max_draws:
                    continue
                ordinary = not chunk.widened and chunk.log_scale - machine.results[1, failed[-1]] > LOG_ORDINARY_WEIGHT
                # Endless paths take too long to sit out, unless they are few and came of exploring.
                if ordinary or (endless and (not chunk.moves or len(failed) > _MOST_ENDLESS)):
                    raise self._described(chunk, error, failed[-1])  # noqa: B904 (it has its cause)
                first = first or self._described(chunk, error, failed[-1])

    def _described(self, chunk: Chunk, error: Exception, failed: int) -> ModelError:
        """With the path's last draws. The same seed replays the same paths, this time keeping them."""
        if isinstance(error, PathTooLongError):
            return error
        replay, args = self._machine(chunk)
        replay.trace()
        _run_to(replay, failed, self._runner, self.function, args)
        cause = error
        if self._runner and not isinstance(error, AdaptisError) and failed < _MOST_REPLAYED:
            # Plain Python's traceback has the user's line.
            again = _run_to(self._machine(chunk)[0], failed, None, self.function, native_arguments(self.args))
            cause = again if isinstance(again, type(error)) else error
        what = str(error) if isinstance(error, AdaptisError) else f"The simulation raised {cause!r}"
        described = ModelError(f"{what}. The path's last draws were {replay.last_draws()}.")
        described.__cause__ = cause
        return described


def _run_to(machine: Machine, last: int, runner: Any, function: Any, args: tuple[Any, ...]) -> Exception | None:
    """Run as far as that path, and give what it raised."""
    machine.results = np.empty((len(machine.results), last + 1))
    while machine.header["first"] <= last:
        try:
            with np.errstate(all="ignore"):
                machine.run(runner, function, args)
            break
        except Exception as error:
            if machine.skip() == last:
                return error
    return None


def _own_copy(value: Any) -> Any:
    """As in compiled code, each chunk may write in its own copy of an array."""
    return value.copy() if isinstance(value, np.ndarray) else value


class PathModel(Simulation):
    """`function(path, *args)` runs one replication and returns its output.

    numba compiles it if it can, unless `compile` is False. A path that makes more than `max_draws` is an error.
    `suggest` is a proposal from which tuning starts, for a model whose untilted paths are long or endless.
    """

    def _batch(self, chunk: Chunk, machine: Machine, record: Record | None) -> Batch:
        outputs, log_ratios, scores, draws = machine.results[:4]
        batch = batch_of_outputs(chunk.target, outputs, log_ratios, draws.sum(), record)
        return replace(batch, scores=np.where(scores > -np.inf, scores, batch.scores))


class CycleModel(Simulation):
    """`function(path, *args)` runs one regeneration cycle. The output is the long-run law of what it observes.

    The other arguments are those of `PathModel`.
    """

    _cycles = True

    def _batch(self, chunk: Chunk, machine: Machine, record: Record | None) -> Batch:
        target, size = chunk.target, chunk.size
        totals, log_ratios, scores, draws, values, durations = machine.results
        seen = machine.observations() if target.watch.floor < math.inf else None
        if target.kind == "mean":
            values = finite(totals)
        elif target.kind == "excess" and seen:
            values = finite(np.bincount(seen.owner, seen.weight * np.maximum(seen.score - target.level, 0.0), size))
        return Batch(values, -log_ratios, scores, draws.sum(), durations, seen, record)
