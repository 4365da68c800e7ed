"""What the steps of the loop are given, and what each hands to the next."""

from __future__ import annotations

from dataclasses import dataclass, replace

from .._proposals.base import Proposal
from .._sampling.batch import Batch
from .._sampling.pool import Pool
from ..optimizers import CrossEntropy, Newton, Optimizer, Optuna
from .contest import Candidate
from .pilots import Pilots, Tuned


@dataclass(frozen=True)
class Task:
    pilots: Pilots
    optimizer: Optimizer | None  # None: whichever suits each candidate
    automatic: bool
    may_split: bool = False  # or leave it to plain Monte Carlo, by price
    brief: bool = False  # whether one pilot that sees the event is enough, as on the way to a quantile


@dataclass(frozen=True)
class Round:
    tuned: Tuned
    candidates: list[Candidate]  # best first
    pool: Pool
    held_out: tuple[Batch, ...]
    reserve: bool  # whether there are rivals still to call on
    since_entry: int = 0  # rounds since the last candidates joined
    prices: tuple[float, ...] = ()  # the leader's, in each round in which it could be judged by its own pilots
    work: float = 0.0  # spent on pilots
    searching: float = 0.0  # and on leads, and exploring further
    neighbours: tuple[Batch, ...] = ()  # of the last pilot's hits, each time that tuning was about to end
    beyond_splitting: bool = False  # whether samples have shown a cause that its best route did not find

    @property
    def leader(self) -> Candidate:
        return self.candidates[0]

    @property
    def best(self) -> Tuned:
        others = [each.witness for each in self.candidates[1:] if each.witness]
        witnesses = *self.tuned.witnesses, *others, *self.neighbours
        return replace(self.tuned, proposal=self.leader.proposal, witnesses=witnesses)


def optimizer_for(task: Task, proposal: Proposal) -> Optimizer:
    given = [task.optimizer] if task.optimizer else [Newton(), Optuna()]
    return next((each for each in given if not each._obstacle(proposal)), CrossEntropy())
