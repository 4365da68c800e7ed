"""From a small budget to an outcome, by way of a stand-in."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from .._errors import counted
from .._estimation.answers import Answer, Outcome
from .._inputs.draws import Record
from .._inputs.specs import iid
from .._models.budget import Budget
from .._models.function import Model
from .._models.questions import Question
from .._models.session import Session
from .._proposals.base import block_of
from .._proposals.normal_space import NormalSpace, dimension_of, normals_of
from .._sampling.batch import Batch, Failures
from .._sampling.diagnostics import diagnose
from .._sampling.tally import Tally
from .._sampling.workers import Workers
from .._tuning.choosing import Decision, choose
from .._tuning.pilots import Pilots, Tuned
from .._weights import Array, log_of, log_sum, unlog
from ..families import GaussianMixture
from .correcting import SURE, corrections, pick
from .learning import Cloud, learn
from .stand_in import StandIn

_FEWEST_RUNS, _MOST_RUNS = 40, 1500  # between which it does better than the ordinary tuner
_MOST_INPUTS, _RUNS_AN_INPUT = 40, 6
_LEARNING_SHARE, _MOST_LEARNT, _MOST_KNOWN = 0.55, 260, 300  # the cost of a fit grows as the cube of its points
_BATCH = 8  # runs, whatever the number of workers up to that, so that the bits do not depend on it
_TUNING_RUNS = 40_000  # of the stand-in
_CLOUD_PARTS, _CLOUD_PART = 16, 8192
_GENEROSITY = 1.5  # standard deviations, by which the event that is tuned for exceeds the predicted one
_MOST_TIES = 0.5  # share of the runs, beyond which the output is too flat to lead anywhere
_MOST_SURPRISES, _MOST_SHARE, _MOST_ERROR = 2, 0.25, 0.35
_FIRST_WAVE = 6.0  # runs for a relative error of 1, if the stand-in is right

NOTE = (
    "The stand-in chose where the real model was run. A separate way to fail that none of those runs came near "
    "could not be checked for."
)


def suits(question: Question, pilots: Pilots) -> bool:
    model, runs, inputs = question.model, _runs(pilots), dimension_of(question.model._slots)
    small = max(_FEWEST_RUNS, _RUNS_AN_INPUT * inputs) <= runs <= _MOST_RUNS
    return isinstance(model, Model) and question.level is not None and 0 < inputs <= _MOST_INPUTS and small


def _runs(pilots: Pilots) -> float:
    session = pilots.session
    return min(session.left, session.runs_in_time() * session.workers.count)


@dataclass
class _Real:
    """Runs the real model, and remembers the latest failures."""

    session: Session
    question: Question
    failures: Failures = Failures()

    def margins(self, points: Array, *, until: float = math.inf) -> Array:
        session, target = self.session, self.question._target()
        if session.elapsed > until:
            return np.zeros(0)
        # One at a time, no worker is idle and the journal loses nothing.
        singly = session.workers.count > 1 or session.model._slow or session.pace * len(points) > 1
        batch = session.at(points, target, singly=singly)
        self.failures = batch.failures
        with np.errstate(invalid="ignore"):
            return np.where(batch.scores == target.level, -1e-300, batch.scores - target.level)

    def known(self, call: str, rng: np.random.Generator) -> tuple[Array, Array]:
        """The runs that the journal held before this call: a spread of them, and those nearest the level."""
        model: Any = self.session.model
        draws, outputs = model._journal.before(call) if model._journal else ([], [])
        if not draws:
            return np.zeros((0, dimension_of(model._slots))), np.zeros(0)
        target, edges = self.question._target(), np.cumsum([slot.width for slot in model._slots])[:-1]
        columns = zip(model._slots, np.split(np.array(draws), edges, axis=1), strict=True)
        points = normals_of(
            model._slots, Record(len(draws), {s.label: block_of(c.ravel(), s) for s, c in columns}), rng
        )
        found = model._combined(
            {name: np.array([each.get(name, math.nan) for each in outputs]) for name in model._needed}
        )
        if model.invalid != "raise":
            found[np.isnan(found)] = model._in_place_of_invalid(target)
        margins = target.watch.sign * found - target.level
        rows = np.flatnonzero(~np.isnan(margins))
        far = np.argsort(-np.square(points[rows]).sum(axis=1))[: _MOST_KNOWN // 3]
        near = np.argsort(np.abs(margins[rows]))[: _MOST_KNOWN // 3]
        rows = rows[np.unique(np.concatenate([far, near, rng.permutation(len(rows))[: _MOST_KNOWN // 3]]))]
        return points[rows], margins[rows]


def estimate_by_stand_in(question: Question, pilots: Pilots, confidence: float) -> tuple[Decision, Outcome]:
    session, budget, runs = pilots.session, pilots.budget, int(_runs(pilots))
    rng, real = np.random.default_rng(seed := session.seeds.take()), _Real(session, question)
    known = real.known(f"{question} {session.budget} {budget.n} {budget.rel_error} {seed.generate_state(2)}", rng)
    batch = (
        session.workers.count * math.ceil(_BATCH / session.workers.count) if session.workers.count > _BATCH else _BATCH
    )
    learning = int(min(_LEARNING_SHARE * runs, _MOST_LEARNT) / (1 + len(known[1]) / _MOST_KNOWN))
    stand_in, rough = learn(lambda points: real.margins(points, until=budget.last_pilot), known, learning, batch, rng)
    session.report("Tuning on the stand-in", session.evaluations, None)
    tuned = _tuned_on(stand_in, session)
    cloud, cloud_error = _final_cloud(stand_in, tuned, rough, rng)
    outcome = _corrected(real, stand_in, cloud, cloud_error, pilots, confidence, rng)
    proposal = NormalSpace(session.model._slots, getattr(tuned.proposal, "mixture", GaussianMixture())).settled()
    method = (
        f"a stand-in (a Gaussian process learnt from {counted(len(stand_in.points), 'run')}), corrected by fresh "
        "runs of the real model; chosen automatically for the small budget"
    )
    return Decision(
        Tuned(proposal, question._target()), method, None, "only the stand-in could be searched", True
    ), outcome


def _tuned_on(stand_in: StandIn, real: Session) -> Tuned:
    """By the ordinary explorer and tuner."""

    def generous_margin(normals: Array) -> Array:
        means, sds = stand_in.predict(normals)
        return means + _GENEROSITY * sds

    model = Model(generous_margin, {"normals": iid(stats.norm(), stand_in.points.shape[1])})
    session = Session(model, real.seeds.branch(), Workers(1, threads=False), _TUNING_RUNS, budget_given=True)
    pilots = Pilots(session, Budget.of(session, final_run=False))
    return choose(model.above(0), NormalSpace(model._slots, GaussianMixture()), None, pilots, chosen=False).tuned


def _final_cloud(stand_in: StandIn, tuned: Tuned, rough: Cloud, rng: np.random.Generator) -> tuple[Cloud, float]:
    """With the relative error of the stand-in's own probability, which is larger if the last rough cloud disagrees."""
    records = [tuned.proposal.sample(rng, _CLOUD_PART, evenly=True) for _ in range(_CLOUD_PARTS)]
    points = np.concatenate([record.normal for record in records])
    log_masses = -np.concatenate([tuned.proposal.log_ratio(record) for record in records]) - math.log(len(points))
    cloud = Cloud(points, log_masses, *stand_in.predict(points))
    parts = np.exp(log_masses + special.log_ndtr(cloud.means / cloud.sds) - cloud.log_chance).reshape(_CLOUD_PARTS, -1)
    terms = np.exp(np.minimum(rough.log_masses + special.log_ndtr(rough.means / rough.sds) - cloud.log_chance, 50.0))
    missed = max(terms.sum() - 3 * np.linalg.norm(terms) - 1, 0.0)
    return cloud, math.hypot(parts.sum(axis=1).std(ddof=1) * math.sqrt(_CLOUD_PARTS), missed)


