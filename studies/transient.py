"""The mean wait of the n-th customer of an M/M/1 queue that starts empty (Yang, 2022)."""

from scipy import stats

import adaptis as ais
from adaptis import models


def exact(customer: int, arrival: float, service: float) -> float:
    """By Spitzer's identity, the sum over k < n of E max(walk after k steps, 0) / k."""
    total, arrives = 0.0, arrival / (arrival + service)
    for steps in range(1, customer):
        # The walk's positive part is the services, of `steps`, that are still to do when `steps` gaps have passed.
        done = range(steps)
        total += sum((steps - k) * p for k, p in zip(done, stats.nbinom.pmf(done, steps, arrives), strict=True)) / steps
    return total / service


def study(customer: int = 10, arrival: float = 1.5, service: float = 2.0) -> ais.Study:
    queue = models.nth_wait(customer, stats.expon(scale=1 / arrival), stats.expon(scale=1 / service))
    return ais.Study(queue.mean(), {"automatic": None}, exact=exact(customer, arrival, service))
