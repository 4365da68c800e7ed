"""Simulations with a memory and no hints, on which nothing was developed."""

import math

import numpy as np
from scipy import stats

import adaptis as ais

from .exact import first_passage, steps_to

COIN = stats.uniform()


def _mean(mean):
    return stats.expon(scale=mean)


def _warm_spares(path, years):
    spares, running, now = 3, 2, 0.0
    while running == 2:
        t_running = path.draw("running") / 2
        t_spare = path.draw("idle") / spares if spares > 0 else math.inf
        t_delivery = path.draw("delivery") if spares < 3 else math.inf
        soonest = min(t_running, t_spare, t_delivery)
        now += soonest
        if now > years:
            return 0.0
        if soonest == t_delivery:
            spares += 1
        elif spares > 0:
            spares -= 1
        else:
            running -= 1
    return 1.0


def warm_spares():
    def jumps(spares):
        return [(spares - 1, 2 / 5 + spares / 20), (spares + 1, 50.0 * (spares < 3))]

    model = ais.PathModel(_warm_spares, {"running": _mean(5), "idle": _mean(20), "delivery": _mean(0.02)}, args=(10.0,))
    return ais.Study(model.above(0), exact=first_passage(3, jumps, lambda spares: spares < 0, within=10.0))


def _shorter_queue(path):
    queues = [1, 0]
    while sum(queues) > 0:
        clocks = [path.draw("arrival"), math.inf, math.inf]
        for k in range(2):
            if queues[k] > 0:
                clocks[k + 1] = path.draw("service", index=k)
        event = clocks.index(min(clocks))
        if event == 0:
            queues[0 if queues[0] <= queues[1] else 1] += 1
        else:
            queues[event - 1] -= 1
        if path.reached(max(queues)):
            break
    return max(queues)


def join_the_shorter_queue():
    def jumps(state):
        a, b = state
        return [((a + 1, b) if a <= b else (a, b + 1), 1.0), ((a - 1, b), 1.2 * (a > 0)), ((a, b - 1), 0.8 * (b > 0))]

    model = ais.PathModel(_shorter_queue, {"arrival": _mean(1), "service": [_mean(1 / 1.2), _mean(1 / 0.8)]})
    exact = first_passage((1, 0), jumps, lambda s: max(s) > 13, ends=lambda s: not sum(s))
    return ais.Study(model.above(13), exact=exact)


def _orbit(path, minutes):
    busy, orbit, clock, most = False, 0, 0.0, 0
    while clock < minutes:
        call = path.draw("e") / 0.5
        other = path.draw("e") / 1.0 if busy else (path.draw("e") / (2.0 * orbit) if orbit else math.inf)
        clock += min(call, other)
        if clock >= minutes:
            break
        if call < other:
            orbit += busy
            busy = True
        else:
            orbit -= not busy
            busy = not busy
        if orbit > most:
            most = orbit
    return most


def redialling():
    def jumps(state):
        busy, orbit = state
        return [((1, orbit + busy), 0.5), ((0, orbit), 1.0) if busy else ((1, orbit - 1), 2.0 * orbit)]

    model = ais.PathModel(_orbit, {"e": stats.expon()}, args=(120.0,))
    return ais.Study(model.above(24), exact=first_passage((0, 0), jumps, lambda s: s[1] > 24, within=120.0))


def _epidemic(path, people):
    healthy, sick = people - 1, 1
    while sick:
        pressure = 0.6 * healthy / people
        if path.draw("u") < pressure / (pressure + 1):
            healthy, sick = healthy - 1, sick + 1
        else:
            sick -= 1
    return people - healthy


def final_size():
    def jumps(state):
        healthy, sick = state
        return [((healthy - 1, sick + 1), 0.6 * healthy / 200), ((healthy, sick - 1), 1.0)]

    exact = first_passage((199, 1), jumps, lambda s: 200 - s[0] > 60, ends=lambda s: not s[1])
    return ais.Study(ais.PathModel(_epidemic, {"u": COIN}, args=(200,)).above(60), exact=exact)


def _premiums(path, years):
    grade, paid = 2, 0
    for _ in range(years):
        paid += 1 + grade
        claims = path.draw("claims")
        grade = min(grade + 2 * claims, 6) if claims else max(grade - 1, 0)
    return paid


def bonus_and_malus():
    masses = stats.poisson(0.08).pmf(np.arange(12))

    def jumps(state):
        grade, paid = state
        return [((min(grade + 2 * k, 6) if k else max(grade - 1, 0), paid + 1 + grade), masses[k]) for k in range(12)]

    model = ais.PathModel(_premiums, {"claims": stats.poisson(0.08)}, args=(30,))
    return ais.Study(model.above(170), exact=steps_to((2, 0), jumps, lambda s: s[1] > 170, 30))


def _playout(path, frames):
    buffered, fading, stalls = 6, 0, 0
    for _ in range(frames):
        if path.draw("weather") < (0.25 if fading else 0.01):
            fading = 1 - fading
        buffered = min(buffered + path.draw("delivered", index=fading), 12)
        if buffered == 0:
            stalls += 1
        else:
            buffered -= 1
    return stalls


def video_stalls():
    laws = [stats.binom(2, 0.8), stats.binom(2, 0.2)]
    masses = [law.pmf(range(3)) for law in laws]

    def jumps(state):
        buffered, fading, stalls = state
        flip = 0.25 if fading else 0.01
        for after, chance in ((1 - fading, flip), (fading, 1 - flip)):
            for count, mass in enumerate(masses[after]):
                held = min(buffered + count, 12)
                yield (max(held - 1, 0), after, stalls + (held == 0)), chance * mass

    model = ais.PathModel(_playout, {"weather": COIN, "delivered": laws}, args=(200,))
    return ais.Study(model.above(30), exact=steps_to((6, 0, 0), jumps, lambda s: s[2] > 30, 200))


