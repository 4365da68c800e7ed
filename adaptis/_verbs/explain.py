"""`explain`."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._errors import ArgumentError, number, warn, whole
from .._explaining.causes import features_of, importance_of, in_words, memberships
from .._explaining.courses import courses
from .._explaining.design_point import design_point
from .._explaining.samples import Samples, samples_of
from .._explaining.sensitivity import Measured, sensitivities
from .._models.questions import Question
from .._models.session import Session
from .._proposals.normal_space import record_of
from .._results.estimate import Estimate
from .._results.explanation import Cause, Explanation
from .._sampling.workers import Seeds
from .._tuning.pilots import Tuned
from .._weights import Array
from .estimate import Request, quiet_estimate
from .setup import checked, faithful, session_for

_ESTIMATE_SHARE = 0.7  # of a limit on runs or time
_SAMPLING_SHARE = 0.7  # of the runs that are left; the rest are for the design point
_SAMPLES, _PATHS = 20_000, 30_000  # at most
_FAILURES, _SHOWN_PATHS, _ORDINARY = 2000, 24, 20_000
_FEWEST = 50  # effective samples
_STARTS = 3  # causes from which to seek the design point


@faithful
def explain(
    question: Question,
    family: Any = None,
    *,
    optimizer: Any = None,
    n: int | None = None,
    rel_error: float | None = None,
    max_evaluations: int | None = None,
    max_seconds: float | None = None,
    confidence: float = 0.95,
    rng: Any = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    start: Any = None,
    check: bool | None = None,
) -> Explanation:
    """Estimate a probability, and say from fresh samples of the event how it happens. The limits are `estimate`'s."""
    if checked(question).tail is not None:
        raise ArgumentError(
            f"explain takes an event. Estimate the {question.kind}, and explain model.above(that level)."
        )
    runs = math.inf if max_evaluations is None else whole("max_evaluations", max_evaluations, 10)
    seconds = None if max_seconds is None else number("max_seconds", max_seconds, 0)
    limits = max_evaluations and int(_ESTIMATE_SHARE * runs), seconds and _ESTIMATE_SHARE * seconds
    request = Request(optimizer, n, rel_error, *limits, confidence, rng, n_jobs, progress, check, start)
    found, tuned = quiet_estimate(question, family, request)
    runs, seconds = min(runs - found.evaluations, found.evaluations), seconds and max(seconds - found.seconds, 1e-3)
    seeds = Seeds(question.model._seed if rng is None else rng).branch()
    with session_for(question, seeds.take(), n_jobs, progress, max(runs, 2), seconds) as session:
        result = _explained(session, found, tuned)
    for text in found.warnings + result.warnings:
        warn(text)
    return result


