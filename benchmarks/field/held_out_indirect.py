"""Rules in tables, in stages and in indirect code, written after the method and not used to shape it."""

import heapq
import math
import types

import numba
import numpy as np
from scipy import stats

import adaptis as ais

from .exact import steps_to

NORMAL, COIN, EXPONENTIAL = stats.norm(), stats.uniform(), stats.expon()
TRIPPED = 99.0
TWO_STAGES = stats.gamma(2)  # of a sum of two exponentials


def vortex_shedding():
    """The tower's response is tabulated against the wind, with one sharp peak."""
    speeds, responses = np.array([0, 3, 6, 7.49998, 7.5, 7.50002, 12, 60]), np.array([0, 0, 0, 0, 60, 0, 0, 0])
    wind = stats.gamma(5, scale=1.5)
    model = ais.Model(
        lambda mean, gust, wave: np.interp(mean + gust, speeds, responses) + wave,
        {"mean": stats.gamma(4, scale=1.5), "gust": stats.expon(scale=1.5), "wave": EXPONENTIAL},
    )
    return ais.Study(model.above(13), exact=4e-5 * wind.pdf(7.5) * (1 - 12 / 60) + math.exp(-13))


def tariff_slabs():
    def bill(day, night):
        use, slabs = day + night, [1.0, 2.0, 3.0, 3.000001, 5.0]
        return use + np.array([0, 0, 0, 1e7, 0, 0])[np.searchsorted(slabs, use)]

    return ais.Study(
        ais.Model(bill, {"day": EXPONENTIAL, "night": EXPONENTIAL}).mean(), exact=2 + 10 * TWO_STAGES.pdf(3)
    )


class Monitor:
    def __init__(self):
        self.count = 0

    def update(self, reading):
        self.count = self.count + 1 if self.is_odd(reading) else 0
        return self.count >= self.patience


class Hunting(Monitor):
    patience = 11

    def __init__(self):
        super().__init__()
        self.side = 1

    def is_odd(self, reading):
        self.side = -self.side
        return self.side * reading > 0.55


def with_monitors(path):
    monitors, worst = [Hunting()], 0.0
    for _ in range(11):
        worst = max(worst, reading := path.draw("reading"))
        for monitor in monitors:
            if monitor.update(reading):
                return TRIPPED
    return worst


def monitors():
    model = ais.PathModel(with_monitors, {"reading": NORMAL}, compile=False)
    return ais.Study(model.above(5.2), exact=NORMAL.sf(0.55) ** 11 + 11 * NORMAL.sf(5.2))


@numba.njit
def worst_strains(strains):
    worst = np.empty(len(strains))
    for row in range(len(strains)):
        cycles = 0
        for k in range(1, strains.shape[1]):
            cycles += (strains[row, k] > 0) != (strains[row, k - 1] > 0)
        worst[row] = TRIPPED if cycles >= 37 else strains[row].max()
    return worst


def counted_cycles():
    model = ais.Model(lambda strains: worst_strains(strains), {"strains": ais.iid(NORMAL, 40)})
    return ais.Study(model.above(6.2), exact=stats.binom(39, 0.5).sf(36) + 40 * NORMAL.sf(6.2))


class Cache:
    def __init__(self):
        self.written, self.corrupt = -1.0, False

    def write(self, now):
        self.written = now

    def evict(self, now):
        self.corrupt = self.written > 0 and now - self.written < 4e-6


def with_an_event_list(path):
    cache, events = Cache(), []
    for number, handler in enumerate((cache.write, cache.evict)):
        heapq.heappush(events, (path.draw("hop") + path.draw("hop"), number, handler))
    while events:
        now, _, handler = heapq.heappop(events)
        handler(now)
    return TRIPPED if cache.corrupt else now


def event_list():
    model = ais.PathModel(with_an_event_list, {"hop": EXPONENTIAL}, compile=False)
    return ais.Study(model.above(17), exact=4e-6 / 4 + 2 * TWO_STAGES.sf(17))


def fault_codes():
    harm = {0: 0.0, 137: TRIPPED}

    def loss(digits, load):
        return load + harm.get(int(digits @ np.resize([1, -1], 40)) + 40, 0.0)

    masses = np.ones(1)
    for _ in range(40):
        masses = np.convolve(masses, np.full(10, 0.1))
    model = ais.Model(loss, {"digits": ais.iid(stats.randint(0, 10), 40), "load": NORMAL}, vectorized=False)
    return ais.Study(model.above(5.6), exact=masses[180 + 97] + NORMAL.sf(5.6))


TERRAIN = np.zeros((41, 41))
TERRAIN[29, 9] = TRIPPED


