"""Linear algebra on one thread.

Fitting makes thousands of small products, which threads do not speed up. Where another program wants a core, each
waits for a thread that is not running, and a fit takes ten times as long. The user's model keeps its own threads.
"""

from __future__ import annotations

import contextlib
import functools
import threading

import scipy.linalg  # noqa: F401 (its BLAS must be loaded to be found)
from threadpoolctl import ThreadpoolController


class _OneThread(contextlib.ContextDecorator):
    """The limit is the whole process's, so where calls overlap, the last to end puts back what the first found."""

    def __init__(self) -> None:
        self._lock, self._calls, self._limit = threading.Lock(), 0, contextlib.ExitStack()

    @functools.cached_property
    def _libraries(self) -> ThreadpoolController:
        return ThreadpoolController().select(user_api="blas")

    def __enter__(self) -> None:
        with self._lock:
            if not self._calls:
                self._limit.callback(self._libraries.limit(limits=1).restore_original_limits)
            self._calls += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._calls -= 1
            if not self._calls:
                self._limit.close()


on_one_thread = _OneThread()
