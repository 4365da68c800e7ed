"""A rare branch between common ones, picked by a number that the score otherwise ignores or follows by steps."""

import math

import numpy as np
from scipy import optimize, stats

import adaptis as ais

from .exact import first_passage, steps_to

NORMAL, COIN, EXPONENTIAL = stats.norm(), stats.uniform(), stats.expon()


def cold_read(chance=1e-7):
    def latency(pick, work):
        return work * np.select([pick < 0.35, pick < 0.35 + chance], [0.1, 9.0], 1.0)

    exact = chance * math.exp(-20 / 9) + (0.65 - chance) * math.exp(-20)
    return ais.Study(ais.Model(latency, {"pick": COIN, "work": EXPONENTIAL}).above(20), exact=exact)


def own_law():
    """The branch draws from an input of its own, and is usually no worse than the others."""

    def latency(pick, hit, stall, miss):
        return np.select([pick < 0.7, pick < 0.70002], [hit, stall], miss)

    stall = stats.lognorm(1.5, scale=0.1)
    model = ais.Model(latency, {"pick": COIN, "hit": stats.expon(scale=0.5), "stall": stall, "miss": stats.gamma(2)})
    exact = 0.7 * math.exp(-44) + 2e-5 * stall.sf(22) + 0.29998 * stats.gamma(2).sf(22)
    return ais.Study(model.above(22), exact=exact)


def load_cases():
    """Three rare cases in a row, of which the middle one is the worst."""
    chances, factors = np.array([0.45, 1e-3, 1e-6, 1e-4, 0.0]), np.array([1.0, 0.5, 2.5, 1.2, 0.8])
    chances[-1] = 1 - chances.sum()
    model = ais.Model(
        lambda pick, load: factors[np.searchsorted(np.cumsum(chances)[:-1], pick)] * load.sum(axis=1) / 20**0.5,
        {"pick": COIN, "load": ais.iid(NORMAL, 20)},
    )
    return ais.Study(model.above(5.8), exact=chances @ NORMAL.sf(5.8 / factors))


def yes_or_no_branch(chance=1e-4):
    """Neither side fails, so only a grid can find it. This chance is at the limit of the grid."""
    model = ais.Model(
        lambda pick, load: load * np.select([pick < 0.2, pick < 0.2 + chance], [0.5, 1.8], 1.0) > 5.5,
        {"pick": COIN, "load": NORMAL},
    )
    return ais.Study(model.above(0), exact=chance * NORMAL.sf(5.5 / 1.8) + (0.8 - chance) * NORMAL.sf(5.5))


def costly_branch():
    model = ais.Model(
        lambda pick, cost: cost * np.select([pick < 0.8, pick < 0.8 + 1e-7], [1.0, 1e7], 2.0),
        {"pick": COIN, "cost": stats.gamma(3)},
    )
    return ais.Study(model.mean(), exact=3 * (0.8 + 1 + 2 * (0.2 - 1e-7)))


def branch_shortfall():
    scales, chances = np.array([0.5, 300.0, 1.0]), np.array([0.4, 1e-6, 0.6 - 1e-6])
    model = ais.Model(
        lambda pick, loss: loss * scales[np.searchsorted(np.cumsum(chances)[:-1], pick)],
        {"pick": COIN, "loss": EXPONENTIAL},
    )
    level = optimize.brentq(lambda x: chances @ np.exp(-x / scales) - 1e-4, 1, 99)
    return ais.Study(model.shortfall(tail=1e-4), exact=level + (chances * scales) @ np.exp(-level / scales) / 1e-4)


def branch_quantile():
    scales, chances = np.array([0.5, 6.0, 1.0]), np.array([0.4, 1e-6, 0.6 - 1e-6])
    model = ais.Model(
        lambda pick, loss: loss * scales[np.searchsorted(np.cumsum(chances)[:-1], pick)],
        {"pick": COIN, "loss": EXPONENTIAL},
    )
    exact = optimize.brentq(lambda x: math.log(chances @ np.exp(-x / scales) / 1e-9), 1, 99)
    return ais.Study(model.quantile(tail=1e-9), exact=exact)


def slow_stage():
    """Any of ten stages may take the branch."""

    def total(pick, work):
        return (work + 15 * ((pick > 0.5) & (pick < 0.5 + 1e-6)) + 1.0 * (pick < 0.5)).sum(axis=1)

    exact = sum(
        stats.multinomial(10, [0.5, 1e-6, 0.5 - 1e-6]).pmf([some, rare, 10 - some - rare])
        * stats.gamma(10).sf(48 - some - 15 * rare)
        for rare in range(4)
        for some in range(11 - rare)
    )
    return ais.Study(
        ais.Model(total, {"pick": ais.iid(COIN, 10), "work": ais.iid(EXPONENTIAL, 10)}).above(48), exact=exact
    )


def batch_walk(path, chance):
    length = 1
    while 0 < length < 25:
        u = path.draw("u", state=length)
        length += 1 if u < 0.3 else 15 if u < 0.3 + chance else -1
        path.reached(length)
    return length


def rare_batch(chance=1e-6):
    def jumps(n):
        return [(n + 1, 0.3), (n + 15, chance), (n - 1, 0.7 - chance)]

    exact = first_passage(1, jumps, lambda n: n >= 25, ends=lambda n: n == 0)
    return ais.Study(ais.PathModel(batch_walk, {"u": COIN}, args=(chance,)).above(24), exact=exact)


