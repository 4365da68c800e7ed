"""Rare branches in the middle of an input's range. Tolerances are four standard errors."""

import numpy as np
import pytest
from scipy import special, stats
from support import assert_near

import adaptis as ais
from adaptis._inputs.windows import Windows
from benchmarks.field import branches, idioms

FIXED = {
    "between two unlike branches": branches.cold_read,
    "with the same on both sides": idioms.maintenance_window,
    "usually no worse": branches.own_law,
    "between two other rare ones": branches.load_cases,
    "yes or no": lambda: branches.yes_or_no_branch(5e-4),
    "in a gamma": branches.size_class,
    "in a whole number": branches.magic_size,
    "in an input that also counts": branches.weak_seam,
    "in any of ten draws": branches.slow_stage,
    "in a path": branches.rare_batch,
    "in a cycle": branches.batch_in_a_cycle,
    "mean": branches.costly_branch,
    "quantile": branches.branch_quantile,
    "shortfall": branches.branch_shortfall,
    "harmless": branches.harmless_branch,
}


@pytest.mark.usefixtures("without_rules")
@pytest.mark.parametrize("case", FIXED)
def test_a_rare_branch_is_found_and_served(case):
    study = FIXED[case]()
    found = ais.estimate(study.question, rel_error=0.05, rng=1)
    assert found.reliable, found
    assert_near(found, study.exact)


@pytest.mark.parametrize("study", [branches.uncertain_mix, branches.seasonal_branch])
@pytest.mark.usefixtures("without_rules")
def test_a_branch_whose_place_moves_is_flagged(study):
    with pytest.warns(ais.AdaptisWarning) as raised:
        found = ais.estimate(study().question, n=100_000, rng=1)
    assert not found.reliable
    assert any("its place in that input's range moves" in str(each.message) for each in raised)


def test_the_remedy_for_a_moving_branch_works():
    def latency(hits, pick, cold, work):
        return work * np.where(cold, 7.0, np.where(pick < hits, 0.1, 1.0))

    inputs = {"hits": stats.uniform(0.3, 0.4), "pick": stats.uniform(), "cold": stats.bernoulli(1e-6)}
    found = ais.estimate(ais.Model(latency, inputs | {"work": stats.expon()}).above(18), rel_error=0.05, rng=1)
    assert_near(found, branches.uncertain_mix().exact)


def test_splitting_says_that_it_lost_a_branch():
    with pytest.warns(ais.AdaptisWarning, match="narrow range of 'pick'"):
        assert not ais.estimate(branches.cold_read().question, ais.Splitting(), rel_error=0.1, rng=1).reliable


def test_a_family_that_cannot_reach_a_branch_is_flagged():
    with pytest.warns(ais.AdaptisWarning, match="cannot reach"):
        found = ais.estimate(branches.cold_read().question, {"work": ais.families.Exponential()}, n=50_000, rng=1)
    assert not found.reliable


def test_moving_windows_to_a_tail_keeps_the_distribution():
    windows = Windows.covering(0, np.array([0.7, 0.75, 0.2, 0.22, 0.21, 0.23]))
    assert windows.ends.tolist() == [0.2, 0.23, 0.7, 0.75]
    normals = special.ndtri((np.arange(10_000) + 0.5) / 10_000)
    moved = windows.to_tail(normals)
    assert np.sort(moved) == pytest.approx(normals, abs=1e-9)
    assert windows.to_tail(moved, back=True) == pytest.approx(normals, abs=1e-9)
    assert special.ndtr(moved[windows.hold(normals)]).max() < 0.11
    assert windows.to_tail(np.array([-9.0, 9.0])).tolist() == [-9, 9]
