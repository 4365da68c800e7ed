"""More ordinary models on which the method was developed. `FURTHER[name]()` gives a study."""

import math

import numpy as np
from scipy import integrate, signal, special, stats

import adaptis as ais

from .exact import autoregression_passes, first_passage, steps_to

NORMAL, COIN = stats.norm(), stats.uniform()


def third_slowest():
    """An order statistic: a request waits for all but two of 200 servers."""
    law = stats.lognorm(0.5)
    model = ais.Model(lambda x: np.sort(x, axis=1)[:, -3], {"x": ais.iid(law, 200)})
    return ais.Study(model.above(8), exact=stats.binom(200, law.sf(8)).sf(2))


def series_peak():
    """The peak of a filtered series, written as a function."""
    model = ais.Model(lambda x: signal.lfilter([1], [1, -0.9], x, axis=1).max(axis=1), {"x": ais.iid(NORMAL, 300)})
    return ais.Study(model.above(14), exact=autoregression_passes(0.9, 300, -20, 14))


def zipf_sum(level=3000):
    law, masses = stats.zipf(3.5), np.eye(1, level + 1)[0]
    beyond = 0.0
    for _ in range(5):
        beyond += masses @ law.sf(level - np.arange(level + 1))
        masses = np.convolve(masses, law.pmf(np.arange(level + 1)))[: level + 1]
    return ais.Study(ais.Model(lambda x: x.sum(axis=1), {"x": ais.iid(law, 5)}).above(level), exact=beyond)


def longest_run(path, packets):
    run = longest = 0
    for _ in range(packets):
        run = run + 1 if path.draw("lost") else 0
        longest = max(longest, run)
    return longest


def loss_burst():
    """Nine packets in a row are lost, out of 500. There is no running score."""
    exact = steps_to(0, lambda run: [(run + 1, 0.08), (0, 0.92)], lambda run: run == 9, 500)
    return ais.Study(ais.PathModel(longest_run, {"lost": stats.bernoulli(0.08)}, args=(500,)).above(8), exact=exact)


def fullest_bucket(keys=64, buckets=32):
    """A hash table. Two buckets are so seldom both full that their chances add."""

    def fullest(bucket):
        return (bucket[:, :, None] == np.arange(buckets)).sum(axis=1).max(axis=1)

    model = ais.Model(fullest, {"bucket": ais.iid(stats.randint(0, buckets), keys)})
    return ais.Study(model.above(15), exact=buckets * stats.binom(keys, 1 / buckets).sf(15))


def most_infected(path, people, reproduction):
    infected = most = 1
    while infected:
        spread = reproduction * (people - infected) / people
        infected += 1 if path.draw("coin") < spread / (1 + spread) else -1
        most = max(most, infected)
        if path.reached(most):
            break
    return most


def outbreak():
    """An infection that should die out, with a coin for each event."""
    exact = first_passage(1, lambda n: [(n + 1, 0.8 * (1 - n / 200)), (n - 1, 1)], lambda n: n == 45, ends=(0).__eq__)
    return ais.Study(ais.PathModel(most_infected, {"coin": COIN}, args=(200, 0.8)).above(44), exact=exact)


def total_claims(path):
    total = 0.0
    for _ in range(path.draw("count")):
        total += path.draw("claim")
    return total


def heavy_claims():
    """A random number of claims, whose sum is again of Lévy's law."""
    counts = np.arange(1, 80)
    exact = stats.poisson(6).pmf(counts) @ special.erf(counts / math.sqrt(2e17))
    model = ais.PathModel(total_claims, {"count": stats.poisson(6), "claim": stats.levy()})
    return ais.Study(model.above(1e17), exact=exact)


def spread_of_parts():
    """The largest less the smallest of 20 parts."""

    def density(least):
        outside = NORMAL.sf(least + 9) / NORMAL.sf(least)
        return 20 * NORMAL.pdf(least) * NORMAL.sf(least) ** 19 * -math.expm1(19 * math.log1p(-outside))

    model = ais.Model(lambda x: np.ptp(x, axis=1), {"x": ais.iid(NORMAL, 20)})
    return ais.Study(model.above(9), exact=integrate.quad(density, -10, 2, epsabs=0)[0])


def noise_energy():
    """A sphere in 50 dimensions: every direction is a cause."""
    model = ais.Model(lambda x: np.square(x).sum(axis=1), {"x": ais.iid(NORMAL, 50)})
    return ais.Study(model.above(130), exact=stats.chi2(50).sf(130))


