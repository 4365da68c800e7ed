"""The candidate for a total of unlike parts: `Marginals`, from profiles of some samples of each cause."""

from __future__ import annotations

import contextlib

import numpy as np

from .._exploring.findings import Exploration
from .._exploring.profiles import RUNS_A_PROFILE, profiles
from .._exploring.running import searching_walker
from .._exploring.walking import OutOfBudgetError, Walker
from .._inputs.tapes import filled, span, stacked
from .._models.budget import Budget
from .._models.session import Session
from .._proposals.base import Proposal
from .._proposals.normal_space import NormalSpace, OnTapes
from .._sampling.pool import Sample
from .._weights import Array, normalised
from ..optimizers._base import fit
from .marginals import Marginals, tilted_by
from .normal_bins import BINS_A_UNIT

_FEWEST_DRAWS, _MOST_DRAWS = 12, 1000  # of a sample. Fewer are fitted well enough, and the cost grows as the square
_PROFILE_DRAWS, _OF_THE_RUNS = 80_000_000, 0.25  # in all, which take about a second; and of those that are left
_MOST_STARTS, _MOST_CAUSES = 16, 4
_STRAYS = 0.03  # of the samples, which may be of no cause: fewer than one run of the explorer gives


def by_effects(session: Session, exploration: Exploration, budget: Budget, sample: Sample) -> list[Proposal]:
    """If all samples make the same draws, a few causes account for them, and there are runs enough to measure those."""
    model, parts, found = session.model, exploration.samples(), list[Array]()
    tapes = stacked([chains.tapes for chains, _ in parts])
    if model._cycles or not _FEWEST_DRAWS < (columns := span(tapes)) <= _MOST_DRAWS:
        return []
    tapes, made = filled(tapes, columns)
    if made is not None and (made != made[0]).any():
        return []
    left = min(budget.allowance - budget.spent(session), budget.room(session))
    runs = min(_OF_THE_RUNS * left, _PROFILE_DRAWS / columns)
    if (starts := min(int(runs / RUNS_A_PROFILE / columns), _MOST_STARTS)) < 1:
        return []
    with session.other_seeds():
        walker = searching_walker(session, exploration.target, exploration, budget)
    log_masses = np.concatenate([each for _, each in parts])
    with contextlib.suppress(OutOfBudgetError):
        found = _causes(walker, tapes, log_masses, starts, exploration.best.log_chance)
    session.count(walker.runs, walker.failures)
    space, lanes = (OnTapes, len(model._slots)) if model._simulation else (NormalSpace, 0)
    return [fit(space(model._slots, Marginals.of(found, lanes)), sample, final=False)] if found else []


def _causes(walker: Walker, tapes: Array, log_masses: Array, starts: int, log_chance: float) -> list[Array]:
    """The log ratios of each. A sample is of a cause if the tilt at that cause's first start makes it likelier.

    All samples count, since the explorer's masses can understate a cause by far.
    """
    left, firsts = np.arange(len(tapes)), list[tuple[Array, Array]]()

    def measured(rows: Array, count: int) -> Array:
        return profiles(walker, tapes[walker.rng.choice(rows, count, p=normalised(log_masses[rows]))], BINS_A_UNIT)

    while len(left) > _STRAYS * len(tapes):
        if len(firsts) == min(_MOST_CAUSES, starts):
            return []
        alone = Marginals.of([tilted_by(heights := measured(left, 1), log_chance)], 0)
        if not (own := alone._joint_log_ratio(tapes[left]) > 1).any():
            return []
        left, firsts = left[~own], [*firsts, (left[own], heights)]
    more = starts // len(firsts) - 1
    return [tilted_by(np.vstack([heights, measured(rows, more)]), log_chance) for rows, heights in firsts]


def tilts_by_effects(proposal: Proposal) -> bool:
    return isinstance(getattr(proposal, "mixture", None), Marginals)
