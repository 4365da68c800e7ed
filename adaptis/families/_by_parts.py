"""`ByParts`: what the automatic choice makes of a union, whose parts may each need another kind of proposal."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from .._errors import ArgumentError, number
from .._inputs.laws import Law
from ._base import Family


class ByParts(Family):
    """Each sample of a `Model` comes whole from one of the `families`, which is picked by the chances `shares`."""

    def __init__(self, families: Sequence[Any], shares: Sequence[float]) -> None:
        self.families, self.shares = list(families), [number("A part's share", each, 0) for each in shares]
        if len(families) != len(shares) or not math.isclose(sum(self.shares), 1):
            raise ArgumentError("ByParts needs a share for each of its families, and they must add up to 1.")

    def _arguments(self) -> dict[str, Any]:
        return {"families": self.families, "shares": self.shares}

    def _check(self, law: Law) -> None:
        raise ArgumentError("ByParts covers all the inputs of a Model at once. Pass it alone, not in a dict.")
