"""A generator of reaction networks of one or two species, run by Gillespie's method in six textbook ways.

Molecules are made, decay, breed, convert, pair up and prey on each other. The question is whether the first species
gets high or low within a horizon, or is so at the horizon itself. A full species takes in no more.
"""

import math

import numpy as np
from scipy import sparse, stats

import adaptis as ais

_ROOM = 90, 25


def _propensities(counts, speeds, needs, changes):
    rates = speeds.copy()
    for k in range(len(rates)):
        for place in range(2):
            for taken in range(needs[k, place]):
                rates[k] *= max(counts[place] - taken, 0)
            if counts[place] + changes[k, place] > _ROOM[place]:
                rates[k] = 0.0
    return rates


def _by_adding(path, rates):
    wait, goal = path.draw("wait") / rates.sum(), path.draw("u") * rates.sum()
    which, running = 0, rates[0]
    while running < goal:
        which += 1
        running += rates[which]
    return which, wait


def _by_one_input(path, rates):
    first, second = path.draw("u"), path.draw("u")
    total = np.sum(rates)
    return np.searchsorted(np.cumsum(rates) / total, second), math.log(1 / first) / total


def _by_counting(path, rates):
    sums = rates.cumsum()
    return (sums < sums[-1] * path.draw("u")).sum(), path.draw("wait") / sums[-1]


def _by_subtracting(path, rates):
    left, which = path.draw("u") * rates.sum(), np.argmax(rates)
    for k, rate in enumerate(rates):
        if left >= rate:
            left -= rate
        else:
            which = k
            break
    return which, path.draw("wait") / rates.sum()


def _by_first_reaction(path, rates):
    which, soonest = 0, math.inf
    for k in range(len(rates)):
        if rates[k] > 0:
            wait = path.draw("wait") / rates[k]
            if wait < soonest:
                which, soonest = k, wait
    return which, soonest


def _by_a_race(path, rates):
    return path.race("reaction", rates)


_STEPS = _by_adding, _by_one_input, _by_counting, _by_subtracting, _by_first_reaction, _by_a_race


def _simulations(step):
    def furthest(path, start, horizon, sign, speeds, needs, changes):
        counts, time, record = start.copy(), 0.0, sign * start[0]
        while True:
            which, wait = step(path, _propensities(counts, speeds, needs, changes))
            time += wait
            if time > horizon:
                return record
            counts += changes[which]
            record = max(record, sign * counts[0])

    def at_the_end(path, start, horizon, sign, speeds, needs, changes):
        counts, time = start.copy(), 0.0
        while True:
            which, wait = step(path, _propensities(counts, speeds, needs, changes))
            time += wait
            if time > horizon:
                return sign * counts[0]
            counts += changes[which]

    return furthest, at_the_end


def _network(rng):
    """A start, and for each reaction its speed, what it needs and what it changes."""
    first, second = rng.uniform(15, 35), rng.uniform(2, 6)
    found = [(first, (0, 0), (1, 0)), (1.0, (1, 0), (-1, 0))]
    extras = [
        [(rng.uniform(0.2, 0.6), (1, 0), (1, 0)), (0.4 / first, (2, 0), (-1, 0))],
        [(rng.uniform(0.1, 0.4) / first, (2, 0), (-2, 0))],
        [(10 ** rng.uniform(-3, -1), (0, 0), (int(rng.integers(3, 9)), 0))],
        [(second / first, (1, 0), (-1, 1)), (0.5, (0, 1), (1, -1)), (0.5, (0, 1), (0, -1))],
        [(second, (0, 0), (0, 1)), (1.0, (0, 1), (0, -1)), (rng.uniform(0.1, 0.5) / second, (1, 1), (-1, 0))],
        [(second / 2, (0, 0), (0, 1)), (1.0, (0, 1), (0, -1)), (rng.uniform(1, 2), (0, 1), (1, 0))],
    ]
    found += [each for k in rng.choice(len(extras), rng.integers(1, 3), replace=False) for each in extras[k]]
    order = rng.permutation(len(found))
    return np.array([round(first), 0]), *(np.array(column)[order] for column in zip(*found, strict=True))


def _chance(start, horizon, network, counted, *, absorbs):
    """By uniformisation, in which every term is positive. `counted` is true of the first counts in the event."""
    shape = _ROOM[0] + 1, _ROOM[1] + 1
    states = np.array(list(np.ndindex(shape)))
    inside = counted[states[:, 0]]
    rates = np.array([_propensities(each, *network) for each in states]) * ~(inside & absorbs)[:, None]
    rows, reactions = np.nonzero(rates)
    afters = np.ravel_multi_index((states[rows] + network[2][reactions]).T, shape)
    leaving = rates.sum(axis=1)
    moving = sparse.csr_array((rates[rows, reactions], (afters, rows)), shape=(len(states),) * 2)
    ticks = stats.poisson((pace := leaving.max()) * horizon)
    where, total = np.eye(1, len(states), np.ravel_multi_index(start, shape))[0], 0.0
    for chance in ticks.pmf(np.arange(int(ticks.mean() + 12 * ticks.std() + 80))):
        total += chance * where[inside].sum()
        where = (moving @ where + (pace - leaving) * where) / pace
    return float(total)


def reactions(seed):
    rng = np.random.default_rng([2033, seed])
    (start, *network), horizon = _network(rng), 10 ** rng.uniform(-0.2, 0.8)
    sign, ends, wanted = int(rng.choice([1, 1, -1])), bool(rng.random() < 0.4), 10 ** rng.uniform(-9, -5)
    for level in range(sign * (start[0] + 9 * sign), _ROOM[0] - 9 if sign > 0 else 0, 4):
        exact = _chance(start, horizon, network, sign * np.arange(_ROOM[0] + 1) > level, absorbs=not ends)
        if exact < wanted:
            break
    step = _STEPS[seed % len(_STEPS)]
    known = {"u": stats.uniform(), "wait": stats.expon(), "reaction": ais.Choice(len(network[0]))}
    inputs = {name: each for name, each in known.items() if name in step.__code__.co_consts}
    model = ais.PathModel(_simulations(step)[ends], inputs, args=(start, horizon, sign, *network))
    return ais.Study(model.above(level), exact=exact)
