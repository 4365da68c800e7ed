"""A rare fault that does harm only if it is mild enough to pass a monitor, and the noise is against it too."""

import itertools

import numpy as np
from scipy import special, stats

import adaptis as ais

NORMAL, BIAS = stats.norm(), stats.uniform(-50, 100)
BIASES = np.arange(-50, 50, 0.005) + 0.0025
LIMIT, ALARM, LEAK = 5.9, 4.0, 0.45


def mean_over(law, function):
    return function(law.ppf((np.arange(400_000) + 0.5) / 400_000)).mean()


def _unseen_error(chance, law=BIAS):
    """For one reading, which is faulty with that chance."""

    def given(bias):
        passes = NORMAL.cdf(ALARM - bias) - NORMAL.cdf(-ALARM - bias)
        return passes * (NORMAL.sf(LIMIT - LEAK * bias) + NORMAL.sf(LIMIT + LEAK * bias))

    return chance * 0.005 * given(BIASES) @ law.pdf(BIASES) + (1 - chance) * given(0.0)


def _passed(noise, check, bias):
    return np.abs(noise + LEAK * bias) * (np.abs(check + bias) < ALARM)


def monitored_sensor():
    inputs = {"noise": NORMAL, "check": NORMAL, "fault": stats.bernoulli(1e-3), "bias": BIAS}
    model = ais.Model(lambda noise, check, fault, bias: _passed(noise, check, fault * bias), inputs)
    return ais.Study(model.above(LIMIT), exact=_unseen_error(1e-3))


def six_sensors():
    def worst(noise, check, pick, bias):
        return _passed(noise, check, np.where(pick < 3e-4, bias, 0.0)).max(axis=1)

    laws = {"noise": NORMAL, "check": NORMAL, "pick": stats.uniform(), "bias": BIAS}
    model = ais.Model(worst, {name: ais.iid(law, 6) for name, law in laws.items()})
    return ais.Study(model.above(LIMIT), exact=6 * _unseen_error(3e-4))


def _worst_reading(path, readings):
    worst = 0.0
    for _ in range(readings):
        bias = path.draw("fault") * path.draw("bias")
        error = abs(path.draw("noise") + LEAK * bias)
        if abs(path.draw("check") + bias) < ALARM:
            worst = max(worst, error)
    return worst


def twenty_readings():
    inputs = {"noise": NORMAL, "check": NORMAL, "fault": stats.bernoulli(3e-4), "bias": BIAS}
    return ais.Study(ais.PathModel(_worst_reading, inputs, args=(20,)).above(LIMIT), exact=20 * _unseen_error(3e-4))


def contaminated_readings():
    """The fault is a mixture's rare component."""
    law = stats.Mixture([stats.Normal(sigma=1e-3), stats.Normal(sigma=40.0)], weights=[1 - 3e-4, 3e-4])
    laws = {"noise": NORMAL, "check": NORMAL, "bias": law}
    model = ais.Model(lambda **each: _passed(**each).max(axis=1), {k: ais.iid(law, 6) for k, law in laws.items()})
    return ais.Study(model.above(LIMIT), exact=6 * _unseen_error(3e-4, stats.norm(0, 40)))


def _worst_offset(path, updates):
    worst = 0.0
    for _ in range(updates):
        step = path.draw("step") if path.choose("source", (1 - 1e-5, 1e-5)) else 0.0
        if abs(step + path.draw("peer")) < 4:
            worst = max(worst, step + path.draw("jitter"))
    return worst


def false_time_source():
    step = stats.norm(scale=60)

    def given(size):
        return (NORMAL.cdf(4 - size) - NORMAL.cdf(-4 - size)) * NORMAL.sf(5.8 - size)

    inputs = {"source": ais.Choice(2), "step": step, "peer": NORMAL, "jitter": NORMAL}
    exact = 10 * (1e-5 * mean_over(step, given) + (1 - 1e-5) * given(0.0))
    return ais.Study(ais.PathModel(_worst_offset, inputs, args=(10,)).above(5.8), exact=exact)


def _worst_pour(path):
    worst = 0.0
    for _ in range(100):
        mode = path.choose("feeder", (0.9, 0.1 - 2e-6, 2e-6))
        excess = 30 * path.draw("surge") if mode == 2 else 0.0
        if excess + path.draw("scale") > 4.5:
            continue
        worst = max(worst, 0.8 * excess + path.draw("spill"))
    return worst


def jammed_feeder():
    def given(excess):
        return NORMAL.cdf(4.5 - excess) * NORMAL.sf(6.1 - 0.8 * excess)

    inputs = {"feeder": ais.Choice(3), "surge": stats.expon(), "scale": NORMAL, "spill": NORMAL}
    exact = 100 * (2e-6 * mean_over(stats.expon(scale=30), given) + given(0.0))
    return ais.Study(ais.PathModel(_worst_pour, inputs).above(6.1), exact=exact)


def satellite_fix():
    """The height error of a position from nine ranges, unless the test of their residuals raises an alarm."""
    azimuths, elevations = np.random.default_rng(1).uniform([[0], [0.1]], [[6.28], [1.4]], (2, 9))
    level = np.cos(elevations)
    geometry = np.column_stack([level * np.cos(azimuths), level * np.sin(azimuths), np.sin(elevations), np.ones(9)])
    solution = np.linalg.pinv(geometry)
    residuals, height, chance = np.eye(9) - geometry @ solution, solution[2] / np.linalg.norm(solution[2]), 1e-5

    def error(noise, fault, bias):
        ranges = noise + fault * bias[:, None]
        return np.where(np.square(ranges @ residuals).sum(axis=1) < 30, np.abs(ranges @ height), 0.0)

    def given(faults):
        shifts, passes = height @ faults * BIASES, special.chndtr(30, 5, faults @ residuals @ faults * BIASES**2)
        return np.mean(passes * (NORMAL.sf(LIMIT - shifts) + NORMAL.sf(LIMIT + shifts)))

    cases = [np.array(each) for each in itertools.product([0, 1], repeat=9) if sum(each) < 3]
    exact = sum(stats.bernoulli(chance).pmf(each).prod() * given(each) for each in cases)
    inputs = {"noise": ais.iid(NORMAL, 9), "fault": ais.iid(stats.bernoulli(chance), 9), "bias": BIAS}
    return ais.Study(ais.Model(error, inputs).above(LIMIT), exact=exact)


FAULTS = {
    case.__name__: case
    for case in (
        monitored_sensor,
        six_sensors,
        twenty_readings,
        contaminated_readings,
        false_time_source,
        jammed_feeder,
        satellite_fix,
    )
}
