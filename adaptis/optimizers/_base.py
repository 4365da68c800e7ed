"""What optimizers share: once the climb has reached the event, improve on pilots of growing size."""

from __future__ import annotations

from .._proposals.base import Proposal
from .._proposals.product import Product
from ._episodes import episodes_may_help
from ._persevering import persevere
from ._pilots import Pilots
from ._pool import Pool


class Optimizer:
    """A new optimizer overrides `_improve`, or `_refine` to choose its own pilots."""

    def _obstacle(self, proposal: Proposal) -> str | None:
        """What in the proposal this optimizer cannot tune, and which one can."""
        return None

    def _improve(self, proposal: Proposal, pool: Pool, round_number: int) -> Proposal:
        raise NotImplementedError

    def _refine(self, pilots: Pilots, proposal: Proposal, pool: Pool) -> Proposal:
        simulation = pilots.session.model._simulation
        tables = simulation and proposal.learns and proposal.reads_state
        if isinstance(proposal, Product) and proposal.episode and proposal.learns:
            return persevere(pilots, proposal)
        rounds, most = (9, 40) if tables else (5, 4) if proposal.learns and not simulation else (5, 32)
        size = pilots.size
        for number in range(rounds):
            size = pilots.worthwhile(
                pilots.fitting(min(2 * size, most * pilots.size), proposal), first=number < (3 if tables else 1)
            )
            if not size:
                break
            pilot = pilots.run_or_retreat(proposal, size, proposal)
            if pilot.proposal is not proposal:
                return pilot.proposal
            pool.add(proposal, pilot.batch)
            if not pilot.batch.values.any():
                break
            proposal = self._improve(proposal, pool, number)
            if proposal.learns and not tables and number and episodes_may_help(pilots):
                break  # with no state, more pilots would not mend it
            # Noise in a fit costs about parameters / effective samples of the variance; tables have too many to tell.
            settled = len(pilot.batch) / (1 + pilot.rel_variance) > 40 * len(proposal.params)
            if proposal.learns and not tables and settled and (pilots.rel_error or (number and not simulation)):
                break
        return proposal

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"
