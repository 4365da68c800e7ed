"""A `Model`'s inputs, dependent or not, as independent slots and the way from their values to the inputs'.

Everything else in the library sees only the slots, so any proposal serves dependent inputs and its weights stay exact.
"""

from __future__ import annotations

import graphlib
import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from .._errors import ArgumentError, unknown
from .._weights import Array, log_of
from .conditional import Conditional
from .copula import Copula
from .laws import TINY, FiniteLaw, Law
from .measured import Empirical, Rows, by_extremeness
from .scipy_source import is_frozen
from .specs import Repeated, Slot, as_law, as_slots, checked_inputs, is_joint, standard_normal

SHARED_SCALE = "copula.scale"  # the label of the chi-square behind Student's copula


@dataclass(frozen=True)
class Vector:
    """One of the `centres`, plus standard normals times `root`, over a shared scale if it has `df`."""

    centres: Array
    root: Array | None = None
    df: float | None = None
    labels: tuple[Any, ...] = ()

    def values(self, name: str, drawn: dict[str, Array]) -> Array:
        found = self.centres[drawn[f"{name}.row"]] if f"{name}.row" in drawn else self.centres
        if self.root is not None:
            noise = np.einsum("ij,kj->ik", drawn[name], self.root)
            found = found + (
                noise / np.sqrt(np.maximum(drawn[f"{name}.scale"], TINY) / self.df)[:, None] if self.df else noise
            )
        if not self.labels:
            return found
        rows = found.view(Rows)
        rows.labels = self.labels
        return rows


class Joint:
    def __init__(self, inputs: Any, copula: Copula | None) -> None:
        inputs = checked_inputs(inputs)
        if copula is not None and not isinstance(copula, Copula):
            raise ArgumentError("copula must be an adaptis.Copula, as in Copula({('a', 'b'): 0.4}).")
        self.names, self.copula = tuple(inputs), copula
        self.margins = {name: _margin(name, inputs) for name in (copula.names if copula else ())}
        self.root = copula.root(self.margins) if copula else np.zeros((0, 0))
        self.conditionals = _in_order(inputs)
        self._vectors: dict[str, Vector] = {}
        slots = [slot for name, spec in inputs.items() for slot in self._slots_of(name, spec)]
        if copula and copula.df:
            slots.append(
                Slot(SHARED_SCALE, SHARED_SCALE, as_law("df", stats.chi2(copula.df)), None, f"df {copula.df:g}")
            )
        self.slots = tuple(slots)

    def _slots_of(self, name: str, spec: Any) -> list[Slot]:
        if name in self.margins:
            return [Slot(name, name, standard_normal(), None, f"{self.margins[name]}, in copula {_digest(self.root)}")]
        if isinstance(spec, Conditional):
            return [Slot(name, name, standard_normal(), None, repr(spec))]
        if not is_joint(spec):
            return list(as_slots({name: spec}, simulation=False))
        if isinstance(spec, Empirical):
            vector, weights = Vector(spec.values, labels=spec.columns), np.ones(len(spec.values))
        elif isinstance(spec, stats.gaussian_kde):
            vector, weights = Vector(spec.dataset.T, _root(spec.covariance)), spec.weights
        elif is_frozen(spec, stats.multivariate_t):
            vector, weights = Vector(spec.loc, _root(spec.shape), spec.df if spec.df < np.inf else None), None
        else:
            vector, weights = Vector(spec.mean, _root(spec.cov)), None
        slots, size = [], vector.centres.shape[-1]
        if vector.root is not None:
            text = (
                f"multivariate normal of size {size}, moments {vector.centres.sum():.7g}, {(vector.root**2).sum():.7g}"
            )
            slots.append(Slot(name, name, standard_normal(), size, text))
        if vector.df:
            slots.append(Slot(f"{name}.scale", name, as_law("df", stats.chi2(vector.df)), None, f"df {vector.df:g}"))
        if weights is not None:
            order = by_extremeness(vector.centres)
            vector = Vector(vector.centres[order], vector.root, None, vector.labels)
            rows = FiniteLaw(np.arange(len(order)), log_of(weights[order] / weights.sum()), integer=True)
            slots.append(Slot(f"{name}.row", name, rows, None, f"{len(order)} rows ({_digest(vector.centres)})"))
        self._vectors[name] = vector
        return slots

    def values(self, columns: dict[str, Array]) -> dict[str, Array]:
        """What the function gets, from each slot's values with a row for each sample."""
        drawn = {slot.label: slot.deliver(columns[slot.label].ravel()) for slot in self.slots}
        inputs = drawn | {name: vector.values(name, drawn) for name, vector in self._vectors.items()}
        if self.copula and self.margins:
            scores = self.copula.normal_scores(self.mixed(drawn), drawn.get(SHARED_SCALE))
            for (name, law), normals in zip(self.margins.items(), scores, strict=True):
                inputs[name] = law.from_normal(normals).astype(int if law.integer else float)
        for name, conditional in self.conditionals.items():
            inputs[name] = conditional.values(name, drawn[name], inputs)
        return {name: inputs[name] for name in self.names}

    def mixed(self, drawn: dict[str, Array]) -> Array:
        """The copula's correlated normals, a row for each input."""
        return np.einsum("ij,jk->ik", self.root, np.array([drawn[name].ravel() for name in self.margins]))


def _margin(name: str, inputs: dict[str, Any]) -> Law:
    if name not in inputs:
        raise unknown("input for the copula called", name, inputs)
    if (
        is_joint(inputs[name])
        or isinstance(inputs[name], Repeated)
        or (law := as_law(f"Input {name!r}", inputs[name])).constant
    ):
        raise ArgumentError(f"A copula joins single random numbers with laws of their own, and {name!r} is not one.")
    return law


def _in_order(inputs: dict[str, Any]) -> dict[str, Conditional]:
    """The conditional inputs, each after those that it names."""
    parents = {name: spec.parents for name, spec in inputs.items() if isinstance(spec, Conditional)}
    for name, named in parents.items():
        for parent in set(named) - inputs.keys():
            raise unknown(f"input for {name!r} to depend on called", parent, inputs)
    try:
        return {name: inputs[name] for name in graphlib.TopologicalSorter(parents).static_order() if name in parents}
    except graphlib.CycleError as error:
        circle = " → ".join(error.args[1])
        raise ArgumentError(f"The conditions go in a circle: {circle}. Give one of them a law of its own.") from None


def _root(covariance: Array) -> Array:
    """A square root that allows a singular matrix and components of very different scale."""
    scale = np.sqrt(np.diag(covariance))
    unit = np.where(scale > 0, scale, 1.0)
    variances, axes = np.linalg.eigh(covariance / np.outer(unit, unit))
    return scale[:, None] * (axes * np.sqrt(np.maximum(variances, 0.0))) @ axes.T


def _digest(values: Array) -> str:
    return hashlib.sha256(f"{[f'{value:.5g}' for value in values.ravel().round(12) + 0.0]}".encode()).hexdigest()[:8]
