"""Rules: comparisons in the model's own code that have a rare outcome, such as a timeout or a trip.

The score need give no hint of one. But the two sides of the comparison show how near a sample came, so each outcome
that plain samples lack gets a route of its own. That shows whether it hides a part of the event.
"""

from __future__ import annotations

import contextlib
import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from .._errors import PathTooLongError
from .._inputs.tapes import Moves, Tapes, Widening
from .._models.budget import Budget
from .._models.questions import BaseModel
from .._models.session import Session
from .._sampling.batch import Batch, Chunk, Target
from .._watching.rewriting import Cells
from .._watching.source import NotWatchedError
from .._weights import Array, log_of, log_sum, picked_evenly
from .explorer import (
    LOG_NEGLIGIBLE_PART,
    WIDE_DEPTH,
    Exploration,
    Probed,
    Rule,
    Survey,
    fitting_chains,
    raising_while_cheap,
    scouted,
    scouting_chains,
    steadied,
    walker_for,
)
from .following import UNMET, Following
from .population import LOG_SMALLEST, Route
from .stages import raising
from .walking import UNWEIGHED, Chains, OutOfBudgetError

# It has runs and time of its own, whatever the other searches have left, since its finds are often the largest.
_OF_THE_ALLOWANCE, _FOR_PLAIN, _FEWEST_RUNS = 0.6, 0.05, 2000  # the share of those for plain samples; and a route's
_LOOKING, _DEAR = 40e6, 1e9  # nominal nanoseconds: to look at some samples in Python; and to compile instead
_FEWEST_SEEN, _MOST_SEEN = 24, 1000  # samples in such a look
_ALONE = 3  # plain samples that are run again one at a time
_FEW_STRAYS, _PAIRS_SHARE = (
    10,
    20.0,
)  # that two samples may have: in any case, and times one sample's share of a batch's
_RARE = 0.01  # of plain samples. What a likelier outcome does, the other searches see
_KNOWN, _WHOLE = 0.5, 0.99  # shares of the explorer's samples that have an outcome
_SEARCHING, _FEWEST_FOLLOWED = 2e9, 4  # nominal nanoseconds for all routes; and how many are taken whatever they cost
# A route's first run: what it may cost, the runs of each chain, and enough chains that it is seldom far too low.
_SCOUTING, _RUNS_A_CHAIN, _MOST_CHAINS = 0.2e9, 60, 384
_SLACK = 0.4  # of a route's runs, since it is cut short if it needs more than are left
_LOG_FAINT = math.log(1e-6)  # beside the explorer's value: what even such a run would not make of a part that matters
_LOG_CLEARLY_MORE, _LOG_ROUGH = math.log(1.5), 1.0  # than chance explains; and than the probes found
_SHORT = "the limit on runs or time left no room. Raise it"


def with_rules(session: Session, exploration: Exploration, budget: Budget) -> Exploration:
    """An exploration that has not reached the event gets the first route that does."""
    own, session.seeds = session.seeds, session.seeds.aside()  # so that finding nothing changes nothing
    try:
        return _with_rules(session, exploration, replace(budget, deadline=(budget.deadline + budget.last_pilot) / 2))
    except NotWatchedError as error:
        return replace(
            exploration, unsought=f"A cause behind a rare outcome in the model's code was not sought, since {error}."
        )
    finally:
        session.seeds = own


def _with_rules(session: Session, exploration: Exploration, budget: Budget) -> Exploration:
    before, taken, reached = session.evaluations, 0, bool(exploration.surveys)
    runs = min(_OF_THE_ALLOWANCE * budget.allowance * exploration.thorough, budget.room(session) / 2)
    if not exploration.thorough or not (search := _Search.of(session, exploration, budget, before + runs)):
        return exploration
    for place, cells in enumerate(search.outcomes):
        spent = (session.evaluations - before) * session.model._cost(search.length)
        over = search.left < _FEWEST_RUNS or session.elapsed >= budget.deadline
        if over or (taken >= _FEWEST_FOLLOWED and spent > _SEARCHING):
            return replace(exploration, unsought=search.on_unfollowed(exploration, search.outcomes[place:]))
        if not search.is_known(exploration, cells[-1]):
            exploration, taken = search.followed(exploration, cells), taken + 1
        if exploration.surveys and not reached:
            break
    return exploration


