"""python -m benchmarks.calibration [--seeds N] [PATTERN]: prints a Markdown table."""

import argparse
import re
import warnings

import joblib

import adaptis as ais

from . import summarise, trial
from .cases import all_cases


def quiet_trial(label, seed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ais.AdaptisWarning)
        return trial(label, seed)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pattern", nargs="?", default="", help="only the cases that match")
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    print("| Case | Bias | RMS error | Coverage | Flagged | Reliable but 4 SE off | Median runs | Median seconds |")
    print("|---" * 8 + "|")
    cells = "{bias:+.2%} | {rms:.2%} | {coverage:.1%} | {flagged:.1%} | {misled:.1%} | {runs:,.0f} | {seconds:.2g}"
    everything = []
    with joblib.Parallel(options.jobs) as parallel:
        for label in filter(re.compile(options.pattern).search, all_cases()):
            trials = parallel(joblib.delayed(quiet_trial)(label, seed) for seed in range(options.seeds))
            everything += trials
            print(f"| {label} | {cells.format(**summarise(trials))} |", flush=True)
    print(f"| All {len(everything):,} runs | {cells.format(**summarise(everything))} |")


if __name__ == "__main__":
    main()
