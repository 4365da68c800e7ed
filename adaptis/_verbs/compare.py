"""`compare`."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from .._errors import AdaptisError, ArgumentError, CompiledDiffersError, PathTooLongError, warn
from .._models.questions import Question
from .._results.comparison import Comparison
from .._results.estimate import Estimate
from .._sampling.workers import Seeds
from .estimate import Request, quiet_estimate
from .setup import checked, faithful

_CONTRADICTION = 5.0  # standard errors between two rows. There are many pairs, and terms are skewed


@faithful
def compare(
    question: Question,
    families: Mapping[str, Any],
    *,
    optimizer: Any = None,
    n: int | None = None,
    rel_error: float | None = None,
    max_evaluations: int | None = None,
    max_seconds: float | None = None,
    confidence: float = 0.95,
    rng: Any = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    check: bool | None = None,
) -> Comparison:
    """Tune and estimate with each labelled family, and with plain Monte Carlo under the label "plain".

    The limits are those of `estimate` and apply to each row; with none, n is 100,000. A family that fails is
    reported in the result's `errors`, and the rest go on. The first row that needs samples of the event explores
    for them all.
    """
    checked(question).model._prepare()
    request = Request(optimizer, n, rel_error, max_evaluations, max_seconds, confidence, rng, n_jobs, progress, check)
    if not isinstance(families, Mapping):
        raise ArgumentError("families must be a dict from labels to families, as in {'mine': {'gap': Exponential()}}.")
    if request.unlimited:
        request = replace(request, n=100_000)
    rows, plain = {str(label): family for label, family in families.items()}, "plain"
    while rows.get(plain, {}) != {}:
        plain += " Monte Carlo"
    # Plain Monte Carlo would spend the whole default budget on an error target that it cannot reach.
    unbounded = request.n is max_evaluations is max_seconds is None
    seeds, estimates, explored = Seeds(question.model._seed if rng is None else rng), {}, None
    errors: dict[str, str] = {}
    for label, family in {plain: {}, **rows}.items():
        try:
            own = replace(request, rng=seeds.take(), n=1_000_000 if unbounded and label == plain else request.n)
            found, tuned = quiet_estimate(question, family, own, explored)
            estimates[label], explored = found, explored or (tuned if tuned.exploration else None)
            if found._interrupted:
                raise KeyboardInterrupt
        except KeyboardInterrupt:
            if not estimates:
                raise
            errors |= {left: "The comparison was interrupted by Ctrl-C." for left in rows if left not in estimates}
            break
        except Exception as error:
            # With no family involved, the fault is in the arguments or the model, unless only tilted paths end.
            if (label == plain and not isinstance(error, PathTooLongError)) or isinstance(error, CompiledDiffersError):
                raise
            errors[label] = str(error) if isinstance(error, AdaptisError) else repr(error)
    if not estimates:
        raise PathTooLongError(errors[plain])
    for label, text in errors.items():
        warn(f"The family {label!r} failed: {text}")
    estimates = {label: _beside(found, estimates, question) for label, found in estimates.items()}
    return Comparison(str(question), estimates, errors, plain)


def _beside(found: Estimate, rows: Mapping[str, Estimate], question: Question) -> Estimate:
    """Not reliable, if a reliable row contradicts it. A probability errs low; else a checked row is believed."""
    for label, other in rows.items() if found.reliable else ():
        gap, error = other.value - found.value, math.hypot(found.stderr, other.stderr)
        apart = abs(gap) > _CONTRADICTION * error and not math.isclose(found.value, other.value)
        believed = gap < 0 if question.level is not None else found.check and not other.check
        if other.reliable and apart and not believed:
            text = f"The row {label!r} gives {other.value:.4g}, which contradicts this one. It may miss a cause."
            return replace(found, reliable=False, warnings=[text, *found.warnings])
    return found
