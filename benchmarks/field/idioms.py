"""Models written in the ways that users write them: with their own samplers, clamps, look-ups and early returns."""

import itertools
import math

import numpy as np
from scipy import integrate, optimize, special, stats

import adaptis as ais

from .exact import first_passage, steps_to

NORMAL, COIN, EXPONENTIAL = stats.norm(), stats.uniform(), stats.expon()


def average(function, law, low=None, high=None):
    low, high = law.ppf(1e-25) if low is None else low, law.isf(1e-25) if high is None else high
    edges = np.linspace(low, high, 41)
    pieces = itertools.pairwise(edges)
    return sum(integrate.quad(lambda x: function(x) * law.pdf(x), *ends, epsabs=0)[0] for ends in pieces)


def box_muller():
    def total(radius, angle):
        return (np.sqrt(-2 * np.log(radius)) * np.cos(2 * np.pi * angle)).sum(axis=1)

    model = ais.Model(total, {"radius": ais.iid(COIN, 6), "angle": ais.iid(COIN, 6)})
    return ais.Study(model.above(5.5 * 6**0.5), exact=NORMAL.sf(5.5))


def polar_sum(path, count):
    total = 0.0
    for _ in range(count):
        square, across = 2.0, 0.0
        while square >= 1:
            across, up = 2 * path.draw("u") - 1, 2 * path.draw("u") - 1
            square = across * across + up * up
        total += across * math.sqrt(-2 * math.log(square) / square)
    return total


def polar_method():
    """Normals by rejection, which matter only where two uniforms are both near a half."""
    return ais.Study(ais.PathModel(polar_sum, {"u": COIN}, args=(3,)).above(5 * 3**0.5), exact=NORMAL.sf(5))


def thinned_count(path):
    now, count = 0.0, 0
    while True:
        now += path.draw("gap") / 2
        if now > 10:
            return count
        count += path.draw("keep") < math.sin(math.pi * now / 10) ** 2


def thinning():
    model = ais.PathModel(thinned_count, {"gap": EXPONENTIAL, "keep": COIN})
    return ais.Study(model.above(32), exact=stats.poisson(10).sf(32))


def branch_by_uniform():
    """A request is a cache hit, a rare cold start, or a read from disk, by the cumulative chance."""

    def latency(pick, work):
        return work * np.select([pick < 0.6, pick < 0.6001], [0.1, 8.0], 1.0)

    exact = 0.6 * math.exp(-160) + 1e-4 * math.exp(-2) + 0.3999 * math.exp(-16)
    return ais.Study(ais.Model(latency, {"pick": COIN, "work": EXPONENTIAL}).above(16), exact=exact)


def routed(path, hops):
    total = 0.0
    for _ in range(hops):
        pick = path.draw("pick")
        total += path.draw("hop") + (30.0 if 0.5 < pick < 0.5 + 2e-5 else 0.0)
    return total


def branch_in_a_path():
    slow = stats.binom(8, 2e-5)
    exact = sum(slow.pmf(count) * stats.gamma(8).sf(36 - 30 * count) for count in range(9))
    return ais.Study(ais.PathModel(routed, {"pick": COIN, "hop": EXPONENTIAL}, args=(8,)).above(36), exact=exact)


def maintenance_window():
    """A load is borne by half the capacity in one hour of the year."""
    model = ais.Model(
        lambda hour, load: load - np.where((hour > 3000) & (hour < 3001), 2.5, 5.0),
        {"hour": stats.uniform(0, 8760), "load": NORMAL},
    )
    return ais.Study(model.above(0), exact=(NORMAL.sf(2.5) + 8759 * NORMAL.sf(5)) / 8760)


def leap_day():
    model = ais.Model(
        lambda day, load: load.sum(axis=1) * np.where(day == 424, 1.8, 1.0),
        {"day": stats.randint(0, 1461), "load": ais.iid(EXPONENTIAL, 5)},
    )
    return ais.Study(model.above(30), exact=(stats.gamma(5).sf(30 / 1.8) + 1460 * stats.gamma(5).sf(30)) / 1461)


def sharp_resonance():
    def gain(frequency):
        return 1 + 1.5 / (1 + ((frequency - 0.7) / 0.002) ** 2)

    model = ais.Model(lambda frequency, force: gain(frequency) * force, {"frequency": NORMAL, "force": NORMAL})
    exact = sum(
        average(lambda f: NORMAL.sf(5.5 / gain(f)), NORMAL, *ends) for ends in ((-9, 0.68), (0.68, 0.72), (0.72, 9))
    )
    return ais.Study(model.above(5.5), exact=exact)


def race_condition():
    """Two writers that start within a moment of each other both retry."""
    model = ais.Model(
        lambda first, second, work: work * np.where(np.abs(first - second) < 1e-4, 3.0, 1.0),
        {"first": COIN, "second": COIN, "work": stats.gamma(2)},
    )
    clash = 1 - (1 - 1e-4) ** 2
    return ais.Study(model.above(20), exact=clash * stats.gamma(2).sf(20 / 3) + (1 - clash) * stats.gamma(2).sf(20))


