import copy
import pickle

import numpy as np
import pytest
from scipy import stats
from support import Weibull, assert_near, exponential, identity, mm1, mm1_tail, total, walk

import adaptis as ais
from adaptis import models, optimizers, testing
from adaptis._automatic.categorical import Categorical
from adaptis._automatic.jumps import Jumping, Shifted
from adaptis.families import (
    ByState,
    Cut,
    Defensive,
    Dependent,
    Exponential,
    Gamma,
    GaussianMixture,
    HazardRate,
    Mixture,
    Normal,
    Pareto,
    ScaledRate,
    Tilted,
    Uniform,
)  # fmt: skip
from studies import cut, erlang, overflow

CATEGORIES = stats.rv_discrete(values=([1, 2.5, 7], [0.6, 0.3, 0.1]))
CONTRACTS = [
    (Exponential(0.4), stats.expon()),
    (Exponential(0.4), stats.weibull_min(1.5)),
    (ScaledRate(1.7), stats.expon(1, 2)),
    (ScaledRate(1.7), stats.poisson(3)),
    (Pareto(3, 4), stats.expon()),
    (Gamma(0.7, 2), stats.gamma(2)),
    (Uniform(3), stats.beta(2, 3)),
    (Normal(1, 2), stats.gumbel_r()),
    (Normal(1, 2), stats.lognorm(0.5)),
    (Tilted(0.3), stats.gamma(2.5, 1, 2)),
    (Tilted(0.3), stats.gamma(3)),
    (Tilted(-0.4), stats.norm(3, 2)),
    (Tilted(1.5), stats.uniform(1, 2)),
    (Tilted(-1.5), stats.Uniform(a=1, b=3)),
    (Tilted(0.5), stats.poisson(4)),
    (Tilted(1.0), stats.bernoulli(0.4)),
    (Tilted(0.4), stats.binom(12, 0.3)),
    (Tilted(0.1), stats.geom(0.3)),
    (Tilted(0.3), CATEGORIES),
    (Tilted(0.3), ais.Empirical([1, 1, 2, 5, 5.5])),
    (HazardRate(0.6), stats.lomax(2.5)),
    (HazardRate(0.5), stats.lognorm(0.7, 1, 2)),
    (HazardRate(-1), stats.t(4)),
    (Defensive(Uniform(3.2), 0.3), exponential(0.1)),
    (Defensive(Defensive(Tilted(0.4), 0.2), 0.3), stats.poisson(3)),
    (Mixture([Exponential(3), Pareto(2, 1)], [1, 2]), stats.expon()),
    (Mixture([Dependent(Exponential(1), 0.7), Gamma(2, 1)], [0.3, 0.7]), stats.expon()),
    (Dependent(Gamma(0.8, 2), 0.5), stats.weibull_min(1.2)),
    (Dependent(Weibull(1, 2), 0.5), stats.expon()),
    (Defensive(Dependent(Uniform(2), 0.5), 0.2), stats.expon()),
    (Cut(0.8), exponential(1.5)),
    (Defensive(Cut(0), 0.3), stats.lognorm(0.5)),
    (Defensive(Cut(0), 0.3), stats.poisson(2)),
    (ByState(Defensive(Exponential(), 0.1)), stats.expon()),
    (Weibull(0.8, 2), stats.expon()),
    (Shifted(0.8), stats.weibull_min(1.7)),
    (Shifted(-0.8), stats.lomax(2.5)),
    (Jumping(0.2, 0.1, 2.0, 0.1, 0), stats.weibull_min(2)),
    (Jumping(0.2, 0.3, 4.0, 0.1, 1), stats.lognorm(0.5)),
    (Jumping(0.2, 0.3, -3.0, 0.1, 1), stats.t(3)),
    (Categorical([0.5, 1.0]), CATEGORIES),
]


@pytest.mark.parametrize(("family", "distribution"), CONTRACTS, ids=[repr(family) for family, _ in CONTRACTS])
def test_contract(family, distribution):
    testing.check_family(family, distribution, state=1.3)


