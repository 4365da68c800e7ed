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


def study(measure: str = "shortfall", tail: float = 1e-6) -> ais.Study:
    """`measure` is "shortfall" or "quantile", the value at risk."""
    masses = exact_masses()
    beyond = np.cumsum(masses[::-1])[::-1][1:]
    at_risk = int(np.argmax(beyond <= tail))
    exact = {"quantile": at_risk, "shortfall": at_risk + beyond[at_risk:].sum() / tail}[measure]
    return ais.Study(getattr(PORTFOLIO, measure)(tail=tail), {"automatic": None}, exact=float(exact))
