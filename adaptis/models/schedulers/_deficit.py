from typing import Any

from ._link import Link, head_size, is_waiting, set_lead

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
            if size <= link.classes[kind]["credit"] * _ROUNDING:
                link.classes[kind]["credit"] -= size
                set_lead(link, kind, link.classes[kind]["share"] - link.classes[kind]["credit"])
                return kind
        else:
            link.classes[kind]["credit"] = 0.0
        set_lead(link, kind, -link.classes[kind]["credit"])
        visited = link.classes[server["turn"] % count]
        visited["credit"] += visited["share"]
        server["turn"] += 1
