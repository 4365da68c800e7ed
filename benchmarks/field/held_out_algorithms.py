"""Costs of random algorithms, and their like, that the method was not developed on. One that guides a change goes to
`algorithms`.
"""

import functools
import math

import numpy as np
from scipy import integrate, optimize, signal, stats

import adaptis as ais

from .algorithms import occupied
from .exact import steps_to


def _select_least(path, size):
    work = 0
    while size > 1:
        work += size - 1
        size = int(path.draw("pivot") * size)
    return work


def quickselect():
    laws = [np.eye(1, 1400)[0]] * 2
    for size in range(2, 101):
        work = np.append(np.zeros(size - 1), np.mean(laws, axis=0))
        laws.append(np.append(work[:1399], work[1399:].sum()))
    model = ais.PathModel(_select_least, {"pivot": stats.uniform()}, args=(100,))
    return ais.Study(model.above(900), exact=laws[100][901:].sum())


def _pull(path, nodes):
    knows, rounds = np.arange(nodes) == 0, 0
    while not knows.all():
        before, rounds = knows.copy(), rounds + 1
        for node in range(nodes):
            if not before[node]:
                knows[node] = before[path.draw("peer")]
    return rounds


def gossip_by_asking():
    counts = np.arange(13)
    step = stats.binom.pmf(counts - counts[:, None], 12 - counts[:, None], counts[:, None] / 12)
    model = ais.PathModel(_pull, {"peer": stats.randint(0, 12)}, args=(12,))
    return ais.Study(model.above(22), exact=np.linalg.matrix_power(step, 22)[1, :12].sum())


def _cover(path, nodes):
    seen, place, steps = np.arange(nodes) == 0, 0, 0
    while not seen.all():
        place = (place + 2 * path.draw("clockwise") - 1) % nodes
        seen[place], steps = True, steps + 1
    return steps


def token_round_a_ring():
    def jumps(state):
        steps, seen, place = state
        if seen < 7:
            for after in place - 1, place + 1:
                yield (steps + 1, seen + (not 0 <= after < seen), max(after, 0)), 0.5

    exact = steps_to((0, 1, 0), jumps, lambda state: state[0] == 180 and state[1] < 7, 180)
    return ais.Study(ais.PathModel(_cover, {"clockwise": stats.bernoulli(0.5)}, args=(7,)).above(180), exact=exact)


def _last_insertion(path, slots, keys):
    used, probes = np.zeros(slots, np.bool_), 0
    for _ in range(keys + 1):
        slot, probes = path.draw("hash"), 0
        while used[slot]:
            slot, probes = (slot + 1) % slots, probes + 1
        used[slot] = True
    return probes


def linear_probing():
    def cluster(size):  # exactly so many, from a given slot on (Knuth, volume 3, section 6.4)
        rest = 64 - size - 1
        return math.comb(20, size) * (size + 1) ** (size - 1) * rest ** (20 - size - 1) * (64 - 20 - 1) / 64**20

    model = ais.PathModel(_last_insertion, {"hash": stats.randint(0, 64)}, args=(64, 20))
    return ais.Study(model.above(17), exact=sum((size - 17) * cluster(size) for size in range(18, 21)))


def logins_in_an_hour():
    def most(time):
        return ((time[:, :, None] <= time[:, None, :]) & (time[:, None, :] < time[:, :, None] + 1)).sum(axis=2).max(1)

    law = stats.binom(12, 1 / 24)  # by Naus's formula, for more than half of the points
    exact = (8 * 24 - 12 - 1) * law.pmf(8) + 2 * law.sf(7)
    return ais.Study(ais.Model(most, {"time": ais.iid(stats.uniform(0, 24), 12)}).above(7), exact=exact)


def _job_hours(path):
    waiting, total = 1, 0
    while waiting:
        total += waiting
        waiting += 1 if path.draw("arrival") else -1
    return total


def cost_of_a_busy_period():
    def jumps(state):
        waiting, total = state
        return [((waiting + 1, total + waiting), 0.3), ((waiting - 1, total + waiting), 0.7)] * (waiting > 0)

    exact = steps_to((1, 0), jumps, lambda state: state[1] > 600, 601)
    return ais.Study(ais.PathModel(_job_hours, {"arrival": stats.bernoulli(0.3)}).above(600), exact=exact)


def _energy(path, steps):
    offset = total = 0.0
    for _ in range(steps):
        offset = 0.7 * offset + path.draw("noise")
        total += offset * offset
    return total


