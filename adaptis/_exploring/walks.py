"""Walks, which even out the terms of a proposal whose tail is too light.

A sample keeps its term up to a cap. What lies above the cap is estimated apart, by walking within the event. Samples
start a walk with a chance in proportion to their capped terms, and each stands at a random place in its walk. The moves
are reversible under the model's own distribution, so a walk is one sample of a proposal that is the mean over its
states (Thin and others, 2021). Its term is large only if all of those are seldom drawn.

That is unbiased however little the walks move, and one that stays put leaves its sample's term as it was.
"""

from __future__ import annotations

import itertools
import math
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._inputs.tapes import Moves, Tapes, stacked
from .._kernel.machine import Keeping, Observations
from .._proposals.base import Proposal
from .._sampling.batch import Batch, Chunk, Target
from .._weights import Array, log_of, log_sum, normalised, picked_evenly
from .symmetries import rotated
from .walking import UNWEIGHED, Chains, Stage, Walker

STATES = 17  # of a walk that are weighed, which costs several times a step
_FAITHFUL = 0.5  # in logs, by which a sample's term may differ once it is made from a tape
_FAR_ABOVE = 10.0  # times the cap. Smaller terms are met too often for the check to doubt them
_WITNESSES = 200  # of those, that are walked


@dataclass(frozen=True)
class Walks:
    proposal: Proposal
    keeping: Keeping  # by which it weighs a sample
    stage: Stage  # with the steps on each side of a rotation
    rotating: tuple[int, ...]  # the inputs that are rotated
    log_cap: float = math.inf

    @property
    def runs(self) -> int:
        """Of the model, in one walk."""
        return (STATES - 1) * (2 * self.stage.steps + bool(self.rotating)) + STATES + 1

    def evened(self, walker: Walker, chunks: Sequence[Chunk]) -> list[Batch]:
        """The chunks' batches. Their walks are made together, since a step has a fixed cost."""
        model, batches, starts, tapes = walker.model, [], [], []
        for chunk in chunks:
            batches.append(batch := model._run(chunk))
            rows = np.flatnonzero(log_of(walker.rng.random(len(batch))) < batch.log_terms - self.log_cap)
            starts.append(rows)
            if len(rows):
                tapes.append(model._tapes_of(chunk, rows))
                walker.runs += (rows[-1] + 1) * model._simulation
        if not tapes:
            return batches
        parts = self._through(walker, chunks[0].target, stacked(tapes)).parts(starts)
        return list(map(self._with_walks, batches, starts, parts))

    def as_witnesses(self, walker: Walker, batches: Sequence[Batch]) -> tuple[Sequence[Batch], Sequence[Array]]:
        """Those samples of the event, thinned, with the log ratios of the proposal as walks make it."""
        kept, ratios, far = zip(*(self._thinned(each, _WITNESSES // len(batches) + 1) for each in batches), strict=True)
        if tapes := [each.record.normal[rows] for each, rows in zip(kept, far, strict=True) if len(rows)]:
            parts = self._through(walker, walker.target, stacked(tapes)).parts(far)
            for batch, own, rows, walked in zip(kept, ratios, far, parts, strict=True):
                log_values = log_of(batch.values[rows])
                # A record ends with the tilt, so a walk knows nothing of a large output that later draws made.
                lost = np.fmax(log_values - own[rows] - walked.log_firsts, 0.0)
                evened = log_values - np.logaddexp(self.log_cap, walked.log_terms) - lost
                own[rows] = np.where(walked.log_firsts > -np.inf, evened, own[rows])
        return kept, ratios

    def _thinned(self, batch: Batch, most: int) -> tuple[Batch, Array, Array]:
        """To so many whose terms are far above the cap; with the proposal's log ratios, and the rows of those."""
        assert batch.record is not None
        ratios = self.proposal.log_ratio(batch.record)
        near = log_of(batch.values) - ratios < self.log_cap + math.log(_FAR_ABOVE)
        chances = 1.0 * (near := near | (batch.record.normal is None))
        if len(far := np.flatnonzero(~near)):
            picked, theirs = picked_evenly(normalised(batch.log_terms[far]), most)
            chances[far[picked]] = theirs
        keep = chances > 0
        thinned = replace(batch.take(keep), log_weights=batch.log_weights[keep] - np.log(chances[keep]))
        return thinned, ratios[keep], np.flatnonzero(~near[keep])

    def onward(self, walker: Walker, chains: Chains) -> Chains:
        """From one state to the next. Steps come on both sides of the rotation, so that the whole is reversible."""
        for step in range(2 * self.stage.steps):
            if step == self.stage.steps and self.rotating:
                moved = chains_on(walker, rotated(walker, chains.tapes, self.rotating))
                chains = chains.after(moved, moved.progress == np.inf)
            chains = walker.step(chains, self.stage, UNWEIGHED).chains
        return chains

    def weighed(self, walker: Walker, target: Target, chains: Chains) -> Batch:
        """As if the proposal had made them."""
        keeping = replace(self.keeping, most=sys.maxsize)
        batch = walker.model._run(Chunk.at(walker.model._untilted, target, chains.tapes, keeping=keeping))
        assert batch.record is not None
        walker.runs += len(batch)
        return replace(batch, log_weights=-self.proposal.log_ratio(batch.record))

    def _through(self, walker: Walker, target: Target, tapes: Tapes) -> _Walked:
        first = chains = chains_on(walker, tapes)
        places, states = walker.rng.integers(STATES, size=len(first)), []
        for turn in range(STATES):
            if turn:  # at its place a walk starts again, since the states so far were those before it
                chains = self.onward(walker, chains.after(first, places == turn - 1))
            states.append(replace(self.weighed(walker, target, chains), record=None))
        return _Walked.of(states, self.log_cap)

    def _with_walks(self, batch: Batch, rows: Array, walked: _Walked) -> Batch:
        """A sample that its tape does not give again keeps its whole term."""
        before, log_weights = batch.log_terms[rows], batch.log_weights.copy()
        faithful = np.abs(walked.log_firsts - before) < _FAITHFUL
        own = np.where(faithful, np.minimum(before, self.log_cap), before)
        added = np.where(faithful, walked.log_terms, -np.inf)
        after = np.logaddexp(own, added)
        log_weights[rows] += after - before
        if (seen := batch.observations) and (more := walked.observations):
            shares = np.ones(len(batch))
            shares[rows] = np.exp(own - after)
            theirs = more.weight * (batch.values[rows] * np.exp(added - after))[more.owner]
            parts = (seen.owner, seen.score, seen.weight * shares[seen.owner]), (rows[more.owner], more.score, theirs)
            batch = replace(batch, observations=Observations(*map(np.concatenate, zip(*parts, strict=True))))
        return replace(batch, log_weights=log_weights)


@dataclass(frozen=True)
class _Walked:
    """For each walk."""

    log_firsts: Array  # the term of the sample that started it, as its tape gives that
    log_terms: Array  # its own, for what lies above the cap
    observations: Observations | None  # of its states, weighted for each unit of that term

    @classmethod
    def of(cls, states: list[Batch], log_cap: float) -> _Walked:
        log_values = np.array([log_of(each.values) for each in states])
        with np.errstate(invalid="ignore"):
            log_terms = np.where(log_values > -np.inf, [each.log_terms for each in states], -np.inf)
            above = -np.expm1(np.minimum(log_cap - log_terms, 0.0))  # the share of each
            log_above = log_sum(log_values + log_of(above))
            log_kept = log_sum(log_values - np.maximum(log_terms, log_cap))
            own = np.where(log_above > -np.inf, log_above - log_kept, -np.inf)
        parts = [
            (seen.owner, seen.score, seen.weight * shares[seen.owner])
            for each, shares in zip(states, above, strict=True)
            if (seen := each.observations)
        ]
        if not parts:
            return cls(log_terms[0], own, None)
        columns = [np.concatenate(each) for each in zip(*parts, strict=True)]
        owner, score, weight = (each[columns[-1] > 0] for each in columns)
        return cls(log_terms[0], own, Observations(owner, score, weight * np.exp(-log_above[owner])))

    def parts(self, rows: Sequence[Array]) -> Iterator[_Walked]:
        """In turn, with as many walks as each has rows."""
        for first, end in itertools.pairwise(np.cumsum([0, *map(len, rows)])):
            if seen := self.observations:
                owner, score, weight = (column[(first <= seen.owner) & (seen.owner < end)] for column in seen)
                seen = Observations(owner - first, score, weight)
            yield _Walked(self.log_firsts[first:end], self.log_terms[first:end], seen)


def chains_on(walker: Walker, tapes: Tapes) -> Chains:
    return walker.run(Moves.copying(tapes), np.zeros(tapes.shape[0], dtype=int), UNWEIGHED)
