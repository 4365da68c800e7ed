"""Causes behind a rule in the model's code, of which the score gives no hint. Tolerances are four standard errors."""

import numpy as np
import pytest
from scipy import optimize, stats
from support import assert_near

import adaptis as ais
from adaptis._verbs.estimate import Request, quiet_estimate
from benchmarks.field import SETS, branches, idioms, indirect, mixed, peaks, ruins, rules, staged, styles

NORMAL = stats.norm()
SERVED = {
    "an island": mixed.small_island,
    "ten conditions, high and low": mixed.mixed_directions,
    "three narrow ranges": rules.sweet_spot,
    "two inputs that coincide": rules.flutter,
    "the same, as a step toward the event": idioms.race_condition,
    "nested tests of single numbers": rules.scalar_interlock,
    "a run of signs": rules.flapping,
    "a counter beside the score": mixed.wear_in_a_busy_period,
    "a sum that all but cancels": rules.balanced_rotor,
    "a branch whose place moves": branches.seasonal_branch,
    "the same, picked by np.select": branches.uncertain_mix,
    "a helper that is called twice": styles.one_helper_twice,
    "all of a generator": styles.every_test_fails,
    "a machine's state": styles.state_machine,
    "a band of a table": styles.tariff_bands,
    "a peak of a curve": indirect.resonance_curve,
    "a cell of a map": indirect.hazard_map,
    "one of a stack of margins": indirect.worst_of_a_stack,
    "one column of a comparison": indirect.bands_in_columns,
    "one turn of a loop": indirect.unlike_bands,
    "two equal tuples": indirect.equal_tuples,
    "a dict of checks": indirect.list_of_checks,
    "a property": indirect.by_a_property,
    "a loop over the samples": indirect.loop_over_samples,
    "a loop that the user compiled": indirect.compiled_loop,
    "a simulation that the user compiled": indirect.compiled_by_the_user,
    "a band behind an early return": staged.early_returns,
    "two bands that are both needed": staged.table_of_two_bands,
    "a product of tests": staged.three_gates,
    "a counter in a mode that another counter starts": staged.degraded_mode_trip,
    "two bands, in a mean": staged.staged_cost,
    "a narrow bell": indirect.smooth_peak,
    "a denominator near 0": indirect.small_denominator,
    "a complex gain, in skewed inputs": peaks.transfer_function,
    "a negative power": peaks.near_field,
}


@pytest.mark.parametrize("case", SERVED)
@pytest.mark.usefixtures("taken_whole")
def test_a_rule_is_found_and_served(case):
    study = SERVED[case]()
    found = ais.estimate(study.question, rel_error=0.1, rng=1)
    assert found.reliable, found
    assert_near(found, study.exact)


def test_no_benchmark_model_hides_another_of_its_name():
    names = [name for cases in SETS.values() for name in cases]
    assert len(set(names)) == len(names)


def test_a_family_that_misses_a_rule_is_flagged_with_its_line():
    found = ais.estimate(rules.flapping().question, ais.families.Tilted(), n=100_000, rng=1)
    assert not found.reliable
    assert any("`flips >= 28` (rules.py, line " in text for text in found.warnings), found


def test_splitting_counts_overlapping_rules_once():
    def margin(x, y):
        near, nearer = np.abs(x - y - 2), np.abs(x - y - 2.00005)
        return np.where(near < 1e-4, 9.0, np.where(nearer < 1e-4, 8.0, x + y))

    band = np.diff(stats.norm(0, 2**0.5).cdf([2 - 1e-4, 2.00015]))[0]
    model = ais.Model(margin, {"x": NORMAL, "y": NORMAL})
    found = ais.estimate(model.above(5.7), ais.Splitting(), rel_error=0.03, rng=1)
    assert found.reliable, found
    assert_near(found, band + NORMAL.sf(5.7 / 2**0.5))


def test_splitting_is_not_doubted_for_a_rule_that_offsets_the_rest():
    study = rules.forced_sale()
    found = ais.estimate(study.question, ais.Splitting(), rel_error=0.1, rng=1)
    assert found.reliable, found
    assert_near(found, study.exact)


def test_a_narrow_rule_in_skewed_inputs():
    def loss(heat, load):
        return np.where((heat - 2) ** 2 + (load - 1) ** 2 < 1e-8, 99.0, load)

    model = ais.Model(loss, {"heat": stats.gamma(3), "load": stats.expon()})
    found = ais.estimate(model.above(20), rel_error=0.05, rng=1)
    assert found.reliable, found
    assert_near(found, np.pi * 1e-8 * stats.gamma(3).pdf(2) * np.exp(-1) + np.exp(-20))


