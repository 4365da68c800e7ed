"""Two classes under non-pre-emptive priority (Yang, 2022): a class's tail, or with level=0 its mean wait."""

from scipy import stats

import adaptis as ais
from adaptis import models
from adaptis.families import Exponential

RATES, SERVICES = (0.6, 0.2), (stats.expon(scale=0.5), stats.expon(scale=1.0))
# By class and level. The tails are by transform inversion; level 0 holds Cobham's mean.
EXACT = {
    0: {0: 0.5, 5: 3.368973e-3, 10: 2.269996e-5, 20: 1.030577e-9},
    1: {0: 1.0, 10: 7.701329e-3, 30: 5.614165e-6, 60: 1.197607e-10},
}
QUANTILES = {0: 20.03012, 1: 54.07738}  # at the tail 1e-9


def study(watch: int = 0, level: float = 20) -> ais.Study:
    queue = models.multiclass(RATES, SERVICES, policy="priority", watch=watch)
    families = {"automatic": None, "one rate each": {"interarrival": Exponential(), "service": Exponential()}}
    return ais.Study(queue.above(level) if level else queue.mean(), families, exact=EXACT[watch].get(level))
