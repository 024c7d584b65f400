"""Several objectives as one, so that the local solve can find a design of their front."""

from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.formula.graph import Node, apply
from gidf_cli.problem.criteria import Criteria, Criterion
from gidf_cli.problem.working import RAREST, LogOdds
from gidf_cli.search.tuning import SOFTNESS, TIE_BREAK


def extent_of(costs: Array) -> Array:
    """Of a front in each objective. One that hardly varies takes a share of its size."""
    return np.maximum(np.ptp(costs, axis=0), 1e-3 * np.abs(costs).max(axis=0)) + 1e-300


def _gaps(criteria: Criteria, reference: Array, extent: Array) -> list[Node]:
    return [
        (objective.node * objective.sign - value) / size
        for objective, value, size in zip(criteria.objectives, reference.tolist(), extent.tolist())
    ]


def _with_objective(criteria: Criteria, node: Node) -> Criteria:
    """It is near 1 on the front, so that a share of it is a share of the front's extent."""
    return replace(criteria, objectives=(Criterion("", "", node + 1, 1),))


def chebyshev(criteria: Criteria, reference: Array, extent: Array) -> Criteria:
    """The greatest of (cost - reference) / extent, rounded at its corners. Its optimum lies about on the diagonal."""

    def soft_maximum(a: Node, b: Node) -> Node:
        return (a + b + apply("hypot", a - b, SOFTNESS)) / 2

    return _with_objective(criteria, reduce(soft_maximum, _gaps(criteria, reference, extent)))


def end_of_front(criteria: Criteria, objective: int, reference: Array, extent: Array) -> Criteria:
    """One objective, with the others to break its ties."""
    gaps = _gaps(criteria, reference, extent)
    return _with_objective(
        criteria, reduce(add, (g * (1 if i == objective else TIE_BREAK) for i, g in enumerate(gaps)))
    )


def decades(criteria: Criteria, scores: Array) -> Array:
    """Costs, with each probability as the logarithm of its bad side. All risks above one half then lie close."""
    costs = criteria.costs(scores)
    for i in LogOdds.of(criteria).columns:
        costs[:, i] = np.log(np.where(criteria.signs[i] > 0, scores[:, i], 1 - scores[:, i]).clip(0, 1) + RAREST)
    return costs
