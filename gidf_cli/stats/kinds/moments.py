"""The mean, the variance and the standard deviation. None overflows or underflows unless its own value does."""

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.stats.outcomes import Outcomes
from gidf_cli.stats.resample import Resample
from gidf_cli.stats.statistic import Smoothed, Statistic

_SAFE_EXPONENT = 400  # squares of values within 2^-400 and 2^400, and sums of those, stay normal doubles


def _unit(values: Array) -> Array:
    """For each row, a power of two by which its values can be divided, exactly, to make them safe to square."""
    largest = np.maximum(values.max(axis=-1), -values.min(axis=-1))
    exponent = np.frexp(np.where(np.isfinite(largest), largest, 1))[1]
    return np.ldexp(1.0, np.where(np.abs(exponent) > _SAFE_EXPONENT, exponent - 1, 0))


def _scaled(outcomes: Outcomes) -> tuple[Array, Array]:
    unit = _unit(outcomes.plain)
    return (outcomes.plain if (unit == 1).all() else outcomes.plain / unit[:, None]), unit


def _mean(outcomes: Outcomes, values: Array) -> Array:
    origin = values[:, :1]  # summing about the first value keeps a constant exact
    return origin[:, 0] + outcomes.average(values - origin)


def _scaled_variance(outcomes: Outcomes) -> tuple[Array, Array]:
    """With Bessel's correction, which for weights w divides by 1 - sum(w^2)."""
    values, unit = _scaled(outcomes)
    squares = (values - _mean(outcomes, values)[:, None]) ** 2
    if outcomes.weights is None:
        return squares.sum(axis=1) / max(outcomes.size - 1, 1), unit
    return outcomes.average(squares) / ((1 - outcomes.weights @ outcomes.weights) or 1), unit


def _scaled_variance_replicates(resample: Resample) -> tuple[Array, float]:
    unit = float(_unit(resample.values))
    centre = _mean(resample.observed, resample.values[None] / unit)[0]
    shift = resample.mean(lambda values: values / unit - centre)
    spread = np.maximum(resample.mean(lambda values: (values / unit - centre) ** 2) - shift**2, 0)
    return spread * len(resample.values) / max(len(resample.values) - 1, 1), unit


def _smoothed_deviation(values: Array, weights: Array) -> Smoothed:
    unit = float(_unit(values))
    shifted = values / unit - values[0] / unit
    centred = shifted - weights @ shifted
    deviation = float(np.sqrt(weights @ centred**2))
    return Smoothed(deviation * unit, weights * centred / (deviation or 1))


class Mean(Statistic):
    name = "mean"
    fused = "mean"
    moment = 1

    def of_finite(self, outcomes: Outcomes) -> Array:
        values, unit = _scaled(outcomes)
        return _mean(outcomes, values) * unit

    def replicates(self, resample: Resample) -> Array:
        unit = float(_unit(resample.values))
        centre = resample.values[0] / unit
        return (centre + resample.mean(lambda values: values / unit - centre)) * unit

    def smoothed(self, values: Array, weights: Array, bandwidth: float) -> Smoothed:
        return Smoothed(float(values[0] + weights @ (values - values[0])), weights)


class Deviation(Statistic):
    name = "std"
    fused = "deviation"
    moment = 2
    rises_with_outcomes = False

    def of_finite(self, outcomes: Outcomes) -> Array:
        variance, unit = _scaled_variance(outcomes)
        return np.sqrt(variance) * unit

    def replicates(self, resample: Resample) -> Array:
        variance, unit = _scaled_variance_replicates(resample)
        return np.sqrt(variance) * unit

    def smoothed(self, values: Array, weights: Array, bandwidth: float) -> Smoothed:
        return _smoothed_deviation(values, weights)


class Variance(Statistic):
    name = "var"
    fused = "variance"
    moment = 2
    rises_with_outcomes = False

    def of_finite(self, outcomes: Outcomes) -> Array:
        variance, unit = _scaled_variance(outcomes)
        return variance * unit * unit

    def replicates(self, resample: Resample) -> Array:
        variance, unit = _scaled_variance_replicates(resample)
        return variance * unit * unit

    def range_under_error(self, values: Array, error: Array | float) -> Array:
        return super().range_under_error(np.sqrt(values), error) ** 2

    def smoothed(self, values: Array, weights: Array, bandwidth: float) -> Smoothed:
        deviation, slopes = _smoothed_deviation(values, weights)
        return Smoothed(deviation * deviation, 2 * deviation * slopes)
