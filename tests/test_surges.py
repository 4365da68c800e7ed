"""Timers, and the surge that brings their rings together. Tolerances are four standard errors."""

import datetime
import decimal
import math

import numpy as np
import pytest
from scipy import integrate, stats
from support import assert_near

import adaptis as ais
from adaptis._automatic import hidden
from adaptis._automatic.gatherings import gatherings_in
from adaptis._automatic.surge_fit import timed
from adaptis._inputs.specs import TIMERS, as_slots
from adaptis._inputs.timers import Timers
from adaptis._sampling.batch import Chunk
from adaptis._tuning.pilots import everything
from adaptis.families import Tilted
from adaptis.families._surge import EDGES, Surge
from benchmarks.field import event_lists, timers
from benchmarks.field import models as field
from benchmarks.field.fleets import fleet

INPUTS = {"x": stats.gamma(2), "y": stats.expon()}


def added(path):
    now = 3.0
    return now + path.draw("x")


def in_place(path):
    due = np.array([1.0, 3.0])
    due[1] += 2 * path.draw("x") / 8
    return due[1]


def inside_a_product(path):
    now = 1.0
    return now + 2.0 * (path.draw("x") + 1.0)


def named_first(path):
    now = 3.0
    length = path.draw("x") * 2
    if length > 0:
        now += length
    return now


def moved_meanwhile(path):
    now = 3.0
    length = path.draw("x")
    now = 5.0
    return now + length


def from_the_start(path):
    fails = path.draw("x")
    return fails + path.draw("y")


def counted_down(path):
    now, left = 1.0, 2.0
    while now < 2:
        step = left
        now += step
        left -= step
        left = path.draw("x")
    return left


def life(path, rate):
    return path.draw("x") / rate


def by_a_helper(path):
    now = 3.0
    return now + life(path, 4.0)


def by_an_inner_function(path):
    def life():
        return 2 * path.draw("x")

    now = 3.0
    return now + life()


def within_an_inner_function(path):
    def due(now):
        return now + path.draw("x")

    return due(3.0)


def schedule(events, delay, now):
    events.append(now + delay)


def handed_on(path):
    events = [0.0]
    schedule(events, path.draw("x") / 2, 3.0)
    return events[1]


class Environment:
    now = 3.0

    def timeout(self, delay):
        return self.now + delay


def process(environment, path):
    yield environment.timeout(path.draw("x"))


def in_a_process(path):
    return next(process(Environment(), path))


def taken_away(path):
    now = 3.0
    return now - path.draw("x")


def added_to_an_array(path):
    return (np.ones(2) + path.draw("x")).sum()


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (added, (3, 1)),
        (in_place, (3, 0.25)),
        (inside_a_product, (3, 2)),
        (named_first, (3, 2)),
        (from_the_start, (0, 1)),
        (counted_down, (3, 1)),
        (by_a_helper, (3, 0.25)),
        (by_an_inner_function, (3, 2)),
        (within_an_inner_function, (3, 1)),
        (handed_on, (3, 0.5)),
        (in_a_process, (3, 1)),
        (moved_meanwhile, None),
        (taken_away, None),
        (added_to_an_array, None),
    ],
)
def test_what_a_draw_is_added_to_is_read_from_the_code(function, expected, compiled):
    model = ais.PathModel(function, INPUTS, compile=compiled and function is not in_a_process)
    model._prepare()
    plain = model._untilted
    draws = model._run(
        Chunk(plain, model.mean()._target(), 3, np.random.SeedSequence(0), everything(plain))
    ).record.draws
    assert (None if draws["x"].start is None else {*zip(draws["x"].start, draws["x"].scale, strict=True)}) == (
        expected and {expected}
    )


def count(path):
    return int(path.draw("x") > 1)


def days(path):
    return datetime.timedelta(path.draw("y"))


def with_other_types(path):
    rest = iter([1.0, 2.0])
    parts = len("ab" * count(path)), float(decimal.Decimal(2) * count(path)), days(path) / datetime.timedelta(1)
    return sum(parts) + (min(rest) + path.draw("y"))


