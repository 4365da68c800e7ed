"""An input is the user's own distribution, far into its tails."""

import math

import numpy as np
import pytest
from scipy import special, stats
from support import assert_near, identity, total, walk

import adaptis as ais
from adaptis._exploring.walking import Walker
from adaptis.families import Tilted
from adaptis.optimizers import Optuna
from benchmarks import tails


class Logistic(stats.rv_continuous):
    def _pdf(self, x):
        return special.expit(x) * special.expit(-x)


class CancellingLogistic(stats.rv_continuous):
    def _pdf(self, x):
        return special.expit(x) * (1 - special.expit(x))


def defective(weight, mean, sd=10):
    parts = [stats.Normal(mu=300, sigma=10), stats.Normal(mu=mean, sigma=sd)]
    return stats.Mixture(parts, weights=[1 - weight, weight])


def test_a_tolerance_in_this_suite_is_never_met_by_zero():
    assert pytest.approx(1e-15, rel=0.01) != 0
    assert pytest.approx(1e-15) != 0


@pytest.mark.parametrize(
    ("distribution", "side", "level", "exact"),
    [
        (defective(1e-5, 100), "below", 230, 1e-5),
        (defective(5e-10, 500), "above", 400, 5e-10),
        (defective(1e-8, 371, 0.01), "above", 370, 1e-8 + stats.norm.sf(7)),
        (stats.crystalball(4.5, 3), "below", -8, stats.crystalball(4.5, 3).cdf(-8)),
        (stats.skewnorm(4), "below", -2, 1.92153e-18),
        (stats.rice(1), "above", 9.2, 3.72159e-16),
        (stats.norminvgauss(1.25, 0.5), "above", 40, tails.true_tail(stats.norminvgauss(1.25, 0.5), 40, 1)),
        (Logistic()(), "above", 45, special.expit(-45)),
        (stats.zipf(2.5), "above", 1e6, special.zeta(2.5, 1e6 + 1) / special.zeta(2.5)),
        (stats.geom(1e-6), "above", 2e7, math.exp(2e7 * math.log1p(-1e-6))),
        (stats.poisson(1e6), "above", 1_005_000, stats.poisson(1e6).sf(1_005_000)),
    ],
    ids=lambda value: type(getattr(value, "dist", value)).__name__,
)
@pytest.mark.parametrize("build", [identity, lambda each: walk(each, 1)], ids=["function", "simulation"])
def test_a_far_tail(build, distribution, side, level, exact):
    found = ais.estimate(getattr(build(distribution), side)(level), rel_error=0.02, rng=1)
    assert_near(found, exact)
    assert found.reliable


@pytest.mark.parametrize("name", ["alpha", "burr12", "exponnorm", "foldcauchy", "moyal", "t", "dlaplace", "yulesimon"])
def test_a_sample_of_scipy(name):
    distribution = next(each for label, each in tails.distributions().items() if label.startswith(f"{name}("))
    assert {verdict for verdict, _, _ in tails.outcomes(distribution)} == {"right"}


def test_a_tail_that_cannot_be_trusted_is_flagged_only_where_it_matters():
    model = identity(CancellingLogistic()())
    near, far = (ais.estimate(model.above(level), rng=1) for level in (12, 36))
    assert_near(near, special.expit(-12))
    assert (near.reliable, far.reliable) == (True, False)
    assert "tail of input 'x' cannot be trusted" in " ".join(far.warnings)


def test_a_closed_form_that_holds_far_out_is_still_used():
    for distribution in stats.weibull_min(1, scale=2), 3 * stats.Normal() + 1, stats.beta(1, 1):
        level = float(identity(distribution)._slots[0].law.upper_quantile(np.array([1e-4]))[0])
        assert_near(ais.estimate(identity(distribution).above(level), Tilted(), n=20_000, rng=1), 1e-4)


def test_a_sum_with_a_power_law_tail():
    masses = np.append(0, stats.zipf(3).pmf(np.arange(1, 3001)))
    exact = 1 - np.convolve(np.convolve(masses, masses), masses)[:3001].sum()
    for model in total(stats.zipf(3), 3), walk(stats.zipf(3), 3):
        assert_near(ais.estimate(model.above(3000), rel_error=0.02, rng=1), exact)


@pytest.mark.parametrize(
    ("distribution", "value"),
    [
        (stats.bernoulli(0), 0),
        (stats.bernoulli(1), 1),
        (stats.binom(8, 1), 8),
        (stats.poisson(0), 0),
        (stats.geom(1), 1),
    ],
)
def test_a_degenerate_distribution_is_a_constant(distribution, value):
    model = ais.Model(lambda fixed, x: fixed + x, {"fixed": distribution, "x": stats.expon()})
    assert_near(ais.estimate(model.above(20), rng=1), math.exp(value - 20))


def test_a_spread_of_zero_says_to_pass_the_number():
    with pytest.raises(ais.AdaptisError, match="pass the number"):
        identity(stats.norm(8, 0))


def test_text_stays_text(tmp_path):
    model = ais.Model(lambda **inputs: inputs["=1+1"], {"=1+1": stats.expon()})
    curve = ais.sweep(model.above(3), Tilted(), "=1+1.theta", [0.5, 0.7], rel_error=0.1, rng=1)
    assert curve.to_csv().startswith("'=1+1.theta,")
    for name in "what?.db", "50%3F#.db":
        ais.tune(model.above(3), Tilted(), optimizer=Optuna(8, storage=tmp_path / name), max_evaluations=5000, rng=1)
        assert (tmp_path / name).stat().st_size


def test_advice_suits_the_automatic_choice():
    found = ais.estimate(total(stats.expon(), 30).above(90), max_evaluations=60, rng=1)
    assert found.warnings
    assert "give no family" not in " ".join(found.warnings).lower()


def test_a_uniform_stays_below_its_upper_end_and_is_exact_near_it():
    def pick(path):
        return int(10 * path.draw("u")) + path.draw("x")

    model = ais.PathModel(pick, {"u": stats.uniform(), "x": stats.expon()}, compile=False)
    model._prepare()
    far = Walker(model, model.above(30)._target(), np.random.SeedSequence(1)).on(np.array([[9.0, -9.0], [40.0, -9.0]]))
    assert far.scores == pytest.approx([9, 9])
    assert_near(ais.estimate(identity(stats.uniform(-1, 1)).above(-1e-20), rel_error=0.05, rng=1), 1e-20)
