"""d log P / d parameter, as the mean over the event of d log density / d parameter. It costs no runs of a `Model`."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from .._inputs.draws import Record
from .._inputs.joint import SHARED_SCALE
from .._inputs.scipy_source import Source, parameters_of
from .._inputs.specs import Repeated, Slot
from .._weights import Array
from .samples import Samples

_STEP = 1e-5  # relative
_FEWEST = 30  # effective samples
_VAGUE = 1.0  # a standard error, in the spread of one draw's own derivative, that says nothing
Derivative = Callable[[Record], Array]  # for each sample


@dataclass(frozen=True)
class Measured:
    value: float
    stderr: float

    @property
    def interval(self) -> tuple[float, float]:
        """At 95%."""
        return self.value - 1.96 * self.stderr, self.value + 1.96 * self.stderr


def sensitivities(model: Any, samples: Samples, cycles: Samples | None) -> tuple[dict[str, Measured], dict[str, str]]:
    """And the reason for each that is left out. `cycles` are untilted ones, weighted by their durations."""
    found, omitted = {}, {}
    for name, derivative, unit in _parameters(model):
        if isinstance(derivative, str):
            omitted[name] = derivative
            continue
        with np.errstate(all="ignore"):
            value, stderr = samples.mean(derivative(samples.whole))
            below, noise = cycles.mean(derivative(cycles.whole)) if cycles else (0.0, 0.0)
        measured = Measured(float(value - below), math.hypot(stderr, noise))
        if samples.support >= _FEWEST and measured.stderr < max(abs(measured.value) / 2, _VAGUE * unit):
            found[name] = measured
        else:
            omitted[name] = "the samples cannot pin it down"
    return found, omitted


def _parameters(model: Any) -> Iterator[tuple[str, Derivative | str, float]]:
    for name, given in model.inputs.items():
        slots = [slot for slot in model._slots if slot.name == name]
        for slot, spec in zip(slots, given if isinstance(given, list | tuple) else [given], strict=False):
            spec = spec.distribution if isinstance(spec, Repeated) else spec
            law = model._joint.margins.get(name) if not model._simulation else None
            if slot.options:
                yield from (
                    (f"{name}[{label}].rate", _of_an_option(slot, k), 1.0) for k, label in enumerate(slot.options)
                )
            elif law and law.discrete:
                yield name, "it is discrete and in a copula", 0.0
            elif parameters := parameters_of(spec):
                for key in parameters:
                    yield f"{slot.label}.{key}", *_of_a_parameter(model, slot, law or slot.law, spec, parameters, key)
            elif not slot.law.constant:
                yield slot.label, "it is not a frozen scipy distribution with parameters of its own", 0.0


def _of_an_option(slot: Slot, option: int) -> Derivative:
    """With respect to a factor on its rate, at 1."""

    def derivative(record: Record) -> Array:
        if not (steps := record.draws.get(slot.label)) or steps.exposure is None:
            return np.zeros(record.size)
        return np.bincount(steps.owner, (steps.value == option) - steps.exposure[:, option], record.size)

    return derivative


def _of_a_parameter(
    model: Any, slot: Slot, law: Any, spec: Any, parameters: dict[str, Any], key: str
) -> tuple[Derivative | str, float]:
    step = _STEP * (law.spread if key == "loc" else abs(parameters[key]) or 1.0)
    moved = [spec.dist(**parameters | {key: parameters[key] + side * step}) for side in (1, -1)]
    with np.errstate(all="ignore"):
        if any(each.support() != spec.support() for each in moved) or (law.discrete and key == "loc"):
            return "it moves the support, or must be a whole number", 0.0
    sources = [Source(each) for each in moved]

    def of_values(values: Array) -> Array:
        ups, downs = (source.call("logpmf" if law.discrete else "logpdf", values) for source in sources)
        return (ups - downs) / (2 * step)

    def derivative(record: Record) -> Array:
        if slot.behind:
            values = model._inputs_of(record)[slot.name]
            ups, downs = (_log_copula(model._joint, record, slot.name, source, values) for source in sources)
            return of_values(values) + (ups - downs) / (2 * step)
        draws = record.draws.get(slot.label)
        return np.bincount(draws.owner, of_values(draws.value), record.size) if draws else np.zeros(record.size)

    return derivative, float(np.std(of_values(law.from_normal(special.ndtri((np.arange(200) + 0.5) / 200)))))


def _log_copula(joint: Any, record: Record, name: str, margin: Source, values: Array) -> Array:
    """The part of the copula's log density that changes when that input has that margin. The copula is held fixed."""
    drawn = {label: draws.value for label, draws in record.draws.items()}
    below, above = margin.call("logcdf", values), margin.call("logsf", values)
    mixed, tails, signs = joint.mixed(drawn), np.minimum(below, above), np.where(above < below, -1.0, 1.0)
    if df := joint.copula.df:
        own = signs * special.stdtrit(df, np.exp(tails))
        mixed[list(joint.margins).index(name)], log_own = (
            own * np.sqrt(drawn[SHARED_SCALE] / df),
            stats.t.logpdf(own, df),
        )
    else:
        own = signs * special.ndtri_exp(tails)
        mixed[list(joint.margins).index(name)], log_own = own, -(own**2) / 2
    return -np.square(np.linalg.solve(joint.root, mixed)).sum(axis=0) / 2 - log_own
