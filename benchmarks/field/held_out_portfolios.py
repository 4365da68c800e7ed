"""More totals of unlike parts. One that guides a change goes to `portfolios`."""

import numpy as np
from scipy import stats

import adaptis as ais

from .exact import level_with, losses_of, total_of

UNIFORM = stats.uniform()


def signed_ranks():
    """Wilcoxon's test, on both sides."""
    ranks = np.arange(1, 71)
    level, tail = level_with(losses_of(ranks, np.full(70, 0.5)), 1e-9)
    model = ais.Model(lambda x: np.abs((x > 0) @ ranks - ranks.sum() / 2), {"x": ais.iid(stats.laplace(), 70)})
    return ais.Study(model.above(level - ranks.sum() / 2), exact=2 * tail)


def life_policies():
    rng = np.random.default_rng(11)
    sums, ages = np.ceil(rng.pareto(2.5, 300) * 5).astype(int), rng.uniform(30, 75, 300)
    hazards = 5e-5 * np.exp(0.09 * ages)
    level, exact = level_with(losses_of(sums, -np.expm1(-hazards)), 1e-7)
    model = ais.Model(lambda life: (life < hazards) @ sums, {"life": ais.iid(stats.expon(), 300)})
    return ais.Study(model.above(level), exact=exact)


def derated_turbines():
    sizes, chances = np.random.default_rng(12).integers(1, 15, 45), [0.9, 0.07, 0.03]
    level, exact = level_with(total_of((size, chances) for size in sizes), 1e-9)
    state = ais.iid(stats.rv_discrete(values=(range(3), chances)), 45)
    model = ais.Model(lambda state: (2 - state) @ sizes, {"state": state})
    return ais.Study(model.below(2 * sizes.sum() - level), exact=exact)


def _traffic(path, rates, shares):
    load = 0.0
    for source in range(len(rates)):
        load += rates[source] * (path.draw("phase") < shares[source])
    return load


def unlike_sources():
    rng = np.random.default_rng(13)
    rates, shares = rng.choice([1, 2, 5, 10, 25], 64), rng.uniform(0.01, 0.2, 64)
    level, exact = level_with(losses_of(rates, shares), 1e-9)
    return ais.Study(ais.PathModel(_traffic, {"phase": UNIFORM}, args=(rates, shares)).above(level), exact=exact)


def excess_of_claims():
    costs = np.random.default_rng(14).integers(1, 20, 50)
    level = level_with(law := total_of((cost, stats.poisson(0.3).pmf(np.arange(25))) for cost in costs), 1e-7)[0]
    model = ais.Model(lambda claims: np.maximum(claims @ costs - level, 0), {"claims": ais.iid(stats.poisson(0.3), 50)})
    return ais.Study(model.mean(), exact=np.maximum(np.arange(len(law)) - level, 0) @ law)


def two_feeders():
    """Either may be overloaded."""
    loads = np.random.default_rng(15).integers(1, 12, (2, 40))
    first, second = (losses_of(each, np.full(40, 0.1)) for each in loads)
    level = level_with(first, 1e-8)[0]
    inputs = {"on": ais.iid(stats.bernoulli(0.1), 80)}
    model = ais.Model(lambda on: (on.reshape(-1, 2, 40) * loads).sum(axis=2).max(axis=1), inputs)
    return ais.Study(model.above(level), exact=first[level + 1 :].sum() + second[level + 1 :].sum())


def chain_of_losses():
    """The share of a signal that is left after many joints, each of which may lose some decibels."""
    rng = np.random.default_rng(16)
    decibels, chances = rng.integers(1, 9, 50), rng.uniform(0.005, 0.05, 50)
    level, exact = level_with(losses_of(decibels, chances), 1e-8)
    inputs = {"fit": ais.iid(UNIFORM, 50)}
    model = ais.Model(lambda fit: np.where(fit < chances, 10 ** (-decibels / 10), 1.0).prod(axis=1), inputs)
    return ais.Study(model.below(10 ** (-(level + 0.5) / 10)), exact=exact)


def stake_offline():
    stakes = np.ceil(200 / np.arange(4, 124)).astype(int)
    law = losses_of(stakes, np.full(120, 0.02))
    model = ais.Model(lambda down: down @ stakes, {"down": ais.iid(stats.bernoulli(0.02), 120)})
    return ais.Study(model.above(stakes.sum() // 3), exact=law[stakes.sum() // 3 + 1 :].sum())


HELD_OUT_PORTFOLIOS = {
    case.__name__: case
    for case in (
        signed_ranks,
        life_policies,
        derated_turbines,
        unlike_sources,
        excess_of_claims,
        two_feeders,
        chain_of_losses,
        stake_offline,
    )
}
