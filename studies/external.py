"""A model that is another program: each run has a folder of its own and a time limit, and is kept in a journal.

Run it with `--max-evaluations 300 --jobs -1 --set journal=runs.db`. Stop it at any time; the same command goes on.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

from scipy import stats

import adaptis as ais

# In place of your solver: it reads a deck, and writes a column's safety factor against buckling. Like a real one, it
# sometimes does not converge.
SOLVER = [
    sys.executable,
    "-IS",
    "-c",
    "load, stiffness = map(float, open('deck.txt').read().split())\n"
    "assert load < 2 * stiffness, 'no convergence'\n"
    "open('result.txt', 'w').write(str(2.467 * stiffness / load))",
]


def safety_factor(load, stiffness):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "deck.txt").write_text(f"{load:.17g} {stiffness:.17g}")
        subprocess.run(SOLVER, cwd=folder, timeout=60, check=True, capture_output=True)
        return float(Path(folder, "result.txt").read_text())


def study(journal: str | None = None, least: float = 1.5) -> ais.Study:
    inputs = {"load": stats.lognorm(0.1, scale=1.0), "stiffness": stats.lognorm(0.05, scale=1.05)}
    model = ais.Model(safety_factor, inputs, vectorized=False, journal=journal, invalid="event")
    exact = stats.lognorm((0.1**2 + 0.05**2) ** 0.5, scale=1 / 1.05).sf(min(2.467 / least, 2))
    return ais.Study(model.below(least), {"automatic": None}, exact=exact)
