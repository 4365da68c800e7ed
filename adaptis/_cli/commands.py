"""What each command computes, and the figures that go with it."""

from __future__ import annotations

import argparse
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import compare, estimate, explain, load, optimizers, sweep, tune
from .._errors import ArgumentError, unknown
from .._reports.tables import Result, figure, parameters, percent
from .._results.tuning import Tuning
from .._verbs.study import Study
from . import figures

_OPTIMIZERS = {"cross-entropy": optimizers.CrossEntropy, "newton": optimizers.Newton, "optuna": optimizers.Optuna}


@dataclass
class Outcome:
    results: dict[str, Result]
    reliable: bool
    lead: list[str]  # the sentences that a report begins with
    plots: figures.Plots = field(default_factory=dict)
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


def _given(study: Study, options: argparse.Namespace) -> tuple[Any, str]:
    """The family or the saved tuning, and what to call it."""
    if options.tuning and options.family:
        raise ArgumentError("A saved tuning has its own family. Give --tuning or --family, not both.")
    if options.tuning:
        return load(options.tuning), "the saved tuning"
    return _family(study, options.family), options.family or "automatic"


def run_estimate(study: Study, options: argparse.Namespace) -> Outcome:
    family, label = _given(study, options)
    found = estimate(study.question, family, **_keywords(options))
    plots = figures.of_estimate(study, found, label)
    return Outcome({"estimate": found}, found.reliable, [found._sentence()], plots, found.tuning, found._interrupted)


def run_explain(study: Study, options: argparse.Namespace) -> Outcome:
    found = explain(study.question, _given(study, options)[0], **_keywords(options))
    own, lead = found.estimate, [found.estimate._sentence()]
    lead += [
        f"Its main cause, with {percent(cause.share)} of it, is {cause.description}." for cause in found.causes[:1]
    ]
    return Outcome(
        {"explanation": found}, own.reliable, lead, figures.of_explanation(found), own.tuning, own._interrupted
    )


def run_tune(study: Study, options: argparse.Namespace) -> Outcome:
    start = load(options.tuning) if options.tuning else None
    found = tune(study.question, _family(study, options.family), start=start, **_keywords(options))
    interrupted = any("Ctrl-C" in text for text in found.warnings)
    lead = f"Tuning {'converged' if found.converged else 'did NOT converge'}, and is {found._check_text()}."
    plots = figures.of_tuning(study, found, options.family or "automatic")
    return Outcome({"tuning": found}, found.converged, [lead], plots, found, interrupted)


def run_compare(study: Study, options: argparse.Namespace) -> Outcome:
    found = compare(study.question, study.families or {"automatic": None}, **_keywords(options))
    label, best = next(iter(found.items()))
    texts = [*found.errors.values(), *(text for each in found.values() for text in each.warnings)]
    lead = [
        best._sentence(),
        f"The best family is “{label}”, with a variance reduction of {figure(best.variance_reduction)}.",
    ]
    interrupted = any("Ctrl-C" in text for text in texts)
    return Outcome({"comparison": found}, best.reliable, lead, figures.of_comparison(study, found), None, interrupted)


def run_sweep(study: Study, options: argparse.Namespace) -> Outcome:
    if not study.sweeps:
        raise ArgumentError("The study has no sweeps. Add sweeps={label: (family, parameter, values)} to its Study.")
    keywords = {name: value for name, value in _keywords(options).items() if name not in ("n", "max_seconds")}
    curves = {
        label: sweep(study.question, _family(study, family) if isinstance(family, str) else family, *rest, **keywords)
        for label, (family, *rest) in study.sweeps.items()
    }
    lead = [
        f"The variance is least at {parameters(dict(zip(curve._names(), np.atleast_1d(curve.best), strict=True)))}"
        f"{'' if curve.trusted.any() else ', but it is NOT pinned down'} (“{label}”)."
        for label, curve in curves.items()
    ]
    reliable = all(curve.trusted.any() for curve in curves.values())
    plots = {f"sweep {label}": figures.of_curve(curve, label) for label, curve in curves.items()}
    return Outcome({f"sweep {label}": curve for label, curve in curves.items()}, reliable, lead, plots)


def run_report(study: Study, options: argparse.Namespace) -> Outcome:
    compared = run_compare(study, options)
    if compared.interrupted or not study.sweeps:
        return compared
    swept, (first, *rest) = run_sweep(study, options), compared.plots.items()
    plots = dict([first]) | swept.plots | dict(rest)
    return Outcome(compared.results | swept.results, compared.reliable, compared.lead + swept.lead, plots)


COMMANDS = {
    "estimate": run_estimate,
    "explain": run_explain,
    "tune": run_tune,
    "compare": run_compare,
    "sweep": run_sweep,
    "report": run_report,
}
