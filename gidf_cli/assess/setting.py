"""What designs are assessed with."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.base.remarks import Progress, Remarks, no_progress
from gidf_cli.base.seeds import stream
from gidf_cli.models.model import Model
from gidf_cli.problem.criteria import Criteria
from gidf_cli.problem.query import Query
from gidf_cli.problem.source import Source
from gidf_cli.uncertainty.inputs import Inputs
from gidf_cli.uncertainty.sample import Sample


@dataclass(frozen=True)
class BoundingEffort:
    """The limits of [belief]."""

    samples: int
    budget: int
    draws: int
    work: int
    tolerance: float | None


@dataclass(frozen=True, eq=False)
class Setting:
    model: Model
    """It says what is known of the outputs. Their values come from `source`."""
    inputs: Inputs
    source: Source
    seed: int
    confidence: float
    bounding: BoundingEffort
    threads: int = 1
    remarks: Remarks = field(default_factory=Remarks)
    progress: Progress = no_progress
    learn: Callable[["Setting", Criteria, Array, int], tuple[Array | None, int]] | None = None
    """The learner, which is built on the rest of this package: see `learning.analysis.learnt_criterion`."""
    objection: Callable[[bool], str] | None = None
    """Why no verdict may be given, if anything. It is told whether that would rest on a fit."""
    units: Mapping[str, str] = field(default_factory=dict)

    def on(self, source: Source) -> "Setting":
        return replace(self, source=source)

    def rng(self, purpose: str, *index: int) -> np.random.Generator:
        return stream(self.seed, purpose, *index)

    def draw(self, count: int, purpose: str, method: str = "random") -> Sample:
        """A sample of the inputs' laws, independent of every sample drawn for another purpose."""
        self.mention_focal_elements()
        return Sample(self.inputs.draw(self.inputs.useful(count), self.rng(purpose), method))

    def mention_focal_elements(self) -> None:
        if self.inputs.focal:
            self.remarks.warn(
                "Focal elements have no single law. Quantiles, moments and probabilities here take each input "
                "to be uniform within its elements. Belief and plausibility make no such assumption."
            )

    def mention_best_laws(self) -> None:
        if self.inputs.doubt:
            self.remarks.warn(
                "These curves and their errors are those of the laws that fit best. gidf analyze also covers what the "
                "data leave open."
            )

    @property
    def is_all_noise(self) -> bool:
        """Whether the seed is the only input. Near seeds give unrelated outcomes, so nothing leads into a tail."""
        return self.model.arguments.is_noisy and len(self.inputs.varying) == 1

    def certain_series(self, query: Query) -> set[int]:
        """The series that are known not to vary from sample to sample."""
        if self.inputs.is_certain:
            return set(range(query.width))
        return set(self.model.certain_formulas(query, self.inputs))
