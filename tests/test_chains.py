"""Races, choices and varying parameters."""

import math

import numpy as np
import pytest
from scipy import special, stats
from support import assert_near, unread

import adaptis as ais
from adaptis._automatic.effects import effects_of
from adaptis._inputs.chains import Varying
from adaptis._inputs.draws import Draws
from adaptis._kernel.quantiles import value_of
from adaptis.families import ByState, Exponential, ScaledRate, Tilted
from adaptis.optimizers import CrossEntropy, Newton, Optuna
from benchmarks.field.exact import first_passage
from benchmarks.field.races import RACES
from studies import kinetics

STEP = {"step": ais.Choice(["up", "down", "never"])}


def ruin(path, up):
    place = 1
    while place > 0 and not path.reached(place) and place < 40:
        place += 1 - 2 * path.choose("step", [up, 1.0 - up, 0.0], state=place)
    return place


def ruin_chance(up, level):
    odds = (1 - up) / up
    return (odds - 1) / (odds ** (level + 1) - 1)


def arrivals(path, horizon):
    count = 0
    while True:
        which, wait = path.race("step", np.array([2.0, 3.0, 0.0]), until=horizon)
        if which < 0:
            return count
        count, horizon = count + (which == 0), horizon - wait


def queue(path):
    present = 0
    while True:
        which, wait = path.race("step", (1, 2.0 * (present > 0), 0), state=present)
        path.observe(present, wait)
        present += 1 - 2 * which
        if not present:
            return


@pytest.mark.parametrize("case", RACES)
def test_chains_need_no_family(case):
    study = RACES[case]()
    found = ais.estimate(study.question, rel_error=0.02, rng=1)
    assert_near(found, study.exact)
    assert found.reliable
    assert found.variance / found.value**2 < 30


def test_a_state_of_eight_values_agrees_with_plain_simulation():
    question = kinetics.study("yeast").question.model.above(42)
    tuned, plain = ais.estimate(question, rel_error=0.03, rng=1), ais.estimate(question, {}, n=100_000, rng=1)
    assert abs(tuned.value - plain.value) < 4 * math.hypot(tuned.stderr, plain.stderr) < 0.4 * plain.value


@pytest.mark.parametrize("optimizer", [Newton(), CrossEntropy(), Optuna(24)], ids=repr)
def test_each_option_has_an_alpha(optimizer):
    question = ais.PathModel(arrivals, STEP, args=(2.0,)).above(15)
    found = ais.estimate(question, {"step": ScaledRate()}, optimizer=optimizer, n=20_000, rng=1)
    assert_near(found, stats.poisson(4).sf(15))
    assert found.params["step[up].alpha"] == pytest.approx(16.3 / 4, rel=0.1)
    assert found.params["step[down].alpha"] == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    "family",
    [None, ScaledRate(), ByState(ScaledRate()), {"step": [ScaledRate(7 / 3), ScaledRate(3 / 7), None]}],
    ids=str,
)
def test_a_choice(family, tmp_path):
    question = ais.PathModel(ruin, STEP, args=(0.3,)).above(20)
    ais.tune(question, family, rng=1, max_evaluations=40_000).save(tmp_path / "tuning.json")
    assert_near(ais.estimate(question, ais.load(tmp_path / "tuning.json"), n=20_000, rng=2), ruin_chance(0.3, 20))


def test_a_race_in_a_cycle_takes_every_question():
    model = ais.CycleModel(queue, STEP)
    assert_near(ais.estimate(model.above(29), rel_error=0.03, rng=1), 2.0**-30)
    assert_near(ais.estimate(model.mean(), rel_error=0.03, rng=1), 1)
    assert_near(ais.estimate(model.above(9), ais.Splitting(), rel_error=0.1, rng=1), 2.0**-10)
    assert ais.estimate(model.quantile(tail=1.4 * 2.0**-30), rng=1).value == 29


def test_a_sweep_of_one_option():
    question, alphas = ais.PathModel(arrivals, STEP, args=(2.0,)).above(11), np.array([2.5, 3, 3.5])
    curve = ais.sweep(question, {"step": [ScaledRate(), None, None]}, "step[up].alpha", alphas, rng=1)
    exact = np.exp(4 * (alphas + 1 / alphas - 2)) * stats.poisson(4 / alphas).sf(11) - stats.poisson(4).sf(11) ** 2
    assert (np.abs(curve.variance - exact) < 4 * curve.stderr).all()


