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
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._inputs.tapes import Moves, Tapes, Widening, entries, filled, with_entries
from .._models.budget import Budget
from .._models.session import Session
from .._sampling.batch import Failures, even_split
from .._weights import Array
from .findings import Exploration
from .population import Route
from .probes import HALVINGS, drawn_in
from .running import longest_widened, walked, walker_for
from .walking import FIRST_SIZES, UNWEIGHED, Chains, OutOfBudgetError, Walker, places_in

_SINKING_STEPS, _AVERAGED_STEPS, _PRUNING_STEPS, _SHUFFLES = 16, 16, 70, 8
_WIDTHS = 0.85, 1.0, 1.3  # of the width at which the event is common. Very wide samples have many causes, and keep few
_LATER_WIDTHS = 1.3, 1.9, 2.8
_CLEAR, _CLEAR_SHARE = 1.0, 0.4  # a known lead's entries beyond these, the second of its largest, are not widened,
_LEAKING, _SIEVED = 16, 0.9  # except in one sample of so many, where each is with this chance
_GRADIENT_RUNS, _MOST_FOR_A_GRADIENT = 40, 1000  # for each chain on average; and draws
_GRADIENT_BLOCK = 1 << 20  # entries of the tapes that are run at once
SHARP_DRAWS = 4  # in a cause whose every arrangement is worth listing
DENSE_DRAWS = 25  # in a cause, above which they cannot be told one by one from the rest
_SHUFFLING_ROUNDS, _IDLE_ROUNDS = 50, 2  # at most; and in a row with nothing new
_MOST_LISTED = 1000  # arrangements, for one task
_GRADIENT_STEP = 1.0  # in standard deviations, so that a count moves too
_OVERSHOOTS = 0.9, 0.95, 1.0, 1.03, 1.07, 1.12, 1.2
_CLEARLY_LIKELIER = 8.0  # in squared distance; a chain's own noise adds about 1 for each draw
_FAINT = 0.2  # in squared distance: so much of its smallest entries is left out of a lead
_TRIES = 30  # wide samples for each chain, at most
_CHAINS_A_TASK = 400
RUNS_A_LEAD = 3 * HALVINGS + _SINKING_STEPS + _AVERAGED_STEPS + _PRUNING_STEPS // 2 + _SHUFFLES + _TRIES // 2


