"""A search's budget, and the model as a `Source` that keeps to it."""

from collections.abc import Iterator
from dataclasses import dataclass

from gidf_cli.base.arrays import Array, slices
from gidf_cli.execution.evaluator import Evaluator
from gidf_cli.problem.query import Query
from gidf_cli.uncertainty.sample import Sample

_HELD_VALUES = 4_000_000  # in one block: 32 MB


@dataclass(frozen=True, eq=False)
class Budget:
    """The evaluator does the counting. A search that is only being planned has none, and has spent nothing."""

    total: int
    evaluator: Evaluator | None = None
    earlier: int = 0
    """How many smaller budgets the run has had."""

    @property
    def spent(self) -> int:
        return self.evaluator.count if self.evaluator else 0

    @property
    def left(self) -> int:
        return self.total - self.spent

    def allowing(self, evaluations: int) -> Evaluator:
        """The evaluator, for a request of this size. A search that asks for more than is left has a bug."""
        if self.evaluator is None or evaluations > self.left:
            raise AssertionError(f"an optimizer asked for {evaluations} evaluations with {self.left} left")
        return self.evaluator

    def statistics(self, query: Query, designs: Array, sample: Sample) -> Array:
        return self.allowing(len(designs) * len(sample)).statistics(query, designs, sample)

    def values(self, query: Query, designs: Array, sample: Sample) -> Array:
        return self.allowing(len(designs) * len(sample)).values(query, designs, sample)

    def blocks(self, query: Query, designs: Array, sample: Sample) -> Iterator[tuple[slice, Array]]:
        for some in slices(len(designs), _HELD_VALUES // (len(sample) * max(1, query.width))):
            yield some, self.values(query, designs[some], sample)

    def rows(self, query: Query, designs: Array, points: Array) -> Array:
        return self.allowing(len(points)).rows(query, designs, points)
