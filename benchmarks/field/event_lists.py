"""Simulations with kept timers, from other trades than reliability, in forms that once hid their timers."""

import heapq
import math

import numpy as np
from scipy import integrate, stats

import adaptis as ais

from .exact import first_passage
from .fleets import group_is_lost
from .timers import exponentials


def _quorum(path, days):
    events = [(path.draw("uptime"), node, True) for node in range(7)]
    heapq.heapify(events)
    alive = fewest = 7
    while True:
        time, node, crashes = heapq.heappop(events)
        if time > days:
            return fewest
        alive += -1 if crashes else 1
        fewest = min(fewest, alive)
        delay = path.draw("restart") if crashes else path.draw("uptime")
        heapq.heappush(events, (time + delay, node, not crashes))


def seven_replicas():
    model = ais.PathModel(
        _quorum, {"uptime": stats.expon(scale=90), "restart": stats.gamma(3, scale=0.02)}, args=(365.0,)
    )
    return ais.Study(model.below(4), exact=group_is_lost(7, 4, (1, 90), (3, 0.06), 365.0))


def _loads(path, years):
    """Three kinds of load come and go. The beam breaks if all are on it at once."""
    changes, on = np.zeros(3), np.zeros(3, np.bool_)
    for kind in range(3):
        changes[kind] = path.draw("calm", kind)
    while changes.min() < years:
        kind = changes.argmin()
        on[kind] = not on[kind]
        if on.sum() == 3:
            return 1.0
        changes[kind] += path.draw("pulse", kind) if on[kind] else path.draw("calm", kind)
    return 0.0


def load_coincidence():
    calms, pulses = (2.0, 5.0, 50.0), (2e-3, 4e-4, 1e-6)

    def jumps(on):
        return [((*on[:k], 1 - on[k], *on[k + 1 :]), 1 / (pulses if on[k] else calms)[k]) for k in range(3)]

    states = [(a, b, c) for a in (0, 1) for b in (0, 1) for c in (0, 1)]
    shares = [math.prod((pulses if s[k] else calms)[k] / (pulses[k] + calms[k]) for k in range(3)) for s in states]
    flow = sum(share * rate for s, share in zip(states, shares, strict=True) for to, rate in jumps(s) if sum(to) == 3)
    inputs = {
        "calm": [stats.expon(scale=each) for each in calms],
        "pulse": [stats.expon(scale=each) for each in pulses],
    }
    return ais.Study(ais.PathModel(_loads, inputs, args=(50.0,)).above(0), exact=50 * flow)


def _ambulances(path, hours):
    clock, back, waiting = 0.0, np.zeros(9), 0
    while clock < hours:
        clock += path.draw("call")
        first = np.argmin(back)
        if back[first] > clock and clock < hours:
            waiting += 1
        else:
            back[first] = clock + path.draw("trip")
    return waiting


def no_ambulance_left():
    exact = first_passage(0, lambda n: [(n + 1, 0.4), (n - 1, n)], lambda n: n > 9, within=168.0)
    return ais.Study(ais.PathModel(_ambulances, exponentials(call=2.5, trip=1), args=(168.0,)).above(0), exact=exact)


def _spares(path, weeks):
    time, due, short = 0.0, [0.0] * 6, 0
    while True:
        time = time + path.draw("failure")
        if time >= weeks:
            return short
        shelf = due.index(min(due))
        short += due[shelf] > time
        due[shelf] = time + path.draw("lead")


def spares_on_order():
    def jumps(state):
        early, late = state
        return [((early + 1, late), 0.05), ((early - 1, late + 1), early), ((early, late - 1), late)]

    model = ais.PathModel(_spares, {"failure": stats.expon(scale=20), "lead": stats.gamma(2)}, args=(520.0,))
    return ais.Study(model.above(0), exact=first_passage((0, 0), jumps, lambda s: sum(s) > 6, within=520.0))


def _engines(path, hours):
    out = 0
    for _ in range(4):
        fails = path.draw("life")
        out += fails < hours and fails + path.draw("relight") > hours
    return out


def engines_out_at_landing():
    life, relight = stats.weibull_min(1.5, scale=40), stats.lognorm(0.5, scale=0.2)
    each = integrate.quad(lambda time: life.pdf(time) * relight.sf(10 - time), 0, 10, points=[9, 9.8])[0]
    model = ais.PathModel(_engines, {"life": life, "relight": relight}, args=(10.0,))
    return ais.Study(model.above(2), exact=stats.binom(4, each).sf(2))


def _two_sites(path, hours):
    site_back, disk_back = 0.0, np.zeros(3)
    storm, wear = path.draw("storm"), np.array([path.draw("life") for _ in range(3)])
    while min(storm, wear.min()) < hours:
        now = min(storm, wear.min())
        if storm == now:
            site_back = now + path.draw("outage")
            storm = site_back + path.draw("storm")
        else:
            disk = wear.argmin()
            disk_back[disk] = now + path.draw("swap")
            wear[disk] = disk_back[disk] + path.draw("life")
        if (disk_back > now).sum() + (site_back > now) >= 3:
            return 1
    return 0


def a_site_or_a_third_disk():
    def jumps(state):
        disks, site = state
        return [
            ((disks + 1, site), (3 - disks) / 4e4),
            ((disks - 1, site), disks / 12),
            ((disks, 1 - site), 2 if site else 1e-4),
        ]

    model = ais.PathModel(_two_sites, exponentials(storm=1e4, outage=0.5, life=4e4, swap=12), args=(43_800.0,))
    return ais.Study(model.mean(), exact=first_passage((0, 0), jumps, lambda s: sum(s) >= 3, within=43_800.0))


def _pauses(path, seconds):
    remaining, paused, elapsed = np.empty(5), np.zeros(5, np.bool_), 0.0
    for replica in range(5):
        remaining[replica] = path.draw("running")
    stalled = 0.0
    while elapsed < seconds:
        step = min(remaining.min(), seconds - elapsed)
        stalled += step * (paused.sum() >= 4)
        elapsed += step
        remaining -= step
        replica = remaining.argmin()
        paused[replica] = not paused[replica]
        remaining[replica] = path.draw("pause") if paused[replica] else path.draw("running")
    return stalled


def collectors_pause_together():
    model = ais.PathModel(_pauses, exponentials(running=30, pause=0.05), args=(300.0,))
    return ais.Study(model.mean(), exact=300 * stats.binom(5, 0.05 / 30.05).sf(3))


def _jobs(path, jobs):
    starts = np.array([path.draw("start") for _ in range(jobs)])
    ends = np.array([start + path.draw("length") for start in starts])
    return max([((starts <= start) & (ends > start)).sum() for start in starts])


def all_jobs_at_once():
    """The last to start finds each of the others running, whose starts are even over a day."""
    model = ais.PathModel(_jobs, {"start": stats.uniform(0, 86_400), "length": stats.uniform(20, 40)}, args=(4,))
    return ais.Study(model.above(3), exact=4 * (40 / 86_400) ** 3)


EVENT_LISTS = {
    case.__name__: case
    for case in (
        *(seven_replicas, load_coincidence, no_ambulance_left, spares_on_order, engines_out_at_landing),
        *(a_site_or_a_third_disk, collectors_pause_together, all_jobs_at_once),
    )
}
