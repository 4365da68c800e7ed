"""Fresh weighted samples of the event, with all their draws."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._errors import PathTooLongError
from .._exploring.findings import Exploration
from .._exploring.running import fitting_chains, run_route, survey_of
from .._inputs.draws import MOST_RECORDED, Record
from .._inputs.tapes import Moves, Tapes, stacked
from .._models.budget import Budget
from .._models.session import Session
from .._proposals.base import NoProposal
from .._sampling.batch import Batch, Chunk, even_split
from .._tuning.pilots import Portion, Tuned, everything
from .._weights import Array, effective_size, log_sum, normalised

_CHUNK_DRAWS = MOST_RECORDED // 16
_FEWEST_CHUNKS = 4
_MARGIN = 0.6  # of the runs or the time that populations are sized for, since one that is cut short gives nothing
_MOST_CHAINS = 8000  # whose states are more than an explanation keeps


@dataclass(frozen=True)
class Samples:
    weights: Array  # they sum to 1
    record: Record  # with tapes; of a simulation, until the tilt ended
    whole: Record  # to the end of each path
    parts: Array | None  # whether each part of a system event happened
    sources: list[tuple[Chunk, int]]  # where each can be run again
    redundancy: float = 1.0

    @property
    def support(self) -> float:
        return effective_size(np.log(self.weights + 1e-300)) / self.redundancy

    def mean(self, values: Array) -> tuple[Any, Any]:
        """Given the event, with its standard error."""
        mean = self.weights @ values
        return mean, np.sqrt(self.redundancy * self.weights**2 @ (values - mean) ** 2)

    def picks(self, count: int) -> Array:
        """Equally weighted, in no order."""
        rows = np.searchsorted(np.cumsum(self.weights)[:-1], (np.arange(count) + 0.5) / count)
        return np.random.default_rng(0).permutation(rows)


def samples_of(session: Session, tuned: Tuned, size: int, draws: float) -> Samples | None:
    """About `size` runs, each of that many draws. Splitting has no proposal, so they are then from populations."""
    if tuned.portions:
        return _of_parts(session, tuned.portions, size, draws)
    model, target = session.model, tuned.target.moved(floor=math.inf)
    size = int(max(min(size, MOST_RECORDED / draws), 1))
    blank = Chunk(tuned.proposal, target, 0, session.seeds.take(), everything(model._untilted))
    if splits := isinstance(tuned.proposal, NoProposal):
        assert tuned.exploration is not None
        tapes, log_masses, redundancy = _thinned(_split_afresh(session, tuned.exploration), size)
        blank = replace(blank, proposal=model._untilted, log_scale=-math.inf, exactly=bool(tuned.exploration.rules))
        chunks = [replace(blank, size=len(log_masses), moves=Moves.copying(tapes))]
    else:
        sizes = even_split(size, min(max(math.ceil(size * draws / _CHUNK_DRAWS), _FEWEST_CHUNKS), size))
        chunks = [replace(blank, size=part, seed=session.seeds.take()) for part in sizes]
    session.report("Explaining", 0, None)
    found = session.map([functools.partial(_hits, model, chunk) for chunk in chunks], [each.size for each in chunks])
    for chunk, (batch, *_) in zip(chunks, found, strict=True):
        session.count(chunk.size * (1 + model._simulation), batch.failures)
    batches, wholes, parts, rows = zip(*found, strict=True)
    if not len(hits := Batch.join(batches)):
        return None
    assert hits.record is not None
    return Samples(
        normalised(hits.log_terms + (log_masses[rows[0]] if splits else 0.0)),
        hits.record,
        Record.join(wholes),
        np.concatenate(parts) if model._system else None,
        [(chunk, int(row)) for chunk, own in zip(chunks, rows, strict=True) for row in own],
        redundancy if splits else 1.0,
    )


def _of_parts(session: Session, portions: Sequence[Portion], size: int, draws: float) -> Samples | None:
    """Each part of a union gives samples in its own way, and they share its weight."""
    parts, log_sizes = list[Samples](), []
    for done, portion in enumerate(portions):
        with session.on(portion.model), session.within(len(portions) - done):
            if found := samples_of(session, portion.tuned, size // len(portions), draws):
                parts.append(found)
                log_sizes.append(portion.log_size)
    if not parts:
        return None
    weights = [share * each.weights for share, each in zip(normalised(np.array(log_sizes)), parts, strict=True)]
    redundancy = np.average([each.redundancy for each in parts], weights=[each @ each for each in weights])
    record = Record.join([each.record for each in parts])
    happened = np.concatenate([each.parts for each in parts])
    sources = [source for each in parts for source in each.sources]
    return Samples(np.concatenate(weights), record, record, happened, sources, float(redundancy))


def _split_afresh(session: Session, exploration: Exploration) -> Exploration:
    """A survey of each part of the event that splitting has a route to; a larger one, if there is room."""
    budget, surveys = Budget.of(session, final_run=False), exploration.parts
    made = [run for survey in surveys for run in survey.runs]
    in_time = (budget.deadline - session.elapsed) / sum(run.seconds for run in made)
    growth = _MARGIN * min(session.left / sum(run.runs for run in made), in_time)
    chains = fitting_chains(min(growth * exploration.chains, _MOST_CHAINS), exploration.length)
    for number, survey in enumerate(surveys if chains > 2 * exploration.chains else ()):
        with contextlib.suppress(PathTooLongError):
            runs = run_route(session, exploration.target, budget, survey.route, chains)
            if not any(run.out_of_budget for run in runs) and (found := survey_of(survey.route, runs)):
                surveys[number] = found[0]
    return Exploration(exploration.target, tuple(surveys), chains)


def _thinned(parts: Exploration, size: int) -> tuple[Tapes, Array, float]:
    """At most so many samples of those surveys together, with their log masses and their redundancy."""
    surveys, tapes, log_masses, count = parts.surveys, [], [], 0
    for chains, logs in map(parts.chains_of, surveys):
        counted = np.flatnonzero(chains.values)
        rows = counted[: max(size // len(surveys), 1)]
        count += len(counted)
        tapes.append(chains.tapes[rows])
        log_masses.append(logs[rows] + log_sum(logs[counted]) - log_sum(logs[rows]))
    kept = np.concatenate(log_masses)
    # One run's few groups show it only roughly.
    each = replace(parts, surveys=tuple(replace(survey, runs=(run,)) for survey in surveys for run in survey.runs))
    return stacked(tapes), kept, 1 + (each.redundancy - 1) * len(kept) / count


def _hits(model: Any, chunk: Chunk) -> tuple[Batch, Record, Any, Array]:
    batch = model._run(chunk)
    whole = model._whole_record(chunk) if model._simulation else batch.record
    keep = (batch.log_terms > -np.inf) & (np.arange(len(batch)) < min(batch.record.size, whole.size))
    parts = model._system and model._system.scores(batch.outputs.__getitem__)[keep] > 0
    return (
        replace(batch.take(keep), failures=batch.failures),
        whole.take(keep[: whole.size]),
        parts,
        np.flatnonzero(keep),
    )
