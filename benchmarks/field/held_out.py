"""Ordinary models that have guided no change to the method. Once one does, move it to `further`."""

import itertools
import math

import numpy as np
from scipy import integrate, special, stats

import adaptis as ais

from .exact import autoregression_passes, first_passage, steps_to

NORMAL, COIN = stats.norm(), stats.uniform()


def bridge():
    """Five parts that wear out, of which two or three cut the bridge."""
    laws = dict(zip("abcde", (stats.weibull_min(1.5, scale=life) for life in (900, 1100, 700, 1300, 800)), strict=True))

    def life(a, b, c, d, e):
        return np.max([np.min(route, axis=0) for route in ((a, d), (b, e), (a, c, e), (b, c, d))], axis=0)

    exact = sum(
        math.prod(law.sf(2) if works else law.cdf(2) for law, works in zip(laws.values(), parts, strict=True))
        for parts in itertools.product((0, 1), repeat=5)
        if not life(*parts)
    )
    return ais.Study(ais.Model(life, laws).below(2), exact=exact)


def lost_quorum():
    """Any five of 15 unlike replicas."""
    chances, masses = np.geomspace(1e-3, 1e-2, 15), np.ones(1)
    for chance in chances:
        masses = np.convolve(masses, [1 - chance, chance])
    inputs = {f"replica{k}": stats.bernoulli(chance) for k, chance in enumerate(chances)}
    return ais.Study(ais.Model(lambda **down: sum(down.values()), inputs).above(4), exact=masses[5:].sum())


def fibre_bundle(count=10, load=2.2):
    """Daniels's bundle: when a fibre breaks, the others share its load."""
    law = stats.weibull_min(3)
    edges, masses = law.cdf(np.append(0, load / np.arange(count, 0, -1))), np.eye(1, count + 1)[0]
    for rank, (low, high) in enumerate(itertools.pairwise(edges), 1):
        broken = np.arange(count + 1)
        masses = masses @ stats.binom.pmf(broken - broken[:, None], count - broken[:, None], (high - low) / (1 - low))
        masses[:rank] = 0
    model = ais.Model(lambda x: (np.sort(x, axis=1) * np.arange(count, 0, -1)).max(axis=1), {"x": ais.iid(law, count)})
    return ais.Study(model.below(load), exact=masses[-1])


def attempts(path, packets):
    sent = 0
    for _ in range(packets):
        sent += 1
        while path.draw("noise") > 1.0:
            sent += 1
    return sent


def retransmissions():
    model = ais.PathModel(attempts, {"noise": NORMAL}, args=(20,))
    return ais.Study(model.above(42), exact=stats.nbinom(20, NORMAL.cdf(1)).sf(22))


def most_carriers(path, size, fitness):
    carriers = most = 1
    while 0 < carriers < size:
        share = fitness * carriers / (fitness * carriers + size - carriers)
        carriers = 0
        for _ in range(size):
            carriers += path.draw("coin") < share
        most = max(most, carriers)
        if path.reached(most):
            break
    return most


def fixation(size=30, fitness=0.8):
    """Wright and Fisher's population is taken over by a harmful gene."""

    def jumps(carriers):
        return enumerate(stats.binom(size, fitness * carriers / (size - (1 - fitness) * carriers)).pmf(range(size + 1)))

    exact = first_passage(1, jumps, size.__eq__, ends=(0).__eq__)
    return ais.Study(ais.PathModel(most_carriers, {"coin": COIN}, args=(size, fitness)).above(size - 1), exact=exact)


def p_value():
    """Student's statistic, in either direction: two narrow cones."""
    model = ais.Model(lambda x: abs(x.mean(axis=1)) / stats.sem(x, axis=1), {"x": ais.iid(NORMAL, 12)})
    return ais.Study(model.above(14), exact=2 * stats.t(11).sf(14))


def progeny(path):
    waiting, total = 1, 0
    while waiting and not path.reached(total + waiting):
        waiting, total = waiting - 1 + path.draw("children"), total + 1
    return total + waiting


def cascade():
    """Each tripped line trips a few more. The total has Borel's law."""
    sizes = np.arange(121, 3000)
    exact = (stats.poisson(0.6 * sizes).pmf(sizes - 1) / sizes).sum()
    return ais.Study(ais.PathModel(progeny, {"children": stats.poisson(0.6)}).above(120), exact=exact)


