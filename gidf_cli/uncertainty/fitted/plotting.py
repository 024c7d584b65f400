"""Fitted laws beside their data, as the tables of a probability plot."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from gidf_cli.base.arrays import Table, stacked
from gidf_cli.uncertainty.fitted.estimate import Fit

_SCORES = np.linspace(-4.5, 4.5, 73)  # out to three in a million, where designs are decided
_MOST_POINTS, _TAIL_POINTS = 400, 50


def _curve(name: str, fit: Fit, confidence: float) -> Table:
    low, high = fit.band(_SCORES, confidence)
    labels = {"input": np.full(len(_SCORES), name), "family": np.full(len(_SCORES), fit.family.name)}
    return labels | {"level": ndtr(_SCORES), "value": fit.law().from_normal(_SCORES), "lo": low, "hi": high}


def _points(name: str, fit: Fit) -> Table:
    """At Hazen's positions. Of a long table, both tails are kept whole, and the middle is thinned."""
    observed = fit.observed
    assert observed is not None
    order, count = np.argsort(fit.levels), len(fit.levels)
    levels = (np.cumsum(observed.weights[order]) - observed.weights[order] / 2) / observed.count
    ends = np.arange(min(_TAIL_POINTS, count))
    kept = np.unique([*np.linspace(0, count - 1, min(count, _MOST_POINTS)).astype(int), *ends, *(count - 1 - ends)])
    sides = np.array(["no", "above", "below"])[observed.sides[order[kept]]]
    return {
        "input": np.full(len(kept), name),
        "level": levels[kept],
        "value": observed.values[order[kept]],
        "censored": sides,
    }


def plot_tables(fits: dict[str, Sequence[Fit]], confidence: float) -> dict[str, Table]:
    """`fits` are by input, the likeliest first."""
    found = {
        "fitted": stacked([_curve(name, fit, confidence) for name, own in fits.items() for fit in own]),
        "measured": stacked([_points(name, own[0]) for name, own in fits.items() if own[0].observed]),
    }
    return {name: table for name, table in found.items() if table}
