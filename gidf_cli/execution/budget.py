"""A budget of evaluations, and the model as a `Source` that keeps to it."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

from gidf_cli.base.arrays import Array, slices
from gidf_cli.execution.evaluator import Evaluator
from gidf_cli.problem.query import Query
from gidf_cli.uncertainty.sample import Sample

_HELD_VALUES = 4_000_000  # in one block: 32 MB
T = TypeVar("T")


class BudgetSpent(Exception):
    """A request was larger than what is left. `within_budget` is the one place that catches it."""


def within_budget(results: Iterable[T]) -> tuple[list[T], bool]:
    """The results that could be paid for, and whether those were all."""
    found: list[T] = []
    try:
        found.extend(results)
    except BudgetSpent:
        return found, False
    return found, True


@dataclass(eq=False)
class Budget:
    """The evaluator does the counting. A search that is only being planned has none, and has spent nothing."""

    total: int
    evaluator: Evaluator | None = None
    earlier: int = 0
    """How many smaller budgets the run has had."""
    _reserve: int = 0

    @property
    def spent(self) -> int:
        return self.evaluator.charged if self.evaluator else 0

    @property
    def left(self) -> int:
        return self.total - self.spent - self._reserve

    @contextmanager
    def limited_to(self, share: float) -> Iterator[None]:
        """For a stage that may spend this share of what is left, and must leave the rest to those after it."""
        before = self._reserve
        self._reserve += int((1 - share) * self.left)
        try:
            yield
        finally:
            self._reserve = before

    def allowing(self, evaluations: int) -> Evaluator:
        """The evaluator, for a request of this size."""
        if self.evaluator is None or evaluations > self.left:
            raise BudgetSpent(f"an optimizer asked for {evaluations} evaluations with {self.left} left")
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
