"""A law in a few numbers, so that a wrong parameter is seen before the run."""

from dataclasses import dataclass

import numpy as np

from gidf_cli.base.arrays import Table
from gidf_cli.uncertainty.focal import Focal
from gidf_cli.uncertainty.inputs import Inputs
from gidf_cli.uncertainty.law import Law

LEVELS = (0.001, 0.05, 0.5, 0.95, 0.999)
_DEVIATES = np.linspace(-8, 8, 8001)  # a step of 0.002 leaves even a discrete law's mean good to three digits
_CURVE_LEVELS = np.array([0.001, 0.003, *np.arange(1, 100) / 100, 0.997, 0.999])
_TAIL_SHARE = 0.01  # a moment that gets this much from beyond 7 deviates does not exist, or cannot be told


@dataclass(frozen=True)
class Description:
    """A mean or a deviation that the law does not have is NaN."""

    name: str
    low: float
    high: float
    mean: float
    std: float
    quantiles: dict[str, float]


def describe(name: str, law: Law | Focal) -> Description:
    """The moments are integrals over the normal deviate, by the trapezoid rule."""
    law = (isinstance(law, Law) and law.marginal) or law
    weights = np.exp(-(_DEVIATES**2) / 2)
    weights, far = weights / weights.sum(), np.abs(_DEVIATES) > 7
    with np.errstate(all="ignore"):
        values = law.from_normal(_DEVIATES)
        centre = values[len(values) // 2]
        unit = np.abs(values - centre).max() or 1
        offsets = (values - centre) / unit
        sizes = [weights * np.abs(offsets) ** power for power in (1, 2)]
        has_mean, has_std = (own[far].sum() <= _TAIL_SHARE * own.sum() for own in sizes)
        shift = weights @ offsets
        mean, std = centre + unit * shift, unit * np.sqrt(weights @ (offsets - shift) ** 2)
        if abs(mean) < 1e-12 * std:
            mean = 0.0
        quantiles = dict(zip(map(str, LEVELS), law.quantile(np.array(LEVELS)).tolist()))
    return Description(
        name, law.low, law.high, float(mean) if has_mean else np.nan, float(std) if has_std else np.nan, quantiles
    )


def describe_inputs(inputs: Inputs) -> list[Description]:
    """One for each input, or for each of its components if their laws differ."""
    found = []
    for variable, span in inputs.layout.spans.items():
        laws = [inputs.laws[i] for i in span]
        if variable.labels:  # words have no moments
            continue
        if all(law is laws[0] for law in laws):
            found.append(describe(variable.name, laws[0]))
        else:
            found += map(describe, variable.columns, laws)
    return found


def law_table(inputs: Inputs) -> Table | None:
    """Each input's quantile curve, for the report. A vector whose components share a law has one."""
    parts = []
    for variable, span in inputs.layout.spans.items():
        laws = [inputs.laws[i] for i in span]
        for name, law in zip([variable.name] if all(own is laws[0] for own in laws) else variable.columns, laws):
            if (
                isinstance(law, Law) and law.low < law.high and not (variable.integer or variable.labels)
            ):  # not evidence, a seed or a word
                own = law.marginal or law
                parts.append((np.full(len(_CURVE_LEVELS), name), _CURVE_LEVELS, own.quantile(_CURVE_LEVELS)))
    return dict(zip(("input", "level", "value"), map(np.concatenate, zip(*parts)))) if parts else None


def estimated_tables(inputs: Inputs, confidence: float) -> dict[str, Table]:
    """Each law that rests on a few values, with its interval and those values."""
    if inputs.doubt is None:
        return {}
    from gidf_cli.uncertainty.fitted.plotting import plot_tables  # SciPy is slow to import

    return plot_tables({own.name: own.fits for own in inputs.doubt.estimates}, confidence)
