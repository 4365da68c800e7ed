"""Costs of random algorithms, and their like, whose proposals have very uneven terms or fit not at all."""

import functools
import math

import numpy as np
from scipy import stats

import adaptis as ais

from .exact import steps_to


def occupied(slots, throws):
    """The law of the number of slots that are hit."""
    law, share = np.eye(1, slots + 1)[0], np.arange(slots + 1) / slots
    for _ in range(throws):
        law = law * share + np.roll(law * (1 - share), 1)
    return law


def _comparisons(path, size):
    stack, work = [size], 0
    while stack:
        size = stack.pop()
        if size > 1:
            smaller = int(path.draw("pivot") * size)
            work += size - 1
            stack.append(smaller)
            stack.append(size - 1 - smaller)
    return work


def quicksort():
    laws = [np.ones(1), np.ones(1)]
    for size in range(2, 61):
        law = np.zeros(size * (size - 1) // 2 + 1)
        for smaller in range(size):
            both = np.convolve(laws[smaller], laws[size - 1 - smaller])
            law[size - 1 :][: len(both)] += both / size
        laws.append(law)
    model = ais.PathModel(_comparisons, {"pivot": stats.uniform()}, args=(60,))
    return ais.Study(model.above(700), exact=laws[60][701:].sum())


def _push(path, nodes):
    knowing, rounds = 1, 0
    while knowing < nodes:
        told = np.zeros(nodes, np.bool_)
        told[:knowing] = True
        for _ in range(knowing):
            told[path.draw("peer")] = True
        knowing, rounds = told.sum(), rounds + 1
    return rounds


def gossip():
    step, share = np.eye(17), np.arange(17) / 16
    for knowing in range(17):
        for _ in range(knowing):
            step[knowing] = step[knowing] * share + np.roll(step[knowing] * (1 - share), 1)
    model = ais.PathModel(_push, {"peer": stats.randint(0, 16)}, args=(16,))
    return ais.Study(model.above(24), exact=np.linalg.matrix_power(step, 24)[1, :16].sum())


def _shorter_of_two(path, jobs, servers):
    loads = np.zeros(servers, np.int64)
    for _ in range(jobs):
        one, other = path.draw("server"), path.draw("server")
        loads[one if loads[one] <= loads[other] else other] += 1
    return loads.max()


def two_choices():
    def jumps(counts):  # of the servers with each load
        for load in range(6):
            if chance := (sum(counts[load:]) ** 2 - sum(counts[load + 1 :]) ** 2) / 400:
                yield (*counts[:load], counts[load] - 1, counts[load + 1] + 1, *counts[load + 2 :]), chance

    model = ais.PathModel(_shorter_of_two, {"server": stats.randint(0, 20)}, args=(24, 20))
    return ais.Study(model.above(5), exact=steps_to((20, 0, 0, 0, 0, 0, 0), jumps, lambda counts: counts[6] > 0, 24))


def _bits_found(path, bits, keys):
    table, found = np.zeros(bits, np.bool_), 0
    for _ in range(6 * keys):
        table[path.draw("hash")] = True
    for _ in range(6):
        found += table[path.draw("hash")]
    return found


def bloom_filter():
    model = ais.PathModel(_bits_found, {"hash": stats.randint(0, 1024)}, args=(1024, 10))
    return ais.Study(model.above(5), exact=occupied(1024, 60) @ (np.arange(1025) / 1024) ** 6)


def _height(path, size):
    keys, left, right, height = np.empty(size), np.full(size, -1), np.full(size, -1), 0
    for new in range(size):
        keys[new], at, depth = path.draw("key"), 0, 0
        while at != new:
            side, depth = left if keys[new] < keys[at] else right, depth + 1
            if side[at] < 0:
                side[at] = new
            at = side[at]
        height = max(height, depth)
    return height


def search_tree():
    @functools.cache
    def higher(size, height):
        if size - 1 <= height or height < 0:
            return float(size - 1 > height)
        pairs = [(higher(k, height - 1), higher(size - 1 - k, height - 1)) for k in range(size)]
        return sum(left + (1 - left) * right for left, right in pairs) / size

    return ais.Study(ais.PathModel(_height, {"key": stats.uniform()}, args=(50,)).above(23), exact=higher(50, 23))


def _highest_load(path, jobs, servers):
    loads = np.zeros(servers)
    for _ in range(jobs):
        loads[path.draw("server")] += path.draw("size")
    return loads.max()


def busiest_server():
    size = stats.weibull_min(0.8)
    tails = size.sf((np.arange(3002) - 0.5) * 0.02) / 16  # of what one job adds to one server, on a grid up to 60
    step, law, beyond = -np.diff(np.append(1.0, tails[1:])), np.eye(1, 3001)[0], 0.0
    for _ in range(40):
        whole = np.convolve(law, step)
        beyond, law = beyond + law.sum() * tails[-1] + whole[3001:].sum(), whole[:3001]
    model = ais.PathModel(_highest_load, {"server": stats.randint(0, 16), "size": size}, args=(40, 16))
    return ais.Study(model.above(60), exact=16 * (beyond + law[-1] / 2))


def _last_wait(path, servers, customers):
    free, now = np.zeros(servers), 0.0
    for _ in range(customers):
        now += path.draw("gap")
        server = np.argmin(free)
        start = max(now, free[server])
        free[server] = start + path.draw("service")
    return start - now


def wait_at_four_servers():
    model = ais.PathModel(_last_wait, {"gap": stats.expon(scale=0.5), "service": stats.expon()}, args=(4, 400))
    return ais.Study(model.above(8), exact=4 / 23 * math.exp(-16))  # Erlang's steady state, which it has reached


ALGORITHMS = {
    case.__name__: case
    for case in (quicksort, gossip, two_choices, bloom_filter, search_tree, busiest_server, wait_at_four_servers)
}
