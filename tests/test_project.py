"""The manual's examples run, and the package keeps its shape."""

import ast
import re
import shlex
import sys
from pathlib import Path

import matplotlib
import pytest

from adaptis._cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.filterwarnings("error::adaptis.AdaptisWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_examples_run_without_a_warning(page, tmp_path, monkeypatch, capsys):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    (script := tmp_path / "example.py").write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    exec(compile(script.read_bytes(), script, "exec"), {"__name__": "example"})  # from a file, so that it has a source
    assert capsys.readouterr().out


def test_command_line_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (commands,) = blocks(ROOT / "docs" / "studies.md", "sh")
    for line in commands.splitlines():
        seed = [] if "--seed" in line or " new " in line else ["--seed", "1"]
        assert main([*shlex.split(line)[1:], *seed]) == 0, line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)[#)]", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_imports_go_one_way():
    table = (ROOT / "docs" / "development.md").read_text(encoding="utf-8").split("## Layers")[1].split("##")[0]
    rows = [re.findall(r"`(\w+)`", line.split("|")[1]) for line in table.splitlines() if line.startswith("| `")]
    depth = {name: number for number, row in enumerate(rows) for name in row}
    for path in (ROOT / "adaptis").rglob("*.py"):
        parts = path.relative_to(ROOT / "adaptis").with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts) and node.module and parts[0][:2] != "__":
                assert depth[node.module.split(".")[0]] < depth[parts[0]], (path, node.module)
