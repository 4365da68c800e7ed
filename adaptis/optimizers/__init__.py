"""Ways to tune a family. Each works from recorded samples alone, and so with every kind of model."""

from ._base import Objective, Optimizer
from ._cross_entropy import CrossEntropy
from ._newton import Newton
from ._optuna import Optuna

__all__ = ["CrossEntropy", "Newton", "Objective", "Optimizer", "Optuna"]
