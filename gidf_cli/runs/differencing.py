"""A model's gradients against a difference of its values along one direction, for `gidf check`."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.base.seeds import stream
from gidf_cli.base.text import listed
from gidf_cli.execution.evaluator import Evaluator
from gidf_cli.experiment.experiment import Experiment
from gidf_cli.models.derived import Outputs
from gidf_cli.models.gradients import AGREEMENT, disagreement, jacobian

_STEP = 0.01  # of a variable's range. The trapezoid rule is then good to about 1e-4, and rounded outputs still move
_SCORE_STEP = 6 * _STEP  # an input's range is taken as three deviations to each side


def _direction(experiment: Experiment, design: Array, point: Array) -> Array:
    """A step in each continuous argument, with random signs, that keeps within the bounds."""
    space, inputs, arguments = experiment.space, experiment.inputs, experiment.model.arguments
    rng, unit = stream(experiment.seed, "direction"), space.to_unit(design[None])
    steps = _STEP * rng.choice([-1, 1], space.size)
    moved = space.from_unit(unit + np.where(np.abs(unit + steps - 0.5) > 0.5, -steps, steps))
    moved = np.where(space.is_continuous, moved, design)
    there = inputs.from_scores(_SCORE_STEP * rng.choice([-1, 1], (1, len(inputs.varying))))
    there = np.where(
        [getattr(law, "discrete", False) or getattr(law, "whole", False) for law in inputs.laws], point, there
    )
    return (arguments.rows(moved, there) - arguments.rows(design[None], point[None]))[0]


@dataclass(eq=False)
class _Comparison:
    evaluator: Evaluator
    names: tuple[str, ...]
    row: Array
    step: Array
    results: dict[bytes, Outputs | str] = field(default_factory=dict)

    def at(self, columns: Array) -> Outputs | str:
        row = self.row.copy()
        row[columns] += self.step[columns]
        if (key := row.tobytes()) not in self.results:
            self.results[key] = self.evaluator.again(self.names, row)[0]
        return self.results[key]

    def slopes(self, name: str, result: Outputs) -> Array:
        return jacobian(result, name, np.size(result[name]), self.evaluator.model.arguments.layout)

    def along(self, name: str, columns: Array) -> tuple[float, float, float]:
        """Of the element that agrees least: the disagreement, the difference, and what the gradients make it."""
        here, there = self.at(columns[:0]), self.at(columns)
        if isinstance(here, str) or isinstance(there, str) or np.shape(here[name]) != np.shape(there[name]):
            return np.nan, np.nan, np.nan
        terms = ((self.slopes(name, here) + self.slopes(name, there)) / 2 * self.step)[:, columns].T
        changes = np.ravel(there[name]) - np.ravel(here[name])
        worst = int((missed := disagreement(changes, terms, np.ravel(here[name]))).argmax())
        return float(missed[worst]), float(changes[worst]), float(terms[:, worst].sum())

    def culprits(self, name: str, columns: Array) -> Iterator[str]:
        """By bisection: among the variables, and within a vector for as long as one half is sound."""
        layout = self.evaluator.model.arguments.layout
        owners = [layout.owners[i] for i in columns]
        if len(columns) == 1:
            yield layout.columns[columns[0]]
            return
        starts = [i for i in range(1, len(owners)) if owners[i] != owners[i - 1]]
        halves = np.split(columns, [starts[len(starts) // 2] if starts else len(columns) // 2])
        wrong = [half for half in halves if self.along(name, half)[0] > AGREEMENT]
        if not starts and len(wrong) != 1:
            yield owners[0].name
            return
        for half in wrong:
            yield from self.culprits(name, half)


def check_gradients(
    experiment: Experiment, evaluator: Evaluator, names: tuple[str, ...], design: Array, point: Array
) -> None:
    """Tells what it finds in the experiment's remarks. `names` are of the model's own outputs."""
    remarks, layout = experiment.remarks, experiment.model.arguments.layout
    row, step = experiment.model.arguments.rows(design[None], point[None])[0], _direction(experiment, design, point)
    comparison, moving = _Comparison(evaluator, names, row, step), np.flatnonzero(step)
    if isinstance(first := comparison.at(moving[:0]), str):
        return
    for name in names:
        is_known = np.isfinite(comparison.slopes(name, first)[:, moving]).all(axis=0)
        if missing := list(dict.fromkeys(layout.owners[i].name for i in moving[~is_known])):
            remarks.note(f"{name} has no gradient by {listed(missing)}. That will be learnt from its values.")
        if not is_known.any():
            continue
        missed, change, foreseen = comparison.along(name, moving[is_known])
        told = f"Along one direction {name} changed by {change:.5g}, and its gradients give {foreseen:.5g}."
        if np.isnan(missed):
            remarks.warn(f"The gradients of {name} were not checked, because a second evaluation failed or had none.")
        elif missed <= AGREEMENT:
            remarks.note(f"{told} They agree.")
        else:
            suspects = listed(list(comparison.culprits(name, moving[is_known]))) or "its variables"
            remarks.warn(
                f"The values of {name} contradict its gradient by {suspects}. {told} Check its sign and unit, that the "
                f"adjoint has converged, and that {name} is written with enough digits to show a step of {_STEP:.0%}."
            )
