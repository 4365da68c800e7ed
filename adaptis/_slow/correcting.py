"""The estimate: the stand-in's probability, and a correction from real runs that makes it unbiased.

A large cloud of weighted samples costs no real runs. Some of its points are picked, each with a known chance, and run.
The correction is the sum of (what happened − the stand-in's chance of it) × mass / chance of being picked. So a poor
stand-in raises the variance and adds no bias, as in Dubourg, Sudret and Deheeger's meta-IS (2013).
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from .._weights import Array, normalised
from .learning import Cloud

# Of the real runs: where the sign is in doubt, where the event is predicted, and wherever the proposal goes.
_IN_DOUBT, _IN_THE_EVENT, _ANYWHERE = 0.5, 0.3, 0.2
_CAUTION = 2.5  # times the stand-in's standard deviation, for the doubt
_UNSEEN_MISTAKES = 1.0  # of each kind of run's usual weight, allowed for in the error though none was seen
SURE = 3.0  # standard deviations


@dataclass(frozen=True)
class Picks:
    rows: Array
    log_weights: Array  # mass / chance
    log_floor: float  # of the standard error


def pick(cloud: Cloud, count: int, rng: np.random.Generator) -> Picks:
    """Systematically, in order of the stand-in's confidence, so that every kind of point gets its share."""
    sureness = cloud.means / cloud.sds
    doubt = normalised(cloud.log_masses + special.log_ndtr(-np.abs(sureness) / _CAUTION))
    event = normalised(cloud.log_masses + special.log_ndtr(sureness))
    chances = count * (_IN_DOUBT * doubt + _IN_THE_EVENT * event + _ANYWHERE / len(event))
    order = np.argsort(sureness, kind="stable")
    rows = order[np.searchsorted(np.cumsum(chances[order])[:-1], np.arange(count) + rng.random(), side="right")]
    log_weights = cloud.log_masses - np.log(chances)
    usual = np.exp(log_weights - cloud.log_chance)
    floor = math.hypot(event @ usual, min(doubt @ usual, event @ usual)) * math.sqrt(_UNSEEN_MISTAKES)
    return Picks(rng.permutation(rows), log_weights, cloud.log_chance + math.log(floor + 1e-300))


def corrections(cloud: Cloud, picks: Picks, met: Array) -> Array:
    """For the first picks, which were run, in units of the stand-in's probability."""
    rows = picks.rows[: len(met)]
    weights = np.exp(np.minimum(picks.log_weights[rows] - cloud.log_chance, 300.0)) * len(picks.rows) / len(met)
    return (met - special.ndtr(cloud.means[rows] / cloud.sds[rows])) * weights
