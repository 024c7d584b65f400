"""Rising maps of an output that make it easier to fit (Snelson et al. 2004).

    plain:  z = y        log:  z = log(y - c)  or  -log(c - y)        asinh:  z = asinh((y - c) / s)

With the axes in logarithms too, the second makes a straight line of any power law, and of margins such as
stress / strength - 1. The third draws in both tails. A warp's likelihood includes its Jacobian, so they can be
compared.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from gidf_cli.base.arrays import Array

_GREATEST_EXPONENT = 100  # of a fit far from its rows, so that its square is still a double
_PARAMETER_PRICE = 2.0  # in log likelihood: Akaike's, doubled because the kernel is tuned to the warp afterwards
_NEAREST_POLE = 1e-3  # of the span of the four outermost values
_FARTHEST_POLE = 30  # times the range: beyond it a warp is straight
_GRID, _ZOOMS = 13, 4  # each zoom narrows the search for a warp's parameter six times


@dataclass(frozen=True)
class Warp:
    """A logarithm's `unit` is negative if its pole, the `centre`, lies above the values."""

    kind: str = "plain"
    centre: float = 0.0
    unit: float = 1.0

    def forward(self, y: Array) -> Array:
        """NaN beyond a logarithm's pole."""
        scaled = (y - self.centre) / self.unit
        if self.kind == "log":
            with np.errstate(all="ignore"):
                return np.sign(self.unit) * np.log(scaled)
        return np.arcsinh(scaled) if self.kind == "asinh" else scaled

    def back(self, z: Array) -> Array:
        if self.kind == "plain":
            return self.centre + self.unit * z
        z = z.clip(-_GREATEST_EXPONENT, _GREATEST_EXPONENT)
        return self.centre + self.unit * (np.exp(z if self.unit > 0 else -z) if self.kind == "log" else np.sinh(z))

    def derivative(self, y: Array) -> Array:
        """dz/dy"""
        if self.kind == "plain":
            return np.full(len(y), 1 / self.unit)
        return 1 / np.hypot(self.unit * (self.kind == "asinh"), y - self.centre)

    def log_jacobian(self, y: Array) -> float:
        """The sum of log dy/dz.

        Next to a pole the likelihood has no bound, so the outermost value takes the slope of the chord to its
        neighbour (after Cheng and Iles 1987).
        """
        if self.kind != "log":
            return float(np.log(np.hypot(self.unit, (y - self.centre) * (self.kind == "asinh"))).sum())
        slopes = np.abs(y - self.centre)
        nearest = slopes.min()
        if (second := slopes[slopes > nearest].min(initial=np.inf)) < np.inf:
            slopes[slopes == nearest] = (second - nearest) / np.log1p((second - nearest) / nearest)
        return float(np.log(slopes).sum())

    @property
    def price(self) -> float:
        return 0.0 if self.kind == "plain" else _PARAMETER_PRICE


def plain(y: Array) -> Warp:
    return Warp("plain", float(y[0]), float(np.ptp(y)) or 1.0)


def likeliest_warp(y: Array, white: Array) -> Warp:
    """`white` is the inverse Cholesky factor of the rows' covariance."""

    def deviance(warp: Warp) -> float:
        z = warp.forward(y)
        whitened = white @ (z - z.mean())
        return len(y) / 2 * float(np.log(whitened @ whitened + 1e-300)) + warp.log_jacobian(y) + warp.price

    return best_warp(y, deviance)


def best_warp(y: Array, deviance: Callable[[Warp], float]) -> Warp:
    """That of least deviance, for rows in the order in which they were run."""

    def best_of(family: Callable[[float], Warp], least: float) -> Warp:
        ends = np.log([least, max(least, _FARTHEST_POLE * span)])
        for _ in range(_ZOOMS):
            grid = np.linspace(ends[0], ends[1], _GRID)
            best = int(np.nan_to_num([deviance(family(own)) for own in np.exp(grid).tolist()], nan=np.inf).argmin())
            ends = grid[[max(best - 1, 0), min(best + 1, _GRID - 1)]]
        return family(float(np.exp(grid[best])))

    if len(levels := np.unique(y)) < 5:
        return plain(y)
    span, latest = float(levels[-1] - levels[0]), y[-max(5, len(y) // 3) :]  # the latest lie where the fit matters
    centre, bottom, top = float(np.median(latest)), float(levels[0]), float(levels[-1])
    found = [
        plain(y),
        best_of(
            lambda gap: Warp("log", bottom - gap, gap), max(_NEAREST_POLE * (levels[3] - bottom), 1e-12 * abs(bottom))
        ),
        best_of(lambda gap: Warp("log", top + gap, -gap), max(_NEAREST_POLE * (top - levels[-4]), 1e-12 * abs(top))),
        best_of(partial(Warp, "asinh", centre), float(np.sort(np.abs(levels - centre))[max(2, len(levels) // 4)])),
    ]
    return min(found, key=deviance)
