"""Models chosen to be awkward: causes in scattered draws, ranks, matrices and coincidences. They guided the method."""

import math

import numpy as np
from scipy import linalg, stats

import adaptis as ais

from .exact import steps_to

NORMAL, COIN = stats.norm(), stats.uniform()


def three_server_waits(path):
    work = np.zeros(3)
    while True:
        path.observe(work[0])
        work[0] += path.draw("service")
        work = np.maximum(np.sort(work) - path.draw("gap"), 0.0)
        if work[2] == 0:
            return


def call_centre(load=1.8, level=14.0):
    """Three servers, with no state given."""
    busy = load**3 / 6 / (1 - load / 3)
    waiting = busy / (1 + load + load**2 / 2 + busy)
    model = ais.CycleModel(three_server_waits, {"service": stats.expon(), "gap": stats.expon(scale=1 / load)})
    return ais.Study(model.above(level), exact=waiting * math.exp(-(3 - load) * level))


def credit_book(names=150, level=45):
    """Defaults that share a factor, and a shock to every firm's volatility."""

    def defaults(market, shock, own):
        return ((0.25 * market[:, None] + math.sqrt(1 - 0.25**2) * own) / np.sqrt(shock[:, None] / 25) > 3.2).sum(
            axis=1
        )

    markets, shocks = np.linspace(-6, 10, 801)[:, None], np.linspace(0.02, 60, 3000)
    chances = NORMAL.sf((3.2 * np.sqrt(shocks / 25) - 0.25 * markets) / math.sqrt(1 - 0.25**2))
    exact = (stats.binom.sf(level, names, chances) * NORMAL.pdf(markets) * stats.chi2(25).pdf(shocks)).sum() * 0.02**2
    model = ais.Model(defaults, {"market": NORMAL, "shock": stats.chi2(25), "own": ais.iid(NORMAL, names)})
    return ais.Study(model.above(level), exact=exact)


def asian_payoff(path, days, strike):
    log_price = total = 0.0
    for _ in range(days):
        log_price += 0.02 * path.draw("shock")
        total += log_price
    return max(math.exp(total / days) - strike, 0.0)


def asian_option(days=60, strike=1.6):
    sd = 0.02 * math.sqrt((days + 1) * (2 * days + 1) / (6 * days))
    d = -math.log(strike) / sd
    return ais.Study(
        ais.PathModel(asian_payoff, {"shock": NORMAL}, args=(days, strike)).mean(),
        exact=math.exp(sd**2 / 2) * NORMAL.cdf(d + sd) - strike * NORMAL.cdf(d),
    )


def singular_channel(size=3, least=1e-7):
    """A matrix of fading gains is nearly singular."""

    def weakest(real, imaginary):
        return np.linalg.svd((real + 1j * imaginary).reshape(-1, size, size), compute_uv=False)[:, -1] ** 2

    gains = ais.iid(NORMAL, size * size)
    return ais.Study(
        ais.Model(weakest, {"real": gains, "imaginary": gains}).below(least), exact=-math.expm1(-size * least / 2)
    )


def records(years=80, level=19):
    masses = np.ones(1)
    for k in range(1, years + 1):
        masses = np.convolve(masses, [1 - 1 / k, 1 / k])
    model = ais.Model(
        lambda x: (x == np.maximum.accumulate(x, axis=1)).sum(axis=1), {"x": ais.iid(stats.gumbel_r(), years)}
    )
    return ais.Study(model.above(level), exact=masses[level + 1 :].sum())


def trend_test(count=25, level=40):
    masses = np.ones(1)
    for k in range(1, count + 1):
        masses = np.convolve(masses, np.ones(k) / k)
    model = ais.Model(
        lambda x: np.triu(x[:, :, None] > x[:, None, :]).sum(axis=(1, 2)), {"x": ais.iid(stats.expon(), count)}
    )
    return ais.Study(model.below(level), exact=masses[:level].sum())


def furthest_off(path, steps):
    place = furthest = 0.0
    for _ in range(steps):
        place += path.draw("step")
        furthest = max(furthest, abs(place))
    return furthest


def corridor(steps=100, half=2.0):
    """A walk stays near its start."""
    nodes, weights = (half * each for each in np.polynomial.legendre.leggauss(80))
    moves = NORMAL.pdf(nodes[:, None] - nodes) * weights
    exact = NORMAL.pdf(nodes) * weights @ np.linalg.matrix_power(moves, steps - 1) @ np.ones(80)
    return ais.Study(ais.PathModel(furthest_off, {"step": NORMAL}, args=(steps,)).below(half), exact=exact)


