"""adaptis finds the importance-sampling distribution for your model, and estimates rare events with it."""

from . import families, models, optimizers
from ._errors import AdaptisError, AdaptisWarning
from ._exploring.check import Check
from ._inputs.chains import Choice, Varying
from ._inputs.conditional import Conditional
from ._inputs.copula import Copula
from ._inputs.measured import Empirical
from ._inputs.specs import iid
from ._models.function import Model
from ._models.questions import Question
from ._models.simulation import CycleModel, PathModel
from ._results.comparison import Comparison
from ._results.curves import Curve, TailCurve
from ._results.estimate import Estimate
from ._results.explanation import Explanation
from ._results.tuning import Tuning, load
from ._verbs.compare import compare
from ._verbs.estimate import estimate
from ._verbs.explain import explain
from ._verbs.study import Study
from ._verbs.sweep import sweep
from ._verbs.tail_curve import tail_curve
from ._verbs.tune import tune
from .families import Splitting

__version__ = "0.1.0"

__all__ = [
    "AdaptisError",
    "AdaptisWarning",
    "Check",
    "Choice",
    "Comparison",
    "Conditional",
    "Copula",
    "Curve",
    "CycleModel",
    "Empirical",
    "Estimate",
    "Explanation",
    "Model",
    "PathModel",
    "Question",
    "Splitting",
    "Study",
    "TailCurve",
    "Tuning",
    "Varying",
    "compare",
    "estimate",
    "explain",
    "families",
    "iid",
    "load",
    "models",
    "optimizers",
    "sweep",
    "tail_curve",
    "tune",
]
