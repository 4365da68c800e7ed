"""A compiled simulation means what its Python does."""

import math
import os
import random
import subprocess
import sys
import warnings

import joblib
import numba
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import assert_near

import adaptis as ais
from adaptis.families import Exponential

X = {"x": stats.expon()}


def run(function, *args, level, family=None, **options):
    """The estimate, and the warnings that it gave."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = ais.PathModel(function, X, args=args, **options)
        found = ais.estimate(model.above(level), family or Exponential(0.2), n=4000, rng=1)
    return found, [str(each.message) for each in caught if "tail" not in str(each.message)]


def among_integers(path):
    free = [0, 0]
    for turn in range(6):
        free[turn % 2] += path.draw("x")
    return sum(free)


def among_given_integers(path, start):
    free = start[:]
    for turn in range(6):
        free[turn % 2] += path.draw("x")
    return sum(free)


def negative_power(path, n):
    return path.draw("x") * (1 + 2**-n)


def power_as_an_index(path, n):
    return path.draw("x") * np.arange(9.0)[2**n]


def joined(path, first, second):
    return path.draw("x") * len(first + second)


def used_as_an_array(path, weights):
    return path.draw("x") * weights.sum()


def by_rows(path, table):
    return path.draw("x") * table[1][0]


@numba.njit("float64(float64)")
def cube(value):
    return value * value * value


def declared(path, n):
    return path.draw("x") * cube(n) / 1e21


@pytest.mark.parametrize(
    ("function", "args", "level", "exact"),
    [
        (among_integers, (), 25, stats.gamma(6).sf(25)),
        (among_given_integers, ([0, 0],), 25, stats.gamma(6).sf(25)),
        (negative_power, (1,), 20, math.exp(-20 / 1.5)),
        (power_as_an_index, (1,), 20, math.exp(-10)),
        (joined, ([1], [2]), 20, math.exp(-10)),
        (used_as_an_array, ([0.5, 1.5],), 20, math.exp(-10)),
        (by_rows, ([[1, 1], [2, 1]],), 20, math.exp(-10)),
        (declared, (10**7,), 10, math.exp(-10)),
    ],
)
def test_it_stays_compiled_with_pythons_meaning(function, args, level, exact):
    assert_near(run(function, *args, level=level, compile=True)[0], exact)


def large_power(path, n):
    return path.draw("x") * (10**n / 1e20)


def large_shift(path, n):
    return path.draw("x") * ((1 << n) / 2.0**70)


def factorial(path, n):
    product = 1
    for factor in range(1, n + 1):
        product *= factor
    return path.draw("x") * (product / 1.5511210043330986e25)


def large_floor(path, value):
    return path.draw("x") * (math.floor(value) / 5e29)


def by_label(path, cost):
    return path.draw("x") * cost[1]


def by_column(path, frame):
    return path.draw("x") * frame[0][1]


def with_a_nonlocal(path, unused):
    total = 0.0

    def add():
        nonlocal total
        total += path.draw("x")

    add()
    return total


def unlisted_gap(path, unused):
    """Only in the event: Python's ~True is -2, and numba's is False."""
    value = path.draw("x")
    return value if value < 10 else value * (~(value > 0) < 0)


def in_a_dict(path, unused):
    totals = {0: 0}
    totals[0] += path.draw("x")
    return totals[0]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(
    ("function", "argument"),
    [
        (large_power, 20),
        (large_shift, 70),
        (factorial, 25),
        (large_floor, 5e29),
        (by_label, pd.Series([1, 2, 3], index=[1, 2, 3])),
        (by_column, pd.DataFrame([[5, 7], [1, 9]])),
        (with_a_nonlocal, 0),
        (unlisted_gap, 0),
        (in_a_dict, 0),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_otherwise_it_runs_as_python_with_one_warning(function, argument):
    found, said = run(function, argument, level=10)
    (text,) = [each for each in said if "deprecated" not in each]
    assert_near(found, math.exp(-10))
    assert "plain Python" in text
    assert "test_same_as_python.py, line" in text or "to_numpy" in text


def outside_the_domain(path):
    value = path.draw("x")
    return value + max(0.0, math.sqrt(15 - value))


def unassigned(path):
    value = path.draw("x")
    if value < 15:
        extra = 1.0
    return value + extra


def infinite_integer(path):
    value = path.draw("x")
    return value + int(math.inf if value > 15 else 0.0) % 2


@pytest.mark.parametrize(
    ("function", "error"),
    [(outside_the_domain, "ValueError"), (unassigned, "UnboundLocalError"), (infinite_integer, "OverflowError")],
)
def test_what_python_refuses_is_an_error_with_the_draws(function, error):
    with pytest.raises(ais.AdaptisError, match=rf"{error}.*x=\d\d"):
        run(function, level=20)


@pytest.mark.parametrize("wrap", [numba.vectorize(["float64(float64)"]), numba.cfunc("float64(float64)")])
def test_a_redefined_helper_is_used(wrap):
    def scaled_by(factor):
        helper = wrap(lambda value: factor * value)
        return run(lambda path: helper(path.draw("x")), level=10)[0]

    for factor in 1, 2:
        assert_near(scaled_by(factor), math.exp(-10 / factor))


@pytest.mark.parametrize("compiled", [True, False])
def test_other_randomness_gets_one_warning(compiled):
    for function in (
        lambda path: path.draw("x") + 0 * random.random(),
        lambda path: path.draw("x") + 0 * np.random.random(),
    ):
        assert ["neither tilted nor seeded" in text for text in run(function, level=10, compile=compiled)[1]] == [True]


def test_args_are_left_as_they_were():
    def counting(path, seen):
        seen[0] += 1.0
        return path.draw("x") + 1e-3 * seen[0]

    seen = [0.0]
    values = [run(counting, seen, level=10, compile=compiled)[0].value for compiled in (True, False)]
    with joblib.parallel_config(backend="threading", n_jobs=2):
        values.append(run(counting, seen, level=10, compile=False)[0].value)
    assert seen == [0.0]
    assert values[1] == values[2]
    assert values[0] == pytest.approx(values[1], rel=0.5)


def generated_simulation(seed):
    rng = random.Random(seed)

    def term(depth):
        if not depth:
            return rng.choice(["x", "x", "n", "k", "held[k % 2]", "2", "0.5", "int(3 * x)", "given[k % 3]"])
        forms = ["({} + {})", "({} - {})", "({} * {})", "({} // (1 + abs({})))", "max({}, {})", "({} % (2 + abs({})))"]
        forms += [
            "({} * 2 ** -k + {})",
            "({} if x > 1 else {})",
            "round({} + {})",
            "({} * n ** (9 * k) / (1 + abs({})))",
        ]
        return rng.choice(forms).format(term(depth - 1), term(rng.randrange(depth)))

    source = (
        "def simulation(path, n, given):\n"
        f"    held = {rng.choice(['[0, 0]', '[0.0, 1]', '[1] * 2', 'given[:2]', 'np.zeros(2)'])}\n"
        "    for k in range(4):\n"
        "        x = path.draw('x')\n"
        f"        held[k % 2] {rng.choice(['=', '+=', '-='])} {term(3)}\n"
        "    return sum(held) + x\n"
    )
    exec(source, scope := {"np": np, "__name__": "generated"})
    return scope["simulation"]


@pytest.mark.parametrize("seed", range(8))
def test_generated_simulations_agree_in_both_modes(seed):
    models = [
        ais.PathModel(generated_simulation(seed), X, args=(7, [1, 2, 3]), compile=each) for each in ("auto", False)
    ]
    compiled, plain = (ais.estimate(model.mean(), {}, n=200, rng=1).value for model in models)
    assert compiled == pytest.approx(plain, rel=1e-9)


SCRIPT = """
import sys, warnings
if "broken" in sys.argv:
    import numba.core.typed_passes
    del numba.core.typed_passes.NativeLowering
import adaptis as ais
from scipy import stats
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    model = ais.models.nth_wait(3, stats.expon(), stats.gamma(2))
    print(f"{ais.estimate(model.above(9), ais.families.Tilted(0.2), n=250, rng=1).value:.9g}")
print(sum("plain Python" in str(each.message) for each in caught))
"""


def in_a_new_process(*arguments, **environment):
    return subprocess.check_output(
        [sys.executable, "-c", SCRIPT, *arguments], env=os.environ | environment, text=True
    ).split()


def test_without_a_working_numba_it_runs_as_python_with_one_warning():
    value, said = in_a_new_process()
    assert said == "0"
    assert in_a_new_process(NUMBA_DISABLE_JIT="1") == in_a_new_process("broken") == [value, "1"]


def test_a_damaged_cache_is_rebuilt_silently(tmp_path):
    before = in_a_new_process(NUMBA_CACHE_DIR=str(tmp_path))
    files = [*sorted(tmp_path.rglob("*.nbi"))[::2], *tmp_path.rglob("*.nbc")]
    for path in files:
        path.write_bytes(b"")
    assert files
    assert in_a_new_process(NUMBA_CACHE_DIR=str(tmp_path)) == before
