"""The steady-state wait in an M/M/1 queue (Yang, 2022): its tail, or with tail=0 its mean."""

import math

import numpy as np
from scipy import stats

import adaptis as ais
from adaptis import models
from adaptis.families import Exponential


def tilt(arrival: float, service: float, theta: float) -> dict[str, Exponential]:
    return {"interarrival": Exponential(arrival + theta), "service": Exponential(service - theta)}


def study(arrival: float = 1.6, service: float = 2.0, tail: float = 1e-10) -> ais.Study:
    queue = models.single_server(stats.expon(scale=1 / arrival), stats.expon(scale=1 / service))
    load, decay = arrival / service, service - arrival
    if not tail:
        return ais.Study(queue.mean(), {"automatic": None}, exact=load / decay)
    both = {"interarrival": Exponential(), "service": Exponential()}
    families = {"automatic": None, "both rates": both, "swapped rates": tilt(arrival, service, decay)}
    sweeps = {"service rate": ("swapped rates", "service.rate", arrival * np.linspace(0.95, 1.08, 20))}
    return ais.Study(queue.above(math.log(load / tail) / decay), families, sweeps, tail)
