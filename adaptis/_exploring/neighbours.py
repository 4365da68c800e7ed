"""Neighbours: samples of the event, reached by walking from a pilot's hits, which show what lies just out of its reach.

The explorer's samples have a few dozen ancestors, too few to show each of many causes. A pilot has hits in them all,
but may see only a corner of one. Every move here is reversible under the model's own distribution, and each hit stands
at a random place in its chain, which is walked both ways from there. A chain is then one sample of a proposal that is
the mean over its states, and each state is weighed by that.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._inputs.tapes import Tapes
from .._kernel.machine import Keeping
from .._models.budget import Budget
from .._models.session import Session
from .._sampling.batch import Batch, Target
from .._sampling.pool import Hits
from .._weights import Array, normalised, picked_evenly
from .population import Route
from .running import walker_for
from .symmetries import mirrored, recentred, rescaled, shuffled, slid, turned
from .walking import EVENT, UNWEIGHED, Chains, OutOfBudgetError, Stage, Walker

_CHAINS, _FEWEST_CHAINS = 600, 50
# None is one of the explorer's own small steps.
_MOVES = (shuffled, slid, rescaled, turned, mirrored, recentred, None) * 3
_STATES = len(_MOVES) + 1
_MOST_DRAWS = 1_500_000  # in all of the states, which are kept until the final run ends
_SHARE_OF_RUNS = 0.1  # of those made so far

Move = Callable[[Walker, Tapes], Array]


def neighbours(session: Session, budget: Budget, target: Target, hits: Hits, keeping: Keeping) -> list[Batch]:
    """One batch whose log weights are masses, or none if the budget is too small."""
    batch = hits.masses
    if not len(batch) or batch.record is None or batch.record.normal is None:
        return []
    runs = min(
        _SHARE_OF_RUNS * budget.spent(session),
        budget.ceiling - budget.spent(session),
        _MOST_DRAWS * len(batch) / hits.length,
    )
    if (size := int(min(_CHAINS, runs / _STATES))) < _FEWEST_CHAINS:
        return []
    # Half of the picks ignore the weights, since a cause that is mostly missed has little.
    rows, chances = picked_evenly(normalised(batch.log_terms) + 1 / len(batch), size)
    values, groups = batch.values[rows], np.zeros(len(rows), dtype=int)
    first = Chains(batch.record.normal[rows], np.full(len(rows), np.inf), values, batch.scores[rows], groups)
    walker = walker_for(session, target, Route(), math.inf, session.seconds)  # a check is worth a late final run
    places, states = walker.rng.integers(_STATES, size=len(rows)), [(np.arange(len(rows)), first)]
    with contextlib.suppress(OutOfBudgetError):
        for moves, starts in (_MOVES, places), (_MOVES[::-1], len(_MOVES) - places):
            for state in _walk(walker, first, moves, starts):
                states.append(state)
    session.count(walker.runs, walker.failures)
    owners, whole = np.concatenate([owner for owner, _ in states]), Chains.join([chains for _, chains in states])
    record = session.model._explored(whole.tapes, target, keeping)
    if record.size < len(whole):
        return []
    log_sums = np.full(len(rows), -np.inf)
    np.logaddexp.at(log_sums, owners, hits.proposal.log_ratio(record))
    log_masses = hits.log_counts[rows] - np.log(chances * hits.count) - log_sums
    return [Batch(whole.values, log_masses[owners], whole.scores, record.length, record=record)]


def _walk(walker: Walker, first: Chains, moves: Sequence[Move | None], starts: Array) -> Iterator[tuple[Array, Chains]]:
    """Which chains have set out, and where they are, after each move. Each sets out at its own turn in `starts`."""
    owners, now, stage = np.empty(0, dtype=int), None, Stage(EVENT)
    for turn, move in enumerate(moves):
        if len(joining := np.flatnonzero(starts == turn)):
            owners = np.append(owners, joining)
            now = first.take(joining) if now is None else Chains.join([now, first.take(joining)])
        if now is None:
            continue
        if move is None:
            step = walker.step(now, stage, UNWEIGHED)
            now, stage = step.chains, replace(stage, mix=stage.mix.resized(step.kinds, step.accepted))
        else:
            now = walker.tried(now, move(walker, now.tapes))
        yield owners, now
