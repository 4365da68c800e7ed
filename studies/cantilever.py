"""A steel cantilever under correlated snow and wind, which fails if it yields or if it sags too far.

The figures are an illustration. Units are newtons and millimetres.
"""

import numpy as np
from scipy import stats

import adaptis as ais

LENGTH, WIDTH, DEPTH = 2000.0, 60.0, 100.0


def cantilever(snow, wind, strength, stiffness):
    stress = 6 * LENGTH * (snow / (WIDTH * DEPTH**2) + wind / (DEPTH * WIDTH**2))
    sag = 4 * LENGTH**3 / (stiffness * WIDTH * DEPTH) * np.hypot(snow / DEPTH**2, wind / WIDTH**2)
    return {"utilisation": stress / strength, "sag": sag}


def study(correlation: float = 0.4, most_sag: float = 24.0) -> ais.Study:
    inputs = {
        "snow": stats.gumbel_r(2500, 250),
        "wind": stats.gumbel_r(900, 100),
        "strength": stats.lognorm(0.17, scale=290),
        "stiffness": stats.lognorm(0.06, scale=205_000),
    }
    beam = ais.Model(cantilever, inputs, copula=ais.Copula({("snow", "wind"): correlation}, measure="pearson"))
    return ais.Study(beam["utilisation"].above(1) | beam["sag"].above(most_sag), {"automatic": None})
