"""Statistics of a large pool of samples from a few of them, by stratified sampling on a regression's order.

A few anchor designs are evaluated on the whole pool. A new design is evaluated at some probes, and a ridge
regression on the anchors' outcomes and on the inputs predicts the rest of its own. The prediction only orders the
pool. That order is cut into strata, one sample wide at the ranks that decide the statistics and wider away from
them, and one real evaluation stands for each stratum. Every sample is in some stratum, so a tail that has moved
elsewhere costs precision, and is not missed.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise

import numpy as np

from gidf_cli.base import interrupt
from gidf_cli.base.arrays import Array, slices
from gidf_cli.problem.margins import Margins
from gidf_cli.search.interface import Problem
from gidf_cli.stats.outcomes import Outcomes
from gidf_cli.stats.radix import rough_order
from gidf_cli.uncertainty.sample import Sample

_RIDGES = 10.0 ** np.arange(-9, 1)
_LINEAR_TERMS = 24  # each costs two probes for every design
_INPUT_WEIGHT = 0.3  # beside an anchor's outcomes, which say more: the ridge shrinks the inputs' terms first
_INTERCEPT_WEIGHT = 100.0  # so that the ridge leaves it alone
_EVEN_SHARES = (0.1, 0.7)  # of the strata, spread over all ranks: for tails alone, and if every outcome counts
_BISECTIONS = 8
_PREDICTED_TOGETHER = 12
_HELD_EVALUATIONS = 500_000


def linear_inputs(inputs: int) -> int:
    """How many linear terms of the inputs the regression has."""
    return min(inputs, _LINEAR_TERMS)


@lru_cache(maxsize=256)
def strata_edges(size: int, ranks: tuple[int, ...], everywhere: bool, count: int) -> Array:
    """The first ranks of at most `count` strata.

    A stratum's width grows with its distance from the nearest of `ranks`.
    """
    even = max(1, int(count * _EVEN_SHARES[everywhere]))
    bounds = [0, *((a + b) // 2 for a, b in pairwise(ranks)), size]

    def edges(doubling: float) -> Array:
        """The widths grow by the factor e over every `doubling` strata."""
        reach = np.arange(int(doubling * np.log1p(size / doubling)) + 1)
        steps = np.rint(doubling * np.expm1(reach / doubling)).astype(int)
        near = [np.append(rank - steps, rank + 1 + steps).clip(*own) for rank, own in zip(ranks, pairwise(bounds))]
        found = np.unique(np.concatenate([np.arange(even) * size // even, *near]))
        return found[found < size]

    low, high = 0.05, float(count)
    for _ in range(_BISECTIONS):
        middle = (low * high) ** 0.5
        low, high = (middle, high) if len(edges(middle)) <= count else (low, middle)
    found = edges(low)
    return found if len(found) <= count else np.arange(count) * size // count


def _standardised(rows: Array) -> tuple[Array, Array, Array]:
    """Rows of unit spread, with their centres and spreads. For ordering, a failure ranks with the greatest."""
    rows = np.where(np.isnan(rows), np.nan_to_num(np.fmax.reduce(rows, axis=1, keepdims=True)), rows)
    centres = rows[:, 0] + (rows - rows[:, :1]).mean(axis=1)  # exact for a constant row
    spreads = np.abs(rows - centres[:, None]).mean(axis=1)
    spreads[spreads == 0] = 1
    return (rows - centres[:, None]) / spreads[:, None], centres, spreads


def _linear_terms(anchors: Array, inputs: Array) -> Array:
    """The inputs, or if there are many, the combinations of them all on which the anchors depend most."""
    if len(inputs) <= _LINEAR_TERMS:
        return inputs
    covariances = inputs @ anchors.T
    directions = np.linalg.svd(covariances, full_matrices=False)[0].T[: _LINEAR_TERMS // 2]
    strongest = np.argsort(-np.abs(covariances).max(axis=1), kind="stable")[: _LINEAR_TERMS - len(directions)]
    return np.vstack([directions @ inputs, inputs[strongest]])


class _Regression:
    """One series over the pool, from its values at the probes."""

    def __init__(self, anchors: Array, points: Array, probes: Array) -> None:
        anchors = _standardised(anchors)[0]
        linear = _INPUT_WEIGHT * _linear_terms(anchors, _standardised(points.T)[0])
        self.features = np.vstack([anchors, linear, np.full(len(points), _INTERCEPT_WEIGHT)]).astype(np.float32)
        self.left, self.singular, self.right = np.linalg.svd(self.features[:, probes].T.astype(float), False)

    def _weights(self, target: Array) -> Array:
        """The ridge is the one with the least leave-one-out error."""
        squares, projected = self.singular**2, self.left.T @ target
        shares = squares / (squares + len(target) * _RIDGES[:, None])
        misses = (target - (shares * projected) @ self.left.T) / np.maximum(1 - shares @ self.left.T**2, 1e-12)
        ridge = len(target) * _RIDGES[(misses**2).sum(axis=1).argmin()]
        return (self.singular / (squares + ridge) * projected) @ self.right

    def __call__(self, probed: Array) -> Iterator[tuple[Array, Array]]:
        """For each row of `probed`, the predicted series and its order."""
        for some in slices(len(probed), _PREDICTED_TOGETHER):
            targets, centres, spreads = _standardised(probed[some])
            weights = np.array([self._weights(target) for target in targets])
            for row, centre, spread in zip(weights.astype(np.float32) @ self.features, centres, spreads):
                interrupt.check()
                yield row * spread + centre, rough_order(row)


@dataclass(frozen=True, eq=False)
class _Strata:
    """For one design and series: the sample that stands for each stratum, its width, and the prediction there."""

    picks: Array
    widths: Array
    predicted: Array


class Screen:
    """For criteria on margins, whose series are all numbers and not events."""

    def __init__(self, problem: Problem, pool: Sample, anchors: Array, probes: int) -> None:
        """`anchors` holds the series as (series, anchors, pool). Half of the probes lie in the anchors' tails."""
        criteria = problem.criteria
        self.problem, self.pool, self.series = problem, pool, Margins(criteria.query).query
        judged = sorted({i for c in criteria.objectives + criteria.constraints for i in c.statistics})
        self.margins = Margins(replace(criteria.query, statistics=tuple(criteria.query.statistics[i] for i in judged)))
        tails = [
            rough_order(values)[self.margins.deciding_ranks(series, values)[0]]
            for own in anchors.swapaxes(0, 1)
            for series, values in enumerate(own)
        ]
        mixed = [*np.concatenate(tails).tolist()[: probes // 2], *range(probes)]
        self.probes = np.array(list(dict.fromkeys(mixed))[:probes])
        self._regressions = [_Regression(own, pool.points, self.probes) for own in anchors]

    def probe(self, unit: Array) -> Array:
        """The series at the probes, as (designs, series, probes)."""
        values = self.problem.values(self.series, unit, Sample(self.pool.points[self.probes]))
        return values.swapaxes(0, 1)

    def _strata(self, series: int, predicted: Array, order: Array, count: int) -> _Strata:
        ranks, everywhere = self.margins.deciding_ranks(series, predicted)
        edges = strata_edges(len(predicted), tuple(ranks), everywhere, count)
        # A stratum's earliest sample stands for it, so neighbouring designs share most of their samples.
        picks = np.minimum.reduceat(order, edges)
        return _Strata(picks, np.diff(edges, append=len(predicted)), predicted[picks])

    def _statistics(self, series: int, values: Array, widths: Array, out: Array) -> None:
        outcomes = Outcomes(values[None], widths / widths.sum())
        for i, statistic in enumerate(self.problem.criteria.query.statistics):
            if statistic.series == series:
                out[i] = statistic.estimate(outcomes)[0]

    def scores(self, unit: Array, probed: Array, allowance: int) -> tuple[Array, Array]:
        """Scores from at most `allowance` evaluations a design, and the scores that were predicted."""
        criteria = self.problem.criteria
        real, predicted = np.empty((2, len(unit), len(criteria.query.statistics)))
        for some in slices(len(unit), _HELD_EVALUATIONS // allowance):
            by_series = [
                [self._strata(series, *own, allowance // self.series.width) for own in predict(probed[some, series])]
                for series, predict in enumerate(self._regressions)
            ]
            by_design = list(zip(*by_series))
            picks = [np.unique(np.concatenate([strata.picks for strata in own])) for own in by_design]
            sizes = [len(own) for own in picks]
            points = self.pool.points[np.concatenate(picks)]
            values = self.problem.rows(self.series, unit[some].repeat(sizes, axis=0), points)
            blocks = np.split(values, np.cumsum(sizes), axis=1)
            for row, own, picked, block in zip(range(some.start, some.stop), by_design, picks, blocks):
                for series, strata in enumerate(own):
                    self._statistics(
                        series, block[series, np.searchsorted(picked, strata.picks)], strata.widths, real[row]
                    )
                    self._statistics(series, strata.predicted, strata.widths, predicted[row])
        designs = self.problem.space.from_unit(unit)
        return criteria.scores(designs, real), criteria.combine(designs, predicted)