def _explained(session: Session, found: Estimate, tuned: Tuned) -> Explanation:
    model: Any = session.model
    draws = max(
        tuned.pilot.draws if tuned.pilot else 0,
        tuned.exploration.length if tuned.exploration else 0,
        session.usual_draws,
    )
    room = min(session.left, session.runs_in_time())
    size = min(room / (2 + 2 * model._cycles), _PATHS) if model._simulation else min(_SAMPLING_SHARE * room, _SAMPLES)
    if (samples := samples_of(session, tuned, int(size), draws)) is None:
        unseen = ["No sample met the event, so there is nothing to explain. Allow more runs or time."]
        runs = found.evaluations + session.evaluations
        return Explanation(found, {}, [], {}, None, {}, {}, {}, runs, unseen, {}, model._simulation)
    features = features_of(samples, model._slots, simulation=model._simulation)
    members = memberships(samples, features)
    shares = np.bincount(members, samples.weights)
    within = [samples.weights * (members == cause) / shares[cause] for cause in np.flatnonzero(shares)]
    means = [weights @ features.values for weights in within]
    coupled = () if model._simulation else tuple(model._joint.margins)
    importance = importance_of(samples, model._slots, coupled, simulation=model._simulation)
    point, cycles = None, _plain_cycles(session, int(size)) if model._cycles else None
    if model._simulation:
        failures = courses(model, samples, samples.picks(_SHOWN_PATHS), members)
        typical, laws = [_mean_draws(model, samples, weights) for weights in within], _laws_of_draws(model, samples)
    else:
        inputs, picks = model._inputs_of(samples.record), samples.picks(_FAILURES)
        failures = {name: np.asarray(values)[picks] for name, values in inputs.items()}
        typical = [{name: _median(values, weights) for name, values in inputs.items()} for weights in within]
        ordinary = model._inputs_of(
            model._untilted.sample(np.random.default_rng(0), max(_ORDINARY // int(draws), 1000))
        )
        laws = {
            name: (failures[name].ravel(), np.ravel(ordinary[name])) for name in importance if np.ptp(ordinary[name])
        }
        nearest = features.values[np.square(features.values).sum(axis=1).argmin()]
        normals = design_point(session, tuned.target, [*means[:_STARTS], nearest], nearest, session.left)
        point = {
            name: values[0].tolist() if values.ndim == 1 else np.asarray(values[0])
            for name, values in model._inputs_of(record_of(model._slots, normals[None])).items()
        }
    causes = [
        Cause(float(share), in_words(features, mean), own)
        for share, mean, own in zip(shares, means, typical, strict=False)
    ]
    sensitivity, omitted = sensitivities(model, samples, cycles)
    rank = {name: place for place, name in enumerate(importance)}
    order = sorted(sensitivity, key=lambda name: rank.get(name.rpartition(".")[0].partition("[")[0], 0))
    few = [f"Only {samples.support:.0f} effective samples stand behind the explanation. Allow more runs or time."]
    return Explanation(
        estimate=found,
        failures=failures,
        causes=causes,
        importance=importance,
        design_point=point,
        sensitivity={name: sensitivity[name] for name in order},
        omitted=omitted,
        parts=_parts(model._system, samples, found),
        evaluations=found.evaluations + session.evaluations,
        warnings=few * (samples.support < _FEWEST),
        _laws={
            name: laws[name]
            for name in sorted(laws, key=lambda label: rank[label.partition("[")[0] if label not in rank else label])
        },
        _simulation=model._simulation,
    )


def _plain_cycles(session: Session, size: int) -> Samples | None:
    """Weighted by their durations, for the derivative of a steady state's denominator."""
    model = session.model
    everything = Tuned(model._untilted, model.above(-math.inf)._target().moved(switch=math.inf, stops=False))
    return samples_of(session, everything, size, session.usual_draws * 10)


def _parts(system: Any, samples: Samples, found: Estimate) -> dict[str, Measured]:
    if not (system and system.union and samples.parts is not None):
        return {}
    shares, errors = samples.mean(samples.parts * 1.0)
    errors = np.hypot(np.maximum(errors, (shares == 0) / samples.support), shares * found.rel_error)
    return {
        str(part): Measured(float(found.value * share), float(found.value * error))
        for part, share, error in zip(system.parts, shares, errors, strict=True)
    }


def _median(values: Array, weights: Array) -> Any:
    found = np.quantile(np.asarray(values), 0.5, axis=0, weights=weights, method="inverted_cdf")
    return found.tolist() if values.ndim == 1 else found


def _own_draws(model: Any, samples: Samples) -> dict[str, Any]:
    plain = [slot.label for slot in model._slots if not (slot.options or slot.varying or slot.law.constant)]
    return {label: draws for label, draws in samples.record.draws.items() if label in plain and len(draws)}


def _mean_draws(model: Any, samples: Samples, weights: Array) -> dict[str, Any]:
    totals = {
        label: (weights[each.owner] @ each.value, weights[each.owner].sum())
        for label, each in _own_draws(model, samples).items()
    }
    return {label: float(total / count) for label, (total, count) in totals.items() if count}


def _laws_of_draws(model: Any, samples: Samples) -> dict[str, tuple[Array, Array]]:
    rng, laws, found = np.random.default_rng(0), {slot.label: slot.law for slot in model._slots}, {}
    for label, draws in _own_draws(model, samples).items():
        weights = samples.weights[draws.owner] + 1e-300
        found[label] = rng.choice(draws.value, _ORDINARY, p=weights / weights.sum()), laws[label].sample(rng, _ORDINARY)
    return found
