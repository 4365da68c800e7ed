"""Shortfalls that suit no proposal, and heavy tails, which do not suit splitting. They guided the method."""

import functools
import math

import numpy as np
from scipy import stats

import adaptis as ais

from . import models
from .exact import first_passage

_FURTHEST = 20  # counts beyond the quantile, after which the rest of a tail is nothing


def of_a_count(tail_of, tail, first):
    """The shortfall of a whole number that exceeds each count with the chance `tail_of(count)`."""
    quantile = next(count for count in range(first, 1000) if tail_of(count) <= tail)
    return quantile + sum(tail_of(count) for count in range(quantile, quantile + _FURTHEST)) / tail


def longest_queue(path):
    longest, front, back = 1, 1, 0
    while front + back:
        arrival = path.draw("arrival", state=(front, back))
        transfer = path.draw("transfer", state=(front, back)) if front else math.inf
        departure = path.draw("departure", state=(front, back)) if back else math.inf
        soonest = min(arrival, transfer, departure)
        front += int(soonest == arrival) - int(soonest == transfer)
        back += int(soonest == transfer) - int(soonest == departure)
        longest = max(longest, front + back)
        path.reached(longest)
    return longest


def longest_tandem():
    model = ais.PathModel(longest_queue, models.tandem_redrawn().question.model.inputs)
    return ais.Study(model.shortfall(tail=1e-9), exact=of_a_count(models.tandem_passes, 1e-9, 10))


@functools.cache
def disks_pass(count):
    def jumps(broken):
        return [(broken + 1, (12 - broken) / 2e5), (broken - 1, broken / 24)]

    return first_passage(0, jumps, lambda broken: broken > count, within=43_800.0) if count < 6 else 0.0


def most_disks():
    return ais.Study(models.disk_array().question.model.shortfall(tail=1e-4), exact=of_a_count(disks_pass, 1e-4, 1))


def closest_pair(count=12):
    """How nearly two of twelve arrival times coincide, in logs. All gaps exceed d with chance (1 − 11 d)^12."""
    model = ais.Model(
        lambda times: -np.log(np.diff(np.sort(times, axis=1), axis=1).min(axis=1) + 1e-300),
        {"times": ais.iid(stats.uniform(), count)},
    )
    return ais.Study(model.shortfall(tail=1e-6), exact=math.log(count * (count - 1) / 1e-6) + 1)


def pareto_claim():
    model = ais.Model(lambda x: x, {"x": stats.pareto(1.5)})
    return ais.Study(model.shortfall(tail=1e-7), exact=3 * stats.pareto(1.5).isf(1e-7))


def lognormal_claim(spread=2.0):
    model, deviations = ais.Model(lambda x: x, {"x": stats.lognorm(spread)}), stats.norm.isf(1e-6)
    return ais.Study(
        model.shortfall(tail=1e-6), exact=math.exp(spread**2 / 2) * stats.norm.sf(deviations - spread) / 1e-6
    )


def fined_tandem(path):
    return longest_queue(path) + 1e6 * path.draw("audit")


def tandem_with_a_fine():
    """A catastrophe holds a ten-thousandth of the tail, and most of the shortfall."""
    inputs = models.tandem_redrawn().question.model.inputs | {"audit": stats.bernoulli(1e-10)}
    return ais.Study(
        ais.PathModel(fined_tandem, inputs).shortfall(tail=1e-6), exact=of_a_count(models.tandem_passes, 1e-6, 5) + 100
    )


SHORTFALLS = {
    case.__name__: case
    for case in (longest_tandem, most_disks, closest_pair, pareto_claim, lognormal_claim, tandem_with_a_fine)
}
