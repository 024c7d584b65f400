"""A Gaussian process with a length for each axis. Its kernel is a product, so design and sample separate."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel

from gidf_cli.base import interrupt
from gidf_cli.base.arrays import Array

_TUNING_ROWS = 300  # the likelihood's gradient costs rows^2 * axes for each try
_MOST_ROWS = 2500


@dataclass(frozen=True, eq=False)
class Process:
    kernel: Any
    rows: Array
    weights: Array
    mean: float
    split: int

    @property
    def lengths(self) -> Array:
        return np.atleast_1d(self.kernel.k1.k2.length_scale)

    def _near(self, x: Array, axes: slice) -> Array:
        if not x.shape[1]:
            return np.ones((len(self.rows), len(x)))
        return RBF(self.lengths[axes])(self.rows[:, axes], x)

    def at(self, x: Array) -> Array:
        return self.mean + self.weights @ self._near(x, slice(None))

    def design_terms(self, designs: Array) -> Array:
        return np.column_stack(
            [self._near(designs, slice(self.split)).T * self.weights, np.full(len(designs), self.mean)]
        )

    def sample_terms(self, points: Array) -> Array:
        return np.vstack([self._near(points, slice(self.split, None)), np.ones(len(points))])

    def refitted(self, x: Array, y: Array) -> "Process":
        """The same kernel on other data."""
        return _conditioned(self.kernel, x, y, self.split)


def _conditioned(kernel: Any, x: Array, y: Array, split: int) -> Process:
    x, y = x[-_MOST_ROWS:], y[-_MOST_ROWS:]
    fitted = GaussianProcessRegressor(kernel, optimizer=None).fit(x, y - y.mean())
    return Process(kernel, x, fitted.alpha_ * kernel.k1.k1.constant_value, float(y.mean()), split)


def _tuned(objective: Any, start: Array, bounds: Array) -> tuple[Array, float]:
    """From the likeliest of a few common lengths and noises: a start far from it often ends in "all is noise"."""
    starts = [np.array([0, *np.full(len(start) - 2, np.log(n)), noise]) for n in (0.1, 0.3, 1, 3) for noise in (-7, -3)]
    start = min(starts, key=lambda theta: objective(theta, eval_gradient=False))
    found = minimize(
        objective, start, jac=True, bounds=bounds, options={"maxfun": 50}, callback=lambda _: interrupt.check()
    )
    return found.x, found.fun


def fit_process(x: Array, y: Array, split: int) -> Process:
    """For `y` of about unit spread."""
    kernel = ConstantKernel(1, (1e-2, 1e3)) * RBF(np.ones(x.shape[1]), (0.01, 300)) + WhiteKernel(1e-3, (1e-7, 2))
    rows = np.unique(
        (np.linspace(0, 1, _TUNING_ROWS) ** 0.4 * (len(y) - 1)).astype(int)
    )  # most are late, near the front
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # a length at its bound marks an axis that does not matter
        tuned = GaussianProcessRegressor(kernel, optimizer=_tuned).fit(x[rows], y[rows] - y[rows].mean())
    return _conditioned(tuned.kernel_, x, y, split)
