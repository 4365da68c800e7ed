"""`Budget`: what a call may spend before its final run."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from .session import Session

_TUNING_SHARE = 0.3  # of the runs, for the sake of a lower variance
_MOST_TUNING_SHARE = 0.7  # to reach the event at all
_TUNING_PER_SAMPLE = 3  # runs for each of the final run's, where its size is given
_EXPLORING_TIME_SHARE, _TUNING_TIME_SHARE = 0.45, 0.7  # by which each must be over
_FOR_A_LATE_SEARCH, TIME_FOR_CLUES = 0.55, 0.75  # of the time that is left for tuning
_FOR_CLUES, _ALLOWANCES_FOR_CLUES = 0.5, 2.0  # at most: of the room that is left; and times the allowance
_FOR_LEADS = 0.75  # of the room that is left
LARGEST_STEP = 20_000  # runs. With less room, a search may have ended for want of it
_FEWEST_EXPLORING = 5000  # runs, where only the final run is limited
AMPLE = 100_000  # an allowance with which the searches for hidden causes have all that they need
_FOR_PROBING, _FEWEST_PROBING, _MOST_PROBING = 0.04, 100, 3000  # a share of the runs, within those limits
_BESIDE_EXPLORING = 0.3  # about the same, where only the final run is limited


@dataclass(frozen=True)
class Budget:
    """`n` and `rel_error` describe the final run to come, if they are known."""

    n: int | None
    rel_error: float | None
    counts_runs: bool  # whether model runs are what the user would save, and not time
    before: int  # the session's runs at the start
    runs: float  # that the whole call can make, by their number or by the time that they take
    allowance: float  # runs worth spending on a lower variance
    ceiling: float  # runs that may be spent to reach the event
    deadline: float  # for exploring, in the session's seconds
    last_pilot: float
    rarer: float = 1.0  # times the event that is explored: the rarest one that the final run must measure

    @classmethod
    def of(
        cls, session: Session, n: int | None = None, rel_error: float | None = None, *, final_run: bool = True
    ) -> Budget:
        left, runs = session.left, min(session.left, session.runs_in_time())
        allowance = min(_TUNING_SHARE * runs, _TUNING_PER_SAMPLE * n if n else math.inf) if final_run else runs
        ceiling = _MOST_TUNING_SHARE * left if final_run else left
        counts_runs = bool(n) or session.budget_given
        return cls(n, rel_error, counts_runs, session.evaluations, runs, allowance, ceiling, *_deadlines(session))

    def with_new_deadlines(self, session: Session) -> Budget:
        deadline, last_pilot = _deadlines(session)
        return replace(self, deadline=deadline, last_pilot=last_pilot)

    def shared(self, session: Session, count: int, done: int) -> Budget:
        """For the next of so many like steps, some of which are `done`. It may use what those left over."""
        now, left = session.elapsed, count - done
        deadline, last_pilot = (now + (end - now) / left for end in (self.deadline, self.last_pilot))
        runs = self.runs / count, self.allowance / count, max(self.ceiling - self.spent(session), 0) / left
        return Budget(self.n, self.rel_error, self.counts_runs, session.evaluations, *runs, deadline, last_pilot)

    def for_a_late_search(self, session: Session, share: float = _FOR_A_LATE_SEARCH) -> Budget:
        """With time of its own, however much exploring took, but leaving some for pilots."""
        now = min(session.elapsed, self.last_pilot)
        return replace(self, deadline=max(self.deadline, now + share * (self.last_pilot - now)))

    def for_leads(self, session: Session) -> Budget:
        """They can take several times the runs that were planned for them, and must leave some for a pilot."""
        return replace(self.for_a_late_search(session), ceiling=self.spent(session) + _FOR_LEADS * self.room(session))

    def for_clues(self, session: Session) -> Budget:
        """For following signs of a cause, past the allowance if need be: a precise value is no use if it lacks one."""
        runs = min(_FOR_CLUES * self.room(session), _ALLOWANCES_FOR_CLUES * self.allowance)
        return replace(self.for_a_late_search(session, TIME_FOR_CLUES), ceiling=self.spent(session) + runs)

    def is_spent(self, session: Session, least: float) -> bool:
        """Whether a search has fewer than so many runs left, or no time."""
        return self.room(session) < least or session.elapsed >= self.deadline

    @property
    def exploring(self) -> float:
        """The part of the allowance that is for exploring."""
        return max(self.allowance / 2, min(_FEWEST_EXPLORING, _TUNING_SHARE * self.runs / 2))

    @property
    def probing(self) -> float:
        """The runs for one step of the probes that stand in for searches which the allowance is too small for."""
        runs = min(_FOR_PROBING * self.runs, _BESIDE_EXPLORING * self.exploring, _MOST_PROBING)
        return runs if runs >= _FEWEST_PROBING and self.allowance <= AMPLE else 0.0

    def spent(self, session: Session) -> int:
        return session.evaluations - self.before

    def spare(self, session: Session) -> float:
        """The runs for one step of a search that may find nothing."""
        return (self.allowance - self.spent(session)) / 6

    def room(self, session: Session) -> float:
        """The runs that may still be made."""
        return max(self.ceiling - self.spent(session), 0) if session.elapsed < self.last_pilot else 0


def _deadlines(session: Session) -> tuple[float, float]:
    now, left = session.elapsed, session.seconds - session.elapsed
    return now + _EXPLORING_TIME_SHARE * left, now + _TUNING_TIME_SHARE * left
