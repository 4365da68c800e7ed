"""Simulations with kept timers that the method was not developed on. One that guides a change goes to `event_lists`."""

import heapq
import math

import numpy as np
from scipy import integrate, stats

import adaptis as ais

from .exact import first_passage
from .fleets import group_is_lost
from .timers import exponentials


def _plant(path, sizes, hours):
    next_event = [path.draw("to_failure") for _ in sizes]
    available, least = [True for _ in sizes], sum(sizes)
    while True:
        t = min(next_event)
        if t > hours:
            return least
        unit = next_event.index(t)
        available[unit] = not available[unit]
        duration = path.draw("to_failure") if available[unit] else path.draw("to_repair")
        next_event[unit] = t + duration
        capacity = 0
        for k in range(len(sizes)):
            capacity += sizes[k] * available[k]
        least = min(least, capacity)


def generators_of_two_sizes():
    def jumps(state):
        large, small = state
        failures = [((large + 1, small), (2 - large) / 3e4), ((large, small + 1), (5 - small) / 3e4)]
        return [*failures, ((large - 1, small), large / 40), ((large, small - 1), small / 40)]

    model = ais.PathModel(
        _plant, exponentials(to_failure=3e4, to_repair=40), args=((200, 200, 100, 100, 100, 100, 100), 8760.0)
    )
    return ais.Study(model.below(450), exact=first_passage((0, 0), jumps, lambda s: 2 * s[0] + s[1] > 4, within=8760.0))


def _memory(path, hours, scrub):
    """Three upsets in one word between two scrubs."""
    t, last, count = 0.0, -1.0, 0
    while True:
        t += path.draw("upset")
        if t > hours:
            return 0
        period = math.floor(t / scrub)
        count = count + 1 if period == last else 1
        last = period
        if count == 3:
            return 1


def upsets_between_scrubs():
    model = ais.PathModel(_memory, exponentials(upset=2000), args=(20_000.0, 0.25))
    return ais.Study(model.mean(), exact=80_000 * stats.poisson(0.25 / 2000).sf(2))


def _lifts(path, day):
    busy, time, most = [0.0], 0.0, 0
    while time < day:
        time += path.draw("between")
        while busy and busy[0] <= time:
            heapq.heappop(busy)
        if time < day:
            heapq.heappush(busy, time + 30.0 * path.draw("stay"))
        most = max(most, len(busy))
    return most


def crowded_lobby():
    def jumps(state):
        early, late = state
        return [((early + 1, late), 1 / 40), ((early - 1, late + 1), early / 15), ((early, late - 1), late / 15)]

    model = ais.PathModel(_lifts, {"between": stats.expon(scale=40), "stay": stats.gamma(2, scale=0.5)}, args=(3600.0,))
    return ais.Study(model.above(11), exact=first_passage((0, 0), jumps, lambda s: sum(s) > 11, within=3600.0))


def _next_change(path, now, working):
    if working:
        return now + path.draw("wear")
    return now + path.draw("fix")


def _channels(path, mission):
    working = np.ones(3, np.bool_)
    change = np.array([_next_change(path, 0.0, True) for _ in range(3)])
    while working.any() and change.min() < mission:
        k = change.argmin()
        working[k] = not working[k]
        change[k] = _next_change(path, change[k], working[k])
    return working.sum()


def ageing_channels():
    model = ais.PathModel(_channels, {"wear": stats.gamma(3, scale=1e4), "fix": stats.expon(scale=20)}, args=(2e4,))
    return ais.Study(model.below(1), exact=group_is_lost(3, 3, (3, 3e4), (1, 20), 2e4))


def _handover(path):
    primary = path.draw("life")
    ready = primary + path.draw("warm_up")
    backup = path.draw("life")
    surge = path.draw("surge")
    return float(primary < backup < ready and primary < surge < ready)


def lost_during_a_handover():
    life, surge, warm_up = stats.weibull_min(2, scale=1000), stats.expon(scale=500), stats.gamma(4, scale=0.05)
    density = integrate.quad(lambda t: life.pdf(t) ** 2 * surge.pdf(t), 0, 5000, epsabs=0)[0]
    model = ais.PathModel(_handover, {"life": life, "surge": surge, "warm_up": warm_up})
    return ais.Study(model.mean(), exact=density * warm_up.moment(2))


def _workshop(path, hours):
    fails, queue, done, worst = np.array([path.draw("life") for _ in range(8)]), [0][:0], math.inf, 0
    while min(fails.min(), done) < hours:
        if fails.min() < done:
            machine = fails.argmin()
            now, fails[machine] = fails[machine], math.inf
            queue.append(machine)
            if len(queue) == 1:
                done = now + path.draw("repair")
        else:
            now = done
            fails[queue.pop(0)] = now + path.draw("life")
            done = now + path.draw("repair") if queue else math.inf
        worst = max(worst, len(queue))
    return worst


def one_mechanic():
    def jumps(state):
        down, phase = state
        return [((down + 1, phase), (8 - down) / 900), ((down, 1) if phase == 0 else (down - 1, 0), (down > 0) * 0.5)]

    model = ais.PathModel(
        _workshop, {"life": stats.expon(scale=900), "repair": stats.gamma(2, scale=2)}, args=(2000.0,)
    )
    return ais.Study(model.above(5), exact=first_passage((0, 0), jumps, lambda s: s[0] > 5, within=2000.0))


HELD_OUT_TIMERS = {
    case.__name__: case
    for case in (
        *(generators_of_two_sizes, upsets_between_scrubs, crowded_lobby),
        *(ageing_channels, lost_during_a_handover, one_mechanic),
    )
}
