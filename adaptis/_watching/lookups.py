"""The comparisons that are hidden in a lookup or in a library's function."""

from __future__ import annotations

import ast
import bisect
import enum
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from . import gaps
from .rows import MOST_PARTS

_MOST_ENTRIES = 4_000_000  # of a table; its distances take about a second
_SEARCHES = np.searchsorted, bisect.bisect_left, bisect.bisect_right
_NEAR = np.isclose, math.isclose, np.allclose, np.array_equal
_TESTS = *_NEAR, np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal
_STEPS = np.sign, np.heaviside, np.signbit
_POWERS = pow, math.pow, np.power, np.float_power
_LARGEST, _LEAST = (max, np.max, np.amax, np.argmax, np.nanmax), (min, np.min, np.amin, np.argmin, np.nanmin)

ValueOf = Callable[[ast.expr], Any]  # what an expression is sure to be, or None


class Hidden(NamedTuple):
    """`helper(notes, site, result, *arguments)` notes it. Arguments that are code are parts of the expression."""

    helper: Any
    arguments: tuple[Any, ...]
    sites: int = 1


def hidden_in(node: ast.expr, value_of: ValueOf, *, masks: bool) -> list[Hidden]:
    """With `masks`, so are the choices among arrays: by tests, or for the largest or the least."""
    match node:
        case ast.Compare(item, [ast.In() | ast.NotIn()], [members]):
            return _memberships(item, value_of(members))
        case ast.BinOp(left, ast.FloorDiv(), right):
            return [Hidden(gaps.beside, (left, right))]
        case ast.BinOp(_, ast.Div(), right) if _may_vary(right, value_of):
            return [Hidden(gaps.peaking, ())]
        case ast.BinOp(_, ast.Pow(), right) if _is_negative(right, value_of):
            return [Hidden(gaps.peaking, ())]
        case ast.Subscript(ctx=ast.Load()):
            return _in_table(node, value_of)
        case ast.Call(args=given, keywords=named) if not any(isinstance(each, ast.Starred) for each in given):
            options = {each.arg: each.value for each in named}
            return list(_in_call(node.func, given, options, value_of, masks))
    return []


def _in_call(func: Any, given: list[Any], options: dict[Any, Any], value_of: ValueOf, masks: bool) -> Iterator[Hidden]:
    callee = value_of(func)
    if isinstance(func, ast.Attribute):
        owner, name = value_of(func.value), func.attr
        if name == "get" and given and isinstance(owner, dict):
            yield from _memberships(given[0], owner)
        if name == "reduce" and (owner is np.maximum or owner is np.minimum):
            callee, options = np.max if owner is np.maximum else np.min, {"axis": 0} | options
        elif callee is None and hasattr(np.ndarray, name):  # taken for an array's method, and so for numpy's function
            callee, given = getattr(np, name, None), [func.value, *given]

    def is_any(*functions: Any) -> bool:
        return any(callee is each for each in functions)

    if len(given) > 1 and is_any(*_SEARCHES, np.digitize, np.interp):
        edges, item = given[:2] if is_any(*_SEARCHES) else given[1::-1]
        yield Hidden(gaps.banded, (item, edges), MOST_PARTS)
        if callee is np.interp and len(given) > 2:
            yield Hidden(gaps.peaked, tuple(given[:3]), 2)
    elif len(given) > 1 and is_any(*_TESTS):
        yield Hidden(gaps.decided, tuple(given[:2]))
    elif len(given) > 1 and is_any(np.isin):
        yield from _memberships(given[0], value_of(given[1]))
    elif given and is_any(np.clip):
        limits = *given[1:3], *(options[each] for each in ("min", "max", "a_min", "a_max") if each in options)
        yield from (Hidden(gaps.beside, (given[0], limit)) for limit in limits)
    elif given and is_any(*_STEPS):
        yield Hidden(gaps.beside, (given[0], 0.0))
    elif given and is_any(np.exp, math.exp):
        yield Hidden(gaps.rising, (given[0],))
    elif is_any(np.divide, np.reciprocal) or (given[1:] and is_any(*_POWERS) and _is_negative(given[1], value_of)):
        yield Hidden(gaps.peaking, ())
    elif given and masks and is_any(np.select):
        yield Hidden(gaps.selected, (given[0],), MOST_PARTS)
    elif masks and is_any(np.where):
        ways = [way for way in _ways(given, value_of) if len(way) > 1]
        yield from (Hidden(gaps.jointly, (tuple(way.values()), *way)) for way in ways)
    elif given and masks and is_any(*_LARGEST, *_LEAST) and not (is_any(max, min) and len(given) > 1):
        axis = options.get("axis") if len(given) == 1 else given[1]
        yield Hidden(gaps.ranked, (given[0], axis, 1 if is_any(*_LARGEST) else -1), MOST_PARTS)


def _may_vary(node: ast.expr, value_of: ValueOf) -> bool:
    return any(isinstance(each, ast.Name) and value_of(each) is None for each in ast.walk(node))


def _is_negative(node: ast.expr, value_of: ValueOf) -> bool:
    """Or likely to be."""
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult | ast.Div):
        return _is_negative(node.left, value_of)
    value = value_of(node)
    return value < 0 if isinstance(value, int | float) else isinstance(getattr(node, "op", None), ast.USub)


def _ways(given: list[Any], value_of: ValueOf) -> Iterator[dict[ast.expr, int]]:
    """Through `np.where`s within each other, from the outer one's arguments: each test, with -1 if it must fail."""
    for sign, part in zip((1, -1), given[1:], strict=False):
        nested = isinstance(part, ast.Call) and value_of(part.func) is np.where and len(part.args) == 3
        yield from ({given[0]: sign} | rest for rest in (_ways(part.args, value_of) if nested else [{}]))


def _memberships(item: ast.expr, members: Any) -> list[Hidden]:
    if isinstance(item, ast.Constant):
        return []
    if isinstance(members, np.ndarray):
        members = members.ravel().tolist()
    if not isinstance(members, list | tuple | set | frozenset | dict | range) or len(members) > MOST_PARTS:
        return []
    plain = sorted((each for each in members if isinstance(each, int | float | str | enum.Enum)), key=repr)
    return [Hidden(gaps.matched, (item, each), 2) for each in plain]


def _in_table(node: ast.expr, value_of: ValueOf) -> list[Hidden]:
    """The outcomes are its largest entry and its least, and the gap is how many places away the nearest such is."""
    indices: list[ast.expr] = []
    while isinstance(node, ast.Subscript):
        indices[:0] = node.slice.elts if isinstance(node.slice, ast.Tuple) else [node.slice]
        node = node.value
    if isinstance(table := value_of(node), dict):
        return _memberships(indices[0], table) if len(indices) == 1 else []
    if not isinstance(table, np.ndarray | list | tuple) or not gaps.is_numeric(table):
        return []
    table = np.asarray(table)
    varies = any(not isinstance(each, ast.Constant) for each in indices)
    whole = len(indices) == table.ndim and not any(isinstance(each, ast.Slice | ast.Starred) for each in indices)
    if not (varies and whole and 0 < table.size <= _MOST_ENTRIES and table.min() < table.max()):
        return []
    ends = table.min(), table.max()
    return [Hidden(gaps.entered, (ndimage.distance_transform_edt(table != end), *indices)) for end in ends]
