"""Ready-made models. Each is an ordinary simulation, and a good one to copy."""

from . import schedulers
from ._erlang import erlang_loss
from ._multiclass import multiclass
from ._queues import nth_wait, peak_queue, single_server
from ._walk import walk_maximum

__all__ = ["erlang_loss", "multiclass", "nth_wait", "peak_queue", "schedulers", "single_server", "walk_maximum"]
