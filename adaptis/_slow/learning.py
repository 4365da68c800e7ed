"""Spending real runs where they teach the stand-in most: where its sign is in doubt, and the inputs are likely."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._weights import Array, log_sum, normalised, picked_evenly
from .stand_in import StandIn

_WIDTHS = np.array([1.0, 1.4, 2.0, 2.8, 3.8])  # of the broad candidates, which reach a probability of about 1e-15
_CANDIDATES, _SHORTLIST = 5000, 400  # of each kind in a round; and those among which a batch is chosen
_CENTRES = 40  # of the candidates that follow the last round's doubt
_FIRST_RADII = 2.0, 5.5  # between which the first runs lie
_SCOUTING = 4  # one run in so many goes far from all the others, to look for a separate region
_BEYOND = 1.5  # standard deviations past the known region, where a scout still finds those that matter
_DOUBT = 1.5  # times the stand-in's own standard deviation
_SURE = 0.003  # the share of the event whose sign is in doubt, at which learning may end
_REFIT_GROWTH = 1.35  # in runs, between searches for the kernel's parameters


@dataclass(frozen=True)
class Cloud:
    """Weighted standard normals, with the stand-in's view of them."""

    points: Array
    log_masses: Array
    means: Array
    sds: Array

    @property
    def log_chance(self) -> float:
        return float(log_sum(self.log_masses + special.log_ndtr(self.means / self.sds)))

    @property
    def log_doubts(self) -> Array:
        return self.log_masses + special.log_ndtr(-np.abs(self.means) / (_DOUBT * self.sds))


def learn(
    run: Callable[[Array], Array], known: tuple[Array, Array], runs: int, batch: int, rng: np.random.Generator
) -> tuple[StandIn, Cloud]:
    """From the `known` points and margins and up to that many more. `run` gives margins, or none if time is up."""
    points, margins = known
    dimension, centres, limit = points.shape[1], points[:0], len(points) + runs
    if (first := min(max(2 * dimension + 4, batch, runs // 5), runs // 2 + 1) - len(points)) > 0:
        radii = np.linspace(*_FIRST_RADII, first) * (np.arange(first) > 0)
        points = np.concatenate([points, new := _far_from(points, radii, rng)])
        margins = np.append(margins, run(new))
    stand_in, fitted, sure = StandIn(points, margins), len(points), 0
    while True:
        cloud = _cloud(stand_in, centres, rng)
        sure = sure + 1 if log_sum(cloud.log_doubts) < cloud.log_chance + math.log(_SURE) else 0
        if (size := min(batch, limit - len(points))) <= 0 or (sure > 2 and len(points) > limit - runs / 2):
            return stand_in, cloud
        wanted = np.logaddexp(
            cloud.log_doubts - log_sum(cloud.log_doubts),
            cloud.log_masses + special.log_ndtr(cloud.means / cloud.sds) - cloud.log_chance,
        )
        centres = cloud.points[rng.choice(len(wanted), _CENTRES, p=normalised(wanted))]
        scouts, depth = size // (2 if sure else _SCOUTING), -special.ndtri_exp(min(cloud.log_chance, -1.0))
        new = _most_telling(stand_in, cloud, size - scouts)
        new = np.concatenate(
            [new, _far_from(np.concatenate([points, new]), np.full(scouts, min(depth, 8.0) + _BEYOND), rng)]
        )
        if not len(found := run(new)):
            return stand_in, cloud
        points, margins = np.concatenate([points, new]), np.append(margins, found)
        refit = len(points) >= min(_REFIT_GROWTH * fitted, limit)
        stand_in, fitted = StandIn(points, margins, stand_in.kernel, refit=refit), len(points) if refit else fitted


def _cloud(stand_in: StandIn, centres: Array, rng: np.random.Generator) -> Cloud:
    """From a mixture of broad normals about the origin, and standard ones about the `centres`."""
    dimension = stand_in.points.shape[1]
    points = rng.standard_normal((_CANDIDATES, dimension)) * np.resize(_WIDTHS, _CANDIDATES)[:, None]
    if len(centres):
        near = rng.standard_normal((_CANDIDATES, dimension)) + np.resize(centres, (_CANDIDATES, dimension))
        points = np.concatenate([points, near])
    squares = np.square(points).sum(axis=1)
    logs = np.outer(1 - _WIDTHS**-2, squares / 2) - (dimension * np.log(_WIDTHS) + math.log(len(_WIDTHS)))[:, None]
    if len(centres):
        logs = np.vstack(
            [logs, centres @ points.T - (np.square(centres).sum(axis=1) / 2 + math.log(len(centres)))[:, None]]
        )
    return Cloud(points, -log_sum(logs) - math.log(_CANDIDATES), *stand_in.predict(points))


def _most_telling(stand_in: StandIn, cloud: Cloud, count: int) -> Array:
    """Each removes the most doubt from the others, given that those before it will be run."""
    # Evened weights keep a small region's doubt on the list.
    rows, chances = picked_evenly(normalised(cloud.log_doubts * 0.6), _SHORTLIST)
    rows = np.union1d(rows, np.argsort(-cloud.log_doubts)[:count]) if len(rows) < count else rows
    masses = normalised(cloud.log_masses[rows] - (np.log(chances) if len(chances) == len(rows) else 0.0))
    short = replace(cloud, points=cloud.points[rows], means=np.abs(cloud.means[rows]))
    covariance, chosen = stand_in.covariance(short.points), list[int]()
    for _ in range(count):
        variances = np.maximum(np.diag(covariance), 1e-12)
        after = np.maximum(variances - covariance**2 / variances[:, None], 1e-14)
        left = special.ndtr(-short.means / (_DOUBT * np.sqrt(after))) @ masses - 1e-15 * variances / variances.max()
        left[chosen] = np.inf
        chosen.append(best := int(left.argmin()))
        covariance = covariance - np.outer(covariance[best], covariance[best]) / variances[best]
    return short.points[chosen]


def _far_from(points: Array, radii: Array, rng: np.random.Generator) -> Array:
    """New points at those distances from the origin, each as far as can be from all the others.

    The axes are tried too, since a separate way to fail often rests on one input.
    """
    dimension, chosen = points.shape[1], points
    directions = rng.standard_normal((_SHORTLIST, dimension))
    directions = np.vstack(
        [np.eye(dimension), -np.eye(dimension), directions / np.linalg.norm(directions, axis=1)[:, None]]
    )
    favour = np.where(np.arange(len(directions)) < 2 * dimension, 2.0, 1.0)
    for radius in radii:
        distances = radius**2 - 2 * radius * directions @ chosen.T + np.square(chosen).sum(axis=1)
        chosen = np.vstack([chosen, radius * directions[np.argmax(distances.min(axis=1, initial=1e9) * favour)]])
    return chosen[len(points) :]
