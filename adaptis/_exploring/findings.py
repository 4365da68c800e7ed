"""What exploring found: the runs of each route, the parts of the event that other searches added, and their samples."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._inputs.tapes import filled, span
from .._inputs.windows import Windows
from .._kernel.machine import Keeping
from .._models.questions import BaseModel
from .._models.session import Session
from .._sampling.batch import Batch, Target
from .._weights import Array, log_of, log_sum, normalised, scaled_terms
from .following import Following, Outcome
from .population import Route, Run
from .sweeps import Sighting
from .walking import Chains

_WIDEST = 2.0  # a standard error in logs, which already says that little is known
_COMPARED = 2000  # columns of tapes, to judge how alike samples are


@dataclass(frozen=True)
class Survey:
    """The runs of one route that reached the event."""

    route: Route
    runs: tuple[Run, ...]

    @functools.cached_property
    def _terms(self) -> tuple[Array, int]:
        return scaled_terms(*(np.concatenate([getattr(r, n) for r in self.runs]) for n in ("values", "log_chances")))

    @property
    def groups(self) -> int:
        return len(self._terms[0])

    @property
    def log_chance(self) -> float:
        return float(log_sum(np.concatenate([run.log_chances for run in self.runs]))) - math.log(self.groups)

    @property
    def log_size(self) -> float:
        """Of the mean term: the probability or the mean, and for cycles its numerator."""
        return float(log_of(self._terms[0].mean())) + self._terms[1] * math.log(2)

    @property
    def sign(self) -> float:
        return float(np.sign(self._terms[0].mean()))

    @property
    def rel_error(self) -> float:
        terms = self._terms[0]
        known = len(terms) > 1 and terms.mean()
        return float(terms.std(ddof=1) / abs(terms.mean())) / math.sqrt(len(terms)) if known else math.inf

    def reach(self, confidence: float) -> float:
        """Half of its interval, in logs."""
        return float(special.stdtrit(self.groups - 1, (1 + confidence) / 2)) * self.rel_error

    def wide_reach(self, confidence: float) -> float:
        """The same by Cox's method for lognormal groups if that is wider, since skew hides spread."""
        logs = np.log(np.abs(self._terms[0][self._terms[0] != 0]))
        variance = float(logs.var(ddof=1)) if len(logs) > 1 else 0.0
        error = min(math.sqrt(variance / self.groups + variance**2 / (2 * self.groups)), _WIDEST)
        return self.reach(confidence) * (max(error / self.rel_error, 1.0) if self.rel_error else 1.0)

    @property
    def rel_variance(self) -> float:
        """For one model run. A few groups often agree by luck, so it is never less than their arrivals imply."""
        floor = sum(run.noise * len(run.values) for run in self.runs) / self.groups**2
        return max(self.rel_error**2, floor) * sum(run.runs for run in self.runs)

    @property
    def outline(self) -> Array:
        return np.vstack([run.outline for run in self.runs if run.outline is not None])

    @property
    def draws_per_run(self) -> float:
        return sum(run.draws for run in self.runs) / sum(run.runs for run in self.runs)


@dataclass(frozen=True)
class Probed:
    """Samples of a part of the event that no survey had found. There are at least two."""

    chains: Chains
    log_masses: Array
    sighting: Sighting | None = None  # of the windows that each has a draw in
    rare_input: int | None = None  # or the slot of the rare value that each needs
    overlaps: bool = False  # whether the surveys may have this part after all

    def take(self, rows: Array) -> Probed:
        return replace(self, chains=self.chains.take(np.flatnonzero(rows)), log_masses=self.log_masses[rows])

    @property
    def moving(self) -> bool:
        return bool(self.sighting and self.sighting.moving)

    @property
    def terms(self) -> Array:
        """Their sum is this part's share of the probability or the mean."""
        return np.sign(self.chains.values) * np.exp(self.log_masses + log_of(self.chains.values))

    @property
    def log_size(self) -> float:
        """Of that sum, with no signs."""
        return float(log_sum(self.log_masses + log_of(self.chains.values)))

    def half(self, held_out: bool | None) -> tuple[Chains, Array]:
        """Each half has the mass of the whole. Groups stay whole, since a fit to a sample passes its relatives too."""
        turns = np.unique(self.chains.groups, return_inverse=True)[1]
        turns = turns if turns.any() else np.arange(len(turns))
        rows = np.arange(len(turns)) if held_out is None else np.flatnonzero(turns % 2 == held_out)
        return self.chains.take(rows), self.log_masses[rows] + log_sum(self.log_masses) - log_sum(self.log_masses[rows])


