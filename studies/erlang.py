"""Calls blocked on a link with 16 lines (Hyytiä and Virtamo), with only the arrival rate tilted."""

import numpy as np
from scipy import linalg

import adaptis as ais
from adaptis import models
from adaptis.families import ByState, ScaledRate

RATE, LINES = 10.0, 16


def blocked_moments(rate: float, lines: int, horizon: float, alpha: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """From each starting state: the mean of the calls blocked, and the estimator's second moment at `alpha`.

    Holding times have mean 1. A tilted arrival multiplies the weight by 1 / alpha, and time by exp((alpha − 1) rate t).
    """
    busy = np.arange(lines + 1.0)
    blocking = np.diag(busy == lines).astype(float)

    def moments(alpha: float) -> np.ndarray:
        arrivals = rate / alpha * (np.eye(lines + 1, k=1) + blocking)
        chain = arrivals + np.diag(busy[1:], -1) - np.diag(busy + rate * (2 - alpha))
        counting = np.kron(np.eye(3), chain) + np.kron(np.eye(3, k=1), rate / alpha * blocking)
        return linalg.expm(counting * horizon)[: lines + 1].reshape(lines + 1, 3, -1).sum(axis=2)

    tilted = moments(alpha)
    return moments(1.0)[:, 1], tilted[:, 1] + 2 * tilted[:, 2]


def exact_variance(start: int, alpha: float) -> float:
    mean, square = blocked_moments(RATE, LINES, 1.0, alpha)
    return float(square[start] - mean[start] ** 2)


def study(start: int = 10) -> ais.Study:
    link = models.erlang_loss(RATE, 1.0, LINES, start, 1.0)
    families = {
        "automatic": None,
        "scaled rate": {"arrivals": ScaledRate()},
        "scaled rate by state": {"arrivals": ByState(ScaledRate())},
    }
    sweeps = {"alpha": ("scaled rate", "arrivals.alpha", np.linspace(1, 2, 50))}
    return ais.Study(link.mean(), families, sweeps, float(blocked_moments(RATE, LINES, 1.0)[0][start]))
