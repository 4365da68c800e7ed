"""Contract checks for a family or an optimizer. Each raises AssertionError, with the cause, if it fails.

check_family(Weibull(shape=1.5, scale=3), stats.expon())
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import stats

from ._inputs.laws import Law
from ._inputs.specs import as_slots
from ._models.function import Model
from ._models.simulation import PathModel
from ._proposals.binding import bind
from ._verbs.estimate import estimate
from ._verbs.tune import tune
from ._weights import Array
from .families import Exponential, Family, Normal
from .optimizers import Optimizer

__all__ = ["check_density", "check_family", "check_optimizer", "check_sampler", "check_unbiased"]

_SAMPLES = 100_000
_STANDARD_ERRORS = 4.5
_MOST_EXCESS = 1.15  # times the least second moment that the family allows


def check_family(family: Family, distribution: Any, *, state: float | None = None, rng: Any = 0) -> None:
    """All three checks, as a proposal for an input with that distribution. Free parameters take their first guess."""
    for check in (check_density, check_sampler, check_unbiased):
        check(family, distribution, state=state, rng=rng)


def check_density(family: Family, distribution: Any, *, state: float | None = None, rng: Any = 0) -> None:
    """The density integrates to 1."""
    total = _Integral(family, distribution, state, rng).cumulative[-1]
    _require(abs(total - 1) < 2e-3, f"The density of {family!r} integrates to {total:.5g}, not 1.")


def check_sampler(family: Family, distribution: Any, *, state: float | None = None, rng: Any = 0) -> None:
    """The samples follow the density, and so does the survival function if there is one."""
    found = _Integral(family, distribution, state, rng)
    expected = np.minimum(found.cumulative, 1.0)
    seen = np.searchsorted(found.samples, found.points, side="right") / _SAMPLES
    excess = np.abs(seen - expected) - _STANDARD_ERRORS * np.sqrt(expected * (1 - expected) / _SAMPLES)
    worst = int(np.argmax(excess))
    _require(
        excess[worst] < 1e-3,
        f"The sampler of {family!r} does not match its density: {seen[worst]:.4f} of its samples are at most "
        f"{found.points[worst]:.5g}, where the density gives {expected[worst]:.4f}.",
    )
    inside = (found.points >= found.law.low) & (found.points < found.law.probes[-1])
    survival = found.family._log_survival(found.law, found.points[inside], _states(state, int(inside.sum())))
    if survival is not None:
        error = np.abs(np.exp(survival) - 1 + expected[inside]).max(initial=0.0)
        _require(error < 3e-3, f"The survival function of {family!r} is up to {error:.3g} away from its density's.")


def _one_draw(path: Any, state: float) -> float:
    return path.draw("x", state=state) * 1.0


def check_unbiased(family: Family, distribution: Any, *, state: float | None = None, rng: Any = 0) -> None:
    """A compiled simulation that draws from the family estimates the input's own probabilities correctly."""
    proposal, law = _bound(family, distribution)
    model = PathModel(_one_draw, {"x": distribution}, args=(float(state or 0),))
    # Lower tails, since a proposal with a light upper tail would fail there through no fault of its code.
    for level in np.unique(law.quantile(np.array([0.3, 0.7]))):
        strictly_above = float(np.nextafter(level, math.inf))
        found = estimate(model.below(strictly_above), {"x": proposal}, n=_SAMPLES, rng=rng, progress=False)
        exact = float(law.cumulative(np.array([level]))[0])
        _require(
            abs(found.value - exact) <= _STANDARD_ERRORS * found.stderr + 1e-12,
            f"With {family!r}, P(X ≤ {level:.5g}) came out as {found.value:.5g} ± {found.stderr:.2g}, not {exact:.5g}.",
        )


def check_optimizer(optimizer: Optimizer, *, rng: int = 0) -> None:
    """It gives the same result from the same seed, and nearly the least variance where that is known exactly."""
    late = PathModel(_one_draw, {"x": stats.expon()}, args=(0.0,), compile=False).above(12)
    rates = [tune(late, Exponential(), optimizer=optimizer, rng=rng, max_evaluations=20_000).params for _ in range(2)]
    _require(rates[0] == rates[1], f"{optimizer!r} gave {rates[0]} and then {rates[1]} from one seed.")
    rate = np.append(rates[0]["x.rate"], np.linspace(0.01, 1, 1000))
    _require_least(optimizer, np.exp(12 * rate) / (rate * (2 - rate)), rates[0])

    apart = Model(lambda a, b: a - b, {"a": stats.norm(), "b": stats.norm()}).above(6)
    means = tune(apart, Normal(sd=1), optimizer=optimizer, rng=rng).params
    a, b = np.append(means["a.mean"], np.linspace(2, 4, 200)), np.append(means["b.mean"], -np.linspace(2, 4, 200))
    _require_least(optimizer, np.exp(a**2 + b**2) * stats.norm.sf((6 + a - b) / math.sqrt(2)), means)


def _require_least(optimizer: Optimizer, moments: Array, params: dict[str, float]) -> None:
    excess = moments[0] / moments.min()
    _require(
        0 < excess < _MOST_EXCESS,
        f"{optimizer!r} ended at {params}, where the second moment is {excess:.3g} times the least.",
    )


class _Integral:
    """The density summed between the family's own samples and the input's quantiles, wherever either has mass."""

    def __init__(self, family: Family, distribution: Any, state: float | None, rng: Any) -> None:
        self.family, self.law = _bound(family, distribution)
        generator = np.random.default_rng(rng)
        self.samples = np.sort(self.family._sample(self.law, generator, _SAMPLES, _states(state, _SAMPLES)))
        points = np.concatenate(
            [self.samples[::5], self.samples[-200:], self.law.from_normal(np.linspace(-6, 6, 2001))]
        )
        if self.law.discrete:
            self.points = nodes = np.unique(points)
            widths = np.ones(len(nodes))
        else:
            reach = (points.max() - points.min()) * np.geomspace(1e-9, 1e3, 2000)
            edges = np.unique(np.concatenate([points, points.min() - reach, points.max() + reach]))
            self.points, nodes, widths = edges[1:], (edges[1:] + edges[:-1]) / 2, np.diff(edges)
        logs = self.family._log_density(self.law, nodes, _states(state, len(nodes)))
        # A formula need not hold where neither the input nor the family ever goes.
        needed = (nodes >= min(self.law.low, self.samples[0])) & (nodes <= max(self.law.high, self.samples[-1]))
        self.cumulative = np.cumsum(np.exp(np.where(needed, logs, -np.inf)) * widths)


def _bound(family: Family, distribution: Any) -> tuple[Family, Law]:
    slots = as_slots({"x": distribution}, simulation=True)
    return bind({"x": family}, slots, simulation=True, defended=True).settled().family["x"], slots[0].law


def _states(state: float | None, size: int) -> Array | None:
    return None if state is None else np.full((size, 1), float(state))


def _require(holds: Any, message: str) -> None:
    if not holds:
        raise AssertionError(message)
