"""Variance minimisation by Newton's method, on the second moment that all pilots so far predict."""

from __future__ import annotations

import itertools

import numpy as np

from .._proposals.base import Proposal
from .._sampling.pool import Sample
from .._weights import Array, effective_size, normalised
from ._base import Objective, Optimizer, fit

_DIFFERENCE = 1e-3
_LEAST_SUPPORT = 100  # effective samples, and at least this share of the pool's:
_LEAST_SUPPORT_SHARE = 0.02


class Newton(Optimizer):
    """Minimises the variance itself. It needs smooth parameters."""

    def improve(self, objective: Objective) -> Array:
        return minimise(objective._proposal, objective._sample).coordinates

    def _obstacle(self, proposal: Proposal) -> str | None:
        if proposal.needs_tapes and proposal.learns:
            return "a Gaussian mixture. Use CrossEntropy(), or give no optimizer."
        if proposal.reads_timers and proposal.learns:
            return "a surge. Use CrossEntropy(), or give no optimizer."
        if rough := [name for name, parameter in proposal.free.items() if not parameter.smooth]:
            return f"{rough[0]!r}, since the variance is not smooth in it. Use Optuna() or CrossEntropy()."
        return None

    def _improved(self, proposal: Proposal, sample: Sample, *, late: bool) -> Proposal:
        """For a table, half a step of a fit that weighs each sample by its term once more is Fisher scoring on the
        variance. The extra weight is raised to as high a power as leaves enough samples.
        """
        if not proposal.learns:
            return minimise(proposal, sample)
        least = max(_LEAST_SUPPORT, _LEAST_SUPPORT_SHARE * sample.effective_size)
        for power in np.arange(1.0, 0.05, -0.1) if late and sample.latest_log_terms is not None else ():
            if effective_size(log_terms := sample.log_terms + power * sample.latest_log_terms) >= least:
                return proposal.fit(sample.record, log_terms, step=1 / (1 + power))
        return fit(proposal, sample)


def minimise(proposal: Proposal, sample: Sample) -> Proposal:
    ratio = proposal.log_ratio(sample.record)
    best = sample.log_second_moment(ratio)
    # A step may not leave the region in which the pilots can still see the variance.
    least_support = min(0.5 * sample.support(ratio), 200.0)
    for _ in range(12):
        gradient, hessian = _derivatives(proposal, sample, ratio)
        if not (np.isfinite(gradient).all() and np.isfinite(hessian).all()):
            break
        curvatures, axes = np.linalg.eigh(hessian)
        step = -axes @ (axes.T @ gradient / np.maximum(np.abs(curvatures), 1e-3))
        step /= max(1.0, np.abs(step).max())
        if -gradient @ step < 1e-5:
            break
        for length in 0.5 ** np.arange(7):
            trial = proposal.at(proposal.coordinates + length * step)
            trial_ratio = trial.log_ratio(sample.record)
            value = sample.log_second_moment(trial_ratio)
            if value < best and sample.support(trial_ratio) >= least_support:
                break
        else:
            break
        proposal, ratio, gain, best = trial, trial_ratio, best - value, value
        if gain < 1e-4:
            break
    return proposal


def _derivatives(proposal: Proposal, sample: Sample, ratio: Array) -> tuple[Array, Array]:
    """Of the log second moment, from differences of each sample's log ratio."""
    here, names = proposal.coordinates, list(proposal.free)
    steps, shares = _DIFFERENCE * np.eye(len(here)), normalised(sample.log_squares(ratio))

    def change(move: Array) -> Array:
        with np.errstate(invalid="ignore"):
            return proposal.at(here + move).log_ratio_change(sample.record, proposal, ratio) - ratio

    up, down = np.array([change(step) for step in steps]), np.array([change(-step) for step in steps])
    with np.errstate(invalid="ignore"):
        slopes = (up - down) / (2 * _DIFFERENCE)
        mean = slopes @ shares
        bends = np.diag((up + down) @ shares)
        for i, j in itertools.combinations(range(len(here)), 2):
            # Log ratios add across inputs, so only parameters of one input, or of all, bend together.
            if names[i].split(".")[0] == names[j].split(".")[0] or "." not in names[j]:
                bends[i, j] = bends[j, i] = (change(steps[i] + steps[j]) - up[i] - up[j]) @ shares
        centred = slopes - mean[:, None]
        return -mean, (centred * shares) @ centred.T - bends / _DIFFERENCE**2
