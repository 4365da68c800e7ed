"""Models in which a rule in the code ends in the event, with no hint in the score: a timeout, a trip, a lock."""

import math

import numpy as np
from scipy import special, stats

import adaptis as ais

from .exact import autoregression_passes, first_passage, steps_to
from .idioms import average

NORMAL, COIN, EXPONENTIAL = stats.norm(), stats.uniform(), stats.expon()
TRIPPED = 99.0


def until_the_watchdog(path):
    backlog, steps = 1, 0
    while backlog and not path.reached(backlog):
        backlog, steps = backlog + (1 if path.draw("arrival", state=backlog) else -1), steps + 1
        if steps >= 220:
            return TRIPPED
    return backlog


def watchdog():
    def jumps(state):
        return [((state[0] + 1, state[1] + 1), 0.33), ((state[0] - 1, state[1] + 1), 0.67)]

    exact = first_passage((1, 0), jumps, lambda s: s[0] > 28 or s[1] >= 220, ends=lambda s: not s[0])
    return ais.Study(ais.PathModel(until_the_watchdog, {"arrival": stats.bernoulli(0.33)}).above(28), exact=exact)


def with_a_trend_rule(path):
    last, rising, worst = -np.inf, 0, -np.inf
    for _ in range(100):
        x = path.draw("x")
        rising, last, worst = rising + 1 if x > last else 1, x, max(worst, x)
        if rising >= 12:
            return TRIPPED
    return worst


def trend_rule():
    runs = 89 / math.factorial(12) - 88 / math.factorial(13)
    return ais.Study(ais.PathModel(with_a_trend_rule, {"x": NORMAL}).above(5.9), exact=runs + 100 * NORMAL.sf(5.9))


def slew_limit():
    def reading(x):
        return np.where(np.abs(np.diff(x, axis=1)).max(axis=1) > 8.5, TRIPPED, x.sum(axis=1) / 50**0.5)

    exact = 98 * NORMAL.sf(8.5 / 2**0.5) + NORMAL.sf(5.2)
    return ais.Study(ais.Model(reading, {"x": ais.iid(NORMAL, 50)}).above(5.2), exact=exact)


def crosstalk():
    def margin(a, b, load):
        return np.where((a * b).sum(axis=1) > 36, TRIPPED, load)

    inputs = {"a": ais.iid(NORMAL, 30), "b": ais.iid(NORMAL, 30), "load": NORMAL}
    exact = average(lambda squares: NORMAL.sf(36 / squares**0.5), stats.chi2(30)) + NORMAL.sf(5.3)
    return ais.Study(ais.Model(margin, inputs).above(5.3), exact=exact)


def flutter():
    """Two frequencies that all but coincide, in a strong wind."""

    def stress(bending, torsion, wind):
        return np.where((np.abs(bending - torsion) < 1e-3) & (wind > 2), TRIPPED, wind)

    inputs = {"bending": stats.norm(10, 0.5), "torsion": stats.norm(12.5, 0.5), "wind": NORMAL}
    near = np.diff(stats.norm(2.5, 0.5**0.5).cdf([-1e-3, 1e-3]))[0]
    return ais.Study(ais.Model(stress, inputs).above(5.2), exact=near * NORMAL.sf(2) + NORMAL.sf(5.2))


def sweet_spot():
    def yield_loss(heat, pressure, speed, wear):
        inside = (np.abs(heat - 1) < 0.01) & (np.abs(pressure + 0.5) < 0.01) & (np.abs(speed - 1.5) < 0.01)
        return wear + TRIPPED * inside

    exact = math.prod(np.diff(NORMAL.cdf([at - 0.01, at + 0.01]))[0] for at in (1, -0.5, 1.5)) + NORMAL.sf(5.2)
    return ais.Study(
        ais.Model(yield_loss, dict.fromkeys(["heat", "pressure", "speed", "wear"], NORMAL)).above(5.2), exact=exact
    )


def with_an_error_budget(path):
    errors, worst = 0, 0.0
    for _ in range(400):
        delay = path.draw("delay")
        worst, errors = max(worst, delay), errors + (delay > 3)
        if errors > 47:
            return TRIPPED
        if path.reached(worst):
            break
    return worst


def error_budget():
    exact = stats.binom(400, math.exp(-3)).sf(47) + 400 * math.exp(-23)
    return ais.Study(ais.PathModel(with_an_error_budget, {"delay": EXPONENTIAL}).above(23), exact=exact)


