"""Rules in stages: the event needs one rare outcome, and then another that nothing leads to without it."""

import numpy as np
from scipy import stats

import adaptis as ais

from .exact import steps_to

NORMAL, EXPONENTIAL = stats.norm(), stats.expon()
TRIPPED = 99.0
PAIR = stats.norm(0, 2**0.5)  # of a sum of two inputs
FIVE = dict.fromkeys(["a", "b", "c", "d", "load"], NORMAL)


def two_bands(loss, **options):
    """It fails at a load of 5, or with a + b within 1e-3 of 1 and c - d within 2e-3 of 2."""
    exact = 2e-3 * PAIR.pdf(1) * 4e-3 * PAIR.pdf(2) + NORMAL.sf(5)
    return ais.Study(ais.Model(loss, FIVE, **options).above(5), exact=exact)


def early_returns():
    def loss(a, b, c, d, load):
        if abs(a + b - 1) >= 1e-3:
            return load
        if abs(c - d - 2) >= 2e-3:
            return load
        return TRIPPED

    return two_bands(loss, vectorized=False)


def product_of_tests():
    return two_bands(lambda a, b, c, d, load: load + TRIPPED * (abs(a + b - 1) < 1e-3) * (abs(c - d - 2) < 2e-3))


def where_in_where():
    def loss(a, b, c, d, load):
        return np.where(abs(a + b - 1) < 1e-3, np.where(abs(c - d - 2) < 2e-3, TRIPPED, load), load)

    return two_bands(loss)


def table_of_two_bands():
    def loss(a, b, c, d, load):
        harm = np.diag([0, TRIPPED, 0])
        return load + harm[np.digitize(a + b, [0.999, 1.001]), np.digitize(c - d, [1.998, 2.002])]

    return two_bands(loss)


def three_gates():
    def loss(x, load):
        gates = [np.abs(x[:, 2 * k] - x[:, 2 * k + 1] - 1) < 0.015 for k in range(3)]
        return load + TRIPPED * gates[0] * gates[1] * gates[2]

    model = ais.Model(loss, {"x": ais.iid(NORMAL, 6), "load": NORMAL})
    return ais.Study(model.above(5), exact=(0.03 * PAIR.pdf(1)) ** 3 + NORMAL.sf(5))


def with_an_armed_trip(path):
    armed, worst = False, 0.0
    for _ in range(20):
        phase, worst = path.draw("x") - path.draw("y"), max(worst, path.draw("load"))
        if armed and abs(phase + 1) < 6e-5:
            return TRIPPED
        if abs(phase - 1) < 6e-5:
            armed = True
    return worst


def armed_trip():
    model = ais.PathModel(with_an_armed_trip, dict.fromkeys(["x", "y", "load"], NORMAL))
    return ais.Study(model.above(5.7), exact=190 * (1.2e-4 * PAIR.pdf(1)) ** 2 + 20 * NORMAL.sf(5.7))


def with_two_flags(path):
    hot = wet = False
    worst = 0.0
    for _ in range(10):
        hot = hot or abs(path.draw("x") + path.draw("y") - 1) < 1e-4
        wet = wet or abs(path.draw("x") - path.draw("y")) < 1e-4
        worst = max(worst, path.draw("load"))
    return TRIPPED if hot and wet else worst


def two_flags():
    model = ais.PathModel(with_two_flags, dict.fromkeys(["x", "y", "load"], NORMAL))
    return ais.Study(model.above(5.5), exact=2e-3 * PAIR.pdf(1) * 2e-3 * PAIR.pdf(0) + 10 * NORMAL.sf(5.5))


def with_a_degraded_mode(path):
    """Thirteen reversals in a row degrade it, and then thirteen more after a pause stop it."""
    degraded, first, second, last, worst = False, 0, 0, 0.0, 0.0
    for _ in range(45):
        current = path.draw("current")
        reverses, last, worst = current * last < 0, current, max(worst, current)
        if not degraded:
            first = first + 1 if reverses else 0
            degraded = first >= 13
            continue
        second = 0 if reverses else second + 1
        if second >= 13:
            return TRIPPED
    return worst


def degraded_mode_trip():
    def jumps(state):
        return [(state + 1, 0.5), (0 if state < 13 else 13, 0.5)]

    exact = steps_to(0, jumps, lambda state: state == 26, 44) + 45 * NORMAL.sf(5.5)
    return ais.Study(ais.PathModel(with_a_degraded_mode, {"current": NORMAL}).above(5.5), exact=exact)


def with_a_failover(path):
    """The standby is tried only after the primary has failed, and then a race between two timers can lose the data."""
    worst = 0.0
    for _ in range(30):
        worst = max(worst, path.draw("delay"))
        if path.draw("wear") + path.draw("shock") > 6:
            break
    else:
        return worst
    lease, election = path.draw("timer") + path.draw("timer"), path.draw("timer") + path.draw("timer")
    return TRIPPED if abs(lease - election) < 2e-3 else worst


def failover():
    inputs = {"delay": EXPONENTIAL, "wear": NORMAL, "shock": NORMAL, "timer": EXPONENTIAL}
    exact = 30 * PAIR.sf(6) * 4e-3 / 4 + 30 * np.exp(-18.5)
    return ais.Study(ais.PathModel(with_a_failover, inputs).above(18.5), exact=exact)


def staged_cost():
    def cost(a, b, c, d, load):
        return np.exp(load) + 1e7 * (abs(a + b - 1) < 1e-3) * (abs(c - d - 2) < 2e-3)

    return ais.Study(ais.Model(cost, FIVE).mean(), exact=np.exp(0.5) + 1e7 * 2e-3 * PAIR.pdf(1) * 4e-3 * PAIR.pdf(2))


STAGED = {
    case.__name__: case
    for case in (
        *(early_returns, product_of_tests, where_in_where, table_of_two_bands, three_gates, armed_trip, two_flags),
        *(degraded_mode_trip, failover, staged_cost),
    )
}
