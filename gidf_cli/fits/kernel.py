"""The covariance of a Gaussian process, and its hyperparameters by maximum a posteriori.

    k(x, x') = v(x) v(x') c(|z - z'|) + a (1 + z.z') + b (z.z')^2 + g [x = x'],      z = x / lengths

c is the squared exponential or Matern's 5/2 kernel. With groups of axes it is the mean of one for each group (Duvenaud
et al. 2011). The next two terms are a linear and a quadratic trend, and g is the nugget.

The last axis may be a guide: the fit of a coarser level. It enters only the trends, so their weights on it are the
factor between the levels, and c is the discrepancy.

The origin is the best design so far, and v = 1 + h r^2 grows with the distance r from it, as the remainder of a Taylor
series does. So wild values far from the optimum need not make the fit doubtful near it.

The process's variance is profiled out of the likelihood (Rasmussen and Williams 2006, sections 2.2 and 5.4).
scikit-learn's tuning holds a (rows, rows, axes) array, which is too slow to repeat after every batch.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from gidf_cli.base import interrupt
from gidf_cli.base.arrays import Array

_LENGTHS = (0.03, 400.0)  # for axes of unit spread: from a narrow bump to an axis that does not matter
_SHORTEST_IN_NOISE = 0.4  # shorter lengths would take noise that varies from place to place for signal
_TREND = (1e-4, 1e6)  # a and b: from no trend to a polynomial with next to no remainder
_GROWTH = (1e-3, 1e3)  # h
_NUGGET = (1e-10, 30.0)  # from an exact solver to pure noise
_JITTER = 1e-13  # of each diagonal entry, which keeps the Cholesky factor sound beside a large trend
_LENGTH_PRIOR_WIDTH = 1.7
"""Of a log-normal prior about sqrt(axes), which keeps few rows in many axes from overfitting (Hvarfner et al. 2024)."""
_SETTLED = 1e-4  # the relative change of the deviance at which tuning ends
Groups = tuple[tuple[int, ...], ...]


def correlation(a: Array, b: Array, smooth: bool) -> tuple[Array, Array]:
    """c between two sets of points in units of the lengths, and -2 dc/d(r^2)."""
    left, right = np.ones((len(a), a.shape[1] + 2)), np.ones((len(b), a.shape[1] + 2))
    left[:, 2:], left[:, 0] = a, np.einsum("ij,ij->i", a, a) / -2
    right[:, 2:], right[:, 1] = b, np.einsum("ij,ij->i", b, b) / -2
    exponent = left @ right.T  # -r^2 / 2 in one product
    if smooth:
        return np.exp(exponent, out=exponent), exponent
    root = np.sqrt(np.maximum(-10 * exponent, 0))
    decay = np.exp(-root)
    slope = (1 + root) * decay
    return slope + root * root * decay / 3, 5 / 3 * slope


@dataclass(frozen=True, eq=False)
class Kernel:
    logarithms: Array
    """Of the lengths, a, b, h and g."""
    smooth: bool = True
    groups: Groups = ()
    """Of axes that interact. Empty if all do."""
    centred: int = 0
    """r^2 is the mean square of so many leading axes."""
    guides: int = 0
    """So many last axes are left out of c."""

    @classmethod
    def of(
        cls, axes: int, length: float, linear: float, quadratic: float, nugget: float = 1e-6, centred: int = 0
    ) -> "Kernel":
        """`length` is a multiple of sqrt(axes), the usual distance between two points."""
        lengths = [length * np.sqrt(axes)] * axes
        return cls(np.log([*lengths, linear, quadratic, 0.1, nugget]), centred=centred)

    @cached_property
    def lengths(self) -> Array:
        return np.exp(self.logarithms[:-4])

    @cached_property
    def weights(self) -> list[float]:
        """a, b, h and g."""
        return np.exp(self.logarithms[-4:]).tolist()

    @property
    def nugget(self) -> float:
        return self.weights[3]

    @cached_property
    def parts(self) -> list[list[int] | slice]:
        return [list(group) for group in self.groups] if self.groups else [slice(len(self.lengths) - self.guides)]

    def amplitude(self, x: Array) -> Array:
        """v"""
        return 1 + (x * x) @ self._growth

    @cached_property
    def _growth(self) -> Array:
        return (np.arange(len(self.lengths)) < self.centred) * (self.weights[2] / max(self.centred, 1))

    def local(self, a: Array, b: Array) -> Array:
        """c"""
        first, *others = (
            correlation(a[:, part] / self.lengths[part], b[:, part] / self.lengths[part], self.smooth)[0]
            for part in self.parts
        )
        return sum(others, first) / len(self.parts) if others else first

    def between(self, a: Array, b: Array) -> Array:
        """k without the nugget."""
        found, products = self.local(a, b), a @ (b / self.lengths**2).T
        if self.centred:
            found *= self.amplitude(a)[:, None]
            found *= self.amplitude(b)
        found += (self.weights[1] * products + self.weights[0]) * products + self.weights[0]
        return found

    def variance(self, x: Array) -> Array:
        """k(x, x) without the nugget."""
        squares = (x * x) @ self.lengths**-2
        return self.amplitude(x) ** 2 + self.weights[0] * (1 + squares) + self.weights[1] * squares**2

    def gradient(self, a: Array, b: Array, weights: Array) -> Array:
        """For each point of `a`, that of the sum over `b` of weights x k. `weights` are (a, b), or one row for all."""
        (linear, quadratic, *_), amplitudes, squares = self.weights, self.amplitude(b), self.lengths**2
        found = (weights * (linear + 2 * quadratic * (a @ (b / squares).T))) @ b / squares
        shares, own = weights * amplitudes / len(self.parts), self.amplitude(a)[:, None]
        for part in self.parts:
            values, slopes = correlation(a[:, part] / self.lengths[part], b[:, part] / self.lengths[part], self.smooth)
            pulls = shares * slopes
            found[:, part] += own * (pulls @ b[:, part] - pulls.sum(axis=1)[:, None] * a[:, part]) / squares[part]
            found += 2 * a * self._growth * (shares * values).sum(axis=1)[:, None]
        return found

    def variance_gradient(self, x: Array) -> Array:
        trends = self.weights[0] + 2 * self.weights[1] * ((x * x) @ self.lengths**-2)
        return 2 * x * (2 * self.amplitude(x)[:, None] * self._growth + trends[:, None] / self.lengths**2)


def whitening(covariance: Array, noise: Array | float) -> Array:
    """The inverse of the Cholesky factor of `covariance` with `noise` on its diagonal."""
    jitter = _JITTER
    while True:
        matrix = covariance.copy()
        matrix.flat[:: len(matrix) + 1] += noise + jitter * covariance.diagonal()
        factor, fault = lapack.dpotrf(matrix, lower=True, overwrite_a=True)
        if not fault:
            return lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
        jitter *= 100


def deviance(logarithms: Array, form: Kernel, x: Array, y: Array) -> tuple[float, Array]:
    """Minus the log of the likelihood times the prior, for centred values, and its gradient."""
    kernel, count = replace(form, logarithms=logarithms), len(y)
    z, amplitude, (linear, quadratic, _, nugget) = x / kernel.lengths, kernel.amplitude(x), kernel.weights
    amplitudes, products = np.outer(amplitude, amplitude / len(kernel.parts)), z @ z.T
    parts = [correlation(z[:, part], z[:, part], kernel.smooth) for part in kernel.parts]
    local, line, square = amplitudes * sum(c for c, _ in parts), linear * (1 + products), quadratic * products**2
    white = whitening(local + line + square, nugget)
    whitened = white @ y
    variance, weights = max(whitened @ whitened / count, 1e-300), whitened @ white
    pull = (white.T @ white - np.outer(weights, weights / variance)) / 2  # the derivative by each entry of k
    by_length = -2 * (((pull * (linear + 2 * quadratic * products)) @ z) * z).sum(axis=0)
    for part, (_, slope) in zip(kernel.parts, parts):
        by_pair = pull * amplitudes * slope
        by_length[part] += 2 * (
            by_pair.sum(axis=1) @ z[:, part] ** 2 - ((by_pair @ z[:, part]) * z[:, part]).sum(axis=0)
        )
    by_growth = 2 * (pull * local).sum(axis=1) @ (1 - 1 / amplitude)
    unusual = (logarithms[:-4] - np.log(max(z[:, kernel.parts[0]].shape[1], 1)) / 2) / _LENGTH_PRIOR_WIDTH
    value = count / 2 * np.log(variance) - np.log(white.diagonal()).sum() + unusual @ unusual / 2
    others = [np.vdot(pull, line), np.vdot(pull, square), by_growth, nugget * np.trace(pull)]
    return float(value), np.append(by_length + unusual / _LENGTH_PRIOR_WIDTH, others)


def tuned(start: Kernel, x: Array, y: Array, steps: int, is_noisy: bool = False) -> tuple[float, Kernel]:
    """The deviance and the kernel after some steps of L-BFGS-B."""
    interrupt.check()
    spread, lengths = y.std() or 1, (_SHORTEST_IN_NOISE, _LENGTHS[1]) if is_noisy else _LENGTHS
    bounds = np.log([*[lengths] * x.shape[1], _TREND, _TREND, _GROWTH, _NUGGET])
    found = minimize(
        deviance,
        start.logarithms.clip(*bounds.T),
        (start, x, (y - y.mean()) / spread),
        "L-BFGS-B",
        jac=True,
        bounds=bounds,
        options={"maxfun": steps, "maxls": 6, "ftol": _SETTLED},
    )
    return float(found.fun + len(y) * np.log(spread)), replace(start, logarithms=found.x)
