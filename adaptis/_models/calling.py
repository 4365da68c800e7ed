"""Calling a `Model`'s function on some samples, and finding those on which it fails."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._errors import ModelError, unknown
from .._inputs.joint import Joint
from .._watching.gaps import Notes
from .._weights import Array
from .journal import Journal


@dataclass
class Calls:
    """Fills `outputs`, by name, with NaN where there is none. A function's only output is named ""."""

    function: Callable[..., Any]
    vectorized: bool
    joint: Joint
    journal: Journal | None
    needed: tuple[str, ...]
    columns: dict[str, Array]  # each slot's values, with a row for each sample
    fatal: Array  # the samples whose failure is raised at once
    retrying: bool  # whether a run that the journal has as failed is made again, since the user may have mended it
    gaps: Array | None = None  # to fill, if the function is a watched copy
    outputs: dict[str, Array] = field(default_factory=dict)
    errors: dict[int, BaseException] = field(default_factory=dict)

    def run(self, rows: Array) -> dict[str, Array]:
        self.outputs = {name: np.full(len(self.fatal), math.nan) for name in self.needed}
        rows = self._not_in_journal(rows)
        if len(rows) and self.joint.conditionals:
            inputs = self._inputs(rows)
            rows = rows[np.isfinite([inputs[name] for name in self.joint.conditionals]).all(axis=0)]
        if len(rows) and self.vectorized:
            self._together(rows)
        elif len(rows):
            self._one_by_one(rows)
        return self.outputs

    def _draws(self, rows: Array) -> Array:
        return np.hstack([column[rows] for column in self.columns.values()])

    def _not_in_journal(self, rows: Array) -> Array:
        if self.journal is None:
            return rows
        missing = []
        for row, known in zip(rows, self.journal.find(self._draws(rows)), strict=True):
            values = [(known or {}).get(name, math.nan) for name in self.needed]
            if (
                known is None
                or (known and not known.keys() >= set(self.needed))
                or (self.retrying and np.isnan(values).any())
            ):
                missing.append(row)
            for name, value in zip(self.needed, values, strict=True):
                self.outputs[name][row] = value
        return np.array(missing, dtype=int)

    def _inputs(self, rows: Array) -> dict[str, Array]:
        whole = len(rows) == len(self.fatal)
        return self.joint.values({label: column if whole else column[rows] for label, column in self.columns.items()})

    def _call(self, inputs: dict[str, Any], rows: Array | list[int]) -> tuple[Any, Exception | None]:
        try:
            # Overflows and invalid values far out in the tails show as inf or NaN, which are dealt with.
            with np.errstate(all="ignore"):
                if self.gaps is None:
                    return self.function(**inputs), None
                notes = Notes.of_table(self.gaps[rows], vectorized=self.vectorized)
                result, self.gaps[rows] = self.function(notes, **inputs), notes.finished()
                return result, None
        except Exception as error:
            return None, error

    def _together(self, rows: Array) -> None:
        result, error = self._call(self._inputs(rows), rows)
        if error is None:
            self._keep(rows, result)
        elif len(rows) == 1:
            self._failed(rows, error)
        else:
            # Halving finds the samples at fault. If neither of a pair is when alone, the function takes no arrays.
            for half in np.array_split(rows, 2):
                self._together(half)
            if len(rows) == 2 and not self.errors.keys() & set(rows.tolist()):
                raise self.error(int(rows[0]), error, scalar=True) from error

    def _one_by_one(self, rows: Array) -> None:
        inputs, results = self._inputs(rows), dict[int, Any]()
        for place, row in enumerate(rows.tolist()):
            result, error = self._call({name: values[place] for name, values in inputs.items()}, [row])
            if error:
                self._failed(np.array([row]), error)
            elif self.journal:
                self._keep(np.array([row]), _stacked([result]))
            else:
                results[row] = result
        if results:
            self._keep(np.array(list(results)), _stacked(list(results.values())))

    def _failed(self, rows: Array, error: Exception) -> None:
        self.errors[row := int(rows[0])] = error
        self._write(rows, {})
        if self.fatal[row]:
            raise self.error(row, error) from error

    def _keep(self, rows: Array, result: Any) -> None:
        several = isinstance(result, Mapping)
        if several and self.needed == ("",):
            raise ModelError(
                f"The model's function returns a dict. Ask about one output, as in model[{next(iter(result), '')!r}]."
            )
        if not several and self.needed != ("",):
            if np.ndim(result) and np.asarray(result).dtype.kind == "f" and np.isnan(result).all():
                return self._write(rows, {})
            raise ModelError(f"model[{self.needed[0]!r}] needs a function that returns a dict of outputs.")
        given = result if several else {"": result}
        found = {
            name: values
            for name in (given if self.journal else self.needed)
            if name in given and (values := _as_numbers(given[name], len(rows))) is not None
        }
        self._write(rows, found)
        for name in self.needed:
            if name not in given:
                raise unknown("output", name, given)
            if name not in found:
                numeric = _as_numbers(given[name], None)
                shown = "something other than real numbers" if numeric is None else f"shape {numeric.shape}"
                raise ModelError(
                    f"The model's function must return one number a sample, shape ({len(rows)},), but it returned "
                    f"{shown}. Reduce a vector input with axis=1, or pass vectorized=False. {self._show(rows[0])}"
                )
            self.outputs[name][rows] = found[name]
        return None

    def _write(self, rows: Array, found: dict[str, Array]) -> None:
        if self.journal:
            places, inputs = range(len(rows)), self._inputs(rows)
            shown = [{name: values[place].tolist() for name, values in inputs.items()} for place in places]
            self.journal.add(
                self._draws(rows), shown, [{str(k): v[place] for k, v in found.items()} for place in places]
            )

    def error(self, row: int, cause: BaseException | None = None, *, scalar: bool = False) -> ModelError:
        inputs, cause = self._show(row), cause or self.errors.get(row)
        if cause is None:
            return ModelError(
                f"The model's function returned NaN. {inputs} Return a number there, or ±inf, or set invalid=."
            )
        hint = " If it takes one sample at a time, pass vectorized=False." * (scalar or (self.vectorized and not row))
        error = ModelError(f"The model's function raised {type(cause).__name__}: {cause}. {inputs}{hint}")
        error.__cause__ = cause
        return error

    def _show(self, row: int) -> str:
        values = self._inputs(np.array([row]))
        shown = (
            f"{name}={np.array2string(np.asarray(v[0]), threshold=20, max_line_width=10**6)}"
            for name, v in values.items()
        )
        return f"The inputs were {', '.join(shown)}."


def _stacked(results: list[Any]) -> Any:
    """Single samples' results, as a vectorised function would give them. One that failed may be a bare NaN."""
    if (first := next((each for each in results if isinstance(each, Mapping)), None)) is None:
        return results
    return {name: [each.get(name) if isinstance(each, Mapping) else each for each in results] for name in first}


def _as_numbers(result: Any, size: int | None) -> Array | None:
    """If they are real, and one for each of `size` samples."""
    try:
        numbers = None if result is None or np.iscomplexobj(result) else np.asarray(result, dtype=float)
    except (TypeError, ValueError):
        return None
    if numbers is None or size is None:
        return numbers
    return numbers.reshape(size) if numbers.shape in [(size,), (size, 1)] else None
