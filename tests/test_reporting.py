"""A simulation's copy reports the score, the state and the race that its author left out, and means the same."""

import ast
import copy
import importlib.util
import linecache
import math
import pickle

import numpy as np
import pytest
from scipy import stats
from support import assert_near, exponential, unread

import adaptis as ais
from adaptis._automatic.candidates import first_choice
from adaptis._inputs.specs import RACE, as_slots
from adaptis._sampling.batch import Chunk
from adaptis._tuning.pilots import everything
from adaptis._watching.clocks import race_of
from adaptis._watching.reporting import Reporting
from adaptis._watching.scores import score_of
from adaptis._watching.variables import variables_of
from adaptis.families import Cut, Exponential
from adaptis.families._grid import Grid
from adaptis.families._option_tables import OptionTables
from benchmarks.field import clocks, dynamics, shortfalls
from benchmarks.field import models as field
from benchmarks.field.exact import first_passage
from benchmarks.field.reactions import reactions


def definition(turn, start="top = 0", end="return top"):
    lines = [
        start,
        "for step in range(9):",
        "    x = path.draw('x')",
        *(f"    {line}" for line in turn.split("\n")),
        end,
    ]
    return ast.parse("def simulate(path, limit):\n" + "".join(f"    {line}\n" for line in lines)).body[0]


@pytest.mark.parametrize(
    ("turn", "sign"),
    [
        ("top = max(top, x)", 1),
        ("last, top = x, min(x, 3, top)", -1),
        ("if x > top:\n    top = x", 1),
        ("if top >= 2 * x:\n    top = 2 * x", -1),
        ("if x > 1:\n    top += 1", 1),
        ("top -= x > 1", -1),
        ("top += x", None),
        ("top += -1", None),
        ("top = max(top - 1, x)", None),
        ("if x > top:\n    pass\nelse:\n    top = x", None),
        ("top = max(top, x)\nif x < 0:\n    top = 0", None),
        ("top = max(top, x)\ntop = min(top, 5)", None),
        ("top = max(top, x)\nif x < 0:\n    return 99", None),
        ("top = max(top, x)\npath.reached(x)", None),
    ],
)
def test_a_score_is_an_output_that_moves_one_way(turn, sign):
    score = score_of(definition(turn), "path")
    assert (score and score.sign) == sign


@pytest.mark.parametrize(
    ("start", "turn", "expected"),
    [
        ("top = level = 0", "level += x\ntop = max(top, level)", ["level", "step"]),
        ("top = level = 0", "level += x\nlevel = max(level, 0)\nif level > top:\n    top = level", ["level", "step"]),
        ("top = peak = 0", "peak = max(peak, x)\ntop = max(top, peak - x)", ["peak", "step"]),
        ("top, rate = 0, path.draw('rate')", "top += rate * x", ["top", "rate", "step"]),
        ("top, counts, fixed = 0, [0, 0], 2", "counts[x > 0] += fixed", ["counts", "step"]),
        ("top, waiting = 0, []", "waiting.append(x)", ["waiting", "step"]),
        ("top, plant = 0, Plant()", "plant.advance(path)", ["plant", "step"]),
        ("top = gone = 0", "limit -= x\ngone = x\ndel gone", ["limit", "step"]),
    ],
)
def test_variables_are_what_a_loop_carries(start, turn, expected):
    assert list(variables_of(definition(turn, start), "path")) == expected


@pytest.mark.parametrize(
    ("turn", "races"),
    [
        ("y = path.draw('y') / top if top else math.inf\ntop += x < y", True),
        ("y = path.draw('y')\ntop += x - y", False),
        ("y = path.draw('y') / x\ntop += x < y", False),
        ("y = path.draw('y') / next_rate()\ntop += x < y", False),
        ("if x > limit:\n    break\ny = path.draw('y') / top\ntop += x < y", False),
    ],
)
def test_a_race_is_of_clocks_whose_rates_are_known_beforehand(turn, races):
    assert bool(race_of(definition(turn), "path", {"x", "y"})) == races


def tangled(path, steps):
    """Its variables come and go, and working out a rate twice would change the next one."""
    total, rate, counts = 0.0, 1.0, np.zeros(12)
    for step in range(steps):
        if step % 2:
            late = step
        first = path.draw("a") / rate
        rate = 1.0 + step % 3
        second = math.inf
        for k in range(2):
            if k == step % 2:
                second = path.draw("b", index=k) * rate
                break
        counts[step % 12] += first < second
        total += min(first, second)
        late = 0
        while path.draw("a") < 0.1:
            late += 1
    return total + counts.sum() + late


def longest_wait(path):
    waiting, worst = [0], 0
    for now in range(1, 30):
        if path.draw("a") < 0.6:
            waiting.append(now)
        if len(waiting) and path.draw("a") < 1:
            wait = now - waiting.pop(0)
            worst = max(worst, wait)
    return worst


