"""python -m benchmarks.openturns_rival: RMS error on the reliability problems at 20,000 evaluations, beside ours.

With `design-points` or `subset` after it, it makes those comparisons instead.
"""

import math
import statistics
import sys
import time
import warnings

import numpy as np
from scipy import special

import adaptis as ais
from studies import reliability

from .field.models import CASES

BUDGET, PER_LEVEL = 20_000, 5000
METHODS = ("cross-entropy", "NAIS", "subset", "FORM sampling")


def _marginal(ot, distribution):
    name, mean, sd = distribution.dist.name, distribution.mean(), distribution.std()
    if name == "lognorm":
        return ot.LogNormalMuSigma(mean, sd).getDistribution()
    if name == "gumbel_r":
        return ot.GumbelMuSigma(mean, sd).getDistribution()
    if name == "bernoulli":
        return ot.Bernoulli(mean)
    if name == "uniform":
        return ot.Uniform(*distribution.support())
    return ot.Normal(mean, sd) if name == "norm" else ot.Exponential(1 / mean)


def _event(ot, margin, inputs, calls):
    """The same numpy function that adaptis gets, called on whole samples."""
    marginals, columns = [], {}
    for label, spec in inputs.items():
        size = getattr(spec, "size", None)
        columns[label] = slice(len(marginals), len(marginals) + size) if size else len(marginals)
        marginals += [_marginal(ot, spec.distribution if size else spec)] * (size or 1)

    def on_sample(points):
        points = np.asarray(points)
        calls.append(len(points))
        return margin(**{label: points[:, column] for label, column in columns.items()})[:, None]

    function, joint = ot.PythonFunction(len(marginals), 1, func_sample=on_sample), ot.JointDistribution(marginals)
    return ot.ThresholdEvent(ot.CompositeRandomVector(function, ot.RandomVector(joint)), ot.Less(), 0.0), joint


def _form(ot, event, joint):
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint(np.array(joint.getMean()) + 0.1 * np.array(joint.getStandardDeviation()))
    form = ot.FORM(solver, event)
    form.run()
    return form.getResult()


def form_sampling(margin, inputs, runs, seed):
    """FORM, and sampling about its design point with the runs that it leaves. NaN if it fails or leaves none."""
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    ot.RandomGenerator.SetSeed(seed)
    calls = []
    try:
        algorithm = ot.PostAnalyticalImportanceSampling(_form(ot, *_event(ot, margin, inputs, calls)))
    except (RuntimeError, TypeError):
        return math.nan
    if sum(calls) >= runs:
        return math.nan
    algorithm.setBlockSize(runs - sum(calls))
    algorithm.setMaximumOuterSampling(1)
    algorithm.run()
    return algorithm.getResult().getProbabilityEstimate()


def design_points():
    """How far `explain`'s design point is from FORM's in standard normal space, as a share of FORM's distance."""
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    for name, (margin, inputs, _) in reliability.PROBLEMS.items():
        point = ais.explain(reliability.study(name).question, rng=1).design_point
        laws = {label: getattr(spec, "distribution", spec) for label, spec in inputs.items()}
        ours = np.hstack([special.ndtri(laws[label].cdf(value)) for label, value in point.items()])
        try:
            theirs = np.array(_form(ot, *_event(ot, margin, inputs, [])).getStandardSpaceDesignPoint())
        except (RuntimeError, TypeError):
            print(f"{name}: FORM fails; ours is at {np.linalg.norm(ours):.4f}")
            continue
        distances = f"at {np.linalg.norm(ours):.4f} and {np.linalg.norm(theirs):.4f}"
        print(f"{name}: {np.linalg.norm(ours - theirs) / np.linalg.norm(theirs):.2%} apart, {distances}")


