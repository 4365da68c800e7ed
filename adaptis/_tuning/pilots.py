"""Pilots: the runs of a proposal from which it is judged and improved."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._errors import ArgumentError
from .._exploring.findings import Exploration
from .._exploring.walks import Walks
from .._inputs.draws import MOST_RECORDED
from .._inputs.specs import race_among
from .._kernel.machine import Keeping, Observations
from .._models.budget import LARGEST_STEP, Budget
from .._models.questions import BaseModel
from .._models.session import Session
from .._proposals.base import Proposal
from .._proposals.normal_space import dimension_of
from .._sampling.batch import Batch, Chunk, Target, even_split
from .._sampling.pool import Hits
from .._sampling.reading import Reading, read
from .._sampling.tally import Durations, Tally

_USUAL_PATHS = 2000
_PILOTS_IN_A_BUDGET = 14
_CHUNK_COST = 4e6  # nominal nanoseconds, so that a pilot of any length can be shared among workers
_CHUNK_DRAWS = MOST_RECORDED // 8  # with room to spare in its record, since paths vary
_MOST_CHUNKS = 64  # unless memory needs more
_SAMPLE_DRAWS = 1_000_000  # kept of one pilot
_SAMPLE_COST = 110e6  # of those, in nominal nanoseconds, since each fit weighs them again


@dataclass(frozen=True)
class Pilot:
    hits: Hits
    tally: Tally
    reading: Reading
    observed: Batch | None  # for a quantile: every sample's weight, with the observations
    seconds: float

    @property
    def proposal(self) -> Proposal:
        return self.hits.proposal

    @property
    def rel_variance(self) -> float:
        return self.reading.rel_error**2 * self.tally.count

    @property
    def cycle_noise(self) -> float:
        """The part of the relative variance that comes from the cycles' lengths, whatever the proposal."""
        terms = self.tally.terms
        return max(self.rel_variance - terms.variance / terms.ratio**2, 0.0) if terms.ratio else 0.0

    @property
    def draws(self) -> float:
        """For each sample."""
        return self.tally.draws / self.tally.count


@dataclass(frozen=True)
class Atom:
    """An output so likely that the quantile is at least that. Whether it is more rests on the tail beyond it alone."""

    value: float
    chance: float
    last: bool = False  # whether exploring found nothing beyond it


@dataclass(frozen=True)
class Evening:
    """Walks for a final run, with what it is then expected to take."""

    walks: Walks
    cap: float  # times the mean term, and so about the samples for each walk
    cost: float  # of a sample, with its share of the walks
    pace: float  # seconds for a sample


@dataclass(frozen=True)
class Portion:
    """A part of a union that is answered alone."""

    model: BaseModel  # as that part sees it
    tuned: Tuned
    log_size: float


@dataclass(frozen=True)
class Tuned:
    """Where tuning has got to."""

    proposal: Proposal
    target: Target
    pilot: Pilot | None = None  # the latest
    exploration: Exploration | None = None
    witnesses: tuple[Batch, ...] = ()  # samples of the event that the proposal did not make, weighted by their masses
    history: tuple[dict[str, Any], ...] = ()
    shortcoming: str | None = None  # why it fell short, if it did
    price_limit: float = math.inf  # the cost of a relative error of 1, above which `next_best` would serve better
    next_best: Proposal | None = None  # splitting or plain Monte Carlo, if either can take over
    log_at_least: float = -math.inf  # of the mean term, as far as any pilot has shown it, where splitting may answer
    atom: Atom | None = None  # for a quantile: the highest that has been met
    tried_walks: bool = False  # a second trial could pass by luck
    evening: Evening | None = None  # if the proposal's terms are too uneven to serve as they are
    portions: tuple[Portion, ...] = ()  # if there are any, their runs answer and the proposal is for later use

    @property
    def runs(self) -> int:
        return self.history[-1]["evaluations"] if self.history else 0

    def left_to(self, other: Proposal) -> Tuned:
        """To splitting or plain Monte Carlo, from which nothing takes over."""
        witnesses = self.witnesses + ((self.pilot.hits.masses,) if self.pilot else ())
        tuned = replace(self, proposal=other, witnesses=witnesses, shortcoming=None, evening=None)
        return replace(tuned, price_limit=math.inf, next_best=None)

    def noting(self, stage: str, evaluations: int, estimate: float, rel_variance: float, params: Any) -> Tuned:
        level = self.target.watch.sign * self.target.level if self.target.kind != "mean" else None
        entry = {"stage": stage, "evaluations": evaluations, "level": level, "estimate": estimate}
        return replace(self, history=(*self.history, entry | {"rel_variance": rel_variance, "params": params}))


