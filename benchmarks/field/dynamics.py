"""Simulations with a memory, as a newcomer writes them: with no state, and mostly with no score."""

import math

import numpy as np
from scipy import stats

import adaptis as ais

from .exact import autoregression_passes, first_passage, steps_to


def _on_a_grid(points, mean, spread, start, steps):
    """The chance of leaving the evenly spaced `points` upward within so many Gaussian steps."""
    half = (points[1] - points[0]) / 2
    edges = np.append(points - half, points[-1] + half)
    moving = np.diff(-stats.norm.sf(edges[None, :], mean(points)[:, None], spread(points)[:, None]), axis=1)
    leaving = stats.norm.sf(edges[-1], mean(points), spread(points))
    where, total = np.diff(-stats.norm.sf(edges, mean(start), spread(start))), 0.0
    for _ in range(steps - 1):
        total, where = total + where @ leaving, where @ moving
    return float(total)


def _impatient(path, agents, hours):
    calls, now = 0, 0.0
    while True:
        arrive, serve, leave = 8.0, 1.0 * min(calls, agents), 0.5 * max(calls - agents, 0)
        total = arrive + serve + leave
        now += path.draw("wait") / total
        if now > hours:
            return 0
        calls += 1 if path.draw("event") < arrive / total else -1
        if path.reached(calls):
            return calls


def impatient_callers():
    def jumps(n):
        return [(n + 1, 8.0), (n - 1, min(n, 10) + 0.5 * max(n - 10, 0))]

    model = ais.PathModel(_impatient, {"wait": stats.expon(), "event": stats.uniform()}, args=(10, 8.0))
    return ais.Study(model.above(39), exact=first_passage(0, jumps, lambda n: n > 39, within=8.0))


def _endemic(path, people, years):
    sick, now = 40, 0.0
    while sick > 0:
        infect, recover = 2.6 * sick * (people - sick) / people, 1.0 * sick
        now += path.draw("wait") / (infect + recover)
        if now > years:
            break
        sick += 1 if path.draw("event") * (infect + recover) < infect else -1
    return sick


def extinction():
    def jumps(n):
        return [(n + 1, 2.6 * n * (60 - n) / 60), (n - 1, n)]

    model = ais.PathModel(_endemic, {"wait": stats.expon(), "event": stats.uniform()}, args=(60, 6.0))
    return ais.Study(model.below(1), exact=first_passage(40, jumps, lambda n: n == 0, within=6.0))


def _bursty(path, bits):
    bad, errors = False, 0
    for _ in range(bits):
        if path.draw("switch") < (0.2 if bad else 0.001):
            bad = not bad
        if path.draw("noise") < (0.3 if bad else 0.001):
            errors += 1
    return errors


def bursty_channel():
    def jumps(state):
        bad, errors = state
        flip = 0.2 if bad else 0.001
        for after, chance in ((not bad, flip), (bad, 1 - flip)):
            wrong = 0.3 if after else 0.001
            yield (after, errors + 1), chance * wrong
            yield (after, errors), chance * (1 - wrong)

    model = ais.PathModel(_bursty, {"switch": stats.uniform(), "noise": stats.uniform()}, args=(255,))
    return ais.Study(model.above(30), exact=steps_to((False, 0), jumps, lambda s: s[1] > 30, 255))


def _market(path, days):
    crisis, loss = 0, 0.0
    for _ in range(days):
        if path.draw("news") < (0.1 if crisis else 0.004):
            crisis = 1 - crisis
        shock = path.draw("shock")
        loss += 0.4 + 2.5 * shock if crisis else -0.05 + shock
    return loss


def regime_switching():
    where = np.zeros((2, 61))
    where[0, 0] = 1
    for _ in range(60):
        where = np.array([0.996 * where[0] + 0.1 * where[1], np.roll(0.004 * where[0] + 0.9 * where[1], 1)])
    k = np.arange(61)
    exact = where.sum(axis=0) @ stats.norm.sf(85, 0.4 * k - 0.05 * (60 - k), np.sqrt(6.25 * k + 60 - k))
    model = ais.PathModel(_market, {"news": stats.uniform(), "shock": stats.norm()}, args=(60,))
    return ais.Study(model.above(85), exact=float(exact))


