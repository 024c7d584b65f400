"""The statistics that objectives are made of, in plain NumPy. A new one is an entry in `KINDS`."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.stats.masses import tidy, value_at_mass


def exact_level(level: float | Fraction) -> Fraction:
    """A level as the decimal that was typed: 0.07 is 7/100, not the double just above it."""
    return level if isinstance(level, Fraction) else Fraction(repr(float(level)))


def rank(level: float | Fraction, count: int) -> int:
    """Where the quantile stands in a sorted sample, from 0: it is the max(1, ceil(level * count))-th smallest."""
    level = exact_level(level)
    return max(1, -(-level.numerator * count // level.denominator)) - 1


@dataclass(frozen=True)
class Statistic:
    kind: str
    series: int
    level: Fraction = Fraction(0)
    template: tuple[tuple[float, ...], tuple[float, ...]] = ((), ())
    """The levels and values of the curve that "distance" measures from."""
    strict: bool = False
    """For belief and plausibility: the event is `series < 0` and not `series <= 0`."""
    worst: int = 1
    """1 if a failed evaluation should push the statistic up, -1 if down, and 0 if either may flatter, so it is NaN."""

    @property
    def is_evidence(self) -> bool:
        return self.kind in EVIDENCE


class Outcomes:
    """One series as (designs, samples). The last `boxes * points` samples lie in focal elements of these masses."""

    def __init__(
        self, values: Array, plain: int | None = None, masses: Array | None = None, is_sorted: bool = False
    ) -> None:
        self.all, self.masses, self._is_sorted = values, masses, is_sorted
        self.plain, self._selections = values[:, :plain], 0

    @cached_property
    def ordered(self) -> Array:
        return self.plain if self._is_sorted else np.sort(self.plain, axis=1)

    @cached_property
    def failed(self) -> Array:
        return np.isnan(self.all)

    @cached_property
    def any_failed(self) -> bool:
        return not self._is_sorted and bool(self.failed.any())

    def sort(self, threads: int) -> None:
        """Work out `ordered` now, on several threads."""
        self.ordered = self.plain.copy()
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(np.ndarray.sort, np.array_split(self.ordered, threads)))

    def at_rank(self, index: int) -> Array:
        """By selection for the first few ranks asked for. After those, one sort is cheaper."""
        self._selections += 1
        if not (self._is_sorted or "ordered" in vars(self) or self._selections > 8 or self.plain.size < 2000):
            from gidf_cli.stats.select import rank_of_rows  # Numba is slow to import, and a bad file never needs it

            if not np.isnan(found := rank_of_rows(np.ascontiguousarray(self.plain), index)).any():
                return found
        return self.ordered[:, index]

    def in_boxes(self) -> tuple[Array, Array]:
        assert self.masses is not None
        return self.all[:, self.plain.shape[1] :].reshape(len(self.all), len(self.masses), -1), self.masses

    def statistic(self, statistic: Statistic) -> Array:
        """The statistic by design. A NaN is a failed evaluation, and counts as the worst outcome."""
        with np.errstate(all="ignore"):
            if not self.any_failed:
                return KINDS[statistic.kind](self, statistic)
            worst = statistic.worst * math.inf
            fill = {"prob": float(worst > 0), "belief": -worst, "plausibility": -worst}.get(statistic.kind, worst)
            filled = Outcomes(np.where(self.failed, fill, self.all), self.plain.shape[1], self.masses)
            value = KINDS[statistic.kind](filled, statistic)
        spread = statistic.kind in ("var", "std", "distance") or not statistic.worst
        return np.where(np.isnan(value) | (spread & self.failed.any(axis=1)), worst, value)


def _quantile(outcomes: Outcomes, statistic: Statistic) -> Array:
    return outcomes.at_rank(rank(statistic.level, outcomes.plain.shape[1]))


def _mean(outcomes: Outcomes, statistic: Statistic) -> Array:
    origin = outcomes.plain[:, :1]  # summing about the first value keeps a constant exact
    return origin[:, 0] + (outcomes.plain - origin).mean(axis=1)


def _variance(outcomes: Outcomes, statistic: Statistic) -> Array:
    centred = outcomes.plain - _mean(outcomes, statistic)[:, None]
    return (centred**2).sum(axis=1) / max(centred.shape[1] - 1, 1)


def _cvar(outcomes: Outcomes, statistic: Statistic) -> Array:
    """The mean of the upper 1 - level, in Rockafellar and Uryasev's form, which splits the value on the edge."""
    edge = _quantile(outcomes, statistic)
    if statistic.level == 1:
        return edge
    return edge + np.maximum(outcomes.plain - edge[:, None], 0).mean(axis=1) / float(1 - statistic.level)


def template_at(statistic: Statistic, count: int) -> Array:
    """The template in the middle of each of `count` equal steps of level, held flat beyond its ends."""
    return np.interp((np.arange(count) + 0.5) / count, *statistic.template)


def _distance(outcomes: Outcomes, statistic: Statistic) -> Array:
    return np.abs(outcomes.ordered - template_at(statistic, outcomes.plain.shape[1])).mean(axis=1)


def evidence_value(statistic: Statistic, extremes: Array, masses: Array) -> Array:
    """An evidence statistic from the elements' maxima (belief) or minima (plausibility), along the last axis."""
    if statistic.kind.startswith("q_"):
        return value_at_mass(extremes, masses, statistic.level)
    return tidy(((extremes < 0 if statistic.strict else extremes <= 0) * masses).sum(axis=-1))


def _evidence(outcomes: Outcomes, statistic: Statistic) -> Array:
    values, masses = outcomes.in_boxes()
    return evidence_value(statistic, values.max(axis=2) if "belief" in statistic.kind else values.min(axis=2), masses)


EVIDENCE = ("belief", "plausibility", "q_belief", "q_plausibility")
KINDS: dict[str, Callable[[Outcomes, Statistic], Array]] = {
    "q": _quantile,
    "mean": _mean,
    "var": _variance,
    "std": lambda outcomes, statistic: np.sqrt(_variance(outcomes, statistic)),
    "prob": lambda outcomes, _: outcomes.plain.mean(axis=1),
    "cvar": _cvar,
    "distance": _distance,
} | dict.fromkeys(EVIDENCE, _evidence)
