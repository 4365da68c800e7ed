"""The maximum of a queue's random walk, by Siegmund's method."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import optimize

from .._errors import ArgumentError
from .._inputs.laws import Law
from .._inputs.tilting import tilting
from .._models.simulation import MAX_DRAWS, PathModel
from .._weights import Array, log_sum
from ..families import Tilted
from ._checks import duration, require_stable

# By Lundberg's bound, a walk this far below its peak, in units of 1 / theta, regains it with probability below 1e-16.
_LOG_ROUNDING = 37.0


def _maximum(path: Any, depth: float) -> float:
    may_stop = not path.reached(0.0)
    position = peak = 0.0
    while position > peak - depth:
        position += path.draw("service") - path.draw("interarrival")
        if position > peak:
            peak = position
            if path.reached(peak) and may_stop:
                break
    return peak


def _quadrature(law: Law) -> tuple[Array, Array]:
    """Values and log probabilities that stand for the law, out to tails of 1e-44."""
    if law.table:
        return law.table.values, law.table.log_masses
    normal = np.linspace(-14, 14, 561)
    return law.from_normal(normal), -(normal**2) / 2 - log_sum(-(normal**2) / 2)


def _lundberg(gap: Law, service: Law) -> float:
    """The theta at which E exp(theta × (service − gap)) = 1."""
    (gaps, gap_logs), (services, service_logs) = _quadrature(gap), _quadrature(service)

    def cumulant(log_theta: float) -> float:
        theta = np.exp(log_theta) / gap.mean()
        return float(log_sum(service_logs + theta * services) + log_sum(gap_logs - theta * gaps))

    if cumulant(-12.0) >= 0:
        return 0.0
    return float(np.exp(optimize.brentq(cumulant, -12.0, 12.0) if cumulant(12.0) > 0 else 12.0)) / gap.mean()


def walk_maximum(interarrival: Any, service: Any) -> PathModel:
    """The all-time maximum of the walk with steps service − interarrival: steady-state wait, or insurance ruin.

    Tuning starts from the tilt that makes the walk drift upward. An untilted walk never ends, so a path stops when
    its chance of a new peak is below rounding error.
    """
    laws = {"interarrival": duration("interarrival", interarrival), "service": duration("service", service)}
    gap, work = laws["interarrival"].mean(), laws["service"].mean()
    require_stable(work, gap)
    theta = _lundberg(*laws.values())
    if theta * (gap - work) < _LOG_ROUNDING / 1e7:
        raise ArgumentError(
            "The service's tail is too heavy, or the load too near 1, for this walk to be followed to its end. "
            "Use single_server, whose wait has the same distribution."
        )
    depth, thetas = _LOG_ROUNDING / theta, {"interarrival": -theta, "service": theta}
    exact = all(
        tilting(law).linear and thetas[name] < tilting(law).limit for name, law in laws.items() if not law.constant
    )
    suggestion = {name: Tilted(thetas[name]) for name, law in laws.items() if exact and not law.constant}
    inputs, cap = {"interarrival": interarrival, "service": service}, MAX_DRAWS + int(20 * depth / (gap - work))
    return PathModel(_maximum, inputs, args=(depth,), max_draws=cap, suggest=suggestion)
