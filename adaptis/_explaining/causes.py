"""Which inputs are out of the ordinary in the event, and in how many separate ways.

Both work on *features*, each of which is about standard normal in an ordinary sample: a `Model`'s own standard normals;
or for each input of a simulation, how its draws lean and how far out the furthest is.
"""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass

import numpy as np
from scipy.cluster import vq
from scipy.sparse import csgraph

from .._automatic.clusters import cleaned, clusters
from .._inputs.joint import SHARED_SCALE
from .._inputs.specs import Slot
from .._weights import Array
from .samples import Samples

_CLEAR = 3.0  # standard errors, by which a spread must exceed the ordinary one to count
_PICKS, _PICKS_A_PIECE, _MOST_PIECES = 3000, 20, 100
# The cosine between two pieces of the event, above which they are one cause. A `Model`'s sum spreads over many
# features, and a simulation's lies in one.
_ALIKE, _ALIKE_IN_A_SIMULATION = 0.5, 0.75
_TOUCHING = 2.0  # standard deviations, to which a piece reaches
_LEAST_SPREAD = 0.5  # of a piece, so that the steps of a count are not taken for empty space
_LEAST_SHARE = 0.005  # of a cause; a smaller one is more often a stray piece


@dataclass(frozen=True)
class Features:
    values: Array  # a row for each sample
    labels: list[str]
    words: list[tuple[str, str]]  # for each, what a low and a high value mean
    alike: float


def features_of(samples: Samples, slots: tuple[Slot, ...], *, simulation: bool) -> Features:
    record, varying = samples.record, [slot for slot in slots if not slot.law.constant]
    assert record.normal is not None
    if not simulation:
        labels = [slot.label + (f"[{k}]" if slot.size else "") for slot in varying for k in range(slot.width)]
        return Features(record.normal, labels, [("low", "high")] * len(labels), _ALIKE)
    columns, labels, words = [], [], list[tuple[str, str]]()
    for slot in varying:
        owners, normals = _normals_of(samples, slots, slot)
        counts = np.maximum(np.bincount(owners, minlength=record.size), 1)
        if slot.options and (steps := record.draws.get(slot.label)) and steps.exposure is not None:
            for option, label in enumerate(slot.options):
                taken, due = (
                    np.bincount(steps.owner, each, record.size)
                    for each in (steps.value == option, steps.exposure[:, option])
                )
                columns.append((taken - due) / np.sqrt(due + 0.5))
                labels, words = [*labels, f"{slot.label}[{label}]"], [*words, ("seldom", "often")]
        elif not slot.options:
            highest, lowest, usual = np.zeros(record.size), np.zeros(record.size), np.sqrt(2 * np.log(counts)) + 1
            np.maximum.at(highest, owners, normals)
            np.minimum.at(lowest, owners, normals)
            columns.append(np.bincount(owners, normals, record.size) / np.sqrt(counts))
            columns.append(np.maximum(highest - usual, 0.0) + np.minimum(lowest + usual, 0.0))
            labels, words = (
                [*labels, slot.label, slot.label],
                [*words, ("low", "high"), ("once very low", "once very high")],
            )
    return Features(np.stack(columns, axis=1), labels, words, _ALIKE_IN_A_SIMULATION)


def _normals_of(samples: Samples, slots: tuple[Slot, ...], slot: Slot) -> tuple[Array, Array]:
    """A simulation's standard normals for that slot, with the sample that each belongs to."""
    tapes = samples.record.normal
    assert tapes is not None
    mine = tapes.indices % len(slots) == slots.index(slot)
    return np.repeat(np.arange(tapes.shape[0]), np.diff(tapes.indptr))[mine], tapes.data[mine]


