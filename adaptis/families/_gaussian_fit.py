"""Fitting Gaussians to weighted samples in standard normal space, in few dimensions or many."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from .._threads import on_one_thread
from .._weights import Array, log_sum

Fit = TypeVar("Fit")
MOST_DIRECTIONS = 6
_COUNTS = (1, 2, 3, 4, 6, 8, 12, 16)
_THIN_MARGIN, _BY_CHANCE = 3.0, 0.01  # times an upper bound on a variance; and the chance that the bound is too low
_THINNEST = 1e-12  # a variance, below which rounding would spoil a log density


class Gaussians(NamedTuple):
    shares: Array
    means: Array
    covariances: Array


def _features(points: Array) -> Array:
    """1, x and the products of pairs: a Gaussian's log density is linear in these."""
    products = (points[:, :, None] * points[:, None, :]).reshape(len(points), -1)
    return np.hstack([np.ones((len(points), 1)), points, products])


def _coefficients(means: Array, covariances: Array) -> Array:
    precisions = np.linalg.inv(covariances)
    linear = np.einsum("kij,kj->ki", precisions, means)
    constant = -0.5 * (np.linalg.slogdet(covariances)[1] + np.einsum("ki,ki->k", linear, means))
    quadratic = -0.5 * (precisions - np.eye(means.shape[1]))
    return np.hstack([constant[:, None], linear, quadratic.reshape(len(means), -1)])


def component_log_ratios(points: Array, means: Array, covariances: Array) -> Array:
    """log(component / standard normal), one row a component."""
    return _coefficients(means, covariances) @ _features(points).T


def subspaces(normal: Array, weights: Array, size: float) -> list[tuple[Array, float]]:
    """Candidate bases for the directions in which the samples differ from noise, each with its count of parameters."""
    dimension = normal.shape[1]
    if dimension <= 2:
        return [(np.eye(dimension), 0.0)]
    mean, squares = weights @ normal, weights @ normal**2
    bulk = float(np.median(squares - mean**2))
    # Twice the log likelihood ratio of each input against a standard normal.
    surprise = size * (squares - 1 - np.log(np.maximum(squares - mean**2, 1e-12)))
    active = surprise > 2 * math.log(dimension) + 5
    found = []
    if dimension <= MOST_DIRECTIONS:
        found.append((np.eye(dimension), 0.0))
    if 0 < active.sum() <= min(MOST_DIRECTIONS, dimension - 1):
        found.append((np.eye(dimension)[:, active], float(active.sum())))
    direction, cost = denoised(mean, (squares - mean**2) / size)
    directions = [direction / np.linalg.norm(direction)] if direction.any() else []
    found += [(directions[0][:, None], cost)] if directions else []
    known, centred = len(directions), normal - mean
    for unit in directions:
        centred = centred - np.outer(centred @ unit, unit)
    variances, axes = np.linalg.eigh((centred.T * weights) @ centred)
    variances, axes = variances[len(directions) :], axes[:, len(directions) :]
    # Sampling noise alone spreads eigenvalues to the Marchenko–Pastur edges.
    spread = math.sqrt(dimension / size) + 1.5 / math.sqrt(size)
    excess = np.maximum(variances / (bulk * (1 + spread) ** 2), bulk * max(1 - spread, 0) ** 2 / (variances + 1e-9) / 2)
    for axis in np.argsort(-excess)[: MOST_DIRECTIONS - 1]:
        if excess[axis] > 1.1 or not directions:
            directions.append(axes[:, axis])
            cost += 2 * dimension
    return found + [(np.linalg.qr(np.array(directions).T)[0], cost)] * (len(directions) > known)


@on_one_thread
def score_slope(normal: Array, scores: Array | None, size: float) -> list[tuple[Array, float]]:
    """The direction in which the score rises, if it is nearly linear: far less noisy than the mean of many inputs."""
    count, dimension = normal.shape
    if scores is None or dimension <= MOST_DIRECTIONS or count < 1.2 * dimension + 20:
        return []
    if not 0 < (span := np.ptp(scores) if np.isfinite(scores).all() else 0) < math.inf:
        return []
    centred, rises = normal - normal.mean(axis=0), (scores - scores.mean()) / span
    slope = np.linalg.solve(centred.T @ centred + 1e-9 * np.eye(dimension), centred.T @ rises)
    noise = np.square(rises - centred @ slope).sum() / (count - dimension - 1) ** 2 / (slope @ slope + 1e-300)
    if dimension * noise > 0.1:
        return []
    # The slope's error in each input costs as a parameter fitted from 1 / noise samples would.
    direction = slope / np.linalg.norm(slope)
    return [(direction[:, None], 1 + dimension * noise * size * float(normal.mean(axis=0) @ direction) ** 2)]


def denoised(mean: Array, noise: Array) -> tuple[Array, float]:
    """The mean, shrunk (James–Stein) toward a value that most inputs share, and its count of parameters."""
    common = float(np.median(mean))
    apart = (mean - common) ** 2 > noise * (2 * math.log(len(mean)) + 4)
    if apart.all():
        return mean, float(len(mean))
    common, variance = mean[~apart].mean(), noise[~apart].mean() + 1e-300
    common = common if common**2 > 6 * variance / (~apart).sum() else 0.0
    keep = max(0.0, 1 - variance / max(np.mean((mean[~apart] - common) ** 2), 1e-300))
    return np.where(apart, mean, common + keep * (mean - common)), 1 + apart.sum() + keep * (~apart).sum()


