"""What the learner is given."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.special import ndtri

from gidf_cli.assess.learning.goal import Goal
from gidf_cli.assess.learning.probes import Probes
from gidf_cli.base.arrays import Array
from gidf_cli.models.model import Model, Result
from gidf_cli.problem.criteria import Criteria
from gidf_cli.problem.query import Query
from gidf_cli.uncertainty.inputs import Inputs
from gidf_cli.uncertainty.samplers import sobol

_WIDER = 1.5  # times the inputs' own spread, so that the initial design reaches toward their tails


class Solver(Protocol):
    """The model, run one row at a time, with its journal."""

    count: int
    discount: float

    def begin(self, query: Query, designs: Array, points: Array) -> None: ...

    def results(self, query: Query, designs: Array, points: Array) -> list[Result]: ...

    def recalled(self, names: tuple[str, ...], rows: Array, order: int) -> list[Result]: ...

    def known(self, names: tuple[str, ...], own: bool) -> tuple[Array, list[Result]]: ...


@dataclass(frozen=True, eq=False)
class Lesson:
    """What is to be learnt, and with what. `budget` covers every run of the learner's, those before a resume too."""

    model: Model
    inputs: Inputs
    criteria: Criteria
    outputs: tuple[str, ...]
    goal: Goal
    budget: int
    confidence: float
    seed: int
    parallel: int | None = None
    is_exploratory: bool = False
    """Whether even the initial design is a trial of far points, where a failure must not stop the run."""
    first: int = 0
    """The evaluations that the run had made before."""

    @property
    def variables(self) -> int:
        return len(self.criteria.layout.columns)

    @cached_property
    def probes(self) -> Probes:
        return Probes(len(self.inputs.varying), self.confidence if self.model.has_gradients else None)

    def spread_out(self, count: int, rng: np.random.Generator, starts: Array | None = None) -> tuple[Array, Array]:
        """Designs and normal deviates that fill the space. With `starts`, the part of it where runs are to begin."""
        unit, levels = np.hsplit(sobol(count, self.variables + len(self.inputs.varying), rng), [self.variables])
        return self.goal.designs(unit) if starts is None else self.goal.first_designs(unit, starts), _WIDER * ndtri(
            levels
        )
