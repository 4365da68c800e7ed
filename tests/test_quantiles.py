"""Quantiles beyond an atom, and by splitting. Tolerances are four standard errors."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats
from support import assert_near, identity, mm1, total, unread, walk

import adaptis as ais
from adaptis import families
from adaptis._estimation import split_quantile
from adaptis._exploring.findings import Exploration
from adaptis._tuning import choosing
from benchmarks.field import further, models
from studies import link_5g

NORMAL, GUMBEL = stats.norm(), stats.gumbel_r()


def worst_claim(path):
    worst = 0.0
    for _ in range(20):
        worst = max(worst, path.draw("x"))
    return worst if worst > 16 else 0.0


def of(function, distribution=NORMAL):
    return ais.Model(function, {"x": distribution})


BEYOND_AN_ATOM = {
    "a deductible": (of(lambda x: np.maximum(x - 14, 0), GUMBEL).quantile(tail=1e-9), GUMBEL.isf(1e-9) - 14),
    "a plateau": (of(lambda x: np.minimum(x, 2) + np.maximum(x - 5, 0)).quantile(tail=1e-9), NORMAL.isf(1e-9) - 3),
    "a low output": (of(lambda x: np.minimum(x + 4.8, 0)).quantile(1e-9), NORMAL.ppf(1e-9) + 4.8),
    "a simulation": (ais.PathModel(worst_claim, {"x": GUMBEL}).quantile(tail=1e-9), GUMBEL.isf(1e-9 / 20)),
}
COUNTS = {
    "defaults": (total(stats.bernoulli(1e-6), 10), stats.binom(10, 1e-6)),
    "incidents": (identity(stats.poisson(1e-5)), stats.poisson(1e-5)),
}


@pytest.mark.parametrize("family", [None, ais.Splitting()])
@pytest.mark.parametrize("case", BEYOND_AN_ATOM)
def test_a_quantile_beyond_an_output_that_nearly_all_samples_have(case, family):
    question, exact = BEYOND_AN_ATOM[case]
    found = ais.estimate(question, family, rel_error=0.02, rng=1)
    assert_near(found, exact)
    assert found.reliable


def test_a_shortfall_beyond_such_an_output():
    found = ais.estimate(of(lambda x: np.maximum(x - 14, 0), stats.expon()).shortfall(tail=1e-9), rng=1)
    assert_near(found, -math.log(1e-9) - 14 + 1)
    assert found.reliable


@pytest.mark.parametrize("tail", [1e-8, 1e-12])
@pytest.mark.parametrize("case", COUNTS)
def test_a_count_whose_tail_falls_in_large_steps(case, tail):
    model, law = COUNTS[case]
    found = ais.estimate(model.quantile(tail=tail), rng=1)
    assert found.value == min(count for count in range(5) if law.sf(count) <= tail)
    assert found.reliable


def test_a_tail_curve_goes_on_beyond_a_large_step():
    model, law = COUNTS["defaults"]
    curve = ais.tail_curve(model, tail=1e-9, rng=1)
    assert curve.levels[-1] == 1
    assert abs(curve.probability[-1] - law.sf(1)) < 4 * curve.stderr[-1] < law.sf(1)


@pytest.mark.parametrize("family", [None, ais.Splitting()])
def test_an_output_that_can_go_no_further_is_its_own_quantile(family):
    found = ais.estimate(of(lambda x: np.minimum(x, 2)).quantile(tail=1e-9), family, rng=1)
    assert (found.value, found.stderr, found.reliable) == (2, 0, True)


@pytest.mark.parametrize(("tail", "reliable"), [(1e-4, True), (1e-9, False)])
def test_plain_samples_of_an_atom_vouch_only_for_what_so_many_can_show(tail, reliable):
    question = of(lambda x: np.maximum(x - 5.5, 0)).quantile(tail=tail)
    found = ais.estimate(question, {}, rel_error=0.01, max_evaluations=500_000, rng=1)
    assert (found.value, found.reliable) == (0, reliable)


@pytest.mark.parametrize(
    ("question", "exact"),
    [
        (total(stats.gamma(2), 3).quantile(tail=1e-8), stats.gamma(6).isf(1e-8)),
        (total(stats.gamma(2), 3).quantile(1e-8), stats.gamma(6).ppf(1e-8)),
        (total(stats.gamma(2), 3).quantile(0.9), stats.gamma(6).ppf(0.9)),
        (walk(stats.expon(), 2, compile=False).quantile(tail=1e-3), stats.gamma(2).isf(1e-3)),
        (mm1(1, 2).quantile(tail=1e-6), math.log(0.5 / 1e-6)),
    ],
)
def test_a_quantile_by_splitting(question, exact):
    found = ais.estimate(question, ais.Splitting(), rel_error=0.02, rng=1)
    assert_near(found, exact)
    assert found.reliable
    assert found.rel_error <= 0.02
    assert found.method.startswith("splitting")


@pytest.mark.parametrize("first_tail", [1e-3, 1e-10])
def test_splitting_moves_a_level_that_was_badly_placed(monkeypatch, first_tail):
    monkeypatch.setattr(choosing, "rough_level", lambda *_: stats.gamma(6).isf(first_tail))
    found = ais.estimate(total(stats.gamma(2), 3).quantile(tail=1e-8), ais.Splitting(), rel_error=0.02, rng=1)
    assert_near(found, stats.gamma(6).isf(1e-8))
    assert found.reliable


def test_splitting_that_cannot_move_a_level_beyond_the_quantile_says_so(monkeypatch):
    monkeypatch.setattr(choosing, "rough_level", lambda *_: stats.gamma(6).isf(1e-10))
    monkeypatch.setattr(split_quantile, "_MOST_MOVES", 0)
    with pytest.warns(ais.AdaptisWarning, match="outside the range"):
        found = ais.estimate(total(stats.gamma(2), 3).quantile(tail=1e-8), ais.Splitting(), rel_error=0.02, rng=1)
    assert not found.reliable


@pytest.mark.parametrize("most", [50, 3000, 40_000])
def test_a_quantile_by_splitting_keeps_to_its_budget(most):
    found = ais.estimate(total(stats.gamma(2), 3).quantile(tail=1e-8), ais.Splitting(), max_evaluations=most, rng=1)
    assert found.evaluations <= most
    assert not found.reliable or abs(found.value - stats.gamma(6).isf(1e-8)) < 4 * found.stderr


def test_a_quantile_by_splitting_has_the_same_bits_on_any_number_of_workers():
    question = mm1(1, 2).quantile(tail=1e-5)
    one, two = (ais.estimate(question, ais.Splitting(), rel_error=0.05, rng=1, n_jobs=jobs) for jobs in (1, 2))
    assert (one.value, one.stderr) == (two.value, two.stderr)


def test_rows_of_a_comparison_share_the_search_beyond_an_atom():
    question, exact = BEYOND_AN_ATOM["a plateau"]
    rows = {"shift": {"x": families.Tilted()}, "split": ais.Splitting(), "automatic": None}
    table = ais.compare(question, rows, n=200_000, rng=1)
    for label in rows:
        assert_near(table[label], exact)
    assert not table["plain"].reliable


def test_a_quantile_whose_last_level_cannot_be_explored_is_held_against_the_one_before(monkeypatch):
    """A brief tuning serves one of eight coupons, and puts the quantile at 117 where it is 131."""
    explore, calls, study = choosing.explore, itertools.count(), further.coupons()

    def only_once(session, target, *rest):
        return Exploration(target, (), 0, "The time ran out.") if next(calls) else explore(session, target, *rest)

    monkeypatch.setattr(choosing, "explore", only_once)
    found = ais.estimate(study.question.model.quantile(tail=0.95 * study.exact), max_evaluations=300_000, rng=1)
    assert not found.reliable or abs(found.value - 131) < 4 * found.stderr + 0.5
    assert "the budget is too small" in str(found)


@pytest.mark.usefixtures("without_walks")
def test_the_automatic_choice_splits_a_quantile_that_no_proposal_suits():
    study = models.repairable_plant()
    found = ais.estimate(unread(study.question.model).quantile(tail=3 * study.exact), rel_error=0.05, rng=1)
    assert (found.value, found.reliable) == (3, True)
    assert found.method.startswith("splitting")


def test_the_5g_links_urgent_class_under_deficit_round_robin():
    """`benchmarks.sheltered` gives that tail at 598."""
    found = ais.estimate(link_5g.link("drr", "urgent").quantile(tail=1.344e-9), rel_error=0.05, rng=1)
    assert_near(found, 598)
    assert found.reliable
