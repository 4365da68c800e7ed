"""When to tilt only an episode of each path. It costs about half of the samples, and the recording of every draw."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .._inputs.tilting import tilting
from .._proposals.base import Proposal
from .._proposals.episode import Episode
from .._proposals.product import Product
from .._sampling.batch import Batch
from .._sampling.tally import Tally
from ._pilots import Pilot, Pilots
from ._pool import Pool

_POOR, _FAIR = 25.0, 4.0  # spreads: above one a second tuning is always worth a try, and below the other never
_LARGEST = 50  # terms, which stand for the variance
_LEAST_ROOM = 25  # in pilots


def in_episodes(pilots: Pilots, proposal: Proposal) -> Proposal:
    assert isinstance(proposal, Product)
    return replace(proposal, episode=Episode.suiting(pilots.useful_draws))


def climb_needs_episodes(pilots: Pilots, pilot: Pilot, poor_steps: int) -> bool:
    """Whether a table has overloaded the system, so that cycles grow long without meeting the event; or whether,
    with no state to say when to tilt, the weights have given way.
    """
    proposal, model = pilot.proposal, pilots.session.model
    if not model._simulation or not proposal.learns or proposal.episode or pilots.target.kind == "mean":
        return False
    if not proposal.reads_state:
        return poor_steps >= 2 and not _heavy(proposal)
    return model._cycles and _long(pilots, pilot.batch) and float(np.mean(pilot.batch.values == 0)) > 0.95


def _heavy(proposal: Proposal) -> bool:
    """With a heavy tail, weights are poor until its one large draw is found, and episodes would only hide that draw."""
    return any(tilting(slot.law).heavy for slot in proposal.slots if slot.label in proposal.family)


def _spread(pilot: Pilot) -> float:
    """Hits for each effective sample: 1 if all count alike."""
    tally = Tally.of(pilot.batch)
    return tally.hits / tally.effective_size if tally.hits else math.inf


def _long(pilots: Pilots, batch: Batch) -> bool:
    return batch.draws / len(batch) > pilots.patience / 3


def without_episodes_if_easy(pilots: Pilots, proposal: Proposal, pool: Pool) -> tuple[Proposal, Pool]:
    """An early table may have trapped cycles where the finished one does not."""
    assert isinstance(proposal, Product)
    if not pilots.affordable(pilots.size):
        return proposal, pool
    whole = replace(proposal, episode=None)
    before, pilot = pilots.last, pilots.run(whole, pilots.size)
    if _long(pilots, pilot.batch) or _spread(pilot) > _POOR / 2:
        pilots.last = before
        return proposal, pool
    pool = Pool(1)
    pool.add(whole, pilot.batch)
    return whole, pool


def episodes_may_help(pilots: Pilots) -> bool:
    """Whether the last pilot was poor, or its largest terms came from paths that wandered before the event."""
    last = pilots.last
    if not (last and pilots.session.model._simulation and pilots.target.kind != "mean"):
        return False
    if last.proposal.plain or last.proposal.episode or not pilots.affordable(_LEAST_ROOM * pilots.size):
        return False
    if _heavy(last.proposal):
        return False
    if not _FAIR < (spread := _spread(last)) < _POOR:
        return spread >= _POOR
    batch, record = last.batch, last.batch.record
    if record is None or any(draws.turn is None for draws in record.draws.values()):
        return False
    largest = batch.take(batch.log_terms >= np.sort(batch.log_terms)[-_LARGEST:][0])
    return lower_variance(largest, last.proposal, in_episodes(pilots, last.proposal), last.proposal)


def lower_variance(batch: Batch, sampled: Proposal, one: Proposal, other: Proposal) -> bool:
    """Whether these samples show a lower variance for the one proposal than for the other."""
    pool = Pool()
    pool.add(sampled, batch)
    sample = pool.sample()
    first, second = (sample.log_second_moment(each.log_ratio(sample.record)) for each in (one, other))
    return first < second
