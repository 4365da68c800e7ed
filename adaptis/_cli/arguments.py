"""What the command line accepts."""

from __future__ import annotations

import argparse
import ast
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__

OK, STUDY_FAILED, MISUSE, UNRELIABLE, INTERRUPTED = 0, 1, 2, 3, 130
_EXIT_CODES = """exit codes:
  0    done
  1    the study or its model failed
  2    a mistake in the arguments, the settings or a file
  3    done, but the result is not reliable
  130  interrupted"""
_VERBS = {
    "estimate": "tune, then estimate with an interval",
    "explain": "estimate, and say how the event happens and which inputs matter",
    "tune": "find the best proposal",
    "compare": "rank the study's families",
    "sweep": "show variance against a parameter",
    "report": "tune and compare the study's families, and run its sweeps",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(MISUSE, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


def _setting(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals or not name.strip():
        raise argparse.ArgumentTypeError(f"{text!r} must be name=value")
    try:
        return name.strip(), ast.literal_eval({"true": "True", "false": "False"}.get(value, value))
    except (ValueError, SyntaxError):
        return name.strip(), value


def parser() -> argparse.ArgumentParser:
    style: dict[str, Any] = {
        "epilog": _EXIT_CODES,
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }
    top = _Parser(prog="adaptis", description="Estimate rare events by importance sampling, tuned for you.", **style)
    top.add_argument("--version", action="version", version=f"adaptis {__version__}")
    verbs = top.add_subparsers(dest="verb", required=True, metavar="COMMAND")
    verbs.add_parser("new", help="write a study to start from").add_argument("study", type=Path, metavar="FILE")
    for verb, summary in _VERBS.items():
        add = verbs.add_parser(verb, help=summary, description=summary.capitalize() + ".", **style).add_argument
        add("study", type=Path, metavar="STUDY", help="a Python file whose study(**settings) returns adaptis.Study")
        add("--set", type=_setting, action="append", default=[], metavar="NAME=VALUE", help="an argument of study()")
        add("--seed", type=int, metavar="N", help="makes the run repeatable")
        add("--jobs", type=int, metavar="N", help="workers; -1 for every core (default 1)")
        add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster with this scheduler")
        add("--json", action="store_true", help="print strict JSON")
        add("--out", type=Path, metavar="DIR", help="write tables, figures and report.html there")
        add("--optimizer", choices=["cross-entropy", "newton", "optuna"], help="default: the one that suits the family")
        add("--max-evaluations", type=float, metavar="N", help="most model runs, tuning included")
        if verb != "tune":
            add("--rel-error", type=float, metavar="X", help="stop at this standard error over the value")
        if verb in ("estimate", "explain", "compare", "report"):
            add("-n", "--n", type=float, metavar="N", help="size of the final run")
            add("--max-seconds", type=float, metavar="S", help="stop after this long")
        if verb in ("estimate", "explain", "tune"):
            add("--family", metavar="LABEL", help="one of the study's families, or plain (default: automatic)")
            add("--save", type=Path, metavar="FILE", help="save the tuning")
            add(
                "--tuning",
                type=Path,
                metavar="FILE",
                help=f"{'start from' if verb == 'tune' else 'use'} a saved tuning",
            )
    return top
