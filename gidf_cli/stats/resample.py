"""Joint bootstrap replicates of any statistics, cheap enough for a whole front.

The samples are independent, so groups of them are too, and resampling 1,000 groups is as valid as
resampling the samples. One set of weights serves every statistic and design, which keeps their
correlation. A sample of at most 1,000 gets the plain bootstrap.
"""

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.base.jit import jit
from gidf_cli.stats.statistic import Statistic, rank, template_at

_GROUPS = 1000
_CURVE_LEVELS = 50


@jit
def _walk_to_ranks(groups: Array, weights: Array, start: int, before: Array, targets: Array) -> Array:
    """For each replicate, the sorted position where its running weight reaches its target."""
    found = np.empty(len(targets), np.int64)
    for r in range(len(targets)):
        at, total = start, before[r]  # `total` is the weight of the positions before `at`
        while total >= targets[r]:
            at -= 1
            total -= weights[r, groups[at]]
        while total + weights[r, groups[at]] < targets[r]:
            total += weights[r, groups[at]]
            at += 1
        found[r] = at
    return found


class Resampler:
    def __init__(self, count: int, rng: np.random.Generator, replicates: int = 1000) -> None:
        size = min(count, _GROUPS)
        self.group = np.arange(count) % size
        self.weights = rng.multinomial(size, np.full(size, 1 / size), replicates).astype(float)
        self.totals = self.weights @ np.bincount(self.group)

    def _mean(self, values: Array) -> Array:
        return self.weights @ np.bincount(self.group, values) / self.totals

    def _quantiles(self, values: Array, levels: list[float]) -> Array:
        order = np.argsort(values)
        groups, found = self.group[order], []
        for level in levels:
            start = rank(level, len(values))
            before = self.weights @ np.bincount(groups[:start], minlength=self.weights.shape[1])
            targets = np.maximum(1, np.ceil(level * self.totals - 1e-7))
            found.append(values[order[_walk_to_ranks(groups, self.weights, start, before, targets)]])
        return np.array(found)

    def replicates(self, statistic: Statistic, values: Array, estimate: float) -> Array:
        """Replicates of `statistic` for one design's values, among which NaN is a failure."""
        level = float(statistic.level)
        if not np.isfinite(estimate):
            return np.full(len(self.totals), estimate)
        worst = float(statistic.worst > 0) if statistic.kind == "prob" else statistic.worst * np.inf
        values = np.where(np.isnan(values), worst, values)
        match statistic.kind:
            case "prob":
                return self._mean(values)
            case "mean":
                return estimate + self._mean(values - estimate)
            case "var" | "std":
                centred = values - values[0] - (values - values[0]).mean()
                spread = np.maximum(self._mean(centred**2) - self._mean(centred) ** 2, 0)
                spread *= self.totals / np.maximum(self.totals - 1, 1)
                return spread if statistic.kind == "var" else np.sqrt(spread)
            case "cvar" if level < 1:  # the edge moves CVaR only to second order, so it stays put
                edge = np.sort(values)[rank(statistic.level, len(values))]
                return edge + self._mean(np.maximum(values - edge, 0)) / (1 - level)
            case "distance":
                levels = ((np.arange(_CURVE_LEVELS) + 0.5) / _CURVE_LEVELS).tolist()
                template = template_at(statistic, _CURVE_LEVELS)
                own = np.abs(np.sort(values)[[rank(s, len(values)) for s in levels]] - template).mean()
                return np.abs(self._quantiles(values, levels) - template[:, None]).mean(axis=0) - own + estimate
        return self._quantiles(values, [level])[0]
