"""The queues at a link.

A packet is drawn only when the scheduler needs to see it. Until then a class's whole backlog is one number, the arrival
time of its next packet, so a queue has no limit; and packets that cannot delay the watched one are not tilted.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

CLASS = np.dtype([("next_arrival", "f8"), ("drawn_work", "f8"), ("share", "f8"), ("credit", "f8")])
SERVER = np.dtype([("now", "f8"), ("virtual_time", "f8"), ("fluid_time", "f8"), ("turn", "i8"), ("watch", "i8")])


class Packet(NamedTuple):
    kind: int
    arrival: float
    size: float
    tag: float


class Link(NamedTuple):
    server: Any
    classes: Any
    packets: list[Packet]  # drawn and not yet served, oldest first within each class


def open_link(path: Any, shares: Any, watch: int) -> Link:
    """A busy period starts when a packet of any class finds the link idle."""
    # The example gives numba the list's type. (In a function with a comprehension, it drops writes to these records.)
    link = Link(np.zeros(1, SERVER), np.zeros(len(shares), CLASS), [Packet(0, 0.0, 0.0, 0.0)])
    link.packets.clear()
    link.server[0]["watch"] = watch
    first = int(path.draw("first"))
    for kind in range(len(shares)):
        link.classes[kind]["share"] = shares[kind]
    for kind in range(len(shares)):
        if kind != first:
            link.classes[kind]["next_arrival"] = path.draw("interarrival", index=kind, state=_state(link, kind))
    return link


def _head(link: Link, kind: int) -> int:
    for place in range(len(link.packets)):
        if link.packets[place].kind == kind:
            return place
    return -1


def head_arrival(link: Link, kind: int) -> float:
    """When the oldest unserved packet of that class arrived, or will."""
    place = _head(link, kind)
    return link.classes[kind]["next_arrival"] if place < 0 else link.packets[place].arrival


def is_waiting(link: Link, kind: int) -> bool:
    return head_arrival(link, kind) <= link.server[0]["now"]


def is_idle(link: Link) -> bool:
    for kind in range(len(link.classes)):  # noqa: SIM110 (numba has no generator expressions)
        if is_waiting(link, kind):
            return False
    return True


def head_size(path: Any, link: Link, kind: int) -> float:
    """The service time of the oldest packet of a waiting class."""
    if _head(link, kind) < 0:
        admit(path, link, kind, 0.0)
    return link.packets[_head(link, kind)].size


def admit(path: Any, link: Link, kind: int, start_tag: float) -> float:
    """Draw the class's next packet, and the gap behind it. Returns its tag, start_tag + size / share."""
    own = link.classes[kind]
    size = float(path.draw("service", index=kind, state=_state(link, kind)))
    link.packets.append(Packet(kind, own["next_arrival"], size, start_tag + size / own["share"]))
    own["drawn_work"] += size
    own["next_arrival"] += path.draw("interarrival", index=kind, state=_state(link, kind))
    return link.packets[-1].tag


def serve(path: Any, link: Link, kind: int) -> tuple[float, float]:
    """Send the class's oldest packet. Returns its wait and its size."""
    if not is_waiting(link, kind):
        raise ValueError("the scheduler chose a class that has no packet waiting")
    size = head_size(path, link, kind)
    wait = link.server[0]["now"] - link.packets.pop(_head(link, kind)).arrival
    link.classes[kind]["drawn_work"] = 0.0 if _head(link, kind) < 0 else link.classes[kind]["drawn_work"] - size
    link.server[0]["now"] += size
    return wait, size


def _state(link: Link, kind: int) -> tuple[float, float, float, float]:
    """What the best tilt depends on: the watched class's age and drawn work, and how far behind the others are."""
    now, watch = link.server[0]["now"], link.server[0]["watch"]
    own, most, least = 0.0, -math.inf, math.inf
    for other in range(len(link.classes)):
        behind = now - link.classes[other]["next_arrival"] + link.classes[other]["drawn_work"]
        if other == kind:
            own = behind
        elif other != watch:
            most, least = max(most, behind), min(least, behind)
    if kind == watch:
        own, most = most, least if len(link.classes) > 2 else -math.inf
    age = now - head_arrival(link, watch)
    return age, link.classes[watch]["drawn_work"], own if own > -math.inf else 0.0, most if most > -math.inf else 0.0
