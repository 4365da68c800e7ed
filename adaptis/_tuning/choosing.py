"""Around the loop: whether to explore and tune at all, where to aim, and what to call the result."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._automatic import candidates as automatic
from .._automatic.coincidences import with_coincidences
from .._automatic.describing import described
from .._automatic.hidden import with_hidden_causes
from .._automatic.surges import fitted_surge
from .._errors import ArgumentError, PathTooLongError
from .._exploring.caveats import Caveats
from .._exploring.check import reach_of
from .._exploring.explorer import explore
from .._exploring.findings import Exploration
from .._exploring.intersections import with_crossings
from .._exploring.rules import with_rules
from .._exploring.unions import explored_in_parts, parts_of
from .._models.budget import Budget
from .._models.questions import BaseModel, Question
from .._proposals.base import NoProposal, Proposal
from .._proposals.binding import check_all_coverage
from .._proposals.product import Product
from .._sampling.batch import Batch
from .._sampling.pool import Hits, Pool
from .._weights import unlog
from ..families import Defensive
from ..families._cut import leaves_gap
from ..optimizers import Optimizer
from .contest import LONG_RUN
from .effort import tolerance
from .fallback import plain_runs
from .loop import tuning_steps
from .pilots import Pilots, Tuned, everything, keeping_for
from .quantiles import Aim, aimed_at, approach, final_aim, for_the_last_level, rough_level
from .refining import ENDLESS
from .rounds import Task, optimizer_for
from .unions import tuned_in_parts

_COMMON, _COMMON_IN_CYCLES = 0.25, 0.1  # chances above which tuning does not repay its cost
_RUNS_TO_TUNE = 75_000  # about what leads, pilots and the check take, so a shorter plain run needs none
_LEAST_GAIN = 1.3  # a variance reduction that does not repay the cost of weights
_SPLITTING = "splitting, with no proposal"
_BY_CHOICE = "; chosen automatically, since no proposal did as well for its cost"


@dataclass(frozen=True)
class Decision:
    tuned: Tuned  # its proposal is settled
    method: str
    aim: Aim | None = None  # for a quantile or a shortfall
    unchecked: str | None = None  # why there is no check, if there is none
    chosen: bool = False  # whether the choice was automatic
    ignored: bool = False  # whether the user asked for no check
    remarks: tuple[str, ...] = ()
    inherited: Caveats | None = None  # from the tuning of a proposal that is reused with no new check


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with the best proposal so far."""

    def __init__(self, tuned: Tuned) -> None:
        self.tuned = tuned


def choose(
    question: Question,
    proposal: Proposal,
    optimizer: Any,
    pilots: Pilots,
    *,
    chosen: bool,
    check: bool | None = None,
    after: Tuned | None = None,
    brief: bool = False,
) -> Decision:
    """`chosen` is for the automatic choice. `after` is earlier work on this question, or on a nearer quantile."""
    if optimizer is not None and not isinstance(optimizer, Optimizer):
        raise ArgumentError(f"optimizer must be an Optimizer, such as CrossEntropy() or Newton(), not {optimizer!r}.")
    splits = isinstance(proposal, NoProposal)
    task = Task(pilots, optimizer, chosen, chosen and not optimizer, brief)
    if proposal.tunable and optimizer and (problem := optimizer._obstacle(proposal)):
        if not chosen:
            raise ArgumentError(f"{optimizer!r} cannot tune {problem}")
        proposal, task = automatic.one_tilt_each(proposal.slots), replace(task, automatic=False)
    tuned = Tuned(proposal, question._target())
    if after:
        shared = after.exploration if proposal.tunable or check or splits else None
        pilot = after.pilot if question.tail else None
        tuned = replace(tuned, target=after.target, pilot=pilot, exploration=shared, atom=after.atom)
    if question.tail is not None and splits:
        tuned = tuned if tuned.exploration else _short_of_the_quantile(pilots, tuned, question.tail)
    elif question.tail is not None and not (tuned.exploration and proposal.tunable):
        task, tuned = _approached(task, tuned, question, check=check)
        pilots = task.pilots
    if proposal.tunable and not (tuned.shortcoming or isinstance(tuned.proposal, NoProposal)):
        tuned = _tuned(task, tuned, must_explore=check is not False)
    elif (check or splits) and not tuned.shortcoming:
        tuned = explored(pilots, tuned, needed=splits)
    if splits and tuned.exploration and tuned.exploration.of_parts:
        tuned = tuned_in_parts(pilots, tuned, lambda _, part: part)
    tuned = _finished(pilots, tuned, may_be_plain=chosen or splits)
    # Splitting finds its own aim, in its final run.
    aim = final_aim(pilots, tuned, question) if question.tail and not isinstance(tuned.proposal, NoProposal) else None
    method, remarks = _method(task, tuned.proposal, chosen=chosen), tuple(tuned.proposal.remarks())
    method = method_in_parts(tuned, chosen=chosen) if tuned.portions else method
    tuned = check_support(replace(tuned, proposal=tuned.proposal.settled()), pilots)
    return Decision(
        tuned,
        method,
        aim,
        _why_unchecked(tuned, check, tunes=proposal.tunable or splits),
        chosen,
        check is False,
        remarks,
    )