def with_flapping(path):
    last, flips, worst = 0.0, 0, 0.0
    for _ in range(200):
        x = path.draw("x")
        flips, last, worst = flips + 1 if x * last < 0 else 0, x, max(worst, x)
        if flips >= 28:
            return TRIPPED
        if path.reached(worst):
            break
    return worst


def flapping():
    exact = steps_to(0, lambda n: [(n + 1, 0.5), (0, 0.5)], lambda n: n == 28, 199) + 200 * NORMAL.sf(5.9)
    return ais.Study(ais.PathModel(with_flapping, {"x": NORMAL}).above(5.9), exact=exact)


def with_a_fuse(path):
    heat, worst = 0.0, 0.0
    for _ in range(150):
        heat, worst = 0.9 * heat + path.draw("current"), max(worst, path.draw("voltage"))
        if heat > 13.5:
            return TRIPPED
        if path.reached(worst):
            break
    return worst


def slow_fuse():
    exact = autoregression_passes(0.9, 150, -20, 13.5) + 150 * NORMAL.sf(6)
    return ais.Study(ais.PathModel(with_a_fuse, {"current": NORMAL, "voltage": NORMAL}).above(6), exact=exact)


def with_a_lock_order(path):
    """One order of ten calls deadlocks."""
    matched, worst, order = 0, 0.0, (0, 1, 2, 3, 4, 5, 6, 7, 3, 1)
    for _ in range(60):
        call, worst = path.draw("call"), max(worst, path.draw("time"))
        matched = matched + 1 if call == order[matched] else int(call == 0)
        if matched == len(order):
            return TRIPPED
    return worst


def lock_order():
    model = ais.PathModel(with_a_lock_order, {"call": stats.randint(0, 8), "time": EXPONENTIAL})
    return ais.Study(model.above(21), exact=51 / 8**10 + 60 * math.exp(-21))


def scalar_interlock():
    def pressure(feed, valve, sensor, relief):
        if feed > 1.5 and valve < -2:
            blind = 0.2 < sensor < 0.21
            if blind and relief < -2:
                return TRIPPED
        return feed

    model = ais.Model(pressure, dict.fromkeys(["feed", "valve", "sensor", "relief"], NORMAL), vectorized=False)
    exact = NORMAL.sf(1.5) * NORMAL.sf(2) ** 2 * (NORMAL.cdf(0.21) - NORMAL.cdf(0.2)) + NORMAL.sf(5.2)
    return ais.Study(model.above(5.2), exact=exact)


def steeper_margin():
    """The margin that sets the value is far behind in every likely sample."""
    weights = np.random.default_rng(3).standard_normal(120)
    weights /= np.linalg.norm(weights)
    model = ais.Model(
        lambda x, y: np.minimum(5.4 - y, 200 * (5.2 - x @ weights)), {"x": ais.iid(NORMAL, 120), "y": NORMAL}
    )
    return ais.Study(model.below(0), exact=NORMAL.sf(5.2) + NORMAL.sf(5.4))


def pass_or_fail():
    """A yes or no, from two sums of many draws."""
    weights = np.random.default_rng(4).standard_normal(200)
    weights /= np.linalg.norm(weights)
    model = ais.Model(lambda x, y: (x @ weights > 5.2) | (y > 5.4), {"x": ais.iid(NORMAL, 200), "y": NORMAL})
    return ais.Study(model.above(0.5), exact=NORMAL.sf(5.2) + NORMAL.sf(5.4))


def with_a_stalled_consumer(path):
    """Too few of the many slots serve the second class, which the backlog does not show."""
    backlog = served = 0
    for _ in range(300):
        which = path.choose("slot", (0.2, 0.6, 0.2), state=backlog)
        backlog, served = max(backlog + (which == 0) - (which == 1), 0), served + (which == 2)
        if path.reached(backlog):
            return backlog
    return TRIPPED if served < 27 else backlog


def starvation():
    def jumps(n):
        return [(n + 1, 0.2), (max(n - 1, 0), 0.6), (n, 0.2)]

    exact = steps_to(0, jumps, lambda n: n > 17, 300) + stats.binom(300, 0.2).cdf(26)
    return ais.Study(
        ais.PathModel(with_a_stalled_consumer, {"slot": ais.Choice(["in", "out", "other"])}).above(17), exact=exact
    )


def with_a_deadline(path):
    clock, worst = 0.0, 0.0
    for _ in range(80):
        clock, worst = clock + path.draw("step"), max(worst, path.draw("memory"))
        path.reached(worst)
    return TRIPPED if clock > 136 else worst


def deadline():
    exact = stats.gamma(80).sf(136) + 80 * NORMAL.sf(6)
    return ais.Study(ais.PathModel(with_a_deadline, {"step": EXPONENTIAL, "memory": NORMAL}).above(6), exact=exact)


