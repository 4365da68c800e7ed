"""The watched copy of a user's function: it means what the function means, and its gaps are right."""

import bisect
import functools
import importlib.util
import linecache
import math

import numba
import numpy as np
import pytest
from scipy import stats

import adaptis as ais
from adaptis._exploring.following import Outcome
from adaptis._exploring.outcomes import Look
from adaptis._exploring.walking import Walker
from adaptis._inputs.tapes import Moves, Widening
from adaptis._sampling.batch import Chunk
from adaptis._verbs.setup import session_for
from adaptis._watching.copying import watched
from adaptis._watching.gaps import Notes, blank
from adaptis._watching.source import NotWatchedError

INF = math.inf


def gaps_of(function, *arguments, size=None):
    """Its result, and by each comparison's text the gaps to false and to true."""
    copy, sites = watched(function, masks=True)
    notes = Notes.of_table(blank(size or 1, 2 * len(sites)), vectorized=bool(size))
    result, table = copy(notes, *arguments), notes.finished().reshape(size or 1, -1, 2).round(9)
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


def test_a_product_of_masks_is_a_conjunction():
    result, gaps = gaps_of(lambda x: 9 * (x > 1) * (x * x > 4), np.array([0.0, 1.5, 3.0]), size=3)
    assert result.tolist() == [0, 0, 9]
    assert [true for _, true in gaps["9 * (x > 1) * (x * x > 4)"]] == [5, 1.75, 0]


@pytest.mark.parametrize(
    "rule", [lambda x: np.select([x < 1, x < 1.5], [0, 9], 0), lambda x: np.where(x < 1, 0, np.where(x < 1.5, 9, 0))]
)
def test_a_choice_among_arrays_needs_the_earlier_tests_to_fail(rule):
    copy, sites = watched(rule, masks=True)
    notes = Notes.of_table(blank(4, 2 * len(sites)), vectorized=True)
    assert copy(notes, np.array([0.25, 1.25, 2.0, 4.0])).tolist() == [0, 9, 0, 0]
    assert [0.75, 0, 0.5, 2.5] in notes.finished().T.tolist()


def test_each_turn_of_a_short_loop_has_its_gap():
    def trips(limits):
        return [is_high(limit) for limit in limits]

    copy, sites = watched(trips, masks=True)
    copy(notes := Notes.of_table(blank(1, 2 * len(sites)), vectorized=False), [1, 6, 4])
    assert notes.table[0, 1:10:2].tolist() == [2, 7, 2, 4, INF]


def test_a_later_stage_counts_only_after_an_earlier_one():
    gaps = np.array([[2.0, 0.0], [1.0, 5.0], [0.0, INF], [0.0, 3.0], [0.0, 2.0], [0.0, 0.0]])
    outcome = Outcome(((0,), (1,)))
    assert (np.diff(outcome.nearness(gaps)) > 0).all()
    assert outcome.met(gaps).tolist() == [False] * 5 + [True]


def test_a_comparison_of_only_some_samples_is_counted_and_has_no_gaps():
    _, gaps = gaps_of(lambda x: x[x > 0] > 5, np.array([-1.0, 1.0, 2.0]), size=3)
    assert gaps["x[x > 0] > 5"] == [[-1, -1]] * 3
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


class Gauge:
    def __init__(self, reading):
        self.__reading = reading

    @property
    def high(self):
        return self.__reading > 7

    @staticmethod
    def low(reading):
        return reading < -1


def is_high(x):
    return x > 8


CHECKS = {"first": [is_high]}
compiled_is_high = numba.njit(is_high)
vectorised_is_high = np.vectorize(is_high)


@numba.njit
def calls_compiled(x):
    return compiled_is_high(x + 1)


class Valve:
    def __init__(self, check):
        self.check = check

    def opens(self, x):
        return self.check(x)


