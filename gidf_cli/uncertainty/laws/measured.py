"""Laws of listed values: measurements, or the few values that an input can take, each with its weight."""

from dataclasses import replace
from functools import cache

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.base.errors import InputError
from gidf_cli.uncertainty.law import Law

_RARE = (0.1, 0.01)
"""Of the heaviest weight, and of all the mass: in a short list, where two such values together are as hard to meet by
chance as one of a long list; and in a long list, whose counts rise and fall by chance."""
_SHORT = 16  # values
_BURIED = 10  # times its own mass lies on each side of a stretch of rare values that no tail leads to


def _moved_up(order: Array, shares: Array, is_moved: Array) -> Array:
    """Each such value goes where the mass after it is about its own."""
    after = np.cumsum(np.where(is_moved, 0, shares)[order[::-1]])[::-1]
    return order[np.argsort(-np.where(is_moved[order], shares[order], after), kind="stable")]


def _unburied(values: Array, weights: Array) -> Law | None:
    """A tail's estimator moves outward, and would step over a thin slice of the unit interval.

    Each buried value goes to the nearer tail. The order changes no probability.
    """
    values, shares = values[weights > 0], weights[weights > 0] / weights.max()
    is_rare = shares < (rare := _RARE[len(values) > _SHORT])
    stretch, shares = np.cumsum(np.diff(is_rare, prepend=False)), shares / shares.sum()
    masses = np.bincount(stretch, shares)
    below, above = np.cumsum(masses) - masses, np.cumsum(masses[::-1])[::-1] - masses
    is_buried = is_rare & ((masses < rare) & (_BURIED * masses < np.minimum(below, above)))[stretch]
    if not is_buried.any():
        return None
    order = _moved_up(np.arange(len(values)), shares, is_buried & (above <= below)[stretch])
    order = _moved_up(order[::-1], shares, is_buried & (above > below)[stretch])[::-1]
    return _in_order(values[order], shares[order])


def _in_order(values: Array, weights: Array | None) -> Law:
    """The rows share the unit interval in the order given."""
    if weights is None:
        return Law(
            lambda unit: values[(unit * len(values)).astype(int).clip(max=len(values) - 1)],
            values.min(),
            values.max(),
            discrete=True,
        )
    if not weights.all():
        values, weights = values[weights > 0], weights[weights > 0]

    @cache
    def edges(step: int) -> Array:
        """From the first row or from the last. A long table's law may never be asked for either."""
        shares = weights / weights.max()
        return np.cumsum(shares[::step])[:-1] / float(shares.sum())

    return Law(
        lambda unit: values[np.searchsorted(edges(1), unit, side="right")],
        values.min(),
        values.max(),
        lambda tail: values[::-1][np.searchsorted(edges(-1), tail)],
        discrete=True,
    )


def check_weights(values: Array, weights: Array | None) -> None:
    if weights is None:
        return
    if len(weights) != len(values):
        raise InputError(f"there are {len(values)} values and {len(weights)} weights. Give one weight for each value.")
    if (weights < 0).any():
        raise InputError(
            f"weight number {(weights < 0).argmax() + 1} is negative ({weights.min():g}). Weights must be 0 or more."
        )
    if not weights.any():
        raise InputError("all the weights are 0. Give some value a weight above 0.")


def listed_values(values: Array, weights: Array | None = None) -> Law:
    check_weights(values, weights)
    order = np.argsort(values, kind="stable")
    values, weights = values[order], None if weights is None else weights[order]
    starts = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
    totals = np.add.reduceat(np.ones(len(values)) if weights is None else weights / weights.max(), starts)
    return replace(_in_order(values, weights), unburied=_unburied(values[starts], totals))


def measured(values: Array, weights: Array | None = None) -> Law:
    """A weighted table tells no more than Kish's (1965) effective count of rows would."""
    law = listed_values(values, weights)
    shares = np.ones(len(values)) if weights is None else weights / weights.max()
    is_whole = bool((values % 1 == 0).all() and np.abs(values).max() < 2**53)
    return replace(law, observations=float(shares.sum() ** 2 / (shares @ shares)), whole=is_whole)


def paired(columns: list[Array], weights: Array | None) -> list[Law]:
    """Laws that give the same row for the same probability. The rows are in the order of the first column."""
    order, laws = np.lexsort(columns[::-1]), []
    by_rows = None if weights is None else weights[order]
    for column in columns:
        own = measured(column, weights)
        by_row = _in_order(column[order], by_rows)
        unburied = None if by_rows is None else _unburied(column[order], by_rows)
        laws.append(replace(own, quantile=by_row.quantile, upper=by_row.upper, marginal=own, unburied=unburied))
    return laws
