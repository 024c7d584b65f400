"""Any law of scipy.stats, by its own name and parameters."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.base.errors import InputError
from gidf_cli.uncertainty.law import Family, Law


def _as_floats(function: Any, unit: Array) -> Array:
    return np.asarray(function(unit), dtype=float)


def _hazard(deviates: Array) -> Array:
    from scipy.special import log_ndtr

    return -log_ndtr(deviates)


_AT_DEVIATE: dict[str, Callable[..., Array]] = {
    "gumbel_r": lambda z, loc=0, scale=1: loc - scale * np.log(_hazard(z)),
    "weibull_min": lambda z, c, loc=0, scale=1: loc + scale * _hazard(-z) ** (1 / c),
    "invweibull": lambda z, c, loc=0, scale=1: loc + scale * _hazard(z) ** (-1 / c),
}
"""The laws of extremes in closed form. A tail is located in many small requests, and SciPy's checks outweigh those."""


def scipy_law(name: str, **parameters: float) -> Law:
    from scipy import stats

    family = getattr(stats, name)
    try:
        with np.errstate(all="ignore"):
            frozen = family(**parameters)
            low, high = frozen.support()
    except (TypeError, ValueError):
        low = high = math.nan
    if math.isnan(low) or math.isnan(high):
        given = ", ".join(f"{key} = {value:g}" for key, value in parameters.items())
        raise InputError(f'the law "{name}" is impossible with {given}. See scipy.stats.{name} for their ranges.')
    discrete = isinstance(family, stats.rv_discrete)

    def upper(tail: Array) -> Array:
        values = _as_floats(frozen.isf, tail)
        lost = ~np.isfinite(values)  # many laws take ppf(1 - tail), which is infinite below 1e-16
        if lost.any():
            values[lost] = frozen.ppf(1 - 2.0**-53)
        return values

    whole = discrete and float(parameters.get("loc", 0)).is_integer()
    return Law(
        partial(_as_floats, frozen.ppf),
        float(low),
        float(high),
        upper,
        partial(_AT_DEVIATE[name], **parameters) if name in _AT_DEVIATE else None,
        discrete=discrete,
        whole=whole,
        below=frozen.cdf,
        above=frozen.sf,
    )


@cache
def scipy_families() -> dict[str, Family]:
    from scipy import stats  # a second's import, so only for a name that gidf does not have itself

    families = {}
    for name, family in vars(stats).items():
        if isinstance(family, stats.rv_continuous | stats.rv_discrete):
            shapes = tuple(family.shapes.replace(",", " ").split()) if family.shapes else ()
            placing = ("loc", "scale") if isinstance(family, stats.rv_continuous) else ("loc",)
            families[name] = Family(partial(scipy_law, name), shapes, placing)
    return families