@pytest.mark.parametrize(
    ("function", "result", "gaps"),
    [
        (lambda x: depth(x), 3, {"n < 1": [0, 0]}),
        (Plant().trips, False, {"x > self.limit + margin": [0, 2]}),
        (functools.partial(Plant().trips, margin=3), False, {"x > self.limit + margin": [0, 4]}),
        (Plant(), False, {"x > self.limit + margin": [0, 2]}),
        (lambda x: Pump(x).stalled, False, {"flow < 1": [0, 2]}),
        (lambda x: Spare(x).stalled, False, {"flow < 1": [0, 2]}),
        (lambda x: Gauge(x).high, False, {"self.__reading > 7": [0, 4]}),
        (lambda x: Gauge.low(x), False, {"reading < -1": [0, 4]}),
        (lambda x: CHECKS["first"][0](x), False, {"x > 8": [0, 5]}),
        (lambda x: Valve(is_high).opens(x), False, {"x > 8": [0, 5]}),
        (lambda x: list(map(is_high, [x])), [False], {"x > 8": [0, 5]}),
        (lambda x: vectorised_is_high(x), False, {"x > 8": [0, 5]}),
        (lambda x: calls_compiled(x), False, {"x > 8": [0, 4]}),
        (calls_compiled, False, {"x > 8": [0, 4]}),
        (lambda x: all(1 - y for y in range(x)), False, {"all((1 - y for y in range(x)))": [0, 0.5]}),
        (lambda x: "a" < "b" and x < 10**400, True, {"'a' < 'b'": [INF, INF], "x < 10 ** 400": [INF, INF]}),
        (lambda x: sum(y > 4 for y in range(x)), 0, {"y > 4": [0, 2]}),
    ],
)
def test_kinds_of_callable(function, result, gaps):
    assert gaps_of(function, 3) == (result, gaps)


HARM, GRID, FEES = [1, 0, 1, 1, 1, 1, 1, 9], np.eye(6), {2: 5.0, 7: 1.0}


def by_cases(x):
    match x:
        case 1 | 7:
            return "listed"
    return "other"


