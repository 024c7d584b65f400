"""The best designs so far, in bounded room."""

from dataclasses import dataclass

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.models.criteria import Criteria
from gidf_cli.search.pareto import constrained_front, nondominated, spread

_RESERVE = 200


@dataclass(frozen=True, eq=False)
class Scored:
    """Designs as points of the unit cube, with their scores."""

    unit: Array
    scores: Array

    def __len__(self) -> int:
        return len(self.unit)

    def __getitem__(self, rows: Array | slice) -> "Scored":
        return Scored(self.unit[rows], self.scores[rows])

    def __add__(self, other: "Scored") -> "Scored":
        return Scored(np.concatenate([self.unit, other.unit]), np.concatenate([self.scores, other.scores]))

    @classmethod
    def none(cls, criteria: Criteria) -> "Scored":
        return cls(np.empty((0, len(criteria.layout.columns))), np.empty((0, len(criteria.all))))


@dataclass(frozen=True, eq=False)
class Archive:
    front: Scored
    reserve: Scored
    """Feasible designs that trade cost for distance from the constraints, in case the front fails validation."""

    @classmethod
    def empty(cls, criteria: Criteria) -> "Archive":
        return cls(Scored.none(criteria), Scored.none(criteria))

    def updated(self, new: Scored, criteria: Criteria, capacity: int) -> "Archive":
        """A full archive is thinned to four fifths, so that thinning is rare."""
        front = self.front + new
        front = front[constrained_front(criteria.costs(front.scores), criteria.violation(front.scores))]
        if len(front) > capacity:
            front = front[spread(criteria.costs(front.scores), max(1, capacity * 4 // 5))]
        reserve = self.reserve
        if criteria.constraints:
            reserve += new[criteria.violation(new.scores) == 0]
            costs = np.column_stack([criteria.costs(reserve.scores), criteria.excess(reserve.scores).max(axis=1)])
            best = np.flatnonzero(nondominated(costs))
            reserve = reserve[best[spread(costs[best], _RESERVE)]]
        return Archive(front, reserve)
