"""python -m benchmarks.openturns_rival: RMS error on the reliability problems at 20,000 evaluations, beside ours."""

import math
import statistics
import time
import warnings

import numpy as np

import adaptis as ais
from studies import reliability

BUDGET, PER_LEVEL = 20_000, 5000
METHODS = ("cross-entropy", "NAIS", "subset", "FORM sampling")


def _marginal(ot, distribution):
    name, mean, sd = distribution.dist.name, distribution.mean(), distribution.std()
    if name == "lognorm":
        return ot.LogNormalMuSigma(mean, sd).getDistribution()
    return ot.Normal(mean, sd) if name == "norm" else ot.Exponential(1 / mean)


def _event(ot, name, calls):
    """The same numpy function that adaptis gets, called on whole samples."""
    margin, inputs, _ = reliability.PROBLEMS[name]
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


def run_openturns(name, method, seed):
    """The estimate (NaN if the method fails), the evaluations and the seconds."""
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    ot.RandomGenerator.SetSeed(seed)
    calls = []
    event, joint = _event(ot, name, calls)
    start = time.perf_counter()

    def give_up():  # named, since OpenTURNS keeps no reference to it
        return sum(calls) > 15 * PER_LEVEL

    try:
        if method == "FORM sampling":
            solver = ot.AbdoRackwitz()
            solver.setStartingPoint(np.array(joint.getMean()) + 0.1 * np.array(joint.getStandardDeviation()))
            form = ot.FORM(solver, event)
            form.run()
            algorithm = ot.PostAnalyticalImportanceSampling(form.getResult())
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
    main()