def _finished(pilots: Pilots, tuned: Tuned, *, may_be_plain: bool) -> Tuned:
    """With witnesses; and as plain Monte Carlo, if the proposal does no better."""
    proposal, exploration = tuned.proposal, tuned.exploration
    if exploration and not tuned.witnesses and not isinstance(proposal, NoProposal):
        tuned = replace(tuned, witnesses=tuple(exploration.batches(pilots.session, everything(proposal))))
    if may_be_plain and (proposal.plain or _gains_little(pilots, tuned) or not (exploration or proposal.tunable)):
        return replace(tuned, proposal=automatic.plain_choice(pilots.session.model), evening=None, portions=())
    return tuned


def without_proposal(choice: Decision, model: BaseModel) -> Decision:
    """The next best, or else plain Monte Carlo with a warning."""
    if choice.tuned.next_best:
        tuned = choice.tuned.left_to(choice.tuned.next_best)
    else:
        tuned = replace(choice.tuned, proposal=automatic.plain_choice(model), shortcoming=ENDLESS, evening=None)
    return replace(choice, tuned=tuned, method=_method(None, tuned.proposal, chosen=True), remarks=())


def _approached(task: Task, tuned: Tuned, question: Question, *, check: bool | None) -> tuple[Task, Tuned]:
    """At a level just short of the quantile, if that can be explored.

    Tuning on the way is brief, and may serve only one cause of many. So otherwise it stays at the last level that was
    explored, whose samples can show that.
    """
    tuned, nearer = approach(task.pilots, tuned, question, functools.partial(_tuned, replace(task, brief=True)))
    if tuned.shortcoming or isinstance(tuned.proposal, NoProposal):
        return task, tuned
    task = replace(task, pilots=for_the_last_level(task.pilots, tuned.target))
    if check is False or not nearer.exploration or (tuned := explored(task.pilots, tuned, needed=False)).exploration:
        return task, tuned
    return task, replace(nearer, exploration=replace(nearer.exploration, thorough=False))


def _short_of_the_quantile(pilots: Pilots, tuned: Tuned, tail: float) -> Tuned:
    """With a plain pilot too, which serves if splitting cannot."""
    pilot = pilots.at_its_level(replace(tuned, proposal=pilots.session.model._untilted)).pilot
    level = rough_level(pilots, tuned.target, tail)
    return aimed_at(replace(tuned, pilot=pilot), level, level)


