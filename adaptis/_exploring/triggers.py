"""Triggers: one extreme draw in a path, which helps toward the event only at a stage that plain paths seldom get to.

Raising levels never makes so rare a draw, and widening alone never gets to that stage. So *shocks* follow a known
sample of the event for a while, make an extreme draw, and go on at random. Where those that met the event needed the
draw to pass about the same threshold, a route raises levels with that input's tails widened.
"""

from __future__ import annotations

import contextlib
import functools
import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from .._inputs.tapes import Moves, Tapes, Widening, entries, filled, span, with_entries
from .._inputs.windows import Windows
from .._models.budget import Budget
from .._models.questions import BaseModel
from .._models.session import Session
from .._weights import Array
from .explorer import FEWEST_TO_SEARCH, LOG_NEGLIGIBLE_PART, part_by, raising_while_cheap
from .findings import Exploration, Probed
from .probes import sunk
from .running import longest_widened, searching_walker
from .walking import MOST_ENTRIES, UNWEIGHED, Chains, OutOfBudgetError, Walker, places_in

_SHOCKS_AN_INPUT, _SHOCKING = 400, 60e6  # at most; and nominal nanoseconds for all
_STRENGTH = 1.3  # of a shock, times the event's log improbability
_FURTHEST = 37.0  # standard deviations, beyond which a chance underflows
_BISECTED, _BISECTIONS = 12, 12  # shocks of each input and way; which places a threshold's chance to about 1%
_FEWEST_ALIKE, _ALIKE = 2, 0.4  # thresholds, within so many standard deviations of their median
_RARE = 1e-3  # a chance for each draw, above which raising levels meets it
_KNOWN = 0.1  # the share of the explorer's samples that have a draw beyond it, for it to need no route
_MOST_ROUTES = 3
_DRIFTING, _SOFT = 200, 0.02  # samples that move freely within the event; and the share that must leave the threshold
_WIDENED, _MOST_WIDENED = 0.4, 0.02  # on each side: draws in a path, and their share at most
_LEAST_GAIN = 5.0  # of that share over the trigger's own chance, however long paths are
_BEYOND_THE_EDGE = 0.2  # standard deviations, which widening stretches to the threshold: over half of those pass it
_OVERSHOOT = 1.5  # of the threshold, at most. Far beyond it a bounded input rounds to its end, which may do anything


@dataclass(frozen=True)
class _Trigger:
    slot: int
    threshold: float  # as a standard normal, beyond which a draw must lie

    @property
    def chance(self) -> float:
        return float(special.ndtr(-abs(self.threshold)))

    @property
    def windows(self) -> Windows:
        return Windows.in_a_tail(self.slot, self.threshold, 0.0, self.chance)

    def in_entries(self, model: BaseModel, tapes: Tapes) -> tuple[Array, Array]:
        """For each, its row, and whether it is such a draw."""
        rows, _, inputs = places_in(model, tapes)
        return rows, (inputs == self.slot) & (entries(tapes) / self.threshold > 1)

    def counts(self, model: BaseModel, chains: Chains) -> Array:
        return np.bincount(*self.in_entries(model, chains.tapes), len(chains))

    def is_new(self, model: BaseModel, exploration: Exploration) -> bool:
        """Whether it may matter, and the explorer's samples mostly lack it."""
        if math.log(self.chance * exploration.length) < exploration.best.log_chance + LOG_NEGLIGIBLE_PART:
            return False
        best = exploration.best_part
        return best.take(self.counts(model, best.chains) > 0).log_size < best.log_size + math.log(_KNOWN)


def with_triggers(session: Session, exploration: Exploration, budget: Budget) -> Exploration:
    if not session.model._simulation or budget.spare(session) < FEWEST_TO_SEARCH:
        return exploration
    walker = searching_walker(session, exploration.target, exploration, budget)
    size = min(_SHOCKING / session.model._cost(exploration.length), budget.spare(session) / 2)
    extreme = min(math.sqrt(-2 * _STRENGTH * exploration.best.log_chance), _FURTHEST)
    with contextlib.suppress(OutOfBudgetError):
        found = _triggers(walker, exploration.best_part.chains.tapes, size, extreme)
        for trigger in [each for each in found if each.is_new(session.model, exploration)][:_MOST_ROUTES]:
            if budget.spare(session) < FEWEST_TO_SEARCH:
                break
            if part := _sized(walker, session, exploration, budget, trigger):
                exploration = _with_part(walker, exploration, trigger, part)
    session.count(walker.runs, walker.failures)
    return exploration


def _with_part(walker: Walker, exploration: Exploration, trigger: _Trigger, part: Probed) -> Exploration:
    """Bins get an edge at the threshold, unless samples drift across it, which shows that it is not sharp."""
    counts, some = functools.partial(trigger.counts, walker.model), part.take(np.arange(len(part.chains)) < _DRIFTING)
    drifted = Probed(sunk(walker, some.chains), some.log_masses + part.log_size - some.log_size)
    if np.count_nonzero(counts(drifted.chains) == 0) >= _SOFT * len(some.chains):
        return exploration.with_part(drifted, counts)
    return replace(exploration.with_part(part, counts), windows=(*exploration.windows, trigger.windows))


