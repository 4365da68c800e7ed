import math

import numpy as np
import pytest
from scipy import stats
from support import assert_near, exponential, identity, mm1, mm1_tail, tilt, total, walk

import adaptis as ais
from adaptis import models
from benchmarks.field import indirect
from studies import credit

GAMMA = stats.gamma(5)
QUANTILE = GAMMA.isf(1e-7)
QUEUE_QUANTILE = math.log(0.5 / 1e-7)
WALK = models.walk_maximum(exponential(1), exponential(2))
KINDS = [
    (total(stats.expon(), 5), QUANTILE, 5 * stats.gamma(6).sf(QUANTILE) / 1e-7),
    (walk(stats.expon(), 5), QUANTILE, 5 * stats.gamma(6).sf(QUANTILE) / 1e-7),
    (mm1(1, 2), QUEUE_QUANTILE, QUEUE_QUANTILE + 1),
    (WALK, QUEUE_QUANTILE, QUEUE_QUANTILE + 1),
    (identity(stats.pareto(4)), 1e7**0.25, 1e7**0.25 * 4 / 3),
]


@pytest.mark.parametrize(("model", "quantile", "shortfall"), KINDS)
def test_quantile_and_shortfall_for_every_kind_of_model(model, quantile, shortfall):
    for question, exact in (model.quantile(tail=1e-7), quantile), (model.shortfall(tail=1e-7), shortfall):
        found = ais.estimate(question, rel_error=0.003, rng=1)
        assert_near(found, exact)
        assert found.reliable
        assert found.rel_error <= 0.003


@pytest.mark.parametrize("p", [1e-6, 0.3, 0.5, 0.9])
def test_low_and_middle_quantiles(p):
    assert_near(ais.estimate(total(stats.expon(), 5).quantile(p), rng=1), GAMMA.ppf(p))


def test_quantiles_of_a_steady_state_with_an_atom():
    assert ais.estimate(mm1(1, 2).quantile(0.2), n=20_000, rng=1).value == 0
    assert_near(ais.estimate(mm1(1, 2).quantile(0.9), {}, n=50_000, rng=1), math.log(5))


def test_a_quantile_under_a_fixed_tilt():
    assert_near(ais.estimate(mm1(1, 2).quantile(tail=1e-7), tilt(1, 1, 2), n=20_000, rng=1), QUEUE_QUANTILE)


def test_an_integer_output_has_an_integer_quantile():
    found = ais.estimate(total(stats.bernoulli(0.1), 40).quantile(tail=1e-6), rng=1)
    assert found.value == stats.binom(40, 0.1).isf(1e-6)


def test_quantile_intervals_cover():
    question = total(stats.expon(), 5).quantile(tail=1e-7)
    intervals = [ais.estimate(question, max_evaluations=15_000, rng=seed).interval for seed in range(60)]
    assert np.mean([low <= QUANTILE <= high for low, high in intervals]) > 0.95 - 3 * (0.95 * 0.05 / 60) ** 0.5


def test_the_credit_portfolio():
    study = credit.study("shortfall")
    assert_near(ais.estimate(study.question, rng=1), study.exact)


@pytest.mark.parametrize(
    ("model", "exact"),
    [
        (total(stats.expon(), 5), GAMMA.sf),
        (mm1(1, 2), np.vectorize(lambda level: mm1_tail(level, 1, 2) if level >= 0 else 1.0)),
        (total(stats.poisson(1), 3), stats.poisson(3).sf),
    ],
)
def test_the_whole_tail_from_one_call(model, exact):
    curve = ais.tail_curve(model, tail=1e-9, rng=1)
    assert curve.reliable
    assert curve.probability[0] > 0.3
    assert curve.probability[-1] < 3e-9
    assert np.diff(np.log10(curve.probability)).min() > -1
    assert (np.abs(curve.probability - exact(curve.levels)) <= 4.5 * curve.stderr + 1e-12 * curve.probability).all()
    assert (curve.stderr <= 0.06 * curve.probability).all()


def test_a_curve_is_checked_at_the_far_end_of_each_decade():
    """A cause that no proposal reaches is 7% of the tail where the last decade begins, and 38% at the level 5."""
    study = indirect.selected_regime()
    curve = ais.tail_curve(study.question.model, tail=study.exact / 3, max_evaluations=3_000_000, rng=12)
    at_five = np.exp(np.interp(5, curve.levels, np.log(curve.probability)))
    assert not curve.reliable or at_five == pytest.approx(study.exact, rel=4 * 0.05)
