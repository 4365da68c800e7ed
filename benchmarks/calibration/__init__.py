"""Bias, error and coverage of the automatic choice, over many seeds, on every case with an exact answer."""

import numpy as np

import adaptis as ais

from .cases import all_cases


def trial(label, seed):
    case = all_cases()[label]
    found = ais.estimate(case.question, rng=seed, **case.limits)
    return {
        "error": found.value / case.exact - 1,
        "covered": found.interval[0] <= case.exact <= found.interval[1],
        "reliable": found.reliable,
        "misled": found.reliable and abs(found.value - case.exact) > 4 * found.stderr,
        "runs": found.evaluations,
        "seconds": found.seconds,
    }


def summarise(trials):
    column = {name: np.array([trial[name] for trial in trials], dtype=float) for name in trials[0]}
    return {
        "bias": column["error"].mean(),
        "rms": np.sqrt(np.mean(column["error"] ** 2)),
        "coverage": column["covered"].mean(),
        "flagged": 1 - column["reliable"].mean(),
        "misled": column["misled"].mean(),
        "runs": np.median(column["runs"]),
        "seconds": np.median(column["seconds"]),
    }
