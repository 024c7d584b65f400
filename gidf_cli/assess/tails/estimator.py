"""A far tail's statistic with its interval, from a fresh sample of the density that `locating` found.

An interval from the sample that shaped the density would not hold, so the last sample is used for nothing else.
"""

from dataclasses import dataclass

import numpy as np

from gidf_cli.assess.tails.limit_state import LimitState
from gidf_cli.assess.tails.locating import LEVEL_SIZE, Located, locate, margin_at
from gidf_cli.assess.tails.mixture import Mixture
from gidf_cli.assess.tails.subset import Margin
from gidf_cli.base.arrays import Array, slices
from gidf_cli.stats import importance
from gidf_cli.stats.intervals import probability_interval
from gidf_cli.stats.outcomes import Outcomes

SAMPLING, IMPORTANCE, BOUND, KRIGING = "sampling", "importance sampling", "bound", "kriging"
LEAST_BUDGET = 2500
"""Below this a level has under ten chains, too few to follow a tail, and a fit is learnt instead."""
ORDINARY_BUDGET = 20_000
"""What locating a tail is scaled to, unless there are many inputs. More than this goes to the estimate."""
_BUDGET_AN_INPUT = 200
COMMON = 0.05
"""An event this likely needs no help: a plain draw's relative variance is below 20."""
LEAST_EFFECTIVE = 30
"""An estimate that rests on fewer effective points in the tail has degenerate weights."""
_CHUNK_VALUES = 2_000_000
_KEPT_POINTS = 4000


@dataclass(frozen=True, eq=False)
class TailSample:
    margins: Array
    weights: Array | None
    """Each f / (n h). None for a plain sample."""
    deviates: Array
    """Of the points at `kept`, which are an even share of those in or near the tail."""
    kept: Array
    error: Array | None = None
    """If the margins are a fit's: how far each may be off."""


@dataclass(frozen=True, eq=False)
class TailEstimate:
    value: float
    low: float
    high: float
    method: str
    sample: TailSample
    threshold: float
    """The margin at which the tail begins."""
    degenerate: bool = False
    failed_share: float = 0.0
    """Of the tail's probability: that of failed evaluations."""


