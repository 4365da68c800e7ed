import logging

import numpy as np
import optuna
import pytest
from scipy import optimize, stats
from support import BOTH_RATES, assert_near, identity, mm1, total

import adaptis as ais
from adaptis import testing
from adaptis.families import Defensive, Exponential, Gamma, Normal, ScaledRate, Tilted, Uniform
from adaptis.optimizers import CrossEntropy, Newton, Optimizer, Optuna
from studies import admission, erlang, exponential, overflow


@pytest.mark.parametrize("optimizer", [Newton(), CrossEntropy(), Optuna()], ids=repr)
def test_tuning_both_rates_finds_the_swap(optimizer):
    tuned = ais.tune(mm1().above(57.0067), BOTH_RATES, optimizer=optimizer, rng=1)
    assert tuned.converged
    assert tuned.params == pytest.approx({"gap.rate": 2.0, "service.rate": 1.6}, rel=0.03)


@pytest.mark.parametrize(
    ("study", "family", "best"),
    [
        (erlang.study(10), {"arrivals": ScaledRate()}, 1.4193),
        (erlang.study(5), {"arrivals": ScaledRate()}, 1.6577),
        (erlang.study(0), {"arrivals": ScaledRate()}, 1.9555),
        (exponential.study(1), Exponential(), 1 / 2),
        (exponential.study(2), Exponential(), 2 / 3),
        (overflow.study(2, 0, 0.1), {"interarrival": Exponential()}, 0.6),
    ],
)
def test_newton_finds_the_exact_optimum(study, family, best):
    (found,) = ais.tune(study.question, family, optimizer=Newton(), rng=1).params.values()
    assert found == pytest.approx(best, rel=0.03)


@pytest.mark.parametrize("optimizer", [Newton(), Optuna(24)], ids=repr)
def test_the_automatic_choice_suits_the_optimizer_given(optimizer):
    found = ais.estimate(total(stats.gamma(2), 3).above(25), optimizer=optimizer, n=20_000, rng=1)
    assert_near(found, stats.gamma(6).sf(25))


def test_an_output_with_ties():
    found = ais.estimate(
        total(stats.bernoulli(0.01), 100).above(14), Tilted(), optimizer=CrossEntropy(), n=20_000, rng=1
    )
    assert_near(found, stats.binom(100, 0.01).sf(14))


def test_a_tuned_normal_keeps_a_finite_variance():
    found = ais.estimate(identity(stats.norm()).above(5), Normal(), n=20_000, rng=1)
    assert found.params["x.sd"] > 2**-0.5
    assert_near(found, stats.norm.sf(5))


ROUGH = overflow.study(2, 0, 0.1).question, {"interarrival": Defensive(Uniform())}


def test_optuna_is_chosen_for_a_rough_family_and_reaches_its_optimum():
    found = ais.estimate(*ROUGH, n=200_000, rng=1)
    assert "Optuna" in found.method
    assert found.variance_reduction > 0.9 * 2.5


def test_optuna_resumes_from_storage_and_leaves_its_logging_alone(tmp_path):
    optuna.logging.set_verbosity(logging.INFO)
    storage = f"sqlite:///{tmp_path / 'search.db'}"
    ais.tune(*ROUGH, optimizer=Optuna(16, storage=storage), rng=1)
    (name,) = optuna.get_all_study_names(storage)
    first = [trial.params for trial in optuna.load_study(study_name=name, storage=storage).trials]
    resumed = ais.tune(*ROUGH, optimizer=Optuna(32, storage=storage), rng=1)
    trials = optuna.load_study(study_name=name, storage=storage).trials
    assert (len(trials), [trial.params for trial in trials[:16]]) == (32, first)
    assert resumed.params == ais.tune(*ROUGH, optimizer=Optuna(32), rng=1).params
    assert optuna.logging.get_verbosity() == logging.INFO


def test_an_earlier_result_is_the_first_proposal_tried():
    for family in BOTH_RATES, None:
        cold = ais.tune(mm1().above(40), family, rng=1, max_evaluations=20_000)
        warm = ais.tune(mm1(1.55).above(42), start=cold, rng=2, max_evaluations=20_000)
        first = next(entry["params"] for entry in warm.history if entry["stage"] == "refine")
        assert first["service.rate"] == pytest.approx(cold.params["service.rate"], rel=1e-3)


class Simplex(Optimizer):
    def improve(self, objective):
        start = objective.fitted()
        return optimize.minimize(objective.log_second_moment, start, bounds=np.add.outer(start, [-0.3, 0.3])).x


class Astray(Optimizer):
    def improve(self, objective):
        return objective.fitted() + 1


@pytest.mark.parametrize("optimizer", [Newton(), CrossEntropy(), Optuna(24), Simplex()], ids=repr)
def test_optimizers_keep_the_contract(optimizer):
    testing.check_optimizer(optimizer)


def test_the_contract_catches_an_optimizer_that_misses():
    with pytest.raises(AssertionError, match="times the least"):
        testing.check_optimizer(Astray())


def test_a_run_learns_for_the_next_at_no_extra_cost():
    question, family = erlang.study(5).question, {"arrivals": ScaledRate()}
    earlier = ais.tune(erlang.study(14).question, family, rng=1)
    found = ais.estimate(question, start=earlier, adapt=True, n=50_000, rng=2)
    assert (found.evaluations, found.params) == (50_000, earlier.params)
    assert found.next_tuning.params["arrivals.alpha"] == pytest.approx(1.6577, rel=0.03)


@pytest.mark.parametrize("question", [total(stats.gamma(2), 3).above(25), total(stats.bernoulli(0.1), 20).above(9)])
def test_the_automatic_choice_adapts_too(question):
    first = ais.estimate(question, adapt=True, n=4000, rng=1)
    second = ais.estimate(question, start=first, adapt=True, n=4000, rng=2)
    assert second.evaluations == 4000
    assert abs(second.value - first.value) < 4 * (first.stderr**2 + second.stderr**2) ** 0.5 < 0.3 * first.value


def test_admission_decisions_match_the_exact_ones():
    losses, decisions = admission.exact_losses(), admission.decide(range(15, -1, -1))
    assert losses[10] / admission.LOSS_PER_CALL == pytest.approx(0.118541670)
    for decision in decisions:
        cost = losses[decision.busy + 1] - losses[decision.busy]
        assert abs(decision.cost - cost) < 4 * decision.stderr
        assert decision.accept == (cost < 1) or abs(cost - 1) < 3 * decision.stderr
    assert {decision.accept for decision in decisions} == {True, False}


def test_ranges_follow_the_scale_of_the_input():
    tuned = [ais.tune(total(stats.expon(scale=unit), 2).above(12 * unit), Gamma(), rng=1) for unit in (1, 1e-9)]
    assert tuned[1].params["x.scale"] == pytest.approx(1e-9 * tuned[0].params["x.scale"], rel=0.02)
