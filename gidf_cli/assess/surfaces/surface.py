"""One statistic about one design: its value, and the points of the inputs that decide it.

The value comes from a Sobol' sample, or for a tail from the density that `tails.locating` finds. Some points are kept:
for a quantile or a probability those on the limit-state surface. They show where to run the model, and they give the
statistic at nearby designs for a few evaluations, as the most probable point does in SORA (Du and Chen
2004).

A fit's error enters as a shift of every point by k rho sd. rho is the standard deviation of the points' mean error as
a share of their mean standard deviation, so errors that cancel are not added up. The part that does cancel still widens
the outcome's law, so the cautious side takes it as one more normal input.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from gidf_cli.assess.surfaces.predictor import Grid, Predictor, Series, Values
from gidf_cli.assess.tails.estimator import COMMON, as_distribution
from gidf_cli.assess.tails.limit_state import FARTHEST
from gidf_cli.assess.tails.locating import Located, margin_at
from gidf_cli.base.arrays import Array
from gidf_cli.stats.importance import effective_size
from gidf_cli.stats.kinds.probability import MarginProbability
from gidf_cli.stats.kinds.quantile import Quantile
from gidf_cli.stats.outcomes import Outcomes
from gidf_cli.stats.smoothing import kernel_quantile
from gidf_cli.stats.statistic import Statistic
from gidf_cli.uncertainty.inputs import Inputs
from gidf_cli.uncertainty.samplers import sobol

LEAST_COHERENCE = 0.3
"""rho is never taken for less: a kernel that is only roughly right claims more cancelling than there is."""
_ROUGH_FIT = (
    0.3  # an error of this share of the spread is no longer a small shift of the limit state, and none of it cancels
)
_SLOPE_STEP = 0.4  # deviates farther out, over which the quantile curve's slope is taken
_EXTREME_TAIL = 1e-6  # stands for that of a maximum or a minimum
_COHERENCE_POINTS = 256
_MIRRORED = 8
_FEW_POINTS = 8
_LEAST_INDEX = 0.1  # in place of a median's 0, where a law has no decay
_THINNING, _BALL_POINTS = 8, 12  # for a design that is only ranked
_TINY, _HUGE = 1e-300, 1e150


class Effort(NamedTuple):
    samples: int
    kept: int
    """For a statistic with no level, three times as many."""
    replicates: int = 1
    """Independent scramblings of `samples` points each, whose spread is the sampling error (Owen 1997)."""
    bandwidth: float = 0.1
    """Of the kernel over the levels, in normal deviates. Its bias is 0.4 bandwidth^2 of the quantile curve's bend."""


ROUND_EFFORT = Effort(1024, 24)
"""While exploring. It places a reliability index to about 0.01, and two surfaces on one sample far closer."""


class Stance(NamedTuple):
    deviates: float = 0.0
    """k: how far the statistic is moved up by the fit's error, or down if it is negative."""
    widens: bool = False
    """Whether the error that cancels counts as an input."""
    vouches: bool = False
    """Whether it is for an interval, which relies on cancelling only while the error is small beside the spread."""
    laws: float = 0.0
    """Where laws are in doubt: the confidence of an upper bound on the statistic, or if negative of a lower one."""

    @property
    def has_error(self) -> bool:
        return bool(self.deviates or self.widens)


@dataclass(frozen=True, eq=False)
class Draw:
    """The last deviate of each point is that of the fit's own error. `weights` are None for a sample of the laws."""

    deviates: Array
    points: Array
    weights: Array | None = None
    located: Located | None = None
    worth: float = 0.0
    """Its effective size in the tail when it was drawn, as a share of its size."""


