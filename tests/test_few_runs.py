"""Hidden causes, where a limit leaves no room for the full searches. Tolerances are four standard errors."""

import numpy as np
import pytest
from scipy import stats
from support import assert_near

import adaptis as ais
from benchmarks.field import GENERATORS, SETS

NORMAL = stats.norm()


def in_unlike_units(count):
    """It fails if any input passes 5, but the score follows only the first."""
    units = np.array([0.01] + [1.0] * (count - 1))
    inputs = {f"x{k}": NORMAL for k in range(count)}
    model = ais.Model(lambda **x: ((np.column_stack(list(x.values())) - 5) * units).max(axis=1), inputs)
    return ais.Study(model.above(0), exact=1 - NORMAL.cdf(5) ** count)


@pytest.mark.parametrize("limit", [{"max_evaluations": 6000}, {"max_evaluations": 30_000}, {"n": 1000}], ids=str)
def test_a_cause_that_the_score_hides_is_found_and_served(limit):
    study = in_unlike_units(2)
    found = ais.estimate(study.question, rng=1, **limit)
    assert found.reliable, found
    assert_near(found, study.exact)
    assert found.evaluations <= limit.get("max_evaluations", 30_000)


@pytest.mark.filterwarnings("ignore::adaptis.AdaptisWarning")
@pytest.mark.parametrize("case", [("generated", 6), ("trees", 1), ("unlike", 1), ("unlike", 2)], ids=str)
@pytest.mark.parametrize("limit", [{"max_evaluations": 30_000}, {"n": 2000}], ids=str)
def test_a_system_of_many_causes_is_right_or_flagged(case, limit):
    study = GENERATORS[case[0]](case[1])
    found = ais.estimate(study.question, rng=0, **limit)
    assert not found.reliable or abs(found.value - study.exact) < 4 * found.stderr


def test_more_causes_than_the_runs_can_find_are_flagged():
    with pytest.warns(ais.AdaptisWarning, match="still finding causes|cannot reach"):
        assert not ais.estimate(in_unlike_units(30).question, max_evaluations=3000, rng=1).reliable


@pytest.mark.parametrize("runs", [5000, 20_000])
def test_one_cause_in_many_inputs_is_not_flagged(runs):
    model = ais.Model(lambda **x: sum(x.values()), {f"x{k}": stats.expon() for k in range(8)})
    found = ais.estimate(model.above(32), max_evaluations=runs, rng=1)
    assert found.reliable, found
    assert_near(found, stats.gamma(8).sf(32))


def test_probes_that_find_nothing_new_cost_few_runs():
    model = ais.Model(lambda x, y: x + y, {"x": NORMAL, "y": NORMAL})
    assert ais.estimate(model.above(7), max_evaluations=20_000, rng=1).n > 10_000


def test_a_catastrophe_beside_an_everyday_loss_is_counted():
    study = SETS["held-out-losses"]["warranty"]()
    found = ais.estimate(study.question, max_evaluations=20_000, rng=1)
    assert found.reliable, found
    assert_near(found, study.exact)


@pytest.mark.parametrize(
    ("group", "name"),
    [
        ("staged", "where_in_where"),
        ("staged", "failover"),
        ("held-out-indirect", "escalating"),
        ("held-out-peaks", "lorentz_line"),
        ("held-out-losses", "quarantine"),
        ("faults", "satellite_fix"),
        ("losses", "overflow_fine"),
        ("timers", "longest_blackout"),
        ("timers", "missed_switch_or_three"),
        ("held-out-losses", "standby_generators"),
        ("losses", "three_barriers"),
        ("mixed", "long_rests"),
        ("rules", "pass_or_fail"),
    ],
)
def test_a_search_that_a_limit_cuts_short_does_not_pass_for_one_that_found_nothing(group, name):
    study = SETS[group][name]()
    found = ais.estimate(study.question, max_evaluations=60_000, rng=1)
    assert not found.reliable or abs(found.value - study.exact) < 4 * found.stderr


def test_a_rare_value_is_followed_past_the_allowance():
    study = SETS["held-out-losses"]["quarantine"]()
    found = ais.estimate(study.question, max_evaluations=60_000, rng=2)
    assert found.reliable
    assert_near(found, study.exact)


def test_the_many_rare_values_of_a_fault_tree_are_no_reason_for_doubt():
    study = GENERATORS["trees"](8000)
    found = ais.estimate(study.question, max_evaluations=100_000, rng=1)
    assert found.reliable
    assert_near(found, study.exact)


@pytest.mark.parametrize("seed", range(3))
def test_a_steady_part_does_not_hide_that_few_runs_carry_a_rule(seed):
    study = SETS["losses"]["cut_set"]()
    found = ais.estimate(study.question, ais.Splitting(), max_evaluations=60_000, rng=seed)
    assert not found.reliable or abs(found.value - study.exact) < 4 * found.stderr


def test_the_slope_of_the_score_serves_hundreds_of_unlike_inputs():
    study = SETS["further"]["many_small_loads"]()
    found = ais.estimate(study.question, max_evaluations=50_000, rng=1)
    assert found.reliable and found.rel_error < 0.01
    assert_near(found, study.exact)


@pytest.mark.parametrize("runs", [60_000, 150_000])
def test_leads_leave_runs_for_a_pilot_and_all_runs_are_counted(runs):
    study, made = SETS["further"]["third_slowest"](), []
    own = study.question.model

    def counted(x):
        made.append(len(x))
        return own.function(x)

    tuned = ais.tune(ais.Model(counted, own.inputs).above(study.question.level), rng=1, max_evaluations=runs)
    assert tuned.history[-1]["stage"] == "refine"
    assert tuned.evaluations == sum(made) <= runs
    assert_near(ais.estimate(study.question, tuned.proposal, n=50_000, rng=2), study.exact)
