"""Ordinary models that combine what the other sets take one at a time: dependence, races, cycles and second causes."""

import math

import numpy as np
from scipy import optimize, signal, stats

import adaptis as ais

from .exact import first_passage, steps_to
from .idioms import average

NORMAL, COIN, EXPONENTIAL = stats.norm(), stats.uniform(), stats.expon()


def up_and_down(path):
    path.observe(0.0, path.draw("up"))
    path.observe(1.0, path.draw("repair") + (path.draw("part") if path.draw("no_spare") else 0.0))


def unavailability():
    """Half of the downtime comes from the one failure in a million that finds no spare."""
    inputs = {
        "up": stats.expon(scale=1e8),
        "repair": EXPONENTIAL,
        "part": stats.expon(scale=1e6),
        "no_spare": stats.bernoulli(1e-6),
    }
    return ais.Study(ais.CycleModel(up_and_down, inputs).above(0.5), exact=2 / (1e8 + 2))


def work_or_rest(path):
    path.observe(0.0, path.draw("idle") * (1e6 if path.draw("mothballed") else 1.0))
    path.observe(path.draw("load"), 1.0)


def long_rests():
    """A third of all time is in rests that one cycle in a million has."""
    inputs = {"idle": EXPONENTIAL, "mothballed": stats.bernoulli(1e-6), "load": NORMAL}
    return ais.Study(ais.CycleModel(work_or_rest, inputs).above(5), exact=NORMAL.sf(5) / (3 - 1e-6))


def heavy_rest(path):
    path.observe(0.0, path.draw("idle"))
    path.observe(path.draw("load"), 1.0)


def heavy_rests():
    model = ais.CycleModel(heavy_rest, {"idle": stats.pareto(1.15), "load": NORMAL})
    return ais.Study(model.above(5), exact=NORMAL.sf(5) / (1 + 1.15 / 0.15))


def heavy_mean():
    model = ais.Model(lambda x: x.sum(axis=1), {"x": ais.iid(stats.pareto(1.2), 5)})
    return ais.Study(model.mean(), exact=30.0)


def compounding():
    model = ais.Model(lambda x: np.exp(0.5 * x.sum(axis=1)), {"x": ais.iid(NORMAL, 100)})
    return ais.Study(model.mean(), exact=math.exp(12.5))


def doubling(path):
    stake = 1.0
    while path.draw("again"):
        stake *= 1.9
    return stake


def back_off():
    return ais.Study(ais.PathModel(doubling, {"again": stats.bernoulli(0.5)}).mean(), exact=0.5 / (1 - 0.95))


def heavy_shortfall():
    model = ais.Model(lambda x: x.max(axis=1), {"x": ais.iid(stats.pareto(1.3), 8)})
    return ais.Study(model.shortfall(tail=1e-6), exact=(8e6) ** (1 / 1.3) * 1.3 / 0.3)


def opposed_loads():
    """Both must be high, though they are correlated the other way; or a third is high alone."""
    model = ais.Model(
        lambda a, b, c: np.maximum(np.minimum(a, b) / 1.7, c / 5.9),
        {"a": NORMAL, "b": NORMAL, "c": NORMAL},
        copula=ais.Copula({("a", "b"): -0.8}),
    )
    both = average(lambda a: NORMAL.sf((1.7 + 0.8 * a) / 0.6), NORMAL, 1.7, 6)
    return ais.Study(model.above(1), exact=both + NORMAL.sf(5.9))


def correlated_book(count=30):
    law = stats.multivariate_normal(np.zeros(count), 0.3 + 0.7 * np.eye(count))
    exact = average(lambda f: stats.binom(count, NORMAL.sf((2.8 - 0.3**0.5 * f) / 0.7**0.5)).sf(19), NORMAL)
    return ais.Study(ais.Model(lambda x: (x > 2.8).sum(axis=1), {"x": law}).above(19), exact=exact)


def conditional_counts():
    inputs = {"rate": stats.gamma(3), "count": ais.Conditional(lambda rate: stats.poisson(2 * rate))}
    return ais.Study(ais.Model(lambda rate, count: count, inputs).above(60), exact=stats.nbinom(3, 1 / 3).sf(60))


def three_checks():
    model = ais.Model(
        lambda a, b, c: {"a": a.sum(axis=1), "b": b.min(axis=1), "c": c},
        {"a": ais.iid(EXPONENTIAL, 40), "b": ais.iid(COIN, 5), "c": NORMAL},
    )
    question = model["a"].above(85) | (model["b"].above(0.8) & model["c"].below(-3.8))
    return ais.Study(question, exact=stats.gamma(40).sf(85) + 0.2**5 * NORMAL.sf(3.8))


