import contextlib
import json
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys

import joblib
import pytest
import threadpoolctl
from scipy import stats
from support import mm1, tilt, walk

import adaptis as ais
from adaptis._estimation.summaries import run_chunk
from adaptis._exploring import walking
from adaptis._proposals.binding import bind
from adaptis._sampling import workers
from adaptis._sampling.batch import Chunk
from adaptis._threads import on_one_thread
from adaptis.families import Gamma, GaussianMixture
from adaptis.optimizers import Optuna
from studies import reliability


def outcome(question, family=None, **options):
    found = ais.estimate(question, family, rng=1, **options).to_dict()
    return {name: value for name, value in found.items() if name != "seconds"}


def shifted_by(shift):
    return ais.Model(lambda x: x + shift, {"x": stats.gumbel_r()}, vectorized=False)


CASES = {
    "compiled": (mm1().above(20), None, {"rel_error": 0.02}),
    "by state": (walk(stats.weibull_min(2), 6).quantile(tail=1e-4), None, {"n": 4000}),
    "many inputs": (reliability.study("RP63").question, None, {"max_evaluations": 200_000}),
    "closure": (shifted_by(1).above(12), None, {}),
    "optuna": (walk(stats.expon(), 3, compile=False).above(12), Gamma(), {"optimizer": Optuna(24), "n": 2000}),
}


@pytest.mark.parametrize("case", CASES)
def test_the_same_bits_with_one_worker_or_two(case, monkeypatch):
    question, family, options = CASES[case]
    for name in "_WORTH_THREADS", "_WORTH_PROCESSES":
        monkeypatch.setattr(workers, name, 0.0)
    assert outcome(question, family, n_jobs=1, **options) == outcome(question, family, n_jobs=2, **options)


@pytest.mark.parametrize(
    "model", [shifted_by(0), walk(stats.expon(), 3, compile=False)], ids=["function", "simulation"]
)
def test_workers_share_the_steps_of_exploring_in_python(model, monkeypatch):
    limits, shared, spread = {"max_evaluations": 4000, "check": True}, [], workers.Workers.spread
    monkeypatch.setattr(walking, "_WORTH_SHARING", 0.0)
    monkeypatch.setattr(workers.Workers, "spread", lambda self, tasks: shared.append(len(tasks)) or spread(self, tasks))
    assert outcome(model.above(12), n_jobs=1, **limits) == outcome(model.above(12), n_jobs=2, **limits)
    assert shared.count(4) > 10


FROM_MAIN = """
import joblib, adaptis as ais
from scipy import stats
def twice(path):
    return FACTOR * path.draw("x")
if __name__ == "__main__":
    FACTOR, proposal = 2, ais.families.Exponential(0.1)
    for model in ais.PathModel(twice, {"x": stats.expon()}), ais.Model(lambda x: FACTOR * x, {"x": stats.expon()}):
        serial = ais.estimate(model.above(20), proposal, n=250, rng=1).value
        with joblib.parallel_config(backend="multiprocessing"):
            print(ais.estimate(model.above(20), proposal, n=250, rng=1, n_jobs=2).value == serial)
"""


@pytest.mark.parametrize("method", sorted({"fork", "spawn"} & set(multiprocessing.get_all_start_methods())))
def test_functions_from_main_under_each_start_method(method):
    environment = {**os.environ, "JOBLIB_START_METHOD": method}
    done = subprocess.run(
        [sys.executable, "-c", FROM_MAIN], env=environment, capture_output=True, text=True, timeout=600
    )
    assert done.stdout.split() == ["True", "True"], done.stderr


@pytest.fixture(scope="module")
def cluster():
    from distributed import Client, LocalCluster

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as local, Client(local) as client:
        yield client


def test_dask_gives_the_same_bits_when_a_worker_is_killed(cluster, tmp_path):
    home, marker, calls = os.getpid(), tmp_path / "killed", tmp_path / "calls"

    def fragile(x):
        if os.getpid() != home:
            with calls.open("a") as file:
                file.write(".")
            if calls.stat().st_size > 20 and not marker.exists():
                marker.touch()
                os.kill(os.getpid(), signal.SIGKILL)
        return x

    question = ais.Model(fragile, {"x": stats.gumbel_r()}).above(15)
    serial = outcome(question, n=1_500_000)
    with joblib.parallel_config(backend="dask"):
        assert outcome(question, n=1_500_000) == serial
    assert marker.exists()


def test_a_compiled_model_and_the_command_line_on_dask(cluster, tmp_path):
    (tmp_path / "beside.py").write_text("def total(path):\n    return path.draw('x') + path.draw('x')\n")
    (tmp_path / "s.py").write_text(
        "import adaptis as ais\nfrom beside import total\nfrom scipy import stats\n"
        "def study():\n    return ais.Study(ais.PathModel(total, {'x': stats.expon()}).above(20))\n"
    )
    command = [sys.executable, "-m", "adaptis", "estimate", tmp_path / "s.py", "--seed", "1", "--json"]
    serial, spread = (
        json.loads(subprocess.run([*command, *more], stdout=subprocess.PIPE, check=True, timeout=600).stdout)
        for more in ([], ["--scheduler", cluster.scheduler.address])
    )
    assert (spread["value"], spread["stderr"]) == (serial["value"], serial["stderr"])
    assert any(len(log) for log in cluster.run(lambda dask_worker: list(dask_worker.state.log)).values())


def test_workers_send_back_summaries_not_samples():
    late = mm1().above(5)
    proposal = bind(tilt(0.4), late.model._slots, simulation=True)
    chunks = [Chunk(proposal, late._target(), size, workers.Seeds(1).take()) for size in (20_000, 400_000)]
    small, large = (len(pickle.dumps(run_chunk(late.model, chunk))) for chunk in chunks)
    assert large < small + 100 < 25_000


def blas_threads():
    return {each["num_threads"] for each in threadpoolctl.threadpool_info() if each["user_api"] == "blas"}


def test_fitting_has_one_blas_thread_and_the_model_has_the_users(monkeypatch):
    in_model, in_fit, refit = set(), set(), GaussianMixture._refit

    def load(x):
        in_model.update(blas_threads())
        return x

    def watched(*arguments, **options):
        in_fit.update(blas_threads())
        return refit(*arguments, **options)

    monkeypatch.setattr(GaussianMixture, "_refit", watched)
    with threadpoolctl.threadpool_limits(3, "blas"):
        ais.estimate(ais.Model(load, {"x": stats.norm()}).above(4), GaussianMixture(), n=2000, rng=1)
        assert (in_model, in_fit, blas_threads()) == ({3}, {1}, {3})


def test_calls_that_overlap_put_the_blas_threads_back():
    first, second = contextlib.ExitStack(), contextlib.ExitStack()
    with threadpoolctl.threadpool_limits(3, "blas"):
        first.enter_context(on_one_thread)
        second.enter_context(on_one_thread)
        first.close()
        assert blas_threads() == {1}
        second.close()
        assert blas_threads() == {3}
