"""The families that can be fitted. Each has a `centre` and a `spread`, and any two real numbers make a law.

All but the gamma law are a standard law, shifted by `centre` and stretched by exp(`spread`), of the value or of its
logarithm. The gamma law's are the logarithms of its mean and of its coefficient of variation.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import gammainc, gammaincc, gammainccinv, gammaincinv, gammaln, log_ndtr, ndtr, ndtri_exp

from gidf_cli.base.arrays import Array
from gidf_cli.base.errors import InputError
from gidf_cli.uncertainty.law import Law, Map
from gidf_cli.uncertainty.laws import named

Real = Array | float
_LOG_ROOT_TWO_PI = 0.9189385332046727
_STIRLING = 1e3  # the shape from which its first term is good to 1e-11


class Standard(NamedTuple):
    log_density: Map
    log_below: Map
    log_above: Map
    at_score: Map
    mean: float
    std: float
    log_generating: Map
    """log E exp(t X)."""

    def mirrored(self) -> "Standard":
        return Standard(
            lambda t: self.log_density(-t),
            lambda t: self.log_above(-t),
            lambda t: self.log_below(-t),
            lambda z: -self.at_score(-z),
            -self.mean,
            self.std,
            lambda t: self.log_generating(-t),
        )


_NORMAL = Standard(
    lambda t: -0.5 * t * t - _LOG_ROOT_TWO_PI, log_ndtr, lambda t: log_ndtr(-t), lambda z: z, 0, 1, lambda t: t * t / 2
)
_LARGEST = Standard(
    lambda t: -t - np.exp(-t),
    lambda t: -np.exp(-t),
    lambda t: np.log(-np.expm1(-np.exp(-t))),
    lambda z: -np.log(-log_ndtr(z)),
    np.euler_gamma,
    np.pi / np.sqrt(6),
    lambda t: gammaln(1 - t),
)


@dataclass(frozen=True, eq=False)
class Fittable:
    name: str
    standard: Standard
    is_positive: bool
    """Whether it is the logarithm that has the standard law."""
    spelt: Callable[[float, float], dict[str, float]]
    """Its textbook parameters, from the centre and exp(spread)."""
    widest: float = 5.0
    """Of exp(spread), for which moments are tabulated."""
    has_spread: bool = True
    """Otherwise that is always 0."""

    def _standardised(self, x: Array, centre: Real, spread: Real) -> Array:
        return ((np.log(x) if self.is_positive else x) - centre) * np.exp(-spread)

    def log_density(self, x: Array, centre: Real, spread: Real) -> Array:
        """NaN outside its range, as the next two are."""
        found = self.standard.log_density(self._standardised(x, centre, spread)) - spread
        return found - np.log(x) if self.is_positive else found

    def log_below(self, x: Array, centre: Real, spread: Real) -> Array:
        return self.standard.log_below(self._standardised(x, centre, spread))

    def log_above(self, x: Array, centre: Real, spread: Real) -> Array:
        return self.standard.log_above(self._standardised(x, centre, spread))

    def score(self, x: Array, centre: Real, spread: Real) -> Array:
        """The normal deviate with the same probability below it."""
        if self.standard is _NORMAL:
            return self._standardised(x, centre, spread)
        return ndtri_exp(self.log_below(x, centre, spread).clip(-1e6, -1e-300))

    def at_score(self, z: Array, centre: Real, spread: Real) -> Array:
        found = centre + np.exp(spread) * self.standard.at_score(z)
        return np.exp(found) if self.is_positive else found

    def parameters(self, centre: float, spread: float) -> dict[str, float]:
        return {key: float(value) for key, value in self.spelt(centre, np.exp(spread)).items()}

    def law(self, centre: float, spread: float, bounds: tuple[float, float] | None = None) -> Law:
        return named(self.name, self.parameters(centre, spread), bounds)

    @cached_property
    def _moments(self) -> tuple[Array, Array, Array]:
        """Spreads, with the logarithms of the mean and of the coefficient of variation at a centre of 0."""
        spreads = np.linspace(-9, np.log(self.widest), 4001)
        first, second = (self.standard.log_generating(k * np.exp(spreads)) for k in (1, 2))
        return spreads, first, np.log(np.expm1(second - 2 * first)) / 2

    def from_moments(self, mean: Real, std: Real) -> tuple[Array, Array]:
        if not self.is_positive:
            return mean - np.divide(std, self.standard.std) * self.standard.mean, np.log(std / self.standard.std)
        spreads, means, covs = self._moments
        cov = np.log(std / mean)
        spread = (np.interp(cov, covs, spreads) + np.minimum(cov - covs[0], 0)) * self.has_spread
        return np.log(mean) - np.interp(spread, spreads, means), spread


class _Gamma(Fittable):
    def _reduced(self, x: Array, centre: Real, spread: Real) -> tuple[Array, Array]:
        """The shape, and the value in units of the scale."""
        return np.exp(-2 * spread), x * np.exp(-2 * spread - centre)

    def log_density(self, x: Array, centre: Real, spread: Real) -> Array:
        """About its mean, and for a large shape by Stirling's series, so that no digits cancel."""
        shape, ratio = np.exp(-2 * spread), np.log(x) - centre
        exact = shape * (np.log(shape) - 1) - gammaln(shape)
        constant = np.where(shape < _STIRLING, exact, -spread - _LOG_ROOT_TWO_PI - 1 / (12 * shape))
        return shape * (ratio - np.expm1(ratio)) + constant - np.log(x)

    def log_below(self, x: Array, centre: Real, spread: Real) -> Array:
        return np.log(gammainc(*self._reduced(x, centre, spread)))

    def log_above(self, x: Array, centre: Real, spread: Real) -> Array:
        return np.log(gammaincc(*self._reduced(x, centre, spread)))

    def at_score(self, z: Array, centre: Real, spread: Real) -> Array:
        shape, tail = np.exp(-2 * spread), ndtr(-np.abs(z))
        return np.where(z > 0, gammainccinv(shape, tail), gammaincinv(shape, tail)) * np.exp(centre) / shape

    def from_moments(self, mean: Real, std: Real) -> tuple[Array, Array]:
        return np.log(mean), np.log(std / mean)


