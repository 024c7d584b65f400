"""Measured values, some of them censored: their likelihood, its maximum, and how well that law fits them."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from gidf_cli.base.arrays import Array
from gidf_cli.base.errors import InputError
from gidf_cli.uncertainty.fitted.families import Fittable, Real

Bounds = tuple[float, float] | None
_GOLDEN = 0.6180339887498949  # multiples of it spread any run of rows evenly
_SURE = 1e-15  # no level is taken to be nearer to 0 or 1


@dataclass(frozen=True, eq=False)
class Observed:
    """In rising order. `sides` is 1 where the true value lies above the one given, -1 where below, and else 0.

    The weights add up to the count of observations.
    """

    values: Array
    sides: Array
    weights: Array

    @classmethod
    def of(cls, values: Array, sides: Array | None = None, weights: Array | None = None) -> "Observed":
        sides = np.zeros(len(values), dtype=int) if sides is None else sides
        order = np.lexsort([sides, values])
        return cls(values[order], sides[order], np.ones(len(values)) if weights is None else weights[order])

    @property
    def count(self) -> float:
        return float(self.weights.sum())

    @property
    def exact(self) -> float:
        return float(self.weights[self.sides == 0].sum())

    def merged(self, most: int | None = None) -> "Observed":
        """With equal rows as one, and with no more than `most` on each side: each the mean of a run of neighbours."""
        parts = []
        for side in np.unique(self.sides).tolist():
            values, weights = self.values[self.sides == side], self.weights[self.sides == side]
            runs = np.unique(values, return_inverse=True)[1]
            runs = runs * most // (runs[-1] + 1) if most and runs[-1] >= most else runs
            masses = np.bincount(runs, weights)
            parts.append((np.bincount(runs, weights * values) / masses, np.full(len(masses), side), masses))
        return Observed.of(*map(np.concatenate, zip(*parts)))


def _below(family: Fittable, x: Real, centre: Real, spread: Real) -> Array:
    """Also at the ends of its range, and beyond."""
    with np.errstate(all="ignore"):
        return np.nan_to_num(np.exp(family.log_below(np.asarray(x), centre, spread)))


def log_mass(family: Fittable, bounds: Bounds, centre: Real, spread: Real) -> Real:
    """Of what a truncation keeps."""
    return 0.0 if bounds is None else np.log(np.subtract(*(_below(family, x, centre, spread) for x in bounds[::-1])))


def log_likelihood(family: Fittable, observed: Observed, centre: Real, spread: Real) -> Array:
    """The sum of log f(x), with log(1 - F(x)) for a run-out and log F(x) for a value below a detection limit."""
    at, total = (np.asarray(centre)[..., None], np.asarray(spread)[..., None]), np.zeros(())
    with np.errstate(all="ignore"):
        for side, term in ((0, family.log_density), (1, family.log_above), (-1, family.log_below)):
            if (rows := observed.sides == side).any():
                total = total + term(observed.values[rows], *at) @ observed.weights[rows]
    return np.where(np.isfinite(total), total, -np.inf)


def likeliest(family: Fittable, observed: Observed) -> Array:
    """The centre and the spread of maximum likelihood."""
    observed, shares = observed.merged(), observed.merged().weights / observed.count
    values = np.log(observed.values) if family.is_positive else observed.values
    width = float(np.sqrt(shares @ (values - shares @ values) ** 2)) if family.has_spread else 1.0
    start, units = np.array([shares @ values, np.log(width)]), np.array([width, family.has_spread])

    def deviance(step: Array) -> float:
        return min(-float(log_likelihood(family, observed, *(start + step * units))) / observed.count, 1e300)

    options = {"initial_simplex": [[0, 0], [0.5, 0], [0, 0.5]], "xatol": 1e-8, "fatol": 1e-9, "maxfev": 2000}
    found = minimize(deviance, np.zeros(2), method="Nelder-Mead", options=options)
    if not found.success or found.fun >= 1e300:
        raise InputError(f"no {family.name} law is the likeliest for these values. Choose another family.")
    return start + found.x * units


def levels_of(family: Fittable, observed: Observed, bounds: Bounds, centre: float, spread: float) -> Array:
    """Each row's F(x), which is uniform if the law is right.

    Censored rows are spread evenly over what they may be, and tied ones over the step to which they were rounded.
    """
    values, sides = observed.values, observed.sides
    gaps = np.diff(values[sides == 0])
    rounding = gaps[gaps > 0].min() / 2 if (gaps == 0).any() and gaps.any() else 0.0
    ends = np.array(
        [
            np.where(sides < 0, -np.inf, values - rounding * (sides == 0)),
            np.where(sides > 0, np.inf, values + rounding * (sides == 0)),
        ]
    )
    least, most = (_below(family, end, centre, spread) for end in bounds or (-np.inf, np.inf))
    low, high = (_below(family, ends, centre, spread).clip(least, most) - least) / (most - least)
    return (low + (high - low) * ((np.arange(len(values)) * _GOLDEN + 0.5) % 1)).clip(_SURE, 1 - _SURE)


def anderson_darling(levels: Array, weights: Array) -> float:
    """A^2 = n times the integral of (F_n(u) - u)^2 / (u (1 - u)), which weighs the tails most."""
    order = np.argsort(levels)
    shares, levels = weights[order] / weights.sum(), levels[order]
    middles = np.cumsum(shares) - shares / 2
    return float(weights.sum() * (-1 - 2 * shares @ (middles * np.log(levels) + (1 - middles) * np.log1p(-levels))))
