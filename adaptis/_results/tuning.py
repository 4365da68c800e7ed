"""`Tuning`: a tuned proposal, and its file."""

from __future__ import annotations

import json
import math
import os
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import ArgumentError, unknown
from .._exploring.caveats import Caveats
from .._exploring.check import Check
from .._models.questions import BaseModel, Question
from .._proposals.base import NoProposal
from .._proposals.binding import bind
from .._proposals.product import Product
from .._reports import plots
from .._reports.tables import Result, Table, figure, percent, plain_data, write_atomically
from ..families._mixtures import Untilted
from .saved import SavedFileError, decode, encode

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMAT = "adaptis tuning"
VERSION = 13  # each has only added keys and families, so an older file is a newer one that does without them


@dataclass(frozen=True, repr=False, eq=False)
class Tuning(Result):
    """A frozen proposal. Pass it to `estimate` in place of a family, or as `start=` to tune on from it."""

    params: dict[str, float]
    proposal: Any  # families with every parameter fixed
    history: list[dict[str, Any]]  # one entry a pilot
    converged: bool
    evaluations: int
    method: str
    warnings: list[str]
    _family: Any  # as it was given, with its free parameters
    _inputs: dict[str, str]
    _from_file: bool = False
    check: Check | None = None
    _unchecked: str | None = None  # why there is no check
    notes: list[str] = field(default_factory=list)
    _caveats: Caveats | None = None

    def _data(self) -> dict[str, Any]:
        names = "params", "method", "converged", "evaluations", "warnings", "notes", "history"
        return {name: getattr(self, name) for name in names} | {"check": self.check and asdict(self.check)}

    def _check_text(self, question: str | None = None) -> str:
        if (check := self.check) is None:
            return f"not cross-checked: {self._unchecked or 'it was saved without a check'}"
        subject = "" if question and question.startswith(("P(", "mean")) else f"{check.question} is "
        missed = (
            f"the proposal misses {percent(check.missed)} of the event"
            if check.missed
            else "no part of the event is missed"
        )
        opinion = f"{subject}{figure(check.value, 2)} ({' to '.join(figure(end, 2) for end in check.interval)})"
        return f"cross-checked: {missed}; a rough second opinion: {opinion}"

    def _rows(self) -> list[dict[str, Any]]:
        return [{"parameter": name, "value": value} for name, value in self.params.items()]

    def _table(self) -> Table:
        rows = [(name, figure(value, 5)) for name, value in self.params.items()]
        rows += [("proposal", self.method), ("check", self._check_text()), ("model runs", f"{self.evaluations:,}")]
        return Table(
            "Tuning" if self.converged else "Tuning (not converged)",
            (),
            rows,
            [*self.warnings, *(f"Note: {text}" for text in self.notes)],
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write versioned JSON, atomically. `adaptis.load` reads it."""
        data = {"format": FORMAT, "version": VERSION, "inputs": self._inputs, **plain_data(self._data())}
        data |= {"family": encode(self._family), "proposal": encode(self.proposal), "unchecked": self._unchecked}
        data |= {"caveats": self._caveats and {k: v for k, v in asdict(self._caveats).items() if k != "model"}}
        write_atomically(path, json.dumps(data, allow_nan=False) + "\n")

    def _check_inputs(self, model: BaseModel) -> None:
        """A tuning in hand may serve a model with other distributions; one from a file is more likely a mix-up."""
        now = {slot.label: str(slot) for slot in model._slots}
        if now.keys() != self._inputs.keys():
            raise ArgumentError(f"The tuning is for other inputs: {list(self._inputs)}, not {list(now)}. Tune again.")
        for label in now if self._from_file else ():
            if now[label] != self._inputs[label]:
                raise ArgumentError(
                    f"The saved tuning is for other inputs: {label!r} was {self._inputs[label]}, "
                    f"and is now {now[label]}. Tune again, pass it as start=, or pass its .proposal to use it as it is."
                )

    def _pilots(self) -> list[dict[str, Any]]:
        return [
            entry for entry in self.history if entry["stage"] in ("level", "climb", "refine")
        ]  # older files have climbs

    def plot(self, ax: Axes | None = None, *, label: str | None = None) -> Axes:
        """The variance that each pilot showed, against the model runs spent."""
        runs, variances = (
            [entry[name] or math.nan for entry in self._pilots()] for name in ("evaluations", "rel_variance")
        )
        return plots.history(ax, runs, variances, label)

    def plot_params(self, ax: Axes | None = None, *, names: list[str] | None = None) -> Axes:
        """The best value of each parameter (by default the first seven) against the model runs spent."""
        for name in set(names or ()) - set(self.params):
            raise unknown("parameter", name, self.params)
        pilots = self._pilots()
        # What one pilot found is what the next one sampled.
        found = ([entry["params"] for entry in pilots] + [self.params])[1:]
        paths = {name: [params.get(name, math.nan) for params in found] for name in names or list(self.params)[:7]}
        return plots.parameter_paths(ax, [entry["evaluations"] for entry in pilots], paths)

    def plot_density(
        self, model: BaseModel | Question, name: str | None = None, ax: Axes | None = None, *, state: Any = None
    ) -> Axes:
        """The proposal for one input (the first tilted, by default) against its true density, in that `state`."""
        model = model.model if isinstance(model, Question) else model
        proposal, slots = (
            bind(self.proposal, model._slots, simulation=model._simulation),
            {s.label: s for s in model._slots},
        )
        tilted = proposal.family if isinstance(proposal, Product) else {}
        name = name or next(iter(tilted or slots))
        if name not in slots:
            raise unknown("input", name, slots)
        if slots[name].options or slots[name].varying:
            raise ArgumentError(f"Input {name!r} gets its law at each draw, so it has no one density to plot.")
        law, rng, size = slots[name].law, np.random.default_rng(0), 100_000
        states = None if state is None else np.tile(np.array(state, dtype=float), (size, 1))
        family = tilted.get(name, Untilted())
        if not tilted and (model._simulation or isinstance(proposal, NoProposal)) and not proposal.plain:
            raise ArgumentError("This tuning does not tilt each input on its own, so it has no density for one.")
        drawn = family._sample(law, rng, size, states) if tilted else proposal.sample(rng, size).draws[name].value
        ends = np.append(np.quantile(drawn, [0.002, 0.99]), law.from_normal(np.array([-2.9, 2.3])))
        values = np.linspace(ends.min(), ends.max(), 300 if tilted else 80)
        values = np.unique(law.quantile(law.cumulative(values))) if law.discrete else values
        if tilted:
            heights = np.exp(family._log_density(law, values, None if states is None else states[: len(values)]))
        else:
            # A joint proposal has no marginal density in closed form.
            edges = np.concatenate([values[:1], (values[1:] + values[:-1]) / 2, values[-1:]])
            heights = np.histogram(drawn, edges)[0] / len(drawn) / (1.0 if law.discrete else np.diff(edges))
        curves = {"true": np.exp(law.log_density(values)), "proposal": heights}
        return plots.densities(ax, name, values, curves, discrete=law.discrete)


def load(path: str | os.PathLike[str]) -> Tuning:
    """Read what `Tuning.save` wrote. A family of your own must be defined first; the file itself runs no code."""
    try:
        data = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise SavedFileError(f"Cannot read {path}: {error.strerror}.") from error
    except (ValueError, RecursionError):
        raise SavedFileError(f"{path} is truncated, or is not JSON. Restore it, or tune and save again.") from None
    if not isinstance(data, dict) or data.get("format") != FORMAT or not isinstance(data.get("version"), int):
        raise SavedFileError(f"{path} is not a saved tuning. Tuning.save and `adaptis tune --save` write those.")
    if data["version"] > VERSION:
        raise SavedFileError(
            f"{path} is from a newer version of adaptis "
            f"(format {data['version']}; this one reads up to {VERSION}). Upgrade."
        )
    try:
        return Tuning(
            params=dict(data["params"]),
            proposal=decode(data["proposal"]),
            history=list(data["history"]),
            converged=bool(data["converged"]),
            evaluations=int(data["evaluations"]),
            method=str(data["method"]),
            warnings=list(data["warnings"]),
            _family=decode(data["family"]),
            _inputs=dict(data["inputs"]),
            _from_file=True,
            check=_check_from(data.get("check")),
            _unchecked=data.get("unchecked"),
            notes=list(data.get("notes", [])),
            _caveats=_caveats_from(data),
        )
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise SavedFileError(f"{path} is damaged ({error!r}). Restore it, or tune and save again.") from None


def _caveats_from(data: dict[str, Any]) -> Caveats | None:
    """Before version 11 there was only the check's share, which serves runs of any length; before 12, its question."""
    check = _check_from(data.get("check"))
    if "caveats" not in data:
        return Caveats([check.missed], inputs=check.inputs, question=check.question) if check else None
    if (found := data["caveats"]) is None:
        return None
    missed, unseen, cycles = (list(map(float, found[name])) for name in ("missed", "unseen", "long_cycles"))
    inputs, objections = (list(map(str, found[name])) for name in ("inputs", "objections"))
    question = str(found.get("question", check.question if check else ""))
    return Caveats(missed, unseen, cycles, inputs, objections, int(found["runs"]), int(found["pilot"]), question)


def _check_from(data: Any) -> Check | None:
    if data is None:
        return None
    low, high = (math.inf if end is None else float(end) for end in data["interval"])  # JSON has no infinity
    return Check(float(data["value"]), (low, high), float(data["missed"]), tuple(data["inputs"]), str(data["question"]))
