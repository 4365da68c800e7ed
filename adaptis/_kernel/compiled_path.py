"""The methods of `path` for numba."""

from __future__ import annotations

import math
from typing import Any

from numba import TypingError, types
from numba.extending import overload, overload_method, typeof_impl

from .._inputs.draws import MOST_STATE_VALUES
from . import clocks, hints, memory, picks, races, steps, timers
from .jit import inline, internals
from .path import Layout, Path, Place, misuse
from .quantiles import standard_quantile
from .replay import DivergedError

UNKNOWN_INPUT, MISUSE = "adaptis has no input ", "adaptis refuses "
_NUMBERS = types.Integer, types.Float, types.Boolean


class PathType(types.Type):
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        super().__init__(f"Path({layout})")


def address_of_path(path: Any) -> int:
    return path._address


@typeof_impl.register(Path)
def _type_of_path(path: Path, context: Any) -> PathType:
    if not path._address:  # a replay's path has no memory for compiled code to use
        raise DivergedError
    return PathType(path._layout)


internals.define_handle(PathType, address_of_path)

# Not strict, since numba would otherwise compare annotations too.
_INLINE: dict[str, Any] = {"jit_options": {"forceinline": True}, "strict": False}


def _absent(argument: Any) -> bool:
    return argument is None or isinstance(argument, types.NoneType | types.Omitted)


def _store(pointer: Any, values: Any, most: int) -> Any:
    """Compiled only: write up to `most` of the values, which may be one number or none, and give their count."""


@overload(_store, **_INLINE)
def _store_compiled(pointer: Any, values: Any, most: Any) -> Any:
    if _absent(values) or (isinstance(values, types.BaseTuple) and not len(values)):
        return lambda pointer, values, most: 0
    if isinstance(values, types.Number | types.Boolean):
        return lambda pointer, values, most: _store(pointer, (values,), most)
    if isinstance(values, types.BaseTuple) and len(set(map(types.unliteral, values))) > 1:
        return lambda pointer, values, most: _store(pointer, _floats(values), most)

    def store(pointer: Any, values: Any, most: Any) -> Any:
        for index in range(min(len(values), most)):
            pointer[index] = values[index] * 1.0
        return len(values)

    return store


def _floats(values: Any) -> Any:
    """Compiled only: a number or a tuple of numbers, as a tuple of floats."""


@overload(_floats, **_INLINE)
def _floats_compiled(values: Any) -> Any:
    if not isinstance(values, types.BaseTuple):
        return lambda values: (values * 1.0,)
    if len(values) < 2:
        return (lambda values: (values[0] * 1.0,)) if len(values) else (lambda values: ())
    if len(values) == 2:
        return lambda values: (values[0] * 1.0, values[1] * 1.0)
    return lambda values: (values[0] * 1.0, values[1] * 1.0) + _floats(values[2:])  # noqa: RUF005


@inline
def _store_state(address: int, state: Any) -> int:
    header = memory.header_at(address, 0)
    width = _store(memory.floats_at(header.numbers), state, MOST_STATE_VALUES)
    if width > MOST_STATE_VALUES:
        memory.ask_python(header.callback, memory.BAD_STATE, width)
    return width


def _padded(address: int, state: Any) -> Any:
    """Compiled only: the number of state values, and the first four. Any more are left in the header's numbers."""


@overload(_padded, **_INLINE)
def _padded_compiled(address: Any, state: Any) -> Any:
    if _absent(state):
        return lambda address, state: (0, 0.0, 0.0, 0.0, 0.0)
    if isinstance(state, types.Number | types.Boolean):
        return lambda address, state: (1, state * 1.0, 0.0, 0.0, 0.0)

    def narrow(address: Any, state: Any) -> Any:
        values = state + (0.0, 0.0, 0.0, 0.0)  # noqa: RUF005
        return len(state), values[0] * 1.0, values[1] * 1.0, values[2] * 1.0, values[3] * 1.0

    def wide(address: Any, state: Any) -> Any:
        width, values = _store_state(address, state), memory.floats_at(memory.header_at(address, 0).numbers)
        return width, values[0] if width else 0.0, values[1], values[2], values[3]

    return narrow if isinstance(state, types.BaseTuple) and len(state) <= memory.NARROW_STATE else wide


def _either(value: Any, default: Any) -> Any:
    """Compiled only: the value, unless it was left out."""


@overload(_either, **_INLINE)
def _either_compiled(value: Any, default: Any) -> Any:
    return (lambda value, default: default) if _absent(value) else (lambda value, default: value)


def _as_drawn(value: Any, example: Any) -> Any:
    """Compiled only: the value, in the type of the example."""


@overload(_as_drawn, **_INLINE)
def _as_drawn_compiled(value: Any, example: Any) -> Any:
    return (lambda value, example: int(value)) if isinstance(example, types.Integer) else (lambda value, example: value)


