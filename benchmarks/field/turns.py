"""Chains whose every turn makes several discrete draws: coins, counts, picks and choices, in loops within loops."""

import numpy as np
from scipy import stats

import adaptis as ais

from .exact import coin, counts, first_passage, steps_to, turns_of


def _talkers(path, slots):
    talking, waiting, most = 0, 0, 0
    for _ in range(slots):
        change = 0
        for caller in range(6):
            if caller < talking:
                change -= path.draw("stops")
            else:
                change += path.draw("starts")
        talking += change
        waiting = max(waiting + talking - 3, 0)
        most = max(most, waiting)
    return most


def on_off_sources():
    def step(state, stops, starts):
        talking = state[0] - stops + starts
        return talking, max(state[1] + talking - 3, 0)

    jumps = turns_of(
        step, lambda s: counts(stats.binom(s[0], 0.3), 6), lambda s: counts(stats.binom(6 - s[0], 0.06), 6)
    )
    exact = steps_to((0, 0), lambda s: [j for j in jumps(s) if j[1] > 0], lambda s: s[1] > 25, 100)
    inputs = {"stops": stats.bernoulli(0.3), "starts": stats.bernoulli(0.06)}
    return ais.Study(ais.PathModel(_talkers, inputs, args=(100,)).above(25), exact=exact)


def _fading_link(path):
    backlog, good, worst = 0, True, 0
    for _ in range(300):
        good = path.draw("fade") > 0.02 if good else path.draw("fade") < 0.3
        backlog += path.draw("packets")
        backlog = max(0, backlog - (3 if good else 0))
        if backlog > worst:
            worst = backlog
    return worst


def fading_link():
    def step(state, good, packets):
        return max(state[0] + packets - 3 * good, 0), good

    jumps = turns_of(step, lambda s: coin(0.98 if s[1] else 0.3), counts(stats.poisson(1.2), 22))
    model = ais.PathModel(_fading_link, {"fade": stats.uniform(), "packets": stats.poisson(1.2)})
    return ais.Study(model.above(75), exact=steps_to((0, 1), jumps, lambda s: s[0] > 75, 300))


def _offspring(path):
    alive = largest = 1
    while 0 < alive <= 40:
        born = 0
        for _ in range(alive):
            born += path.draw("children")
        alive = born
        largest = max(largest, alive)
    return largest


def largest_generation():
    def jumps(alive):
        return list(counts(stats.poisson(0.7 * alive), 31).items())

    exact = first_passage(1, jumps, lambda n: n > 30, ends=lambda n: n == 0)
    return ais.Study(ais.PathModel(_offspring, {"children": stats.poisson(0.7)}).above(30), exact=exact)


def _reorder(path, days):
    stock, due, lowest = 30, 0, 30
    for _ in range(days):
        if due and path.draw("delivered"):
            stock, due = stock + 15, 0
        stock -= path.draw("demand")
        if stock <= 20 and not due:
            due = 1
        lowest = min(lowest, stock)
    return lowest


def late_deliveries():
    def step(state, delivered, demand):
        stock = state[0] + 15 * state[1] * delivered - demand
        return stock, int((state[1] and not delivered) or stock <= 20)

    jumps = turns_of(step, coin(0.6), counts(stats.poisson(2), 28))
    model = ais.PathModel(_reorder, {"delivered": stats.bernoulli(0.6), "demand": stats.poisson(2)}, args=(90,))
    return ais.Study(model.below(-30), exact=steps_to((30, 0), jumps, lambda s: s[0] < -30, 90))


def _routed(path):
    first, second, most = 1, 0, 0
    while first + second:
        which, _ = path.race("event", (1.0, 3.0 * (first > 0), 2.5 * (second > 0)), state=(first, second))
        if which == 0:
            first += 1
        elif which == 1:
            first -= 1
            second += path.choose("route", (0.3, 0.7), state=(first, second))
        else:
            second -= 1
            first += path.choose("rework", (0.8, 0.2), state=(first, second))
        most = max(most, first + second)
        if path.reached(most):
            break
    return most


