from typing import Any

from ._link import Link, head_arrival, head_size, is_waiting, redraw_arrival, set_lead

_ROUNDING = 1 + 1e-12  # so that three sizes of 0.1 fit a quantum of 0.3


def deficit_round_robin(path: Any, link: Link) -> int:
    """Visit the classes in order; add the quantum to each that is waiting, and serve it while its head fits.

    A class found empty, when its last packet has been sent, loses its deficit.
    """
    server, count = link.server[0], len(link.classes)
    while True:
        # The turn counts visits from 1, so that a busy period starts between two of them.
        kind = (server["turn"] - 1) % count
        if server["turn"] > 0 and is_waiting(link, kind):
            size = head_size(path, link, kind)
            if kind == server["watch"]:
                path._compare(size, link.classes[kind]["credit"] * _ROUNDING)
            if size <= link.classes[kind]["credit"] * _ROUNDING:
                link.classes[kind]["credit"] -= size
                set_lead(link, kind, link.classes[kind]["share"] - link.classes[kind]["credit"])
                _foresee_this_round(path, link, kind, size)
                return kind
            _foresee_next_round(path, link, kind)
        else:
            link.classes[kind]["credit"] = 0.0
            if server["turn"] > 0 and kind == server["watch"]:
                redraw_arrival(path, link, kind)
                _foresee_this_round(path, link, kind, 0.0)
        set_lead(link, kind, -link.classes[kind]["credit"])
        visited = link.classes[server["turn"] % count]
        visited["credit"] += visited["share"]
        server["turn"] += 1


# The longest waits of a class with an ample quantum come of deficits that the others saved up a round before, when
# nothing was late yet. These two report that to the explorer, and change no schedule.


def _foresee_this_round(path: Any, link: Link, kind: int, size: float) -> None:
    """The watched class's wait if the others spend all that they may, once this class has sent `size`."""
    watch, count, end = link.server[0]["watch"], len(link.classes), link.server[0]["now"] + size
    if kind == watch and size:
        return
    ahead = link.classes[kind]["credit"] if head_arrival(link, kind) <= end else 0.0
    for step in range(1, (watch - kind - 1) % count + 1):
        other = (kind + step) % count
        if is_waiting(link, other):
            ahead += link.classes[other]["credit"] + link.classes[other]["share"]
    path._foresee(end - head_arrival(link, watch) + ahead, ahead)


def _foresee_next_round(path: Any, link: Link, kind: int) -> None:
    """How long the others may then hold the link, by the deficits that are settled now that this class's visit ends."""
    watch, count, held = link.server[0]["watch"], len(link.classes), 0.0
    if kind == watch:
        return
    for step in range(1, count):
        other = link.classes[(watch + step) % count]
        held += other["share"] + other["credit"] * (step <= (kind - watch) % count)
    path._foresee(held, 2 * held)
