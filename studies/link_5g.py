"""A 100 Mbit/s 5G link with three classes at a load of 0.7: the delay that all but a share `tail` of packets beat.

Times are in microseconds. The traffic is an illustration, not a measurement.
"""

import numpy as np
from scipy import stats

import adaptis as ais
from adaptis import models

BYTE = 0.08  # to send, in microseconds
CLASSES = ("urgent", "video", "bulk")
SERVICES = (
    200 * BYTE,
    stats.uniform(800 * BYTE, 700 * BYTE),
    ais.Empirical(BYTE * np.repeat([64, 576, 1500], [7, 4, 1])),  # the simple IMIX
)
LOADS = np.array([0.1, 0.35, 0.25])
RATES = LOADS / [SERVICES[0], SERVICES[1].mean(), SERVICES[2].values.mean()]
WEIGHTS = np.array([4.0, 4.0, 2.0])


def link(policy: str, traffic: str) -> ais.CycleModel:
    return models.multiclass(
        RATES,
        SERVICES,
        policy=policy,
        watch=CLASSES.index(traffic),
        weights=WEIGHTS,
        quanta=WEIGHTS * 750 * BYTE,
        measure="sojourn",
    )


def study(policy: str = "wfq", traffic: str = "video", tail: float = 1e-9) -> ais.Study:
    return ais.Study(link(policy, traffic).quantile(tail=tail), {"automatic": None})