def with_common_cause(path, horizon):
    down, left = 0, horizon
    while down < 5:
        which, wait = path.race("event", ((8 - down) * 1e-3, down * 0.2, 2e-9), state=(down, left), until=left)
        if which < 0:
            break
        down, left = down + (1 if which == 0 else -1 if which == 1 else 4), left - wait
        path.reached(down)
    return down


def common_cause_race():
    def jumps(n):
        return [(n + 1, (8 - n) * 1e-3), (n - 1, n * 0.2), (n + 4, 2e-9)]

    model = ais.PathModel(with_common_cause, {"event": ais.Choice(["fail", "repair", "shock"])}, args=(5.0,))
    return ais.Study(model.above(4), exact=first_passage(0, jumps, lambda n: n > 4, within=5.0))


def silent_wear(path):
    """The score is the backlog, and gives no hint of the wear that ends in a stop."""
    backlog = wear = 0
    while True:
        which = path.choose("event", (0.25, 0.6, 0.15), state=backlog)
        backlog += 1 if which == 0 else -1 if which == 1 else 0
        wear += which == 2
        if wear >= 45:
            return 99
        if backlog < 0 or path.reached(backlog):
            return backlog


def wear_in_a_busy_period():
    def jumps(state):
        return [((state[0] + 1, state[1]), 0.25), ((state[0] - 1, state[1]), 0.6), ((state[0], state[1] + 1), 0.15)]

    exact = first_passage((0, 0), jumps, lambda s: s[0] > 24 or s[1] >= 45, ends=lambda s: s[0] < 0)
    return ais.Study(ais.PathModel(silent_wear, {"event": ais.Choice(["in", "out", "wear"])}).above(24), exact=exact)


def alternating():
    """One cause is a pattern of signs, which no lean of the draws shows and the score hides."""
    signs = np.resize([1.0, -1.0], 36)
    model = ais.Model(lambda x: np.where(x @ signs / 6 > 5, 9.0, x.sum(axis=1) / 6), {"x": ais.iid(NORMAL, 36)})
    return ais.Study(model.above(5.2), exact=NORMAL.sf(5) + NORMAL.sf(5.2))


def late_alarm(path, steps):
    level = worst = 0.0
    run = 0
    for _ in range(steps):
        x = path.draw("x")
        run = run + 1 if abs(x) < 0.1 else 0
        if run == 8:
            return 99.0
        worst = max(worst, x)
    return worst + level


def frozen_sensor():
    still, high = 2 * NORMAL.cdf(0.1) - 1, NORMAL.sf(5.9)
    exact = steps_to(0, lambda run: [(run + 1, still), (8, high), (0, 1 - still - high)], lambda run: run == 8, 300)
    return ais.Study(ais.PathModel(late_alarm, {"x": NORMAL}, args=(300,)).above(5.9), exact=exact)


def moderate_everywhere(count=14):
    """A trip needs every one of many separate inputs to be a little high."""
    inputs = {f"s{k}": stats.norm(k, 1) for k in range(count)} | {"load": NORMAL}

    def margin(load, **sensors):
        return np.where(np.all([sensors[f"s{k}"] > k + 0.5 for k in range(count)], axis=0), 9.0, load)

    return ais.Study(ais.Model(margin, inputs).above(5.2), exact=NORMAL.sf(0.5) ** count + NORMAL.sf(5.2))


def mixed_directions(count=10):
    """The same, with some high and some low."""
    inputs = {f"s{k}": NORMAL for k in range(count)} | {"load": NORMAL}

    def margin(load, **sensors):
        return np.where(np.all([(-1) ** k * sensors[f"s{k}"] > 0.85 for k in range(count)], axis=0), 9.0, load)

    return ais.Study(ais.Model(margin, inputs).above(5.2), exact=NORMAL.sf(0.85) ** count + NORMAL.sf(5.2))


def whole_quantile():
    model = ais.Model(lambda x: x.sum(axis=1), {"x": ais.iid(stats.poisson(0.3), 20)})
    return ais.Study(model.quantile(tail=1e-9), exact=stats.poisson(6).isf(1e-9))