@pytest.mark.parametrize("compiled", [True, False])
def test_a_score_that_is_read_from_a_list_is_the_last_variable(compiled):
    model, plain = (ais.PathModel(longest_wait, {"a": exponential(1)}, compile=compiled) for _ in range(2))
    found, expected = (batch_of(each, each._untilted) for each in (model, unread(plain)))
    assert found.values.tolist() == expected.values.tolist()
    draws, highest = found.record.draws["a"], np.zeros(len(found.values))
    np.maximum.at(highest, draws.owner, draws.variables[:, -1])
    assert (highest <= found.values).all() and (highest == found.values).mean() > 0.7  # the last wait follows all draws


def batch_of(model, proposal, size=200):
    chunk = Chunk(proposal, model.mean()._target(), size, np.random.SeedSequence(1), everything(proposal))
    return model._run(chunk)


@pytest.mark.parametrize("compiled", [True, False])
def test_the_copy_gives_the_same_outputs_and_records_what_it_reports(compiled):
    inputs = {"a": exponential(2), "b": [exponential(1), exponential(3)]}
    model, plain = (ais.PathModel(tangled, inputs, args=(5,), compile=compiled) for _ in range(2))
    found, expected = (batch_of(each, each._untilted) for each in (model, unread(plain)))
    assert found.values.tolist() == expected.values.tolist()
    assert RACE not in expected.record.draws
    races = found.record.draws[RACE].take(found.record.draws[RACE].owner == 0)
    assert races.exposure / races.cutoff[:, None] == pytest.approx(
        np.array([[2, 1, 0], [2, 0, 3 / 2], [4, 1 / 3, 0], [6, 0, 3], [2, 1 / 2, 0]])
    )
    assert races.variables[:, 0] == pytest.approx(np.cumsum([0, *races.cutoff[:-1]]))


class Tally:
    def add(self, value):
        self.last = value


def from_an_iterator(path):
    """A second look at the rates would use them up, and `tally` has no length."""
    total, tally = 0.0, Tally()
    for _ in range(3):
        rates = map(float, (1, 2))
        times = [path.draw("x") / rate for rate in rates]
        total += min(times)
        tally.add(total)
    return total


def with_a_list(path):
    waiting = [0.0]
    for _ in range(3):
        rates = (1.0, 2.0)
        times = [path.draw("x") / rate for rate in rates]
        waiting.append(min(times))
    return sum(waiting)


@pytest.mark.parametrize(("function", "compiled"), [(from_an_iterator, False), (with_a_list, True)])
def test_rates_are_listed_only_if_that_leaves_them_as_they_were(function, compiled):
    model = ais.PathModel(function, {"x": stats.expon()}, compile=compiled)
    batch = batch_of(model, model._untilted, 4000)
    assert abs(batch.values.mean() - 1) < 4 * stats.sem(batch.values)
    assert (RACE in batch.record.draws) == compiled
    if compiled:
        assert batch.record.draws[RACE].variables[:3].tolist() == [[1, 0], [2, 1], [3, 2]]


def losers_too(path, extra):
    """The clocks that lose count as well. A helper may take a draw that the list of clocks does not foresee."""
    total = 0.0
    for _ in range(3):
        first = path.draw("a")
        total += extra(path)
        second = path.draw("b") / 2
        total += (first < second) * second**2 + first
    return total


@pytest.mark.parametrize(
    ("extra", "added"), [(lambda path: 0.0, 0), (lambda path: path.draw("a"), 1), (lambda path: path.draw("b"), 2)]
)
@pytest.mark.parametrize("own", [{}, {"b": Exponential(0.4)}])
def test_a_tilted_race_has_no_bias_whatever_is_done_with_the_clocks(extra, added, own):
    model = ais.PathModel(losers_too, {"a": exponential(1), "b": exponential(0.5)}, args=(extra,), compile=False)
    race = OptionTables(["a", "b"])._copy(_tables=((Grid(), np.log([[1.4, 0.5]])),), _frozen=True)
    found = ais.estimate(model.mean(), {RACE: race} | own, n=40_000, rng=1)
    assert found.diagnostics["min_weight"] < 0.5
    assert_near(found, 3 * (7 / 4 + 1 + added))  # the integral of x² (1 − exp(−x)) exp(−x) is 7/4


def test_a_record_gives_the_weights_of_the_run_that_made_it():
    question = clocks.two_repairers().question
    tuned = ais.tune(question, rng=1, max_evaluations=100_000)
    proposal = first_choice(question.model, tuned.proposal).settled()
    batch = question.model._run(
        Chunk(proposal, question._target(), 50, np.random.SeedSequence(2), everything(proposal))
    )
    assert np.ptp(batch.log_weights) > 0
    assert -proposal.log_ratio(batch.record) == pytest.approx(batch.log_weights, abs=1e-9)


