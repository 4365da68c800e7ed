"""Probes: samples of the event got by distorting some inputs, and leaving the rest alone.

An input with many draws can swamp the others. It leads the score, and it makes the event common before any other has
been widened enough to matter. So a stretch of one input's draws is made to lean, widen or narrow, by about as much as
the event is unlikely. The mildest probes that meet the event then sink into whichever cause they have met.

A cause may need several inputs at one moment, as when every barrier fails. So some probes distort two or three at the
same place, and some all the *idle* inputs: those that no known cause moves.
"""

from __future__ import annotations

import math

import numpy as np

from .._inputs.tapes import Widening, entries
from .._weights import Array
from .scan import DOWN, FORMS, NARROW, UP, WIDE
from .symmetries import shuffled, slid, turned
from .walking import FIRST_SIZES, Chains, Walker, inputs_of, places_in

ONE, TWO, THREE, IDLE = range(4)  # which inputs a probe distorts
_SCOPE_SHARES = 0.42, 0.33, 0.1, 0.15
# For each kind of probe. Many pairs meet the event by one input alone, and a cause in many takes more samples to fit.
_CHAINS_BY_SCOPE = np.array([8, 2, 1, 32])
_FORM_SHARES = 0.35, 0.3, 0.2, 0.15
_WHOLE, _ALIKE = 0.3, 0.5  # shares of the probes: that distort all of an input's draws; and their inputs in one way
_LEAST_STRENGTH, _MOST_STRENGTH = 0.7, 6.0  # times the event's log improbability. A rough form needs more than 1
# If some of many inputs must be high and others low, only widening meets the cause, and half as often for each.
_MANY_IDLE, _WIDE_A_TRY, _WIDE_COST = 6, 4, 40e6  # inputs; times the other probes; nominal nanoseconds
_PLAIN_RUNS, _USUAL_QUANTILE = 100, 0.9  # to count each input's draws
_PLAIN_SHARE = 0.1  # of the probes, at most, for those runs
_LONG_EXCURSION = 100  # draws of an input whose number varies: a walk that mostly ends at once can be kept going
_MOVES = (shuffled, turned, slid, turned) * 4  # each is followed by a nudge and a redraw
HALVINGS = 5  # of the step by which a sample is drawn in
RUNS_A_CHAIN = 3 * len(_MOVES)


def probes(walker: Walker, tries: int, depth: float, length: float, known: Array, most: float = math.inf) -> Chains:
    """Those that meet an event of chance exp(−`depth`), whose samples make `length` draws and move the `known` inputs.

    They are in the order in which they are worth sinking. Many idle inputs add to the `tries`, up to the `most`.
    """
    rng, slots, plain = walker.rng, walker.model._slots, int(min(_PLAIN_RUNS, _PLAIN_SHARE * most))
    rows, _, inputs = places_in(walker.model, walker.fresh(np.zeros(plain, dtype=int), Widening()).tapes)
    counts = np.zeros((plain, len(slots)))
    np.add.at(counts, (rows, inputs), 1)
    usual = np.quantile(counts, _USUAL_QUANTILE, axis=0)
    open_ended = usual > counts.min(axis=0)
    # An input that no plain path draws may be drawn once another has gone wrong.
    counts = np.maximum(np.ceil(usual), [not s.law.constant for s in slots])
    # A distorted path may run on for longer than plain ones do.
    longest = np.round(counts * np.where(counts > 1, max(length / counts.sum(), 1.0), 1.0))
    longest = np.maximum(longest, _LONG_EXCURSION * open_ended * (not walker.running))  # else levels follow it
    idle = (counts > 0) & ~np.isin(np.arange(len(counts)), known)
    wide = min(_WIDE_A_TRY * tries, _WIDE_COST / walker.model._cost(length)) * (idle.sum() >= _MANY_IDLE)
    share = min(most / (tries + wide), 1.0)
    scopes, forms, extents = _designed(rng, int(share * tries), int(share * wide), counts > 0, idle)
    strengths = depth * _LEAST_STRENGTH * (_MOST_STRENGTH / _LEAST_STRENGTH) ** rng.random(len(scopes))
    found = walker.on(_distorted(walker, forms, np.round(longest**extents), counts, longest, strengths))
    hits = np.flatnonzero(found.progress == np.inf)
    kinds = np.unique(np.column_stack([scopes, forms])[hits], axis=0, return_inverse=True)[1].ravel()
    order = np.lexsort((strengths[hits], kinds))
    hits, kinds = hits[order], kinds[order]
    ranks = (np.arange(len(hits)) - np.searchsorted(kinds, kinds)) / _CHAINS_BY_SCOPE[scopes[hits]]
    order = np.lexsort((strengths[hits], scopes[hits] % IDLE, ranks))[: np.count_nonzero(ranks < 1)]
    return found.take(hits[order])