def race_and_routing():
    def jumps(state):
        a, b = state
        served = [((a - 1, b), 0.9 * (a > 0)), ((a - 1, b + 1), 2.1 * (a > 0))]
        return [((a + 1, b), 1.0), *served, ((a, b - 1), 2.0 * (b > 0)), ((a + 1, b - 1), 0.5 * (b > 0))]

    exact = first_passage((1, 0), jumps, lambda s: sum(s) > 25, ends=lambda s: sum(s) == 0)
    inputs = {"event": ais.Choice(3), "route": ais.Choice(2), "rework": ais.Choice(2)}
    return ais.Study(ais.PathModel(_routed, inputs).above(25), exact=exact)


def _in_batches(path, horizon):
    jobs, now, most = 0, 0.0, 0
    while True:
        total = 0.5 + min(jobs, 2) * 1.2
        now += path.draw("wait") / total
        if now > horizon:
            return most
        if path.draw("u") * total < 0.5:
            jobs += path.draw("size")
        else:
            jobs -= 1
        most = max(most, jobs)


def geometric_batches():
    sizes = counts(stats.geom(0.5), 62)

    def jumps(jobs):
        return [(jobs - 1, min(jobs, 2) * 1.2), *((jobs + size, 0.5 * chance) for size, chance in sizes.items())]

    inputs = {"wait": stats.expon(), "u": stats.uniform(), "size": stats.geom(0.5)}
    exact = first_passage(0, jumps, lambda n: n > 60, within=80.0)
    return ais.Study(ais.PathModel(_in_batches, inputs, args=(80.0,)).above(60), exact=exact)


def _disks(path, weeks):
    failed = np.zeros(8, dtype=np.int64)
    for _ in range(weeks):
        for disk in range(8):
            if failed[disk]:
                if path.draw("u") < 0.7:
                    failed[disk] = 0
            elif path.draw("u") < 0.001:
                failed[disk] = 1
        if failed.sum() > 3:
            return 1.0
    return 0.0


def a_coin_for_each_disk():
    jumps = turns_of(
        lambda down, mended, broken: down - mended + broken,
        lambda down: counts(stats.binom(down, 0.7), 3),
        lambda down: counts(stats.binom(8 - down, 0.001), 4),
    )
    exact = steps_to(0, lambda n: [j for j in jumps(n) if j[1] > 0], lambda n: n > 3, 52)
    return ais.Study(ais.PathModel(_disks, {"u": stats.uniform()}, args=(52,)).above(0.5), exact=exact)


def _two_stages(path):
    first = second = 0
    while True:
        arrives, moves, leaves = path.draw("arrives"), path.draw("moves"), path.draw("leaves")
        second -= leaves * (second > 0)
        if first and moves:
            first, second = first - 1, second + 1
        first = min(first + arrives, 25)
        path.observe(second)
        if first + second == 0:
            return


def slotted_tandem():
    def step(state, arrives, moves, leaves):
        moved = moves * (state[0] > 0)
        return min(state[0] - moved + arrives, 25), min(max(state[1] - leaves, 0) + moved, 45)

    jumps, states = turns_of(step, coin(0.25), coin(0.6), coin(0.5)), [(a, b) for a in range(26) for b in range(46)]
    moving = np.zeros((len(states),) * 2)
    for row, state in enumerate(states):
        for (a, b), chance in jumps(state):
            moving[row, a * 46 + b] = chance
    visits = np.append(1.0, np.linalg.solve(np.eye(len(states) - 1) - moving[1:, 1:].T, moving[0, 1:]))
    inputs = {"arrives": stats.bernoulli(0.25), "moves": stats.bernoulli(0.6), "leaves": stats.bernoulli(0.5)}
    exact = visits.reshape(26, 46)[:, 18:].sum() / visits.sum()
    return ais.Study(ais.CycleModel(_two_stages, inputs).above(17), exact=float(exact))