def fit_mixture(points: Array, weights: Array, size: float, count: int | None) -> tuple[Gaussians, float]:
    """Weighted EM, with `count` components or the best number, and its penalised log likelihood per sample."""
    dimension, features = points.shape[1], _features(points)

    def fitted(count: int) -> tuple[Gaussians, float]:
        found, likelihood = _expectation_maximisation(points, features, weights, size, count)
        return found, likelihood - len(found.shares) * (1 + dimension * (dimension + 3) / 2) / size

    return _best_count(fitted, [count] if count else _COUNTS)


def _best_count(fitted: Callable[[int], tuple[Fit, float]], counts: Sequence[int]) -> tuple[Fit, float]:
    """Add components until twice running it has not helped."""
    best, misses = fitted(counts[0]), 0
    for count in counts[1:]:
        trial = fitted(count)
        best, misses = (trial, 0) if trial[1] > best[1] + 0.01 else (best, misses + 1)
        if misses == 2:
            break
    return best


def _seeded(points: Array, weights: Array, count: int) -> Array:
    """A first responsibility of each component for each point.

    Seeds are far apart, and favour weight only mildly, so that a small region gets its own.
    """
    pull = weights**0.3
    distances = [np.square(points - points[weights.argmax()]).sum(axis=1)]
    while len(distances) < count:
        distances.append(np.square(points - points[(np.min(distances, axis=0) * pull).argmax()]).sum(axis=1))
    return (np.argmin(distances, axis=0) == np.arange(count)[:, None]).astype(float)


def fit_design_points(normal: Array, weights: Array, size: float, count: int | None) -> tuple[Array, Gaussians, float]:
    """One component for each failure region, standard normal except along its own mean: a basis, the fit, its score.

    With so few parameters a component, many regions can be told apart in many dimensions.
    """
    leading = normal @ np.linalg.eigh((normal.T * weights) @ normal)[1][:, ::-1]

    def fitted(count: int) -> tuple[tuple[Array, Array, Array], float]:
        responsibility = _seeded(leading[:, :count], weights, count)
        for _ in range(12):
            responsibility = responsibility[responsibility @ weights > 1e-9]
            shares = responsibility @ weights
            means = (responsibility * weights) @ normal / shares[:, None]
            logs = means @ normal.T + (np.log(shares) - np.square(means).sum(axis=1) / 2)[:, None]
            responsibility = np.exp(logs - log_sum(logs))
        support = shares**2 / np.maximum(np.square(responsibility * weights).sum(axis=1), 1e-300)
        cleaned = [denoised(mean, np.full(len(mean), 1 / max(n, 1.0))) for mean, n in zip(means, support, strict=True)]
        means = np.array([mean for mean, _ in cleaned])
        lengths = np.linalg.norm(means, axis=1)[:, None]
        along = means @ normal.T / np.maximum(lengths, 1e-12)
        scatter = (responsibility * weights * (along - lengths) ** 2).sum(axis=1) * size
        variances = ((scatter + 2) / (shares * size + 2))[:, None]
        logs = np.log(shares)[:, None] + (along**2 - (along - lengths) ** 2 / variances - np.log(variances)) / 2
        return (shares, means, variances), float(weights @ log_sum(logs)) - sum(cost + 2 for _, cost in cleaned) / size

    (shares, means, variances), score = _best_count(fitted, [count] if count else [*_COUNTS[1:], 24])
    basis = np.linalg.qr(means.T)[0]
    inside = means @ basis
    units = inside / np.maximum(np.linalg.norm(inside, axis=1), 1e-12)[:, None]
    covariances = np.eye(basis.shape[1]) + (variances - 1)[:, :, None] * units[:, :, None] * units[:, None, :]
    return basis, Gaussians(shares, inside, covariances), score


def _expectation_maximisation(
    points: Array, features: Array, weights: Array, size: float, count: int
) -> tuple[Gaussians, float]:
    dimension, responsibility, likelihood = points.shape[1], _seeded(points, weights, count), -math.inf
    for _ in range(25):
        sums = (responsibility * weights) @ features
        sums = sums[sums[:, 0] > 1e-9]
        shares, means = sums[:, 0], sums[:, 1 : dimension + 1] / sums[:, :1]
        scatter = (sums[:, dimension + 1 :] / sums[:, :1]).reshape(-1, dimension, dimension)
        scatter -= means[:, :, None] * means[:, None, :]
        covariances = _shrunk(scatter, means, shares * size)
        logs = _coefficients(means, covariances) @ features.T + np.log(shares)[:, None]
        total = log_sum(logs)
        previous, likelihood = likelihood, float(weights @ total)
        if count == 1 or likelihood - previous < 2e-3:
            break
        responsibility = np.exp(logs - total)
    return Gaussians(shares, means, covariances), likelihood


def _shrunk(scatter: Array, means: Array, support: Array) -> Array:
    """Toward the spread that a tail so far out has, unless enough samples show a component to be far thinner."""
    (variances, axes), dimension, support = np.linalg.eigh(scatter), means.shape[1], support[:, None]
    usual = (1 + np.square(means).sum(axis=1, keepdims=True)) ** -0.5
    shrunk = (variances * support + usual * dimension) / (support + dimension)
    # Chance alone flattens samples by a factor f with a probability of about f ** (-spare / 2).
    spare = np.maximum(support - dimension, 0.1)
    widest = _THIN_MARGIN * np.maximum(variances, _THINNEST) * _BY_CHANCE ** (-2 / spare)
    return (axes * np.minimum(widest, shrunk)[:, None, :]) @ axes.transpose(0, 2, 1)
