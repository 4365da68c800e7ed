"""Against Ciw and OpenTURNS, and against the time that Python takes to import our dependencies."""

import math
import statistics
import subprocess
import sys
from pathlib import Path

import numpy as np

import adaptis as ais
from studies import priority, reliability

from ..openturns_rival import METHODS, run_openturns
from .timing import Row, fastest, seconds


def against_ciw():
    import ciw

    level, horizon = 10, 40_000
    study = priority.study(0, level)
    network = ciw.create_network(
        arrival_distributions={"high": [ciw.dists.Exponential(0.6)], "low": [ciw.dists.Exponential(0.2)]},
        service_distributions={"high": [ciw.dists.Exponential(2)], "low": [ciw.dists.Exponential(1)]},
        priority_classes={"high": 0, "low": 1},
        number_of_servers=[1],
    )
    ciw.seed(1)
    simulation = ciw.Simulation(network)
    pace = seconds(lambda: simulation.simulate_until_max_time(horizon)) / horizon
    # Late customers come in clusters, so plain simulation's variance is taken from whole cycles.
    found = ais.estimate(study.question, rel_error=0.01, rng=0)
    cycles = found.variance * found.variance_reduction / (0.05 * study.exact) ** 2
    cycle_length = 1 / (0.8 * (1 - 0.5))
    ours = statistics.median(seconds(lambda s=s: ais.estimate(study.question, rel_error=0.05, rng=s)) for s in range(5))
    work = "Priority queue, tail 2.3e-5 to 5%, one core"
    yield Row(work, "Ciw, extrapolated", ours, pace * cycles * cycle_length, "1,000× as fast", speedup=True)


def _openturns_seconds(name, method, seeds=10):
    """Its time, scaled from its measured error to 1%; inf if it misses the truth by more than four standard errors."""
    runs = [run_openturns(name, method, seed) for seed in range(seeds)]
    errors = np.array([value / reliability.PROBLEMS[name][2] - 1 for value, _, _ in runs])
    if not abs(errors.mean()) < min(4 * errors.std(ddof=1) / math.sqrt(seeds), 0.2):
        return math.inf
    return statistics.median(time for _, _, time in runs) * np.mean(errors**2) / 0.01**2


def against_openturns():
    ours, theirs = [], []
    for name in reliability.PROBLEMS:
        question = reliability.study(name).question
        best = min(_openturns_seconds(name, method) for method in METHODS)
        if best < math.inf:
            theirs.append(best)
            ours.append(statistics.median(seconds(lambda q=question, s=s: ais.estimate(q, rng=s)) for s in range(7)))
    means = map(statistics.geometric_mean, (ours, theirs))
    work = f"{len(ours)} reliability problems to 1%, geometric mean"
    yield Row(work, "OpenTURNS's quickest right method", *means, "5× as fast", speedup=True)


def start_up():
    study = Path(priority.__file__).with_name("mm1.py")
    commands = ["-m", "adaptis", "estimate", study, "-n", "2000", "--seed", "1"], ["-c", "import scipy.stats, numba"]
    times = fastest(
        *(lambda c=c: subprocess.run([sys.executable, *c], capture_output=True, check=True) for c in commands)
    )
    yield Row("A second `adaptis estimate`, built-in model", "importing scipy.stats and numba", *times, "at most 2×")