def _triggers(walker: Walker, samples: Tapes, size: float, extreme: float) -> list[_Trigger]:
    """From at most so many shocks, each of that many standard deviations. The likeliest come first."""
    rng, count = walker.rng, len(walker.model._slots)
    if (size := int(min(size, _SHOCKS_AN_INPUT * count, MOST_ENTRIES / (span(samples) + 2 * count)))) < _BISECTED:
        return []
    inputs, shocks = rng.integers(count, size=size), rng.choice([-extreme, extreme], size)
    plain, columns = _cut_short(samples[rng.integers(samples.shape[0], size=size)], inputs, count, rng)

    def meets(rows: Array, normals: Array) -> Array:
        tapes = plain[rows]
        tapes[np.arange(len(rows)), columns[rows]] = normals
        return walker.on(tapes).progress == np.inf if len(rows) else np.zeros(0, dtype=bool)

    rows = np.flatnonzero(meets(np.arange(size), shocks))
    inner = np.sign(shocks) * -special.ndtri(_RARE)
    rows = rows[~meets(rows, inner[rows])]
    kinds = (inputs + 1) * np.sign(shocks)
    rows = np.concatenate([rows[:0], *(rows[kinds[rows] == kind][:_BISECTED] for kind in np.unique(kinds[rows]))])
    inner, outer = inner[rows], shocks[rows]
    for _ in range(_BISECTIONS):
        met = meets(rows, middles := (inner + outer) / 2)
        inner, outer = np.where(met, inner, middles), np.where(met, middles, outer)
    found = []
    for kind in np.unique(kinds[rows]):
        own = np.abs(inner[kinds[rows] == kind])
        alike = own[np.abs(own - np.median(own)) < _ALIKE]
        if len(alike) >= max(_FEWEST_ALIKE, len(own) / 2):
            found.append(_Trigger(int(abs(kind)) - 1, math.copysign(alike.min(), kind)))
    return sorted(found, key=lambda each: -each.chance)


def _cut_short(samples: Tapes, inputs: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Tapes that follow those for a while, and are then plain; and the column of each input's next draw."""
    known, made = filled(samples, (span(samples) // count + 2) * count)
    assert made is not None
    lengths = made.reshape(len(known), -1, count).sum(axis=1)
    early, anywhere, coins = rng.random((3, len(known), 1))
    kept = (np.where(coins < 0.5, lengths.max(initial=1) ** -early, anywhere) * lengths).astype(int)
    followed = (np.arange(known.shape[1] // count)[:, None] < kept[:, None]).reshape(known.shape)
    columns = kept[np.arange(len(kept)), inputs] * count + inputs
    return np.where(followed, known, rng.standard_normal(known.shape)), columns


@dataclass
class _Widened(Walker):
    """It widens every run, unknown to the stages, which so do not narrow."""

    widening: Widening = field(kw_only=True)
    furthest: float = field(kw_only=True)  # on a tape. A path with a draw of that input beyond it counts for nothing

    def run(self, moves: Moves, groups: Array, log_chance: float) -> Chains:
        chains = super().run(replace(moves, widening=self.widening), groups, log_chance)
        rows, _, inputs = places_in(self.model, chains.tapes)
        progress = chains.progress.copy()
        progress[rows[(inputs == self.widening.only[0]) & (np.abs(entries(chains.tapes)) > self.furthest)]] = -np.inf
        return replace(chains, progress=progress)


def _sized(
    walker: Walker, session: Session, exploration: Exploration, budget: Budget, trigger: _Trigger
) -> Probed | None:
    """The part of the target that has one such draw, if it matters."""
    share = max(min(_WIDENED / exploration.length, _MOST_WIDENED), _LEAST_GAIN * trigger.chance)
    edge = -float(special.ndtri(share))
    width, only = (abs(trigger.threshold) - edge) / _BEYOND_THE_EDGE, (trigger.slot, len(session.model._slots))
    widening, furthest = Widening(width, edge, only), edge + _BEYOND_THE_EDGE + _OVERSHOOT / width
    log_gain = math.log((special.ndtr(-edge - _BEYOND_THE_EDGE) - special.ndtr(-furthest)) / trigger.chance)
    route = replace(
        raising_while_cheap(session, exploration.length, budget),
        walker=functools.partial(_Widened, widening=widening, furthest=furthest),
        most_widened_draws=longest_widened(exploration.length),
    )
    least = exploration.best.log_size + LOG_NEGLIGIBLE_PART
    if not (found := part_by(session, route, exploration.target, budget, least + log_gain)):
        return None
    # That draw is made anew from the input's own tail, so that all samples count about alike.
    own, tapes = found.chains.tapes, widening.as_for(Widening(), found.chains.tapes)
    beyond = trigger.in_entries(session.model, tapes)[1]
    anew = np.copysign(special.ndtri(trigger.chance * (1 - walker.rng.random(len(beyond)))), trigger.threshold)
    tapes = with_entries(tapes, np.where(beyond, anew, entries(tapes)))
    chains = walker.run(Moves.copying(tapes), found.chains.groups, UNWEIGHED)
    others = widening.log_ratio(widening.statistics(with_entries(own, entries(own) * ~beyond)))
    kept = (trigger.counts(session.model, chains) == 1) & (chains.progress == np.inf)
    part = Probed(chains, found.log_masses - others - log_gain).take(kept)
    return part if len(part.chains) > 1 and part.log_size > least else None
