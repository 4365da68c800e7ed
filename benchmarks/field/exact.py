"""Exact probabilities of first passage, for Markov chains and for autoregressions. Every term is positive."""

import collections
import functools
import itertools
import math

import numpy as np
from scipy import sparse, stats
from scipy.sparse import linalg


def first_passage(start, jumps, target, *, within=None, ends=lambda state: False):
    """The chance that a chain reaches a `target` state `within` a time, or else before one that `ends` it.

    `jumps(state)` gives pairs of a next state and its rate.
    """
    numbers, states, edges, leaving, arriving = {start: 0}, [start], [], [], []
    for number, state in enumerate(states):
        live = [(after, rate) for after, rate in jumps(state) if rate > 0]
        leaving.append(sum(rate for _, rate in live))
        arriving.append(sum(rate for after, rate in live if target(after)))
        for after, rate in live:
            if not target(after) and not ends(after):
                if after not in numbers:
                    numbers[after] = len(states)
                    states.append(after)
                edges.append((rate, number, numbers[after]))
    rates, *places = zip(*edges, strict=True)
    leaving, arriving = np.array(leaving, dtype=float), np.array(arriving, dtype=float)
    moving = sparse.csr_array((rates, places), shape=(len(states),) * 2)
    if within is None:
        return float(linalg.spsolve((sparse.diags_array(leaving) - moving).tocsc(), arriving)[0])
    # Uniformisation: the chain is looked at whenever a clock of the highest rate rings.
    pace = leaving.max()
    ticks = stats.poisson(pace * within)
    where, total = np.eye(1, len(states))[0], 0.0
    for still_running in ticks.sf(np.arange(int(ticks.mean() + 12 * ticks.std() + 80))):
        total += still_running * (where @ arriving) / pace
        where = (moving.T @ where + (pace - leaving) * where) / pace
    return float(total)


def steps_to(start, jumps, target, steps):
    """The same for a chain in discrete time, within that many steps. The rates are chances."""
    where, total = {start: 1.0}, 0.0
    for _ in range(steps):
        before, where = where, collections.defaultdict(float)
        for state, mass in before.items():
            for after, chance in jumps(state):
                if target(after):
                    total += mass * chance
                else:
                    where[after] += mass * chance
    return total


def autoregression_passes(memory, steps, low, high, nodes=400):
    """The chance that x ← memory × x + a standard normal, from 0, passes `high` within `steps` and before `low`."""
    points, weights = np.polynomial.legendre.leggauss(nodes)
    points, weights = (high + low) / 2 + (high - low) / 2 * points, (high - low) / 2 * weights
    step = stats.norm.pdf(points[:, None] - memory * points) * weights[:, None]
    masses, total = stats.norm.pdf(points) * weights, stats.norm.sf(high)
    for _ in range(steps - 1):
        total += masses @ stats.norm.sf(high - memory * points)
        masses = step @ masses
    return float(total)


def turns_of(step, *laws):
    """`jumps` for a chain whose next state is `step(state, *outcomes)`.

    Each law is a dict of chances by outcome, or a function that gives one for the state.
    """

    @functools.cache
    def jumps(state):
        found = collections.defaultdict(float)
        for outcomes in itertools.product(*((law(state) if callable(law) else law).items() for law in laws)):
            found[step(state, *(value for value, _ in outcomes))] += math.prod(chance for _, chance in outcomes)
        return list(found.items())

    return jumps


def coin(chance):
    return {1: chance, 0: 1 - chance}


def counts(law, most):
    """Of a discrete scipy distribution. The last takes in all that are greater."""
    return {k: law.pmf(k) for k in range(most)} | {most: law.sf(most - 1)}


def total_of(parts):
    """The law of a sum of whole numbers. Each part is its weight, and the chances of 0, 1, 2, ... times that."""
    law = np.ones(1)
    for weight, chances in parts:
        own = np.zeros(weight * (len(chances) - 1) + 1)
        own[::weight] = chances
        law = np.convolve(law, own)
    return law


def losses_of(sizes, chances):
    return total_of((size, [1 - chance, chance]) for size, chance in zip(sizes, chances, strict=True))


def level_with(law, tail):
    """The lowest whole number that is passed with less than that chance, and the chance."""
    tails = np.cumsum(law[::-1])[::-1][1:]
    level = int(np.argmax(tails < tail))
    return level, tails[level]
