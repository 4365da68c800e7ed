"""The final run: a frozen proposal, fresh seeds, and waves of chunks until a stopping rule holds.

Each wave is sized from the waves before it and always run whole, so stopping cannot favour a lucky stretch.
"""

from __future__ import annotations

import contextlib
import functools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from .._exploring.check import MISSED_IN_ERRORS, Reach, log_ratios_of, reach_of
from .._inputs.draws import MOST_RECORDED
from .._kernel.machine import Keeping
from .._proposals.base import Proposal
from .._proposals.normal_space import NormalSpace
from .._proposals.stratified import Forecast, Stratified, forecast
from .._sampling.batch import Batch, Chunk, Failures, even_split
from .._sampling.diagnostics import ENOUGH_EFFECTIVE, MOST_VARIANCE_SHARE, VERY_HEAVY, diagnose, doubts
from .._sampling.histogram import Histogram
from .._sampling.reading import Reading, read
from .._sampling.tally import Ratio, Tally
from .._tuning.choosing import Decision
from .._tuning.pilots import Pilots, everything, keeping_for
from .._tuning.quantiles import Aim
from .._weights import Array, log_of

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
_WIDEST_TAIL = 0.1  # a relative error in a quantile's tail, beyond which a doubt is about more than a sliver of it


@dataclass(frozen=True)
class Summary:
    """All that a chunk sends back."""

    tally: Tally
    cycles: Ratio | None = None
    histogram: Histogram | None = None
    batch: Batch | None = None  # only if the run is to learn from its own samples
    failures: Failures = Failures()

    def __add__(self, other: Summary) -> Summary:
        return Summary(
            self.tally + other.tally,
            self.cycles and other.cycles and self.cycles + other.cycles,
            self.histogram and other.histogram and self.histogram + other.histogram,
        )


def run_chunk(model: Any, chunk: Chunk, plain: Chunk | None = None, aim: Aim | None = None) -> Summary:
    """`plain` is the untilted cycles that go with the chunk."""
    batch = model._run(chunk)
    untilted = model._run(plain) if plain else None
    cycles = Ratio.of(untilted.durations) if untilted else None
    histogram = Histogram.of(batch, aim.edges, math.log(aim.tail)) if aim else None
    return Summary(
        Tally.of(batch), cycles, histogram, batch.recorded() if chunk.keeping.slots else None, batch.failures
    )