@dataclass(frozen=True)
class Rule:
    """An outcome of a comparison in the model's code, and the route to the part of the event that has it."""

    text: str
    outcome: Outcome
    survey: Survey  # which leaves out what the earlier rules have
    splittable: bool  # its part overlaps no other, and a sample has the outcome or not whichever others it is run with


@dataclass(frozen=True)
class Exploration:
    target: Target
    surveys: tuple[Survey, ...]  # none, if the event was not reached
    chains: int
    shortcoming: str | None = None  # why not
    width: float = 1.0  # by which all the inputs must be widened for the event to be common
    thorough: bool = True  # whether the budget allowed enough for a check
    held_from: int = 0  # the runs of each survey before this one are all for fitting
    probed: tuple[Probed, ...] = ()
    outsized: bool = False  # whether some of those have outputs far beyond the surveys'
    windows: tuple[Windows, ...] = ()  # in which a draw makes the event likelier
    long_cycles: tuple[Probed, ...] = ()  # whatever their output; their values are their durations
    rules: tuple[Rule, ...] = ()  # in the model's code, each with a part of the event that the surveys lack
    unsought: str | None = None  # a note, if the search for those was left out or cut short
    unfollowed: tuple[str, ...] = ()  # clues to a cause, such as a rare outcome, for which a limit left no room
    coincidences: Batch | None = None  # samples in which timers ring together, which no tape is exact enough to hold
    log_at_least: float = -math.inf  # of the event's size, as far as those show it
    still_finding: bool | None = None  # whether the last probes of a proposal found a cause that it missed; if any ran
    of_parts: tuple[tuple[BaseModel, Exploration], ...] = ()  # of a union, if each was explored alone

    @property
    def best(self) -> Survey:
        return max(self.surveys, key=lambda survey: survey.log_size - min(survey.reach(0.8), 3.0))

    @property
    def log_size(self) -> float:
        """With the causes that the searches found."""
        apart = [self.best.log_size, *(each.log_size for each in self.probed if not each.overlaps)]
        crossed = [-math.inf, *(each.log_size for each in self.probed if each.overlaps)]
        return float(max(log_sum(np.array(apart)), log_sum(np.array(crossed))))

    @property
    def finds(self) -> list[Probed]:
        """The samples of each survey and each search."""
        surveyed = [Probed(*each) for each in replace(self, probed=()).samples(pooled=True)]
        return [each for each in (*surveyed, *self.probed) if len(each.chains) > 1]

    @property
    def best_part(self) -> Probed:
        return Probed(*self.chains_of(self.best))

    @property
    def length(self) -> float:
        """The draws that a sample of the event makes."""
        return self.best.runs[-1].length

    @property
    def depth(self) -> float:
        """How far out the event lies, in standard deviations. At least 1, since a mean's may be certain."""
        return max(-float(special.ndtri_exp(min(self.best.log_chance, 0.0))), 1.0)

    @property
    def columns(self) -> int:
        """Of the longest tape. The event may come later in a path than it did in any of the samples."""
        return max(run.columns for survey in self.surveys for run in survey.runs)

    @property
    def for_fitting(self) -> bool | None:
        """As `held_out`: the other half, or all of the samples where there are too few for a check."""
        return False if self.thorough else None

    @property
    def running(self) -> bool:
        return any(run.running for survey in self.surveys for run in survey.runs)

    @property
    def splittable(self) -> list[Rule]:
        return [rule for rule in self.rules if rule.splittable]

    @property
    def ruled(self) -> tuple[Outcome, ...]:
        return tuple(rule.outcome for rule in self.splittable)

    @property
    def parts(self) -> list[Survey]:
        """Those that splitting would take, by its best route."""
        return [each for each, _ in self.split(self.best)]

    def split(self, survey: Survey) -> list[tuple[Survey, float]]:
        """That survey and the rules', as routes to parts of the event that do not overlap; each with its share."""
        ruled = [rule.survey for rule in self.splittable]
        if ruled:
            own, other = survey.route.walker, ruled[0].route.walker
            assert isinstance(other, Following)
            walker = replace(own if isinstance(own, Following) else Following(other.model), excluded=self.ruled)
            survey = replace(survey, route=replace(survey.route, walker=walker))
        parts = [survey, *ruled]
        return list(zip(parts, normalised(np.array([each.log_size for each in parts])).tolist(), strict=True))

    @property
    def windows_by_slot(self) -> dict[int, Windows]:
        slots = {each.slot for each in self.windows}
        ends = {slot: np.concatenate([each.ends for each in self.windows if each.slot == slot]) for slot in slots}
        return {slot: Windows.covering(slot, ends[slot]) for slot in sorted(slots)}

    def cost(self, session: Session) -> float:
        return cost_of_runs(session, [run for survey in self.surveys for run in survey.runs])

    @property
    def redundancy(self) -> float:
        """How many of its samples say as much as one independent sample would, from how far their groups lie apart."""
        found = []
        for run in (survey.runs[-1] for survey in self.surveys):
            assert run.samples is not None
            normals, groups = filled(run.samples.tapes, min(span(run.samples.tapes), _COMPARED))[0], run.samples.groups
            means = np.array([normals[groups == group].mean(axis=0) for group in np.unique(groups)])
            apart = means.var(axis=0, ddof=1).sum() if len(means) > 1 else normals.var(axis=0).sum()
            found.append(len(groups) / len(means) * min(apart / (normals.var(axis=0).sum() or 1.0), 1.0))
        return max(float(np.mean(found)), 1.0)

    def chains_of(self, survey: Survey, held_out: bool | None = None) -> tuple[Chains, Array]:
        """The samples that are held out, or for fitting, or all; with log masses that sum to the event's chance.

        Neighbouring rows come from different groups, so that halving by parity leaves the halves independent.
        """
        parts, masses, ranks, groups = [], [], [], 0
        for number, run in enumerate(survey.runs):
            assert run.samples is not None
            sizes = np.bincount(run.samples.groups, minlength=len(run.values))
            for group, size in enumerate(sizes):
                held = number >= self.held_from and (group % 2 == 1 or self.held_from > 0)
                if held_out in (None, held):
                    parts.append(run.samples.take(np.flatnonzero(run.samples.groups == group)))
                    masses.append(np.full(size, run.log_chances[group] - math.log(max(size, 1))))
                    ranks.append(np.arange(size))
                    groups += 1
        if not parts:
            return self.chains_of(survey)
        order = np.argsort(np.concatenate(ranks), kind="stable")
        return Chains.join(parts).take(order), np.concatenate(masses)[order] - math.log(groups)

    def samples(self, held_out: bool | None = None, *, pooled: bool = False) -> list[tuple[Chains, Array]]:
        """Those of each survey, and of the probes. If `pooled`, routes that found the same event share its mass."""
        alike = sum(each.log_size > self.best.log_size - 1 for each in self.surveys) if pooled else 1
        found = [self.chains_of(survey, held_out) for survey in self.surveys]
        found = [(chains, log_masses - math.log(alike)) for chains, log_masses in found if len(chains)]
        if not found and held_out is False:  # the only groups that arrived are held out
            return self.samples(pooled=pooled)
        return [*found, *(each.half(held_out) for each in self.probed)]

    def batches(
        self, session: Session, keeping: Keeping, held_out: bool | None = None, *, pooled: bool = False
    ) -> list[Batch]:
        """Those samples with their draws. The log weights are masses."""
        found = []
        for chains, log_masses in self.samples(held_out, pooled=pooled):
            record = session.model._explored(chains.tapes, self.target, keeping)
            batch = Batch(chains.values, log_masses, chains.scores, record.length, record=record).recorded()
            found.append(replace(batch, log_weights=batch.log_weights + math.log(len(chains) / max(len(batch), 1))))
        if (whole := self.coincidences) is not None:
            half = whole if held_out is None else whole.take(np.arange(len(whole)) % 2 == held_out)
            found.append(replace(half, log_weights=half.log_weights + math.log(len(whole) / max(len(half), 1))))
        return [batch for batch in found if len(batch)]


def cost_of_runs(session: Session, runs: Sequence[Run]) -> float:
    return sum(session.model._cost(run.draws / run.runs) * run.runs for run in runs if run.runs)
