"""What the learner asks of a fit, whatever it was made from."""

from typing import NamedTuple, Protocol

import numpy as np

from gidf_cli.base.arrays import Array


class Tangent(NamedTuple):
    """At some points: a mean and the variance of its error, with their gradients as (points, axes)."""

    mean: Array
    mean_gradient: Array
    variance: Array
    variance_gradient: Array

    @classmethod
    def without_error(cls, mean: Array, gradient: Array) -> "Tangent":
        return cls(mean, gradient, np.zeros_like(mean), np.zeros_like(gradient))


class Process(Protocol):
    @property
    def y(self) -> Array:
        """The values that it was fitted to."""

    def own_sites(self, x: Array) -> Array:
        """The points as its kriging takes them."""

    def at(self, x: Array) -> Array: ...

    def with_deviation(self, x: Array) -> tuple[Array, Array]:
        """Values, and the standard deviation of each one's error."""

    def tangent(self, x: Array, with_error: bool) -> Tangent: ...

    def error_covariances(self, x: Array) -> Array:
        """As (levels, points, points): the part of the error that runs of each level would lower, coarsest first."""

    def left_out(self) -> tuple[Array, Array]:
        """Each row's residual when its value is left out, and the deviation claimed for it then."""


def as_correlation(covariance: Array) -> Array:
    deviations = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    found = (covariance / deviations / deviations[:, None]).clip(-1, 1)
    np.fill_diagonal(found, 1)
    return found
