"""`Model`: a function of a fixed set of random inputs."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import ArgumentError, ModelError
from .._inputs.draws import Record
from .._inputs.tapes import Tapes
from .._kernel.machine import Keeping
from .._kernel.plan import check_ratios
from .._proposals.base import Proposal
from .._proposals.normal_space import dimension_of, normals_of, record_of
from .._sampling.batch import LOG_ORDINARY_WEIGHT, Batch, Chunk, Target, batch_of_outputs
from .._weights import Array
from .questions import BaseModel

# Nominal nanoseconds for a sample, for a sample that is a call to Python, and for each input.
_SAMPLE_COST, _CALL_COST, _INPUT_COST = 400, 10_000, 40
_CHUNK_VALUES = 500_000  # a chunk's inputs are all in memory at once
_SLOW_CHUNK = 512


class _RaisedError(Exception):
    """Its cause is what the user's function raised."""


class Model(BaseModel):
    """A function that takes each input by keyword: as an array of samples, or one sample if not `vectorized`."""

    def __init__(self, function: Callable[..., Any], inputs: Mapping[str, Any], *, vectorized: bool = True) -> None:
        super().__init__(function, inputs)
        self.vectorized = vectorized
        try:
            inspect.signature(function).bind(**self.inputs)
        except ValueError:
            pass  # some compiled functions have no signature to check
        except TypeError as error:
            raise ArgumentError(f"function must take the inputs {list(self.inputs)} by keyword: {error}.") from None

    @property
    def _slow(self) -> bool:
        return not self.vectorized

    def _cost(self, draws: float, proposal: Proposal | None = None) -> float:
        return (_CALL_COST if self._slow else _SAMPLE_COST) + _INPUT_COST * draws

    def _chunk_size(self, draws: float, proposal: Proposal | None = None) -> int:
        return _SLOW_CHUNK if self._slow else max(1, min(1 << 15, int(_CHUNK_VALUES / max(draws, 1))))

    def _blank_tape(self) -> Tapes:
        return np.zeros((1, dimension_of(self._slots)))

    def _run(self, chunk: Chunk) -> Batch:
        proposal, size, rng = chunk.proposal, chunk.size, chunk.generator()
        if chunk.moves:
            tapes, log_ratios = chunk.moves.made(rng), np.zeros(size)
            record = replace(record_of(self._slots, chunk.moves.widening.applied(tapes), roughly=True), normal=tapes)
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
        outputs, possible = np.zeros(size), np.flatnonzero(~impossible)
        ordinary = (chunk.log_scale - log_ratios > LOG_ORDINARY_WEIGHT) & (not chunk.widened)
        errors: dict[int, Exception] = {}
        if len(possible):
            outputs[possible] = self._evaluate(columns, possible, ordinary, errors)
        failed = np.flatnonzero(np.isnan(outputs))
        outputs[failed] = 0.0
        kept = record if chunk.keeping.slots else Record(size, {}, record.normal) if chunk.moves else None
        draws = size * sum(slot.width for slot in self._slots)
        batch = batch_of_outputs(chunk.target, outputs, np.where(impossible, np.inf, log_ratios), draws, kept)
        if not len(failed):
            return batch
        log_weights = chunk.log_weights(record.normal, log_ratios)[failed]
        worst = int(failed[log_weights.argmax()])
        if ordinary[failed].any():
            raise self._error(columns, worst, errors.get(worst))
        return batch.without(failed, log_weights, self._error(columns, worst, errors.get(worst)))

    def _explored(self, tapes: Tapes, target: Target, keeping: Keeping) -> Record:
        return record_of(self._slots, tapes)

    def _inputs(self, columns: dict[str, Array], rows: Array) -> dict[str, Array]:
        whole = len(rows) == len(columns[self._slots[0].label])
        return {s.name: s.deliver((columns[s.label] if whole else columns[s.label][rows]).ravel()) for s in self._slots}

    def _evaluate(self, columns: dict[str, Array], rows: Array, ordinary: Array, errors: dict[int, Exception]) -> Array:
        """The outputs, with NaN where the function raised; `errors` gets what it raised, by row."""
        inputs = self._inputs(columns, rows)
        if self.vectorized:
            try:
                return self._as_outputs(self._call(inputs), columns, rows)
            except _RaisedError as raised:
                if len(rows) == 1:
                    return np.array([self._note(raised, columns, int(rows[0]), ordinary, errors)])
                # Halving finds the samples at fault. If neither of a pair is when alone, the function takes no arrays.
                if (
                    len(rows) == 2
                    and np.isfinite(
                        alone := [self._evaluate(columns, r, ordinary, errors) for r in rows[:, None]]
                    ).all()
                ):
                    raise self._error(columns, int(rows[0]), raised.__cause__, scalar=True) from raised.__cause__
                if len(rows) == 2:
                    return np.concatenate(alone)
            return np.concatenate([self._evaluate(columns, half, ordinary, errors) for half in np.array_split(rows, 2)])
        results = []
        for place, row in enumerate(rows):
            try:
                results.append(self._call({name: values[place] for name, values in inputs.items()}))
            except _RaisedError as raised:
                results.append(self._note(raised, columns, int(row), ordinary, errors))
        return self._as_outputs(results, columns, rows)

    def _call(self, inputs: dict[str, Any]) -> Any:
        try:
            # Overflows and invalid values far out in the tails show as inf or NaN, which are dealt with.
            with np.errstate(all="ignore"):
                return self.function(**inputs)
        except Exception as error:
            raise _RaisedError from error

    def _note(self, raised: Any, columns: dict[str, Array], row: int, ordinary: Array, errors: dict[int, Any]) -> float:
        if ordinary[row]:
            raise self._error(columns, row, raised.__cause__) from raised.__cause__
        errors[row] = raised.__cause__
        return math.nan

    def _as_outputs(self, result: Any, columns: dict[str, Array], rows: Array) -> Array:
        size = len(rows)
        try:
            outputs = np.asarray(result) if np.iscomplexobj(result) else np.asarray(result, dtype=float)
        except (TypeError, ValueError):
            outputs = np.asarray(None)
        if outputs.dtype != float or outputs.shape not in [(size,), (size, 1)]:
            found = f"shape {outputs.shape}" if outputs.dtype == float else "something other than real numbers"
            raise ModelError(
                f"The model's function must return one number a sample, shape ({size},), but it returned {found}. "
                f"Reduce a vector input with axis=1, or pass vectorized=False. {self._show(columns, rows[0])}"
            )
        return outputs.reshape(size)

    def _error(
        self, columns: dict[str, Array], row: int, cause: BaseException | None, scalar: bool = False
    ) -> ModelError:
        inputs = self._show(columns, row)
        if cause is None:
            return ModelError(f"The model's function returned NaN. {inputs} Return a number there, or ±inf.")
        hint = " If it takes one sample at a time, pass vectorized=False." * (scalar or (self.vectorized and not row))
        error = ModelError(f"The model's function raised {type(cause).__name__}: {cause}. {inputs}{hint}")
        error.__cause__ = cause
        return error

    def _show(self, columns: dict[str, Array], row: int) -> str:
        values = self._inputs(columns, np.array([row]))
        shown = (f"{name}={np.array2string(v[0], threshold=20, max_line_width=10**6)}" for name, v in values.items())
        return f"The inputs were {', '.join(shown)}."
