"""The queues at a link.

A packet is drawn only when the scheduler needs to see it. Until then a class's whole backlog is one number, the arrival
time of its next packet, so a queue has no limit; and packets that cannot delay the watched one are not tilted.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

_OF_A_CLASS = "head_arrival", "next_arrival", "drawn", "drawn_work", "share", "credit", "lead"
CLASS = np.dtype([(name, "f8") for name in _OF_A_CLASS])
_OF_THE_SERVER = "now", "virtual_time", "fluid_time", "stretch", "all_shares"
_WHOLE = "turn", "watch", "sojourn", "by_tags"  # the last is 1 if packets are served in the order of their tags
SERVER = np.dtype([*((name, "f8") for name in _OF_THE_SERVER), *((name, "i8") for name in _WHOLE)])


class Packet(NamedTuple):
    kind: int
    arrival: float
    size: float
    tag: float


class Link(NamedTuple):
    server: Any
    classes: Any
    packets: list[Packet]  # drawn and not yet served, oldest first within each class


def link_memory(shares: Any, watch: int, sojourn: bool) -> tuple[Any, Any]:
    """The server's and the classes' records, which every busy period uses afresh."""
    server, classes = np.zeros(1, SERVER), np.zeros(len(shares), CLASS)
    server["watch"], server["sojourn"] = watch, sojourn
    server["all_shares"], classes["share"] = np.sum(shares), shares
    return server, classes


def open_link(path: Any, server: Any, classes: Any) -> Link:
    """A busy period starts when a packet of any class finds the link idle."""
    # The example gives numba the list's type. (In a function with a comprehension, it drops writes to records.)
    link = Link(server, classes, [Packet(0, 0.0, 0.0, 0.0)])
    link.packets.clear()
    server[0]["now"] = server[0]["virtual_time"] = server[0]["fluid_time"] = server[0]["turn"] = 0
    server[0]["stretch"] = 0.0
    first = int(path.draw("first"))
    for kind in range(len(classes)):
        own = classes[kind]
        own["next_arrival"] = own["drawn"] = own["drawn_work"] = own["credit"] = own["lead"] = 0.0
    for kind in range(len(classes)):
        if kind != first:
            link.classes[kind]["next_arrival"] = path.draw("interarrival", index=kind, state=_state(link, kind))
    return link


def _head(link: Link, kind: int) -> int:
    """The place in the list of the class's oldest packet, which must have been drawn."""
    place = 0
    while link.packets[place].kind != kind:
        place += 1
    return place


def head_arrival(link: Link, kind: int) -> float:
    """When the oldest unserved packet of that class arrived, or will."""
    own = link.classes[kind]
    return own["head_arrival"] if own["drawn"] else own["next_arrival"]


def is_waiting(link: Link, kind: int) -> bool:
    return head_arrival(link, kind) <= link.server[0]["now"]


def is_idle(link: Link) -> bool:
    for kind in range(len(link.classes)):  # noqa: SIM110 (numba has no generator expressions)
        if is_waiting(link, kind):
            return False
    return True


def head_size(path: Any, link: Link, kind: int) -> float:
    """The service time of the oldest packet of a waiting class."""
    if not link.classes[kind]["drawn"]:
        admit(path, link, kind, 0.0)
    return link.packets[_head(link, kind)].size


def admit(path: Any, link: Link, kind: int, start_tag: float) -> float:
    """Draw the class's next packet, and the gap behind it. Returns its tag, start_tag + size / share."""
    own = link.classes[kind]
    size = float(path.draw("service", index=kind, state=_state(link, kind)))
    link.packets.append(Packet(kind, own["next_arrival"], size, start_tag + size / own["share"]))
    own["head_arrival"] = head_arrival(link, kind)
    own["drawn"] += 1
    own["drawn_work"] += size
    watched = kind == link.server[0]["watch"]
    # A scheduler may draw many packets before it serves one. Once one is sure to be late, a tilt only adds variance.
    if watched:
        path.reached(_least_delay_of_newest(link))
    own["next_arrival"] += path.draw("interarrival", index=kind, state=_state(link, kind))
    if watched:
        path.reached(least_longest_wait(link, kind))
    return link.packets[-1].tag


def redraw_arrival(path: Any, link: Link, kind: int) -> None:
    """For a class that is not waiting. Arrivals are Poisson, so the law is unchanged.

    An arrival just after this moment then rests on one draw, and not on all those since the class's last packet.
    """
    own = link.classes[kind]
    own["next_arrival"] = link.server[0]["now"]
    own["next_arrival"] += path.draw("interarrival", index=kind, state=_state(link, kind))


def serve(path: Any, link: Link, kind: int) -> tuple[float, float]:
    """Send the class's oldest packet. Returns its wait and its size."""
    if not is_waiting(link, kind):
        raise ValueError("the scheduler chose a class that has no packet waiting")
    size = head_size(path, link, kind)
    wait = link.server[0]["now"] - link.packets.pop(_head(link, kind)).arrival
    own = link.classes[kind]
    own["drawn"] -= 1
    own["drawn_work"] = own["drawn_work"] - size if own["drawn"] else 0.0
    if own["drawn"]:
        own["head_arrival"] = link.packets[_head(link, kind)].arrival
    link.server[0]["now"] += size
    return wait, size


def set_lead(link: Link, kind: int, lead: float) -> None:
    """For a scheduler that shares the link: the work that the class has sent ahead of its share. It steers the tilt."""
    server = link.server[0]
    link.classes[kind]["lead"] = lead
    # The other classes get their share of that work before the watched class goes on. A large one they seldom use.
    server["stretch"] = min(server["all_shares"] / link.classes[server["watch"]]["share"] - 1, 2.0)


def _owed(link: Link, kind: int) -> float:
    """The class's lead once its drawn packets are sent."""
    return link.classes[kind]["lead"] + link.classes[kind]["drawn_work"]


def _behind(link: Link, kind: int) -> float:
    """The least that the class's next undrawn packet will wait, if it has arrived."""
    return link.server[0]["now"] - link.classes[kind]["next_arrival"] + link.classes[kind]["drawn_work"]


def _least_delay_of_newest(link: Link) -> float:
    """The wait or sojourn of the packet drawn last, if nothing more were to go before it."""
    server, newest = link.server[0], link.packets[-1]
    delay = server["now"] - newest.arrival - (0.0 if server["sojourn"] else newest.size)
    for packet in link.packets:
        if packet.kind == newest.kind or (server["by_tags"] and packet.tag < newest.tag):
            delay += packet.size
    return delay


def least_longest_wait(link: Link, kind: int) -> float:
    """A wait that some packet of the class is now sure to reach."""
    now = link.server[0]["now"]
    age = now - head_arrival(link, kind)
    return max(age, _behind(link, kind)) if link.classes[kind]["next_arrival"] <= now else age


def _state(link: Link, kind: int) -> tuple[float, float, float, float]:
    """What the best tilt depends on: the watched class's likely wait, this class's lead, and how far behind two are."""
    watch, most, least = link.server[0]["watch"], -math.inf, math.inf
    for other in range(len(link.classes)):
        if other != kind and other != watch:
            most, least = max(most, _behind(link, other)), min(least, _behind(link, other))
    own, rest = (most, least) if kind == watch else (_behind(link, kind), most)
    count, stretch = len(link.classes), link.server[0]["stretch"]
    return (
        _behind(link, watch) + stretch * _owed(link, watch),
        _owed(link, kind if stretch else watch),
        own if count > 1 else 0.0,
        rest if count > 2 else 0.0,
    )
