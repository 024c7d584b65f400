"""One evaluation again, or a small batch, to see whether the model gives the same answer twice."""

import math
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.base.remarks import Remarks
from gidf_cli.execution.evaluator import Evaluator
from gidf_cli.experiment.experiment import Experiment
from gidf_cli.models.model import Result
from gidf_cli.runs.batches import TRIAL_ROWS, BatchCheck
from gidf_cli.uncertainty.law import Law

REPEATS = 2
"""The most evaluations that this takes."""
_ROUNDING = 1e-9  # a parallel solver may add up in another order
_ROUNDING_OF_TABLES = 1e-4  # a user's table may hold few digits
_CURE = (
    "If it draws random numbers, set noisy = true in [model]: it then gets a seed, and its scatter counts in every "
    "result. Without that, one evaluation stands for all that have the same variables. noisy = false skips this check."
)


def _difference(first: Result, second: Result, names: tuple[str, ...], tolerance: float) -> str:
    if isinstance(first, str) or isinstance(second, str):
        return "" if isinstance(first, str) else "it succeeded once and failed once"
    for name in (name for name in names if name in first and name in second):
        a, b = np.ravel(first[name]), np.ravel(second[name])
        if a.shape != b.shape:
            return f"{name} had {len(a)} elements and then {len(b)}"
        if (differs := np.abs(a - b) > tolerance * np.abs(a).max()).any():
            return f"{name} was {a[differs][0]:.9g} and then {b[differs][0]:.9g}"
    return ""


def has_repeats(experiment: Experiment) -> bool:
    """Whether samples hold equal rows, where unnoticed noise does most harm."""
    return all(isinstance(law, Law) and (law.discrete or law.low == law.high) for law in experiment.inputs.laws)


@dataclass(eq=False)
class NoiseCheck:
    """It is made once: before the first verdict, or else at the end of the run."""

    experiment: Experiment
    evaluator: Evaluator
    remarks: Remarks
    cap: float = math.inf
    """On all the run's evaluations. The check takes only what the run has left of it."""
    evaluations: list[tuple[bytes, Result, float]] = field(default_factory=list)
    has_room_for_batches: bool = True
    """Whether the check of a vectorised function may come first, or must wait for what the run leaves of `cap`."""
    batches: BatchCheck = field(init=False)
    _is_made: bool = False
    _differed: bool = False
    _of_reused: bool = False

    def __post_init__(self) -> None:
        self.batches = BatchCheck(self.experiment, self.evaluator, self.remarks)
        self.evaluator.before_batch = self._before_batch
        self.evaluator.after_sample = self.batches.keep

    @property
    def spent(self) -> int:
        return len(self.evaluations) + self.batches.spent

    def _before_batch(self, names: tuple[str, ...], design: Array) -> None:
        self.batches.notice(names, design)
        if self.has_room_for_batches:
            self.batches.make()

    def _check_batches_last(self) -> None:
        if self.cap - self.evaluator.charged >= TRIAL_ROWS:
            self.batches.make()
            self.batches.look_again()
        elif self.batches.is_due:
            self.remarks.note(
                "The budget left no room to check that the model keeps the rows of a batch apart. gidf check does that."
            )

    def _known(self) -> tuple[bytes, Result] | None:
        """A reused row comes first, since its model may have changed."""
        ledger = self.evaluator.ledger
        listed = chain(ledger.reused.items(), ((key, result) for key, result, _ in ledger.evaluations()))
        return next(((key, result) for key, result in listed if isinstance(result, dict)), None)

    def make(self, in_any_case: bool = False) -> None:
        """With no evaluation in the journal it takes two, which it pays only where samples hold equal rows."""
        experiment, evaluator, criteria = self.experiment, self.evaluator, self.experiment.given_criteria
        asked = tuple(evaluator.outputs_asked) or (criteria.query.outputs if criteria else ())
        self._check_batches_last()
        names, room = evaluator.model.derived.sources(asked), self.cap - evaluator.charged - self.batches.spent
        is_told = self.batches.spent and not evaluator.ledger.reused
        if self._is_made or is_told or not names or not experiment.checks_noise:
            return
        self._is_made, known = True, self._known()
        if known is None and room >= REPEATS and (in_any_case or has_repeats(experiment)):
            middle = experiment.space.from_unit(np.full((1, experiment.space.size), 0.5))
            row = evaluator.model.arguments.rows(middle, experiment.inputs.medians()[None])[0]
            self.evaluations.append((row.tobytes(), *evaluator.again(names, row)))
            known = self.evaluations[0][:2]
        if known is None or room < 1:
            return
        key, first = known
        self.evaluations.append((key, *evaluator.again(names, np.frombuffer(key))))
        self._of_reused = key in evaluator.ledger.reused
        tolerance = _ROUNDING_OF_TABLES if self._of_reused else _ROUNDING
        if not (difference := _difference(first, self.evaluations[-1][1], names, tolerance)):
            return
        self._differed = True
        self.remarks.warn(
            f"A reused evaluation was made again, and {difference}. The model has changed, or it is noisy. "
            "Do not trust this run."
            if self._of_reused
            else f"The model is noisy: for the same variables {difference}. {_CURE}"
        )

    def objection(self, rests_on_fit: bool) -> str:
        """Why no verdict can be given, if it rests on evaluations that the model does not repeat.

        A plain sample of distinct rows holds the noise as it holds any input, so its verdict stands.
        """
        self.make()
        undermines = self._of_reused or rests_on_fit or has_repeats(self.experiment)
        if self.batches.is_unsound or ((self._differed or self.batches.is_noisy) and undermines):
            return "the model gave two answers for the same variables. See the warning."
        return ""
