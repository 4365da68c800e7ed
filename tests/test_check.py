"""The second opinion, `Splitting`, and models that fail far out in the tails."""

import math

import joblib
import numpy as np
import pytest
from scipy import stats
from support import assert_near, mm1, mm1_tail, tilt, total, unread, walk

import adaptis as ais
from adaptis._automatic.shifts import Shifts
from adaptis._estimation import splitting
from adaptis._exploring import leads
from adaptis._exploring.explorer import explore
from adaptis._exploring.neighbours import neighbours
from adaptis._exploring.symmetries import recentred, rescaled
from adaptis._exploring.walking import Walker
from adaptis._models.budget import Budget
from adaptis._proposals.normal_space import NormalSpace
from adaptis._sampling.batch import Batch
from adaptis._sampling.diagnostics import doubts, log_lower_bound
from adaptis._sampling.tally import Tally
from adaptis._tuning import effort, fallback
from adaptis._tuning.pilots import Pilots, Tuned, everything
from adaptis._verbs.setup import session_for
from adaptis.families import Exponential, Normal
from benchmarks.field import FURTHER, generate
from benchmarks.field import models as field

EITHER_WAY = ais.Model(lambda x, y: np.abs(x) + 0 * y, {"x": stats.norm(), "y": stats.norm()})


@pytest.mark.parametrize(
    "case", ["two_sided", "late_project_simulated", "network_cut", "uneven_margins", "worst_cell", "bit_errors"]
)
def test_every_cause_is_found(case):
    study = field.CASES[case]()
    found = ais.estimate(study.question, rel_error=0.05, rng=1)
    assert_near(found, study.exact)
    assert found.reliable
    assert found.check.missed < 0.05


@pytest.mark.parametrize("case", ["bit_flip", "hottest_pixel"])
def test_a_burst_may_be_faint_or_need_another_input(case):
    unread((study := FURTHER[case]()).question.model)
    found = ais.estimate(study.question, rel_error=0.05, rng=1)
    assert_near(found, study.exact)
    assert found.check.missed < 0.01
    assert found.reliable
    assert "burst" in found.method


@pytest.mark.parametrize("case", ["slow_jobs", "degraded_mode", "noise_or_delay"])
@pytest.mark.usefixtures("taken_whole")
def test_a_rare_trigger_is_found_beside_an_input_with_many_draws(case):
    study = FURTHER[case]()
    assert_near(ais.estimate(study.question, rel_error=0.05, rng=1), study.exact)


def test_a_lower_bound_survives_one_huge_term():
    values = np.random.default_rng(1).exponential(size=10_000)
    values[0] = 1e5
    bound = math.exp(log_lower_bound(Tally.of(Batch(values, 0 * values, values, 0.0))))
    assert 0.9 < bound < 1  # the usual terms have a mean of 1, with a standard error of 0.01


def test_a_burst_of_counts_in_a_short_path():
    """A shape at any place serves about as well as a component for each, so either may win."""
    study = FURTHER["backorders"]()
    found = ais.estimate(study.question, rel_error=0.05, rng=1)
    assert_near(found, study.exact)
    assert found.check.missed < 0.01
    assert found.reliable


def test_a_simulation_of_two_draws_has_its_causes_listed():
    model = ais.PathModel(
        lambda path: max(abs(path.draw("x")), path.draw("y") / 3), {"x": stats.norm(), "y": stats.expon()}
    )
    found = ais.estimate(model.above(5.5), rel_error=0.05, rng=1)
    assert_near(found, 2 * stats.norm.sf(5.5) + stats.expon.sf(16.5))
    assert found.reliable
    assert "each of which shifts" in found.method


@pytest.mark.usefixtures("taken_whole")
def test_a_faint_shift_in_many_draws_is_listed_beside_sharp_causes():
    study = FURTHER["drift_or_shock"]()
    found = ais.estimate(study.question, rel_error=0.02, rng=1)
    assert_near(found, study.exact)
    assert found.reliable
    assert found.evaluations < 200_000


