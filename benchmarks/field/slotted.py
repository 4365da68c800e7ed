"""A generator of buffers in discrete time, in which several coins are tossed in each slot.

The server may break down, more often under load, and a rare burst may come. The coins share one input or have their
own. The question is an overflow within a horizon, the share of time that is spent high, or a mean with a fine.
"""

import itertools

import numpy as np
from scipy import sparse, stats
from scipy.sparse import linalg

import adaptis as ais

from .exact import steps_to

_ROOM = 80


def _by_one_input(path, length, up, arriving, serving, failing, mending, bursting, burst):
    up = path.draw("u") > failing * (1 + length) if up else path.draw("u") < mending
    u = path.draw("u")
    length += burst if u < bursting else 1 if u < bursting + arriving else 0
    if up and length > 0 and path.draw("u") < serving:
        length -= 1
    return min(length, _ROOM), up


def _by_their_own(path, length, up, arriving, serving, failing, mending, bursting, burst):
    weather, demand, service = path.draw("weather"), path.draw("demand"), path.draw("service")
    up = weather >= failing * (1 + length) if up else weather < mending
    if demand < arriving:
        length += 1
    elif demand < arriving + bursting:
        length += burst
    if up and length > 0 and service < serving:
        length -= 1
    return min(length, _ROOM), up


def _simulations(step):
    def longest(path, slots, *settings):
        length, up, most = 0, True, 0
        for _ in range(slots):
            length, up = step(path, length, up, *settings)
            most = max(most, length)
        return most

    def cycle(path, *settings):
        length, up = 0, True
        while True:
            length, up = step(path, length, up, *settings)
            path.observe(length)
            if up and length == 0:
                return

    def cost(path, slots, level, fine, *settings):
        length, up = 0, True
        for _ in range(slots):
            length, up = step(path, length, up, *settings)
            if length > level:
                return fine
        return 1.0

    return longest, cycle, cost


def _jumps(arriving, serving, failing, mending, bursting, burst):
    def jumps(state):
        length, up = state
        works = 1 - failing * (1 + length) if up else mending
        sizes = (0, 1 - arriving - bursting), (1, arriving), (burst, bursting)
        for (now, first), (size, second), (served, third) in itertools.product(
            ((True, works), (False, 1 - works)), sizes, ((1, serving), (0, 1 - serving))
        ):
            yield (min(max(length + size - served * now, 0), _ROOM), now), first * second * third

    return jumps


def _shares_above(jumps):
    """In the long run, for each level. The visits between two to the empty state keep their digits however few."""
    states = list(itertools.product(range(_ROOM + 1), (True, False)))
    steps = [(chance, states.index(after), k) for k, each in enumerate(states) for after, chance in jumps(each)]
    chances, *places = zip(*steps, strict=True)
    moving = sparse.csc_array((chances, places), shape=(len(states),) * 2)
    system = sparse.csc_array(sparse.eye_array(len(states) - 1) - moving[1:, 1:])
    visits = np.append(1.0, linalg.splu(system, "NATURAL", 0.0).solve(moving[1:, [0]].toarray().ravel()))
    return np.cumsum(visits.reshape(-1, 2).sum(axis=1)[:0:-1])[::-1] / visits.sum()


def slotted(seed):
    rng = np.random.default_rng([2034, seed])
    arriving, wanted, slots = rng.uniform(0.1, 0.4), 10 ** rng.uniform(-10, -6), int(10 ** rng.uniform(1.7, 2.6))
    serving, failing, mending = arriving / rng.uniform(0.42, 0.6), 10 ** rng.uniform(-7, -3.5), rng.uniform(0.05, 0.3)
    settings = arriving, serving, failing, mending, 10 ** rng.uniform(-8, -3), int(rng.integers(3, 14))
    step, kind, jumps = (_by_one_input, _by_their_own)[seed % 2], seed // 2 % 3, _jumps(*settings)
    inputs = dict.fromkeys(["weather", "demand", "service"] if seed % 2 else ["u"], stats.uniform())
    simulate = _simulations(step)[kind]
    if kind == 1:
        shares = _shares_above(jumps)
        level = min(int(np.sum(shares > wanted)), _ROOM - 20)
        return ais.Study(ais.CycleModel(simulate, inputs, args=settings).above(level), exact=float(shares[level]))
    for level in range(8, _ROOM - 20, 3):
        if (chance := steps_to((0, True), jumps, lambda state, level=level: state[0] > level, slots)) < wanted:
            break
    if kind == 0:
        return ais.Study(ais.PathModel(simulate, inputs, args=(slots, *settings)).above(level), exact=chance)
    fine = rng.uniform(0.3, 3) / chance
    model = ais.PathModel(simulate, inputs, args=(slots, level, fine, *settings))
    return ais.Study(model.mean(), exact=1 + chance * (fine - 1))
