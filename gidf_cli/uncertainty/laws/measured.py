"""Laws of listed values: measurements, or the few values that an input can take, each with its weight."""

from dataclasses import replace

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.base.errors import InputError
from gidf_cli.uncertainty.law import Law

_RARE = 0.01
"""Of the heaviest weight, and of all the mass. A plain sample of a few hundred points finds what is more common."""
_BURIED = 10  # times its own mass lies on each side of a stretch of rare values that no tail leads to


def _unburied(values: Array, weights: Array) -> Law | None:
    """A tail's estimator moves outward, and would step over a thin slice of the unit interval.

    Each buried value goes where the mass beyond it is about its own. The order changes no probability.
    """
    values, shares = values[weights > 0], weights[weights > 0] / weights.max()
    is_rare = shares < _RARE
    stretch, shares = np.cumsum(np.diff(is_rare, prepend=False)), shares / shares.sum()
    masses = np.bincount(stretch, shares)
    beside = np.minimum(np.cumsum(masses), np.cumsum(masses[::-1])[::-1]) - masses
    is_buried = is_rare & ((masses < _RARE) & (_BURIED * masses < beside))[stretch]
    if not is_buried.any():
        return None
    beyond = np.cumsum(np.where(is_buried, 0, shares)[::-1])[::-1]
    order = np.argsort(-np.where(is_buried, shares, beyond), kind="stable")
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
    values, shares = values[weights > 0], weights[weights > 0] / weights.max()
    from_first, from_last = (np.cumsum(own)[:-1] / shares.sum() for own in (shares, shares[::-1]))
    return Law(
        lambda unit: values[np.searchsorted(from_first, unit, side="right")],
        values.min(),
        values.max(),
        lambda tail: values[::-1][np.searchsorted(from_last, tail)],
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
    order, (distinct, which) = np.argsort(values, kind="stable"), np.unique(values, return_inverse=True)
    law = _in_order(values[order], None if weights is None else weights[order])
    totals = np.bincount(which, None if weights is None else weights / weights.max())
    return replace(law, unburied=_unburied(distinct, totals))


def measured(values: Array, weights: Array | None = None) -> Law:
    """A weighted table tells no more than Kish's (1965) effective count of rows would."""
    law = listed_values(values, weights)
    shares = np.ones(len(values)) if weights is None else weights / weights.max()
    is_whole = bool((values % 1 == 0).all() and np.abs(values).max() < 2**53)
    return replace(law, observations=float(shares.sum() ** 2 / (shares @ shares)), whole=is_whole)


def paired(columns: list[Array], weights: Array | None) -> list[Law]:
    """Laws that give the same row for the same probability. The rows are in the order of the first column."""
    order, laws = np.lexsort(columns[::-1]), []
    for column in columns:
        own = measured(column, weights)
        by_row = _in_order(column[order], None if weights is None else weights[order])
        unburied = None if weights is None else _unburied(column[order], weights[order])
        laws.append(replace(own, quantile=by_row.quantile, upper=by_row.upper, marginal=own, unburied=unburied))
    return laws
