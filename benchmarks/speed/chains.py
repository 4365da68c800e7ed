"""Races, beside the same loop written by hand and beside GillesPy2; and the field test beside plain Monte Carlo."""

import math
import statistics

import numba
import numpy as np

import adaptis as ais
from adaptis.families import ScaledRate
from studies import kinetics

from ..field.models import CASES
from .timing import Row, fastest, seconds

BIRTH, DEATH, PATHS = 1.45, 0.69, 100_000


@numba.njit
def by_hand(rng, paths):
    total = 0.0
    for _ in range(paths):
        count, left, log_weight = 40, 100.0, 0.0
        while count < 80:
            dying = 0.025 * count
            tilted = BIRTH + DEATH * dying
            wait = rng.standard_exponential() / tilted
            if wait > left:
                break
            born = rng.random() * tilted < BIRTH
            log_weight += (tilted - 1 - dying) * wait - (math.log(BIRTH) if born else math.log(DEATH))
            count, left = count + 2 * born - 1, left - wait
        total += math.exp(log_weight) if count == 80 else 0.0
    return total / paths


def race_step():
    question, family = kinetics.study().question, {"reaction": [ScaledRate(BIRTH), ScaledRate(DEATH)]}
    times = fastest(
        lambda: ais.estimate(question, family, n=PATHS, rng=1), lambda: by_hand(np.random.default_rng(1), PATHS)
    )
    yield Row("Birth and death as a race, fixed tilt", "numba by hand", *times, "at most 2×")


def against_gillespy2():
    import gillespy2

    model, species = gillespy2.Model(), gillespy2.Species("S", initial_value=40)
    rates = gillespy2.Parameter("birth", expression=1.0), gillespy2.Parameter("death", expression=0.025)
    model.add_species(species)
    model.add_parameter(list(rates))
    model.add_reaction(gillespy2.Reaction("born", {}, {species: 1}, rate=rates[0]))
    model.add_reaction(gillespy2.Reaction("dies", {species: 1}, {}, rate=rates[1]))
    model.timespan(np.linspace(0, 100, 2))  # the least output, which favours it: no peak could be read from that
    solver, study = gillespy2.SSACSolver(model=model), kinetics.study()
    (pace,) = fastest(lambda: model.run(solver=solver, number_of_trajectories=20_000, seed=1), repeats=2)
    ais.estimate(study.question, {}, n=2)
    ours = statistics.median(seconds(lambda s=seed: ais.estimate(study.question, rng=s)) for seed in range(5))
    theirs = pace / 20_000 / (study.exact * 0.01**2)
    yield Row("Birth and death to 1%, automatic", "GillesPy2's C++ SSA, extrapolated", ours, theirs, "", speedup=True)


def field_test():
    """Each is run to 5%, and its final run's time is scaled to 1%."""
    ours, plain = [], []
    for case in CASES.values():
        study = case()
        ais.estimate(study.question, {}, n=2)
        found, untilted = (
            ais.estimate(study.question, rel_error=0.05, max_seconds=30, rng=1),
            ais.estimate(study.question, {}, max_seconds=0.3, rng=1),
        )
        ours.append(found.seconds + found._final_seconds * max((found.rel_error / 0.01) ** 2 - 1, 0))
        plain.append(untilted.seconds / untilted.n / (study.exact * 0.01**2))
    means = map(statistics.geometric_mean, (ours, plain))
    yield Row(
        "The field test to 1%, geometric mean",
        "plain Monte Carlo, extrapolated",
        *means,
        "1,000× as fast",
        speedup=True,
    )


def two_cores():
    question = CASES["birth_death"]().question
    ais.estimate(question, {}, n=2)
    times = [seconds(lambda j=jobs: ais.estimate(question, rel_error=0.02, rng=1, n_jobs=j)) for jobs in (2, 1)]
    yield Row("`birth_death` to 2%, automatic, two cores", "one core", *times, "1.7× as fast", speedup=True)
