"""Telling causes apart among noisy points in many dimensions, of which each cause moves only some."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._threads import on_one_thread
from .._weights import Array

_MEDIAN_SQUARE = 0.455  # of a standard normal
_STEP_PRICE = 12.0  # in squared standard errors, which noise alone seldom gains at the best of a thousand cuts
_FEWEST_SEEN = 4  # samples, for one entry to stand alone


def lead_noise(leads: Array) -> float:
    """The variance of an entry that no cause moves. Most are such, unless there are very few."""
    return max(min(float(np.median(leads**2)) / _MEDIAN_SQUARE, 0.05 * leads.shape[1]), 0.02)


@on_one_thread
def clusters(points: Array, noise: float, least_cosine: float) -> list[Array]:
    """The rows of each. The point with the most neighbours leads the first, and so on with those that are left."""
    clear = np.where(points**2 > 4 * noise, points, 0.0)
    faint = np.square(clear).sum(axis=1) < np.square(points).sum(axis=1) / 2  # a small shift in each of many draws
    clear = np.where(faint[:, None], points, clear).astype(np.float32)
    clear = clear[:, clear.any(axis=0)]
    units = clear / np.maximum(np.linalg.norm(clear, axis=1), 1e-9)[:, None]
    near = units @ units.T > least_cosine
    free, found = near.diagonal().copy(), []  # a point at the origin has no direction, and is not near itself
    for leader in np.argsort(-near.sum(axis=1), kind="stable"):
        if free[leader]:
            # Its neighbours' mean is less noisy than it is, and may gather more.
            centre = units[near[leader] & free].mean(axis=0)
            members = (near[leader] | (units @ centre > least_cosine**0.5 * np.linalg.norm(centre))) & free
            free &= ~members
            found.append(np.flatnonzero(members))
    return found


def cleaned(mean: Array, noise: Any) -> Array:
    """Entries that stand out from noise of that variance are kept. The rest are shrunk toward what they share."""
    noise = np.broadcast_to(noise, mean.shape) + 1e-12
    common = float(np.median(mean))
    common *= common**2 * len(mean) > 20 * noise.mean()
    rest = (mean - common) ** 2 <= (2 * math.log(len(mean)) + 2) * noise
    if not rest.any():
        return mean
    common = float(mean[rest].mean()) if common else 0.0
    # James and Stein's factor, taken only where the spread is clearly more than noise.
    spread = float(np.mean((mean[rest] - common) ** 2 / noise[rest]))
    kept = 1 - 1 / spread if spread > 1.3 + 3 * math.sqrt(2 / rest.sum()) else 0.0
    return np.where(rest, common + kept * (mean - common), mean)


def in_steps(mean: Array, seen: Array) -> Array:
    """A series of means, each of that many standard normals, as a few level steps; 0 where it cannot be told from 0.

    Steps pool the evidence for a long, faint shift, and keep a short one sharp. They come from binary segmentation,
    which would overlook a short one in the middle; so what matters should lie toward the ends.
    """
    price, found, spans = (
        2 * math.log(len(mean)) + 2,
        np.zeros(len(mean)),
        [(0, len(mean) // 2), (len(mean) // 2, len(mean))],
    )
    sums, counts = (np.append(0.0, np.cumsum(each)) for each in (mean * seen, seen))
    while spans:
        first, last = spans.pop()
        total, count = sums[last] - sums[first], counts[last] - counts[first]
        left, before = sums[first + 1 : last] - sums[first], counts[first + 1 : last] - counts[first]
        gains = (left - before * total / count) ** 2 * count / (before * (count - before))
        if gains.max(initial=0.0) > _STEP_PRICE:
            cut = first + 1 + int(gains.argmax())
            spans += [(first, cut), (cut, last)]
        elif total**2 / count > _STEP_PRICE:
            found[first:last] = total / count
    return np.where(((mean - found) ** 2 * seen > price) & (seen > _FEWEST_SEEN), mean, found)


def unlike(points: Array, known: Array, least_cosine: float = 0.6) -> bool:
    """Whether any of the points is far in direction from all the known ones."""
    units, others = (each / np.maximum(np.linalg.norm(each, axis=1), 1e-9)[:, None] for each in (points, known))
    return bool(((units @ others.T).max(axis=1, initial=0.0) < least_cosine).any())
