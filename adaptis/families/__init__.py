"""Families of proposal distributions.

A parameter given as a number is fixed, and one left out is tuned. A family with every parameter fixed is a proposal.
"""

from ._base import Family
from ._by_state import ByState
from ._cut import Cut
from ._dependent import Dependent
from ._gaussian_mixture import GaussianMixture
from ._mixtures import Defensive, Mixture
from ._shapes import Exponential, Gamma, Normal, Pareto, Uniform
from ._splitting import Splitting
from ._tilts import HazardRate, ScaledRate, Tilted

__all__ = [
    "ByState",
    "Cut",
    "Defensive",
    "Dependent",
    "Exponential",
    "Family",
    "Gamma",
    "GaussianMixture",
    "HazardRate",
    "Mixture",
    "Normal",
    "Pareto",
    "ScaledRate",
    "Splitting",
    "Tilted",
    "Uniform",
]
