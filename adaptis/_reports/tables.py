"""One table type, shown in a terminal, a notebook or a web page; and strict JSON and CSV."""

from __future__ import annotations

import csv
import html
import io
import json
import math
import os
import uuid
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np


@dataclass(frozen=True)
class Table:
    title: str
    headers: Sequence[str]  # empty for a list of names and values
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()

    def __rich__(self) -> Any:
        from rich import box, console, table, text

        drawn = table.Table(
            box=box.SIMPLE_HEAD if self.headers else None, show_header=bool(self.headers), show_edge=False
        )
        for header in self.headers or ("", ""):
            drawn.add_column(text.Text(header), overflow="fold")
        for row in self.rows:
            drawn.add_row(*map(text.Text, row))
        return console.Group(text.Text(self.title, style="bold"), drawn, *map(text.Text, self.notes))

    def text(self) -> str:
        from rich.console import Console

        page = io.StringIO()
        Console(file=page, width=150 if self.headers else 110, color_system=None, force_jupyter=False).print(self)
        return "\n".join(line.rstrip() for line in page.getvalue().splitlines())

    def html(self) -> str:
        def row(cells: Iterable[str], tag: str) -> str:
            return "<tr>" + "".join(f'<{tag} style="text-align:left">{html.escape(c)}</{tag}>' for c in cells) + "</tr>"

        rows = [row(self.headers, "th")] * bool(self.headers) + [row(cells, "td") for cells in self.rows]
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        # The classes keep a notebook from reading $...$ as mathematics.
        start = f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{html.escape(self.title)}</b></p>'
        return f"{start}<table>{''.join(rows)}</table>{notes}</div>"


class Result:
    """Printing and export for every result."""

    _csv_name: ClassVar[str | None] = None  # in a report, if its CSV holds something other than its JSON does

    def _table(self) -> Table:
        raise NotImplementedError

    def _tables(self) -> list[Table]:
        """For a web page, which has room for more."""
        return [self._table()]

    def _data(self) -> dict[str, Any]:
        raise NotImplementedError

    def _rows(self) -> list[dict[str, Any]]:
        """For CSV."""
        return [{name: value for name, value in self._data().items() if not isinstance(value, dict | list | tuple)}]

    def to_dict(self) -> dict[str, Any]:
        """Plain numbers, text, lists and dicts. NaN and infinity become None."""
        return plain_data(self._data())

    def to_json(self, path: str | os.PathLike[str] | None = None) -> str:
        """`to_dict()` as strict JSON, also written to `path` if one is given."""
        return _written(json.dumps(self.to_dict(), indent=2, allow_nan=False) + "\n", path)

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """The table as CSV, also written to `path` if one is given."""
        rows, page = plain_data(self._rows()), io.StringIO()
        writer = csv.DictWriter(page, list(dict.fromkeys(name for row in rows for name in row)), lineterminator="\n")
        writer.writerow({name: _inert(name) for name in writer.fieldnames})
        writer.writerows({name: _inert(value) for name, value in row.items()} for row in rows)
        return _written(page.getvalue(), path)

    def __repr__(self) -> str:
        return self._table().text()

    def __rich__(self) -> Table:
        return self._table()

    def _repr_html_(self) -> str:
        return self._table().html()


def _inert(value: Any) -> Any:
    """A spreadsheet runs text that looks like a formula."""
    return "'" + value if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")) else value


def _written(text: str, path: str | os.PathLike[str] | None) -> str:
    if path is not None:
        write_atomically(path, text)
    return text


def write_atomically(path: str | os.PathLike[str], text: str) -> None:
    path = Path(path).resolve()
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}")
    try:
        with draft.open("w", encoding="utf-8", newline="") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def plain_data(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(name): plain_data(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain_data(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def figure(value: float | None, digits: int = 3) -> str:
    if value is None or math.isnan(value):
        return "-"
    return f"{value:,.0f}" if 10**digits - 0.5 <= abs(value) < 1e7 else f"{value:.{digits}g}"


def percent(value: float) -> str:
    return f"{figure(100 * value, 2)}%" if math.isfinite(value) else "-"


def measured(value: float, stderr: float) -> str:
    """With as many digits as its error justifies."""
    known = value and 0 < stderr < math.inf and math.isfinite(value)
    digits = int(np.clip(math.log10(abs(value)) - math.log10(stderr) + 2.5, 2, 15)) if known else 10
    return f"{value:.{digits}g}"


def parameters(params: Mapping[str, float], most: int = 8) -> str:
    shown = [f"{name}={figure(value, 4)}" for name, value in params.items()]
    return ", ".join(shown[:most] + ["..."] * (len(shown) > most))