def _claims(path, years):
    reserve = 20
    for _ in range(years):
        reserve = min(reserve + 3, 40)
        for _ in range(path.draw("claims")):
            reserve -= path.draw("amount")
            if reserve < 0:
                return 1.0
    return 0.0


def compound_claims():
    amounts, total, power = np.array([0, 0.7, 0.2, 0, 0.1]), np.zeros(200), np.ones(1)
    for claims in range(45):
        total[: len(power)] += stats.poisson(0.5).pmf(claims) * power
        power = np.convolve(power, amounts)
    jumps = turns_of(lambda reserve, lost: min(reserve + 3, 40) - lost, dict(enumerate(total)))
    inputs = {"claims": stats.poisson(0.5), "amount": stats.rv_discrete(values=([1, 2, 4], [0.7, 0.2, 0.1]))()}
    exact = steps_to(20, jumps, lambda reserve: reserve < 0, 30)
    return ais.Study(ais.PathModel(_claims, inputs, args=(30,)).above(0.5), exact=exact)


def _ratings(path, moves):
    grade, losses = 0, 0
    for _ in range(40):
        grade = path.choose("economy", moves[grade])
        losses += path.draw("defaults", params=(50, (0.002, 0.01, 0.04)[grade]))
    return losses


def defaults_by_economy():
    moves = np.array([[0.95, 0.05, 0.0], [0.3, 0.65, 0.05], [0.0, 0.5, 0.5]])

    def jumps(state):
        for grade, chance in enumerate(moves[state[0]]):
            yield from (((grade, state[1] + k), chance * p) for k, p in laws[grade].items())

    laws = [counts(stats.binom(50, each), 25) for each in (0.002, 0.01, 0.04)]
    model = ais.PathModel(_ratings, {"economy": ais.Choice(3), "defaults": ais.Varying(stats.binom)}, args=(moves,))
    return ais.Study(model.above(70), exact=steps_to((0, 0), jumps, lambda s: s[1] > 70, 40))


def _sending(path):
    time = 0
    for _ in range(20):
        tries = 0
        while path.draw("u") < 0.1:
            tries += 1
            time += 2 ** min(tries, 4)
        time += 1
    return time


def backing_off():
    def jumps(state):
        sent, tries, time = state
        if sent == 20:
            return []
        return [((sent + 1, 0, time + 1), 0.9), ((sent, min(tries + 1, 4), time + 2 ** min(tries + 1, 4)), 0.1)]

    exact = steps_to((0, 0, 0), jumps, lambda s: s[2] > 130, 100)
    return ais.Study(ais.PathModel(_sending, {"u": stats.uniform()}).above(130), exact=exact)


def _stated(path, slots):
    queue, top = 0, 0
    for _ in range(slots):
        queue += path.draw("arrivals", state=queue)
        queue = max(queue - path.draw("grants", state=queue), 0)
        top = max(top, queue)
        if path.reached(top):
            break
    return top


def counts_with_a_state():
    jumps = turns_of(lambda n, a, g: max(n + a - g, 0), counts(stats.poisson(2), 30), counts(stats.binom(4, 0.75), 4))
    inputs = {"arrivals": stats.poisson(2), "grants": stats.binom(4, 0.75)}
    exact = steps_to(0, jumps, lambda n: n > 36, 200)
    return ais.Study(ais.PathModel(_stated, inputs, args=(200,)).above(36), exact=exact)


TURNS = {
    each.__name__: each
    for each in (
        on_off_sources,
        fading_link,
        largest_generation,
        late_deliveries,
        race_and_routing,
        geometric_batches,
        a_coin_for_each_disk,
        slotted_tandem,
        compound_claims,
        defaults_by_economy,
        backing_off,
        counts_with_a_state,
    )
}
