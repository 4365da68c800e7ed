"""Shortfalls and fairly common events in which no draw leans any way. Nothing was developed on them."""

import math

import numpy as np
from scipy import stats

import adaptis as ais

from .exact import steps_to
from .shortfalls import of_a_count

COIN, NORMAL = stats.uniform(), stats.norm()


def shared_key(users=9, keys=20_000):
    model = ais.Model(
        lambda key: (np.diff(np.sort(key, axis=1), axis=1) == 0).sum(axis=1),
        {"key": ais.iid(stats.randint(0, keys), users)},
    )
    return ais.Study(model.above(0), exact=1 - math.perm(keys, users) / keys**users)


def in_place(count=10):
    """How many of ten packets keep their place in a shuffle; and the chance that more than so many do."""

    def tail_of(kept):
        return sum(
            sum((-1) ** k / math.factorial(k) for k in range(count - each + 1)) / math.factorial(each)
            for each in range(kept + 1, count + 1)
        )

    model = ais.Model(
        lambda delay: (delay.argsort(axis=1) == np.arange(count)).sum(axis=1), {"delay": ais.iid(NORMAL, count)}
    )
    return model, tail_of


def half_in_place():
    model, tail_of = in_place()
    return ais.Study(model.above(4), exact=tail_of(4))


def most_in_place():
    model, tail_of = in_place()
    return ais.Study(model.shortfall(tail=3e-5), exact=of_a_count(tail_of, 3e-5, 0))


def record_years(years=25):
    """The year k sets a record with chance 1 / k, whatever the others did."""
    model = ais.Model(
        lambda flood: (flood == np.maximum.accumulate(flood, axis=1)).sum(axis=1),
        {"flood": ais.iid(stats.gumbel_r(), years)},
    )
    law = stats.poisson_binom(1 / np.arange(1, years + 1))
    return ais.Study(model.shortfall(tail=1e-5), exact=of_a_count(law.sf, 1e-5, 0))


def nearly_equal():
    """The digits to which two readings agree. Near 0 their difference has an even density."""
    model = ais.Model(lambda a, b: -np.log10(np.abs(a - b) + 1e-30), {"a": NORMAL, "b": NORMAL})
    return ais.Study(model.shortfall(tail=1e-6), exact=-math.log10(1e-6 * math.sqrt(math.pi)) + 1 / math.log(10))


def longest_alternation(path, bits):
    last, run, longest = path.draw("bit") < 0.5, 0, 0
    for _ in range(bits):
        bit = path.draw("bit") < 0.5
        run, last = run + 1 if bit != last else 0, bit
        longest = max(longest, run)
        path.reached(longest)
    return longest


def alternating_bits(bits=60):
    def tail_of(length):
        return steps_to(0, lambda run: [(run + 1, 0.5), (0, 0.5)], lambda run: run > length, bits)

    model = ais.PathModel(longest_alternation, {"bit": COIN}, args=(bits,))
    return ais.Study(model.shortfall(tail=1e-6), exact=of_a_count(tail_of, 1e-6, 0))


def highest_backlog(path):
    jobs = highest = 1
    while jobs:
        jobs += 1 if path.draw("arrival") < path.draw("service") else -1
        highest = max(highest, jobs)
        path.reached(highest)
    return highest


def redrawn_backlog():
    """A gambler's ruin, with odds of 3 against each step up."""
    model = ais.PathModel(highest_backlog, {"arrival": stats.expon(scale=3), "service": stats.expon()})
    return ais.Study(model.shortfall(tail=1e-8), exact=of_a_count(lambda jobs: 2 / (3 ** (jobs + 1) - 1), 1e-8, 0))


def probes_to_see_all(path, hosts):
    seen, probes = np.zeros(hosts, np.bool_), 0
    while not seen.all():
        seen[int(hosts * path.draw("host"))] = True
        probes += 1
    return probes


def full_scan(hosts=3):
    def tail_of(probes):
        return sum((-1) ** (k + 1) * math.comb(hosts, k) * (1 - k / hosts) ** probes for k in range(1, hosts))

    quantile = next(probes for probes in range(hosts, 1000) if tail_of(probes) <= 1e-6)
    exact = quantile + sum(map(tail_of, range(quantile, 1000))) / 1e-6
    return ais.Study(ais.PathModel(probes_to_see_all, {"host": COIN}, args=(hosts,)).shortfall(tail=1e-6), exact=exact)


HELD_OUT_SHORTFALLS = {
    case.__name__: case
    for case in (
        shared_key,
        half_in_place,
        most_in_place,
        record_years,
        nearly_equal,
        alternating_bits,
        redrawn_backlog,
        full_scan,
    )
}
