"""A generator of fault trees whose gates share basic events. The exact chance is a sum over every state of those.

A tree is written in one of three ways: with lifetimes and a time of failure, with strengths against loads, or with
flags and a bare yes or no.
"""

import math

import numpy as np
from scipy import optimize, stats

import adaptis as ais


def _gates(rng, events):
    """Each lists its inputs, which are events or earlier gates, and how many of them must fail. The last is the top."""
    gates, unused = [], list(rng.permutation(events))
    while len(unused) > 1:
        count = min(int(rng.integers(2, 5)), len(unused))
        shared = rng.choice(events + len(gates), rng.integers(0, 2))
        inputs = sorted({*map(int, unused[:count]), *map(int, shared)})
        gates.append((inputs, int(rng.choice([1, 1, 2, len(inputs)]))))
        unused = [*unused[count:], events + len(gates) - 1]
    return gates


def _top(gates, margins):
    """The margin of the top event, from a row for each basic event. The lowest fail first."""
    margins = list(margins)
    for inputs, needed in gates:
        margins.append(np.sort([margins[each] for each in inputs], axis=0)[needed - 1])
    return margins[-1]


def fault_tree(seed):
    rng = np.random.default_rng([2028, seed])
    events = int(rng.integers(8, 19))
    gates, odds = _gates(rng, events), np.exp(rng.normal(0, 1.5, events))
    works = (np.arange(2**events) >> np.arange(events)[:, None] & 1).astype(np.int8)
    failing = works[:, _top(gates, works) == 0]

    def exact(chances):
        return float(np.exp(np.log(chances) @ (1 - failing) + np.log1p(-chances) @ failing).sum())

    wanted = rng.uniform(-10, -5) * math.log(10)
    scale = optimize.brentq(lambda log: math.log(exact(1 / (1 + np.exp(-log) / odds))) - wanted, -35, 5, xtol=0.01)
    chances, style = 1 / (1 + math.exp(-scale) / odds), seed % 3
    if style == 0:
        shapes = rng.choice([0.8, 1.0, 2.0], events)
        laws = [stats.weibull_min(k, scale=(-math.log1p(-p)) ** (-1 / k)) for k, p in zip(shapes, chances, strict=True)]
    elif style == 1:
        spreads = 10 ** rng.uniform(-1, 1, events)
        laws = [stats.norm(1 + sd * stats.norm.isf(p), sd) for sd, p in zip(spreads, chances, strict=True)]
    else:
        laws = [stats.bernoulli(p) for p in chances]

    def system(**parts):
        margins = [parts[f"part{k}"] for k in range(events)]
        return _top(gates, [1 - each for each in margins] if style == 2 else margins)

    model = ais.Model(system, {f"part{k}": law for k, law in enumerate(laws)})
    return ais.Study(model.below(1), exact=exact(chances))
