"""The normal and the lognormal law, each by its own mean and standard deviation."""

import math
from collections.abc import Callable

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.uncertainty.law import Family, Law, require_positive


def _phi(deviate: float) -> float:
    return math.erfc(-deviate / math.sqrt(2)) / 2


def _of_deviate(value_at: Callable[[Array], Array], deviate_at: Callable[[float], float], low: float) -> Law:
    def deviate(unit: Array) -> Array:
        from scipy.special import ndtri  # SciPy is slow to import, and a bad file never needs it

        return ndtri(unit)

    return Law(
        lambda unit: value_at(deviate(unit)),
        low,
        math.inf,
        lambda tail: value_at(-deviate(tail)),
        value_at,
        below=lambda x: _phi(deviate_at(x)),
        above=lambda x: _phi(-deviate_at(x)),
        deviate_at=deviate_at,
    )


def _normal(mean: float, std: float) -> Law:
    require_positive(std=std)
    return _of_deviate(lambda z: mean + std * z, lambda x: (x - mean) / std, -math.inf)


def lognormal_of_logs(mu: float, sigma: float) -> Law:
    require_positive(sigma=sigma)
    return _of_deviate(
        lambda z: np.exp(mu + sigma * z), lambda x: (math.log(x) - mu) / sigma if x > 0 else -math.inf, 0.0
    )


def _lognormal(mean: float, std: float) -> Law:
    require_positive(mean=mean, std=std)
    variance = math.log1p((std / mean) * (std / mean))
    return lognormal_of_logs(math.log(mean) - variance / 2, math.sqrt(variance))


NORMAL = Family(_normal, ("mean", "std"))
LOGNORMAL = Family(_lognormal, ("mean", "std"))
