"""A proposal that is used as it is: a tuning, a saved one, or a family with every parameter given."""

import json

import numpy as np
import pytest
from scipy import stats
from support import assert_near, total

import adaptis as ais
from adaptis._tuning import quantiles
from adaptis.families import Normal
from benchmarks.field import held_out_quantiles, mixed

EITHER_WAY = ais.Model(lambda x: np.abs(x), {"x": stats.norm()})
LOPSIDED = ais.Model(lambda x, y: np.maximum(x - 18, y - 21), {"x": stats.expon(), "y": stats.expon()}).above(0)
ONE_SIDE = Normal(sd=1)


@pytest.fixture(scope="module")
def one_sided():
    return ais.tune(EITHER_WAY.above(5), ONE_SIDE, rng=1)


def assert_misses(found):
    assert not found.reliable and found.check is None
    assert "cannot reach" in found.warnings[0] and "check=True" in found.warnings[0]


def test_a_missed_cause_is_not_forgotten(one_sided):
    question = EITHER_WAY.above(5)
    assert_misses(found := ais.estimate(question, one_sided, n=20_000, rng=2))
    assert found.evaluations == 20_000
    assert_misses(ais.estimate(question, found, rng=3))
    assert_misses(ais.estimate(EITHER_WAY.above(5.2), one_sided, n=2000, rng=3))
    assert_misses(ais.estimate(question, ais.estimate(question, ONE_SIDE, rng=1), rng=3))
    assert_misses(ais.compare(question, {"reused": one_sided}, n=20_000, rng=3)["reused"])
    assert_misses(ais.explain(question, one_sided, n=20_000, rng=3).estimate)
    assert not ais.tail_curve(EITHER_WAY, one_sided, tail=1e-2, max_evaluations=300_000, rng=3).reliable


def test_nor_by_a_sequence_that_adapts(one_sided):
    found = one_sided
    for level in 5.1, 5.2:
        assert_misses(found := ais.estimate(EITHER_WAY.above(level), start=found, adapt=True, n=5000, rng=2))


@pytest.mark.parametrize("older", [False, True])
def test_nor_by_a_file(one_sided, tmp_path, older):
    one_sided.save(file := tmp_path / "tuning.json")
    if older:
        data = json.loads(file.read_text())
        file.write_text(json.dumps({key: data[key] for key in data.keys() - {"caveats"}} | {"version": 10}))
    ais.load(file).save(file)
    assert_misses(ais.estimate(EITHER_WAY.above(5), ais.load(file), rng=2))


def test_a_new_check_or_none_replaces_the_old(one_sided):
    side = np.sign(one_sided.params["x.mean"])
    served = ais.Model(lambda x: side * x, {"x": stats.norm()}).above(5)
    for check in True, False:
        found = ais.estimate(served, one_sided, check=check, rng=2)
        assert found.reliable
        assert_near(found, stats.norm.sf(5))


def test_a_small_miss_counts_only_beside_a_small_error():
    tuned = ais.tune(LOPSIDED, {"x": ais.families.Exponential()}, rng=1)  # which misses 4.7%
    assert ais.estimate(LOPSIDED, tuned, n=2000, rng=2).reliable
    assert_misses(ais.estimate(LOPSIDED, tuned, n=500_000, rng=2))


def test_a_sound_tuning_stays_reliable():
    question = total(stats.gamma(2), 3).above(30)
    found = ais.estimate(question, ais.tune(question, rng=1), n=200_000, rng=2)
    assert found.reliable
    assert_near(found, stats.gamma(6).sf(30))


def with_a_trip(limit):
    """Beyond a level of 5, the trip is the larger cause if its limit is 5 or less."""
    return ais.Model(lambda x, y: np.where(y > limit, 10.0, x), {"x": stats.norm(), "y": stats.norm()})


@pytest.mark.parametrize("saved", [False, True])
def test_another_level_is_checked_afresh(saved, tmp_path):
    tuned = ais.tune(with_a_trip(5).above(2), {"x": ONE_SIDE}, rng=1)
    tuned.save(file := tmp_path / "tuning.json")
    tuned = ais.load(file) if saved else tuned
    same = ais.estimate(with_a_trip(5).above(2), tuned, n=20_000, rng=2)
    assert same.reliable and same.evaluations == 20_000
    for limits in {"n": 20_000}, {"rel_error": 0.05}:
        found = ais.estimate(with_a_trip(5).above(5), tuned, rng=2, **limits)
        assert not found.reliable and found.check.inputs == ("y",) and "checked afresh" in found.notes[0]


def test_so_is_another_model():
    tuned = ais.tune(with_a_trip(9).above(5), {"x": ONE_SIDE}, rng=1)
    assert not ais.estimate(with_a_trip(5).above(5), tuned, rng=2).reliable
    found = ais.estimate(with_a_trip(8).above(5), tuned, rng=2)
    assert found.reliable and found.check
    assert_near(found, stats.norm.sf(5))


def test_but_a_short_run_stays_short_and_says_so():
    tuned = ais.tune(with_a_trip(9).above(5), {"x": ONE_SIDE}, rng=1)
    found = ais.estimate(with_a_trip(9).above(5.2), tuned, n=1000, rng=2)
    assert found.evaluations == 1000 and "another question" in found.tuning._check_text()


def test_a_model_that_counts_its_calls_is_still_the_same_model():
    calls = 0

    def counting(x):
        nonlocal calls
        calls += len(x)
        return x

    question = ais.Model(counting, {"x": stats.norm()}).above(5)
    tuned, calls = ais.tune(question, rng=1), 0
    assert ais.estimate(question, tuned, n=20_000, rng=2).evaluations == calls == 20_000


def test_long_cycles_are_not_forgotten():
    question = mixed.long_rests().question
    found = ais.estimate(question, ais.tune(question, rng=1), n=5000, rng=2)
    assert not found.reliable and "long cycles" in found.warnings[0]


@pytest.fixture(scope="module", params=[held_out_quantiles.lost_packets, held_out_quantiles.idle_server])
def past_an_atom(request):
    study = request.param()
    return study, ais.estimate(study.question, rel_error=0.05, rng=1).tuning


@pytest.mark.parametrize("seed", range(3))
def test_a_fixed_tilt_finds_a_quantile_past_an_atom(past_an_atom, seed):
    study, tuned = past_an_atom
    found = ais.estimate(study.question, tuned, rel_error=0.05, max_evaluations=200_000, rng=seed)
    assert found.reliable and abs(found.value - study.exact) <= 4 * found.stderr


@pytest.mark.parametrize("seed", range(3))
def test_a_run_that_is_aimed_short_of_an_atom_says_so(past_an_atom, seed, monkeypatch):
    monkeypatch.setattr(quantiles.PilotTail, "atom_above", lambda *_: None)
    study, tuned = past_an_atom
    found = ais.estimate(study.question, tuned, rel_error=0.05, max_evaluations=50_000, rng=seed)
    assert not found.reliable or abs(found.value - study.exact) <= 4 * found.stderr


@pytest.mark.parametrize("question", [EITHER_WAY.above(5), EITHER_WAY.quantile(tail=1e-7)])
def test_a_comparison_does_not_call_rows_reliable_that_contradict_each_other(question):
    table = ais.compare(question, {"fixed": Normal(5, 1), "automatic": None}, n=20_000, rng=1)
    assert table["automatic"].reliable and not table["fixed"].reliable
    assert "'automatic' gives" in table["fixed"].warnings[0]
