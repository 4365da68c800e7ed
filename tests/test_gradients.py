"""Causes that each move many scattered draws, and errors that are widened for a small doubt."""

import math

import numpy as np
import pytest
from scipy import stats
from support import assert_near

import adaptis as ais
from adaptis._estimation.final import FinalRun
from adaptis._exploring.check import Reach
from adaptis._exploring.gradients import centres_by_gradient
from adaptis._exploring.population import Route
from adaptis._exploring.running import walker_for
from adaptis._verbs.setup import session_for
from benchmarks.field import AWKWARD


def centres(question, columns, depth, runs=math.inf):
    with session_for(question, 1, 1, False) as session:
        walker = walker_for(session, question._target(), Route(), runs, math.inf)
        return *centres_by_gradient(walker, np.zeros((0, columns)), depth, depth + 1.5), walker.runs


def test_each_flat_cause_gets_its_design_point():
    normals = np.linalg.qr(np.random.default_rng(1).standard_normal((50, 4)))[0]
    model = ais.Model(lambda x: np.abs(x @ normals).max(axis=1), {"x": ais.iid(stats.norm(), 50)})
    found, spreads, _ = centres(model.above(5.5), 50, 5.5)
    along = found @ normals
    assert sorted(np.sign(along.sum(axis=1)) * (1 + np.abs(along).argmax(axis=1))) == [-4, -3, -2, -1, 1, 2, 3, 4]
    assert np.abs(along).max(axis=1) == pytest.approx(5.7, abs=0.3)  # the next of the distances that are tried
    assert spreads == pytest.approx(1, abs=0.01)


def test_a_sum_of_skewed_draws_is_spread_as_its_tilt_is():
    model = ais.Model(lambda x: x.sum(axis=1), {"x": ais.iid(stats.expon(), 60)})
    (found,), (spreads,), _ = centres(model.above(110), 60, stats.norm.isf(stats.gamma(60).sf(110)))
    tilted = stats.norm.isf(np.exp(-stats.expon(scale=110 / 60).ppf((np.arange(9999) + 0.5) / 9999)))
    assert found.mean() == pytest.approx(tilted.mean(), rel=0.15)
    assert spreads.mean() == pytest.approx(tilted.std(), rel=0.1)


def test_a_flat_score_gives_no_centre_and_a_budget_is_kept():
    flat = ais.Model(lambda x: x.sum(axis=1) > 40, {"x": ais.iid(stats.norm(), 50)})
    assert not len(centres(flat.above(0.5), 50, 5.5)[0])
    sphere = ais.Model(lambda x: np.square(x).sum(axis=1), {"x": ais.iid(stats.norm(), 50)})
    assert centres(sphere.above(70), 50, 5.5, runs=20_000)[2] <= 20_000


@pytest.mark.parametrize("case", ["fork_join", "code_bank", "differential_pair"])
def test_causes_in_scattered_draws_are_listed(case):
    study = AWKWARD[case]()
    found = ais.estimate(study.question, rel_error=0.05, rng=1)
    assert_near(found, study.exact)
    assert found.reliable
    assert found.evaluations < 1_000_000


@pytest.mark.parametrize(("missed", "lost", "reliable"), [(0.015, 0, True), (0.2, 0, False), (0.015, 0.015, False)])
def test_a_small_miss_widens_the_error_and_a_large_one_is_flagged(monkeypatch, missed, lost, reliable):
    """So is a small one that is `lost`: out of reach of a run a hundred times as long."""
    monkeypatch.setattr(FinalRun, "reach", lambda run, count=0: Reach(lost if count > 100 * run.count else missed))
    found = ais.estimate(ais.Model(lambda x: x, {"x": stats.expon()}).above(20), rel_error=0.05, rng=1)
    assert found.reliable == reliable
    assert any("widened" in note for note in found.notes) == reliable
    if reliable:
        assert found.rel_error == pytest.approx(2 * missed)
        assert found.interval[0] < found.value * (1 - 3 * missed) < found.value * (1 + 3 * missed) < found.interval[1]
