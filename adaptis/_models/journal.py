"""A `Model`'s runs, kept in SQLite as each one ends, so that none is ever made twice.

A run is looked up by its inputs. Each call notes how many runs it found when it first began, and learns from those
alone; so after a kill, the same call takes the same course.
"""

from __future__ import annotations

import contextlib
import json
import os
import secrets
import sqlite3
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._errors import ArgumentError
from .._weights import Array

VERSION = 1
_APPLICATION = 0x41495331  # marks the file as ours
_PATIENCE = 120.0  # seconds to wait for another worker's write
_TABLES = (
    "CREATE TABLE about (inputs TEXT NOT NULL, seed INTEGER NOT NULL)",
    "CREATE TABLE runs (number INTEGER PRIMARY KEY, draws BLOB NOT NULL UNIQUE, inputs TEXT, outputs TEXT NOT NULL)",
    "CREATE TABLE calls (call TEXT PRIMARY KEY, runs_before INTEGER NOT NULL)",
)
Outputs = dict[str, float]  # NaN where the run failed


class Journal:
    """It holds no connection, so that it can be sent to workers. They must all see the file."""

    def __init__(self, path: Any, inputs: dict[str, str]) -> None:
        if not isinstance(path, str | os.PathLike):
            raise ArgumentError(f"journal must be the path of a file, not {path!r}.")
        self.path = os.path.abspath(path)
        with self._transaction(writing=True) as base:
            marks = [base.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version")]
            if not base.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
                for statement in (
                    *_TABLES,
                    f"PRAGMA application_id = {_APPLICATION}",
                    f"PRAGMA user_version = {VERSION}",
                ):
                    base.execute(statement)
                base.execute("INSERT INTO about VALUES (?, ?)", (json.dumps(inputs), secrets.randbits(62)))
            elif marks[0] != _APPLICATION:
                raise ArgumentError(
                    f"{self.path} is a database, but not a journal. It was left as it is; name another file."
                )
            elif marks[1] > VERSION:
                raise ArgumentError(f"{self.path} is from a newer version of adaptis (format {marks[1]}). Upgrade.")
            recorded, self.seed = base.execute("SELECT inputs, seed FROM about").fetchone()
        if list((known := json.loads(recorded)).items()) != list(inputs.items()):
            raise ArgumentError(
                f"The journal {self.path} is for other inputs: {known}, not {inputs}. Name another file."
            )

    @contextlib.contextmanager
    def _transaction(self, *, writing: bool = False) -> Iterator[sqlite3.Connection]:
        try:
            with contextlib.closing(sqlite3.connect(self.path, _PATIENCE, isolation_level=None)) as base:
                base.execute("BEGIN IMMEDIATE" if writing else "BEGIN")
                yield base
                base.execute("COMMIT")
        except sqlite3.Error as error:
            raise ArgumentError(
                f"Cannot use {self.path} as a journal: {error}. Check the file and its folder."
            ) from error

    def find(self, draws: Array) -> list[Outputs | None]:
        """For each row of the slots' values."""
        with self._transaction() as base:
            rows = [base.execute("SELECT outputs FROM runs WHERE draws = ?", (_key(row),)).fetchone() for row in draws]
        return [row and json.loads(row[0]) for row in rows]

    def add(self, draws: Array, inputs: Sequence[dict[str, Any]], outputs: Sequence[Outputs]) -> None:
        """`inputs` are for the user to read."""
        rows = zip(map(_key, draws), map(json.dumps, inputs), map(json.dumps, outputs), strict=True)
        with self._transaction(writing=True) as base:
            base.executemany(
                "INSERT INTO runs (draws, inputs, outputs) VALUES (?, ?, ?) "
                "ON CONFLICT (draws) DO UPDATE SET outputs = excluded.outputs",
                rows,
            )

    def before(self, call: str) -> tuple[list[Array], list[Outputs]]:
        """The runs that were there when that call first began, in an order that does not depend on the workers."""
        with self._transaction(writing=True) as base:
            base.execute("INSERT OR IGNORE INTO calls SELECT ?, coalesce(max(number), 0) FROM runs", (call,))
            rows = base.execute(
                "SELECT draws, outputs FROM runs "
                "WHERE number <= (SELECT runs_before FROM calls WHERE call = ?) ORDER BY draws",
                (call,),
            ).fetchall()
        return [np.frombuffer(draws, "<f8") for draws, _ in rows], [json.loads(outputs) for _, outputs in rows]


def _key(draws: Array) -> bytes:
    return draws.astype("<f8").tobytes()
