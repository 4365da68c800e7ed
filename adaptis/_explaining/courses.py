"""The course of some of a simulation's paths to the event."""

from __future__ import annotations

import contextlib
import math
from typing import Any

import numpy as np

from .._kernel.arguments import own_copy
from .._kernel.replay import DivergedError
from .._weights import Array
from .samples import Samples

_MOST_STEPS = 200_000  # that are replayed as Python


def courses(model: Any, samples: Samples, picks: Array, causes: Array) -> dict[str, Array]:
    """A row for each draw: its path, cause, step, input, value and state, and the score that followed it."""
    rows: list[tuple[Any, ...]] = []
    sources = [samples.sources[pick] for pick in picks]
    for chunk in {id(chunk): chunk for chunk, _ in sources}.values():
        trails = model._traced(chunk, np.array([row for own, row in sources if own is chunk])).trails()
        for path, (own, row) in enumerate(sources):
            if own is chunk and len(rows) < _MOST_STEPS:
                with contextlib.suppress(DivergedError):  # it has randomness of its own
                    args = model._python_arguments() if model._compiled else own_copy(model.args)
                    course = model._replayed(chunk, trails[row], args).course
                    rows += [(path, causes[picks[path]], step, *each) for step, each in enumerate(course, 1)]
    rows.sort(key=lambda row: row[0])
    paths, owners, steps, slots, values, states, scores = zip(*rows, strict=True) if rows else [()] * 7
    found = {
        "path": paths,
        "cause": owners,
        "step": steps,
        "input": [model._slots[k].label for k in slots],
        "value": values,
    }
    for axis in range(max(map(len, states), default=0)):
        found[f"state{axis}"] = [state[axis] if axis < len(state) else math.nan for state in states]
    return {name: np.array(column) for name, column in (found | {"score": scores}).items()}
