"""`Model`: a function of a fixed set of random inputs."""

from __future__ import annotations

import functools
import inspect
import math
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
from scipy import special

from .._errors import ArgumentError, unknown
from .._inputs.copula import Copula
from .._inputs.draws import Record
from .._inputs.joint import Joint
from .._inputs.tapes import Moves, Tapes
from .._kernel.machine import Keeping, Watch
from .._kernel.plan import check_ratios
from .._proposals.base import Proposal
from .._proposals.normal_space import dimension_of, normals_of, record_of
from .._sampling.batch import LOG_ORDINARY_WEIGHT, Batch, Chunk, Failures, Target, batch_of_outputs
from .._watching import gaps
from .._watching.copying import watched
from .._watching.extremes import Extreme, Terms
from .._watching.source import NotWatchedError
from .._weights import Array, log_sum
from .calling import Calls
from .journal import Journal
from .questions import BaseModel
from .systems import Part, System

_FAILURES_BEGIN = 1.5  # standard deviations
_INVALID = "raise", "event", "no event"
# Nominal nanoseconds for a sample, for a sample that is a call to Python, and for each input.
_SAMPLE_COST, _CALL_COST, _INPUT_COST = 400, 10_000, 40
_CHUNK_VALUES = 500_000  # a chunk's inputs are all in memory at once
_SLOW_CHUNK = 512
_PARTS_A_WORKER = 2  # since runs differ in length


