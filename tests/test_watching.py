"""The watched copy of a user's function: it means what the function means, and its gaps are right."""

import functools
import importlib.util
import linecache
import math

import numpy as np
import pytest
from scipy import stats

import adaptis as ais
from adaptis._inputs.tapes import Moves
from adaptis._sampling.batch import Chunk
from adaptis._watching.copying import watched
from adaptis._watching.gaps import Notes, blank
from adaptis._watching.source import NoSourceError

INF = math.inf


def gaps_of(function, *arguments, size=None):
    """Its result, and by each comparison's text the gaps to false and to true."""
    copy, sites = watched(function, masks=True)
    notes = Notes.of_table(blank(size or 1, 2 * len(sites)), vectorized=bool(size))
    result, table = copy(notes, *arguments), notes.table.reshape(size or 1, -1, 2).round(9)
    firsts = reversed(list(enumerate(sites)))
    return result, {site.text: table[:, k].tolist() if size else table[0, k].tolist() for k, site in firsts}


def test_a_gap_is_the_least_miss():
    def rule(values):
        for x in values:
            if x > 5 and x == 9:
                return 1
        return max(values[0], 10)

    assert gaps_of(rule, [1, 3.5, 2]) == (10, {"x > 5": [0, 1.5], "x == 9": [INF, INF], "max(values[0], 10)": [0, 9]})
    assert gaps_of(rule, [7, 6])[1]["x > 5"] == [1, 0]
    assert gaps_of(rule, [7, 6])[1]["x == 9"] == [0, 2]


@pytest.mark.parametrize("labels", [[5, 3, 5, 9], ["idle", "busy", "idle", "late"]])
def test_an_equality_also_counts_the_labels_seen(labels):
    copy, _ = watched(lambda states, end: [state == end for state in states], masks=True)
    for count, gap in (2, 1 / 2), (3, 1 / 2), (4, 0):
        copy(notes := Notes.of_table(blank(1, 4), vectorized=False), labels[:count], labels[-1])
        assert notes.table[0, 3] == gap


def test_a_comparison_knows_its_guards():
    def rule(a, b, c):
        if a > 0 or not b > 0:
            return 0
        else:
            return 1 if c > 0 and c < 2 else c == -1

    guards = {site.text: site.guards for site in watched(rule, masks=False)[1]}
    assert guards == {"a > 0": (), "b > 0": (0,), "c > 0": (0, 3), "c < 2": (0, 3, 5), "c == -1": (0, 3)}


def test_a_conjunction_of_arrays_adds_what_each_lacks():
    def rule(x):
        hot = x[:, 0] > 1
        hot &= ~(x[:, 1] < 2)
        return hot | (x > 3).all(axis=1)

    result, gaps = gaps_of(rule, np.array([[0.0, 0.5], [2.0, 2.25], [0.75, 9.0]]), size=3)
    assert result.tolist() == [False, True, False]
    assert [true for _, true in gaps["hot &= ~(x[:, 1] < 2)"]] == [2.5, 0, 0.25]
    assert [true for _, true in gaps["(x > 3).all(axis=1)"]] == [5.5, 1.75, 2.25]
    assert np.isnan(gaps["hot | (x > 3).all(axis=1)"][0][1])


def test_a_comparison_of_only_some_samples_has_no_gaps():
    _, gaps = gaps_of(lambda x: x[x > 0] > 5, np.array([-1.0, 1.0, 2.0]), size=3)
    assert np.isnan(gaps["x[x > 0] > 5"]).all()
    assert gaps["x > 0"] == [[0, 1], [1, 0], [2, 0]]


def depth(n):
    return 0 if n < 1 else 1 + depth(n - 1)


class Plant:
    limit = 4

    def __call__(self, x):
        return self.trips(x)

    def trips(self, x, *, margin=1):
        return x > self.limit + margin


class Pump:
    def __init__(self, flow):
        self.stalled = flow < 1


class Spare(Pump):
    def __init__(self, flow):
        super().__init__(flow)


@pytest.mark.parametrize(
    ("function", "result", "gaps"),
    [
        (lambda x: depth(x), 3, {"n < 1": [0, 0]}),
        (Plant().trips, False, {"x > self.limit + margin": [0, 2]}),
        (functools.partial(Plant().trips, margin=3), False, {"x > self.limit + margin": [0, 4]}),
        (Plant(), False, {"x > self.limit + margin": [0, 2]}),
        (lambda x: Pump(x).stalled, False, {"flow < 1": [0, 2]}),
        (lambda x: Spare(x).stalled, False, {}),
        (lambda x: all(1 - y for y in range(x)), False, {"all((1 - y for y in range(x)))": [0, 0.5]}),
        (lambda x: "a" < "b" and x < 10**400, True, {"'a' < 'b'": [INF, INF], "x < 10 ** 400": [INF, INF]}),
        (lambda x: sum(y > 4 for y in range(x)), 0, {"y > 4": [0, 2]}),
    ],
)
def test_kinds_of_callable(function, result, gaps):
    assert gaps_of(function, 3) == (result, gaps)


def test_the_copy_shares_the_closure_and_works_each_operand_out_once():
    calls = 0

    def count():
        nonlocal calls
        calls += 1
        return calls

    assert gaps_of(lambda: 0 < count() < 5)[0] is True
    assert calls == 1


def test_a_source_that_has_changed_is_not_run(tmp_path):
    (file := tmp_path / "plant.py").write_text("def trips(x):\n    return x > 1\n")
    spec = importlib.util.spec_from_file_location("plant", file)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    assert len(watched(module.trips, masks=True)[1]) == 1
    file.write_text("def trips(x):\n    return x > 200\n")
    linecache.checkcache(str(file))
    with pytest.raises(NoSourceError):
        watched(module.trips, masks=True)


def overheats(heat, limit):
    return 0.5 * limit < abs(heat) < limit


def furnace(path, limit):
    heat, alarms = 0.0, 0
    for _ in range(20):
        heat = max(0.8 * heat + path.draw("x"), -2)
        alarms += overheats(heat, limit)
        if np.any(np.array([heat, -heat]) > 9) or (np.array([heat, alarms]) >= 50).all():
            return 50.0
        if alarms == 3 and not path.draw("spare"):
            return 99.0
    return heat


def test_compiled_gaps_are_pythons():
    model = ais.PathModel(furnace, {"x": stats.norm(), "spare": stats.bernoulli(0.5)}, args=(4.0,), compile=True)
    model._prepare()
    moves = Moves.alike(model._blank_tape(), np.zeros(50, dtype=int), 1.0, 0.0, 1.0)
    chunk = Chunk(model._untilted, model.above(50)._target(), 50, np.random.SeedSequence(1), moves=moves)
    compiled, python = (model._watched(compiled=each) for each in (True, False))
    assert compiled._compiled
    assert not python._compiled
    assert np.array_equal(compiled._run(chunk).scores, model._run(chunk).scores)
    assert np.array_equal(compiled._run(chunk).gaps, python._run(chunk).gaps)
    assert set(np.sign(compiled._run(chunk).gaps[:, -1])) == {0, 1}
