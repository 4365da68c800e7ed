"""A generator of repairable systems whose parts each keep the time of their next failure or repair.

There are up to four groups, and the system is lost when too many of one are down together. Lives and repairs are
Erlang, so each group is a Markov chain in the phases of its parts. The code is in one of four usual styles.
"""

import heapq
import math

import numpy as np
from scipy import optimize, stats

import adaptis as ais

from .exact import first_passage


def _calendar(path, group, needed, mission):
    due, broken, down = np.zeros(len(group)), np.zeros(len(group), np.bool_), np.zeros(len(needed), np.int64)
    for part in range(len(group)):
        due[part] = path.draw("life", group[part])
    while due.min() < mission:
        part = due.argmin()
        own, now = group[part], due[part]
        broken[part] = not broken[part]
        if broken[part]:
            down[own] += 1
            if down[own] >= needed[own]:
                return 1.0
            due[part] = now + path.draw("repair", own)
        else:
            down[own] -= 1
            due[part] = now + path.draw("life", own)
    return 0.0


def _event_list(path, group, needed, mission, lives, repairs):
    events = [(lives[group[part]] * path.draw("life"), part, 1) for part in range(len(group))]
    heapq.heapify(events)
    down, worst = np.zeros(len(needed)), 0.0
    while events[0][0] < mission:
        now, part, change = heapq.heappop(events)
        own = group[part]
        down[own] += change
        worst = max(worst, down[own] / needed[own])
        if change > 0:
            heapq.heappush(events, (now + repairs[own] * path.draw("repair"), part, -1))
        else:
            heapq.heappush(events, (now + lives[own] * path.draw("life"), part, 1))
    return worst


def _part_by_part(path, group, needed, mission):
    outages = []
    for own in group:
        time = path.draw("life", own)
        while time < mission:
            length = path.draw("repair", own)
            outages.append((own, time, time + length))
            time += length + path.draw("life", own)
    worst = 0.0
    for own, start, _ in outages:
        down = 0
        for other, begins, ends in outages:
            down += other == own and begins <= start < ends
        worst = max(worst, down / needed[own])
    return worst


def _counting_down(path, group, needed, mission):
    left, broken, now = np.zeros(len(group)), np.zeros(len(group), np.bool_), 0.0
    for part in range(len(group)):
        left[part] = path.draw("life", group[part])
    worst = 0.0
    while True:
        part = left.argmin()
        step = left[part]
        now += step
        if now > mission:
            return worst
        left -= step
        own, broken[part] = group[part], not broken[part]
        left[part] = path.draw("repair", own) if broken[part] else path.draw("life", own)
        worst = max(worst, (broken & (group == own)).sum() / needed[own])


def group_is_lost(size, needed, life, repair, mission):
    """`life` and `repair` are each a number of phases and a mean. A state has the parts in each phase."""
    rates = [life[0] / life[1]] * life[0] + [repair[0] / repair[1]] * repair[0]

    def jumps(state):
        for phase, rate in enumerate(rates):
            after = list(state)
            after[phase] -= 1
            after[(phase + 1) % len(rates)] += 1
            yield tuple(after), state[phase] * rate

    start = (size,) + (0,) * (len(rates) - 1)
    return first_passage(start, jumps, lambda state: sum(state[life[0] :]) >= needed, within=mission)


def _mean_life(size, needed, repair, mission, chance):
    """At which the group would be lost with about that chance, if lives were exponential."""
    ways = needed * math.comb(size, needed)
    return optimize.brentq(lambda life: ways * (repair / life) ** needed * mission / repair - chance, repair, 1e15)


def fleet(seed):
    rng, mission = np.random.default_rng([seed, 31]), 5000.0
    count, style, chance = rng.integers(1, 5), seed % 4, 10 ** rng.uniform(-9, -6)
    wear, steps = int(rng.choice([1, 1, 2])), int(rng.integers(1, 4))
    needed = rng.integers(2 + (wear > 1), 6, count)
    sizes, repairs = needed + rng.integers(0, 5, count), 10 ** rng.uniform(0.3, 1.7, count)
    shares = 10 ** rng.uniform(-1, 0, count)
    lives = np.array(
        [
            _mean_life(*each, mission, chance * share)
            for *each, share in zip(sizes, needed, repairs, shares, strict=True)
        ]
    )
    lost = [
        group_is_lost(int(size), need, (wear, life), (steps, repair), mission)
        for size, need, life, repair in zip(sizes, needed, lives, repairs, strict=True)
    ]

    def erlang(phases, mean):
        return stats.gamma(phases, scale=mean / phases)

    args = np.repeat(np.arange(count), sizes), needed, mission
    inputs = {"life": [erlang(wear, each) for each in lives], "repair": [erlang(steps, each) for each in repairs]}
    if style == 1:
        args, inputs = (*args, lives, repairs), {"life": erlang(wear, 1.0), "repair": erlang(steps, 1.0)}
    model = ais.PathModel((_calendar, _event_list, _part_by_part, _counting_down)[style], inputs, args=args)
    return ais.Study(model.above(0.99), exact=-math.expm1(np.log1p(-np.array(lost)).sum()))