def with_a_collision(path):
    seen, worst = np.zeros(20), 0.0
    for k in range(20):
        seen[k], worst = path.draw("key"), max(worst, path.draw("time"))
        for earlier in range(k):
            if abs(seen[earlier] - seen[k]) < 1e-9:
                return TRIPPED
    return worst


def key_collision():
    model = ais.PathModel(with_a_collision, {"key": COIN, "time": EXPONENTIAL})
    return ais.Study(model.above(18), exact=190 * 2e-9 + 20 * math.exp(-18))


def rebate():
    """A rare output that is not far above the usual ones, beside a mean that is nearly 0."""
    model = ais.Model(lambda x, y: 1e-6 + 1e-7 * x + 5e-6 * (y > 2.7), {"x": NORMAL, "y": NORMAL})
    return ais.Study(model.mean(), exact=1e-6 + 5e-6 * NORMAL.sf(2.7))


def penalty_clause():
    weights = np.resize([1.0, -1.0, -1.0], 90) / 90**0.5
    model = ais.Model(
        lambda cost, x: cost + np.where(x @ weights > 5, 3e6, 0.0), {"cost": EXPONENTIAL, "x": ais.iid(NORMAL, 90)}
    )
    return ais.Study(model.mean(), exact=1 + 3e6 * NORMAL.sf(5))


def with_ageing(path):
    """A busy period that lasts too long ends in a restart, which delays one customer greatly."""
    backlog, steps = 1, 0
    while backlog:
        path.observe(backlog)
        backlog, steps = backlog + (1 if path.draw("arrival", state=backlog) else -1), steps + 1
        if steps >= 150 and backlog:
            return path.observe(TRIPPED)
    return None


def long_busy_period():
    masses, above, visits = np.eye(1, 200, 1)[0], 0.0, 0.0
    for _ in range(150):
        above, visits = above + masses[25:].sum(), visits + masses.sum()
        masses = 0.3 * np.roll(masses, 1) + 0.7 * np.roll(masses, -1)
        masses[0] = 0
    model = ais.CycleModel(with_ageing, {"arrival": stats.bernoulli(0.3)})
    return ais.Study(model.above(24), exact=(above + masses.sum()) / (visits + masses.sum()))


def balanced_rotor():
    """Blades whose imbalances all but cancel in two directions lose their damping."""
    angles = 2 * np.pi * np.arange(24) / 24

    def vibration(mass, gust):
        imbalance = np.hypot(mass @ np.cos(angles), mass @ np.sin(angles))
        return np.where(imbalance < 2e-3, TRIPPED, gust)

    exact = stats.chi2(2).cdf(4e-6 / 12) + NORMAL.sf(5.2)
    return ais.Study(ais.Model(vibration, {"mass": ais.iid(NORMAL, 24), "gust": NORMAL}).above(5.2), exact=exact)


def with_a_race(path):
    count, left, failures = 0, 50.0, 0
    while True:
        which, wait = path.race("event", (1.0, 2.0 * (count > 0), 0.2), state=(count, left), until=left)
        if which < 0:
            return count
        count, left, failures = count + (which == 0) - (which == 1), left - wait, failures + (which == 2)
        if failures > 30:
            return TRIPPED
        if path.reached(count):
            return count


def spares_run_out():
    full = first_passage(0, lambda n: [(n + 1, 1.0), (n - 1, 2.0 * (n > 0))], lambda n: n > 25, within=50.0)
    model = ais.PathModel(with_a_race, {"event": ais.Choice(["in", "out", "failure"])})
    return ais.Study(model.above(25), exact=full + special.pdtrc(30, 10.0))


def forced_sale():
    """Long and short positions in sixty assets."""
    weights = np.cos(np.arange(60.0) ** 2)
    weights /= np.linalg.norm(weights)
    model = ais.Model(
        lambda moves: 4 + moves @ weights - 1e8 * (moves @ weights < -5.5), {"moves": ais.iid(NORMAL, 60)}
    )
    return ais.Study(model.mean(), exact=4 - 1e8 * NORMAL.sf(5.5))


RULES = {
    case.__name__: case
    for case in (
        *(watchdog, trend_rule, slew_limit, crosstalk, flutter, sweet_spot, error_budget, flapping, slow_fuse),
        *(lock_order, scalar_interlock, steeper_margin, pass_or_fail, starvation, deadline, key_collision, rebate),
        *(penalty_clause, long_busy_period, balanced_rotor, spares_run_out),
        forced_sale,
    )
}
