"""The final run: a frozen proposal, fresh seeds, and waves of chunks until a stopping rule holds.

Each wave is sized from the waves before it and always run whole, so stopping cannot favour a lucky stretch.
"""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from .._exploring.caveats import Caveats
from .._exploring.check import MISSED_IN_ERRORS, UNDERSTATED, Reach, log_ratios_of, reach_of
from .._inputs.draws import MOST_RECORDED
from .._kernel.machine import Keeping
from .._proposals.base import Proposal
from .._proposals.normal_space import NormalSpace
from .._proposals.stratified import Forecast, Stratified, forecast
from .._sampling.batch import Batch, Chunk, Failures, even_split
from .._sampling.diagnostics import ENOUGH_EFFECTIVE, MOST_VARIANCE_SHARE, VERY_HEAVY, diagnose, doubts, has_heavy_tail
from .._sampling.reading import Reading, read
from .._tuning.choosing import Decision
from .._tuning.evening import has_room_for, walker_in, with_walks, worth_without_walks
from .._tuning.pilots import Pilots, everything, keeping_for
from .._weights import Array, log_of
from .summaries import Summary, run_chunk, run_with_walks

_EVEN_BLOCKS, _STRATIFIED_BLOCKS = 16, 48  # rare mistakes of a forecast skew the blocks, so more must show their spread
_LONG_EVEN_RUN = 50_000  # samples, beyond which doubling the run to be sure costs too much
_LEAST_SAMPLES = 1000
_SHORT_RUN = 0.5  # of the model runs before it
_DEARER_IN_TUNING = 2.5  # times the model's own cost, for a run with the work of moving, recording and fitting it
_MOST_SECOND_LOOKS = 2  # each is a chance for a doubt to pass by luck
_MOST_GROWTH = 8  # times the run so far, in one wave
# Times the error, which is at least the largest term. A Pareto tail holds k̂ / (1 − k̂) times that term beyond it.
_FOR_A_HEAVY_TAIL, _FOR_A_VERY_HEAVY_TAIL = 2.0, 4.0
_FOR_A_MISS = 2.0  # times the share that is missed, since that is a lower estimate
_FIRST_WALKS, _CHUNKS_THAT_WALK = 250, 8  # in the first wave; and in a task
_WIDEST_TAIL = 0.1  # a relative error in a quantile's tail, beyond which a doubt is about more than a sliver of it


