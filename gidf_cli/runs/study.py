"""What a study is given, and what it must offer. A study is a module of `studies/` with `plan` and `run`."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Generic, Protocol, TypeVar

from gidf_cli.assess.setting import BoundingEffort, Setting
from gidf_cli.base.arrays import Array
from gidf_cli.base.limits import usable_cpus
from gidf_cli.base.remarks import Progress, Remarks
from gidf_cli.base.results import Findings
from gidf_cli.execution.evaluator import Evaluator, Phase
from gidf_cli.experiment.defaults import default
from gidf_cli.experiment.experiment import Experiment
from gidf_cli.problem.criteria import Criteria
from gidf_cli.runs.repeating import NoiseCheck
from gidf_cli.search.checkpoint import Checkpoints

T = TypeVar("T")


@dataclass(frozen=True)
class Plan(Generic[T]):
    """What a study will do. Making one checks whatever the study needs of its experiment."""

    steps: list[str]
    evaluations: int
    prepared: T
    """What planning has read or worked out, for the study to use."""
    memory: float = 0.0
    """Bytes, roughly."""
    files: list[Path] = field(default_factory=list)
    """What the study reads, beyond the experiment's own files."""
    uses_model: bool = True
    is_capped: bool = False
    """Whether the user has said that `evaluations` must never be exceeded."""
    budget: tuple[Phase, int] | None = None
    """A phase with a budget of its own. A repeated evaluation counts toward it, if there is room."""
    reserves_trial: bool = False
    """Whether a capped study sets `TRIAL_ROWS` aside for the check of a vectorised function."""
    serves_unlaunched: bool = False
    """Whether it can work from a table alone, or from runs that are made by hand."""


def _learn(setting: Setting, criteria: Criteria, design: Array, budget: int) -> tuple[Array | None, int]:
    from gidf_cli.assess.learning.analysis import learnt_criterion  # SciPy's optimisers are slow to import

    return learnt_criterion(setting, criteria, design, budget)


@dataclass(frozen=True, eq=False)
class Run:
    """The means of a study. It returns what it found, and writes nothing itself."""

    experiment: Experiment
    remarks: Remarks
    progress: Progress
    checkpoints: Checkpoints | None
    keep: Callable[[Callable[[], Findings]], None]
    """Takes the means to what has been found so far: for a look at the running study, or if it is cut short."""
    given_evaluator: Evaluator | None
    noise_check: NoiseCheck | None

    @property
    def evaluator(self) -> Evaluator:
        assert self.given_evaluator is not None
        return self.given_evaluator

    @cached_property
    def setting(self) -> Setting:
        experiment, value = self.experiment, self.experiment.value
        effort = BoundingEffort(
            *(value(f"belief.{key}") for key in ("samples", "budget", "draws", "work", "tolerance"))
        )
        return Setting(
            experiment.model,
            experiment.inputs,
            self.evaluator,
            experiment.seed,
            experiment.settings.validation.confidence,
            effort,
            min(self.evaluator.pool.workers, usable_cpus()),
            self.remarks,
            self.progress,
            _learn,
            self.noise_check.objection if self.noise_check else None,
            experiment.units,
        )


class Study(Protocol[T]):
    def plan(self, experiment: Experiment) -> Plan[T]: ...

    def run(self, run: Run, plan: Plan[T]) -> Findings: ...


def sample_bytes(experiment: Experiment, samples: int, series: int = 1) -> float:
    """Memory for a sample and the terms hoisted from it, about four copies, and for a few designs' sorted values."""
    return 8.0 * experiment.inputs.useful(samples) * (4 * experiment.inputs.size + 10 * series + 8)


def fresh_samples(experiment: Experiment, section: str) -> int:
    """The sample size of a command that has no result without one, even if [validation] is off."""
    own = experiment.value(f"{section}.samples") or experiment.value("validation.samples")
    return experiment.inputs.useful(int(own or default("validation.samples", experiment.model.cost)))


def further_checks(experiment: Experiment) -> list[str]:
    """The plan's line for [validation] budget."""
    budget = experiment.value("validation.budget")
    if not budget or experiment.inputs.is_certain:
        return []
    return [f"Far tails and undecided constraints, if there are any: up to {budget:,} evaluations more"]
