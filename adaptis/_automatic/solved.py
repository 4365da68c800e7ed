"""Tables that are solved for, where one input's draws trace out a Markov chain. They settle as ordinary tables."""

from __future__ import annotations

import numpy as np

from .._inputs.draws import Draws
from .._inputs.laws import Law
from .._proposals.product import Product
from ..families._base import Evidence, Family
from ..families._option_tables import OptionTables
from .binned import Binned
from .bins import bin_masses
from .chain import EVENT, Chain, chain_of, durations
from .effects import MOST_BINS, UNKNOWN, chances_of_effects, edges_between
from .solving import ideal_factors, is_solvable

_MOST_ENTRIES = 500_000  # of a table, which is then some megabytes in a file


class SolvedOptions(OptionTables):
    def _learn(self, evidence: Evidence, step: float) -> Family:
        draws, weights = evidence.draws, evidence.weights
        if not (chain := solvable_chain(draws)):
            return self
        assert draws.exposure is not None
        rates, waits = np.zeros((chain.grid.size, len(self.labels))), durations(draws)
        rates[chain.cells] = draws.exposure / waits[:, None]
        logs = ideal_factors(chain, draws.value.astype(int), rates, weights, waits)
        typical = np.exp(np.bincount(chain.cells, weights, len(logs)) @ logs / weights.sum())
        return self._copy(_tables=((chain.grid, logs),), _typical=typical)

    def _settled(self, law: Law) -> Family:
        return OptionTables(self.labels)._copy(**vars(self))._settled(law)


class SolvedBins(Binned):
    """Its options are the ways in which a draw changes the state. Their chances are read off the draws, roughly."""

    def _learn(self, evidence: Evidence, step: float) -> Family:
        law, draws = evidence.law, evidence.draws
        if not (chain := solvable_chain(draws)):
            return self
        last, effects = chain.following == EVENT, np.full(len(draws), UNKNOWN)
        effects[~last] = chain.moves
        masses = bin_masses(law, edges := np.union1d(edges_between(evidence, effects, chain.cells), self._given_edges))
        bins = np.searchsorted(edges, draws.value)
        chances = chances_of_effects(chain.grid, chain.cells * len(masses) + bins, effects, len(masses))
        effects[last] = chances[chain.cells[last], bins[last]].argmax(axis=1)
        logs = ideal_factors(chain, effects, masses @ chances, evidence.weights, durations(draws))
        shares = masses * np.einsum("cbe,ce->cb", chances, np.exp(logs))
        return self._copy(_grid=chain.grid, _edges=edges, _shares=shares / shares.sum(axis=1, keepdims=True))

    def _settled(self, law: Law) -> Family:
        return Binned()._copy(**vars(self))._settled(law)


def solvable_chain(draws: Draws) -> Chain | None:
    chain = chain_of(draws, _MOST_ENTRIES / (MOST_BINS if draws.exposure is None else draws.exposure.shape[1]))
    return chain if chain and is_solvable(chain) else None


def is_solved(proposal: object) -> bool:
    return isinstance(proposal, Product) and any(
        isinstance(group.family, SolvedOptions | SolvedBins) for group in proposal.groups
    )
