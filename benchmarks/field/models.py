"""Thirteen models, each written the way that its own field writes it. `CASES[name]()` gives a study."""

import math

import numpy as np
from scipy import stats

import adaptis as ais

from .exact import autoregression_passes, first_passage

CLOCK_AND_COIN = {"clock": stats.expon(), "coin": stats.uniform()}
NORMAL = stats.norm()


def control_chart(path, memory, steps):
    level = furthest = 0.0
    for _ in range(steps):
        level = memory * level + path.draw("shock")
        furthest = max(furthest, abs(level))
        if path.reached(furthest):
            break
    return furthest


def two_sided():
    """A control chart that can leave its limits up or down."""
    model = ais.PathModel(control_chart, {"shock": NORMAL}, args=(0.8, 50))
    return ais.Study(model.above(10), exact=2 * autoregression_passes(0.8, 50, -10, 10))


def longest_line(path, lines, tasks):
    longest = 0.0
    for line in range(lines):
        length = 0.0
        for _ in range(tasks):
            length += path.draw("task", index=line)
        longest = max(longest, length)
    return longest


def late_project_simulated(means=(1.0, 0.97, 0.94)):
    """Three lines of work of like risk, any of which can make the project late."""
    model = ais.PathModel(longest_line, {"task": [stats.expon(scale=mean) for mean in means]}, args=(len(means), 8))
    return ais.Study(model.above(36), exact=sum(stats.gamma(8, scale=mean).sf(36) for mean in means))


def most_down(path, groups, units, mission):
    down, now, most = np.zeros(groups, np.int64), 0.0, 0
    while most < units:
        wait, group, change = math.inf, 0, 0
        for each in range(groups):
            life = path.draw("life", index=each) / (units - down[each])
            if life < wait:
                wait, group, change = life, each, 1
        if down.any():
            repair = path.draw("repair")
            if repair < wait:
                wait, group, change = repair, np.argmax(down > 0), -1
        now += wait
        if now > mission:
            break
        down[group] += change
        most = max(most, down[group])
        if path.reached(most):
            break
    return most


def plant_fails(rates, units, mission):
    """One repairer, of rate 1, serves the first group that has a unit down."""

    def jumps(down):
        changes = [(group, 1, rate * (units - down[group])) for group, rate in enumerate(rates)]
        changes += [(int(np.argmax(np.array(down) > 0)), -1, 1.0)] * any(down)
        return [((*down[:group], down[group] + by, *down[group + 1 :]), rate) for group, by, rate in changes]

    return first_passage((0,) * len(rates), jumps, lambda down: units in down, within=mission)


def repairable_plant(rates=(1e-3, 2e-3, 1.5e-3)):
    """Three groups of four units, over a long mission, with every clock drawn anew at each step."""
    inputs = {"life": [stats.expon(scale=1 / rate) for rate in rates], "repair": stats.expon()}
    model = ais.PathModel(most_down, inputs, args=(len(rates), 4, 1000.0))
    return ais.Study(model.above(3), exact=plant_fails(rates, 4, 1000.0))


def network_cut(rows=3, columns=4, chance=1e-4):
    """A yes or no: are opposite corners of a grid cut apart?"""
    nodes = np.arange(rows * columns).reshape(rows, columns)
    links = [
        *zip(nodes[:, :-1].flat, nodes[:, 1:].flat, strict=True),
        *zip(nodes[:-1].flat, nodes[1:].flat, strict=True),
    ]

    def apart(failed):
        joined, count = np.tile(nodes.ravel() == 0, (len(failed), 1)), -1
        while count != (count := joined.sum()):
            for link, ends in enumerate(links):
                joined[:, ends] |= (joined[:, ends].any(axis=1) & (failed[:, link] == 0))[:, None]
        return ~joined[:, -1]

    every = np.indices((2,) * len(links)).reshape(len(links), -1).T
    exact = float(stats.bernoulli(chance).pmf(every).prod(axis=1) @ apart(every))
    model = ais.Model(apart, {"failed": ais.iid(stats.bernoulli(chance), len(links))})
    return ais.Study(model.above(0.5), exact=exact)


def uneven_margins():
    """Two margins in different units, so that the least of them hides the likelier failure."""
    model = ais.Model(lambda x: np.minimum(5 - x[:, 0], 1000 * (4.5 - x[:, 1])), {"x": ais.iid(NORMAL, 30)})
    return ais.Study(model.below(0), exact=NORMAL.sf(5) + NORMAL.sf(4.5))


def highest_count(path, count, horizon):
    left, highest = horizon, count
    while True:
        pace = 1.0 + 0.025 * count
        left -= path.draw("clock", state=(count, left)) / pace
        if left < 0:
            return highest
        count += 1 if path.draw("coin", state=(count, left)) < 1.0 / pace else -1
        highest = max(highest, count)
        if path.reached(highest):
            return highest


def birth_death():
    """Gillespie's method, in which one uniform picks the reaction."""
    exact = first_passage(40, lambda n: [(n + 1, 1.0), (n - 1, 0.025 * n)], lambda n: n == 80, within=100.0)
    return ais.Study(ais.PathModel(highest_count, CLOCK_AND_COIN, args=(40, 100.0)).above(79), exact=exact)


# An enzyme binds, lets go, or converts; then the other enzyme does the same, the other way.
ENZYME_CHANGES = np.array(
    [
        [-1, -1, 1, 0, 0, 0],
        [1, 1, -1, 0, 0, 0],
        [1, 0, -1, 0, 1, 0],
        [0, 0, 0, -1, -1, 1],
        [0, 0, 0, 1, 1, -1],
        [0, 1, 0, 1, 0, -1],
    ]
)
ENZYME_START = (1, 50, 0, 1, 50, 0)


