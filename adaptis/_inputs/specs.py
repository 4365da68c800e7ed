"""From what a user writes in `inputs=` to slots, one for each distribution that can be tilted."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from .._errors import ArgumentError, number, whole
from .._weights import Array
from .chains import Choice, Varying
from .conditional import Conditional
from .discrete_laws import discrete_law
from .laws import FiniteLaw, Law
from .measured import Empirical, kernel_density
from .scipy_laws import ScipyLaw
from .scipy_source import Source, is_distribution, is_frozen, is_unfrozen_table, listed_values

RACE, TIMERS = "(race)", "(timers)"  # stand for several inputs, in a dict of families
PLACES_IN_A_RACE = 8  # its options, where one input serves every clock. Later clocks share them


@dataclass(frozen=True)
class Repeated:
    distribution: Any
    size: int


def iid(distribution: Any, size: int) -> Repeated:
    """An input of a `Model` that holds `size` independent copies, and arrives with shape (n, size)."""
    return Repeated(distribution, whole("size", size))


@dataclass(frozen=True, eq=False)
class Slot:
    """One distribution of a model, independent of all the others."""

    label: str
    name: str
    law: Law
    size: int | None = None
    behind: str | None = None  # what it stands behind, if its values are not yet those of an input
    options: tuple[str, ...] = ()  # of a `Choice`, whose steps are made from standard exponentials
    varying: Varying | None = None  # whose draws are made from standard normals

    @property
    def width(self) -> int:
        return self.size or 1

    @property
    def can_be_a_clock(self) -> bool:
        return bool(self.law.rate) and self.law.low == 0 and not self.options

    @property
    def can_be_a_timer(self) -> bool:
        """Whether it is continuous, and seldom below 0."""
        return not (self.options or self.varying or self.law.discrete) and self.law.probes[2] >= 0

    def deliver(self, values: Array) -> Array:
        """A copy of the draws, in the shape and type that the user's function gets."""
        values = values.astype(int if self.law.integer else float)
        return values.reshape(-1, self.size) if self.size else values

    def __str__(self) -> str:
        if self.options or self.varying:
            return repr(self.varying or Choice(self.options))
        return self.behind or (f"{self.size} of {self.law}" if self.size else str(self.law))


def race_among(slots: tuple[Slot, ...]) -> tuple[Slot, ...]:
    """If any can be clocks, one more slot, which stands for their race as a `Choice` would."""
    clocks = [slot for slot in slots if slot.can_be_a_clock]
    options = [slot.label for slot in clocks] if len(clocks) > 1 else map(str, range(PLACES_IN_A_RACE))
    return (Slot(RACE, RACE, clocks[0].law, options=tuple(options)),) if clocks else ()


def as_law(name: str, spec: Any) -> Law:
    """The law of the input or argument called `name`."""
    if isinstance(spec, numbers.Real | np.bool_) or (isinstance(spec, np.ndarray) and not spec.ndim):
        return FiniteLaw.of([number(name, spec)])
    if is_joint(spec):
        raise ArgumentError(
            f"{name} is a vector or depends on others, which only an input of a Model can, and not inside iid. "
            "A simulation draws one number at a time: use a list, or Varying."
        )
    if isinstance(spec, Empirical):
        return FiniteLaw.of(spec.values)
    if isinstance(spec, stats.gaussian_kde):
        spec = kernel_density(spec)
    if is_unfrozen_table(spec):
        spec = spec()
    if isinstance(spec, stats.rv_continuous | stats.rv_discrete | type):
        raise ArgumentError(
            f"{name} is an unfrozen distribution. Call it with its parameters, as in stats.expon(scale=2)."
        )
    if not is_distribution(spec):
        raise ArgumentError(
            f"{name} must be a scipy distribution, a number or adaptis.Empirical(values), not {type(spec).__name__}."
        )
    with np.errstate(all="ignore"):
        low = spec.support()[0]
    if np.ndim(low):
        raise ArgumentError(f"{name} has array parameters. Give each distribution its own input, or use adaptis.iid.")
    if np.isnan(low):
        raise ArgumentError(
            f"{name} has invalid parameters, such as a rate or scale that is not positive. Correct them; "
            "for an input that does not vary, pass the number itself."
        )
    if listed := listed_values(spec):
        return FiniteLaw.of(*listed, integer=bool((listed[0] % 1 == 0).all()))
    source = Source(spec)
    return discrete_law(source) if source.discrete else ScipyLaw(source)


def is_joint(spec: Any) -> bool:
    several = (isinstance(spec, Empirical) and spec.values.ndim > 1) or (
        isinstance(spec, stats.gaussian_kde) and spec.d > 1
    )
    multivariate = is_frozen(spec, stats.multivariate_normal) or is_frozen(spec, stats.multivariate_t)
    return several or multivariate or isinstance(spec, Conditional)


def standard_normal() -> Law:
    return ScipyLaw(Source(stats.norm()))


def checked_inputs(inputs: Any) -> dict[str, Any]:
    if not isinstance(inputs, Mapping) or not inputs or not all(isinstance(name, str) for name in inputs):
        raise ArgumentError("inputs must be a dict from names to distributions, with at least one entry.")
    return dict(inputs)


def as_slots(inputs: Any, *, simulation: bool) -> tuple[Slot, ...]:
    """For inputs that are independent."""
    slots: list[Slot] = []
    for name, spec in checked_inputs(inputs).items():
        subject = f"Input {name!r}"
        if simulation and isinstance(spec, Repeated):
            raise ArgumentError(f"{subject} is a vector, but a simulation draws one number at a time. Use a list.")
        if isinstance(spec, Choice | Varying):
            slots.append(_given_at_each_draw(name, spec, simulation=simulation))
        elif isinstance(spec, list | tuple):
            if not simulation or not spec:
                raise ArgumentError(
                    f"{subject}: only a simulation takes a list, of one or more distributions. "
                    "Use adaptis.iid(distribution, size) for a vector, or adaptis.Empirical(values) for data."
                )
            slots += [Slot(f"{name}[{k}]", name, as_law(f"{subject}[{k}]", part)) for k, part in enumerate(spec)]
        elif isinstance(spec, Repeated):
            slots.append(Slot(name, name, as_law(subject, spec.distribution), spec.size))
        else:
            slots.append(Slot(name, name, as_law(subject, spec)))
    return tuple(slots)


def _given_at_each_draw(name: str, spec: Choice | Varying, *, simulation: bool) -> Slot:
    if not simulation:
        raise ArgumentError(f"Input {name!r} is a {type(spec).__name__}, which serves a PathModel or a CycleModel.")
    if isinstance(spec, Choice):
        return Slot(name, name, ScipyLaw(Source(stats.expon())), options=spec.options)
    return Slot(name, name, standard_normal(), varying=spec)