@pytest.mark.usefixtures("taken_whole")
def test_splitting_is_flagged_if_it_loses_a_cause_that_exploring_found(monkeypatch):
    """It is left with the narrowing route alone, which cannot see the drift."""
    monkeypatch.setattr(splitting, "_worth_running", lambda _, exploration: exploration.surveys[1:])
    study = FURTHER["drift_or_shock"]()
    found = ais.estimate(study.question, ais.Splitting(), rel_error=0.12, rng=1)
    assert_near(found, 20 * stats.expon.sf(20))
    assert not found.reliable
    assert "lost a cause" in found.warnings[0]
    assert "'error'" in found.warnings[0]


def test_exploring_goes_on_while_one_group_carries_it():
    study = FURTHER["coupons"]()
    with session_for(study.question, 1, 1, False) as session:
        exploration = explore(session, study.question._target(), Budget.of(session, rel_error=0.05))
    assert sum(np.isfinite(run.log_chances).sum() for run in exploration.best.runs) >= 8  # one for each cause


def test_a_final_run_that_proves_dearer_than_splitting_is_left_to_it(monkeypatch):
    """Splitting is made cheap, and the pilots blind to that, as they are when they miss the largest terms."""
    monkeypatch.setattr(effort, "cautious_price", lambda *_: 0.0)
    monkeypatch.setattr(fallback, "price_of_splitting", lambda *_: 1.0)
    found = ais.estimate(ais.PathModel(lambda path: path.draw("x"), {"x": stats.norm()}).above(3), rng=1)
    assert_near(found, stats.norm.sf(3))
    assert found.method.startswith("splitting")
    assert found.reliable


def test_no_lead_starts_from_a_held_out_sample(monkeypatch):
    question, starts, real = EITHER_WAY.above(5), [], leads._leads
    monkeypatch.setattr(
        leads, "_leads", lambda walker, own, *rest: starts.append(own.tapes) or real(walker, own, *rest)
    )
    with session_for(question, 1, 1, False) as session:
        exploration = explore(session, question._target(), Budget.of(session))
        leads.find_leads(session, exploration, Budget.of(session), 200, np.zeros((0, 2)))
    held_out = np.vstack([exploration.chains_of(survey, True)[0].tapes for survey in exploration.surveys])
    assert len(starts[0]) == 40
    assert not np.isin(starts[0], held_out).any()


def test_splitting_needs_more_effective_runs_where_they_are_skewed():
    found = {"effective_sample_size": 57, "largest_share": 0.08}
    assert "57 effective" in splitting._doubts(found, 650, own=True)[0]
    assert not splitting._doubts(found, 100, own=True)


def test_a_heavy_tail_gets_no_benefit_of_the_doubt_in_a_short_run():
    found = {"hits": 4000, "pareto_k": 0.6, "largest_share": 0.03, "largest_variance_share": 0.2, "chunk_agreement": 1}
    assert "Pareto" in doubts(found | {"effective_sample_size": 200}, tilted=True)[0]
    assert not doubts(found | {"effective_sample_size": 2000}, tilted=True)


@pytest.mark.parametrize("seed", [0, 1, 2, 3])
def test_generated_systems(seed):
    study = generate(seed)
    assert_near(ais.estimate(study.question, rel_error=0.05, rng=1), study.exact)


def test_a_quick_proposal_does_not_displace_a_steadier_one_where_either_takes_a_moment():
    study = generate(9207)  # one law for each input is the cheaper for each sample, but seldom reaches a tenth of this
    found = ais.estimate(study.question, rel_error=0.05, rng=0)
    assert_near(found, study.exact)
    assert found.reliable


@pytest.mark.usefixtures("taken_whole")
def test_every_arrangement_of_a_small_cause_is_found():
    inputs = {"load": stats.norm(), "parts": ais.iid(stats.bernoulli(2e-4), 9)}
    model = ais.Model(lambda load, parts: np.maximum(load - 5.8, parts.sum(axis=1) - 2.5), inputs)
    found = ais.estimate(model.above(0), rel_error=0.02, rng=1)
    assert_near(found, stats.norm.sf(5.8) + stats.binom(9, 2e-4).sf(2))
    assert found.reliable


