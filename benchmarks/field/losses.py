"""Means and shortfalls that rest on a rare catastrophe, and rare faults that no score shows. They guided the method."""

import math

import numpy as np
from scipy import stats

import adaptis as ais

NORMAL, COIN, COST = stats.norm(), stats.uniform(), stats.expon()


def gamma_excess(shape, level):
    """The mean excess of a sum of that many exponentials."""
    return shape * stats.gamma(shape + 1).sf(level) - level * stats.gamma(shape).sf(level)


def with_disaster(size, chance):
    return ais.Model(lambda cost, hit: cost + size * hit, {"cost": COST, "hit": stats.bernoulli(chance)})


def expected_loss():
    return ais.Study(with_disaster(1e7, 1e-7).mean(), exact=2.0)


def expected_profit():
    return ais.Study(with_disaster(-5e6, 1e-7).mean(), exact=0.5)


def disaster_shortfall():
    return ais.Study(with_disaster(1e7, 1e-8).shortfall(0.99), exact=math.log(100) + 1 + 10)


def small_disaster():
    """Only 2% of the mean, which is far more than the error of the rest."""
    return ais.Study(ais.Model(lambda cost, u: cost + 1e6 * (u < 2e-8), {"cost": COST, "u": COIN}).mean(), exact=1.02)


def dyke():
    model = ais.Model(
        lambda cost, rain: cost + 1e6 * np.maximum(rain.sum(axis=1) - 65, 0), {"cost": COST, "rain": ais.iid(COST, 30)}
    )
    return ais.Study(model.mean(), exact=1 + 1e6 * gamma_excess(30, 65))


def three_barriers():
    inputs = {"costs": ais.iid(COST, 30)} | dict.fromkeys("abc", stats.bernoulli(1e-3))
    return ais.Study(ais.Model(lambda costs, a, b, c: costs.sum(axis=1) + 1e10 * a * b * c, inputs).mean(), exact=40.0)


def cut_set():
    """Three particular parts of twenty, which are not next to each other."""
    model = ais.Model(
        lambda costs, parts: costs.sum(axis=1) + 1e10 * (parts[:, [3, 9, 17]] < 1e-3).all(axis=1),
        {"costs": ais.iid(COST, 10), "parts": ais.iid(COIN, 20)},
    )
    return ais.Study(model.mean(), exact=20.0)


def escalation():
    """A rare fire, and a far rarer blast that only a fire can start."""
    model = ais.Model(
        lambda cost, fire, blast: cost + 1e5 * (fire < 1e-5) * (1 + 1e5 * (blast < 1e-5)),
        {"cost": COST, "fire": COIN, "blast": COIN},
    )
    return ais.Study(model.mean(), exact=3.0)


def yearly_cost(path):
    total = 0.0
    for _ in range(50):
        total += path.draw("cost")
        if path.draw("leak") < 1e-4 and path.draw("spark") < 1e-4:
            total += 1e8
    return total


def refinery():
    return ais.Study(ais.PathModel(yearly_cost, {"cost": COST, "leak": COIN, "spark": COIN}).mean(), exact=100.0)


def waits_with_a_hang(path):
    wait = 0.0
    while True:
        path.observe(wait + (1e8 if path.draw("hang") < 1e-8 else 0.0))
        wait = max(wait + path.draw("service") - path.draw("gap"), 0.0)
        if wait == 0:
            return


def hanging_queue():
    return ais.CycleModel(waits_with_a_hang, {"hang": COIN, "service": COST, "gap": stats.expon(scale=2)})


def mean_wait():
    return ais.Study(hanging_queue().mean(), exact=2.0)


def worst_waits():
    return ais.Study(hanging_queue().shortfall(0.999), exact=2 * math.log(500) + 2 + 1000)


def fault_table():
    """The fatal code stands between common ones."""
    codes = stats.rv_discrete(values=([0, 1, 2, 3], [0.5, 1e-9, 0.3, 0.2 - 1e-9]))
    model = ais.Model(lambda load, code: load + 100 * (code == 1), {"load": NORMAL, "code": codes})
    return ais.Study(model.above(6), exact=NORMAL.sf(6) + 1e-9)


def wear_or_code(path):
    wear = 0.0
    for _ in range(20):
        wear += path.draw("wear")
        if path.draw("code") == 2:
            return 1e3
    return wear


def fault_table_in_a_path():
    codes = stats.rv_discrete(values=(range(5), [0.5, 0.3 - 1e-6, 5e-11, 1e-6, 0.2 - 5e-11]))
    model = ais.PathModel(wear_or_code, {"wear": COST, "code": codes})
    return ais.Study(model.above(stats.gamma(20).isf(1e-9)), exact=2e-9)


def eight_guards():
    """A long sum leads the score, while eight inputs that it ignores must all be high."""
    model = ais.Model(
        lambda loads, **guards: loads.sum(axis=1) / 5 + 100 * (np.min(list(guards.values()), axis=0) > 1.4),
        {"loads": ais.iid(NORMAL, 25)} | dict.fromkeys("abcdefgh", NORMAL),
    )
    return ais.Study(model.above(6), exact=NORMAL.sf(6) + NORMAL.sf(1.4) ** 8)


def fee_and_jackpot(path):
    stake = 1
    while 0 < stake < 20:
        stake += 1 if path.draw("step") < 0.27 else -1
    return path.draw("fee") + 1e8 * (stake == 20)


def jackpot():
    """Most games end at once, and no score shows how far one has got."""
    odds, model = 0.73 / 0.27, ais.PathModel(fee_and_jackpot, {"fee": COST, "step": COIN})
    return ais.Study(model.mean(), exact=1 + 1e8 * (odds - 1) / (odds**20 - 1))


def holding_costs(path):
    stock = 0
    while True:
        path.observe(stock + (1e9 if stock == 22 else 0.0))
        stock += 1 if path.draw("step") < 0.28 else -1
        if stock <= 0:
            return


def overflow_fine():
    ratio = 0.28 / 0.72
    model = ais.CycleModel(holding_costs, {"step": COIN})
    return ais.Study(model.mean(), exact=ratio / (1 - ratio) + 1e9 * (1 - ratio) * ratio**22)


def fined_waits(path, level, fine, sign):
    wait = 0.0
    while True:
        path.observe(sign * (wait + fine * (wait > level)))
        wait += path.draw("service") - path.draw("gap")
        if wait <= 0:
            return


def late_fine(load=0.8, chance=1e-7, sign=1.0):
    """A fine for a long wait, which doubles the mean."""
    level, mean = math.log(load / chance) / (1 - load), load / (1 - load)
    inputs = {"service": COST, "gap": stats.expon(scale=1 / load)}
    model = ais.CycleModel(fined_waits, inputs, args=(level, mean / chance, sign))
    return ais.Study(model.mean(), exact=2 * mean * sign)


def late_refund():
    """The catastrophe is at the low end of the output."""
    return late_fine(0.3, 1e-13, sign=-1.0)


# A catastrophe at the end of a long climb, in a mean over cycles. No one tilt suits both it and the everyday part.
FINES = {case.__name__: case for case in (overflow_fine, late_fine, late_refund)}
LOSSES = {
    case.__name__: case
    for case in (
        expected_loss,
        expected_profit,
        disaster_shortfall,
        small_disaster,
        dyke,
        three_barriers,
        cut_set,
        escalation,
        refinery,
        mean_wait,
        worst_waits,
        fault_table,
        fault_table_in_a_path,
        eight_guards,
        jackpot,
    )
}
