"""Groups of redundant units share one repairer, of rate 1. Is any group all down during the mission?"""

import numpy as np
from scipy import sparse, stats

import adaptis as ais
from adaptis.families import ScaledRate


def most_down(path, failure_rates, units, mission):
    """The repairer serves the first group that has a unit down. The state is every group's count."""
    groups = len(failure_rates)
    down, rates, left, most = np.zeros(groups), np.zeros(groups + 1), mission, 0.0
    while most < units:
        for group in range(groups):
            rates[group] = failure_rates[group] * (units - down[group])
        rates[groups] = down.any()
        which, wait = path.race("event", rates, state=down, until=left)
        if which < 0:
            break
        left -= wait
        if which == groups:
            which = 0
            while not down[which]:
                which += 1
            down[which] -= 1
        else:
            down[which] += 1
            most = max(most, down[which])
            if path.reached(most):
                break
    return most


def exact(failure_rates, units, mission) -> float:
    """By uniformisation, over the states in which no group is all down."""
    down = np.indices((units,) * len(failure_rates)).reshape(len(failure_rates), -1).T
    places, states = units ** np.arange(len(failure_rates))[::-1], np.arange(len(down))
    rates, last = np.array(failure_rates) * (units - down), down == units - 1
    busy, (rows, groups) = np.flatnonzero(down.any(axis=1)), np.nonzero(~last)
    targets = np.append(rows + places[groups], busy - places[(down[busy] > 0).argmax(axis=1)])
    moves = sparse.csr_array((np.append(rates[~last], np.ones(len(busy))), (targets, np.append(rows, busy))))
    leaving = rates.sum(axis=1) + down.any(axis=1)
    pace, where, total = leaving.max(), 1.0 * (states == 0), 0.0
    for running in stats.poisson(pace * mission).sf(np.arange(2 * pace * mission + 200)):
        total += running * where @ (rates * last).sum(axis=1) / pace
        where = (moves @ where + (pace - leaving) * where) / pace
    return float(total)


def study(failure_rates=(3e-4, 4e-4, 2.5e-4, 3.5e-4, 3e-4, 2e-4), units: int = 4, mission: float = 1000.0) -> ais.Study:
    events = ais.Choice([*(f"group {group} fails" for group in range(len(failure_rates))), "repair"])
    model = ais.PathModel(most_down, {"event": events}, args=(np.array(failure_rates), units, float(mission)))
    families = {"automatic": None, "an alpha each": ScaledRate(), "splitting": ais.Splitting()}
    return ais.Study(model.above(units - 1), families, exact=exact(failure_rates, units, mission))
