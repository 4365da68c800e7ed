"""`Splitting`, which stands where a family does."""

from __future__ import annotations

from .._errors import ArgumentError
from .._inputs.laws import Law
from ._base import Family


class Splitting(Family):
    """The answer by splitting alone, with no proposal: samples that get nearer to the event are copied and moved on.

    It serves every question, and takes its interval from independent runs.
    """

    def _check(self, law: Law) -> None:
        raise ArgumentError("Splitting serves a whole model. Pass it alone, not in a dict or inside another family.")