def _by_shape(centre: float, width: float) -> dict[str, float]:
    return {"shape": 1 / width, "scale": np.exp(centre)}


FITTABLE = {
    own.name: own
    for own in (
        Fittable("normal", _NORMAL, False, lambda centre, width: {"mean": centre, "std": width}),
        Fittable("lognormal", _NORMAL, True, lambda centre, width: {"mu": centre, "sigma": width}),
        Fittable("gumbel", _LARGEST, False, lambda centre, width: {"location": centre, "scale": width}),
        Fittable("weibull", _LARGEST.mirrored(), True, _by_shape),
        Fittable("frechet", _LARGEST, True, _by_shape, widest=0.499),
        _Gamma("gamma", _LARGEST, True, lambda centre, cov: {"shape": cov**-2, "scale": np.exp(centre) * cov**2}),
        Fittable(
            "exponential", _LARGEST.mirrored(), True, lambda centre, _: {"mean": np.exp(centre)}, has_spread=False
        ),
    )
}
_ALIASES = {
    "gaussian": "normal",
    "norm": "normal",
    "lognorm": "lognormal",
    "gumbel_r": "gumbel",
    "weibull_min": "weibull",
    "invweibull": "frechet",
    "expon": "exponential",
}


def fittable(name: str) -> Fittable:
    if (found := FITTABLE.get(_ALIASES.get(name, name))) is None:
        raise InputError(f'the law "{name}" cannot be estimated from a few values. Choose from: {", ".join(FITTABLE)}.')
    return found
