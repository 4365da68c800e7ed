"""Buffer overflow in an M/M/1 queue that starts empty (Yön, 2007): does any arrival find the buffer full?"""

import numpy as np
from scipy import stats

import adaptis as ais
from adaptis import models
from adaptis.families import Defensive, Dependent, Exponential, Gamma, Mixture, Pareto, Uniform

FAMILIES = {
    "automatic": None,
    "exponential gaps": {"interarrival": Exponential()},
    "Pareto services": {"service": Pareto()},
    "defensive uniform gaps": {"interarrival": Defensive(Uniform())},
    "defensive gamma gaps": {"interarrival": Defensive(Gamma())},
    "dependent exponential": {"interarrival": Exponential(), "service": Dependent(Exponential())},
    "dependent gamma": {"interarrival": Gamma(), "service": Dependent(Gamma())},
    "dependent + independent": {
        "interarrival": Exponential(),
        "service": Mixture([Dependent(Exponential()), Exponential()]),
    },
}


def exact(arrivals: int, buffer: int, rate: float) -> float:
    """From the Markov chain of the number present just after each arrival; the service rate is 1."""
    size, arrives = buffer + 1, rate / (1 + rate)
    step = np.zeros((size, size + 1))  # from 1..size present, to 1..size or overflow
    for present in range(1, size + 1):
        served = np.arange(present)
        step[present - 1, present - served] = arrives * (1 - arrives) ** served
        step[present - 1, 0] = (1 - arrives) ** present
    chances, overflow = np.eye(size)[0], 0.0
    for _ in range(arrivals - 1):
        after = chances @ step
        chances, overflow = after[:-1], overflow + after[-1]
    return float(overflow)


def study(arrivals: int = 11, buffer: int = 5, rate: float = 0.7) -> ais.Study:
    queue = models.peak_queue(arrivals, stats.expon(scale=1 / rate), stats.expon())
    top = 1 + 1.3 / arrivals**0.5
    sweeps = {
        "exponential gaps": ("exponential gaps", "interarrival.rate", np.linspace(rate, top * max(rate, 0.6), 30)),
        "both rates": (
            {"interarrival": Exponential(), "service": Exponential()},
            ("interarrival.rate", "service.rate"),
            (np.linspace(rate, top * max(rate, 0.8), 12), np.linspace(0.65 / top, 1, 12)),
        ),
    }
    return ais.Study(queue.above(buffer), FAMILIES, sweeps, exact(arrivals, buffer, rate))
