"""Quantiles and shortfalls of outputs that nearly always have one value, on which nothing was developed."""

import math

import numpy as np
from scipy import optimize, stats

import adaptis as ais

NORMAL = stats.norm()


def least_count(tail_of, tail):
    return next(count for count in range(1000) if tail_of(count) <= tail)


def rare_default():
    """A lognormal loss, but only on default."""
    loss = stats.lognorm(1.2, scale=100)
    model = ais.Model(lambda default, loss: default * loss, {"default": stats.bernoulli(2e-6), "loss": loss})
    return ais.Study(model.quantile(tail=1e-9), exact=loss.isf(1e-9 / 2e-6))


def reinsured_layer():
    """The insurer keeps the first 10, and all beyond 5,000."""
    claim = stats.pareto(1.8)
    model = ais.Model(lambda x: np.minimum(x, 10) + np.maximum(x - 5000, 0), {"x": claim})
    return ais.Study(model.quantile(tail=1e-8), exact=claim.isf(1e-8) - 4990)


def overtopping():
    """The mean depth over a wall in the worst floods."""
    flood = stats.weibull_min(2, scale=1.5)
    model = ais.Model(lambda level: np.maximum(level - 5.2, 0), {"level": flood})
    exact = flood.expect(lambda x: x - 5.2, lb=flood.isf(1e-8), ub=20, epsabs=0) / 1e-8
    return ais.Study(model.shortfall(tail=1e-8), exact=exact)


def failed_engines():
    model = ais.Model(lambda life: (life < 2).sum(axis=1), {"life": ais.iid(stats.expon(scale=1e5), 9)})
    return ais.Study(model.quantile(tail=1e-11), exact=least_count(stats.binom(9, -math.expm1(-2e-5)).sf, 1e-11))


def retries(path):
    count = 0
    while path.draw("lost"):
        count += 1
    return count


def lost_packets():
    model = ais.PathModel(retries, {"lost": stats.bernoulli(3e-4)})
    return ais.Study(model.quantile(tail=1e-12), exact=least_count(lambda count: 3e-4 ** (count + 1), 1e-12))


def idle_server():
    """Nearly every customer waits for no time at all."""
    model = ais.models.multiclass([1e-5], [stats.expon()], policy="fifo", watch=0)
    return ais.Study(model.quantile(tail=1e-9), exact=math.log(1e-5 / 1e-9) / (1 - 1e-5))


def crack_growth(path):
    length = 0.0
    for _ in range(50):
        length += max(path.draw("stress") - 15, 0.0)
    return length


def endurance_limit():
    """Only stresses over the limit do damage, and each such excess is exponential."""
    counts = np.arange(1, 8)
    chances = stats.binom(50, math.exp(-15)).pmf(counts)
    exact = optimize.brentq(lambda x: chances @ stats.gamma(counts).sf(x) / 1e-9 - 1, 1, 50)
    return ais.Study(ais.PathModel(crack_growth, {"stress": stats.expon()}).quantile(tail=1e-9), exact=exact)


def derated_supply():
    """The question is about a low output, which is at its rating unless it is very hot."""
    model = ais.Model(lambda a, b: np.minimum(100, 240 - 20 * (a + b)), {"a": NORMAL, "b": NORMAL})
    return ais.Study(model.quantile(1e-10), exact=240 - 20 * 2**0.5 * NORMAL.isf(1e-10))


HELD_OUT_QUANTILES = {
    case.__name__: case
    for case in (
        rare_default,
        reinsured_layer,
        overtopping,
        failed_engines,
        lost_packets,
        idle_server,
        endurance_limit,
        derated_supply,
    )
}
