import itertools
import math

import numpy as np
import plain_link
import pytest
from scipy import stats
from support import assert_near

import adaptis as ais
from adaptis import models
from adaptis._exploring.explorer import explore
from adaptis._exploring.rules import with_rules
from adaptis._models.budget import Budget
from adaptis._models.session import Session
from adaptis._sampling.workers import Seeds, Workers
from adaptis.models import schedulers
from studies import link_5g, priority

RATES, SERVICES, SHARES = (0.3, 0.2, 0.1), (1.0, stats.expon(), stats.uniform(1, 2)), (3.0, 2.0, 1.0)
POLICIES = ("fifo", "priority", "wfq", "drr")


def link(policy, watch, **options):
    return models.multiclass(RATES, SERVICES, policy=policy, watch=watch, weights=SHARES, quanta=SHARES, **options)


class Script:
    """A path that hands out given packets, (arrival, class, size), the first at time 0."""

    def __init__(self, packets, classes):
        self.first, self.seen, self.values = packets[0][1], [], {}
        self.promised = []
        for kind in range(classes):
            gaps = np.diff([0, *(at for at, own, _ in packets if own == kind), 1e9])
            self.values["interarrival", kind] = iter(gaps[kind == self.first :])
            self.values["service", kind] = iter([size for _, own, size in packets if own == kind])

    def draw(self, name, index=None, state=None):
        return self.first if name == "first" else next(self.values[name, index])

    def observe(self, value):
        self.seen.append(value)

    def reached(self, score):
        self.promised.append(score)

    def _foresee(self, best, ahead):
        pass

    def _compare(self, left, right):
        pass


@pytest.fixture
def fixed_arrivals(monkeypatch):
    """A script's arrivals are not Poisson, so none can be drawn again."""
    monkeypatch.setattr(schedulers._deficit, "redraw_arrival", lambda path, link, kind: None)


def scripted_waits(packets, policy, shares):
    """By class, over the first busy period."""
    found = []
    for watch in range(len(shares)):
        count, path = len(shares), Script(packets, len(shares))
        model = models.multiclass([0.1] * count, [1] * count, policy=policy, watch=watch, weights=shares, quanta=shares)
        model.function(path, *model.args)
        found.append(path.seen)
    return found


def test_fair_queueing_follows_the_fluid_system():
    # A (class 0, size 4) arrives at 0: tag 4, and is sent over (0, 4). Virtual time V grows at 1.
    # B (class 1, size 1) at 1: V = 1, tag 2. V now grows at 1/2, so the fluid finishes B at 3, when V = 2.
    # C (class 0, size 0.2) at 2: tag 4.2. D (class 1, size 1.5) at 3.9: V = 2.9, tag 4.4.
    # So B, C, D. Had class 1 counted while B waited in the real queue, V would be 2.45 and D would go before C.
    packets = [(0, 0, 4), (1, 1, 1), (2, 0, 0.2), (3.9, 1, 1.5)]
    assert scripted_waits(packets, "wfq", (1, 1)) == [pytest.approx([0, 3]), pytest.approx([3, 1.3])]


@pytest.mark.usefixtures("fixed_arrivals")
def test_deficit_round_robin_carries_and_forfeits_deficits():
    # Quanta 2. Class 0 sends its 1 over (0, 1) and keeps 1, too little for its 2.5. Class 1 sends 0.5 over (1, 1.5),
    # empties, and loses 1.5. Class 0 has 3: sends 2.5 over (1.5, 4), keeps 0.5. Class 1 has 2, too little for its 3.
    # Class 0 has 2.5: sends 2 over (4, 6). Class 1 has 4: sends 3 from 6.
    packets = [(0, 0, 1), (0.1, 0, 2.5), (0.2, 1, 0.5), (0.3, 0, 2), (2, 1, 3)]
    assert scripted_waits(packets, "drr", (2, 2)) == [pytest.approx([0, 1.4, 3.7]), pytest.approx([0.8, 4])]


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.usefixtures("fixed_arrivals")
def test_every_packet_waits_as_in_a_separate_simulator(policy):
    for seed in range(12):
        packets = plain_link.traffic([2 * rate for rate in RATES], SERVICES, 150, seed)
        packets = [(at - packets[0][0], kind, size) for at, kind, size in packets]
        waits, kinds = plain_link.waits(packets, policy, SHARES), np.array([kind for _, kind, _ in packets])
        for kind, found in enumerate(scripted_waits(packets, policy, SHARES)):
            assert found == pytest.approx(waits[kinds == kind][: len(found)])


@pytest.mark.parametrize("measure", ["wait", "sojourn"])
@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.usefixtures("fixed_arrivals")
def test_a_delay_that_is_called_sure_does_come(policy, measure):
    """The tilt ends once a delay is sure, so a false promise would leave late packets to chance."""
    gaps = []
    for seed, watch in itertools.product(range(40), range(3)):
        packets = plain_link.traffic([1.3 * rate for rate in RATES], SERVICES, 150, seed)
        path = Script([(at - packets[0][0], kind, size) for at, kind, size in packets], 3)
        model = link(policy, watch, measure=measure)
        model.function(path, *model.args)
        if max(path.seen, default=0) > 0:
            gaps.append(max(path.seen) - max(path.promised))
    assert min(gaps) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(("policy", "watch"), [("wfq", 1), ("drr", 0)])
