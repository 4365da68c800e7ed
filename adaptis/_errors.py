"""The library's errors and warnings, and checks of plain arguments."""

from __future__ import annotations

import math
import os
import sys
import warnings
from collections.abc import Iterable, Sequence
from typing import Any


class AdaptisError(Exception):
    """Base class of every error that adaptis raises."""


class AdaptisWarning(UserWarning):
    """Base class of every warning that adaptis gives."""


class ArgumentError(AdaptisError, ValueError):
    """An argument cannot be used."""


class ModelError(AdaptisError):
    """The user's function raised, or gave something that is not a number."""


class PathTooLongError(ModelError):
    """A path went past the model's cap on draws."""


class CompiledCheckError(Exception):
    """Compiled code has come to something that only Python can decide. It says where."""


class CompiledDiffersError(ModelError):
    """The compiled simulation does not do what its Python does, so nothing that it gave may be reported."""


def warn(message: str) -> None:
    """Warn, pointing at the first caller outside this package."""
    package = os.path.dirname(__file__) + os.sep
    frame, depth = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, AdaptisWarning, stacklevel=depth)


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, closed: bool = False) -> float:
    """`value` as a float between the bounds, which count only if `closed`."""
    try:
        result = math.nan if isinstance(value, str) else float(value)
    except (TypeError, ValueError):
        result = math.nan
    if low < result < high or (closed and low <= result <= high):
        return result
    limits = [f"{'at least' if closed else 'above'} {low:g}"] if low > -math.inf else []
    limits += [f"{'at most' if closed else 'below'} {high:g}"] if high < math.inf else []
    wanted = f"a number {' and '.join(limits)}" if limits else "a number" if closed else "a finite number"
    raise ArgumentError(f"{name} must be {wanted}, not {value!r}.")


def whole(name: str, value: Any, least: int = 1) -> int:
    """`value` as an int; 1e6 is accepted."""
    result = number(name, value, least, closed=True)
    if not result.is_integer():
        raise ArgumentError(f"{name} must be a whole number, not {value!r}.")
    return int(result)


def unknown(kind: str, name: object, known: Iterable[object]) -> ArgumentError:
    """The error for a misspelt name."""
    return ArgumentError(f"There is no {kind} {name!r}. Use one of: {', '.join(map(repr, known)) or 'none exists'}.")


def listed(things: Sequence[str]) -> str:
    others = len(set(things)) - 1
    return things[0] + f" and {others} more" * bool(others)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
