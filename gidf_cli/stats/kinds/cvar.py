"""The conditional value at risk: the mean of the upper 1 - s of the outcomes.

    cvar(f, s) = q + E[max(f - q, 0)] / (1 - s),  q = q(f, s)

This is Rockafellar and Uryasev's form (2002), which splits the weight of the value on the edge.
"""

from fractions import Fraction

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.stats import importance
from gidf_cli.stats.kinds.quantile import Quantile
from gidf_cli.stats.levels import rank
from gidf_cli.stats.outcomes import Outcomes
from gidf_cli.stats.resample import Resample
from gidf_cli.stats.statistic import Smoothed, Statistic

_EDGE_DEVIATES = 1.5  # standard errors of the level: about where the replicates at an interval's ends have their edge


class Cvar(Statistic):
    name = "cvar"
    arguments = "value, level"
    fused = "cvar"
    moment = 1

    @property
    def _tail(self) -> float:
        return float(1 - self.level)

    def of_finite(self, outcomes: Outcomes) -> Array:
        edge = outcomes.quantile(self.level)
        if self.level == 1:
            return edge
        return edge + outcomes.average(np.maximum(outcomes.plain - edge[:, None], 0)) / self._tail

    def interval(self, outcomes: Outcomes, value: Array, confidence: float) -> tuple[Array, Array]:
        """Open above where the edge's own interval is. From an importance sample, the whole interval."""
        edge = Quantile(self.series, self.level, worst=self.worst)
        is_open = np.isinf(edge.interval(outcomes, value, confidence)[1])
        reach = np.zeros(len(value))
        if outcomes.weights is not None:
            with np.errstate(invalid="ignore"):
                excess = np.maximum(self.without_failures(outcomes.plain) - edge.estimate(outcomes)[:, None], 0)
                reach = importance.half_width(excess * outcomes.weights, confidence) / self._tail
            reach = np.where(np.isfinite(reach), reach, 0)
        return value - reach, np.where(is_open, np.inf, value + reach)

    def replicates(self, resample: Resample) -> Array:
        if self.level == 1:
            return resample.quantiles([1.0])[0]
        # Each replicate's own edge minimises the form above. The best of three near it does as well, even at a jump.
        step = Fraction(_EDGE_DEVIATES * np.sqrt(self._tail * (1 - self._tail) / len(resample.values)))
        levels = self.level, max(self.level - step, Fraction(0)), min(self.level + step, Fraction(1))

        def from_edge(edge: float) -> Array:
            return edge + resample.mean(lambda values: np.maximum(values - edge, 0)) / self._tail

        return np.min([from_edge(edge) for edge in {resample.observed.quantile(own)[0] for own in levels}], axis=0)

    @property
    def tail_level(self) -> Fraction | None:
        return self.level if Fraction(1, 2) < self.level < 1 else None

    def deciding_ranks(self, margins: Array) -> set[int]:
        return {rank(self.level, len(margins)), len(margins) - 1}

    def smoothed(self, values: Array, weights: Array, bandwidth: float) -> Smoothed | None:
        if self.level == 1:
            return Quantile(self.series, self.level).smoothed(values, weights, bandwidth)
        falling = np.argsort(-values)
        slopes = np.empty(len(values))
        slopes[falling] = np.diff(np.minimum(np.cumsum(weights[falling]) / self._tail, 1), prepend=0)
        return Smoothed(float(slopes @ values), slopes)
