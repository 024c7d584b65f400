"""Kriging with rows that tell only on which side of a value the process lies: a clipped output, or pass and fail.

Expectation propagation (Rasmussen and Williams 2006, section 3.6) replaces each such row by a value and a variance
that pull on the process as the inequality does. All rows are updated at once, with damping.
"""

import numpy as np
from scipy.special import log_ndtr

from gidf_cli.base.arrays import Array
from gidf_cli.fits.kernel import Kernel, whitening
from gidf_cli.fits.kriging import Kriging

_ROUNDS, _DAMPING = 25, 0.5
_NO_PULL = 1e8  # a variance, in units of the prior's, at which a row says nothing
_BOUNDARIES = [(1, 1e4, 1e-4, 1e-4), (1, 1e3, 1e3, 1e-4), (1, 1, 1e-2, 1e-5), (0.3, 1, 1e-2, 1e-5), (1, 1, 1e-2, 1)]
"""Length, linear and quadratic weights, and nugget, for a boundary that is flat, a quadric, curved, winding or
blurred.
"""


def with_inequalities(prior: Kriging, x: Array, y: Array, sides: Array) -> tuple[float, Kriging]:
    """The process of `prior`, given that it lies above y where the side is 1, below where -1, and at y where 0.

    Also the log probability that it gives each inequality from the other rows alone, summed.
    """
    kernel, covariance, rows = prior.kernel, prior.kernel.between(x, x), np.flatnonzero(sides)
    values, noise = (y - prior.centre) / prior.scale, np.full(len(y), kernel.nugget)
    limits, side, unit = values[rows], sides[rows], covariance.diagonal()[rows]
    precisions, pulls = 1 / unit, (limits + side * np.sqrt(unit)) / unit
    for _ in range(_ROUNDS):
        values[rows], noise[rows] = pulls / precisions, 1 / precisions
        white = whitening(covariance, noise)
        left_out = 1 / (white[:, rows] ** 2).sum(axis=0)
        mean = values[rows] - (white @ values @ white)[rows] * left_out
        variance = np.maximum(left_out - noise[rows], 1e-9 * left_out)
        spread = np.sqrt(variance + kernel.nugget)
        z = (side * (mean - limits) / spread).clip(-30, 30)
        hazard = np.exp(-z * z / 2 - log_ndtr(z)) / np.sqrt(2 * np.pi)
        narrowing = hazard * (z + hazard) / spread**2
        wanted = np.maximum(narrowing / (1 - variance * narrowing), 1 / (_NO_PULL * variance))
        precisions += _DAMPING * (wanted - precisions)
        pulls += _DAMPING * (wanted * mean + side * hazard / spread * (1 + variance * wanted) - pulls)
    stand_ins = prior.centre + prior.scale * values
    return float(log_ndtr(z).sum()), Kriging(kernel, x, stand_ins, prior.centre, prior.scale, white)


def boundary(x: Array, is_above: Array) -> tuple[float, Kriging]:
    """A process that is positive at some rows and negative at the others, of the kind that predicts them best."""
    nothing, sides = np.empty(0), np.where(is_above, 1, -1)
    priors = (Kriging(Kernel.of(x.shape[1], *own), x, nothing, 0, 1, nothing) for own in _BOUNDARIES)
    return max((with_inequalities(prior, x, np.zeros(len(x)), sides) for prior in priors), key=lambda pair: pair[0])
