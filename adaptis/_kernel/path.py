"""The `path` that a simulation gets in Python. `compiled_path` has the same methods for numba."""

from __future__ import annotations

import math
import operator
from typing import Any

from .._errors import ArgumentError, unknown
from .._inputs.draws import MOST_STATE_VALUES
from .._inputs.specs import Slot

# For each input: its first slot, how many it has (0 if it is not a list), and whether its draws are integers.
Layout = dict[str, tuple[int, int, bool]]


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

    def __init__(self, address: int, layout: Layout, calls: Any) -> None:
        self._address, self._layout, self._steps = address, layout, calls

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
        value = self._steps.draw_by_recipe(self._address, slot + int(index or 0), len(values), *padded, limit)
        return int(value) if integer and until is None else value

    def reached(self, score: float) -> bool:
        """Report progress toward the event. True once the level is passed; later draws are not tilted."""
        return self._steps.reached(self._address, float(score))

    def observe(self, value: float, weight: float = 1.0) -> None:
        """In a cycle, record one customer's value; or with a duration as weight, a value held for that long."""
        self._steps.observe(self._address, float(value), float(weight))
