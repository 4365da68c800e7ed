"""Rare branches and long outages that have guided no change to the method. Once one does, move it to `branches`."""

import math

import numpy as np
from scipy import optimize, stats

import adaptis as ais

from .exact import steps_to

NORMAL, COIN, EXPONENTIAL = stats.norm(), stats.uniform(), stats.expon()


def sea_states():
    chances, heights = np.array([0.55, 0.3, 4e-6, 0.15 - 4e-6]), np.array([1.0, 1.3, 3.0, 1.5])
    model = ais.Model(
        lambda state, wave: heights[np.searchsorted(np.cumsum(chances)[:-1], state)] * wave,
        {"state": COIN, "wave": stats.rayleigh()},
    )
    return ais.Study(model.above(8.7), exact=chances @ stats.rayleigh.sf(8.7 / heights))


def wrong_alloy():
    def margin(lot, strength, load):
        return strength + np.select([lot < 0.25, lot < 0.25 + 3e-6], [0.5, -5.0], 0.0) - load

    model = ais.Model(margin, {"lot": COIN, "strength": stats.norm(8, 1), "load": NORMAL})
    return ais.Study(model.below(0), exact=np.dot([0.25, 3e-6, 0.75 - 3e-6], NORMAL.sf(np.array([8.5, 3, 8]) / 2**0.5)))


def midnight_job():
    model = ais.Model(
        lambda second, hops: hops.sum(axis=1) * np.where(np.abs(second - 7200) < 30, 2.0, 1.0),
        {"second": stats.uniform(0, 86_400), "hops": ais.iid(stats.gamma(2), 6)},
    )
    return ais.Study(model.above(42), exact=(stats.gamma(12).sf(21) + 1439 * stats.gamma(12).sf(42)) / 1440)


def policy_types():
    chances, means = np.array([0.5, 2e-7, 0.3, 0.2 - 2e-7]), np.array([1.0, 5e6, 2.0, 4.0])
    model = ais.Model(
        lambda kind, size: (means[np.searchsorted(np.cumsum(chances)[:-1], kind)] * size).sum(axis=1),
        {"kind": ais.iid(COIN, 12), "size": ais.iid(EXPONENTIAL, 12)},
    )
    return ais.Study(model.mean(), exact=12 * chances @ means)


def drift(path, days):
    height = highest = 0
    for _ in range(days):
        u = path.draw("u")
        height = max(height + (-1 if u < 0.6 else 0 if u < 0.85 else 7 if u < 0.85 + 2e-7 else 1), 0)
        highest = max(highest, height)
        if path.reached(highest):
            break
    return highest


def four_moves():
    def jumps(n):
        return [(max(n - 1, 0), 0.6), (n, 0.25), (n + 7, 2e-7), (n + 1, 0.15 - 2e-7)]

    return ais.Study(
        ais.PathModel(drift, {"u": COIN}, args=(20,)).above(11), exact=steps_to(0, jumps, lambda n: n > 11, 20)
    )


def slowest_call(path, calls):
    slowest = 0.0
    for _ in range(calls):
        route = path.draw("route")
        slowest = max(slowest, path.draw("time") * (0.4 if route < 0.9 else 5.0 if route < 0.900001 else 1.0))
    return slowest


def fan_out():
    def tail(x):
        return 30 * (0.9 * math.exp(-x / 0.4) + 1e-6 * math.exp(-x / 5) + 0.099999 * math.exp(-x))

    model = ais.PathModel(slowest_call, {"route": COIN, "time": EXPONENTIAL}, args=(30,))
    return ais.Study(model.quantile(tail=1e-8), exact=optimize.brentq(lambda x: math.log(tail(x) / 1e-8), 1, 99))


def percent_roll():
    model = ais.Model(
        lambda roll, x: x + np.select([roll < 400_000, roll == 400_000], [0.0, 4.0], 0.5),
        {"roll": stats.randint(0, 1_000_000), "x": NORMAL},
    )
    return ais.Study(model.above(6), exact=0.4 * NORMAL.sf(6) + 1e-6 * NORMAL.sf(2) + 0.599999 * NORMAL.sf(5.5))


def grid_day(path):
    path.observe(0.0, path.draw("up"))
    storm = path.draw("wind") > 4.8
    path.observe(1.0, path.draw("repair") * (1e6 if storm else 1.0))


def storm_outage():
    inputs = {"up": stats.expon(scale=1e7), "wind": NORMAL, "repair": stats.gamma(2)}
    down = 2 * (1 + (1e6 - 1) * NORMAL.sf(4.8))
    return ais.Study(ais.CycleModel(grid_day, inputs).above(0.5), exact=down / (1e7 + down))


def restore(path):
    path.observe(0.0, path.draw("up"))
    path.observe(1.0, path.draw("restart"))
    if path.draw("backup") < 2e-6:
        path.observe(1.0, 5e5)


def lost_backup():
    """The long outage is drawn after the level has been passed, when no tilt is on."""
    inputs = {"up": stats.expon(scale=1e8), "restart": EXPONENTIAL, "backup": COIN}
    return ais.Study(ais.CycleModel(restore, inputs).above(0.5), exact=2 / (1e8 + 2))


def outage(path):
    path.observe(0.0, path.draw("up"))
    path.observe(1.0, path.draw("repair"))


def spread_of_repairs():
    repair = stats.lognorm(3.5)
    model = ais.CycleModel(outage, {"up": stats.expon(scale=1e10), "repair": repair})
    return ais.Study(model.above(0.5), exact=repair.mean() / (1e10 + repair.mean()))


HELD_OUT_BRANCHES = {
    case.__name__: case
    for case in (
        *(sea_states, wrong_alloy, midnight_job, policy_types, four_moves, fan_out, percent_roll),
        *(storm_outage, lost_backup, spread_of_repairs),
    )
}
