"""The first thing to run: does a buffer of 35 overflow among 101 arrivals, at a load of 0.5?"""

import numpy as np
import overflow  # beside this file
from scipy import stats

import adaptis as ais
from adaptis.families import Dependent, Exponential, Pareto


def study(buffer: int = 35) -> ais.Study:
    queue = ais.models.peak_queue(101, stats.expon(scale=2), stats.expon())
    families = {
        "automatic": None,
        "both rates": {"interarrival": Exponential(), "service": Exponential()},
        "Pareto services": {"interarrival": Exponential(), "service": Pareto()},
        "dependent services": {"interarrival": Exponential(), "service": Dependent(Exponential())},
        "splitting": ais.Splitting(),
    }
    sweeps = {"both rates": ("both rates", "service.rate", np.linspace(0.4, 0.68, 15))}
    return ais.Study(queue.above(buffer), families, sweeps, overflow.exact(101, buffer, 0.5))
