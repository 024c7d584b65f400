"""What is asked of a model: series of values, and statistics of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.formula.graph import Node, leaf
from gidf_cli.formula.tape import Tape
from gidf_cli.models.shared import Sample, Shared
from gidf_cli.stats.statistic import Outcomes, Statistic


@dataclass(frozen=True)
class Query(Shared):
    """A series is a formula of the model's outputs, the design and the inputs, such as `f` or `margin > 0`."""

    series: Tape
    statistics: tuple[Statistic, ...] = ()

    @classmethod
    def of(cls, series: Sequence[Node], statistics: Sequence[Statistic] = ()) -> "Query":
        return cls(Tape.of(series), tuple(statistics))

    @classmethod
    def of_outputs(cls, names: Sequence[str], statistics: Sequence[Statistic] = ()) -> "Query":
        return cls.of([leaf("output", name) for name in names], statistics)

    @property
    def width(self) -> int:
        return len(self.series.results)

    @cached_property
    def outputs(self) -> tuple[str, ...]:
        return tuple(value for op, _, value in self.series.steps if op == "output")

    def from_outputs(self, outputs: Mapping[str, Array], designs: Array, points: Array) -> Array:
        """The series, for designs and points that broadcast against each other but for their last axis."""
        shape = np.broadcast_shapes(designs.shape[:-1], points.shape[:-1])
        return self.series.run(
            shape, output=outputs, design=np.moveaxis(designs, -1, 0), input=np.moveaxis(points, -1, 0)
        )

    def reduce(self, values: Array, sample: Sample) -> Array:
        """From series as (series, designs, samples) to statistics as (designs, statistics)."""
        outcomes = [Outcomes(series, sample.plain, sample.masses) for series in values]
        found = np.empty((values.shape[1], len(self.statistics)))
        for i, statistic in enumerate(self.statistics):
            found[:, i] = outcomes[statistic.series].statistic(statistic)
        return found
