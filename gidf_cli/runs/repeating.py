"""One evaluation again, to see whether the model gives the same answer twice."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from gidf_cli.assess.tails.estimator import KRIGING
from gidf_cli.assess.verdict import Verdict
from gidf_cli.base.arrays import Table, own_column
from gidf_cli.base.remarks import Remarks
from gidf_cli.execution.evaluator import Evaluator
from gidf_cli.experiment.experiment import Experiment
from gidf_cli.models.model import Result
from gidf_cli.problem.criteria import BROKEN, MET, UNDECIDED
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


@dataclass(frozen=True)
class Repeats:
    evaluations: list[tuple[bytes, Result, float]] = field(default_factory=list)
    differed: bool = False
    of_reused: bool = False


def may_repeat(experiment: Experiment) -> bool:
    spec = experiment.settings.model
    return experiment.model.cost != "formula" and spec is not None and (spec.noisy is None or bool(spec.reuse))


def repeat_one(
    experiment: Experiment, evaluator: Evaluator, remarks: Remarks, room: float, in_any_case: bool = False
) -> Repeats:
    """Makes at most `room` evaluations. A reused row comes first, since its model may have changed."""
    model, spec = evaluator.model, experiment.settings.model
    criteria = experiment.given_criteria
    names = model.derived.sources(tuple(evaluator.outputs_asked) or (criteria.query.outputs if criteria else ()))
    if model.cost == "formula" or not names or (spec and not may_repeat(experiment)) or model.arguments.is_noisy:
        return Repeats()
    own = ((key, result) for key, result, _ in evaluator.ledger.evaluations())
    known = next(
        (
            (key, result)
            for listed in (evaluator.ledger.reused.items(), own)
            for key, result in listed
            if isinstance(result, dict)
        ),
        None,
    )
    made: list[tuple[bytes, Result, float]] = []
    if known is None and room >= REPEATS and (in_any_case or has_repeats(experiment)):
        middle = experiment.space.from_unit(np.full((1, experiment.space.size), 0.5))
        row = model.arguments.rows(middle, experiment.inputs.medians()[None])[0]
        made.append((row.tobytes(), *evaluator.again(names, row)))
        key, first = made[0][:2]
    elif known is not None and room >= 1:
        key, first = known
    else:
        return Repeats()
    made.append((key, *evaluator.again(names, np.frombuffer(key))))
    is_reused = key in evaluator.ledger.reused
    if difference := _difference(first, made[-1][1], names, _ROUNDING_OF_TABLES if is_reused else _ROUNDING):
        if is_reused:
            remarks.warn(
                f"A reused evaluation was made again, and {difference}. The model has changed, or it is "
                f"noisy. Do not trust this run."
            )
        else:
            remarks.warn(f"The model is noisy: for the same variables {difference}. {_CURE}")
    return Repeats(made, bool(difference), is_reused)


def void_verdicts(experiment: Experiment, repeats: Repeats, tables: dict[str, Table], summary: dict[str, Any]) -> None:
    """Makes them `undecided` if they rest on evaluations that the model does not repeat.

    A plain sample of distinct rows holds the noise as it holds any input, so its verdict stands.
    """
    is_fitted = any(
        np.isin(column, [KRIGING, "surrogate"]).any()
        for table in tables.values()
        for name, column in table.items()
        if name.endswith("method") and column.dtype.kind == "U"
    )
    if not (
        repeats.differed and summary.get("verdict") and (repeats.of_reused or is_fitted or has_repeats(experiment))
    ):
        return
    for table in tables.values():
        if (column := own_column(table, "verdict")) is not None:
            name = next(key for key, own in table.items() if own is column)
            table[name] = np.where(np.isin(column, [MET, BROKEN]), UNDECIDED, column)
    total = sum(summary["verdict"][kind] for kind in (MET, UNDECIDED, BROKEN))
    sentence = "Verdict: UNDECIDED: the model gave two answers for the same variables. See the warning."
    summary["verdict"] = asdict(Verdict(UNDECIDED, 0, total, 0, sentence))
