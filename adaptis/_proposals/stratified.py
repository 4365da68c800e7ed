"""Stratified sampling, for a model whose runs are dearer than draws.

Several candidates are drawn for each run, and sorted by the term that a regression expects of them. One is taken at
random from each run of neighbours. Each sample is still a draw from the proposal, so a poor forecast cannot bias the
estimate; a good one leaves little to chance.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from .._inputs.draws import Record
from .._threads import on_one_thread
from .._weights import Array
from .base import Proposal
from .normal_space import NormalSpace, normals_of, record_of

_CENTRES, _MOST_INPUTS_FOR_CENTRES = 60, 10  # with more inputs, all distances are alike
_ROUNDING = 0.05  # of the cone at each centre, in squared standard deviations
_SAMPLES_A_COEFFICIENT = 2
_CLEAR = 20.0  # a chi-square of two or three degrees, which chance reaches once in thousands
_MOST_FITTED, _TRIAL = 2000, 4000  # samples
_MOST_MISTAKES = 0.15  # for each hit; with more, quasi-random points alone may do better
_MOST_CANDIDATES = 8  # for each run; with more, the forecast's own mistakes are most of the error
_MOST_WORK = 3e7  # features in all, or about a third of a second


@dataclass(frozen=True, eq=False)
class Forecast:
    """Of a score's margin over the level: a cubic in each input that matters, and a cone at each centre."""

    columns: Array
    centres: Array
    coefficients: Array
    error: float = 1.0

    def features(self, normal: Array) -> Array:
        normal = normal[:, self.columns]
        squares, cones = normal**2, np.sqrt(cdist(normal, self.centres, "sqeuclidean") + _ROUNDING)
        return np.hstack([np.ones((len(normal), 1)), normal, squares, squares * normal, cones])

    def margins(self, normal: Array) -> Array:
        return np.einsum("ij,j->i", self.features(normal), self.coefficients)  # BLAS's last bits vary by worker

    def candidates(self, runs: int) -> int:
        """For each of that many."""
        return int(min(_MOST_WORK / (runs * len(self.coefficients)), _MOST_CANDIDATES))


@on_one_thread
def forecast(sampled: Proposal, hits: Array, margins: Array, share: float, rng: np.random.Generator) -> Forecast | None:
    """From the `hits` that were that `share` of a pilot, unless it cannot tell them from the rest."""
    rows = rng.permutation(np.flatnonzero(np.isfinite(margins)))[:_MOST_FITTED]
    held_out, fitting = np.split(rows, [len(rows) // 5])
    if len(fitting) < _SAMPLES_A_COEFFICIENT * (3 * hits.shape[1] + 1):
        return None
    scaled = margins / np.median(margins[rows])
    columns = _inputs_that_matter(hits[fitting], scaled[fitting])
    centres = hits[fitting[: _CENTRES * (len(columns) <= _MOST_INPUTS_FOR_CENTRES)]][:, columns]
    if len(fitting) < _SAMPLES_A_COEFFICIENT * (3 * len(columns) + 1 + len(centres)):
        return None
    found = _fitted(columns, centres, hits[fitting], scaled[fitting])
    expected, trial = found.margins(hits[held_out]), sampled.sample(rng, _TRIAL)
    normal = trial.normal if isinstance(trial.normal, np.ndarray) else normals_of(sampled.slots, trial, rng)
    caught, called = share * np.mean(expected > 0), np.mean(found.margins(normal) > 0)
    if share - caught + abs(called - caught) > _MOST_MISTAKES * share:
        return None
    return replace(found, error=2 * float(np.median(np.abs(expected - scaled[held_out]))) + 1e-12)


def _fitted(columns: Array, centres: Array, hits: Array, margins: Array) -> Forecast:
    blank, weights = Forecast(columns, centres, np.zeros(0)), 1 / (1 + margins)  # only the event's edge matters
    features = blank.features(hits) * weights[:, None]
    return replace(blank, coefficients=np.linalg.lstsq(features, margins * weights, rcond=1e-9)[0])


def _inputs_that_matter(hits: Array, margins: Array) -> Array:
    """Those that the hits move, or whose cubic stands out from noise. The rest would blur the distances to centres."""
    count, width = hits.shape
    cubics = _fitted(np.arange(width), hits[:0], hits, margins)
    parts = (cubics.features(hits) * cubics.coefficients)[:, 1:].reshape(count, -1, width).sum(axis=1)
    noise = np.var(margins - cubics.margins(hits)) / count
    moved = count * (hits.mean(axis=0) ** 2 + (hits.var(axis=0) - 1) ** 2 / 2) > _CLEAR
    matter = moved | (parts.var(axis=0) > _CLEAR * noise)
    return np.flatnonzero(matter | ~matter.any())


@dataclass(frozen=True, eq=False)
class Stratified(NormalSpace):
    forecast: Forecast
    candidates: int

    def sample(self, rng: np.random.Generator, size: int, *, evenly: bool = False) -> Record:
        normal = self.normals(rng, size * self.candidates, evenly=evenly)
        log_chances = special.log_ndtr(self.forecast.margins(normal) / self.forecast.error)
        order = np.argsort(log_chances - self.mixture._joint_log_ratio(normal))
        picks = np.arange(size) * self.candidates + rng.integers(self.candidates, size=size)
        return record_of(self.slots, normal[order[picks]])
