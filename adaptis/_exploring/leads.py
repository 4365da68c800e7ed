"""Leads: a rough centre for each cause of the event, with no claim about how likely it is.

A population keeps causes in proportion to their probability, so it soon loses the small ones. Here chains start from
wide samples of the event, where small causes are nearly as common as large ones, and are never resampled. Each sinks
into one cause, and its mean there is that cause's centre, once the draws that the event can do without are set
to 0. Where it does not care which of an input's draws are large, shuffling them gives more leads at one run each.
"""

from __future__ import annotations

import contextlib
import functools
import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from .._inputs.tapes import Moves, Tapes, Widening, entries, filled, with_entries
from .._models.budget import Budget
from .._models.session import Session
from .._sampling.batch import Failures, even_split
from .._weights import Array
from .explorer import Exploration, walked, walker_for
from .population import Route
from .walking import ACCEPTED, Chains, OutOfBudgetError, Walker

_HALVINGS, _SINKING_STEPS, _AVERAGED_STEPS, _PRUNING_STEPS, _SHUFFLES = 5, 16, 16, 70, 8
_WIDTHS = 0.85, 1.0, 1.3  # of the width at which the event is common. Very wide samples have many causes, and keep few
_LATER_WIDTHS = 1.3, 1.9, 2.8
_CLEAR, _CLEAR_SHARE = 1.0, 0.4  # a known lead's entries beyond these, the second of its largest, are not widened,
_LEAKING, _SIEVED = 16, 0.9  # except in one sample of so many, where each is with this chance
_GRADIENT_RUNS, _MOST_FOR_A_GRADIENT = 40, 1000  # for each chain on average; and draws
_GRADIENT_STEP = 1.0  # in standard deviations, so that a count moves too
_OVERSHOOTS = 0.9, 0.95, 1.0, 1.03, 1.07, 1.12, 1.2
_CLEARLY_LIKELIER = 8.0  # in squared distance; a chain's own noise adds about 1 for each draw
_TRIES = 30  # wide samples for each chain, at most
_CHAINS_A_TASK = 400
RUNS_A_LEAD = 3 * _HALVINGS + _SINKING_STEPS + _AVERAGED_STEPS + _PRUNING_STEPS // 2 + _SHUFFLES + _TRIES // 2
_UNWEIGHED = -math.inf  # these chains stand for no probability, so a failure among them cannot be weighed