def enzyme_rates(n):
    return np.array([n[0] * n[1], n[2], 0.1 * n[2], n[3] * n[4], n[5], 0.1 * n[5]])


def least_product(path, horizon):
    counts, left, least = np.array(ENZYME_START), horizon, ENZYME_START[4]
    while True:
        bounds = np.cumsum(enzyme_rates(counts))
        left -= path.draw("clock", state=(counts[4], left)) / bounds[-1]
        if left < 0:
            return least
        coin = path.draw("coin", state=(counts[4], left, counts[2], counts[5]))
        counts += ENZYME_CHANGES[np.searchsorted(bounds, coin * bounds[-1])]
        least = min(least, counts[4])
        if path.reached(least):
            return least


def futile_cycle():
    """The same, with fast reactions and slow ones."""

    def jumps(counts):
        return [
            (tuple(counts + change), rate) for change, rate in zip(ENZYME_CHANGES, enzyme_rates(counts), strict=True)
        ]

    exact = first_passage(ENZYME_START, jumps, lambda counts: counts[4] == 25, within=100.0)
    return ais.Study(ais.PathModel(least_product, CLOCK_AND_COIN, args=(100.0,)).below(26), exact=exact)


def busy_tandem(path):
    front, back = 1, 0
    while front + back and not path.reached(front + back):
        arrival = path.draw("arrival", state=(front, back))
        transfer = path.draw("transfer", state=(front, back)) if front else math.inf
        departure = path.draw("departure", state=(front, back)) if back else math.inf
        soonest = min(arrival, transfer, departure)
        front += int(soonest == arrival) - int(soonest == transfer)
        back += int(soonest == transfer) - int(soonest == departure)
    return front + back


def tandem_passes(count):
    """The chance that a busy period ever has more than that many in the two stations."""

    def jumps(state):
        front, back = state
        return [
            ((front + 1, back), 0.1),
            ((front - 1, back + 1), 0.45 * (front > 0)),
            ((front, back - 1), 0.45 * (back > 0)),
        ]

    return first_passage((1, 0), jumps, lambda state: sum(state) > count, ends=lambda state: not sum(state))


def tandem_redrawn():
    """Two stations in series, with every clock drawn anew at each step."""
    inputs = {"arrival": stats.expon(scale=10), **dict.fromkeys(("transfer", "departure"), stats.expon(scale=1 / 0.45))}
    return ais.Study(ais.PathModel(busy_tandem, inputs).above(24), exact=tandem_passes(24))


def highest_reading(path, memory, steps):
    level = highest = 0.0
    for _ in range(steps):
        level = memory * level + path.draw("shock")
        highest = max(highest, level)
    return highest


def false_alarm():
    """A thousand chances, with no running score and no state."""
    model = ais.PathModel(highest_reading, {"shock": NORMAL}, args=(0.9, 1000))
    return ais.Study(model.above(14), exact=autoregression_passes(0.9, 1000, -22, 14))


def worst_cell(cells=64):
    """A row of memory fails if any cell does, and each cell has three devices that vary."""
    effects = np.array([0.8, 0.5, -0.33]) / math.hypot(0.8, 0.5, 0.33)
    model = ais.Model(lambda x: (x.reshape(-1, cells, 3) @ effects).max(axis=1), {"x": ais.iid(NORMAL, 3 * cells)})
    return ais.Study(model.above(5.8), exact=stats.binom(cells, NORMAL.sf(5.8)).sf(0))


def bit_errors():
    """A block of 63 bits is lost if any four flip."""
    model = ais.Model(lambda noise: np.count_nonzero(noise < -1, axis=1), {"noise": ais.iid(stats.norm(0, 0.3), 63)})
    return ais.Study(model.above(3), exact=stats.binom(63, NORMAL.sf(1 / 0.3)).sf(3))


def most_broken(path, disks, mission):
    calendar, broken, most = np.zeros(disks), np.zeros(disks, np.bool_), 0
    for disk in range(disks):
        calendar[disk] = path.draw("life")
    while calendar.min() <= mission:
        disk = calendar.argmin()
        broken[disk] = not broken[disk]
        most = max(most, broken.sum())
        if path.reached(most):
            break
        calendar[disk] += path.draw("rebuild") if broken[disk] else path.draw("life")
    return most


def disk_array():
    """Three of twelve disks must be down at once, by clocks that were drawn years before."""
    inputs = {"life": stats.expon(scale=2e5), "rebuild": stats.expon(scale=24)}
    exact = first_passage(0, lambda n: [(n + 1, (12 - n) / 2e5), (n - 1, n / 24)], lambda n: n == 3, within=43_800.0)
    return ais.Study(ais.PathModel(most_broken, inputs, args=(12, 43_800.0)).above(2), exact=exact)


def wide_sum(count=2000):
    """Two thousand inputs, of which none matters."""
    model = ais.Model(lambda x: x.sum(axis=1), {"x": ais.iid(NORMAL, count)})
    return ais.Study(model.above(6 * math.sqrt(count)), exact=NORMAL.sf(6))


CASES = {
    case.__name__: case
    for case in (
        *(two_sided, late_project_simulated, repairable_plant, network_cut, uneven_margins),
        *(birth_death, futile_cycle, tandem_redrawn, false_alarm, worst_cell, bit_errors, disk_array, wide_sum),
    )
}
