"""Laws, each as its quantile function: a map from (0, 1) to values."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.base.errors import InputError, suggest


@dataclass(frozen=True, eq=False)
class Law:
    quantile: Callable[[Array], Array]
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class Focal:
    """Intervals with masses. Sampling draws the element first and then a value in it, so overlap is no trouble."""

    lows: Array
    highs: Array
    masses: Array

    @property
    def low(self) -> float:
        return float(self.lows.min())

    @property
    def high(self) -> float:
        return float(self.highs.max())

    def element(self, unit: Array) -> Array:
        edges = np.cumsum(self.masses)[:-1]
        return np.searchsorted(edges, unit, side="right")

    def quantile(self, unit: Array) -> Array:
        which = self.element(unit)
        share = (unit - (np.cumsum(self.masses) - self.masses)[which]) / self.masses[which]
        low, high = self.lows[which], self.highs[which]
        return np.clip(low + share * (high - low), low, high)


def focal(elements: Sequence[Sequence[float]]) -> Focal:
    """From rows of (low, high, mass). Elements without mass are left out."""
    faults = [f"the interval [{a:g}, {b:g}] is reversed. Write [low, high, mass]." for a, b, _ in elements if a > b]
    faults += [f"the mass {mass:g} is negative. Masses lie in [0, 1]." for _, _, mass in elements if mass < 0]
    if abs((total := math.fsum(mass for _, _, mass in elements)) - 1) > 1e-9:
        faults.append(f"the masses add up to {total:.12g}, not 1.")
    if faults:
        raise InputError(*faults)
    lows, highs, masses = np.array([element for element in elements if element[2] > 0], dtype=float).T
    return Focal(lows, highs, masses / total)


def measured(values: Array) -> Law:
    ordered = np.sort(values)
    return Law(lambda unit: ordered[(unit * len(ordered)).astype(int).clip(max=len(ordered) - 1)], *ordered[[0, -1]])


def _require_positive(**parameters: float) -> None:
    if faults := [f"{name} must be above 0, not {value:g}." for name, value in parameters.items() if value <= 0]:
        raise InputError(*faults)


def uniform(low: float, high: float) -> Law:
    if low > high:
        raise InputError(f"the bounds [{low:g}, {high:g}] are reversed. Write [low, high].")
    return Law(lambda unit: low + unit * (high - low), low, high)


def _standard_normal(unit: Array) -> Array:
    from scipy.special import ndtri

    return ndtri(unit)


def _normal(mean: float, std: float) -> Law:
    _require_positive(std=std)
    return Law(lambda unit: mean + std * _standard_normal(unit), -math.inf, math.inf)


def _lognormal(mean: float, std: float) -> Law:
    _require_positive(mean=mean, std=std)
    variance = math.log1p((std / mean) * (std / mean))
    centre = math.log(mean) - variance / 2
    return Law(lambda unit: np.exp(centre + math.sqrt(variance) * _standard_normal(unit)), 0.0, math.inf)


def _check_keys(name: str, given: Mapping[str, float], required: Sequence[str], optional: Sequence[str] = ()) -> None:
    known = [*required, *optional]
    faults = [f'the law "{name}" has no parameter "{key}".{suggest(key, known)}' for key in given if key not in known]
    faults += [f'the law "{name}" needs "{key}". Add it.' for key in required if key not in given]
    if faults:
        raise InputError(*faults)


def _from_scipy(name: str, parameters: Mapping[str, float]) -> Law:
    from scipy import stats

    families = {k: v for k, v in vars(stats).items() if isinstance(v, stats.rv_continuous | stats.rv_discrete)}
    if name not in families:
        raise InputError(f'there is no law "{name}".{suggest(name, ["normal", "lognormal", *families])}')
    family = families[name]
    shapes = family.shapes.replace(",", " ").split() if family.shapes else []
    _check_keys(name, parameters, shapes, ["loc", "scale"] if isinstance(family, stats.rv_continuous) else ["loc"])
    try:
        with np.errstate(all="ignore"):
            frozen = family(**parameters)
            low, high = frozen.support()
    except (TypeError, ValueError):
        low = high = math.nan
    if math.isnan(low) or math.isnan(high):
        given = ", ".join(f"{key} = {value:g}" for key, value in parameters.items())
        raise InputError(f'the law "{name}" is impossible with {given}. See scipy.stats.{name} for their ranges.')
    return Law(partial(_scipy_quantile, frozen), float(low), float(high))


def _scipy_quantile(frozen: Any, unit: Array) -> Array:
    return np.asarray(frozen.ppf(unit), dtype=float)


_OWN: dict[str, tuple[Callable[..., Law], tuple[str, ...]]] = {
    "normal": (_normal, ("mean", "std")),
    "gaussian": (_normal, ("mean", "std")),
    "lognormal": (_lognormal, ("mean", "std")),
}


def named(name: str, parameters: Mapping[str, float]) -> Law:
    """A normal or lognormal law by its mean and std, or any scipy.stats law by its own parameters."""
    if name not in _OWN:
        return _from_scipy(name, parameters)
    build, keys = _OWN[name]
    _check_keys(name, parameters, keys)
    return build(**parameters)
