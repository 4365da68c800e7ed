"""Rules: comparisons in the model's own code that have a rare outcome, such as a timeout or a trip.

The score need give no hint of one. But the two sides of the comparison show how near a sample came, so each outcome
that plain samples lack gets a route of its own. That shows whether it hides a part of the event. If it does not, it
may still be the first stage of a rule, so the outcomes that are rare among its samples are followed from there.
"""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass, replace

import numpy as np

from .._errors import PathTooLongError, listed
from .._inputs.tapes import Widening
from .._models.budget import Budget
from .._models.session import Session
from .._watching.source import NotWatchedError
from .._weights import Array, log_of, log_sum
from .agenda import Agenda
from .explorer import LOG_NEGLIGIBLE_PART, LOG_RAREST, raising_while_cheap, scouted, steadied
from .findings import Exploration, Probed, Rule, Survey
from .following import UNMET, Following, Outcome
from .outcomes import FEWEST_SEEN, RARE, Look, affordable
from .peaks import widened_to_peak
from .population import LOG_SMALLEST, Route, Run
from .running import chains_for_one_run, run_route, scouting_chains, survey_of, walker_for
from .stages import KEPT, raising
from .walking import Chains, OutOfBudgetError
from .wide_routes import WIDE_DEPTH

# It has runs and time of its own, whatever the other searches have left, since its finds are often the largest.
_OF_THE_ALLOWANCE, _FOR_PLAIN, _FEWEST_RUNS = 0.6, 0.05, 2000  # the share of those for plain samples; and a route's
_FEWEST_PLAIN, _FOR_A_LOOK = 200, 0.1  # samples, to tell a rare outcome; and at most, of all the runs that are left
_KNOWN, _WHOLE = 0.5, 0.99  # shares of the explorer's samples that have an outcome
_SEARCHING, _FEWEST_FOLLOWED = 2e9, 4  # nominal nanoseconds for all routes; and how many are taken whatever they cost
_SCOUTING = 0.2e9  # nominal nanoseconds for a route's first run
_SLACK = 0.4  # of a route's runs, kept in hand since one may need more than its share
_LOG_FAINT = math.log(1e-6)  # beside the explorer's value: what even such a run would not make of a part that matters
_LOG_CLEARLY_MORE, _LOG_ROUGH = math.log(1.5), 1.0  # than chance explains; and than the probes found
_SEEN_AFTER = 100  # samples of one stage, which show what it opens up
_LOG_SLIGHT = math.log(0.01)  # beside the explorer's value: the chance of stages that are not worth a route
_SHORT = "the limit on runs or time left no room. Raise it"


def with_rules(session: Session, exploration: Exploration, budget: Budget) -> Exploration:
    """An exploration that has not reached the event gets the first route that does."""
    try:
        with session.other_seeds():
            search = _Search.of(session, exploration, budget.for_clues(session))
            return search.run(exploration) if search else exploration
    except NotWatchedError as error:
        note = f"A cause behind a rare outcome in the model's code was not sought, since {error}."
        return replace(exploration, unsought=note)


@dataclass(frozen=True)
class _Find:
    """What a route's first run made of an outcome."""

    outcome: Outcome
    excluded: tuple[Outcome, ...]  # the rules that were known by then
    share: float  # of the explorer's samples that have the outcome
    chains: int
    runs: list[Run]
    surveys: tuple[Survey, ...]  # one, if it reached the event

    @property
    def met(self) -> bool:
        return any(stage.level is not None and stage.level >= UNMET for run in self.runs for stage in run.stages)

    @property
    def log_chance(self) -> float:
        """Of the outcome, at most: that of the last stage which falls short of it."""
        stages = (each for run in self.runs[:1] for each in zip(run.stages, run.stage_log_chances, strict=False))
        return min((log for stage, log in stages if stage.level is None or stage.level < UNMET), default=0.0)


