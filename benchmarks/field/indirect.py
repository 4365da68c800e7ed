"""Rules that are no plain comparison in the function itself: tables, library calls, code reached indirectly."""

import bisect
import dataclasses
import functools
import math

import numba
import numpy as np
from scipy import stats

import adaptis as ais

NORMAL, COIN, EXPONENTIAL = stats.norm(), stats.uniform(), stats.expon()
TRIPPED = 99.0
SPEED = stats.norm(0, 3**0.5)  # of a sum of three inputs
ROTOR = dict.fromkeys(["a", "b", "c", "load"], NORMAL)
LINE = {"current": NORMAL}


def rotor(loss, **options):
    """It fails at a load of 5, or at a speed within 3e-6 of 3."""
    return ais.Study(ais.Model(loss, ROTOR, **options).above(5), exact=6e-6 * SPEED.pdf(3) + NORMAL.sf(5))


def line(simulate, **options):
    """It fails at a current of 5.4 in 30 steps, or at 22 reversals in a row."""
    model = ais.PathModel(simulate, LINE, **options)
    return ais.Study(model.above(5.4), exact=(1 + 7 / 2) / 2**22 + 30 * NORMAL.sf(5.4))


def speed_classes():
    def loss(a, b, c, load):
        extra = np.array([0, 0, 0, TRIPPED, 0, 0])
        return load + extra[np.digitize(a + b + c, [-1, 1, 3 - 3e-6, 3 + 3e-6, 4])]

    return rotor(loss)


def resonance_curve():
    speeds, gains = [-20, 3 - 3e-6, 3, 3 + 3e-6, 20], [0, 0, 1e6, 0, 0]
    return rotor(lambda a, b, c, load: np.interp(a + b + c, speeds, gains) + load)


def bisected():
    edges, extra = [0.0, 3 - 3e-6, 3 + 3e-6], [0, 0, TRIPPED, 0]
    return rotor(lambda a, b, c, load: load + extra[bisect.bisect(edges, a + b + c)], vectorized=False)


def close_to_critical():
    return rotor(lambda a, b, c, load: load + TRIPPED * np.isclose(a + b + c, 3, rtol=0, atol=3e-6))


def clipped_penalty():
    return rotor(lambda a, b, c, load: load + 1e12 * np.clip(3e-6 - abs(a + b + c - 3), 0, None))


def stepped_penalty():
    return rotor(lambda a, b, c, load: load + TRIPPED * np.heaviside(3e-6 - abs(a + b + c - 3), 0))


def worst_of_a_stack():
    def loss(a, b, c, load):
        return np.column_stack([load, 5 + 1e8 * (3e-6 - abs(a + b + c - 3)), a - 9]).max(axis=1)

    return rotor(loss)


def worst_of_three():
    return rotor(lambda a, b, c, load: max(load, a - 9, 5 + 1e8 * (3e-6 - abs(a + b + c - 3))), vectorized=False)


def hazard_map():
    """Debris lands in one cell of a fine grid, and one cell holds a tank."""
    harm = np.zeros((800, 800))
    harm[610, 215] = TRIPPED

    def loss(east, north, load):
        row, column = (np.clip(100 * each + 400, 0, 799).astype(int) for each in (east, north))
        return load + harm[row, column]

    cell = (NORMAL.cdf(2.11) - NORMAL.cdf(2.1)) * (NORMAL.cdf(-1.84) - NORMAL.cdf(-1.85))
    model = ais.Model(loss, dict.fromkeys(["east", "north", "load"], NORMAL))
    return ais.Study(model.above(5), exact=cell + NORMAL.sf(5))


def forbidden_channels():
    def loss(a, b, c, load):
        return load + TRIPPED * np.isin(np.floor(3e5 * (a + b + c)), [900_000, -600_000])

    exact = (SPEED.pdf(3) + SPEED.pdf(2)) / 3e5 + NORMAL.sf(5)
    return ais.Study(ais.Model(loss, ROTOR).above(5), exact=exact)


def selected_regime():
    """The narrow range counts only in a regime that is itself rare."""

    def loss(mode, a, b, load):
        return np.select([mode < 3, np.abs(a - b - 1) < 3e-4], [load, TRIPPED], load)

    exact = NORMAL.sf(3) * 6e-4 * stats.norm(0, 2**0.5).pdf(1) + NORMAL.sf(5)
    return ais.Study(ais.Model(loss, dict.fromkeys(["mode", "a", "b", "load"], NORMAL)).above(5), exact=exact)


def nested_choices():
    def loss(a, b, c, load):
        return np.where(np.abs(a - 1) < 0.004, np.where(np.abs(b + c) < 0.0004, TRIPPED, load), load)

    exact = 0.008 * NORMAL.pdf(1) * 0.0008 * stats.norm(0, 2**0.5).pdf(0) + NORMAL.sf(5)
    return ais.Study(ais.Model(loss, ROTOR).above(5), exact=exact)


