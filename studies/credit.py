"""The value at risk and the expected shortfall of 100 loans whose defaults share one Gaussian factor."""

import numpy as np
from scipy import stats

import adaptis as ais

EXPOSURES = 1 + np.arange(100) % 5
THRESHOLD = stats.norm.isf(0.01)  # each loan defaults with probability 1%
LOADING = 0.5


def loss(economy, own):
    return (LOADING * economy[:, None] + np.sqrt(1 - LOADING**2) * own > THRESHOLD) @ EXPOSURES


PORTFOLIO = ais.Model(loss, {"economy": stats.norm(), "own": ais.iid(stats.norm(), len(EXPOSURES))})


def exact_masses() -> np.ndarray:
    """The probability of each whole loss: convolve the loans given the economy, then integrate over it."""
    economy = np.linspace(-10, 10, 2001)
    default = stats.norm.sf((THRESHOLD - LOADING * economy) / np.sqrt(1 - LOADING**2))[:, None]
    masses = np.eye(1, EXPOSURES.sum() + 1).repeat(len(economy), axis=0)
    for exposure in EXPOSURES:
        masses = masses * (1 - default) + np.roll(masses, exposure, axis=1) * default
    return stats.norm.pdf(economy) @ masses * (economy[1] - economy[0])


LOANS, DEFAULTS = 250, 62


def t_portfolio(df: float) -> ais.Study:
    """Bassamboo, Juneja and Zeevi's portfolio (2008), in which one shared shock makes defaults come together."""
    own_weight, threshold = 3 * np.sqrt(1 - 0.25**2), 0.5 * np.sqrt(LOANS)

    def defaults(economy, own, shock):
        return ((0.25 * economy[:, None] + own_weight * own) / np.sqrt(shock / df)[:, None] > threshold).sum(axis=1)

    nodes = np.linspace(-9, 9, 721)
    shocks, masses = stats.chi2(df).ppf(stats.norm.cdf(nodes)), stats.norm.pdf(nodes) * (nodes[1] - nodes[0])
    chances = stats.norm.sf((threshold * np.sqrt(shocks / df) - 0.25 * nodes[:, None]) / own_weight)
    model = ais.Model(defaults, {"economy": stats.norm(), "own": ais.iid(stats.norm(), LOANS), "shock": stats.chi2(df)})
    exact = float(masses @ stats.binom.sf(DEFAULTS, LOANS, chances) @ masses)
    return ais.Study(model.above(DEFAULTS), {"automatic": None}, exact=exact)


def study(measure: str = "shortfall", tail: float = 1e-6, df: float | None = None) -> ais.Study:
    """`measure` is "shortfall" or "quantile", the value at risk. With `df`, it is the t-copula portfolio instead."""
    if df:
        return t_portfolio(df)
    masses = exact_masses()
    beyond = np.cumsum(masses[::-1])[::-1][1:]
    at_risk = int(np.argmax(beyond <= tail))
    exact = {"quantile": at_risk, "shortfall": at_risk + beyond[at_risk:].sum() / tail}[measure]
    return ais.Study(getattr(PORTFOLIO, measure)(tail=tail), {"automatic": None}, exact=float(exact))
