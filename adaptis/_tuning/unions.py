"""Tuning each part of a union as a question of its own, since no one kind of proposal need suit them all."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from .._automatic.candidates import first_choice
from .._exploring.check import UNDERSTATED
from .._models.questions import BaseModel
from .._proposals.base import NoProposal, Proposal
from .._proposals.blended import Blended, of_part
from .._sampling.batch import even_split
from .._weights import normalised
from .pilots import Pilots, Portion, Tuned

_LOOSEST = 0.2  # a relative error, beyond which a run cannot judge its own


def tuned_in_parts(pilots: Pilots, tuned: Tuned, tune: Callable[[Pilots, Tuned], Tuned]) -> Tuned:
    """`tune` gets each part with its exploration."""
    assert tuned.exploration is not None
    session, history = pilots.session, tuned.history
    budget = replace(pilots.budget, ceiling=pilots.budget.ceiling - pilots.size)  # for the pilot of the mixture
    parts = tuned.exploration.of_parts
    portions = [
        Portion(model, Tuned(start, tuned.target, exploration=found), found.log_size)
        for (model, found), start in zip(parts, _starts(tuned.proposal, parts[0][0], len(parts)), strict=True)
    ]
    for number, (n, rel_error) in enumerate(goals_for(portions, budget.n, budget.rel_error)):
        portion, before = portions[number], pilots.spent
        with session.on(portion.model):
            share = replace(budget.shared(session, len(portions), number), n=n, rel_error=rel_error)
            own = tune(Pilots(session, share), portion.tuned)
        log_seen = own.pilot.tally.log_magnitude if own.pilot else -math.inf
        portions[number] = Portion(portion.model, own, max(portion.log_size, log_seen))
        history += tuple(
            entry | {"evaluations": before + entry["evaluations"], "params": of_part(number, entry["params"])}
            for entry in own.history
        )
    tuned = with_portions(replace(tuned, history=history), portions)
    # The parts' own runs will answer. This pilot shows what a later use of the mixture would miss.
    return tuned if isinstance(tuned.proposal, NoProposal) else pilots.at_its_level(tuned)


def _starts(whole: Proposal, model: BaseModel, count: int) -> Sequence[Proposal]:
    if not isinstance(whole, Blended):
        return [whole] * count
    return whole.components if len(whole.components) == count else [first_choice(model, None)] * count


def goals_for(
    portions: Sequence[Portion], n: int | None, rel_error: float | None
) -> list[tuple[int | None, float | None]]:
    """Each one's samples and error. A small part may be rough, and the sum is still precise if it was understated."""
    shares = np.clip(UNDERSTATED * normalised(np.array([each.log_size for each in portions])), 1e-300, 1.0)
    errors = [rel_error and max(rel_error, min(rel_error / math.sqrt(share), _LOOSEST)) for share in shares]
    return list(zip(even_split(n, len(portions)) if n else [None] * len(portions), errors, strict=True))


def with_portions(whole: Tuned, portions: Sequence[Portion]) -> Tuned:
    """Its proposal is a mixture of theirs, or splitting if any of them has none."""
    parts = [each.tuned for each in portions]
    proposals = tuple(each.proposal for each in parts)
    blended = Blended.of(proposals, np.array([each.log_size for each in portions])) if len(parts) > 1 else proposals[0]
    return replace(
        whole,
        proposal=next((each for each in proposals if isinstance(each, NoProposal)), blended),
        witnesses=sum((each.witnesses for each in parts), ()),
        shortcoming=next((each.shortcoming for each in parts if each.shortcoming), None),
        evening=next((each.evening for each in parts if each.evening), None),
        portions=tuple(portions),
    )