def explored(pilots: Pilots, tuned: Tuned, *, needed: bool) -> Tuned:
    """Unless it is `needed`, there is a proposal that can do without."""
    if tuned.exploration:
        return tuned
    if parts := parts_of(pilots.session, tuned.target, pilots.budget):
        return _explored_in_parts(pilots, tuned, parts, needed=needed)
    try:
        length_matters = pilots.session.model._simulation and not pilots.budget.counts_runs
        found = explore(pilots.session, tuned.target, pilots.budget, with_rules if length_matters else None)
        found = found if found.surveys else with_rules(pilots.session, found, pilots.budget)
    except PathTooLongError:
        if needed:
            raise
        return tuned
    with pilots.session.other_seeds():
        found = with_coincidences(pilots.session, found, pilots.budget, everything(tuned.proposal))
    if not found.surveys:
        witnesses = (found.coincidences,) if found.coincidences else tuned.witnesses
        return replace(tuned, shortcoming=found.shortcoming if needed else None, witnesses=witnesses)
    found = with_hidden_causes(pilots.session, found, pilots.budget, timed=pilots.timed)
    with pilots.session.other_seeds():
        found = with_crossings(pilots.session, found, pilots.budget, functools.partial(_alone, pilots, tuned))
    value = found.best.sign * unlog(found.best.log_size) / pilots.duration
    return replace(tuned, exploration=found).noting("explore", pilots.spent, value, found.best.rel_variance, {})


def _alone(pilots: Pilots, tuned: Tuned, budget: Budget) -> Exploration:
    """Of the part of a system that the session is on."""
    part = explored(Pilots(pilots.session, budget), tuned, needed=True)
    return part.exploration or Exploration(tuned.target, (), 0, part.shortcoming)


def _explored_in_parts(pilots: Pilots, tuned: Tuned, parts: list[BaseModel], *, needed: bool) -> Tuned:
    alone = functools.partial(_alone, pilots, tuned)
    if not (found := explored_in_parts(pilots.session, pilots.budget, parts, alone)).surveys:
        return replace(tuned, shortcoming=found.shortcoming if needed else None)
    return replace(tuned, exploration=found).noting(
        "explore", pilots.spent, unlog(found.log_size), found.best.rel_variance, {}
    )


def _tuned(task: Task, tuned: Tuned, *, must_explore: bool = True) -> Tuned:
    pilots, start = task.pilots, tuned.proposal
    informed = not start.first().plain and start.first().params.keys() == start.params.keys()
    try:
        if must_explore or not informed or tuned.pilot is None:
            tuned = explored(pilots, tuned, needed=not informed)
        if tuned.shortcoming and task.automatic and tuned.witnesses:  # a coincidence, which exploring never reached
            surge = fitted_surge(start, Pool(tuned.witnesses).sample(), gathers=True)
            tuned = replace(tuned, proposal=surge, shortcoming=None) if surge else tuned
        if tuned.shortcoming:
            return replace(tuned, proposal=start.first())
        if task.automatic and _plain_suffices(task, tuned):
            tuned = replace(tuned, proposal=automatic.plain_choice(pilots.session.model))
            return pilots.at_its_level(tuned) if tuned.target.watch.floor < math.inf else tuned
        if task.automatic and tuned.exploration and tuned.exploration.of_parts:
            return tuned_in_parts(pilots, tuned, functools.partial(_tuned_part, task))
        for best in tuning_steps(task, tuned):
            tuned = best
    except KeyboardInterrupt:
        raise Interrupted(tuned) from None
    if not tuned.exploration and not (tuned.pilot and tuned.pilot.tally.hits):
        return replace(tuned, shortcoming="The tuner did not reach the level, from its start or without it.")
    return tuned


def _tuned_part(task: Task, pilots: Pilots, tuned: Tuned) -> Tuned:
    tuned = _finished(pilots, _tuned(replace(task, pilots=pilots), tuned), may_be_plain=True)
    return replace(tuned, proposal=tuned.proposal.settled())


def _plain_suffices(task: Task, tuned: Tuned) -> bool:
    if (exploration := tuned.exploration) is None:
        return False
    pilots, model, chance = task.pilots, task.pilots.session.model, unlog(exploration.best.log_chance)
    # A tilt that suits the mean over a cycle is near instability, unless few cycles count at all.
    common = chance > _COMMON if tuned.target.kind != "mean" else model._cycles and chance > _COMMON_IN_CYCLES
    return (common or plain_runs(task, exploration) < _RUNS_TO_TUNE) and not _plain_misses(pilots, exploration)


