"""Where figures and tables go."""

import contextlib
from pathlib import Path

from matplotlib.figure import Figure

FOLDER = Path(__file__).parents[2] / "figures"


@contextlib.contextmanager
def figure(name, columns=1, **options):
    canvas = Figure(figsize=(7 if columns == 1 else 4.6 * columns, 4.2), layout="constrained")
    yield canvas.subplots(1, columns, **options)
    canvas.savefig(FOLDER / f"{name}.png", dpi=110)


def table(title, headers, rows):
    print(f"\n{title}\n\n| {' | '.join(headers)} |\n{'|---' * len(headers)}|")
    for row in rows:
        print(f"| {' | '.join(f'{cell:.4g}' if isinstance(cell, float) else str(cell) for cell in row)} |", flush=True)


def with_error(found):
    return f"{found.value:.4g} ± {found.stderr:.2g}" + " (flagged)" * (not found.reliable)