def importance_of(
    samples: Samples, slots: tuple[Slot, ...], coupled: tuple[str, ...], *, simulation: bool
) -> dict[str, float]:
    """Each input's part in the squared shift of the standard normals, and in any spread beyond the ordinary."""
    found, column = dict.fromkeys((slot.name for slot in slots), 0.0), 0
    for slot in (slot for slot in slots if not slot.law.constant):
        if simulation:
            owners, normals = _normals_of(samples, slots, slot)
            counts, sums, squares = (
                np.bincount(owners, each, samples.record.size)[:, None] for each in (None, normals, normals**2)
            )
        else:
            sums = samples.record.normal[:, column : (column := column + slot.width)]  # type: ignore[index]
            counts, squares = np.ones((len(sums), 1), dtype=int), sums**2
        (total, noise), (excess, excess_noise) = samples.mean(sums), samples.mean(squares - counts)
        shift = (total**2 - noise**2) / np.maximum(samples.weights @ counts, 1e-9)
        spread = np.where(excess - shift > _CLEAR * excess_noise, excess - shift, 0.0)
        found[slot.name] += max(float((shift + spread).sum()), 0.0)
    # The scale that Student's copula shares acts through its inputs.
    shared, among = found.pop(SHARED_SCALE, 0.0), sum(found[name] + 1e-9 for name in coupled)
    found |= {name: found[name] + shared * (found[name] + 1e-9) / among for name in coupled}
    whole = sum(found.values())
    return {name: found[name] / whole if whole else 1 / len(found) for name in sorted(found, key=lambda k: -found[k])}


def memberships(samples: Samples, features: Features) -> Array:
    """Each sample's cause, from 0 for the largest. The event is cut into pieces, and like ones are joined."""
    points = features.values[samples.picks(_PICKS)]
    count = int(np.clip(min(samples.support, _PICKS) / _PICKS_A_PIECE, 1, min(_MOST_PIECES, 8 * points.shape[1])))
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # of pieces that end up empty
        pieces = vq.kmeans2(points, _far_apart(points, count), minit="matrix")[1]
    scale = min(samples.support / _PICKS, 1.0)

    def centres(groups: Array) -> Array:
        members = [points[groups == group] for group in np.unique(groups)]
        return np.array([cleaned(each.mean(axis=0), 1 / max(len(each) * scale, 1.0)) for each in members])

    pieces, joined = np.unique(pieces, return_inverse=True)[1], np.zeros(count, dtype=int)
    islands = _islands(points, pieces, centres(pieces))[pieces]
    for _ in range(2):
        for number, members in enumerate(clusters(centres(pieces), 0.0, features.alike)):
            joined[members] = number
        # Causes that share an input point in like directions, but there is empty space between them.
        pieces, joined = np.unique(joined[pieces] * count + islands, return_inverse=True)[1], np.zeros(count, dtype=int)
    means, shares = centres(pieces), np.bincount(pieces) / len(pieces)
    means, shares = means[shares >= _LEAST_SHARE], shares[shares >= _LEAST_SHARE]
    causes = np.argmax(features.values @ means.T - np.square(means).sum(axis=1) / 2 + np.log(shares), axis=1)
    return np.argsort(np.argsort(-np.bincount(causes, samples.weights), kind="stable"))[causes]


def _islands(points: Array, pieces: Array, centres: Array) -> Array:
    """A number for each piece, shared by those that touch, directly or through others."""
    ways = centres[:, None] - centres
    squares = np.square(ways).sum(axis=2)
    # Each piece's spread toward each other one, times their distance.
    spreads = np.array([(points[pieces == piece] @ way.T).std(axis=0) for piece, way in enumerate(ways)])
    spreads = np.maximum(spreads, _LEAST_SPREAD * np.sqrt(squares))
    return csgraph.connected_components(squares <= _TOUCHING * (spreads + spreads.T), directed=False)[1]


def _far_apart(points: Array, count: int) -> Array:
    """Each is the point furthest from those before it, so that a small cause gets one."""
    chosen, distances = [points[0]], np.full(len(points), math.inf)
    while len(chosen) < count:
        distances = np.minimum(distances, np.square(points - chosen[-1]).sum(axis=1))
        chosen.append(points[distances.argmax()])
    return np.array(chosen)


def in_words(features: Features, mean: Array, most: int = 4) -> str:
    """What is furthest from ordinary in a cause whose features have that mean."""
    order = np.argsort(-np.abs(mean))
    clear = order[np.abs(mean[order]) > 0.3 * np.abs(mean).max()]
    shown = [f"{features.labels[k]} {features.words[k][int(mean[k] > 0)]}" for k in clear[:most]]
    return ", ".join(shown + [f"and {len(clear) - most} more"] * (len(clear) > most)) or "nothing unusual"
