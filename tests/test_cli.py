import json
import subprocess
import sys
from pathlib import Path

import pytest

from adaptis._cli.main import main

STUDIES = Path(__file__).parents[1] / "studies"
STUDY = """import adaptis as ais
from adaptis.families import Normal
from scipy import stats

def margin(x):
    return x  # é

def study(level=4):
    print("chatter")
    question = ais.Model(margin, {"x": stats.norm()}).above(level)
    sweeps = {"mean": ("<shift>", "x.mean", [3, 4, 5])}
    return ais.Study(question, {"<shift>": Normal(sd=1)}, sweeps, stats.norm.sf(level))
"""


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("s.py").write_text(STUDY, encoding="utf-8")

    def run(*words):
        try:
            code = main([str(word) for word in words])
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return run


def strict(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def test_a_new_study_runs_and_is_never_overwritten(run):
    assert run("new", "new.py")[0] == 0
    code, out, _ = run("estimate", "new.py", "--seed", 1, "--set", "level=57.0067", "--json")
    found = strict(out)
    assert (code, abs(found["value"] - 1e-10) < 4 * found["stderr"]) == (0, True)
    assert run("new", "s.py")[0] == 2
    assert Path("s.py").read_text(encoding="utf-8") == STUDY


@pytest.mark.parametrize("verb", ["estimate", "explain", "tune", "compare", "sweep", "report"])
def test_each_verb_prints_and_writes_a_report(run, verb):
    code, out, err = run(verb, "s.py", "--seed", 1, "--json", "--out", "deep/out")
    assert (code, "chatter" in err, bool(strict(out))) == (0, True, True)
    page = Path("deep/out/report.html").read_text(encoding="utf-8")
    assert page.count("data:image/png") == len(list(Path("deep/out").glob("*.png"))) > 0
    assert "<shift>" not in page
    assert page.count("<figcaption>") == page.count("<img")
    assert "P(margin &gt; 4)" in page.partition("<table")[0]
    assert Path("deep/out/failures.csv").exists() == (verb == "explain")
    assert {path.suffix for path in Path("deep/out").iterdir()} == {".csv", ".json", ".png", ".html"}
    assert "\x1b" not in run(verb, "s.py", "--seed", 1)[1]


def test_an_unreliable_result_has_its_own_exit_code(run):
    code, out, err = run("estimate", "s.py", "--family", "plain", "-n", 20, "--json", "--seed", 1)
    assert (code, strict(out)["rel_error"], "never seen" in err) == (3, None, True)


def test_a_saved_tuning_is_used_as_it_is(run):
    tuned = strict(run("tune", "s.py", "--family", "<shift>", "--save", "t.json", "--json", "--seed", 1)[1])
    found = strict(run("estimate", "s.py", "--tuning", "t.json", "-n", "1e4", "--json", "--seed", 1)[1])
    assert (found["params"], found["evaluations"]) == (tuned["params"], 10_000)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["missing.py"], "no study file"),
        (["s.py", "--set", "levle=3"], "'level'"),
        (["s.py", "--set", "level"], "name=value"),
        (["s.py", "--family", "other"], "'<shift>'"),
        (["s.py", "--tuning", "s.py"], "not JSON"),
        (["s.py", "--out", "s.py"], "s.py"),
        (["s.py", "--jobs", "0"], "n_jobs"),
    ],
)
def test_a_mistake_is_one_line(run, words, message):
    code, out, err = run("estimate", *words)
    (line,) = err.replace("chatter\n", "").splitlines()
    assert (code, out, message in line) == (2, "", True)


@pytest.mark.parametrize(
    ("old", "new", "place"),
    [
        ("return x ", "return y ", "line 6: "),
        ('print("chatter")', "1 / 0", "line 9: Zero"),
        ("def margin", "deff margin", "line 5: Syntax"),
    ],
)
def test_a_failing_study_is_shown_at_its_own_line(run, old, new, place):
    Path("s.py").write_text(STUDY.replace(old, new), encoding="utf-8")
    code, _, err = run("estimate", "s.py")
    assert (code, f"s.py, {place}" in err.splitlines()[-1], "Traceback" in err) == (1, True, False)


def test_a_compiled_failure_is_shown_at_its_own_line(run):
    run("new", "q.py")
    source = Path("q.py").read_text().replace("        if wait <= 0:", "        assert wait < 9\n        if wait <= 0:")
    Path("q.py").write_text(source)
    assert (
        f"q.py, line {source.splitlines().index('        assert wait < 9') + 1}: "
        in run("estimate", "q.py", "--seed", 1)[2]
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_study_saved_on_windows_that_imports_its_neighbour(run, encoding):
    Path("my studies").mkdir()
    name = f"neighbour_{encoding.replace('-', '_')}"
    Path(f"my studies/{name}.py").write_text("LEVEL = 3\n")
    source = f"from {name} import LEVEL\n" + STUDY.replace("level=4", "level=LEVEL")
    Path("my studies/s.py").write_text(source, encoding=encoding, newline="\r\n")
    assert strict(run("estimate", "my studies/s.py", "--json", "--seed", 1)[1])["question"] == "P(output > 3)"


@pytest.mark.parametrize("path", sorted(STUDIES.glob("[a-z]*.py")), ids=lambda path: path.stem)
def test_every_study_runs(run, path):
    settings = ["--set", "tail=1e-4"] if path.stem in ("link_5g", "mm1") else []
    settings += ["--max-evaluations", 100] * (path.stem == "external")
    code, out, _ = run("estimate", path, "--seed", 1, "--rel-error", 0.05, "--json", *settings)
    found = strict(out)
    assert code == 0
    assert "exact" not in found or abs(found["value"] - found["exact"]) <= 4 * found["stderr"]


def test_help_loads_neither_optuna_nor_matplotlib():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "adaptis", "--help"], capture_output=True, text=True
    )
    assert "exit codes" in done.stdout
    assert not {"optuna", "matplotlib"} & {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
