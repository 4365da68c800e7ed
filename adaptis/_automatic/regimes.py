"""`Regimes`: a mixture over stretches of consecutive draws, in which the inputs follow fitted laws of any shape.

A stretch may be one draw, a window at any place, or all of them. So one regime can be a run of losses, a sum that
leans, too much noise, or any 4 of a group of 10; and a mixture of them serves causes that are unlike in form.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, Self

import numpy as np
from scipy import special

from .._errors import counted
from .._inputs.draws import Record
from .._inputs.tapes import Moves, Tapes, filled, ragged
from .._inputs.windows import Windows
from .._weights import Array, log_sum
from ..families._normal_space import NormalSpaceFamily
from .normal_bins import OWN, bins_of, drawn
from .shifts import MOST_FITTED, fitting_sample
from .stretches import OWN_SHARE, Regime, Search, Series, lengths_for

_EVEN_SHARE = 0.25  # spread evenly over the regimes, since a small cause's share is the least certain
_COST = 12  # numbers held for each entry of a sample, one for each length in use
_ENOUGH = 2000  # samples, for a few laws
_BLOCK = 1 << 16  # entries that are weighed at once, so that they stay in the cache


class Regimes(NormalSpaceFamily):
    """Its arrays hold each column's input, any windows, and each regime's share, laws, starts and lengths."""

    @classmethod
    def over(cls, inputs: Array, lanes: int, windows: Collection[Windows] = ()) -> Self:
        """With no regime yet. `lanes` is the number of a simulation's slots, or 0 for a `Model`."""
        slots, inputs = np.unique(inputs, return_inverse=True)
        arrays = {"inputs": inputs * 1.0, "lanes": np.array(float(lanes)), "shares": np.zeros(0)}
        rows = [(np.searchsorted(slots, each.slot), end) for each in windows for end in each.ends]
        return cls()._copy(_arrays=arrays | ({"windows": np.array(rows)} if rows else {}))

    @property
    def _windows(self) -> list[Windows]:
        inputs, ends = self._arrays.get("windows", np.zeros((0, 2))).T
        return [Windows(int(each), ends[inputs == each]) for each in np.unique(inputs)]

    def _rearranged(self, normals: Array, columns: Array | None = None, *, back: bool = False) -> Array:
        """The laws are for normals with any windows moved to a tail, where the bins are fine enough for them."""
        for windows in self._windows:
            normals, own = normals.copy(), (self._inputs if columns is None else self._inputs[columns]) == windows.slot
            normals[..., own] = windows.to_tail(normals[..., own], back=back)
        return normals

    @property
    def _inputs(self) -> Array:
        return self._arrays["inputs"].astype(int)

    @property
    def _regimes(self) -> list[Regime]:
        return list(map(Regime, *(self._arrays.get(name, ()) for name in ("laws", "starts", "lengths"))))

    def _restore(self, learnt: dict[str, Array]) -> Self:
        chances = [learnt[name] for name in ("laws", "starts", "lengths")]
        if any(each.min() < 0 or np.abs(each.sum(axis=-1) - 1).max() > 1e-9 for each in chances):
            raise ValueError("a learnt regime is not a probability distribution")
        for windows in self._copy(_arrays=learnt)._windows:
            if len(windows.ends) % 2 or not (np.diff(windows.ends, prepend=0, append=1) > 0).all():
                raise ValueError("learnt windows are not stretches of an input's range")
        return super()._restore(learnt)

    def _dimension(self) -> int:
        return len(self._arrays["inputs"])

    def _lanes(self) -> int:
        return int(self._arrays["lanes"])

    def _noise_width(self) -> int:
        return self._dimension() + 2

    def _shown(self) -> dict[str, Any]:
        return {"regimes": len(self._arrays["shares"])}

    def _described(self) -> str:
        return f"a stretch of draws that follow fitted laws, of {counted(len(self._arrays['shares']), 'kind')}"

    def _component_shares(self) -> Array:
        return np.append(self._arrays["shares"] * (1 - OWN_SHARE), OWN_SHARE)

    def _changed(self, components: Array, noise: Array) -> list[tuple[Array, Array, Array]]:
        """The law, rows and columns of each input's draws in each regime. Two normals for a row pick its stretch."""
        found = []
        for number, regime in enumerate(self._regimes):
            rows = np.flatnonzero(components == number)
            starts, rungs = map(_picked, (regime.starts, regime.lengths), noise[rows, :2].T)
            lengths = lengths_for(len(regime.starts))[rungs]
            for each in regime.log_ratios:
                columns = np.flatnonzero(self._inputs == each)
                sizes = np.clip(len(columns) - starts, 0, lengths)
                places = np.arange(sizes.sum()) + np.repeat(starts - (np.cumsum(sizes) - sizes), sizes)
                found.append((regime.laws[each], np.repeat(rows, sizes), columns[places]))
        return found

    def _place(self, components: Array, noise: Array) -> Array:
        normal = noise[:, 2:].copy()
        for law, rows, columns in self._changed(components, noise):
            normal[rows, columns] = drawn(law, normal[rows, columns])
        return self._rearranged(normal, back=True)

    def normals(self, rng: np.random.Generator, size: int) -> Array:
        components = _picked(self._component_shares(), rng.standard_normal(size))
        return self._place(components, rng.standard_normal((size, self._noise_width())))

    def _moves(self, components: Array, rng: np.random.Generator) -> Moves:
        parts = [(np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0), np.zeros(0))]
        for law, rows, columns in self._changed(components, rng.standard_normal((len(components), 2))):
            normals = drawn(law, rng.standard_normal(len(rows)))
            parts.append(
                (rows, columns, self._rearranged(normals, columns, back=True), np.log(law / OWN)[bins_of(normals)])
            )
        rows, columns, normals, log_ratios = map(np.concatenate, zip(*parts, strict=True))
        order, ends = np.argsort(rows, kind="stable"), np.cumsum(np.bincount(rows, minlength=len(components)))
        return Moves.given(ragged(normals[order], columns[order], ends), log_ratios[order])

    def _joint_log_ratio(self, normal: Tapes) -> Array:
        size, found, regimes = max(_BLOCK // self._dimension(), 16), [], self._regimes
        for first in range(0, normal.shape[0], size):
            block, made = filled(normal[first : first + size], self._dimension())
            series = Series.of(self._rearranged(block), made, self._inputs)
            logs = [*map(series.log_ratios, regimes), np.zeros(series.shape[0])]
            found.append(log_sum(logs + np.log(self._component_shares())[:, None]))
        return np.concatenate(found)

    def _refit(self, record: Record, log_terms: Array, *, final: bool) -> Self:
        cost = max(_COST * self._dimension(), MOST_FITTED // _ENOUGH)
        normal, made, weights = fitting_sample(record, log_terms, self._dimension(), cost)
        search = Search(self._rearranged(normal), made, self._inputs, weights, record.redundancy)
        regimes, masses = search.regimes(self._regimes, self._arrays["shares"])
        learnt = {name: np.array([getattr(each, name) for each in regimes]) for name in ("laws", "starts", "lengths")}
        shares = (1 - _EVEN_SHARE) * masses / masses.sum() + _EVEN_SHARE / len(masses)
        return self._copy(_arrays=self._arrays | learnt | {"shares": shares})


def _picked(chances: Array, noise: Array) -> Array:
    possible = np.flatnonzero(chances)
    return possible[np.searchsorted(np.cumsum(chances[possible])[:-1], special.ndtr(noise))]
