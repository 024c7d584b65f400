"""The function whose gradient the runs gave: a Gaussian process conditioned on derivatives alone.

Its prior mean is a parabola along each axis, since a few gradients show a Hessian's diagonal, and that is often most of
it. With z = x / lengths and c = exp(-|z - z'|^2 / 2),

    cov(grad f(z), grad f(z')) = s^2 c (I - (z - z')(z - z')^T)

For n runs in d axes that matrix has (n d)^2 entries, and is never formed. A product with it takes n^2 d operations (de
Roos, Gessner and Hennig 2021), so conjugate gradients give the mean of the full process.

The rest comes from its first term alone, by which each partial derivative is a process of its own with the one n x n
matrix c. That is the preconditioner, and its likelihood sets the lengths. It also gives the variance u of a partial
derivative's error. A value is the integral of the gradient from the nearest run, r away, so its error has the variance

    s^2 u r^2 / 2

Near a lone run, and across the span of fewer runs than axes, that is the full process's. Elsewhere it is more.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import minimize
from scipy.sparse.linalg import LinearOperator, cg

from gidf_cli.base import interrupt
from gidf_cli.base.arrays import Array
from gidf_cli.fits.kernel import correlation, whitening
from gidf_cli.fits.process import Tangent, as_correlation

_LENGTHS = (0.1, 1e5)  # for axes of unit spread: from a wave to an axis along which nothing bends
_LENGTH_PRIOR_WIDTH = 3.0  # e-folds. Every run tells of every length, so the prior need only break ties
_NOISE = (1e-9, 10.0)  # of a derivative, as a share of its variance
_GROWTH = (1e-3, 1e3)
_STRAIGHT = 1e-7  # a derivative that its parabola gives to this share of its size has no residual
_LEAST_SPAN = 1e-6  # of the runs along an axis, for a parabola
_RESOLVED = 1e-3  # of a derivative's size: a form that explains it more closely gets no more credit for that
_SOLVED, _MOST_ITERATIONS = 1e-6, 400  # the relative residual at which conjugate gradients end
_SOFTNESS = 4  # r^2 is the power mean of this order, negated, over the runs: a minimum with no kink


@dataclass(frozen=True, eq=False)
class Field:
    """The hyperparameters. A derivative's noise is g (1 + h r^2)^2, so wild runs far from the optimum count less."""

    logarithms: Array
    """Of the lengths, g and h."""

    @classmethod
    def usual(cls, axes: int) -> "Field":
        return cls(np.log([*[2 * np.sqrt(axes)] * axes, 1e-3, 0.1]))

    @cached_property
    def lengths(self) -> Array:
        return np.exp(self.logarithms[:-2])

    def noise(self, remoteness: Array) -> Array:
        return np.exp(self.logarithms[-2]) * (1 + np.exp(self.logarithms[-1]) * remoteness) ** 2

    def whitening(self, table: "Gradients") -> Array:
        z = table.x / self.lengths
        return whitening(correlation(z, z, True)[0], self.noise(table.remoteness))


@dataclass(frozen=True, eq=False)
class Gradients:
    """Runs with their derivatives, as (runs, axes). A derivative that is missing is NaN."""

    x: Array
    derivatives: Array
    remoteness: Array
    """Each run's mean square distance from the best design."""

    def __getitem__(self, rows: Array) -> "Gradients":
        return Gradients(self.x[rows], self.derivatives[rows], self.remoteness[rows])

    @cached_property
    def axes(self) -> Array:
        """Which are known in at least half of the runs that know any."""
        counts = np.isfinite(self.derivatives).sum(axis=0)
        return np.asarray((counts > 0) & (2 * counts >= counts.max()))

    @cached_property
    def is_whole(self) -> Array:
        """Which runs know all of those."""
        return np.asarray(np.isfinite(self.derivatives[:, self.axes]).all(axis=1) & self.axes.any())

    @cached_property
    def parabolas(self) -> tuple[Array, Array]:
        """For each of the `axes`, by least squares: its derivative at 0, and how that grows along the axis itself."""
        x, known = self.x[self.is_whole], np.where(self.axes, self.derivatives[self.is_whole], 0)
        offsets = x - x.mean(axis=0)
        curvatures = (offsets * known).sum(axis=0) / ((offsets**2).sum(axis=0) + _LEAST_SPAN**2)
        return known.mean(axis=0) - curvatures * x.mean(axis=0), curvatures

    @cached_property
    def residuals(self) -> Array:
        """What the parabolas leave, for the `axes`."""
        return np.where(self.axes, self.derivatives - self.parabolas[0] - self.parabolas[1] * self.x, np.nan)

    @cached_property
    def bending(self) -> Array:
        """Those of the `axes` that have a residual."""
        residuals, sizes = (np.abs(own[self.is_whole]).max(axis=0) for own in (self.residuals, self.derivatives))
        return np.flatnonzero(residuals > _STRAIGHT * sizes)


