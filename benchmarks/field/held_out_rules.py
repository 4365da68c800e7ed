"""Rules in a model's code that did not guide the method. Move one to `rules` before working on it."""

import math

import numpy as np
from scipy import stats

import adaptis as ais

from .exact import autoregression_passes, first_passage, steps_to
from .idioms import average

NORMAL, COIN, EXPONENTIAL = stats.norm(), stats.uniform(), stats.expon()


def with_duplicate_acks(path):
    lost, backoffs, worst = 0, 0, 0.0
    for _ in range(120):
        lost = lost + 1 if 0.4 < path.draw("slot") < 0.6 else 0
        backoffs += lost == 11
        worst = max(worst, path.draw("delay") + 1000 * backoffs)
    return worst


def bad_slots():
    run = steps_to(0, lambda n: [(n + 1, 0.2), (0, 0.8)], lambda n: n == 11, 120)
    model = ais.PathModel(with_duplicate_acks, {"slot": COIN, "delay": EXPONENTIAL})
    return ais.Study(model.above(18), exact=run + 120 * math.exp(-18))


def near_singular():
    def error(a, b, c, d, noise):
        return np.where(np.abs(a * d - b * c) < 2e-7, np.inf, noise)

    model = ais.Model(error, dict.fromkeys(["a", "b", "c", "d", "noise"], NORMAL))
    return ais.Study(model.above(5.1), exact=2e-7 + NORMAL.sf(5.1))  # the determinant is a standard Laplace


def debris():
    def damage(position, size):
        hit = np.linalg.norm(position - [1.5, -0.5], axis=1) < 0.004
        return np.where(hit, 40 * size, size)

    model = ais.Model(damage, {"position": ais.iid(NORMAL, 2), "size": EXPONENTIAL})
    return ais.Study(model.above(14), exact=stats.ncx2(2, 2.5).cdf(0.004**2) * math.exp(-14 / 40) + math.exp(-14))


def with_a_seesaw(path):
    """Readings that rise and fall by turns."""
    before, last, turns, worst = 0.0, 0.0, 0, 0.0
    for day in range(36):
        x = path.draw("x")
        turns += day > 1 and (x - last) * (last - before) < 0
        before, last, worst = last, x, max(worst, x)
    return 50.0 if turns > 33 else worst


def seesaw():
    model = ais.PathModel(with_a_seesaw, {"x": NORMAL})
    return ais.Study(model.above(5.7), exact=4 * (2 / math.pi) ** 37 + 36 * NORMAL.sf(5.7))


def with_a_leak(path):
    """Memory leaks in some jobs, and the machine halts when it is gone."""
    jobs, leaked = 1, 0
    while jobs and not path.reached(jobs):
        which = path.choose("event", (0.3, 0.5, 0.2), state=jobs)
        jobs, leaked = jobs + (which == 0) - (which == 1), leaked + (which == 2)
        if leaked == 75:
            return 1000
    return jobs


def memory_leak():
    def jumps(state):
        return [((state[0] + 1, state[1]), 0.3), ((state[0] - 1, state[1]), 0.5), ((state[0], state[1] + 1), 0.2)]

    exact = first_passage((1, 0), jumps, lambda s: s[0] > 25 or s[1] == 75, ends=lambda s: not s[0])
    return ais.Study(ais.PathModel(with_a_leak, {"event": ais.Choice(["in", "out", "leak"])}).above(25), exact=exact)


def with_ringing(path):
    swing, worst = 0.0, 0.0
    for _ in range(100):
        push = path.draw("push")
        swing, worst = push - 0.9 * swing, max(worst, push)
        if abs(swing) > 13.5:
            return 60.0
    return worst


def ringing():
    """Turning every other push round makes the swing an ordinary autoregression."""
    exact = 2 * autoregression_passes(0.9, 100, -13.5, 13.5) + 100 * NORMAL.sf(5.9)
    return ais.Study(ais.PathModel(with_ringing, {"push": NORMAL}).above(5.9), exact=exact)


def arbitration():
    def latency(first, second, third, work):
        clash = np.logical_and(np.abs(first - second) < 2e-4, np.abs(second - third) < 2e-4)
        return work + 100 * clash

    model = ais.Model(latency, dict.fromkeys(["first", "second", "third"], COIN) | {"work": EXPONENTIAL})
    return ais.Study(model.above(15.5), exact=1.6e-7 + math.exp(-15.5))


def with_a_recall(path):
    cost, returns = 0.0, 0
    for _ in range(50):
        cost += path.draw("repair")
        returns += 0.2 < path.draw("batch") < 0.3
    return cost + (3e7 if returns >= 18 else 0.0)


def recall_cost():
    model = ais.PathModel(with_a_recall, {"repair": EXPONENTIAL, "batch": COIN})
    return ais.Study(model.mean(), exact=50 + 3e7 * stats.binom(50, 0.1).sf(17))


def with_a_spill(path):
    level = 1
    while level:
        path.observe(level + 2e7 * (level >= 28))
        level += 1 if path.draw("u") < 0.35 and level < 28 else -1


def spill_cost():
    masses = (0.35 / 0.65) ** np.arange(28)
    masses[-1] *= 0.65
    model = ais.CycleModel(with_a_spill, {"u": COIN})
    return ais.Study(model.mean(), exact=(masses @ np.arange(1, 29) + 2e7 * masses[-1]) / masses.sum())


def in_window(value, low, high):
    return low <= value <= high


def icing():
    def load(air, dew, wind, gust):
        if in_window(air, -0.5, 0.0) and in_window(air - dew, 0.0, 0.002) and in_window(wind, 2.0, 2.05):
            return 10 + gust
        return gust

    model = ais.Model(load, dict.fromkeys(["air", "dew", "wind", "gust"], NORMAL), vectorized=False)
    damp = average(lambda air: NORMAL.cdf(air) - NORMAL.cdf(air - 0.002), NORMAL, -0.5, 0)
    return ais.Study(model.above(4.9), exact=damp * (NORMAL.sf(2) - NORMAL.sf(2.05)) + NORMAL.sf(4.9))


def with_a_handshake(path):
    stage, worst = 0, 0.0
    for _ in range(50):
        message, worst = path.draw("message"), max(worst, path.draw("time"))
        stage = stage + 1 if message == (3 * stage + 1) % 7 else 0
        if stage > 9:
            return 1e3
    return worst


def handshake():
    locks = steps_to(0, lambda n: [(n + 1, 1 / 7), (0, 6 / 7)], lambda n: n > 9, 50)
    model = ais.PathModel(with_a_handshake, {"message": stats.randint(0, 7), "time": EXPONENTIAL})
    return ais.Study(model.above(20), exact=locks + 50 * math.exp(-20))


def stripes():
    """Two halves of a panel that agree in the sign of every cell."""

    def contrast(left, right):
        return np.where((np.sign(left) == np.sign(right)).all(axis=1), 20.0, left.max(axis=1))

    model = ais.Model(contrast, dict.fromkeys(["left", "right"], ais.iid(NORMAL, 22)))
    return ais.Study(model.above(5.6), exact=2.0**-22 + 22 * NORMAL.sf(5.6))


HELD_OUT_RULES = {
    case.__name__: case
    for case in (
        *(bad_slots, near_singular, debris, seesaw, memory_leak, ringing),
        *(arbitration, recall_cost, spill_cost, icing, handshake, stripes),
    )
}
