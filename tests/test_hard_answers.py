"""Awkward inputs that must give the right answer."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import assert_near, exponential, identity, mm1, mm1_tail, total, walk

import adaptis as ais
from adaptis.families import Exponential, Normal

PAIR = {"a": stats.norm(), "b": stats.norm()}


def test_a_certain_event():
    found = ais.estimate(identity(stats.norm()).below(5000), rng=1)
    assert (found.value, found.stderr, found.reliable, found.warnings) == (1, 0, True, [])


def test_a_common_event():
    found = ais.estimate(identity(stats.uniform()).below(0.9), max_evaluations=10_000, rng=1)
    assert_near(found, 0.9)
    assert found.stderr < (0.9 * 0.1 / 10_000) ** 0.5


@pytest.mark.parametrize("family", [None, Normal(sd=1)])
@pytest.mark.parametrize("model", [identity(stats.norm()), walk(stats.norm(), 1)])
def test_weights_whose_squares_underflow(model, family):
    found = ais.estimate(model.above(30), family, rng=1)
    assert_near(found, stats.norm.sf(30))
    assert found.reliable
    assert 1e190 < found.variance_reduction < np.inf


@pytest.mark.parametrize("unit", [1e-150, 1e150])
def test_the_scale_of_the_output_does_not_matter(unit):
    scaled = ais.Model(lambda x: unit * x, {"x": stats.gamma(2)})
    assert_near(ais.estimate(scaled.above(20 * unit), rng=1), stats.gamma(2).sf(20))
    assert_near(ais.estimate(scaled.mean(), rng=1), 2 * unit)
    assert_near(ais.estimate(scaled.quantile(tail=1e-4), rng=1), stats.gamma(2).isf(1e-4) * unit)
    assert_near(ais.estimate(walk(stats.expon(scale=unit), 2).above(20 * unit), rng=1), stats.gamma(2).sf(20))


@pytest.mark.parametrize("family", [None, Normal()])
def test_a_large_offset_does_not_matter(family):
    for model in identity(stats.norm(1e9, 1e-3)), walk(stats.norm(1e9, 1e-3), 1):
        assert_near(ais.estimate(model.above(1e9 + 5e-3), family, n=20_000, rng=1), stats.norm.sf(5))
        assert ais.estimate(model.mean(), {}, n=10_000, rng=1).stderr == pytest.approx(1e-5, rel=0.05)


def test_rates_in_nanoseconds():
    assert_near(ais.estimate(mm1(1e9, 2e9).above(20e-9), rng=1), mm1_tail(20, 1, 2))


def test_unused_inputs_cost_little():
    def errors(inputs):
        question = ais.Model(lambda a, b, **_: a * b, inputs).above(9)
        return [ais.estimate(question, max_evaluations=20_000, rng=seed) for seed in range(6)]

    few, many = errors(PAIR), errors(PAIR | {f"spare{k}": stats.expon() for k in range(6)})
    assert abs(few[0].value - many[0].value) < 4 * np.hypot(few[0].stderr, many[0].stderr)
    assert np.mean([found.stderr for found in many]) < 1.5 * np.mean([found.stderr for found in few])


@pytest.mark.parametrize("family", [None, Normal(0.995, 0.5), Exponential(1)])
def test_the_function_stays_inside_the_support(family):
    def checked(x):
        assert ((x >= 0) & (x <= 1)).all()
        return x.sum(axis=1)

    model, level = ais.Model(checked, {"x": ais.iid(stats.uniform(), 3)}), 2.99 if family is None else 2.5
    assert_near(ais.estimate(model.above(level), family, n=50_000, rng=1), (3 - level) ** 3 / 6)


def test_a_simulation_at_the_edge_of_its_support():
    assert_near(ais.estimate(walk(stats.uniform(), 3).above(2.99), rng=1), 0.01**3 / 6)
    assert_near(ais.estimate(walk(stats.expon(), 3).below(0.003), rng=1), stats.gamma(3).cdf(0.003))


def test_ties_at_the_level():
    steps = ais.Model(lambda x: np.floor(x), {"x": stats.norm()})
    assert_near(ais.estimate(steps.above(4), rng=1), stats.norm.sf(5))
    assert_near(ais.estimate(steps.below(-4), rng=1), stats.norm.cdf(-4))
    assert_near(ais.estimate(identity(stats.poisson(2)).above(14), rng=1), stats.poisson(2).sf(14))


def flat_path(path):
    return max(path.draw("x") - 3.5, 0.0)


@pytest.mark.parametrize(
    "model",
    [ais.Model(lambda x: np.maximum(x - 3.5, 0), {"x": stats.norm()}), ais.PathModel(flat_path, {"x": stats.norm()})],
)
def test_an_output_that_is_flat_almost_everywhere(model):
    assert_near(ais.estimate(model.above(1.5), rng=1), stats.norm.sf(5))


def test_the_mean_of_booleans():
    model = ais.Model(lambda a, b: a + b > 7, PAIR)
    assert_near(ais.estimate(model.mean(), rng=1), stats.norm.sf(7 / 2**0.5))


@pytest.mark.parametrize(
    ("function", "exact"),
    [
        (lambda a, b: np.maximum(a, -a - 0.2), stats.norm.sf(5) + stats.norm.sf(5.2)),
        (lambda a, b: np.maximum(abs(a), abs(b)), 4 * stats.norm.sf(5)),
        (lambda a, b: np.maximum(a, 2 * b - 5.2), stats.norm.sf(5) + stats.norm.sf(5.1)),
    ],
)
@pytest.mark.usefixtures("taken_whole")
def test_separate_failure_regions(function, exact):
    assert_near(ais.estimate(ais.Model(function, PAIR).above(5), rng=1), exact)


def test_a_mean_of_zero_ends_with_an_interval_around_it():
    for model in identity(stats.norm()), walk(stats.uniform(-1, 2), 3):
        found = ais.estimate(model.mean(), rng=1)
        assert abs(found.value) < 4 * found.stderr < 0.02
        assert found.evaluations < 2_000_000
        assert "cannot be told from 0" in found.warnings[0]


def test_results_survive_pickling_and_copying():
    question = walk(stats.weibull_min(2), 4).above(8)
    found = ais.estimate(question, n=2000, rng=1)
    expected = ais.estimate(question, found.tuning, n=1000, rng=2).value
    for clone in pickle.loads(pickle.dumps(found)), copy.deepcopy(found):
        assert clone.to_dict() == found.to_dict()
        assert ais.estimate(copy.deepcopy(question), clone.tuning.proposal, n=1000, rng=2).value == expected


def test_everyday_containers_and_numbers():
    data = pd.DataFrame({"size": [1, 2, 2, 9]})
    inputs = {"x": ais.Empirical(data["size"]), "y": ais.Empirical([0, 1]), "unit": np.float32(2), "k": 1}
    for wrap in list, pd.Series, lambda values: values[:, None]:
        model = ais.Model(lambda x, y, unit, k, wrap=wrap: wrap(x * unit + y * k), inputs)
        assert_near(ais.estimate(model.above(np.int64(18)), n=1e4, rng=np.int32(1)), 1 / 8)


def test_one_sample_at_a_time_and_new_style_variables():
    model = ais.Model(
        lambda a, b: max(a, b), {"a": stats.Normal(mu=1, sigma=2), "b": stats.Uniform(a=0, b=1)}, vectorized=False
    )
    assert_near(ais.estimate(model.above(10), rng=1), stats.norm.sf(4.5))
    assert_near(
        ais.estimate(total(2 * stats.make_distribution(stats.gamma)(a=2), 2).above(50), rng=1), stats.gamma(4).sf(25)
    )


def test_a_discrete_input_too_long_to_list():
    model = ais.Model(lambda count, x: x + (count > 2), {"count": stats.zipf(2), "x": stats.norm()})
    often = stats.zipf(2).sf(2)
    assert_near(ais.estimate(model.above(6), rng=1), often * stats.norm.sf(5) + (1 - often) * stats.norm.sf(6))


def test_an_infinite_score_is_a_score():
    model = ais.Model(lambda x: np.where(x > 4, np.inf, np.where(x < -1, -np.inf, x)), {"x": stats.norm()})
    assert_near(ais.estimate(model.above(100), rng=1), stats.norm.sf(4))


OFFSET = np.array([1.0])


def offset():
    return OFFSET[0]


def test_a_changed_constant_is_used_when_the_model_is_rebuilt(monkeypatch):
    factor = 2.0

    def scaled(path):
        return factor * path.draw("one") + offset()

    def value():
        model = ais.PathModel(scaled, {"one": 1, "spare": exponential(1)}, compile=True)
        return ais.estimate(model.mean(), {}, n=10, rng=1).value

    first, factor = value(), 5.0
    second = value()
    monkeypatch.setitem(globals(), "OFFSET", np.array([10.0]))
    assert (first, second, value()) == (3, 6, 15)
