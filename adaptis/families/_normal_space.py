"""Families over all the inputs of a `Model` at once, each input mapped to a standard normal."""

from __future__ import annotations

from typing import Self

import numpy as np

from .._errors import ArgumentError
from .._inputs.draws import Record
from .._inputs.laws import Law
from .._inputs.tapes import Moves
from .._weights import Array
from ._base import Family


class NormalSpaceFamily(Family):
    """A mixture in standard normal space. Before it has learnt anything it is the standard normal itself."""

    _frozen = False
    _arrays: dict[str, Array] = {}

    def _check(self, law: Law) -> None:
        name = type(self).__name__
        raise ArgumentError(f"{name} covers all the inputs of a Model at once. Pass it alone, not in a dict.")

    @property
    def _learns(self) -> bool:
        return not self._frozen

    def _learnt(self) -> dict[str, Array]:
        return self._arrays

    def _restore(self, learnt: dict[str, Array]) -> Self:
        family = self._copy(_arrays=learnt, _frozen=True)
        shares = family._component_shares()
        sound = np.isfinite(family._joint_log_ratio(np.zeros((1, family._dimension())))).all()
        if not sound or shares.min() <= 0 or abs(shares.sum() - 1) > 1e-9:
            raise ValueError("a learnt mixture is not a probability distribution")
        return family

    def _component_shares(self) -> Array:
        return self._arrays["shares"]

    def _dimension(self) -> int:
        raise NotImplementedError

    def _noise_width(self) -> int:
        """How many standard normals make one sample. The first ones should matter most."""
        raise NotImplementedError

    def _place(self, components: Array, noise: Array) -> Array:
        """Samples, from the component of each and standard normal noise."""
        raise NotImplementedError

    def _joint_log_ratio(self, normal: Array) -> Array:
        raise NotImplementedError

    def _refit(self, record: Record, log_terms: Array, *, final: bool) -> Self:
        """The best fit to weighted samples. Until `final`, it stays wide enough to find what they lack."""
        raise NotImplementedError

    def _described(self) -> str:
        raise NotImplementedError

    def _lanes(self) -> int:
        """The number of slots of the simulation whose tapes it shifts; 0 if it is for a `Model`."""
        return 0

    def _moves(self, components: Array, rng: np.random.Generator) -> Moves:
        """For a simulation: how to make a tape from each of those components."""
        raise NotImplementedError
