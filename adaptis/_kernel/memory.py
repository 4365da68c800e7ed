"""The layout of the memory that Python and compiled code share, and access to it from both.

Compiled code holds plain addresses, because numba's reference counting would cost more than a draw.
"""

from __future__ import annotations

import ctypes
from typing import Any

import numpy as np

from .._inputs.draws import MOST_STATE_VALUES
from .jit import internals


def _layout(integers: str, floats: str) -> np.dtype:
    return np.dtype([(name, "i8") for name in integers.split()] + [(name, "f8") for name in floats.split()])


# The running path. `lanes` and `recipes` point at the tilted or the untilted set, whichever is in force.
# `aims` has each path's wait for its episode, or the moment and kind of its surge.
HEADER = _layout(
    "lanes recipes tilted_lanes tilted_recipes plain_lanes plain_recipes waiting_recipes streams log entries "
    "callback generators blocks fill draw_by_recipe race notice numbers width details details_used exponentials "
    "path draws most_draws patience review episode cycles stops foresees first tape normals "
    "variables variable_count reads_variables clocks clock_count clocks_drawn winner races race_recipe slot_count "
    "start_clocks picks site site_draw widths taken surge aims",
    "log_ratio more_log_ratio score reviewed_score sign level switch floor alert above total duration answer soonest "
    "history timer_start timer_scale",
)
# A buffer of values, each with its statistic `apart` bytes on. The floats serve draws that need no recipe.
# Python refills it, unless `summed` says what `uniforms.fill` should put at `start`.
STREAM = _layout("cursor end apart summed start", "scale shift offset slope")
# How to draw one input. Its rows are one for each cell and branch.
RECIPE = _layout(
    "rows branches axes axis_count by_variables weighing tail_known keeping last options terms term_count option "
    "discrete",
    "low high center rate",
)
# One table of a `Choice`'s factors. Each cell has a factor for each option, and then their logs.
TERM = _layout("axes axis_count table", "")
# One axis of the grid of cells. It follows the header's `history` if its column is −1.
AXIS = _layout("edges count column", "")
# value = origin + base × scale + shift; log ratio = offset + slope × (statistic × scale + shift).
ROW = _layout("stream beyond", "share log_share origin scale shift offset slope stretch flat")
# A draw, or with slot OBSERVATION a value and its weight (in `count`), on its way back to Python.
# What does not fit is in the header's `details`, from `detail` on: its options' exposures, a wide state, and variables.
ENTRY = _layout(
    "path turn slot width options taken variable_count unweighed detail",
    "value cutoff count history start scale state0 state1 state2 state3",
)
# The tapes being read and written. `places` has, for each column, the parent's entry.
# A watched function has so many `cells` of `gaps` for each path. A replay lasts until the `followed` one is `within`.
TAPE = _layout(
    "moves knots parent_columns parent_normals places span counts slots spreads log_ratios to_switch "
    "normals columns ends length capacity gaps cells followed",
    "width edge within",
)
# One path's part of `Moves`. Its parent's entries run from `first` to `last`.
MOVE = _layout("first last", "touched kept fresh replayed_to")
# A listed clock, which rings at `scale` times its slot's draw.
CLOCK = _layout("slot option", "scale rate")
# The thresholds that are listed for a site in the code, which draws that slot: so many `ends` of stretches.
PICK = _layout("slot turn turns count ends", "")
# A surge, with its factors by kind, group and span.
SURGE = _layout("groups group_count edges spans factors ticks", "")
# The timers of one slot from some scale up, and `count` of their values with the hazard at each.
GROUP = _layout("slot values hazards count", "least_scale")
# An input's values as a function of a standard normal.
KNOTS = _layout("normals values cells count discrete", "bend")

LOG_SIZE, DETAILS_SIZE = 1 << 14, 1 << 18
MOST_CLOCKS = 256  # in one race; any more are drawn untilted
MOST_SITES, MOST_STRETCHES = 16, 48  # that pick, in a function; and of one input, the last taking in any more
NARROW_STATE = 4  # values, which travel in registers and fit in an entry
# The header's `numbers` are the state; and from here on a `Choice`'s rates and factors, or a draw's parameters.
RATES = MOST_STATE_VALUES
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
BAD_RATES, BAD_PARAMETERS, BAD_STATE = range(9, 12)


def _accessor(layout: np.dtype) -> Any:
    record: Any = np.ctypeslib.as_ctypes_type(layout)

    def element(address: int, index: int) -> Any:
        return record.from_address(address + index * layout.itemsize)

    internals.define_accessor(element, layout)
    return element


header_at, stream_at, recipe_at, axis_at, row_at, entry_at = map(_accessor, (HEADER, STREAM, RECIPE, AXIS, ROW, ENTRY))
tape_at, move_at, knots_at, term_at, clock_at, pick_at = map(_accessor, (TAPE, MOVE, KNOTS, TERM, CLOCK, PICK))
surge_at, group_at = map(_accessor, (SURGE, GROUP))


def _pointer_to(kind: type) -> Any:
    item: np.dtype = np.dtype(kind)
    endless: Any = np.ctypeslib.as_ctypes_type(item) * (1 << 40)

    def pointer(address: int) -> Any:
        # Words must wrap round, as numpy's integers do and Python's do not.
        return np.frombuffer(endless.from_address(address), item) if item.kind == "u" else endless.from_address(address)

    internals.define_pointer(pointer, item)
    return pointer


floats_at, integers_at, halves_at, words_at = map(_pointer_to, (np.float64, np.int64, np.int32, np.uint64))


def ask_python(callback: int, request: int, argument: int) -> None:
    """callback(request, argument), given the callback's id. What it raises, Ctrl-C included, passes through."""
    ctypes.cast(callback, ctypes.py_object).value(request, argument)


internals.define_callback(ask_python)


def address_of(array: np.ndarray) -> int:
    return array.ctypes.data