@dataclass
class _Search:
    session: Session
    budget: Budget
    look: Look
    before: int  # the session's runs at its start
    planned: float  # and those by which it should be over, if each route keeps to its share

    @classmethod
    def of(cls, session: Session, exploration: Exploration, budget: Budget) -> _Search | None:
        if not exploration.thorough or not (model := session.model._watched(compiled=False))._sites:
            return None
        before, runs = session.evaluations, min(_OF_THE_ALLOWANCE * budget.allowance, budget.room(session))
        # Even with no room for a route, a look shows whether there is anything to follow.
        walker = walker_for(session, exploration.target, Route(), _FOR_A_LOOK * session.left, budget.deadline)
        try:
            walker.fresh(np.zeros(FEWEST_SEEN, dtype=int), Widening())
            size = int(min(affordable(model, walker.length), max(_FOR_PLAIN * runs, _FEWEST_PLAIN)))
            plain = walker.fresh(np.zeros(size, dtype=int), Widening())
        except OutOfBudgetError:
            raise NotWatchedError(_SHORT) from None
        finally:
            session.count(walker.runs, walker.failures)
        length = max(walker.length, exploration.length if exploration.surveys else 0.0)
        return cls(session, budget, Look.of(session, exploration.target, model, plain, length), before, before + runs)

    def __post_init__(self) -> None:
        self._agenda, self._postponed = Agenda(self.look), list[_Find]()
        self._survey_gaps: dict[int, tuple[Survey, Array]] = {}

    def run(self, exploration: Exploration) -> Exploration:
        reached, taken, left = bool(exploration.surveys), 0, list[Outcome]()
        while (reached or not exploration.surveys) and self._agenda.has_more(self._least_log_chance(exploration)):
            if self._is_spent or (taken >= _FEWEST_FOLLOWED and self._cost > _SEARCHING):
                left += [] if self._agenda.pairs else self._agenda.waiting
                break
            outcome = self._definite(exploration, rare := self._agenda.take())
            if outcome and (known := self._known_by(exploration, outcome)):
                self._agenda.add_next_stages(outcome, self._gaps_in(known))
            elif outcome:
                exploration, taken = self._followed(exploration, outcome), taken + 1
            left += [outcome or rare] * (self._is_spent and not self._agenda.pairs)  # its route may have been cut short
        for find in self._postponed:
            if reached or not exploration.surveys:
                exploration = self._judged(exploration, self._renewed(exploration, find))
        return self._with_unfollowed(exploration, left)

    @property
    def _is_spent(self) -> bool:
        return self.budget.is_spent(self.session, _FEWEST_RUNS)

    @property
    def _cost(self) -> float:
        return (self.session.evaluations - self.before) * self.session.model._cost(self.look.length)

    def _with_unfollowed(self, exploration: Exploration, left: list[Outcome]) -> Exploration:
        """They are a doubt if a limit was the reason. Otherwise there are so many that most must be harmless."""
        unknown = [each for each in left if not self._known_by(exploration, each)]
        if not (clues := [f"a rare outcome of {self.look.text(each)}" for each in unknown]):
            return exploration
        if self._is_spent:
            return replace(exploration, unfollowed=(*exploration.unfollowed, *clues))
        note = (
            f"The search for hidden causes gave up before it had followed {listed(clues)}. If that could end in the "
            "event, ask about it apart."
        )
        return replace(exploration, unsought=note)

    def _least_log_chance(self, exploration: Exploration) -> float:
        """Of stages that could matter."""
        bounded = exploration.surveys and self.look.target.kind == "probability"
        return exploration.best.log_chance + _LOG_SLIGHT if bounded else LOG_RAREST

    def _definite(self, exploration: Exploration, outcome: Outcome) -> Outcome | None:
        if not self.look.site(outcome.cells[-1]).peak:
            return outcome
        route = self._route(Following(self.look.model, outcome), exploration.best if exploration.surveys else None)[0]
        return widened_to_peak(self.look, outcome, route, self.budget)

    def _gaps_in(self, survey: Survey) -> Array:
        if id(survey) not in self._survey_gaps:
            chains = Chains.join([run.samples for run in survey.runs if run.samples])
            self._survey_gaps[id(survey)] = survey, self.look.some_gaps(chains)
        return self._survey_gaps[id(survey)][1]

    def _known_by(self, exploration: Exploration, outcome: Outcome) -> Survey | None:
        """A route that follows a score and has it already. Narrowing alone is often far too low."""
        guided = any(each.route.chooser is raising for each in exploration.surveys)
        surveys = [exploration.best] if guided else []
        if (parts := self.look.site(outcome.cells[-1]).parts) > 1:  # for which a few samples suffice
            surveys = [each for each in exploration.surveys if each.route.first.widening.width == 1]
        surveys += [rule.survey for rule in exploration.rules]
        return next((each for each in surveys if outcome.met(self._gaps_in(each)).mean() > _KNOWN / parts), None)

    def _followed(self, exploration: Exploration, outcome: Outcome) -> Exploration:
        """With what the route to that outcome finds, unless it may be only a first stage."""
        find = self._find(exploration, outcome)
        ends_in_event = find.surveys and find.surveys[0].log_chance > find.log_chance + math.log(RARE)
        settled = ends_in_event and self.look.target.kind == "probability"
        if settled or not find.met or find.log_chance < self._least_log_chance(exploration):
            return self._judged(exploration, find)
        # A route that meets a later stage only by luck comes out far too low, so that stage's own route goes first.
        self._postponed += [find] * bool(find.surveys)
        route = self._route(Following(self.look.model, outcome, suffices=True), None)[0]
        chains = scouting_chains(self.budget)
        if not self._is_spent and (found := scouted(self.session, route, self.look.target, self.budget, chains)):
            log_chance = max(found.best.log_chance, find.log_chance + math.log(KEPT))  # so small a run is often low
            self._agenda.add_idle(outcome, log_chance, self.look.some_gaps(found.best_part.chains, _SEEN_AFTER))
        return exploration

    def _renewed(self, exploration: Exploration, find: _Find) -> _Find:
        """Without the rules that have been found since, if there is still room for that."""
        if find.excluded == exploration.ruled:
            return find
        again = self._find(exploration, find.outcome)
        return find if self._is_spent and not again.surveys else again

    def _find(self, exploration: Exploration, outcome: Outcome) -> _Find:
        known = exploration.best if exploration.surveys else None
        share = float(outcome.met(self._gaps_in(known)).mean()) if known else 1.0
        following = Following(self.look.model, outcome, exploration.ruled if share < _WHOLE else ())
        route, chains = self._route(following, known)
        runs: list[Run] = []
        with contextlib.suppress(PathTooLongError):
            runs = run_route(self.session, self.look.target, self.budget, route, chains)
        return _Find(outcome, exploration.ruled, share, chains, runs, tuple(survey_of(route, runs)))

    def _route(self, following: Following, known: Survey | None) -> tuple[Route, int]:
        """With its chains."""
        session, length = self.session, self.look.length
        count = max(len(self._agenda.rare), len(self._agenda.waiting) + 1)
        share = (self.planned - session.evaluations) / (count + _SLACK)
        runs = min(min(_SCOUTING, _SEARCHING / count) / following.model._cost(length), share)
        chains = chains_for_one_run(self.budget, runs, length)
        route = raising_while_cheap(session, length, self.budget)
        route = replace(route, walker=following)
        if self.look.target.kind == "probability" and not session.model._cycles:
            route = replace(route, least_log_chance=known.log_chance + _LOG_FAINT if known else LOG_SMALLEST)
        return route, chains

    def _judged(self, exploration: Exploration, find: _Find) -> Exploration:
        """With the part that was found, if it is more than the explorer has of that outcome."""
        if not find.surveys:
            return exploration
        found, outcome, share = Exploration(self.look.target, find.surveys, find.chains), find.outcome, find.share
        log_known = exploration.best.log_size if exploration.surveys else -math.inf
        # An outcome that has nothing to do with the event still has its own chance's share of it.
        log_by_chance = find.log_chance + _LOG_CLEARLY_MORE
        if found.best.log_size > log_known + max(log_by_chance, _LOG_FAINT):
            with contextlib.suppress(PathTooLongError):
                found = steadied(self.session, found, self.budget)
        if found.best.log_size <= log_known + max(log_by_chance, LOG_NEGLIGIBLE_PART):
            return exploration
        if not exploration.surveys:
            return replace(found, width=max(found.depth / WIDE_DEPTH, 1.0))
        if share >= _WHOLE:
            return replace(exploration, surveys=(*exploration.surveys, found.best))
        if found.best.log_size < log_known + log_of(share) + _LOG_CLEARLY_MORE:
            return exploration
        splittable = self.look.is_steady(outcome) and find.excluded == exploration.ruled
        rule = Rule(self.look.text(outcome), outcome, found.best, splittable)
        probed = self._with_part(exploration.probed, found.best_part, outcome)
        return replace(exploration, probed=probed, rules=(*exploration.rules, rule))

    def _with_part(self, probed: tuple[Probed, ...], part: Probed, outcome: Outcome) -> tuple[Probed, ...]:
        """It replaces what the other searches have of that outcome, unless they have about as much, and all of it."""
        met = [outcome.met(self.look.gaps(each.chains)) for each in probed]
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
