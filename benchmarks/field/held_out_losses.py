"""Means, shortfalls and fault tables that have guided no change to the method. Once one does, move it to `losses`."""

import math

import numpy as np
from scipy import stats

import adaptis as ais

from .losses import COIN, COST, NORMAL, gamma_excess


def normal_excess(level):
    return NORMAL.pdf(level) - level * NORMAL.sf(level)


def warranty():
    """Everyday repairs, and a recall if two lots of forty are bad."""
    model = ais.Model(
        lambda repairs, bad: repairs.sum(axis=1) + 3e8 * (bad.sum(axis=1) > 1),
        {"repairs": ais.iid(stats.gamma(2), 12), "bad": ais.iid(stats.bernoulli(1e-5), 40)},
    )
    return ais.Study(model.mean(), exact=24 + 3e8 * stats.binom(40, 1e-5).sf(1))


def bridge_upkeep():
    model = ais.Model(
        lambda upkeep, load, strength: upkeep + 2e7 * (load > strength),
        {"upkeep": stats.weibull_min(2), "load": stats.lognorm(0.2), "strength": stats.lognorm(0.15, scale=3.9)},
    )
    return ais.Study(model.mean(), exact=math.gamma(1.5) + 2e7 * NORMAL.sf(math.log(3.9) / 0.25))


def sold_puts():
    """Fees come in, against options that are far out of the money."""
    model = ais.Model(
        lambda fees, moves: fees - 2e7 * np.maximum(-moves.sum(axis=1) / math.sqrt(20) - 5, 0),
        {"fees": stats.gamma(3), "moves": ais.iid(NORMAL, 20)},
    )
    return ais.Study(model.mean(), exact=3 - 2e7 * normal_excess(5))


def event_table():
    chances = np.array([0.6, 2e-8, 0.25, 3e-6, 1e-10, 0.15])
    chances, losses = chances / chances.sum(), np.array([1, 4e7, 2, 1e5, 9e9, 3])
    model = ais.Model(
        lambda event, severity: losses[event] * severity,
        {"event": stats.rv_discrete(values=(range(6), chances)), "severity": stats.gamma(4, scale=0.25)},
    )
    return ais.Study(model.mean(), exact=float(chances @ losses))


def downtime(path, months):
    hours = 0.0
    for _ in range(months):
        hours += path.draw("repair")
        failed = 0
        while failed < 3 and path.draw("start") < 2e-3:
            failed += 1
        hours += 1e8 * (failed == 3)
    return hours


def standby_generators(months=24):
    model = ais.PathModel(downtime, {"repair": COST, "start": COIN}, args=(months,))
    return ais.Study(model.mean(), exact=months * (1 + 1e8 * 2e-3**3))


def latency_and_timeouts():
    model = ais.Model(
        lambda hops, lost: hops.sum(axis=1) + 1e6 * lost.all(axis=1),
        {"hops": ais.iid(COST, 6), "lost": ais.iid(stats.bernoulli(4e-3), 4)},
    )
    level = stats.gamma(6).isf(1e-4)
    return ais.Study(model.shortfall(tail=1e-4), exact=level + (gamma_excess(6, level) + 1e6 * 4e-3**4) / 1e-4)


def book_with_a_default():
    model = ais.Model(
        lambda returns, rating: returns.sum(axis=1) / 4 + 5e4 * (rating < -5.2),
        {"returns": ais.iid(NORMAL, 16), "rating": NORMAL},
    )
    return ais.Study(model.shortfall(tail=1e-3), exact=(NORMAL.pdf(NORMAL.isf(1e-3)) + 5e4 * NORMAL.sf(5.2)) / 1e-3)


def quiet_sensor():
    """A plant trips at great cost if its noise is so low that the sensor seems dead."""
    least = stats.chi2(20).ppf(1e-7)
    model = ais.Model(
        lambda cost, noise: cost + 1e7 * (np.square(noise).sum(axis=1) < least),
        {"cost": stats.lognorm(0.5), "noise": ais.iid(NORMAL, 20)},
    )
    return ais.Study(model.mean(), exact=math.exp(0.125) + 1)


def six_inspections():
    model = ais.Model(
        lambda wear, **looks: wear.sum(axis=1) + 1e3 * (np.max(list(looks.values()), axis=0) < 0.04),
        {"wear": ais.iid(COST, 40)} | dict.fromkeys("abcdef", COIN),
    )
    return ais.Study(model.above(stats.gamma(40).isf(3e-9)), exact=3e-9 + 0.04**6)


def retries(path):
    tries = 1
    while path.draw("lost") < 0.4:
        tries += 1
        if tries > 20:
            return 2e8
    return tries


def dropped_call():
    exact = sum(tries * 0.6 * 0.4 ** (tries - 1) for tries in range(1, 21)) + 2e8 * 0.4**20
    return ais.Study(ais.PathModel(retries, {"lost": COIN}).mean(), exact=exact)


def outbreak_cost(path):
    ill, cases = 1, 1
    while 0 < ill < 25:
        caught = path.draw("next") < 0.3
        ill, cases = ill + (1 if caught else -1), cases + caught
        path.reached(ill)
    return cases + 4e9 * (ill == 25)


def quarantine():
    """The cases of the rare large outbreaks add under 1e-7 to the mean, and are left out of the exact value."""
    odds = 0.7 / 0.3
    exact = 1 + 0.3 / 0.4 + 4e9 * (odds - 1) / (odds**25 - 1)
    return ais.Study(ais.PathModel(outbreak_cost, {"next": COIN}).mean(), exact=exact)


def jobs_and_penalty(path):
    jobs = 0
    while True:
        stay = path.draw("stay") / (1.0 if jobs == 0 else 3.0)
        path.observe(jobs + 1e7 * (jobs >= 24), stay)
        jobs += 1 if jobs == 0 or path.draw("next") < 1 / 3 else -1
        if jobs == 0:
            return


def service_agreement():
    """The jobs in an M/M/1 queue at half load, over time."""
    return ais.Study(ais.CycleModel(jobs_and_penalty, {"stay": COST, "next": COIN}).mean(), exact=1 + 1e7 * 0.5**24)


HELD_OUT_LOSSES = {
    case.__name__: case
    for case in (
        warranty,
        bridge_upkeep,
        sold_puts,
        event_table,
        standby_generators,
        latency_and_timeouts,
        book_with_a_default,
        quiet_sensor,
        six_inspections,
        dropped_call,
        quarantine,
        service_agreement,
    )
}
