"""A uniform that picks what happens next is tilted as a choice is. Tolerances are four standard errors."""

import bisect
import math

import numba
import numpy as np
import pytest
from scipy import stats
from support import assert_near

import adaptis as ais
from adaptis._automatic.candidates import first_choice
from adaptis._sampling.batch import Chunk
from adaptis._tuning.pilots import everything
from adaptis.families._grid import Grid
from adaptis.families._option_tables import OptionTables
from benchmarks.field.plants import plant
from benchmarks.field.reactions import reactions

RATES = np.array([2.0, 0.0, 1.0, 5.0])
SHARES = RATES / RATES.sum()


def by_branches(path, rates):
    u = path.draw("u") * rates.sum()
    if u < rates[0]:
        return 0
    if u < rates[0] + rates[1]:
        return 1
    return 2 if u < rates[:3].sum() else 3


def from_the_top(path, rates):
    u, total = path.draw("u"), rates.sum()
    if u > 1 - rates[3] / total:
        which = 3
    elif u > (rates[0] + rates[1]) / total:
        which = 2
    else:
        which = int(rates[0] / total <= u)
    return which


def nested(path, rates):
    u = rates.sum() * path.draw("u")
    if u < rates[0] + rates[1]:
        rest = u - rates[0]
        which = 0 if rest < 0 else 1
    else:
        u -= rates[0] + rates[1]
        which = 2 if u < rates[2] else 3
    return which


def by_subtracting(path, rates):
    left = path.draw("u") * rates.sum()
    for k in range(len(rates) - 1):
        if left < rates[k]:
            return k
        left -= rates[k]
    return 3


def by_adding(path, rates):
    goal, which, running = path.draw("u") * rates.sum(), 0, rates[0]
    while running < goal:
        which += 1
        running += rates[which]
    return which


def by_searching(path, rates):
    return np.searchsorted(np.cumsum(rates), path.draw("u") * rates.sum(), side="right")


def by_counting(path, rates):
    _, u = path.draw("u"), path.draw("u")
    sums = rates.cumsum() / rates.sum()
    return (sums[:-1] <= u).sum()


def first_above(sums, value):
    for k, each in enumerate(sums):
        if value < each:
            return k
    return len(sums) - 1


def by_a_helper(path, rates):
    return first_above(np.cumsum(rates), path.draw("u") * rates.sum())


def by_bisecting(path, rates):
    return bisect.bisect([rates[0], rates[0] + rates[1], rates[:3].sum()], path.draw("u") * rates.sum())


def in_place(path, rates):
    sums = rates.copy()
    u = path.draw("u")
    sums /= rates.sum()
    return np.searchsorted(np.cumsum(sums), u, side="right") + 10 * (abs(sums.sum() - 1) > 1e-9)


def run(model, proposal=None, size=400):
    model._prepare()
    proposal = proposal or model._untilted
    keeping = everything(proposal)
    return model._run(Chunk(proposal, model.mean()._target(), size, np.random.SeedSequence(1), keeping))


STYLES = by_branches, from_the_top, nested, by_subtracting, by_adding, by_searching, by_counting, by_a_helper, in_place


@pytest.mark.parametrize(
    ("function", "compiled"),
    [
        *((each, False) for each in (*STYLES, by_bisecting)),
        *((each, True) for each in (nested, by_adding, by_a_helper)),
    ],
)
def test_the_stretches_are_the_outcomes_that_the_code_picks(function, compiled):
    batch = run(ais.PathModel(function, {"u": stats.uniform()}, args=(RATES,), compile=compiled))
    draws = batch.record.draws["u"]
    picks = draws.take(draws.picked >= 0)
    assert (picks.picked == batch.values).all() and len(picks) == len(batch.values)
    assert np.allclose(picks.stretches[:, :4], SHARES) and not picks.stretches[:, 4:].any()


def test_a_function_that_the_user_compiled_is_read_unless_it_declares_types():
    def stretches(function):
        return run(ais.PathModel(function, {"u": stats.uniform()}, args=(RATES,))).record.draws["u"].stretches

    assert np.allclose(stretches(numba.njit(by_subtracting)), SHARES)
    assert stretches(numba.njit(by_subtracting, locals={"left": numba.float32})) is None


def either_coin(path):
    return path.draw("u") < 0.1 if path.draw("u") < 0.5 else path.draw("u") < 0.3


