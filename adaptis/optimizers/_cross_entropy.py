"""The cross-entropy method."""

from __future__ import annotations

from .._proposals.base import Proposal
from ._base import Optimizer
from ._levels import fit
from ._pool import Pool


class CrossEntropy(Optimizer):
    """Fits the family to the samples that meet the event, by weighted maximum likelihood. It suits every family."""

    def _improve(self, proposal: Proposal, pool: Pool, round_number: int) -> Proposal:
        return fit(proposal, pool.sample())
