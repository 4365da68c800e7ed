"""A stand-in for a slow model, its journal, and runs that fail."""

import math
import shutil
import signal
import sqlite3
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import pytest
from scipy import stats
from support import assert_near

import adaptis as ais
from studies import reliability

NORMAL = stats.norm()
PAIR = {"a": stats.gumbel_r(), "b": NORMAL}
PAIR_TAIL = float(NORMAL.pdf(nodes := np.linspace(-9, 9, 2001)) @ stats.gumbel_r.sf(14 - nodes) * 0.009)


@pytest.mark.parametrize("problem", ["RP8", "four-branch"])
def test_five_percent_in_300_runs(problem):
    study = reliability.study(problem)
    found = ais.estimate(study.question, max_evaluations=300, rng=1)
    assert_near(found, study.exact)
    assert (found.reliable, found.evaluations) == (True, 300)
    assert found.rel_error < 0.05
    assert "stand-in" in found.method
    assert "could not be checked" in found.notes[0]


@pytest.mark.parametrize(
    ("function", "size", "exact"),
    [
        (lambda x: 1.0 * (np.abs(x[:, 0]) > 4), 2, 2 * NORMAL.sf(4)),
        (lambda x: np.where(x[:, 1] > 4, 9, x[:, 0] - 4), 2, 2 * NORMAL.sf(4)),
        (lambda x: x[:, 0] - 4 + 0.3 * np.sign(np.sin(1e6 * x[:, 1])), 2, (NORMAL.sf(3.7) + NORMAL.sf(4.3)) / 2),
        (lambda x: x.sum(axis=1) - 40, 100, NORMAL.sf(4)),
    ],
    ids=["yes or no", "jump", "noise", "100 inputs"],
)
def test_a_poor_stand_in_is_right_or_flagged(function, size, exact):
    found = ais.estimate(ais.Model(function, {"x": ais.iid(NORMAL, size)}).above(0), max_evaluations=200, rng=1)
    assert not found.reliable or abs(found.value - exact) < 4 * found.stderr


KILLED = """
import os, signal, sys
import adaptis as ais
from scipy import stats
calls = []
def total(a, b):
    calls.append(1)
    if len(calls) == int(sys.argv[2]):
        os.kill(os.getpid(), signal.SIGKILL)
    return a + b
model = ais.Model(total, {"a": stats.gumbel_r(), "b": stats.norm()}, vectorized=False, journal=sys.argv[1])
found = ais.estimate(model.above(14), max_evaluations=80, rng=1)
print(found.value.hex(), found.evaluations, len(calls))
"""


def test_after_a_kill_only_the_missing_runs_are_made(tmp_path):
    def run(name, killed_at):
        return subprocess.run(
            [sys.executable, "-c", KILLED, tmp_path / name, str(killed_at)], capture_output=True, text=True
        )

    value, *counts = run("whole.db", 0).stdout.split()
    assert counts == ["80", "80"]
    assert run("cut.db", 31).returncode == -signal.SIGKILL
    assert run("cut.db", 0).stdout.split() == [value, "80", "50"]


def counting(journal, calls, **options):
    def total(a, b):
        calls.append(len(a))
        return {"total": a + b, "first": a}

    return ais.Model(total, PAIR, journal=journal, **options)


def test_another_level_learns_from_the_runs_already_there(tmp_path):
    calls = []
    first = ais.estimate(counting(tmp_path / "runs.db", calls)["total"].above(13), max_evaluations=100)
    assert (
        ais.estimate(counting(tmp_path / "runs.db", calls)["total"].above(13), max_evaluations=100).value == first.value
    )
    assert sum(calls) <= 100
    later = ais.estimate(counting(tmp_path / "runs.db", calls)["total"].above(14), max_evaluations=60, rng=1)
    assert_near(later, PAIR_TAIL)
    assert int(later.method.split("learnt from ")[1].split()[0]) > 100


def test_workers_share_a_journal_and_give_the_same_bits(tmp_path):
    def value(name):
        model = ais.Model(lambda a, b: a + b, PAIR, vectorized=False, journal=tmp_path / name)
        return ais.estimate(model.above(14), max_evaluations=60, rng=1).value

    with joblib.parallel_config(backend="loky", n_jobs=2):
        shared = value("two.db")
    assert shared == value("one.db")
    assert sqlite3.connect(tmp_path / "two.db").execute("SELECT count(*) FROM runs").fetchone() == (60,)


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).with_name("saved").glob("journal-*/*.db")), ids=lambda p: p.parent.name
)
def test_journals_of_every_format_version_still_work(path, tmp_path):
    calls = []
    found = ais.estimate(counting(shutil.copy(path, tmp_path), calls)["total"].above(14), max_evaluations=50, rng=2)
    assert_near(found, PAIR_TAIL)
    assert int(found.method.split("learnt from ")[1].split()[0]) > 60


def test_a_file_that_is_not_this_models_journal_is_refused_and_kept(tmp_path):
    counting(tmp_path / "runs.db", [])
    with pytest.raises(ais.AdaptisError, match="other inputs"):
        ais.Model(lambda a, b: a, PAIR | {"b": stats.norm(1)}, journal=tmp_path / "runs.db")
    sqlite3.connect(tmp_path / "runs.db").execute("PRAGMA user_version = 99")
    sqlite3.connect(tmp_path / "other.db").execute("CREATE TABLE mine (x)")
    (tmp_path / "text.db").write_text("my notes" * 100)
    for name, message in {"runs.db": "newer version", "other.db": "not a journal", "text.db": "not a database"}.items():
        before = (tmp_path / name).read_bytes()
        with pytest.raises(ais.AdaptisError, match=message):
            counting(tmp_path / name, [])
        assert (tmp_path / name).read_bytes() == before


def diverging(a, b):
    if b > 4:
        raise RuntimeError("no convergence")
    return a if b > -4 else math.nan


@pytest.mark.parametrize(("invalid", "extra"), [("event", 2 * NORMAL.sf(4)), ("no event", 0)])
def test_a_run_that_fails_can_count_as_the_event_or_not(invalid, extra):
    model = ais.Model(diverging, {"a": NORMAL, "b": NORMAL}, vectorized=False, invalid=invalid)
    found = ais.estimate(model.above(4), rel_error=0.02, rng=1)
    assert_near(found, NORMAL.sf(4) + extra)
    assert f"counted as {'the event' if extra else 'no event'}" in found.notes[0]
    assert found.diagnostics["invalid_probability"] == pytest.approx(2 * NORMAL.sf(4), rel=0.1 if extra else 0.9)


def test_by_default_a_run_that_fails_is_an_error_even_with_a_stand_in():
    with pytest.raises(ais.AdaptisError, match="b="):
        ais.estimate(
            ais.Model(diverging, {"a": NORMAL, "b": NORMAL}, vectorized=False).above(4), max_evaluations=200, rng=1
        )
