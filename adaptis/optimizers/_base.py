"""`Optimizer`, the class that users extend, and the `Objective` that it is given."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._errors import ArgumentError
from .._proposals.base import Proposal
from .._sampling.pool import Sample
from .._weights import Array, effective_size, tempered

_FEWEST_FOR_A_FIT = 25  # effective samples
_LEAST_POWER = 0.5  # below it, paths of no real weight would steer a fit, toward whatever tilt produced them


class Objective:
    """The second moment of the terms, as the samples so far predict it at any parameters. It costs no model runs.

    A point has one coordinate for each of `names`. Coordinates have no bounds, and a step of 1 is a large change.
    """

    def __init__(self, proposal: Proposal, sample: Sample) -> None:
        self._proposal, self._sample = proposal, sample
        self.names: tuple[str, ...] = tuple(proposal.free)
        self.start: Array = proposal.coordinates

    def _log_ratio(self, point: Any) -> Array:
        return self._proposal.at(np.asarray(point, dtype=float)).log_ratio(self._sample.record)

    def log_second_moment(self, point: Any) -> float:
        """What to minimise: the variance is the second moment less a constant."""
        return self._sample.log_second_moment(self._log_ratio(point))

    def support(self, point: Any) -> float:
        """The effective samples behind that figure. Where they are few it is too hopeful, so keep away."""
        return self._sample.support(self._log_ratio(point))

    def fitted(self) -> Array:
        """The point of maximum likelihood, which is the cross-entropy method's next."""
        return fit(self._proposal, self._sample).coordinates


class Optimizer:
    """Subclass it, and write `improve`. The tuner runs a pilot at the point that it returns, and calls it again."""

    def improve(self, objective: Objective) -> Any:
        """A better point than `objective.start`, or that one."""
        raise ArgumentError(f"{type(self).__name__} has no improve(self, objective) method. Add one.")

    def _obstacle(self, proposal: Proposal) -> str | None:
        """What in the proposal this optimizer cannot tune, and which one can."""
        learnt = "a table or a mixture that is learnt. Use CrossEntropy(), or give no optimizer."
        return learnt if proposal.learns else None

    def _improved(self, proposal: Proposal, sample: Sample, *, late: bool) -> Proposal:
        """`late` says that the last pilot was of this proposal, and that it has had some rounds to settle."""
        point = np.asarray(self.improve(Objective(proposal, sample)), dtype=float)
        if point.shape != (len(proposal.free),) or not np.isfinite(point).all():
            raise ArgumentError(f"{self!r}.improve must return {len(proposal.free)} finite coordinates, not {point}.")
        return proposal.at(point)

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


def fit(proposal: Proposal, sample: Sample, *, final: bool = True) -> Proposal:
    """By weighted maximum likelihood. Where few samples share the weight, it is evened out and the step shortened."""
    least = min(0.3 * len(sample.values), _FEWEST_FOR_A_FIT)
    log_terms = max(tempered(sample.log_terms, least)[1], _LEAST_POWER) * sample.log_terms
    return proposal.fit(sample.record, log_terms, step=min(1.0, effective_size(log_terms) / least) ** 0.5, final=final)
