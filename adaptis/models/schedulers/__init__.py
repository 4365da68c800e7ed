"""Schedulers for `multiclass`. One is a function (path, link) that returns the class to serve next.

To write your own, copy one of these files and pass the function as `policy`. It is called when some class is waiting.
`link.classes[k]["share"]` is a class's weight or quantum. `link.classes[k]["credit"]` and `link.server[0]["turn"]`
start each busy period at 0 and are the scheduler's to use. A scheduler that holds back a class which has had more than
its share should call `set_lead` as those files do, which changes no schedule but makes deep tails easier to tune.
The calls of `path._foresee` and `path._compare` serve only the built-in "drr", so leave them out of a copy.
"""

from ._deficit import deficit_round_robin
from ._fair import weighted_fair_queueing
from ._fifo import fifo
from ._link import head_arrival, head_size, is_waiting
from ._priority import priority

__all__ = [
    "deficit_round_robin",
    "fifo",
    "head_arrival",
    "head_size",
    "is_waiting",
    "priority",
    "weighted_fair_queueing",
]
