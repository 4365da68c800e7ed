"""The first thing to run: how often does a customer wait over 57 in a queue at a load of 0.8? Exactly once in 1e10."""

import math

import numpy as np
from scipy import stats

import adaptis as ais
from adaptis.families import Exponential, Pareto

ARRIVAL, SERVICE = 1.6, 2.0


def wait(path):
    """One busy period, from a customer who finds the server idle."""
    waited = 0.0
    while True:
        path.observe(waited)
        waited += path.draw("service") - path.draw("gap")
        if waited <= 0:
            return


def study(level: float = 57.0067) -> ais.Study:
    queue = ais.CycleModel(wait, {"gap": stats.expon(scale=1 / ARRIVAL), "service": stats.expon(scale=1 / SERVICE)})
    families = {
        "automatic": None,
        "both rates": {"gap": Exponential(), "service": Exponential()},
        "services alone": {"service": Exponential()},  # a poor family, which the check catches
        "Pareto services": {"gap": Exponential(), "service": Pareto()},
    }
    sweeps = {"both rates": ("both rates", "service.rate", np.linspace(1.52, 1.7, 13))}
    exact = ARRIVAL / SERVICE * math.exp(-(SERVICE - ARRIVAL) * level)
    return ais.Study(queue.above(level), families, sweeps, exact)
