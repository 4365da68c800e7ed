"""python -m benchmarks.sheltered [ROUNDS]: the tail of the 5G link's urgent class under `drr`, without adaptis.

A *hold* is the time for which the other two classes keep the link between two urgent visits. Given the holds, the
number of late urgent packets has a closed mean, since they are Poisson and of one size. Holds come from a plain
simulation, which tries a round many times over when the deficits are large enough for a long one.
"""

import argparse

import numba
import numpy as np
from scipy import stats

from studies import link_5g

LEVELS = np.array([400, 500, 550, 580, 595, 598])
URGENT, RATES, QUANTA = link_5g.SERVICES[0], link_5g.RATES, link_5g.WEIGHTS * 750 * link_5g.BYTE
VIDEO, BULK = link_5g.SERVICES[1].support(), np.array(link_5g.SERVICES[2].values)
IN_A_VISIT = round(QUANTA[0] / URGENT)
BINS_A_UNIT, LONGEST, BATCHES = 20, 1000, 10
ARRIVAL, SIZE, DEFICIT = range(3)  # the rows of a state: of each class's oldest packet, and of the class


@numba.njit
def size_of(kind, rng):
    return URGENT if kind == 0 else rng.uniform(*VIDEO) if kind == 1 else BULK[int(rng.random() * len(BULK))]


@numba.njit
def visit(state, kind, now, rng):
    """Returns the time at its end."""
    state[DEFICIT, kind] += QUANTA[kind]
    while state[ARRIVAL, kind] <= now and state[SIZE, kind] <= state[DEFICIT, kind] + 1e-9:
        now += state[SIZE, kind]
        state[DEFICIT, kind] -= state[SIZE, kind]
        state[ARRIVAL, kind] += rng.exponential(1 / RATES[kind])
        state[SIZE, kind] = size_of(kind, rng)
    if state[ARRIVAL, kind] > now:
        state[DEFICIT, kind] = 0.0
    return now


@numba.njit
def holds(rounds, rng):
    """Counts by length of one hold, and of two around a full urgent visit; and the time that they took."""
    counts, state, trial, now = np.zeros((2, LONGEST * BINS_A_UNIT)), np.zeros((3, 3)), np.zeros((3, 3)), 0.0
    state[SIZE] = URGENT, VIDEO[0], BULK[0]
    for _ in range(rounds):
        now = visit(state, 0, max(now, min(state[ARRIVAL, 0], state[ARRIVAL, 1], state[ARRIVAL, 2])), rng)
        saved = state[DEFICIT, 1] + state[DEFICIT, 2]
        tries = 1 + int(np.exp((saved - 130) / 11))
        for _ in range(tries):
            for row, kind in np.ndindex(3, 3):
                trial[row, kind] = state[row, kind]
            first = visit(trial, 2, visit(trial, 1, now, rng), rng) - now
            both = visit(trial, 2, visit(trial, 1, now + first + QUANTA[0], rng), rng) - now - QUANTA[0]
            counts[0, int(first * BINS_A_UNIT)] += 1 / tries
            counts[1, int(both * BINS_A_UNIT)] += 1 / tries
        now = visit(state, 2, visit(state, 1, now, rng), rng)
    return counts, now


def late_shares(counts, time):
    """By level: of packets that wait out one hold; and, at most, of those left over for a second."""
    lengths = (np.arange(counts.shape[1]) + 0.5) / BINS_A_UNIT
    places = np.arange(1, 2 * IN_A_VISIT + 1).reshape(2, -1, 1, 1)  # in the queue
    late = stats.gamma.cdf(lengths + URGENT * places - LEVELS[:, None], places, scale=1 / RATES[0])
    return np.einsum("hplb,hb->hl", late, counts) / (RATES[0] * time)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rounds", nargs="?", type=float, default=1e9)
    size, rng = int(parser.parse_args().rounds / BATCHES), np.random.default_rng(0)
    shares = np.array([late_shares(*holds(size, rng)) for _ in range(BATCHES)])
    print("| Level | Tail | Standard error | From a second hold |\n" + "|---" * 4 + "|")
    for level, tails, second in zip(LEVELS, shares.sum(axis=1).T, shares[:, 1].mean(axis=0), strict=True):
        print(f"| {level} | {tails.mean():.4g} | {stats.sem(tails) / tails.mean():.1%} | {second / tails.mean():.1%} |")


if __name__ == "__main__":
    main()
