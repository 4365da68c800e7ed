"""Memory and time at ten times the usual size, and what a cluster has to carry."""

import pickle
import subprocess
import sys

import numpy as np
from scipy import stats

import adaptis as ais
from adaptis._estimation.summaries import run_chunk
from adaptis._proposals.binding import bind
from adaptis._sampling.batch import Chunk
from adaptis.families import Exponential, Normal

from .mm1 import GAPS, LATE, SERVICES, SWAP, lindley
from .timing import Row, fastest, seconds

_PEAK = """
import adaptis as ais
from adaptis import families, models
from scipy import stats
from studies import kinetics
def scaled_sum(law, size):
    return ais.Model(lambda x: x.sum(axis=1) / size**0.5, dict(x=ais.iid(law, size)))
{}
# Not getrusage, whose peak starts from the parent's.
print(int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1024)
"""


def _peak_megabytes(line):
    return float(subprocess.run([sys.executable, "-c", _PEAK.format(line)], capture_output=True, check=True).stdout)


def memory():
    final = "ais.estimate(ais.Model(lambda x: x, {{'x': stats.norm()}}).above(4), families.Normal(4, 1), n={}, rng=1)"
    peaks = [_peak_megabytes(final.format(n)) for n in (10**8, 10**7)]
    yield Row("Peak memory, 10⁸ final samples", "10⁷", *peaks, "flat", "MB")
    pilots = "ais.tune(models.nth_wait({}, stats.expon(0, 1.1), stats.expon()).mean(), rng=1, max_evaluations=9000)"
    peaks = [_peak_megabytes(pilots.format(n)) for n in (20_000, 2000)]
    yield Row("Peak memory, tuning on paths of 40,000 draws", "4,000 draws", *peaks, "capped", "MB")


def linearity():
    def samples(times):
        return lambda: ais.estimate(LATE, SWAP, n=100_000 * times, rng=1)

    def length(times):
        question = ais.PathModel(lindley, {"gap": GAPS, "service": SERVICES}, args=(500 * times,)).mean()
        return lambda: ais.estimate(question, {"service": Exponential(1.98)}, n=20_000, rng=1)

    def inputs(times):
        question = ais.Model(lambda x: x.sum(axis=1), {"x": ais.iid(stats.norm(), 100 * times)}).above(0)
        return lambda: ais.estimate(question, Normal(0.01, 1), n=50_000, rng=1)

    for name, work in {"samples": samples, "path length": length, "inputs": inputs}.items():
        yield Row(f"Ten times the {name}", "the usual size", *fastest(work(10), work(1), repeats=2), "about 10×")


_METHODS = {
    "splitting, in runs": (
        "ais.estimate(models.nth_wait(20, stats.expon(0, 2), stats.expon()).above(25), ais.Splitting(), n={})",
        400_000,
    ),
    "exploring and tuning, in inputs": (
        "ais.estimate(scaled_sum(stats.norm(), {}).above(5), rel_error=0.05, rng=1)",
        200,
    ),
    "a race, in paths": ("ais.estimate(kinetics.study().question, families.ScaledRate(1.01), n={}, rng=1)", 200_000),
    "`explain`, in runs": ("ais.explain(scaled_sum(stats.gamma(2), 5).above(16), n={}, rng=1)", 200_000),
    "a stand-in, in runs": ("ais.estimate(scaled_sum(stats.gamma(2), 5).above(16), max_evaluations={}, rng=1)", 150),
}


def methods():
    """Each in a process of its own, so the times include starting Python and any compiling."""
    for name, (line, size) in _METHODS.items():
        peaks = []
        times = [
            seconds(lambda k=k, line=line, size=size, peaks=peaks: peaks.append(_peak_megabytes(line.format(k * size))))
            for k in (10, 1)
        ]
        yield Row(f"Ten times the size: {name}", "the usual size", *times, "at most 10×")
        yield Row("Its peak memory", "the usual size", *peaks, "capped", "MB")


def chunks():
    proposal = bind(SWAP, LATE.model._slots, simulation=True)
    sides = proposal, bind({}, LATE.model._slots, simulation=True)
    task = LATE.model, *(Chunk(side, LATE._target(), 28_000, np.random.SeedSequence(1)) for side in sides)
    summary = run_chunk(*task)
    times = fastest(lambda: pickle.loads(pickle.dumps(summary)) + summary, lambda: run_chunk(*task))
    work = f"Receiving and merging a chunk's summary ({len(pickle.dumps(summary)) / 1000:.0f} kB)"
    yield Row(work, "running the chunk", times[0] * 1000, times[1] * 1000, "", "ms")
