"""A rare catastrophe beside an everyday output, and rare faults that no score shows."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support import assert_near

import adaptis as ais
from adaptis._errors import PathTooLongError
from adaptis._estimation.splitting import SplittingRun
from adaptis._inputs.laws import FiniteLaw
from adaptis._proposals.base import NoProposal
from adaptis._verbs import estimate as estimating
from benchmarks.field import mixed
from benchmarks.field.held_out_losses import standby_generators
from benchmarks.field.losses import FINES, LOSSES, late_fine, with_disaster


@pytest.mark.parametrize("case", LOSSES)
def test_the_rare_part_is_counted(case):
    study = LOSSES[case]()
    found = ais.estimate(study.question, rel_error=0.05, rng=1)
    assert_near(found, study.exact)
    assert found.reliable


@pytest.mark.parametrize("seed", [0, 4])
def test_a_pilot_that_sees_only_the_catastrophe_does_not_end_the_tilt_unnoticed(seed):
    """With these seeds the last pilot has next to no everyday output beyond the level."""
    study = LOSSES["worst_waits"]()
    found = ais.estimate(study.question, rel_error=0.05, rng=seed)
    assert abs(found.value - study.exact) < 4 * found.stderr or "cannot reach" in found.warnings[0]


@pytest.mark.parametrize("case", FINES)
def test_a_catastrophe_after_a_long_climb_is_served_as_a_rule(case):
    study = FINES[case]()
    found = ais.estimate(study.question, rel_error=0.1, rng=1)
    assert_near(found, study.exact)
    assert found.reliable


@pytest.mark.usefixtures("without_rules")
@pytest.mark.parametrize("case", FINES)
def test_a_catastrophe_after_a_long_climb_is_seen_and_the_remedy_named(case):
    study = FINES[case]()
    with pytest.warns(ais.AdaptisWarning):
        found = ais.estimate(study.question, rel_error=0.05, max_evaluations=600_000, rng=1)
    assert not found.reliable
    assert any("rare output far beyond" in text for text in found.warnings)
    assert np.sign(found.check.value) == np.sign(study.exact)


@pytest.mark.usefixtures("without_rules")
def test_a_chosen_tilt_that_makes_a_path_endless_gives_way_to_plain_sampling(monkeypatch):
    study, choose = late_fine(0.5, 0.1), estimating.decided

    def overloading(question, *arguments, **options):
        choice, unstable = choose(question, *arguments, **options), {"service": ais.families.Exponential(rate=0.1)}
        return replace(choice, tuned=replace(choice.tuned, proposal=estimating.bound(question, unstable)[0]))

    monkeypatch.setattr(estimating, "decided", overloading)
    with pytest.warns(ais.AdaptisWarning, match="endless"):
        found = ais.estimate(study.question, rel_error=0.02, rng=1)
    assert found.method.startswith("plain")
    assert_near(found, study.exact)


def test_splitting_that_meets_an_endless_path_is_not_run_again(monkeypatch):
    choose, runs = estimating.decided, []

    def splitting(*arguments, **options):
        choice = choose(*arguments, **options)
        return replace(choice, tuned=choice.tuned.left_to(NoProposal(choice.tuned.proposal.slots)))

    def endless(*_):
        runs.append(1)
        raise PathTooLongError("A path did not end.")

    monkeypatch.setattr(estimating, "decided", splitting)
    monkeypatch.setattr(SplittingRun, "run", endless)
    with pytest.raises(PathTooLongError):
        ais.estimate(ais.Model(lambda x: x, {"x": stats.norm()}).above(4), rel_error=0.1, rng=1)
    assert len(runs) == 1


@pytest.mark.parametrize("study", [mixed.unavailability, mixed.two_pumps])
def test_a_rare_long_outage_counts_in_a_share_of_time(study):
    found = ais.estimate(study().question, rel_error=0.05, rng=1)
    assert_near(found, study().exact)
    assert found.reliable


@pytest.mark.parametrize(("most", "error"), [(600_000, 0.05), (None, 0.2)], ids=["without walks", "with walks"])
def test_an_outage_drawn_after_the_level_is_flagged_and_the_remedy_works(most, error):
    def restore(path, early):
        lost = early and path.draw("backup") < 2e-6
        path.observe(0.0, path.draw("up"))
        path.observe(1.0, path.draw("restart"))
        if lost or (not early and path.draw("backup") < 2e-6):
            path.observe(1.0, 5e5)

    inputs = {"up": stats.expon(scale=1e8), "restart": stats.expon(), "backup": stats.uniform()}
    late, early = (ais.CycleModel(restore, inputs, args=(each,)).above(0.5) for each in (False, True))
    with pytest.warns(ais.AdaptisWarning):
        found = ais.estimate(late, rel_error=error, max_evaluations=most, rng=1)
    assert not found.reliable
    assert 0.2 < found.check.missed < 0.8  # exactly a half
    assert any("long stay beyond the level" in text for text in found.warnings)
    assert_near(ais.estimate(early, rel_error=0.05, rng=1), 2 / (1e8 + 2))


@pytest.mark.parametrize("family", [None, ais.Splitting()])
def test_rare_long_cycles_that_the_run_does_not_meet_are_flagged(family):
    with pytest.warns(ais.AdaptisWarning, match="very long cycles hold about [2-5]\\d%"):  # exactly 33%
        assert not ais.estimate(mixed.long_rests().question, family, rel_error=0.1, rng=1).reliable


@pytest.mark.parametrize("family", [None, ais.Splitting(), {}])
def test_durations_with_a_very_heavy_tail_are_flagged_without_a_search(family):
    """Cycles that a run of a million does not meet hold a sixth of all time."""
    limit = {"n": 1_000_000} if family == {} else {"rel_error": 0.1}
    question = mixed.heavy_rests().question.model.above(2 if family == {} else 5)
    with pytest.warns(ais.AdaptisWarning, match="very long cycles"):
        assert not ais.estimate(question, family, check=False, rng=1, **limit).reliable


def test_a_trip_that_needs_some_inputs_high_and_others_low():
    study = mixed.mixed_directions(9)
    assert_near(ais.estimate(study.question, rel_error=0.05, rng=1), study.exact)


def test_a_small_catastrophe_is_served_or_allowed_for():
    study = LOSSES["small_disaster"]()
    for seed in range(8):
        assert_near(ais.estimate(study.question, rel_error=0.05, rng=seed), study.exact)


@pytest.mark.parametrize("ask", [lambda model: model.mean(), lambda model: model.shortfall(0.99)])
def test_plain_sampling_is_flagged_for_a_catastrophe_that_it_cannot_reach(ask):
    with pytest.warns(ais.AdaptisWarning, match="cannot reach.*'hit'"):
        found = ais.estimate(ask(with_disaster(1e10, 1e-10)), {}, n=50_000, check=True, rng=1)
    assert not found.reliable


def test_plain_runs_are_not_chosen_because_the_last_pilot_was_of_a_rival_that_missed_the_catastrophe():
    study = standby_generators()
    found = ais.estimate(study.question, rel_error=0.05, rng=0)
    assert_near(found, study.exact)
    assert found.reliable


def test_the_second_opinion_counts_the_catastrophe():
    check = ais.estimate(with_disaster(1e8, 1e-7).mean(), rel_error=0.05, rng=1).check
    assert 11 / 2 < check.value < 11 * 2  # the manual's "rough, often by a factor of 2"


def test_a_mean_of_zero_can_be_searched():
    model = ais.Model(lambda x: np.sign(x), {"x": stats.norm()})
    with pytest.warns(ais.AdaptisWarning):
        found = ais.estimate(model.mean(), rel_error=0.05, rng=1)
    assert abs(found.value) <= 4 * found.stderr


def test_a_buried_value_lies_far_out_on_a_tape_and_keeps_its_chance():
    chances = np.array([1e-12, 0.1, 1e-6, 0.5, 1e-9, 0.4, 1e-7])
    law = FiniteLaw.of(np.arange(7), chances)
    normals, values = law.knots
    assert values[::2].tolist() == [0, 2, 1, 3, 5, 6, 4]
    low, high = normals[::2], normals[1::2]
    cells = np.where(high < 0, stats.norm.cdf(high) - stats.norm.cdf(low), stats.norm.sf(low) - stats.norm.sf(high))
    assert cells == pytest.approx(chances[values[::2].astype(int)] / chances.sum())
    each = np.repeat(np.arange(7.0), 20)
    assert (law.from_tape(law.to_normal(each, np.random.default_rng(1))) == each).all()
    assert (np.diff(law.from_normal(np.linspace(-9, 9, 1001))) >= 0).all()  # a copula needs the true order
