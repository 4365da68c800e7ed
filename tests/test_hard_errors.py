"""Awkward inputs for which the library must say what is wrong."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from scipy import stats
from support import exponential, identity, mm1, tilt, walk

import adaptis as ais
from adaptis import models
from adaptis.families import ByState, Defensive, Exponential, GaussianMixture, Normal, Tilted, Uniform
from adaptis.optimizers import Newton, Optuna

NORMAL = identity(stats.norm())


@pytest.mark.parametrize("limits", [{}, {"max_evaluations": 5000}])
@pytest.mark.parametrize("model", [identity(stats.uniform()), walk(stats.uniform(), 1)])
def test_an_impossible_event(model, limits):
    with pytest.warns(ais.AdaptisWarning) as caught:
        found = ais.estimate(model.above(2), rng=1, **limits)
    assert "never seen" in str(caught[0].message)
    assert (found.value, found.reliable) == (0, False)
    assert found.stderr > 0 < found.interval[1]
    assert found.evaluations <= limits.get("max_evaluations", 1_000_000)


def test_a_budget_that_runs_out_says_where():
    short = ais.estimate(NORMAL.above(30), Normal(sd=1), max_evaluations=300, rng=1)
    assert any("did not reach the level" in text and "budget" in text for text in short.warnings)
    imprecise = ais.estimate(mm1().above(20), rel_error=1e-4, max_evaluations=50_000, rng=1)
    assert ["before the error target" in text for text in imprecise.warnings] == [True]
    assert 49_000 < imprecise.evaluations <= 50_000
    assert not ais.tune(NORMAL.above(30), Normal(sd=1), max_evaluations=100, rng=1).converged


@pytest.mark.parametrize("budget", [2, 5, 30, 200])
def test_a_tiny_budget_is_kept(budget):
    for question in NORMAL.above(4), mm1().above(20), mm1().mean():
        assert ais.estimate(question, max_evaluations=budget, rng=1).evaluations <= budget


def test_a_time_limit_ends_the_run():
    found = ais.estimate(mm1().above(20), rel_error=1e-7, max_seconds=0.5, rng=1)
    assert "Raise max_seconds" in found.warnings[-1]


@pytest.mark.parametrize("family", [None, {}, Normal(3, 1)])
@pytest.mark.parametrize("n", [1, 20])
def test_too_few_samples(family, n):
    assert not ais.estimate(NORMAL.above(3.09), family, n=n, rng=1).reliable


def test_too_light_a_tail():
    runs = [ais.estimate(identity(stats.expon()).mean(), Exponential(4), n=50_000, rng=seed) for seed in range(10)]
    assert not any(found.reliable for found in runs)
    assert "Defensive" in runs[0].warnings[0]


@pytest.mark.parametrize(
    ("model", "family"),
    [
        (NORMAL, Exponential(1)),
        (identity(stats.expon()), Uniform(500)),
        (walk(stats.uniform(), 2), Uniform(0.9)),
        (walk(stats.expon(), 2), Uniform()),
    ],
)
def test_a_proposal_that_misses_support(model, family):
    with pytest.raises(ais.AdaptisError, match="support of input 'x'"):
        ais.estimate(model.above(0.5), family, rng=1)


def refuses_large(x):
    if (x > 2).any():
        raise KeyError("too large")
    return x


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: np.where(x > 2, np.nan, x), r"NaN.*x=[23]\."),
        (refuses_large, r"KeyError.*too large.*x=[23]\."),
        (lambda x: x.sum(), r"shape \(\).*x="),
        (lambda x: np.stack([x, x], axis=1), r"shape \(\d+, 2\)"),
        (lambda x: None, "returned"),
    ],
)
def test_a_bad_function_is_shown_with_its_inputs(function, message):
    with pytest.raises(ais.AdaptisError, match=message):
        ais.estimate(ais.Model(function, {"x": stats.norm()}).above(3), rng=1)


def returns_nan(path):
    return np.nan if path.draw("x") > 2 else 1.0


def raises(path):
    if path.draw("x") > 2:
        raise ValueError("too large")
    return 1.0


def outside_own_array(path):
    return np.ones(3)[int(path.draw("x") > 2) * 1_000_000]


def outside_the_list(path):
    return path.draw("list", index=2 * (path.draw("x") > 2))


def misspelt(path):
    return path.draw("y")


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize(
    ("function", "message"),
    [
        (returns_nan, r"NaN.*x=[23]\."),
        (raises, r"too large.*x=[23]\."),
        (outside_own_array, r"IndexError.*x=[23]\."),
        (outside_the_list, r"'list'.*out of range.*0 to 1"),
        (misspelt, r"no input 'y'.*'x', 'list'"),
    ],
)
def test_a_bad_simulation(function, message, compiled):
    model = ais.PathModel(function, {"x": stats.norm(), "list": [1, 2]}, compile=compiled)
    with pytest.raises(ais.AdaptisError, match=message):
        ais.estimate(model.mean(), {}, n=1000, rng=1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ais.estimate(mm1().above(3), {"gaps": Exponential()}), "no input 'gaps'.*'gap', 'service'"),
        (lambda: identity(stats.expon), "'x' is an unfrozen"),
        (lambda: identity(stats.expon(scale=-1)), "'x' has invalid"),
        (lambda: Exponential(-1), "rate must be"),
        (lambda: Exponential(mean=1), "'mean'.*'rate'"),
        (lambda: models.erlang_loss(-1, 1, 4, 0, 1), "arrival_rate"),
        (lambda: NORMAL.above(float("nan")), "level"),
        (lambda: NORMAL.quantile(1.5), "p must be"),
        (lambda: NORMAL.shortfall(), "p or tail"),
        (lambda: ais.estimate(NORMAL), r"model\.above"),
        (lambda: ais.estimate(NORMAL.mean(), n=0), "n must be"),
        (lambda: ais.estimate(NORMAL.mean(), confidence=95), "confidence"),
        (lambda: ais.estimate(NORMAL.mean(), rng="seed"), "rng"),
        (lambda: ais.estimate(NORMAL.mean(), Normal), r"Normal\(\)"),
        (lambda: ais.Model(lambda y: y, {"x": stats.norm()}), r"\['x'\] by keyword"),
        (lambda: ais.estimate(identity(stats.lognorm(1)).above(3), Tilted()), "HazardRate"),
        (lambda: ais.estimate(identity(stats.poisson(1)).above(3), Exponential()), "discrete"),
        (lambda: ais.estimate(mm1().above(3), GaussianMixture()), "own family"),
        (lambda: ais.tune(mm1().above(3), Defensive(Uniform()), optimizer=Newton()), r"Optuna\(\)"),
        (lambda: ais.tune(NORMAL.above(3), GaussianMixture(), optimizer=Newton()), r"CrossEntropy\(\)"),
        (lambda: ais.tune(mm1().above(3), ByState(Exponential()), optimizer=Optuna()), r"CrossEntropy\(\)"),
        (lambda: models.multiclass([1], [0.5], policy="lifo", watch=0), "'fifo', 'priority'"),
        (lambda: models.single_server(exponential(2), exponential(1)), "unstable"),
    ],
)
def test_a_bad_argument_is_named(call, message):
    with pytest.raises(ais.AdaptisError, match=message):
        call()


def test_a_path_that_never_ends():
    with pytest.raises(ais.AdaptisError, match=r"1,000,000 draws.*max_draws"):
        ais.estimate(mm1(2, 1).above(5), rng=1)
    with pytest.raises(ais.AdaptisError, match="max_draws"):
        ais.estimate(mm1().mean(), tilt(0.4), rng=1)
    assert ais.estimate(walk(stats.expon(), 50, max_draws=50).mean(), {}, n=100, rng=1).reliable
    with pytest.raises(ais.AdaptisError, match="49 draws"):
        ais.estimate(walk(stats.expon(), 50, max_draws=49).mean(), {}, n=100, rng=1)


INTERRUPTED = """
import multiprocessing, sys, threading, time
import adaptis as ais
from support import mm1, tilt
late = mm1(compile=sys.argv[1] == "compiled").above(5)
ais.estimate(late, tilt(0.4), n=1000)
threading.Timer(float(sys.argv[3]), print, ["running"], {"flush": True}).start()
found = ais.estimate(late, tilt(0.4), n=10**12, n_jobs=int(sys.argv[2]), rng=1)
print(found.value, found.stderr, "Ctrl-C" in found.warnings[-1], len(multiprocessing.active_children()))
"""


@pytest.mark.parametrize(
    ("mode", "jobs", "wait"), [("compiled", 1, 1), ("compiled", 2, 1), ("python", 1, 1), ("python", 2, 6)]
)
def test_ctrl_c_keeps_the_estimate_so_far_and_leaves_no_workers(mode, jobs, wait):
    command = [sys.executable, "-c", INTERRUPTED, mode, str(jobs), str(wait)]
    options = {"stdout": subprocess.PIPE, "text": True, "env": {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}}
    with subprocess.Popen(command, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL), **options) as child:
        try:
            child.stdout.readline()
            time.sleep(0.1)
            child.send_signal(signal.SIGINT)
            value, stderr, said, workers = child.communicate(timeout=60)[0].split()
        finally:
            child.kill()
    assert abs(float(value) - 0.8 * np.exp(-2)) < 4 * float(stderr)
    assert (said, workers) == ("True", "0")


def test_ctrl_c_while_tuning_keeps_the_best_so_far():
    calls = []

    def impatient(x):
        calls.append(len(x) > 500 and x.mean() > 6)  # a pilot, not a step of the explorer
        if sum(calls) == 2:
            raise KeyboardInterrupt
        return x

    tuned = ais.tune(ais.Model(impatient, {"x": stats.norm()}).above(8), Normal(sd=1), rng=1)
    assert not tuned.converged
    assert tuned.params["x.mean"] > 2
