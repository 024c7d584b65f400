"""How far beyond its sample a law may reach, which an interval for a moment or a CVaR has to allow for."""

import math

import numpy as np

from gidf_cli.base.arrays import Array

_TAIL_SIZE = 10  # the excess beyond the sample is judged from this many of its most extreme values
_REACH = 3.0
"""The unseen value lies this many mean excesses beyond the extreme. An exponential tail passes 3 with
probability 5%, and the `coverage` benchmark shows that a lognormal's variance needs that much."""
_LEAST_FOR_INDEX, _AMPLE_FOR_INDEX = 30, 140  # greatest values, of samples of 900 and of 20,000
_CLEARLY = 2.0  # standard errors of the tail index
_TRIMMED = 8  # medians, which an exponential spacing passes once in 250
_FOR_MEDIAN = 1000
FEW_DISTINCT = 10
"""A sample with fewer values than this apart from its commonest is driven by an event that it hardly saw."""


def _beyond_greatest(greatest: Array) -> float:
    """From the greatest values, rising. Where they tie, as at a bound of the law, nothing is added."""
    if len(greatest) < 2:
        return math.inf
    with np.errstate(over="ignore", invalid="ignore"):
        return float(greatest[-1] + _REACH * (greatest[1:] - greatest[0]).mean())


def beyond_sample(values: Array) -> tuple[float, float]:
    """A value below the sample and one above it, by the mean excess over a high threshold (Davison and Smith 1990)."""
    size = min(_TAIL_SIZE + 1, len(values))
    parted = np.partition(values, [size - 1, len(values) - size])
    return -_beyond_greatest(np.sort(-parted[:size])), _beyond_greatest(np.sort(parted[-size:]))


def departures(values: Array) -> int:
    """How many of `values` differ from one that nearly all share. If there is none such, about all of them."""
    candidates = values[: FEW_DISTINCT + 1]
    return int(np.count_nonzero(values != np.sort(candidates)[len(candidates) // 2]))


def has_moment(values: Array, order: int) -> bool:
    """Whether the upper tail falls fast enough for a moment: P(X > x) ~ x^-a with a above the order.

    1 / a is the mean of the scaled spacings of the greatest values' logarithms (Hill's estimator). The largest spacings
    are trimmed, since a gap below a few far values is a rare event and no power law. A sample that is too small to tell
    passes, and a large one must pass clearly.
    """
    if (count := math.isqrt(len(values))) < _LEAST_FOR_INDEX:
        return True
    excesses = np.sort(np.partition(values, len(values) - count - 1)[-count - 1 :])[::-1] - np.median(
        values[:_FOR_MEDIAN]
    )
    if not (0 < excesses[-1] < excesses[0] < math.inf):
        return True
    spacings = -np.diff(np.log(excesses)) * np.arange(1, count + 1)
    index = 1 / max(float(np.minimum(spacings, _TRIMMED * np.median(spacings)).mean()), 1e-300)
    return index > order * (1 + (_CLEARLY if count >= _AMPLE_FOR_INDEX else -_CLEARLY) / math.sqrt(count))
