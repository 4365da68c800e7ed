"""The tuning phase: from a question and a family to a frozen proposal."""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._errors import ArgumentError, PathTooLongError
from .._proposals.base import Proposal
from .._proposals.binding import check_all_coverage, one_tilt_each
from .._proposals.chooser import Chooser
from .._proposals.normal_space import NormalSpace, in_normal_space
from .._proposals.product import Product
from .._sampling.batch import Batch
from .._sampling.questions import Question
from ..families import Defensive, GaussianMixture
from ..families._cut import leaves_gap
from ..optimizers import CrossEntropy, Newton, Optuna
from ..optimizers._base import Optimizer
from ..optimizers._episodes import episodes_may_help, in_episodes, lower_variance, without_episodes_if_easy
from ..optimizers._levels import climb
from ..optimizers._pilots import Pilots
from ..optimizers._pool import Pool
from .quantiles import Aim, approach, final_aim


@dataclass(frozen=True)
class Choice:
    proposal: Proposal  # settled
    method: str
    aim: Aim | None = None  # for a quantile or a shortfall


def suitable(proposal: Proposal) -> Optimizer:
    return next(each for each in (Newton(), Optuna(), CrossEntropy()) if not each._obstacle(proposal))


def choose(question: Question, proposal: Proposal, optimizer: Any, pilots: Pilots, *, automatic: bool) -> Choice:
    if optimizer is not None and not isinstance(optimizer, Optimizer):
        raise ArgumentError(f"optimizer must be CrossEntropy(), Newton() or Optuna(), not {optimizer!r}.")
    optimizer, aim, tuned = optimizer or suitable(proposal), None, proposal.tunable
    if tuned and (problem := optimizer._obstacle(proposal)):
        if not automatic:
            raise ArgumentError(f"{optimizer!r} cannot tune {problem}")
        proposal = one_tilt_each(proposal.slots)
    untuned, proposal = proposal, _tuned(question, proposal, optimizer, pilots, automatic)
    if automatic and untuned.learns and not pilots.shortcoming and episodes_may_help(pilots):
        proposal = _better_in_episodes(question, untuned, proposal, optimizer, pilots)
    if question.tail is not None:
        aim = final_aim(pilots, question)
    if automatic and (proposal.plain or (not pilots.shortcoming and _gains_little(pilots))):
        even = in_normal_space(proposal.slots) and not question.model._simulation
        proposal = NormalSpace(proposal.slots, GaussianMixture()) if even else Product(proposal.slots)
    proposal = proposal.settled()
    check_support(proposal, pilots)
    method = str(proposal)
    if tuned and not proposal.plain:
        method += f"; {'chosen automatically and ' * automatic}tuned by {type(optimizer).__name__}"
    return Choice(proposal, method + "; chosen automatically" * (automatic and proposal.plain), aim)


def _tuned(question: Question, proposal: Proposal, optimizer: Optimizer, pilots: Pilots, automatic: bool) -> Proposal:
    keep_episode = bool(proposal.episode)
    if question.tail is not None:
        proposal = approach(pilots, proposal, question.tail)
    if not proposal.tunable or pilots.shortcoming:
        return proposal
    proposal, pool = climb(pilots, proposal)
    if pool is None or (automatic and _plain_suffices(pilots)):
        return proposal
    if proposal.episode and not keep_episode:
        proposal, pool = without_episodes_if_easy(pilots, proposal, pool)
    return optimizer._refine(pilots, proposal, pool)


def _better_in_episodes(
    question: Question, untuned: Proposal, tuned: Proposal, optimizer: Optimizer, pilots: Pilots
) -> Proposal:
    """Tune again, with episodes, and keep whichever has the lower variance on the new samples."""
    before = pilots.last, pilots.target
    pilots.renew_allowance()
    with contextlib.suppress(PathTooLongError):
        rival = in_episodes(pilots, untuned)
        if question.tail is not None:
            rival = climb(pilots, rival)[0]  # so that the quantile is placed by the better samples
        rival, last = _tuned(question, rival, optimizer, pilots, True), pilots.last
        if last and not pilots.shortcoming and lower_variance(last.batch, last.proposal, last.proposal, tuned):
            return rival
    (pilots.last, pilots.target), pilots.shortcoming = before, None
    return tuned


def learn_from(batches: list[Batch], sampled: Proposal, learner: Proposal, optimizer: Any) -> Proposal:
    """One step of tuning on a final run's own samples, for the next run to use."""
    batch = Batch.join(batches) if batches else None
    if batch is None or batch.record is None or not learner.tunable or np.count_nonzero(batch.values) < 10:
        return sampled
    if isinstance(learner, Chooser) and batch.record.normal is None:
        learner = learner.tilts
    pool = Pool()
    pool.add(sampled, batch)
    return (optimizer or suitable(learner))._improve(learner, pool, 0).settled()


def _plain_suffices(pilots: Pilots) -> bool:
    """Whether the event is so common that tuning would not repay its cost."""
    assert pilots.last is not None
    if not pilots.last.proposal.plain:
        return False
    if pilots.target.kind != "mean":
        return pilots.last.reading.value > 0.25
    # A tilt that suits the mean over a cycle is near instability, unless few cycles count at all.
    return pilots.session.model._cycles and float(np.mean(pilots.last.batch.values != 0)) > 0.1


def _gains_little(pilots: Pilots) -> bool:
    return pilots.last is None or pilots.last.reading.reduction < 1.3


def check_support(proposal: Proposal, pilots: Pilots) -> None:
    """Tuning may have moved the edge of a family's support, and `Cut(0)` leaves a gap on purpose."""
    check_all_coverage(proposal)
    if not isinstance(proposal, Product):
        return
    gapped = [group for group in proposal.groups if any(leaves_gap(group.family, slot.law) for slot in group.slots)]
    # A small share keeps long paths on course for the event; a large one finds a common way round the cut.
    for share in (0.5, 0.05) if gapped else ():
        groups = [replace(g, family=Defensive(g.family, share)) if g in gapped else g for g in proposal.groups]
        size = int(min(4 * pilots.size, pilots.session.left / 8))
        before = pilots.last
        batch = pilots.run(Product(proposal.slots, tuple(groups)), max(size, 1), proposal, stage="check").batch
        pilots.last = before
        assert batch.record is not None
        for group in gapped:
            if (group.log_ratio(batch.record)[batch.values != 0] == -math.inf).any():
                raise ArgumentError(
                    f"{group.family!r} would be biased: it never draws input {group.slots[0].label!r} below the state, "
                    "but a pilot met the event that way. Use Cut() with phi tuned, or Defensive(Cut(0))."
                )
