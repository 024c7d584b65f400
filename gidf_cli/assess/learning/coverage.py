"""What a table of runs covers: where a fit of it interpolates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gidf_cli.assess.learning.axes import Axes
from gidf_cli.base.arrays import Array

_GAPS = 6  # mean gaps between rows, beyond the outermost. Evenly drawn rows leave a wider one once in e^6 = 400 times
_MOST_MARGIN = 0.1  # of a range
_CORNER = 2.0
"""Times the greatest leverage of a row. A box's corner has 3 an axis, and the farthest of 100 rows in it about 2."""


@dataclass(frozen=True, eq=False)
class Coverage:
    """The box of the rows, within the ellipsoid of their leverage.

    That excludes the corners which rows lack where two variables went up and down together.
    """

    axes: Axes
    rows: Array

    def _sites(self, rows: Array) -> Array:
        return self.axes.of(rows, 0, self.axes.origin(None, 0))

    @cached_property
    def _own(self) -> Array:
        return self._sites(self.rows)

    def _leverages(self, x: Array) -> Array:
        covariance = np.atleast_2d(np.cov(self._own.T)) + 1e-9 * np.eye(x.shape[1])
        offsets = x - self._own.mean(axis=0)
        return np.asarray((np.linalg.solve(covariance, offsets.T).T * offsets).sum(axis=1))

    def is_beyond(self, rows: Array) -> Array:
        """As (rows, axes): outside the box."""
        x, margin = self._sites(rows), min(_GAPS / len(self.rows), _MOST_MARGIN) * np.ptp(self._own, axis=0) + 1e-9
        return np.asarray((x < self._own.min(axis=0) - margin) | (x > self._own.max(axis=0) + margin))

    def holds(self, rows: Array) -> Array:
        corner = max(_CORNER * self._leverages(self._own).max(), 1e-3)
        return np.asarray(~self.is_beyond(rows).any(axis=1) & (self._leverages(self._sites(rows)) <= corner))
