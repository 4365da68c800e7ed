"""A second attempt, after the automatic choice has ended in doubt."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support import assert_near

import adaptis as ais
from adaptis._verbs import estimate, setup
from adaptis.families import Normal

EITHER_WAY = ais.Model(lambda x: np.abs(x), {"x": stats.norm()}).above(5)


@pytest.fixture
def attempts(monkeypatch):
    """A list of what is to go wrong in each, in turn. Those that are not made stay in it."""
    faults = []

    def decided(question, proposal, *arguments, **options):
        if (fault := faults.pop(0)) == "interrupted":
            raise KeyboardInterrupt
        choice = setup.decided(question, proposal, *arguments, **options)
        if fault is None:
            return choice
        one_sided = replace(choice.tuned, proposal=setup.bound(question, Normal(5, 1))[0], price_limit=np.inf)
        witnesses = () if fault == "blind" else one_sided.witnesses
        return replace(choice, tuned=replace(one_sided, witnesses=witnesses, pilot=None, tried_walks=True))

    monkeypatch.setattr(estimate, "decided", decided)
    return faults


@pytest.mark.parametrize("seed", range(3))
def test_a_second_attempt_mends_an_unlucky_fit(attempts, seed):
    attempts += ["one-sided", None]
    found = ais.estimate(EITHER_WAY, rel_error=0.05, rng=seed)
    assert found.reliable and "first attempt" in found.notes[0]
    assert_near(found, 2 * stats.norm.sf(5))


@pytest.mark.parametrize("seed", range(3))
def test_it_cannot_pass_by_missing_what_the_first_found(attempts, seed):
    attempts += ["one-sided", "blind"]
    found = ais.estimate(EITHER_WAY, rel_error=0.05, rng=seed)
    assert not attempts and not found.reliable and "cannot reach" in found.warnings[0]


def test_ctrl_c_in_it_keeps_the_first(attempts):
    attempts += ["one-sided", "interrupted"]
    found = ais.estimate(EITHER_WAY, rel_error=0.05, rng=1)
    assert not found.reliable and "Ctrl-C" in found.warnings[-1]
    assert_near(found, stats.norm.sf(5))


@pytest.mark.parametrize(
    ("first", "limits"), [(None, {}), ("one-sided", {"n": 50_000}), ("one-sided", {"max_evaluations": 100_000})]
)
def test_there_is_none_without_a_doubt_or_without_room(attempts, first, limits):
    attempts += [first, None]
    ais.estimate(EITHER_WAY, rng=1, **limits)
    assert attempts == [None]
