"""Queues with a second cause that begins part of the way up, in forms that `triggers` lacks."""

import collections

import numpy as np
from scipy import sparse, stats
from scipy.sparse import linalg

import adaptis as ais

from .exact import first_passage

UNIFORM, NORMAL, WORK = stats.uniform(), stats.norm(), stats.poisson(1.3)
_MASSES = WORK.pmf(np.arange(30))
LEVEL = 24


def _slots(jobs, mode, served=2, chance=1.0):
    return [((max(jobs + work - served, 0), mode), chance * mass) for work, mass in enumerate(_MASSES)]


def _overflow(jumps):
    """From three jobs, before the queue empties."""
    return first_passage((3, 0), jumps, lambda state: state[0] > LEVEL, ends=lambda state: state[0] == 0)


def _halved_from(armed, chance):
    """Mode 1 serves one job in a slot."""

    def jumps(state):
        jobs, mode = state
        own = 1.0 if mode else chance * (jobs >= armed)
        return _slots(jobs, 0, 2, 1 - own) + _slots(jobs, 1, 1, own)

    return jumps


def _with_a_window(path):
    jobs, most, served = 3, 3, 2
    while 0 < jobs <= LEVEL:
        if jobs >= 9 and 0.4 < path.draw("fault") < 0.4 + 5e-7:
            served = 1
        jobs = max(jobs + path.draw("work") - served, 0)
        most = max(most, jobs)
    return most


def window_midway():
    model = ais.PathModel(_with_a_window, {"fault": UNIFORM, "work": WORK})
    return ais.Study(model.above(LEVEL), exact=_overflow(_halved_from(9, 5e-7)))


def _with_a_coincidence(path):
    jobs, most, served = 3, 3, 2
    while 0 < jobs <= LEVEL:
        heat, noise = path.draw("heat"), path.draw("noise")
        if jobs >= 8 and min(heat, noise) > 3.3:
            served = 1
        jobs = max(jobs + path.draw("work") - served, 0)
        most = max(most, jobs)
    return most


def coincidence_midway():
    model = ais.PathModel(_with_a_coincidence, {"heat": NORMAL, "noise": NORMAL, "work": WORK})
    return ais.Study(model.above(LEVEL), exact=_overflow(_halved_from(8, NORMAL.sf(3.3) ** 2)))


def _with_two_faults(path):
    jobs, most, faults = 3, 3, 0
    while 0 < jobs <= LEVEL:
        faults += path.draw("fault") * (jobs >= 7)
        jobs = max(jobs + path.draw("work") - (2 if faults < 2 else 1), 0)
        most = max(most, jobs)
    return most


def two_faults():
    def jumps(state):
        jobs, faults = state
        own = 1e-4 * (jobs >= 7 and faults < 2)
        return _slots(jobs, faults, 2 - faults // 2, 1 - own) + _slots(jobs, faults + 1, 2 - min(faults, 1), own)

    model = ais.PathModel(_with_two_faults, {"fault": stats.bernoulli(1e-4), "work": WORK})
    return ais.Study(model.above(LEVEL), exact=_overflow(jumps))


def _with_a_hazard(path):
    jobs, most, served = 3, 3, 2
    while 0 < jobs <= LEVEL:
        if path.draw("life") < 1e-11 * jobs**4:
            served = 1
        jobs = max(jobs + path.draw("work") - served, 0)
        most = max(most, jobs)
    return most


def rising_hazard():
    def jumps(state):
        return _halved_from(0, -np.expm1(-1e-11 * state[0] ** 4))(state)

    model = ais.PathModel(_with_a_hazard, {"life": stats.expon(), "work": WORK})
    return ais.Study(model.above(LEVEL), exact=_overflow(jumps))


def _one_of_four(path):
    jobs, most, served = 3, 3, 2
    while 0 < jobs <= LEVEL:
        for part in range(4):
            if path.draw("strength", index=part) < 0 and jobs >= 4 + 3 * part:
                served = 1
        jobs = max(jobs + path.draw("work") - served, 0)
        most = max(most, jobs)
    return most


def four_parts():
    margins = np.array([5.9, 5.45, 5.0, 4.5])

    def jumps(state):
        return _halved_from(0, NORMAL.sf(margins)[state[0] >= 4 + 3 * np.arange(4)].sum())(state)

    model = ais.PathModel(_one_of_four, {"strength": [stats.norm(each) for each in margins], "work": WORK})
    return ais.Study(model.above(LEVEL), exact=_overflow(jumps))


def _cycle(path):
    jobs, served = 0, 2
    while True:
        path.observe(jobs)
        if jobs >= 8 and path.draw("fault"):
            jobs += 14
        jobs = max(jobs + path.draw("work") - served, 0)
        if jobs == 0:
            return


def _steady_tails():
    rates = collections.Counter()
    for jobs in range(120):
        own = 5e-7 * (jobs >= 8)
        for (after, _), mass in _slots(jobs, 0, 2, 1 - own) + _slots(jobs + 14, 0, 2, own):
            rates[min(after, 119), jobs] += mass
    moves = sparse.csc_array((list(rates.values()), tuple(zip(*rates, strict=True))))
    visits = linalg.spsolve(sparse.eye_array(119, format="csc") - moves[1:, 1:], moves.toarray()[1:, 0])
    return np.cumsum(visits[::-1])[::-1] / (1 + visits.sum())


def batch_midway():
    model = ais.CycleModel(_cycle, {"fault": stats.bernoulli(5e-7), "work": WORK})
    return ais.Study(model.above(LEVEL), exact=_steady_tails()[LEVEL])


def shortfall_midway():
    tails = _steady_tails()
    tail = np.sqrt(tails[LEVEL] * tails[LEVEL - 1])
    model = ais.CycleModel(_cycle, {"fault": stats.bernoulli(5e-7), "work": WORK})
    return ais.Study(model.shortfall(1 - tail), exact=LEVEL + tails[LEVEL:].sum() / tail)


def _ruin(path):
    """Claims of mean 1 come at rate 1. A low reserve may start a run, which takes all of it."""
    reserve = lowest = 0.0
    while reserve < 40:
        reserve += 1.5 * path.draw("gap") - path.draw("claim")
        if reserve < -25 and path.draw("panic") > 5.2:
            reserve -= 100
        lowest = min(lowest, reserve)
        if lowest < -70:
            break
    return lowest


def bank_run():
    """On a grid of the reserve, since a step's density has two exponential sides."""
    edges = np.linspace(-70, 40, 2201)
    middles, own = (edges[1:] + edges[:-1]) / 2, NORMAL.sf(5.2)

    def below(step):
        return np.where(step < 0, 0.4 * np.exp(np.minimum(step, 0)), 1 - 0.6 * np.exp(-np.maximum(step, 0) / 1.5))

    def moves(starts):
        cumulative = below(edges - starts[:, None])
        masses = np.diff(cumulative)
        return masses * (1 - own * (middles < -25)), cumulative[:, 0] + own * masses[:, middles < -25].sum(axis=1)

    going, ending = moves(middles)
    first, at_once = moves(np.zeros(1))
    exact = first @ np.linalg.solve(np.eye(len(middles)) - going, ending) + at_once
    model = ais.PathModel(_ruin, {"gap": stats.expon(), "claim": stats.expon(), "panic": NORMAL})
    return ais.Study(model.below(-70), exact=float(exact[0]))


MIDWAY = {
    case.__name__: case
    for case in (
        window_midway,
        coincidence_midway,
        two_faults,
        rising_hazard,
        four_parts,
        batch_midway,
        shortfall_midway,
        bank_run,
    )
}
