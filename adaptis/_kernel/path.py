"""The `path` that a simulation gets: a Python class, and the same methods for numba."""

from __future__ import annotations

import math
import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import errors
from numba.extending import NativeValue, intrinsic, models, overload, overload_method, register_model, unbox

from .._errors import ArgumentError, unknown
from .._inputs.draws import MOST_STATE_VALUES
from .._inputs.specs import Slot
from . import memory, steps

# For each input: its first slot, how many it has (0 if it is not a list), and whether its draws are integers.
Layout = dict[str, tuple[int, int, bool]]
UNKNOWN_INPUT = "adaptis has no input "


def layout_of(slots: tuple[Slot, ...]) -> Layout:
    layout = {}
    for name in dict.fromkeys(slot.name for slot in slots):
        members = [index for index, slot in enumerate(slots) if slot.name == name]
        listed = slots[members[0]].label != name
        layout[name] = (members[0], len(members) * listed, all(slots[index].law.integer for index in members))
    return layout


def index_error(name: str, count: int, index: object) -> ArgumentError:
    if not count:
        return ArgumentError(f"draw({name!r}) has an index out of range: that input is not a list. Leave index out.")
    return ArgumentError(f"draw({name!r}) has an index out of range{index}. It needs index=0 to {count - 1}.")


class Path:
    """One replication or cycle of a simulation."""

    def __init__(self, address: int, layout: Layout) -> None:
        self._address, self._layout = address, layout

    def draw(self, name: str, index: int | None = None, state: Any = None, until: float | None = None) -> Any:
        """The next value of an input, or of the `index`-th distribution of a list.

        `state` is a number, or a tuple of up to four, known before the draw. With `until`, a larger value is inf.
        """
        if name not in self._layout:
            raise unknown("input", name, self._layout)
        slot, count, integer = self._layout[name]
        if count if index is None else not 0 <= operator.index(index) < max(count, 1):
            raise index_error(name, count, f": {index}")
        values = () if state is None else tuple(state) if hasattr(state, "__len__") else (state,)
        if len(values) > MOST_STATE_VALUES:
            raise ArgumentError(f"draw({name!r}) has {len(values)} state values. Pass the four that matter most.")
        padded = [*map(float, values), 0.0, 0.0, 0.0, 0.0][:MOST_STATE_VALUES]
        limit = math.inf if until is None else float(until)
        value = steps.draw_by_recipe.compiled(self._address, slot + int(index or 0), len(values), *padded, limit)
        return int(value) if integer and until is None else value

    def reached(self, score: float) -> bool:
        """Report progress toward the event. True once the level is passed; later draws are not tilted."""
        return steps.python_reached(self._address, float(score))

    def observe(self, value: float, weight: float = 1.0) -> None:
        """In a cycle, record one customer's value; or with a duration as weight, a value held for that long."""
        steps.python_observe(self._address, float(value), float(weight))

    @property
    def _numba_type_(self) -> PathType:
        return PathType(self._layout)


class PathType(types.Type):
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        super().__init__(f"Path({layout})")


@register_model(PathType)
class _PathModel(models.PrimitiveModel):
    def __init__(self, manager: Any, path_type: PathType) -> None:
        super().__init__(manager, path_type, ir.IntType(64))


@unbox(PathType)
def _unbox(path_type: PathType, path: Any, context: Any) -> Any:
    address = context.pyapi.object_getattr_string(path, "_address")
    value = context.pyapi.long_as_longlong(address)
    context.pyapi.decref(address)
    return NativeValue(value)


@intrinsic
def address_of_path(typing: Any, path: Any) -> Any:
    return types.int64(path), lambda context, builder, signature, values: values[0]


# Not strict, since numba would otherwise compare annotations too.
_INLINE: dict[str, Any] = {"jit_options": {"forceinline": True}, "strict": False}


def _absent(argument: Any) -> bool:
    return argument is None or isinstance(argument, types.NoneType | types.Omitted)


def _padded(state: Any) -> Any:
    """Compiled only: the number of state values, and the four of them."""


@overload(_padded, **_INLINE)
def _padded_compiled(state: Any) -> Any:
    if _absent(state):
        return lambda state: (0, 0.0, 0.0, 0.0, 0.0)
    if isinstance(state, types.Number | types.Boolean):
        return lambda state: (1, state * 1.0, 0.0, 0.0, 0.0)
    if not isinstance(state, types.BaseTuple) or len(state) > MOST_STATE_VALUES:
        raise errors.TypingError("state must be a number, or a tuple of up to four numbers")

    def padded(state: Any) -> Any:
        values = state + (0.0, 0.0, 0.0, 0.0)  # noqa: RUF005
        return len(state), values[0] * 1.0, values[1] * 1.0, values[2] * 1.0, values[3] * 1.0

    return padded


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


@overload_method(PathType, "draw", prefer_literal=True, **_INLINE)
def _draw(path: Any, name: Any, index: Any = None, state: Any = None, until: Any = None) -> Any:
    if not isinstance(name, types.StringLiteral):
        raise errors.TypingError("the name in draw must be written out, as in draw('gap')")
    if name.literal_value not in path.layout:
        raise errors.TypingError(f"{UNKNOWN_INPUT}<{name.literal_value}>")
    if not (_absent(index) or isinstance(index, types.Integer | types.Boolean)):
        raise errors.TypingError("index must be an integer")
    first, count, integer = path.layout[name.literal_value]
    limit, missing, uncut = max(count, 1), -1 if count else 0, _absent(until)
    example = 0 if integer and uncut else 0.0

    def draw(path: Any, name: Any, index: Any = None, state: Any = None, until: Any = None) -> Any:
        address, offset = address_of_path(path), int(_either(index, missing))
        if not 0 <= offset < limit:
            memory.ask_python(memory.header_at(address, 0).callback, memory.BAD_INDEX, first)
        slot, values = first + offset, _padded(state)
        if uncut:
            return _as_drawn(steps.draw(address, slot, *values), example)
        return _as_drawn(steps.draw_until(address, slot, *values, _either(until, 0) * 1.0), example)

    return draw


@overload_method(PathType, "reached", **_INLINE)
def _reached(path: Any, score: Any) -> Any:
    return lambda path, score: steps.reached(address_of_path(path), score * 1.0)


@overload_method(PathType, "observe", **_INLINE)
def _observe(path: Any, value: Any, weight: Any = 1.0) -> Any:
    return lambda path, value, weight=1.0: steps.observe(address_of_path(path), value * 1.0, weight * 1.0)