def rainfall(path, days):
    now, total = path.draw("dry"), 0.0
    while now < days:
        total, now = total + path.draw("storm"), now + path.draw("dry")
    return total


def flood():
    """Storms at random times, within a month."""
    storms = np.arange(1, 100)
    exact = stats.poisson(6).pmf(storms) @ stats.gamma(0.8 * storms, scale=12).sf(500)
    model = ais.PathModel(rainfall, {"dry": stats.expon(scale=5), "storm": stats.gamma(0.8, scale=12)}, args=(30.0,))
    return ais.Study(model.above(500), exact=exact)


def common_cause():
    """Three pumps fail one by one, or all at once. The output is a yes or no."""
    inputs = {"pump": ais.iid(stats.expon(scale=1e4), 3), "fire": stats.expon(scale=3e9)}
    model = ais.Model(lambda pump, fire: (pump < 24).all(axis=1) | (fire < 24), inputs)
    apart, together = -(math.expm1(-24 / 1e4) ** 3), -math.expm1(-24 / 3e9)
    return ais.Study(model.above(0.5), exact=apart + together - apart * together)


def deep_fade():
    """Four antennas fade together, under shadowing that they share."""

    def density(normal):
        return NORMAL.pdf(normal) * stats.gamma(4).cdf(0.01 * math.exp(-0.7 * normal))

    inputs = {"gain": ais.iid(stats.rayleigh(scale=0.5**0.5), 4), "shadow": stats.lognorm(0.7)}
    model = ais.Model(lambda gain, shadow: shadow * np.square(gain).sum(axis=1), inputs)
    return ais.Study(model.below(0.01), exact=integrate.quad(density, -12, 6, epsabs=0)[0])


def distance_off(path, steps):
    east = north = 0.0
    for _ in range(steps):
        east += path.draw("east")
        north += path.draw("north")
    return math.hypot(east, north)


def dead_reckoning(steps=40):
    """A drift in any direction of the plane."""
    model = ais.PathModel(distance_off, {"east": NORMAL, "north": NORMAL}, args=(steps,))
    return ais.Study(model.above(38), exact=math.exp(-(38**2) / (2 * steps)))


def chance_correlation(count=20, level=0.9):
    def correlation(x, y):
        return (stats.zscore(x, axis=1) * stats.zscore(y, axis=1)).mean(axis=1)

    model = ais.Model(correlation, {"x": ais.iid(NORMAL, count), "y": ais.iid(NORMAL, count)})
    return ais.Study(model.above(level), exact=stats.beta(count / 2 - 1, count / 2 - 1, -1, 2).sf(level))


def kolmogorov(count=30, level=0.5):
    def distance(x):
        return np.abs(np.sort(x, axis=1) - (np.arange(count) + 0.5) / count).max(axis=1) + 0.5 / count

    return ais.Study(ais.Model(distance, {"x": ais.iid(COIN, count)}).above(level), exact=stats.kstwo(count).sf(level))


def resonance():
    """A narrow band of a frequency's ratio, and a load."""
    load, ratio = stats.lognorm(0.3), stats.norm(0.7, 0.07)

    def chance(x):
        return load.pdf(x) * (ratio.sf(math.sqrt(1 - x / 150)) - ratio.sf(math.sqrt(1 + x / 150)))

    model = ais.Model(lambda load, ratio: load / np.abs(1 - ratio**2), {"load": load, "ratio": ratio})
    return ais.Study(model.above(150), exact=integrate.quad(chance, 0, 20, points=[1], epsabs=0)[0])


def worst_fortnight(path, weeks):
    last = worst = 0.0
    for _ in range(weeks):
        cases = path.draw("cases")
        worst, last = max(worst, last + cases), cases
    return worst


def cluster_of_cases(weeks=52, level=20):
    law, counts = stats.poisson(2), np.arange(level + 1)
    masses, exact = np.eye(1, level + 1)[0], 0.0
    for _ in range(weeks):
        exact += masses @ law.sf(level - counts)
        masses = masses @ (law.pmf(counts) * (counts[:, None] + counts <= level))
    return ais.Study(ais.PathModel(worst_fortnight, {"cases": law}, args=(weeks,)).above(level), exact=exact)