class FinalRun:
    def __init__(
        self, pilots: Pilots, choice: Decision, learner: Proposal | None = None, *, widens: bool = False
    ) -> None:
        self.session, self.pilots, self.tuned, self.aim = pilots.session, pilots, choice.tuned, choice.aim
        session, self.proposal = self.session, choice.tuned.proposal
        self.target = choice.aim.target if choice.aim else choice.tuned.target
        self.evenly = self.proposal.spreads_evenly and not choice.aim
        self.summary: Summary | None = None
        self.trace: list[tuple[int, float, float]] = []
        self.stopped_by: str | None = None  # if it was not the rule that the user gave
        self.batches: list[Batch] = []
        self._learner, self._seeds = learner, session.seeds.branch()
        self._plain_share = self._share_of_plain_cycles() if session.model._cycles and not self.proposal.plain else 0.0
        self._forecast = self._forecast_from_pilot() if self.evenly and pilots.budget.counts_runs else None
        self.seconds, self.failures, self._before = 0.0, Failures(), session.evaluations
        earlier, own = (session.model._cost(self._draws_per_sample(), each) for each in (None, self.proposal))
        self._tuning = self._before * min(_DEARER_IN_TUNING * earlier / own, 1.0)  # what that cost, in runs like these
        self._may_widen = widens and choice.chosen and not choice.unchecked
        self._second_looks = 0  # a doubt that is only bad luck passes with more samples

    @property
    def count(self) -> int:
        return self.summary.tally.count if self.summary else 0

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

    @functools.cached_property
    def _witnesses(self) -> tuple[Batch, ...]:
        """Their records end where the tilt did in tuning. If it now ends sooner, the explorer's are made again."""
        explored, switch = self.tuned.exploration, self.target.watch.switch
        if not (self.tuned.witnesses and explored and explored.running and switch < explored.target.watch.switch):
            return self.tuned.witnesses
        sooner = replace(explored, target=explored.target.moved(switch=switch))
        return *self.tuned.witnesses, *sooner.batches(self.session, everything(self.proposal))

    @functools.cached_property
    def _witness_ratios(self) -> list[Array]:
        return log_ratios_of(self.proposal, self._witnesses)

    def reach(self, count: int | None = None) -> Reach:
        """Of this run, or of one that went on to that many samples."""
        count = count or self.count
        found = reach_of(self.proposal, self._witnesses, self.log_size, count, count, self._witness_ratios)
        return found.after_a_longer_run() if self._second_looks > 1 or self.stopped_by == "max_seconds" else found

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
        wider = max(factor * error, _FOR_A_MISS * missed)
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
        room = (session.left - bool(self._plain_share)) // (1 + self._plain_share)
        if room < (max(1, count // 100) if self._plain_share else 1) or (count and session.elapsed >= session.seconds):
            self.stopped_by = "max_seconds" if session.elapsed >= session.seconds else "max_evaluations"
            return 0
        wanted = min(wanted, room)
        if session.seconds < math.inf:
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
            self.stopped_by = "price"
        else:
            found = diagnose(tally)
            growth = self._growth_for_error(error / rel_error, found) or self._growth_for_skew(found)
            return self.count * growth if growth else self._second_look(error, rel_error, found)
        return self.count

    def _first_size(self, rel_error: float) -> float:
        pilot, by_time = self.tuned.pilot, not self.pilots.budget.counts_runs
        expected = pilot.rel_variance / rel_error**2 if pilot and not self.aim else 0.0
        expected = 0.0 if expected == math.inf else expected / (12 if self.evenly else 4)
        # Tuning that took large pilots found a proposal with many parts, and a short run would miss some.
        if by_time and pilot and (self.proposal.needs_tapes or self.proposal.reads_state):
            expected = max(expected, pilot.tally.count)
        # Plain samples of a skewed output seldom show their variance before they outnumber the explorer's.
        if self.proposal.plain and self.tuned.exploration:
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
        return 0 if self.pilots.budget.counts_runs else self._tuning + self.session.evaluations - self._before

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
        cost = session.model._cost(self._draws_per_sample(), self.proposal)
        # The price is for an error in the terms' mean, and a quantile's error is a far smaller one.
        still_to_do = max(1 - (rel_error / error) ** 2, 0.0) if error else 0.0
        return still_to_do * self.reading().rel_error ** 2 * self.count * cost > self.tuned.price_limit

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
        cost, goal = session.model._cost(self._draws_per_sample(), self.proposal), self.count + size
        room: float = MOST_RECORDED - sum(batch.record.length for batch in self.batches if batch.record)
        tasks = []
        for part in sizes:
            keeping = replace(keeping_for([self._learner]), most=int(room)) if self._learner and room > 0 else Keeping()
            room -= part * self._draws_per_sample()
            own, separate = self._seeds.take().spawn(2)
            chunk = Chunk(self._sampler(goal), self.target, part, own, keeping, self.evenly)
            tasks.append(functools.partial(run_chunk, session.model, chunk, self._plain(part, separate), self.aim))
        with contextlib.closing(session.stream(tasks, [part * cost for part in sizes])) as results:
            for result in results:
                self._absorb(result)
                session.report("Estimating", self.count, goal)
        self.seconds += session.elapsed - started

    def _absorb(self, result: Summary) -> None:
        self.summary = self.summary + result if self.summary else replace(result, batch=None)
        self.session.count(result.tally.count + (result.cycles.count if result.cycles else 0), result.failures)
        self.failures += result.failures
        self.batches += [result.batch] if result.batch else []
        if not self.trace or self.count > 1.03 * self.trace[-1][0]:
            reading = self.reading()
            self.trace.append((self.count, reading.value, reading.stderr))
