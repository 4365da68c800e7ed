"""Rare faults that do harm only if they pass a monitor. Tolerances are four standard errors."""

import numpy as np
import pytest
from scipy import stats
from support import assert_near

import adaptis as ais
from adaptis._exploring.in_windows import WindowWalker
from adaptis._exploring.rare_values import rare_values
from adaptis._exploring.sweeps import Sighting
from adaptis._exploring.walking import EVENT, Stage
from adaptis._inputs.specs import as_law
from adaptis._inputs.tapes import filled
from benchmarks.field import faults

CONTAMINATED = stats.Mixture([stats.Normal(), stats.Normal(mu=100.0)], weights=[1 - 1e-4, 1e-4])


@pytest.mark.parametrize(
    ("law", "values", "chances"),
    [
        (stats.bernoulli(1e-5), [1], [1e-5]),
        (stats.bernoulli(1 - 1e-5), [0], [1e-5]),
        (stats.poisson(1e-5), [1, 2], [1e-5, 5e-11]),
        (stats.rv_discrete(values=(range(4), [0.6, 1e-6, 0.399 - 1e-6, 1e-3])), [3, 1], [1e-3, 1e-6]),
        *((law, [], []) for law in (stats.poisson(3), stats.bernoulli(0.1), stats.t(3), stats.weibull_min(2))),
    ],
)
def test_each_rare_value_has_a_window(law, values, chances):
    law, rng = as_law("x", law), np.random.default_rng(1)
    found = sorted(rare_values(0, law), key=lambda each: -each.widths.sum())
    assert [set(law.from_tape(each.drawn(rng, 100))) for each in found] == [{value} for value in values]
    assert [each.widths.sum() for each in found] == pytest.approx(chances, rel=1e-3)


def test_a_mixtures_rare_component_lies_in_one():
    (found,) = rare_values(0, as_law("x", CONTAMINATED))
    assert found.ends[1] == pytest.approx(1) and 1e-4 <= found.widths.sum() < 1e-3


def _pinned(fault, narrow, free):
    return fault * free * (np.abs(narrow) < 0.01)


def _pinned_in_a_path(path):
    return _pinned(path.draw("fault"), path.draw("narrow"), path.draw("free"))


@pytest.mark.parametrize("kind", ["function", "simulation"])
def test_an_input_in_a_narrow_range_does_not_hold_the_others_still(kind):
    inputs = {"fault": stats.bernoulli(1e-5), "narrow": stats.norm(), "free": stats.norm()}
    model = (
        ais.Model(_pinned, inputs) if kind == "function" else ais.PathModel(_pinned_in_a_path, inputs, compile=False)
    )
    model._prepare()
    sighting = Sighting(rare_values(0, model._slots[0].law)[0], np.array([0]), 1e-5)
    walker = WindowWalker(model, model.above(3)._target(), np.random.SeedSequence(1), sighting=sighting)
    *_, chains = walker.settle(walker.on(np.tile([4.5, 0.0, 4.5], (400, 1))), Stage(EVENT, steps=80), 0.0)
    _, narrow, free = filled(chains.tapes, 3)[0].T
    # Nudges of the narrow input's size would have moved the other by about a tenth.
    exact = stats.truncnorm(3, np.inf)
    assert abs(free.mean() - exact.mean()) < 4 * exact.std() / 20
    assert abs(np.abs(narrow).mean() - 0.005) < 4 * 0.01 / np.sqrt(12) / 20


def test_splitting_is_flagged_since_it_has_no_route_to_a_fault(monkeypatch):
    monkeypatch.setattr("adaptis._estimation.splitting._doubts", lambda *_, **__: [])  # as after a longer run
    found = ais.estimate(
        faults.false_time_source().question, ais.Splitting(), rel_error=0.2, max_evaluations=3_000_000, rng=1
    )
    assert not found.reliable and "a rare value of 'source'" in found.warnings[0], found


@pytest.mark.parametrize("study", [faults.monitored_sensor, faults.six_sensors, faults.false_time_source])
def test_a_fault_that_passes_its_monitor_is_counted(study):
    found = ais.estimate(study().question, rel_error=0.02, rng=1)
    assert found.reliable, found
    assert_near(found, study().exact)
