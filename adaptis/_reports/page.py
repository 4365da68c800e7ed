"""A folder of tables and figures, with one self-contained web page of them all."""

from __future__ import annotations

import base64
import html
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from .tables import Result, write_atomically

_STYLE = """body{font:15px/1.4 system-ui,sans-serif;margin:2em auto;max-width:80em;padding:0 1em;color:#222}
table{border-collapse:collapse;display:block;overflow-x:auto}td,th{padding:.3em .7em;border-bottom:1px solid #ddd}
img{width:38em;max-width:100%}"""


def write_report(
    folder: Path, title: str, results: Mapping[str, Result], figures: Mapping[str, Callable[[Any], object]]
) -> Path:
    """Each figure is a function that draws on the axes that it is given."""
    from matplotlib.figure import Figure

    parts = [f"<h1>{html.escape(title)}</h1>"]
    for stem, result in zip(_file_stems(results), results.values(), strict=True):
        result.to_json(folder / f"{stem}.json")
        result.to_csv(folder / f"{stem}.csv")
        parts.append(result._repr_html_())
    for stem, (name, draw) in zip(_file_stems(figures), figures.items(), strict=True):
        canvas, path = Figure(figsize=(7, 4.5), layout="constrained"), folder / f"{stem}.png"
        draw(canvas.subplots())
        canvas.savefig(path, dpi=130)
        picture = base64.b64encode(path.read_bytes()).decode()
        parts.append(f'<img alt="{html.escape(name)}" src="data:image/png;base64,{picture}">')
    head = f'<meta charset="utf-8"><title>{html.escape(title)}</title><style>{_STYLE}</style>'
    body = "\n".join(parts)
    write_atomically(
        folder / "report.html", f'<!doctype html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'
    )
    return folder / "report.html"


def _file_stems(labels: Mapping[str, object]) -> list[str]:
    stems: list[str] = []
    for label in labels:
        stem = re.sub(r"[^a-z0-9]+", "-", label.lower()).strip("-")[:80] or "figure"
        stems.append(f"{stem}-{len(stems)}" if stem in stems else stem)
    return stems
