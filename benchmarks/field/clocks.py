"""Markov chains written with a clock for each event, which is drawn anew in each turn; and one with an event list."""

import heapq
import math

import numpy as np
from scipy import stats

import adaptis as ais

from .exact import first_passage


def _rates(**rates):
    return {name: stats.expon(scale=1 / rate) for name, rate in rates.items()}


def _breakdowns(path):
    jobs, up = 1, True
    while jobs > 0:
        arrival = path.draw("arrival")
        change = path.draw("failure") if up else path.draw("repair")
        service = path.draw("service") if up else math.inf
        if arrival < min(change, service):
            jobs += 1
        elif service < change:
            jobs -= 1
        else:
            up = not up
        if path.reached(jobs):
            break
    return jobs


def server_breakdowns():
    def jumps(state):
        n, up = state
        return [((n + 1, up), 0.4), ((n - 1, up), 1.0 * up), ((n, not up), 0.01 if up else 0.2)]

    model = ais.PathModel(_breakdowns, _rates(arrival=0.4, service=1.0, failure=0.01, repair=0.2))
    return ais.Study(
        model.above(40), exact=first_passage((1, True), jumps, lambda s: s[0] > 40, ends=lambda s: not s[0])
    )


def _machines(path, shift):
    down, now, top = 0, 0.0, 0
    while True:
        fail = path.draw("fail") / (10 - down)
        mend = path.draw("mend") / min(down, 2) if down else math.inf
        now += min(fail, mend)
        if now > shift:
            return top
        down += 1 if fail < mend else -1
        top = max(top, down)
        if down == 10:
            return top


def two_repairers():
    def jumps(n):
        return [(n + 1, (10 - n) / 60), (n - 1, min(n, 2))]

    model = ais.PathModel(_machines, {"fail": stats.expon(scale=60), "mend": stats.expon()}, args=(200.0,))
    return ais.Study(model.above(7), exact=first_passage(0, jumps, lambda n: n > 7, within=200.0))


def _cluster(path, nodes, hours):
    up, now, worst = np.ones(nodes, np.bool_), 0.0, 0
    times = np.empty(nodes)
    while True:
        for node in range(nodes):
            times[node] = path.draw("crash") if up[node] else path.draw("reboot")
        first = np.argmin(times)
        now += times[first]
        if now > hours:
            return worst
        up[first] = not up[first]
        worst = max(worst, nodes - up.sum())


def clock_for_each_node():
    def jumps(n):
        return [(n + 1, (12 - n) * 0.004), (n - 1, n * 1.0)]

    model = ais.PathModel(_cluster, _rates(crash=0.004, reboot=1.0), args=(12, 500.0))
    return ais.Study(model.above(4), exact=first_passage(0, jumps, lambda n: n > 4, within=500.0))


def _first_reaction(path, minutes):
    prey, hunters, now = 12, 4, 0.0
    while prey < 45:
        rates = np.array([6.0, 0.3 * prey + 0.05 * prey * hunters, 2.0, 0.5 * hunters])
        times = np.array([path.draw("clock") / max(rate, 1e-300) for rate in rates])
        now += times.min()
        if now > minutes:
            break
        which = times.argmin()
        prey += int(which == 0) - int(which == 1)
        hunters += int(which == 2) - int(which == 3)
    return prey


def one_input_for_all_clocks():
    def jumps(state):
        n, m = state
        return [
            ((n + 1, m), 6.0),
            ((n - 1, m), 0.3 * n + 0.05 * n * m),
            ((n, m + 1), 2.0 * (m < 30)),
            ((n, m - 1), 0.5 * m),
        ]

    model = ais.PathModel(_first_reaction, {"clock": stats.expon()}, args=(10.0,))
    return ais.Study(model.above(44), exact=first_passage((12, 4), jumps, lambda s: s[0] > 44, within=10.0))


def _in_the_system(path):
    jobs = 1
    while jobs:
        arrival, service = path.draw("arrival"), path.draw("service") / min(jobs, 3)
        path.observe(jobs, min(arrival, service))
        jobs += 1 if arrival < service else -1
    path.observe(0, path.draw("arrival"))


def share_of_time_full():
    chances = np.cumprod([1.0, *(1.8 / min(n, 3) for n in range(1, 400))])
    model = ais.CycleModel(_in_the_system, _rates(arrival=1.8, service=1.0))
    return ais.Study(model.above(40), exact=float(chances[41:].sum() / chances.sum()))


