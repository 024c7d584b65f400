"""Whether the values of the runs contradict their gradients.

Between two near runs the change of an output is the sum over the axes of t = (mean derivative) x (step), by the
trapezoid rule, up to a remainder of the third order. If some derivatives are off by a factor, as by a sign or a unit,
the residual of that sum follows their t from pair to pair. A remainder does not.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from gidf_cli.base.arrays import Array

_LEAST_PAIRS = 8  # beyond the axes that have no derivative
_EXPLAINED = 4.0  # times smaller that the factor must make the residuals, in their geometric mean
_TOLERATED = 1.3  # a factor nearer to 1 is an inexact gradient, whose error the fit of the values takes up
_STEADY = 0.5  # of the pairs must have derivatives of one sign at both ends. Otherwise the runs are too far apart
_MOST_SETS = 4  # that are named


class Contradiction(NamedTuple):
    axes: tuple[int, ...]
    factor: float
    """By which the values would have their derivatives multiplied."""


def _pairs(x: Array) -> tuple[Array, Array]:
    """Each run with the nearest of those before it, so that no residual is a sum of others."""
    distances = np.where(np.tri(len(x), k=-1, dtype=bool), cdist(x, x), np.inf)
    return np.arange(1, len(x)), distances[1:].argmin(axis=1)


def _strongest(residuals: Array, terms: Array, is_steady: Array, sets: Sequence[Array]) -> Contradiction | None:
    best, found = _EXPLAINED, None
    for axes in sets:
        own = terms[:, axes].sum(axis=1)
        moves = np.abs(own) > 0
        if moves.sum() < _LEAST_PAIRS or is_steady[moves][:, axes].mean() < _STEADY:
            continue
        excess = float(np.median(residuals[moves] / own[moves]))
        before, after = np.abs(residuals[moves]), np.abs(residuals - excess * own)[moves]
        kept = np.argsort(after / np.abs(own[moves]))[2:]  # the median fits up to two pairs exactly
        gain = np.exp(np.log((before[kept] + 1e-300) / (after[kept] + 1e-3 * before[kept] + 1e-300)).mean())
        if gain > best and not 1 / _TOLERATED < 1 + excess < _TOLERATED:
            best, found = gain, Contradiction(tuple(axes.tolist()), 1 + excess)
    return found


def contradictions(x: Array, y: Array, derivatives: Array, variables: Sequence[Sequence[int]]) -> list[Contradiction]:
    """Suspects are each axis, the axes of each of the `variables`, and all. An axis with no derivatives is NaN."""
    is_known, (later, earlier) = np.isfinite(derivatives).all(axis=0), _pairs(x)
    steps, known = x[later] - x[earlier], np.flatnonzero(is_known)
    terms = np.nan_to_num(steps * (derivatives[later] + derivatives[earlier]) / 2)
    residuals, is_steady = y[later] - y[earlier] - terms.sum(axis=1), derivatives[later] * derivatives[earlier] > 0
    if len(steps) < _LEAST_PAIRS + np.count_nonzero(~is_known):
        return []
    if not is_known.all():  # a line along the other axes takes what it can
        sizes = np.linalg.norm(steps, axis=1)[:, None] + 1e-300
        basis = np.linalg.qr(steps[:, ~is_known] / sizes)[0]
        both = np.column_stack([residuals, terms]) / sizes
        both -= basis @ (basis.T @ both)
        residuals, terms = both[:, 0], both[:, 1:]
    sets = [*known[:, None], *(np.intersect1d(own, known) for own in variables if len(own) > 1), known]
    found: list[Contradiction] = []
    while len(found) < _MOST_SETS and (worst := _strongest(residuals, terms, is_steady, sets)):
        found.append(worst)
        residuals = residuals - (worst.factor - 1) * terms[:, worst.axes].sum(axis=1)
        sets = [own for own in sets if not np.isin(own, worst.axes).any()]
    return found
