"""Kriging: a Gaussian process conditioned on rows, which gives values, their errors and the errors' correlation."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.blas import dtrmm

from gidf_cli.base.arrays import Array, slices
from gidf_cli.fits.kernel import Kernel, correlation, whitening
from gidf_cli.fits.process import Tangent

_CACHED_VALUES = 30_000  # a block of kernel values that stays in a core's own cache
_LEAST_BLOCK = 128  # points: fewer would leave a product of matrices waiting on memory
_RANK_POINTS = 256  # points of a sample from which the rank of its terms is found
_NEGLIGIBLE = 1e-5  # of the output's spread


@dataclass(frozen=True, eq=False)
class Kriging:
    """y = centre + scale * GP(0, k)."""

    kernel: Kernel
    x: Array
    y: Array
    centre: float
    scale: float
    white: Array
    """The inverse of the Cholesky factor of the rows' covariance."""

    @classmethod
    def of(cls, kernel: Kernel, x: Array, y: Array) -> "Kriging":
        """With the likeliest scale."""
        centre, white = float(y[0] + (y - y[0]).mean()), whitening(kernel.between(x, x), kernel.nugget)
        unit = float(np.abs(y - centre).max()) or 1.0
        return cls(kernel, x, y, centre, unit * float(np.sqrt(((white @ (y - centre) / unit) ** 2).mean())), white)

    @cached_property
    def weights(self) -> Array:
        return self.white @ (self.y - self.centre) @ self.white

    @cached_property
    def _polynomial(self) -> tuple[float, Array, Array]:
        """The trend's constant, gradient and half its Hessian."""
        (linear, quadratic, *_), scaled = self.kernel.weights, self.x / self.kernel.lengths**2
        return (
            self.centre + linear * self.weights.sum(),
            linear * self.weights @ scaled,
            quadratic * (scaled.T * self.weights) @ scaled,
        )

    def trend(self, x: Array) -> Array:
        constant, gradient, curvature = self._polynomial
        return constant + ((x @ curvature + gradient) * x).sum(axis=1)

    def _blocks(self, x: Array) -> list[slice]:
        return list(slices(len(x), max(_LEAST_BLOCK, _CACHED_VALUES // len(self.x))))

    def own_sites(self, x: Array) -> Array:
        return x

    def at(self, x: Array) -> Array:
        local, weights = np.empty(len(x)), self.weights * self.kernel.amplitude(self.x)
        for block in self._blocks(x):
            local[block] = self.kernel.local(x[block], self.x) @ weights
        return self.kernel.amplitude(x) * local + self.trend(x)

    def _whitened(self, shared: Array) -> Array:
        """As (rows, points). The factor is triangular, which halves the work."""
        return dtrmm(1.0, self.white, shared.T, lower=True, overwrite_b=True)

    def with_deviation(self, x: Array) -> tuple[Array, Array]:
        """Values, and the standard deviation of each one's error. That includes the nugget, which no row explains."""
        values, explained = np.empty((2, len(x)))
        for block in self._blocks(x):
            shared = self.kernel.between(x[block], self.x)
            values[block] = shared @ self.weights
            whitened = self._whitened(shared)
            explained[block] = np.einsum("ij,ij->j", whitened, whitened)
        variances = np.maximum(self.kernel.variance(x) - explained, 0) + self.kernel.nugget
        return self.centre + values, self.scale * np.sqrt(variances)

    def tangent(self, x: Array, with_error: bool) -> Tangent:
        kernel, gradient = self.kernel, self.kernel.gradient(x, self.x, self.weights)
        if not with_error:
            return Tangent.without_error(self.at(x), gradient)
        mean, deviation = self.with_deviation(x)
        shares = self._whitened(kernel.between(x, self.x)).T @ self.white
        by_axis = kernel.variance_gradient(x) - 2 * kernel.gradient(x, self.x, shares)
        return Tangent(mean, gradient, deviation**2, self.scale**2 * by_axis)

    def error_covariances(self, x: Array) -> Array:
        whitened = self._whitened(self.kernel.between(x, self.x))
        covariance = self.kernel.between(x, x) - whitened.T @ whitened
        np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), 0) + self.kernel.nugget)
        return self.scale**2 * covariance[None]

    def left_out(self) -> tuple[Array, Array]:
        """Each row's residual when it is left out, and the deviation claimed for it then (Dubrule 1983)."""
        precision = (self.white**2).sum(axis=0)
        return self.weights / precision, self.scale / np.sqrt(precision)

    def separated(self, split: int, points: Array) -> "Separated":
        """For a smooth kernel: any values of the first `split` axes, each with all these `points` of the rest."""
        kernel, factors, terms = self.kernel, [], []
        rows, known = np.hstack([np.zeros((len(points), split)), points]), self.x / kernel.lengths
        weights = (self.weights * kernel.amplitude(self.x))[:, None] / len(kernel.parts)
        telling = np.unique([*range(min(len(points), _RANK_POINTS)), *points.argmin(axis=0), *points.argmax(axis=0)])
        for part in kernel.parts:
            axes = np.arange(self.x.shape[1])[part]
            rest = axes[axes >= split]
            whole = weights * correlation(known[:, rest], rows[:, rest] / kernel.lengths[rest], True)[0]
            basis, sizes, _ = np.linalg.svd(whole[:, telling], full_matrices=False)
            rank = max(1, int((sizes * np.sqrt(len(self.x)) > _NEGLIGIBLE * self.y.std()).sum()))
            is_low = 2 * rank < len(telling)
            factors.append((axes[axes < split], basis[:, :rank] if is_low else None))
            terms.append(basis[:, :rank].T @ whole if is_low else whole)
        constant, _, curvature = self._polynomial
        trend = [2 * curvature[:split] @ rows.T, self.trend(rows) - constant, np.ones(len(points))]
        return Separated(self, factors, np.vstack([*terms, *trend]))


@dataclass(frozen=True, eq=False)
class Separated:
    """The squared exponential is a product over axes, so many designs on one sample are one product of matrices.

    The sample's terms are cut to their numerical rank, which for a group of few inputs is a small part of the rows.
    """

    fit: Kriging
    factors: list[tuple[Array, Array | None]]
    terms: Array

    def at(self, designs: Array) -> Array:
        """As (designs, points)."""
        fit, lengths, local = self.fit, self.fit.kernel.lengths, []
        rows = np.hstack([designs, np.zeros((len(designs), fit.x.shape[1] - designs.shape[1]))])
        for axes, basis in self.factors:
            shared = correlation(rows[:, axes] / lengths[axes], fit.x[:, axes] / lengths[axes], True)[0]
            local.append(fit.kernel.amplitude(rows)[:, None] * (shared if basis is None else shared @ basis))
        return np.column_stack([*local, designs, np.ones(len(rows)), fit.trend(rows)]) @ self.terms
