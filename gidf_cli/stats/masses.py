"""Step curves of weighted values: what belief and plausibility are made of."""

from fractions import Fraction

import numpy as np

from gidf_cli.base.arrays import Array

_DIGITS = 14


def tidy(mass: Array) -> Array:
    """Sums of masses cut to 14 digits, so that 0.1 + 0.7 is 0.8 and reaches that level."""
    mass = np.clip(mass, 0, 1)
    power = np.clip(_DIGITS - 1 - np.floor(np.log10(np.maximum(mass, 1e-300))), 0, 300).astype(np.longdouble)
    return (np.rint(mass * 10**power) / 10**power).astype(float)


def running_total(masses: Array) -> Array:
    return tidy(np.cumsum(masses, axis=-1, dtype=np.longdouble))


def mass_up_to(values: Array, masses: Array, thresholds: Array) -> Array:
    """The mass of the values that are at most each threshold."""
    order = np.argsort(values, kind="stable")
    totals = np.concatenate([[0.0], running_total(masses[order])])
    return totals[np.searchsorted(values[order], thresholds, side="right")]


def value_at_mass(values: Array, masses: Array, level: Fraction) -> Array:
    """The least value, along the last axis, at which the running mass reaches `level`. Masses add up to 1."""
    order = np.argsort(values, axis=-1)
    if level <= Fraction(1, 2):
        short = np.cumsum(masses[order], axis=-1, dtype=np.longdouble) < float(level) * (1 - 1e-12)
        index = short.sum(axis=-1)
    else:  # count from the top, where a mass of 1e-20 is not lost beside 1
        spare = np.cumsum(masses[order[..., ::-1]], axis=-1, dtype=np.longdouble) <= float(1 - level) * (1 + 1e-12)
        index = values.shape[-1] - 1 - spare.sum(axis=-1)
    picked = np.take_along_axis(order, np.clip(index, 0, values.shape[-1] - 1)[..., None], axis=-1)
    return np.take_along_axis(values, picked, axis=-1)[..., 0]
