"""Reed and Frost's chain-binomial epidemic: each case infects each susceptible person with the same small chance."""

import numpy as np
from scipy import stats

import adaptis as ais
from adaptis.families import ByState, Tilted


def final_size(path, people, contact):
    susceptible, cases = people - 1, 1
    while cases and not path.reached(people - susceptible):
        cases = path.draw("cases", params=(susceptible, 1 - (1 - contact) ** cases), state=(susceptible, cases))
        susceptible -= cases
    return people - susceptible


def exact(people: int, contact: float, size: int) -> float:
    """The chance of more than `size` cases, backward over the number so far and the number infectious."""
    beyond = np.zeros((size + 1, size + 1))
    for total in range(size, 0, -1):
        new = np.arange(1, size - total + 1)
        infections = stats.binom(people - total, 1 - (1 - contact) ** np.arange(size + 1)[:, None])
        beyond[total] = infections.sf(size - total)[:, 0] + infections.pmf(new) @ beyond[total + new, new]
    return float(beyond[1, 1])


def study(people: int = 500, reproduction: float = 0.7, size: int = 125) -> ais.Study:
    contact = reproduction / people
    model = ais.PathModel(final_size, {"cases": ais.Varying(stats.binom)}, args=(people, contact))
    families = {"automatic": None, "one tilt": Tilted(), "by state": ByState(Tilted()), "splitting": ais.Splitting()}
    return ais.Study(model.above(size), families, exact=exact(people, contact, size))
