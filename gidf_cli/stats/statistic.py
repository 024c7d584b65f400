"""What a statistic is. A new one is a subclass in a file of `stats/kinds/`, listed in that folder's `STATISTICS`.

A subclass needs a `name` and `of_finite`. Everything else has a default that is right, if not the fastest.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.stats.outcomes import Outcomes, as_worst
from gidf_cli.stats.resample import Resample
from gidf_cli.stats.unseen import has_moment

Arguments = Literal["value", "value, level", "value, template", "event", "comparison"]
"""How a statistic is written in a formula. An event is a series of 0 and 1; a comparison, its left less its right."""
Fused = Literal["quantile", "mean", "variance", "deviation", "cvar", "share below zero"]
"""The reductions that the compiled loops know."""
Template = tuple[tuple[float, ...], tuple[float, ...]]
"""The levels and the values of a quantile curve."""


class Smoothed(NamedTuple):
    """A statistic that changes smoothly with the outcomes, and its derivative by each of them."""

    value: float
    slopes: Array


@dataclass(frozen=True)
class Statistic:
    """A number that sums up one series of a query."""

    series: int
    level: Fraction = Fraction(0)
    template: Template = ((), ())
    strict: bool = False
    """For a comparison: it is `series < 0` and not `series <= 0`."""
    worst: int = 1
    """1 if a failed evaluation should push the statistic up, -1 if down, and 0 if either may flatter, so it is NaN."""

    name: ClassVar[str]
    arguments: ClassVar[Arguments] = "value"
    fused: ClassVar[Fused | None] = None
    rises_with_outcomes: ClassVar[bool] = True
    """False for a measure of spread, which a failure spoils whichever way it is counted."""
    is_probability: ClassVar[bool] = False
    is_evidence: ClassVar[bool] = False
    """Bounded over focal elements, not estimated from a sample of the laws."""
    has_exact_interval: ClassVar[bool] = False
    """Whether `interval` holds for any law. Otherwise the interval comes from `replicates`."""

    moment: ClassVar[int] = 0
    """The order of the moment that a law must have for this to exist."""

    # The estimate, and the rule for failed evaluations

    def of_finite(self, outcomes: Outcomes) -> Array:
        """The estimate for each design, from weighted outcomes among which none is NaN."""
        raise NotImplementedError

    def without_failures(self, values: Array) -> Array:
        """`values` with the worst outcome in place of each failed evaluation."""
        return as_worst(values, self.worst)

    def estimate(self, outcomes: Outcomes) -> Array:
        with np.errstate(all="ignore"):
            if not outcomes.any_failed:
                return self.of_finite(outcomes)
            value = self.of_finite(outcomes.with_values(self.without_failures(outcomes.all)))
        spoilt = np.isnan(value)
        if not self.rises_with_outcomes or self.worst == 0:
            spoilt |= outcomes.failed.any(axis=1)
        return np.where(spoilt, self.worst * math.inf, value)

    # The interval

    def interval(self, outcomes: Outcomes, value: Array, confidence: float) -> tuple[Array, Array]:
        """Without `has_exact_interval`, only an infinite end counts: it says that the sample cannot bound that side."""
        return value, value

    def open_ends(self, values: Array) -> tuple[bool, bool]:
        """Whether one design's plain sample has a tail so heavy that this may be infinite: below, and above."""
        finite = values[np.isfinite(values)] if self.moment else values[:0]
        below, above = (not has_moment(side * finite, self.moment) for side in (-1, 1))
        return (below and not self.tail_level, above) if self.rises_with_outcomes else (False, below or above)

    def replicates(self, resample: Resample) -> Array:
        """The statistic in each replicate of a bootstrap."""
        with np.errstate(all="ignore"):
            return np.array([self.of_finite(outcomes)[0] for outcomes in resample.each()])

    def range_under_error(self, values: Array, error: Array | float) -> Array:
        """The least and greatest statistic if each outcome may be off by `error`.

        `values` is (3, designs): the statistic with every outcome moved down by the error, as it is, and moved up.
        """
        if self.rises_with_outcomes or self.is_evidence:
            return np.array([values.min(axis=0), values.max(axis=0)])
        return np.array([np.maximum(values[1] - error, 0), values[1] + error])

    # Which outcomes decide it, for searches and for importance sampling

    @property
    def tail_level(self) -> Fraction | None:
        """The level, strictly between 0 and 1, at or beyond which the deciding outcomes lie, if there is one."""
        return None

    @property
    def threshold(self) -> float | None:
        """A value with which each outcome is compared, so that a tie with it must be exact."""
        return None

    def deciding_ranks(self, margins: Array) -> set[int] | None:
        """The ranks among one design's outcomes that matter most, or None if all matter alike.

        For an event, `margins` is negative where it holds. Otherwise it is the series itself.
        """
        return None

    def smoothed(self, values: Array, weights: Array, bandwidth: float) -> Smoothed | None:
        """What a descent follows, for one design's finite outcomes, or None if the statistic has no slope.

        `bandwidth` is the width of any kernel over the levels, in standard normal deviates.
        """
        return None