def clamped_sum():
    """Each loss counts up to a limit, so that nearly all must reach it."""
    model = ais.Model(lambda x: np.minimum(x, 2.5).sum(axis=1), {"x": ais.iid(EXPONENTIAL, 7)})
    return ais.Study(model.above(7 * 2.5 - 1e-9), exact=math.exp(-17.5))


def rounded_reading():
    model = ais.Model(lambda x: np.round(x).sum(axis=1), {"x": ais.iid(stats.norm(0, 0.3), 12)})
    masses, one = np.ones(1), -np.diff(NORMAL.sf((np.arange(-6, 8) - 0.5) / 0.3))
    one[:6] = one[:6:-1]
    for _ in range(12):
        masses = np.convolve(masses, one)
    return ais.Study(model.above(7), exact=masses[72 + 8 :].sum())


def uncertain_rate():
    """The rate is itself uncertain, and a count is drawn from it by inversion."""
    model = ais.Model(
        lambda rate, life: (life < rate[:, None]).sum(axis=1), {"rate": stats.beta(1, 200), "life": ais.iid(COIN, 40)}
    )
    return ais.Study(model.above(8), exact=stats.betabinom(40, 1, 200).pmf(np.arange(9, 41)).sum())


def uncertain_spread():
    model = ais.Model(
        lambda spread, x: x.mean(axis=1) * spread, {"spread": stats.lognorm(0.4), "x": ais.iid(NORMAL, 100)}
    )
    return ais.Study(model.above(1.6), exact=average(lambda z: NORMAL.sf(16 / math.exp(0.4 * z)), NORMAL))


def very_far():
    model = ais.Model(lambda x: x.sum(axis=1), {"x": ais.iid(stats.gamma(0.5), 10)})
    return ais.Study(model.above(120), exact=stats.gamma(5).sf(120))


def nearly_all():
    model = ais.Model(lambda x: x.sum(axis=1), {"x": ais.iid(COIN, 9)})
    return ais.Study(model.above(8.6), exact=0.4**9 / math.factorial(9))


def ratio_quantile():
    model = ais.Model(lambda a, b: a / b, {"a": NORMAL, "b": NORMAL})
    return ais.Study(model.quantile(tail=1e-7), exact=stats.cauchy.isf(1e-7))


def quantile_with_a_window():
    model = ais.Model(
        lambda pick, work: work * np.where((pick > 0.3) & (pick < 0.301), 3.0, 1.0), {"pick": COIN, "work": EXPONENTIAL}
    )
    exact = optimize.brentq(lambda x: math.log(1e-3 * math.exp(-x / 3) + 0.999 * math.exp(-x)) - math.log(1e-8), 1, 99)
    return ais.Study(model.quantile(tail=1e-8), exact=exact)


def low_quantile():
    model = ais.Model(lambda x: np.sort(x, axis=1)[:, 2], {"x": ais.iid(stats.weibull_min(1.5), 10)})
    return ais.Study(model.quantile(1e-9), exact=stats.weibull_min(1.5).ppf(stats.beta(3, 8).ppf(1e-9)))


def time_in_state(path):
    path.observe(0, path.draw("gap") / 0.6)
    length = 1
    while length:
        arrive, leave = path.draw("gap") / 0.6, path.draw("work")
        path.observe(length, min(arrive, leave))
        length += 1 if arrive < leave else -1


def time_average():
    model = ais.CycleModel(time_in_state, {"gap": EXPONENTIAL, "work": EXPONENTIAL})
    return ais.Study(model.above(35), exact=0.6**36)


def waits_after_setup(path):
    wait = path.draw("setup") * (12.0 if path.draw("cold") < 1e-5 else 0.0)
    while wait >= 0:
        path.observe(wait)
        wait += path.draw("work", state=wait) - path.draw("gap", state=wait)


def cold_start():
    """A busy period now and then starts with a long set-up."""
    inputs = {"setup": EXPONENTIAL, "cold": COIN, "work": EXPONENTIAL, "gap": stats.expon(scale=2)}
    # The wait is that of the plain queue, plus the backlog that an arrival sees of a set-up.
    cold = 1e-5 * 12 / (2 + 1e-5 * 12)
    plain = 0.5 * math.exp(-15)
    shifted = (
        math.exp(-2.5) + integrate.quad(lambda s: math.exp(-s / 12) / 12 * 0.5 * math.exp(-(30 - s) / 2), 0, 30)[0]
    )
    own = 1e-5 * 2 / (2 + 1e-5 * 12)
    # The customer who starts the set-up waits for it too, and the work in the system counts it.
    return ais.Study(
        ais.CycleModel(waits_after_setup, inputs).above(30), exact=(1 - cold - own) * plain + (cold + own) * shifted
    )


def modulated(path, slots):
    backlog = worst = 0
    stormy = False
    for _ in range(slots):
        stormy = path.draw("weather") < (0.9 if stormy else 1e-6)
        backlog = max(backlog + (1 if path.draw("arrival") < (0.9 if stormy else 0.25) else -1), 0)
        worst = max(worst, backlog)
        if path.reached(worst):
            break
    return worst


