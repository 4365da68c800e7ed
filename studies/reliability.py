"""Ten problems of the 2019 black-box reliability challenge (TNO). Failure is a margin below 0."""

import numpy as np
from scipy import stats

import adaptis as ais
from adaptis.families import GaussianMixture

ROOT_2 = np.sqrt(2)
PAIR = {"a": stats.norm(), "b": stats.norm()}


def lognormal(mean: float, sd: float):
    spread = np.log1p((sd / mean) ** 2)
    return stats.lognorm(np.sqrt(spread), scale=mean * np.exp(-spread / 2))


# The margin, its inputs, and the exact probability of failure.
PROBLEMS = {
    "RP8": (
        lambda x, y, z: x @ [1, 2, 2, 1] - 5 * y - 5 * z,
        {"x": ais.iid(lognormal(120, 12), 4), "y": lognormal(50, 10), "z": lognormal(40, 8)},
        7.8979e-4,
    ),
    "RP22": (lambda a, b: 2.5 - (a + b) / ROOT_2 + 0.1 * (a - b) ** 2, PAIR, 4.2073e-3),
    "RP25": (lambda a, b: np.maximum(a**2 - 8 * b + 16, -16 * a + b + 32), PAIR, 4.1486e-5),
    "RP28": (lambda a, b: a * b - 146.14, {"a": stats.norm(78064, 11710), "b": stats.norm(0.0104, 0.00156)}, 1.4533e-7),
    "RP35": (lambda a, b: np.minimum(2 - b + np.exp(-0.1 * a**2) + (0.2 * a) ** 4, 4.5 - a * b), PAIR, 3.4789e-3),
    "RP54": (lambda x: x.sum(axis=1) - 8.951, {"x": ais.iid(stats.expon(), 20)}, 9.9060e-4),
    "RP63": (lambda x: 0.1 * (x[:, 1:] ** 2).sum(axis=1) - 4.5 - x[:, 0], {"x": ais.iid(stats.norm(), 100)}, 3.7694e-4),
    "RP75": (lambda a, b: 3 - a * b, PAIR, 9.8193e-3),
    "RP107": (lambda x: 5 * np.sqrt(10) - x.sum(axis=1), {"x": ais.iid(stats.norm(), 10)}, 2.8665e-7),
    "four-branch": (
        lambda a, b: np.minimum(3 + 0.1 * (a - b) ** 2 - abs(a + b) / ROOT_2, 7 / ROOT_2 - abs(a - b)),
        PAIR,
        2.2228e-3,
    ),
}


def study(problem: str = "four-branch") -> ais.Study:
    margin, inputs, exact = PROBLEMS[problem]
    return ais.Study(
        ais.Model(margin, inputs).below(0), {"automatic": None, "one Gaussian": GaussianMixture(1)}, exact=exact
    )