def near_miss():
    """Two satellites collide: a small ball, off the centre."""
    inputs = {"x": stats.norm(300, 100), "y": stats.norm(0, 100), "z": stats.norm(-100, 100)}
    model = ais.Model(lambda x, y, z: np.sqrt(x**2 + y**2 + z**2), inputs)
    return ais.Study(model.below(2), exact=stats.ncx2(3, 10).cdf(0.02**2))


def stuck_valve():
    """A rare fault makes an ordinary pressure harmful; without it the pressure must be extreme."""
    inputs = {"stuck": stats.bernoulli(1e-6), "pressure": NORMAL}
    model = ais.Model(lambda stuck, pressure: pressure + 3.5 * stuck, inputs)
    return ais.Study(model.above(5.8), exact=(1 - 1e-6) * NORMAL.sf(5.8) + 1e-6 * NORMAL.sf(2.3))


def lowest_price(path, days):
    price = lowest = 100.0
    for _ in range(days):
        price *= math.exp(0.01 * path.draw("shock"))
        lowest = min(lowest, price)
    return lowest


def margin_call():
    """A barrier, with neither a running score nor a state."""
    exact = autoregression_passes(1.0, 250, -120, 100 * math.log(2.5), nodes=800)
    return ais.Study(ais.PathModel(lowest_price, {"shock": NORMAL}, args=(250,)).below(40), exact=exact)


def bursty_source(path):
    backlog, on = 0, True
    while True:
        path.observe(backlog)
        backlog = backlog + 2 if on else max(backlog - 1, 0)
        on = path.draw("coin") < (0.7 if on else 0.05)
        if on and not backlog:
            return


def on_off_buffer(size=400):
    """A source that is on or off, by one coin with two meanings."""
    moves = np.zeros((2 * size, 2 * size))
    for backlog in range(size):
        for on, after, stays in (0, max(backlog - 1, 0), 0.05), (1, min(backlog + 2, size - 1), 0.7):
            moves[2 * backlog + on, 2 * after : 2 * after + 2] = 1 - stays, stays
    steady = np.linalg.matrix_power(moves, 4096)[0]
    return ais.Study(ais.CycleModel(bursty_source, {"coin": COIN}).above(150), exact=steady[302:].sum())


def double_well(path, steps, noise):
    place = furthest = -1.0
    for _ in range(steps):
        place += 0.05 * (place - place**3) + noise * path.draw("kick")
        furthest = max(furthest, place)
        if path.reached(furthest):
            break
    return furthest


def bit_flip(noise=0.04):
    """A particle leaves its well, at any time."""
    places, width = np.linspace(-1.8, 0.5, 1151)[:-1] + 0.001, 0.002
    step = stats.norm(places + 0.05 * (places - places**3), noise)
    moves, masses, exact = step.pdf(places[:, None]) * width, stats.norm(-1, noise).pdf(places) * width, 0.0
    for _ in range(399):
        exact, masses = exact + masses @ step.sf(0.5), moves @ masses
    return ais.Study(ais.PathModel(double_well, {"kick": NORMAL}, args=(400, noise)).above(0.5), exact=exact)


def hottest_pixel():
    """The peak of 400 correlated values."""

    def density(shared):
        return NORMAL.pdf(shared) * -math.expm1(400 * NORMAL.logcdf((6.5 - 0.6 * shared) / 0.8))

    inputs = {"shared": NORMAL, "own": ais.iid(NORMAL, 400)}
    model = ais.Model(lambda shared, own: 0.6 * shared + 0.8 * own.max(axis=1), inputs)
    return ais.Study(model.above(6.5), exact=integrate.quad(density, -4, 12, epsabs=0)[0])


def most_short(path, weeks):
    short = most = 0
    for _ in range(weeks):
        short = max(short + path.draw("demand") - 7, 0)
        most = max(most, short)
    return most


def backorders():
    """Lumpy demand outruns a factory, in any week of a year."""
    law = stats.nbinom(4, 0.5)
    masses = law.pmf(np.arange(150))
    exact = steps_to(0, lambda n: [(max(n + d - 7, 0), p) for d, p in enumerate(masses)], lambda n: n > 45, 52)
    return ais.Study(ais.PathModel(most_short, {"demand": law}, args=(52,)).above(45), exact=exact)


def boxes_opened(path, kinds):
    seen, boxes = np.zeros(kinds, np.bool_), 0
    while not seen.all():
        seen[int(path.draw("coupon"))] = True
        boxes += 1
    return boxes


def coupons(kinds=8, boxes=130):
    """Any one of eight coupons stays missing."""
    exact = sum((-1) ** (k + 1) * math.comb(kinds, k) * (1 - k / kinds) ** boxes for k in range(1, kinds))
    return ais.Study(
        ais.PathModel(boxes_opened, {"coupon": stats.randint(0, kinds)}, args=(kinds,)).above(boxes), exact=exact
    )


