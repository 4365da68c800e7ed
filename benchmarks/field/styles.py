"""Ordinary models in other styles of code: classes, helpers, arrays in a loop, state machines, and a bare yes or no."""

import itertools
import math

import numpy as np
from scipy import linalg, stats

import adaptis as ais

from .exact import autoregression_passes, first_passage, steps_to
from .idioms import average

NORMAL, COIN, EXPONENTIAL = stats.norm(), stats.uniform(), stats.expon()
TRIPPED = 99.0


class Breaker:
    def __init__(self, limit):
        self.limit, self.reversals, self.last = limit, 0, 0.0

    def opens(self, current):
        self.reversals, self.last = self.reversals + 1 if current * self.last < 0 else 0, current
        return self.reversals >= self.limit


def with_a_breaker(path):
    breaker, worst = Breaker(22), 0.0
    for _ in range(30):
        worst = max(worst, current := path.draw("current"))
        if breaker.opens(current):
            return TRIPPED
    return worst


def in_a_class():
    model = ais.PathModel(with_a_breaker, {"current": NORMAL}, compile=False)
    return ais.Study(model.above(5.4), exact=(1 + 7 / 2) / 2**22 + 30 * NORMAL.sf(5.4))


def near(value, target, tolerance):
    return np.abs(value - target) < tolerance


def one_helper_twice():
    def loss(a, b, c, load):
        calm, locked = near(load, 0, 1), near(a + b + c, 3, 3e-6)
        return np.where(locked, TRIPPED, load - calm)

    exact = 6e-6 * stats.norm(0, 3**0.5).pdf(3) + NORMAL.sf(5)
    return ais.Study(ais.Model(loss, dict.fromkeys(["a", "b", "c", "load"], NORMAL)).above(5), exact=exact)


def every_test_fails():
    def escapes(readings, load):
        if all((-1) ** k * reading > 0.3 for k, reading in enumerate(readings)):
            return TRIPPED
        return load

    model = ais.Model(escapes, {"readings": ais.iid(NORMAL, 16), "load": NORMAL}, vectorized=False)
    return ais.Study(model.above(5.1), exact=NORMAL.sf(0.3) ** 16 + NORMAL.sf(5.1))


def with_all_replicas_stale(path):
    signs, worst, ages = (-1.0) ** np.arange(12), 0.0, np.zeros(12)
    for _ in range(10):
        for k in range(12):
            ages[k] = signs[k] * path.draw("age")
        if (ages > 0.75).all():
            return TRIPPED
        worst = max(worst, path.draw("load"))
    return worst


def arrays_in_a_path():
    model = ais.PathModel(with_all_replicas_stale, {"age": NORMAL, "load": NORMAL})
    return ais.Study(model.above(5.5), exact=10 * NORMAL.sf(0.75) ** 12 + 10 * NORMAL.sf(5.5))


def with_a_protocol(path, table):
    """The states are numbered in no order, so a comparison of them shows no progress."""
    state, worst = 0, 0.0
    for _ in range(40):
        state, worst = table[state, path.draw("message")], max(worst, path.draw("delay"))
        if state == 4:
            return TRIPPED
    return worst


def state_machine():
    order, table = (0, 7, 2, 9, 5, 1, 8, 3, 6, 10, 4), np.zeros((11, 6), dtype=int)
    for step, (state, following) in enumerate(itertools.pairwise(order)):
        table[state, (2, 4, 1, 3, 0, 5, 3, 1, 4, 3)[step]] = following
    locks = steps_to(0, lambda state: [(after, 1 / 6) for after in table[state]], lambda state: state == 4, 40)
    model = ais.PathModel(with_a_protocol, {"message": stats.randint(0, 6), "delay": EXPONENTIAL}, args=(table,))
    return ais.Study(model.above(18.5), exact=locks + 40 * math.exp(-18.5))


def tariff_bands():
    """The costly band comes from a table, and no comparison shows."""
    edges, costs = np.array([2.0, 2.00001]), np.array([0.0, TRIPPED, 0.0])
    model = ais.Model(
        lambda x, load: load + costs[np.searchsorted(edges, x.sum(axis=1) / 2)],
        {"x": ais.iid(NORMAL, 4), "load": NORMAL},
    )
    return ais.Study(model.above(4.9), exact=1e-5 * NORMAL.pdf(2) + NORMAL.sf(4.9))


def three_margins():
    weights = linalg.orth(np.random.default_rng(5).standard_normal((150, 3)))

    def margin(x):
        loads = x @ weights
        return np.min([5.5 - loads[:, 0], 300 * (5.3 - loads[:, 1]), 1e4 * (5.4 - loads[:, 2])], axis=0)

    return ais.Study(ais.Model(margin, {"x": ais.iid(NORMAL, 150)}).below(0), exact=NORMAL.sf([5.5, 5.3, 5.4]).sum())


def limits_in_columns():
    weights, scales = linalg.orth(np.random.default_rng(6).standard_normal((120, 4))), np.array([1, 40, 900, 0.02])
    depths = np.array([5.4, 5.3, 5.35, 5.5])
    model = ais.Model(lambda x: (x @ weights * scales > depths * scales).any(axis=1), {"x": ais.iid(NORMAL, 120)})
    return ais.Study(model.above(0.5), exact=NORMAL.sf(depths).sum())


def overflows(path):
    count = 1
    while 0 < count < 40:
        count += 1 if path.draw("u") < 0.35 else -1
    return count == 40


def bare_overflow():
    return ais.Study(ais.PathModel(overflows, {"u": COIN}).above(0.5), exact=(13 / 7 - 1) / ((13 / 7) ** 40 - 1))


