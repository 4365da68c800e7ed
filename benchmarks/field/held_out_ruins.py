"""More walks that return only how they ended. One that guides a change goes to `ruins`."""

import math

from scipy import stats

import adaptis as ais

from .exact import first_passage
from .ruins import UNIFORM, reaches_the_top


def _upset(path):
    lead = 0
    while -6 < lead < 70:
        lead += 1 if path.draw("challenger") > path.draw("champion") + 0.2 else -1
    return lead > 0


def long_match():
    wins = stats.norm.sf(0.2 / math.sqrt(2))
    model = ais.PathModel(_upset, {"challenger": stats.norm(), "champion": stats.norm()})
    return ais.Study(model.above(0.5), exact=reaches_the_top(1 / wins - 1, 6, 76))


def _outbreak(path):
    ill = 3
    while ill:
        ill += path.draw("infected") - 1
        if ill >= 60:
            return 1
    return 0


def subcritical_outbreak():
    law = stats.poisson(0.85)
    exact = first_passage(
        3, lambda ill: [(ill + k - 1, law.pmf(k)) for k in range(20)], lambda ill: ill >= 60, ends=lambda ill: ill == 0
    )
    return ais.Study(ais.PathModel(_outbreak, {"infected": law}).above(0.5), exact=exact)


def _nucleates(path):
    size = 4
    while size > 0:
        if size == 80:
            return True
        size += 1 if path.draw("pick") < 0.4 + size / 1000 else -1
    return False


def nucleus():
    def jumps(size):
        return [(size + 1, 0.4 + size / 1000), (size - 1, 0.6 - size / 1000)]

    exact = first_passage(4, jumps, lambda size: size == 80, ends=lambda size: size == 0)
    return ais.Study(ais.PathModel(_nucleates, {"pick": UNIFORM}).above(0.5), exact=exact)


def _runs_dry(path):
    water = 150.0
    while 0 < water < 170:
        water += path.draw("rain") - path.draw("demand")
    return water <= 0


def reservoir_runs_dry():
    """exp(−rate × water) is a martingale, and both overshoots are exponential."""
    rate = 1 - 1 / 1.15
    below, above = math.exp(150 * rate) / (1 - rate), math.exp(-20 * rate) / (1 + 1.15 * rate)
    model = ais.PathModel(_runs_dry, {"rain": stats.expon(scale=1.15), "demand": stats.expon()})
    return ais.Study(model.above(0.5), exact=(1 - above) / (below - above))


def _leaves_by_either_side(path):
    place = 2 * path.draw("side") - 1
    while place != 0 and -45 < place < 80:
        outward = path.draw("pick") < (0.44 if place > 0 else 0.39)
        place += (1 if outward else -1) * (1 if place > 0 else -1)
    return place != 0


def either_wall():
    exact = (reaches_the_top(56 / 44, 1, 80) + reaches_the_top(61 / 39, 1, 45)) / 2
    model = ais.PathModel(_leaves_by_either_side, {"side": stats.bernoulli(0.5), "pick": UNIFORM})
    return ais.Study(model.above(0.5), exact=exact)


HELD_OUT_RUINS = {
    case.__name__: case for case in (long_match, subcritical_outbreak, nucleus, reservoir_runs_dry, either_wall)
}
