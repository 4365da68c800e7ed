"""Seeds and workers. A chunk's seed depends on its number alone, so the answer does not depend on who runs it."""

from __future__ import annotations

import contextlib
import time
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Any, TypeVar

import joblib
import numpy as np

from .._errors import ArgumentError, PathTooLongError

Result = TypeVar("Result")

# Seconds of work below which a pool costs more than it saves.
_WORTH_THREADS = 0.02
_WORTH_PROCESSES = 3.0
_WORTH_WARM_PROCESSES = 0.2


class Seeds:
    """An endless, repeatable supply of independent seeds."""

    def __init__(self, rng: Any) -> None:
        try:
            self._root = np.random.SeedSequence(np.random.default_rng(rng).integers(2**63, size=3).tolist())
        except (TypeError, ValueError):
            raise ArgumentError(f"rng must be None, a seed of 0 or more, or a numpy Generator, not {rng!r}.") from None

    def take(self) -> np.random.SeedSequence:
        return self._root.spawn(1)[0]

    def branch(self) -> Seeds:
        return Seeds(self.take())

    def aside(self) -> Seeds:
        """Another supply, which leaves this one as it was."""
        return Seeds([*self._root.generate_state(4).tolist(), self._root.n_children_spawned])


def _backend_in_force() -> tuple[bool, int | None, bool]:
    """Whether the user has chosen joblib's back end, its number of workers, and whether it gives results as they come.

    This is all that is assumed of joblib's internals. If they change, only `n_jobs` starts workers.
    """
    try:
        from joblib.parallel import get_active_backend

        backend, configured = get_active_backend()
        # joblib's default is the only back end that follows hints. One that the user has chosen gets all of the work.
        chosen = type(get_active_backend(prefer="threads")[0]) is type(backend)
        configured = backend.default_n_jobs if chosen and configured is None else configured
        return chosen, configured, not chosen or backend.supports_return_generator
    except (ImportError, AttributeError, TypeError, ValueError):
        return False, None, False


class Workers:
    """Runs tasks in order, through joblib once the work is long enough to gain from it."""

    def __init__(self, n_jobs: int | None, *, threads: bool) -> None:
        if n_jobs is not None and (not isinstance(n_jobs, int | np.integer) or n_jobs == 0):
            raise ArgumentError(f"n_jobs must be a number of workers, or -1 for every core, not {n_jobs!r}.")
        chosen, configured, self._streams = _backend_in_force()
        self._n_jobs = int(n_jobs or configured or 1)
        self._parallel = self._n_jobs != 1
        self._threads = threads and not chosen
        self._worth = 0.0 if chosen else _WORTH_THREADS if threads else _WORTH_PROCESSES
        self._pace = 0.0  # seconds for each unit of work

    @property
    def count(self) -> int:
        return joblib.effective_n_jobs(self._n_jobs) if self._parallel else 1

    def map(
        self, tasks: Sequence[Callable[[], Result]], work: Sequence[float], expected: float = 0.0
    ) -> Generator[Result, None, None]:
        """Each task's result, in order. `work` is how long each should take, in any one unit.

        Where tasks are too few to time one first, `expected` is the least that each will take, in seconds.
        """
        for done, task in enumerate(tasks):
            shared = len(tasks) - done > 1 or not self._worth
            if self._parallel and shared and max(self._pace * sum(work[done:]), expected * len(tasks)) >= self._worth:
                yield from self.spread(tasks[done:])
                return
            start = time.perf_counter()
            result = task()
            self._pace = (time.perf_counter() - start) / work[done]
            yield result

    def spread(self, tasks: Sequence[Callable[[], Result]]) -> Iterator[Result]:
        self._worth = min(self._worth, _WORTH_WARM_PROCESSES)
        options: dict[str, Any] = {
            "n_jobs": self._n_jobs,
            "batch_size": 1,
            "prefer": "threads" if self._threads else None,
        }
        # The wrapper carries lambdas and closures through back ends that use plain pickle.
        calls = [joblib.delayed(_call)(joblib.wrap_non_picklable_objects(task, keep_wrapper=False)) for task in tasks]
        if not self._streams:
            stride = 4 * joblib.effective_n_jobs(self._n_jobs)
            with joblib.Parallel(**options) as parallel:
                for first in range(0, len(calls), stride):
                    yield from map(_unwrapped, parallel(calls[first : first + stride]))
            return
        results = joblib.Parallel(return_as="generator", **options)(calls)
        try:
            for result in results:
                yield _unwrapped(result)
        finally:
            with warnings.catch_warnings(), contextlib.suppress(ValueError):
                warnings.simplefilter("ignore")  # joblib warns of the tasks that an early stop leaves undone
                results.close()


def _call(task: Callable[[], Any]) -> tuple[Any, Exception | None]:
    """A tuner recovers from this error, so it travels as a result and is raised in order, as in a serial run."""
    try:
        return task(), None
    except PathTooLongError as error:
        return None, error


def _unwrapped(outcome: tuple[Result, Exception | None]) -> Result:
    if outcome[1]:
        raise outcome[1]
    return outcome[0]