def goes_bust(path):
    reserve = 45.0
    for _ in range(400):
        reserve += 1.5 * path.draw("gap") - path.draw("claim")
        if reserve < 0:
            return True
    return False


def bare_ruin():
    model = ais.PathModel(goes_bust, {"gap": EXPONENTIAL, "claim": EXPONENTIAL})
    return ais.Study(model.above(0.5), exact=math.exp(-15) / 1.5)


def alarms(path):
    level = 0.0
    for _ in range(500):
        level = 0.95 * level + path.draw("x")
        if level > 20:
            return 1
    return 0


def bare_alarm():
    return ais.Study(ais.PathModel(alarms, {"x": NORMAL}).mean(), exact=autoregression_passes(0.95, 500, -28, 20))


def loses_a_packet(path):
    count = 1
    while count:
        arrives = path.choose("event", (0.4, 0.6)) == 0
        if arrives:
            path.observe(count == 45)
        count += (count < 45) if arrives else -1


def bare_loss():
    """Of arrivals that find the server busy."""
    masses = (2 / 3) ** np.arange(1, 46)
    model = ais.CycleModel(loses_a_packet, {"event": ais.Choice(["in", "out"])})
    return ais.Study(model.above(0.5), exact=masses[-1] / masses.sum())


def time_to_failure(path, horizon):
    """The output is a time, which says nothing until the system has failed."""
    down, clock = 0, 0.0
    while down < 6:
        which, wait = path.race("event", ((9 - down) * 0.01, down * 1.0), until=horizon - clock)
        if which < 0:
            return horizon
        down, clock = down + (1 if which == 0 else -1), clock + wait
    return clock


def censored_lifetime():
    exact = first_passage(0, lambda n: [(n + 1, (9 - n) * 0.01), (n - 1, n)], lambda n: n == 6, within=100.0)
    model = ais.PathModel(time_to_failure, {"event": ais.Choice(["fail", "repair"])}, args=(200.0,))
    return ais.Study(model.below(100), exact=exact)


def vectorised_loop():
    def failed(shocks):
        level, out = np.zeros(len(shocks)), np.zeros(len(shocks), dtype=bool)
        for shock in shocks.T:
            level = 0.8 * level + shock
            out |= level > 10.5
        return out

    exact = autoregression_passes(0.8, 200, -15, 10.5)
    return ais.Study(ais.Model(failed, {"shocks": ais.iid(NORMAL, 200)}).above(0.5), exact=exact)


def digital_payout():
    model = ais.Model(lambda x: 1e6 * (x.sum(axis=1) > 420), {"x": ais.iid(EXPONENTIAL, 300)})
    return ais.Study(model.mean(), exact=1e6 * stats.gamma(300).sf(420))


def knock_in():
    """The payoff is large only once a barrier has been passed."""
    model = ais.Model(
        lambda x, y: np.where(x.sum(axis=1) < -40, np.exp(y), 0.0), {"x": ais.iid(NORMAL, 64), "y": NORMAL}
    )
    return ais.Study(model.above(20), exact=NORMAL.sf(5) * NORMAL.sf(math.log(20)))


def with_two_stages(path):
    """Only after a long run of errors does the slow mode begin, in which a large delay is likely."""
    errors, worst = 0, 0.0
    for _ in range(100):
        errors = errors + 1 if path.draw("u") < 0.3 else 0
        worst = max(worst, path.draw("delay") * (8.0 if errors == 14 else 1.0))
        if path.reached(worst):
            break
    return worst


def slow_mode():
    exact = (0.3**14) * (1 + 86 * 0.7) * math.exp(-20 / 8) + 100 * math.exp(-20)
    return ais.Study(ais.PathModel(with_two_stages, {"u": COIN, "delay": EXPONENTIAL}).above(20), exact=exact)


def retries_until_done(path):
    """The time is the output, and a long one needs many tries or one slow try."""
    total = 0.0
    while True:
        total += path.draw("time")
        if path.draw("u") > 0.6:
            return total


def geometric_sum():
    model = ais.PathModel(retries_until_done, {"time": EXPONENTIAL, "u": COIN})
    return ais.Study(model.above(50), exact=math.exp(-0.4 * 50))


def uncertain_threshold():
    model = ais.Model(
        lambda x, limit: x.sum(axis=1) >= limit, {"x": ais.iid(stats.bernoulli(0.1), 400), "limit": stats.norm(85, 3)}
    )
    counts = np.arange(401)
    return ais.Study(model.above(0), exact=stats.binom(400, 0.1).pmf(counts) @ stats.norm(85, 3).cdf(counts))


def shared_scale():
    model = ais.Model(
        lambda x, scale: (x / scale[:, None] > 6).sum(axis=1) >= 12,
        {"x": ais.iid(NORMAL, 50), "scale": stats.chi(8, scale=8**-0.5)},
    )
    exact = average(lambda s: stats.binom(50, NORMAL.sf(6 * s)).sf(11), stats.chi(8, scale=8**-0.5), 0, 1)
    return ais.Study(model.above(0), exact=exact)


STYLES = {
    case.__name__: case
    for case in (
        *(in_a_class, one_helper_twice, every_test_fails, arrays_in_a_path, state_machine, tariff_bands),
        *(three_margins, limits_in_columns, bare_overflow, bare_ruin, bare_alarm, bare_loss, censored_lifetime),
        *(vectorised_loop, digital_payout, knock_in, slow_mode, geometric_sum, uncertain_threshold, shared_scale),
    )
}