def over_terrain(path):
    row = column = 20
    worst = 0.0
    for _ in range(20):
        move = path.draw("move")
        row, column = row + (move == 0) - (move == 1), column + (move == 2) - (move == 3)
        worst = max(worst, path.draw("gust") + TERRAIN[row][column])
    return worst


def terrain():
    model = ais.PathModel(over_terrain, {"move": stats.randint(0, 4), "gust": NORMAL})
    return ais.Study(model.above(5.7), exact=math.comb(20, 9) / 4**20 + 20 * NORMAL.sf(5.7))


def governing_margin():
    def margin(x):
        bending, shear = 5.2 - x[:, 0], 40 * (5.4 - x[:, 1:5].sum(axis=1) / 2)
        beat = 1e7 * ((x[:, 5] - x[:, 6] - 1) ** 2 + (x[:, 7] - 0.5) ** 2) - 6
        return np.minimum.reduce([bending, shear, beat])

    exact = NORMAL.sf([5.2, 5.4]).sum() + math.pi * 6e-7 * stats.norm(0, 2**0.5).pdf(1) * NORMAL.pdf(0.5)
    return ais.Study(ais.Model(margin, {"x": ais.iid(NORMAL, 8)}).below(0), exact=exact)


def along_rows():
    def of_one(row):
        if math.isclose(row[0] + row[1], row[2] + row[3], abs_tol=1e-6):
            return TRIPPED
        return row[4]

    model = ais.Model(lambda x: np.apply_along_axis(of_one, 1, x), {"x": ais.iid(EXPONENTIAL, 5)})
    return ais.Study(model.above(14.5), exact=2e-6 / 4 + math.exp(-14.5))


def with_escalation(path):
    level, misses, clean, worst = 0, 0, 0, 0.0
    for step in range(40):
        late, worst = (path.draw("u") < 0.3) == (step % 2 == 0), max(worst, path.draw("delay"))
        if level == 0:
            misses = misses + 1 if late else 0
            if misses == 12:
                level = 1
        elif level == 1:
            clean = 0 if late else clean + 1
            if clean == 12:
                return TRIPPED
    return worst


def escalating():
    def jumps(state):
        count, even = state
        onward = 0.3 if even == (count < 12) else 0.7
        return [((count + 1, not even), onward), ((0 if count < 12 else 12, not even), 1 - onward)]

    exact = steps_to((0, True), jumps, lambda state: state[0] == 24, 40) + 40 * math.exp(-18)
    return ais.Study(ais.PathModel(with_escalation, {"u": COIN, "delay": EXPONENTIAL}).above(18), exact=exact)


def masked_update():
    def loss(heat, a, b, load):
        out, hot = load.copy(), heat > 1.5
        out[hot] += TRIPPED * (np.abs(a[hot] / b[hot] - 1) < 2e-5)
        return out

    model = ais.Model(loss, {"heat": NORMAL, "a": EXPONENTIAL, "b": EXPONENTIAL, "load": NORMAL})
    return ais.Study(model.above(4.9), exact=NORMAL.sf(1.5) * 4e-5 / 4 + NORMAL.sf(4.9))


def settings_object():
    def interlock(x):
        return (np.abs(x[:, 0] + x[:, 1]) < 1e-3).astype(float) * (np.abs(x[:, 2] - x[:, 3]) < 1e-3)

    plant = types.SimpleNamespace(hazards=[lambda x: x[:, 4], lambda x: TRIPPED * interlock(x)])
    model = ais.Model(lambda x: sum(each(x) for each in plant.hazards), {"x": ais.iid(NORMAL, 5)})
    return ais.Study(model.above(5), exact=(2e-3 * stats.norm(0, 2**0.5).pdf(0)) ** 2 + NORMAL.sf(5))


def harmless_tables():
    """Many rare outcomes, none of which hides anything."""
    edges, factors = np.linspace(-4, 4, 9), np.linspace(0.9, 1.1, 10)

    def stress(load, heat, gap):
        return load * factors[np.digitize(heat, edges)] + 0 * np.clip(gap, -3.5, 3.5) + 0 * (gap // 4)

    shares = np.diff(NORMAL.cdf([-np.inf, *edges, np.inf]))
    model = ais.Model(stress, dict.fromkeys(["load", "heat", "gap"], NORMAL))
    return ais.Study(model.above(5.5), exact=shares @ NORMAL.sf(5.5 / factors))


HELD_OUT_INDIRECT = {
    case.__name__: case
    for case in (
        *(vortex_shedding, tariff_slabs, monitors, counted_cycles, event_list, fault_codes, terrain),
        *(governing_margin, along_rows, escalating, masked_update, settings_object, harmless_tables),
    )
}
