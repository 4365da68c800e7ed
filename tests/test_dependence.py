"""Dependent inputs, several outputs and system events, each against a closed form."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from support import assert_near, walk

import adaptis as ais
from adaptis.families import GaussianMixture, Normal, Tilted
from studies import credit

NORMAL = stats.norm()
LOGNORMALS = {"a": stats.lognorm(0.5), "b": stats.lognorm(1.0)}


def product(copula):
    return ais.Model(lambda a, b: a * b, LOGNORMALS, copula=copula)


@pytest.mark.parametrize(
    ("measure", "own"),
    [
        ("normal", 0.4),
        ("pearson", math.log1p(0.4 * math.sqrt(math.expm1(0.25) * math.expm1(1))) / 0.5),
        ("spearman", 2 * math.sin(math.pi * 0.4 / 6)),
    ],
)
def test_correlated_lognormals_at_1e_15(measure, own):
    level = math.exp(NORMAL.isf(1e-15) * math.sqrt(1.25 + own))
    assert_near(ais.estimate(product(ais.Copula({("a", "b"): 0.4}, measure=measure)).above(level), rng=1), 1e-15)


def test_a_sum_under_students_copula(tmp_path):
    frame = pd.DataFrame([[1, 0.3], [0.3, 1]], index=["a", "b"], columns=["a", "b"])
    model = ais.Model(
        lambda a, b: a + b, dict.fromkeys("ab", stats.t(5)), copula=ais.Copula(frame, df=5, measure="pearson")
    )
    exact = stats.t(5, scale=math.sqrt(2.6))
    ais.tune(model.above(exact.isf(1e-12)), rng=1).save(tmp_path / "tuning.json")
    assert_near(ais.estimate(model.above(exact.isf(1e-12)), ais.load(tmp_path / "tuning.json"), rng=2), 1e-12)
    assert_near(ais.estimate(model.quantile(tail=1e-6), rng=1), exact.isf(1e-6))
    joint = ais.Model(lambda x: x.sum(axis=1), {"x": stats.multivariate_t([0, 0], frame, df=5)})
    assert_near(ais.estimate(joint.above(exact.isf(1e-12)), rng=1), 1e-12)


@pytest.mark.parametrize(
    ("law", "level"),
    [
        (lambda height: stats.rayleigh(scale=height / 4), 35),
        (lambda height: stats.gamma(1 + height), 70),
        (lambda height: stats.poisson(height), 55),
    ],
)
def test_a_conditional_input(law, level):
    heights = stats.weibull_min(2, scale=3)
    model = ais.Model(lambda crest, height: crest, {"crest": ais.Conditional(law), "height": heights})
    exact = integrate.quad(lambda each: heights.pdf(each) * law(each).sf(level), 0.01, 60, epsabs=0, points=[10, 20])[0]
    assert exact < 1e-11
    assert_near(ais.estimate(model.above(level), rng=1), exact)


DATA = np.random.default_rng(0).gumbel(size=(500, 2)) @ [[1, 0.5], [0, 1]]


def test_kernel_densities():
    one, two = stats.gaussian_kde(DATA[:, 0]), stats.gaussian_kde(DATA.T)
    exact = stats.norm(DATA[:, 0], math.sqrt(one.covariance[0, 0])).sf(9.5).mean()
    for model in ais.Model(lambda x: x, {"x": one}), walk(one, 1):
        assert_near(ais.estimate(model.above(9.5), rng=1), exact)
    exact = stats.norm(DATA.sum(axis=1), math.sqrt(two.covariance.sum())).sf(16).mean()
    assert_near(ais.estimate(ais.Model(lambda x: x.sum(axis=1), {"x": two}).above(16), rng=1), exact)


def test_a_tables_rows_stay_together():
    table = ais.Empirical(pd.DataFrame(DATA, columns=["wind", "wave"]))
    model = ais.Model(lambda sea, noise: sea["wind"] - sea[:, 1] + noise, {"sea": table, "noise": NORMAL})
    assert_near(ais.estimate(model.above(11), rng=1), NORMAL.sf(11 - DATA[:, 0] + DATA[:, 1]).mean())


def test_a_family_for_a_dependent_input_is_unbiased_or_refused():
    question = product(ais.Copula({("a", "b"): 0.4})).above(100)
    table = ais.compare(question, {"tilt": Tilted(), "normal": Normal(), "mixture": GaussianMixture()}, n=20_000, rng=1)
    for label in "tilt", "mixture":
        assert_near(table[label], NORMAL.sf(math.log(100) / math.sqrt(1.65)))
    assert "depends on others" in table.errors["normal"]


def three(a, b, c):
    return {"stress": 1e9 * a, "sag": 1e-6 * b, "heat": c, "note": "text"}


THREE = ais.Model(three, dict.fromkeys("abc", NORMAL))


@pytest.mark.parametrize("vectorized", [True, False])
def test_each_output_takes_every_question(vectorized):
    model = ais.Model(three, dict.fromkeys("abc", NORMAL), vectorized=vectorized)
    found = ais.estimate(model["sag"].below(-5e-6), rel_error=0.03, rng=1)
    assert_near(found, NORMAL.sf(5))
    assert found.question == "P(sag < -5e-06)"
    assert_near(ais.estimate(model["stress"].quantile(tail=1e-5), rng=1), 1e9 * NORMAL.isf(1e-5))


def test_nested_systems_in_unlike_units():
    stress, sag, heat = THREE["stress"].above(3.5e9), THREE["sag"].below(-3e-6), THREE["heat"].above(5)
    both = NORMAL.sf(3.5) * NORMAL.sf(3)
    assert_near(ais.estimate((stress & sag) | heat, rng=1), both + NORMAL.sf(5))
    assert_near(ais.estimate((stress | heat) & sag, rng=1), both + NORMAL.sf(5) * NORMAL.sf(3))
    assert str((stress & sag) | heat) == "P((stress > 3500000000 and sag < -3e-06) or heat > 5)"


def test_a_simulation_has_system_events_too():
    model = walk(NORMAL, 4)
    assert_near(ais.estimate(model.above(10) | model.below(-9.6), rel_error=0.03, rng=1), NORMAL.sf(5) + NORMAL.sf(4.8))


@pytest.mark.parametrize(("df", "published"), [(4, 8.125e-3), (12, 1.070e-5), (20, 4.382e-8)])
def test_the_t_copula_portfolio(df, published):
    study = credit.study(df=df)
    assert study.exact == pytest.approx(published, rel=5e-4)
    assert_near(ais.estimate(study.question, rel_error=0.02, rng=1), published)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: ais.Copula({("a", "b"): 0.9, ("b", "c"): 0.9, ("a", "c"): -0.9}),
            "not positive definite.*'a', 'b', 'c'",
        ),
        (lambda: ais.Copula({("a", "b"): 0.9, ("b", "a"): 0.5}), "symmetric"),
        (lambda: product(ais.Copula({("a", "b"): -0.9}, measure="pearson")), "cannot reach.*allow -0.563 to 0.929"),
        (lambda: product(ais.Copula({("a", "z"): 0.1})), "'z'.*'a', 'b'"),
        (
            lambda: ais.Model(
                three, dict.fromkeys("abc", stats.cauchy()), copula=ais.Copula({("a", "b"): 0.1}, measure="pearson")
            ),
            "no finite variance",
        ),
        (lambda: ais.Model(lambda a: a, {"a": ais.Conditional(lambda z: NORMAL)}), "'a' to depend on called 'z'"),
        (
            lambda: ais.Model(
                lambda a, b: a, {"a": ais.Conditional(lambda b: NORMAL), "b": ais.Conditional(lambda a: NORMAL)}
            ),
            "circle: a → b → a",
        ),
        (lambda: ais.Empirical(pd.DataFrame({"wind": [1, None], "wave": [1, 2]})), "'wind'.*row 1 is empty"),
        (lambda: ais.Empirical(pd.DataFrame({"site": ["x", "y"], "wave": [1, 2]})), "'site' must be numbers"),
        (lambda: walk(ais.Empirical(DATA), 2), "one number at a time"),
        (lambda: ais.estimate(THREE.above(1)), r"model\['stress'\]"),
        (lambda: ais.estimate(THREE["strain"].above(1)), "no output 'strain'.*'stress'"),
        (lambda: THREE["sag"].above(1) | product(None).above(1), "one model"),
        (lambda: THREE["sag"].above(1) | THREE["sag"].mean(), "join events"),
    ],
)
def test_an_error_names_the_cause(call, message):
    with pytest.raises(ais.AdaptisError, match=message):
        call()
