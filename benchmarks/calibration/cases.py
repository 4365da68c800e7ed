"""Every case with an exact answer, each with the limits at which it is calibrated."""

import functools
import math
from dataclasses import dataclass, field

from scipy import integrate, stats

import adaptis as ais
from adaptis import models
from studies import erlang, exponential, mm1, overflow, priority, reliability, tandem, transient

from ..field.races import RACES


@dataclass(frozen=True)
class Case:
    question: ais.Question
    exact: float
    limits: dict = field(default_factory=dict)


def of_study(study, **limits):
    return Case(study.question, study.exact, limits)


def weibull_pair_tail(level):
    """Of two claims of shape 0.5, each of which is an exponential squared."""
    smaller = integrate.quad(
        lambda root: math.exp(-root - math.sqrt(level - root**2)), 0, math.sqrt(level / 2), epsabs=0
    )
    return 2 * smaller[0] + math.exp(-2 * math.sqrt(level / 2))


@functools.cache
def all_cases():
    cases = {name: of_study(reliability.study(name), max_evaluations=20_000) for name in reliability.PROBLEMS}
    for count in (1, 2):
        cases[f"largest of {count} exponentials, mean"] = of_study(exponential.study(count), max_evaluations=20_000)
    systems = [(2, 0), (3, 1), (11, 5), (101, 20), (101, 22)]
    rates = [0.1, 0.1, 0.7, 0.7, 0.7, 0.2, 0.2, 0.8, 0.8, 0.8, 0.7]
    for (arrivals, buffer), rate in zip([*systems, *systems, (101, 60)], rates, strict=True):
        study = overflow.study(arrivals, buffer, rate)
        cases[f"overflow A={arrivals} B={buffer} λ={rate}"] = of_study(study, rel_error=0.02)
    for start in (10, 5, 0):
        cases[f"Erlang from {start}"] = of_study(erlang.study(start), rel_error=0.02)
    for customer in (10, 100):
        cases[f"M/M/1 mean wait of customer {customer}"] = of_study(transient.study(customer), rel_error=0.02)
    cases["M/M/1 mean wait"] = of_study(mm1.study(1.5, 2.0, 0), rel_error=0.02)
    for arrival, service in [(0.9, 2.7), (1.6, 2.0)]:
        for tail in (1e-3, 1e-5, 1e-10):
            cases[f"M/M/1 λ={arrival} tail {tail:g}"] = of_study(mm1.study(arrival, service, tail), rel_error=0.03)
    for watch, levels in priority.EXACT.items():
        for level in levels:
            label = f"priority class {watch} " + (f"above {level}" if level else "mean")
            cases[label] = of_study(priority.study(watch, level), rel_error=0.03)
        quantile = priority.study(watch).question.model.quantile(tail=1e-9)
        cases[f"priority class {watch} quantile 1e-9"] = Case(quantile, priority.QUANTILES[watch], {"rel_error": 0.003})
    queues = {
        "M/D/1": ((stats.expon(scale=1 / 0.8), 1), 2.839350e-8),
        "gamma gaps": ((stats.gamma(2, scale=1 / 1.4), stats.expon()), 1.286348e-7),
    }
    for label, (inputs, exact) in queues.items():
        cases[label] = Case(models.single_server(*inputs).above(40), exact, {"rel_error": 0.03})
        cases[f"{label} by its walk"] = Case(models.walk_maximum(*inputs).above(40), exact, {"rel_error": 0.01})
    cases["tandem"] = of_study(tandem.study(), rel_error=0.02, max_evaluations=2_000_000)
    cases |= {name.replace("_", " "): of_study(study(), rel_error=0.02) for name, study in RACES.items()}
    sums = {
        "Lomax sum": (stats.lomax(2.5), 10, 1000, 3.202e-7),
        "Weibull sum": (stats.weibull_min(0.5), 2, 400, weibull_pair_tail(400)),
        "Bernoulli sum": (stats.bernoulli(0.01), 100, 14, float(stats.binom(100, 0.01).sf(14))),
    }
    for label, (term, count, level, exact) in sums.items():
        total = ais.Model(lambda x: x.sum(axis=1), {"x": ais.iid(term, count)})
        cases[label] = Case(total.above(level), exact, {"rel_error": 0.01, "max_evaluations": 200_000})
    return cases