def _place(path: Any, name: Any, method: str, params: int | None = None) -> Place:
    if not isinstance(name, types.StringLiteral):
        raise TypingError(f"the name in {method} must be written out, as in {method}('gap')")
    if name.literal_value not in path.layout:
        raise TypingError(f"{UNKNOWN_INPUT}<{name.literal_value}>")
    if problem := misuse(name.literal_value, path.layout[name.literal_value], method, params):
        raise TypingError(f"{MISUSE}<{problem}>")
    return path.layout[name.literal_value]


@overload_method(PathType, "draw", prefer_literal=True, **_INLINE)
def _draw(path: Any, name: Any, index: Any = None, state: Any = None, until: Any = None, params: Any = None) -> Any:
    if not (_absent(params) or isinstance(params, types.BaseTuple | types.Number)):
        raise TypingError("params must be a tuple")
    if not (_absent(index) or isinstance(index, types.Integer | types.Boolean)):
        raise TypingError("index must be an integer")
    given = None if _absent(params) else len(params) if isinstance(params, types.BaseTuple) else 1
    place, uncut = _place(path, name, "draw", given), _absent(until)
    first, limit, missing = place.first, max(place.listed, 1), -1 if place.listed else 0
    example = 0 if place.integer and uncut else 0.0
    if place.varying:
        return _varying_draw(place, given or 0, example)

    def draw(path: Any, name: Any, index: Any = None, state: Any = None, until: Any = None, params: Any = None) -> Any:
        address, offset = address_of_path(path), int(_either(index, missing))
        if not 0 <= offset < limit:
            memory.ask_python(memory.header_at(address, 0).callback, memory.BAD_INDEX, first)
        slot, values = first + offset, _padded(address, state)
        if uncut:
            return _as_drawn(steps.draw(address, slot, *values), example)
        return _as_drawn(steps.draw_until(address, slot, *values, _either(until, 0) * 1.0), example)

    return draw


def _varying_draw(place: Place, given: int, example: float) -> Any:
    assert place.varying is not None
    slot, shapes, quantile = place.first, place.varying.shapes, standard_quantile(place.varying)
    if quantile is None:
        raise TypingError(f"{place.varying} has no compiled form")
    defaults = (0.0, 1.0, 0.0)[given - shapes :]

    def draw(path: Any, name: Any, index: Any = None, state: Any = None, until: Any = None, params: Any = None) -> Any:
        address, values = address_of_path(path), _floats(params) + defaults
        normal = steps.draw(address, slot, *_padded(address, _either(state, params)))
        value = values[shapes] + values[shapes + 1] * quantile(normal, values[0], values[1])
        if not (abs(value) < math.inf and values[shapes + 1] >= 0):
            header = memory.header_at(address, 0)
            header.width = _store(memory.floats_at(header.numbers + 8 * memory.RATES), params, given)
            memory.ask_python(header.callback, memory.BAD_PARAMETERS, slot)
        return _as_drawn(math.inf if value > _either(until, math.inf) else value, example)

    return draw


@inline
def _step(address: int, slot: int, options: int, rates: Any, state: Any, until: float, timed: int) -> Any:
    count = _store(memory.floats_at(memory.header_at(address, 0).numbers + 8 * memory.RATES), rates, options + 1)
    return races.run_race(address, slot, _store_state(address, state), count, until, timed)


@overload_method(PathType, "choose", prefer_literal=True, **_INLINE)
def _choose(path: Any, name: Any, weights: Any, state: Any = None) -> Any:
    slot, _, _, options, _ = _place(path, name, "choose")
    return lambda path, name, weights, state=None: _step(
        address_of_path(path), slot, options, weights, state, math.inf, 0
    )[0]


@overload_method(PathType, "race", prefer_literal=True, **_INLINE)
def _race(path: Any, name: Any, rates: Any, state: Any = None, until: Any = None) -> Any:
    slot, _, _, options, _ = _place(path, name, "race")

    def race(path: Any, name: Any, rates: Any, state: Any = None, until: Any = None) -> Any:
        return _step(address_of_path(path), slot, options, rates, state, _either(until, math.inf) * 1.0, 1)

    return race


@overload_method(PathType, "reached", **_INLINE)
def _reached(path: Any, score: Any) -> Any:
    return lambda path, score: steps.reached(address_of_path(path), score * 1.0)


@overload_method(PathType, "_foresee", **_INLINE)
def _foresee(path: Any, best: Any, ahead: Any) -> Any:
    return lambda path, best, ahead: hints.foresee(address_of_path(path), best * 1.0, ahead * 1.0)


@overload_method(PathType, "_compare", **_INLINE)
def _compare(path: Any, left: Any, right: Any) -> Any:
    return lambda path, left, right: hints.compare(address_of_path(path), left * 1.0, right * 1.0)