def quantile_of_two():
    """The cause that sets the quantile is far behind at every likelier level."""
    model = ais.Model(
        lambda a, b: np.maximum(a, 30 * (b.sum(axis=1) / 8 - 5.7)), {"a": NORMAL, "b": ais.iid(NORMAL, 64)}
    )
    exact = optimize.brentq(lambda x: math.log((NORMAL.sf(x) + NORMAL.sf(5.7 + x / 30)) / 1e-9), 1, 30)
    return ais.Study(model.quantile(tail=1e-9), exact=exact)


def small_island():
    model = ais.Model(
        lambda x: np.where(np.square(x - [-2.0, 2.0, 1.0]).sum(axis=1) < 0.04**2, 9.0, x[:, 0]),
        {"x": ais.iid(NORMAL, 3)},
    )
    return ais.Study(model.above(5.1), exact=stats.ncx2(3, 9).cdf(0.04**2) + NORMAL.sf(5.1))


def after_a_long_wait(path):
    wait = 0.0
    while wait >= 0:
        path.observe(wait)
        stalls = wait > 8 and path.draw("stall")
        wait += path.draw("work", state=wait) + 40.0 * stalls - path.draw("gap", state=wait)


def stall_under_load():
    """A long wait may trip a stall. The value is from the chain of waits, on a fine grid."""
    step, top = 0.05, 160
    edges = np.arange(0, top + step, step) - step / 2

    def below(x):
        return np.where(x < 0, 2 / 3 * np.exp(np.minimum(x, 0) / 2), 1 - np.exp(-np.maximum(x, 0)) / 3)

    waits = edges[:-1, None] + step / 2
    chance = 1e-6 * np.clip((waits - 8) / step + 0.5, 0, 1)
    moves = (1 - chance) * np.diff(below(edges - waits)) + chance * np.diff(below(edges - waits - 40))
    moves[:, 0] /= 2
    visits = np.linalg.solve(np.eye(len(moves)) - moves.T, np.eye(1, len(moves))[0])
    exact = visits @ np.clip((waits[:, 0] - 35) / step + 0.5, 0, 1) / visits.sum()
    inputs = {"work": EXPONENTIAL, "gap": stats.expon(scale=2), "stall": stats.bernoulli(1e-6)}
    return ais.Study(ais.CycleModel(after_a_long_wait, inputs).above(35), exact=exact)


def waits(path):
    wait = 0.0
    while wait >= 0:
        path.observe(wait)
        wait += path.draw("work", state=wait) - path.draw("gap", state=wait)


def heavy_service(shape=1.5, load=0.5, level=2000, step=0.05):
    """By Pollaczek and Khinchine, the wait is a geometric sum of residual services."""
    edges = np.maximum(np.arange(round(level / step) + 2) * step - step / 2, 0)
    residual = -np.diff(stats.lomax(shape - 1).sf(edges))
    masses = signal.lfilter([1 - load], np.eye(1, len(residual))[0] - load * residual, np.eye(1, len(residual))[0])
    inputs = {"work": stats.lomax(shape), "gap": stats.expon(scale=1 / (shape - 1) / load)}
    return ais.Study(ais.CycleModel(waits, inputs, max_draws=10**9).above(level), exact=1 - masses.sum())


def repair_or_wait(path):
    """Two pumps. When both are down, a repair now and then waits for a part."""
    path.observe(0.0, path.draw("life") / 2)
    while True:
        life, repair = path.draw("life"), path.draw("repair")
        path.observe(1.0, min(life, repair))
        if repair < life:
            return
        path.observe(2.0, path.draw("repair") + 1e5 * path.draw("no_spare"))


def two_pumps():
    inputs = {"life": stats.expon(scale=1e5), "repair": EXPONENTIAL, "no_spare": stats.bernoulli(1e-5)}
    # A cycle has 1e-5 outages on average, each lasting 2, and one unit of time with one pump down.
    return ais.Study(ais.CycleModel(repair_or_wait, inputs).above(1.5), exact=2e-5 / (5e4 + 1 + 2e-5))


MIXED = {
    case.__name__: case
    for case in (
        *(unavailability, long_rests, heavy_rests, heavy_mean, compounding, back_off, heavy_shortfall, opposed_loads),
        *(correlated_book, conditional_counts, three_checks, common_cause_race, wear_in_a_busy_period, alternating),
        *(frozen_sensor, moderate_everywhere, mixed_directions, whole_quantile, quantile_of_two, small_island),
        *(stall_under_load, heavy_service, two_pumps),
    )
}
