"""Criteria rewritten for a search. They have the same optimum as the user's, and they point toward it.

A probability is 0 or 1 almost everywhere in a design space. The matching quantile of the event's margin is not:

    prob(g > 0) <= p   just where   q(g, 1 - p) <= 0
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from scipy.special import expit, ndtr, ndtri

from gidf_cli.base.arrays import Array
from gidf_cli.formula.graph import Node, apply, leaf, substitute
from gidf_cli.problem.criteria import Criteria, Criterion
from gidf_cli.problem.margins import holds_at_zero, margin
from gidf_cli.stats.kinds.probability import MarginProbability
from gidf_cli.stats.kinds.quantile import Quantile
from gidf_cli.stats.levels import exact_level
from gidf_cli.stats.statistic import Statistic

RAREST = 1e-13  # r: a tenth of the least probability that the tail estimator is made for
_LEAST_BEYOND = 3  # samples beyond a level, from which a search can take its quantile as it is


def _with_statistics(criteria: Criteria, criterion: Criterion, rewrite: Callable[[Statistic], Node]) -> Criterion:
    node = substitute([criterion.node], "statistic", lambda i: rewrite(criteria.query.statistics[i]))[0]
    return replace(criterion, node=node)


def on_margins(
    criteria: Criteria, shares: Sequence[float] | None = None, margin: Callable[[Node], Node] = margin
) -> Criteria:
    """Each chance constraint as one on a quantile, at `shares` of its allowed risk. The user's own are `observed`."""
    series = criteria.query.series.nodes()
    events = {s.series for s in criteria.query.statistics if s.arguments == "event"}

    def of_margin(statistic: Statistic) -> Node:
        if statistic.series not in events:
            return leaf("statistic", statistic)
        if statistic.arguments != "event":  # it needs the event's own 0 and 1
            if series[statistic.series] not in copies:
                copies.append(series[statistic.series])
            return leaf("statistic", replace(statistic, series=len(series) + copies.index(series[statistic.series])))
        strict = holds_at_zero(series[statistic.series]) is False
        return leaf("statistic", MarginProbability(statistic.series, strict=strict, worst=statistic.worst))

    def on_quantile(constraint: Criterion, share: float) -> Criterion:
        statistic = criteria.sole_statistic(constraint)
        if statistic is None or not criteria.is_chance(constraint) or constraint.bound is None:
            return _with_statistics(criteria, constraint, of_margin)
        at_most, level = constraint.sign > 0, exact_level(constraint.bound)
        level = level * Fraction(share) if at_most else 1 - (1 - level) * Fraction(share)
        node = leaf("statistic", Quantile(statistic.series, level, worst=-constraint.sign))
        ties_break_it = holds_at_zero(series[statistic.series]) is not (not at_most)
        return replace(constraint, node=node, sign=-constraint.sign, bound=0.0, strict=ties_break_it)

    copies: list[Node] = []
    groups = [
        [_with_statistics(criteria, objective, of_margin) for objective in criteria.objectives],
        [on_quantile(c, 1.0 if shares is None else shares[i]) for i, c in enumerate(criteria.constraints)],
        [_with_statistics(criteria, constraint, of_margin) for constraint in criteria.constraints],
    ]
    margins = [margin(node) if i in events else node for i, node in enumerate(series)]
    return Criteria.numbered(groups, margins + copies, criteria.layout, criteria.tolerates_failures)


def as_written(criteria: Criteria, scores: Array) -> Array:
    """The user's own scores, from those of `on_margins`."""
    return np.delete(scores, criteria.constraint_columns, axis=1)


def within_reach(criteria: Criteria, samples: int) -> Criteria:
    """For a small sample: a quantile or a CVaR beyond its reach is carried on as a line in the normal deviate z,

        q(z) = q(z1) + (z - z1) (q(z1) - q(z1 - 1)),   z1 the farthest that the sample reaches.

    That is exact for a normal law. For others it is a start, which a later stage corrects by sampling the tail.
    """
    farthest = max(float(-ndtri(min(_LEAST_BEYOND / samples, 0.5))), 0.0)

    def carried_on(statistic: Statistic) -> Node:
        level = statistic.tail_level
        deviate = 0.0 if level is None else float(-ndtri(float(min(level, 1 - level))))
        if level is None or deviate <= farthest or not farthest:
            return leaf("statistic", statistic)
        side = 1 if 2 * level > 1 else -1
        outer, inner = (Fraction(f"{ndtr(side * z):.6f}") for z in (farthest, farthest - 1))
        ends = [leaf("statistic", Quantile(statistic.series, own, worst=statistic.worst)) for own in (outer, inner)]
        return leaf("statistic", replace(statistic, level=outer)) + (ends[0] - ends[1]) * (deviate - farthest)

    groups = [
        [_with_statistics(criteria, criterion, carried_on) for criterion in group]
        for group in (criteria.objectives, criteria.constraints, criteria.observed)
    ]
    return Criteria.numbered(groups, criteria.query.series.nodes(), criteria.layout, criteria.tolerates_failures)


@dataclass(frozen=True)
class LogOdds:
    """Objectives that are probabilities, as log((p + r) / (1 - p + r)). A front then reaches far into their tails."""

    columns: list[int]

    @classmethod
    def of(cls, criteria: Criteria) -> "LogOdds":
        statistics = map(criteria.sole_statistic, criteria.objectives)
        return cls([i for i, statistic in enumerate(statistics) if statistic and statistic.is_probability])

    def criteria(self, criteria: Criteria) -> Criteria:
        objectives = list(criteria.objectives)
        for i in self.columns:
            p = objectives[i].node
            objectives[i] = replace(objectives[i], node=apply("log", (p + RAREST) / (-p + (1 + RAREST))))
        return replace(criteria, objectives=tuple(objectives))

    def forward(self, scores: Array) -> Array:
        found, p = scores.copy(), scores[:, self.columns].clip(0, 1)
        found[:, self.columns] = np.log((p + RAREST) / (1 - p + RAREST))
        return found

    def back(self, scores: Array) -> Array:
        found = scores.copy()
        found[:, self.columns] = (expit(scores[:, self.columns]) * (1 + 2 * RAREST) - RAREST).clip(0, 1)
        return found


def allowed_risk(criteria: Criteria, constraint: Criterion) -> float:
    """Of a chance constraint, and 0 for any other."""
    if not criteria.is_chance(constraint) or constraint.bound is None or not 0 < constraint.bound < 1:
        return 0.0
    return constraint.bound if constraint.sign > 0 else 1 - constraint.bound