class Model(BaseModel):
    """A function that takes each input by keyword: as an array of samples, or one sample if not `vectorized`.

    `journal` is a file in which every finished run is kept. `invalid` says what a NaN or an exception means.
    """

    _terms: Terms | None = None  # if the function is a copy that returns those, in place of their extreme

    def __init__(
        self,
        function: Callable[..., Any],
        inputs: Mapping[str, Any],
        *,
        vectorized: bool = True,
        copula: Copula | None = None,
        journal: str | os.PathLike[str] | None = None,
        invalid: Literal["raise", "event", "no event"] = "raise",
    ) -> None:
        if invalid not in _INVALID:
            raise unknown("meaning of an invalid run called", invalid, _INVALID)
        self._joint = Joint(inputs, copula)
        super().__init__(function, inputs, self._joint.slots)
        self.vectorized, self.copula, self.invalid = vectorized, copula, invalid
        try:
            inspect.signature(function).bind(**self.inputs)
        except ValueError:
            pass  # some compiled functions have no signature to check
        except TypeError as error:
            raise ArgumentError(f"function must take the inputs {list(self.inputs)} by keyword: {error}.") from None
        self._journal = None if journal is None else Journal(journal, {s.label: str(s) for s in self._slots})

    def __getitem__(self, output: str) -> Model:
        """One output of a function that returns a dict. It takes every question."""
        if not isinstance(output, str) or not output:
            raise ArgumentError(f"An output is named by its key in the dict that the function returns, not {output!r}.")
        return self._view(_output=output, _system=None)

    @property
    def _seed(self) -> int | None:
        return self._journal and self._journal.seed  # type: ignore[return-value]

    @property
    def _slow(self) -> bool:
        return not self.vectorized

    def _watched(self, *, compiled: bool) -> Self:
        if self._journal:  # which keeps no gaps
            raise NotWatchedError("a model with a journal is run only as it is written")
        if terms := self._terms:
            function, sites = watched(terms.original, masks=True, edit=terms.edit)
            return self._view(function=terms.naming(function), _sites=sites)
        function, sites = watched(self.function, masks=True)
        return self._view(function=function, _sites=sites)

    def _as_system(self, watch: Watch) -> Self | None:
        if self._system or self._output or self._journal or not (terms := Terms.read(self.function)):
            return None

        def event(each: Extreme | int) -> Part | System:
            if isinstance(each, int):
                return Part(terms.names[each], watch.sign, watch.sign * watch.level)
            return functools.reduce(
                functools.partial(System.of, union=each.largest == (watch.sign > 0)), map(event, each.parts)
            )

        return self._view(function=terms.copy(), _terms=terms, _system=event(terms.extreme))

    def _one_at_a_time(self) -> Self:
        function = self.function

        def alone(notes: Any, /, **inputs: Any) -> Any:
            result = function(notes, **{name: np.asarray(value)[None] for name, value in inputs.items()})
            return {k: np.squeeze(v) for k, v in result.items()} if isinstance(result, Mapping) else np.squeeze(result)

        return self._view(function=alone, vectorized=False)

    def _cost(self, draws: float, proposal: Proposal | None = None) -> float:
        return (_CALL_COST if self._slow else _SAMPLE_COST) + _INPUT_COST * draws

    def _chunk_size(self, draws: float, proposal: Proposal | None = None) -> int:
        return _SLOW_CHUNK if self._slow else max(1, min(1 << 15, int(_CHUNK_VALUES / max(draws, 1))))

    def _divided(self, chunk: Chunk, workers: int) -> list[Chunk]:
        if workers == 1 or chunk.moves is None:
            return [chunk]
        made = replace(Moves.copying(chunk.moves.made(chunk.generator())), widening=chunk.moves.widening)
        return replace(chunk, moves=made).divided(_PARTS_A_WORKER * workers)

    def _blank_tape(self) -> Tapes:
        return np.zeros((1, dimension_of(self._slots)))

    def _run(self, chunk: Chunk) -> Batch:
        proposal, size, rng = chunk.proposal, chunk.size, chunk.generator()
        if chunk.moves:
            tapes, log_ratios = chunk.moves.made(rng), np.zeros(size)
            record = replace(
                record_of(self._slots, chunk.moves.widening.applied(tapes), roughly=not chunk.exactly), normal=tapes
            )
        else:
            record = proposal.sample(rng, size, evenly=chunk.evenly)
            log_ratios = proposal.log_ratio(record)
            if chunk.keeping.tapes and record.normal is None:
                record = replace(record, normal=normals_of(self._slots, record, rng))
        columns = {slot.label: record.draws[slot.label].value.reshape(size, -1) for slot in self._slots}
        impossible = ~(log_ratios < np.inf)
        for slot in self._slots if record.normal is None else ():
            impossible |= ((columns[slot.label] < slot.law.low) | (columns[slot.label] > slot.law.high)).any(axis=1)
        check_ratios(log_ratios[~impossible], proposal)
        # A sample that the model's own inputs never give counts for nothing, and the function must not see it.
        fatal = (chunk.log_scale - log_ratios > LOG_ORDINARY_WEIGHT) & (not chunk.widened and self.invalid == "raise")
        calls = Calls(
            self.function,
            self.vectorized,
            self._joint,
            self._journal,
            self._needed,
            columns,
            fatal,
            self.invalid == "raise",
            gaps.blank(size, 2 * len(self._sites)) if self._sites else None,
        )
        found = calls.run(np.flatnonzero(~impossible))
        outputs = np.where(impossible, 0.0, self._combined(found))
        failed = np.flatnonzero(np.isnan(outputs))
        outputs[failed] = self._in_place_of_invalid(chunk.target) if len(failed) else 0.0
        kept = record if chunk.keeping.slots else Record(size, {}, record.normal) if chunk.moves else None
        draws = size * sum(slot.width for slot in self._slots)
        batch = batch_of_outputs(chunk.target, outputs, np.where(impossible, np.inf, log_ratios), draws, kept)
        batch = replace(batch, gaps=calls.gaps)
        if self._system:
            batch = replace(batch, values=batch.values * self._system.credit(found.__getitem__), outputs=found)
        if not len(failed):
            return batch
        log_weights = chunk.log_weights(record.normal, log_ratios)[failed]
        if self.invalid != "raise":
            log_mass = float(log_sum(log_weights))
            return replace(batch, failures=Failures(len(failed), log_mass - math.log(size), None, log_mass))
        if chunk.exactly and chunk.log_scale == -math.inf:
            # A chosen point stands for no probability, but failures are taken to begin some way short of it.
            chances = special.log_ndtr(_FAILURES_BEGIN - np.linalg.norm(tapes[failed], axis=1))
            log_weights, fatal[failed] = chances + math.log(size), chances > LOG_ORDINARY_WEIGHT
        error = calls.error(int(failed[log_weights.argmax()]))
        if fatal[failed].any():
            raise error
        return batch.without(failed, log_weights, error)

    @property
    def _needed(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(part.output for part in self._system.leaves())) if self._system else (self._output,)

    def _combined(self, outputs: dict[str, Array]) -> Array:
        if not self._system:
            return outputs[self._output]
        return (self._system.extreme if self._terms else self._system.score)(outputs.__getitem__)

    def _in_place_of_invalid(self, target: Target) -> float:
        if self.invalid == "raise" or (target.kind == "mean" and self.invalid == "no event"):
            return 0.0
        if target.kind != "probability" and self.invalid == "event":
            raise ArgumentError(
                "invalid='event' gives a failed run no value to average. Ask for a probability instead."
            )
        return target.watch.sign * (math.inf if self.invalid == "event" else -math.inf)

    def _explored(self, tapes: Tapes, target: Target, keeping: Keeping) -> Record:
        return record_of(self._slots, tapes)

    def _tapes_of(self, chunk: Chunk, rows: Array) -> Tapes:
        rng = chunk.generator()
        record = chunk.proposal.sample(rng, chunk.size, evenly=chunk.evenly).take(np.isin(np.arange(chunk.size), rows))
        return normals_of(self._slots, record, rng) if record.normal is None else record.normal

    def _inputs_of(self, record: Record) -> dict[str, Array]:
        """What the function got for those samples."""
        return self._joint.values({s.label: record.draws[s.label].value.reshape(record.size, -1) for s in self._slots})
