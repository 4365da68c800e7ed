"""The layout of the memory that Python and compiled code share, and compiled access to it.

Compiled code holds plain addresses, because numba's reference counting would cost more than a draw.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.extending import intrinsic


def _layout(integers: str, floats: str) -> np.dtype:
    return np.dtype([(name, "i8") for name in integers.split()] + [(name, "f8") for name in floats.split()])


# The running path. `lanes` and `recipes` point at the tilted or the untilted set, whichever is in force.
HEADER = _layout(
    "lanes recipes tilted_lanes tilted_recipes plain_lanes plain_recipes waiting_recipes streams log entries "
    "callback generators blocks fill draw_by_recipe notice "
    "path draws most_draws patience review waits episode cycles stops first tape normals",
    "log_ratio more_log_ratio score reviewed_score sign level switch floor alert above total duration answer",
)
# A buffer of values, each with its statistic `apart` bytes on. The floats serve draws that need no recipe.
# Python refills it, unless `summed` says what `uniforms.fill` should put at `start`.
STREAM = _layout("cursor end apart summed start", "scale shift offset slope")
# How to draw one input. Its rows are one for each cell and branch.
RECIPE = _layout("rows branches axes weighing tail_known keeping last", "low high center")
# One axis of the grid of cells.
AXIS = _layout("edges count", "")
# value = origin + base × scale + shift; log ratio = offset + slope × (statistic × scale + shift).
ROW = _layout("stream beyond", "share log_share origin scale shift offset slope stretch flat")
# A draw, or with slot OBSERVATION a value and its weight (in `count`), on its way back to Python.
ENTRY = _layout("path turn slot width unweighed", "value cutoff count state0 state1 state2 state3")
# The tapes being read and written. `places` has, for each column, the parent's entry.
TAPE = _layout(
    "moves knots parent_columns parent_normals places span counts slots spreads to_switch "
    "normals columns ends length capacity",
    "width edge",
)
# One path's part of `Moves`. Its parent's entries run from `first` to `last`.
MOVE = _layout("first last", "touched kept fresh replayed_to")
# An input's values as a function of a standard normal.
KNOTS = _layout("normals values cells count discrete", "")

LOG_SIZE = 1 << 14
OBSERVATION = -1
UNIFORMS = 0  # the stream that picks branches

# RECIPE.weighing: the log ratio is the chosen row's, is blended from all the cell's rows, or is left to Python,
# which in the last case makes the draw too.
BY_ROW, BY_BLEND, BY_PYTHON, ALL_BY_PYTHON = range(4)
# ROW.beyond, where it is not 0: how to draw a value beyond the state.
BY_REJECTION, BY_MEMORYLESSNESS = 1, 2
# RECIPE.keeping
DISCARD, KEEP, KEEP_SUMS = range(3)
# What compiled code asks of Python.
REFILL, FLUSH, DRAW, PAUSE, TOO_LONG, BAD_INDEX, BAD_NUMBER, NOT_A_CYCLE, GROW = range(9)


def _accessor(layout: np.dtype) -> Any:
    record = from_dtype(layout)

    @intrinsic
    def element(typing: Any, address: Any, index: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            offset = builder.mul(values[1], ir.IntType(64)(layout.itemsize))
            return builder.inttoptr(builder.add(values[0], offset), context.get_value_type(record))

        return record(types.int64, types.int64), generate

    return element


header_at, stream_at, recipe_at, axis_at, row_at, entry_at = map(_accessor, (HEADER, STREAM, RECIPE, AXIS, ROW, ENTRY))
tape_at, move_at, knots_at = map(_accessor, (TAPE, MOVE, KNOTS))


def _pointer_to(item: Any) -> Any:
    @intrinsic
    def pointer(typing: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.inttoptr(values[0], context.get_value_type(signature.return_type))

        return types.CPointer(item)(types.int64), generate

    return pointer


floats_at, integers_at, halves_at, words_at = map(_pointer_to, (types.float64, types.int64, types.int32, types.uint64))


@intrinsic
def ask_python(typing: Any, callback: Any, request: Any, argument: Any) -> Any:
    """callback(request, argument), given the callback's id. What it raises, Ctrl-C included, passes through."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        python = context.get_python_api(builder)
        lock = python.gil_ensure()
        arguments = [python.long_from_longlong(value) for value in values[1:]]
        result = python.call_function_objargs(builder.inttoptr(values[0], python.pyobj), arguments)
        for argument in arguments:
            python.decref(argument)
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, result)):
            python.gil_release(lock)
            context.call_conv.return_exc(builder)
        python.decref(result)
        python.gil_release(lock)
        return context.get_dummy_value()

    return types.none(types.int64, types.int64, types.int64), generate


def address_of(array: np.ndarray) -> int:
    return array.ctypes.data
