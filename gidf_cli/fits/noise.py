"""The noise of a model that draws random numbers, from the residuals of its fit."""

import numpy as np
from scipy.special import ndtri

from gidf_cli.base.arrays import Array
from gidf_cli.fits.kernel import Kernel, tuned
from gidf_cli.fits.kriging import Kriging

_JITTER = 0.35  # of a resampled residual, which gives the noise tails beyond those seen
_LEAST_FOR_SPREAD = 30  # rows, from which the noise may vary from place to place
_TUNING_ROWS, _STEPS = 250, 30
_LEAST_SQUARE = 0.05  # of the median squared residual, which keeps its logarithm from plunging
_SEEDS = 2**31


class Noise:
    """The logarithm of its variance is fitted too (Kersting et al. 2007), and its shape is that of the residuals."""

    def __init__(self, fit: Kriging) -> None:
        misses, deviations = fit.left_out()
        self._fit, self._spread = fit, None
        residuals = misses * fit.scale * np.sqrt(fit.kernel.nugget) / np.maximum(deviations, 1e-300)
        if len(residuals) >= _LEAST_FOR_SPREAD and residuals.any():
            logarithms = np.log(residuals**2 + _LEAST_SQUARE * np.median(residuals**2) + 1e-300)
            some, start = slice(None, None, 1 + len(misses) // _TUNING_ROWS), Kernel.of(fit.x.shape[1], 1, 0.1, 0.01, 1)
            self._spread = Kriging.of(tuned(start, fit.x[some], logarithms[some], _STEPS, True)[1], fit.x, logarithms)
            residuals = residuals / np.exp((logarithms - self._spread.left_out()[0]) / 2)
        self._residuals = residuals - residuals.mean()

    def _unit(self, x: Array) -> Array:
        return np.ones(len(x)) if self._spread is None else np.exp(self._spread.at(x).clip(max=200) / 2)

    def at(self, x: Array, seeds: Array) -> Array:
        """Each seed picks one row's residual, the same row for every output, so that their noises keep their ties."""
        picked = self._residuals[seeds.astype(int) % len(self._residuals)]
        jitter = _JITTER * self._residuals.std() * ndtri(seeds / _SEEDS)
        return self._unit(x) * (picked + jitter) / np.hypot(1, _JITTER)

    def error(self, x: Array, deviations: Array) -> Array:
        """Kriging's `deviations` without the noise itself, and with the error of the noise's size."""
        smooth = np.maximum(deviations**2 - self._fit.scale**2 * self._fit.kernel.nugget, 0)
        return np.sqrt(2 * smooth + 4 * (self._unit(x) * self._residuals.std()) ** 2 / len(self._residuals))