def _drawdown(path, trades):
    wealth = peak = worst = 0
    for _ in range(trades):
        wealth += 2 if path.draw("trade") < 0.5 else -1
        peak = max(peak, wealth)
        worst = max(worst, peak - wealth)
    return worst


def drawdown():
    exact = steps_to(0, lambda n: [(max(n - 2, 0), 0.5), (n + 1, 0.5)], lambda n: n > 38, 250)
    return ais.Study(ais.PathModel(_drawdown, {"trade": COIN}, args=(250,)).above(38), exact=exact)


def _opinions(path, people, rounds):
    ayes = most = 5
    for _ in range(rounds):
        share = ayes / people
        if path.draw("who") < share:
            ayes -= path.draw("sways") < 0.7 - 0.4 * share
        else:
            ayes += path.draw("sways") < 0.08 + 0.4 * share
        most = max(most, ayes)
    return most


def herding():
    def jumps(n):
        down, up = n / 60 * (0.7 - 0.4 * n / 60), (1 - n / 60) * (0.08 + 0.4 * n / 60)
        return [(n - 1, down), (n + 1, up), (n, 1 - down - up)]

    model = ais.PathModel(_opinions, {"who": COIN, "sways": COIN}, args=(60, 400))
    return ais.Study(model.above(39), exact=steps_to(5, jumps, lambda n: n > 39, 400))


def _switch(path, hours):
    x, t = 10, 0.0
    while t < hours:
        make = 4.0 + 30.0 * x * x / (900.0 + x * x)
        t += -math.log(path.draw("u1")) / (make + x)
        if t < hours:
            x += 1 if path.draw("u2") * (make + x) < make else -1
    return x


def at_the_last_moment():
    counts = np.arange(120)
    rates = np.diag((4 + 30 * counts**2 / (900 + counts**2))[:-1], 1) + np.diag(1.0 * counts[1:], -1)
    moving = np.eye(120) + (rates - np.diag(rates.sum(axis=1))) / 160
    where, total = np.eye(120)[10], 0.0
    for weight in stats.poisson(160 * 5).pmf(np.arange(1200)):
        total, where = total + weight * where[46:].sum(), where @ moving
    return ais.Study(ais.PathModel(_switch, {"u1": COIN, "u2": COIN}, args=(5.0,)).above(45), exact=float(total))


def _vacations(path):
    waiting, away = 0, True
    while True:
        arrival = path.draw("arrival")
        other = path.draw("vacation") if away else path.draw("service")
        path.observe(waiting, min(arrival, other))
        if arrival < other:
            waiting += 1
        elif away and waiting:
            away = False
        elif away or waiting == 1:
            return
        else:
            waiting -= 1


def server_on_vacation():
    """The queue is that of a plain server, plus the arrivals in part of a vacation (Fuhrmann and Cooper, 1985)."""
    counts = np.arange(400)
    chances = np.convolve(stats.geom(1 - 0.5).pmf(counts + 1), stats.geom(0.25 / 0.75).pmf(counts + 1))[:400]
    model = ais.CycleModel(_vacations, {"arrival": _mean(2), "service": _mean(1), "vacation": _mean(4)})
    return ais.Study(model.above(45), exact=float(chances[46:].sum()))


def _tank(path, days):
    level = lowest = 25
    dry = False
    for _ in range(days):
        dry = path.draw("sky") < (0.75 if dry else 0.2)
        if not dry:
            level = min(level + path.draw("rain"), 40)
        level -= 1
        lowest = min(lowest, level)
    return lowest


def rain_tank():
    masses = stats.poisson(5).pmf(np.arange(45))

    def jumps(state):
        level, dry = state
        stays = 0.75 if dry else 0.2
        return [((level - 1, 1), stays), *(((min(level + k, 40) - 1, 0), (1 - stays) * masses[k]) for k in range(45))]

    model = ais.PathModel(_tank, {"sky": COIN, "rain": stats.poisson(5)}, args=(120,))
    return ais.Study(model.below(-25), exact=steps_to((25, 0), jumps, lambda s: s[0] < -25, 120))


class _Cache:
    def __init__(self):
        self.dirty, self.flushing = 0, False

    def tick(self, path):
        self.dirty += path.draw("writes")
        if self.flushing or self.dirty >= 8:
            self.dirty = max(self.dirty - 3, 0)
            self.flushing = self.dirty > 0


def _write_back(path, ticks):
    cache, most = _Cache(), 0
    for _ in range(ticks):
        cache.tick(path)
        most = max(most, cache.dirty)
    return most


def write_back_cache():
    masses = stats.poisson(1.5).pmf(np.arange(40))

    def jumps(state):
        for count, mass in enumerate(masses):
            dirty = state[0] + count
            yield ((max(dirty - 3, 0), dirty > 3) if state[1] or dirty >= 8 else (dirty, False)), mass

    model = ais.PathModel(_write_back, {"writes": stats.poisson(1.5)}, args=(20,), compile=False)
    return ais.Study(model.above(17), exact=steps_to((0, False), jumps, lambda s: s[0] > 17, 20))


HELD_OUT_DYNAMICS = {
    case.__name__: case
    for case in (
        warm_spares,
        join_the_shorter_queue,
        redialling,
        final_size,
        bonus_and_malus,
        video_stalls,
        drawdown,
        herding,
        at_the_last_moment,
        server_on_vacation,
        rain_tank,
        write_back_cache,
    )
}
