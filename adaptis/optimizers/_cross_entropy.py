"""The cross-entropy method."""

from __future__ import annotations

from .._proposals.base import Proposal
from .._sampling.pool import Sample
from .._weights import Array
from ._base import Objective, Optimizer, fit


class CrossEntropy(Optimizer):
    """Fits the family to the samples that meet the event, by weighted maximum likelihood. It suits every family."""

    def improve(self, objective: Objective) -> Array:
        return objective.fitted()

    def _obstacle(self, proposal: Proposal) -> None:
        return None

    def _improved(self, proposal: Proposal, sample: Sample, *, late: bool) -> Proposal:
        return fit(proposal, sample)
