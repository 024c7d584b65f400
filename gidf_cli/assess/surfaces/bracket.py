"""Statistics of the surrogate with intervals that hold its own error and that of sampling it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import ndtri

from gidf_cli.assess.learning.knowledge import Knowledge
from gidf_cli.assess.surfaces.predictor import FAILURE
from gidf_cli.assess.surfaces.sampling import surface_of
from gidf_cli.assess.surfaces.surface import ROUND_EFFORT, Effort, Quantity, Stance, Surface
from gidf_cli.base.arrays import Array
from gidf_cli.formula.graph import leaf
from gidf_cli.problem.criteria import Criteria
from gidf_cli.stats.importance import effective_size

_REPLICATES = 8
_SAMPLES = (256, 4096)  # in each replicate. The most gives a risk to about 1%
_ANALYSIS_SAMPLES = 16_384  # where the values themselves are the result, and no solve is repeated on them
_WORK = 1e8  # kernel values for all the designs of a verdict, on each side: some seconds
_OVERHEAD = 300  # what else a point costs, in kernel values
_FARTHEST_INDEX = 7.0  # a risk of 1e-12, which is as far as the tail estimator is made for


def final_effort(knowledge: Knowledge, designs: int, most: int = _SAMPLES[1]) -> Effort:
    samples = np.clip(_WORK / (_REPLICATES * designs * (knowledge.surrogate.terms + _OVERHEAD)), _SAMPLES[0], most)
    return Effort(2 ** int(np.log2(samples)), 96 if designs == 1 else ROUND_EFFORT.kept, _REPLICATES)


@dataclass(frozen=True, eq=False)
class Bracket:
    middle: Surface
    ends: list[Surface]
    """The first is on the side of the greater risk."""
    knowledge: Knowledge

    def _estimate(self, surface: Surface) -> tuple[float, float]:
        """An event has the model's failures in its margin already. Any other statistic meets them here."""
        quantity, values = surface.quantity, surface.values
        if self.knowledge.surrogate.knows_failures and not quantity.is_probability and quantity.series.elements:
            series = self.knowledge.surrogate.series(leaf("output", FAILURE))
            failure = self.knowledge.surrogate.predict(series, surface.design, surface.draw.points, True)
            values = np.where(
                failure.shifted(surface.stance.deviates * (quantity.statistic.worst or 1)) > 0, np.nan, values
            )
        return surface.estimate(self.knowledge.confidence, values)

    @cached_property
    def _estimates(self) -> Array:
        return np.array([self._estimate(surface) for surface in (self.middle, *self.ends)])

    @property
    def _unsampled(self) -> float:
        """The probability of an event that the cautious sample may have missed, by the rule of three where it was
        aimed.
        """
        surface, located = self.ends[0], self.ends[0].draw.located
        if surface.quantity.inputs.is_certain or (surface.margins < 0).any():
            return 0.0
        aimed = surface.weights[surface.margins <= located.threshold] if located else surface.weights
        if not len(aimed):
            return located.probability if located else 1.0
        return float(aimed.sum() * min(1, -np.log(1 - self.knowledge.confidence) / effective_size(aimed)))

    def interval(self, unseen: float = 0.0) -> tuple[float, float, float]:
        """The value and its ends. `unseen` is the greatest risk that could have escaped the runs."""
        (values, reaches), quantity = self._estimates.T, self.middle.quantity
        with np.errstate(invalid="ignore"):
            low, high = np.fmin(values - reaches, values).min(), np.fmax(values + reaches, values).max()
        if quantity.is_probability:
            if self.knowledge.surrogate.is_flat(
                quantity.series
            ):  # wide runs meet a rare event more often than plain ones would
                unseen = 1 - (1 - self.knowledge.confidence) ** (1 / self.knowledge.surrogate.observations.successes)
            unseen = unseen if quantity.series.elements and not quantity.inputs.is_certain else 0.0
            unseen = max(unseen, self._unsampled)
            low, high = np.clip(low, 0, 1 - unseen), np.clip(high, unseen, 1)
        elif quantity.has_level and quantity.statistic.tail_level is None:  # no sample bounds a maximum or a minimum
            low, high = (low, np.inf) if self.middle.outward > 0 else (-np.inf, high)
        elif not quantity.statistic.rises_with_outcomes:
            low = max(low, 0)
        return float(values[0]), float(low), float(high)

    @property
    def doubt(self) -> float:
        """Half the fit's part of the interval, in spreads of the series.

        For a probability, in its reliability index.
        """
        quantity, values = self.middle.quantity, self._estimates[:, 0]
        if not np.isfinite(values).all():
            return np.inf if np.isfinite(values).any() else 0.0
        if quantity.is_probability:
            return float(np.ptp(ndtri(values).clip(-_FARTHEST_INDEX, _FARTHEST_INDEX))) / 2
        if quantity.statistic.fused == "variance":
            values = np.sqrt(values)
        return float(np.ptp(values)) / 2 / max(self.middle.spread, 1e-3 * float(np.abs(values).max()), 1e-300)


def bracket_of(
    knowledge: Knowledge,
    quantity: Quantity,
    design: Array,
    effort: Effort,
    rng: np.random.Generator,
    earlier: Surface | None = None,
) -> Bracket:
    middle = surface_of(quantity, design, Stance(), effort, rng, earlier)
    outward = knowledge.deviates * middle.outward * (-1 if quantity.is_probability else 1)
    stances = [Stance(outward, True, True), Stance(-outward, False, True)]
    if middle.draw.located is None:  # short of a tail, a wider law may move a statistic either way
        stances += [Stance(outward, False, True), Stance(-outward, True, True)]
    ends: list[Surface] = []
    for stance in stances:
        shares_sample = ends and ends[-1].draw is middle.draw
        ends.append(surface_of(quantity, design, stance, effort, rng, ends[-1] if shares_sample else middle))
    return Bracket(middle, ends, knowledge)


def scores_of(criteria: Criteria, design: Array, brackets: Sequence[Bracket], unseen: float = 0.0) -> Array:
    """As (3, criteria): the values and the ends of their intervals, from a bracket for each statistic."""
    statistics = np.array([bracket.interval(unseen) for bracket in brackets]).reshape(-1, 3).T[:, None]
    scores = criteria.combine(design[None], statistics[0])[0]
    scores = np.where(np.isnan(scores), criteria.signs * np.inf, scores)
    low, high = criteria.ranges(design[None], *statistics[1:])[:, 0]
    is_exact = [not criterion.statistics for criterion in criteria.all]
    return np.where(is_exact, scores, [scores, np.fmin(low, scores), np.fmax(high, scores)])


@lru_cache(maxsize=1)
def final_brackets(knowledge: Knowledge) -> list[Bracket]:
    """For each of the user's statistics, at the knowledge's own design."""
    rng, effort = knowledge.rng("verdict"), final_effort(knowledge, 1, _ANALYSIS_SAMPLES)
    return [bracket_of(knowledge, own, knowledge.design, effort, rng) for own in knowledge.quantities(knowledge.stated)]