def test_a_rare_option_with_no_score_is_found():
    def covered(path):
        return 1.0 * (path.choose("step", (0.5, 1e-9, 0.5)) == 1)

    assert_near(ais.estimate(ais.PathModel(covered, STEP).above(0.5), rng=1), 1e-9)


def among_many(path, steps):
    state = np.zeros(20)
    for step in range(steps):
        state[step % 7] = path.draw("noise")
        state[13], state[17] = state[13] + path.draw("x", state=state), step + 1
    return state[13]


def test_the_state_values_that_matter_are_found():
    model = ais.PathModel(among_many, {"x": stats.expon(), "noise": stats.norm()}, args=(5,))
    found = ais.estimate(model.above(30), {"x": ByState(Exponential())}, n=50_000, rng=1)
    assert_near(found, stats.gamma(5).sf(30))
    assert {13, 17} <= set(found.tuning.proposal["x"]._grid.columns)


def offspring(path):
    mean = path.draw("rate", params=(3.0, 0.0, 0.5))
    return path.draw("count", params=(mean,))


VARYING = {"rate": ais.Varying(stats.gamma), "count": ais.Varying(stats.poisson)}


def test_varying_parameters():
    assert_near(
        ais.estimate(ais.PathModel(offspring, VARYING, compile=True).above(25), rng=1), stats.nbinom(3, 2 / 3).sf(25)
    )


@pytest.mark.parametrize(
    ("function", "inputs", "args", "level"),
    [
        (ruin, STEP, (0.3,), 6),
        (arrivals, STEP, (2.0,), 9),
        (offspring, VARYING, (), 9),
        (among_many, {"x": 1, "noise": stats.norm()}, (3,), 2),
    ],
)
def test_plain_python_gives_the_same_answer(function, inputs, args, level):
    compiled, plain = (ais.PathModel(function, inputs, args=args, compile=each).above(level) for each in (True, False))
    tuned = ais.tune(compiled, max_evaluations=20_000, rng=1)
    values = [ais.estimate(each, tuned, n=250, rng=1).value for each in (compiled, plain)]
    assert values[0] == pytest.approx(values[1], rel=1e-9)
    assert values[0] > 0


@pytest.mark.parametrize(
    ("distribution", "params"),
    [
        *[(stats.poisson, (mean,)) for mean in (1e-9, 0.3, 7.0, 4000.0)],
        *[(stats.binom, pair) for pair in ((1, 0.2), (30, 1e-5), (40, 0.999), (5000, 0.3, 2))],
        *[(stats.bernoulli, (1e-12,)), (stats.gamma, (0.4, 1, 2)), (stats.weibull_min, (2,)), (stats.expon, (0, 3))],
        *[(stats.lognorm, (0.5,)), (stats.uniform, (1, 2)), (stats.norm, (1, 2)), (stats.rayleigh, (0, 2))],
    ],
)
def test_a_varying_draw_is_at_the_normals_quantile(distribution, params):
    frozen = distribution(*params)
    for normal in np.linspace(-8.05, 8, 40):
        value, tail = value_of(Varying(distribution), normal, tuple(map(float, params))), special.ndtr(-abs(normal))
        if not Varying(distribution).discrete:
            assert value == pytest.approx(frozen.isf(tail) if normal > 0 else frozen.ppf(tail), rel=1e-9)
        elif normal > 0:
            assert frozen.sf(value) <= tail <= frozen.sf(value - 1)
        else:
            assert frozen.cdf(value - 1) <= tail <= frozen.cdf(value)


