"""The climb: cross-entropy through rising levels, until pilots meet the event often enough to learn from."""

from __future__ import annotations

import math

import numpy as np

from .._proposals.base import Proposal
from .._weights import Array, effective_size, tempered
from ._episodes import climb_needs_episodes, in_episodes
from ._pilots import Pilots
from ._pool import Pool, Sample

_MOST_ROUNDS = 120
_MOST_STALLS = 9
_MOST_SHORT_STEPS = 16
_FEWEST = 4  # samples from which a fit can learn a direction


def new_pool(pilots: Pilots, proposal: Proposal) -> Pool:
    # Weighing long paths under every earlier table costs more than their older, worse pilots are worth.
    return Pool(1 if pilots.session.model._simulation and proposal.learns else 12)


def fit(proposal: Proposal, sample: Sample, *, final: bool = True, power: float = 1.0) -> Proposal:
    """A power of 1 is a cross-entropy step; a power of 2, with its half step, is Fisher scoring on the variance.

    The power is lowered until enough samples share the weight.
    """
    hits = len(sample.values)
    least = min(0.3 * hits, 25.0)
    if power > 1:
        power = max(1.0, tempered(sample.log_terms, max(60.0, 0.02 * sample.effective_size), power)[1])
    # Below a half, paths of no real weight would steer the fit, toward whatever tilt produced them.
    power = max(tempered(sample.log_terms, least, power)[1], 0.5)
    trust = min(1.0, effective_size(power * sample.log_terms) / least) ** 0.5
    return proposal.fit(sample.record, power * sample.log_terms, step=trust / max(power, 1.0), final=final)


def climb(pilots: Pilots, proposal: Proposal) -> tuple[Proposal, Pool | None]:
    """The proposal fitted to the event, with the pilots that met it; or the best so far, with None."""
    simulation = pilots.session.model._simulation
    wanted = max(_FEWEST, min(pilots.size // 7, 100) if simulation else pilots.size // 7)
    sampler, size, level, stalls = proposal.first(), pilots.size, -math.inf, 0
    pool, reason = new_pool(pilots, proposal), "its scores stopped rising"
    short_steps = poor_steps = 0  # steps that were shortened, and those that few samples carried even so
    for _ in range(_MOST_ROUNDS):
        size = pilots.fitting(size, proposal)
        if not pilots.affordable(size):
            size = pilots.size
            if not pilots.affordable(size):
                reason = "the budget ran out"
                break
        pilot = pilots.run_or_retreat(sampler, size, proposal, stage="climb")
        batch = pilot.batch
        live = batch.log_weights > -np.inf
        hits = np.count_nonzero(batch.values[live])
        pool.add(pilot.proposal, batch, (batch.values != 0) | (batch.scores >= level))
        threshold = _next_level(batch.scores[live], wanted, level)
        if threshold is None and not simulation:
            threshold = _next_level(pool.scores(), wanted, level)
        arrived = threshold is not None and threshold > pilots.target.level
        met = hits >= wanted or (hits >= 3 * _FEWEST and (arrived or threshold is None))
        if met or threshold is not None:
            sample = pool.sample(None if met else threshold)
            may_shorten = simulation and level > -math.inf and short_steps + 3 * poor_steps < _MOST_SHORT_STEPS
            if may_shorten and sample.effective_size < wanted / 2:
                # A tilt fitted to a low level can race to a high one by a route that carries no weight.
                furthest = min(np.sort(batch.scores[live])[-min(wanted, hits or wanted)], pilots.target.level)
                if level < furthest < math.inf:
                    threshold, sample = _shorter_step(pool, level, furthest, wanted / 2)
                    met, short_steps = False, short_steps + 1
                    if sample.effective_size < wanted / 2:
                        size, poor_steps = min(2 * size, 16 * pilots.size), poor_steps + 1
            pilots.useful_draws = sample.draws
            if climb_needs_episodes(pilots, pilot, poor_steps):
                sampler = proposal = in_episodes(pilots, proposal)
                continue
            if met:
                return fit(proposal, sample), pool
        if threshold is None:
            stalls += 1
            if stalls > _MOST_STALLS:
                break
            # Where everything ties there is no direction to follow, so look about; elsewhere, look harder.
            tied = np.mean(batch.scores[live] >= level) > 0.9 or level == -math.inf
            sampler = proposal.widened(stalls) if tied or stalls % 2 == 0 else proposal.first()
            size = min(int(size * 1.6), 16 * pilots.size)
            continue
        pilots.note(level=pilots.target.watch.sign * threshold)
        level, stalls = threshold, 0
        sampler = proposal = fit(proposal, sample, final=False)
    progress = f" It got as far as {pilots.target.watch.sign * level:.6g}." if level > -math.inf else ""
    pilots.shortcoming = f"The tuner did not reach the level, since {reason}.{progress}"
    return proposal.first(), None


def _shorter_step(pool: Pool, level: float, furthest: float, least_size: float) -> tuple[float, Sample]:
    """A level between the two at which enough samples still share the weight."""
    for part in (0.6, 0.35, 0.2):
        threshold = level + part * (furthest - level)
        if (sample := pool.sample(threshold)).effective_size >= least_size:
            break
    return threshold, sample


def _next_level(scores: Array, wanted: int, level: float) -> float | None:
    """The score that about `wanted` samples reach, if that is progress. A tie is stepped over when a few pass it."""
    if not len(scores):
        return None
    ranked = np.sort(scores)[::-1]
    threshold = ranked[min(wanted, len(ranked)) - 1]
    beyond = np.count_nonzero(ranked > max(threshold, level))
    crowded = np.count_nonzero(ranked >= threshold) > 2 * wanted
    if threshold > level and threshold > ranked[-1] and not (crowded and beyond >= wanted / 3):
        return float(threshold)
    return float(ranked[beyond - 1]) if beyond >= _FEWEST else None
