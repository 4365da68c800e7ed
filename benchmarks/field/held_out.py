"""Ordinary models that were first run when the method was finished. Once one guides a change, move it to `further`."""

import itertools
import math

import numpy as np
from scipy import integrate, stats

import adaptis as ais

from .exact import first_passage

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


HELD_OUT = {
    case.__name__: case
    for case in (
        *(bridge, lost_quorum, fibre_bundle, retransmissions, fixation),
        *(p_value, cascade, flood, common_cause, deep_fade),
    )
}
