"""`PathModel` and `CycleModel`: simulations that draw as they go."""

from __future__ import annotations

import contextlib
import functools
import math
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
from numba.extending import is_jitted

from .._errors import (
    AdaptisError,
    ArgumentError,
    CompiledCheckError,
    CompiledDiffersError,
    ModelError,
    PathTooLongError,
    warn,
    whole,
)
from .._inputs.draws import MOST_RECORDED, Record
from .._inputs.specs import Slot, as_slots
from .._inputs.tapes import Tapes, ragged
from .._kernel.arguments import own_copy
from .._kernel.cloning import replayable
from .._kernel.compiler import Compiled, NotCompiledError, compile_simulation
from .._kernel.fingerprint import own_randomness
from .._kernel.machine import Keeping, Machine, Step, Watch
from .._kernel.path import layout_of
from .._kernel.plan import plan_for
from .._kernel.replay import DivergedError, Replay
from .._kernel.steps import for_python
from .._kernel.tapes import TapeMemory
from .._proposals.base import Proposal
from .._proposals.binding import bind
from .._proposals.normal_space import tapes_of
from .._sampling.batch import LOG_ORDINARY_WEIGHT, Batch, Chunk, Target, batch_of_outputs, finite
from .._watching import gaps
from .._watching.copying import watched
from .._watching.reporting import Reporting
from .._watching.rewriting import Site
from .._weights import Array
from .guard import Guard
from .questions import BaseModel

MAX_DRAWS = 1_000_000
# Nominal nanoseconds for a draw from a tape, more for a draw in plain Python, and for a chunk.
_TAPE_COST, _PYTHON_COST, _CHUNK_COST = 50, 1500, 60e6
_PATH_DRAWS = 8  # the fixed cost of a path, in draws
_PART_DRAWS, _FEWEST_PARTS, _MOST_PARTS = 2000, 4, 32  # of a step in Python; setting one up costs about 400 draws
_MOST_ENDLESS = 3  # in one chunk
_MOST_STALLS = 50  # a table's tilt ends if the score stands still for this part of `max_draws`
_SHOWN_DRAWS = 12


