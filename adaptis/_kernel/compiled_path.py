"""The methods of `path` for numba."""

from __future__ import annotations

from typing import Any

from numba import TypingError, types
from numba.extending import overload, overload_method, typeof_impl

from .._inputs.draws import MOST_STATE_VALUES
from . import memory, steps
from .jit import internals
from .path import Layout, Path

UNKNOWN_INPUT = "adaptis has no input "


class PathType(types.Type):
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        super().__init__(f"Path({layout})")


def address_of_path(path: Any) -> int:
    return path._address


typeof_impl.register(Path)(lambda path, context: PathType(path._layout))
internals.define_handle(PathType, address_of_path)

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
        raise TypingError("state must be a number, or a tuple of up to four numbers")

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
        raise TypingError("the name in draw must be written out, as in draw('gap')")
    if name.literal_value not in path.layout:
        raise TypingError(f"{UNKNOWN_INPUT}<{name.literal_value}>")
    if not (_absent(index) or isinstance(index, types.Integer | types.Boolean)):
        raise TypingError("index must be an integer")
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
