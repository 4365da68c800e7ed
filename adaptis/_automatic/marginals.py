"""`Marginals`: a law of its own for each draw, for a total of many unlike parts.

A few hundred samples of the event cannot show a hundred laws. But a sum is best served by an exponential tilt of each
draw's own effect on the score, all with one strength. So the effects are measured, and the samples need show only that
strength, and the draws that depart from it. Each of a few causes, such as the two sides of a sum, has its own laws.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from scipy import optimize, special

from .._inputs.draws import Record
from .._inputs.tapes import Moves, Tapes, filled, ragged
from .._weights import Array, effective_size, log_sum
from ..families._normal_space import NormalSpaceFamily
from .normal_bins import BINS, OWN, bins_of, drawn, fitted_law
from .shifts import fitting_sample
from .stretches import OWN_SHARE

_POWERS = np.geomspace(1 / 3, 3, 33)  # of a draw's ratio, among which a fit chooses
_OWN_POWER = 0.25  # in logs: how far one draw's power is expected to lie from the common one
_PRICE_OF_A_LAW = 10.0  # in log likelihood, for a draw to have one fitted freely: noise alone seldom pays it
_LOG_LEAST, _LOG_SPARE = -12.0, 2.0  # ratio, beside a usual value's; and the most, over the event's improbability
_LOG_STRENGTHS = -20.0, *range(-4, 21, 2)  # for a typical effect of 1
_LARGEST_EFFECT = 1e12  # times that, which stands for an infinite score too
_EVEN_SHARE = 0.25  # spread evenly over the causes, since a small one's share is the least certain
_DIGITS = 3  # of a log ratio, to keep files small


class Marginals(NormalSpaceFamily):
    """Its arrays hold each cause's share, and its log ratios by column and bin but for a constant."""

    _laws: Array
    _tables: Array  # their log ratios

    @classmethod
    def of(cls, log_ratios: Sequence[Array], lanes: int) -> Self:
        """`lanes` is the number of a simulation's slots, or 0 for a `Model`."""
        blank = cls()._copy(_arrays={"lanes": np.array(float(lanes))})
        return blank._holding(np.array(log_ratios), np.full(len(log_ratios), 1 / len(log_ratios)))

    def _holding(self, log_ratios: Array, shares: Array) -> Self:
        laws = _laws_of(log_ratios := np.round(log_ratios, _DIGITS))
        arrays = self._arrays | {"log_ratios": log_ratios, "shares": shares}
        return self._copy(_arrays=arrays, _laws=laws, _tables=np.log(laws / OWN))

    def _restore(self, learnt: dict[str, Array]) -> Self:
        if learnt["log_ratios"].shape[::2] != (len(learnt["shares"]), BINS):
            raise ValueError("learnt laws do not match their causes or their bins")
        return NormalSpaceFamily._restore(self._holding(learnt["log_ratios"], learnt["shares"]), learnt)

    def _dimension(self) -> int:
        return self._laws.shape[1]

    def _lanes(self) -> int:
        return int(self._arrays["lanes"])

    def _noise_width(self) -> int:
        return self._dimension()

    def _shown(self) -> dict[str, Any]:
        return {"causes": len(self._laws)}

    def _described(self) -> str:
        causes = f", for each of {len(self._laws)} causes" * (len(self._laws) > 1)
        return f"a law for each draw, tilted by its own effect on the output{causes}"

    def _component_shares(self) -> Array:
        return np.append(self._arrays["shares"] * (1 - OWN_SHARE), OWN_SHARE)

    def _place(self, components: Array, noise: Array) -> Array:
        normal = noise.copy()
        for number, laws in enumerate(self._laws):
            normal[components == number] = drawn(laws, noise[components == number].T.copy()).T
        return normal

    def _moves(self, components: Array, rng: np.random.Generator) -> Moves:
        tilted, columns = components < len(self._laws), self._dimension()
        normal = self._place(own := components[tilted], rng.standard_normal((tilted.sum(), columns)))
        tapes = ragged(normal.ravel(), np.tile(np.arange(columns), len(own)), columns * np.cumsum(tilted))
        return Moves.given(tapes, self._tables.take(_cells(normal) + own[:, None] * columns * BINS).ravel())

    def _component_logs(self, normal: Array, made: Array | None) -> Array:
        """By component and sample, the log of its share times its ratio."""
        cells = _cells(normal)
        logs = [(table.take(cells) * (1.0 if made is None else made)).sum(axis=1) for table in self._tables]
        return np.array([*logs, np.zeros(len(normal))]) + np.log(self._component_shares())[:, None]

    def _joint_log_ratio(self, normal: Tapes) -> Array:
        return log_sum(self._component_logs(*filled(normal, self._dimension())))

    def _refit(self, record: Record, log_terms: Array, *, final: bool) -> Self:
        columns, found = self._dimension(), []
        normal, made, weights = fitting_sample(record, log_terms, columns, columns)
        chances, cells = special.softmax(self._component_logs(normal, made)[:-1], axis=0), _cells(normal).ravel()
        for table, own in zip(self._tables, chances, strict=True):
            support = min(effective_size(np.log(shares := own * weights + 1e-300)), own.sum()) / record.redundancy
            counts = (shares * support / shares.sum())[:, None] * (np.ones(columns) if made is None else made)
            seen = np.bincount(cells, counts.ravel(), table.size).reshape(table.shape)
            found.append(_fitted(table, seen) if support > 1 else table)
        return self._holding(np.array(found), (1 - _EVEN_SHARE) * chances @ weights + _EVEN_SHARE / len(found))