def test_a_quantile_counts_a_rule():
    island = stats.ncx2(3, 9).cdf(0.04**2)
    exact = optimize.brentq(lambda level: NORMAL.sf(level) + island - 2.2e-7, 4, 8)
    found = ais.estimate(mixed.small_island().question.model.quantile(tail=2.2e-7), rel_error=0.003, rng=1)
    assert found.reliable, found
    assert_near(found, exact)


def heads_in_a_row(path):
    run = 0
    for _ in range(200):
        run = run + 1 if path.draw("x") * path.draw("y") > 0 else 0
        if run == 36:
            return 1.0
    return 0.0


def test_a_yes_or_no_that_no_other_route_reaches():
    model = ais.PathModel(heads_in_a_row, {"x": NORMAL, "y": NORMAL})
    found = ais.estimate(model.above(0.5), rel_error=0.1, rng=1)
    assert found.reliable, found
    assert_near(found, (1 + 164 / 2) / 2**36)


def test_a_dear_narrowing_gives_way_to_the_rule_that_ends_a_walk():
    found = ais.estimate(ruins.roulette().question, rel_error=0.05, rng=1)
    assert found.reliable and found.evaluations < 230_000, found  # narrowing alone makes more
    assert_near(found, ruins.roulette().exact)


def test_a_second_walk_is_still_found_after_that():
    found = ais.estimate(ruins.two_tables().question, rel_error=0.05, rng=1)
    assert found.reliable, found
    assert_near(found, ruins.two_tables().exact)


def test_every_run_of_the_copy_is_counted():
    runs = 0

    def margin(x):
        nonlocal runs
        runs += len(x)
        return np.where(np.abs(x[:, 1] - x[:, 2] - 3) < 1e-5, 9.0, x[:, 0])

    found = ais.estimate(ais.Model(margin, {"x": ais.iid(NORMAL, 3)}).above(5), n=100_000, rng=1)
    assert found.evaluations == runs


def test_workers_give_the_same_bits():
    question = rules.flapping().question
    one, two = (ais.estimate(question, ais.Splitting(), rel_error=0.2, rng=1, n_jobs=jobs) for jobs in (1, 2))
    assert one.value == two.value


def test_a_function_with_no_source_is_answered_with_a_note():
    model = ais.Model(eval("lambda x: 1.0 * (x > 5)"), {"x": NORMAL})
    assert_near(found := ais.estimate(model.above(0.5), rel_error=0.05, rng=1), NORMAL.sf(5))
    assert "was not sought, since the source of the model's function cannot be found" in str(found.notes)
    assert found.reliable


def test_a_search_that_is_cut_short_names_what_it_left():
    def loss(x):
        bands = np.digitize(x[:, 1] - x[:, 2], np.linspace(1, 1.001, 14))
        return x[:, 0] + 1e-3 * (bands + np.digitize(x[:, 1] + x[:, 2], np.linspace(1, 1.001, 14)))

    question = ais.Model(loss, {"x": ais.iid(NORMAL, 3)}).above(5)
    found = ais.estimate(question, max_evaluations=100_000, rng=1)
    assert not found.reliable and "ran out before it had followed a rare outcome of `np.digitize" in found.warnings[0]
    assert ais.estimate(question, max_evaluations=100_000, check=False, rng=1).reliable
    assert not ais.estimate(styles.tariff_bands().question, rel_error=0.05, rng=1).notes


@pytest.mark.parametrize("seed", [47, 58])
def test_scores_that_drift_together_are_not_taken_for_a_peak(seed):
    study = peaks.near_field()
    found, tuned = quiet_estimate(study.question, None, Request(rel_error=0.1, rng=seed))
    ((_, width),) = tuned.exploration.rules[0].outcome.widths
    assert width < 1e-8  # of the distance to the fourth power, at which the peak is still only 1e-5 high
    assert found.reliable, found
    assert_near(found, study.exact)


@pytest.mark.parametrize("seed", [1, 5, 21, 26])  # in the last three, some groups never reach the rule
def test_a_checked_result_has_had_the_search_even_on_a_tight_budget(seed):
    study = rules.balanced_rotor()
    found = ais.estimate(study.question, max_evaluations=60_000, rng=seed)
    assert found.check
    assert not found.reliable or abs(found.value - study.exact) < 4 * found.stderr, found


def test_an_explanation_by_splitting_shows_a_rule():
    """Near two thirds of the event has an ordinary gust. The explorer's shares are rough."""
    found = ais.explain(rules.balanced_rotor().question, ais.Splitting(), rel_error=0.2, rng=1)
    assert 0.2 < np.mean(found.failures["gust"] < 5) < 0.95
