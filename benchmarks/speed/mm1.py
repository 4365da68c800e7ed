"""A user's M/M/1 queue at a tail of 1e-10, against loops written by hand."""

import ctypes
import math
import random
import statistics
import subprocess
import tempfile
from pathlib import Path

import numba
import numpy as np
from scipy import stats

import adaptis as ais
from adaptis._automatic.jumps import Shifted
from adaptis.families import Exponential, Family, HazardRate, Tilted

from .timing import Row, fastest, seconds

ARRIVAL, SERVICE, LEVEL, CYCLES = 1.6, 2.0, 57.0067, 300_000
SWAP = {"gap": Exponential(SERVICE), "service": Exponential(ARRIVAL)}
GAPS, SERVICES = stats.expon(scale=1 / ARRIVAL), stats.expon(scale=1 / SERVICE)


def busy_period(path):
    wait = 0.0
    while True:
        path.observe(wait)
        wait += path.draw("service") - path.draw("gap")
        if wait <= 0:
            return


LATE = ais.CycleModel(busy_period, {"gap": GAPS, "service": SERVICES}).above(LEVEL)


def by_hand(draw_with):
    """The same estimator: tilted cycles for the numerator, as many untilted ones for the denominator."""

    def loop(rng, cycles):
        total = squares = customers = customer_squares = 0.0
        for _ in range(cycles):
            wait = draw_with(rng, ARRIVAL) - draw_with(rng, SERVICE)
            while 0 < wait <= LEVEL:
                wait += draw_with(rng, ARRIVAL) - draw_with(rng, SERVICE)
            if wait > 0:
                weight, late = math.exp((ARRIVAL - SERVICE) * wait), 0
                while wait > 0:
                    late += wait > LEVEL
                    wait += draw_with(rng, SERVICE) - draw_with(rng, ARRIVAL)
                total, squares = total + late * weight, squares + (late * weight) ** 2
            wait, count = draw_with(rng, SERVICE) - draw_with(rng, ARRIVAL), 1
            while wait > 0:
                wait, count = wait + draw_with(rng, SERVICE) - draw_with(rng, ARRIVAL), count + 1
            customers, customer_squares = customers + count, customer_squares + count**2
        return total / customers, math.sqrt(squares / total**2 + customer_squares / customers**2 - 2 / cycles)

    return loop


def compiled_c(folder):
    library = Path(folder) / "mm1.so"
    source = Path(__file__).with_name("mm1.c")
    subprocess.run(["cc", "-O3", "-shared", "-fPIC", source, "-o", library, "-lm"], check=True)
    tail = ctypes.CDLL(str(library)).tail
    tail.argtypes, tail.restype = [ctypes.c_long] + [ctypes.c_double] * 3, ctypes.c_double
    return tail


def checked(value):
    assert abs(value / 1e-10 - 1) < 0.1, value


def fixed_tilt():
    loop = numba.njit(by_hand(numba.njit(lambda rng, rate: rng.standard_exponential() * (1 / rate), inline="always")))
    with tempfile.TemporaryDirectory() as folder:
        tail = compiled_c(folder)
        one, two, hand, in_c = fastest(
            lambda: checked(ais.estimate(LATE, SWAP, n=CYCLES, rng=1).value),
            lambda: checked(ais.estimate(LATE, SWAP, n=CYCLES, rng=1, n_jobs=2).value),
            lambda: checked(loop(np.random.default_rng(1), CYCLES)[0]),
            lambda: checked(tail(CYCLES, ARRIVAL, SERVICE, LEVEL)),
        )
    yield Row("M/M/1, fixed tilt, one core", "numba by hand", one, hand, "at most 1.1×")
    yield Row("M/M/1, fixed tilt, one core", "C at -O3", one, in_c, "at most 1×")
    yield Row("The same on two cores", "one core", two, one, "1.7× as fast", speedup=True)


class OwnExponential(Family):
    ranges = {"rate": (0, np.inf)}

    def sample(self, rng, size):
        return rng.exponential(1 / self.rate, size)

    def log_density(self, x):
        return np.log(self.rate) - self.rate * x


def lindley(path, customers):
    wait = 0.0
    for _ in range(customers):
        wait = max(wait + path.draw("service") - path.draw("gap"), 0.0)
    return wait


def other_inputs():
    """On paths of a fixed length, so that every case makes the same number of tilted draws."""
    cases = {
        "exponential": (SERVICES, SWAP["service"]),
        "gamma service": (stats.gamma(2, scale=0.25), Tilted(0.4)),
        "lognormal service, tilted": (stats.lognorm(0.5, scale=0.44), Shifted(0.1)),
        "lognormal service and `HazardRate`": (stats.lognorm(0.5, scale=0.44), HazardRate(0.1)),
        "Weibull service and `HazardRate`": (stats.weibull_min(1.5, scale=0.55), HazardRate(0.1)),
        "a user's numpy family": (SERVICES, OwnExponential(ARRIVAL)),
    }

    def run(service, family):
        question = ais.PathModel(lindley, {"gap": GAPS, "service": service}, args=(200,)).mean()
        return lambda: ais.estimate(question, {**SWAP, "service": family}, n=50_000, rng=1)

    base, *others = (time * 1e9 / (50_000 * 400) for time in fastest(*(run(*case) for case in cases.values())))
    for name, cost in zip(list(cases)[1:], others, strict=True):
        yield Row(f"A draw, with {name}", "exponential inputs", cost, base, "at most 3×", "ns")


def automatic():
    ais.estimate(LATE, rng=0, n_jobs=2)
    ours = statistics.median(seconds(lambda s=seed: ais.estimate(LATE, rng=s, n_jobs=2)) for seed in range(1, 10))
    loop, errors = by_hand(random.Random.expovariate), []
    python = seconds(lambda: errors.append(loop(random.Random(1), 60_000)[1])) * (errors[0] / 0.01) ** 2
    work = "M/M/1 to 1%, automatic and checked, two cores"
    yield Row(work, "plain Python given the best tilt", ours, python, "50× as fast", speedup=True)


def small_job():
    times = fastest(*(lambda j=jobs: ais.estimate(LATE, n=2000, rng=1, n_jobs=j) for jobs in (-1, 1)), repeats=9)
    yield Row("A small job with `n_jobs=-1`", "`n_jobs=1`", *times, "at most 1.2×")