def cut_off(path, state, limit):
    return path.draw("x", state=state, until=limit)


@pytest.mark.parametrize(("family", "distribution"), CONTRACTS, ids=[repr(family) for family, _ in CONTRACTS])
def test_cut_off_draws_are_weighed_correctly(family, distribution):
    law = identity(distribution)._slots[0].law
    limit = float(law.quantile(np.array([0.55]))[0])
    model = ais.PathModel(cut_off, {"x": distribution}, args=(2.0, limit))
    found = ais.estimate(model.above(1e300), {"x": family}, n=20_000, rng=1)
    assert_near(found, 1 - law.cumulative(np.array([limit]))[0])


def test_a_cut_off_draw_weighs_the_ratio_of_survivals():
    model = ais.PathModel(cut_off, {"x": stats.gamma(2)}, args=(0.0, 3.0))
    found = ais.estimate(model.above(1e300), Gamma(2, 4), n=20_000, rng=1)
    assert found.diagnostics["min_weight"] == pytest.approx(stats.gamma(2).sf(3) / stats.gamma(2, scale=4).sf(3))


class Unnormalised(Weibull):
    def log_density(self, x):
        return super().log_density(x) + 0.05


class WrongSampler(Weibull):
    def sample(self, rng, size):
        return 1.05 * super().sample(rng, size)


@pytest.mark.parametrize(
    ("check", "family", "complaint"),
    [
        (testing.check_density, Unnormalised(1, 2), "integrates to 1.05"),
        (testing.check_sampler, WrongSampler(1, 2), "does not match"),
        (testing.check_unbiased, Unnormalised(1, 2), "came out as"),
    ],
)
def test_the_contract_checks_catch_faults(check, family, complaint):
    with pytest.raises(AssertionError, match=complaint):
        check(family, stats.expon())


def test_a_family_is_an_immutable_value():
    family = Defensive(Mixture([Exponential(2), Weibull(shape=1)]), 0.2)
    assert family == copy.deepcopy(family) == pickle.loads(pickle.dumps(family)) != Defensive(Exponential(2), 0.2)
    assert len({family, copy.deepcopy(family)}) == 1
    with pytest.raises(AttributeError, match="immutable"):
        family.share = 0.5


@pytest.mark.parametrize(
    ("family", "variance"),
    [
        ({"interarrival": Exponential(0.4)}, 0.01 / (0.4 * 0.8) - 1 / 121),  # above 0.43 a variance has none of its own
        ({"interarrival": Gamma(0.9, 1.7)}, 0.0198758),
        ({"interarrival": Defensive(Uniform(3.2), 0.3)}, 0.0337723),
        ({"service": Pareto(18, 25)}, 0.0713740),
        ({"interarrival": Exponential(0.9), "service": Dependent(Exponential(1), 0.7)}, 0.00812088),
    ],
)
def test_exact_variances_of_the_smallest_overflow_system(family, variance):
    runs = [ais.estimate(overflow.study(2, 0, 0.1).question, family, n=50_000, rng=seed) for seed in range(16)]
    variances = [found.variance for found in runs]
    assert abs(np.mean(variances) - variance) < 4 * stats.sem(variances) < 0.1 * variance
    assert_near(runs[0], 1 / 11)


@pytest.mark.parametrize(("count", "rate", "variance"), [(1, 1 / 2, 0.185185), (2, 2 / 3, 0.241699)])
def test_exact_variances_of_the_exponential_examples(count, rate, variance):
    model = ais.Model(lambda x: x.max(axis=1), {"x": ais.iid(stats.expon(), count)})
    variances = [ais.estimate(model.mean(), Exponential(rate), n=20_000, rng=seed).variance for seed in range(16)]
    assert abs(np.mean(variances) - variance) < 4 * stats.sem(variances)


