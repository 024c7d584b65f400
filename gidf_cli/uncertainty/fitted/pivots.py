"""The law of a fit's own parameters, given the values that it rests on.

For measured values it is the likelihood over (centre, spread), taken as a density. In a family of location and scale
that is the conditional law of the pivots (centre' - centre) / scale and scale' / scale, so its intervals have exactly
their stated confidence. For a normal law they are those of the noncentral t. With run-outs, and for the gamma law, they
have it nearly. A percentile bootstrap would err on the unsafe side.

For typed moments it is the law of the moments' own pivots, from simulated samples of as many values.
"""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.ndimage import map_coordinates
from scipy.special import ndtri

from gidf_cli.base.arrays import Array
from gidf_cli.base.seeds import stream
from gidf_cli.uncertainty.fitted.families import Fittable
from gidf_cli.uncertainty.fitted.likelihood import Observed, likeliest, log_likelihood
from gidf_cli.uncertainty.samplers import sobol

_SCORES = np.linspace(-4, 4, 65)
_REACH = 9.0  # over the root of the count: where even five values' likelihood has fallen by a factor of a million
_SPREADS, _CENTRES = 161, 81  # a sixth and a quarter of a standard deviation apart, which widens an interval by 0.3%
_ZOOMS, _ZOOM_POINTS = 4, 13  # each narrows the search for a row's ridge six times
_MOST_ROWS = 200  # more are merged: their likelihood's shape no longer depends on single values
_STRATA = 128  # of the simulated spreads, and centres in each
_MOST_SIMULATED = 100  # values in a sample. Beyond this a moment's error falls as the root of their count


@dataclass(frozen=True, eq=False)
class Pivots:
    """Rosenblatt's transformation as a table: (centre, spread) by the spread's normal score and then the centre's."""

    scores: Array
    table: Array

    def at(self, scores: Array) -> Array:
        """From (draws, 2) independent normal scores, the spread's first."""
        places = np.interp(scores.T, self.scores, np.arange(len(self.scores)))
        return np.column_stack([map_coordinates(own, places, order=1, mode="nearest") for own in self.table])


def _quantiles(grid: Array, density: Array) -> Array:
    below = cumulative_trapezoid(density + 1e-300, initial=0)
    return np.interp(_SCORES, ndtri((below / below[-1]).clip(1e-12, 1 - 1e-12)), grid)


def of_values(family: Fittable, observed: Observed, best: Array) -> Pivots:
    merged, reach = observed.merged(_MOST_ROWS), _REACH / np.sqrt(observed.exact)
    peak = best if len(merged.values) == len(observed.merged().values) else likeliest(family, merged)
    spreads = peak[1] + (np.linspace(-reach, reach, _SPREADS) if family.has_spread else np.zeros(1))[:, None]
    rows, ridge, span = np.arange(len(spreads)), np.zeros_like(spreads), _REACH

    def likelihood(offsets: Array) -> Array:
        return log_likelihood(family, merged, peak[0] + np.exp(spreads) * offsets, spreads)

    for _ in range(_ZOOMS):
        offsets = ridge + np.linspace(-span, span, _ZOOM_POINTS)
        ridge, span = offsets[rows, likelihood(offsets).argmax(axis=1), None], 2 * span / (_ZOOM_POINTS - 1)
    offsets = ridge + np.linspace(-reach, reach, _CENTRES)
    logs = likelihood(offsets) + spreads
    density = np.exp(logs - logs.max())
    drawn = _quantiles(spreads[:, 0], density.sum(axis=1)) if family.has_spread else np.zeros(len(_SCORES))
    by_row = np.array([_quantiles(*row) for row in zip(offsets, density)])
    centres = np.exp(drawn)[:, None] * np.column_stack([np.interp(drawn, spreads[:, 0], own) for own in by_row.T])
    return Pivots(_SCORES, np.array([best[0] + centres, np.zeros_like(centres) + (drawn + best[1] - peak[1])[:, None]]))


def of_moments(family: Fittable, mean: float, std: float, count: int) -> Pivots:
    """A sample with the moments (m*, s*) gives the draw s' = s^2 / s* and m' = m - s' (m* - m) / s.

    A family of positive values takes the same in its mean's logarithm and its coefficient of variation.
    """
    size, grid = min(count, _MOST_SIMULATED), np.linspace(-7, 7, 2001)
    deviates = ndtri(sobol(_STRATA**2, size, stream(0, "moments")))
    samples = np.interp(deviates, grid, family.at_score(grid, *family.from_moments(mean, std)))
    means, stds, shrinking = samples.mean(axis=1), samples.std(axis=1, ddof=1), np.sqrt(size / count)
    logs = np.log(std / stds * (means / mean if family.is_positive else 1)) * family.has_spread
    widening = np.exp(shrinking * (logs - (1 - shrinking) * logs.mean()))  # its bias falls as 1 / count
    if family.is_positive:
        means = mean * (mean / means) ** (shrinking * widening)
        stds = means * std / mean * widening
    else:
        means, stds = mean - shrinking * widening * (means - mean), std * widening
    centres, spreads = (
        own[np.argsort(widening, kind="stable")].reshape(_STRATA, -1) for own in family.from_moments(means, stds)
    )
    table = np.array([np.sort(centres, axis=1), np.median(spreads, axis=1, keepdims=True) + np.zeros_like(centres)])
    return Pivots(ndtri((np.arange(_STRATA) + 0.5) / _STRATA), table)
