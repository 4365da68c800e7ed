"""`Proposal`: a distribution for all of a model's inputs, with the parameters that may still move."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import unknown
from .._inputs.draws import Draws, Record
from .._inputs.specs import Slot
from .._inputs.tapes import Moves
from .._weights import Array
from ..families import Splitting
from ..families._parameter import Parameter
from .episode import Episode


class Proposal:
    """Immutable: every change makes a new one."""

    slots: tuple[Slot, ...]
    spreads_evenly = False  # whether `sample` can use quasi-random points
    episode: Episode | None = None  # the stretch of a cycle that is tilted, if not all of it
    weighs_whole_paths = False  # whether a path's weight is worked out afterwards, from its record
    needs_tapes = False  # whether it weighs samples by their standard normals
    reads_variables = False  # whether a simulation's variables are its state
    reads_history = False  # whether the outcomes so far in a turn are part of its state
    reads_picks = False  # whether it tilts a uniform by the stretches that a simulation's copy lists
    reads_timers = False  # whether it tilts draws by the times that they are added to

    @property
    def family(self) -> Any:
        """What a user would pass to get this proposal."""
        raise NotImplementedError

    @property
    def params(self) -> dict[str, float]:
        raise NotImplementedError

    @property
    def free(self) -> dict[str, Parameter]:
        """The scalar parameters being tuned."""
        return {}

    @property
    def learns(self) -> bool:
        """Whether tables or mixtures are being tuned too."""
        return False

    @property
    def tunable(self) -> bool:
        return bool(self.free) or self.learns

    @property
    def plain(self) -> bool:
        """Whether this is the model's own distribution."""
        return False

    @property
    def reads_state(self) -> bool:
        return False

    @property
    def least_draws(self) -> float:
        """For which a simulation's sample costs, however soon its path ends."""
        return 0.0

    @property
    def draw_cost(self) -> float:
        """Nominal nanoseconds for a simulation's draw."""
        raise NotImplementedError

    @property
    def recording(self) -> dict[str, bool]:
        """The slots whose draws a pilot must keep, each with whether their count and mean are enough."""
        return {slot.label: False for slot in self.slots}

    @property
    def coordinates(self) -> Array:
        """Of the free parameters, in unconstrained form."""
        return np.zeros(0)

    def at(self, coordinates: Array) -> Proposal:
        return self

    def releasing(self, name: str) -> Proposal:
        """With that scalar parameter free, if it was fixed."""
        raise unknown("scalar parameter", name, [])

    def assigning(self, name: str, value: float) -> Proposal:
        """With that free parameter set, to any value that its family accepts."""
        raise unknown("scalar parameter", name, [])

    def remarks(self) -> list[str]:
        """On free parameters that are at the edge of their range."""
        return []

    def first(self) -> Proposal:
        """What to sample before anything is known: the model's own distribution, except where a family is fixed."""
        return self

    def settled(self) -> Proposal:
        """The same distribution with nothing left to tune."""
        raise NotImplementedError

    def sample(self, rng: np.random.Generator, size: int, *, evenly: bool = False) -> Record:
        """Inputs for a `Model`. A simulation draws through the kernel instead."""
        raise NotImplementedError

    def moves(self, rng: np.random.Generator, size: int) -> Moves | None:
        """How to make a simulation's tapes, if it draws from tapes."""
        return None

    def log_ratio(self, record: Record) -> Array:
        """log(proposal / model) for each sample: minus its log weight."""
        raise NotImplementedError

    def log_ratio_as_made(self, record: Record, aims: Array) -> Array:
        """Of its own paths, which were given those `aims`. It is inf for any that counts for nothing."""
        return self.log_ratio(record)

    def log_ratio_change(self, record: Record, other: Proposal, other_ratio: Array) -> Array:
        """`log_ratio`, when that of a nearby proposal is known."""
        return self.log_ratio(record)

    def fit(self, record: Record, log_terms: Array, *, step: float = 1.0, final: bool = True) -> Proposal:
        """Moved `step` of the way to the maximum of the likelihood, each sample weighted by exp(log_terms)."""
        raise NotImplementedError

    def __str__(self) -> str:
        return "plain Monte Carlo" if self.plain else repr(self.family)


@dataclass(frozen=True, eq=False)
class NoProposal(Proposal):
    """Stands for `Splitting()`, which draws from the model's own distribution and weighs nothing."""

    slots: tuple[Slot, ...]

    @property
    def family(self) -> Splitting:
        return Splitting()

    @property
    def params(self) -> dict[str, float]:
        return {}

    def settled(self) -> NoProposal:
        return self


def block_of(values: Array, slot: Slot) -> Draws:
    """A `Model`'s draws of one slot, sample by sample."""
    return Draws(values, np.repeat(np.arange(len(values) // slot.width, dtype=np.int32), slot.width))
