"""A generator of queues with a rare trigger that acts only once the queue is some way up.

The trigger brings a batch of jobs, or a slow spell, and has from a thirtieth to a half of the event. It is written in
one of six ways. The queue runs until it empties, or for a number of steps.
"""

import numpy as np
from scipy import optimize, stats

import adaptis as ais

from .exact import first_passage, steps_to

DOWN, UP, TRIGGER = range(3)


def _by_option(path, up, chance):
    return path.choose("step", ((1 - up) * (1 - chance), up * (1 - chance), chance))


def _by_a_flag(path, up, chance):
    return TRIGGER if path.draw("flag") and chance else int(path.draw("coin") < up)


def _by_a_code(path, up, chance):
    code = path.draw("code")
    return TRIGGER if code == 7 and chance else int(path.draw("coin") < up)


def _by_one_uniform(path, up, chance):
    coin = path.draw("coin")
    return UP if coin < up * (1 - chance) else DOWN if coin < 1 - chance else TRIGGER


def _by_a_strength(path, up, chance):
    return TRIGGER if chance and path.draw("strength") < 0 else int(path.draw("coin") < up)


def _by_clocks(path, up, chance):
    arrival, service = path.draw("arrival") / up, path.draw("service") / (1 - up)
    if chance and path.draw("fault") * (1 - chance) / chance < min(arrival, service):
        return TRIGGER
    return int(arrival < service)


def _inputs(chance):
    coin, codes = {"coin": stats.uniform()}, np.where(np.arange(12) == 7, chance, (1 - chance) / 11)
    return {
        _by_option: {"step": ais.Choice(3)},
        _by_a_flag: coin | {"flag": stats.bernoulli(chance)},
        _by_a_code: coin | {"code": stats.rv_discrete(values=(np.arange(12), codes))},
        _by_one_uniform: coin,
        _by_a_strength: coin | {"strength": stats.norm(stats.norm.isf(chance))},
        _by_clocks: dict.fromkeys(["arrival", "service", "fault"], stats.expon()),
    }


def _simulation(step):
    def longest(path, steps, level, armed, chance, batch, ups):
        jobs, most, slow, done = 1, 1, 0, 0
        while most <= level and (done < steps if steps else jobs > 0):
            which = step(path, ups[slow], chance if jobs >= armed else 0.0)
            if which == TRIGGER:
                jobs, slow = jobs + batch, int(batch == 0)
            else:
                jobs = max(jobs + 2 * which - 1, 0)
            most, done = max(most, jobs), done + 1
        return most

    return longest


def trigger(seed):
    rng = np.random.default_rng([2032, seed])
    up, steps = rng.uniform(0.25, 0.4), int(rng.integers(100, 300)) * (rng.random() < 0.4)
    level = int(rng.uniform(14, 22) / np.log((1 - up) / up))
    armed, share = int(level * rng.uniform(0.05, 0.6)), 10 ** rng.uniform(-1.5, -0.3)
    batch, ups = int(level * rng.uniform(0.3, 1)) * (rng.random() < 0.6), (up, rng.uniform(0.45, 0.8))

    def exact(chance):
        def jumps(state):
            (jobs, slow), own = state, chance * (state[0] >= armed)
            moves = ((jobs + 1, slow), ups[slow] * (1 - own)), ((max(jobs - 1, 0), slow), (1 - ups[slow]) * (1 - own))
            return [*moves, ((jobs + batch, int(batch == 0)), own)]

        if steps:
            return steps_to((1, 0), jumps, lambda state: state[0] > level, steps)
        return first_passage((1, 0), jumps, lambda state: state[0] > level, ends=lambda state: state[0] == 0)

    wanted = np.log(exact(0.0) / (1 - share))
    chance = float(np.exp(optimize.brentq(lambda log: np.log(exact(np.exp(log))) - wanted, -40, -1, xtol=0.01)))
    step, inputs = list(_inputs(chance).items())[seed % 6]
    model = ais.PathModel(_simulation(step), inputs, args=(steps, level, armed, chance, batch, ups))
    return ais.Study(model.above(level), exact=exact(chance))
