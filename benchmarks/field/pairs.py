"""A generator of systems: two of the written-out models side by side, of which either or both must fail.

They share no input, so the exact answer follows from theirs.
"""

import numpy as np

import adaptis as ais

from .awkward import AWKWARD
from .branches import BRANCHES
from .faults import FAULTS
from .further import FURTHER
from .idioms import IDIOMS
from .mixed import MIXED
from .models import CASES
from .rules import RULES
from .staged import STAGED
from .styles import STYLES

_MODELS = CASES | AWKWARD | BRANCHES | FAULTS | FURTHER | IDIOMS | MIXED | RULES | STAGED | STYLES
_LOG_ALIKE = np.log(5)  # two chances, so that losing either part of a union shows


def _can_be_joined(study):
    model = study.question.model
    if not isinstance(model, ais.Model) or study.question.level is None or study.exact < 1e-10:
        return False
    dependent = model.copula or any(isinstance(each, ais.Conditional) for each in model.inputs.values())
    return model.vectorized and not (dependent or model._system or model._output) and model.invalid == "raise"


def _joined(first, second):
    """A function that gives the outputs of both studies, and its inputs."""
    one, other = first.question.model, second.question.model
    inputs = {f"a_{name}": law for name, law in one.inputs.items()}
    inputs |= {f"b_{name}": law for name, law in other.inputs.items()}
    output_a, output_b = one.function, other.function

    def outputs(**values):
        return {
            "a": output_a(**{name: values[f"a_{name}"] for name in one.inputs}),
            "b": output_b(**{name: values[f"b_{name}"] for name in other.inputs}),
        }

    return outputs, inputs


def _events(first, second):
    model = ais.Model(*_joined(first, second))
    return [
        getattr(model[name], study.question.kind)(study.question.level) for name, study in (("a", first), ("b", second))
    ]


def either(first, second):
    one, other = _events(first, second)
    return ais.Study(one | other, exact=first.exact + second.exact - first.exact * second.exact)


def both(first, second):
    one, other = _events(first, second)
    return ais.Study(one & other, exact=first.exact * second.exact)


def the_worse(first, second):
    """The union again, as a function that returns the larger of two excesses."""
    outputs, inputs = _joined(first, second)

    def excess(output, question):
        return (1 if question.kind == "above" else -1) * (output - question.level) / (abs(question.level) or 1)

    def worse(**values):
        found = outputs(**values)
        return np.maximum(excess(found["a"], first.question), excess(found["b"], second.question))

    return ais.Study(ais.Model(worse, inputs).above(0), exact=either(first, second).exact)


def pair(seed):
    """Two studies of about the same chance."""
    names = np.random.default_rng(seed).permutation(sorted(_MODELS))
    studies = filter(_can_be_joined, (_MODELS[name]() for name in names))
    first = next(studies)
    return first, next(each for each in studies if abs(np.log(each.exact / first.exact)) < _LOG_ALIKE)


def union(seed):
    return either(*pair(seed))


def maximum(seed):
    return the_worse(*pair(seed))


def intersection(seed):
    return both(*pair(seed))