def test_each_site_that_draws_an_input_has_stretches_of_its_own():
    draws = run(ais.PathModel(either_coin, {"u": stats.uniform()})).record.draws["u"]
    expected = [[0, 0, 0.3, 0, 0, 0.7], [0, 0.1, 0, 0, 0.9, 0], [0.5, 0, 0, 0.5, 0, 0]]
    assert np.allclose(np.unique(draws.stretches.round(9), axis=0), expected)


def retrying(path):
    tries = 0
    while path.draw("u") < 0.5 / (1 + tries):
        tries += 1
    return tries


@pytest.mark.parametrize("compiled", [False, True])
def test_the_test_of_a_loop_is_listed_at_each_turn(compiled):
    draws = run(ais.PathModel(retrying, {"u": stats.uniform()}, compile=compiled)).record.draws["u"]
    assert np.allclose(draws.stretches[:, 0], 0.5 / draws.turn) and draws.turn.max() > 2


def as_a_size(path):
    u = path.draw("u")
    return u if u < 0.5 else 0


def as_a_wait(path):
    return -math.log(path.draw("u")) < 3


def against_a_later_draw(path):
    u = path.draw("u")
    return u < path.draw("x")


def from_a_call(path):
    u = path.draw("u")
    return u < first_above([1, 2], 1.5)


@pytest.mark.parametrize("function", [as_a_size, as_a_wait, against_a_later_draw, from_a_call])
def test_a_draw_with_any_other_use_or_an_unknown_threshold_is_no_pick(function):
    model = ais.PathModel(function, {"u": stats.uniform(), "x": stats.norm()}, compile=False)
    assert run(model).record.draws["u"].stretches is None


def two_coins_and_a_size(path):
    total = 0.0
    for _ in range(3):
        total += path.draw("u") < 3
        if path.draw("u") > 5:
            total += path.draw("u")
    return total


def misread(path):
    """The copy misses the change to the list, and so takes the wrong threshold."""
    total, limits = 0.0, [2.5, 5.5]
    for _ in range(3):
        u = path.draw("u")
        limits.reverse()
        total += u < limits[0]
    return total


def table(*factors):
    return OptionTables(list(map(str, range(len(factors)))))._copy(_tables=((Grid(), np.log([factors])),), _frozen=True)


@pytest.mark.parametrize(("function", "exact"), [(two_coins_and_a_size, 3 * (0.25 + 0.25 * 4)), (misread, 15 / 8)])
@pytest.mark.parametrize("factors", [(2.0, 0.7, 0.8, 1.6), (0.5, 1.5)])
def test_a_tilted_pick_has_no_bias_and_its_record_gives_its_weights(function, exact, factors):
    model = ais.PathModel(function, {"u": stats.uniform(2, 4)})
    assert_near(ais.estimate(model.mean(), {"u": table(*factors)}, n=100_000, rng=1), exact)
    proposal = first_choice(model, {"u": table(*factors)})
    batch = run(model, proposal)
    assert np.ptp(batch.log_weights) > 1
    assert np.allclose(batch.log_weights, -proposal.log_ratio(batch.record))


def rounded(path):
    """The last sum falls short of the total by rounding, and nothing lies beyond it."""
    u, running = path.draw("u") * 1.0, 0.0
    for k in range(10):
        running += 0.1
        if u < running:
            return k
    raise ValueError("no option")


def test_a_sliver_that_rounding_leaves_is_never_picked():
    model = ais.PathModel(rounded, {"u": stats.uniform()}, compile=False)
    assert_near(ais.estimate(model.mean(), {"u": table(*[1.0] * 10, 1e20)}, n=2000, rng=1), 4.5)


@pytest.mark.parametrize("case", [(plant, 223), (reactions, 1)], ids=["very unequal rates", "one input for both"])
def test_gillespies_method_is_answered_and_its_tuning_serves_again(case, tmp_path):
    study = case[0](case[1])
    found = ais.estimate(study.question, rel_error=0.02, rng=1)
    assert_near(found, study.exact)
    assert found.reliable and "can pick" in found.method
    found.tuning.save(tmp_path / "tuning.json")
    loaded = ais.load(tmp_path / "tuning.json")
    assert_near(ais.estimate(study.question, loaded, n=20_000, rng=2), study.exact)
    assert_near(ais.estimate(study.question, start=loaded, rel_error=0.05, rng=3), study.exact)
