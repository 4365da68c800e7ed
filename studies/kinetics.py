"""Rare excursions of three reaction networks, each written as a race between its reactions.

The networks are those of Kuwahara and Mura (2008) and Daigle and others (2011).
"""

import numpy as np

import adaptis as ais
from adaptis.families import ByState, ScaledRate

FAMILIES = {
    "automatic": None,
    "an alpha each": ScaledRate(),
    "by state": ByState(ScaledRate()),
    "splitting": ais.Splitting(),
}


def birth_death(path, horizon):
    count, left, top = 40, horizon, 40
    while True:
        which, wait = path.race("reaction", (1.0, 0.025 * count), state=(count, left), until=left)
        if which < 0:
            return top
        count, left = count + (1 if which == 0 else -1), left - wait
        top = max(top, count)
        if path.reached(top):
            return top


def futile_cycle(path, horizon):
    """One enzyme turns substrate into product, and another turns it back. The output is the least product."""
    substrate, product, forward, back, left, least = 50, 50, 0, 0, horizon, 50
    while True:
        rates = (
            (1.0 - forward) * substrate,
            1.0 * forward,
            0.1 * forward,
            (1.0 - back) * product,
            1.0 * back,
            0.1 * back,
        )
        which, wait = path.race("reaction", rates, state=(product, left, forward, back), until=left)
        if which < 0:
            return least
        left -= wait
        substrate += (-1, 1, 0, 0, 0, 1)[which]
        product += (0, 0, 1, -1, 1, 0)[which]
        forward += (1, -1, -1, 0, 0, 0)[which]
        back += (0, 0, 0, 1, -1, -1)[which]
        least = min(least, product)
        if path.reached(least):
            return least


YEAST_START = np.array([50.0, 2, 0, 50, 0, 0, 0])  # R, L, RL, G, Ga, Gbg, Gd
YEAST = {
    "R made": (1, 0, 0, 0, 0, 0, 0),
    "R lost": (-1, 0, 0, 0, 0, 0, 0),
    "binding": (-1, 0, 1, 0, 0, 0, 0),
    "unbinding": (1, 0, -1, 0, 0, 0, 0),
    "activation": (0, 0, -1, -1, 1, 1, 0),
    "deactivation": (0, 0, 0, 0, -1, 0, 1),
    "recombination": (0, 0, 0, 1, 0, -1, -1),
    "RL made": (0, 0, 1, 0, 0, 0, 0),
}
YEAST_CHANGES = np.array(list(YEAST.values()), dtype=float)


def yeast(path, horizon):
    """The most Gbg in a model of yeast polarisation. The state is every species, and then the time left."""
    state, most = np.append(YEAST_START, horizon), 0.0
    while True:
        free, ligand, bound, protein, active, released, spent, left = state
        rates = (
            0.0038,
            0.0004 * free,
            0.042 * ligand * free,
            0.01 * bound,
            0.011 * bound * protein,
            0.1 * active,
            1050 * spent * released,
            3.21,
        )
        which, wait = path.race("reaction", rates, state=state, until=left)
        if which < 0:
            return most
        for species in range(len(YEAST_START)):
            state[species] += YEAST_CHANGES[which, species]
        state[-1] -= wait
        most = max(most, state[5])
        if path.reached(most):
            return most


def study(network: str = "birth-death") -> ais.Study:
    """`network` is "birth-death", "futile cycle" or "yeast". The exact values are by uniformisation."""
    if network == "yeast":
        return ais.Study(ais.PathModel(yeast, {"reaction": ais.Choice(YEAST)}, args=(20.0,)).above(49), FAMILIES)
    if network == "futile cycle":
        steps = [f"{enzyme} {step}" for enzyme in ("forward", "back") for step in ("binds", "lets go", "converts")]
        model = ais.PathModel(futile_cycle, {"reaction": ais.Choice(steps)}, args=(100.0,))
        return ais.Study(model.below(26), FAMILIES, exact=1.73815e-7)
    model = ais.PathModel(birth_death, {"reaction": ais.Choice(["birth", "death"])}, args=(100.0,))
    sweeps = {"births": (ScaledRate(), "reaction[birth].alpha", np.linspace(1.3, 1.6, 13))}
    return ais.Study(model.above(79), FAMILIES, sweeps, exact=2.98596e-7)
