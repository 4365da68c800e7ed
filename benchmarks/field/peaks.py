"""Smooth peaks beside an ordinary load: a denominator near 0, a narrow bell. No comparison marks any of them."""

import math

import numpy as np
from scipy import integrate, stats

import adaptis as ais

NORMAL, COIN = stats.norm(), stats.uniform()


def beside_a_load(level, height, density, least, most, load=NORMAL):
    """P(load + height(r) > level), where a distance r has that density from 0 up. Beyond `most` the height is nil."""
    grid = np.geomspace(least, most, 40_001)
    added = (load.sf(level - height(grid)) - load.sf(level)) * density(grid)
    return load.sf(level) + integrate.trapezoid(added, grid)


def near_field():
    """Interference falls as the fourth power of the distance between two nodes."""

    def interference(first, second, noise):
        return noise + 1e-13 * np.sum((first - second) ** 2, axis=1) ** -2

    model = ais.Model(interference, {"first": ais.iid(NORMAL, 2), "second": ais.iid(NORMAL, 2), "noise": NORMAL})
    exact = beside_a_load(5.4, lambda r: 1e-13 / r**4, stats.rayleigh(scale=2**0.5).pdf, 1e-7, 1)
    return ais.Study(model.above(5.4), exact=exact)


def transfer_function():
    """A complex gain, at the difference of two skewed frequencies."""

    def response(drive, mode, load):
        return load + np.abs(4e-6 / (drive - mode - 0.5 + 1e-8j))

    model = ais.Model(response, {"drive": stats.expon(), "mode": stats.expon(), "load": stats.gumbel_r()})
    density = lambda off: stats.laplace.pdf(0.5 + off) + stats.laplace.pdf(0.5 - off)  # noqa: E731
    exact = beside_a_load(16, lambda off: 4e-6 / np.hypot(off, 1e-8), density, 1e-13, 10, stats.gumbel_r())
    return ais.Study(model.above(16), exact=exact)


def passing_objects(path):
    worst = 0.0
    for _ in range(25):
        miss = math.hypot(path.draw("across") - 0.4, path.draw("along") + 0.7)
        worst = max(worst, path.draw("gust") + 4e-8 / miss**2)
    return worst


def close_approach():
    model = ais.PathModel(passing_objects, dict.fromkeys(["across", "along", "gust"], NORMAL))
    density = stats.rice(math.hypot(0.4, 0.7)).pdf
    return ais.Study(model.above(5.9), exact=25 * beside_a_load(5.9, lambda r: 4e-8 / r**2, density, 1e-8, 3))


def sweeping_tone(path):
    worst = 0.0
    for _ in range(12):
        off = (path.draw("tone") - path.draw("carrier")) / 1e-8
        worst = max(worst, path.draw("noise") + 40 * math.exp(-off * off))
    return worst


def spur():
    model = ais.PathModel(sweeping_tone, {"tone": COIN, "carrier": COIN, "noise": NORMAL})
    exact = 12 * beside_a_load(5.5, lambda off: 40 * np.exp(-((off / 1e-8) ** 2)), lambda off: 2 - 2 * off, 1e-14, 1e-7)
    return ais.Study(model.above(5.5), exact=exact)


def low_bump():
    """The peak is too low to fail alone, and needs some load too."""

    def stress(a, b, load):
        return load + 3.5 / (1 + ((a - b - 1) / 1e-4) ** 2)

    offsets = stats.foldnorm(2**-0.5, scale=2**0.5)
    exact = beside_a_load(5.6, lambda off: 3.5 / (1 + (off / 1e-4) ** 2), offsets.pdf, 1e-10, 10)
    return ais.Study(ais.Model(stress, dict.fromkeys(["a", "b", "load"], NORMAL)).above(5.6), exact=exact)


def dip_in_strength():
    """The question is about a low output, and the function takes one sample at a time."""

    def margin(a, b, strength):
        return strength - 1e-6 * pow(abs(a + b - 1.2), -1)

    model = ais.Model(margin, {"a": COIN, "b": COIN, "strength": NORMAL}, vectorized=False)
    return ais.Study(model.below(-5), exact=beside_a_load(5, lambda off: 1e-6 / off, lambda off: 1.6, 1e-13, 0.2))


PEAKS = {
    case.__name__: case for case in (near_field, transfer_function, close_approach, spur, low_bump, dip_in_strength)
}