def test_sums_and_products_of_other_types_are_left_as_they_are():
    found = ais.estimate(ais.PathModel(with_other_types, INPUTS, compile=False).mean(), n=20_000, rng=1)
    assert_near(found, 4 * stats.gamma(2).sf(1) + 3)


def two_lives(path, limit):
    start = 0.5
    first, second = start + path.draw("x", until=limit), start + 2 * path.draw("x")
    return 1.0 if first < math.inf and abs(first - second) < 0.1 else 0.0


def by_hand(law):
    """Two kinds that overlap, with ticks so coarse that several moments could have made any path."""
    factors = np.ones((2, 2, len(EDGES) - 1))
    factors[0, :, -6:-2], factors[0, :, -9:-6], factors[1, :, -3] = (2, 3, 5, 8), 0.2, 4
    surge = Surge(["x", "x"])._copy(least_scales=np.array([1.0, 2.0]), shares=np.array([0.6, 0.3]), factors=factors)
    ticks = np.array([0.05, 0.15]) * law.std()
    return {TIMERS: timed(surge._copy(ticks=ticks), np.array([0.0, 0.5 + law.isf(0.2)]), np.ones(2), 1.0)}


LAWS = (
    stats.expon(),
    stats.weibull_min(0.7),
    stats.lognorm(0.6),
    stats.uniform(0.4, 2),
    stats.norm(3, 1),
    stats.expon(0.2),
)


@pytest.mark.parametrize("cut", [False, True])
@pytest.mark.parametrize("law", LAWS, ids=lambda law: f"{law.dist.name}{law.args}")
def test_a_surge_is_unbiased_for_any_law(law, cut):
    limit = law.median() if cut else 1e9

    def meeting(first):
        return law.pdf(first) * (law.cdf((first + 0.1) / 2) - law.cdf((first - 0.1) / 2))

    ends = law.ppf(1e-9), min(limit, law.isf(1e-9))
    exact = integrate.quad(
        meeting, *ends, points=[each for each in (0.1, 0.3, 0.5, 0.7, 0.9) if ends[0] < each < ends[1]]
    )[0]
    found = ais.estimate(ais.PathModel(two_lives, {"x": law}, args=(limit,)).mean(), by_hand(law), n=300_000, rng=1)
    assert_near(found, exact)
    assert found.rel_error < 0.05


def test_the_weights_of_all_paths_average_one():
    """Most paths here have several moments as likely as each other, so that many count for nothing."""

    def arrivals(path):
        now = 0.0
        for _ in range(30):
            now += path.draw("x") / 8
        return 1.0

    surge = by_hand(stats.expon())[TIMERS]
    surge = surge._copy(factors=surge.factors**0.3)
    found = ais.estimate(ais.PathModel(arrivals, {"x": stats.expon()}).mean(), {TIMERS: surge}, n=100_000, rng=1)
    assert_near(found, 1.0)
    assert 0 < found.stderr < 0.01


def test_a_surge_is_refused_where_it_would_mislead():
    surge = by_hand(stats.expon())
    for inputs, family, message in [
        ({"x": stats.poisson(2)}, surge, "continuous input above 0"),
        ({"x": stats.expon()}, surge | {"x": Tilted()}, "Keep one"),
        ({"x": stats.expon()}, {"x": surge[TIMERS]}, "all of a simulation's timers"),
    ]:
        with pytest.raises(ais.AdaptisError, match=message):
            ais.estimate(ais.PathModel(added, inputs).mean(), family, n=10)


def test_a_gathering_is_the_rings_that_are_least_likely_to_be_together():
    slow, quick = (slot.law for slot in as_slots({"a": stats.expon(scale=1e4), "b": stats.expon()}, simulation=True))

    def ringing(law, owners, starts, values):
        return Timers(law, *map(np.array, (owners, starts, [1.0] * len(owners), values, [True] * len(owners))))

    lives = ringing(slow, [0, 0, 0, 0, 1, 1], [0.0] * 6, [100.0, 700.0, 700.5, 702.0, 200.0, 900.0])
    repairs = ringing(quick, [0, 0], [700.0, 700.5], [1.0, 3.0])
    found = gatherings_in([lives, repairs], 2, 1000.0)
    assert (found.time[0], found.width[0], found.groups.tolist()) == (702.0, 2.0, [[True, False], [False, False]])


