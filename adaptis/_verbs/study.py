"""`Study`: what a study file hands to the command line."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from .._errors import ArgumentError, number
from .._models.questions import Question
from .setup import checked


@dataclass(frozen=True)
class Study:
    """A question, with labelled `families` to compare, labelled `sweeps`, and the `exact` answer if it is known.

    A sweep is (family, parameter, values), as `sweep` takes them; its family may be a label in `families`.
    """

    question: Question
    families: Mapping[str, Any] = field(default_factory=dict)
    sweeps: Any = field(default_factory=dict)
    exact: float | None = None

    def __post_init__(self) -> None:
        checked(self.question)
        if self.exact is not None:
            number("exact", self.exact)
        if not isinstance(self.families or {}, Mapping):
            raise ArgumentError("A Study's families must be a dict from labels to families.")
        sweeps = self.sweeps or {}
        entries = list(sweeps.values() if isinstance(sweeps, Mapping) else sweeps)
        if not all(isinstance(entry, tuple | list) and len(entry) == 3 for entry in entries):
            raise ArgumentError("A Study's sweeps must be a dict from labels to (family, parameter, values).")
        if not isinstance(sweeps, Mapping):
            sweeps = {f"{place} {entry[1]}": entry for place, entry in enumerate(entries, 1)}
        object.__setattr__(self, "families", dict(self.families or {}))
        object.__setattr__(self, "sweeps", dict(sweeps))