class FinalRun:
    def __init__(
        self, pilots: Pilots, choice: Decision, learner: Proposal | None = None, *, widens: bool = False
    ) -> None:
        self.session, self.pilots, self.tuned, self.aim = pilots.session, pilots, choice.tuned, choice.aim
        session, self.proposal = self.session, choice.tuned.proposal
        self.target = choice.aim.target if choice.aim else choice.tuned.target
        self.evening = choice.tuned.evening
        self.evenly = self.proposal.spreads_evenly and not (choice.aim or self.evening)
        self.summary: Summary | None = None
        self.trace: list[tuple[int, float, float]] = []
        self.stopped_by: str | None = None  # if it was not the rule that the user gave
        self.batches: list[Batch] = []
        self._learner = None if self.evening else learner  # terms that walks have evened are not the proposal's
        self._seeds = session.seeds.branch()
        self._plain_share = self._share_of_plain_cycles() if session.model._cycles and not self.proposal.plain else 0.0
        self._forecast = self._forecast_from_pilot() if self.evenly and pilots.budget.counts_runs else None
        self.seconds, self.failures, self._before = 0.0, Failures(), session.evaluations
        earlier, own = session.model._cost(self._draws_per_sample()), self._cost()
        self._inherited = choice.inherited or Caveats()
        # What tuning cost, in runs like these.
        self._tuning = (self._before + self._inherited.runs) * min(_DEARER_IN_TUNING * earlier / own, 1.0)
        self._may_widen = widens and bool(choice.inherited or (choice.chosen and not choice.unchecked))
        self._may_walk = choice.chosen and not (choice.unchecked or choice.tuned.tried_walks)
        self._second_looks = 0  # a doubt that is only bad luck passes with more samples

    @property
    def count(self) -> int:
        return self.summary.tally.count if self.summary else 0

    @property
    def was_fitted(self) -> bool:
        return bool(self.tuned.pilot or self._inherited.pilot)

    def reading(self) -> Reading:
        """Of the probability or mean that the terms average."""
        assert self.summary is not None
        return read(self.summary.tally, self.target, self.summary.cycles, evenly=self.evenly)

    @property
    def log_size(self) -> float:
        """Of the mean term for the target that was explored, which for a quantile lies short of this run's."""
        assert self.summary is not None
        if not (histogram := self.summary.histogram):
            return self.summary.tally.log_magnitude
        explored = self.tuned.target
        sizes = histogram.excesses if explored.kind == "excess" else histogram.tails
        return float(log_of(sizes[np.searchsorted(histogram.edges, explored.level)])) + histogram.log_unit

    def _witnesses(self) -> tuple[Batch, ...]:
        """Their records end where the tilt did in tuning. If it now ends sooner, the explorer's are made again."""
        explored, switch = self.tuned.exploration, self.target.watch.switch
        if not (self.tuned.witnesses and explored and explored.running and switch < explored.target.watch.switch):
            return self.tuned.witnesses
        sooner = replace(explored, target=explored.target.moved(switch=switch))
        return *self.tuned.witnesses, *sooner.batches(self.session, everything(self.proposal))

    @functools.cached_property
    def _weighed_witnesses(self) -> tuple[Sequence[Batch], Sequence[Array]]:
        witnesses = self._witnesses()
        if not self.evening:
            return witnesses, log_ratios_of(self.proposal, witnesses)
        walker = walker_in(self.pilots, self.tuned.target.moved(switch=self.target.watch.switch))
        found = self.evening.walks.as_witnesses(walker, witnesses)
        self.session.count(walker.runs, walker.failures)
        return found

    def reach(self, count: int | None = None) -> Reach:
        """Of this run, or of one that went on to that many samples."""
        count, (witnesses, ratios) = count or self.count, self._weighed_witnesses
        if witnesses:
            found = reach_of(self.proposal, witnesses, self.log_size, count, count, ratios)
        else:
            found = self._inherited.reach(count)
        return found.after_a_longer_run() if self._second_looks > 1 or self.stopped_by == "max_seconds" else found

    def reach_beyond(self, level: float, tail: float) -> Reach:
        """Of the outputs above a further level, which have that chance. What is missed may be far more of those."""
        pairs = [(each, own, each.scores > level) for each, own in zip(*self._weighed_witnesses, strict=True)]
        witnesses = [each.take(far) for each, _, far in pairs if far.any()]
        ratios = [own[far] for _, own, far in pairs if far.any()]
        return reach_of(self.proposal, witnesses, math.log(tail * self.duration()[0]), self.count, self.count, ratios)

    def widening(self, rel_error: float | None, own: float) -> float | None:
        """Times the answer's `own` error, to allow for doubts that are small beside the `rel_error` asked for.

        A doubt makes a run go on, until a sliver of the event is enough to spoil its small error.
        """
        if not (self._may_widen and rel_error and self.summary and own):
            return None
        found, error, missed = diagnose(self.summary.tally), self.reading().rel_error, self.reach().missed
        doubted = doubts(found, tilted=True) or missed > MISSED_IN_ERRORS * error
        allowed = {"pareto_k": math.nan} if self.target.kind == "probability" else {}  # nothing bounds a mean's tail
        if not (doubted and error) or doubts(found | allowed, tilted=True):
            return None
        factor = _FOR_A_VERY_HEAVY_TAIL if found["pareto_k"] > VERY_HEAVY else _FOR_A_HEAVY_TAIL
        lost = self.reach(self.count**2).missed  # no longer run would reach it either, so it is a whole cause
        wider = max(factor * error, _FOR_A_MISS * missed, UNDERSTATED * lost)
        if self.aim:
            return wider / error if wider <= _WIDEST_TAIL and own * wider / error <= rel_error else None
        return max(wider / own, 1.0) if wider <= rel_error else None

    def duration(self) -> tuple[float, float]:
        """The mean duration of a cycle (1 for other models), and its relative error if it was measured apart."""
        assert self.summary is not None
        if cycles := self.summary.cycles:
            return cycles.ratio, math.sqrt(cycles.variance / cycles.count) / (cycles.ratio or 1.0)
        return self.summary.tally.per_duration.duration / self.count, 0.0

    def _share_of_plain_cycles(self) -> float:
        """Untilted cycles for each tilted one: in the ratio that minimises the error for the runs or the time."""
        pilot = self.tuned.pilot
        if pilot is None or not (durations := self.pilots.durations).ratio:
            return 1.0
        own = pilot.tally.terms
        if not own.ratio or not own.variance:
            return 1.0
        share = math.sqrt(durations.variance / own.variance) * abs(own.ratio) / durations.ratio
        if not self.pilots.budget.counts_runs:
            model, plain = self.session.model, self.pilots.plain_cycles
            share *= math.sqrt(
                model._cost(pilot.draws, self.proposal) / model._cost(plain.draws / len(plain), model._untilted)
            )
        return float(np.clip(share, 0.1, 8.0))

    def _forecast_from_pilot(self) -> Forecast | None:
        pilot = self.tuned.pilot
        if not pilot or not pilot.tally.hits or self.proposal.plain or self.target.kind != "probability":
            return None
        hits = pilot.hits.batch
        if not (hits.record and isinstance(hits.record.normal, np.ndarray)):
            return None
        margins, share = hits.scores - self.target.level, pilot.tally.hits / pilot.tally.count
        return forecast(pilot.proposal, hits.record.normal, margins, share, np.random.default_rng(self._seeds.take()))

    def _sampler(self, goal: int) -> Proposal:
        """For a wave that brings the run to that many samples."""
        proposal, found = self.proposal, self._forecast
        if found and isinstance(proposal, NormalSpace) and (candidates := found.candidates(goal)) > 2:
            return Stratified(proposal.slots, proposal.mixture, found, candidates)
        return proposal

    def run(self, n: int | None, rel_error: float | None, error_of: Any) -> None:
        """`error_of(run)` gives the relative error that `rel_error` bounds."""
        try:
            if self.evening:
                self._weighed_witnesses  # noqa: B018 (it takes time, which must come out of the run's)
            while size := self._next_wave(n, rel_error, error_of):
                self._wave(size)
        except KeyboardInterrupt:
            if self.summary is None:
                raise
            self.stopped_by = "Ctrl-C"

    def _next_wave(self, n: int | None, rel_error: float | None, error_of: Any) -> int:
        session, count = self.session, self.count
        wanted: float = math.inf if n is None else n - count
        if rel_error is not None and wanted:
            wanted = min(wanted, self._needed(rel_error, error_of) - count)
        if wanted <= 0:
            return 0
        # Each chunk rounds its untilted cycles down, but has at least one.
        walked = 1 + self.evening.walks.runs / self.evening.cap if self.evening else 0
        room = (session.left - bool(self._plain_share)) // (1 + self._plain_share + walked)
        if room < (max(1, count // 100) if self._plain_share else 1) or (count and session.elapsed >= session.seconds):
            self.stopped_by = "max_seconds" if session.elapsed >= session.seconds else "max_evaluations"
            return 0
        wanted = min(wanted, room)
        if self.evening and not count:
            wanted = min(wanted, max((session.seconds - session.elapsed) / self.evening.pace / 2, 64))
        elif session.seconds < math.inf:
            # Under a time limit the sizes follow the clock, starting small in case the model is slow.
            pace = self.seconds / count if count else math.inf
            wanted = min(wanted, max(8 * count, 64), max((session.seconds - session.elapsed) / pace, count / 20, 64))
        elif not count and not self.evenly:
            wanted = min(wanted, 256)  # to learn how long paths are, and to have something to show for a Ctrl-C
        return int(min(wanted, 2000 * self._largest_chunk()))

    def _needed(self, rel_error: float, error_of: Any) -> float:
        """How many samples to have by the end of the next wave."""
        if self.summary is None or self.count < _LEAST_SAMPLES:
            return self._first_size(rel_error)
        tally, error = self.summary.tally, error_of(self)
        if not tally.hits and self.tuned.shortcoming and self.count >= 20 * self.pilots.size:
            self.stopped_by = "unseen"
        elif self.target.kind == "mean" and error > 1 / 3 and tally.effective_size > 50_000:
            self.stopped_by = "zero"
        elif self._dearer_than_next_best(error, rel_error):
            self.stopped_by = "uneven" if self._turns_to_walks(math.inf) else "price"
        else:
            found = diagnose(tally)
            growth = self._growth_for_error(error / rel_error, found) or self._growth_for_skew(found)
            wanted = self.count * growth if growth else self._second_look(error, rel_error, found)
            if not self._turns_to_walks(wanted - self.count):
                return wanted
            self.stopped_by = "uneven"
        return self.count

    def _turns_to_walks(self, more: float) -> bool:
        """Whether a fresh run with walks is a better cure for a doubt than so many `more` samples."""
        assert self.summary is not None
        if not (self._may_walk and self._is_dear(more)):
            return False
        if not (
            self.reach().wants_a_longer_run(self.reading().rel_error) or has_heavy_tail(diagnose(self.summary.tally))
        ):
            return False
        if (tried := with_walks(self.pilots, self.tuned)) is not self.tuned:
            self.tuned = tried
            vars(self).pop("_weighed_witnesses", None)  # the trial has added to them
        return bool(tried.evening and has_room_for(self.session, tried.evening) and self._is_dear(more))

    def _is_dear(self, more: float) -> bool:
        """Or the last hope, since a longer run has been tried already."""
        dear = (self.count + more) * self._cost() > worth_without_walks(self.pilots, self.tuned)
        return more > 0 and (dear or self._second_looks > 1)

    def _first_size(self, rel_error: float) -> float:
        if self.evening:
            return max(_FIRST_WALKS * self.evening.cap, _LEAST_SAMPLES)
        pilot, by_time = self.tuned.pilot, not self.pilots.budget.counts_runs
        expected = pilot.rel_variance / rel_error**2 if pilot and not self.aim else 0.0
        expected = 0.0 if expected == math.inf else expected / (12 if self.evenly else 4)
        # Tuning that took large pilots found a proposal with many parts, and a short run would miss some.
        if by_time and (self.proposal.needs_tapes or self.proposal.reads_state):
            expected = max(expected, pilot.tally.count if pilot else 0, self._inherited.pilot)
        # Plain samples of a skewed output seldom show their variance before they outnumber the explorer's.
        if self.proposal.plain and (self.tuned.exploration or self._inherited.runs):
            expected = max(expected, self._spent)
        return min(max(2048 if self.evenly else _LEAST_SAMPLES, expected), 200_000)

    def _growth_for_error(self, excess: float, found: dict[str, float]) -> float | None:
        """`excess` is the error over the one asked for. The variance is uncertain too, so judge by an upper bound."""
        freedom, effective = self.reading().freedom, max(found["effective_sample_size"], 1)
        growth = max(freedom / special.chdtri(freedom, 0.8) * excess**2, ENOUGH_EFFECTIVE / effective)
        if not growth > 1:
            return None
        if self.evenly:  # such points converge faster than the square root
            return min(max(growth**0.8, 2.0 if self.count < _LONG_EVEN_RUN else 1.2), _MOST_GROWTH)
        # Overshoot by as much as a large term could add, lest the run end only when it has missed one.
        return min(max(growth * (1.02 + min(2 * found["largest_variance_share"], 0.3)), 1.05), _MOST_GROWTH)

    @property
    def _spent(self) -> float:
        """The runs beside which a longer one costs little; none, where it is runs that the user would save."""
        own = self.count if self.evening else self.session.evaluations - self._before
        return 0 if self.pilots.budget.counts_runs else self._tuning + own

    def _growth_for_skew(self, found: dict[str, float]) -> float | None:
        """A short run of skewed terms is likely to be low."""
        own = self._spent - self._tuning
        short = found["largest_variance_share"] > MOST_VARIANCE_SHARE and 0 < own < _SHORT_RUN * self._tuning
        return min(self._tuning / own, _MOST_GROWTH) if short else None

    def _second_look(self, error: float, rel_error: float, found: dict[str, float]) -> float:
        """The samples to have, if a doubt may yet pass."""
        count, self._second_looks = self.count, self._second_looks + 1
        doubtful = doubts(found, tilted=True) or self.reach().wants_a_longer_run(self.reading().rel_error)
        if not doubtful or (self._second_looks > 1 and self.widening(rel_error, error)):
            return count
        if self._second_looks > _MOST_SECOND_LOOKS:
            return self._enough_to_reach(rel_error) if self._second_looks == _MOST_SECOND_LOOKS + 1 else count
        return float(np.clip(self._spent, 2 * count, _MOST_GROWTH * count))

    def _enough_to_reach(self, rel_error: float) -> int:
        """A last length, at which a widened error would allow for what is still missed. No luck enters into that."""
        allowed = (_WIDEST_TAIL if self.aim else rel_error) / _FOR_A_MISS
        counts = (factor * self.count for factor in range(1, _MOST_GROWTH + 1 if self._may_widen else 1))
        return next((count for count in counts if self.reach(count).missed <= allowed), self.count)

    def _dearer_than_next_best(self, error: float, rel_error: float) -> bool:
        """Whether large terms that no pilot met make the rest of this run dearer than a fresh start, in good time."""
        session, budget = self.session, self.pilots.budget
        if budget.counts_runs or session.elapsed > budget.last_pilot or error == math.inf:
            return False
        # Walks are the last cure for a heavy tail. One that outlasts them will make the error larger than it now seems.
        assert self.summary is not None
        doubt = _FOR_A_HEAVY_TAIL if self.evening and has_heavy_tail(diagnose(self.summary.tally)) else 1.0
        # The price is for an error in the terms' mean, and a quantile's error is a far smaller one.
        still_to_do = max(1 - (rel_error / error) ** 2, 0.0) if error else 0.0
        price = (doubt * self.reading().rel_error) ** 2 * self.count * self._cost()
        return still_to_do * price > self.tuned.price_limit

    def _cost(self) -> float:
        """Of a sample."""
        return self.evening.cost if self.evening else self.session.model._cost(self._draws_per_sample(), self.proposal)

    def _draws_per_sample(self) -> float:
        if self.summary:
            return self.summary.tally.draws / self.count
        return self.tuned.pilot.draws if self.tuned.pilot else self.session.usual_draws

    def _largest_chunk(self) -> int:
        size = self.session.model._chunk_size(self._draws_per_sample(), self.proposal)
        return max(size // 4, 1) if self.aim and self.session.model._simulation else size  # observations take room

    def _sizes(self, size: int) -> list[int]:
        least = _STRATIFIED_BLOCKS if self._forecast else _EVEN_BLOCKS if self.evenly else 8 if self.count < 4096 else 2
        chunks = min(size, max(least, math.ceil(size / self._largest_chunk())))
        if self._plain_share:
            chunks = max(1, min(chunks, int(size * self._plain_share)))
        return even_split(size, chunks)

    def _plain(self, size: int, seed: np.random.SeedSequence) -> Chunk | None:
        """The untilted cycles that go with a chunk of that size."""
        if not self._plain_share:
            return None
        return Chunk(
            self.session.model._untilted, self.target.moved(floor=math.inf), max(1, int(size * self._plain_share)), seed
        )

    def _wave(self, size: int) -> None:
        session, sizes, started = self.session, self._sizes(size), self.session.elapsed
        goal = self.count + size
        room: float = MOST_RECORDED - sum(batch.record.length for batch in self.batches if batch.record)
        work = []
        for part in sizes:
            keeping = replace(keeping_for([self._learner]), most=int(room)) if self._learner and room > 0 else Keeping()
            room -= part * self._draws_per_sample()
            own, separate = self._seeds.take().spawn(2)
            chunk = Chunk(self._sampler(goal), self.target, part, own, keeping, self.evenly)
            work.append((chunk, self._plain(part, separate)))
        groups = np.array_split(np.arange(len(work)), math.ceil(len(work) / (_CHUNKS_THAT_WALK if self.evening else 1)))
        tasks = [self._task([work[k] for k in group]) for group in groups]
        costs = [self._cost() * sum(sizes[k] for k in group) for group in groups]
        with contextlib.closing(session.stream(tasks, costs)) as results:
            for result in filter(None, results):
                self._absorb(result)
                session.report("Estimating", self.count, goal)
        self.seconds += session.elapsed - started

    def _task(self, work: list[tuple[Chunk, Chunk | None]]) -> Callable[[], Summary | None]:
        if not self.evening:
            return functools.partial(run_chunk, self.session.model, *work[0], self.aim)
        walker = walker_in(self.pilots, self.target, self.session.seconds if self.summary else math.inf)
        return functools.partial(run_with_walks, self.evening.walks, walker, work, self.aim)

    def _absorb(self, result: Summary) -> None:
        self.summary = self.summary + result if self.summary else replace(result, batch=None)
        runs = result.tally.count + result.walked + (result.cycles.count if result.cycles else 0)
        self.session.count(runs, result.failures)
        self.failures += result.failures
        self.batches += [result.batch] if result.batch else []
        if not self.trace or self.count > 1.03 * self.trace[-1][0]:
            reading = self.reading()
            self.trace.append((self.count, reading.value, reading.stderr))