@overload_method(PathType, "observe", **_INLINE)
def _observe(path: Any, value: Any, weight: Any = 1.0) -> Any:
    return lambda path, value, weight=1.0: steps.observe(address_of_path(path), value * 1.0, weight * 1.0)


@overload_method(PathType, "_moved", **_INLINE)
def _moved(path: Any, output: Any, sign: Any) -> Any:
    return lambda path, output, sign: steps.moved(address_of_path(path), output * 1.0, sign)


@overload_method(PathType, "_wants_variables", **_INLINE)
def _wants_variables(path: Any) -> Any:
    return lambda path: hints.wants_variables(address_of_path(path))


@overload_method(PathType, "_add_variable", **_INLINE)
def _add_variable(path: Any, value: Any) -> Any:
    def each_of(path: Any, value: Any) -> None:
        address, total, largest = address_of_path(path), 0.0, -math.inf
        for index in range(len(value) if len(value) <= hints.MOST_SUMMED else 0):
            number = value[index] * 1.0
            total, largest = total + number, max(largest, number)
            if len(value) <= hints.MOST_ENTRIES:
                hints.add_variable(address, number)
        if hints.MOST_ENTRIES < len(value) <= hints.MOST_SUMMED:
            hints.add_variable(address, total)
            hints.add_variable(address, largest)

    if isinstance(value, _NUMBERS):
        return lambda path, value: hints.add_variable(address_of_path(path), value * 1.0)
    return each_of if _lists_numbers(value) else lambda path, value: None


def _lists_numbers(kind: Any) -> bool:
    listed = isinstance(kind, types.List | types.UniTuple) or (isinstance(kind, types.Array) and kind.ndim == 1)
    return listed and isinstance(kind.dtype, _NUMBERS)


@overload_method(PathType, "_add_length", **_INLINE)
def _add_length(path: Any, values: Any) -> Any:
    return lambda path, values: hints.add_variable(address_of_path(path), len(values) * 1.0)


@overload_method(PathType, "_begin_turn", **_INLINE)
def _begin_turn(path: Any, history: Any) -> Any:
    return lambda path, history: hints.begin_turn(address_of_path(path), history)


@overload_method(PathType, "_wants_clocks", **_INLINE)
def _wants_clocks(path: Any) -> Any:
    return lambda path: clocks.wants_clocks(address_of_path(path))


@overload_method(PathType, "_add_clock", prefer_literal=True, **_INLINE)
def _add_clock(path: Any, name: Any, index: Any, scale: Any, place: Any) -> Any:
    first = _place(path, name, "draw").first

    def add_clock(path: Any, name: Any, index: Any, scale: Any, place: Any) -> None:
        clocks.add_clock(address_of_path(path), first + _either(index, 0), scale, place)

    return add_clock


@overload_method(PathType, "_start_clocks", **_INLINE)
def _start_clocks(path: Any) -> Any:
    return lambda path: clocks.run_clocks(address_of_path(path))


@overload_method(PathType, "_wants_thresholds", prefer_literal=True, **_INLINE)
def _wants_thresholds(path: Any, site: Any, name: Any, index: Any, turn: Any, turns: Any) -> Any:
    first = _place(path, name, "draw").first
    return lambda path, site, name, index, turn, turns: picks.wants_thresholds(
        address_of_path(path), site, first + _either(index, 0), turn, turns
    )


@overload_method(PathType, "_at_site", **_INLINE)
def _at_site(path: Any, site: Any) -> Any:
    def come_to(path: Any, site: Any) -> Any:
        picks.come_to(address_of_path(path), site)
        return path

    return come_to


@overload_method(PathType, "_timer", **_INLINE)
def _timer(path: Any, step: Any, number: Any) -> Any:
    def describe(path: Any, step: Any, number: Any) -> Any:
        timers.describe(address_of_path(path), step, number * 1.0)
        return path

    return describe if isinstance(number, _NUMBERS) else lambda path, step, number: path._timer(step, math.nan)


@overload_method(PathType, "_then", **_INLINE)
def _then(path: Any, value: Any) -> Any:
    return lambda path, value: value


@overload_method(PathType, "_add_thresholds", **_INLINE)
def _add_thresholds(path: Any, bounds: Any, at_0: Any, at_top: Any, top: Any) -> Any:
    def one(path: Any, bounds: Any, at_0: Any, at_top: Any, top: Any) -> None:
        picks.add_threshold(address_of_path(path), top * (bounds - at_0) / (at_top - at_0))

    def each_of(path: Any, bounds: Any, at_0: Any, at_top: Any, top: Any) -> None:
        for index in range(len(bounds)):
            picks.add_threshold(address_of_path(path), top * (bounds[index] - at_0) / (at_top - at_0))

    known = isinstance(at_0, _NUMBERS) and (isinstance(bounds, _NUMBERS) or _lists_numbers(bounds))
    return (one if isinstance(bounds, _NUMBERS) else each_of) if known else lambda path, bounds, at_0, at_top, top: None