@dataclass
class _Search:
    session: Session
    budget: Budget
    target: Target
    looking: BaseModel  # watched, and compiled only if Python would be dear
    plain: Chains
    length: float  # the draws in a run
    until: float  # the session's runs by which it must be over

    @classmethod
    def of(cls, session: Session, exploration: Exploration, budget: Budget, until: float) -> _Search | None:
        if not (model := session.model._watched(compiled=False))._sites:
            return None
        if until - session.evaluations < _FEWEST_RUNS:
            raise NotWatchedError(_SHORT)
        walker = walker_for(session, exploration.target, Route(), budget.room(session), budget.deadline)
        try:
            walker.fresh(np.zeros(_FEWEST_SEEN, dtype=int), Widening())
            size = int(min(_affordable(model, walker.length), _FOR_PLAIN * (until - session.evaluations)))
            plain = walker.fresh(np.zeros(size, dtype=int), Widening())
        except OutOfBudgetError:
            raise NotWatchedError(_SHORT) from None
        finally:
            session.count(walker.runs, walker.failures)
        length = max(walker.length, exploration.length if exploration.surveys else 0.0)
        if model._cost(length) * _FEWEST_SEEN > _DEAR:
            model = session.model._watched(compiled=True)
        search = cls(session, budget, exploration.target, model, plain, length, until)
        if search.plain_gaps is None:
            raise NotWatchedError("two runs on the same inputs, one by a copy of the function, gave different outputs")
        return search._one_at_a_time() or search

    def _one_at_a_time(self) -> _Search | None:
        """If a vectorised function has a rare outcome among its strays, as in a loop over its samples."""
        assert self.plain_gaps is not None
        strays = _strays(self.plain_gaps)
        if not strays.any():
            return None
        # Strays that do not grow with the batch come of a loop over time, which would be far slower sample by sample.
        pair = _strays(self._gaps(self.looking, self.plain.tapes[:2]))
        if pair.sum() > _FEW_STRAYS + _PAIRS_SHARE * strays.sum() / len(self.plain):
            return None
        model = self.looking._one_at_a_time()
        first = self._gaps(model, self.plain.tapes[:_FEWEST_SEEN]).reshape(-1, len(strays), 2)
        fixed = (first == first[0]).all(axis=(0, 2)) & (first[0] < np.inf).any(axis=1)  # a test of the settings
        if not (sites := set(np.flatnonzero(strays * ~fixed))):
            return None
        rows = np.arange(min(len(self.plain), _affordable(model, self.length)))
        search = replace(self, looking=model, plain=self.plain.take(rows))
        found = search.plain_gaps is not None and any(cell // 2 in sites for each in search.outcomes for cell in each)
        return search if found else None

    def __post_init__(self) -> None:
        self._shares: dict[int, tuple[Survey, Array]] = {}

    @property
    def left(self) -> float:
        return self.until - self.session.evaluations

    def _run(self, model: BaseModel, tapes: Tapes, *, exactly: bool) -> Batch:
        moves, seed = Moves.copying(tapes), np.random.SeedSequence(0)
        self.session.evaluations += len(moves)  # its failures are those of the first run of these tapes
        chunk = Chunk(model._untilted, self.target, len(moves), seed, moves=moves, log_scale=UNWEIGHED, exactly=exactly)
        return model._run(chunk)

    def _faithful_gaps(self, model: BaseModel) -> Array | None:
        """Of the plain samples, unless the copy's answers differ from the function's own."""
        batch = self._run(model, self.plain.tapes, exactly=False)
        return batch.gaps if np.allclose(batch.scores, self.plain.scores, rtol=1e-9, atol=0) else None

    @functools.cached_property
    def plain_gaps(self) -> Array | None:
        return self._faithful_gaps(self.looking)

    @functools.cached_property
    def model(self) -> BaseModel:
        """For the routes."""
        if self.looking._compiled == self.session.model._compiled:
            return self.looking
        model = self.session.model._watched(compiled=True)
        return model if self._faithful_gaps(model) is not None else self.looking

    def _gaps(self, model: BaseModel, tapes: Tapes) -> Array:
        gaps = self._run(model, tapes, exactly=True).gaps
        assert gaps is not None
        return gaps

    @functools.cached_property
    def outcomes(self) -> list[Cells]:
        """The rare ones with their guards, if some samples come nearer than others. The narrowest are first."""
        gaps, found = self.plain_gaps, []
        assert gaps is not None
        for cell in np.flatnonzero(((gaps == 0).mean(axis=0) < _RARE) & (gaps >= 0).all(axis=0)).tolist():
            cells = *self.looking._sites[cell // 2].guards, cell
            if len(np.unique(Following(self.looking, cells).nearness(gaps))) > 1:
                found.append(cells)
        return sorted(found, key=lambda cells: (len(cells), cells[-1]), reverse=True)

    def _shares_in(self, survey: Survey) -> Array:
        """Of its samples, that have each outcome. All count alike, so that one lucky group counts for little."""
        if id(survey) not in self._shares:
            chains = Chains.join([run.samples for run in survey.runs if run.samples])
            rows = picked_evenly(np.ones(len(chains)), _affordable(self.looking, self.length))[0]
            self._shares[id(survey)] = survey, (self._gaps(self.looking, chains.tapes[rows]) == 0).mean(axis=0)
        return self._shares[id(survey)][1]

    def is_known(self, exploration: Exploration, cell: int) -> bool:
        """Whether a route that follows a score has it already. Narrowing alone is often far too low."""
        guided = [each for each in exploration.surveys if each.route.chooser is raising]
        surveys = [exploration.best] if guided else []
        least = _KNOWN / self.looking._sites[cell // 2].parts
        return any(self._shares_in(each)[cell] > least for each in (*surveys, *(r.survey for r in exploration.rules)))

    def followed(self, exploration: Exploration, cells: Cells) -> Exploration:
        """With what the route to that outcome finds."""
        session, known = self.session, exploration.best if exploration.surveys else None
        share = float(self._shares_in(known)[cells[-1]]) if known else 1.0
        following = Following(self.model, cells, exploration.ruled_cells if share < _WHOLE else ())
        route, chains = raising_while_cheap(session, self.length, self.budget), self._chains()
        most_draws = min(route.most_draws_a_chain, self.left * self.length / chains)
        route = replace(route, walker=following, most_draws_a_chain=most_draws)
        if self.target.kind == "probability" and not session.model._cycles:
            route = replace(route, least_log_chance=known.log_chance + _LOG_FAINT if known else LOG_SMALLEST)
        if not (found := scouted(session, route, self.target, self.budget, chains)):
            return exploration
        # An outcome that has nothing to do with the event still has its own chance's share of it.
        log_known, log_by_chance = known.log_size if known else -math.inf, _log_chance(found.best) + _LOG_CLEARLY_MORE
        if found.best.log_size > log_known + max(log_by_chance, _LOG_FAINT):
            with contextlib.suppress(PathTooLongError):
                found = steadied(session, found, self.budget)
        if found.best.log_size <= log_known + max(log_by_chance, LOG_NEGLIGIBLE_PART):
            return exploration
        if known is None:
            return replace(found, width=max(found.depth / WIDE_DEPTH, 1.0))
        if share >= _WHOLE:
            return replace(exploration, surveys=(*exploration.surveys, found.best))
        if found.best.log_size < known.log_size + log_of(share) + _LOG_CLEARLY_MORE:
            return exploration
        rule = Rule(str(self.model._sites[cells[-1] // 2]), cells[-1], found.best, self._is_steady(cells))
        return replace(
            exploration,
            probed=self._with_part(exploration.probed, found.best_part, cells[-1]),
            rules=(*exploration.rules, rule),
        )

    def on_unfollowed(self, exploration: Exploration, outcomes: list[Cells]) -> str | None:
        cells = [each[-1] for each in outcomes if not self.is_known(exploration, each[-1])]
        if not (sites := list(dict.fromkeys(str(self.looking._sites[cell // 2]) for cell in cells))):
            return None
        more = f" and {len(sites) - 1} more" * (len(sites) > 1)
        return (
            f"The search for hidden causes ran out before it had followed every rare outcome of {sites[0]}{more}. "
            "If one could end in the event, ask about it apart."
        )

    def _chains(self) -> int:
        cost = min(_SCOUTING, _SEARCHING / len(self.outcomes))
        runs = min(cost / self.model._cost(self.length), self.left / (len(self.outcomes) + _SLACK))
        return max(fitting_chains(min(runs / _RUNS_A_CHAIN, _MOST_CHAINS), self.length), scouting_chains(self.budget))

    def _with_part(self, probed: tuple[Probed, ...], part: Probed, cell: int) -> tuple[Probed, ...]:
        """It replaces what the other searches have of that outcome, unless they have about as much, and all of it."""
        met = [self._gaps(self.model, each.chains.tapes)[:, cell] == 0 for each in probed]
        seen = [
            each.take(rows).log_size for each, rows in zip(probed, met, strict=True) if rows.any() and not each.moving
        ]
        if seen and log_sum(np.array(seen)) > part.log_size - _LOG_ROUGH:
            return probed
        parts = (
            *(each.take(~rows) for each, rows in zip(probed, met, strict=True)),
            part.take(part.chains.values != 0),
        )
        return tuple(each for each in parts if len(each.chains) > 1)

    def _is_steady(self, cells: Cells) -> bool:
        """A vectorised loop may go on for as long as any of its samples needs, and compare the others' values too."""
        if self.model._simulation:
            return True
        alone = np.vstack([self._gaps(self.model, self.plain.tapes[[row]]) for row in range(_ALONE)])
        return np.allclose(alone[:, cells[-1]], self._gaps(self.model, self.plain.tapes)[:_ALONE, cells[-1]])


def _strays(gaps: Array) -> Array:
    """By site."""
    return np.nan_to_num(np.maximum(-gaps[0, 1::2], 0.0))


def _affordable(model: BaseModel, length: float) -> int:
    return int(np.clip(_LOOKING / model._cost(length), _FEWEST_SEEN, _MOST_SEEN))


def _log_chance(survey: Survey) -> float:
    """Of its outcome, at most: that of the last stage which falls short of it."""
    run = survey.runs[0]
    short = [number for number, stage in enumerate(run.stages) if stage.level is None or stage.level < UNMET]
    return run.stage_log_chances[short[-1]]