def _plain_misses(pilots: Pilots, exploration: Exploration) -> bool:
    """Whether a search found a part of the event that plain runs would not reach."""
    if not (exploration.probed or exploration.coincidences):
        return False
    plain = pilots.session.model._untilted
    samples = exploration.batches(pilots.session, everything(plain))
    return reach_of(plain, samples, exploration.best.log_size, 1, LONG_RUN).far_missed > tolerance(pilots)


def _gains_little(pilots: Pilots, tuned: Tuned) -> bool:
    """By the last pilot, which may be of a rival that missed a cause."""
    pilot, exploration = tuned.pilot, tuned.exploration
    if pilot is None or tuned.shortcoming or isinstance(tuned.proposal, NoProposal):
        return False
    return pilot.reading.reduction < _LEAST_GAIN and not (
        exploration and (len(exploration.best.runs[0].stages) > 3 or _plain_misses(pilots, exploration))
    )


def _method(task: Task | None, proposal: Proposal, *, chosen: bool) -> str:
    if isinstance(proposal, NoProposal):
        return _SPLITTING + _BY_CHOICE * chosen
    text = described(proposal) if chosen else str(proposal.settled())
    if task is None or proposal.plain or not proposal.tunable:
        return text + "; chosen automatically" * chosen
    return f"{text}; {'chosen automatically and ' * chosen}tuned by {type(optimizer_for(task, proposal)).__name__}"


def method_in_parts(tuned: Tuned, *, chosen: bool) -> str:
    kinds: dict[str, list[str]] = {}
    for each in tuned.portions:
        kind = "splitting" if isinstance(each.tuned.proposal, NoProposal) else described(each.tuned.proposal)
        kinds.setdefault(kind, []).append(str(each.model._system))
    ways = [f"for {' and '.join(parts)}, {kind}" if len(kinds) > 1 else kind for kind, parts in kinds.items()]
    return f"each part of the union alone: {'; '.join(ways)}" + "; chosen automatically" * chosen


def _why_unchecked(tuned: Tuned, check: bool | None, *, tunes: bool) -> str | None:
    if check is False:
        return "check=False was given"
    if not (tunes or check):
        return "nothing was tuned; check=True would check it"
    if tuned.exploration is None:
        return "the event was not reached without a proposal"
    return None if tuned.exploration.thorough else "the budget is too small"


def learn_from(batches: Sequence[Batch], sampled: Proposal, learner: Proposal, task: Task) -> Proposal:
    """One step of tuning on a final run's own samples, for the next run to use."""
    batch = Batch.join(batches) if batches else None
    if batch is None or batch.record is None or not learner.tunable or np.count_nonzero(batch.values) < 10:
        return sampled
    sample = Pool(pilots=(Hits.of(sampled, batch),)).sample()
    return optimizer_for(task, learner)._improved(learner, sample, late=False).settled()


def check_support(tuned: Tuned, pilots: Pilots) -> Tuned:
    """Tuning may have moved the edge of a family's support, and `Cut(0)` leaves a gap on purpose."""
    proposal = tuned.proposal
    check_all_coverage(proposal)
    if not isinstance(proposal, Product):
        return tuned
    gapped = [
        group
        for group in proposal.groups
        if any(not s.options and leaves_gap(group.family, s.law) for s in group.slots)
    ]
    # A small share keeps long paths on course for the event; a large one finds a common way round the cut.
    for share in (0.5, 0.05) if gapped else ():
        groups = [replace(g, family=Defensive(g.family, share)) if g in gapped else g for g in proposal.groups]
        size = max(int(min(4 * pilots.size, pilots.session.left / 8)), 1)
        found = pilots.run(tuned, Product(proposal.slots, tuple(groups)), size, keeping_for([proposal]), "check")
        assert found.pilot is not None and found.pilot.hits.batch.record is not None
        tuned = replace(tuned, history=found.history)
        for group in gapped:
            if (group.log_ratio(found.pilot.hits.batch.record) == -math.inf).any():
                raise ArgumentError(
                    f"{group.family!r} would be biased: it never draws input {group.slots[0].label!r} below the state, "
                    "but a pilot met the event that way. Use Cut() with phi tuned, or Defensive(Cut(0))."
                )
    return tuned
