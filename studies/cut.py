"""The cut method (Yön, 2007). With a buffer of arrivals − 2, overflow needs the first service to outlast every gap."""

from scipy import stats

import adaptis as ais
from adaptis.families import Cut, Exponential


def first_service_outlasts(path, arrivals):
    total = 0.0
    for _ in range(arrivals - 1):
        total += path.draw("interarrival")
    return path.draw("service", state=total) - total


def study(arrivals: int = 10, rate: float = 0.1) -> ais.Study:
    inputs = {"interarrival": stats.expon(scale=1 / rate), "service": stats.expon()}
    families = {
        "cut": {"interarrival": Exponential(1 + rate), "service": Cut(0)},
        "cut, gaps tuned": {"interarrival": Exponential(), "service": Cut(0)},
        "both rates": {"interarrival": Exponential(), "service": Exponential()},
    }
    model = ais.PathModel(first_service_outlasts, inputs, args=(arrivals,))
    return ais.Study(model.above(0), families, exact=(rate / (1 + rate)) ** (arrivals - 1))
