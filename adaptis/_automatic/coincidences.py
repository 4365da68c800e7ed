"""A search for causes in which several timers ring at nearly one time, as when parts are down together.

Exploring moves a draw at a time, and finds one such cause at best. Here surges hurry each group of slow timers in turn,
and all at once, for a single tick. That is made longer and longer, until they no longer meet the event.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._exploring.explorer import COMMON, FEWEST_TO_SEARCH, longest_widened
from .._exploring.findings import Exploration
from .._kernel.machine import Keeping
from .._models.budget import Budget
from .._models.session import Session
from .._proposals.surging import Surging
from .._sampling.batch import Batch, Chunk
from .._sampling.diagnostics import log_lower_bound
from .._sampling.pool import Hits, Pool
from .._sampling.tally import Tally
from .._weights import Array, log_sum, unlog
from ..families._surge import EDGES, Surge
from .gatherings import SLOW, last_starts, paces_of
from .surges import grouped, timed

_TICKS = 4.0 ** np.array([-12, -10, -8, -7, -6, -5, -4, -3, -2])  # of a path's length
_RINGS = 3.5  # in that tick, on average: any number from 2 to 7 is then likely enough
_RUNS_A_KIND, _MOST_RUNS, _MOST_DRAWS = 400, 3000, 150_000  # for each tick
_KEPT = 150  # of the samples that each finds
_BY_CHANCE = 3.0  # times the hits that plain runs would have, which a surge must exceed
_LOG_NEGLIGIBLE = math.log(1e-3)  # beside the explorer's value. A queue's burst may by luck be a coincidence too
_OUTSIZED = 10.0  # times the explorer's largest output, where that is an everyday one


def with_coincidences(session: Session, found: Exploration, budget: Budget, keeping: Keeping) -> Exploration:
    plain = found.best.log_chance > math.log(COMMON) and found.target.kind == "probability"
    if plain or not session.model._reports_timers or budget.spare(session) < FEWEST_TO_SEARCH:
        return found
    if not (runs := list(_runs(session, found, budget, keeping))):
        return found
    sample = Pool(pilots=tuple(hits for hits, _ in runs)).sample()
    record, log_masses = sample.record, sample.log_weights - math.log(sample.size)
    assert record.scores is not None
    batch = Batch(sample.values, log_masses, record.scores, record.length, record=record)
    if log_sum(batch.log_terms) < found.best.log_size + _LOG_NEGLIGIBLE:
        return found
    bounds = [log_lower_bound(tally) for _, tally in runs if found.target.kind == "probability"]
    return replace(found, coincidences=batch, log_at_least=max(bounds, default=-math.inf))


def _runs(session: Session, found: Exploration, budget: Budget, keeping: Keeping) -> Iterator[tuple[Hits, Tally]]:
    model, known = session.model, Batch.join(found.batches(session, keeping, found.for_fitting))
    if not (known.record and (blank := grouped(model._slots, known.record))):
        return
    timers, common = blank._timers(model._slots, known.record), found.best.log_chance > math.log(COMMON)
    if not (length := last_starts(timers, len(known)).max()) > 0:
        return
    blank, paces = timed(blank, np.array([0.0, length]), np.ones(2), 1.0), paces_of(timers, len(known), length)
    least, chance = (_OUTSIZED * np.abs(known.values).max(), 0.0) if common else (0.0, unlog(found.best.log_chance))
    most = min(_MOST_RUNS, _MOST_DRAWS / found.length, budget.spare(session) / len(_TICKS))
    for tick in length * _TICKS:
        if not (surge := _hurrying(blank, paces, tick)) or session.elapsed > budget.deadline:
            return
        proposal, size = Surging(model._slots, surge=surge), int(min(_RUNS_A_KIND * len(surge.shares), most)) + 1
        longest = longest_widened(found.length)
        batch = model._run(Chunk(proposal, found.target, size, session.seeds.take(), keeping, most_draws=longest))
        session.count(size, batch.failures)
        # A path that met the event with no surge shows nothing new, and would outweigh all the rest.
        batch = replace(
            batch, values=batch.values * ((np.abs(batch.values) > least) & (batch.log_weights < 0))
        ).recorded()
        if (tally := Tally.of(batch)).hits <= _BY_CHANCE * chance * size:
            return
        yield Hits.of(proposal, batch).thinned(_KEPT), tally


def _hurrying(blank: Surge, paces: Array, tick: float) -> Surge | None:
    """With a kind for each group that is slow, and one for all of those together."""
    slow = (paces > 0) & (paces * tick < SLOW)
    chosen = np.vstack([np.eye(len(paces))[slow], *[slow / slow.sum()] * int(slow.sum() > 1)]) if slow.any() else None
    if chosen is None:
        return None
    factors = np.maximum((_RINGS * chosen / np.where(slow, paces * tick, 1.0))[..., None] * (EDGES[:-1] == 0), 1.0)
    shares = np.full(len(factors), 1 / (len(factors) + 0.1))
    return blank._copy(shares=shares, ticks=np.full(len(factors), tick), factors=factors)
