"""Tables solved from a chain's own equations. Tolerances are four standard errors."""

import numpy as np
import pytest
from support import assert_near

import adaptis as ais
from adaptis._automatic.chain import Chain
from adaptis._automatic.solving import Solved
from adaptis._inputs.draws import Draws
from adaptis.families._base import Evidence
from benchmarks.field import markov
from benchmarks.field.networks import network
from benchmarks.field.plants import plant

UP, TOP = 0.3, 8


def climbs(count=60):
    """Walks from 1 to the top, by a law of their own: rows of path, step, height, record and option."""
    rng, rows = np.random.default_rng(1), []
    for path in range(count):
        height, record, step = 1, 1, 0
        while height < TOP:
            option = int(height > 1 and rng.random() < 0.35)
            rows.append((path, step, height, record, option))
            height, step = height + 1 - 2 * option, step + 1
            record = max(record, height)
    return np.array(rows).T


def as_draws(paths, options, *state, up=UP):
    chances = np.column_stack([up + 0 * options, 1 - up + 0 * options])
    return Draws(1.0 * options, paths, 1.0 * np.column_stack(state), exposure=chances)


def test_a_chains_state_is_the_fewest_values_that_decide_it():
    paths, steps, heights, records, options = climbs()
    noise = np.random.default_rng(2).random(len(paths))
    chain = Chain.of(as_draws(paths, options, noise, steps, records, heights, noise < 0.5))
    assert chain.grid.columns == (3,) and chain.grid.shape == (TOP - 1,)


def test_values_that_leave_something_out_make_no_chain():
    paths, steps, heights, records, options = climbs()
    assert Chain.of(as_draws(paths, options, records)) is None
    assert Chain.of(as_draws(paths, options, np.minimum(heights, 3))) is None
    assert Chain.of(as_draws(paths, options, heights, up=np.where(steps % 3, 0.3, 0.4))) is None


def test_the_factors_are_the_ideal_ones_whatever_law_the_samples_had():
    """The gambler's ruin gives each height's chance. These walks are slower than its own, so no hazard is due."""
    paths, _, heights, _, options = climbs()
    solved = Solved(["up", "down"])._learn(
        Evidence(None, as_draws(paths, options, heights), np.ones(len(paths)), 60), 1
    )
    chances = ((1 - UP) / UP) ** np.arange(TOP + 1) - 1
    for height in range(2, TOP):
        ideal = chances[[height + 1, height - 1]] / chances[height]
        assert solved.at(height).alphas == pytest.approx(ideal, rel=0.01)


@pytest.mark.parametrize(
    "study",
    [lambda: network(609), lambda: plant(106), markov.flood_of_jobs, markov.glut_or_shortage, markov.ring_of_links],
    ids=["long wandering", "a cause that the score hides", "a rare option", "both ends", "eight state values"],
)
def test_a_chain_is_answered(study):
    study = study()
    found = ais.estimate(study.question, rel_error=0.02, rng=1)
    assert found.reliable, found
    assert_near(found, study.exact)


def test_a_solved_table_is_saved_as_any_other_and_serves_as_a_start(tmp_path):
    study = network(609)  # which a fitted table serves poorly
    tuned = ais.tune(study.question, rng=1, max_evaluations=80_000)
    assert "solved from the chain's own equations" in tuned.method
    tuned.save(file := tmp_path / "chain.json")
    loaded = ais.load(file)
    found, again = (ais.estimate(study.question, each, n=4000, rng=2) for each in (tuned, loaded))
    assert again.value == found.value and found.rel_error < 0.02
    assert_near(found, study.exact)
    assert_near(
        ais.estimate(
            study.question, ais.tune(study.question, start=loaded, rng=3, max_evaluations=40_000), n=4000, rng=4
        ),
        study.exact,
    )