def deviance(logarithms: Array, table: Gradients) -> tuple[float, Array]:
    """Minus the log of the composite likelihood times the prior, for whole runs, and its gradient."""
    field, axes, count = Field(logarithms), table.bending, len(table.x)
    z, noise, growth = table.x / field.lengths, field.noise(table.remoteness), np.exp(logarithms[-1]) * table.remoteness
    local = correlation(z, z, True)[0]
    white, values = whitening(local, noise), table.residuals[:, axes] * field.lengths[axes]
    whitened = white @ values
    variance, weights = max(float((whitened**2).mean()), 1e-300), white.T @ whitened
    pull = (len(axes) * white.T @ white - weights @ weights.T / variance) / 2  # the derivative by each entry of c
    by_length = 2 * ((pull * local).sum(axis=1) @ z**2 - (((pull * local) @ z) * z).sum(axis=0))
    by_length[axes] += (whitened**2).sum(axis=0) / variance - count
    is_free = ~table.axes | np.isin(np.arange(z.shape[1]), axes)
    unusual = is_free * (logarithms[:-2] - logarithms[:-2][is_free].mean()) / _LENGTH_PRIOR_WIDTH
    value = len(axes) * (count / 2 * np.log(variance) - np.log(white.diagonal()).sum()) - count * logarithms[axes].sum()
    by_noise = pull.diagonal() * noise
    others = [by_noise.sum(), 2 * by_noise @ (growth / (1 + growth))]
    return float(value + unusual @ unusual / 2), np.append(by_length + unusual / _LENGTH_PRIOR_WIDTH, others)


def tuned(start: Field, table: Gradients, steps: int) -> Field:
    """For whole runs. An axis with no residual takes the greatest length."""
    interrupt.check()
    bounds = np.log([*[_LENGTHS] * table.x.shape[1], _NOISE, _GROWTH])
    bounds[np.setdiff1d(np.flatnonzero(table.axes), table.bending), 0] = np.log(_LENGTHS[1])
    begin = start.logarithms.clip(*bounds.T)
    if not len(table.bending):
        return Field(begin)
    table = replace(table, derivatives=table.derivatives / np.abs(table.derivatives[:, table.bending]).max())
    options = {"maxfun": steps, "maxls": 6}
    return Field(minimize(deviance, begin, (table,), "L-BFGS-B", jac=True, bounds=bounds, options=options).x)


def unlikeliness(table: Gradients, axes: Array, white: Array) -> float:
    """Of whole runs' derivatives, each axis at its own likeliest scale. It compares warps and scalings of the axes."""
    sizes = np.abs(table.derivatives[:, axes]).max(axis=0) + 1e-300
    squares = ((white @ (table.residuals[:, axes] / sizes)) ** 2).mean(axis=0)
    each = np.maximum(np.log(squares + 1e-300) / 2 - np.log(white.diagonal()).mean(), np.log(_RESOLVED))
    return len(white) * float((each + np.log(sizes)).sum())


def _weights(z: Array, targets: Array, noise: Array) -> Array:
    """The solution of (covariance + noise) w = targets, for those targets that are not NaN."""
    is_known, local = np.isfinite(targets), correlation(z, z, True)[0]
    white = whitening(local, noise)

    def covariance(flat: Array) -> Array:
        weights = flat.reshape(z.shape)
        along = local * (z @ weights.T - (z * weights).sum(axis=1))
        found = local @ weights + along @ z - along.sum(axis=1)[:, None] * z + noise[:, None] * weights
        return (found * is_known).ravel()

    def preconditioned(flat: Array) -> Array:
        return ((white.T @ (white @ flat.reshape(z.shape))) * is_known).ravel()

    matrix, inverse = (LinearOperator((z.size, z.size), own, dtype=float) for own in (covariance, preconditioned))
    unit = float(np.nanmax(np.abs(targets))) or 1.0
    found = cg(matrix, np.nan_to_num(targets / unit).ravel(), rtol=_SOLVED, maxiter=_MOST_ITERATIONS, M=inverse)[0]
    return unit * found.reshape(z.shape)


