"""scipy's frozen and new-style distributions as laws."""

from __future__ import annotations

import math
import warnings
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special, stats

from .._weights import Array
from .laws import FiniteLaw, GammaForm, Law, standard_normal_log_density

_NEW_NAMES = {"logsf": "logccdf", "ppf": "icdf", "isf": "iccdf"}
_LARGEST_TABLE = 1 << 21


class ScipyLaw(Law):
    def __init__(self, distribution: Any) -> None:
        self._source, self._frozen = distribution, hasattr(distribution, "dist")
        if self._frozen:
            self.discrete = isinstance(distribution.dist, stats.rv_discrete)
        else:
            self.discrete = any(base.__name__ == "DiscreteDistribution" for base in type(distribution).__mro__)
        self.low, self.high = map(float, distribution.support())
        if self.discrete:
            self.integer = float(self._call("ppf", 0.5)).is_integer()
        else:
            self._find_closed_form()

    def _call(self, method: str, values: Any) -> Array:
        with np.errstate(all="ignore"):
            name = method if self._frozen else _NEW_NAMES.get(method, method)
            return np.asarray(getattr(self._source, name)(values), dtype=float)

    def _find_closed_form(self) -> None:
        """Go by the density, not the name, so that erlang, chi2 and rescaled variables are fast too."""
        if self.high < math.inf:
            return
        points = self._call("ppf", special.ndtr(np.linspace(-4, 6, 9)))
        logs = self._call("logpdf", points)
        if not (np.isfinite(logs).all() and points[0] > self.low and (np.diff(points) > 0).all()):
            return

        def coefficients(*columns: Array) -> Array | None:
            basis = np.stack([np.ones(len(points)), *columns], axis=1)
            fitted = np.linalg.lstsq(basis, logs)[0]
            return fitted if np.abs(basis @ fitted - logs).max() < 1e-10 else None

        if self.low == -math.inf:
            scaled = (points - points[3]) / (points[5] - points[3])
            if coefficients(scaled, scaled**2) is not None:
                # scipy squares the scale to get the variance, which fails at 1e±160; the density does not.
                mean = self.mean()
                self.normal = (mean, math.exp(-float(self._call("logpdf", mean))) / math.sqrt(2 * math.pi))
            return
        scaled = (points - self.low) / (points[5] - self.low)
        if (fitted := coefficients(scaled, np.log(scaled))) is not None and fitted[1] < -1e-6:
            shape = float(f"{fitted[2] + 1:.11g}")
            self.gamma = GammaForm(shape, (self.mean() - self.low) / shape)
        elif (fitted := coefficients(np.log(scaled), np.log(scaled) ** 2)) is not None and fitted[2] < -1e-6:
            lower, middle = np.log(self._call("ppf", special.ndtr([-1.0, 0.0])) - self.low)
            self.lognormal = (float(middle), float(middle - lower))

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        if self.gamma:
            return self.low + self.gamma.scale * rng.standard_gamma(self.gamma.shape, size)
        if self.normal or self.lognormal:
            return self.from_normal(rng.standard_normal(size))
        drawn = self._source.rvs(size, random_state=rng) if self._frozen else self._source.sample(size, rng=rng)
        return np.asarray(drawn, dtype=float)

    def log_density(self, values: Array) -> Array:
        if self.rate:
            return np.where(values >= self.low, math.log(self.rate) - self.rate * (values - self.low), -np.inf)
        if self.normal:
            return standard_normal_log_density((values - self.normal[0]) / self.normal[1]) - math.log(self.normal[1])
        return self._call("logpmf" if self.discrete else "logpdf", values)

    def log_survival(self, values: Array) -> Array:
        if self.rate:
            return -self.rate * np.maximum(values - self.low, 0.0)
        if self.lognormal:
            with np.errstate(divide="ignore"):
                logs = np.log(np.maximum(values - self.low, 0.0))
            return special.log_ndtr((self.lognormal[0] - logs) / self.lognormal[1])
        return self.table.log_survival(values) if self.table else self._call("logsf", values)

    def cumulative(self, values: Array) -> Array:
        return self.table.cumulative(values) if self.table else self._call("cdf", values)

    def quantile(self, below: Array) -> Array:
        return self.table.quantile(below) if self.table else self._invert("ppf", below)

    def upper_quantile(self, above: Array) -> Array:
        if self.rate:
            return self.low - np.log(above) / self.rate
        return self.table.upper_quantile(above) if self.table else self._invert("isf", above)

    def _invert(self, method: str, tails: Array) -> Array:
        if self.normal or self.lognormal:
            return self.from_normal(special.ndtri(tails) * (-1 if method == "isf" else 1))
        values = self._call(method, tails)
        lost = ~np.isfinite(values)
        if lost.any():
            # Some of scipy's inverses give up far out; bisect the log tail there, which it does know.
            values[lost] = self._bisect(method == "isf", np.log(np.asarray(tails)[lost]))
        return np.clip(values, self.low, self.high)

    def _bisect(self, upper: bool, log_tails: Array) -> Array:
        middle, quartile = self._call("ppf", [0.5, 0.75 if upper else 0.25])
        step = (quartile - middle) or (1.0 if upper else -1.0)
        near, far = np.zeros(len(log_tails)), np.full(len(log_tails), 600.0 - math.log(max(abs(step), 1.0)))
        for _ in range(62):
            reach = (near + far) / 2
            short = self._call("logsf" if upper else "logcdf", middle + step * np.expm1(reach)) > log_tails
            near, far = np.where(short, reach, near), np.where(short, far, reach)
        return middle + step * np.expm1(far)

    def mean(self) -> float:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            return float(self._source.mean())

    @cached_property
    def table(self) -> FiniteLaw | None:
        if not self.discrete:
            return None
        middle, reach = float(self._call("ppf", 0.5)), 256
        while reach <= _LARGEST_TABLE:
            first, last = max(self.low, middle - reach), min(self.high, middle + reach)
            ends = self.log_density(np.array([first, last]))
            if (first == self.low or ends[0] < -720) and (last == self.high or ends[1] < -720):
                values = first + np.arange(round(last - first) + 1)
                logs = self.log_density(values)
                return FiniteLaw(values, np.where(logs < -720, -np.inf, logs), integer=self.integer)
            reach *= 2
        return None

    def __str__(self) -> str:
        # Quantiles name a law whichever way its arguments were spelt.
        name = self._source.dist.name if self._frozen else type(self._source).__name__
        return f"{name} with quantiles {', '.join(f'{value:.7g}' for value in self.probes[2:7:2])}"