def _clustered(path, days):
    last, worst = 0.0, 0.0
    for _ in range(days):
        last = math.sqrt(1 + 0.25 * last**2) * path.draw("shock")
        worst = max(worst, abs(last))
    return worst


def clustered_volatility():
    points = (np.arange(3000) + 0.5) / 3000 * 30
    edges, spread = np.linspace(0, 30, 3001), np.sqrt(1 + 0.25 * points**2)
    moving, leaving = -2 * np.diff(stats.norm.sf(edges / spread[:, None]), axis=1), 2 * stats.norm.sf(30 / spread)
    where, total = -2 * np.diff(stats.norm.sf(edges)), 0.0
    for _ in range(99):
        total, where = total + where @ leaving, where @ moving
    return ais.Study(ais.PathModel(_clustered, {"shock": stats.norm()}, args=(100,)).above(30), exact=float(total))


def _well(path, steps):
    x, top = -1.0, -1.0
    for _ in range(steps):
        x += 0.05 * (x - x**3) + 0.04 * path.draw("kick")
        top = max(top, x)
    return top


def double_well():
    points = -1.8 + (np.arange(2300) + 0.5) / 1000
    exact = _on_a_grid(points, lambda x: x + 0.05 * (x - x**3), lambda x: 0.04 + 0 * x, -1.0, 400)
    return ais.Study(ais.PathModel(_well, {"kick": stats.norm()}, args=(400,)).above(0.5), exact=exact)


def _aloha(path, slots):
    waiting = 0
    for _ in range(slots):
        fresh = path.draw("fresh")
        again = 0
        for _ in range(waiting):
            again += path.draw("retry")
        waiting += fresh - (fresh + again == 1)
        if path.reached(waiting):
            break
    return waiting


def aloha():
    def jumps(n):
        for fresh in range(25):
            one = stats.binom.pmf(1 - fresh, n, 0.2)
            yield n + fresh - 1, stats.poisson.pmf(fresh, 0.06) * one
            yield n + fresh, stats.poisson.pmf(fresh, 0.06) * (1 - one)

    table = {n: [(a, c) for a, c in jumps(n) if c > 0] for n in range(16)}
    model = ais.PathModel(_aloha, {"fresh": stats.poisson(0.06), "retry": stats.bernoulli(0.2)}, args=(200,))
    return ais.Study(model.above(15), exact=steps_to(0, table.get, lambda n: n > 15, 200))