@dataclass(frozen=True, eq=False)
class Potential:
    """Known up to a constant, and up to any function of the axes that have no derivatives."""

    lengths: Array
    z: Array
    slope: Array
    curvatures: Array
    """Of the parabolas."""
    weights: Array
    whole: Array
    """The runs that lower the error."""
    white: Array
    scale: float

    @classmethod
    def of(cls, field: Field, table: Gradients) -> "Potential":
        table = table[np.flatnonzero(np.isfinite(table.derivatives).any(axis=1))]
        whole, z = table[table.is_whole], table.x / field.lengths
        white, targets = field.whitening(whole), table.residuals * field.lengths
        whitened = white @ targets[table.is_whole][:, table.bending]
        scale = float(np.sqrt((whitened**2).sum() / max((len(white) - 2) * len(table.bending), 1)))
        weights = _weights(z, targets, field.noise(table.remoteness))
        return cls(field.lengths, z, *table.parabolas, weights, z[table.is_whole], white, scale)

    def _terms(self, z: Array) -> tuple[Array, Array]:
        local = correlation(z, self.z, True)[0]
        return local, local * (z @ self.weights.T - (self.z * self.weights).sum(axis=1))

    def _trend(self, x: Array) -> Array:
        return x @ self.slope + (x * x) @ self.curvatures / 2

    def at(self, x: Array) -> Array:
        return self._trend(x) + self._terms(x / self.lengths)[1].sum(axis=1)

    def _errors(self, z: Array) -> tuple[Array, Array, Array]:
        """c with each whole run; u; and the squared distance to each."""
        local = correlation(z, self.whole, True)[0]
        unexplained = np.maximum(1 - ((local @ self.white.T) ** 2).sum(axis=1), 0)
        return local, unexplained, np.maximum(-2 * np.log(np.maximum(local, 1e-300)), 1e-14)

    @staticmethod
    def _reach(squares: Array) -> Array:
        """r^2, which levels off at 2, where the variance is the prior's."""
        return np.asarray(((squares**-_SOFTNESS).sum(axis=1) + 2.0**-_SOFTNESS) ** (-1 / _SOFTNESS))

    def variance(self, x: Array) -> Array:
        _, unexplained, squares = self._errors(x / self.lengths)
        return self.scale**2 / 2 * unexplained * self._reach(squares)

    def tangent(self, x: Array, with_error: bool) -> Tangent:
        z = x / self.lengths
        local, terms = self._terms(z)
        sums = terms.sum(axis=1)
        gradient = (
            self.slope
            + self.curvatures * x
            + (local @ self.weights + terms @ self.z - sums[:, None] * z) / self.lengths
        )
        if not with_error:
            return Tangent.without_error(self._trend(x) + sums, gradient)
        local, unexplained, squares = self._errors(z)
        reach = self._reach(squares)[:, None]
        by_square = reach * local * (local @ self.white.T @ self.white)
        by_square += unexplained[:, None] * (reach / squares) ** (_SOFTNESS + 1)
        by_axis = self.scale**2 * (by_square.sum(axis=1)[:, None] * z - by_square @ self.whole) / self.lengths
        return Tangent(self._trend(x) + sums, gradient, self.scale**2 / 2 * unexplained * reach[:, 0], by_axis)

    def error_covariance(self, x: Array) -> Array:
        """A curvature's error is the same on both sides of a run, so its correlation is the square of a gradient's."""
        z, deviations = x / self.lengths, np.sqrt(self.variance(x))
        whitened = correlation(z, self.whole, True)[0] @ self.white.T
        shared = as_correlation(correlation(z, z, True)[0] - whitened @ whitened.T)
        return shared**2 * np.outer(deviations, deviations)