@pytest.mark.parametrize(
    ("function", "copies"),
    [(lambda x: x.max(axis=1), 3), (lambda x: np.abs(x[:, 0]), 2)],
    ids=["any of three", "either way"],
)
def test_neighbours_weigh_the_parts_of_an_event_that_a_pilot_never_saw(function, copies):
    question = ais.Model(function, {"x": ais.iid(stats.norm(), 3)}).above(6)
    target = question._target()
    one_part = NormalSpace(question.model._slots, Shifts.over(3, 0).single(np.array([[6.0, 0.0, 0.0]])))
    with session_for(question, 1, 1, False) as session:
        pilots = Pilots(session, Budget.of(session))
        masses = []
        for _ in range(12):
            hits = pilots.run(Tuned(one_part, target), one_part, 20_000, everything(one_part)).pilot.hits
            (near,) = neighbours(session, pilots.budget, target, hits, everything(one_part))
            masses.append(np.exp(near.log_terms).sum() / stats.norm.sf(6))
    # A pilot alone gives 1. A chain counts if it meets the pilot's part, and it picks a part at least four times.
    least, error = copies * (1 - (1 - 1 / copies) ** 4), stats.sem(masses)
    assert 1 < least - 4 * error < np.mean(masses) < copies + 4 * error


@pytest.mark.parametrize(
    ("move", "kept"), [(rescaled, lambda x: x[:, 0] / x[:, 4]), (recentred, lambda x: np.ptp(x[:, :4], 1))]
)
def test_a_move_of_all_draws_keeps_them_standard_normal(move, kept):
    model = ais.Model(lambda x, y: y, {"x": ais.iid(stats.norm(), 4), "y": stats.norm()})
    before = np.random.default_rng(0).standard_normal((40_000, 5))
    after = move(Walker(model, model.above(0)._target(), np.random.SeedSequence(1)), before).reshape(before.shape)
    assert kept(after) == pytest.approx(kept(before))
    assert (after != before).any(axis=1).mean() > 0.5
    assert np.abs(after.T @ after / len(after) - np.eye(5)).max() < 4 * math.sqrt(2 / len(after))  # standard errors


def test_a_family_that_reaches_one_cause_of_two_is_flagged_with_the_share_and_the_input():
    found = ais.estimate(EITHER_WAY.above(5), {"x": Normal(5, 1)}, n=20_000, check=True, rng=1)
    assert_near(found, stats.norm.sf(5))
    assert not found.reliable
    assert abs(found.check.missed - 0.5) < 3 * 0.5 / math.sqrt(16)  # three standard errors, for 16 populations
    assert found.check.inputs == ("x",)
    assert "cannot reach" in found.warnings[0]


def test_a_tuned_family_that_cannot_hold_every_cause_is_flagged():
    study = field.late_project_simulated()
    found = ais.estimate(study.question, {"task[0]": Exponential()}, n=50_000, rng=1)
    assert_near(found, stats.gamma(8).sf(36))  # the one line that it can reach
    assert not found.reliable
    assert found.check.missed > 0.1
    assert {"task[1]", "task[2]"} & set(found.check.inputs)


def test_every_result_says_whether_it_was_checked():
    question = total(stats.expon(), 3).above(20)
    checked = ais.estimate(question, rng=1)
    assert checked.check.interval[0] / 2 < stats.gamma(3).sf(20) < 2 * checked.check.interval[1]
    assert "cross-checked: no part of the event is missed" in str(checked)
    for unchecked in (
        ais.estimate(question, check=False, rng=1),
        ais.estimate(question, Exponential(0.2), n=1000, rng=1),
        ais.estimate(mm1().above(20), max_evaluations=2000, rng=1),
    ):
        assert unchecked.check is None
        assert "not cross-checked" in str(unchecked)


@pytest.mark.parametrize("ask", [lambda m: m.quantile(tail=1e-7), lambda m: m.shortfall(tail=1e-7)])
def test_a_quantile_is_checked_at_its_level(ask):
    found = ais.estimate(ask(EITHER_WAY), {"x": Normal(5, 1)}, n=20_000, check=True, rng=1)
    assert not found.reliable
    assert found.check.missed > 0.2


