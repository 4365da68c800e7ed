from typing import Any

from ._link import Link, head_arrival


def fifo(path: Any, link: Link) -> int:
    """The packet that arrived first."""
    oldest = 0
    for kind in range(1, len(link.classes)):
        if head_arrival(link, kind) < head_arrival(link, oldest):
            oldest = kind
    return oldest
