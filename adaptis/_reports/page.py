"""A folder of tables and figures, with one self-contained web page of them all."""

from __future__ import annotations

import base64
import html
import re
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .plots import literal
from .tables import Result, write_atomically

_STYLE = """body{font:16px/1.45 system-ui,sans-serif;margin:1.5em auto;max-width:76em;padding:0 1em;color:#222}
h1{font-size:1.5em;overflow-wrap:anywhere}h2{font-size:1.2em;margin-top:1.6em}p{max-width:60em}
.lead{font-size:1.1em;padding:.7em 1em;border-left:.3em solid #009E73;background:#f1f8f5;max-width:none}
.lead.doubtful{border-color:#D55E00;background:#fdf2ea}
table{border-collapse:collapse;display:block;overflow-x:auto;font-size:.9em}
td,th{padding:.3em .7em;border-bottom:1px solid #ddd;vertical-align:top}table:has(th) td{white-space:nowrap}
.plots{display:grid;gap:1.5em 2em;grid-template-columns:repeat(auto-fill,minmax(min(30em,100%),1fr))}
figure{margin:0}img{width:100%}figcaption{font-size:.9em;color:#555}"""


@dataclass(frozen=True)
class Plot:
    title: str
    reading: str  # how to read it
    draw: Callable[[Any], object]  # on the axes that it is given


def write_report(
    folder: Path,
    title: str,
    lead: Sequence[str],
    reliable: bool,
    results: Mapping[str, Result],
    plots: Mapping[str, Plot],
) -> Path:
    """The keys name the files. `lead` is the sentences that come first."""
    from matplotlib.figure import Figure

    parts = [
        f"<h1>{html.escape(title)}</h1>",
        f'<p class="lead{" doubtful" * (not reliable)}">{html.escape(" ".join(lead))}</p>',
    ]
    tables, pictures = [], []
    for stem, result in zip(_file_stems(results), results.values(), strict=True):
        result.to_json(folder / f"{stem}.json")
        result.to_csv(folder / f"{result._csv_name or stem}.csv")
        tables.append("".join(table.html() for table in result._tables()))
    for stem, plot in zip(_file_stems(plots), plots.values(), strict=True):
        canvas, path = Figure(figsize=(6, 3.9), layout="constrained"), folder / f"{stem}.png"
        plot.draw(axes := canvas.subplots())
        axes.set_title(literal(textwrap.fill(plot.title, 58)), fontsize="medium")
        canvas.savefig(path, dpi=150)
        picture = base64.b64encode(path.read_bytes()).decode()
        image = f'<img alt="{html.escape(plot.title)}" src="data:image/png;base64,{picture}">'
        pictures.append(f"<figure>{image}<figcaption>{html.escape(plot.reading)}</figcaption></figure>")
    parts += [tables[0], f'<h2>Plots</h2><div class="plots">{"".join(pictures)}</div>' * bool(pictures)]
    parts += ["<h2>Details</h2>", *tables[1:]] * bool(tables[1:])
    head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width,initial-scale=1">'
    head += f"<title>{html.escape(title)}</title><style>{_STYLE}</style>"
    body = "\n".join(parts)
    page = f'<!doctype html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'
    write_atomically(folder / "report.html", page)
    return folder / "report.html"


def _file_stems(labels: Mapping[str, object]) -> list[str]:
    stems: list[str] = []
    for label in labels:
        stem = re.sub(r"[^a-z0-9]+", "-", label.lower()).strip("-")[:80] or "figure"
        stems.append(f"{stem}-{len(stems)}" if stem in stems else stem)
    return stems