def rare_weather():
    def jumps(state):
        turn = 0.9 if state[1] else 1e-6
        for stormy, chance in (True, turn), (False, 1 - turn):
            up = 0.9 if stormy else 0.25
            yield (state[0] + 1, stormy), chance * up
            yield (max(state[0] - 1, 0), stormy), chance * (1 - up)

    model = ais.PathModel(modulated, {"weather": COIN, "arrival": COIN}, args=(100,))
    return ais.Study(model.above(13), exact=steps_to((0, False), jumps, lambda state: state[0] > 13, 100))


def retry_storm(path):
    length = 1
    while 0 < length < 30:
        arriving = 0.4 if length < 14 else 1.6
        length += 1 if path.draw("u", state=length) < arriving / (arriving + 1) else -1
        path.reached(length)
    return length


def metastable():
    exact = first_passage(
        1, lambda n: [(n + 1, 0.4 if n < 14 else 1.6), (n - 1, 1)], lambda n: n == 30, ends=lambda n: n == 0
    )
    return ais.Study(ais.PathModel(retry_storm, {"u": COIN}).above(29), exact=exact)


def guarded(path, days):
    worst = 0.0
    for _ in range(days):
        load = path.draw("load")
        if load > 3 and path.draw("valve") > 3.4:
            return 99.0
        worst = max(worst, load)
    return worst


def early_return():
    day = NORMAL.sf(5) + (NORMAL.sf(3) - NORMAL.sf(5)) * NORMAL.sf(3.4)
    model = ais.PathModel(guarded, {"load": NORMAL, "valve": NORMAL}, args=(30,))
    return ais.Study(model.above(5), exact=-math.expm1(30 * math.log1p(-day)))


def smallest_eigenvalue():
    """Edelman's law for a complex square matrix: it is exponential."""

    def least(real, imaginary):
        return np.linalg.svd((real + 1j * imaginary).reshape(-1, 3, 3), compute_uv=False)[:, -1] ** 2

    model = ais.Model(least, {"real": ais.iid(NORMAL, 9), "imaginary": ais.iid(NORMAL, 9)})
    return ais.Study(model.above(9), exact=math.exp(-9 * 3 / 2))


def sample_range():
    model = ais.Model(lambda x: np.ptp(x, axis=1), {"x": ais.iid(EXPONENTIAL, 20)})
    return ais.Study(model.below(0.45), exact=(-math.expm1(-0.45)) ** 19)


def largest_share():
    """Fisher's test for a hidden period."""
    model = ais.Model(lambda x: x.max(axis=1) / x.sum(axis=1), {"x": ais.iid(EXPONENTIAL, 50)})
    return ais.Study(model.above(0.36), exact=50 * 0.64**49 - special.comb(50, 2) * 0.28**49)


def two_sided_tolerance():
    """The failure on the low side is the likelier, but is scored on a smaller scale."""
    model = ais.Model(
        lambda x: np.maximum(x.sum(axis=1) / 50**0.5 - 5.2, 200 * (-x.sum(axis=1) / 50**0.5 - 5)),
        {"x": ais.iid(NORMAL, 50)},
    )
    return ais.Study(model.above(0), exact=NORMAL.sf(5.2) + NORMAL.sf(5))


def checksum_escape():
    """A frame is wrongly accepted if it has three errors or more and a 12-bit check still matches."""
    model = ais.Model(
        lambda flipped, check: (flipped.sum(axis=1) > 2) & (check == 1234),
        {"flipped": ais.iid(stats.bernoulli(1e-3), 100), "check": stats.randint(0, 4096)},
    )
    return ais.Study(model.above(0), exact=stats.binom(100, 1e-3).sf(2) / 4096)


def nominal_notch():
    """A part fails under a high load, or under a moderate one if its size matches a mould's seam."""
    model = ais.Model(
        lambda load, size: load.sum(axis=1) / 3 + 2.5 * (np.abs(size - 0.4) < 1e-3),
        {"load": ais.iid(NORMAL, 9), "size": NORMAL},
    )
    seam = NORMAL.cdf(0.401) - NORMAL.cdf(0.399)
    return ais.Study(model.above(5.5), exact=seam * NORMAL.sf(3) + (1 - seam) * NORMAL.sf(5.5))


IDIOMS = {
    case.__name__: case
    for case in (
        *(box_muller, polar_method, thinning, branch_by_uniform, branch_in_a_path, maintenance_window, leap_day),
        *(sharp_resonance, race_condition, clamped_sum, rounded_reading, uncertain_rate, uncertain_spread, very_far),
        *(nearly_all, ratio_quantile, quantile_with_a_window, low_quantile, time_average, cold_start, rare_weather),
        *(metastable, early_return, smallest_eigenvalue, sample_range, largest_share, two_sided_tolerance),
        *(checksum_escape, nominal_notch),
    )
}
