"""The better kind of fit for one output, by cross-validation."""

from dataclasses import dataclass

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.fits.chaos import fit_chaos
from gidf_cli.fits.fit import Fit
from gidf_cli.fits.process import fit_process

_FOLDS = 5


@dataclass(frozen=True)
class Scale:
    """Fits see an output with unit spread, and a positive one perhaps as its logarithm."""

    centre: float
    spread: float
    logarithmic: bool

    @classmethod
    def of(cls, y: Array, logarithmic: bool) -> "Scale":
        y = np.log(y) if logarithmic else y
        centre, reach = y[0] + (y - y[0]).mean(), np.ptp(y)  # exact for a constant, and safe from overflow
        return cls(float(centre), float(reach * ((y - centre) / reach).std()) if reach else 1e-300, logarithmic)

    def forward(self, y: Array) -> Array:
        return ((np.log(y) if self.logarithmic else y) - self.centre) / self.spread

    def back(self, z: Array) -> Array:
        y = z * self.spread + self.centre
        return np.exp(np.minimum(y, 300)) if self.logarithmic else y


@dataclass(frozen=True, eq=False)
class Chosen:
    kind: str
    fit: Fit
    scale: Scale
    errors: dict[str, float]
    """Each kind's cross-validated error, as a root mean square."""
    lengths: Array
    """How far along each axis the output stays alike."""


def choose(x: Array, y: Array, split: int) -> Chosen:
    """Each fold of a polynomial picks its own terms, since that choice is where it overfits.

    With many rows fewer folds are tried. The later half of the rows, which lie near the front, count most.
    """
    fold = np.arange(len(y)) % _FOLDS
    folds = range(min(len(y), int(np.clip(1000 // len(y), 1, _FOLDS)))) if len(y) > 1 else range(0)
    weights = np.where(np.arange(len(y)) < len(y) // 2, 0.1, 1.0) * (fold < len(folds))

    def error(scale: Scale, fits: list[Fit]) -> float:
        misses = np.zeros(len(y))
        for k, fit in zip(folds, fits):
            misses[fold == k] = scale.back(fit.at(x[fold == k])) - y[fold == k]
        return float(np.sqrt((weights * misses**2).sum() / max(weights.sum(), 0.1)))

    scales = [Scale.of(y, False)] + ([Scale.of(y, True)] if 0 < 2 * y.min() < y.max() else [])
    errors = [error(s, [fit_chaos(x[fold != k], s.forward(y[fold != k]), split) for k in folds]) for s in scales]
    scale = scales[int(np.argmin(errors))]
    process = fit_process(x, scale.forward(y), split)
    found = {
        "polynomial chaos": min(errors),
        "Gaussian process": error(scale, [process.refitted(x[fold != k], scale.forward(y[fold != k])) for k in folds]),
    }
    kind = min(found, key=found.__getitem__)
    fit = process if kind == "Gaussian process" else fit_chaos(x, scale.forward(y), split)
    return Chosen(kind, fit, scale, found, process.lengths)
