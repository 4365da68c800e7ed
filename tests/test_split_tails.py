"""Shortfalls and tail curves by splitting. Tolerances are four standard errors."""

import math

import numpy as np
import pytest
from scipy import stats
from support import assert_near, identity, mm1, mm1_tail, total, unread

import adaptis as ais
from adaptis._kernel.machine import Observations
from adaptis._sampling.batch import Batch
from adaptis._sampling.histogram import Histogram
from benchmarks.field import losses, shortfalls

SUM, GAMMA = total(stats.gamma(2), 3), stats.gamma(6)


def gamma_shortfall(tail):
    return 6 * stats.gamma(7).sf(GAMMA.isf(tail)) / tail


def of(function):
    return ais.Model(function, {"x": stats.expon()})


CASES = {
    "a sum": (SUM.shortfall(tail=1e-8), gamma_shortfall(1e-8)),
    "most of a sum": (SUM.shortfall(0.3), gamma_shortfall(0.7)),
    "cycles": (mm1(1, 2).shortfall(tail=1e-5), math.log(0.5 / 1e-5) + 1),
    "a skewed claim": (shortfalls.lognormal_claim().question, shortfalls.lognormal_claim().exact),
    "a quantile that is an atom": (of(lambda x: np.maximum(x - 14, 0)).shortfall(tail=1e-5), math.exp(-14) / 1e-5),
    "a count": (
        identity(stats.poisson(2)).shortfall(tail=1e-6),
        shortfalls.of_a_count(stats.poisson(2).sf, 1e-6, 0),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_a_shortfall(case):
    question, exact = CASES[case]
    found = ais.estimate(question, ais.Splitting(), rel_error=0.05, rng=1)
    assert_near(found, exact)
    assert found.reliable
    assert found.rel_error <= 0.05
    assert found.interval[0] < found.value < found.interval[1]
    assert found.method.startswith("splitting")


@pytest.mark.parametrize("tail", [1e-2, 1e-9])
def test_an_output_that_can_go_no_further_is_its_own_shortfall(tail):
    found = ais.estimate(of(lambda x: np.minimum(x, 2)).shortfall(tail=tail), ais.Splitting(), rng=1)
    assert (found.value, found.stderr, found.reliable) == (2, 0, True)


def test_a_catastrophe_that_splitting_has_no_route_to_is_flagged():
    with pytest.warns(ais.AdaptisWarning, match="lost a cause"):
        found = ais.estimate(losses.disaster_shortfall().question, ais.Splitting(), rel_error=0.05, rng=1)
    assert not found.reliable


@pytest.mark.parametrize("most", [50, 3000, 60_000])
def test_a_shortfall_keeps_to_its_budget(most):
    found = ais.estimate(SUM.shortfall(tail=1e-8), ais.Splitting(), max_evaluations=most, rng=1)
    assert found.evaluations <= most
    assert not found.reliable or abs(found.value - gamma_shortfall(1e-8)) < 4 * found.stderr


@pytest.mark.usefixtures("without_walks")
def test_the_automatic_choice_splits_a_shortfall_that_no_proposal_suits():
    unread((study := shortfalls.longest_tandem()).question.model)
    found = ais.estimate(study.question, rel_error=0.05, rng=1)
    assert_near(found, study.exact)
    assert found.reliable
    assert found.method.startswith("splitting")


@pytest.mark.parametrize(
    ("model", "family", "exact"),
    [
        (SUM, ais.Splitting(), GAMMA.sf),
        (mm1(1, 2), ais.Splitting(), lambda level: mm1_tail(level, 1, 2)),
        (shortfalls.closest_pair().question.model, None, lambda level: 1 - (1 - 11 * math.exp(-level)) ** 12),
    ],
)
def test_a_tail_curve(model, family, exact):
    curve = ais.tail_curve(model, family, tail=1e-5, rel_error=0.1, rng=1)
    inside = curve.probability < 0.4
    assert curve.reliable
    assert curve.probability[-1] < 1.3e-5
    assert inside.sum() > 35
    assert (curve.stderr <= 0.105 * curve.probability).all()
    assert (np.abs(curve.probability - list(map(exact, curve.levels))) < 4 * curve.stderr)[inside].all()


def test_a_histogram_gives_the_mean_excess_over_each_edge():
    scores, edges, ones = np.array([0.5, 1.5, 1.75, 4.0, 9.0]), np.array([1.0, 2.0, 3.0, 5.0]), np.ones(5)
    seen = Observations(np.arange(5), scores, ones)
    histogram = Histogram.of(Batch(ones, 0 * ones, scores, 0.0, observations=seen), edges, 0.0)
    assert histogram.excesses == pytest.approx(np.maximum(scores[:, None] - edges, 0).mean(axis=0))


def test_a_shortfall_is_right_where_the_quantiles_bin_is_wide_and_uneven():
    scores, ones = np.array([2.0] * 8 + [3.0, 50.0]), np.ones(10)
    seen = Observations(np.arange(10), scores, ones)
    histogram = Histogram.of(Batch(ones, 0 * ones, scores, 0.0, observations=seen), np.array([1.0, 1000.0]), 0.0)
    assert histogram.mean_beyond(0.5) == pytest.approx(np.mean(scores[5:]))


@pytest.mark.parametrize("seed", [1, 4])
def test_a_shortfall_allows_for_a_quantile_that_its_run_barely_saw(seed):
    """With these seeds nearly every sample goes to the catastrophe."""
    study = shortfalls.tandem_with_a_fine()
    assert_near(ais.estimate(study.question, rel_error=0.05, rng=seed), study.exact)
