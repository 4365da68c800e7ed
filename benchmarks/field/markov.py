"""Markov chains that try the limits of a solved table: hidden causes, a clock that matters, too many states."""

import math

import numpy as np
from scipy import linalg, stats

import adaptis as ais

from .exact import first_passage


def _furthest(path, horizon):
    count, furthest = 50, 0
    while True:
        which, wait = path.race("event", (5.0, 0.1 * count), until=horizon)
        if which < 0:
            return furthest
        count, horizon = count + 1 - 2 * which, horizon - wait
        furthest = max(furthest, 46 * (50 - count) // 35, count - 50)


def glut_or_shortage():
    """Two causes at opposite ends of one count."""
    exact = first_passage(50, lambda n: [(n + 1, 5.0), (n - 1, 0.1 * n)], lambda n: n > 96 or n < 15, within=30.0)
    return ais.Study(ais.PathModel(_furthest, {"event": ais.Choice(2)}, args=(30.0,)).above(46), exact=exact)


def _with_a_flood(path):
    jobs = most = 1
    while 0 < jobs < 60:
        which = path.choose("event", (1.0, 2.0, 4e-10 * (jobs > 3)), state=jobs)
        jobs += (1, -1, 50)[which]
        most = max(most, jobs)
    return most


def flood_of_jobs():
    """An option that is far rarer than any sample shows has a twentieth of the event."""
    exact = first_passage(
        1, lambda n: [(n + 1, 1), (n - 1, 2), (n + 50, 4e-10 * (n > 3))], lambda n: n > 29, ends=lambda n: n == 0
    )
    return ais.Study(ais.PathModel(_with_a_flood, {"event": ais.Choice(3)}).above(29), exact=exact)


def _rush_hour(path):
    waiting = most = 0
    for hour in range(8):
        left = 5.0
        while True:
            rates = (3.0 if hour in (2, 3) else 1.5, 4.0 * (waiting > 0))
            which, wait = path.race("event", rates, until=left)
            if which < 0:
                break
            waiting, left = waiting + 1 - 2 * which, left - wait
            most = max(most, waiting)
    return most


def rush_hour():
    """The rates change by the hour, and the race is cut off at each."""
    where = np.eye(1, 37)[0]
    for hour in range(8):
        rates = np.diag(np.full(36, 3.0 if hour in (2, 3) else 1.5), 1) + np.diag(np.append(np.full(35, 4.0), 0), -1)
        where = where @ linalg.expm(5 * (rates - np.diag(rates.sum(axis=1))))
    return ais.Study(ais.PathModel(_rush_hour, {"event": ais.Choice(2)}).above(35), exact=where[-1])


def _two_classes(path):
    urgent = routine = 0
    while True:
        rates = (0.3, 0.35, 1.0 * (urgent > 0), 1.0 * (routine > 0 and urgent == 0))
        which, wait = path.race("event", rates, state=(urgent, routine))
        path.observe(urgent + routine, wait)
        urgent += (which == 0) - (which == 2)
        routine += (which == 1) - (which == 3)
        if urgent + routine == 0:
            return


def two_classes():
    """The total is an M/M/1 queue's."""
    return ais.Study(ais.CycleModel(_two_classes, {"event": ais.Choice(4)}).above(44), exact=0.65**45)


_SERVICES = np.array([1.0, 1.3, 0.9, 1.6, 1.1])


def _five_stations(path):
    jobs, rates = np.zeros(5, dtype=np.int64), np.zeros(6)
    while True:
        rates[0], rates[1:] = 0.3, _SERVICES * (jobs > 0)
        which, wait = path.race("event", rates, state=jobs)
        path.observe(jobs.sum(), wait)
        if which > 0:
            jobs[which - 1] -= 1
        if which < 5:
            jobs[which] += 1
        if jobs.sum() == 0:
            return


def five_stations():
    """Too many states to solve for. By Jackson's theorem the counts are independent and geometric."""
    masses = np.eye(1, 200)[0]
    for load in 0.3 / _SERVICES:
        masses = np.convolve(masses, (1 - load) * load ** np.arange(200))[:200]
    return ais.Study(ais.CycleModel(_five_stations, {"event": ais.Choice(6)}).above(20), exact=masses[21:].sum())


def _lost_calls(path, horizon):
    busy = lost = 0
    while True:
        which, wait = path.race("event", (4.0, 1.0 * busy), until=horizon)
        if which < 0:
            return lost
        horizon -= wait
        if which == 1:
            busy -= 1
        elif busy < 9:
            busy += 1
        else:
            lost += 1


def lost_calls():
    """The count that is asked about only ever rises."""

    def jumps(state):
        busy, lost = state
        return [((busy + 1, lost) if busy < 9 else (busy, lost + 1), 4.0), ((busy - 1, lost), busy)]

    exact = first_passage((0, 0), jumps, lambda state: state[1] > 35, within=40.0)
    return ais.Study(ais.PathModel(_lost_calls, {"event": ais.Choice(2)}, args=(40.0,)).above(35), exact=exact)


def _toggle_rates(first, second):
    return (12 / (1 + (second / 3) ** 2), 1.0 * first, 12 / (1 + (first / 3) ** 2), 1.0 * second)


def _toggle(path, horizon):
    first, second, lead = 12, 0, -12
    while True:
        which, wait = path.race("reaction", _toggle_rates(first, second), state=(first, second), until=horizon)
        if which < 0:
            return lead
        horizon -= wait
        first += (which == 0) - (which == 1)
        second += (which == 2) - (which == 3)
        lead = max(lead, second - first)


def toggle_switch():
    def jumps(state):
        changes = (1, 0), (-1, 0), (0, 1), (0, -1)
        after = [(state[0] + one, state[1] + other) for one, other in changes]
        return [(each, rate) for each, rate in zip(after, _toggle_rates(*state), strict=True) if max(each) < 60]

    exact = first_passage((12, 0), jumps, lambda state: state[1] - state[0] > 27, within=10.0)
    return ais.Study(ais.PathModel(_toggle, {"reaction": ais.Choice(4)}, args=(10.0,)).above(27), exact=exact)


def _ill_at_the_end(path, horizon):
    ill = 5
    while True:
        which, wait = path.race("event", (0.02 * (100 - ill), 0.4 * ill), state=(ill, horizon), until=horizon)
        if which < 0:
            return ill
        ill, horizon = ill + 1 - 2 * which, horizon - wait


def ill_at_the_end():
    """Only the last count matters. People fall ill and recover independently."""
    settled, fading = 0.02 / 0.42, math.exp(-0.42 * 15)
    masses = np.convolve(
        stats.binom(5, settled + (1 - settled) * fading).pmf(range(6)),
        stats.binom(95, settled * (1 - fading)).pmf(range(96)),
    )
    model = ais.PathModel(_ill_at_the_end, {"event": ais.Choice(2)}, args=(15.0,))
    return ais.Study(model.above(21), exact=masses[22:].sum())


def _orbit(path):
    busy, orbit, most = 1, 0, 0
    while busy or orbit:
        which = path.choose("event", (0.5, 1.0 * busy, 0.2 * orbit * (1 - busy)))
        if which == 0 and busy:
            orbit += 1
        elif which == 2:
            orbit -= 1
        busy = 0 if which == 1 else 1
        most = max(most, orbit)
    return most


def retrials():
    def jumps(state):
        busy, orbit = state
        return [((1, orbit + busy), 0.5), ((0, orbit), busy), ((1, orbit - 1), 0.2 * orbit * (1 - busy))]

    exact = first_passage((1, 0), jumps, lambda state: state[1] > 40, ends=lambda state: state == (0, 0))
    return ais.Study(ais.PathModel(_orbit, {"event": ais.Choice(3)}).above(40), exact=exact)


def _links_down(path, horizon):
    down, rates, worst = np.zeros(8, dtype=np.int64), np.zeros(8), 0
    while True:
        for link in range(8):
            rates[link] = 1.0 if down[link] else 5e-4 * (1 + link % 3)
        which, wait = path.race("link", rates, until=horizon)
        if which < 0:
            return worst
        horizon -= wait
        down[which] = 1 - down[which]
        worst = max(worst, (down + np.roll(down, 1) + np.roll(down, 2)).max())


def ring_of_links():
    """Each option fails or mends one link, and any three in a row cut the ring."""

    def jumps(down):
        flipped = [tuple(np.array(down) ^ each) for each in np.eye(8, dtype=int)]
        return [(each, 1.0 if down[k] else 5e-4 * (1 + k % 3)) for k, each in enumerate(flipped)]

    exact = first_passage((0,) * 8, jumps, lambda d: any(d[k] & d[k - 1] & d[k - 2] for k in range(8)), within=50.0)
    return ais.Study(ais.PathModel(_links_down, {"link": ais.Choice(8)}, args=(50.0,)).above(2), exact=exact)


def _shorter_queue(path):
    queues, most = [1, 0], 1
    while queues[0] + queues[1]:
        coin = path.draw("coin") * (1.1 + (queues[0] > 0) + 0.6 * (queues[1] > 0))
        if coin < 1.1:
            queues[1 if queues[1] < queues[0] else 0] += 1
        elif queues[0] and coin < 2.1:
            queues[0] -= 1
        else:
            queues[1] -= 1
        most = max(most, queues[0], queues[1])
    return most


def uneven_servers():
    """What an arrival does depends on the state."""

    def jumps(state):
        one, other = state
        joined = (one, other + 1) if other < one else (one + 1, other)
        return [(joined, 1.1), ((one - 1, other), one > 0), ((one, other - 1), 0.6 * (other > 0))]

    exact = first_passage((1, 0), jumps, lambda state: max(state) > 24, ends=lambda state: state == (0, 0))
    return ais.Study(ais.PathModel(_shorter_queue, {"coin": stats.uniform()}).above(24), exact=exact)


def queue_quantile():
    model = ais.CycleModel(_two_classes, {"event": ais.Choice(4)})
    return ais.Study(model.quantile(1 - 0.65**40.5), exact=40)


MARKOV = {
    case.__name__: case
    for case in (
        glut_or_shortage,
        flood_of_jobs,
        rush_hour,
        two_classes,
        five_stations,
        lost_calls,
        toggle_switch,
        ill_at_the_end,
        retrials,
        ring_of_links,
        uneven_servers,
        queue_quantile,
    )
}
