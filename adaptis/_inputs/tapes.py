"""A sample's *tape*: the standard normals that its draws are made from. Any model is a function of its tape.

A `Model`'s tapes are the rows of an array. A simulation's differ in length, so they are the rows of a sparse matrix, in
which draw number i of slot j has the column i × (the number of slots) + j.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from .._weights import Array

Tapes = Any  # an array, or a sparse matrix by rows
_COLUMNS = 2**31 - 1  # so that any two sets of tapes can be stacked


def ragged(normals: Array, columns: Array, ends: Array) -> Tapes:
    starts = np.concatenate([[0], ends]).astype(np.int32)
    return sparse.csr_array((normals, columns.astype(np.int32, copy=False), starts), shape=(len(ends), _COLUMNS))


def stacked(parts: Sequence[Tapes]) -> Tapes:
    if len(parts) == 1:
        return parts[0]
    return sparse.vstack(parts, format="csr") if sparse.issparse(parts[0]) else np.concatenate(parts)


def entries(tapes: Tapes) -> Array:
    """Every normal, tape after tape."""
    return tapes.data if sparse.issparse(tapes) else tapes.ravel()


def with_entries(tapes: Tapes, normals: Array) -> Tapes:
    return ragged(normals, tapes.indices, tapes.indptr[1:]) if sparse.issparse(tapes) else normals.reshape(tapes.shape)


def span(tapes: Tapes) -> int:
    """How many columns are in use."""
    return int(tapes.indices.max(initial=-1)) + 1 if sparse.issparse(tapes) else tapes.shape[1]


def filled(tapes: Tapes, columns: int) -> tuple[Array, Array | None]:
    """The first columns as an array, with 0 for a draw that was never made; and which were made, unless all were."""
    if not sparse.issparse(tapes):
        return tapes, None
    rows, inside = np.repeat(np.arange(tapes.shape[0]), np.diff(tapes.indptr)), tapes.indices < columns
    places = (rows * columns + tapes.indices)[inside]
    normals, made = np.zeros((tapes.shape[0], columns)), np.zeros((tapes.shape[0], columns))
    normals.ravel()[places], made.ravel()[places] = tapes.data[inside], 1.0
    return normals, None if len(places) == made.size else made


@dataclass(frozen=True)
class Widening:
    """Stretches the part of each normal beyond ±`edge` by `width`. With an edge of 0 it multiplies the spread."""

    width: float = 1.0
    edge: float = 0.0

    def as_for(self, other: Widening, tapes: Tapes) -> Tapes:
        """The tapes that the other widens into the same draws."""
        return with_entries(tapes, other.applied(self.applied(entries(tapes)), -1))

    def applied(self, normals: Array, power: float = 1.0) -> Array:
        """A `power` of −1 undoes it."""
        if self.width == 1:
            return normals
        return normals + (self.width**power - 1) * (normals - np.clip(normals, -self.edge, self.edge))

    def statistics(self, tapes: Tapes) -> Array:
        """Of each tape once it is widened: all that its density depends on, at any width with this edge."""
        if not sparse.issparse(tapes):
            beyond = np.maximum(np.abs(tapes) - self.edge, 0.0) * self.width
            return np.array(
                [np.count_nonzero(beyond, axis=1), self.edge * beyond.sum(axis=1), np.square(beyond).sum(axis=1) / 2]
            )
        far = np.flatnonzero(np.abs(tapes.data) > self.edge)
        beyond, rows = (
            (np.abs(tapes.data[far]) - self.edge) * self.width,
            np.searchsorted(tapes.indptr, far, "right") - 1,
        )
        return np.array([np.bincount(rows, part, tapes.shape[0]) for part in (None, self.edge * beyond, beyond**2 / 2)])

    def log_ratio(self, statistics: Array) -> Array:
        """log(widened density / standard density)."""
        return np.array([-np.log(self.width), 1 - 1 / self.width, 1 - self.width**-2]) @ statistics


@dataclass(frozen=True)
class Moves:
    """How to make new tapes from the `rows` of `parents`. Each array has an entry for each new tape.

    A normal is `touched` with that chance, and then becomes `kept` × itself + `fresh` × a new normal. One that the
    parent lacks is new, and so is every one after a simulation's score has passed `replayed_to`.
    """

    parents: Tapes
    rows: Array
    touched: Array
    kept: Array
    fresh: Array
    replayed_to: Array
    widening: Widening = Widening()
    spreads: Array | None = None  # if given, the parents are the means of a proposal, which ends when the tilt does
    log_ratios: Array | None = None  # if given, they are a proposal's own draws, with these for their entries

    @classmethod
    def alike(cls, parents: Tapes, rows: Array, touched: float, kept: float, fresh: float) -> Moves:
        ones = np.ones(len(rows))
        return cls(parents, rows, touched * ones, kept * ones, fresh * ones, np.inf * ones)

    @classmethod
    def copying(cls, parents: Tapes) -> Moves:
        return cls.alike(parents, np.arange(parents.shape[0]), 0.0, 1.0, 0.0)

    @classmethod
    def about(cls, means: Tapes, spreads: Array, rows: Array) -> Moves:
        """New normals about those means, with a standard deviation for each of their entries."""
        return replace(cls.alike(means, rows, 1.0, 1.0, 1.0), spreads=spreads)

    @classmethod
    def given(cls, draws: Tapes, log_ratios: Array) -> Moves:
        return replace(cls.copying(draws), log_ratios=log_ratios)

    def __len__(self) -> int:
        return len(self.rows)

    def part(self, rows: Array) -> Moves:
        """With only the parents that those need."""
        each = {name: getattr(self, name)[rows] for name in ("touched", "kept", "fresh", "replayed_to")}
        return replace(self, parents=self.parents[self.rows[rows]], rows=np.arange(len(rows)), **each)

    def made(self, rng: np.random.Generator) -> Array:
        """The new tapes, where all have one length."""
        tapes = self.parents[self.rows]
        whole, some = np.flatnonzero(self.touched >= 1), np.flatnonzero((self.touched > 0) & (self.touched < 1))
        noise, kept = rng.standard_normal((len(whole), tapes.shape[1])), tapes[whole]
        noise *= self.fresh[whole, None]
        kept *= self.kept[whole, None]
        tapes[whole] = np.add(kept, noise, out=noise)
        touched = rng.random((len(some), tapes.shape[1]), np.float32) < self.touched[some, None].astype(np.float32)
        rows, columns = np.divmod(np.flatnonzero(touched), max(tapes.shape[1], 1))
        rows = some[rows]
        tapes[rows, columns] = self.kept[rows] * tapes[rows, columns] + self.fresh[rows] * rng.standard_normal(
            len(rows)
        )
        return tapes
