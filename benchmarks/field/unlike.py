"""A generator of models that fail by any of two to four causes of unlike form, each with an input of its own.

The causes are about as likely as one another, but their margins are in different units, so the score favours one.
A cause gives its input's law and size, a statistic that is large when it strikes, and a limit with its chance.
"""

import math

import numpy as np
from scipy import signal, stats

import adaptis as ais

from .exact import autoregression_passes, steps_to

NORMAL = stats.norm()


def _size(rng, least, most):
    return round(math.exp(rng.uniform(math.log(least), math.log(most))))


def long_sum(rng, chance):
    size, shape = _size(rng, 10, 300), rng.choice([1.0, 3.0])
    return stats.gamma(shape), size, lambda x: x.sum(axis=1), stats.gamma(size * shape).isf(chance), chance


def short_sum(rng, chance):
    size = _size(rng, 4, 150)
    return stats.expon(), size, lambda x: 1 / x.sum(axis=1), 1 / stats.gamma(size).ppf(chance), chance


def largest(rng, chance):
    size, law = _size(rng, 1, 200), [NORMAL, stats.pareto(3), stats.lognorm(1)][rng.integers(3)]
    return law, size, lambda x: x.max(axis=1), law.isf(chance / size), chance


def energy(rng, chance):
    size = _size(rng, 5, 150)
    return NORMAL, size, lambda x: np.square(x).sum(axis=1), stats.chi2(size).isf(chance), chance


def silence(rng, chance):
    size = _size(rng, 8, 100)
    return NORMAL, size, lambda x: 1 / np.square(x).sum(axis=1), 1 / stats.chi2(size).ppf(chance), chance


def votes(rng, chance):
    size = _size(rng, 5, 200)
    needed = min(_size(rng, 2, 12), size)
    law = stats.bernoulli(stats.beta(needed, size - needed + 1).ppf(chance))
    return law, size, lambda x: x.sum(axis=1), needed - 0.5, chance


def all_late(rng, chance):
    size = _size(rng, 2, 12)
    return stats.expon(), size, lambda x: x.min(axis=1), -math.log(chance) / size, chance


def worst_group(rng, chance):
    groups, size = _size(rng, 3, 20), _size(rng, 3, 15)
    limit = stats.gamma(size).isf(chance / groups)
    return stats.expon(), groups * size, lambda x: x.reshape(-1, groups, size).sum(axis=2).max(axis=1), limit, chance


def run_of_losses(rng, chance):
    size, needed = _size(rng, 40, 200), _size(rng, 3, 15)
    lost = (chance / size) ** (1 / needed)

    def longest(x):
        total = x.cumsum(axis=1)
        return (total - np.maximum.accumulate(total * (x == 0), axis=1)).max(axis=1)

    exact = steps_to(0, lambda run: [(run + 1, lost), (0, 1 - lost)], lambda run: run == needed, size)
    return stats.bernoulli(lost), size, longest, needed - 0.5, exact


def excursion(rng, chance):
    size, memory = _size(rng, 60, 250), rng.uniform(0.5, 0.9)
    limit = NORMAL.isf(chance / size) / math.sqrt(1 - memory**2)
    exact = autoregression_passes(memory, size, -1.5 * limit, limit)
    return NORMAL, size, lambda x: signal.lfilter([1], [1, -memory], x, axis=1).max(axis=1), limit, exact


CAUSES = long_sum, short_sum, largest, energy, silence, votes, all_late, worst_group, run_of_losses, excursion


def unlike(seed):
    rng = np.random.default_rng(seed)
    usual, kinds = 10 ** rng.uniform(-10, -6), rng.choice(len(CAUSES), rng.integers(2, 5), replace=False)
    causes = {CAUSES[kind].__name__: CAUSES[kind](rng, usual * 10 ** rng.uniform(-0.5, 0.5)) for kind in kinds}
    scales = 10 ** rng.uniform(-1, 1, len(causes))

    def margin(**draws):
        margins = [statistic(draws[name]) / limit - 1 for name, (_, _, statistic, limit, _) in causes.items()]
        return (scales[:, None] * margins).max(axis=0)

    model = ais.Model(margin, {name: ais.iid(law, size) for name, (law, size, *_) in causes.items()})
    return ais.Study(model.above(0), exact=-math.expm1(sum(math.log1p(-cause[-1]) for cause in causes.values())))