def lone_node(nodes=16, up=0.75):
    """A node of a full mesh loses all of its links."""
    ends = (np.array(np.triu_indices(nodes, 1))[:, :, None] == np.arange(nodes)).sum(axis=0)
    model = ais.Model(lambda link: (link @ ends).min(axis=1), {"link": ais.iid(stats.bernoulli(up), len(ends))})
    return ais.Study(model.below(0.5), exact=nodes * (1 - up) ** (nodes - 1))


def few_distinct(keys=40, slots=60, level=17):
    masses = np.eye(1, keys + 1)[0]
    used = np.arange(keys + 1) / slots
    for _ in range(keys):
        masses = masses * used + np.roll(masses * (1 - used), 1)
    model = ais.Model(
        lambda key: 1 + (np.diff(np.sort(key, axis=1), axis=1) > 0).sum(axis=1),
        {"key": ais.iid(stats.randint(0, slots), keys)},
    )
    return ais.Study(model.below(level), exact=masses[:level].sum())


def election_rounds(path):
    rounds = 1
    while True:
        timers = np.sort(np.array([path.draw("timer") for _ in range(4)]))
        if timers[1] - timers[0] > 0.02:
            return rounds
        rounds += 1


def split_votes():
    """Two timers fire together, in round after round."""
    return ais.Study(ais.PathModel(election_rounds, {"timer": COIN}).above(7), exact=(1 - 0.98**4) ** 7)


def slowest_lane(path, lanes, stages):
    totals = np.zeros(lanes)
    for _ in range(stages):
        for lane in range(lanes):
            totals[lane] += path.draw("task")
    return totals.max()


def fork_join(lanes=8, stages=30, level=72.0):
    """Lanes take their draws in turn."""
    return ais.Study(
        ais.PathModel(slowest_lane, {"task": stats.expon()}, args=(lanes, stages)).above(level),
        exact=lanes * stats.gamma(stages).sf(level),
    )


def row_or_column(side=12, level=21.0):
    def worst(cell):
        grid = cell.reshape(-1, side, side)
        return np.maximum(grid.sum(axis=1).max(axis=1), grid.sum(axis=2).max(axis=1))

    return ais.Study(
        ais.Model(worst, {"cell": ais.iid(NORMAL, side**2)}).above(level),
        exact=2 * side * NORMAL.sf(level / math.sqrt(side)),
    )


def code_bank(size=64, level=6.3):
    """Noise resembles one of 64 orthogonal codes."""
    codes = linalg.hadamard(size) / math.sqrt(size)
    model = ais.Model(lambda noise: np.abs(noise @ codes).max(axis=1), {"noise": ais.iid(NORMAL, size)})
    return ais.Study(model.above(level), exact=2 * size * NORMAL.sf(level))


def lucky_fit(count=30, level=0.8):
    basis = np.linalg.qr(np.vander(np.linspace(-1, 1, count), 4))[0]
    model = ais.Model(
        lambda y: np.square(y @ basis).sum(axis=1) / np.square(y).sum(axis=1), {"y": ais.iid(NORMAL, count)}
    )
    return ais.Study(model.above(level), exact=stats.beta(2, (count - 4) / 2).sf(level))


def crowd_or_lull():
    return ais.Study(
        ais.PathModel(off_count, {"gap": stats.expon()}).above(45),
        exact=stats.poisson(70).sf(125) + stats.poisson(70).cdf(26),
    )


def off_count(path):
    now, count = path.draw("gap"), 0
    while now < 70:
        now += path.draw("gap")
        count += 1
    return max(count - 80, 72 - count)


def log_return(path, days):
    total = 0.0
    for _ in range(days):
        total += 0.01 * path.draw("shock")
        if path.draw("jumps"):
            total += path.draw("jump")
    return total


def crash(days=120, level=-0.9):
    counts = np.arange(40)
    exact = stats.binom(days, 0.004).pmf(counts) @ NORMAL.cdf(
        (level + 0.05 * counts) / np.sqrt(days * 1e-4 + counts * 0.04**2)
    )
    model = ais.PathModel(
        log_return, {"shock": NORMAL, "jumps": stats.bernoulli(0.004), "jump": stats.norm(-0.05, 0.04)}, args=(days,)
    )
    return ais.Study(model.below(level), exact=exact)


