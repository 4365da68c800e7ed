"""Samples of an intersection, made by crossing samples of its parts.

An intersection's score is that of its furthest part, so it hides a cause of any other from every search. Each part is
therefore explored alone too. A sample of one then takes as many draws from a sample of the next as leave it in its own
part. If it ends in both, the product of their masses is a lower estimate of its own, and a close one where the parts
rest on different inputs.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from .._models.budget import LARGEST_STEP, TIME_FOR_CLUES, Budget
from .._models.questions import BaseModel
from .._models.session import Session
from .._models.systems import Part, System
from .._sampling.batch import Target
from .._weights import Array, log_sum, normalised
from .explorer import COMMON
from .findings import Exploration, Probed
from .systems import as_system
from .walking import Chains, inputs_of

_CROSSED, _MOST_PAIRS = 160, 8  # samples for each pair of finds; and pairs, the largest first
_MOST_BLOCKS = 24  # of draws that are taken over together
_LOG_SLIGHT = math.log(1e-3)  # beside the event's size, so that it cannot matter even if it is far understated


def with_crossings(
    session: Session, exploration: Exploration, budget: Budget, explore: Callable[[Budget], Exploration]
) -> Exploration:
    """`explore` is for the session's model, which is then one part's view."""
    if exploration.best.log_chance > math.log(COMMON):
        return exploration
    if not (model := as_system(session, exploration.target, budget, union=False)):
        return exploration
    assert model._system is not None and isinstance(model._system.event, System)
    parts = model._system.event.parts
    budget = budget.for_a_late_search(session, TIME_FOR_CLUES)
    finds, log_least = list[Probed](), exploration.best.log_size + _LOG_SLIGHT
    # Each view adds a part. The last is the model's own, whose values allow for the other parts of a union.
    views = [*(_asking(model, parts[:count]) for count in range(1, len(parts))), model]
    for done, part in enumerate(parts):
        with session.on(_asking(model, [part])):
            alone = explore(own := budget.shared(session, len(parts) + 1, done))
        cut_short = not alone.surveys and own.is_spent(session, LARGEST_STEP)
        clues = dict.fromkeys([*exploration.unfollowed, *alone.unfollowed, *[f"the part {part} alone"] * cut_short])
        exploration = replace(exploration, windows=exploration.windows + alone.windows, unfollowed=tuple(clues))
        if not alone.surveys:
            return exploration
        pairs = _largest_pairs(finds, alone.finds, log_least)
        made = (_crossed(session, exploration.target, views[done - 1], views[done], *pair) for pair in pairs)
        finds = [each for each in made if each and each.log_size > log_least] if done else alone.finds
        if not finds:
            break
    return replace(exploration, probed=(*exploration.probed, *finds))


def _largest_pairs(some: list[Probed], others: list[Probed], log_least: float) -> list[tuple[Probed, Probed]]:
    pairs = sorted(itertools.product(some, others), key=lambda pair: -pair[0].log_size - pair[1].log_size)
    return [(one, other) for one, other in pairs[:_MOST_PAIRS] if one.log_size + other.log_size > log_least]


def _asking(model: BaseModel, parts: Sequence[Part | System]) -> BaseModel:
    only = parts[0] if len(parts) == 1 else None
    return model._view(_system=only if isinstance(only, System) else System(False, tuple(parts)))


def _crossed(
    session: Session, target: Target, own: BaseModel, both: BaseModel, one: Probed, other: Probed
) -> Probed | None:
    """`one` has samples of the event that the view `own` asks about."""
    rng = np.random.default_rng(session.seeds.take())
    tapes, donors = _drawn(one, rng), _drawn(other, rng)
    blocks = _blocks(own, tapes.shape[1])
    if session.left < 2 * len(tapes) * (len(blocks) + 1):
        return None
    with session.on(own):
        for block in blocks:
            tried = np.where(block, donors, tapes)
            tapes = np.where(session.at(tried, target).values[:, None] != 0, tried, tapes)
    with session.on(both):
        batch = session.at(tapes, target)
    halves = np.repeat([0, 1], len(tapes) // 2)
    chains = Chains(tapes, np.full(len(tapes), np.inf), batch.values, batch.scores, halves)
    log_mass = log_sum(one.log_masses) + log_sum(other.log_masses) - math.log(len(tapes))
    rare_input = other.rare_input if one.rare_input is None else one.rare_input
    found = Probed(chains, np.full(len(tapes), log_mass), one.sighting or other.sighting, rare_input, overlaps=True)
    return found.take(batch.values != 0) if np.count_nonzero(batch.values) > 1 else None


def _drawn(part: Probed, rng: np.random.Generator) -> Array:
    """Tapes by their masses: first from the half for fitting, and then from the one that is held out."""
    halves = part.half(False), part.half(True)
    return np.vstack([rng.choice(chains.tapes, _CROSSED // 2, p=normalised(logs)) for chains, logs in halves])


def _blocks(model: BaseModel, width: int) -> list[Array]:
    """Masks of a tape's columns: each input, and then even stretches, since parts may share out one input's draws."""
    columns = np.arange(width)
    inputs = inputs_of(model, columns)
    whole = [inputs == each for each in np.unique(inputs)]
    stretches = [np.isin(columns, each) for each in np.array_split(columns, min(width, _MOST_BLOCKS))]
    return whole + stretches if len(whole) < min(width, _MOST_BLOCKS) else stretches
