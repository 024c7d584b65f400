"""Any law, cut to an interval:  x = F^-1(F(a) + u (F(b) - F(a))).

Each value is taken from the nearer tail of the whole law, so a cut far out in the upper tail loses no digits.
"""

import math

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.base.errors import InputError
from gidf_cli.uncertainty.law import Law

_LEAST_MASS = 1e-280  # a tail of 1e-20 of what is kept must still be a normal double


def _far_out(law: Law, low: float, high: float) -> Law | None:
    """By the deviate's own truncated law, which SciPy works out in logarithms."""
    if law.deviate_at is None or not (ends := (law.deviate_at(low), law.deviate_at(high)))[0] < ends[1]:
        return None
    from scipy.stats import truncnorm

    low, deviates = max(low, law.low), truncnorm(*ends)
    return Law(
        lambda unit: law.from_normal(deviates.ppf(unit)).clip(low, high),
        low,
        high,
        lambda tail: law.from_normal(deviates.isf(tail)).clip(low, high),
    )


def truncated(law: Law, low: float, high: float) -> Law:
    if law.below is None or law.above is None or law.upper is None:
        raise InputError("this law cannot be truncated. Remove its bounds.")
    from_top, just_under = law.upper, math.nextafter(low, -math.inf) if law.discrete else low
    if law.whole and math.isfinite(low):
        just_under = math.ceil(low) - 1
    cut_below, cut_above = float(law.below(just_under)), float(law.above(high))
    mass = float(law.below(high) - cut_below if cut_below < 0.5 else law.above(just_under) - cut_above)
    if not mass > _LEAST_MASS:
        if far := _far_out(law, low, high):
            return far
        raise InputError(
            f"the law has no probability within the bounds [{low:g}, {high:g}]. Widen them, or check its parameters."
        )
    low, high = max(low, law.low), min(high, law.high)
    if law.whole:
        low, high = float(np.ceil(low)), float(np.floor(high))

    def value(under: Array, over: Array) -> Array:
        """With these shares of the kept probability under it and over it."""
        below, above = cut_below + under * mass, cut_above + over * mass
        values, is_low = np.empty(below.shape), below <= above
        values[is_low], values[~is_low] = law.quantile(below[is_low]), from_top(above[~is_low])
        return values.clip(low, high)

    return Law(
        lambda unit: value(unit, 1 - unit),
        low,
        high,
        lambda tail: value(1 - tail, tail),
        discrete=law.discrete,
        whole=law.whole,
    )
