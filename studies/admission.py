"""Call admission by first policy iteration (Hyytiä and Virtamo), tuned online.

Two classes share a link. A cheap call is refused if taking a line would, under "accept all", lose more revenue over the
horizon than the call brings. Each decision's samples give the next decision's tilt.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg

import adaptis as ais
from adaptis import models
from adaptis.families import ScaledRate

RATES, REVENUES, LINES, HORIZON = np.array([6.0, 4.0]), np.array([10.0, 1.0]), 16, 1.0
# Under "accept all" a blocked call is of either class in proportion to its rate.
LOSS_PER_CALL = RATES @ REVENUES / RATES.sum()
FAMILY = {"arrivals": ScaledRate()}


def blocked(busy: int) -> ais.Question:
    return models.erlang_loss(RATES.sum(), 1.0, LINES, busy, HORIZON).mean()


def exact_losses() -> np.ndarray:
    """The revenue lost from each starting state, by the chain's matrix exponential."""
    chain = np.diag(np.full(LINES + 1, RATES.sum()), 1) + np.diag([*range(1, LINES + 1), 0], -1)
    # The last state only accumulates the calls that find the link full.
    chain -= np.diag([*chain[:LINES].sum(axis=1), LINES, 0])
    return LOSS_PER_CALL * linalg.expm(chain * HORIZON)[:-1, -1]


@dataclass(frozen=True)
class Decision:
    busy: int
    cost: float  # of taking one more line
    stderr: float
    alpha: float
    runs: int
    plain_runs: float  # that plain simulation would need for the same error

    @property
    def accept(self) -> bool:
        return self.cost < REVENUES[1]


def decide(states, runs: int = 4000, rng=0) -> list[Decision]:
    """One decision for each number of busy lines in turn. Only the first has pilots."""
    rng, earlier, decisions = np.random.default_rng(rng), None, []
    for busy in states:
        fuller = ais.estimate(blocked(busy + 1), FAMILY, start=earlier, adapt=True, n=runs, rng=rng)
        earlier = now = ais.estimate(blocked(busy), FAMILY, start=fuller, adapt=True, n=runs, rng=rng)
        variance = fuller.stderr**2 + now.stderr**2
        plain = 2 * sum(found.variance * found.variance_reduction for found in (fuller, now)) / variance
        cost, stderr = LOSS_PER_CALL * (fuller.value - now.value), LOSS_PER_CALL * math.sqrt(variance)
        spent = fuller.evaluations + now.evaluations
        decisions.append(Decision(busy, cost, stderr, now.params["arrivals.alpha"], spent, plain))
    return decisions


def study(busy: int = 12) -> ais.Study:
    """One half of one decision: the calls blocked from `busy` lines."""
    return ais.Study(blocked(busy), {"scaled rate": FAMILY}, exact=exact_losses()[busy] / LOSS_PER_CALL)