def t_statistic(count=8):
    """A thin cone."""
    model = ais.Model(lambda x: x.mean(axis=1) / stats.sem(x, axis=1), {"x": ais.iid(NORMAL, count)})
    return ais.Study(model.above(25), exact=stats.t(count - 1).sf(25))


def collision(count=6, gap=1e-8):
    """Any two of six senders start together."""
    model = ais.Model(lambda x: np.diff(np.sort(x, axis=1), axis=1).min(axis=1), {"x": ais.iid(COIN, count)})
    return ais.Study(model.below(gap), exact=-math.expm1(count * math.log1p(-(count - 1) * gap)))


def coverage_hole(count=30, gap=0.5):
    """Sensors at random along a line leave half of it bare."""
    model = ais.Model(
        lambda x: np.diff(np.sort(x, axis=1), axis=1, prepend=0, append=1).max(axis=1), {"x": ais.iid(COIN, count)}
    )
    return ais.Study(model.above(gap), exact=(count + 1) * (1 - gap) ** count)


def near_pole(gap=1e-5):
    """A drive within a hair of a resonance: a thin band, slanting across two skewed inputs."""
    drive, natural = stats.lognorm(0.2), stats.lognorm(0.1, scale=2)
    ratio = stats.lognorm(math.hypot(0.2, 0.1), scale=0.5)
    model = ais.Model(lambda drive, natural: np.abs(1 - drive / natural), {"drive": drive, "natural": natural})
    return ais.Study(model.below(gap), exact=ratio.sf(1 - gap) - ratio.sf(1 + gap))


def conjunction(radius=0.002):
    """Two satellites pass within a small distance: a disc far smaller than the doubt in their places."""
    inputs = {"along": stats.norm(2.0), "across": stats.norm(1.5)}
    model = ais.Model(lambda along, across: np.hypot(along, across), inputs)
    return ais.Study(model.below(radius), exact=stats.ncx2(2, 2.5**2).cdf(radius**2))


def drift_or_shock():
    """Five hundred small errors add up, or one of twenty loads is too large."""

    def usage(error, load):
        return np.maximum(error.sum(axis=1) / math.sqrt(500) / 5.4, load.max(axis=1) / 20)

    model = ais.Model(usage, {"error": ais.iid(NORMAL, 500), "load": ais.iid(stats.expon(), 20)})
    return ais.Study(model.above(1), exact=-math.expm1(NORMAL.logcdf(5.4) + 20 * stats.expon.logcdf(20)))


def clock_skew(count=25, spread=11.0):
    """The range of some clocks' errors: 600 pairs can be the cause."""

    def density(lowest):
        beyond = -math.expm1((count - 1) * math.log1p(-NORMAL.sf(lowest + spread) / NORMAL.sf(lowest)))
        return count * NORMAL.pdf(lowest) * NORMAL.sf(lowest) ** (count - 1) * beyond

    model = ais.Model(lambda x: np.ptp(x, axis=1), {"x": ais.iid(NORMAL, count)})
    return ais.Study(model.above(spread), exact=integrate.quad(density, -12, 3, points=[-spread / 2], epsabs=0)[0])


def streak():
    """Twenty-two losses in a row, out of 200 games."""
    exact = steps_to(0, lambda run: [(run + 1, 0.4), (0, 0.6)], lambda run: run == 22, 200)
    return ais.Study(ais.PathModel(longest_run, {"lost": stats.bernoulli(0.4)}, args=(200,)).above(21), exact=exact)


def waits(path):
    wait = 0.0
    while True:
        path.observe(wait)
        wait += path.draw("service") * (12.0 if path.draw("slow") else 1.0) - path.draw("gap")
        if wait <= 0:
            return


def slow_jobs(chance=1e-6, rate=0.6, level=42.0):
    """One job in a million takes twelve times as long. The value is from the poles of Pollaczek and Khinchine's law."""
    usual, slow = np.polynomial.Polynomial([1, 1]), np.polynomial.Polynomial([1 / 12, 1])
    top = (1 - rate * (1 + 11 * chance)) * usual * slow
    bottom = usual * slow - rate * ((1 - chance) * slow + chance * usual)
    exact = -sum(top(pole) / bottom.deriv()(pole) / pole * math.exp(pole * level) for pole in bottom.roots())
    inputs = {"service": stats.expon(), "slow": stats.bernoulli(chance), "gap": stats.expon(scale=1 / rate)}
    return ais.Study(ais.CycleModel(waits, inputs).above(level), exact=exact)


