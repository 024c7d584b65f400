"""Designs in flight for `adaptive`. `execution/flight.py` says how many there are."""

from dataclasses import dataclass

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.problem.query import Query
from gidf_cli.search.interface import Problem


@dataclass(frozen=True, eq=False)
class Flight:
    """Designs in the unit cube, each with its point, in batches of `sizes`."""

    unit: Array
    points: Array
    sizes: tuple[int, ...]

    @classmethod
    def none(cls, problem: Problem) -> "Flight":
        return cls(np.empty((0, problem.space.size)), np.empty((0, problem.inputs.size)), ())

    def __len__(self) -> int:
        return len(self.unit)

    def extended(self, unit: Array, points: Array, batch: int) -> "Flight":
        sizes = tuple(min(batch, len(unit) - start) for start in range(0, len(unit), batch))
        return Flight(np.vstack([self.unit, unit]), np.vstack([self.points, points]), self.sizes + sizes)

    def land(self, problem: Problem, query: Query) -> tuple["Flight", Array, Array, Array]:
        """Begins them all and waits for the oldest batch. Returns the rest, and its designs, points and series."""
        count, designs = self.sizes[0], problem.space.from_unit(self.unit)
        if len(self.sizes) > 1:
            problem.budget.allowing(len(self)).begin(query, designs, self.points)
        values = problem.budget.allowing(count).rows_one_by_one(query, designs[:count], self.points[:count])
        return (
            Flight(self.unit[count:], self.points[count:], self.sizes[1:]),
            self.unit[:count],
            self.points[:count],
            values,
        )