@dataclass(frozen=True)
class Quantity:
    """A statistic of a series. A probability is that of the series being negative."""

    source: Predictor
    inputs: Inputs
    series: Series
    statistic: Statistic

    @property
    def is_probability(self) -> bool:
        return isinstance(self.statistic, MarginProbability)

    @cached_property
    def tail(self) -> float | None:
        """The probability beyond its level, if it has one."""
        level = self.statistic.tail_level
        if level is None:
            return _EXTREME_TAIL if isinstance(self.statistic, Quantile) or self.statistic.level == 1 else None
        return float(min(level, 1 - level))

    @cached_property
    def has_level(self) -> bool:
        return (self.is_probability or self.tail is not None) and not self.inputs.is_certain

    def can_share(self, other: "Quantity") -> bool:
        """Whether a sample for the other may serve for this: a probability's limit state is its quantile's."""
        is_alike = self.is_probability or replace(self.statistic, series=0) == replace(other.statistic, series=0)
        return self.series is other.series and is_alike

    def lean(self, stance: Stance) -> float:
        """Its `laws`, as they bear on the series: a probability rises as that falls."""
        return -stance.laws if self.is_probability else stance.laws

    def points(self, deviates: Array) -> Array:
        return self.inputs.from_normal(deviates[:, :-1].clip(-FARTHEST, FARTHEST))

    def at(self, design: Array, deviates: Array, points: Array, with_error: bool) -> Values:
        return self.source.on_grid(self.series, Grid(design[None], deviates, points), with_error)

    def shift(self, stance: Stance, coherence: float, deviates: Array) -> Array | float:
        """Of the series, in deviations of the fit."""
        common = stance.deviates * coherence * (-1 if self.is_probability else 1) * self.statistic.rises_with_outcomes
        return common + deviates[:, -1] if stance.widens and not self.source.is_noisy else common

    def margins(self, values: Array, outward: int) -> Array:
        """Low in the tail, which holds the series' greatest values if `outward` is 1. A failure is the worst value."""
        if np.isnan(values).any() and self.statistic.worst:
            values = self.statistic.without_failures(values)
        margins = np.minimum(np.fmax(-outward * values, -_HUGE), _HUGE)
        if self.is_probability:  # the event itself settles a tie
            margins[margins == 0] = _TINY if self.statistic.strict == (outward < 0) else -_TINY
        return margins


