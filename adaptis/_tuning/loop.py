"""The tuner.

1. **Explore**: get samples of the event without a proposal. Half are for fitting, and half are held out.
2. **Fit** each candidate to them, by maximum likelihood.
3. **Refine**: run a pilot of the best, rank all again on it, and let the optimizer improve those still in the running.
4. **Check** the best against the held-out samples. If it misses a part of the event, explore further and go on.
   Before the end, check it against the neighbours of its own samples too; and where runs are few, against probes.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from . import effort
from .checking import checked, checked_by_a_scout, checked_by_neighbours, checked_for_final_run
from .evening import with_walks
from .fallback import fallback_for
from .pilots import Tuned
from .probing import checked_by_probes, fitted_and_probed
from .refining import confirmed, piloted, refined
from .rounds import Round, Task


def tuning_steps(task: Task, tuned: Tuned) -> Iterator[Tuned]:
    """The best so far after each round. `tuned` holds the proposal to start from, and the exploration."""
    now = fitted_and_probed(task, tuned)
    size = effort.first_size(task.pilots, now.candidates)
    while size:
        yield now.best
        now = piloted(task, now, size)
        if now.tuned.shortcoming:
            break
        now = checked(task, checked_by_a_scout(task, now))
        if not (size := effort.next_size(task, now)):
            now, size = checked_by_neighbours(task, now)
        now = refined(task, now, last=not size)
    yield _handed_over(task, checked_by_probes(task, confirmed(task, now)))


def _handed_over(task: Task, now: Round) -> Tuned:
    """The leader with the samples against which the final run is checked, or no proposal if that is the cheaper."""
    beaten, other = effort.is_beaten(task, now), fallback_for(task, now)
    best = checked_for_final_run(task, now, splits=beaten).best
    best = replace(best, price_limit=other.price, next_best=other.proposal)
    best = with_walks(task.pilots, best) if effort.wants_walks(task, now) else best
    return best.left_to(other.proposal) if beaten and other.proposal and not best.evening else best