def bands_in_columns():
    """One comparison holds a plain limit and a narrow band."""

    def loss(a, b, c, load):
        margins = np.column_stack([5 - load, abs(a + b + c - 3) - 3e-6])
        return np.where((margins < 0).any(axis=1), TRIPPED, load)

    return rotor(loss)


def overloaded(a, b, c, load):
    return load


def locked(a, b, c, load):
    return np.where(np.abs(a + b + c - 3) < 3e-6, TRIPPED, -9.0)


def list_of_checks():
    checks = {"load": overloaded, "lock": locked}
    return rotor(lambda **inputs: np.max([check(**inputs) for check in checks.values()], axis=0))


def vectorised_by_numpy():
    @np.vectorize
    def loss(speed, load):
        return TRIPPED if abs(speed - 3) < 3e-6 else load

    return rotor(lambda a, b, c, load: loss(a + b + c, load))


def mapped():
    def loss(speed, load):
        return TRIPPED if abs(speed - 3) < 3e-6 else load

    return rotor(lambda a, b, c, load: np.array(list(map(loss, a + b + c, load))))


def compiled_loop():
    @numba.njit
    def losses(speeds, loads):
        out = loads.copy()
        for k in range(len(speeds)):
            if abs(speeds[k] - 3) < 3e-6:
                out[k] = TRIPPED
        return out

    return rotor(lambda a, b, c, load: losses(a + b + c, load))


def loop_over_samples():
    def loss(a, b, c, load):
        return np.array(
            [TRIPPED if abs(speed - 3) < 3e-6 else each for speed, each in zip(a + b + c, load, strict=True)]
        )

    return rotor(loss)


@dataclasses.dataclass
class Shaft:
    speed: np.ndarray

    @property
    def locks(self):
        return np.abs(self.speed - 3) < 3e-6


def by_a_property():
    return rotor(lambda a, b, c, load: load + TRIPPED * Shaft(a + b + c).locks)


class Part:
    def loss(self, speed, load):
        return np.where(np.abs(speed - 3) < 3e-6, TRIPPED, load)


class CoatedPart(Part):
    def loss(self, speed, load):
        return super().loss(speed, 1.0 * load)


def inherited():
    part = CoatedPart()
    return rotor(lambda a, b, c, load: part.loss(a + b + c, load))


def with_units(function):
    @functools.wraps(function)
    def converted(**inputs):
        return function(**{name: 1.0 * value for name, value in inputs.items()})

    return converted


def decorated():
    return rotor(with_units(lambda a, b, c, load: np.maximum(load, locked(a, b, c, load))))


@numba.njit
def trips(reversals):
    return reversals >= 22


def with_a_compiled_helper(path):
    last, reversals, worst = 0.0, 0, 0.0
    for _ in range(30):
        current = path.draw("current")
        reversals, last, worst = (reversals + 1) * (current * last < 0), current, max(worst, current)
        if trips(reversals):
            return TRIPPED
    return worst


def compiled_helper():
    return line(with_a_compiled_helper)


def compiled_by_the_user():
    return line(numba.njit(with_a_compiled_helper))


HARM = np.r_[np.zeros(22), np.full(9, TRIPPED)]


def with_a_harm_table(path):
    last, reversals, worst = 0.0, 0, 0.0
    for _ in range(30):
        current = path.draw("current")
        reversals, last = (reversals + 1) * (current * last < 0), current
        worst = max(worst, current + HARM[reversals])
    return worst


def harm_table():
    return line(with_a_harm_table)


def with_a_match(path):
    last, reversals, worst = 0.0, 0, 0.0
    for _ in range(30):
        current = path.draw("current")
        reversals, last, worst = (reversals + 1) * (current * last < 0), current, max(worst, current)
        match reversals:
            case 22:
                return TRIPPED
    return worst


def matched():
    return line(with_a_match)


def with_fatal_counts(path):
    last, reversals, worst = 0.0, 0, 0.0
    for _ in range(30):
        current = path.draw("current")
        reversals, last, worst = (reversals + 1) * (current * last < 0), current, max(worst, current)
        if reversals in (22, 25):
            return TRIPPED
    return worst


def membership():
    return line(with_fatal_counts)