def run_openturns(name, method, seed):
    """The estimate (NaN if the method fails), the evaluations and the seconds."""
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    ot.RandomGenerator.SetSeed(seed)
    calls = []
    event, joint = _event(ot, *reliability.PROBLEMS[name][:2], calls)
    start = time.perf_counter()

    def give_up():  # named, since OpenTURNS keeps no reference to it
        return sum(calls) > 15 * PER_LEVEL

    try:
        if method == "FORM sampling":
            algorithm = ot.PostAnalyticalImportanceSampling(_form(ot, event, joint))
        elif method == "NAIS":
            if joint.getDimension() > 2:
                return math.nan, 1, math.inf  # its kernel estimate is slow, and meant for few inputs
            algorithm = ot.NAIS(event, 0.25)
        elif method == "subset":
            algorithm = ot.SubsetSampling(event)
        else:
            algorithm = ot.StandardSpaceCrossEntropyImportanceSampling(event, 0.25)
        # FORM sampling has one level, and it is quickest in large blocks.
        algorithm.setBlockSize(PER_LEVEL // 5 * (4 if method == "FORM sampling" else 1))
        algorithm.setMaximumOuterSampling(5)
        algorithm.setMaximumCoefficientOfVariation(0.0)
        algorithm.setStopCallback(give_up)
        algorithm.run()
        value = algorithm.getResult().getProbabilityEstimate()
    except (RuntimeError, TypeError, ValueError):
        value = math.nan
    return value, sum(calls), time.perf_counter() - start


def subset_sampling(seeds=8):
    """Seconds to 10% for `Splitting()` and for OpenTURNS's subset sampling, on the field test's functions."""
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    for name in "uneven_margins", "worst_cell", "bit_errors", "network_cut":
        study, values, started = CASES[name](), [], time.perf_counter()
        model, sign = study.question.model, 1 if study.question.kind == "below" else -1
        for seed in range(seeds):
            ot.RandomGenerator.SetSeed(seed)
            calls = []
            event, _ = _event(
                ot,
                lambda s=study, k=sign, **x: k * (s.question.model.function(**x) - s.question.level),
                model.inputs,
                calls,
            )

            def give_up(calls=calls):
                return sum(calls) > 15 * PER_LEVEL

            try:
                algorithm = ot.SubsetSampling(event)
                algorithm.setBlockSize(PER_LEVEL // 5)
                algorithm.setMaximumOuterSampling(5)
                algorithm.setStopCallback(give_up)
                algorithm.run()
                values.append(algorithm.getResult().getProbabilityEstimate() / study.exact)
            except (RuntimeError, TypeError, ValueError):
                values.append(0.0)
        seconds = (time.perf_counter() - started) / seeds * np.var(values, ddof=1) / 0.1**2
        ours = ais.estimate(study.question, ais.Splitting(), rel_error=0.1, max_seconds=30, rng=1)
        theirs = f"theirs {np.mean(values):.2f} in {seconds:.2g} s"
        print(f"{name}: ours {ours.value / study.exact:.2f} in {ours.seconds:.2g} s; {theirs}", flush=True)


def main(seeds=20):
    warnings.simplefilter("ignore", ais.AdaptisWarning)
    print("| Problem | adaptis | OpenTURNS | Its best method | Ratio |\n" + "|---" * 5 + "|")
    ratios = []
    for name, (_, _, exact) in reliability.PROBLEMS.items():
        question = reliability.study(name).question
        values = [ais.estimate(question, max_evaluations=BUDGET, rng=seed).value for seed in range(seeds)]
        ours, theirs = math.sqrt(np.mean((np.array(values) / exact - 1) ** 2)), {}
        for method in METHODS:
            runs = [run_openturns(name, method, seed) for seed in range(seeds)]
            # Its levels decide how many evaluations it makes, so its error is rescaled to the budget.
            error = math.sqrt(np.mean([(value / exact - 1) ** 2 * max(calls, 1) / BUDGET for value, calls, _ in runs]))
            theirs[method] = math.inf if math.isnan(error) else error
        best = min(theirs, key=theirs.get)
        ratios.append(ours / theirs[best])
        print(f"| {name} | {ours:.2%} | {theirs[best]:.2%} | {best} | {ratios[-1]:.2f} |", flush=True)
    print(f"| Geometric mean | | | | {statistics.geometric_mean(ratios):.2f} |")


if __name__ == "__main__":
    {"design-points": design_points, "subset": subset_sampling}[sys.argv[1]]() if sys.argv[1:] else main()
