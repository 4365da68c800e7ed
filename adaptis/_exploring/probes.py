"""Probes: samples of the event got by distorting one or two inputs, and leaving the rest alone.

An input with many draws can swamp the others. It leads the score, and it makes the event common before any other has
been widened enough to matter. So a stretch of one input's draws is made to lean, widen or narrow, by about as much as
the event is unlikely. The mildest probes that meet the event then sink into whichever cause they have met.
"""

from __future__ import annotations

import numpy as np

from .._inputs.tapes import Widening
from .._weights import Array
from .scan import DOWN, FORMS, NARROW, UP, WIDE
from .symmetries import shuffled, slid, turned
from .walking import FIRST_SIZES, Chains, Walker, inputs_of

_FORM_SHARES = 0.35, 0.3, 0.2, 0.15
_WHOLE, _PAIRED = 0.3, 0.4  # shares of the probes: that distort all of an input's draws, and two inputs
_LEAST_STRENGTH, _MOST_STRENGTH = 0.7, 6.0  # times the event's log improbability. A rough form needs more than 1
_PLAIN_RUNS, _USUAL_QUANTILE = 100, 0.9  # to count each input's draws
_CHAINS_A_KIND = 8  # of probe
_MOVES = (shuffled, turned, slid, turned) * 4  # each is followed by a nudge and a redraw
RUNS_A_CHAIN = 3 * len(_MOVES)


def probes(walker: Walker, tries: int, chains: int, depth: float, length: float) -> Chains:
    """At most `chains`, for an event of chance exp(−`depth`) whose known samples make `length` draws."""
    rows, _, inputs = walker.places(walker.fresh(np.zeros(_PLAIN_RUNS, dtype=int), Widening()).tapes)
    counts = np.zeros((_PLAIN_RUNS, len(walker.model._slots)))
    np.add.at(counts, (rows, inputs), 1)
    counts = np.maximum(np.ceil(np.quantile(counts, _USUAL_QUANTILE, axis=0)), counts.any(axis=0))
    # A distorted path may run on for longer than plain ones do.
    longest = np.round(counts * np.where(counts > 1, max(length / counts.sum(), 1.0), 1.0))
    normal, kinds, strengths = _distorted(walker, tries, counts, longest, depth)
    found = walker.on(normal)
    hits = np.flatnonzero(found.progress == np.inf)
    hits = hits[np.lexsort((strengths[hits], kinds[hits]))]
    ranks = np.arange(len(hits)) - np.searchsorted(kinds[hits], kinds[hits])
    # Many pairs meet the event by one of their inputs alone, so a pair gets fewer chains.
    ranks *= np.where(kinds[hits] < len(FORMS) * len(counts), 1, _CHAINS_A_KIND // 2)
    order = np.lexsort((strengths[hits], ranks))[: min(chains, np.count_nonzero(ranks < _CHAINS_A_KIND))]
    return _sunk(walker, found.take(hits[order]))


def _distorted(walker: Walker, size: int, counts: Array, longest: Array, depth: float) -> tuple[Array, Array, Array]:
    """Tapes; a number for the inputs and forms of each; and its strength, as a divergence from the model."""
    model, rng = walker.model, walker.rng
    inputs = inputs_of(model, np.arange(int(longest.max() * len(counts) if model._simulation else counts.sum())))
    normal, kinds = rng.standard_normal((size, len(inputs))), np.zeros(size, dtype=int)
    strengths = depth * _LEAST_STRENGTH * (_MOST_STRENGTH / _LEAST_STRENGTH) ** rng.random(size)
    chosen = np.argsort(rng.random((size, len(counts))) - (counts > 0), axis=1)
    paired = rng.random(size) < _PAIRED * (np.count_nonzero(counts) > 1)
    for each in np.flatnonzero(counts):
        rows = np.flatnonzero((chosen[:, 0] == each) | (paired & (chosen[:, :2] == each).any(axis=1)))
        forms, columns = rng.choice(FORMS, len(rows), p=_FORM_SHARES), np.flatnonzero(inputs == each)
        lengths = np.round(longest[each] ** np.minimum(rng.random(len(rows)) / (1 - _WHOLE), 1.0))
        after = np.arange(len(columns)) - rng.integers(np.maximum(counts[each] - lengths, 0) + 1)[:, None]
        means, spreads = _normal_at(forms, strengths[rows] / (1 + paired[rows]) / lengths)
        own = normal[np.ix_(rows, columns)]
        inside = (after >= 0) & (after < lengths[:, None])
        normal[np.ix_(rows, columns)] = np.where(inside, means[:, None] + spreads[:, None] * own, own)
        kinds[rows] = (
            kinds[rows] * len(FORMS) * (len(counts) + 1) + len(FORMS) * each + forms + paired[rows] * len(FORMS)
        )
    return normal, kinds, strengths


def _normal_at(forms: Array, divergences: Array) -> tuple[Array, Array]:
    """The mean and spread of a normal of each form, at about that divergence from the standard one."""
    means = np.sqrt(2 * divergences) * ((forms == UP) * 1.0 - (forms == DOWN))
    wide, narrow = 1 + np.sqrt(divergences), np.exp(-np.sqrt(divergences + divergences**2))
    return means, np.select([forms == WIDE, forms == NARROW], [wide, narrow], 1.0)


def _sunk(walker: Walker, chains: Chains) -> Chains:
    sizes = np.outer(FIRST_SIZES, np.ones(len(chains)))
    for move in _MOVES if len(chains) else ():
        chains = walker.tried(chains, move(walker, chains.tapes))
        for turn in range(2):
            chains, sizes[turn] = walker.sinking(chains, sizes[turn], redraw=bool(turn))
    return chains
