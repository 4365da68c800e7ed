"""The likeliest failure in standard normal space. Samples of each cause show where to begin, so none is overlooked."""

from __future__ import annotations

import contextlib
import functools

import numpy as np
from scipy import optimize

from .._exploring.walking import OutOfBudgetError
from .._models.session import Session
from .._sampling.batch import Target
from .._weights import Array

_STEP = 1e-4  # in standard deviations, for a gradient
_MOST_ITERATIONS = 40
_MOST_FOR_GRADIENTS = 400  # inputs
_SCALES = np.append(np.linspace(0, 1, 9), 1.1)


def design_point(session: Session, target: Target, starts: list[Array], known: Array, runs: float) -> Array:
    """`known` is in the event. The best so far is given if the `runs` do not suffice."""
    best, limit = known, session.evaluations + runs

    def margins(points: Array) -> Array:
        """Above 0 in the event. Any such point that is nearer the origin becomes the best."""
        nonlocal best
        if session.evaluations + len(points) > limit or session.elapsed > session.seconds:
            raise OutOfBudgetError
        batch = session.at(points, target)
        best = min([best, *points[batch.values != 0]], key=np.linalg.norm)
        return np.clip(batch.scores - (target.level if target.kind == "probability" else 0.0), -1e150, 1e150)

    def edge(point: Array) -> Array:
        """Where the ray to it enters the event."""
        for scales in _SCALES, np.linspace(7 / 8, 1, 9), np.linspace(63 / 64, 1, 9):
            inside = np.flatnonzero(margins(np.outer(scales, point)) > 0)
            point = point * scales[inside[0] if len(inside) else -1]
        return point

    @functools.lru_cache(maxsize=4)
    def slope(*point: float) -> Array:
        found = margins(np.array(point) + _STEP * np.eye(len(point) + 1, len(point)))
        return (found[:-1] - found[-1]) / _STEP

    with contextlib.suppress(OutOfBudgetError):
        for start in [edge(each) for each in starts]:
            unit = np.linalg.norm(slope(*start)) if start.any() and len(start) <= _MOST_FOR_GRADIENTS else 0.0
            if 0 < unit < 1e100:
                inside = {
                    "type": "ineq",
                    "fun": lambda point, unit=unit: margins(point[None])[0] / unit,
                    "jac": lambda point, unit=unit: slope(*point) / unit,
                }
                options = {"maxiter": _MOST_ITERATIONS, "ftol": 1e-7}
                found = optimize.minimize(
                    lambda z: (z @ z / 2, z), start, jac=True, method="SLSQP", constraints=inside, options=options
                )
                margins(np.outer([1 + 1e-6, 1.0002, 1.002], np.clip(np.nan_to_num(found.x), -37, 37)))
    return best