@pytest.mark.parametrize(
    "case",
    [
        field.disk_array,
        timers.wearing_pumps,
        timers.power_or_cooling,
        timers.missed_switch_or_three,
        timers.fixed_rebuild,
        timers.dark_hours,
        timers.share_of_time_down,
        timers.pumps_as_objects,
        timers.first_outages_meet,
        timers.connection_pool,
        event_lists.seven_replicas,
        event_lists.collectors_pause_together,
    ],
)
def test_kept_timers_get_a_surge(case):
    study = case()
    found = ais.estimate(study.question, rel_error=0.05, rng=1)
    assert_near(found, study.exact)
    assert found.reliable and found.method.startswith("a surge")


def test_a_quantile_by_a_surge():
    study = timers.longest_blackout()
    found = ais.estimate(study.question, rel_error=0.03, rng=1)
    assert_near(found, study.exact)
    assert found.reliable and found.method.startswith("a surge")


def test_a_coincidence_that_exploring_never_reaches_is_answered():
    study = event_lists.spares_on_order()
    found = ais.estimate(study.question, rel_error=0.05, rng=0)
    assert_near(found, study.exact)
    assert found.reliable and found.check is None


def test_a_coincidence_is_sought_all_through_a_path_though_the_explorers_samples_end_at_once():
    study = fleet(120)
    found = ais.estimate(study.question, rel_error=0.1, rng=0)
    assert_near(found, study.exact)
    assert found.reliable


def uncertain_pair(path):
    wear = path.draw("wear")
    fails = path.draw("life"), path.draw("life")
    back = fails[0] + path.draw("repair"), fails[1] + path.draw("repair")
    return 1.0 if max(fails) < min(back) and wear > 7 else 0.0


def test_an_input_that_is_no_time_keeps_its_tilt_beside_a_surge():
    inputs = {"wear": stats.expon(), "life": stats.expon(scale=1e4), "repair": stats.expon()}
    found = ais.estimate(ais.PathModel(uncertain_pair, inputs).mean(), rel_error=0.05, rng=1)
    assert_near(found, math.exp(-7) / (1 + 1e4))
    assert found.reliable and {TIMERS, "wear"} == set(found.tuning.proposal)


def test_a_cause_that_needs_five_quick_failures_is_found_beside_two_slower_ones():
    """It is a fifth of the event. The explorer finds a fiftieth of the whole."""
    study = fleet(8)
    found = ais.estimate(study.question, rel_error=0.03, rng=0)
    assert_near(found, study.exact)
    assert found.reliable


@pytest.mark.filterwarnings("ignore::adaptis.AdaptisWarning")
@pytest.mark.parametrize("family", [{"missed": Tilted()}, ais.Splitting()], ids=["a tilt", "splitting"])
def test_a_method_that_misses_a_coincidence_is_flagged(family, monkeypatch):
    monkeypatch.setattr(hidden, "with_rules", lambda _, found, __: found)  # which would give splitting a route to it
    study = timers.missed_switch_or_three()
    found = ais.estimate(study.question, family, rel_error=0.05, max_evaluations=1_000_000, rng=1)
    assert found.value < 0.9 * study.exact and not found.reliable


def test_a_surge_gives_the_same_bits_on_any_workers_and_can_be_tuned_on():
    study = timers.wearing_pumps()
    tuned = ais.tune(study.question, rng=1, max_evaluations=200_000)
    assert len({ais.estimate(study.question, tuned, n=20_000, rng=2, n_jobs=jobs).value for jobs in (1, 2)}) == 1
    again = ais.estimate(study.question, start=tuned, rel_error=0.05, rng=3)
    assert_near(again, study.exact)
    assert again.method.startswith("a surge")
