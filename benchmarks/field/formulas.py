"""A generator of formulas: sums, maxima, minima and optional terms of positive inputs, nested at random.

No input is used twice, so the output's law follows from those of its parts. It is worked out on a lattice, from
positive terms only. The last place of the lattice holds all that lies beyond.
"""

import functools
import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy import integrate, stats

import adaptis as ais

_PLACES, _FEW_PLACES = 6000, 600
_AGREEMENT, _MOST_DOUBLINGS = 0.002, 5
_JOINS = {"sum": np.add, "largest": np.maximum, "smallest": np.minimum}


class Node(NamedTuple):
    kind: str  # an input, an optional part, or a join of parts
    parts: tuple = ()
    name: str = ""
    law: Any = None


def _law(rng):
    scale = 10 ** rng.uniform(-0.4, 0.4)
    return [
        stats.expon(scale=scale),
        stats.gamma(rng.uniform(2, 9), scale=scale / 4),
        stats.lognorm(rng.uniform(0.2, 0.9), scale=scale),
        stats.weibull_min(rng.uniform(1, 3), scale=scale),
        stats.uniform(0, 3 * scale),
        stats.triang(0.3, scale=4 * scale),
        stats.rayleigh(scale=scale),
        stats.lomax(rng.uniform(5, 9), scale=4 * scale),
    ][rng.integers(8)]


def _grown(rng, size, names, above=""):
    if size == 1:
        node = Node("input", name=next(names), law=_law(rng))
    else:
        kind = str(rng.choice([each for each in ("sum", "sum", "largest", "smallest") if each != above]))
        count = int(rng.integers(2, min(size, 5) + 1))
        sizes = 1 + rng.multinomial(size - count, rng.dirichlet(np.ones(count)))
        node = Node(kind, tuple(_grown(rng, int(each), names, kind) for each in sizes))
    if above == "sum" and rng.random() < 0.15:
        return Node("optional", (node,), next(names), stats.bernoulli(10 ** rng.uniform(-3, -0.5)))
    return node


def _inputs(node):
    return functools.reduce(
        lambda found, part: found | _inputs(part), node.parts, {node.name: node.law} if node.law else {}
    )


def _value(node, draws):
    if node.kind == "input":
        return draws[node.name]
    parts = [_value(part, draws) for part in node.parts]
    return draws[node.name] * parts[0] if node.kind == "optional" else functools.reduce(_JOINS[node.kind], parts)


def _from_the_top(masses):
    return np.cumsum(masses[::-1])[::-1]


def _joined(kind, one, other):
    if kind == "sum":
        whole = np.convolve(one, other)
        return np.append(whole[: len(one) - 1], whole[len(one) - 1 :].sum())
    if kind == "smallest":
        return _joined("largest", one[::-1], other[::-1])[::-1]
    return one * np.cumsum(other) + other * np.append(0.0, np.cumsum(one)[:-1])


def _masses(node, edges):
    """Of the output, with each input rounded to the nearest place."""
    if node.kind == "input":
        below, above = np.r_[0.0, node.law.cdf(edges), 1.0], np.r_[1.0, node.law.sf(edges), 0.0]
        return np.where(below[1:] < 0.5, np.diff(below), -np.diff(above))
    parts = [_masses(part, edges) for part in node.parts]
    if node.kind == "optional":
        return node.law.mean() * parts[0] + (1 - node.law.mean()) * np.eye(1, len(edges) + 1)[0]
    return functools.reduce(functools.partial(_joined, node.kind), parts)


def chance_beyond(node, level, *, upper, places=_PLACES):
    masses = _masses(node, (np.arange(places) + 0.5) * level / (places - 0.5))
    return float(masses[-1] if upper else masses[:-1].sum())


def _settled_chance(node, level, *, upper):
    """On ever finer lattices until two agree, since a level may lie within a few places of the output's bound."""
    chances = (chance_beyond(node, level, upper=upper, places=_PLACES // 2 << k) for k in range(_MOST_DOUBLINGS + 1))
    for coarse, fine in itertools.pairwise(chances):
        if math.isclose(coarse, fine, rel_tol=_AGREEMENT):
            break
    return fine


def formula(seed, *, by_tail=False):
    """With `by_tail`, the question about an upper tail is its quantile or its shortfall."""
    rng = np.random.default_rng([2027, seed])
    node = _grown(rng, round(math.exp(rng.uniform(math.log(4), math.log(40)))), (f"x{k}" for k in itertools.count()))
    upper, wanted, low, high = rng.random() < 0.8, 10 ** rng.uniform(-10, -5), 1e-12, 1e4
    for _ in range(30):
        level = math.sqrt(low * high)
        rarer = chance_beyond(node, level, upper=upper, places=_FEW_PLACES) < wanted
        low, high = (low, level) if rarer == upper else (level, high)
    model = ais.Model(lambda **draws: _value(node, draws), _inputs(node))
    chance = _settled_chance(node, level, upper=upper)
    if not (upper and by_tail):
        return ais.Study((model.above if upper else model.below)(level), exact=chance)
    if seed % 2:
        return ais.Study(model.quantile(tail=chance), exact=level)

    def beyond(log_factor):
        return math.exp(log_factor) * chance_beyond(node, level * math.exp(log_factor), upper=True, places=_PLACES // 2)

    excess = integrate.quad(beyond, 0, 4, points=np.geomspace(1e-3, 1, 4), epsabs=0, epsrel=1e-3)[0]
    return ais.Study(model.shortfall(tail=chance), exact=level * (1 + excess / chance))
