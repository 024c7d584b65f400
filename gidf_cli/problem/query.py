"""What is asked of a model: series of values, and statistics of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.base.keys import Keyed, digest_of_text
from gidf_cli.formula.graph import Node, leaf
from gidf_cli.formula.tape import Tape
from gidf_cli.stats.outcomes import Outcomes
from gidf_cli.stats.statistic import Statistic
from gidf_cli.uncertainty.sample import Sample


@dataclass(frozen=True)
class Query(Keyed):
    """A series is a formula of the model's outputs, the design and the inputs, such as `f` or `margin > 0`."""

    series: Tape
    statistics: tuple[Statistic, ...] = ()
    thresholds: tuple[tuple[int, float], ...] = ()
    """Series, each with a value that it or its statistic will be compared with. A tie there must be exact."""
    exploratory: bool = False
    """The points are trials, far out in the tails or along a descent, where a failed evaluation must not stop the
    run.
    """
    steps: tuple[tuple[int, float], ...] = ()
    """Design variables, each with a step. The series come once more for each, as the model's gradients predict them."""

    def __hash__(self) -> int:
        return hash(self.key)  # the generated one would walk the whole tape at each call

    @classmethod
    def of(cls, series: Sequence[Node], statistics: Sequence[Statistic] = (), exploratory: bool = False) -> "Query":
        thresholds = {(s.series, s.threshold) for s in statistics if s.threshold is not None}
        return cls(Tape.of(series), tuple(statistics), tuple(sorted(thresholds)), exploratory)

    @classmethod
    def of_outputs(cls, names: Sequence[str], statistics: Sequence[Statistic] = ()) -> "Query":
        return cls.of([leaf("output", name) for name in names], statistics)

    @property
    def width(self) -> int:
        return len(self.series.results) * (1 + len(self.steps))

    @cached_property
    def outputs(self) -> tuple[str, ...]:
        return tuple(value for op, _, value in self.series.steps if op == "output")

    @cached_property
    def journal_key(self) -> str:
        """What a journal knows this query by. Journals outlive releases, so the text is fixed here, not a `repr`."""
        statistics = [
            f"Statistic(kind={s.name!r}, series={s.series}, level={s.level!r}, template={s.template!r}, "
            f"strict={s.strict}, worst={s.worst})"
            for s in self.statistics
        ]
        listed = f"{statistics[0]}," if len(statistics) == 1 else ", ".join(statistics)
        tape = f"Tape(steps={self.series.steps!r}, results={self.series.results!r})"
        return digest_of_text(f"Query(series={tape}, statistics=({listed})){self.steps or ''}")

    def from_outputs(self, outputs: Mapping[str, Array], designs: Array, points: Array) -> Array:
        """The series, for designs and points that broadcast against each other but for their last axis."""
        shape = np.broadcast_shapes(designs.shape[:-1], points.shape[:-1])
        return self.series.run(
            shape, output=outputs, design=np.moveaxis(designs, -1, 0), input=np.moveaxis(points, -1, 0)
        )

    def reduce(self, values: Array, sample: Sample) -> Array:
        """From series as (series, designs, samples) to statistics as (designs, statistics)."""
        outcomes = [Outcomes(series, sample.weights, sample.plain, sample.masses) for series in values]
        found = np.empty((values.shape[1], len(self.statistics)))
        for i, statistic in enumerate(self.statistics):
            found[:, i] = statistic.estimate(outcomes[statistic.series])
        return found
