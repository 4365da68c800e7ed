"""More faults that pass a monitor. One that guides a change goes to `faults`."""

import math

import numpy as np
from scipy import stats

import adaptis as ais

from .faults import mean_over

NORMAL = stats.norm()


def slow_breaker():
    """A short that draws too little to trip the breaker heats the cable."""

    def heat(ambient, short, current, error):
        drawn = short * current
        return ambient + 0.07 * drawn**2 * (drawn + 0.5 * error < 6)

    current = stats.expon(scale=30)
    shorted = mean_over(current, lambda each: NORMAL.cdf(2 * (6 - each)) * NORMAL.sf(6 - 0.07 * each**2))
    inputs = {"ambient": NORMAL, "short": stats.bernoulli(1e-4), "current": current, "error": NORMAL}
    return ais.Study(ais.Model(heat, inputs).above(6), exact=1e-4 * shorted + (1 - 1e-4) * NORMAL.sf(6))


def _worst_of_a_pair(path, frames):
    worst = 0.0
    for _ in range(frames):
        first, second = path.draw("noise"), path.draw("noise")
        if path.draw("upsets"):
            first += path.draw("glitch")
        if abs(first - second) < 5:
            worst = max(worst, abs(first + second) / 2)
    return worst


def duplex_channel():
    glitch, both = stats.laplace(scale=25), stats.norm(scale=math.sqrt(2))

    def given(size):
        return (both.cdf(5 - size) - both.cdf(-5 - size)) * (both.sf(8.6 - size) + both.sf(8.6 + size))

    chance, inputs = -math.expm1(-1e-5), {"noise": NORMAL, "upsets": stats.poisson(1e-5), "glitch": glitch}
    exact = 12 * (chance * mean_over(glitch, given) + (1 - chance) * given(0.0))
    return ais.Study(ais.PathModel(_worst_of_a_pair, inputs, args=(12,)).above(4.3), exact=exact)


def wrong_dose():
    """Of three slips, each rarer than the last, a check of the weight catches most of the two larger."""
    chances, excess = np.array([1 - 2e-3 - 3e-5 - 1e-7, 2e-3, 3e-5, 1e-7]), np.array([0.0, 0.8, 3.0, 5.0])

    def level(slip, uptake, scales):
        return np.where(excess[slip] + scales < 2, uptake.sum(axis=1) / 4 + excess[slip], 0.0)

    inputs = {"slip": stats.rv_discrete(values=(range(4), chances)), "uptake": ais.iid(NORMAL, 16), "scales": NORMAL}
    return ais.Study(
        ais.Model(level, inputs).above(6), exact=chances @ (NORMAL.cdf(2 - excess) * NORMAL.sf(6 - excess))
    )


def missed_flaws():
    """A flaw escapes inspection with a chance that falls with its size."""

    def usage(flawed, size, luck, load):
        depth = flawed * size
        return (load / (6 - 4 * np.tanh(depth / 3)) * (luck < np.exp(-(depth**2)))).max(axis=1)

    size = stats.lognorm(1, scale=8)
    laws = {"flawed": stats.bernoulli(1e-3), "size": size, "luck": stats.uniform(), "load": NORMAL}
    escapes = mean_over(size, lambda each: np.exp(-(each**2)) * NORMAL.sf(6 - 4 * np.tanh(each / 3)))
    model = ais.Model(usage, {name: ais.iid(law, 8) for name, law in laws.items()})
    return ais.Study(model.above(1), exact=8 * (1e-3 * escapes + (1 - 1e-3) * NORMAL.sf(6)))


def drifting_gauges():
    """The mean of five gauges, unless their scatter shows that one has drifted."""

    def error(noise, pick, drift):
        readings = noise + (pick > 1 - 2e-5) * drift
        return readings.mean(axis=1) * math.sqrt(5) * (5 * readings.var(axis=1) < 28)

    def given(size):
        return stats.ncx2.cdf(28, 4, 0.8 * size**2) * NORMAL.sf(6 - size / math.sqrt(5))

    drift = stats.uniform(-20, 60)
    laws = {"noise": NORMAL, "pick": stats.uniform(), "drift": drift}
    model = ais.Model(error, {name: ais.iid(law, 5) for name, law in laws.items()})
    # Two that drift alike add under a thousandth.
    return ais.Study(model.above(6), exact=1e-4 * mean_over(drift, given) + (1 - 1e-4) * given(0.0))


def aged_reference():
    """It may fail before the end of its service, and a comparison with a second one catches most offsets."""

    def error(life, offset, noise, other):
        offset = np.where(life < 10, offset, 0.0)
        return np.where(np.abs(offset + other) < 3.5, np.abs(0.7 * offset + noise), 0.0)

    def given(offset):
        passes = NORMAL.cdf(3.5 - offset) - NORMAL.cdf(-3.5 - offset)
        return passes * (NORMAL.sf(6 - 0.7 * offset) + NORMAL.sf(6 + 0.7 * offset))

    life, offset = stats.weibull_min(2, scale=1000), stats.norm(scale=80)
    model = ais.Model(error, {"life": life, "offset": offset, "noise": NORMAL, "other": NORMAL})
    return ais.Study(model.above(6), exact=life.cdf(10) * mean_over(offset, given) + life.sf(10) * given(0.0))


def _worst_word(path):
    worst = 0.0
    for _ in range(15):
        upset = 0.0
        for _ in range(path.draw("strikes")):
            upset += path.draw("charge")
        if upset == 0 or upset < 3 + path.draw("guard"):
            worst = max(worst, upset + path.draw("noise"))
    return worst


def particle_strikes():
    def given(charge):
        return NORMAL.cdf(3 - charge) * NORMAL.sf(6 - charge)

    charge = stats.gamma(2, scale=20)
    inputs = {"strikes": stats.poisson(1e-5), "charge": charge, "guard": NORMAL, "noise": NORMAL}
    exact = 15 * (1e-5 * mean_over(charge, given) + NORMAL.sf(6))
    return ais.Study(ais.PathModel(_worst_word, inputs).above(6), exact=exact)


HELD_OUT_FAULTS = {
    case.__name__: case
    for case in (
        slow_breaker,
        duplex_channel,
        wrong_dose,
        missed_flaws,
        drifting_gauges,
        aged_reference,
        particle_strikes,
    )
}
