"""python -m benchmarks.schedulers [PATTERN]: each class's tail at its own 1e-9 quantile, from several seeds."""

import argparse
import re
import warnings

import numpy as np
from scipy import stats

import adaptis as ais
from studies import link_5g, priority

LINKS = {
    "two classes": (priority.RATES, priority.SERVICES, (2, 1)),
    "mixed sizes": ((0.3, 0.2, 0.1), (1.0, stats.expon(), stats.uniform(1, 2)), (3, 2, 1)),
    "sheltered": ((0.4, 0.3, 0.15), [stats.expon(scale=mean) for mean in (0.25, 1, 2)], (4, 2, 1)),
}
LIMITS = {"max_seconds": 300, "n_jobs": 1}


def all_models():
    for policy in "wfq", "drr":
        for name, (rates, sizes, weights) in LINKS.items():
            for watch in range(len(rates)):
                model = ais.models.multiclass(rates, sizes, policy=policy, watch=watch, weights=weights)
                yield f"{name}, {policy}, class {watch}", model
        for traffic in link_5g.CLASSES:
            yield f"5G, {policy}, {traffic}", link_5g.link(policy, traffic)


def row(model, seeds):
    quantile = ais.estimate(model.quantile(tail=1e-9), rel_error=0.01, rng=0, **LIMITS)
    level = f"{quantile.value:.4g}" + " (flagged)" * (not quantile.reliable)
    runs = [ais.estimate(model.above(quantile.value), rel_error=0.05, rng=seed + 1, **LIMITS) for seed in range(seeds)]
    values, errors = np.array([(run.value, run.stderr) for run in runs]).T
    apart = np.abs(values - values[:, None]) / np.hypot(errors, errors[:, None])
    worst, seconds = max(run.rel_error for run in runs), max(run.seconds for run in runs)
    sound = sum(run.reliable for run in runs)
    return f"{level} | {values.mean():.2g} | {worst:.1%} | {seconds:.0f} | {sound} of {seeds} | {apart.max():.1f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pattern", nargs="?", default="", help="only the cases that match")
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    warnings.simplefilter("ignore", ais.AdaptisWarning)
    print("| Case | Level | Tail | Worst error | Most seconds | Reliable | Gap, in SE |\n" + "|---" * 7 + "|")
    for label, model in all_models():
        if re.search(options.pattern, label):
            print(f"| {label} | {row(model, options.seeds)} |", flush=True)


if __name__ == "__main__":
    main()