class Simulation(BaseModel):
    _simulation = True
    _listed: tuple[Site, ...] = ()  # the rule of a model of the library's, whose code is never copied to be watched
    _reporting: Reporting | None = None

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
        super().__init__(function, inputs, as_slots(inputs, simulation=True))
        if compile not in (True, False, "auto"):
            raise ArgumentError(f"compile must be 'auto', True or False, not {compile!r}.")
        if not isinstance(args, tuple | list):
            raise ArgumentError("args must be a tuple. For a single argument, write args=(value,).")
        self.args, self.compile, self.max_draws = tuple(args), compile, whole("max_draws", max_draws)
        self._suggestion = suggest and bind(suggest, self._slots, simulation=True).settled().family
        self._runner: Any = None  # until it is known; False for plain Python
        self._guard: Guard | None = None
        self._inspected = False

    def _prepare(self) -> None:
        if not self._inspected:
            self._inspected, user = True, own_randomness(self.function, self.args)
            self._guard = None if user or is_jitted(self.function) else Guard()
            self._reporting = Reporting.of(self.function, self._slots)
            if user:
                warn(f"{user} has random numbers that are neither tilted nor seeded. Take them from path.draw instead.")
        if self._runner is None:
            try:
                self._runner = self.compile and self._compile()
            except NotCompiledError as error:
                self._run_as_python(error)
            if not self._runner:
                for_python()

    def _compile(self) -> Compiled:
        if self._reporting:
            with contextlib.suppress(NotCompiledError):
                copy = self._reporting.copy_of(self.function, to_compile=True)
                return compile_simulation(copy, layout_of(self._slots), self.args)
        compiled = compile_simulation(self.function, layout_of(self._slots), self.args)
        self._reporting = None
        return compiled

    @property
    def _reports_timers(self) -> bool:  # type: ignore[override]
        return bool(self._reporting and self._reporting.timed)

    @functools.cached_property
    def _copy(self) -> Any:
        return self._reporting and self._reporting.copy_of(self.function)

    @property
    def _running(self) -> Any:
        """The function as Python runs it."""
        return self._copy if self._reporting else self.function

    def _watched(self, *, compiled: bool) -> Self:
        if self._listed:
            return self._view(_sites=self._listed)
        native = bool(self._runner and compiled)
        function, sites = watched(
            self.function, masks=False, compiled=bool(self._runner), native=native, args=self.args
        )
        notes_of = gaps.notes_of

        def simulate(path: Any, *args: Any) -> Any:
            return function(notes_of(path), path, *args)

        copy = simulate if native else gaps.Counting(function)
        view = self._view(function=copy, _sites=sites, _guard=None, _runner=False, _reporting=None)
        vars(view).pop("_replayable", None)
        if native:
            try:
                view._runner = compile_simulation(simulate, layout_of(self._slots), self.args)
            except NotCompiledError:
                return self._watched(compiled=False)
        elif self._runner:
            view.args = self._python_arguments()
        return view

    @property
    def _comparisons(self) -> int:
        return self.function.count if isinstance(self.function, gaps.Counting) else 0

    def _run_as_python(self, reason: Exception) -> None:
        if self.compile is True:
            raise ModelError(f"numba cannot compile the simulation: {reason}. Pass compile='auto'.") from None
        self._runner = False
        warn(
            f"The simulation runs as plain Python, some 100 times slower, since {reason}. "
            "Change that, or pass compile=False to accept it."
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
        kept = {name: value for name, value in vars(self).items() if name not in ("_replayable", "_copy")}
        return kept | {"_runner": False if self._runner is False else None}

    def _cost(self, draws: float, proposal: Proposal | None = None) -> float:
        each, least = (_TAPE_COST, 0.0) if proposal is None else (proposal.draw_cost, proposal.least_draws)
        return (draws + _PATH_DRAWS) * (each + _PYTHON_COST * self._slow) + max(least - draws, 0.0) * each

    def _chunk_size(self, draws: float, proposal: Proposal | None = None) -> int:
        return max(1, min(1 << 17, int(_CHUNK_COST / self._cost(draws, proposal))))

    def _divided(self, chunk: Chunk, workers: int) -> list[Chunk]:
        """Each part has a seed of its own, so their number cannot follow the workers."""
        assert chunk.moves is not None
        draws = np.diff(chunk.moves.parents.indptr)[chunk.moves.rows].sum()
        return chunk.divided(int(np.clip(draws / _PART_DRAWS, _FEWEST_PARTS, _MOST_PARTS)))

    def _blank_tape(self) -> Tapes:
        return ragged(np.zeros(0), np.zeros(0), np.zeros(1))

    def _explored(self, tapes: Tapes, target: Target, keeping: Keeping) -> Record:
        record = self._run(Chunk.at(self._untilted, target, tapes, keeping=keeping)).record
        assert record is not None
        return record

    def _run(self, chunk: Chunk) -> Batch:
        proposal = chunk.proposal
        if not proposal.weighs_whole_paths:
            return self._own_weights(chunk)[0]
        keeping = Keeping({} if proposal.needs_tapes else proposal.recording, MOST_RECORDED)
        recorded = chunk if chunk.keeping.slots else replace(chunk, keeping=keeping)
        batch, aims = self._own_weights(recorded)
        assert batch.record is not None
        # The kernel weighs a path by the one component that made it. That is unbiased too, and serves those paths
        # that do not count.
        counts = (batch.values != 0) | (batch.scores > chunk.target.watch.floor)
        counts = (counts & (batch.log_weights > -np.inf))[: batch.record.size]
        rows = np.flatnonzero(counts)
        batch.log_weights[rows] = -proposal.log_ratio_as_made(batch.record.take(counts), aims[rows])
        return batch if recorded is chunk else replace(batch, record=None)

    def _own_weights(self, chunk: Chunk) -> tuple[Batch, Array]:
        """With the paths' aims."""
        started = time.perf_counter()
        machine, failed, error = self._simulate(chunk)
        record = machine.record() if chunk.keeping.slots else None
        if machine.tape:
            size = record.size if record else chunk.size
            tapes = machine.tape.written()
            record = Record(size, record.draws if record else {}, tapes if size == chunk.size else tapes[:size])
        elif record and chunk.keeping.tapes:
            record = replace(record, normal=tapes_of(self._slots, record, machine.rng))
        running = not self._system and bool((machine.results[2] > -np.inf).any())
        batch = replace(
            self._batch(chunk, machine, record), running=running, gaps=machine.tape.gaps if machine.tape else None
        )
        if not failed:
            self._keep_guard(chunk, batch, machine.results[3], time.perf_counter() - started)
            return batch, machine.aims
        weights = chunk.log_weights(machine.tape and machine.tape.written(), machine.results[1])
        return batch.without(np.array(failed), weights[failed], error), machine.aims

    def _batch(self, chunk: Chunk, machine: Machine, record: Record | None) -> Batch:
        raise NotImplementedError

    def _watch(self, chunk: Chunk) -> Watch:
        """A running score says nothing of a system event, whose parts lie in different directions."""
        watch = Watch() if self._system else chunk.target.watch
        # A foreseen score leads away from the listed rule's part of the event, so it is safe only beside that rule.
        # And with no level, as on the way to a quantile, scores are taken for outputs.
        foresees = bool(self._listed) and chunk.moves is not None and watch.level < math.inf
        return replace(watch, foresees=foresees, patience=int(min(watch.patience, self.max_draws // _MOST_STALLS)))

    def _machine(self, chunk: Chunk) -> tuple[Machine, tuple[Any, ...]]:
        """Ready to run the chunk, with the arguments for the function."""
        rng, tape = chunk.generator(), None
        if moves := chunk.moves or chunk.proposal.moves(rng, chunk.size):
            tape = TapeMemory(moves, self._slots, to_switch=not chunk.moves or bool(chunk.keeping.slots))
            if self._sites:
                tape.watch(gaps.blank(chunk.size, 2 * len(self._sites)), *chunk.followed)
        plan, most = plan_for(self._untilted if tape else chunk.proposal), int(min(self.max_draws, chunk.most_draws))
        machine = Machine(plan, rng, chunk.size, self._watch(chunk), chunk.keeping, self._cycles, most, tape)
        return machine, self._runner.arguments(self.args) if self._compiled else own_copy(self.args)

    def _simulate(self, chunk: Chunk) -> tuple[Machine, list[int], ModelError | None]:
        """With the paths that failed but are too unlikely to stop the run at once, and the first one's error."""
        machine, args = self._machine(chunk)
        failed: list[int] = []
        first: ModelError | None = None
        while True:
            try:
                with np.errstate(all="ignore"):
                    machine.run(self._runner and self._runner.run, self._running, args)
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

    def _traced(self, chunk: Chunk, paths: Array) -> Machine:
        """After running as far as those paths. The same seed gives the same ones, this time with their draws."""
        machine, args = self._machine(chunk)
        machine.trace(paths)
        self._run_past_failures(machine, args)
        return machine

    def _run_past_failures(self, machine: Machine, args: tuple[Any, ...]) -> None:
        while machine.header["first"] < machine.results.shape[1]:
            try:
                with np.errstate(all="ignore"):
                    return machine.run(self._runner and self._runner.run, self._running, args)
            except Exception:
                machine.skip()
        return None

    @functools.cached_property
    def _replayable(self) -> Any:
        return replayable(self.function)

    def _replayed(self, chunk: Chunk, trail: list[Step], args: tuple[Any, ...]) -> Replay:
        replay = Replay(trail, layout_of(self._slots), self._watch(chunk), cycles=self._cycles)
        replay.run(self._replayable, args)
        return replay

    def _python_arguments(self) -> tuple[Any, ...]:
        """The user's own; but lists that compile only as arrays are being used as arrays."""
        return self._runner.arguments(self.args) if "arrays" in self._runner.widened else own_copy(self.args)

    def _described(self, chunk: Chunk, error: Exception, failed: int) -> ModelError:
        """With the path's last draws. Where compiled code raised, it is Python that says what that means."""
        if isinstance(error, PathTooLongError):
            return error
        trail = self._traced(chunk, np.array([failed])).trails()[failed]
        if self._runner and not isinstance(error, AdaptisError):
            where = str(error) if isinstance(error, CompiledCheckError) else f"compiled code raised {error!r}"
            try:
                self._replayed(chunk, trail, self._python_arguments())
                return CompiledDiffersError(f"Python goes on where numba cannot: {where}")
            except DivergedError:
                return CompiledDiffersError(f"Python goes on where numba cannot: {where}")
            except Exception as own:
                error = own
        draws = [_shown(self._slots[step.slot], step.value) for step in trail[-_SHOWN_DRAWS:]]
        what = str(error) if isinstance(error, AdaptisError) else f"The simulation raised {error!r}"
        described = ModelError(f"{what}. The path's last draws were {', '.join(draws) or 'none'}.")
        described.__cause__ = error
        return described

    def _whole_record(self, chunk: Chunk) -> Record:
        """Of the chunk's paths to their ends, and not only until the tilt does."""
        machine, args = self._machine(chunk)
        machine.keep_to_the_end()
        self._run_past_failures(machine, args)
        return machine.record()

    def _tapes_of(self, chunk: Chunk, rows: Array) -> Tapes:
        keeping = Keeping({slot.label: False for slot in self._slots}, sys.maxsize)
        machine, args = self._machine(replace(chunk, keeping=keeping))
        machine.keep_only(rows)
        self._run_past_failures(machine, args)
        if machine.tape:
            return machine.tape.written()[rows]
        return tapes_of(self._slots, machine.record().take(np.isin(np.arange(chunk.size), rows)), machine.rng)

    def _keep_guard(self, chunk: Chunk, batch: Batch, draws: Array, seconds: float) -> None:
        if not (self._guard and self._runner and self._runner.users):
            return
        for account, paths in self._guard.picks(chunk.target, batch, draws, seconds):
            started = time.perf_counter()
            # A path may rest on what earlier ones left in `args`, so a difference is confirmed with those too.
            if self._difference(chunk, paths) and (found := self._difference(chunk, np.arange(paths.max() + 1))):
                code = self.function.__code__
                raise CompiledDiffersError(
                    f"numba changes the meaning of the function at {code.co_filename}, line {code.co_firstlineno}: "
                    f"{found}; use floats and numpy arrays throughout"
                )
            self._guard.credit[account] -= time.perf_counter() - started

    def _difference(self, chunk: Chunk, paths: Array) -> str | None:
        machine, args = self._traced(chunk, paths), self._python_arguments()
        for path, trail in machine.trails().items():
            try:
                found = self._replayed(chunk, trail, args).difference(machine.results[:, path])
            except DivergedError:
                found = "a path made other draws as Python"
            except Exception as error:
                found = f"a path raised {error!r} only as Python"
            if found and machine.results[1, path] < math.inf:
                return found
        return None


def _shown(slot: Slot, value: float) -> str:
    if slot.options:
        return f"{slot.label}={(*slot.options, 'none')[int(value)]}"
    return f"{slot.label} at the quantile of z={value:.9g}" if slot.varying else f"{slot.label}={value:.9g}"


class PathModel(Simulation):
    """`function(path, *args)` runs one replication and returns its output.

    numba compiles it if it can, unless `compile` is False. A path that makes more than `max_draws` is an error.
    `suggest` is a proposal from which tuning starts, for a model whose untilted paths are long or endless.
    """

    def _batch(self, chunk: Chunk, machine: Machine, record: Record | None) -> Batch:
        outputs, log_ratios, scores, draws = machine.results[:4]
        if self._system:
            batch = batch_of_outputs(
                chunk.target, self._system.score(lambda _: outputs), log_ratios, draws.sum(), record
            )
            return replace(batch, outputs={"": outputs})
        batch = batch_of_outputs(chunk.target, outputs, log_ratios, draws.sum(), record)
        if self._reporting and self._reporting.scored:  # the score was only guessed to end at the output
            return batch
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
            values = durations if target.of_durations else finite(totals)
        elif target.kind == "excess" and seen:
            values = finite(np.bincount(seen.owner, seen.weight * np.maximum(seen.score - target.level, 0.0), size))
        return Batch(values, -log_ratios, scores, draws.sum(), durations, seen, record)
