"""A generator of backlogs in discrete time, whose demand follows a mode that changes at random.

There are one to three modes, of which a rare one may overload the system, and the capacity may be fixed or random.
The question is about the worst backlog in a horizon, the last one, or the long run. Half pass a state.
"""

import math

import numpy as np
from scipy import sparse, stats
from scipy.sparse import linalg

import adaptis as ais

_MOST = 500  # backlog that the exact answer keeps apart


def _step(path, mode, waiting, moves):
    waiting = max(waiting + path.draw("demand", index=mode) - path.draw("capacity"), 0)
    return np.searchsorted(moves[mode], path.draw("change")), waiting


def _step_with_a_state(path, mode, waiting, moves):
    state = waiting, mode
    waiting = max(waiting + path.draw("demand", index=mode, state=state) - path.draw("capacity", state=state), 0)
    return np.searchsorted(moves[mode], path.draw("change", state=state)), waiting


def _simulations(step):
    def worst(path, moves, days):
        mode = waiting = top = 0
        for _ in range(days):
            mode, waiting = step(path, mode, waiting, moves)
            top = max(top, waiting)
            if path.reached(top):
                break
        return top

    def last(path, moves, days):
        mode = waiting = 0
        for _ in range(days):
            mode, waiting = step(path, mode, waiting, moves)
        return waiting

    def cycle(path, moves, days):
        mode = waiting = 0
        while True:
            path.observe(waiting)
            mode, waiting = step(path, mode, waiting, moves)
            if not (mode or waiting):
                return

    return worst, last, cycle


def _demand(rng, mean):
    spread = rng.uniform(1, 4)
    return [
        stats.poisson(mean),
        stats.binom(math.ceil(mean * (1 + spread)), mean / math.ceil(mean * (1 + spread))),
        stats.nbinom(spread, spread / (spread + mean)),
    ][rng.integers(3)]


def _transitions(demands, capacity, changes):
    """Between states numbered backlog × modes + mode. The highest backlog holds all beyond it."""
    levels, blocks = np.arange(_MOST + 1), []
    for mode, demand in enumerate(demands):
        step = np.zeros((_MOST + 1, _MOST + 1))
        for served in range(int(capacity.support()[1]) + 1):
            needed = levels - levels[:, None] + served
            chances = demand.pmf(np.arange(-_MOST, 2 * _MOST))[needed + _MOST]
            chances[:, 0], chances[:, -1] = demand.cdf(needed[:, 0]), demand.sf(needed[:, -1] - 1)
            step += capacity.pmf(served) * chances
        blocks.append(np.kron(step, np.outer(np.eye(len(demands))[mode], changes[mode])))
    return sum(blocks)


def backlog(seed):
    rng = np.random.default_rng([2030, seed])
    modes, size = int(rng.integers(1, 4)), int(rng.integers(2, 12))
    capacity = stats.binom(size, rng.choice([1.0, 0.9, 0.6]))
    loads = np.append(rng.uniform(0.3, 0.7), rng.uniform(0.2, 1.5, modes - 1))
    changes = np.diag(np.append(1.0, rng.uniform(0.3, 0.9, modes - 1)))
    changes[0, 1:] = 10 ** rng.uniform(-4, -1.3, modes - 1)
    changes[:, 0] += 1 - changes.sum(axis=1)
    demands, days = [_demand(rng, load * capacity.mean()) for load in loads], round(10 ** rng.uniform(1.2, 2.5))
    moving, kind = _transitions(demands, capacity, changes), seed % 3
    waiting = np.arange(len(moving)) // modes
    if kind == 2:
        rest = sparse.csc_array(np.eye(len(moving) - 1) - moving[1:, 1:].T)
        where = np.append(1.0, linalg.spsolve(rest, moving[0, 1:]))
    else:
        where = _after(moving, days)[-1]
    tails = np.cumsum(where[::-1])[::-1][modes::modes] / where.sum()
    level = min(int(np.argmax(np.append(tails, 0) < 10 ** rng.uniform(-11, -6))), _MOST // 2)
    exact = tails[level]
    if kind == 0:
        kept = waiting <= level
        exact = (_after(moving[np.ix_(kept, kept)], days - 1) @ moving[np.ix_(kept, ~kept)].sum(axis=1)).sum()
    function = _simulations(_step_with_a_state if seed % 2 else _step)[kind]
    inputs = {"demand": demands, "capacity": capacity, "change": stats.uniform()}
    args = np.cumsum(changes, axis=1)[:, :-1].copy(), days
    model = (ais.CycleModel if kind == 2 else ais.PathModel)(function, inputs, args=args)
    return ais.Study(model.above(level), exact=float(exact))


def _after(moving, days):
    """The chance of each state at the start, and after each day."""
    found = [np.eye(1, len(moving))[0]]
    for _ in range(days):
        found.append(found[-1] @ moving)
    return np.array(found)
