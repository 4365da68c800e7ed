"""Tilts that cover one stretch of a path."""

import numpy as np
import pytest
from scipy import stats
from support import assert_near, bursts, bursts_tail, mm1, mm1_tail, tilt, total, walk

import adaptis as ais
from adaptis._inputs.draws import Draws, Record
from adaptis._proposals.episode import Episode, Episodic
from adaptis.families import Cut, Exponential, HazardRate

SHORT = Episode(late=0.6, wait=3.0, length=4)


def test_a_path_is_weighed_under_every_wait():
    # The third draw of the first path is of an input that is not tilted, and the second path drew nothing.
    owner, turn = np.array([0, 0, 0, 0, 0, 2, 2]), np.array([1, 2, 4, 5, 6, 1, 2], dtype=np.int32)
    ratios = np.array([0.3, -1.2, 2.0, 0.7, -0.1, -np.inf, 1.5])
    draws = Draws(np.zeros(7), owner, turn=turn)
    found = SHORT.explain(Record(3, {"x": draws}), {"x": ratios})
    waits = np.arange(50)
    chances = -np.diff(np.append(1, 0.6 / (1 + waits / 3)))
    inside = (waits[:, None] < turn) & (turn <= waits[:, None] + 4)
    for path in range(3):
        parts = chances * np.exp(np.where(inside & (owner == path), ratios, 0).sum(axis=1))
        whole = parts.sum() + 1 - chances.sum()
        assert np.exp(found.log_ratio[path]) == pytest.approx(whole)
        assert found.tilted(draws)[owner == path] == pytest.approx((parts @ inside)[owner == path] / whole)


def test_waits_have_the_law_that_the_weights_assume():
    waits = SHORT.sample_waits(np.random.default_rng(1), 100_000)
    for draws in 0, 1, 5, 40:
        exact = 0.6 / (1 + draws / 3)
        assert abs(np.mean(waits > draws) - exact) < 4 * np.sqrt(exact * (1 - exact) / len(waits))


@pytest.mark.parametrize(("length", "compiled"), [(1, True), (4, True), (500, True), (4, False)])
def test_any_episode_is_unbiased_in_a_cycle(length, compiled):
    proposal = Episodic(tilt(0.6, 1, 2), Episode(0.6, 3.0, length))
    found = ais.estimate(mm1(1, 2, compile=compiled).above(3), proposal, n=100_000 if compiled else 20_000, rng=1)
    assert_near(found, mm1_tail(3, 1, 2))


@pytest.mark.parametrize("family", [Exponential(0.5), HazardRate(0.4), Cut(0.5)], ids=repr)
def test_any_episode_is_unbiased_in_a_path(family):
    found = ais.estimate(walk(stats.expon(), 6).above(11), Episodic({"x": family}, SHORT), n=200_000, rng=1)
    assert_near(found, stats.gamma(6).sf(11))


def test_a_function_of_fixed_inputs_has_no_episodes():
    found = ais.estimate(total(stats.expon(), 6).above(11), Episodic({"x": Exponential(0.5)}, SHORT), n=20_000, rng=1)
    assert_near(found, stats.gamma(6).sf(11))


@pytest.fixture(scope="module")
def burst():
    return ais.estimate(bursts(300).above(24), rel_error=0.02, max_evaluations=1_000_000, rng=1)


def test_a_burst_at_any_time_needs_no_state(burst):
    assert_near(burst, bursts_tail(300, 24))
    assert burst.reliable
    assert any(kind in burst.method for kind in ("episode", "burst", "stretch"))
    assert burst.rel_error**2 * burst.n < 50


def test_a_quantile_of_such_a_burst():
    found = ais.estimate(bursts(300).quantile(tail=1e-6), max_evaluations=400_000, rng=1)
    assert bursts_tail(300, int(found.value)) <= 1e-6 < bursts_tail(300, int(found.value) - 1)


def test_episodes_carry_over_to_a_similar_problem(burst):
    found = ais.estimate(bursts(300).above(26), start=burst, adapt=True, n=20_000, rng=2)
    assert_near(found, bursts_tail(300, 26))
    assert_near(ais.estimate(bursts(300).above(28), found, n=20_000, rng=3), bursts_tail(300, 28))


def test_workers_do_not_change_the_answer(burst):
    runs = [ais.estimate(bursts(300).above(24), burst.tuning, n=30_000, rng=2, n_jobs=jobs) for jobs in (1, 2)]
    assert runs[0].value == runs[1].value