def locating_budget(dimensions: int, budget: int) -> int:
    return min(budget, max(ORDINARY_BUDGET, _BUDGET_AN_INPUT * dimensions, min(budget // 4, 5 * ORDINARY_BUDGET)))


def draw(
    margin: Margin, dimensions: int, density: Mixture | None, count: int, reach: float, rng: np.random.Generator
) -> TailSample:
    """From `density`, or from the laws. Some deviates with a margin of at most `reach` are kept."""
    margins, weights, deviates, kept = np.empty(count), np.empty(count), [], []
    parts = list(slices(count, max(_CHUNK_VALUES // dimensions, 4096)))
    for part in parts:
        size = part.stop - part.start
        if density is None:
            points = rng.standard_normal((size, dimensions))
        else:
            points, weights[part] = density.draw(size, rng)
        margins[part] = margin(points)
        inside = np.flatnonzero(margins[part] <= reach)
        inside = inside[:: 1 + len(inside) * count // (size * _KEPT_POINTS)]
        deviates.append(points[inside])
        kept.append(part.start + inside)
    return TailSample(margins, None if density is None else weights / count, np.vstack(deviates), np.concatenate(kept))


def as_distribution(margins: Array, weights: Array) -> Array:
    """Weights that add up to 1: the tail's as they are, and all the rest on the point farthest from it."""
    order = np.argsort(margins, kind="stable")
    found = weights.copy()
    found[order[np.cumsum(weights[order]) > 0.5]] = 0
    found[order[-1]] += 1 - found.sum()
    return found


def statistic_of(state: LimitState, margins: Array, weights: Array | None, confidence: float) -> Array:
    """The estimate and the ends of its interval."""
    if weights is not None:
        margins, weights = np.append(margins, max(margins.max(), 1e300)), np.append(weights, 0)
        weights = as_distribution(margins, weights)
    outcomes = Outcomes(state.series_of(margins)[None], weights)
    value = state.statistic.estimate(outcomes)
    return np.ravel([value, *state.statistic.interval(outcomes, value, confidence)])


class TailEstimator:
    """Locates one limit state's tail when it is made. Each `estimate` is then independent of the others."""

    def __init__(self, state: LimitState, budget: int, rng: np.random.Generator, is_plain: bool = True) -> None:
        """Unless `is_plain`, the design is only a trial, and a failure there does not stop the run."""
        self.state, self.rng = state, rng
        budget = locating_budget(state.dimensions, budget)
        deviates = rng.standard_normal((int(LEVEL_SIZE * budget), state.dimensions))
        self.pilot = state.first(deviates, is_plain)
        self.located: Located | None = None
        if state.tail is not None or (self.pilot < 0).mean() < COMMON:
            self.located = locate(state, deviates, self.pilot, state.tail, budget, rng)

    def density(self) -> Mixture | None:
        """None where plain sampling is as good."""
        located = self.located
        if located is None or located.density is None:
            return None
        is_better = located.efficiency < 1 / max(located.probability, 1e-300) - 1
        return located.density if is_better or located.probability < 1 / ORDINARY_BUDGET else None

    def estimate(self, count: int, confidence: float) -> TailEstimate:
        state, density = self.state, self.density()
        reach = max(self.located.threshold, 0) if self.located and state.is_event else 0.0
        if self.located and not state.is_event:
            reach = self.located.threshold
        sample = draw(state, state.dimensions, density, count, 0.0 if state.is_event else reach, self.rng)
        value, low, high = statistic_of(state, sample.margins, sample.weights, confidence).tolist()
        weights = np.full(count, 1 / count) if sample.weights is None else sample.weights
        threshold = 0.0 if state.tail is None else margin_at(sample.margins, weights, state.tail)
        inside = sample.margins <= threshold
        failed_share = float(weights[sample.margins == -np.inf].sum() / (weights[inside].sum() or 1))
        if sample.weights is None:
            method = BOUND if state.is_event and not inside.any() else SAMPLING
            if not state.statistic.has_exact_interval:  # a CVaR's interval needs weights
                value, low, high = statistic_of(state, sample.margins, weights, confidence).tolist()
            return TailEstimate(value, low, high, method, sample, threshold, False, failed_share)
        if importance.effective_size(weights[inside]) >= LEAST_EFFECTIVE:
            return TailEstimate(value, low, high, IMPORTANCE, sample, threshold, False, failed_share)
        low, high, degenerate = self._bounds(sample, weights, reach, confidence)
        method = IMPORTANCE if degenerate else BOUND
        return TailEstimate(
            value, min(low, value), max(high, value), method, sample, threshold, degenerate, failed_share
        )

    def _bounds(self, sample: TailSample, weights: Array, reach: float, confidence: float) -> tuple[float, float, bool]:
        """What can be said where too few points fell in the tail, and whether the weights are to blame.

        The tail lies within the region that was aimed at, so that region's probability bounds an event, and its
        threshold bounds a quantile. If even that is not known, the first plain sample gives the bound.
        """
        state, aimed = self.state, sample.margins <= reach
        degenerate = importance.effective_size(weights[aimed]) < LEAST_EFFECTIVE
        if not state.is_event:
            inner = np.inf if degenerate or weights[aimed].sum() < (state.tail or 0) else reach
            return (-inner, np.inf, degenerate) if state.upper else (-np.inf, inner, degenerate)
        least, most = map(float, probability_interval(np.asarray((self.pilot < 0).mean()), len(self.pilot), confidence))
        if not degenerate:
            most = min(most, float(importance.probability_interval(aimed[None], weights, confidence)[1][0]))
        return (least, most, degenerate) if state.upper else (1 - most, 1 - least, degenerate)
