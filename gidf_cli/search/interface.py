"""What an optimizer sees of an experiment, and what it offers in return.

A new optimizer is a file with a `Method` and an `Optimizer`, listed in `METHODS` in `search/methods.py`.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar, Generic, Literal, TypeVar

import numpy as np

from gidf_cli.assess.assessment import Assessment
from gidf_cli.assess.setting import Setting
from gidf_cli.assess.surfaces.formulation import Formulation
from gidf_cli.base.arrays import Array
from gidf_cli.base.results import Findings
from gidf_cli.evidence.boxes import with_boxes
from gidf_cli.execution.budget import Budget
from gidf_cli.models.model import ByCost, Model
from gidf_cli.problem.criteria import Criteria
from gidf_cli.problem.query import Query
from gidf_cli.problem.space import DesignSpace
from gidf_cli.readers.fields import Section
from gidf_cli.search.archive import Archive, Scored
from gidf_cli.uncertainty.inputs import Inputs
from gidf_cli.uncertainty.sample import Sample

_TYPICAL_POOL = 2**18  # the largest sample that a search is likely to hold, for the plan's memory


@dataclass(frozen=True)
class Sampling:
    """[sampling], for an optimizer that leaves its sample to the user."""

    samples: int
    method: str
    refresh: bool


@dataclass(frozen=True)
class Check:
    """How the front will be validated, so that a search can leave the margin that a verdict needs."""

    samples: int
    budget: int
    confidence: float


@dataclass(frozen=True, eq=False)
class Problem:
    """Designs are points of the unit cube here, until they are sent to the model."""

    space: DesignSpace
    inputs: Inputs
    criteria: Criteria
    model: Model
    """For what is known of it without an evaluation: its cost, and its formulas if it has them."""
    seed: int
    budget: Budget
    capacity: int
    """Of the archive."""
    front_size: int
    sampling: Sampling
    check: Check
    starts: Array
    """Designs to begin from, as (designs, variables). There may be none."""
    parallel: int | None = None
    """Evaluations to keep in flight."""
    reuses: bool = False
    """Whether evaluations of other runs are at hand."""
    checks_noise: bool = False
    """Whether the run will repeat one evaluation, if the search leaves it one."""

    @property
    def needs_laws(self) -> bool:
        """Whether the criteria need a sample of the laws, beside any of the focal elements."""
        return not self.criteria.has_evidence or any(not s.is_evidence for s in self.criteria.query.statistics)

    def sample(self, count: int, method: str, rng: np.random.Generator) -> Sample:
        """Up to `count` points of the laws, and as many in focal elements if the criteria need them."""
        points = np.empty((0, self.inputs.size))
        if self.needs_laws:
            points = self.inputs.draw(self.inputs.useful(count), rng, method)
        return with_boxes(self.inputs, points, count, rng) if self.criteria.has_evidence else Sample(points)

    def score(self, unit: Array, sample: Sample) -> Scored:
        designs = self.space.from_unit(unit)
        return Scored(unit, self.criteria.scores(designs, self.budget.statistics(self.criteria.query, designs, sample)))

    def values(self, query: Query, unit: Array, sample: Sample) -> Array:
        return self.budget.values(query, self.space.from_unit(unit), sample)

    def rows(self, query: Query, unit: Array, points: Array) -> Array:
        return self.budget.rows(query, self.space.from_unit(unit), points)


@dataclass(frozen=True, eq=False)
class State:
    """All that a checkpoint needs. A subclass adds arrays, plain values and frozen dataclasses of those."""

    generation: int
    archive: Archive

    version: ClassVar[int] = 1
    """Raised when a subclass's fields change. A checkpoint of another version is handed to `carry_on`."""


@dataclass(frozen=True)
class Ending:
    """Why a search ended."""

    reason: Literal["converged", "budget", "generations"]
    sentence: str


BUDGET_SPENT = Ending("budget", "The search ended because its budget was spent.")


@dataclass(frozen=True, eq=False)
class Result:
    """What a search found. A subclass adds what its optimizer knows beyond that."""

    archive: Archive
    resolution: int | None
    """The size of the sample behind the archive's scores, unless the optimizer resolves every level itself."""

    rests_on_fit: ClassVar[bool] = False

    @property
    def heeds_doubt(self) -> bool:
        """Whether its designs allow for what a few values leave open about the laws."""
        return False

    def findings(self, setting: Setting, front: Scored, is_feasible: bool) -> Findings | None:
        """The optimizer's own tables and facts about the designs that were picked from its archive."""
        return None

    def formulation(self) -> Formulation | None:
        """The criteria on a fit of the model, if the search has one."""
        return None

    def unvalidated(self, setting: Setting, front: Scored) -> Assessment:
        """What can be said of those designs with no further evaluation."""
        setting.remarks.warn(
            "Validation is off. These are the values that the search saw: they are biased in its favour and have "
            "no error bars. To check them, run gidf reeval on this run."
        )
        return Assessment.unchecked(front.scores, "search")


S = TypeVar("S", bound=State)
T = TypeVar("T", bound=Section)


class Optimizer(ABC, Generic[S]):
    """It holds nothing that cannot be made again from its problem and a state, so any state can be resumed."""

    earlier_state: ClassVar[type[State]] = State
    """What is read of a checkpoint of another version."""
    saves_every_step: ClassVar[bool] = False
    """Whether each state names the evaluations that the next step will make, and so must be saved before them."""

    @abstractmethod
    def start(self) -> S:
        """The state before any evaluation."""

    @abstractmethod
    def step(self, state: S) -> S | Ending:
        """Evaluates through `problem.budget`, and returns the next state, or why there is none."""

    def result(self, state: S) -> Result:
        return Result(state.archive, None)

    def carry_on(self, earlier: State) -> S:
        """A state that takes up the archive of one that this optimizer can no longer read."""
        raise NotImplementedError


@dataclass(frozen=True)
class SearchPlan:
    description: str
    budget: int
    samples: int
    """Held at once."""
    designs: int = 0
    """Held at once, beside the archive."""
    faults: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


class Method(ABC, Generic[T]):
    """An optimizer as experiments know it. Importing this must be quick, so `optimizer` imports the rest."""

    settings: type[T]
    """Its own keys of [optimizer]."""
    defaults: ClassVar[Mapping[str, ByCost]]
    """Dotted keys whose default depends on the model's cost. "optimizer.budget" is usually among them."""
    least_budget: ClassVar[int] = 1
    resolution_key: ClassVar[str] = "[optimizer] budget"
    """What to raise if the search's sample is too small."""
    extends_as_if_asked: ClassVar[bool] = False
    """Whether a run that is extended equals one that was given the larger budget from the start."""

    def plan(self, name: str, problem: Problem, settings: T) -> SearchPlan:
        budget, faults = problem.budget.total, []
        if budget < self.least_budget:
            faults.append(f'budget: "{name}" needs at least {self.least_budget:,} evaluations here. Raise it.')
        return SearchPlan(
            f"{name}, within a budget of {budget:,} evaluations", budget, min(budget, _TYPICAL_POOL), faults=faults
        )

    def keeps_in_flight(self, problem: Problem) -> bool:
        """Whether it follows `problem.parallel`."""
        return False

    def workers_of_use(self, problem: Problem) -> int | None:
        """About how many it can keep busy. None if that is any number."""
        return None

    @abstractmethod
    def optimizer(self, problem: Problem, settings: T) -> Optimizer: ...