def _window(path, rounds):
    window, sent = 20, 0
    for _ in range(rounds):
        lost = path.draw("loss") < 0.004 * window
        window = max(window // 2, 1) if lost else min(window + 1, 40)
        sent += window
    return sent


def slow_transfer():
    where = np.zeros((41, 4100))
    where[20, 0] = 1
    for _ in range(100):
        after = np.zeros_like(where)
        for w in range(1, 41):
            for new, chance in ((max(w // 2, 1), 0.004 * w), (min(w + 1, 40), 1 - 0.004 * w)):
                after[new, new:] += chance * where[w, :-new]
        where = after
    model = ais.PathModel(_window, {"loss": stats.uniform()}, args=(100,))
    return ais.Study(model.below(850), exact=float(where[:, :850].sum()))


def _urn(path, draws):
    red, blue = 5, 30
    for _ in range(draws):
        if path.draw("pick") < red / (red + blue):
            red += 1
        else:
            blue += 1
    return red - 5


def rich_get_richer():
    model = ais.PathModel(_urn, {"pick": stats.uniform()}, args=(150,))
    return ais.Study(model.above(90), exact=float(stats.betabinom(150, 5, 30).pmf(np.arange(91, 151)).sum()))


def _two_speeds(path, steps):
    level, top = 0.0, 0.0
    for _ in range(steps):
        pump = 2.0 if level > 6 else 1.25
        level = max(level + path.draw("inflow") - pump, 0.0)
        top = max(top, level)
    return top


def second_pump():
    step, count = 0.01, 2400
    points, edges = np.append(0.0, (np.arange(count) + 0.5) * step), np.arange(count + 1) * step
    after = points - np.where(points > 6, 2.0, 1.25)
    beyond = stats.expon.sf(edges - after[:, None])
    moving = np.column_stack([1 - beyond[:, 0], -np.diff(beyond, axis=1)])
    where, total = np.eye(1, count + 1)[0], 0.0
    for _ in range(200):
        total, where = total + where @ beyond[:, -1], where @ moving
    return ais.Study(ais.PathModel(_two_speeds, {"inflow": stats.expon()}, args=(200,)).above(24), exact=float(total))


def _wear(path, months):
    grade, failures = 0, 0
    for month in range(months):
        u = path.draw("wear")
        if u < 0.02 * (1 + grade):
            grade += 1
        if grade == 4:
            failures, grade = failures + 1, 0
        elif month % 12 == 11 and path.draw("inspection") < 0.9:
            grade = 0
    return failures


def repeated_failures():
    where = np.zeros((4, 5))
    where[0, 0] = 1
    for month in range(120):
        after, failed = np.zeros((4, 5)), np.zeros(5)
        for grade in range(4):
            chance = 0.02 * (1 + grade)
            after[grade] += (1 - chance) * where[grade]
            if grade < 3:
                after[grade + 1] += chance * where[grade]
            else:
                failed[1:] = chance * where[3, :-1]
                failed[-1] += chance * where[3, -1]
        if month % 12 == 11:
            after[0] += 0.9 * after[1:].sum(axis=0)
            after[1:] *= 0.1
        after[0] += failed
        where = after
    model = ais.PathModel(_wear, {"wear": stats.uniform(), "inspection": stats.uniform()}, args=(120,))
    return ais.Study(model.above(2), exact=float(where[:, 3:].sum()))


def _retries(path, seconds):
    queue, top = 0, 0
    for _ in range(seconds):
        arrivals = path.draw("requests")
        if queue > 12:
            arrivals += path.draw("retries")
        queue = max(queue + arrivals - 8, 0)
        top = max(top, queue)
    return top


def retry_storm():
    table = {n: [(max(n + k - 8, 0), stats.poisson.pmf(k, 4.5 + 2.5 * (n > 12))) for k in range(70)] for n in range(41)}
    model = ais.PathModel(_retries, {"requests": stats.poisson(4.5), "retries": stats.poisson(2.5)}, args=(300,))
    return ais.Study(model.above(40), exact=steps_to(0, table.get, lambda n: n > 40, 300))


def _rain(path, days):
    wet, total = False, 0.0
    for _ in range(days):
        wet = path.draw("sky") < (0.6 if wet else 0.15)
        if wet:
            total += path.draw("rain")
    return total


def wet_season():
    where = np.zeros((2, 91))
    where[0, 0] = 1
    for _ in range(90):
        where = np.array([0.85 * where[0] + 0.4 * where[1], np.roll(0.15 * where[0] + 0.6 * where[1], 1)])
    exact = where.sum(axis=0)[1:] @ stats.gamma.sf(700, 0.7 * np.arange(1, 91), scale=10)
    model = ais.PathModel(_rain, {"sky": stats.uniform(), "rain": stats.gamma(0.7, scale=10)}, args=(90,))
    return ais.Study(model.above(700), exact=float(exact))


def _gene(path, hours):
    on, copies, now, top = 0, 0, 0.0, 0
    while True:
        switch, make, decay = (2.0 if on else 0.2), 12.0 * on, 1.0 * copies
        total = switch + make + decay
        now += path.draw("wait") / total
        if now > hours:
            return top
        pick = path.draw("pick") * total
        if pick < switch:
            on = 1 - on
        elif pick < switch + make:
            copies += 1
        else:
            copies -= 1
        top = max(top, copies)


def gene_bursts():
    def jumps(state):
        on, n = state
        return [((1 - on, n), 2.0 if on else 0.2), ((on, n + 1), 12.0 * on), ((on, n - 1), n)]

    model = ais.PathModel(_gene, {"wait": stats.expon(), "pick": stats.uniform()}, args=(20.0,))
    return ais.Study(model.above(29), exact=first_passage((0, 0), jumps, lambda s: s[1] > 29, within=20.0))


def _two_ways(path, steps):
    heat, wear, worst = 0.0, 0, 0.0
    for _ in range(steps):
        heat = 0.7 * heat + path.draw("load")
        wear = wear + 1 if path.draw("shock") < 0.1 else 0
        worst = max(worst, heat, 1.0 * wear)
    return worst


def heat_or_wear():
    heat = autoregression_passes(0.7, 100, -15, 8.2)
    wear = steps_to(0, lambda n: [(n + 1, 0.1), (0, 0.9)], lambda n: n > 8, 100)
    model = ais.PathModel(_two_ways, {"load": stats.norm(), "shock": stats.uniform()}, args=(100,))
    return ais.Study(model.above(8.2), exact=heat + wear - heat * wear)


def _three_lines(path, steps):
    a = b = c = top = 0
    for _ in range(steps):
        a = max(a + path.draw("a") - 1, 0)
        b = max(b + path.draw("b") - 2, 0)
        c = max(c + path.draw("c") - 6, 0)
        top = max(top, a, b, c)
    return top


def three_buffers():
    laws, served = {"a": stats.poisson(0.5), "b": stats.poisson(1.0), "c": stats.poisson(2.7)}, (1, 2, 6)

    def overflow(law, each):
        table = {n: [(max(n + k - each, 0), law.pmf(k)) for k in range(45)] for n in range(16)}
        return steps_to(0, table.get, lambda n: n > 15, 80)

    return ais.Study(
        ais.PathModel(_three_lines, laws, args=(80,)).above(15), exact=sum(map(overflow, laws.values(), served))
    )


def _lowest(path, days):
    stock, least = 30, 30
    for _ in range(days):
        stock = min(stock + 4, 30) - path.draw("sales")
        if stock < least:
            least = stock
    return least


def lowest_stock():
    table = {n: [(min(n + 4, 30) - k, stats.poisson.pmf(k, 2.8)) for k in range(50)] for n in range(31)}
    model = ais.PathModel(_lowest, {"sales": stats.poisson(2.8)}, args=(365,))
    return ais.Study(model.below(0), exact=steps_to(30, table.get, lambda n: n < 0, 365))


def _uncertain(path, steps):
    drift, x = path.draw("drift"), 0.0
    for _ in range(steps):
        x += drift + path.draw("step")
    return x


def uncertain_drift():
    model = ais.PathModel(_uncertain, {"drift": stats.norm(0, 0.1), "step": stats.norm()}, args=(100,))
    return ais.Study(model.above(80), exact=float(stats.norm(0, 200**0.5).sf(80)))


def _worst_of_a_walk(path, steps):
    x, top = 0, 0
    for _ in range(steps):
        x = max(x + (1 if path.draw("u") < 0.3 else -1), 0)
        top = max(top, x)
    return top


def _walk_tail(level):
    return steps_to(0, lambda n: [(n + 1, 0.3), (max(n - 1, 0), 0.7)], lambda n: n > level, 150)


def quantile_of_a_peak():
    model = ais.PathModel(_worst_of_a_walk, {"u": stats.uniform()}, args=(150,))
    return ais.Study(model.quantile(tail=1e-8), exact=next(k for k in range(99) if _walk_tail(k) <= 1e-8))


def mean_of_a_peak():
    model = ais.PathModel(_worst_of_a_walk, {"u": stats.uniform()}, args=(150,))
    return ais.Study(model.mean(), exact=sum(map(_walk_tail, range(60))))


def _tau_leaps(path, steps):
    sick = 3
    for _ in range(steps):
        sick += path.draw("new", params=(0.2 * sick + 0.5,)) - path.draw("well", params=(sick, 0.4))
    return sick


def leaping():
    counts = np.arange(200)
    new = stats.poisson.pmf(counts[None, :], 0.2 * counts[:, None] + 0.5)
    moving = np.array([np.convolve(new[n], stats.binom.pmf(counts, n, 0.6))[:200] for n in counts])
    model = ais.PathModel(_tau_leaps, {"new": ais.Varying(stats.poisson), "well": ais.Varying(stats.binom)}, args=(40,))
    return ais.Study(model.above(40), exact=float(np.linalg.matrix_power(moving, 40)[3, 41:].sum()))


DYNAMICS = {
    case.__name__: case
    for case in (
        impatient_callers,
        extinction,
        bursty_channel,
        regime_switching,
        clustered_volatility,
        double_well,
        aloha,
        slow_transfer,
        rich_get_richer,
        second_pump,
        repeated_failures,
        retry_storm,
        wet_season,
        gene_bursts,
        heat_or_wear,
        three_buffers,
        lowest_stock,
        uncertain_drift,
        quantile_of_a_peak,
        mean_of_a_peak,
        leaping,
    )
}