def _designed(rng: np.random.Generator, size: int, wide: int, varying: Array, idle: Array) -> tuple[Array, ...]:
    """Each probe's scope; and by input its form, or −1, and its stretch's length as a power of the longest.

    After `size` of every kind come so many that are `wide` in all the idle inputs.
    """
    shape = size + wide, len(varying)
    shares = np.array(_SCOPE_SHARES) * [True, varying.sum() > 1, varying.sum() > 2, idle.sum() > 2]
    scopes = np.append(rng.choice(len(shares), size, p=shares / shares.sum()), np.full(wide, IDLE))
    turns = np.argsort(np.argsort(rng.random(shape) - varying, axis=1), axis=1)
    chosen = np.where(scopes[:, None] == IDLE, idle, turns <= scopes[:, None])
    alike = ((scopes == IDLE) | (rng.random(len(scopes)) < _ALIKE))[:, None]
    forms, extents = rng.choice(FORMS, shape, p=_FORM_SHARES), np.minimum(rng.random(shape) / (1 - _WHOLE), 1.0)
    forms[size:] = WIDE
    forms, extents = (np.where(alike, each[:, :1], each) for each in (forms, extents))
    return scopes, np.where(chosen, forms, -1), extents


def _distorted(walker: Walker, forms: Array, lengths: Array, counts: Array, longest: Array, strengths: Array) -> Array:
    """Tapes. A strength is a divergence from the model, which the probe's inputs share equally."""
    model, rng, size = walker.model, walker.rng, len(forms)
    inputs = inputs_of(model, np.arange(int(longest.max() * len(counts) if model._simulation else counts.sum())))
    normal, places = rng.standard_normal((size, len(inputs))), rng.random(size)
    strengths = strengths / (forms >= 0).sum(axis=1)
    for each in np.flatnonzero(counts):
        rows, columns = np.flatnonzero(forms[:, each] >= 0), np.flatnonzero(inputs == each)
        length = lengths[rows, each]
        after = np.arange(len(columns)) - np.floor(places[rows] * (np.maximum(counts[each] - length, 0) + 1))[:, None]
        means, spreads = _normal_at(forms[rows, each], strengths[rows] / length)
        own, inside = normal[np.ix_(rows, columns)], (after >= 0) & (after < length[:, None])
        normal[np.ix_(rows, columns)] = np.where(inside, means[:, None] + spreads[:, None] * own, own)
    return normal


def _normal_at(forms: Array, divergences: Array) -> tuple[Array, Array]:
    """The mean and spread of a normal of each form, at about that divergence from the standard one."""
    means = np.sqrt(2 * divergences) * ((forms == UP) * 1.0 - (forms == DOWN))
    wide, narrow = 1 + np.sqrt(divergences), np.exp(-np.sqrt(divergences + divergences**2))
    return means, np.select([forms == WIDE, forms == NARROW], [wide, narrow], 1.0)


def drawn_in(walker: Walker, chains: Chains) -> Chains:
    """Toward the origin, which leaves each with the one cause that it had most of."""
    for halving in range(HALVINGS):
        chains = walker.tried(chains, entries(chains.tapes) * 0.6**0.5**halving)
    return chains


def sunk(walker: Walker, chains: Chains, copies: int = 1) -> Chains:
    """Each chain gives so many `copies`, from its last states."""
    sizes, states = np.outer(FIRST_SIZES, np.ones(len(chains))), [chains]
    for move in _MOVES if len(chains) else ():
        chains = walker.tried(chains, move(walker, chains.tapes))
        for turn in range(2):
            chains, sizes[turn] = walker.sinking(chains, sizes[turn], redraw=bool(turn))
        states = [*states, chains][-copies:]
    return Chains.join(states)
