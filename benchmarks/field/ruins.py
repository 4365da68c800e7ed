"""Walks that go on until they are won or lost, and return only which."""

import math

from scipy import integrate, special, stats

import adaptis as ais

from .exact import first_passage

UNIFORM = stats.uniform()


def reaches_the_top(odds, start, top):
    """Before 0, by steps of one with those odds against going up."""
    return (odds**start - 1) / (odds**top - 1)


def _purse(path, purse, top):
    while 0 < purse < top:
        purse += 1 if path.draw("spin") < 0.45 else -1
    return purse


def roulette():
    model = ais.PathModel(_purse, {"spin": UNIFORM}, args=(10, 100))
    return ais.Study(model.above(99), exact=reaches_the_top(55 / 45, 10, 100))


def _takes_over(path, size, fitness):
    mutants = 1
    while 0 < mutants < size:
        born = path.draw("pick") < fitness * mutants / (fitness * mutants + size - mutants)
        dies = path.draw("pick") < mutants / size
        mutants += int(born) - int(dies)
    return mutants == size


def harmful_mutant():
    model = ais.PathModel(_takes_over, {"pick": UNIFORM}, args=(35, 0.6))
    return ais.Study(model.above(0.5), exact=reaches_the_top(1 / 0.6, 1, 35))


def _rejects(path, low, high):
    evidence = 0.0
    while True:
        evidence += path.draw("for") - path.draw("against")
        if evidence > high:
            return 1.0
        if evidence < low:
            return 0.0


def wald_test():
    """exp(evidence / 2) is a martingale, and both overshoots are exponential."""
    model = ais.PathModel(_rejects, {"for": stats.expon(scale=2 / 3), "against": stats.expon()}, args=(-4.0, 36.0))
    above, below = math.exp(18) * 1.5, math.exp(-2) / 1.5
    return ais.Study(model.above(0.5), exact=(1 - below) / (above - below))


def _wins_either(path):
    first = second = 8
    while 0 < first < 90:
        first += 1 if path.draw("spin") < 0.45 else -1
    while 0 < second < 30:
        second += 1 if path.draw("card") < 0.3 else -1
    return first == 90 or second == 30


def two_tables():
    exact = reaches_the_top(55 / 45, 8, 90) + reaches_the_top(7 / 3, 8, 30)
    return ais.Study(ais.PathModel(_wins_either, {"spin": UNIFORM, "card": UNIFORM}).above(0.5), exact=exact)


def _with_a_jackpot(path):
    purse = 10
    while 0 < purse < 100:
        purse += 1 if path.draw("spin") < 0.45 else -1
        if path.draw("lottery") > 6.5:
            purse += 100
    return purse >= 100


def purse_or_jackpot():
    def jumps(purse):
        return [(purse + 1, 0.45), (purse - 1, 0.55), (100, stats.norm.sf(6.5))]

    exact = first_passage(10, jumps, lambda purse: purse >= 100, ends=lambda purse: purse == 0)
    model = ais.PathModel(_with_a_jackpot, {"spin": UNIFORM, "lottery": stats.norm()})
    return ais.Study(model.above(0.5), exact=exact)


def _with_an_audit(path):
    purse, lost = 10, False
    while 0 < purse < 100:
        purse += 1 if path.draw("spin") < 0.45 else -1
    for _ in range(3):
        lost = lost or path.draw("error") * path.draw("stake") > 16
    return lost or purse == 100


def purse_or_audit():
    """A product of two normals has a Bessel density."""
    exact = reaches_the_top(55 / 45, 10, 100) + 3 * integrate.quad(special.k0, 16, 80)[0] / math.pi
    model = ais.PathModel(_with_an_audit, {"spin": UNIFORM, "error": stats.norm(), "stake": stats.norm()})
    return ais.Study(model.above(0.5), exact=exact)


RUINS = {
    case.__name__: case for case in (roulette, harmful_mutant, wald_test, two_tables, purse_or_jackpot, purse_or_audit)
}
