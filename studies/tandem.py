"""Two stations in series: from one customer, does the total reach `total` before the system empties?"""

import itertools
import math

import numpy as np
from scipy import stats

import adaptis as ais
from adaptis.families import Exponential


def until_full_or_empty(path, total):
    """Event by event: each clock is drawn once, when it starts."""
    first, second = 1, 0
    arrival, move, leave = path.draw("arrival", state=(1, 0)), path.draw("first", state=(1, 0)), math.inf
    while 0 < first + second < total:
        now = min(arrival, move, leave)
        if now == arrival:
            first += 1
            path.reached(first + second)
            arrival = now + path.draw("arrival", state=(first, second))
        elif now == move:
            first, second, move = first - 1, second + 1, math.inf
        else:
            second, leave = second - 1, math.inf
        if first and move == math.inf:
            move = now + path.draw("first", state=(first, second))
        if second and leave == math.inf:
            leave = now + path.draw("second", state=(first, second))
    return first + second


def exact(total: int, rates: tuple[float, float, float]) -> float:
    """Gauss–Seidel on the jump chain; every term is positive, so it keeps its relative precision."""
    chance, before = np.zeros((total + 2, total + 2)), -1.0
    chance[np.add.outer(np.arange(total + 2), np.arange(total + 2)) >= total] = 1.0
    states = [state for state in itertools.product(range(total), repeat=2) if 0 < sum(state) < total]
    while not chance[1, 0] or chance[1, 0] > before * (1 + 1e-13):
        before = chance[1, 0]
        for first, second in states:
            live = rates[0], rates[1] * bool(first), rates[2] * bool(second)
            after = chance[first + 1, second], chance[first - 1, second + 1], chance[first, second - 1]
            chance[first, second] = sum(rate * p for rate, p in zip(live, after, strict=True)) / sum(live)
    return float(chance[1, 0])


def study(total: int = 25, arrival: float = 0.1, first: float = 0.45, second: float = 0.45) -> ais.Study:
    rates = {"arrival": arrival, "first": first, "second": second}
    model = ais.PathModel(
        until_full_or_empty, {name: stats.expon(scale=1 / rate) for name, rate in rates.items()}, args=(total,)
    )
    families = {"automatic": None, "one rate each": Exponential()}
    return ais.Study(model.above(total - 1), families, exact=exact(total, (arrival, first, second)))
