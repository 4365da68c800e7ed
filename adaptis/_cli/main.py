"""Results go to standard output; progress, warnings and errors to standard error."""

from __future__ import annotations

import argparse
import contextlib
import json
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import joblib

from .._errors import AdaptisWarning, ArgumentError
from .._reports.page import write_report
from .._results.saved import SavedFileError
from .._verbs.study import Study
from . import arguments, studies
from .commands import COMMANDS, Outcome


def main(argv: Sequence[str] | None = None) -> int:
    options = arguments.parser().parse_args(argv)
    try:
        if options.verb == "new":
            studies.write_template(options.study)
            _say(f"Wrote {options.study}. Run it with: adaptis estimate {options.study}")
            return arguments.OK
        return _run(options)
    except KeyboardInterrupt:
        _say("adaptis: interrupted")
        return arguments.INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return arguments.OK
    except Exception as error:
        _say(f"adaptis: error: {studies.describe(error, options.study)}")
        return (
            arguments.MISUSE if isinstance(error, ArgumentError | SavedFileError | OSError) else arguments.STUDY_FAILED
        )


def _say(text: str) -> None:
    print(text, file=sys.stderr)


def _run(options: argparse.Namespace) -> int:
    save = getattr(options, "save", None)
    # What a study prints is not a result, and must not spoil the JSON.
    with warnings.catch_warnings(), contextlib.redirect_stdout(sys.stderr):
        warnings.simplefilter("always", AdaptisWarning)
        warnings.showwarning = lambda message, *_, **__: _say(f"adaptis: warning: {message}")
        study = studies.read_study(options.study, dict(options.set))
        # Before the work, so that none of it is lost to a bad path.
        for folder in filter(None, [options.out, save and save.parent]):
            folder.mkdir(parents=True, exist_ok=True)
        with _cluster(options):
            outcome = COMMANDS[options.verb](study, options)
    try:
        _show(study, outcome, options)
    finally:
        if save and outcome.tuning:
            outcome.tuning.save(save)
        if options.out:
            title = f"{options.study.stem}: {study.question._worded()}"
            lead = (
                outcome.lead[:1]
                + ([] if study.exact is None else [f"The exact value is {study.exact:.7g}."])
                + outcome.lead[1:]
            )
            _say(f"Wrote {write_report(options.out, title, lead, outcome.reliable, outcome.results, outcome.plots)}")
    return arguments.INTERRUPTED if outcome.interrupted else arguments.OK if outcome.reliable else arguments.UNRELIABLE


@contextlib.contextmanager
def _cluster(options: argparse.Namespace) -> Iterator[None]:
    if not options.scheduler:
        yield
        return
    try:
        import cloudpickle
        from distributed import Client
    except ImportError:
        raise ArgumentError(
            "--scheduler needs Dask. Install adaptis with its dask extra: pip install '.[dask]'"
        ) from None
    try:
        client = Client(options.scheduler, timeout=10)
    except (OSError, ValueError) as error:
        raise ArgumentError(f"No Dask scheduler answers at {options.scheduler}: {error}. Check the address.") from None
    # Workers do not have the files beside the study.
    for module in studies.modules_beside(options.study):
        cloudpickle.register_pickle_by_value(module)
    with client, joblib.parallel_config(backend="dask"):
        yield


def _show(study: Study, outcome: Outcome, options: argparse.Namespace) -> None:
    exact = {} if study.exact is None else {"exact": float(study.exact)}
    if options.json:
        data: dict[str, Any] = {label.removeprefix("sweep "): part.to_dict() for label, part in outcome.results.items()}
        first, *_ = data.values()
        sweeps = {"sweeps": dict(list(data.items())[options.verb == "report" :])}
        data = sweeps if options.verb == "sweep" else first | sweeps if options.verb == "report" else first
        print(json.dumps(data | exact, indent=2, allow_nan=False))
        return
    from rich.console import Console

    encoding = sys.stdout.encoding or "utf-8"
    for result in outcome.results.values():
        table = result._table()
        if options.verb in ("estimate", "tune"):
            # Its warnings have gone to standard error.
            table = replace(table, notes=[text for text in table.notes if text.startswith("Note")])
        if sys.stdout.isatty():
            Console().print(table)
        else:
            print(table.text().encode(encoding, "replace").decode(encoding))
    if exact and options.verb not in ("tune", "sweep"):
        print(f"Exact: {study.exact:.7g}")
