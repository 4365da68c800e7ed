"""Totals of unlike parts, in which each draw needs a law of its own. Tolerances are four standard errors."""

import json

import numpy as np
import pytest
from scipy import special, stats
from support import assert_near

import adaptis as ais
from adaptis._automatic.marginals import Marginals, tilted_by
from adaptis._automatic.normal_bins import OWN
from adaptis._exploring.profiles import RUNS_A_PROFILE, profiles
from adaptis._exploring.walking import Walker
from benchmarks.field import portfolios
from benchmarks.field.exact import losses_of

PLACES = np.linspace(-8, 8, 513)
SIZES, CHANCES = np.array([1, 2, 3, 5, 8, 13]), np.array([0.02, 1e-3, 0.01, 0.03, 1e-4, 5e-3])


def test_a_profile_has_its_steps_in_place_and_follows_a_curve():
    model = ais.Model(
        lambda x: 3.0 * (x[:, 0] > 2.3) - (x[:, 1] < -4.1) + x[:, 2] ** 2, {"x": ais.iid(stats.norm(), 4)}
    )
    walker = Walker(model, model.above(100)._target(), np.random.SeedSequence(1))
    (found,) = profiles(walker, np.zeros((1, 4)), 32)
    assert (found[[0, 1, 3]] == [3.0 * (PLACES > 2.3), -1.0 * (PLACES < -4.1), 0 * PLACES]).all()
    assert found[2] == pytest.approx(PLACES**2, abs=0.07)
    assert walker.runs < 4 * RUNS_A_PROFILE


def test_a_tilt_of_squares_is_as_strong_as_the_event_needs():
    """Under a far stronger one all but the middle bins are at the cap, which is hardly a tilt."""
    laws = OWN * np.exp(tilted_by(np.tile(PLACES**2, (1, 40, 1)), -20.0))
    assert special.rel_entr(laws, OWN).sum() == pytest.approx(20, rel=0.1)


def _loss_until(path, limit):
    loss = 0
    for name in range(len(SIZES)):
        loss += SIZES[name] * (path.draw("fate") < CHANCES[name])
        if loss > limit:
            break
    return loss


@pytest.mark.parametrize("lanes", [0, 1])
def test_it_is_unbiased_even_where_a_path_stops_early(lanes):
    if lanes:
        model = ais.PathModel(_loss_until, {"fate": stats.uniform()}, args=(15,))
    else:
        model = ais.Model(lambda fate: (fate < CHANCES) @ SIZES, {"fate": ais.iid(stats.uniform(), 6)})
    exact, heights = losses_of(SIZES, CHANCES)[16:].sum(), SIZES[:, None] * (special.ndtr(PLACES) < CHANCES[:, None])
    family = Marginals.of([tilted_by(1.0 * heights[None], np.log(exact))], lanes)._copy(_frozen=True)
    found = ais.estimate(model.above(15), family, n=40_000, rng=1)
    assert found.rel_error < 0.02
    assert_near(found, exact)


@pytest.mark.parametrize(
    "study", [portfolios.loan_book, portfolios.load_not_served, portfolios.book_shortfall, portfolios.weighted_energy]
)
def test_it_is_chosen_for_a_total_of_unlike_parts(study):
    found = ais.estimate(study().question, rel_error=0.05, rng=1)
    assert found.reliable and "a law for each draw" in found.method, found
    assert_near(found, study().exact)


def test_each_side_of_a_sum_has_its_own_laws():
    ups, downs = np.arange(1, 21), np.arange(3, 23)
    law = np.convolve(losses_of(ups, np.full(20, 0.1)), losses_of(downs, np.full(20, 0.07))[::-1])
    weights, inputs = np.append(ups, -downs), {"u": ais.iid(stats.uniform(), 40)}
    model = ais.Model(lambda u: np.abs((u < np.repeat([0.1, 0.07], 20)) @ weights), inputs)
    found = ais.estimate(model.above(135), rel_error=0.05, rng=1)
    assert found.reliable and "for each of" in found.method, found
    assert_near(found, law[np.abs(np.arange(len(law)) - downs.sum()) > 135].sum())


def test_a_damaged_law_is_refused(tmp_path, request):
    data = json.loads((request.path.parent / "saved/version-10/marginals.json").read_text())
    data["proposal"]["learnt"]["log_ratios"] = [[[0.0, 1.0]]]
    (path := tmp_path / "tuning.json").write_text(json.dumps(data))
    with pytest.raises(ais.AdaptisError, match="damaged"):
        ais.load(path)
