"""python -m benchmarks.tails [PATTERN]: every distribution in scipy, far into each unbounded tail.

The true tail beyond a level is the integral, or the sum, of the density. The level is adaptis's own quantile, so a
wrong one shows as a tail of the wrong size; the estimate is then compared with that integral.
"""

import argparse
import collections
import math
import re
import warnings

import joblib
import numpy as np
from scipy import integrate, stats
from scipy.stats._distr_params import distcont, distdiscrete

import adaptis as ais

TAILS = 1e-6, 1e-12, 1e-18
# Their densities are themselves integrals, of milliseconds each, and run only when they are asked for by name.
SLOW = "levy_stable", "studentized_range"


def distributions():
    named = {
        f"{name}{tuple(shapes)}": (name, shapes) for name, shapes in distcont + distdiscrete if isinstance(name, str)
    }
    # vonmises lives on a circle, and has no tails although its support is given as the whole line.
    found = {label: getattr(stats, name)(*shapes) for label, (name, shapes) in named.items() if name != "vonmises"}
    return {label: each for label, each in found.items() if np.isinf(each.support()).any()}


def true_tail(distribution, level, sign):
    if isinstance(distribution.dist, stats.rv_discrete):
        near = level + sign * np.arange(1.0, 1 << 20)
        far = np.unique(np.geomspace(1 << 20, 1e30, 200_000).round()) * sign + level
        return distribution.pmf(near).sum() + abs(np.trapezoid(distribution.pmf(far), far))
    unit = abs(level - distribution.median())

    def density(log):
        return math.exp(log) * unit * np.nan_to_num(distribution.pdf(level + sign * unit * math.exp(log)))

    pieces = np.array([-40, -20, -10, -6, -4, -2, 0, 2, 5, 10, 20, 50, 150])
    return sum(integrate.quad(density, *ends, epsabs=0, epsrel=1e-7)[0] for ends in np.c_[pieces[:-1], pieces[1:]])


def outcomes(distribution):
    """For each unbounded side and each tail: "right", "flagged" or "WRONG", with the figures."""
    found = []
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        model = ais.Model(lambda x: x, {"x": distribution})
        law = model._slots[0].law
        for sign, bound, inverse in (-1, law.low, law.quantile), (1, law.high, law.upper_quantile):
            for tail in TAILS if math.isinf(bound) else ():
                level = float(inverse(np.array([tail]))[0])
                estimate = ais.estimate(model.above(level) if sign > 0 else model.below(level), rng=1)
                exact = true_tail(distribution, level, sign)
                right = abs(estimate.value - exact) <= 4 * estimate.stderr + 1e-3 * exact
                verdict = "flagged" if not estimate.reliable else "right" if right else "WRONG"
                found.append((verdict, f"{sign * tail:+.0e}: {estimate.value:.4g} for {exact:.4g}", estimate.warnings))
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pattern", nargs="?", default=f"^(?!{'|'.join(SLOW)})")
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    chosen = {label: each for label, each in distributions().items() if re.search(options.pattern, label)}
    results = joblib.Parallel(options.jobs, return_as="generator")(map(joblib.delayed(outcomes), chosen.values()))
    counts = collections.Counter()
    for label, found in zip(chosen, results, strict=True):
        for verdict, figures, reasons in found:
            counts[verdict] += 1
            if verdict != "right":
                print(label, verdict, figures, *(text[:60] for text in reasons), flush=True)
    print(f"{len(chosen)} distributions: {dict(counts)}")


if __name__ == "__main__":
    main()
