import math
from typing import Any

from ._link import Link, admit, set_lead


def weighted_fair_queueing(path: Any, link: Link) -> int:
    """The waiting packet that the fluid system would finish first. A class's credit is its last finish tag."""
    now, link.server[0]["by_tags"] = link.server[0]["now"], 1
    _advance_fluid(path, link, now)
    for kind in range(len(link.classes)):
        # The link has run ahead of the fluid, in which this class is still backlogged: its tags follow on.
        own = link.classes[kind]
        if not own["drawn"] and own["next_arrival"] <= now:
            _tag_next(path, link, kind)
    first = link.packets[0]
    for packet in link.packets:
        if (packet.tag, packet.arrival) < (first.tag, first.arrival):
            first = packet
    return first.kind


def _tag_next(path: Any, link: Link, kind: int) -> None:
    """Draw the class's next packet, and give it its finish tag."""
    fluid = link.server[0]
    # A class leads by what the link has sent of it and the fluid has not. The fluid may not have reached now yet.
    virtual_now = fluid["virtual_time"] + (fluid["now"] - fluid["fluid_time"]) / fluid["all_shares"]
    for each in range(len(link.classes)):
        own = link.classes[each]
        unfinished = (max(own["credit"], fluid["virtual_time"]) - virtual_now) * own["share"]
        set_lead(link, each, unfinished - own["drawn_work"])
    own = link.classes[kind]
    own["credit"] = admit(path, link, kind, max(own["credit"], fluid["virtual_time"]))


def _advance_fluid(path: Any, link: Link, now: float) -> None:
    """Run the fluid system to `now`. Virtual time grows at 1 / (the weights of the classes backlogged in it)."""
    fluid = link.server[0]
    while True:
        weight, next_finish, next_start = 0.0, math.inf, math.inf
        for kind in range(len(link.classes)):
            own = link.classes[kind]
            while own["credit"] <= fluid["virtual_time"] and own["next_arrival"] <= fluid["fluid_time"]:
                _tag_next(path, link, kind)
            if own["credit"] > fluid["virtual_time"]:
                weight += own["share"]
                next_finish = min(next_finish, own["credit"])
            else:
                next_start = min(next_start, own["next_arrival"])
        if fluid["fluid_time"] >= now:
            return
        stop = min(next_start, now)
        finish = fluid["fluid_time"] + (next_finish - fluid["virtual_time"]) * weight if weight else math.inf
        if finish <= stop:
            fluid["fluid_time"], fluid["virtual_time"] = finish, next_finish
        else:
            fluid["virtual_time"] += (stop - fluid["fluid_time"]) / weight if weight else 0.0
            fluid["fluid_time"] = stop