@pytest.mark.parametrize(
    ("function", "gaps"),
    [
        (lambda x: np.searchsorted([0, 4, 4.5], x), [3, 1.5, 0, 1]),
        (lambda x: bisect.bisect([0, 4, 4.5], x), [3, 1.5, 0, 1]),
        (lambda x: np.digitize(x, [4.5, 4, 0]), [3, 1.5, 1, 0]),
        (lambda x: np.searchsorted(np.r_[np.arange(50.0), 49.001, 50], x), [3, 47, 46]),
        (lambda x: np.interp(x, [5, 6, 8], [0, 1, 2]), [0, 5, 2, 3, 2, 3]),
        (lambda x: HARM[x], [2, 4]),
        (lambda x: GRID[x, x - 2] + GRID[0][x], [0, 2**0.5, 0, 5**0.5]),
        (lambda x: FEES.get(x), [1, 1, 4, 1]),
        (lambda x: x in (5, 9), [2, 1, 6, 1]),
        (by_cases, [2, 1, 4, 1]),
        (lambda x: math.isclose(x, 3.5, abs_tol=0.1), [0.5]),
        (lambda x: np.clip(x, 4, None), [1]),
        (lambda x: x // 10, [7]),
        (lambda x: 2 / (x - 3.5), [0.25]),
        (lambda x: x / math.sqrt(2), []),
        (lambda x: (x + 1.0) ** -2, [16]),
        (lambda x: 1 / (x + 4j), [5]),
        (lambda x: math.exp(-20.0 * x), [30]),
        (lambda x: np.array_equal([x, 1], [5, 0]), [3]),
        (lambda x: (x, 1) == (5, 0), [3]),
        (lambda x: (np.clip(x, 4, 9, out=(kept := np.zeros((), int))), kept), []),
        (lambda x: max(x, 1, 7), [0, 4]),
        (lambda x: np.array([x, 1, 7]).max(), [4, 6, 0]),
        (lambda x: min(x * y for y in (1, 2)), [0, 3]),
    ],
)
def test_a_hidden_comparison_has_gaps_to_its_outcomes(function, gaps):
    copy, sites = watched(function, masks=True)
    notes = Notes.of_table(blank(1, 2 * len(sites)), vectorized=False)
    assert copy(notes, 3) == function(3)
    assert [gap for gap in notes.finished()[0, 1::2] if gap < INF] == pytest.approx(gaps)


def test_each_column_that_could_settle_a_reduction_has_its_gap():
    copy, sites = watched(lambda x: (x > 5).any(axis=1), masks=True)
    copy(notes := Notes.of_table(blank(2, 2 * len(sites)), vectorized=True), np.array([[1.0, 4.0], [6.0, 2.0]]))
    assert notes.finished()[:, 5:9:2].tolist() == [[4, 1], [0, 3]]


def test_the_copy_shares_the_closure_and_works_each_operand_out_once():
    calls = 0

    def count():
        nonlocal calls
        calls += 1
        return calls

    assert gaps_of(lambda: 0 < count() < 5)[0] is True
    assert calls == 1


def test_a_function_that_cannot_be_copied_says_why():
    class Lazy:
        def __array__(self, *arguments, **options):
            raise RuntimeError("not loaded")

    table = [Lazy(), Lazy()]
    with pytest.raises(NotWatchedError, match=r"could not be copied .*not loaded"):
        watched(lambda x: table[x], masks=True)


def test_a_source_that_has_changed_is_not_run(tmp_path):
    (file := tmp_path / "plant.py").write_text("def trips(x):\n    return x > 1\n")
    spec = importlib.util.spec_from_file_location("plant", file)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    assert len(watched(module.trips, masks=True)[1]) == 1
    file.write_text("def trips(x):\n    return x > 200\n")
    linecache.checkcache(str(file))
    with pytest.raises(NotWatchedError):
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


EDGES, GAINS = np.array([-1.0, 0.0, 0.5, 2.0]), np.array([1.0, 0.0, 3.0, 1.0])


@numba.njit
def next_heat(path, heat):
    return max(0.8 * heat + path.draw("x"), -2.0, heat - 1)


def tabled_furnace(path, table):
    heat, total = 0.0, 0.0
    for _ in range(20):
        heat = next_heat(path, heat)
        band = np.searchsorted(EDGES, heat)
        total += table[band, int(path.draw("spare"))] + np.interp(heat, EDGES, GAINS) + heat // 3 + (band in (0, 3))
        for k in range(2):
            total += (k * heat > 1) + ((band, band) == (1, 2))
        total += calls_compiled(heat) + np.isclose(heat, 1.0) + np.sign(heat - 4)
        total += 1e-3 / (heat - 0.3) + np.exp(-50 * (heat - EDGES) ** 2).sum() * 1e-3
    return total if total > 32 else 0.0


@pytest.mark.parametrize(("simulate", "setting"), [(furnace, 4.0), (tabled_furnace, np.arange(10.0).reshape(5, 2) / 3)])
def test_compiled_gaps_are_pythons(simulate, setting):
    model = ais.PathModel(simulate, {"x": stats.norm(), "spare": stats.bernoulli(0.5)}, args=(setting,), compile=True)
    model._prepare()
    moves = Moves.alike(model._blank_tape(), np.zeros(50, dtype=int), 1.0, 0.0, 1.0)
    chunk = Chunk(model._untilted, model.above(50)._target(), 50, np.random.SeedSequence(1), moves=moves)
    compiled, python = (model._watched(compiled=each) for each in (True, False))
    assert compiled._compiled
    assert not python._compiled
    assert np.array_equal(compiled._run(chunk).scores, model._run(chunk).scores)
    assert np.array_equal(compiled._run(chunk).gaps, python._run(chunk).gaps)
    assert set(np.sign(compiled._run(chunk).gaps[:, -1])) == {0, 1}


@pytest.mark.parametrize(("stations", "compiled"), [(1, False), (12, True)])
def test_a_copy_that_compares_often_for_each_draw_is_compiled_to_be_looked_at(stations, compiled):
    def busiest(path, stations):
        worst = 0.0
        for _ in range(100):
            load = path.draw("load")
            for station in range(stations):
                worst = max(worst, load - station)
        return worst

    model = ais.PathModel(busiest, {"load": stats.norm()}, args=(stations,))
    question = model.above(6)
    with session_for(question, 1, 1, False, None, None) as session:
        walker = Walker(model, question._target(), np.random.SeedSequence(1))
        plain = walker.fresh(np.zeros(24, dtype=int), Widening())
        look = Look.of(session, question._target(), model._watched(compiled=False), plain, 100)
    assert look.looking._compiled == compiled