def deepest_loss(path):
    loss = worst = 0.0
    while loss > -40:
        loss += path.draw("claim") - 1.5 * path.draw("gap")
        worst = max(worst, loss)
        if path.reached(worst):
            break
    return worst


def ruin():
    """Stopping 40 ahead of the start changes Cramér and Lundberg's value by a millionth."""
    model = ais.PathModel(deepest_loss, {"claim": stats.expon(), "gap": stats.expon()})
    return ais.Study(model.above(50), exact=math.exp(-50 / 3) / 1.5)


def most_calls(path, hours):
    ends, now, most = np.zeros(40), 0.0, 0
    while True:
        now += path.draw("gap")
        if now > hours:
            return most
        ends[ends.argmin()] = now + path.draw("call")
        most = max(most, (ends > now).sum())
        if path.reached(most):
            return most


def trunk_lines():
    """Calls whose ends stand in a calendar."""
    model = ais.PathModel(most_calls, {"gap": stats.expon(scale=0.25), "call": stats.expon()}, args=(10.0,))
    return ais.Study(
        model.above(19), exact=first_passage(0, lambda n: [(n + 1, 4.0), (n - 1, n)], lambda n: n == 20, within=10.0)
    )


def double_fault():
    """One of six units fails, and so does its own spare, or the switch that they share."""
    unit, spare, switch = 1e-3, 2e-5, 1e-5

    def lost(unit, spare, switch):
        return (unit * np.maximum(spare, switch[:, None])).max(axis=1)

    inputs = {
        "unit": ais.iid(stats.bernoulli(unit), 6),
        "spare": ais.iid(stats.bernoulli(spare), 6),
        "switch": stats.bernoulli(switch),
    }
    exact = switch * stats.binom(6, unit).sf(0) + (1 - switch) * stats.binom(6, unit * spare).sf(0)
    return ais.Study(ais.Model(lost, inputs).above(0.5), exact=exact)


def worst_sum(path, samples):
    up = down = worst = 0.0
    for _ in range(samples):
        excess = path.draw("defects") - 10
        up, down = max(up + excess - 2, 0.0), max(down - excess - 2, 0.0)
        worst = max(worst, up, 1.75 * down)
    return worst


def cusum():
    """Two unlike ways out of a chart of counts."""
    masses = stats.poisson(10).pmf(range(60))

    def jumps(state):
        return [((max(state[0] + n - 12, 0), max(state[1] - n + 8, 0)), mass) for n, mass in enumerate(masses)]

    exact = steps_to((0, 0), jumps, lambda state: max(state[0], 1.75 * state[1]) > 45, 60)
    return ais.Study(ais.PathModel(worst_sum, {"defects": stats.poisson(10)}, args=(60,)).above(45), exact=exact)


def tolerance_band():
    """A skewed sum, outside a band on either side."""
    model = ais.Model(lambda x: np.abs(np.log(x.sum(axis=1) / 13)), {"x": ais.iid(stats.expon(), 20)})
    whole = stats.gamma(20)
    return ais.Study(model.above(1.35), exact=whole.sf(13 * math.exp(1.35)) + whole.cdf(13 / math.exp(1.35)))


def shortest_route():
    """All of four roads are slow at once."""
    model = ais.Model(lambda x: x.reshape(-1, 4, 3).sum(axis=2).min(axis=1), {"x": ais.iid(stats.expon(), 12)})
    return ais.Study(model.above(9), exact=stats.gamma(3).sf(9) ** 4)


def neighbours_down(count=40, chance=1e-3):
    """Three relays in a row fail."""

    def longest(down):
        return (down[:, :-2] + down[:, 1:-1] + down[:, 2:]).max(axis=1)

    exact = steps_to(0, lambda n: [(n + 1, chance), (0, 1 - chance)], lambda n: n == 3, count)
    return ais.Study(ais.Model(longest, {"down": ais.iid(stats.bernoulli(chance), count)}).above(2), exact=exact)


def most_blocks(path, lead):
    behind, nearest = lead, lead
    while 0 < behind < 60:
        behind += 1 - 2 * int(path.draw("ours"))
        nearest = min(nearest, behind)
    return nearest