def test_a_race_of_zeros_never_ends():
    def idle(path):
        which, wait = path.race("step", (0, 0, 0))
        return which + (wait == math.inf) / 2

    assert ais.estimate(ais.PathModel(idle, STEP).mean(), {}, n=10, rng=1).value == -0.5


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda path: path.race("step", (1.0, -2.0, 0.0))[1], r"'step'.*\[1.0, -2.0, 0.0\]"),
        (lambda path: path.choose("step", (1.0, math.nan, 0.0)), r"'step'.*\[1.0, nan, 0.0\]"),
        (lambda path: path.choose("step", np.zeros(3)), "one must be above 0"),
        (lambda path: path.choose("step", (1.0, 2.0)), r"'step' has 3 options.*2 rates.*\[1.0, 2.0\]"),
        (lambda path: path.choose("step", np.ones(3), state=np.ones(33)), "33 values"),
        (lambda path: path.draw("step"), "is a Choice"),
        (lambda path: path.draw("count"), "needs params=.*mu"),
        (lambda path: path.draw("count", params=(-1.0,)), r"'count'.*-1.0"),
    ],
)
def test_a_mistake_names_the_input_and_the_values(function, message, compiled):
    with pytest.raises(ais.AdaptisError, match=message):
        ais.estimate(ais.PathModel(function, STEP | VARYING, compile=compiled).mean(), {}, n=10)


def test_a_family_that_does_not_suit_says_which_does():
    with pytest.raises(ais.AdaptisError, match=r"Choice.*ScaledRate\(\)"):
        ais.estimate(ais.PathModel(ruin, STEP, args=(0.3,)).above(5), Tilted())


def test_with_no_state_the_rates_and_the_time_left_serve():
    def highest(path, left):
        count = top = 10
        while not path.reached(top):
            which, wait = path.race("step", (1.0, 0.1 * count, 0.0), until=left)
            if which < 0:
                break
            count, left = count + 1 - 2 * which, left - wait
            top = max(top, count)
        return top

    exact = first_passage(10, lambda n: [(n + 1, 1.0), (n - 1, 0.1 * n)], lambda n: n > 32, within=40.0)
    found = ais.estimate(ais.PathModel(highest, STEP, args=(40.0,)).above(32), rel_error=0.02, rng=1)
    assert_near(found, exact)
    assert found.reliable
    assert found.variance / found.value**2 < 5  # one factor for each option gives over 100


def two_stations(path):
    """Gillespie's method. Where each event's stretch of the uniform lies depends on both queues."""
    front, back = 1, 0
    while front + back and not path.reached(front + back):
        moving, leaving = 0.5 * min(front, 3), 2.5 * (back > 0)
        pick = path.draw("pick", state=(front, back)) * (0.4 + moving + 0.8 + leaving)
        if pick < 0.4:
            front += 1
        elif pick < 0.4 + moving:
            front, back = front - 1, back + 1
        else:
            back += 1 if pick < 1.2 + moving else -1
    return front + back


def test_without_a_source_a_uniform_that_picks_is_learnt_by_its_effects(tmp_path):
    def jumps(state):
        front, back = state
        afters = (front + 1, back), (front - 1, back + 1), (front, back + 1), (front, back - 1)
        return zip(afters, (0.4, 0.5 * min(front, 3), 0.8, 2.5 * (back > 0)), strict=True)

    exact = first_passage((1, 0), jumps, lambda state: sum(state) > 30, ends=lambda state: not sum(state))
    question = unread(ais.PathModel(two_stations, {"pick": stats.uniform()})).above(30)
    found = ais.estimate(question, rel_error=0.02, rng=1)
    assert_near(found, exact)
    assert found.reliable
    assert found.variance / found.value**2 < 20
    found.tuning.save(tmp_path / "tuning.json")
    assert_near(ais.estimate(question, ais.load(tmp_path / "tuning.json"), n=20_000, rng=2), exact)


def test_a_draw_is_known_by_how_it_changes_the_counts_in_the_state():
    picks, times, coins = np.random.default_rng(0).random((3, 1000))
    owners, cells = np.arange(1000) // 10, np.zeros(1000, dtype=int)
    others = np.column_stack([times, np.cumsum(coins < 0.5)])  # which the picks do not decide
    state = np.column_stack([others, np.append(0, np.cumsum(np.where(picks < 0.7, 1, -1))[:-1])])
    expected = np.where(np.arange(1000) % 10 == 9, -1, picks >= 0.7)
    assert (effects_of(Draws(picks, owners, state), cells) == expected).all()
    assert effects_of(Draws(picks, owners, others), cells) is None
