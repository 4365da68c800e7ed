"""python -m benchmarks.sweeps [SEEDS]: how often a sweep's band covers the exact variance."""

import sys
import warnings

import joblib
import numpy as np
from scipy import stats

import adaptis as ais
from adaptis.families import Exponential, Normal

OUTLASTS = ais.Model(lambda gap, service: service - gap, {"gap": stats.expon(scale=10), "service": stats.expon()})
# The question, the family, the parameter, its values, and the exact variance at each.
CASES = {
    "one service outlasts a gap": (
        OUTLASTS.above(0),
        {"gap": Exponential()},
        "gap.rate",
        np.linspace(0.2, 0.9, 8),
        lambda rate: 0.01 / (rate * (1.2 - rate)) - 1 / 121,
    ),
    "an exponential's mean": (
        ais.Model(lambda x: x, {"x": stats.expon()}).mean(),
        Exponential(),
        "x.rate",
        np.linspace(0.3, 1.7, 8),
        lambda rate: 2 / (rate * (2 - rate) ** 3) - 1,
    ),
    "a normal's tail": (
        ais.Model(lambda x: x, {"x": stats.norm()}).above(4),
        Normal(sd=1),
        "x.mean",
        np.linspace(1, 8, 8),
        lambda mean: np.exp(mean**2) * stats.norm.sf(4 + mean) - stats.norm.sf(4) ** 2,
    ),
}


def trial(case, seed):
    *arguments, exact = CASES[case]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ais.AdaptisWarning)
        curve = ais.sweep(*arguments, rng=seed)
    covered = (curve.band[0] <= exact(curve.values)) & (exact(curve.values) <= curve.band[1])
    return {"trusted": curve.trusted.sum(), "covered": (covered & curve.trusted).sum(), "runs": curve.evaluations}


if __name__ == "__main__":
    seeds = range(int(sys.argv[1]) if sys.argv[1:] else 100)
    print("| Case | Points trusted | Covered | Median runs | Most runs |\n" + "|---" * 5 + "|")
    for case in CASES:
        rows = joblib.Parallel(-1)(joblib.delayed(trial)(case, seed) for seed in seeds)
        trusted, covered, runs = (np.array([row[name] for row in rows]) for name in rows[0])
        shares = f"{trusted.mean() / len(CASES[case][3]):.1%} | {covered.sum() / trusted.sum():.1%}"
        print(f"| {case} | {shares} | {np.median(runs):,.0f} | {runs.max():,} |", flush=True)