@dataclass(frozen=True, eq=False)
class Surface:
    """Everything but the fields is worked out when it is first needed."""

    quantity: Quantity
    design: Array
    stance: Stance
    effort: Effort
    draw: Draw
    prediction: Values
    outward: int
    coherence: float

    @property
    def lean(self) -> float:
        """That of the laws which it is under."""
        return guess.lean if (guess := self.quantity.inputs.guess) else 0.0

    @cached_property
    def values(self) -> Array:
        return self.prediction.shifted(self.quantity.shift(self.stance, self.coherence, self.draw.deviates))

    @cached_property
    def margins(self) -> Array:
        return self._tamed(self._untamed)

    @cached_property
    def _untamed(self) -> Array:
        return self.quantity.margins(self.values, self.outward)

    @cached_property
    def _failed_margins(self) -> tuple[float, float]:
        """Failures that lie wholly beyond the level count as ordinary outcomes, a whole range beyond the others."""
        sound, tail = np.abs(self._untamed) < _HUGE, self.quantity.tail
        if sound.all() or not sound.any() or not self.quantity.has_level:
            return -_HUGE, _HUGE
        if tail is not None and self.weights[self._untamed == -_HUGE].sum() >= tail:
            return -_HUGE, _HUGE
        low, high = self._untamed[sound].min(), self._untamed[sound].max()
        return min(2 * low - high, -_TINY) if tail is None else 2 * low - high, 2 * high - low if tail else _HUGE

    def _tamed(self, margins: Array) -> Array:
        return np.where(np.abs(margins) < _HUGE, margins, margins.clip(*self._failed_margins))

    @cached_property
    def weights(self) -> Array:
        return np.full(len(self.values), 1 / len(self.values)) if self.draw.weights is None else self.draw.weights

    @cached_property
    def level(self) -> float:
        """The probability beyond the limit state. For an event that was not reached, beyond the nearest level."""
        if (tail := self.quantity.tail) is not None:
            return tail
        threshold = max(self.draw.located.threshold, 0) if self.draw.located else 0.0
        return float(np.clip(self.weights[self.margins <= threshold].sum(), self.weights.min(), 0.5))

    @cached_property
    def _distribution(self) -> Array:
        return self.weights if self.draw.weights is None else as_distribution(self.margins, self.weights)

    @cached_property
    def _edge(self) -> tuple[float, Array]:
        """The margin at the level, and each point's share in it."""
        return kernel_quantile(self.margins, self._distribution, self.level, self.effort.bandwidth)

    @cached_property
    def spread(self) -> float:
        """The series' standard deviation, or near a level the slope of its quantile curve over the normal deviate."""
        if not self.quantity.has_level:
            return float(self.margins.std())
        farther = float(ndtr(ndtri(self.level) - _SLOPE_STEP))
        return (
            self._edge[0] - kernel_quantile(self.margins, self._distribution, farther, self.effort.bandwidth)[0]
        ) / _SLOPE_STEP

    @cached_property
    def worth(self) -> float:
        inside = self.margins <= margin_at(self.margins, self.weights, self.level)
        return effective_size(self.weights[inside]) / len(inside)

    @cached_property
    def _smoothed(self) -> tuple[float, Array]:
        """The statistic, and its derivative by each point's value."""
        statistic, values = self.quantity.statistic, -self.outward * self.margins
        if self.quantity.has_level and statistic.has_exact_interval:
            return -self.outward * self._edge[0], self._edge[1]
        found = (
            statistic.smoothed(values, self._distribution, self.effort.bandwidth)
            if self.quantity.has_level or len(values) > 1
            else None
        )
        return found or (float(statistic.estimate(Outcomes(values[None]))[0]), self.weights)

    @cached_property
    def kept(self) -> Array:
        if not np.ptp(self.margins):  # it may vary at other designs, so one point would not do
            return self.deciding(min(self.effort.kept, _FEW_POINTS))
        return self.deciding(self.effort.kept * (1 if self.quantity.has_level else 3))

    def deciding(self, count: int) -> Array:
        """Indices of the sample: by systematic resampling of the shares, or the first of a Sobol' sequence."""
        if not self.quantity.has_level:
            return np.arange(min(count, len(self.values)))
        shares = np.cumsum(np.maximum(self._smoothed[1], 0))
        return np.searchsorted(shares, (np.arange(count) + 0.5) / count * shares[-1]).clip(max=len(shares) - 1)

    def measured_coherence(self) -> float:
        quantity = self.quantity
        if quantity.source.is_noisy:
            return 1.0
        rows = self.kept if quantity.has_level else np.arange(min(_COHERENCE_POINTS, len(self.values)))
        shares = np.ones(len(rows)) if quantity.has_level else self._smoothed[1][rows]
        error, total = quantity.source.error_of_sum(quantity.series, self.design, self.draw.points[rows], shares)
        if not total or not self.spread > 0:
            return 1.0
        roughness = self.stance.vouches * total / np.abs(shares).sum() / self.spread / _ROUGH_FIT
        return float(min(max(error / total, LEAST_COHERENCE + roughness), 1))

    def _series_at(self, grid: Grid) -> tuple[Array, Array | float]:
        """The series as (designs, points), and for a measure of spread how far the fit's error moves it."""
        quantity, count = self.quantity, len(grid.designs)
        prediction = quantity.source.on_grid(quantity.series, grid, self.stance.has_error)
        shift = quantity.shift(self.stance, self.coherence, np.tile(grid.deviates[:, -1:], (count, 1)))
        margins = self._tamed(quantity.margins(prediction.shifted(shift), self.outward))
        values = -self.outward * margins.reshape(count, -1)
        if quantity.statistic.rises_with_outcomes or not self.stance.deviates:
            return values, 0.0
        reach = abs(self.stance.deviates) * self.coherence
        errors = np.nan_to_num(prediction.shifted(reach) - prediction.shifted(-reach)).clip(max=_HUGE) / 2
        return values, np.sqrt((errors.reshape(values.shape) ** 2).mean(axis=1))

    def _under_error(self, values: Array, errors: Array | float) -> Array:
        if not np.any(errors):
            return values
        return self.quantity.statistic.range_under_error(np.array([values] * 3), errors)[int(self.stance.deviates > 0)]

    def at(self, designs: Array, every: int = 1, is_stencil: bool = False) -> Array:
        """The statistic at other designs, from `every` so many of the kept points.

        A tail falls off about exponentially, so if the points' margins move by d, its edge moves by their soft minimum,
        -t log mean exp(-d / t), where t is the distance over which the tail falls by a factor of e.
        """
        if not self.quantity.has_level:
            return self._moment_at(designs, self.kept[: 1 + (len(self.kept) - 1) // every], is_stencil)
        rows, (mirrored, points, distances) = self.kept[::every], (own[::every] for own in self._dormant)
        deviates, points = np.vstack([self.draw.deviates[rows], mirrored]), np.vstack([self.draw.points[rows], points])
        margins = -self.outward * self._series_at(Grid(designs, deviates, points, is_stencil))[0]
        moves = margins - np.append(self.margins[rows], np.full(len(distances), self._edge[0]))
        shares = np.append(np.full(len(rows), 1 / len(rows)), np.full(len(distances), every / _MIRRORED))
        decay = np.maximum(self._decay, 1e-9 * np.abs(moves).max(axis=1, keepdims=True))
        least, at_first = moves.min(axis=1), 1 + every / _MIRRORED * np.exp(-distances / self._decay).sum()
        move = least - decay[:, 0] * np.log(np.exp((least[:, None] - moves) / decay) @ shares / at_first)
        return self._probability(move) if self.quantity.is_probability else self._smoothed[0] - self.outward * move

    @cached_property
    def here(self) -> float:
        """`at` its own design, with no evaluation unless the fit's error moves a measure of spread."""
        if self.stance.deviates and not self.quantity.statistic.rises_with_outcomes:
            return float(self.at(self.design[None], len(self.kept))[0])
        if not (self.quantity.has_level and self.quantity.is_probability):
            return self._smoothed[0]
        return float(self._probability(np.zeros(1))[0])

    def _probability(self, move: Array) -> Array:
        with np.errstate(over="ignore"):
            return ndtr(-self.outward * (ndtri(self.level) - (self._edge[0] + move) / max(self.spread, _TINY)))

    @cached_property
    def _decay(self) -> float:
        return max(self.spread / max(-float(ndtri(self.level)), _LEAST_INDEX), 1e-150)

    @cached_property
    def _dormant(self) -> tuple[Array, Array, Array]:
        """Mirror images of kept points that are far from failing: their deviates, points and distances from the edge.

        A limit on the other side, as a yield has, is dormant there until a move of the design wakes it.
        """
        deviates = self.draw.deviates[self.deciding(_MIRRORED)] * np.append(
            -np.ones(self.draw.deviates.shape[1] - 1), 1
        )
        points = self.quantity.points(deviates)
        distances = -self.outward * self._series_at(Grid(self.design[None], deviates, points))[0][0] - self._edge[0]
        is_dormant = (distances > self._decay) & (self.level < COMMON) & self.quantity.statistic.has_exact_interval
        return deviates[is_dormant], points[is_dormant], distances[is_dormant]

    def _moment_at(self, designs: Array, rows: Array, is_stencil: bool) -> Array:
        statistic = self.quantity.statistic
        values, errors = self._series_at(Grid(designs, self.draw.deviates[rows], self.draw.points[rows], is_stencil))
        here, *there = statistic.estimate(Outcomes(np.vstack([-self.outward * self.margins[rows], values])))
        if statistic.rises_with_outcomes or not here:
            return self._under_error(self._smoothed[0] + (np.array(there) - here), errors)
        return self._under_error(self._smoothed[0] * (np.array(there) / here), errors)

    def far_away(self, designs: Array) -> Array:
        """A rough `at`.

        A tail's edge is at least as far out as any point within its reliability index of the origin.
        """
        found = self.at(designs, _THINNING)
        if self.draw.located is None or self.quantity.is_probability:
            return found
        normal = ndtri(sobol(_BALL_POINTS, self.draw.deviates.shape[1], np.random.default_rng(0)))
        radii = -ndtri(self.level) * np.linspace(0.2, 1, _BALL_POINTS)[:, None]
        deviates = radii * normal / np.linalg.norm(normal[:, :-1], axis=1, keepdims=True)
        deviates[:, -1] = 0
        values = self._series_at(Grid(designs, deviates, self.quantity.points(deviates)))[0]
        return self.outward * np.maximum(self.outward * found, (self.outward * values).max(axis=1))

    def estimate(self, confidence: float, values: Array | None = None) -> tuple[float, float]:
        """The statistic with no smoothing, of its own or of other `values`, and the half-width of its sampling
        error.
        """
        statistic, count = self.quantity.statistic, self.effort.replicates if len(self.values) > 1 else 1
        values = self.values if values is None else values

        def of(part: slice) -> float:
            if self.draw.weights is None:
                return float(statistic.estimate(Outcomes(values[None, part]))[0])
            margins, weights = (
                self.quantity.margins(values[part], self.outward),
                self.weights[part] * len(values) / len(values[part]),
            )
            if self.quantity.is_probability:
                rare = min(float(weights[margins < 0].sum()), 1.0)
                return rare if self.outward < 0 else 1 - rare
            return float(statistic.estimate(Outcomes(values[None, part], as_distribution(margins, weights)))[0])

        value, reach = of(slice(None)), 0.0
        if count > 1 and np.isfinite(value):
            each = np.array([of(slice(k * self.effort.samples, (k + 1) * self.effort.samples)) for k in range(count)])
            unit = float(np.abs(each).max()) or 1.0
            reach = (
                float(stdtrit(count - 1, (1 + confidence) / 2) * unit * np.std(each / unit, ddof=1) / np.sqrt(count))
                if np.isfinite(unit)
                else np.inf
            )
        errors: Array | float = 0.0
        if self.stance.deviates and not statistic.rises_with_outcomes:
            kept = Grid(self.design[None], self.draw.deviates[self.kept], self.draw.points[self.kept])
            errors = self._series_at(kept)[1]
        return float(self._under_error(np.array([value]), errors)[0]), reach
