"""Totals of many parts, each with its own size or its own chance."""

import numpy as np
from scipy import linalg, stats

import adaptis as ais

from .exact import level_with, losses_of, total_of

NORMAL, UNIFORM = stats.norm(), stats.uniform()
# The units of the IEEE Reliability Test System (1979): megawatts, number, and forced outage rate.
UNITS = [(12, 5, 0.02), (20, 4, 0.1), (50, 6, 0.01), (76, 4, 0.02), (100, 3, 0.04), (155, 4, 0.04), (197, 3, 0.05)]
UNITS += [(350, 1, 0.08), (400, 2, 0.12)]


def book(names, seed):
    """Each name's exposure, and its chance of default."""
    rng = np.random.default_rng(seed)
    return np.ceil(rng.lognormal(1, 1, names)).astype(int), 10 ** rng.uniform(-3, -1.5, names)


def _grid():
    """The load that is not served; the law of the capacity that is out, and the margin that each leaves."""
    sizes, numbers, rates = zip(*UNITS, strict=True)
    sizes, rates = np.repeat(sizes, numbers), np.repeat(rates, numbers)
    inputs = {"state": ais.iid(UNIFORM, len(sizes)), "load": stats.norm(1400, 80)}
    model = ais.Model(lambda state, load: np.maximum(load - (state > rates) @ sizes, 0), inputs)
    return model, losses_of(sizes, rates), (sizes.sum() - np.arange(sizes.sum() + 1) - 1400) / 80


def loss_of_load():
    model, law, margins = _grid()
    return ais.Study(model.above(0), exact=law @ NORMAL.sf(margins))


def load_not_served():
    model, law, margins = _grid()
    return ais.Study(model.mean(), exact=80 * law @ (NORMAL.pdf(margins) - margins * NORMAL.sf(margins)))


def loan_book(names=100):
    sizes, chances = book(names, 0)
    level, exact = level_with(losses_of(sizes, chances), 1e-8)
    model = ais.Model(lambda fate: (fate < chances) @ sizes, {"fate": ais.iid(UNIFORM, names)})
    return ais.Study(model.above(level), exact=exact)


def large_book():
    return loan_book(500)


def book_shortfall():
    sizes, chances = book(80, 2)
    level = level_with(law := losses_of(sizes, chances), 1e-7)[0]
    model = ais.Model(lambda fate: (fate < chances) @ sizes, {"fate": ais.iid(UNIFORM, 80)})
    return ais.Study(model.shortfall(1 - 1e-7), exact=level + np.maximum(np.arange(len(law)) - level, 0) @ law / 1e-7)


def _loss(path, sizes, chances):
    loss = 0
    for name in range(len(sizes)):
        if path.draw("fate") < chances[name]:
            loss += sizes[name]
    return loss


def book_in_a_loop():
    model, study = ais.PathModel(_loss, {"fate": UNIFORM}, args=book(100, 0)), loan_book()
    return ais.Study(model.above(study.question.level), exact=study.exact)


def book_with_a_market():
    (sizes, chances), markets = book(100, 0), np.arange(-9, 4, 0.1)

    def barriers(market):
        return (NORMAL.ppf(chances) - 0.25 * market[:, None]) / np.sqrt(1 - 0.25**2)

    tails = [losses_of(sizes, each)[116:].sum() for each in NORMAL.cdf(barriers(markets))]
    inputs = {"market": NORMAL, "own": ais.iid(NORMAL, 100)}
    model = ais.Model(lambda market, own: (own < barriers(market)) @ sizes, inputs)
    return ais.Study(model.above(115), exact=0.1 * NORMAL.pdf(markets) @ tails)


def book_with_recoveries():
    sizes, chances = book(60, 6)
    law = total_of((size, [1 - each, *[each / 4] * 4]) for size, each in zip(sizes, chances, strict=True))
    level, exact = level_with(law, 1e-8)
    inputs = {"fate": ais.iid(UNIFORM, 60), "quarters": ais.iid(stats.randint(1, 5), 60)}
    model = ais.Model(lambda fate, quarters: ((fate < chances) * quarters) @ sizes, inputs)
    return ais.Study(model.above(level), exact=exact)


def weighted_energy():
    """Two squared normals make an exponential."""
    weights = 1 / np.sqrt(np.arange(1, 41))
    model = ais.Model(lambda x: x**2 @ np.repeat(weights, 2), {"x": ais.iid(NORMAL, 80)})
    rates = 0.5 / weights
    return ais.Study(model.above(70), exact=linalg.expm(70 * (np.diag(rates[:-1], 1) - np.diag(rates)))[0].sum())


PORTFOLIOS = {
    case.__name__: case
    for case in (
        loss_of_load,
        load_not_served,
        loan_book,
        large_book,
        book_shortfall,
        book_in_a_loop,
        book_with_a_market,
        book_with_recoveries,
        weighted_energy,
    )
}
