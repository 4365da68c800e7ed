"""A seeded generator of systems that fail if any of 2 to 50 causes does, with the exact probability.

The causes have separate inputs, and differ in kind, size, units and number of inputs. Half are functions, and half
simulations, some of which report a running score.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import adaptis as ais

SUM, LARGEST, SMALLEST, PRODUCT, EITHER_WAY = range(5)


class Cause(NamedTuple):
    law: Any
    count: int
    combination: int
    level: float
    chance: float
    unit: float = 1.0


def _cause(rng, chance):
    count, kind = int(rng.choice([1, 1, 2, 3, 5, 8])), rng.integers(9)
    if kind == 0:
        law, combination, whole = stats.norm(10, 2), SUM, stats.norm(10 * count, 2 * math.sqrt(count))
    elif kind == 1:
        law, combination, whole = stats.expon(scale=3), SUM, stats.gamma(count, scale=3)
    elif kind == 2:
        law, combination, whole = stats.lognorm(0.4), PRODUCT, stats.lognorm(0.4 * math.sqrt(count))
    elif kind == 3:
        law, combination, whole = stats.poisson(2), SUM, stats.poisson(2 * count)
    elif kind == 4:
        count, needed = count + 2, int(rng.integers(1, 4))
        law = stats.bernoulli((chance / math.comb(count, needed)) ** (1 / needed))
        return Cause(law, count, SUM, needed - 0.5, stats.binom(count, law.mean()).sf(needed - 1))
    elif kind == 5:
        return Cause(stats.norm(), count, EITHER_WAY, stats.norm.isf(chance / 2) * math.sqrt(count), chance)
    elif kind == 6:
        law, count = stats.gumbel_r(), min(count, 3)
        return Cause(law, count, SMALLEST, law.isf(chance ** (1 / count)), chance)
    else:
        law = stats.lomax(2.5) if kind == 7 else stats.weibull_min(0.6)
        return Cause(law, count, LARGEST, law.isf(-math.expm1(math.log1p(-chance) / count)), chance)
    level = whole.isf(chance)
    return Cause(law, count, combination, level, whole.sf(level))


def _combined(values, combination):
    if combination == EITHER_WAY:
        return np.abs(values.sum(axis=1))
    return {SUM: np.sum, LARGEST: np.max, SMALLEST: np.min, PRODUCT: np.prod}[combination](values, axis=1)


def worst_excess(path, counts, combinations, levels, units, reports):
    worst = -math.inf
    for cause in range(len(counts)):
        total, combination = 1.0 * path.draw("x", index=cause), combinations[cause]
        for _ in range(counts[cause] - 1):
            value = path.draw("x", index=cause)
            if combination == LARGEST:
                total = max(total, value)
            elif combination == SMALLEST:
                total = min(total, value)
            else:
                total = total * value if combination == PRODUCT else total + value
        worst = max(worst, units[cause] * ((abs(total) if combination == EITHER_WAY else total) - levels[cause]))
        if reports and path.reached(worst):
            break
    return worst


def generate(seed):
    rng = np.random.default_rng([2026, seed])
    count, total = round(math.exp(rng.uniform(math.log(2), math.log(50)))), 10 ** rng.uniform(-10, -5)
    sizes, unlike = np.exp(rng.normal(0, 1.2, count)), rng.choice([0.0, 1.0, 3.0])
    causes = [_cause(rng, total * size / sizes.sum()) for size in sizes]
    causes = [c._replace(unit=10 ** rng.uniform(-unlike, unlike) / max(abs(c.level), 1.0)) for c in causes]
    exact = -math.expm1(sum(math.log1p(-cause.chance) for cause in causes))
    if seed % 2:
        columns = [np.array(column) for column in list(zip(*causes, strict=True))[1:]]
        args = columns[0], columns[1], columns[2], columns[4], bool(rng.integers(2))
        return ais.Study(ais.PathModel(worst_excess, {"x": [c.law for c in causes]}, args=args).above(0), exact=exact)

    def function(**inputs):
        return np.max(
            [c.unit * (_combined(inputs[f"x{k}"], c.combination) - c.level) for k, c in enumerate(causes)], axis=0
        )

    inputs = {f"x{k}": ais.iid(cause.law, cause.count) for k, cause in enumerate(causes)}
    return ais.Study(ais.Model(function, inputs).above(0), exact=exact)