def _corrected(
    real: _Real, stand_in: StandIn, cloud: Cloud, cloud_error: float, pilots: Pilots, confidence: float, rng: Any
) -> Outcome:
    session, budget, started = real.session, pilots.budget, real.session.elapsed
    terms, rows, met, floors, trace, stopped_by = list[Array](), list[Array](), list[Array](), list[float](), [], None
    count, ratio, error, unit, failed = 0, 1.0, math.inf, unlog(cloud.log_chance), -math.inf
    while True:
        room = min(max(_runs(pilots), 2 * (not count)), (budget.n or math.inf) - count)
        enough = budget.rel_error and error <= budget.rel_error * ratio
        if room < 1 or enough or stopped_by:
            break
        wanted = room if not budget.rel_error else max(_FIRST_WAVE / budget.rel_error, _FEWEST_RUNS, count)
        picks, found = pick(cloud, int(min(wanted, room)), rng), list[Array]()
        try:
            step = max(_BATCH, session.workers.count) * (1 if session.seconds < math.inf else 4)
            for first in range(0, len(picks.rows), step):
                own = picks.rows[first : first + step]
                if not len(margins := real.margins(cloud.points[own], until=session.seconds if found else math.inf)):
                    stopped_by = "max_seconds"
                    break
                found.append(margins > 0)
                failed = np.logaddexp(
                    failed,
                    log_sum(picks.log_weights[own][np.isinf(margins) & bool(real.failures.count)])
                    + math.log(len(picks.rows)),
                )
        except KeyboardInterrupt:
            if not found:
                raise
            stopped_by = "Ctrl-C"
        met.append(np.concatenate(found))
        rows.append(picks.rows[: len(met[-1])])
        # Waves count by their sizes.
        terms.append(corrections(cloud, picks, met[-1]) * len(met[-1]))
        floors.append(unlog(picks.log_floor - cloud.log_chance) * len(picks.rows))
        count += len(met[-1])
        ratio, floor = 1 + np.concatenate(terms).sum() / count, np.mean(floors) / count
        error = math.hypot(np.linalg.norm(np.concatenate(terms)) / count, floor, cloud_error)
        trace.append((count, unit * ratio, unit * error))
    if not (stopped_by or enough or count == budget.n):
        stopped_by = "max_evaluations" if session.left < 1 else "max_seconds"
    hits, picked, all_terms = np.concatenate(met), np.concatenate(rows), np.concatenate(terms)
    value = min(max(unit * ratio, 0.0), 1.0) * bool(hits.any())
    stderr, width = unit * error, float(special.stdtrit(max(count - 1, 1), (1 + confidence) / 2))
    interval = (max(value - width * stderr, 0.0), min(value + width * stderr, 1.0)) if value else (0.0, 1.0)
    log_terms = cloud.log_chance + log_of(np.maximum(1 + all_terms, 1e-9))
    tally = Tally.of(Batch(hits * 1.0, log_terms, hits * 1.0, count * session.usual_draws))
    sureness = cloud.means[picked] / cloud.sds[picked]
    surprises = int(np.count_nonzero((np.abs(sureness) > SURE) & (hits != (sureness > 0))))
    rel_error, variance = stderr / value if value else math.inf, stderr**2 * count
    doubts = _doubts(
        stand_in, int(hits.sum()), surprises, np.abs(all_terms).max() / count / max(ratio, 1e-9), rel_error
    )
    reduction = (1 - value) / (value * rel_error**2 * count) if value else math.nan
    ending = session.elapsed - started, stopped_by, float(log_of(value)), rel_error
    answer = Answer(value, stderr, rel_error, interval, variance)
    return Outcome(
        answer,
        count,
        reduction,
        diagnose(tally),
        doubts,
        trace,
        tally,
        *ending,
        log_failed=failed - math.log(count),
        notes=(NOTE,),
    )


def _doubts(stand_in: StandIn, hits: int, surprises: int, largest: float, rel_error: float) -> list[str]:
    more = "Allow more runs, or return a margin that changes smoothly with the inputs."
    if not hits:
        return [f"The event was never seen, so the value 0 says only that it is rare or impossible. {more}"]
    ties = np.unique(stand_in.values[stand_in.values <= 0], return_counts=True)[1]
    if ties.max(initial=0) > max(_MOST_TIES * ties.sum(), 3):
        return [f"The output is flat outside the event, so nothing leads the stand-in to its other parts. {more}"]
    if surprises > _MOST_SURPRISES:
        return [f"The stand-in was wrong in {surprises} runs of which it was sure, so it may have missed more. {more}"]
    if largest > _MOST_SHARE or rel_error > _MOST_ERROR or hits < _FEWEST_RUNS / 5:
        return [f"The stand-in is too rough: one run alone moves the value by {largest:.0%}. {more}"]
    return []
