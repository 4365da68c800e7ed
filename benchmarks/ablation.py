"""python -m benchmarks.ablation FILE [PATTERN]: what the automatic choice loses without each of its rules.

Every model is first run once with all the rules, which shows where each one acts. A rule is then left out on some of
those models. FILE keeps the runs, so that a second call makes only the missing ones; delete it when the code changes.
"""

import argparse
import collections
import contextlib
import dataclasses
import json
import pkgutil
import random
import re
import statistics
from pathlib import Path
from unittest import mock

import joblib
import numpy as np

from .field import GENERATORS, SETS, trial
from .rules_of_the_tuner import RULES

GENERATED = range(7000, 7004)  # the seeds of each generator


def same(one, other):
    if one is other or type(one) is not type(other):
        return one is other
    if dataclasses.is_dataclass(one):
        return same(list(vars(one).values()), list(vars(other).values()))
    if isinstance(one, list | tuple):
        return len(one) == len(other) and all(map(same, one, other))
    return isinstance(one, np.ndarray | float | int | str) and np.array_equal(one, other)


def patched(name, acted, *, left_out):
    """With the rule's stand-in; or else with the rule, whose name is added to `acted` where the two differ."""
    rule = RULES[name]
    real = pkgutil.resolve_name(rule.target)

    def call(*args, **options):
        if left_out and not rule.wins:
            return rule.without(*args, **options)
        found = real(*args, **options)
        if rule.wins:
            return rule.without(found) if left_out else found
        if not same(found, rule.without(*args, **options)):
            acted.add(name)
        return found

    return mock.patch(rule.target, call)


def run(case, without, options):
    acted = set()
    with contextlib.ExitStack() as stack:
        for name in [without] if without else RULES:
            stack.enter_context(patched(name, acted, left_out=bool(without)))
        found = trial(case if isinstance(case, str) else tuple(case), options.seed, options)
    acted |= {name for name, rule in RULES.items() if rule.wins and re.search(rule.wins, found["method"])}
    return found | {"case": case, "without": without, "acted": sorted(acted)}


def runs_of(cases, without, options):
    lines = options.file.read_text().splitlines() if options.file.exists() else []
    known = {str(each["case"]): each for each in map(json.loads, lines) if each["without"] == without}
    missing = (joblib.delayed(run)(case, without, options) for case in cases if str(case) not in known)
    for each in joblib.Parallel(options.jobs, return_as="generator_unordered")(missing):
        known[str(each["case"])] = each
        with options.file.open("a") as file:
            print(json.dumps(each, default=bool), file=file)
    return [known[str(case)] for case in cases]


def group_of(case):
    if not isinstance(case, str):
        return "generated"
    return "held out" if any(case in SETS[name] for name in SETS if name.startswith("held-out")) else "developed on"


def totals(group, runs):
    good, wrong, covered, reliable = (sum(each[k] for each in runs) for k in ("good", "misled", "covered", "reliable"))
    seconds = statistics.median(each["seconds"] for each in runs)
    return f"| {group} | {good} of {len(runs)} | {wrong} | {covered} of {reliable} | {seconds:.2g} |"


def row(name, acts, before, after):
    good, wrong = ([sum(each[key] for each in runs) for runs in (before, after)] for key in ("good", "misled"))
    pairs = list(zip(before, after, strict=True))
    times = [new["seconds"] / old["seconds"] for old, new in pairs]
    errors = [new["error"] / old["error"] for old, new in pairs if all(e["good"] and e["error"] for e in (old, new))]
    ratios = (f"{statistics.geometric_mean(each or [1]):.2g}×" for each in (times, errors))
    cells = name, acts, len(before), "{} → {}".format(*good), "{} → {}".format(*wrong)
    return f"| {' | '.join(map(str, (*cells, *ratios)))} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("pattern", nargs="?", default="", help="only the rules that match")
    parser.add_argument("--models", type=int, default=8, help="for each rule, at most")
    parser.add_argument("--seed", type=int, default=7)
    parser.add_argument("--jobs", type=int, default=-1, help="runs at once, each on one core")
    parser.add_argument("--verbose", action="store_true", help="a line for each run")
    parser.add_argument("--evaluations", type=int, help="a limit on runs, in place of 5%% within 30 s")
    parser.set_defaults(splitting=False, rel_error=0.05, seconds=30)
    options = parser.parse_args()
    cases = [*collections.ChainMap(*SETS.values()), *([name, seed] for name in GENERATORS for seed in GENERATED)]
    whole = runs_of(random.Random(options.seed).sample(cases, len(cases)), None, options)
    print("| With every rule | Good | Wrong | Covered | Median seconds |\n" + "|---" * 5 + "|")
    for group in sorted({group_of(case) for case in cases}):
        print(totals(group, [each for each in whole if group_of(each["case"]) == group]))
    print("\n| Left out | Acts on | Tried | Good | Wrong | Time | Error |\n" + "|---" * 7 + "|")
    for name in filter(re.compile(options.pattern).search, RULES):
        acts = [each for each in whole if name in each["acted"]]
        before = acts[: options.models]
        print(row(name, len(acts), before, runs_of([each["case"] for each in before], name, options)), flush=True)


if __name__ == "__main__":
    main()