def run_by_convolution():
    """A run of 22 reversals, found by array arithmetic."""

    def worst(x):
        flips = x[:, 1:] * x[:, :-1] < 0
        runs = np.lib.stride_tricks.sliding_window_view(flips, 22, axis=1).sum(axis=2).max(axis=1)
        return x.max(axis=1) + TRIPPED * (runs // 22)

    model = ais.Model(worst, {"x": ais.iid(NORMAL, 30)})
    return ais.Study(model.above(5.4), exact=(1 + 7 / 2) / 2**22 + 30 * NORMAL.sf(5.4))


def with_three_tanks(path, capacities, flows):
    levels = np.zeros(3)
    for hour in range(100):
        for tank in range(3):
            levels[tank] += flows[tank] * path.draw("flow") * (1 if hour % 2 else -1)
    for tank in range(3):  # noqa: SIM110 (numba has no generator expressions)
        if levels[tank] > capacities[tank]:
            return True
    return False


def three_tanks():
    """One line tests them all, and the smallest always looks the nearest to its limit."""
    flows, depths = np.array([1.0, 300.0, 0.01]), np.array([5.3, 5.2, 5.6])
    model = ais.PathModel(with_three_tanks, {"flow": NORMAL}, args=(10 * flows * depths, flows))
    return ais.Study(model.above(0.5), exact=NORMAL.sf(depths).sum())


def unlike_bands():
    """One line tests them all, and the first is often met."""

    def loss(a, b, c, load):
        for speed, width, harm in (0, 1, 0.0), (3, 3e-6, TRIPPED):
            load = load + harm * (np.abs(a + b + c - speed) < width)
        return load

    return rotor(loss)


def with_a_corner(path):
    east = north = 0
    worst = 0.0
    for _ in range(22):
        move, worst = path.draw("move"), max(worst, path.draw("gust"))
        east, north = east + (move == 0) - int(move == 1), north + (move == 2) - int(move == 3)
        if (east, north) == (10, -12):
            return TRIPPED
    return worst


def equal_tuples():
    model = ais.PathModel(with_a_corner, {"move": stats.randint(0, 4), "gust": NORMAL})
    return ais.Study(model.above(5.9), exact=math.comb(22, 10) / 4**22 + 22 * NORMAL.sf(5.9))


def close_rows():
    def loss(x, load):
        return TRIPPED if np.allclose(x, [1, -1, 0.5], rtol=0, atol=0.012) else load

    model = ais.Model(loss, {"x": ais.iid(NORMAL, 3), "load": NORMAL}, vectorized=False)
    return ais.Study(model.above(5), exact=0.024**3 * NORMAL.pdf([1, 1, 0.5]).prod() + NORMAL.sf(5))


def hashed_keys():
    """The gap jumps about with the first key, so it leads nowhere."""
    prime = 1_000_003
    inputs = {"keys": ais.iid(stats.randint(0, prime), 2), "load": NORMAL}
    model = ais.Model(lambda keys, load: load + TRIPPED * ((7919 * keys[:, 0] + keys[:, 1]) % prime < 1), inputs)
    return ais.Study(model.above(4.8), exact=1 / prime + NORMAL.sf(4.8))


def smooth_peak():
    """No comparison at all: a narrow bell on top of the load."""

    def chance(speed):
        return NORMAL.sf(5 - 50 * np.exp(-((speed / 2e-6) ** 2)))

    grid = np.linspace(-2e-5, 2e-5, 4001)
    exact = NORMAL.sf(5) + SPEED.pdf(3) * np.trapezoid(chance(grid), grid)
    model = ais.Model(lambda a, b, c, load: load + 50 * np.exp(-(((a + b + c - 3) / 2e-6) ** 2)), ROTOR)
    return ais.Study(model.above(5), exact=exact)


def small_denominator():
    """A lightly damped mode, whose gain shows only near its own speed."""

    def chance(off):
        return NORMAL.sf(5 - 1.5e-5 / np.hypot(off, 1e-8)) - NORMAL.sf(5)

    grid = np.geomspace(1e-10, 1e-1, 20001)
    exact = NORMAL.sf(5) + 2 * SPEED.pdf(3) * np.trapezoid(chance(grid), grid)
    model = ais.Model(lambda a, b, c, load: load + 1.5e-5 / np.hypot(a + b + c - 3, 1e-8), ROTOR)
    return ais.Study(model.above(5), exact=exact)


INDIRECT = {
    case.__name__: case
    for case in (
        *(speed_classes, resonance_curve, bisected, close_to_critical, clipped_penalty, stepped_penalty),
        *(worst_of_a_stack, worst_of_three, hazard_map, forbidden_channels, selected_regime, nested_choices),
        *(bands_in_columns, list_of_checks, vectorised_by_numpy, mapped, compiled_loop, loop_over_samples),
        *(by_a_property, inherited, decorated, compiled_helper, compiled_by_the_user, harm_table, matched),
        *(membership, run_by_convolution, three_tanks, unlike_bands, equal_tuples, close_rows, hashed_keys),
        *(smooth_peak, small_denominator),
    )
}
