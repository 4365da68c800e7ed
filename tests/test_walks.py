"""Walks even out a poor proposal's terms, and leave their mean as it was."""

import math

import numpy as np
import pytest
from scipy import stats
from support import assert_near, mm1, mm1_tail, tilt, total, walk

import adaptis as ais
from adaptis._exploring.symmetries import uniform_inputs
from adaptis._exploring.walking import EVENT, Stage, Walker
from adaptis._exploring.walks import Walks
from adaptis._proposals.binding import bind
from adaptis._sampling.batch import Batch, Chunk
from adaptis._sampling.diagnostics import tail_shape
from adaptis._sampling.histogram import Histogram
from adaptis._sampling.tally import Tally
from adaptis._tuning.evening import _sure_mass
from adaptis._tuning.pilots import keeping_for
from adaptis.families import Exponential, ScaledRate
from benchmarks.field import study_of


def walked(question, family, cap, *, steps=2, size=12_000, **watch):
    """The same samples as they are, and with walks. The `cap` is a term."""
    model, target = question.model, question._target()
    model._prepare()
    proposal, seeds = bind(family, model._slots, simulation=model._simulation).settled(), np.random.SeedSequence(1)
    rotating = tuple(uniform_inputs(model))
    walks = Walks(proposal, keeping_for([proposal]), Stage(EVENT, steps=steps), rotating, math.log(cap))
    chunks = [Chunk(proposal, target.moved(**watch), size, seed) for seed in seeds.spawn(4)]
    evened = walks.evened(Walker(model, target, seeds.spawn(1)[0]), chunks)
    return Batch.join([model._run(chunk) for chunk in chunks]), Batch.join(evened)


def assert_mean(batch, exact):
    """Within four standard errors, each of which is under 4%."""
    terms = batch.values * np.exp(batch.log_weights)
    error = terms.std() / math.sqrt(len(terms))
    assert error < 0.04 * exact
    assert abs(terms.mean() - exact) < 4 * error


def arrivals(path, hours):
    count, left = 0, hours
    while (gap := path.draw("gap", until=left)) < math.inf:
        count, left = count + 1, left - gap
    return count


def races(path, hours):
    count, left = 0, hours
    while True:
        which, wait = path.race("event", (1.0, 0.5), until=left)
        if which < 0:
            return count
        count, left = count + (which == 0), left - wait


def spend_after_an_alarm(path):
    alarm = path.draw("x")
    path.reached(alarm)
    return alarm if path.draw("x") > 1 else 0.0


def nearest_pair(path):
    first, second = path.draw("place"), path.draw("place")
    return path.draw("x") if abs(first - second) < 0.3 else 0.0


# Each family is too strong, so that most of the event lies in large terms.
POOR = {
    "a function": lambda: (total(stats.gamma(2), 6).above(30), ais.families.Tilted(0.78), stats.gamma(12).sf(30)),
    "a path with a state": lambda: (walk(stats.expon(), 10).above(25), ScaledRate(0.2), stats.gamma(10).sf(25)),
    "draws that are cut off": lambda: (
        ais.PathModel(arrivals, {"gap": stats.expon()}, args=(2.0,)).above(8),
        Exponential(8.0),
        stats.poisson(2).sf(8),
    ),
    "races": lambda: (
        ais.PathModel(races, {"event": ais.Choice(["counted", "not"])}, args=(2.0,)).above(8),
        {"event": [ScaledRate(7.0), ScaledRate(3.0)]},
        stats.poisson(2).sf(8),
    ),
    "draws after the tilt has ended": lambda: (
        ais.PathModel(spend_after_an_alarm, {"x": stats.expon()}).above(8),
        Exponential(0.03),
        math.exp(-9),
    ),
    "a rotated input": lambda: (
        ais.PathModel(nearest_pair, {"place": stats.uniform(), "x": stats.expon()}).above(8),
        {"place": ais.families.Tilted(4.0), "x": Exponential(0.1)},
        0.51 * math.exp(-8),
    ),
}


@pytest.mark.parametrize("case", POOR)
def test_walks_keep_the_mean_and_lower_the_variance(case):
    question, family, exact = POOR[case]()
    before, after = walked(question, family, 3 * exact)
    assert_mean(after, exact)
    assert Tally.of(after).effective_size > 1.2 * Tally.of(before).effective_size


def test_walks_keep_the_mean_of_a_cycle_and_its_tail_at_other_levels():
    per_cycle = 5 * mm1_tail(12)  # it has five customers on average
    _, after = walked(mm1().above(12), tilt(0.6), 3 * per_cycle, floor=12.0)
    assert_mean(after, per_cycle)
    histogram = Histogram.of(after, np.array([12.0, 14.0, 16.0]), 0.0)
    assert histogram.tails[0] == pytest.approx(np.mean(after.values * np.exp(after.log_weights)))
    exact = [5 * mm1_tail(level) for level in histogram.edges]
    assert (np.abs(histogram.tails / exact - 1) < 4 * histogram.rel_errors).all()


def test_a_walk_that_stays_put_changes_nothing():
    before, after = walked(walk(stats.expon(), 10).above(25), ScaledRate(0.2), 1e-4, steps=0, size=2000)
    assert (before.log_terms > math.log(1e-3)).sum() > 100
    np.testing.assert_allclose(after.log_terms, before.log_terms, atol=1e-3)


def test_walks_lighten_a_heavy_tail():
    exact = stats.gamma(60).sf(100)
    before, after = walked(
        total(stats.expon(), 60).above(100), ais.families.Gamma(1.35, 1.15), 10 * exact, steps=8, size=4000
    )
    assert tail_shape(Tally.of(before)) > 0.5 > 0.3 > tail_shape(Tally.of(after))
    assert_mean(after, exact)


def test_a_trial_starts_from_the_samples_that_surely_hold_the_most():
    def holding(*masses):
        return Batch(np.ones(len(masses)), np.log(masses), np.ones(len(masses)), 0.0)

    even, lucky = holding(*[0.001] * 1000), holding(1.0, *[0.003] * 150)
    assert max(lucky, even, key=_sure_mass) is even
    assert max(even, wider := holding(*[0.02] * 150), key=_sure_mass) is wider
    assert max(holding(0.1), larger := holding(0.2), key=_sure_mass) is larger


@pytest.mark.parametrize("case", ["gossip", "all_jobs_at_once"])
def test_the_automatic_choice_walks_where_its_proposal_has_a_heavy_tail(case):
    study = study_of(case)
    found = ais.estimate(study.question, rel_error=0.05, rng=0)
    assert "reuse it as `start`" in found.tuning.notes[-1]
    assert_near(found, study.exact)
    assert found.reliable
    assert "walks" in found.method
    assert found.evaluations > found.n + 20_000


def test_a_run_that_adapts_walks_too():
    study = study_of("all_jobs_at_once")
    found = ais.estimate(study.question, rel_error=0.05, rng=0, adapt=True)
    assert_near(found, study.exact)
    assert found.reliable
    assert "walks" in found.method