def double_spend():
    odds = 0.8 / 0.2
    model = ais.PathModel(most_blocks, {"ours": stats.bernoulli(0.2)}, args=(14,))
    return ais.Study(model.below(1), exact=(odds**46 - 1) / (odds**60 - 1))


def crack(path, blocks):
    growth, size = path.draw("material"), 0.0
    for _ in range(blocks):
        size += growth * path.draw("load")
    return size


def fatigue():
    """One draw scales a hundred others."""
    material = stats.lognorm(0.1)
    exact = integrate.quad(lambda x: material.pdf(x) * stats.gamma(100).sf(210 / x), 1, 3, epsabs=0)[0]
    return ais.Study(
        ais.PathModel(crack, {"material": material, "load": stats.expon()}, args=(100,)).above(210), exact=exact
    )


def weakest_link(count=100):
    """A load that all links share."""
    load, link = stats.gumbel_r(1, 0.08), stats.lognorm(0.12, scale=4)
    exact = integrate.quad(lambda x: load.pdf(x) * -math.expm1(count * link.logsf(x)), 0.5, 6, points=[2, 3], epsabs=0)[
        0
    ]
    model = ais.Model(lambda load, link: link.min(axis=1) - load, {"load": load, "link": ais.iid(link, count)})
    return ais.Study(model.below(0), exact=exact)


def wrong_symbol(count=16):
    """Any of 15 other symbols looks likelier than the one that was sent."""
    exact = integrate.quad(
        lambda x: NORMAL.pdf(x - 8.5) * -math.expm1((count - 1) * NORMAL.logcdf(x)), 0, 10, epsabs=0
    )[0]
    model = ais.Model(lambda x: (x + 8.5 * (np.arange(count) == 0)).argmax(axis=1) != 0, {"x": ais.iid(NORMAL, count)})
    return ais.Study(model.above(0.5), exact=exact)


