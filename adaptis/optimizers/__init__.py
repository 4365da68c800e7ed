"""Ways to tune a family. Each works from recorded pilots alone, and so with every kind of model."""

from ._cross_entropy import CrossEntropy
from ._newton import Newton
from ._optuna import Optuna

__all__ = ["CrossEntropy", "Newton", "Optuna"]
