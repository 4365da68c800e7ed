"""A search by Optuna. Trials reweigh the pilots, so they cost no model runs; the best are confirmed afresh."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import math
import os
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._errors import ArgumentError, whole
from .._proposals.base import Proposal
from .._weights import Array
from ._base import Optimizer
from ._cross_entropy import CrossEntropy
from ._pilots import Pilots
from ._pool import Pool, Sample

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
            storage = f"sqlite:///{os.path.abspath(storage)}"
        self.storage, self.study_name = storage, study_name

    def _obstacle(self, proposal: Proposal) -> str | None:
        return (
            "a table or a mixture that is learnt. Use CrossEntropy(), or give no optimizer."
            if proposal.learns
            else None
        )

    def _improve(self, proposal: Proposal, pool: Pool, round_number: int) -> Proposal:
        return CrossEntropy()._improve(proposal, pool, round_number)

    def _refine(self, pilots: Pilots, proposal: Proposal, pool: Pool) -> Proposal:
        with pilots.holding_back(0.4):
            proposal = super()._refine(pilots, proposal, pool)
        sample = pool.sample()
        with _quiet() as optuna:
            trials = self._search(optuna, pilots, proposal, sample)
        finalists = [proposal, *(_from_params(proposal, trial.params) for trial in trials[:_CONFIRMED])]
        assert pilots.last is not None
        size = pilots.worthwhile(len(pilots.last.batch) * len(finalists) // 2, first=True) // len(finalists)
        if size:
            # The finalists are compared on the same fresh samples, none of which chose them.
            fresh = Pool()
            for finalist in finalists:
                pilot = pilots.run_or_retreat(finalist, size, proposal, stage="confirm")
                fresh.add(pilot.proposal, pilot.batch)
            sample = fresh.sample() if len(fresh.scores()) else sample
        return min(finalists, key=lambda finalist: sample.log_second_moment(finalist.log_ratio(sample.record)))

    def _search(self, optuna: Any, pilots: Pilots, proposal: Proposal, sample: Sample) -> list[Any]:
        """The finished trials, best first."""
        study = self._open(optuna, pilots, proposal)
        ranges, states = _ranges(optuna, proposal, sample), optuna.trial.TrialState
        for trial in study.get_trials(deepcopy=False, states=(states.RUNNING,)):
            study.tell(trial.number, state=states.FAIL)
        score = functools.partial(_score, proposal, sample, _least_support(proposal, sample))
        seed = int(pilots.session.seeds.take().generate_state(1)[0])
        wanted = self.trials or 48 + 32 * len(ranges)
        while (done := len(finished := study.get_trials(deepcopy=False, states=(states.COMPLETE,)))) < wanted:
            if done:
                pilots.best = _from_params(proposal, min(finished, key=lambda trial: trial.value).params)
                if not pilots.affordable(0):
                    break
            pilots.session.report("Searching", done, wanted)
            study.sampler = optuna.samplers.TPESampler(
                seed=(seed + done) % 2**32, n_startup_trials=2 * _BATCH, multivariate=True, constant_liar=True
            )
            batch = [study.ask(ranges) for _ in range(min(_BATCH, wanted - done))]
            tasks = [functools.partial(score, trial.params) for trial in batch]
            values = pilots.session.workers.map(tasks, [4.0 * sample.record.length + 1] * len(tasks))
            for trial, value in zip(batch, values, strict=True):
                study.tell(trial, value)
        return sorted(finished, key=lambda trial: trial.value)

    def _open(self, optuna: Any, pilots: Pilots, proposal: Proposal) -> Any:
        model, settled = pilots.session.model, proposal.at(np.zeros(len(proposal.free)))
        problem = f"{model!r} {list(map(str, model._slots))} {pilots.target} {settled} {list(proposal.free)}"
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
