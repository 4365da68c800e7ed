"""python -m benchmarks.field [PATTERN] [--set NAME] [--splitting] [--generated|--unlike FIRST LAST]: prints a table."""

import argparse
import re

import joblib
import numpy as np

from . import GENERATORS, SETS, trial


def row(label, trials):
    sums = {name: sum(trial[name] for trial in trials) for name in trials[0] if name != "method"}
    seconds = np.median([trial["seconds"] for trial in trials])
    cells = len(trials), sums["good"], sums["misled"], f"{sums['covered']} of {sums['reliable']}", sums["split"]
    return f"| {label} | {' | '.join(map(str, cells))} | {seconds:.2g} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pattern", nargs="?", default="", help="only the models that match")
    for name in GENERATORS:
        parser.add_argument(f"--{name}", type=int, nargs=2, metavar=("FIRST", "LAST"), help="seeds of that generator")
    parser.add_argument("--set", choices=SETS, default="field", help="which of the models that are written out")
    parser.add_argument("--splitting", action="store_true", help="Splitting() in place of the automatic choice")
    parser.add_argument("--rel-error", type=float, default=0.05)
    parser.add_argument("--seconds", type=float, default=30)
    parser.add_argument("--evaluations", type=int, help="a limit on runs, in place of those two")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--jobs", type=int, default=-1, help="runs at once, each on one core")
    parser.add_argument("--verbose", action="store_true", help="a line for each run")
    options = parser.parse_args()
    ranges = {name: ends for name in GENERATORS if (ends := getattr(options, name))}
    if ranges:
        rows = {name: [((name, seed), 0) for seed in range(first, last + 1)] for name, (first, last) in ranges.items()}
    else:
        rows = {
            name: [(name, s) for s in range(options.seeds)]
            for name in SETS[options.set]
            if re.search(options.pattern, name)
        }
    print(
        "| Model | Runs | Right, reliable and precise | Wrong but reliable | Covered | By splitting | Median seconds |"
    )
    print("|---" * 7 + "|")
    with joblib.Parallel(options.jobs) as parallel:
        for label, runs in rows.items():
            print(row(label, parallel(joblib.delayed(trial)(*run, options) for run in runs)), flush=True)


if __name__ == "__main__":
    main()