def slow_median(count=21):
    law = stats.lognorm(1.0)
    model = ais.Model(lambda x: np.median(x, axis=1), {"x": ais.iid(law, count)})
    return ais.Study(model.above(4.5), exact=stats.binom(count, law.sf(4.5)).sf(count // 2))


def batches(path):
    waiting = 0
    while True:
        path.observe(waiting)
        waiting += int(path.draw("arrivals")) - 1
        if waiting <= 0:
            return


def slotted_queue():
    """A steady state, with geometric batches."""
    model = ais.CycleModel(batches, {"arrivals": stats.geom(0.6, loc=-1)})
    return ais.Study(model.above(45), exact=(2 / 3) ** 47)


def job_time(path):
    total, length = 0.0, path.draw("length")
    while path.draw("crash") < length:
        total += 1
    return total


def restarts():
    """A job that begins again after each crash."""
    model = ais.PathModel(job_time, {"length": stats.expon(scale=0.2), "crash": stats.expon()})
    return ais.Study(model.above(59), exact=5 * special.beta(61, 5))


def variance_ratio():
    def ratio(a, b):
        return np.abs(np.log(a.var(axis=1, ddof=1) / b.var(axis=1, ddof=1)))

    model = ais.Model(ratio, {"a": ais.iid(NORMAL, 12), "b": ais.iid(NORMAL, 13)})
    return ais.Study(model.above(3.6), exact=stats.f(11, 12).sf(math.exp(3.6)) + stats.f(11, 12).cdf(math.exp(-3.6)))


def overbooking():
    """Too many passengers turn up, or two of three aircraft are swapped for smaller ones."""
    inputs = {"comes": ais.iid(stats.bernoulli(0.8), 180), "swapped": ais.iid(stats.bernoulli(1e-4), 3)}
    model = ais.Model(lambda comes, swapped: comes.sum(axis=1) + 30 * (swapped.sum(axis=1) > 1), inputs)
    crowd, swaps = stats.binom(180, 0.8), stats.binom(3, 1e-4).sf(1)
    return ais.Study(model.above(169), exact=(1 - swaps) * crowd.sf(169) + swaps * crowd.sf(139))


def dose(path, days):
    total = 0.0
    for _ in range(days):
        total += path.draw("background") + 40.0 * path.draw("accident")
    return total


def yearly_dose(days=100, chance=1e-8, level=165.0):
    accidents = np.arange(4)
    exact = stats.binom(days, chance).pmf(accidents) @ stats.gamma(days).sf(level - 40 * accidents)
    inputs = {"background": stats.expon(), "accident": stats.bernoulli(chance)}
    return ais.Study(ais.PathModel(dose, inputs, args=(days,)).above(level), exact=exact)


def stack_or_crack():
    """A stack of 80 shims is out of tolerance either way, or one of them is weak."""
    strength = stats.weibull_min(6)

    def usage(shim, strength):
        return np.maximum(np.abs(shim.sum(axis=1)) / 50, 0.025 / strength.min(axis=1))

    model = ais.Model(usage, {"shim": ais.iid(NORMAL, 80), "strength": ais.iid(strength, 80)})
    sound = math.log1p(-2 * NORMAL.sf(50 / math.sqrt(80))) + 80 * strength.logsf(0.025)
    return ais.Study(model.above(1), exact=-math.expm1(sound))


def longest_drought(path, years):
    run = longest = 0
    for _ in range(years):
        run = run + 1 if path.draw("rain") < 0.9 else 0
        longest = max(longest, run)
    return longest


def drought(years=100):
    rain = stats.gamma(3)
    exact = steps_to(0, lambda run: [(run + 1, rain.cdf(0.9)), (0, rain.sf(0.9))], lambda run: run == 7, years)
    return ais.Study(ais.PathModel(longest_drought, {"rain": rain}, args=(years,)).above(6), exact=exact)


def beat_note(gap=1e-6):
    """Two oscillators lock together."""
    model = ais.Model(lambda a, b: np.abs(a - b), {"a": stats.norm(10, 0.3), "b": stats.norm(11, 0.2)})
    apart = stats.norm(1, math.hypot(0.3, 0.2))
    return ais.Study(model.below(gap), exact=apart.cdf(gap) - apart.cdf(-gap))


def jitter(path):
    return path.draw("random") + 3.0 * path.draw("crosstalk")


def eye_closure():
    model = ais.PathModel(jitter, {"random": NORMAL, "crosstalk": stats.bernoulli(1e-6)})
    return ais.Study(model.above(6), exact=(1 - 1e-6) * NORMAL.sf(6) + 1e-6 * NORMAL.sf(3))


def mode_shapes(count=90):
    """A random load excites one of six modes of a beam, either way."""
    shapes = np.sin(np.outer(np.arange(1, count + 1), np.arange(1, 7)) * np.pi / (count + 1)) * (2 / (count + 1)) ** 0.5
    limits = np.linspace(5.6, 6.1, 6)
    model = ais.Model(lambda load: (np.abs(load @ shapes) / limits).max(axis=1), {"load": ais.iid(NORMAL, count)})
    return ais.Study(model.above(1), exact=2 * NORMAL.sf(limits).sum())


def thinnest_column(rows=25, columns=6, level=13.0):
    """The layers of a coating are thin together, at one of six spots."""
    layers = {"layer": ais.iid(stats.gamma(1.5), rows * columns)}
    model = ais.Model(lambda layer: layer.reshape(-1, rows, columns).sum(axis=1).min(axis=1), layers)
    return ais.Study(model.below(level), exact=columns * stats.gamma(1.5 * rows).cdf(level))


def wealth(path, years):
    value = 1.0
    for _ in range(years):
        value *= path.draw("growth") * (0.6 if path.draw("slump") else 1.0)
    return value


def pension(years=40, level=0.002):
    slumps, inputs = np.arange(years + 1), {"growth": stats.lognorm(0.1, scale=1.05), "slump": stats.bernoulli(0.05)}
    gaps = math.log(level / 1.05**years) - slumps * math.log(0.6)
    exact = stats.binom(years, 0.05).pmf(slumps) @ NORMAL.cdf(gaps / (0.1 * math.sqrt(years)))
    return ais.Study(ais.PathModel(wealth, inputs, args=(years,)).below(level), exact=exact)


def hedged_requests(count=30, level=14.0):
    """Each of 30 calls goes to two servers, and the slowest call decides."""
    law = stats.lognorm(0.7)
    model = ais.Model(lambda a, b: np.minimum(a, b).max(axis=1), {"a": ais.iid(law, count), "b": ais.iid(law, count)})
    return ais.Study(model.above(level), exact=-math.expm1(count * math.log1p(-(law.sf(level) ** 2))))


def tokens_short(path):
    short = 0
    while True:
        path.observe(short)
        short += 3 if path.draw("large") else -1
        if short <= 0:
            return


def token_bucket(chance=0.15, size=400, level=70):
    moves = np.zeros((size, size))
    for short in range(size):
        moves[short, min(short + 3, size - 1)] += chance
        moves[short, max(short - 1, 0)] += 1 - chance
    exact = np.linalg.matrix_power(moves, 8192)[0, level + 1 :].sum()
    return ais.Study(ais.CycleModel(tokens_short, {"large": stats.bernoulli(chance)}).above(level), exact=exact)


def racks(count=8, size=12):
    """Four disks fail in one rack, or two racks lose power."""

    def lost(disk, power):
        return np.maximum(disk.reshape(-1, count, size).sum(axis=2).max(axis=1) - 3, power.sum(axis=1) - 1)

    inputs = {"disk": ais.iid(stats.bernoulli(1e-3), count * size), "power": ais.iid(stats.bernoulli(1e-5), count)}
    exact = count * stats.binom(size, 1e-3).sf(3) + stats.binom(count, 1e-5).sf(1)
    return ais.Study(ais.Model(lost, inputs).above(0), exact=exact)


def lone_survivor(count=50, level=17.5):
    """The largest of 50 lifetimes stands far beyond the next."""
    model = ais.Model(lambda x: np.diff(np.sort(x, axis=1)[:, -2:], axis=1)[:, 0], {"x": ais.iid(stats.expon(), count)})
    return ais.Study(model.above(level), exact=math.exp(-level))


def largest_error(path, steps):
    error = largest = 0.0
    for _ in range(steps):
        error = 0.7 * error + path.draw("noise")
        largest = max(largest, abs(error))
    return largest


def tracking_loop(steps=200, level=9.0):
    """A loop loses lock, on either side. The two are so rare that their chances add."""
    exact = 2 * autoregression_passes(0.7, steps, -1.5 * level, level)
    return ais.Study(ais.PathModel(largest_error, {"noise": NORMAL}, args=(steps,)).above(level), exact=exact)


def route_time(path):
    total = 0.0
    for _ in range(path.draw("hops")):
        total += path.draw("delay")
    return total


def long_route(level=75.0):
    hops = np.arange(1, 200)
    exact = stats.poisson(8).pmf(hops - 1) @ stats.gamma(2 * hops).sf(level)
    model = ais.PathModel(route_time, {"hops": stats.poisson(8, loc=1), "delay": stats.gamma(2)})
    return ais.Study(model.above(level), exact=exact)


def cell_fit(count=12, level=62.0):
    """Pearson's statistic for normal cells, less their own mean, beside a bias that one draw gives to all."""

    def statistic(cell, bias):
        return count * cell.var(axis=1) + 2 * bias**2

    def density(bias):
        return 2 * NORMAL.pdf(bias) * stats.chi2(count - 1).sf(level - 2 * bias**2)

    model = ais.Model(statistic, {"cell": ais.iid(NORMAL, count), "bias": NORMAL})
    return ais.Study(model.above(level), exact=integrate.quad(density, 0, 12, points=[(level / 2) ** 0.5], epsabs=0)[0])


HELD_OUT = {
    case.__name__: case
    for case in (
        *(bridge, lost_quorum, fibre_bundle, retransmissions, fixation),
        *(p_value, cascade, flood, common_cause, deep_fade),
        *(dead_reckoning, chance_correlation, kolmogorov),
        *(resonance, cluster_of_cases, ruin, trunk_lines, double_fault),
        *(cusum, tolerance_band, shortest_route, neighbours_down, double_spend, fatigue, weakest_link),
        *(wrong_symbol, slow_median, slotted_queue, restarts, variance_ratio),
        *(overbooking, yearly_dose, stack_or_crack, drought, beat_note, eye_closure),
        *(mode_shapes, thinnest_column, pension, hedged_requests, token_bucket),
        *(racks, lone_survivor, tracking_loop, long_route, cell_fit),
    )
}
