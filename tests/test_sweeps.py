"""A sweep of a family that misses a cause, whose variance then lies where its own pilots never go."""

import numpy as np
import pytest
from scipy import stats

import adaptis as ais
from adaptis._estimation import sweeping
from adaptis.families import HazardRate, Normal
from benchmarks.field import SETS

NORMAL, MEANS = stats.norm(), np.linspace(4, 6, 5)


def either_input(path):
    return max(path.draw("x"), path.draw("y") - 0.7)


def either_way(path):
    return abs(path.draw("x"))


# With the chance of the cause that is missed, and its second moment over exp(mean²).
CASES = {
    "another input": (ais.PathModel(either_input, {"x": NORMAL, "y": NORMAL}), NORMAL.sf(5.7), NORMAL.sf(5.7)),
    "the other side": (ais.PathModel(either_way, {"x": NORMAL}), NORMAL.sf(5), NORMAL.sf(5 - MEANS)),
}


def swept(case, seed):
    model, other, moment = CASES[case]
    chance = NORMAL.sf(5) + other
    exact = np.exp(MEANS**2) * (NORMAL.sf(5 + MEANS) + moment) - chance**2
    return ais.sweep(model.above(5), {"x": Normal(sd=1)}, "x.mean", MEANS, rel_error=0.03, rng=seed), exact, chance


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("case", CASES)
def test_the_variance_includes_a_cause_that_the_family_misses(case, seed):
    curve, exact, chance = swept(case, seed)
    assert curve.trusted.all() and curve.best == 4
    assert (np.abs(curve.variance - exact) < 4 * curve.stderr).all()
    assert curve.plain_variance == pytest.approx(chance, rel=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_with_no_room_to_reach_it_no_point_is_trusted(seed, monkeypatch):
    monkeypatch.setattr(sweeping, "_ROOM", np.inf)
    curve, exact, _ = swept("another input", seed)
    assert not curve.trusted.any() and "could not be pinned down" in curve.warnings[0]
    assert (curve.variance > exact / 1e6).all()  # the pilots alone show under 1e-10 of it


@pytest.mark.parametrize("name", ["weakest_link", "eight_guards", "bursty_channel", "birth_death"])
def test_no_tilt_has_the_variance_of_plain_monte_carlo(name):
    """These have many causes, or one that a tilt of a single input never meets."""
    study = next(each[name] for each in SETS.values() if name in each)()
    label = next(slot.label for slot in study.question.model._slots if not (slot.options or slot.law.discrete))
    curve = ais.sweep(study.question, {label: HazardRate()}, f"{label}.theta", [0, 0.02], rel_error=0.05, rng=1)
    assert curve.trusted[0] and abs(curve.variance[0] - study.exact * (1 - study.exact)) < 4 * curve.stderr[0]