def tilted_by(heights: Array, log_chance: float) -> Array:
    """Log ratios, as strong as an event of that chance needs. `heights` are profiles, by start and column."""
    effects = heights - heights[..., heights.shape[-1] // 2, None]
    effects = np.maximum(effects[..., 1:], effects[..., :-1])  # a bin with a step in it must not be starved
    effects = np.pad(effects, [(0, 0), (0, 0), 2 * [(BINS - effects.shape[-1]) // 2]], "edge")
    if len(sizes := np.abs(effects).max(axis=2)[effects.any(axis=2)]):
        with np.errstate(over="ignore"):
            effects = np.clip(effects / np.median(sizes), -_LARGEST_EFFECT, _LARGEST_EFFECT)
    mean = effects.mean(axis=0)

    def laws(log_strength: float, effects: Array) -> Array:
        return _laws_of(np.clip(math.exp(log_strength) * effects, _LOG_LEAST, _LOG_SPARE - log_chance))

    def surplus(log_strength: float) -> float:
        return float(special.rel_entr(laws(log_strength, mean), OWN).sum()) + log_chance

    # The weakest that is enough: under a far stronger one every value of a draw may be at the cap, which is no tilt.
    enough = next((each for each in _LOG_STRENGTHS if surplus(each) > 0), _LOG_STRENGTHS[-1])
    weakest = _LOG_STRENGTHS[0]
    strength = (
        optimize.brentq(surplus, weakest, enough, xtol=0.02) if surplus(weakest) < 0 < surplus(enough) else enough
    )
    return np.log(laws(strength, effects).mean(axis=0) / OWN)


def _fitted(table: Array, counts: Array) -> Array:
    """A power of each column's ratio, near one that all share; or a law of any shape, where that is clearly better."""
    log_totals = np.log([np.exp(power * table - power * table.max(axis=1)[:, None]) @ OWN for power in _POWERS])
    log_totals += np.outer(_POWERS, table.max(axis=1))
    likelihoods = np.outer(_POWERS, (counts * table).sum(axis=1)) - counts.sum(axis=1) * log_totals
    free = np.log([fitted_law(each, 1.0) / OWN for each in counts])
    apart = (counts * free).sum(axis=1) - _PRICE_OF_A_LAW
    common = _POWERS[np.maximum(likelihoods, apart).sum(axis=1).argmax()]
    posterior = likelihoods - np.log(_POWERS / common)[:, None] ** 2 / (2 * _OWN_POWER**2)
    powers = _POWERS @ special.softmax(posterior, axis=0)
    return np.where((apart > posterior.max(axis=0))[:, None], free, powers[:, None] * table)


def _laws_of(log_ratios: Array) -> Array:
    return special.softmax(log_ratios + np.log(OWN), axis=-1) + 1e-300


def _cells(normal: Array) -> Array:
    """Each entry's place in a table by column and bin."""
    return bins_of(normal) + BINS * np.arange(normal.shape[1])
