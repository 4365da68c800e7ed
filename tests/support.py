"""Models and assertions that several test files use."""

import math

import numpy as np
from scipy import stats

import adaptis as ais
from adaptis import families
from benchmarks.field.exact import coin, first_passage, turns_of


def assert_near(found, exact, errors=4):
    """Within that many of the estimate's own standard errors, which must be small enough to mean something."""
    assert found.stderr < 0.2 * abs(exact), found
    assert abs(found.value - exact) <= errors * found.stderr, (found, exact)


def exponential(rate):
    return stats.expon(scale=1 / rate)


def busy_period(path):
    wait = 0.0
    while True:
        path.observe(wait)
        wait += path.draw("service") - path.draw("gap")
        if wait <= 0:
            return


def mm1(arrival=1.6, service=2.0, **options):
    return ais.CycleModel(busy_period, {"gap": exponential(arrival), "service": exponential(service)}, **options)


def mm1_tail(level, arrival=1.6, service=2.0):
    return arrival / service * math.exp(-(service - arrival) * level)


def tilt(theta, arrival=1.6, service=2.0):
    return {"gap": families.Exponential(arrival + theta), "service": families.Exponential(service - theta)}


BOTH_RATES = {"gap": families.Exponential(), "service": families.Exponential()}


def identity(distribution):
    return ais.Model(lambda x: x, {"x": distribution})


def total(distribution, count):
    return ais.Model(lambda x: x.sum(axis=1), {"x": ais.iid(distribution, count)})


def add_up(path, count):
    result = 0.0
    for done in range(count):
        result += path.draw("x", state=(result, done))
    return result


def walk(distribution, count, **options):
    return ais.PathModel(add_up, {"x": distribution}, args=(count,), **options)


def unread(model):
    """As if its source were lost when it first ran, so that it reports no more than its author made it."""
    model._inspected = True
    return model


def highest_backlog(path, steps):
    """It passes no state, and the burst may come at any step."""
    backlog = highest = 0
    for _ in range(steps):
        backlog = max(backlog + path.draw("work") - 2, 0)
        highest = max(highest, backlog)
        if path.reached(highest):
            break
    return highest


WORK = stats.poisson(1.4)


def bursts(steps):
    return unread(ais.PathModel(highest_backlog, {"work": WORK}, args=(steps,)))


def bursts_tail(steps, level):
    """From the chain of backlogs, stopped above the level."""
    states = np.arange(level + 1)
    moves = WORK.pmf(states - states[:, None] + 2)
    moves[:, 0] = WORK.cdf(2 - states)
    chance = np.zeros(level + 1)
    for _ in range(steps):
        chance = WORK.sf(level - states + 2) + moves @ chance
    return chance[0]


class Weibull(families.Family):
    ranges = {"shape": (0, np.inf), "scale": (0, np.inf)}

    def sample(self, rng, size):
        return self.scale * rng.weibull(self.shape, size)

    def log_density(self, x):
        ratio = x / self.scale
        return np.log(self.shape / self.scale) + (self.shape - 1) * np.log(ratio) - ratio**self.shape


def climb_by_coin(path):
    """One uniform picks among three moves: down, nowhere, or up."""
    height = highest = 1
    while height:
        coin = path.draw("coin", state=height)
        height += -1 if coin < 0.5 else 0 if coin > 0.6 else 1
        highest = max(highest, height)
        if path.reached(highest):
            break
    return highest


def coin_walk(level=12):
    """The move up is in the middle of the uniform's range, where no tilt can aim. The value is the gambler's ruin."""
    model = ais.PathModel(climb_by_coin, {"coin": stats.uniform()})
    return ais.Study(model.above(level - 1), exact=(5 - 1) / (5**level - 1))


def _slots_busy(path):
    jobs = most = 1
    while 0 < jobs < 13:
        u, leaves = path.draw("u"), path.draw("leaves")
        jobs += (5 if u < 1e-4 else 1 if u < 0.2 else 0) - leaves
        most = max(most, jobs)
    return most


def slotted_queue():
    """Both of a turn's draws are made before either moves the state."""
    jumps = turns_of(lambda jobs, new, gone: jobs + new - gone, {5: 1e-4, 1: 0.2 - 1e-4, 0: 0.8}, coin(0.6))
    model = ais.PathModel(_slots_busy, {"u": stats.uniform(), "leaves": stats.bernoulli(0.6)})
    return ais.Study(model.above(12), exact=first_passage(1, jumps, lambda n: n > 12, ends=lambda n: n == 0))
