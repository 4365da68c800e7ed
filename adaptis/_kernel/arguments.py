"""A simulation's `args`: each chunk gets its own copy, in a form that means to numba what it does to Python."""

from __future__ import annotations

import collections
import copy
from typing import Any

import numpy as np

_MOST_ROWS = 200  # of a list of lists, which becomes a tuple, whose length is compiled in


def own_copy(value: Any) -> Any:
    """Containers are copied, with those inside them. Any other object is the user's to share."""
    if type(value) in (list, tuple):
        return type(value)(map(own_copy, value))
    if isinstance(value, tuple) and hasattr(value, "_make"):
        return value._make(map(own_copy, value))
    if isinstance(value, dict):
        copied = copy.copy(value)
        copied.update({key: own_copy(item) for key, item in value.items() if own_copy(item) is not item})
        return copied
    return value.copy() if isinstance(value, np.ndarray | set | collections.deque) or _is_pandas(value) else value


def _is_pandas(value: Any) -> bool:
    return hasattr(value, "iloc")


def has_lists(args: tuple[Any, ...]) -> bool:
    return any(isinstance(value, list) for value in args)


def native(value: Any, widened: frozenset[str]) -> Any:
    """With "lists" in `widened` a list of integers becomes one of floats, and with "arrays" an array."""
    if isinstance(value, tuple):
        items = [native(item, widened - {"arrays"}) for item in value]
        return value._make(items) if hasattr(value, "_make") else tuple(items)
    if _is_pandas(value) and (value.ndim > 1 or not np.array_equal(value.index, np.arange(len(value)))):
        raise ValueError("numba would take a pandas object's labels for positions, so pass its .to_numpy()")
    if isinstance(value, list) and value and "arrays" not in widened:
        if all(isinstance(item, list | np.ndarray) for item in value) and len(value) <= _MOST_ROWS:
            return tuple(native(item, widened) for item in value)
        if all(np.isscalar(item) for item in value) and (flat := np.array(value)).dtype.kind in "biuf":
            return (flat.astype(float) if "lists" in widened and flat.dtype.kind == "i" else flat).tolist()
        if len({tuple(map(type, item)) if type(item) is tuple else id(item) for item in value}) == 1:
            return list(value)
    if isinstance(value, list) or hasattr(value, "__array__"):
        array = np.array(value, order="C")
        return array if array.ndim and array.dtype.kind in "biufV" else value
    return value
