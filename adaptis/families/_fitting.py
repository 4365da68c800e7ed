"""Weighted maximum likelihood, the step that cross-entropy takes, for any family."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import optimize

from .._inputs.draws import Draws
from .._weights import Array, picked_evenly
from ._base import Evidence, Family
from ._parameter import Parameter

MOST_MOVE = 30.0


def log_likelihood(family: Family, evidence: Evidence) -> float:
    """Per path, and relative to the input. A draw that the family cannot make costs much, but not everything."""
    with np.errstate(all="ignore"):
        ratios = family._log_ratios(evidence.law, evidence.draws)
    return float(evidence.weights @ np.where(np.isfinite(ratios), ratios, -1e6)) / evidence.paths


def maximise(objective: Callable[[Array], float], size: int, *, smooth: bool = True, rough: bool = False) -> Array:
    """The best move from the origin. A `rough` answer is for later steps to polish."""
    start, bounds = np.zeros(size), [(-MOST_MOVE, MOST_MOVE)] * size
    if not smooth:
        options = {"initial_simplex": np.vstack([start, -0.7 * np.eye(size)]), "xatol": 5e-3, "fatol": 1e-3}
        return optimize.minimize(
            lambda move: -objective(move), start, method="Nelder-Mead", bounds=bounds, options=options
        ).x

    def with_gradient(move: Array) -> tuple[float, Array]:
        # scipy's own differencing costs more than these small objectives do.
        here = objective(move)
        return -here, np.array([here - objective(move + step) for step in 1e-6 * np.eye(size)]) / 1e-6

    options = {"maxiter": 12, "ftol": 1e-3} if rough else {"maxiter": 60, "ftol": 1e-7}
    return optimize.minimize(with_gradient, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x


def thinned(evidence: Evidence, size: int, importance: Array | None = None) -> Evidence:
    """About `size` of the draws, picked systematically and reweighted to stand for all."""
    if len(evidence.draws) <= size:
        return evidence
    picked, chance = picked_evenly(evidence.weights if importance is None else evidence.weights * importance, size)
    return replace(evidence, draws=evidence.draws.take(picked), weights=evidence.weights[picked] / chance)


def grouped(evidence: Evidence, keys: Array, *, averaged: bool = True) -> tuple[Evidence, Array]:
    """One draw for each key, and the keys. It is their weighted mean, or else one of them."""
    draws, weights = evidence.draws, evidence.weights
    keys = 2 * keys if draws.cutoff is None else 2 * keys + ~np.isnan(draws.cutoff)
    totals = np.bincount(keys, weights)
    used = np.flatnonzero(totals > 1e-12 * totals.max())

    def mean(column: Array) -> Array:
        return np.bincount(keys, weights * column)[used] / totals[used]

    if averaged:
        value = mean(draws.value)
    else:
        value = np.zeros(len(totals))
        value[keys] = draws.value
        value = value[used]
    summary = Draws(
        value,
        np.zeros(len(used), dtype=int),
        None if draws.state is None else mean(draws.state[:, 0])[:, None],
        None if draws.cutoff is None else mean(draws.cutoff),
    )
    return replace(evidence, draws=summary, weights=totals[used]), used // 2


def fit(family: Family, free: Mapping[str, Parameter], evidence: Sequence[Evidence], step: float) -> Family:
    """The family with its free parameters moved `step` of the way to their best fit."""
    values = family._values()
    start = np.array([parameter.coordinate(values[name]) for name, parameter in free.items()])
    evidence = [
        grouped(part, np.zeros(len(part.draws), dtype=int))[0] if family._affine(part.law) else thinned(part, 20_000)
        for part in evidence
    ]

    def moved(move: Array) -> Family:
        return family._with({name: float(free[name].value(x)) for name, x in zip(free, start + move, strict=True)})

    smooth = all(parameter.smooth for parameter in free.values())
    move = maximise(lambda move: sum(log_likelihood(moved(move), e) for e in evidence), len(free), smooth=smooth)
    return moved(step * move)