def periodic_sources(sources=60, period=75.0, level=17.0):
    """Periodic streams with random phases share a link."""

    def backlog(phase):
        return (np.arange(1, sources + 1) - np.sort(phase, axis=1)).max(axis=1)

    n = np.arange(math.floor(level) + 1, sources + 1)
    exact = (
        stats.binom.pmf(n, sources, (n - level) / period) * (period - sources + level) / (period - n + level)
    ).sum()
    return ais.Study(
        ais.Model(backlog, {"phase": ais.iid(stats.uniform(0, period), sources)}).above(level), exact=exact
    )


def longest_outvoted(path, steps):
    run = longest = 0
    for _ in range(steps):
        a, b, c = path.draw("error"), path.draw("error"), path.draw("error")
        run = run + 1 if abs(a + b + c - max(a, b, c) - min(a, b, c)) > 1.7 else 0
        longest = max(longest, run)
    return longest


def outvoted(steps=100):
    """The median of three sensors is off, either way, five times running."""
    off = 2 * stats.binom(3, NORMAL.sf(1.7)).sf(1)
    exact = steps_to(0, lambda run: [(run + 1, off), (0, 1 - off)], lambda run: run == 5, steps)
    return ais.Study(ais.PathModel(longest_outvoted, {"error": NORMAL}, args=(steps,)).above(4), exact=exact)


def lowest_charge(path, days):
    charge = lowest = 14
    sunny = True
    for _ in range(days):
        if path.draw("weather") < (0.1 if sunny else 0.7):
            sunny = not sunny
        charge = min(charge + (2 if sunny else -1), 14)
        lowest = min(lowest, charge)
    return lowest


def solar_battery(days=200):
    def moves(state):
        charge, sunny = state
        turn = 0.1 if sunny else 0.7
        return [((min(charge + (2 if s else -1), 14), s), p) for s, p in ((sunny, 1 - turn), (not sunny, turn))]

    return ais.Study(
        ais.PathModel(lowest_charge, {"weather": COIN}, args=(days,)).below(1),
        exact=steps_to((14, True), moves, lambda s: s[0] == 0, days),
    )


def mixed_units(count=40):
    """Forty parts with their own laws, any of which can break."""
    laws = [[stats.gumbel_r(), stats.lognorm(0.3), stats.weibull_min(2), stats.t(5)][k % 4] for k in range(count)]
    chances = 10 ** np.linspace(-8, -11, count)
    limits = np.array([law.isf(c) for law, c in zip(laws, chances, strict=True)])
    return ais.Study(
        ais.Model(
            lambda **loads: (np.column_stack([loads[f"load{k}"] for k in range(count)]) / limits).max(axis=1),
            {f"load{k}": law for k, law in enumerate(laws)},
        ).above(1),
        exact=chances.sum(),
    )


def lifetime(path):
    total = 0.0
    for _ in range(6):
        total += path.draw("life")
        if path.draw("switch_fails"):
            break
    return total


def cold_standby(level=0.12, chance=2e-8):
    exact = sum((chance if k < 6 else 1) * (1 - chance) ** (k - 1) * stats.gamma(k).cdf(level) for k in range(1, 7))
    return ais.Study(
        ais.PathModel(lifetime, {"life": stats.expon(), "switch_fails": stats.bernoulli(chance)}).below(level),
        exact=exact,
    )


def window_or_load():
    """A speed in a narrow band while the load is high, or an extreme load."""
    model = ais.Model(
        lambda speed, load: load * np.where(np.abs(speed - 1.3) < 0.001, 1.5, 1.0),
        {"speed": stats.weibull_min(2), "load": stats.gumbel_r()},
    )
    w = stats.weibull_min(2).cdf(1.301) - stats.weibull_min(2).cdf(1.299)
    g = stats.gumbel_r()
    return ais.Study(model.above(18), exact=w * g.sf(12) + (1 - w) * g.sf(18))


def dam_levels(path):
    level = 0
    while True:
        path.observe(level)
        level = max(level + path.draw("inflow") * path.draw("wet") - 2, 0)
        if level == 0:
            return


def dam(size=300, level=70):
    masses = 0.2 * stats.poisson(6).pmf(np.arange(60)) + 0.8 * (np.arange(60) == 0)
    moves = np.zeros((size, size))
    for n in range(size):
        np.add.at(moves[n], np.clip(n + np.arange(60) - 2, 0, size - 1), masses)
    return ais.Study(
        ais.CycleModel(dam_levels, {"inflow": stats.poisson(6), "wet": stats.bernoulli(0.2)}).above(level + 40),
        exact=np.linalg.matrix_power(moves, 8192)[0, level + 41 :].sum(),
    )