@dataclass(frozen=True)
class Pilots:
    """Runs them, within a budget."""

    session: Session
    budget: Budget

    @functools.cached_property
    def size(self) -> int:
        """Of an ordinary pilot. Telling failure regions apart takes more samples the more inputs there are."""
        inputs, n = dimension_of(self.session.model._slots), self.budget.n
        usual = max(700, min(120 * inputs, 3000 + 3 * inputs, MOST_RECORDED // 4 // max(inputs, 1)))
        usual = _USUAL_PATHS if self.session.model._simulation else usual
        return int(min(usual, max(self.budget.runs / _PILOTS_IN_A_BUDGET, 10), max(n / 4 if n else usual, usual // 4)))

    @property
    def spent(self) -> int:
        return self.budget.spent(self.session)

    def affordable(self, size: int) -> bool:
        return size <= self.budget.room(self.session)

    @property
    def searched_in_full(self) -> bool:
        """Whether a search that has just found nothing says something, since no limit cut it short."""
        return not self.budget.is_spent(self.session, LARGEST_STEP)

    @functools.cached_property
    def plain_cycles(self) -> Batch:
        return self.session.untilted(
            self.session.model.mean()._target(), int(max(1, min(self.size, self.session.left / 4)))
        )

    @functools.cached_property
    def durations(self) -> Durations:
        assert self.plain_cycles.durations is not None
        return Durations.of_cycles(self.plain_cycles.durations)

    @property
    def timed(self) -> bool:
        """Whether cycles weight their observations, as far as plain ones show: else a duration is a small count."""
        if not self.session.model._cycles:
            return False
        durations = self.plain_cycles.durations
        assert durations is not None
        return bool((durations % 1).any() or durations.sum() > self.plain_cycles.draws + len(durations))

    @property
    def duration(self) -> float:
        """Of a cycle, on average; 1 for other models."""
        return self.durations.ratio or 1.0 if self.session.model._cycles else 1.0

    def at_its_level(self, tuned: Tuned, size: int | None = None) -> Tuned:
        """With a pilot of its proposal as it stands, if there is room for one."""
        sampler, size = tuned.proposal.first(), size or self.size
        return self.run(tuned, sampler, size, keeping_for([sampler]), "level") if self.affordable(size) else tuned

    def run(self, tuned: Tuned, proposal: Proposal, size: int, keeping: Keeping, stage: str = "refine") -> Tuned:
        """With a pilot of the proposal as its latest."""
        session, model, length = self.session, self.session.model, tuned.exploration and tuned.exploration.length
        draws = tuned.pilot.draws if tuned.pilot else length or session.usual_draws
        cost = model._cost(draws)
        chunks = max(min(math.ceil(size * cost / _CHUNK_COST), _MOST_CHUNKS, size // 250), size * draws / _CHUNK_DRAWS)
        sizes = even_split(size, min(max(math.ceil(chunks), 4 * model._slow, 1), size))
        # An early table can trap many cycles, each costing thousands of times what a useful one does.
        target = tuned.target.moved(patience=300 + 10 * length) if length else tuned.target
        session.report("Tuning", self.spent, None)
        work = [
            Chunk(proposal, target, part, session.seeds.take(), replace(keeping, most=MOST_RECORDED)) for part in sizes
        ]
        kept = min(_SAMPLE_DRAWS, _SAMPLE_COST / proposal.draw_cost) if model._simulation else _SAMPLE_DRAWS
        tasks = [functools.partial(_run_chunk, model, chunk, kept / len(work)) for chunk in work]
        session.evaluations, started = session.evaluations + size, session.elapsed
        tallies, hits, batches = zip(*session.map(tasks, [part * cost for part in sizes]), strict=True)
        tally, observed = sum(tallies[1:], tallies[0]), Batch.join(batches)
        session.count(0, observed.failures)
        cycles = self.durations.as_if(tally.count) if model._cycles and not proposal.plain else None
        found = replace(Hits.join(hits), proposal=proposal)  # a worker sends back a copy
        seen = observed if observed.observations else None
        pilot = Pilot(found, tally, read(tally, target, cycles), seen, session.elapsed - started)
        return replace(tuned, pilot=pilot).noting(
            stage, self.spent, pilot.reading.value, pilot.rel_variance, proposal.params
        )


def keeping_for(proposals: list[Proposal]) -> Keeping:
    """What a record must hold for any of them to weigh its samples, or be fitted to them."""
    slots: dict[str, bool] = {}
    for proposal in proposals:
        slots |= {label: summed and slots.get(label, True) for label, summed in proposal.recording.items()}
    first = {proposals[0].slots[0].label: False}  # an empty record still counts its samples
    variables = any(p.reads_variables or p.reads_picks or p.reads_history or p.reads_timers for p in proposals)
    return Keeping(slots or first, MOST_RECORDED, any(each.needs_tapes for each in proposals), variables)


def everything(proposal: Proposal) -> Keeping:
    slots = proposal.slots + race_among(proposal.slots)
    return Keeping({slot.label: False for slot in slots}, MOST_RECORDED, tapes=True, variables=True)


def _run_chunk(model: Any, chunk: Chunk, most_draws: float) -> tuple[Tally, Hits, Batch]:
    batch = model._run(chunk).recorded()
    if not len(batch):
        raise ArgumentError(
            f"One path makes more draws than a pilot records ({chunk.keeping.most:,}). Shorten the paths, fix the "
            "family's parameters, or use Exponential, ScaledRate or Tilted, of which only sums are recorded."
        )
    seen: Observations | None = batch.observations
    rest = replace(batch, record=None) if seen else replace(batch.take(np.zeros(len(batch), dtype=bool)), record=None)
    hits = Hits.of(chunk.proposal, batch).thinned(len(batch), most_draws)
    return Tally.of(batch), hits, replace(rest, failures=batch.failures)
