"""`Model`: a function of a fixed set of random inputs."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._errors import ArgumentError, ModelError
from .._kernel.plan import check_ratios
from .._weights import Array
from .batch import Batch, Chunk, batch_of_outputs
from .questions import BaseModel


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

    def _run(self, chunk: Chunk) -> Batch:
        proposal, size = chunk.proposal, chunk.size
        record = proposal.sample(chunk.generator(), size, evenly=chunk.evenly)
        log_ratios = proposal.log_ratio(record)
        columns = {slot.label: record.draws[slot.label].value.reshape(size, -1) for slot in self._slots}
        impossible = ~(log_ratios < np.inf)
        for slot in self._slots:
            impossible |= ((columns[slot.label] < slot.law.low) | (columns[slot.label] > slot.law.high)).any(axis=1)
        check_ratios(log_ratios[~impossible], proposal)
        # A sample that the model's own inputs never give counts for nothing, and the function must not see it.
        outputs, possible = np.zeros(size), np.flatnonzero(~impossible) if impossible.any() else slice(None)
        if not impossible.all():
            outputs[possible] = self._evaluate({label: column[possible] for label, column in columns.items()})
        draws = size * sum(slot.width for slot in self._slots)
        kept = record if chunk.keeping.slots else None
        return batch_of_outputs(chunk.target, outputs, np.where(impossible, np.inf, log_ratios), draws, kept)

    def _inputs(self, columns: dict[str, Array], rows: slice) -> dict[str, Array]:
        return {slot.name: slot.deliver(columns[slot.label][rows].ravel()) for slot in self._slots}

    def _evaluate(self, columns: dict[str, Array]) -> Array:
        size = len(next(iter(columns.values())))
        inputs, row = self._inputs(columns, slice(None)), 0
        try:
            if self.vectorized:
                result = self.function(**inputs)
            else:
                result = []
                for row in range(size):
                    result.append(self.function(**{name: values[row] for name, values in inputs.items()}))
        except Exception as error:
            row = self._first_to_raise(columns, size) if self.vectorized else row
            hint = " If it takes one sample at a time, pass vectorized=False." * (self.vectorized and not row)
            raise ModelError(
                f"The model's function raised {type(error).__name__}: {error}. {self._show(columns, row)}{hint}"
            ) from error
        try:
            outputs = np.asarray(result) if np.iscomplexobj(result) else np.asarray(result, dtype=float)
        except (TypeError, ValueError):
            outputs = np.asarray(None)
        if outputs.dtype != float or outputs.shape not in [(size,), (size, 1)]:
            found = f"shape {outputs.shape}" if outputs.dtype == float else "something other than real numbers"
            raise ModelError(
                f"The model's function must return one number a sample, shape ({size},), but it returned {found}. "
                f"Reduce a vector input with axis=1, or pass vectorized=False. {self._show(columns, 0)}"
            )
        if (lost := np.isnan(outputs)).any():
            raise ModelError(
                f"The model's function returned NaN. {self._show(columns, int(lost.argmax()))} Importance sampling "
                "goes far into the tails: return a number there, or ±inf."
            )
        return outputs.reshape(size)

    def _first_to_raise(self, columns: dict[str, Array], size: int) -> int:
        low, high = 0, size
        while high - low > 1:
            middle = (low + high) // 2
            try:
                self.function(**self._inputs(columns, slice(low, middle)))
                low = middle
            except Exception:
                high = middle
        return low

    def _show(self, columns: dict[str, Array], row: int) -> str:
        values = self._inputs(columns, slice(row, row + 1))
        shown = (f"{name}={np.array2string(v[0], threshold=20, max_line_width=10**6)}" for name, v in values.items())
        return f"The inputs were {', '.join(shown)}."