def differential_pair(count=200):
    """The means of two scattered halves of the draws disagree, either way."""
    signs = np.where(np.random.default_rng(1).random(count) < 0.5, 1.0, -1.0)
    ups = int((signs > 0).sum())
    model = ais.Model(
        lambda x: np.abs(np.log(x @ (signs > 0) / (x @ (signs < 0)) * (count - ups) / ups)),
        {"x": ais.iid(stats.expon(), count)},
    )
    f = stats.f(2 * ups, 2 * (count - ups))
    return ais.Study(model.above(0.8), exact=f.sf(math.exp(0.8)) + f.cdf(math.exp(-0.8)))


def busiest_shard(path, shards, hours):
    totals = np.zeros(shards)
    for _ in range(hours):
        for shard in range(shards):
            totals[shard] += path.draw("requests")
    return totals.max()


def hot_shard(count=6, hours=24, level=140):
    return ais.Study(
        ais.PathModel(busiest_shard, {"requests": stats.poisson(3.5)}, args=(count, hours)).above(level),
        exact=count * stats.poisson(3.5 * hours).sf(level),
    )


def tone_search(size=128, level=22.0):
    """Noise has a peak at one of 63 frequencies."""
    model = ais.Model(
        lambda x: (np.abs(np.fft.rfft(x, axis=1)[:, 1:-1]) ** 2).max(axis=1) / size, {"x": ais.iid(NORMAL, size)}
    )
    return ais.Study(model.above(level), exact=(size / 2 - 1) * math.exp(-level))


def portfolios(assets=80):
    """Five funds of unequal risk hold the same assets."""
    holdings = np.linalg.qr(np.random.default_rng(3).standard_normal((assets, 5)))[0]
    limits = np.array([5.5, 5.6, 5.7, 5.8, 6.0])
    units = np.array([1, 5, 0.2, 3, 20])
    model = ais.Model(lambda r: ((r @ holdings - limits) * units).max(axis=1), {"r": ais.iid(NORMAL, assets)})
    return ais.Study(model.above(0), exact=NORMAL.sf(limits).sum())


def interleaved_code(words=10, length=40, chance=0.02):
    model = ais.Model(
        lambda e: e.reshape(-1, length, words).sum(axis=1).max(axis=1),
        {"e": ais.iid(stats.bernoulli(chance), words * length)},
    )
    return ais.Study(model.above(9), exact=words * stats.binom(length, chance).sf(9))


def sinr():
    model = ais.Model(
        lambda signal, other: signal.sum(axis=1) / other.sum(axis=1),
        {"signal": ais.iid(stats.expon(), 8), "other": ais.iid(stats.expon(), 40)},
    )
    return ais.Study(model.below(0.008), exact=stats.betaprime(8, 40).cdf(0.008))


def evidence(path):
    total = 0
    while -6 < total < 30:
        total += 1 if path.draw("defect") else -1
    return total


def sequential_test(chance=0.35):
    r = (1 - chance) / chance
    return ais.Study(
        ais.PathModel(evidence, {"defect": stats.bernoulli(chance)}).above(0), exact=(r**6 - 1) / (r**36 - 1)
    )


def life_used(path):
    damage = 0.0
    for _ in range(50):
        damage += path.draw("wear")
        if path.draw("inspection") < 0.02:
            damage = 0.0
    return damage


def missed_inspections(level=95.0):
    k = np.arange(1, 51)
    w = 0.98**k * np.where(k < 50, 0.02, 1)
    return ais.Study(
        ais.PathModel(life_used, {"wear": stats.expon(), "inspection": COIN}).above(level),
        exact=w @ stats.gamma(k).sf(level),
    )


def dead_or_hot(count=50):
    """One tank of fifty is nearly empty, or their total is too large."""
    law = stats.gamma(4)
    model = ais.Model(lambda x: np.maximum(0.008 / x.min(axis=1), x.sum(axis=1) / 290), {"x": ais.iid(law, count)})
    return ais.Study(model.above(1), exact=count * law.cdf(0.008) + stats.gamma(4 * count).sf(290))


def layer_cost():
    model = ais.Model(lambda x: np.maximum(x.sum(axis=1) - 75, 0), {"x": ais.iid(stats.gamma(0.5, scale=2), 20)})
    return ais.Study(model.mean(), exact=20 * stats.chi2(22).sf(75) - 75 * stats.chi2(20).sf(75))


