"""Several classes of traffic on one link."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import stats

from .._errors import ArgumentError, number, unknown, whole
from .._models.simulation import MAX_DRAWS, CycleModel
from .._watching.rewriting import Site
from ._checks import duration, require_stable
from .schedulers import deficit_round_robin, fifo, priority, weighted_fair_queueing
from .schedulers._link import is_idle, least_longest_wait, link_memory, open_link, serve

POLICIES = {"fifo": fifo, "priority": priority, "wfq": weighted_fair_queueing, "drr": deficit_round_robin}


def busy_period_under(choose: Callable[[Any, Any], int]) -> Callable[..., None]:
    def busy_period(path: Any, server: Any, classes: Any) -> None:
        link, watch = open_link(path, server, classes), server[0]["watch"]
        while True:
            kind = choose(path, link)
            wait, size = serve(path, link, kind)
            if kind == watch:
                path.observe(wait + size if server[0]["sojourn"] else wait)
            if is_idle(link):
                return
            # A tilt can starve the watched class, so that no wait of its ever ends: report those under way.
            path.reached(least_longest_wait(link, watch))

    return busy_period


def _per_class(name: str, values: Any, count: int | None = None) -> list[Any]:
    values = list(values) if np.iterable(values) else []
    if not values or len(values) != (count or len(values)):
        raise ArgumentError(f"{name} must be a list with one entry for each class{f' ({count})' if count else ''}.")
    return values


def multiclass(
    arrival_rates: Sequence[float],
    services: Sequence[Any],
    *,
    policy: str | Callable[[Any, Any], int],
    watch: int,
    weights: Sequence[float] | None = None,
    quanta: Sequence[float] | None = None,
    measure: str = "wait",
    max_draws: int = MAX_DRAWS,
) -> CycleModel:
    """The steady-state wait (or "sojourn") of class `watch`, with Poisson arrivals and no pre-emption.

    `policy` is "fifo", "priority", "wfq", "drr" or a scheduler of your own. `weights` are equal by default. `quanta`,
    in units of service time, follow the weights by default, the least being the largest mean service.
    The inputs are the lists "interarrival" and "service", and "first", the class that starts a busy period.
    """
    rates = np.array([number("Each of arrival_rates", rate, 0) for rate in _per_class("arrival_rates", arrival_rates)])
    services = _per_class("services", services, len(rates))
    means = np.array([duration(f"services[{kind}]", service).mean() for kind, service in enumerate(services)])
    if not callable(policy) and policy not in POLICIES:
        raise unknown("policy", policy, POLICIES)
    if measure not in ("wait", "sojourn"):
        raise unknown("measure", measure, ("wait", "sojourn"))
    if whole("watch", watch, 0) >= len(rates):
        raise ArgumentError(f"watch counts the classes from 0, so it must be below {len(rates)}, not {watch}.")
    require_stable(float(rates @ means))
    name, given = ("quanta", quanta) if quanta is not None and policy != "wfq" else ("weights", weights)
    given = [1.0] * len(rates) if given is None else given
    shares = np.array([number(f"Each of {name}", share, 0) for share in _per_class(name, given, len(rates))])
    if policy == "drr" and quanta is None:
        shares *= (means.max() or 1.0) / shares.min()
    inputs = {
        "interarrival": [stats.expon(scale=1 / rate) for rate in rates],
        "service": services,
        "first": stats.rv_discrete(values=(np.arange(len(rates)), rates / rates.sum())),
    }
    cycle = busy_period_under(choose := policy if callable(policy) else POLICIES[policy])
    model = CycleModel(cycle, inputs, args=link_memory(shares, watch, measure == "sojourn"), max_draws=max_draws)
    if choose is deficit_round_robin:
        model._listed = (Site("size > deficit", "a packet of the watched class is left for the next round", ()),)
    return model