def reactions(path, steps):
    """The branch's place depends on the state."""
    count = most = 4
    for _ in range(steps):
        u = path.draw("u") * (4 + 1e-5 + count)
        count += 1 if u < 4 else 12 if u < 4 + 1e-5 else -1
        most = max(most, count)
        if path.reached(most):
            break
    return most


def rare_reaction():
    def jumps(n):
        return [(after, rate / (4 + 1e-5 + n)) for after, rate in ((n + 1, 4), (n + 12, 1e-5), (n - 1, n)) if rate]

    return ais.Study(
        ais.PathModel(reactions, {"u": COIN}, args=(60,)).above(20), exact=steps_to(4, jumps, lambda n: n > 20, 60)
    )


def slotted(path, chance):
    length = 1
    while length:
        path.observe(length)
        u = path.draw("u", state=length)
        length += 1 if u < 0.25 else 20 if u < 0.25 + chance else -1


def batch_in_a_cycle(chance=1e-7, level=22):
    # Across each cut, as many steps go down as up.
    visits = [0.0, 1.0]
    for n in range(1, 200):
        visits.append((0.25 * visits[n] + chance * sum(visits[max(n - 19, 0) :])) / (0.75 - chance))
    model = ais.CycleModel(slotted, {"u": COIN}, args=(chance,))
    return ais.Study(model.above(level), exact=sum(visits[level + 1 :]) / sum(visits))


def magic_size():
    """One packet size in 9,000 takes a slow path."""
    model = ais.Model(
        lambda size, hops: hops.sum(axis=1) + 14 * (size == 1501),
        {"size": stats.randint(1, 9001), "hops": ais.iid(EXPONENTIAL, 4)},
    )
    return ais.Study(model.above(27), exact=(stats.gamma(4).sf(13) + 8999 * stats.gamma(4).sf(27)) / 9000)


def weak_seam():
    """The size counts a little everywhere, and much at the seam."""
    model = ais.Model(
        lambda load, size: load + 0.3 * size + 3 * (np.abs(size - 0.4) < 2e-4), {"load": NORMAL, "size": NORMAL}
    )
    seam = NORMAL.cdf(0.4002) - NORMAL.cdf(0.3998)
    return ais.Study(model.above(5.6), exact=seam * NORMAL.sf(2.48) + NORMAL.sf(5.6 / 1.09**0.5))


def double_booking():
    """Two jobs that start within a moment of each other both run slowly."""
    model = ais.Model(
        lambda first, second, work: work * np.where(np.abs(first - second) < 3e-5, 8.0, 1.0),
        {"first": COIN, "second": COIN, "work": EXPONENTIAL},
    )
    clash = 1 - (1 - 3e-5) ** 2
    return ais.Study(model.above(14), exact=clash * math.exp(-14 / 8) + (1 - clash) * math.exp(-14))


def harmless_branch():
    model = ais.Model(
        lambda pick, load: load + np.select([pick < 0.5, pick < 0.50001], [0.0, 0.6], 0.2),
        {"pick": COIN, "load": NORMAL},
    )
    return ais.Study(model.above(5.5), exact=0.5 * NORMAL.sf(5.5) + 1e-5 * NORMAL.sf(4.9) + 0.49999 * NORMAL.sf(5.3))


def size_class():
    """The window is in a gamma, between two classes."""

    def delay(size, work):
        return work * np.select([size < 1.7, size < 1.7 + 1e-6], [0.5, 6.0], 1.0)

    law = stats.gamma(2.5)
    exact = 1e-6 * law.pdf(1.7) * math.exp(-3) + law.sf(1.7) * math.exp(-18)
    return ais.Study(ais.Model(delay, {"size": law, "work": EXPONENTIAL}).above(18), exact=exact)


def seasonal(path, days):
    """No two days have the branch in the same place."""
    stock = most = 0
    for day in range(days):
        u, busy = path.draw("u"), 0.2 + 0.001 * day
        stock = max(stock + (1 if u < busy else 14 if u < busy + 1e-7 else -1), 0)
        most = max(most, stock)
        if path.reached(most):
            break
    return most


def seasonal_branch():
    def jumps(state):
        (day, stock), busy = state, 0.2 + 0.001 * state[0]
        return [((day + 1, max(stock + step, 0)), p) for step, p in ((1, busy), (14, 1e-7), (-1, 1 - busy - 1e-7))]

    exact = steps_to((0, 0), jumps, lambda state: state[1] > 16, 80)
    return ais.Study(ais.PathModel(seasonal, {"u": COIN}, args=(80,)).above(16), exact=exact)


def uncertain_mix():
    """The share of cache hits is itself an input, so the branch behind them has no one place."""

    def latency(hits, pick, work):
        return work * np.select([pick < hits, pick < hits + 1e-6], [0.1, 7.0], 1.0)

    model = ais.Model(latency, {"hits": stats.uniform(0.3, 0.4), "pick": COIN, "work": EXPONENTIAL})
    return ais.Study(model.above(18), exact=1e-6 * math.exp(-18 / 7) + (0.5 - 1e-6) * math.exp(-18))


BRANCHES = {
    case.__name__: case
    for case in (
        *(cold_read, own_law, load_cases, yes_or_no_branch, costly_branch, branch_shortfall, branch_quantile),
        *(slow_stage, rare_batch, rare_reaction, batch_in_a_cycle, magic_size, weak_seam, double_booking),
        *(harmless_branch, size_class, seasonal_branch, uncertain_mix),
    )
}
