"""Simulations that keep the time of each part's next event, asked all kinds of question and written in many ways."""

import heapq
import itertools
import math

import numpy as np
from scipy import integrate, stats

import adaptis as ais

from .exact import first_passage
from .fleets import group_is_lost

YEAR = 8760.0


def _most_down(path, parts, mission):
    up, due = np.ones(parts, np.bool_), np.empty(parts)
    for part in range(parts):
        due[part] = path.draw("life")
    down = most = 0
    while due.min() <= mission:
        part = np.argmin(due)
        down += 1 if up[part] else -1
        due[part] += path.draw("repair") if up[part] else path.draw("life")
        up[part] = not up[part]
        most = max(most, down)
    return most


def exponentials(**means):
    return {name: stats.expon(scale=mean) for name, mean in means.items()}


def five_of_eight():
    model = ais.PathModel(_most_down, exponentials(life=2000, repair=5), args=(8, YEAR))
    return ais.Study(model.above(4), exact=group_is_lost(8, 5, (1, 2000), (1, 5), YEAR))


def wearing_pumps():
    model = ais.PathModel(
        _most_down, {"life": stats.gamma(2, scale=1500), "repair": stats.gamma(2, scale=2)}, args=(4, YEAR)
    )
    return ais.Study(model.above(3), exact=group_is_lost(4, 4, (2, 3000), (2, 4), YEAR))


def _power_or_cooling(path):
    due, down = (
        [path.draw("supply"), path.draw("supply"), path.draw("fan"), path.draw("fan"), path.draw("fan")],
        [0] * 5,
    )
    while min(due) < YEAR:
        now = min(due)
        part = due.index(now)
        down[part] = 1 - down[part]
        if down[0] + down[1] == 2 or down[2] + down[3] + down[4] == 3:
            return 1.0
        if down[part]:
            due[part] = now + path.draw("repair")
        elif part < 2:
            due[part] = now + path.draw("supply")
        else:
            due[part] = now + path.draw("fan")
    return 0.0


def power_or_cooling():
    model = ais.PathModel(_power_or_cooling, exponentials(supply=1e6, fan=1.5e4, repair=4))
    exact = group_is_lost(2, 2, (1, 1e6), (1, 4), YEAR) + group_is_lost(3, 3, (1, 1.5e4), (1, 4), YEAR)
    return ais.Study(model.mean(), exact=exact)


def _covered(path):
    due, broken = np.array([path.draw("life") for _ in range(4)]), np.zeros(4, np.bool_)
    while due.min() < YEAR:
        part = due.argmin()
        broken[part] = not broken[part]
        if broken.sum() == 3 or (broken[part] and path.draw("missed")):
            return 1
        due[part] = due[part] + (path.draw("repair") if broken[part] else path.draw("life"))
    return 0


def missed_switch_or_three():
    """The explorer finds the switch-over that fails, and that alone."""

    def jumps(down):
        return [(down + 1, (4 - down) / 2e4 * (1 - 1e-6)), (9, (4 - down) / 2e4 * 1e-6), (down - 1, down / 8)]

    model = ais.PathModel(_covered, exponentials(life=2e4, repair=8) | {"missed": stats.bernoulli(1e-6)})
    return ais.Study(model.mean(), exact=first_passage(0, jumps, lambda down: down > 2, within=YEAR))


def _fixed_rebuild(path, disks, rebuild):
    fails, back = np.empty(disks), np.full(disks, -1.0)
    for disk in range(disks):
        fails[disk] = path.draw("life")
    while fails.min() < 5 * YEAR:
        disk = fails.argmin()
        if (back > fails[disk]).sum() == 2:
            return 1.0
        back[disk] = fails[disk] + rebuild
        fails[disk] = back[disk] + path.draw("life")
    return 0.0


def fixed_rebuild():
    """Two disks are down with the same chance whatever the law of a rebuild, which is right here to 0.1%."""
    model = ais.PathModel(_fixed_rebuild, exponentials(life=3e5), args=(10, 20.0))
    return ais.Study(model.mean(), exact=group_is_lost(10, 3, (1, 3e5), (1, 20), 5 * YEAR))


def _dark_hours(path):
    due, broken, dark = np.array([path.draw("life") for _ in range(3)]), np.zeros(3, np.bool_), 0.0
    while due.min() < YEAR:
        part = due.argmin()
        now, broken[part] = due[part], not broken[part]
        due[part] = now + (path.draw("repair") if broken[part] else path.draw("life"))
        if broken.all():
            dark += min(due.min(), YEAR) - now
    return dark


def dark_hours():
    def down(time):
        return 10 / (10 + 1e4) * -math.expm1(-time * (1 / 10 + 1 / 1e4))

    exact = integrate.quad(lambda time: down(time) ** 3, 0, YEAR, points=[100], epsabs=0)[0]
    return ais.Study(ais.PathModel(_dark_hours, exponentials(life=1e4, repair=10)).mean(), exact=exact)


def longest_blackout():
    """Each lasts for the first of three repairs."""
    model, chance = (
        ais.PathModel(_dark_hours, exponentials(life=1e4, repair=10)),
        group_is_lost(3, 3, (1, 1e4), (1, 10), YEAR),
    )
    return ais.Study(model.quantile(1 - 1e-7), exact=10 / 3 * math.log(chance / 1e-7))


def _cycle(path):
    due, broken, now = np.array([path.draw("life") for _ in range(5)]), np.zeros(5, np.bool_), 0.0
    while True:
        part = due.argmin()
        path.observe(broken.sum(), due[part] - now)
        now, broken[part] = due[part], not broken[part]
        if not broken.any():
            return
        due[part] = now + (path.draw("repair") if broken[part] else path.draw("life"))


