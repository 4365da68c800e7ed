"""Smooth peaks on which nothing was developed."""

import math

import numpy as np
from scipy import stats

import adaptis as ais

from .peaks import COIN, NORMAL, beside_a_load


def singular_stiffness():
    """A deflection is a force over a determinant."""

    def deflection(a, b, load):
        return load + np.abs(2e-7 / (a * b - 1))

    def density(off):  # of the product of two lognormals, on either side of 1
        return sum(stats.lognorm(0.5 * 2**0.5).pdf(1 + side * off) for side in (1, -1))

    model = ais.Model(deflection, {"a": stats.lognorm(0.5), "b": stats.lognorm(0.5), "load": NORMAL})
    return ais.Study(model.above(5.3), exact=beside_a_load(5.3, lambda off: 2e-7 / off, density, 1e-14, 0.9))


def plume():
    """A sensor reads a narrow Gaussian plume, whose source is anywhere in a field."""

    def reading(east, north, background):
        return background + 30 * np.exp(-((east - 0.3) ** 2 + (north - 0.6) ** 2) / (2 * 1e-4**2))

    model = ais.Model(reading, {"east": COIN, "north": COIN, "background": stats.expon()})
    height, density = lambda r: 30 * np.exp(-(r**2) / 2e-8), lambda r: 2 * math.pi * r
    return ais.Study(model.above(17), exact=beside_a_load(17, height, density, 1e-9, 2e-3, stats.expon()))


def lorentz_line():
    def absorbed(laser, line, noise):
        width = 1e-7
        return noise + 12 * width**2 / ((laser - line) ** 2 + width**2)

    model = ais.Model(absorbed, {"laser": NORMAL, "line": stats.norm(0.5), "noise": NORMAL}, vectorized=False)
    density = stats.foldnorm(0.5 / 2**0.5, scale=2**0.5).pdf
    return ais.Study(
        model.above(5.2), exact=beside_a_load(5.2, lambda off: 12 / (1 + (off / 1e-7) ** 2), density, 1e-13, 1)
    )


def worst_gain(path):
    worst = 0.0
    for _ in range(8):
        loop = path.draw("gain") - path.draw("loss")
        worst = max(worst, path.draw("ripple") + 5e-8 / math.sqrt((1 - loop) ** 2 + 1e-22))
    return worst


def feedback():
    model = ais.PathModel(worst_gain, dict.fromkeys(["gain", "loss", "ripple"], NORMAL))
    density = stats.foldnorm(2**-0.5, scale=2**0.5).pdf
    return ais.Study(model.above(5.7), exact=8 * beside_a_load(5.7, lambda off: 5e-8 / off, density, 1e-15, 5))


HELD_OUT_PEAKS = {case.__name__: case for case in (singular_stiffness, plume, lorentz_line, feedback)}
