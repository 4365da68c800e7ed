"""A rare trigger that acts only part of the way to the event. Tolerances are four standard errors."""

import numpy as np
import pytest
from scipy import stats
from support import assert_near

import adaptis as ais
from adaptis._automatic.bins import likeliest_edges
from adaptis._inputs.draws import Draws
from adaptis.families._base import Evidence
from benchmarks.field.triggers import trigger
from studies import priority

SEEDS = {"an option": 12, "a flag": 7, "a code": 14, "one uniform": 105, "a strength": 16, "a clock in a helper": 29}


@pytest.fixture(autouse=True)
def no_search_for_rules(monkeypatch):
    """It finds some triggers by luck."""
    monkeypatch.setattr("adaptis._automatic.hidden.with_rules", lambda session, exploration, budget: exploration)


@pytest.mark.parametrize("case", SEEDS)
def test_a_trigger_is_found_and_served(case):
    study = trigger(SEEDS[case])
    found = ais.estimate(study.question, rel_error=0.05, rng=1)
    assert found.reliable, found
    assert_near(found, study.exact)


@pytest.mark.parametrize("seed", [1, 5])
def test_a_long_service_is_not_taken_for_a_sharp_trigger(seed):
    """Other draws can make up for one that falls short, so a bin's edge there would starve a part of the event."""
    study = priority.study()
    found = ais.estimate(study.question, rel_error=0.03, rng=seed)
    assert found.reliable, found
    assert_near(found, study.exact)


def test_a_tilt_that_ignores_a_trigger_is_flagged():
    """The trigger has over a quarter of this event."""
    study = trigger(14)
    with pytest.warns(ais.AdaptisWarning):
        found = ais.estimate(study.question, {"coin": ais.families.Tilted()}, max_evaluations=400_000, rng=1)
    assert not found.reliable and "code" in found.check.inputs


def test_a_rare_value_between_likely_ones_gets_a_bin():
    codes = stats.rv_discrete(values=(np.arange(12), np.where(np.arange(12) == 7, 1e-9, (1 - 1e-9) / 11)))
    law, values = ais.Model(lambda x: x, {"x": codes})._slots[0].law, np.arange(240) % 12 * 1.0
    edges = likeliest_edges(Evidence(law, Draws(values, np.arange(240)), np.ones(240), 240), np.zeros(240, dtype=int))
    assert edges.tolist() == [6, 7]
