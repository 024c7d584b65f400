"""What a study works with, and what it leaves behind."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from gidf_cli.base.arrays import Table
from gidf_cli.base.seeds import stream
from gidf_cli.experiment.defaults import default
from gidf_cli.experiment.experiment import Experiment
from gidf_cli.models.evaluator import Evaluator
from gidf_cli.models.shared import Sample
from gidf_cli.store.folder import RunFolder

Progress = Callable[[str, float, float], None]
"""Told the phase, the work done and the work in all."""


@dataclass(frozen=True)
class Plan:
    """What a study will do. Making one checks whatever the study needs of its experiment."""

    steps: list[str]
    evaluations: int
    memory: float = 0.0
    """Bytes, roughly."""
    files: list[Path] = field(default_factory=list)
    """What the study reads, beyond the experiment's own files."""
    uses_model: bool = True
    given: Any = None
    """What planning has read or worked out, for the study to use."""


@dataclass
class Result:
    """Tables by name, each a dict of NumPy columns, and the summary as summary.json holds it."""

    tables: dict[str, Table]
    summary: dict[str, Any]
    folder: Path | None


@dataclass
class Job:
    """A study fills `tables` and `facts` as it goes, so that a failure keeps what was found."""

    experiment: Experiment
    plan: Plan
    progress: Progress
    folder: RunFolder | None = None
    given_evaluator: Evaluator | None = None
    tables: dict[str, Table] = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    evaluations: dict[str, int] = field(default_factory=lambda: {"search": 0, "validation": 0})

    @property
    def evaluator(self) -> Evaluator:
        assert self.given_evaluator is not None
        return self.given_evaluator

    def rng(self, purpose: str, *index: int) -> np.random.Generator:
        return stream(self.experiment.seed, purpose, *index)

    def draw(self, count: int, purpose: str, method: str = "random") -> Sample:
        """A sample of the inputs' laws, independent of every sample drawn for another purpose."""
        if self.experiment.inputs.focal:
            self.warn(
                "Focal elements have no single law. Quantiles, moments and probabilities here take each input "
                "to be uniform within its elements. Belief and plausibility make no such assumption."
            )
        return Sample(self.experiment.inputs.draw(count, self.rng(purpose), method))

    def warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)

    def disregard_constraints(self) -> None:
        if self.experiment.settings.objectives.subject_to:
            self.warn(
                "This command takes no account of [objectives] subject_to. gidf reeval shows which designs meet it."
            )

    @contextmanager
    def counting(self, phase: str, label: str, total: int) -> Iterator[None]:
        """Count the block's evaluations as those of "search" or "validation", and show their progress."""
        before = self.evaluator.count
        self.evaluator.watch = lambda count: self.progress(label, count - before, total)
        try:
            yield
        finally:
            self.evaluations[phase] += self.evaluator.count - before


def sample_bytes(experiment: Experiment, samples: int, series: int = 1) -> float:
    """Memory for a sample, the terms hoisted from it, and a few designs' values."""
    return 8.0 * samples * (4 * experiment.inputs.size + 10 * series + 8)


def fresh_samples(experiment: Experiment, section: str) -> int:
    """The sample size of a command that has no result without one, even if [validation] is off."""
    own = experiment.value(f"{section}.samples") or experiment.value("validation.samples")
    return int(own or default("validation.samples", experiment.model.cost))
