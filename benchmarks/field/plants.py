"""A generator of repairable plants: two to five groups of spares, of which any one can fail the mission.

The groups differ in size and in how often their parts fail, so their shares of the event run from most of it to a
thousandth. They have their own repair crews, or share one. Each plant is written in one of four ways.
"""

import math

import numpy as np
from scipy import stats

import adaptis as ais

from .exact import first_passage


def _rates(down, sizes, failing, repairing, shared):
    """Of a failure in each group, and then of a repair. A shared crew serves the first group that needs it."""
    rates, free = np.zeros(2 * len(down)), True
    for k in range(len(down)):
        rates[k] = failing[k] * (sizes[k] - down[k])
        if down[k] and free:
            rates[len(down) + k], free = repairing[k], not shared
    return rates


def _picked(rates, share):
    return min(np.searchsorted(np.cumsum(rates), share * rates.sum(), side="right"), len(rates) - 1)


_STEPS = (
    lambda path, rates, down, left: path.race("event", rates, state=down, until=left),
    lambda path, rates, down, left: path.race("event", rates, until=left),
    lambda path, rates, down, left: (path.choose("event", rates), path.draw("wait") / rates.sum()),
    lambda path, rates, down, left: (_picked(rates, path.draw("pick")), path.draw("wait") / rates.sum()),
)


def _simulation(step):
    def fewest_left(path, mission, sizes, failing, repairing, shared):
        down, time, fewest = np.zeros(len(sizes), dtype=np.int64), 0.0, sizes.min()
        while fewest > 0:
            which, wait = step(path, _rates(down, sizes, failing, repairing, shared), down, mission - time)
            time += wait
            if time > mission:
                break
            down[which % len(sizes)] += 1 if which < len(sizes) else -1
            fewest = min(fewest, (sizes - down).min())
        return fewest

    return fewest_left


def plant(seed):
    rng = np.random.default_rng([2031, seed])
    count, mission, shared = int(rng.integers(2, 6)), 10 ** rng.uniform(1.5, 3), bool(rng.random() < 0.5)
    sizes, repairing = rng.integers(3, 7 if count < 5 else 6, count), rng.uniform(0.5, 2, count)
    chances = 10 ** (rng.uniform(-9, -6) - rng.uniform(0, 3, count) * (np.arange(count) > 0))
    ways = np.array([math.factorial(size) for size in sizes])
    failing = repairing * (chances / (mission * repairing * ways)) ** (1 / sizes)
    changes = np.vstack([np.eye(count, dtype=int), -np.eye(count, dtype=int)])

    def jumps(down):
        return list(zip(map(tuple, down + changes), _rates(down, sizes, failing, repairing, shared), strict=True))

    exact = first_passage((0,) * count, jumps, lambda down: (down == sizes).any(), within=mission)
    style, options = seed % len(_STEPS), {"event": ais.Choice(2 * count)}
    inputs = (options if style < 3 else {"pick": stats.uniform()}) | ({"wait": stats.expon()} if style > 1 else {})
    model = ais.PathModel(_simulation(_STEPS[style]), inputs, args=(mission, sizes, failing, repairing, shared))
    return ais.Study(model.below(1), exact=exact)
