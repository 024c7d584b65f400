"""Laws by the parameters that textbooks and other tools give them. Each family has several spellings."""

import math

from gidf_cli.base.errors import InputError
from gidf_cli.uncertainty.law import Family, Law, require_positive
from gidf_cli.uncertainty.laws.from_scipy import scipy_law
from gidf_cli.uncertainty.laws.normal import NORMAL, lognormal_of_logs

_DEVIATE_95 = 1.6448536269514722  # an error factor is the ratio of the 95% quantile to the median


def _by_factor(median: float, factor: float, name: str, deviate: float) -> Law:
    require_positive(median=median)
    if factor <= 1:
        raise InputError(f"{name} is a ratio to the median, so it must be above 1, not {factor:g}.")
    return lognormal_of_logs(math.log(median), math.log(factor) / deviate)


def _by_median(median: float, sigma: float) -> Law:
    require_positive(median=median)
    return lognormal_of_logs(math.log(median), sigma)


def _by_variance(mean: float, variance: float) -> Law:
    require_positive(variance=variance)
    return NORMAL.build(mean, math.sqrt(variance))


def _shaped(name: str, key: str) -> Family:
    def build(shape: float, scale: float, location: float = 0.0) -> Law:
        require_positive(shape=shape, scale=scale)
        return scipy_law(name, **{key: shape}, scale=scale, loc=location)

    return Family(build, ("shape", "scale"), ("location",))


def _gamma_by_rate(shape: float, rate: float) -> Law:
    require_positive(shape=shape, rate=rate)
    return scipy_law("gamma", a=shape, scale=1 / rate)


def _placed(name: str, location: float, scale: float) -> Law:
    require_positive(scale=scale)
    return scipy_law(name, loc=location, scale=scale)


def _exponential_by_rate(rate: float, location: float = 0.0) -> Law:
    require_positive(rate=rate)
    return _placed("expon", location, 1 / rate)


_NORMAL = (
    Family(lambda mu, sigma: NORMAL.build(mu, sigma), ("mu", "sigma")),
    Family(_by_variance, ("mean", "variance")),
)
SPELLINGS: dict[str, tuple[Family, ...]] = {
    "normal": _NORMAL,
    "gaussian": _NORMAL,
    "lognormal": (
        Family(lognormal_of_logs, ("mu", "sigma")),
        Family(_by_median, ("median", "sigma")),
        Family(
            lambda median, error_factor: _by_factor(median, error_factor, "error_factor", _DEVIATE_95),
            ("median", "error_factor"),
        ),
        Family(lambda median, gsd: _by_factor(median, gsd, "gsd", 1), ("median", "gsd")),
    ),
    "gumbel": (Family(lambda location, scale: _placed("gumbel_r", location, scale), ("location", "scale")),),
    "weibull": (_shaped("weibull_min", "c"),),
    "frechet": (_shaped("invweibull", "c"),),
    "gamma": (_shaped("gamma", "a"), Family(_gamma_by_rate, ("shape", "rate"))),
    "exponential": (
        Family(_exponential_by_rate, ("rate",), ("location",)),
        Family(lambda scale, location=0.0: _placed("expon", location, scale), ("scale",), ("location",)),
    ),
}
"""Beside those by moments. A lognormal law's mu and sigma are those of its natural logarithm."""
