"""The saved form of a family: JSON that names classes which are already defined, so that loading runs no code."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from .. import _automatic  # noqa: F401 (it defines families that files name)
from .._errors import AdaptisError
from .._proposals.episode import Episode, Episodic
from ..families import Family


class SavedFileError(AdaptisError):
    """A saved tuning cannot be read or used."""


def _built_in(kind: type) -> bool:
    return kind.__module__.startswith("adaptis.")


def encode(value: Any) -> Any:
    data: dict[str, Any]
    if isinstance(value, Family):
        kind = type(value)
        data = {"family": kind.__name__, "arguments": {name: encode(v) for name, v in value._arguments().items()}}
        if not _built_in(kind):
            data["module"] = kind.__module__
        data |= {name.lstrip("_"): True for name, holds in value._reading().items() if holds}
        if learnt := value._learnt():
            data["learnt"] = {name: array.tolist() for name, array in learnt.items()}
        return data
    if isinstance(value, Mapping):
        data = {"inputs": [[key, encode(part)] for key, part in value.items()]}
        return data | {"episode": asdict(value.episode)} if isinstance(value, Episodic) else data
    return [encode(part) for part in value] if isinstance(value, list | tuple) else value


def decode(data: Any) -> Any:
    if isinstance(data, list):
        return [decode(part) for part in data]
    if not isinstance(data, dict):
        return data
    if "inputs" in data:
        families: Any = {tuple(key) if isinstance(key, list) else key: decode(part) for key, part in data["inputs"]}
        return Episodic(families, Episode(**data["episode"])) if "episode" in data else families
    family = _class_named(data["family"], data.get("module"))(**{k: decode(v) for k, v in data["arguments"].items()})
    if "learnt" in data:
        family = family._restore({name: np.array(values, dtype=float) for name, values in data["learnt"].items()})
    return family._copy(**{name: True for name in family._reading() if data.get(name.lstrip("_"))})


def _subclasses(kind: type[Family]) -> Iterator[type[Family]]:
    for child in kind.__subclasses__():
        yield child
        yield from _subclasses(child)


def _class_named(name: str, module: str | None) -> type[Family]:
    found = [kind for kind in _subclasses(Family) if kind.__name__ == name and _built_in(kind) == (module is None)]
    if not found:
        raise SavedFileError(
            f"The tuning uses a family called {name!r}. Define or import that class before loading it."
        )
    # In a notebook, the latest definition is the one meant.
    return ([kind for kind in found if kind.__module__ == module] or found)[-1]
