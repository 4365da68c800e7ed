"""python -m benchmarks.slow [--runs N ...] [--seeds N]: the error from a few hundred runs, beside OpenTURNS's.

The problems from uqtestfuns played no part in developing the method. Their published values are often from plain
Monte Carlo, so the reference is a long run of the ordinary tuner, which splitting must confirm.
"""

import argparse
import functools
import math
import warnings

import joblib
import numpy as np
from scipy import stats

import adaptis as ais
from studies import reliability

from .openturns_rival import form_sampling

OWN = [name for name in reliability.PROBLEMS if name not in ("RP54", "RP63")]
HELD_OUT = [
    *("CantileverBeam2D", "GaytonHat", "HyperSphere", "RSCircularBar", "RSCircularPipeCrack"),
    *("RSDampedOscillator", "RSQuadratic", "RSSpeedReducerShaft", "UndampedOscillator"),
]
MARGINS = {
    "normal": stats.norm,
    "lognormal": lambda mean, sd: stats.lognorm(sd, scale=math.exp(mean)),
    "gumbel": stats.gumbel_r,
    "uniform": lambda low, high: stats.uniform(low, high - low),
}


@functools.cache
def problem(name):
    """Its margin, its inputs and its probability."""
    if name in OWN:
        return reliability.PROBLEMS[name]
    import uqtestfuns

    function = getattr(uqtestfuns, name)()
    inputs = {
        f"x{k}": MARGINS[each.distribution](*each.parameters) for k, each in enumerate(function.prob_input.marginals)
    }
    bounds = np.array([(each.lower, each.upper) for each in function.prob_input.marginals]).T

    def margin(**values):
        return function(np.clip(np.column_stack(list(values.values())), *bounds))

    question = ais.Model(margin, inputs).below(0)
    tuned, split = (
        ais.estimate(question, rel_error=0.001, rng=1),
        ais.estimate(question, ais.Splitting(), rel_error=0.03, rng=1),
    )
    assert abs(tuned.value - split.value) < 4 * split.stderr, name
    return margin, inputs, tuned.value


def trials(name, budgets, seeds):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        margin, inputs, exact = problem(name)
        found = {}
        for runs in budgets:
            own = [
                ais.estimate(ais.Model(margin, inputs).below(0), max_evaluations=runs, rng=seed)
                for seed in range(seeds)
            ]
            theirs = np.nan_to_num([form_sampling(margin, inputs, runs, seed) for seed in range(seeds)])
            found[runs] = {
                "error": np.sqrt(np.mean([(each.value / exact - 1) ** 2 for each in own])),
                "rival": np.sqrt(np.mean((theirs / exact - 1) ** 2)),
                "reliable": sum(each.reliable for each in own),
                "covered": sum(each.reliable and each.interval[0] <= exact <= each.interval[1] for each in own),
                "misled": sum(each.reliable and abs(each.value - exact) > 4 * each.stderr for each in own),
                "seconds": max(each.seconds for each in own),
            }
    shown = [f"{runs}: {row['error']:.2%} ({row['rival']:.1%}), {row['misled']} misled" for runs, row in found.items()]
    print(name, f"{exact:.4g}", *shown, sep="; ", flush=True)
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, nargs="+", default=[100, 300, 1000])
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    lines = []
    for label, names in {"reliability problems": OWN, "uqtestfuns": HELD_OUT}.items():
        rows = joblib.Parallel(options.jobs)(
            joblib.delayed(trials)(name, options.runs, options.seeds) for name in names
        )
        for runs in options.runs:
            column = {key: np.array([row[runs][key] for row in rows]) for key in rows[0][runs]}
            errors = (
                f"{np.median(column['error']):.2%} | {column['error'].max():.1%} | {np.median(column['rival']):.1%}"
            )
            covered, reliable, misled = (column[key].sum() for key in ("covered", "reliable", "misled"))
            counts = f"{covered} of {reliable} | {misled} of {len(names) * options.seeds}"
            lines.append(f"| {label} | {runs} | {errors} | {counts} | {column['seconds'].max():.0f} |")
    print("| Problems | Runs | Median RMS error | Worst | FORM's median | Covered | Wrong but reliable | Seconds |")
    print("|---" * 8 + "|", *lines, sep="\n")


if __name__ == "__main__":
    main()