def total_time(path, steps):
    pace, total = 1.5 if path.draw("degraded") else 1.0, 0.0
    for _ in range(steps):
        total += pace * path.draw("step")
    return total


def degraded_mode(steps=120, chance=1e-7, level=190.0):
    """A long job is late by bad luck, or since it ran in a rare slow mode."""
    model = ais.PathModel(total_time, {"degraded": stats.bernoulli(chance), "step": stats.expon()}, args=(steps,))
    whole = stats.gamma(steps)
    return ais.Study(model.above(level), exact=(1 - chance) * whole.sf(level) + chance * whole.sf(level / 1.5))


def noise_or_delay(count=60):
    """The noise has too much energy, or all three copies are late."""
    limit = stats.chi2(count).isf(1e-8)

    def usage(noise, delay):
        return np.maximum(np.square(noise).sum(axis=1) / limit, delay.min(axis=1) / 6)

    model = ais.Model(usage, {"noise": ais.iid(NORMAL, count), "delay": ais.iid(stats.expon(), 3)})
    return ais.Study(model.above(1), exact=1e-8 + (1 - 1e-8) * math.exp(-18))


def worst_reading(path, steps):
    drift = worst = 0.0
    for _ in range(steps):
        drift = 0.95 * drift + path.draw("shock")
        worst = max(worst, drift / 19, -path.draw("glitch") / 6.1)
    return worst


def drift_or_glitch(steps=250):
    """A slow excursion, or one bad reading. Both are so rare that their chances add."""
    model = ais.PathModel(worst_reading, {"shock": NORMAL, "glitch": NORMAL}, args=(steps,))
    return ais.Study(model.above(1), exact=autoregression_passes(0.95, steps, -30, 19) + steps * NORMAL.sf(6.1))


def stuck_or_noisy(count=40):
    """A sensor's readings vary too little, or too much."""
    spread = stats.chi2(count - 1, scale=1 / (count - 1))
    model = ais.Model(lambda x: np.abs(np.log(x.var(axis=1, ddof=1) / 0.68)), {"x": ais.iid(stats.norm(5), count)})
    return ais.Study(model.above(1.5), exact=spread.cdf(0.68 * math.exp(-1.5)) + spread.sf(0.68 * math.exp(1.5)))


def adopters(path, buyers):
    ours, theirs = 1, 14
    for _ in range(buyers):
        if path.draw("coin") < ours / (ours + theirs):
            ours += 1
        else:
            theirs += 1
    return ours - 1


def lock_in():
    """Pólya's urn."""
    return ais.Study(
        ais.PathModel(adopters, {"coin": COIN}, args=(60,)).above(46), exact=stats.betabinom(60, 1, 14).sf(46)
    )


def worst_port(path, ports, slots):
    queues, worst = np.zeros(ports), 0.0
    for _ in range(slots):
        for port in range(ports):
            queues[port] = max(queues[port] + path.draw("cells") - 1, 0.0)
            worst = max(worst, queues[port])
    return worst


def switch_ports(ports=3, slots=80, size=22):
    """Any of three queues overflows. They take their draws in turn."""
    masses = stats.poisson(0.6).pmf(np.arange(30))
    one = steps_to(0, lambda n: [(max(n + k - 1, 0), p) for k, p in enumerate(masses)], lambda n: n > size, slots)
    model = ais.PathModel(worst_port, {"cells": stats.poisson(0.6)}, args=(ports, slots))
    return ais.Study(model.above(size), exact=-math.expm1(ports * math.log1p(-one)))


def many_small_loads(count=300):
    """A margin that is linear in hundreds of inputs, each with its own weight."""
    weights = np.random.default_rng(count).standard_normal(count)
    model = ais.Model(lambda x: x @ weights, {"x": ais.iid(NORMAL, count)})
    return ais.Study(model.above(5 * np.linalg.norm(weights)), exact=NORMAL.sf(5))


FURTHER = {
    case.__name__: case
    for case in (
        *(third_slowest, series_peak, zipf_sum, loss_burst, fullest_bucket, outbreak, heavy_claims),
        *(spread_of_parts, noise_energy, near_miss, stuck_valve, margin_call, on_off_buffer, bit_flip),
        *(hottest_pixel, backorders, coupons, t_statistic, collision, coverage_hole, near_pole, conjunction),
        *(drift_or_shock, clock_skew, streak, slow_jobs, degraded_mode, noise_or_delay, drift_or_glitch),
        *(stuck_or_noisy, lock_in, switch_ports, many_small_loads),
    )
}
