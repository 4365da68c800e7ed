"""python -m benchmarks.speed [NAME ...]: prints a Markdown table."""

import sys
import warnings

import adaptis as ais

from . import chains, mm1, rivals, scaling

PARTS = [
    mm1.fixed_tilt,
    mm1.other_inputs,
    mm1.automatic,
    chains.race_step,
    chains.against_gillespy2,
    chains.field_test,
    chains.two_cores,
    rivals.against_ciw,
    rivals.against_openturns,
    rivals.start_up,
    mm1.small_job,
    scaling.memory,
    scaling.linearity,
    scaling.methods,
    scaling.chunks,
]

if __name__ == "__main__":
    warnings.simplefilter("ignore", ais.AdaptisWarning)
    print("| Work | Baseline | adaptis | Baseline's | Ratio | Target |\n" + "|---" * 6 + "|")
    for part in PARTS:
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            for row in part():
                print(row, flush=True)