def tracking_energy():
    sizes = np.linalg.svd(signal.lfilter([1], [1, -0.7], np.eye(60)), compute_uv=False) ** 2

    def exponent(theta):
        return -np.log(1 - 2 * theta * sizes).sum() / 2 - 600 * theta - np.log(theta)

    saddle = optimize.minimize_scalar(exponent, bounds=(1e-6, 0.5 / sizes[0] - 1e-9)).x
    exact = integrate.quad(lambda t: np.exp(exponent(saddle + 1j * t)).real, 0, 1, epsabs=0, limit=2000)[0] / math.pi
    return ais.Study(ais.PathModel(_energy, {"noise": stats.norm()}, args=(60,)).above(600), exact=exact)


def _cycles(path, size):
    order = np.arange(size)
    for last in range(size - 1, 0, -1):
        other = int(path.draw("pick") * (last + 1))
        order[last], order[other] = order[other], order[last]
    seen, cycles = np.zeros(size, np.bool_), 0
    for place in range(size):
        cycles += not seen[place]
        at = place
        while not seen[at]:
            seen[at], at = True, order[at]
    return cycles


def cycles_of_a_shuffle():
    law = functools.reduce(np.convolve, ([1 - 1 / size, 1 / size] for size in range(1, 41)))
    return ais.Study(ais.PathModel(_cycles, {"pick": stats.uniform()}, args=(40,)).above(15), exact=law[16:].sum())


def _overlay(path, peers):
    depths = np.zeros(peers, np.int64)
    for peer in range(1, peers):
        depths[peer] = depths[int(path.draw("parent") * peer)] + 1
    return depths.max()


def depth_of_an_overlay():
    @functools.cache
    def deeper(peers, depth):  # the second peer's subtree has any size with equal chance
        if depth < 0 or peers == 1:
            return float(depth < 0)
        sizes = range(1, peers)
        return np.mean([(own := deeper(k, depth - 1)) + (1 - own) * deeper(peers - k, depth) for k in sizes])

    return ais.Study(ais.PathModel(_overlay, {"parent": stats.uniform()}, args=(40,)).above(17), exact=deeper(40, 17))


def _resolve(path, stations):
    stack, slots = [stations], 0
    while stack:
        sending, slots = stack.pop(), slots + 1
        if sending > 1:
            heads = 0
            for _ in range(sending):
                heads += path.draw("coin")
            stack.append(sending - heads)
            stack.append(heads)
    return slots


def collision_resolution():
    laws = np.zeros((9, 400))
    laws[:2, 1] = 1
    for sending in range(2, 9):
        shares = stats.binom.pmf(np.arange(sending + 1), sending, 0.5)
        for slots in range(1, 400):
            laws[sending, slots] = shares @ (laws[: sending + 1, :slots] * laws[sending::-1, slots - 1 :: -1]).sum(1)
    model = ais.PathModel(_resolve, {"coin": stats.bernoulli(0.5)}, args=(8,))
    return ais.Study(model.above(90), exact=laws[8, 91:].sum())


def _two_stages(path, jobs):
    arrival = first = second = 0.0
    for _ in range(jobs):
        arrival += path.draw("gap")
        first = max(first, arrival) + path.draw("parse")
        second = max(second, first) + path.draw("store")
    return second - arrival


def last_job_through_two_stages():
    inputs = {"gap": stats.expon(scale=2), "parse": stats.expon(scale=1), "store": stats.expon(scale=1 / 1.05)}
    exact = (0.55 * math.exp(-0.5 * 36) - 0.5 * math.exp(-0.55 * 36)) / 0.05  # the steady state, which it has reached
    return ais.Study(ais.PathModel(_two_stages, inputs, args=(200,)).above(36), exact=exact)


def _distinct(path, requests, pages):
    cached = np.zeros(pages, np.bool_)
    for _ in range(requests):
        cached[path.draw("page")] = True
    return cached.sum()


def few_cache_hits():
    model = ais.PathModel(_distinct, {"page": stats.randint(0, 80)}, args=(60, 80))
    return ais.Study(model.above(54), exact=occupied(80, 60)[55:].sum())


HELD_OUT_ALGORITHMS = {
    case.__name__: case
    for case in (
        *(quickselect, gossip_by_asking, token_round_a_ring, linear_probing, logins_in_an_hour, cost_of_a_busy_period),
        *(tracking_energy, cycles_of_a_shuffle, depth_of_an_overlay, collision_resolution),
        *(last_job_through_two_stages, few_cache_hits),
    )
}
