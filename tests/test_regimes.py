"""Causes that are unlike in form: the probes that find them, and the proposal that serves them together."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support import assert_near

import adaptis as ais
from adaptis._automatic import normal_bins
from adaptis._automatic.hidden import with_hidden_causes
from adaptis._automatic.regimes import Regimes
from adaptis._automatic.stretches import lengths_for
from adaptis._exploring.explorer import explore
from adaptis._exploring.scan import DOWN, FORMS, NARROW, UP, WIDE, Scan
from adaptis._models.budget import Budget
from adaptis._tuning import choosing
from adaptis._verbs.setup import session_for
from benchmarks.field import FURTHER, unlike

PLACES = 6
LAWS = {"x": stats.expon(), "y": stats.gamma(2)}


def by_hand(inputs, lanes):
    """One regime raises `x` and lowers `y`, and the other lowers `x`; at uneven places, some of them near the end."""
    rising = normal_bins.OWN * np.repeat([0.3, 3.0], normal_bins.BINS // 2)
    up, down = rising / rising.sum(), rising[::-1] / rising.sum()
    starts, lengths = np.arange(1.0, PLACES + 1), np.arange(1.0, len(lengths_for(PLACES)) + 1)
    blank = Regimes.over(inputs, lanes)
    learnt = {
        "laws": np.array([[up, down], [down, normal_bins.OWN]]),
        "starts": np.array([starts, starts[::-1]]) / starts.sum(),
        "lengths": np.array([lengths, lengths[::-1]]) / lengths.sum(),
        "shares": np.array([0.7, 0.3]),
    }
    return blank._copy(_arrays=blank._arrays | learnt, _frozen=True)


def test_regimes_are_unbiased_for_a_function():
    inputs = {"x": ais.iid(LAWS["x"], PLACES), "y": ais.iid(LAWS["y"], 3)}
    model = ais.Model(lambda x, y: x.sum(axis=1) + y.sum(axis=1), inputs)
    family = by_hand(np.repeat([0, 1], [PLACES, 3]), 0)
    assert_near(ais.estimate(model.above(16), family, n=100_000, rng=1), stats.gamma(PLACES + 6).sf(16))


def test_regimes_are_unbiased_for_paths_that_stop_early_or_run_on():
    def steps_to_pass(path):
        reached, steps = 0.0, 0
        while reached < 15:
            reached += path.draw("x") + path.draw("y")
            steps += 1
        return steps

    model, family = ais.PathModel(steps_to_pass, LAWS), by_hand(np.tile([0, 1], PLACES), 2)
    assert_near(ais.estimate(model.above(7), family, n=100_000, rng=1), stats.gamma(21).cdf(15))
    assert_near(ais.estimate(model.below(4), family, n=100_000, rng=1), stats.gamma(9).sf(15))


def test_a_fitted_law_finds_an_edge_and_ignores_noise():
    rng = np.random.default_rng(1)

    def law_of(normals):
        return normal_bins.fitted_law(np.bincount(normal_bins.bins_of(normals), minlength=normal_bins.BINS), 20.0)

    # Twice a log likelihood ratio passes a price by chance in a few percent of cases.
    assert sum(law_of(rng.standard_normal(500)) is normal_bins.OWN for _ in range(200)) > 180
    drawn = normal_bins.drawn(law_of(stats.truncnorm(2, np.inf).rvs(500, random_state=rng)), rng.standard_normal(9999))
    assert np.mean(drawn > 2) > 0.95


@pytest.mark.parametrize(("form", "shift", "scale"), [(UP, 2, 1), (DOWN, -2, 1), (WIDE, 0, 4), (NARROW, 0, 0.05)])
def test_a_scan_names_the_input_the_form_and_the_place(form, shift, scale):
    normal = np.random.default_rng(1).standard_normal((20, 200))
    normal[:, 140:166] = shift + scale * normal[:, 140:166]
    kinds, _, starts, lengths = Scan.of(normal, None, np.repeat([0, 1], 100), 2).chief()
    assert (kinds == len(FORMS) + form).all()
    assert abs(np.median(starts + lengths / 2) - 53) < 4


def probed(question, seed):
    with session_for(question, seed, 1, False) as session:
        budget = Budget.of(session, rel_error=0.05)
        return with_hidden_causes(session, explore(session, question._target(), budget), budget).probed


def test_probes_weigh_a_cause_that_both_routes_pass_by():
    """Too little noise: the score gives no hint of it, and widening the inputs leads away from it."""
    low = stats.chi2(30).ppf(3e-8)
    inputs = {"load": stats.expon(), "noise": ais.iid(stats.norm(), 30)}
    model = ais.Model(lambda load, noise: load + 99 * (np.square(noise).sum(axis=1) < low), inputs)
    sizes = [probed(model.above(18), seed)[0].terms.sum() for seed in range(12)]
    assert abs(np.mean(sizes) - 3e-8) < 4 * stats.sem(sizes) < 0.3 * 3e-8


@pytest.mark.parametrize("routes", [1, 2])
def test_a_route_may_leave_no_sample_for_fitting(monkeypatch, routes):
    def with_odd_groups_alone(survey):
        odd = [replace(run, samples=run.samples.take(np.flatnonzero(run.samples.groups % 2))) for run in survey.runs]
        return replace(survey, runs=tuple(odd))

    def explored(*arguments):
        found = explore(*arguments)
        return replace(found, surveys=(*map(with_odd_groups_alone, found.surveys[:routes]), *found.surveys[routes:]))

    monkeypatch.setattr(choosing, "explore", explored)
    model = ais.Model(lambda x: x.max(axis=1), {"x": ais.iid(stats.expon(), 10)})
    assert_near(ais.estimate(model.above(20), rel_error=0.05, rng=1), 10 * math.exp(-20))


def test_probes_add_nothing_where_there_is_one_cause():
    assert probed(ais.Model(lambda x: x.max(axis=1), {"x": ais.iid(stats.norm(), 10)}).above(6), 1) == ()


@pytest.mark.parametrize("seed", range(6))
def test_generated_models_with_unlike_causes(seed):
    study = unlike(seed)
    assert_near(ais.estimate(study.question, rel_error=0.05, rng=1), study.exact)


@pytest.mark.parametrize("case", ["loss_burst", "streak", "noise_or_delay", "coverage_hole"])
@pytest.mark.usefixtures("taken_whole")
def test_draws_that_are_cut_at_an_edge_or_spread_out(case):
    study = FURTHER[case]()
    found = ais.estimate(study.question, rel_error=0.05, rng=1)
    assert_near(found, study.exact)
    assert found.reliable
    assert found.variance < 1000 * study.exact**2  # by splitting it is tens of thousands of times that square


@pytest.mark.parametrize("case", ["stuck_or_noisy", "t_statistic"])
def test_draws_that_must_be_close_together_may_be_so_anywhere(case):
    study = FURTHER[case]()
    for seed in range(6):
        found = ais.estimate(study.question, rel_error=0.05, rng=seed)
        assert_near(found, study.exact)
        assert found.reliable


def test_a_saved_regime_must_be_a_distribution():
    family = by_hand(np.repeat([0, 1], PLACES), 0)
    with pytest.raises(ValueError, match="not a probability distribution"):
        family._restore(family._arrays | {"laws": 2 * family._arrays["laws"]})
