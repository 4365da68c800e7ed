"""With no family given."""

import numpy as np
import pytest
from scipy import integrate, stats
from support import assert_near, coin_walk, exponential, identity, mm1, mm1_tail, tilt, total, walk

import adaptis as ais
from adaptis import models
from adaptis._proposals.normal_space import NormalSpace
from adaptis._proposals.stratified import forecast
from adaptis.families import GaussianMixture
from benchmarks import calibration
from benchmarks.field import models as field
from benchmarks.field import shortfalls
from benchmarks.field.further import FURTHER
from studies import erlang, overflow, reliability, tandem


def test_the_mm1_tail_to_one_percent():
    found = ais.estimate(mm1(compile=True).above(57.0067), rng=1)
    assert_near(found, mm1_tail(57.0067))
    assert found.rel_error <= 0.01
    assert found.reliable
    assert not found.warnings


@pytest.mark.parametrize(
    ("arrivals", "buffer", "reduction"), [(11, 5, 12), (101, 20, 500), (101, 22, 1000), (101, 60, 1e11)]
)
def test_overflow_beats_hand_made_proposals(arrivals, buffer, reduction):
    study = overflow.study(arrivals, buffer)
    found = ais.estimate(study.question, n=20_000, rng=1)
    assert_near(found, study.exact)
    assert found.variance_reduction > reduction
    assert "ByState" in found.method


@pytest.mark.parametrize("problem", reliability.PROBLEMS)
def test_reliability_problems(problem):
    study = reliability.study(problem)
    found = ais.estimate(study.question, max_evaluations=20_000, rng=1)
    assert_near(found, study.exact)
    assert found.evaluations == 20_000
    assert found.rel_error < 0.02


def test_a_budget_of_runs_is_stratified_by_a_forecast():
    question, exact = total(stats.gamma(2), 12).above(55), stats.gamma(24).sf(55)
    found = [ais.estimate(question, max_evaluations=30_000, rng=seed) for seed in range(8)]
    stated = np.array([each.stderr for each in found])
    assert abs(np.mean([each.value for each in found]) - exact) < 4 * np.linalg.norm(stated) / len(found)
    # A finished tuning has no pilot to forecast from.
    without = [ais.estimate(question, each.tuning, n=each.n, rng=1).stderr for each in found]
    assert np.median(stated / without) < 0.7


def test_a_score_that_hides_the_events_edge_gives_no_forecast():
    rng, plain = np.random.default_rng(1), NormalSpace(total(stats.norm(), 2)._slots, GaussianMixture())
    normal = rng.standard_normal((4000, 2))
    hits = normal[normal[:, 0] > 0]
    assert forecast(plain, hits, hits[:, 0], 0.5, rng)
    assert forecast(plain, hits, np.ones(len(hits)), 0.5, rng) is None


@pytest.mark.parametrize("problem", ["RP8", "RP28", "RP107", "four-branch"])
def test_a_slow_function_gets_a_useful_answer_from_2000_runs(problem):
    study = reliability.study(problem)
    found = ais.estimate(study.question, max_evaluations=2000, rng=1)
    assert_near(found, study.exact)
    assert found.evaluations <= 2000


@pytest.mark.parametrize(
    ("question", "exact", "error", "budget"),
    [
        (tandem.study().question, 4.042996e-15, 0.02, 2_000_000),
        (total(stats.lomax(2.5), 10).above(1000), 3.202e-7, 0.01, 200_000),
        (total(stats.bernoulli(0.01), 100).above(14), stats.binom(100, 0.01).sf(14), 0.01, 200_000),
        (walk(stats.lomax(2.5), 10).above(1000), 3.202e-7, 0.02, 1_000_000),
    ],
)
def test_hard_cases_within_their_budgets(question, exact, error, budget):
    found = ais.estimate(question, rel_error=error, max_evaluations=budget, rng=1)
    assert_near(found, exact)
    assert found.rel_error <= error


@pytest.mark.parametrize("study", [coin_walk(), field.birth_death()], ids=["three moves", "birth and death"])
def test_a_uniform_that_picks_the_next_event(study):
    found = ais.estimate(study.question, rel_error=0.02, rng=1)
    assert_near(found, study.exact)
    assert found.reliable
    assert "each outcome that 'coin' can pick" in found.method
    assert found.evaluations < 500_000


@pytest.mark.parametrize("case", ["near_pole", "conjunction"])
def test_a_region_far_thinner_than_its_inputs(case):
    study = FURTHER[case]()
    found = ais.estimate(study.question, rel_error=0.01, rng=1)
    assert_near(found, study.exact)
    assert found.reliable
    assert found.n < 200_000


def test_correlated_inputs():
    covariance = np.array([[1, 0.6, 0.2], [0.6, 2, -0.3], [0.2, -0.3, 0.5]])
    model = ais.Model(lambda x: x.sum(axis=1), {"x": stats.multivariate_normal([1, 2, 3], covariance)})
    assert_near(ais.estimate(model.above(17), rng=1), stats.norm(6, covariance.sum() ** 0.5).sf(17))


