"""A search for causes in which several timers ring at nearly one time, as when parts are down together.

Exploring moves a draw at a time, and finds one such cause at best. Here surges hurry each group of slow timers in turn,
and all at once, for a single tick. That is made longer and longer, until they no longer meet the event.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._errors import PathTooLongError
from .._exploring.explorer import COMMON, FEWEST_TO_SEARCH
from .._exploring.findings import Exploration
from .._exploring.running import longest_widened
from .._kernel.machine import Keeping
from .._models.budget import Budget
from .._models.session import Session
from .._proposals.base import Proposal
from .._proposals.surging import Surging
from .._sampling.batch import Batch, Chunk, Target
from .._sampling.diagnostics import log_lower_bound
from .._sampling.pool import Hits, Pool
from .._sampling.tally import Tally
from .._weights import Array, log_sum, unlog
from ..families._surge import EDGES, Surge
from .gatherings import SLOW, length_of, paces_of
from .hidden import OUTSIZED
from .surge_fit import timed
from .surges import grouped

_TICKS = 4.0 ** np.array([-12, -10, -8, -7, -6, -5, -4, -3, -2])  # of a path's length
_RINGS = 3.5  # in that tick, on average: any number from 2 to 7 is then likely enough
_RUNS_A_KIND, _MOST_RUNS, _MOST_DRAWS = 400, 3000, 150_000  # for each tick
_PLAIN_RUNS = 100
_OF_THE_CLUES = 0.3  # of the runs for those, where none are spare. Other searches come after
_LASTING = 0.1  # of a path, for which a group's timers run. Hurrying a briefer one, such as a repair, mostly does harm
_KEPT = 150  # of the samples that each finds
_BY_CHANCE = 3.0  # times the hits that plain runs would have, which a surge must exceed
_LOG_NEGLIGIBLE = math.log(1e-3)  # beside the explorer's value. A queue's burst may by luck be a coincidence too


def with_coincidences(session: Session, found: Exploration, budget: Budget, keeping: Keeping) -> Exploration:
    """Whether or not the explorer has reached the event."""
    chance, least = unlog(found.best.log_chance) if found.surveys else 0.0, 0.0
    plain = chance > COMMON and found.target.kind == "probability"
    room = max(budget.spare(session), _OF_THE_CLUES * budget.for_clues(session).room(session) * found.thorough)
    if plain or not session.model._reports_timers or room < FEWEST_TO_SEARCH:
        return found
    if chance > COMMON:
        chance, least = 0.0, OUTSIZED * np.abs(found.best_part.chains.values).max()
    runs: list[tuple[Hits, Tally]] = []
    with contextlib.suppress(PathTooLongError):
        for proposal, batch in _surged(session, found.target, room, budget.deadline, keeping):
            # A path that met the event with no surge shows nothing new, and would outweigh all the rest.
            batch = replace(batch, values=batch.values * ((np.abs(batch.values) > least) & (batch.log_weights < 0)))
            if (tally := Tally.of(batch)).hits <= _BY_CHANCE * chance * len(batch):
                break
            runs.append((Hits.of(proposal, batch).thinned(_KEPT), tally))
    if not runs:
        return found
    sample = Pool(pilots=tuple(hits for hits, _ in runs)).sample()
    record, log_masses = sample.record, sample.log_weights - math.log(sample.size)
    assert record.scores is not None
    batch = Batch(sample.values, log_masses, record.scores, record.length, record=record)
    if found.surveys and log_sum(batch.log_terms) < found.best.log_size + _LOG_NEGLIGIBLE:
        return found
    bounds = [log_lower_bound(tally) for _, tally in runs if found.target.kind == "probability"]
    return replace(found, coincidences=batch, log_at_least=max(bounds, default=-math.inf))


def _surged(
    session: Session, target: Target, runs: float, deadline: float, keeping: Keeping
) -> Iterator[tuple[Proposal, Batch]]:
    """A run for each tick. Plain paths show the timers' paces, since the explorer's may all end early."""
    model = session.model

    def run(proposal: Proposal, size: int, longest: float = math.inf) -> Batch:
        batch = model._run(Chunk(proposal, target, size, session.seeds.take(), keeping, most_draws=longest))
        session.count(size, batch.failures)
        return batch.recorded()

    plain = run(model._untilted, _PLAIN_RUNS)
    if not (plain.record and (blank := grouped(model._slots, plain.record))):
        return
    timers, draws = blank._timers(model._slots, plain.record), plain.draws / len(plain)
    if not (length := length_of(timers, len(plain))) > 0:
        return
    blank, paces = timed(blank, np.array([0.0, length]), np.ones(2), 1.0), paces_of(timers, len(plain), length)
    lasting = np.array([each.time_run(length) > _LASTING * length * len(plain) for each in timers])
    most = min(_MOST_RUNS, _MOST_DRAWS / draws, runs / len(_TICKS))
    for tick in length * _TICKS:
        if not (surge := _hurrying(blank, paces * tick, lasting, tick)) or session.elapsed > deadline:
            return
        proposal = Surging(model._slots, surge=surge)
        yield proposal, run(proposal, int(min(_RUNS_A_KIND * len(surge.shares), most)) + 1, longest_widened(draws))


def _hurrying(blank: Surge, paces: Array, lasting: Array, tick: float) -> Surge | None:
    """With a kind for each group that is slow, at so many rings a tick; one for all those; and one for the lasting."""
    slow = (paces > 0) & (paces < SLOW)
    chosen = np.unique(np.vstack([np.diag(slow), slow, slow & lasting]), axis=0)
    if not len(chosen := chosen[chosen.any(axis=1)]):
        return None
    rings = _RINGS * chosen / chosen.sum(axis=1, keepdims=True)
    factors = np.maximum((rings / np.where(slow, paces, 1.0))[..., None] * (EDGES[:-1] == 0), 1.0)
    shares = np.full(len(factors), 1 / (len(factors) + 0.1))
    return blank._copy(shares=shares, ticks=np.full(len(factors), tick), factors=factors)
