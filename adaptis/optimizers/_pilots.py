"""`Pilots`: runs the samples from which optimizers learn, and decides how many are worth their cost."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._errors import ArgumentError, PathTooLongError
from .._inputs.draws import MOST_RECORDED
from .._kernel.machine import Keeping
from .._proposals.base import Proposal
from .._proposals.normal_space import dimension_of
from .._proposals.product import Product
from .._sampling.batch import Batch, Chunk, Target, even_split
from .._sampling.reading import Reading, read
from .._sampling.session import Session
from .._sampling.tally import Ratio, Tally

_CHUNKS = 4
_ENOUGH_EFFECTIVE = 100  # samples, for one fit


@dataclass(frozen=True)
class Pilot:
    proposal: Proposal
    batch: Batch
    reading: Reading

    @property
    def rel_variance(self) -> float:
        return self.reading.rel_error**2 * len(self.batch)


class Pilots:
    """`n` and `rel_error` describe the final run to come, if they are known; tuning is kept in proportion to it.

    `after` is an earlier search for a nearer quantile, which this one takes up.
    """

    def __init__(
        self,
        session: Session,
        target: Target,
        n: int | None = None,
        rel_error: float | None = None,
        *,
        final_run: bool = True,
        after: Pilots | None = None,
    ) -> None:
        self.session, self.target, self.rel_error = session, target, rel_error
        self.counts_runs = bool(n) or session.budget_given  # rather than time
        self.history: list[dict[str, Any]] = []
        self.last: Pilot | None = None
        self.shortcoming: str | None = None  # why tuning fell short, if it did
        self.plain_cycles: Pilot | None = None
        self._seeds, self._before = session.seeds.branch(), session.evaluations
        self._budget, self._deadline = session.left, session.elapsed + (session.seconds - session.elapsed) / 2
        self._allowance = min(0.3 * self._budget, 3 * n if n else math.inf) if final_run else self._budget
        self._ceiling = 0.7 * self._budget if final_run else self._budget
        if after:
            self.target, self.last, self.plain_cycles = after.target, after.last, after.plain_cycles
        model, inputs = session.model, dimension_of(session.model._slots)
        # Telling failure regions apart takes more samples the more inputs there are.
        usual = (
            2000
            if model._simulation
            else max(700, min(120 * inputs, 3000 + 3 * inputs, MOST_RECORDED // max(inputs, 1)))
        )
        self._size = int(min(usual, max(self._budget / 14, 10), max(n / 4 if n else usual, usual // 4)))
        self.useful_draws = math.inf  # how many a sample that counts makes, once that is known
        self.best: Proposal | None = None  # what to keep if tuning is interrupted

    @functools.cached_property
    def size(self) -> int:
        """Of an ordinary pilot. Under a time limit, a few runs first show how slow the model is."""
        session = self.session
        if session.seconds == math.inf or session.model._compiled or session.left < 100:
            return self._size
        started = session.elapsed
        self._untilted(8)
        return int(min(self._size, max(10, session.seconds / 14 * 8 / (session.elapsed - started))))

    def _untilted(self, size: int) -> Batch:
        model, target = self.session.model, self.target.moved(floor=math.inf)
        self.session.evaluations += size
        return model._run(Chunk(Product(model._slots), target, size, self._seeds.take()))

    @property
    def spent(self) -> int:
        return self.session.evaluations - self._before

    @property
    def patience(self) -> float:
        """Draws without progress after which a pilot's cycle loses its tilt."""
        return 300 + 10 * self.useful_draws

    @property
    def draws_per_sample(self) -> float:
        if self.last:
            return self.last.batch.draws / len(self.last.batch)
        return dimension_of(self.session.model._slots)

    def affordable(self, size: int) -> bool:
        """Reaching the target at all comes first, and may take most of the budget."""
        return self.spent + size <= self._ceiling and self.session.elapsed < self._deadline

    def worthwhile(self, size: int, *, first: bool) -> int:
        """How much of a pilot of this size to run for the sake of a lower variance: all, part or 0."""
        allowance = self._allowance
        if self.rel_error and self.last:
            # Tuning records its draws, which costs several times what the final run pays for them.
            allowance = min(allowance, 0.3 * self.last.rel_variance / self.rel_error**2)
        least = self.size
        if self.last and self.session.model._simulation:
            least = int(
                np.clip(min(_ENOUGH_EFFECTIVE * self.last.rel_variance, self._allowance / 6), least, 16 * least)
            )
        size = int(
            max(
                min(size, allowance - self.spent), self.fitting(least, self.last.proposal) if first and self.last else 0
            )
        )
        return size if size >= self.size and self.affordable(size) else 0

    def renew_allowance(self) -> None:
        """For a second attempt at tuning."""
        self._allowance += self.spent

    def allowed(self, size: int) -> bool:
        """For the sake of a light tail, which is worth more than a lower variance: up to ten times the final run."""
        final = self.last.rel_variance / self.rel_error**2 if self.rel_error and self.last else math.inf
        return self.spent + size <= min(self._allowance, 10 * final) and self.affordable(size)

    @contextlib.contextmanager
    def holding_back(self, share: float) -> Iterator[None]:
        """Keep this share of what is worth spending for later."""
        whole = self._allowance
        self._allowance = (1 - share) * whole
        yield
        self._allowance = whole

    def fitting(self, size: int, template: Proposal) -> int:
        """The size, or as many samples as the record has room for."""
        summed = self.session.model._simulation and all(template.recording.values())
        room = (8 if summed else 1) * MOST_RECORDED / max(self.draws_per_sample, 1)
        return int(min(size, max(room, self.size)))

    def run(self, proposal: Proposal, size: int, template: Proposal | None = None, *, stage: str = "refine") -> Pilot:
        """Sample `proposal`, keeping what is needed to weigh the samples under any member of `template`."""
        model = self.session.model
        cost = self.session.cost(self.draws_per_sample)
        # In a climb, a new tilt can make paths a hundred times longer, and then a part of the pilot is plenty.
        may_cut = stage == "climb" and model._simulation and not proposal.plain
        chunks = min(size, _CHUNKS if may_cut or size * cost > 400_000 or model._slow else 1)
        keeping = Keeping((template or proposal).recording, MOST_RECORDED // chunks, scored=stage == "climb")
        sizes = even_split(size, chunks)
        # An early table can trap many cycles, each costing thousands of times what a useful one does.
        target = self.target.moved(patience=self.patience)
        self.session.report("Tuning", self.spent, None)
        self.best = proposal if stage in ("climb", "refine") else self.best

        def batches(sizes: list[int], cost: float) -> list[Batch]:
            self.session.evaluations += sum(sizes)
            work = [Chunk(proposal, target, part, self._seeds.take(), keeping) for part in sizes]
            tasks = [functools.partial(_run_chunk, model, chunk) for chunk in work]
            return list(self.session.workers.map(tasks, [part * cost for part in sizes]))

        parts = batches(sizes[:1] if may_cut else sizes, cost)
        if may_cut and len(parts[0]):
            enough = math.ceil(_ENOUGH_EFFECTIVE / max(Tally.of(parts[0]).effective_size, 1.0))
            parts += batches(sizes[1:enough], self.session.cost(parts[0].draws / len(parts[0])))
        batch = Batch.join(parts)
        if not len(batch):
            raise ArgumentError(
                f"One path makes more draws than a pilot records ({keeping.most:,}). Shorten the paths, fix the "
                "family's parameters, or use Exponential, ScaledRate or Tilted, of which only sums are recorded."
            )
        tilted_cycles = model._cycles and not proposal.plain
        reading = read(Tally.of(batch), self.target, self.durations().as_if(len(batch)) if tilted_cycles else None)
        self.last = Pilot(proposal, batch, reading)
        if model._cycles and proposal.plain:
            self.plain_cycles = self.last
        self.history.append(
            {
                "stage": stage,
                "evaluations": self.spent,
                "level": self.target.watch.sign * self.target.level if self.target.kind != "mean" else None,
                "estimate": reading.value,
                "rel_variance": self.last.rel_variance,
                "params": proposal.params,
            }
        )
        return self.last

    def run_or_retreat(self, proposal: Proposal, size: int, template: Proposal, *, stage: str = "refine") -> Pilot:
        """If a tuned tilt makes paths endless, sample the last proposal that did not."""
        try:
            return self.run(proposal, size, template, stage=stage)
        except PathTooLongError:
            if self.last is None or self.last.proposal is proposal or not self.affordable(size):
                raise
            self.shortcoming = "Tuning stopped early, since a stronger tilt made paths endless."
            return self.run(self.last.proposal, size, template, stage=stage)

    def durations(self, at_least: int = 0) -> Ratio:
        """Of untilted cycles."""
        size = int(max(1, min(max(self.size, at_least), self.session.left / 4)))
        if self.plain_cycles is None or (at_least and len(self.plain_cycles.batch) < size):
            batch = self._untilted(size)
            self.plain_cycles = Pilot(Product(self.session.model._slots), batch, read(Tally.of(batch), self.target))
        assert self.plain_cycles.batch.durations is not None
        return Ratio.of(self.plain_cycles.batch.durations)

    def note(self, **facts: Any) -> None:
        """Add to the history of the latest pilot."""
        self.history[-1].update(facts)

    def aim(self, target: Target) -> None:
        self.target = target
        self.last = self.last and replace(self.last, reading=replace(self.last.reading, rel_error=math.inf))


def _run_chunk(model: Any, chunk: Chunk) -> Batch:
    batch = model._run(chunk).recorded()
    if chunk.keeping.scored or batch.record is None:
        return batch
    # Once the target is in reach, only the draws of samples that count are of any use.
    wanted = batch.values != 0
    draws = {label: part.take(wanted[part.owner]) for label, part in batch.record.draws.items()}
    return replace(batch, record=replace(batch.record, draws=draws))
