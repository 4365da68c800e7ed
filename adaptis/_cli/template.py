"""A study. Run it with `adaptis estimate FILE`, or compare, tune or sweep; change a setting with --set level=40."""

from typing import Any

from scipy import stats

import adaptis as ais
from adaptis import families


def busy_period(path: Any) -> None:
    """One cycle of your system, from a customer who finds it empty until it is empty again."""
    wait = 0.0
    while True:
        path.observe(wait)
        wait += path.draw("service") - path.draw("gap")
        if wait <= 0:
            return


def study(level: float = 30.0, arrival_rate: float = 1.6, service_rate: float = 2.0) -> ais.Study:
    inputs = {"gap": stats.expon(scale=1 / arrival_rate), "service": stats.expon(scale=1 / service_rate)}
    both_rates = {"gap": families.Exponential(), "service": families.Exponential()}
    return ais.Study(
        ais.CycleModel(busy_period, inputs).above(level),
        families={"automatic": None, "both rates": both_rates},
        sweeps={
            "service rate": (both_rates, "service.rate", [arrival_rate * step / 100 for step in range(94, 111, 2)])
        },
    )
