"""scipy's continuous distributions as laws."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy import special, stats

from .._weights import Array, log_of
from .laws import GammaForm, Law, standard_normal_log_density
from .scipy_source import Source
from .tails import Tail, tails_of

_FITTED_AT = special.ndtr(np.linspace(-4, 6, 9))
_VERIFIED_AT = special.ndtr(-np.linspace(0, 37, 371))
_ROUNDING = 1e-15  # of a tail that may be worked out as 1 − cdf
_MOST_MASS_ERROR = 1e-5  # in the density's integral; beyond it the integral is no judge of scipy's functions


class ScipyLaw(Law):
    def __init__(self, source: Source) -> None:
        self._source, self.low, self.high = source, source.low, source.high
        if source.has_own("ppf") or source.has_own("cdf"):
            self._find_closed_form()

    def _find_closed_form(self) -> None:
        """A few values suggest one. Unless the type promises it, it must then hold out to 1e-300 in both tails."""
        source, low = self._source, self.low
        if self.high < math.inf:
            self.uniform = low > -math.inf and self._is(stats.uniform(low, self.high - low))
            return
        points = source.attempt("ppf", _FITTED_AT if source.has_own("ppf") else _FITTED_AT[:0])
        logs = source.attempt("logpdf", points)
        if not (len(points) and np.isfinite(logs).all() and points[0] > low and (np.diff(points) > 0).all()):
            return

        def coefficients(*columns: Array) -> Array | None:
            basis = np.stack([np.ones(len(points)), *columns], axis=1)
            fitted = np.linalg.lstsq(basis, logs)[0]
            return fitted if np.abs(basis @ fitted - logs).max() < 1e-10 else None

        if low == -math.inf:
            scaled = (points - points[3]) / (points[5] - points[3])
            if source.form == "normal" or coefficients(scaled, scaled**2) is not None:
                # scipy squares the scale to get the variance, which fails at 1e±160; the density does not.
                mean = self.mean()
                normal = mean, math.exp(-float(source.call("logpdf", mean))) / math.sqrt(2 * math.pi)
                self.normal = normal if source.form or self._is(stats.norm(*normal)) else None
            return
        scaled = (points - low) / (points[5] - low)
        if (fitted := coefficients(scaled, np.log(scaled))) is not None and fitted[1] < -1e-6:
            shape = float(f"{fitted[2] + 1:.11g}")
            gamma = GammaForm(shape, (self.mean() - low) / shape)
            self.gamma = gamma if source.form == "gamma" or self._is(stats.gamma(shape, low, gamma.scale)) else None
        elif (fitted := coefficients(np.log(scaled), np.log(scaled) ** 2)) is not None and fitted[2] < -1e-6:
            lower, middle = map(float, np.log(source.call("ppf", special.ndtr([-1.0, 0.0])) - low))
            sound = source.form == "lognormal" or self._is(stats.lognorm(middle - lower, low, math.exp(middle)))
            self.lognormal = (middle, middle - lower) if sound else None

    def _is(self, form: stats.rv_continuous) -> bool:
        """The densities match, and neither tail is heavier, as it would be with a narrow peak between the points."""
        if self._source.form == "uniform":
            return True
        for inverse, tail in ("ppf", "logcdf"), ("isf", "logsf"):
            points = Source(form).attempt(inverse, _VERIFIED_AT)
            points = points[(points - self.low > 1e-7 * abs(self.low)) | (self.low == -math.inf)]
            points = points[(self.high - points > 1e-7 * abs(self.high)) | (self.high == math.inf)]
            own, theirs = self._source.attempt("logpdf", points), form.logpdf(points)
            if not np.allclose(own[theirs > -700], theirs[theirs > -700], rtol=1e-7, atol=1e-7):
                return False
            if (self._source.attempt(tail, points) > getattr(form, tail)(points) * (1 - 1e-7) + 1e-6).any():
                return False
        return True

    @cached_property
    def _tails(self) -> tuple[tuple[Tail | None, Tail | None], float]:
        """For each side, what repairs scipy's functions, or None where they need none; and the doubt."""
        if self.normal or self.lognormal or self.gamma or self.uniform:
            return (None, None), 0.0
        lower, upper = tails_of(self._source, self.low, self.high)
        if lower.mass + upper.mass > 2:  # a density on a circle repeats for ever, while its quantiles go once round
            lower, upper = tails_of(self._source, *self._source.attempt("ppf", np.array([_ROUNDING, 1 - _ROUNDING])))
        if not (error := abs(lower.mass + upper.mass - 1)) < _MOST_MASS_ERROR:
            return (None, None), _ROUNDING if self._source.has_own("cdf") else min(error, 1.0)
        repairs = [tail if tail.sound_to > -math.inf else None for tail in (lower, upper)]
        return (repairs[0], repairs[1]), sum(tail.doubt for tail in repairs if tail)

    @property
    def doubt(self) -> float:
        return self._tails[1]

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        if self.gamma:
            return self.low + self.gamma.scale * rng.standard_gamma(self.gamma.shape, size)
        if self.normal or self.lognormal or not (self._source.has_own("rvs") or self._source.has_own("ppf")):
            return self.from_normal(rng.standard_normal(size))
        return self._source.sample(rng, size)

    def log_density(self, values: Array) -> Array:
        if self.rate:
            return np.where(values >= self.low, math.log(self.rate) - self.rate * (values - self.low), -np.inf)
        if self.normal:
            return standard_normal_log_density((values - self.normal[0]) / self.normal[1]) - math.log(self.normal[1])
        return self._source.call("logpdf", values)

    def log_survival(self, values: Array) -> Array:
        if self.rate:
            return -self.rate * np.maximum(values - self.low, 0.0)
        if self.lognormal:
            logs = log_of(np.maximum(values - self.low, 0.0))
            return special.log_ndtr((self.lognormal[0] - logs) / self.lognormal[1])
        return self._beyond(values, upper=True)

    def cumulative(self, values: Array) -> Array:
        return np.exp(self._beyond(values, upper=False)) if any(self._tails[0]) else self._source.call("cdf", values)

    def _beyond(self, values: Array, *, upper: bool) -> Array:
        """The log probability above each value, or below it."""
        method = "logsf" if upper else "logcdf"
        if not any(self._tails[0]):
            return self._source.call(method, values)
        values = np.asarray(values, dtype=float)
        logs, left = np.empty(values.shape), np.ones(values.shape, dtype=bool)
        for tail in filter(None, self._tails[0]):
            edge = tail.quantile(np.array([tail.sound_to]))[0]
            far = (values >= edge if tail.side.scale > 0 else values <= edge) & left
            own, left = tail.log_tail(values[far]), left & ~far
            logs[far] = own if (tail.side.scale > 0) == upper else np.log1p(-np.exp(own))
        if left.any():
            logs[left] = self._source.call(method, values[left])
        return logs

    def quantile(self, below: Array) -> Array:
        return self._invert(np.asarray(below, dtype=float), upper=False)

    def upper_quantile(self, above: Array) -> Array:
        if self.rate:
            return self.low - np.log(above) / self.rate
        return self._invert(np.asarray(above, dtype=float), upper=True)

    def _invert(self, tails: Array, *, upper: bool) -> Array:
        if self.normal or self.lognormal:
            return self.from_normal(special.ndtri(tails) * (-1 if upper else 1))
        values, left = np.empty(tails.shape), np.ones(tails.shape, dtype=bool)
        for tail in filter(None, self._tails[0]):
            logs = log_of(tails if (tail.side.scale > 0) == upper else 1 - tails)
            far = (logs <= min(tail.sound_to, math.log(tail.mass) + _MOST_MASS_ERROR * 2)) & left
            values[far], left = tail.quantile(logs[far]), left & ~far
        if left.any():
            values[left] = self._source.call("isf" if upper else "ppf", tails[left])
        return np.clip(
            np.nan_to_num(values, nan=math.inf if upper else -math.inf), max(self.low, -1e300), min(self.high, 1e300)
        )

    def mean(self) -> float:
        return self._source.mean()

    def __str__(self) -> str:
        return named(self._source, self)


def named(source: Source, law: Law) -> str:
    """Quantiles name a law whichever way its arguments were spelt. Saved tunings hold this text."""
    quantiles = law.probes[2:7:2]
    if not (law.discrete or law.normal or law.lognormal or law.rate):
        own = np.append(source.attempt("ppf", special.ndtr([-2.5, 0])), source.attempt("isf", special.ndtr([-2.5])))
        quantiles = np.where(np.isfinite(own), own, quantiles)
    return f"{source.name} with quantiles {', '.join(f'{value:.7g}' for value in quantiles)}"
