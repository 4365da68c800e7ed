"""A generator of Markov networks of one to three counts, which overflow within a horizon or before they empty.

Jobs arrive, move on, leave and breed, at rates that are fixed or grow with a count. The watched score is one count or
their sum. Each network is written in one of four ways, and solved exactly on its states.
"""

import math

import numpy as np
from scipy import stats

import adaptis as ais

from .exact import first_passage

_MOST_STATES = 12_000


def _rates(counts, changes, sources, speeds, servers, room):
    rates = np.zeros(len(speeds))
    for k in range(len(speeds)):
        rates[k] = speeds[k] * (1 if sources[k] < 0 else min(counts[sources[k]], servers[k]))
        for place in range(len(counts)):
            if counts[place] + changes[k, place] > room[place]:
                rates[k] = 0.0
    return rates


def _picked(rates, share):
    left = share * rates.sum()
    for k in range(len(rates)):
        left -= rates[k]
        if left < 0:
            return k
    return int(np.argmax(rates))


_STEPS = (
    lambda path, rates, counts: path.race("event", rates, state=counts),
    lambda path, rates, counts: path.race("event", rates),
    lambda path, rates, counts: (_picked(rates, path.draw("pick", state=counts)), path.draw("wait") / rates.sum()),
    lambda path, rates, counts: (_picked(rates, path.draw("pick")), path.draw("wait") / rates.sum()),
)


def _simulation(step):
    def highest(path, start, watched, horizon, changes, sources, speeds, servers, room):
        counts, time = start.copy(), 0.0
        top = (counts * watched).sum()
        while horizon < math.inf or counts.sum() > 0:
            which, wait = step(path, _rates(counts, changes, sources, speeds, servers, room), counts)
            time += wait
            if time > horizon:
                break
            counts += changes[which]
            top = max(top, (counts * watched).sum())
            if path.reached(top):
                break
        return top

    return highest


def _reactions(rng, size):
    """Each is a change in the counts, the count that drives it, its speed for each server, and how many those are."""
    unit, found = np.eye(size, dtype=int), []
    inflow = np.where((np.arange(size) == 0) | (rng.random(size) < 0.4), rng.uniform(0.3, 1, size), 0.0)
    found += [(unit[k], -1, inflow[k], 1) for k in np.flatnonzero(inflow)]
    if rng.random() < 0.3:  # a rare batch
        found.append((unit[rng.integers(size)] * int(rng.integers(2, 6)), -1, 10 ** rng.uniform(-3, -1.5), 1))
    for k in range(size):
        servers = int(rng.choice([1, 1, 3, 1000]))
        speed = inflow[k] / rng.uniform(0.2, 0.7) / min(servers, 4)
        onward = rng.choice([1.0, rng.uniform(0.3, 0.9)]) * (k + 1 < size)
        if onward:
            inflow[k + 1] += onward * inflow[k]
            found.append((unit[k + 1] - unit[k], k, speed * onward, servers))
        if onward < 1:
            found.append((-unit[k], k, speed * (1 - onward), servers))
        if servers > 3 and rng.random() < 0.5:
            found.append((unit[k], k, speed * rng.uniform(0.1, 0.4), servers))
    return tuple(np.array(column) for column in zip(*found, strict=True))


def network(seed):
    rng = np.random.default_rng([2029, seed])
    size = int(rng.integers(1, 4))
    reactions, watched = _reactions(rng, size), np.eye(size, dtype=int)[rng.integers(size)] | (rng.random() < 0.5)
    room = np.where(watched, 10**6, rng.integers(5, 20, size))
    horizon = math.inf if rng.random() < 0.5 else 10 ** rng.uniform(0.7, 2)
    start, wanted = np.eye(size, dtype=int)[0], 10 ** rng.uniform(-10, -5)

    def jumps(counts):
        rates = _rates(counts, *reactions, room)
        return [(tuple(counts + change), rate) for change, rate in zip(reactions[0], rates, strict=True)]

    def exact(level):
        limits = {"within": horizon} if horizon < math.inf else {"ends": lambda counts: not any(counts)}
        return first_passage(tuple(start), jumps, lambda counts: counts @ watched > level, **limits)

    def states(level):
        return math.comb(level + watched.sum(), level) * np.prod(room[watched == 0] + 1)

    level = 4
    while (chance := exact(level)) > wanted and states(level + level // 4) < _MOST_STATES:
        level += level // 4
    style, racing = seed % len(_STEPS), {"event": ais.Choice(len(reactions[0]))}
    inputs = racing if style < 2 else {"pick": stats.uniform(), "wait": stats.expon()}
    model = ais.PathModel(_simulation(_STEPS[style]), inputs, args=(start, watched, horizon, *reactions, room))
    return ais.Study(model.above(level), exact=chance)
