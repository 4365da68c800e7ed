"""What each command computes, and the figures that go with it."""

from __future__ import annotations

import argparse
import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from .. import compare, estimate, load, optimizers, sweep, tune
from .._errors import ArgumentError, unknown
from .._reports.tables import Result
from .._results.tuning import Tuning
from .._verbs.study import Study

_OPTIMIZERS = {"cross-entropy": optimizers.CrossEntropy, "newton": optimizers.Newton, "optuna": optimizers.Optuna}


@dataclass
class Outcome:
    results: dict[str, Result]
    reliable: bool
    figures: dict[str, Callable[[Any], object]] = field(default_factory=dict)
    tuning: Tuning | None = None
    interrupted: bool = False


def _keywords(options: argparse.Namespace) -> dict[str, Any]:
    names = "n", "rel_error", "max_evaluations", "max_seconds"
    limits = {name: value for name in names if (value := getattr(options, name, None)) is not None}
    optimizer = _OPTIMIZERS[options.optimizer]() if options.optimizer else None
    return {"rng": options.seed, "n_jobs": options.jobs, "optimizer": optimizer, **limits}


def _family(study: Study, label: str | None) -> Any:
    families = {"plain": {}, **study.families}
    if label is not None and label not in families:
        raise unknown("family", label, families)
    return None if label is None else families[label]


def _tuning_figures(study: Study, tuning: Tuning) -> dict[str, Callable[[Any], object]]:
    figures: dict[str, Callable[[Any], object]] = {}
    fixed = {slot.label for slot in study.question.model._slots if not (slot.options or slot.varying)}
    if tuning._pilots():
        figures |= {"tuning history": tuning.plot, "parameters": tuning.plot_params}
    for name in list(tuning.proposal)[:4] if isinstance(tuning.proposal, dict) else []:
        if not tuning.proposal[name]._reads_state and name in fixed:
            figures[f"density of {name}"] = functools.partial(tuning.plot_density, study.question, name)
    return figures


def run_estimate(study: Study, options: argparse.Namespace) -> Outcome:
    if options.tuning and options.family:
        raise ArgumentError("A saved tuning has its own family. Give --tuning or --family, not both.")
    family = load(options.tuning) if options.tuning else _family(study, options.family)
    found = estimate(study.question, family, **_keywords(options))
    figures = {"running estimate": found.plot, "weights": found.plot_weights, **_tuning_figures(study, found.tuning)}
    return Outcome({"estimate": found}, found.reliable, figures, found.tuning, found._interrupted)


def run_tune(study: Study, options: argparse.Namespace) -> Outcome:
    start = load(options.tuning) if options.tuning else None
    found = tune(study.question, _family(study, options.family), start=start, **_keywords(options))
    interrupted = any("Ctrl-C" in text for text in found.warnings)
    return Outcome({"tuning": found}, found.converged, _tuning_figures(study, found), found, interrupted)


def run_compare(study: Study, options: argparse.Namespace) -> Outcome:
    found = compare(study.question, study.families or {"automatic": None}, **_keywords(options))
    best = next(iter(found.values()))
    figures = {"variance reduction": found.plot, "running estimates": found.plot_running, "weights": best.plot_weights}
    interrupted = any(
        "Ctrl-C" in text for text in [*found.errors.values(), *(w for e in found.values() for w in e.warnings)]
    )
    return Outcome(
        {"comparison": found}, best.reliable, figures | _tuning_figures(study, best.tuning), None, interrupted
    )


def run_sweep(study: Study, options: argparse.Namespace) -> Outcome:
    if not study.sweeps:
        raise ArgumentError("The study has no sweeps. Add sweeps={label: (family, parameter, values)} to its Study.")
    curves = {
        f"sweep {label}": sweep(
            study.question, _family(study, family) if isinstance(family, str) else family, *rest, **_keywords(options)
        )
        for label, (family, *rest) in study.sweeps.items()
    }
    reliable = all(curve.trusted.any() for curve in curves.values())
    return Outcome(dict(curves), reliable, {label: curve.plot for label, curve in curves.items()})


COMMANDS = {"estimate": run_estimate, "tune": run_tune, "compare": run_compare, "sweep": run_sweep}
