"""Laws of any shape for one standard normal, as the chances of fine bins. Each bin keeps the normal's own shape."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage, special

from .._inputs.laws import TINY
from .._weights import Array

_REACH, BINS_A_UNIT = 12, 32  # the outer bins hold all that is beyond
BINS = 2 * _REACH * BINS_A_UNIT
CENTRES = (np.arange(BINS) + 0.5) / BINS_A_UNIT - _REACH
_OUTER_TAILS = special.ndtr(-np.abs(CENTRES) - 0.5 / BINS_A_UNIT) * (np.arange(BINS) % (BINS - 1) > 0)
OWN = special.ndtr(0.5 / BINS_A_UNIT - np.abs(CENTRES)) - _OUTER_TAILS
_COARSE_OWN = OWN.reshape(-1, BINS_A_UNIT).sum(axis=1)
_PRICE_OF_A_MOMENT, _PRICE_OF_A_STEP = 4.0, 6.0  # in log likelihood: noise alone seldom pays them
_BLURS = 0.1, 0.4  # in standard deviations
_SPILL = 0.12  # of a stretch's draws, in all, that each blur may move


def bins_of(normals: Array) -> Array:
    return np.clip((normals + _REACH) * BINS_A_UNIT, 0, BINS - 1).astype(np.intp)


def drawn(law: Array, noise: Array) -> Array:
    """Its quantiles where those standard normals have theirs. Several laws each have a row of them."""
    laws, places = np.atleast_2d(law, special.ndtr(noise))
    ends = np.cumsum(laws, axis=1)
    bins = np.array([np.searchsorted(own[:-1], row) for own, row in zip(ends, places, strict=True)])
    cells = bins + BINS * np.arange(len(laws))[:, None]
    within = np.clip((ends.take(cells) - places) / laws.take(cells), 1e-12, 1 - 1e-12)
    upper = bins >= BINS // 2
    normals = special.ndtri(_OUTER_TAILS[bins] + OWN[bins] * np.where(upper, within, 1 - within))
    return np.where(upper, -normals, normals).reshape(noise.shape)


def fitted_law(counts: Array, stretch: float) -> Array:
    """The simplest law that explains those counts: steps in the density of the standard normal, or of another.

    Samples show an edge only roughly, so the law is then blurred, as much as a run of `stretch` draws can bear.
    """
    total, coarse = counts.sum() + TINY, counts.reshape(-1, BINS_A_UNIT).sum(axis=1)
    if coarse @ np.log(coarse / total / _COARSE_OWN + TINY) < _PRICE_OF_A_MOMENT:  # as for most inputs, and quickly
        return OWN
    mean = counts @ CENTRES / total
    mean *= total * mean**2 / 2 > _PRICE_OF_A_MOMENT
    variance = max(counts @ (CENTRES - mean) ** 2 / total, _BLURS[0] ** 2)
    variance = variance if total * (variance - 1 - math.log(variance)) / 2 > _PRICE_OF_A_MOMENT else 1.0
    law, cuts = stepped(counts, OWN)
    if moments := int(mean != 0) + int(variance != 1):
        normal = special.softmax(np.log(OWN) + (CENTRES**2 - (CENTRES - mean) ** 2 / variance) / 2)
        other, more = stepped(counts, normal + TINY)
        if counts @ np.log(other / law) > _PRICE_OF_A_MOMENT * moments + _PRICE_OF_A_STEP * (more - cuts):
            law = other
    elif not cuts:
        return OWN
    for blurred in (*(ndimage.gaussian_filter1d(law, blur * BINS_A_UNIT) for blur in _BLURS), OWN):
        law = law + (blurred - law) * _SPILL / max(stretch * np.abs(blurred - law).sum() / 2, 1.0)
    return law / law.sum()


def stepped(counts: Array, chances: Array) -> tuple[Array, int]:
    """Those chances, with a factor on each of a few runs of bins, by binary segmentation; and the number of cuts."""
    found, spans, cuts = np.empty(len(counts)), [(0, len(counts))], 0
    while spans:
        part = slice(*spans.pop())
        # Each side is summed from its own end, since a far tail is lost in a difference.
        seen, mass = (np.array([np.cumsum(x[part])[:-1], np.cumsum(x[part][::-1])[-2::-1]]) for x in (counts, chances))
        density = (counts[part].sum() + TINY) / chances[part].sum()
        gains = (seen * (np.log(seen + TINY) - np.log(mass) - math.log(density))).sum(axis=0)
        if gains.max(initial=0.0) > _PRICE_OF_A_STEP:
            cut, cuts = part.start + 1 + int(gains.argmax()), cuts + 1
            spans += [(part.start, cut), (cut, part.stop)]
        else:
            found[part] = chances[part] * density
    return found / found.sum() + TINY, cuts
