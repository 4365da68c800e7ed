"""The mean of a standard exponential, or of the largest of several (Yön, 2007)."""

import numpy as np
from scipy import stats

import adaptis as ais
from adaptis.families import Exponential, Gamma, Pareto


def study(count: int = 1) -> ais.Study:
    largest = ais.Model(lambda x: x.max(axis=1), {"x": ais.iid(stats.expon(), count)})
    families = {"exponential": Exponential(), "Pareto": Pareto(), "gamma": Gamma()}
    sweeps = {"rate": ("exponential", "x.rate", np.linspace(0.2, 1.3, 45))}
    return ais.Study(largest.mean(), families, sweeps, sum(1 / k for k in range(1, count + 1)))
