"""One server, first come first served. The inputs of each model are "interarrival" and "service"."""

from __future__ import annotations

from typing import Any

from .._errors import whole
from .._models.simulation import MAX_DRAWS, CycleModel, PathModel
from ._checks import duration, require_stable


def _inputs(interarrival: Any, service: Any) -> dict[str, Any]:
    duration("interarrival", interarrival)
    duration("service", service)
    return {"interarrival": interarrival, "service": service}


def _peak(path: Any, arrivals: int) -> int:
    # A question about a low peak is "reached" from the start, but only the whole path can answer it.
    may_stop = not path.reached(0)
    waiting = peak = 0
    remaining = 0.0  # of the service under way; 0 if it has not been drawn
    for left in range(arrivals - 1, 0, -1):
        gap = path.draw("interarrival", state=(remaining, waiting + (remaining == 0), left))
        while True:
            if remaining == 0:
                remaining = path.draw("service", state=(gap, waiting, left))
            if remaining > gap:
                remaining -= gap
                waiting += 1
                break
            gap -= remaining
            remaining = 0.0
            if waiting == 0:
                break
            waiting -= 1
        peak = max(peak, waiting)
        if path.reached(peak) and may_stop:
            break
    return peak


def peak_queue(arrivals: int, interarrival: Any, service: Any) -> PathModel:
    """The most customers ever waiting among `arrivals`, from an empty start, the one in service not counted.

    `.above(b)` is the overflow of a buffer of b. A service's first state value is the time to the next arrival.
    """
    arrivals = whole("arrivals", arrivals)
    return PathModel(_peak, _inputs(interarrival, service), args=(arrivals,), max_draws=2 * arrivals)


def _busy_period(path: Any) -> None:
    wait = 0.0
    while True:
        path.observe(wait)
        work = wait + path.draw("service", state=wait)
        wait = work - path.draw("interarrival", state=work)
        if wait <= 0:
            return


def single_server(interarrival: Any, service: Any, *, max_draws: int = MAX_DRAWS) -> CycleModel:
    """The steady-state wait in a GI/G/1 queue."""
    require_stable(duration("service", service).mean(), duration("interarrival", interarrival).mean())
    return CycleModel(_busy_period, {"interarrival": interarrival, "service": service}, max_draws=max_draws)


def _lindley(path: Any, customer: int) -> float:
    wait = 0.0
    for left in range(customer - 1, 0, -1):
        work = wait + path.draw("service", state=(wait, left))
        wait = max(work - path.draw("interarrival", state=(work, left)), 0.0)
    return wait


def nth_wait(n: int, interarrival: Any, service: Any) -> PathModel:
    """The wait of customer `n`, where the first finds the system empty."""
    n = whole("n", n)
    return PathModel(_lindley, _inputs(interarrival, service), args=(n,), max_draws=2 * n)