def share_of_time_down():
    """It is the same for any law of a repair."""
    model = ais.CycleModel(_cycle, exponentials(life=3000) | {"repair": stats.lognorm(0.6, scale=6)})
    repair = 6 * math.exp(0.18)
    return ais.Study(model.above(2), exact=stats.binom(5, repair / (repair + 3000)).sf(2))


def _mirrors(path, pairs):
    due, broken = np.array([path.draw("life") for _ in range(2 * pairs)]), np.zeros(2 * pairs, np.bool_)
    while due.min() < YEAR:
        disk = due.argmin()
        broken[disk] = not broken[disk]
        if broken[disk] and broken[disk ^ 1]:
            return 1.0
        due[disk] += path.draw("repair") if broken[disk] else path.draw("life")
    return 0.0


def mirrored_pairs():
    model = ais.PathModel(_mirrors, exponentials(life=1e6, repair=3), args=(12,))
    return ais.Study(model.mean(), exact=12 * group_is_lost(2, 2, (1, 1e6), (1, 3), YEAR))


_LIVES, _REPAIRS = np.array([4e7, 2e4, 1e4, 3e4, 8e7]), np.array([0.2, 0.1, 30.0, 0.3, 0.1])


def _is_cut(down):
    return (
        (down[0] and down[1]) or (down[3] and down[4]) or (down[2] and ((down[0] and down[4]) or (down[1] and down[3])))
    )


def _bridge(path):
    due, down = np.empty(5), np.zeros(5, np.bool_)
    for link in range(5):
        due[link] = path.draw("life", link)
    while due.min() < 100.0:
        link = due.argmin()
        down[link] = not down[link]
        if _is_cut(down):
            return 1.0
        due[link] += path.draw("repair", link) if down[link] else path.draw("life", link)
    return 0.0


def bridge_of_unlike_links():
    def jumps(down):
        for link, broken in enumerate(down):
            yield (*down[:link], not broken, *down[link + 1 :]), 1 / (_REPAIRS if broken else _LIVES)[link]

    inputs = {
        "life": [stats.expon(scale=each) for each in _LIVES],
        "repair": [stats.expon(scale=each) for each in _REPAIRS],
    }
    return ais.Study(
        ais.PathModel(_bridge, inputs).mean(), exact=first_passage((False,) * 5, jumps, _is_cut, within=100.0)
    )


class _Pump:
    running = True

    def next_change(self, path):
        return path.draw("life" if self.running else "repair")


def _station(path):
    pumps, order = [_Pump() for _ in range(3)], itertools.count()
    events = [(pump.next_change(path), next(order), pump) for pump in pumps]
    heapq.heapify(events)
    while events[0][0] < YEAR:
        now, _, pump = heapq.heappop(events)
        pump.running = not pump.running
        if not any(each.running for each in pumps):
            return 1.0
        heapq.heappush(events, (now + pump.next_change(path), next(order), pump))
    return 0.0


def pumps_as_objects():
    model = ais.PathModel(_station, exponentials(life=2e4, repair=12), compile=False)
    return ais.Study(model.mean(), exact=group_is_lost(3, 3, (1, 2e4), (1, 12), YEAR))


def _time_to_change(path, rate):
    return path.draw("unit") / rate


def _by_a_helper(path):
    due, broken = np.array([_time_to_change(path, 1e-4) for _ in range(4)]), np.zeros(4, np.bool_)
    while due.min() < YEAR and not broken.all():
        part = due.argmin()
        broken[part] = not broken[part]
        due[part] += _time_to_change(path, 0.05 if broken[part] else 1e-4)
    return broken.sum()


def scaled_in_a_helper():
    model = ais.PathModel(_by_a_helper, exponentials(unit=1))
    return ais.Study(model.above(3), exact=group_is_lost(4, 4, (1, 1e4), (1, 20), YEAR))


def _first_outages(path):
    fails = path.draw("first"), path.draw("second")
    back = fails[0] + path.draw("repair"), fails[1] + path.draw("repair")
    return 1.0 if max(fails) < min(back) else 0.0


def first_outages_meet():
    """A Weibull life and a lognormal one, with repairs that are far briefer than either."""
    first, second, repair = (
        stats.weibull_min(2.5, scale=3e4),
        stats.lognorm(0.5, scale=5e4),
        stats.uniform(0.002, 0.004),
    )
    exact = 2 * repair.mean() * integrate.quad(lambda time: first.pdf(time) * second.pdf(time), 0, 2e5, epsabs=0)[0]
    model = ais.PathModel(_first_outages, {"first": first, "second": second, "repair": repair})
    return ais.Study(model.mean(), exact=exact)


def _pool(path, seconds):
    ends, now, most = np.zeros(64), 0.0, 0
    while True:
        now += path.draw("gap")
        if now > seconds:
            return most
        ends[np.argmin(ends)] = now + path.draw("hold")
        most = max(most, (ends > now).sum())


def connection_pool():
    exact = first_passage(0, lambda n: [(n + 1, 5.0), (n - 1, n)], lambda n: n > 24, within=40.0)
    return ais.Study(ais.PathModel(_pool, exponentials(gap=0.2, hold=1), args=(40.0,)).above(24), exact=exact)


TIMERS = {
    case.__name__: case
    for case in (
        *(five_of_eight, wearing_pumps, power_or_cooling, missed_switch_or_three, fixed_rebuild, dark_hours),
        *(longest_blackout, share_of_time_down, mirrored_pairs, bridge_of_unlike_links, pumps_as_objects),
        *(scaled_in_a_helper, first_outages_meet, connection_pool),
    )
}