@pytest.mark.parametrize(
    ("case", "method"),
    [
        (dynamics.bursty_channel, "variables"),
        (dynamics.rich_get_richer, "variables"),
        (dynamics.heat_or_wear, "variables"),
        (dynamics.three_buffers, "variables"),
        (clocks.two_repairers, "one race"),
        (clocks.clock_for_each_node, "one race"),
        (clocks.one_input_for_all_clocks, "one race"),
        (clocks.share_of_time_full, "one race"),
        (clocks.rare_clock, "one race"),
        (clocks.batch_arrivals, "one race"),
        (field.repairable_plant, "one race"),
        (field.tandem_redrawn, "one race"),
    ],
)
def test_a_model_with_no_hints_gets_a_proposal(case, method):
    study = case()
    found = ais.estimate(study.question, rel_error=0.03, rng=1)
    assert_near(found, study.exact)
    assert found.reliable and method in found.method


def test_a_quantile_of_a_running_maximum():
    study = dynamics.quantile_of_a_peak()
    found = ais.estimate(study.question, rng=1)
    assert (found.value, found.reliable) == (study.exact, True)


def test_a_shortfall_goes_on_from_a_race_at_an_earlier_level():
    study = shortfalls.longest_tandem()
    found = ais.estimate(study.question, rel_error=0.05, rng=1)
    assert_near(found, study.exact)
    assert found.reliable and "one race" in found.method


def highest_of_four(path):
    highest = 0.0
    for _ in range(4):
        highest = max(highest, path.draw("x"))
    return highest


def test_a_score_that_moves_away_from_the_event_is_not_one():
    model = ais.PathModel(highest_of_four, {"x": stats.expon()})
    assert_near(ais.estimate(model.below(0.01), Exponential(100), n=20_000, rng=1), (-math.expm1(-0.01)) ** 4)


def test_a_family_of_the_users_is_not_given_the_variables():
    """`Cut(0)` never draws below its state, and with none it is the input itself."""
    found = ais.estimate(
        ais.PathModel(tangled, {"a": stats.expon(), "b": [1.0, 2.0]}, args=(3,)).mean(), {"a": Cut(0)}, n=500, rng=1
    )
    assert found.diagnostics["min_weight"] == pytest.approx(1) == found.diagnostics["max_weight"]


SOURCE = """
def gambler(path):
    money = 1
    while 0 < money < 15:
        win, lose = path.draw("win"), path.draw("lose")
        money += 1 if win < lose else -1
    return money
"""


@pytest.fixture
def gambler(tmp_path):
    (file := tmp_path / "gambling.py").write_text(SOURCE)
    specification = importlib.util.spec_from_file_location("gambling", file)
    specification.loader.exec_module(module := importlib.util.module_from_spec(specification))
    return ais.PathModel(module.gambler, {"win": exponential(1), "lose": exponential(3)}), file


RUIN = first_passage(1, lambda n: [(n + 1, 1), (n - 1, 3)], lambda n: n == 15, ends=lambda n: n == 0)


def wins(path, odds):
    return path.draw("win") < path.draw("lose") / odds


def richest(goal, path, odds):
    money = most = 1
    while 0 < money < goal:
        money += 1 if wins(path, odds) else -1
        most = max(most, money)
    return most


def twice_richest(path):
    richest(15, path, 3.0)
    return richest(15, path, 3.0)


@pytest.mark.parametrize("compiled", [True, False])
def test_helpers_that_are_handed_the_path_are_read_too(compiled):
    clocks = dict.fromkeys(["win", "lose"], stats.expon())
    model = ais.PathModel(lambda path: richest(15, path, 3.0), clocks, compile=compiled)
    found = ais.estimate(model.above(14), rel_error=0.05, rng=1)
    assert found.reliable and "one race" in found.method and model._reporting.scored
    assert_near(found, RUIN)


def test_a_race_may_be_a_helpers_whole_loop():
    found = ais.estimate(reactions(10).question, rng=1)
    assert_near(found, reactions(10).exact)
    assert "one race" in found.method


def test_a_helper_that_is_called_twice_gives_no_score():
    assert not Reporting.of(
        twice_richest, as_slots(dict.fromkeys(["win", "lose"], stats.expon()), simulation=True)
    ).scored


def test_a_file_that_was_edited_after_its_import_is_not_run(gambler):
    model, file = gambler
    file.write_text(SOURCE.replace("win < lose", "win > lose"))
    linecache.checkcache()
    assert ais.estimate(model.above(14), {}, n=1000, rng=1).value == 0  # as edited, two paths in three would win


def test_workers_and_copies_need_no_source(gambler):
    model, file = gambler
    tuned = ais.tune(model.above(14), rng=1, max_evaluations=100_000)
    file.unlink()
    linecache.checkcache()
    runs = [(model, 1), (model, 2), (copy.deepcopy(model), 1)]
    found = [ais.estimate(each.above(14), tuned, n=400_000, n_jobs=jobs, rng=2) for each, jobs in runs]
    assert RACE in tuned.proposal and len({each.value for each in found}) == 1
    assert_near(found[0], RUIN)


def test_a_model_that_has_run_can_be_pickled():
    question = clocks.server_breakdowns().question
    first = ais.estimate(question.model.mean(), {}, n=100, rng=1)
    assert ais.estimate(pickle.loads(pickle.dumps(question.model)).mean(), {}, n=100, rng=1).value == first.value