def test_three_hundred_inputs_of_unequal_weight():
    weights = np.linspace(-1, 2, 300)
    model = ais.Model(lambda x: x @ weights, {"x": ais.iid(stats.norm(), 300)})
    found = ais.estimate(model.above(4.5 * np.linalg.norm(weights)), max_evaluations=60_000, rng=1)
    assert_near(found, stats.norm.sf(4.5))


def test_mixed_discrete_and_skewed_inputs():
    model = ais.Model(lambda count, size: count * size, {"count": stats.poisson(3), "size": stats.weibull_min(1.5)})
    counts = np.arange(1, 80)
    assert_near(
        ais.estimate(model.above(60), rng=1), stats.poisson(3).pmf(counts) @ stats.weibull_min(1.5).sf(60 / counts)
    )


def test_a_queue_whose_gaps_have_no_closed_form_tilt():
    gaps = stats.lognorm(0.8, scale=1.2)
    root = 0.5  # of the GI/M/1 equation
    for _ in range(60):
        root = integrate.quad(lambda t, s=root: np.exp(-(1 - s) * t) * gaps.pdf(t), 0, np.inf)[0]
    found = ais.estimate(models.single_server(gaps, exponential(1)).above(35), rel_error=0.03, rng=1)
    assert_near(found, root * np.exp(-(1 - root) * 35))


def test_a_queue_with_heavy_tailed_service():
    # By Pollaczek and Khinchine, the wait is a geometric sum of residual services, which is a function of fixed inputs.
    service, load = stats.lomax(5, scale=4), 0.3
    inputs = {"count": stats.geom(1 - load, loc=-1), "residual": ais.iid(stats.lomax(4, scale=4), 25)}
    summed = ais.Model(lambda count, residual: (residual * (np.arange(25) < count[:, None])).sum(axis=1), inputs)
    queue = models.single_server(exponential(load), service)
    one, two = (ais.estimate(model.above(100), rel_error=0.03, rng=1) for model in (queue, summed))
    assert abs(one.value - two.value) < 4 * np.hypot(one.stderr, two.stderr) < 0.2 * two.value


def test_it_is_never_much_worse_than_plain_monte_carlo():
    """Over 16 seeds, since a cycle's standard error is itself known only to a tenth."""

    def error(question, family):
        return np.mean([ais.estimate(question, family, max_evaluations=40_000, rng=seed).stderr for seed in range(16)])

    for question in (
        mm1(1, 2).mean(),
        mm1(1, 2).above(0.1),
        walk(stats.norm(), 5).above(0),
        identity(stats.norm(3)).mean(),
    ):
        assert error(question, None) < 1.25 * error(question, {})


def test_an_overdone_tilt_is_flagged_and_the_best_is_not():
    late = mm1().above(57.0067)
    assert sum(ais.estimate(late, tilt(0.7752), n=20_000, rng=seed).reliable for seed in range(20)) <= 1
    assert all(ais.estimate(late, tilt(0.4), n=20_000, rng=seed).reliable for seed in range(20))


def test_intervals_cover_on_a_slice_of_the_calibration():
    labels = ["RP22", "RP54", "four-branch", "Lomax sum", "overflow A=3 B=1 λ=0.1", "M/D/1 by its walk"]
    row = calibration.summarise([calibration.trial(label, seed) for label in labels for seed in range(15)])
    assert row["coverage"] > 0.95 - 3 * (0.95 * 0.05 / 90) ** 0.5  # three standard errors
    assert row["flagged"] <= 0.1
    assert row["misled"] < 0.01


@pytest.mark.parametrize("seed", range(4))
def test_draws_that_are_cut_off_are_not_taken_for_large_ones(seed):
    # From an empty link, the tilt makes calls outlast the horizon, so their hidden lengths are huge.
    study = erlang.study(0)
    found = ais.estimate(study.question, rel_error=0.02, max_evaluations=60_000, rng=seed)
    assert_near(found, study.exact)
    assert found.tuning.converged


def test_a_short_plain_run_is_not_worth_tuning():
    question = total(stats.expon(), 40).above(stats.gamma(40).isf(0.05))
    found = ais.estimate(question, rel_error=0.03, rng=1)
    assert_near(found, 0.05)
    assert found.method.startswith("plain")
    assert [entry["stage"] for entry in found.tuning.history] == ["explore"]
    assert ais.estimate(question, n=20_000, rng=1).variance_reduction > 3


def test_plain_samples_answer_where_no_proposal_suits_and_splitting_would_be_dearer():
    """Two of twelve arrivals nearly coincide."""
    found = ais.estimate(shortfalls.closest_pair().question.model.above(9.5), rel_error=0.02, rng=1)
    assert_near(found, 1 - (1 - 11 * np.exp(-9.5)) ** 12)
    assert found.reliable
    assert found.method.startswith("plain")
    assert found.tuning.history[-1]["stage"] != "explore"
