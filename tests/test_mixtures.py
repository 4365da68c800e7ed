"""The automatic choice's mixtures draw what they weigh, whatever they were fitted to."""

import numpy as np
import pytest
from scipy import stats
from support import assert_near

import adaptis as ais
from adaptis._automatic.bursts import Bursts
from adaptis._automatic.regimes import Regimes
from adaptis._automatic.shifts import Shifts
from adaptis._proposals.normal_space import NormalSpace, record_of
from adaptis.families import GaussianMixture
from benchmarks.field import shortfalls

INPUTS = 12
SLOTS = ais.Model(lambda x: x.sum(axis=1), {"x": ais.iid(stats.norm(), INPUTS)})._slots
FAMILIES = {
    "shifts": Shifts.over(INPUTS, 0).single(np.full((1, INPUTS), 0.1)),
    "no shift": Shifts.over(INPUTS, 0).single(np.zeros((1, INPUTS))),
    "bursts": Bursts.over(INPUTS, 0),
    "regimes": Regimes.over(np.zeros(INPUTS, dtype=int), 0),
    "covariances": GaussianMixture(),
}
EVENTS = {
    "nothing": lambda x: np.ones(len(x), dtype=bool),
    "a near tie": lambda x: np.diff(np.sort(x), axis=1).min(axis=1) < 1e-3,
    "any one": lambda x: x.max(axis=1) > 2.7,
    "a sum": lambda x: x.sum(axis=1) > 6,
    "a narrow band": lambda x: np.abs(x[:, 0]) < 0.05,
}


@pytest.mark.parametrize("event", EVENTS)
@pytest.mark.parametrize("family", FAMILIES)
def test_weights_give_back_the_chance_of_the_event_that_was_fitted(family, event):
    """Within four standard errors of plain samples, which no proposal made."""
    rng, holds = np.random.default_rng(1), EVENTS[event]
    plain = rng.standard_normal((100_000, INPUTS))
    met, proposal = holds(plain), NormalSpace(SLOTS, FAMILIES[family])
    for final in False, True:
        proposal = proposal.fit(record_of(SLOTS, plain[met][:1000]), np.zeros(1000), final=final)
    record = proposal.sample(rng, len(plain))
    terms = holds(record.normal) * np.exp(-proposal.log_ratio(record))
    assert abs(terms.mean() - met.mean()) <= 4 * np.sqrt((terms.var() + met.var()) / len(plain)) + 1e-9


@pytest.mark.parametrize("gap", [1.5e-3, 3e-4, 1e-4])
def test_an_event_that_leans_no_way_is_not_biased(gap):
    found = ais.estimate(shortfalls.closest_pair().question.model.above(-np.log(gap)), rel_error=0.05, rng=1)
    assert_near(found, 1 - (1 - 11 * gap) ** 12)
    assert found.reliable
