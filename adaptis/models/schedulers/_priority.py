from typing import Any

from ._link import Link, is_waiting


def priority(path: Any, link: Link) -> int:
    """The lowest-numbered class that has a packet waiting."""
    kind = 0
    while not is_waiting(link, kind):
        kind += 1
    return kind
