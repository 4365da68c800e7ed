"""A search by Optuna. Trials reweigh the pilots, so they cost no model runs; the best are confirmed afresh."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import math
import os
import urllib.parse
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._errors import ArgumentError, whole
from .._models.session import Session
from .._proposals.base import Proposal
from .._sampling.batch import Target
from .._sampling.pool import Sample
from .._weights import Array
from ._base import Objective, Optimizer, fit

_BATCH = 8  # fixed, so that the trials do not depend on the number of workers
_CONFIRMED = 3
_UNSEEN = 10.0  # added to the score of a trial whose variance the pilots cannot see


class Optuna(Optimizer):
    """Searches several parameters at once, smooth or not.

    `trials` defaults to 48 plus 32 a parameter. With `storage` (an Optuna storage, its URL, or the path of an SQLite
    file), an interrupted search resumes. `study_name` defaults to a name made from the question and the family.
    """

    def __init__(self, trials: int | None = None, *, storage: Any = None, study_name: str | None = None) -> None:
        self.trials = None if trials is None else whole("trials", trials)
        if isinstance(storage, os.PathLike) or (isinstance(storage, str) and "://" not in storage):
            storage = _sqlite_url(os.path.abspath(storage))
        self.storage, self.study_name = storage, study_name

    def improve(self, objective: Objective) -> Array:
        proposal, sample = objective._proposal.at(objective.fitted()), objective._sample
        with _quiet() as optuna:
            best = self._search(optuna, optuna.create_study(), proposal, sample, None)[0]
        return min(objective.start, _from_params(proposal, best.params).coordinates, key=objective.log_second_moment)

    def _improved(self, proposal: Proposal, sample: Sample, *, late: bool) -> Proposal:
        """A search is too slow for every round, so cross-entropy leads the pilots until the last."""
        return fit(proposal, sample)

    def _finalists(self, proposal: Proposal, sample: Sample, session: Session, target: Target) -> list[Proposal]:
        with _quiet() as optuna:
            trials = self._search(optuna, self._open(optuna, session, target, proposal), proposal, sample, session)
        return [_from_params(proposal, trial.params) for trial in trials[:_CONFIRMED]]

    def _search(
        self, optuna: Any, study: Any, proposal: Proposal, sample: Sample, session: Session | None
    ) -> list[Any]:
        """The finished trials, best first."""
        ranges, states = _ranges(optuna, proposal, sample), optuna.trial.TrialState
        for trial in study.get_trials(deepcopy=False, states=(states.RUNNING,)):
            study.tell(trial.number, state=states.FAIL)
        score = functools.partial(_score, proposal, sample, _least_support(proposal, sample))
        seed = int(session.seeds.take().generate_state(1)[0]) if session else 0
        wanted = self.trials or 48 + 32 * len(ranges)
        while (done := len(finished := study.get_trials(deepcopy=False, states=(states.COMPLETE,)))) < wanted:
            if session and done and session.elapsed > session.seconds / 2:
                break
            if session:
                session.report("Searching", done, wanted)
            study.sampler = optuna.samplers.TPESampler(
                seed=(seed + done) % 2**32, n_startup_trials=2 * _BATCH, multivariate=True, constant_liar=True
            )
            batch = [study.ask(ranges) for _ in range(min(_BATCH, wanted - done))]
            tasks = [functools.partial(score, trial.params) for trial in batch]
            values = (
                session.map(tasks, [20.0 * sample.record.length + 1] * len(tasks)) if session else [t() for t in tasks]
            )
            for trial, value in zip(batch, values, strict=True):
                study.tell(trial, value)
        return sorted(finished, key=lambda trial: trial.value)

    def _open(self, optuna: Any, session: Session, target: Target, proposal: Proposal) -> Any:
        model, settled = session.model, proposal.at(np.zeros(len(proposal.free)))
        problem = f"{model!r} {list(map(str, model._slots))} {target} {settled} {list(proposal.free)}"
        name = self.study_name or f"adaptis-{hashlib.sha256(problem.encode()).hexdigest()[:12]}"
        try:
            study = optuna.create_study(storage=self.storage, study_name=name, load_if_exists=True)
        except Exception as error:
            raise ArgumentError(f"Optuna cannot open the storage {self.storage!r}: {error}") from error
        if any(trial.params.keys() - proposal.free.keys() for trial in study.get_trials(deepcopy=False)):
            raise ArgumentError(f"The Optuna study {name!r} is of other parameters. Give another study_name.")
        study.set_user_attr("problem", problem)
        study.set_user_attr("objective", "log of the second moment")
        return study


def _sqlite_url(path: str) -> str:
    """SQLAlchemy reads ? and % in a plain path as part of the URL, and its versions differ on how to escape them."""
    if not set("?%#") & set(path):
        return f"sqlite:///{path}"
    from sqlalchemy.engine import make_url

    quoted = urllib.parse.quote(path)
    unquotes = make_url("sqlite:///%3F").database == "?"
    return f"sqlite:///{quoted}" if unquotes else f"sqlite:///file:{quoted}?uri=true"


@contextlib.contextmanager
def _quiet() -> Iterator[Any]:
    import optuna

    level = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(max(level, optuna.logging.ERROR))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
            yield optuna
    finally:
        optuna.logging.set_verbosity(level)


def _from_params(proposal: Proposal, params: dict[str, float]) -> Proposal:
    return proposal.at(np.array([parameter.coordinate(params[name]) for name, parameter in proposal.free.items()]))


def _least_support(proposal: Proposal, sample: Sample) -> float:
    return min(0.3 * sample.support(proposal.log_ratio(sample.record)), 100.0)


def _score(proposal: Proposal, sample: Sample, least_support: float, params: dict[str, float]) -> float:
    ratio = _from_params(proposal, params).log_ratio(sample.record)
    return min(sample.log_second_moment(ratio), 1e4) + _UNSEEN * (sample.support(ratio) < least_support)


def _ranges(optuna: Any, proposal: Proposal, sample: Sample) -> dict[str, Any]:
    """Around the cross-entropy fit, each as far as it takes to raise the second moment by a half."""
    here = proposal.coordinates

    def moment(coordinates: Array) -> float:
        return sample.log_second_moment(proposal.at(coordinates).log_ratio(sample.record))

    limit, ranges = moment(here) + math.log(1.5), {}
    for unit, (name, parameter) in zip(np.eye(len(here)), proposal.free.items(), strict=True):
        ends = []
        for direction in (-unit, unit):
            reach = next((r for r in 1.5 * 0.6 ** np.arange(14) if moment(here + r * direction) < limit), 1e-3)
            ends.append(float(parameter.value((here + reach * direction) @ unit)))
        ranges[name] = optuna.distributions.FloatDistribution(*ends, log=parameter.low == 0)
    return ranges