@pytest.mark.parametrize(("start", "alpha"), [(10, 1.4193), (5, 1.6577), (0, 1.9555)])
def test_exact_variances_of_the_erlang_system(start, alpha):
    question, family = erlang.study(start).question, {"arrivals": ScaledRate(alpha)}
    variances = [ais.estimate(question, family, n=40_000, rng=seed).variance for seed in range(16)]
    assert abs(np.mean(variances) - erlang.exact_variance(start, alpha)) < 4 * stats.sem(variances)


@pytest.mark.parametrize("arrivals", [2, 10, 50])
def test_the_cut_method_has_no_variance(arrivals):
    study = cut.study(arrivals)
    found = ais.estimate(study.question, study.families["cut"], n=5000, rng=1)
    assert found.value == pytest.approx(study.exact, rel=1e-10)
    assert found.variance**0.5 < 1e-9 * found.value
    assert found.reliable


def test_a_cut_that_would_be_biased_is_refused():
    with pytest.raises(ais.AdaptisError, match=r"biased.*'service'"):
        ais.estimate(overflow.study(11, 5).question, {"service": Cut(0)}, n=10_000, rng=1)


def test_a_cut_far_in_a_tail_is_still_drawn():
    def beyond(path):
        return path.draw("x", state=9.0)

    found = ais.estimate(
        ais.PathModel(beyond, {"x": stats.norm()}).above(9.1), Cut(0), n=500, max_evaluations=1500, rng=1
    )
    assert_near(found, stats.norm.sf(9.1))


@pytest.mark.parametrize("optimizer", [optimizers.CrossEntropy(), optimizers.Newton(), optimizers.Optuna(24)], ids=repr)
def test_a_users_family_works_with_every_optimizer_and_kind_of_model(optimizer):
    exact = stats.gamma(3).sf(14)
    for question in total(stats.expon(), 3).above(14), walk(stats.expon(), 3, compile=True).above(14):
        assert_near(ais.estimate(question, Weibull(), optimizer=optimizer, n=20_000, rng=1), exact)
    family = {"gap": Exponential(), "service": Weibull(shape=1)}
    found = ais.estimate(mm1(1, 2, compile=True).above(10), family, optimizer=optimizer, n=20_000, rng=1)
    assert_near(found, mm1_tail(10, 1, 2))


@pytest.mark.parametrize(
    "family",
    [ByState(Exponential()), ByState(Gamma()), ByState(Weibull(shape=1)), Defensive(ByState(HazardRate()), 0.1)],
    ids=repr,
)
def test_by_state_learns_any_inner_family_and_beats_one_rate(family):
    study = overflow.study(11, 5)
    found = ais.estimate(study.question, family, n=20_000, rng=1)
    assert_near(found, study.exact)
    assert found.variance_reduction > 9  # one rate for each input gives under 6


def test_by_state_serves_discrete_and_heavy_inputs():
    found = ais.estimate(walk(stats.poisson(2), 12).above(60), ByState(Tilted()), n=10_000, rng=1)
    assert_near(found, stats.poisson(24).sf(60))
    table = found.tuning.proposal["x"]
    assert table.at((30, 9)).theta > table.at((52, 9)).theta
    found = ais.estimate(models.nth_wait(2, 1.0, stats.lomax(2.5)).above(500), ByState(HazardRate()), n=10_000, rng=1)
    assert_near(found, stats.lomax(2.5).sf(501))


def test_inputs_can_share_a_parameter():
    model = ais.Model(lambda a, b: np.maximum(a, b), {"a": stats.expon(), "b": stats.expon()})
    params = ais.tune(model.mean(), {("a", "b"): Exponential()}, rng=1).params
    assert params["a.rate"] == params["b.rate"] == pytest.approx(2 / 3, rel=0.03)


@pytest.mark.parametrize("inner", [{"x": Uniform(60)}, {"x": Exponential()}, GaussianMixture()], ids=repr)
def test_a_defence_around_all_inputs_bounds_the_weight(inner):
    found = ais.estimate(total(stats.expon(), 2).above(10), Defensive(inner, 0.25), n=40_000, rng=1)
    assert_near(found, stats.gamma(2).sf(10))
    assert found.diagnostics["max_weight"] <= 4 + 1e-9
