"""A second simulator of the link, sharing nothing with the library: every packet is made first, and queued."""

import collections
import heapq

import numpy as np


def finish_tags(packets, weights):
    """Weighted fair queueing's tags, from the fluid system."""
    last, clock, virtual, tags = [0.0] * len(weights), 0.0, 0.0, []
    for arrival, kind, size in packets:
        while backlogged := [k for k, tag in enumerate(last) if tag > virtual]:
            speed, finish = sum(weights[k] for k in backlogged), min(last[k] for k in backlogged)
            if clock + (finish - virtual) * speed > arrival:
                virtual += (arrival - clock) / speed
                break
            clock, virtual = clock + (finish - virtual) * speed, finish
        clock, last[kind] = arrival, max(virtual, last[kind]) + size / weights[kind]
        tags.append(last[kind])
    return tags


def waits(packets, policy, shares):
    """Each packet's wait. Packets are (arrival, class, size), in order of arrival."""
    tags = (
        finish_tags(packets, shares) if policy == "wfq" else [kind * (policy == "priority") for _, kind, _ in packets]
    )
    heap, queues, found = [], [collections.deque() for _ in shares], np.zeros(len(packets))
    now, arrived, turn, deficits = 0.0, 0, -1, [0.0] * len(shares)
    for served in range(len(packets)):
        if arrived == served and packets[arrived][0] > now:
            now, turn, deficits = packets[arrived][0], -1, [0.0] * len(shares)
        while arrived < len(packets) and packets[arrived][0] <= now:
            queues[packets[arrived][1]].append(arrived) if policy == "drr" else heapq.heappush(
                heap, (tags[arrived], arrived)
            )
            arrived += 1
        if policy == "drr":
            while turn < 0 or not queues[turn] or packets[queues[turn][0]][2] > deficits[turn]:
                deficits[turn] *= bool(queues[turn])
                turn = (turn + 1) % len(shares)
                deficits[turn] += shares[turn] * bool(queues[turn])
            chosen = queues[turn].popleft()
            deficits[turn] -= packets[chosen][2]
        else:
            chosen = heapq.heappop(heap)[1]
        found[chosen], now = now - packets[chosen][0], now + packets[chosen][2]
    return found


def traffic(rates, services, count, seed):
    rng = np.random.default_rng(seed)
    kinds = rng.choice(len(rates), count, p=np.array(rates) / sum(rates))
    sizes = np.choose(
        kinds, [s.rvs(count, random_state=rng) if hasattr(s, "rvs") else np.full(count, s) for s in services]
    )
    return list(
        zip(rng.exponential(1 / sum(rates), count).cumsum().tolist(), kinds.tolist(), sizes.tolist(), strict=True)
    )