def test_compare_explores_once():
    rows = {"first": Exponential(), "second": Exponential(), "splitting": ais.Splitting()}
    table = ais.compare(total(stats.expon(), 3).above(20), rows, n=50_000, rng=1)
    explored = [any(entry["stage"] == "explore" for entry in table[label].tuning.history) for label in rows]
    assert explored == [True, False, False]
    for label in rows:
        assert_near(table[label], stats.gamma(3).sf(20))
        assert table[label].check


@pytest.mark.parametrize(
    ("question", "exact"),
    [
        (total(stats.gamma(2), 3).above(30), stats.gamma(6).sf(30)),
        (walk(stats.poisson(2), 10).above(48), stats.poisson(20).sf(48)),
        (walk(stats.expon(), 2, compile=False).above(9), stats.gamma(2).sf(9)),
        (mm1(1, 2).above(12), mm1_tail(12, 1, 2)),
        (ais.Model(lambda x: x > 14, {"x": stats.expon()}).mean(), math.exp(-14)),
    ],
)
def test_splitting_alone(question, exact):
    found = ais.estimate(question, ais.Splitting(), rel_error=0.1, rng=1)
    assert_near(found, exact)
    assert found.reliable
    assert found.method.startswith("splitting")


def test_splitting_leaves_out_a_route_that_comes_out_low():
    """The score leads to the rarer cause, and gives no hint of the likelier."""
    model = ais.Model(lambda x, y: np.where(y > 4.5, 9.0, x), {"x": stats.norm(), "y": stats.norm()})
    found = ais.estimate(model.above(4.8), ais.Splitting(), rel_error=0.05, rng=1)
    assert_near(found, 1 - stats.norm.cdf(4.5) * stats.norm.cdf(4.8))
    assert found.reliable


@pytest.mark.parametrize(
    ("effective", "runs", "doubted"), [(14.7, 60, True), (32, 66, True), (40, 60, False), (110, 2000, False)]
)
def test_splitting_needs_more_effective_runs_the_less_even_they_are(effective, runs, doubted):
    """The first two are of runs that came to a third of the truth, on the 5G link, and to two thirds, on a buffer."""
    assert (
        bool(splitting._doubts({"effective_sample_size": effective, "largest_share": 0.2}, runs, own=True)) == doubted
    )


def test_splitting_and_the_check_have_the_same_bits_on_any_number_of_workers():
    for family, check in (ais.Splitting(), None), (tilt(1, 1, 2), True):
        alone = ais.estimate(mm1(1, 2).above(10), family, rel_error=0.1, check=check, rng=1)
        with joblib.parallel_config(backend="threading", n_jobs=2):
            shared = ais.estimate(mm1(1, 2).above(10), family, rel_error=0.1, check=check, rng=1)
        assert (alone.value, alone.check) == (shared.value, shared.check)


def root_margin(area, load):
    return np.sqrt(area) - load


def test_a_failure_too_unlikely_to_matter_is_counted_and_reported():
    model = ais.Model(root_margin, {"area": stats.norm(1, 0.1), "load": stats.norm(0.5, 0.07)})
    areas = np.linspace(0.01, 2, 20_001)
    exact = np.trapezoid(stats.norm(1, 0.1).pdf(areas) * stats.norm(0.5, 0.07).sf(np.sqrt(areas)), areas)
    found = ais.estimate(model.below(0), rng=1)
    assert_near(found, exact)
    assert found.diagnostics["failed_runs"] > 0
    assert "too unlikely to matter" in found.notes[0]


def test_a_failure_that_could_matter_is_an_error_with_the_inputs():
    model = ais.Model(root_margin, {"area": stats.norm(1, 0.2), "load": stats.norm(0.05, 0.02)})
    with pytest.raises(ais.AdaptisError, match=r"NaN.*area=-"):
        ais.estimate(model.below(0), rng=1)
