"""A generator of two to six unlike processes that run side by side, of which any may pass its limit. None has a state.

Each is an autoregression, a backlog, a run of bad luck or a count. Their chances differ by up to thirty times, so a
proposal that serves only the likeliest is wrong by a few per cent.
"""

import math

import numpy as np
from scipy import optimize, stats

import adaptis as ais

from .exact import autoregression_passes, steps_to

DRIFTING, BACKLOG, RUN, COUNT = range(4)


def nearest_to_a_limit(path, kinds, settings, limits, steps):
    levels, worst = np.zeros(len(kinds)), 0.0
    for _ in range(steps):
        for k in range(len(kinds)):
            value = path.draw("x", index=k)
            if kinds[k] == DRIFTING:
                levels[k] = settings[k] * levels[k] + value
            elif kinds[k] == BACKLOG:
                levels[k] = max(levels[k] + value - settings[k], 0.0)
            elif value < settings[k]:
                levels[k] += 1
            elif kinds[k] == RUN:
                levels[k] = 0
            worst = max(worst, levels[k] / limits[k])
    return worst


def _process(rng, kind, steps, chance):
    """Its input, its setting, and a limit that it passes with about that chance; and the exact one."""
    if kind == DRIFTING:
        memory = rng.uniform(0.2, 0.9)
        spread = (1 - memory**2) ** -0.5

        def passes(limit):
            return autoregression_passes(memory, steps, -9 * spread, limit)

        limit = optimize.brentq(lambda x: math.log(passes(x) / chance), 3 * spread, 8 * spread, xtol=0.01)
        return stats.norm(), memory, limit, passes(limit)
    if kind == BACKLOG:
        setting = int(rng.integers(1, 6))
        law = stats.poisson(setting * rng.uniform(0.3, 0.7))
        masses = law.pmf(np.arange(60))

        def jumps(level):
            return [(max(level + count - setting, 0), mass) for count, mass in enumerate(masses)]
    else:
        law, setting = stats.uniform(), rng.uniform(0.02, 0.4) if kind == RUN else rng.uniform(0.2, 3) / steps

        def jumps(level):
            return [(level + 1, setting), (0 if kind == RUN else level, 1 - setting)]

    for limit in range(1, 200):
        if (exact := steps_to(0, jumps, lambda level, limit=limit: level > limit, steps)) < 2 * chance:
            break
    return law, setting, limit + 0.5, exact


def processes(seed):
    rng = np.random.default_rng([2031, seed])
    kinds, steps, chance = rng.integers(4, size=rng.integers(2, 7)), int(rng.integers(25, 80)), rng.uniform(-9, -6)
    parts = [_process(rng, kind, steps, 10 ** (chance - rng.uniform(0, 1.5))) for kind in kinds]
    laws, settings, limits, chances = zip(*parts, strict=True)
    args = kinds, np.array(settings, dtype=float), np.array(limits), steps
    model = ais.PathModel(nearest_to_a_limit, {"x": list(laws)}, args=args)
    return ais.Study(model.above(1), exact=-math.expm1(np.log1p(-np.array(chances)).sum()))