def test_tails_agree_with_a_separate_plain_simulator(policy, watch):
    packets = plain_link.traffic(RATES, SERVICES, 1_500_000, 1)
    waits = plain_link.waits(packets, policy, SHARES)[[kind == watch for _, kind, _ in packets]]
    for level in np.round(np.quantile(waits, [1 - 1e-2, 1 - 1e-3, 1 - 1e-4]), 1) + 0.05:
        batches = [np.mean(batch > level) for batch in np.array_split(waits, 50)]
        found = ais.estimate(link(policy, watch).above(level), rel_error=0.03, rng=1)
        assert abs(found.value - np.mean(batches)) < 4 * math.hypot(found.stderr, stats.sem(batches))


@pytest.mark.parametrize("policy", POLICIES)
def test_the_conservation_law(policy):
    # With constant sizes, Σ rate × E[size × wait] is Σ load × mean wait.
    rates, sizes = np.array([0.5, 0.1]), np.array([0.6, 3.0])
    queues = [models.multiclass(rates, sizes, policy=policy, watch=watch, weights=(3, 1)) for watch in (0, 1)]
    means = [ais.estimate(queue.mean(), n=200_000, rng=seed) for seed, queue in enumerate(queues)]
    exact = 0.6 * (rates @ sizes**2 / 2) / (1 - 0.6)
    assert abs(0.3 * (means[0].value + means[1].value) - exact) < 4 * 0.3 * math.hypot(*(m.stderr for m in means))


def test_a_huge_weight_is_priority():
    queue = models.multiclass(priority.RATES, priority.SERVICES, policy="wfq", watch=0, weights=(1e9, 1))
    assert_near(ais.estimate(queue.above(10), rel_error=0.02, rng=1), priority.EXACT[0][10])


@pytest.mark.parametrize(("watch", "level"), [(0, 0), (1, 0), (0, 20), (1, 60)])
def test_the_priority_queue(watch, level):
    study = priority.study(watch, level)
    found = ais.estimate(study.question, rel_error=0.02, max_evaluations=2_000_000, rng=1)
    assert_near(found, study.exact)
    assert found.rel_error <= 0.02


@pytest.mark.parametrize("watch", [0, 1])
def test_the_priority_queues_quantiles(watch):
    found = ais.estimate(priority.study(watch).question.model.quantile(tail=1e-9), rel_error=0.005, rng=1)
    assert_near(found, priority.QUANTILES[watch])


@pytest.mark.parametrize(("policy", "watch", "level"), [("wfq", 0, 32), ("drr", 2, 133)])
def test_seeds_agree_at_one_in_a_billion(policy, watch, level):
    question = link(policy, watch).above(level)
    one, two = (ais.estimate(question, rel_error=0.05, max_evaluations=5_000_000, rng=seed) for seed in (1, 2))
    assert one.reliable
    assert max(one.rel_error, two.rel_error) <= 0.05
    assert abs(one.value - two.value) < 4 * math.hypot(one.stderr, two.stderr) < 1e-8


def test_sojourn_times_and_measured_sizes():
    queue = models.multiclass([0.2, 0.1], [ais.Empirical([1, 1, 4]), 2], policy="fifo", watch=0, measure="sojourn")
    assert_near(ais.estimate(queue.mean(), rng=1), (0.2 * 6 + 0.1 * 4) / 2 / (1 - 0.6) + 2)


def highest_number_first(path, link):
    kind = len(link.classes) - 1
    while not schedulers.is_waiting(link, kind):
        kind -= 1
    return kind


def test_a_scheduler_of_ones_own():
    queue = models.multiclass(priority.RATES[::-1], priority.SERVICES[::-1], policy=highest_number_first, watch=1)
    assert_near(ais.estimate(queue.mean(), rng=1), priority.EXACT[0][0])
    assert queue._compiled


def test_a_sheltered_class_at_one_in_a_billion():
    # With a huge weight it has priority, and waits for one long service. Its tail is known by transform inversion.
    queue = models.multiclass(priority.RATES, priority.SERVICES, policy="wfq", watch=0, weights=(1e6, 1))
    found = ais.estimate(queue.above(20), rel_error=0.03, max_evaluations=2_000_000, rng=1)
    assert_near(found, priority.EXACT[0][20])
    assert found.reliable


@pytest.mark.parametrize(("policy", "level"), [("wfq", 132.0), ("drr", 400.0)])
def test_the_5g_links_urgent_class_agrees_with_a_separate_plain_simulator(policy, level):
    mix = stats.rv_discrete(values=(link_5g.BYTE * np.array([64, 576, 1500]), np.array([7, 4, 1]) / 12))
    packets = plain_link.traffic(link_5g.RATES, (*link_5g.SERVICES[:2], mix()), 600_000, 1)
    shares = link_5g.WEIGHTS * 750 * link_5g.BYTE
    delays = plain_link.waits(packets, policy, shares)[[kind == 0 for _, kind, _ in packets]] + link_5g.SERVICES[0]
    batches = [np.mean(batch > level) for batch in np.array_split(delays, 50)]
    found = ais.estimate(link_5g.link(policy, "urgent").above(level), rel_error=0.03, rng=1)
    assert abs(found.value - np.mean(batches)) < 4 * math.hypot(found.stderr, stats.sem(batches)) < found.value


def test_a_packet_that_is_left_for_the_next_round_is_a_rule():
    session = Session(link_5g.link("drr", "urgent"), Seeds(1), Workers(1, threads=True))
    budget, target = Budget.of(session), session.model.above(598)._target()
    (rule,) = with_rules(session, explore(session, target, budget), budget).rules
    assert rule.splittable
    assert "left for the next round" in rule.text


def test_a_short_run_of_skewed_terms_goes_on_but_not_for_ever():
    """Its own untilted cycles far outnumber its samples, and must not pass for tuning."""
    found = ais.estimate(link("wfq", 1).above(30.05), rel_error=0.05, rng=1)
    assert found.rel_error < 0.03
    assert found.evaluations < 1_000_000