def sojourns(path):
    wait = 0.0
    while True:
        wait += path.draw("fast") if path.draw("kind") < 0.9 else path.draw("slow")
        wait -= path.draw("gap")
        path.observe(max(wait, 0.0))
        if wait <= 0:
            return


def two_kinds(rate=0.45, level=190.0):
    a, b = np.polynomial.Polynomial([1, 1]), np.polynomial.Polynomial([0.2, 1])
    top, bottom = (1 - rate * 1.4) * a * b, a * b - rate * (0.9 * b + 0.1 * a)
    exact = -sum(top(p) / bottom.deriv()(p) / p * math.exp(p * level) for p in bottom.roots())
    return ais.Study(
        ais.CycleModel(
            sojourns,
            {"fast": stats.expon(), "slow": stats.expon(scale=5), "kind": COIN, "gap": stats.expon(scale=1 / rate)},
        ).above(level),
        exact=exact,
    )


def two_of_three_lines(stages=15, level=33.0):
    model = ais.Model(
        lambda t: np.sort(t.reshape(-1, stages, 3).sum(axis=1), axis=1)[:, 1], {"t": ais.iid(stats.expon(), 3 * stages)}
    )
    return ais.Study(model.above(level), exact=stats.binom(3, stats.gamma(stages).sf(level)).sf(1))


def anova(groups=5, size=8, level=20.0):
    def ratio(x):
        x = x.reshape(-1, groups, size)
        return size * x.mean(axis=2).var(axis=1, ddof=1) / x.var(axis=2, ddof=1).mean(axis=1)

    return ais.Study(
        ais.Model(ratio, {"x": ais.iid(NORMAL, groups * size)}).above(level),
        exact=stats.f(groups - 1, groups * (size - 1)).sf(level),
    )


def worst_pair(path, hours):
    before = worst = 0.0
    for _ in range(hours):
        now = path.draw("gust")
        worst = max(worst, min(now, before))
        before = now
    return worst


def twin_gusts(hours=300, level=3.4):
    p = stats.weibull_min(2).sf(level)
    return ais.Study(
        ais.PathModel(worst_pair, {"gust": stats.weibull_min(2)}, args=(hours,)).above(level),
        exact=steps_to(0, lambda n: [(n + 1, p), (0, 1 - p)], lambda n: n == 2, hours),
    )


def slow_replicas():
    """Either zone's median is slow; the zones differ in size and law."""
    a, b = stats.lognorm(0.6), stats.pareto(2.5)
    model = ais.Model(
        lambda near, far: np.maximum(np.median(near, axis=1) / 2.05, np.median(far, axis=1) / 20),
        {"near": ais.iid(a, 41), "far": ais.iid(b, 5)},
    )
    return ais.Study(model.above(1), exact=stats.binom(41, a.sf(2.05)).sf(20) + stats.binom(5, b.sf(20)).sf(2))


def clipped_symbols(count=100):
    model = ais.Model(
        lambda i, q: (np.hypot(i, q) > 3.3).sum(axis=1), {"i": ais.iid(NORMAL, count), "q": ais.iid(NORMAL, count)}
    )
    return ais.Study(model.above(7), exact=stats.binom(count, math.exp(-(3.3**2) / 2)).sf(7))


def thin_spot(path, cells):
    least = np.inf
    for _ in range(cells):
        least = min(least, path.draw("thickness") - path.draw("pit"))
    return least


def pipeline(cells=400):
    return ais.Study(
        ais.PathModel(thin_spot, {"thickness": stats.norm(10, 1), "pit": stats.expon(scale=0.3)}, args=(cells,)).below(
            0.9
        ),
        exact=cells * stats.exponnorm(0.3).sf(9.1),
    )


AWKWARD = {
    case.__name__: case
    for case in (
        *(call_centre, credit_book, asian_option, singular_channel, records),
        *(trend_test, corridor, lone_node, few_distinct, split_votes),
        *(fork_join, row_or_column, code_bank, lucky_fit, crowd_or_lull),
        *(crash, periodic_sources, outvoted, solar_battery, mixed_units),
        *(cold_standby, window_or_load, dam, differential_pair, hot_shard),
        *(tone_search, portfolios, interleaved_code, sinr, sequential_test),
        *(missed_inspections, dead_or_hot, layer_cost, two_kinds, two_of_three_lines),
        *(anova, twin_gusts, slow_replicas, clipped_symbols, pipeline),
    )
}