def find_leads(
    session: Session, exploration: Exploration, budget: Budget, count: int, known: Array
) -> tuple[Array, Array]:
    """About `count`, with as many columns as the `known` leads; and those got by shuffling.

    The first start partly from explored samples. Later ones are not widened toward the known causes, which would crowd
    out the rest.
    """
    own = Chains.join([exploration.chains_of(survey)[0] for survey in exploration.surveys])
    rows = np.random.default_rng(session.seeds.take()).permutation(len(own))[: 0 if len(known) else count // 5]
    sizes = even_split(count - len(rows), math.ceil(count / _CHAINS_A_TASK))
    route, room = Route(most_widened_draws=1000 + 20 * exploration.length), budget.room(session) / len(sizes)
    walkers = [walker_for(session, exploration.target, route, room, budget.deadline) for _ in sizes]
    clear = np.maximum(_CLEAR_SHARE * np.abs(known).max(axis=1, keepdims=True), _CLEAR)
    sides = np.array([(known > clear).any(axis=0), (known < -clear).any(axis=0)])
    tasks = [
        functools.partial(_leads, walker, own.take(rows[k :: len(sizes)]), size, exploration.width, sides)
        for k, (walker, size) in enumerate(zip(walkers, sizes, strict=True))
    ]
    cost = session.model._cost(exploration.length) * RUNS_A_LEAD * count / len(sizes)
    leads, shuffled, runs, failures = zip(*walked(session, tasks, cost), strict=True)
    session.count(sum(runs), sum(failures, Failures()))
    return np.concatenate(leads), np.concatenate(shuffled)


def _leads(walker: Walker, own: Chains, count: int, width: float, sides: Array) -> tuple[Array, Array, int, Failures]:
    """`sides` marks the columns that known causes raise, and those that they lower."""
    leads = shuffled = np.zeros((0, sides.shape[1]))
    widths = _LATER_WIDTHS if sides.any() else _WIDTHS
    with contextlib.suppress(OutOfBudgetError):
        wide = Chains.join(
            [_wide_hits(walker, count // len(widths) + 1, max(width * each, 1.0), sides) for each in widths]
        )
        if len(wide):
            # Draws that are large only from widening would take long to sink, and be taken for part of the cause.
            wide = _pruned(walker, wide, filled(wide.tapes, sides.shape[1])[0])[0]
        if len(chains := Chains.join([own, _at_the_edge(walker, wide) if len(wide) else wide])):
            chains, leads = _pruned(walker, *_sunk(walker, chains, sides.shape[1]))
            chains, leads = _straightened(walker, chains, leads)
            shuffled = np.concatenate([_shuffled(walker, chains, leads) for _ in range(_SHUFFLES)])
    return leads, shuffled, walker.runs, walker.failures


def _wide_hits(walker: Walker, count: int, width: float, sides: Array) -> Chains:
    widening, parts = Widening(width), []
    for _ in range(_TRIES // 5):
        wide = walker.fresh(np.zeros(5 * count, dtype=int), Widening() if sides.any() else widening)
        normals, (rows, columns, _) = entries(wide.tapes), _places(walker, wide.tapes)
        # A few of the known draws are widened too, in some samples, for a cause that shares them.
        sieved = (rows % _LEAKING > 0) | (walker.rng.random(len(normals)) < _SIEVED)
        known = sides[(normals < 0) * 1, np.minimum(columns, sides.shape[1] - 1)] & sieved
        wide = replace(wide, tapes=with_entries(wide.tapes, np.where(known, normals, width * normals)))
        wide = walker.run(Moves.copying(wide.tapes), wide.groups, _UNWEIGHED) if sides.any() else wide
        parts.append(wide.take(np.flatnonzero(wide.progress == np.inf)))
        if sum(map(len, parts)) >= count:
            break
    hits = Chains.join(parts)
    return hits.take(np.arange(min(len(hits), count)))


def _moved(walker: Walker, chains: Chains, touched: Array, kept: Array, fresh: Array) -> tuple[Chains, Array]:
    """The chains after a move that each makes only if it stays in the event, and which did."""
    rows = np.arange(len(chains))
    moved = walker.run(
        Moves(chains.tapes, rows, touched, kept, fresh, np.full(len(rows), np.inf)), chains.groups, _UNWEIGHED
    )
    accepted = moved.progress == np.inf
    return chains.after(moved, accepted), accepted


def _at_the_edge(walker: Walker, chains: Chains) -> Chains:
    """Each drawn in toward the origin, which leaves it with the one cause that it had most of."""
    ones = np.ones(len(chains))
    for halving in range(_HALVINGS):
        chains = _moved(walker, chains, ones, ones * 0.6**0.5**halving, 0 * ones)[0]
    # Where a cause needs each of several draws, only one of them is at its edge by now.
    for _ in range(2 * _HALVINGS):
        normals = entries(chains.tapes)
        tapes = with_entries(chains.tapes, normals * np.where(walker.rng.random(len(normals)) < 0.4, 0.7, 1.0))
        moved = walker.run(Moves.copying(tapes), chains.groups, _UNWEIGHED)
        chains = chains.after(moved, moved.progress == np.inf)
    return chains


def _sunk(walker: Walker, chains: Chains, columns: int) -> tuple[Chains, Array]:
    """After nudges and redraws by turns, with their means. Each chain has its own cause, and so its own sizes."""
    ones, total = np.ones(len(chains)), np.zeros((len(chains), columns))
    sizes = np.array([0.5 * ones, 0.3 * ones])
    for step in range(_SINKING_STEPS + _AVERAGED_STEPS):
        size = sizes[step % 2]
        move = (np.minimum(size, 0.9), 0 * ones, ones) if step % 2 else (ones, np.sqrt(1 - size**2), size)
        chains, accepted = _moved(walker, chains, *move)
        sizes[step % 2] = np.minimum(size * np.exp(0.5 * (accepted - ACCEPTED)), 1.0)
        total += filled(chains.tapes, columns)[0] if step >= _SINKING_STEPS else 0.0
    return chains, total / _AVERAGED_STEPS


def _pruned(walker: Walker, chains: Chains, leads: Array) -> tuple[Chains, Array]:
    """With 0 for the normals that can be 0. They are tried from the smallest mean up, in growing blocks."""
    rows, columns, _ = _places(walker, chains.tapes)
    inside, counts = columns < leads.shape[1], np.bincount(rows, minlength=len(chains))
    sizes, ranks = np.where(inside, np.abs(leads[rows, columns * inside]), 0.0), np.empty(len(rows), dtype=int)
    ranks[np.lexsort((sizes, rows))] = np.arange(len(rows)) - np.repeat(np.cumsum(counts) - counts, counts)
    needed, done, block = np.ones(len(rows), dtype=bool), np.zeros(len(chains), dtype=int), np.maximum(counts // 2, 1)
    for _ in range(_PRUNING_STEPS):
        if not len(busy := np.flatnonzero(done < counts)):
            break
        tried, stays = (ranks >= done[rows]) & (ranks < (done + block)[rows]), np.zeros(len(chains), dtype=bool)
        tapes = with_entries(chains.tapes, entries(chains.tapes) * (needed & ~tried))[busy]
        stays[busy] = walker.run(Moves.copying(tapes), chains.groups[busy], _UNWEIGHED).progress == np.inf
        needed &= ~(tried & stays[rows])
        done = done + block * (stays | (block == 1))
        block = np.clip(np.where(stays, 2 * block, block // 2), 1, np.maximum((counts - done) // 2, 1))
    kept = np.zeros(leads.shape)
    kept[rows[inside & needed], columns[inside & needed]] = 1.0
    return replace(chains, tapes=with_entries(chains.tapes, entries(chains.tapes) * needed)), leads * kept


def _straightened(walker: Walker, chains: Chains, leads: Array) -> tuple[Chains, Array]:
    """Chains sink slowly into a cause with many draws. The score's gradient may show a much likelier way in."""
    rows, columns, _ = _places(walker, chains.tapes)
    normals, counts = entries(chains.tapes), np.bincount(rows, minlength=len(chains))
    several = np.flatnonzero(np.count_nonzero(leads, axis=1) > 1)
    picked = several[np.unique(np.abs(leads[several]).argmax(axis=1), return_index=True)[1]]
    picked = picked[np.argsort(-np.square(leads[picked]).sum(axis=1))]
    picked = picked[np.cumsum(counts[picked]) <= _GRADIENT_RUNS * len(chains)]
    normals, leads = normals.copy(), leads.copy()

    def run(row: int, tapes: Array) -> Chains:
        copies = with_entries(chains.tapes[np.full(len(tapes), row)], tapes.ravel())
        return walker.run(Moves.copying(copies), np.zeros(len(tapes), dtype=int), _UNWEIGHED)

    for row in picked[counts[picked] <= _MOST_FOR_A_GRADIENT]:
        mine = np.flatnonzero(rows == row)
        scores = run(row, normals[mine] + _GRADIENT_STEP * np.eye(len(mine) + 1, len(mine))).scores
        if not (np.isfinite(scores).all() and (length := np.linalg.norm(gradient := scores[:-1] - scores[-1]))):
            continue
        tried = np.outer(_OVERSHOOTS, gradient / length * (gradient @ normals[mine] / length))
        met, inside = tried[run(row, tried).progress == np.inf], columns[mine] < leads.shape[1]
        if len(met) and met[0] @ met[0] < normals[mine] @ normals[mine] - _CLEARLY_LIKELIER:
            normals[mine], leads[row] = met[0], 0.0
            leads[row, columns[mine][inside]] = met[0][inside]
    return replace(chains, tapes=with_entries(chains.tapes, normals)), leads


def _shuffled(walker: Walker, chains: Chains, leads: Array) -> Array:
    """The leads of those chains that stay in the event when each input's draws are shuffled, shuffled likewise."""
    rows, columns, inputs = _places(walker, chains.tapes)
    alike = rows * len(walker.model._slots) + inputs
    ordered, mixed = np.argsort(alike, kind="stable"), np.argsort(alike + walker.rng.random(len(alike)))
    sources = np.empty(len(alike), dtype=int)
    sources[ordered] = mixed
    moves = Moves.copying(with_entries(chains.tapes, entries(chains.tapes)[sources]))
    stays = walker.run(moves, chains.groups, _UNWEIGHED).progress == np.inf
    inside, found = (columns < leads.shape[1]) & (columns[sources] < leads.shape[1]), np.zeros(leads.shape)
    found[rows[inside], columns[inside]] = leads[rows[inside], columns[sources][inside]]
    return found[stays]


def _places(walker: Walker, tapes: Tapes) -> tuple[Array, Array, Array]:
    """The row, the column and the slot of every entry."""
    slots = walker.model._slots
    if sparse.issparse(tapes):
        return np.repeat(np.arange(tapes.shape[0]), np.diff(tapes.indptr)), tapes.indices, tapes.indices % len(slots)
    rows, columns = np.indices(tapes.shape).reshape(2, -1)
    return (
        rows,
        columns,
        np.repeat(np.arange(len(slots)), [slot.width * (not slot.law.constant) for slot in slots])[columns],
    )
