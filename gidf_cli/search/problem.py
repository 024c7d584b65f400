"""What an optimizer sees of an experiment, and what it must offer in return."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.base.space import DesignSpace
from gidf_cli.models.criteria import Criteria
from gidf_cli.models.evaluator import Evaluator
from gidf_cli.models.query import Query
from gidf_cli.models.shared import Sample
from gidf_cli.search.archive import Archive, Scored
from gidf_cli.uncertainty.inputs import Inputs


class SampleMaker(Protocol):
    def __call__(self, count: int, method: str, rng: np.random.Generator) -> Sample: ...


@dataclass(frozen=True, eq=False)
class Problem:
    """Every evaluation goes through here, where the budget is enforced."""

    space: DesignSpace
    inputs: Inputs
    criteria: Criteria
    evaluator: Evaluator
    sample: SampleMaker
    seed: int
    budget: int
    capacity: int
    """Of the archive."""

    @property
    def left(self) -> int:
        return self.budget - self.evaluator.count

    def _afford(self, evaluations: int) -> None:
        if evaluations > self.left:
            raise AssertionError(f"an optimizer asked for {evaluations} evaluations with {self.left} left")

    def score(self, unit: Array, sample: Sample) -> Scored:
        self._afford(len(unit) * len(sample))
        designs = self.space.from_unit(unit)
        statistics = self.evaluator.statistics(self.criteria.query, designs, sample)
        return Scored(unit, self.criteria.scores(designs, statistics))

    def values(self, query: Query, unit: Array, sample: Sample) -> Array:
        self._afford(len(unit) * len(sample))
        return self.evaluator.values(query, self.space.from_unit(unit), sample)

    def rows(self, query: Query, unit: Array, points: Array) -> Array:
        self._afford(len(unit))
        return self.evaluator.rows(query, self.space.from_unit(unit), points)


class State(Protocol):
    """A frozen dataclass of arrays, plain values, `Scored` and `Archive`. It is all that a checkpoint needs."""

    @property
    def generation(self) -> int: ...

    @property
    def archive(self) -> Archive: ...


class Optimizer(Protocol):
    def start(self) -> Any:
        """The state before any evaluation."""

    def step(self, state: Any) -> Any:
        """The next state, or None when the search is over."""

    def resolution(self, state: Any) -> int:
        """The size of the sample that the archive's scores rest on."""


def generator(saved: dict[str, Any]) -> np.random.Generator:
    """The generator whose `bit_generator.state` was saved."""
    rng = np.random.default_rng(0)
    rng.bit_generator.state = saved
    return rng