def find_leads(
    session: Session, exploration: Exploration, budget: Budget, count: int, known: Array
) -> tuple[Array, Array]:
    """About `count`, with as many columns as the `known` leads; and those got by shuffling.

    The first start partly from explored samples. Later ones are not widened toward the known causes, which would crowd
    out the rest.
    """
    # A lead from a held-out sample would make the check pass itself.
    rng, parts = np.random.default_rng(session.seeds.take()), exploration.samples(exploration.for_fitting)
    own = Chains.join([chains for chains, _ in parts])
    # The sources take turns, since one with few samples may be alone in showing a cause.
    turns = np.concatenate([rng.permutation(len(chains)) for chains, _ in parts])
    rows = np.argsort(turns, kind="stable")[: 0 if len(known) else count // 5]
    sizes = even_split(count - len(rows), math.ceil(count / _CHAINS_A_TASK))
    route, room = Route(most_widened_draws=longest_widened(exploration.length)), budget.room(session) / len(sizes)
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
            chains, leads = _straightened(walker, chains, leads, own_inputs=True)
            chains, leads = _straightened(walker, chains, leads, own_inputs=False)
            shuffled = _all_shuffles(walker, chains, leads)
    return leads, shuffled, walker.runs, walker.failures


def _wide_hits(walker: Walker, count: int, width: float, sides: Array) -> Chains:
    widening, parts = Widening(width), []
    for _ in range(_TRIES // 5):
        wide = walker.fresh(np.zeros(5 * count, dtype=int), Widening() if sides.any() else widening)
        normals, (rows, columns, _) = entries(wide.tapes), places_in(walker.model, wide.tapes)
        # A few of the known draws are widened too, in some samples, for a cause that shares them.
        sieved = (rows % _LEAKING > 0) | (walker.rng.random(len(normals)) < _SIEVED)
        known = sides[(normals < 0) * 1, np.minimum(columns, sides.shape[1] - 1)] & sieved
        wide = replace(wide, tapes=with_entries(wide.tapes, np.where(known, normals, width * normals)))
        wide = walker.run(Moves.copying(wide.tapes), wide.groups, UNWEIGHED) if sides.any() else wide
        parts.append(wide.take(np.flatnonzero(wide.progress == np.inf)))
        if sum(map(len, parts)) >= count:
            break
    return Chains.join(parts).first(count)


def _at_the_edge(walker: Walker, chains: Chains) -> Chains:
    """Where a cause needs each of several draws, drawing in leaves only one of them at its edge."""
    chains = drawn_in(walker, chains)
    for _ in range(2 * HALVINGS):
        normals = entries(chains.tapes)
        chains = walker.tried(chains, normals * np.where(walker.rng.random(len(normals)) < 0.4, 0.7, 1.0))
    return chains


def _sunk(walker: Walker, chains: Chains, columns: int) -> tuple[Chains, Array]:
    """After nudges and redraws by turns, with their means."""
    sizes, total = np.outer(FIRST_SIZES, np.ones(len(chains))), np.zeros((len(chains), columns))
    for step in range(_SINKING_STEPS + _AVERAGED_STEPS):
        chains, sizes[step % 2] = walker.sinking(chains, sizes[step % 2], redraw=bool(step % 2))
        total += filled(chains.tapes, columns)[0] if step >= _SINKING_STEPS else 0.0
    return chains, total / _AVERAGED_STEPS


def _pruned(walker: Walker, chains: Chains, leads: Array) -> tuple[Chains, Array]:
    """With 0 for the normals that can be 0. They are tried from the smallest mean up, in growing blocks."""
    rows, columns, _ = places_in(walker.model, chains.tapes)
    inside, counts = columns < leads.shape[1], np.bincount(rows, minlength=len(chains))
    sizes, ranks = np.where(inside, np.abs(leads[rows, columns * inside]), 0.0), np.empty(len(rows), dtype=int)
    ranks[np.lexsort((sizes, rows))] = np.arange(len(rows)) - np.repeat(np.cumsum(counts) - counts, counts)
    needed, done, block = np.ones(len(rows), dtype=bool), np.zeros(len(chains), dtype=int), np.maximum(counts // 2, 1)
    for _ in range(_PRUNING_STEPS):
        if not len(busy := np.flatnonzero(done < counts)):
            break
        tried, stays = (ranks >= done[rows]) & (ranks < (done + block)[rows]), np.zeros(len(chains), dtype=bool)
        tapes = with_entries(chains.tapes, entries(chains.tapes) * (needed & ~tried))[busy]
        stays[busy] = walker.run(Moves.copying(tapes), chains.groups[busy], UNWEIGHED).progress == np.inf
        needed &= ~(tried & stays[rows])
        done = done + block * (stays | (block == 1))
        block = np.clip(np.where(stays, 2 * block, block // 2), 1, np.maximum((counts - done) // 2, 1))
    kept = np.zeros(leads.shape)
    kept[rows[inside & needed], columns[inside & needed]] = 1.0
    return replace(chains, tapes=with_entries(chains.tapes, entries(chains.tapes) * needed)), leads * kept


def _straightened(walker: Walker, chains: Chains, leads: Array, *, own_inputs: bool) -> tuple[Chains, Array]:
    """Chains sink slowly into a cause with many draws. The score's gradient may show a much likelier way in.

    Over a lead's `own_inputs` alone it is cheap, and most chains get one; over all, the furthest of each kind does.
    """
    rows, columns, _ = places_in(walker.model, chains.tapes)
    normals, alike = entries(chains.tapes), walker.alike(chains.tapes)
    probed = np.isin(alike, alike[normals != 0]) | (not own_inputs)
    counts, order = np.bincount(rows, probed, len(chains)), np.argsort(-np.square(leads).sum(axis=1))
    if not own_inputs:
        order = order[np.count_nonzero(leads[order], axis=1) > 1]
        order = order[np.sort(np.unique(np.abs(leads[order]).argmax(axis=1), return_index=True)[1])]
    order = order[(counts[order] > 1) & (counts[order] <= _MOST_FOR_A_GRADIENT)]
    picked = order[np.cumsum(counts[order]) <= _GRADIENT_RUNS * len(chains)]
    starts, normals, leads = np.searchsorted(rows, range(len(chains) + 1)), normals.copy(), leads.copy()
    blocks = np.cumsum(counts[picked] * np.diff(starts)[picked]) // _GRADIENT_BLOCK
    for block in (picked[blocks == each] for each in np.unique(blocks)):
        spans = [slice(starts[row], starts[row + 1]) for row in block]
        points = _projected(walker, chains.tapes[block], [normals[s] for s in spans], [probed[s] for s in spans])
        for row, span, point in zip(block, spans, points, strict=True):
            if point @ point < normals[span] @ normals[span] - _CLEARLY_LIKELIER:
                squares = np.sort(point**2)
                inside = (columns[span] < leads.shape[1]) & (point**2 >= squares[np.cumsum(squares) > _FAINT][:1].sum())
                normals[span], leads[row] = point, 0.0
                leads[row, columns[span][inside]] = point[inside]
    return replace(chains, tapes=with_entries(chains.tapes, normals)), leads


def _projected(walker: Walker, tapes: Tapes, points: Sequence[Array], probed: Sequence[Array]) -> list[Array]:
    """Each tape's entries, put on the line of the gradient over those that are `probed`, if the event is met there."""

    def run(trials: Sequence[Array]) -> Iterator[tuple[Array, Array]]:
        sizes = [len(each) for each in trials]
        copies = with_entries(tapes[np.repeat(np.arange(len(sizes)), sizes)], np.concatenate(trials, axis=None))
        found = walker.run(Moves.copying(copies), np.zeros(sum(sizes), dtype=int), UNWEIGHED)
        cuts = np.cumsum(sizes)[:-1]
        return zip(np.split(found.scores, cuts), np.split(found.progress == np.inf, cuts), strict=True)

    # The last row of each moves nothing.
    steps = [np.append(np.flatnonzero(each), -1)[:, None] == np.arange(len(each)) for each in probed]
    lines, probes = [], run([point + _GRADIENT_STEP * step for point, step in zip(points, steps, strict=True)])
    for point, step, (scores, _) in zip(points, steps, probes, strict=True):
        gradient = (scores - scores[-1]) @ step if np.isfinite(scores).all() else 0 * point
        unit = gradient / (np.linalg.norm(gradient) or 1.0)
        lines.append(np.outer(_OVERSHOOTS, unit * (unit @ point)))
    return [
        line[met.argmax()] if met.any() else point
        for point, line, (_, met) in zip(points, lines, run(lines), strict=True)
    ]


def _all_shuffles(walker: Walker, chains: Chains, leads: Array) -> Array:
    """A few of each lead; and of one with few draws, such as three of ten parts, more for as long as they are new."""
    found, idle, busy, fertile = [], 0, np.arange(len(chains)), np.zeros(len(chains), dtype=bool)
    seen, sharp = set(map(pattern_of, leads)), np.count_nonzero(leads, axis=1) <= SHARP_DRAWS
    for turn in range(1, _SHUFFLING_ROUNDS):
        if not len(busy) or len(seen) > _MOST_LISTED or idle == _IDLE_ROUNDS:
            break
        idle, rows = idle + 1, np.repeat(busy, _SHUFFLES)
        for row, lead, stays in zip(rows, *_shuffled(walker, chains.take(rows), leads[rows]), strict=True):
            if stays and not (sharp[row] and pattern_of(lead) in seen):
                found.append(lead)
                seen.add(pattern_of(lead) if sharp[row] else b"")
                idle, fertile[row] = 0, True
        busy = np.flatnonzero(sharp & (fertile | (turn < _IDLE_ROUNDS)))
    return np.reshape(found, (-1, leads.shape[1]))


def pattern_of(lead: Array) -> bytes:
    """Which draws it raises, and which it lowers."""
    return np.sign(lead).astype(np.int8).tobytes()


def _shuffled(walker: Walker, chains: Chains, leads: Array) -> tuple[Array, Array]:
    """The leads with each input's draws shuffled, and whether their chains stay in the event when shuffled likewise."""
    (rows, columns, _), sources = places_in(walker.model, chains.tapes), walker.shuffle(chains.tapes)
    moves = Moves.copying(with_entries(chains.tapes, entries(chains.tapes)[sources]))
    stays = walker.run(moves, chains.groups, UNWEIGHED).progress == np.inf
    inside, found = (columns < leads.shape[1]) & (columns[sources] < leads.shape[1]), np.zeros(leads.shape)
    found[rows[inside], columns[inside]] = leads[rows[inside], columns[sources][inside]]
    return found, stays
