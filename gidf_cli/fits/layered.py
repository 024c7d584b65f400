"""A fit that rests on more than its own values: on their gradients, or on the fit of a coarser level, or on both.

    f(x) = rho m(x) + p(x) + kriging(x, m(x))

m is the fit of the level below, which is one more axis of the kriging, so the runs tell how the levels relate. p is the
potential of the gradients that rho m leaves unexplained; without gradients both terms are 0. The kriging takes what the
values then leave: the axes that have no derivatives, and the gradients' own error. Their variances add up to d.

The level below has its own, c. But the kriging has learnt from m as it is, errors and all, so d holds some of c
already, and runs of this level must be able to lower the total by themselves. So the variance is d + c d / (c + d).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.fits.kriging import Kriging
from gidf_cli.fits.potential import Potential
from gidf_cli.fits.process import Process, Tangent

_GUIDE_SPREAD = 10.0
"""Of the guide's axis, where the others have 1. The prior then expects levels that differ by about a tenth."""
_LATEST = 24  # runs, at which the fit's dependence on its guide is taken


def _passed_on(below: Array, own: Array) -> Array:
    """The share of c that counts."""
    return own / (below + own + 1e-300)


@dataclass(frozen=True, eq=False)
class Guide:
    below: Process

    @cached_property
    def unit(self) -> float:
        return (float(self.below.y.std()) or 1.0) / _GUIDE_SPREAD

    def beside(self, x: Array, values: Array) -> Array:
        """The points, with the values of the level below as their last axis."""
        return np.column_stack([x, (values - np.median(self.below.y[-_LATEST:])) / self.unit])


@dataclass(frozen=True, eq=False)
class Layered:
    y: Array
    kriging: Kriging
    guide: Guide | None
    potential: Potential | None = None
    rho: float = 0.0

    @cached_property
    def _gain(self) -> float:
        """The square of how far the fit moves with the level below."""
        if self.guide is None:
            return 0.0
        by_guide = self.kriging.tangent(self.kriging.x[-_LATEST:], False).mean_gradient[:, -1] / self.guide.unit
        return float(((self.rho + by_guide) ** 2).mean())

    def own_sites(self, x: Array) -> Array:
        return x if self.guide is None else self.guide.beside(x, self.guide.below.at(x))

    def at(self, x: Array) -> Array:
        offset = self.potential.at(x) if self.potential else 0.0
        if self.guide is None:
            return offset + self.kriging.at(x)
        below = self.guide.below.at(x)
        return offset + self.rho * below + self.kriging.at(self.guide.beside(x, below))

    def with_deviation(self, x: Array) -> tuple[Array, Array]:
        mean, variance = (self.potential.at(x), self.potential.variance(x)) if self.potential else (0.0, 0.0)
        inherited = np.zeros(len(x))
        if self.guide is not None:
            below, error = self.guide.below.with_deviation(x)
            mean, inherited, x = mean + self.rho * below, self._gain * error**2, self.guide.beside(x, below)
        own, deviation = self.kriging.with_deviation(x)
        variance = variance + deviation**2
        return mean + own, np.sqrt(variance + inherited * _passed_on(inherited, variance))

    def _with_potential(self, own: Tangent, x: Array, with_error: bool) -> Tangent:
        return Tangent(*map(np.add, own, self.potential.tangent(x, with_error))) if self.potential else own

    def tangent(self, x: Array, with_error: bool) -> Tangent:
        if self.guide is None:
            return self._with_potential(self.kriging.tangent(x, with_error), x, with_error)
        below = self.guide.below.tangent(x, with_error)
        own = self.kriging.tangent(self.guide.beside(x, below.mean), with_error)
        by_mean, by_variance = (
            both[:, :-1] + both[:, -1:] / self.guide.unit * below.mean_gradient
            for both in (own.mean_gradient, own.variance_gradient)
        )
        own = self._with_potential(Tangent(own.mean, by_mean, own.variance, by_variance), x, with_error)
        share = _passed_on(self._gain * below.variance, own.variance)[:, None]
        return Tangent(
            own.mean + self.rho * below.mean,
            own.mean_gradient + self.rho * below.mean_gradient,
            own.variance + share[:, 0] * self._gain * below.variance,
            (1 + (1 - share) ** 2) * own.variance_gradient + share**2 * self._gain * below.variance_gradient,
        )

    def error_covariances(self, x: Array) -> Array:
        own = self.kriging.error_covariances(self.own_sites(x))
        if self.potential:
            own += self.potential.error_covariance(x)
        if self.guide is None:
            return own
        inherited = self._gain * self.guide.below.error_covariances(x)
        shares = np.sqrt(_passed_on(inherited.sum(axis=0).diagonal(), own[0].diagonal()))
        return np.concatenate([inherited * np.outer(shares, shares), own])

    def left_out(self) -> tuple[Array, Array]:
        return self.kriging.left_out()