def _storm(path, hours):
    down, now = 0, 0.0
    while down < 4:
        fail, storm = path.draw("fail") / (4 - down), path.draw("storm")
        mend = path.draw("mend") if down else math.inf
        now += min(fail, storm, mend)
        if now > hours:
            return 0
        down = 4 if storm < min(fail, mend) else down + 1 if fail < mend else down - 1
    return 1


def rare_clock():
    def jumps(n):
        return [(n + 1, (4 - n) * 0.002), (n - 1, 1.0 * (n > 0)), (4, 1e-10)]

    model = ais.PathModel(_storm, _rates(fail=0.002, storm=1e-10, mend=1.0), args=(1000.0,))
    return ais.Study(model.above(0.5), exact=first_passage(0, jumps, lambda n: n > 3, within=1000.0))


def _event_list(path, minutes):
    leaving, now, most = [math.inf], 0.0, 0
    while True:
        now += path.draw("gap")
        if now > minutes:
            return most
        while leaving[0] < now:
            heapq.heappop(leaving)
        heapq.heappush(leaving, now + path.draw("stay"))
        most = max(most, len(leaving) - 1)


def event_heap():
    model = ais.PathModel(_event_list, _rates(gap=5.0, stay=1.0), args=(30.0,))
    return ais.Study(
        model.above(22), exact=first_passage(0, lambda n: [(n + 1, 5.0), (n - 1, n)], lambda n: n > 22, within=30.0)
    )


def _python_clocks(path):
    counts = {"first": 1, "second": 0}
    while 0 < counts["first"] + counts["second"] < 14:
        arrive = path.draw("arrival")
        move = path.draw("first") if counts["first"] else math.inf
        leave = path.draw("second") if counts["second"] else math.inf
        if arrive < min(move, leave):
            counts["first"] += 1
        elif move < leave:
            counts["first"] -= 1
            counts["second"] += 1
        else:
            counts["second"] -= 1
        path.reached(counts["first"] + counts["second"])
    return counts["first"] + counts["second"]


def clocks_in_python():
    def jumps(s):
        return [((s[0] + 1, s[1]), 0.2), ((s[0] - 1, s[1] + 1), 0.7 * (s[0] > 0)), ((s[0], s[1] - 1), 0.6 * (s[1] > 0))]

    model = ais.PathModel(_python_clocks, _rates(arrival=0.2, first=0.7, second=0.6), compile=False)
    return ais.Study(
        model.above(13), exact=first_passage((1, 0), jumps, lambda s: sum(s) > 13, ends=lambda s: not sum(s))
    )


def _at_the_end(path, hours):
    working, now = 20, 0.0
    while True:
        fail = path.draw("fail") / working if working else math.inf
        mend = path.draw("mend") / (20 - working) if working < 20 else math.inf
        now += min(fail, mend)
        if now > hours:
            return working
        working += -1 if fail < mend else 1


def few_at_the_end():
    down = 0.1 / 1.1 * -math.expm1(-1.1 * 12)
    model = ais.PathModel(_at_the_end, _rates(fail=0.1, mend=1.0), args=(12.0,))
    return ais.Study(model.below(9), exact=float(stats.binom(20, down).sf(11)))


def _batches(path):
    jobs = 1
    while 0 < jobs <= 60:
        if path.draw("arrival") < path.draw("service"):
            jobs += path.draw("size")
        else:
            jobs -= 1
    return jobs


def batch_arrivals():
    def jumps(n):
        return [(n - 1, 1.0), *((n + k, 0.2 * 0.5**k) for k in range(1, 120))]

    model = ais.PathModel(_batches, _rates(arrival=0.2, service=1.0) | {"size": stats.geom(0.5)})
    return ais.Study(model.above(60), exact=first_passage(1, jumps, lambda n: n > 60, ends=lambda n: n == 0))


CLOCKS = {
    case.__name__: case
    for case in (
        server_breakdowns,
        two_repairers,
        clock_for_each_node,
        one_input_for_all_clocks,
        share_of_time_full,
        rare_clock,
        event_heap,
        clocks_in_python,
        few_at_the_end,
        batch_arrivals,
    )
}
