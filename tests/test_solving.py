"""Tables solved from a chain's own equations. Tolerances are four standard errors."""

import numpy as np
import pytest
from scipy import stats
from support import assert_near, slotted_queue

import adaptis as ais
from adaptis._automatic.chain import EVENT, Chain, Steps
from adaptis._automatic.equations import log_factors
from adaptis._inputs.draws import Draws
from adaptis._proposals.binding import bind
from adaptis._sampling.batch import Chunk
from adaptis._tuning.pilots import everything
from adaptis.families._grid import Grid
from benchmarks.field import markov, turns
from benchmarks.field.networks import network
from benchmarks.field.plants import plant
from benchmarks.field.slotted import slotted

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


def chain_of(paths, options, *state, up=UP):
    chances = np.column_stack([up + 0 * options, 1 - up + 0 * options])
    return Chain.of(
        [Steps.of(Draws(1.0 * options, paths, 1.0 * np.column_stack(state), exposure=chances).after_history())]
    )


def test_a_chains_state_is_the_fewest_values_that_decide_it():
    paths, steps, heights, records, options = climbs()
    noise = np.random.default_rng(2).random(len(paths))
    chain = chain_of(paths, options, noise, steps, records, heights, noise < 0.5)
    assert chain.grid.columns == (4,) and chain.grid.shape == (TOP - 1,)


def test_values_that_leave_something_out_make_no_chain():
    paths, steps, heights, records, options = climbs()
    assert chain_of(paths, options, records) is None
    assert chain_of(paths, options, np.minimum(heights, 3)) is None
    assert chain_of(paths, options, heights, up=np.where(steps % 3, 0.3, 0.4)) is None


def test_the_factors_are_the_ideal_ones_whatever_law_the_samples_had():
    """The gambler's ruin gives each height's chance. These walks are slower than its own, so no hazard is due."""
    paths, _, heights, _, options = climbs()
    factors = np.exp(log_factors(chain_of(paths, options, heights), np.ones(len(paths))))
    chances = ((1 - UP) / UP) ** np.arange(TOP + 1) - 1
    for height in range(2, TOP):
        ideal = chances[[height + 1, height - 1]] / chances[height]
        assert factors[height - 1] == pytest.approx(ideal, rel=0.01)


@pytest.mark.parametrize(("queues", "size", "solved"), [(2, 140, True), (4, 12, False)])
def test_a_chain_is_solved_unless_its_links_would_make_that_slow(queues, size, solved):
    """Each has about 20,000 states. Any queue grows or shrinks by one, until one overflows."""
    grid, moves = Grid((np.arange(size),) * queues, tuple(range(queues))), np.kron([[1], [-1]], np.eye(queues))
    cells, options = np.divmod(np.arange(grid.size * len(moves)), len(moves))
    after = np.maximum(np.transpose(np.unravel_index(cells, grid.shape)) + moves[options], 0).astype(int)
    following = np.where(after.max(axis=1) < size, np.ravel_multi_index(after.T, grid.shape, "clip"), EVENT)
    rates, paths = np.full((grid.size, len(moves)), 1 / len(moves)), np.cumsum(np.roll(following, 1) == EVENT)
    chain = Chain(grid, rates, np.array([0, len(moves)]), paths, cells, options, following, np.ones(len(cells)))
    assert (log_factors(chain, np.ones(len(paths))) is not None) == solved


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


@pytest.mark.parametrize(
    "study",
    [lambda: slotted(8), lambda: slotted(17), slotted_queue, turns.race_and_routing, turns.compound_claims],
    ids=[
        "coins in a cycle",
        "a mean with a fine",
        "a coin and a count",
        "a race and choices",
        "loops that share a counter's name",
    ],
)
def test_several_draws_in_a_turn_are_solved_for_together(study):
    study = study()
    found = ais.estimate(study.question, rel_error=0.01, rng=1)
    assert found.reliable and "solved from" in found.method, found
    assert_near(found, study.exact)


def with_a_constant(path):
    jobs = most = 1
    while 0 < jobs < 13:
        comes, size, leaves = path.draw("comes"), path.draw("size"), path.draw("leaves")
        jobs += comes * size - leaves
        most = max(most, jobs)
    return most


def test_a_final_run_has_the_history_that_its_pilots_had():
    """An input that has no table takes a quicker way there, unless the history is wanted."""
    model = ais.PathModel(with_a_constant, {"comes": stats.bernoulli(0.2), "size": 1, "leaves": stats.bernoulli(0.6)})
    found = ais.estimate(model.above(12), rng=1)
    assert_near(found, 5 / (6**13 - 1))  # the gambler's ruin
    assert "solved from" in found.method and found.n < 50_000


def coins_in_loops(path):
    total = 0
    for _ in range(2):
        for _ in range(1 + path.draw("coin")):
            total += path.draw("coin")
    return total


@pytest.mark.parametrize("compiled", [False, True])
def test_the_history_holds_the_outcomes_of_the_turns_that_are_under_way(compiled):
    model = ais.PathModel(coins_in_loops, {"coin": stats.bernoulli(0.5)}, compile=compiled)
    model._prepare()
    chunk = Chunk(model._untilted, model.mean()._target(), 50, np.random.SeedSequence(1), everything(model._untilted))
    draws, meanings, left = model._run(chunk).record.draws["coin"], set(), 0
    for value, history in zip(draws.value, draws.history, strict=True):
        if not left:
            outer = value
        meanings.add((history, outer if left else None))
        left = left - 1 if left else 1 + value
    assert len(meanings) == len(dict(meanings)) == 3


def test_a_record_gives_the_weights_of_tables_that_read_the_history():
    question = slotted_queue().question
    tuned = ais.tune(question, rng=1, max_evaluations=100_000)
    proposal = bind(tuned.proposal, question.model._slots, simulation=True)
    batch = question.model._run(
        Chunk(proposal, question._target(), 200, np.random.SeedSequence(1), everything(proposal))
    )
    assert proposal.reads_history and np.allclose(batch.log_weights, -proposal.log_ratio(batch.record))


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
