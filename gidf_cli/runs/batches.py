"""Whether a vectorised function gives each row its own answer: a few rows together, in another order, alone, again."""

import time
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.base.errors import RunError
from gidf_cli.base.keys import digest
from gidf_cli.base.remarks import Remarks
from gidf_cli.base.seeds import stream
from gidf_cli.execution.evaluator import Evaluator
from gidf_cli.execution.pool import Died, Task
from gidf_cli.experiment.experiment import Experiment
from gidf_cli.models.model import Failures, Model
from gidf_cli.models.python import PythonModel
from gidf_cli.problem.query import Query

_EACH = 4  # rows at each of two designs
_ALL = list(range(2 * _EACH))
_CALLS = (_ALL, [6, 4, 1], [2], _ALL)  # no row keeps its place in the two middle calls, and neither end stays
_FIRST_ROWS, _LAST_ROWS = sum(map(len, _CALLS)), 4
TRIAL_ROWS = _FIRST_ROWS + _LAST_ROWS
LEAST_FOR_TRIAL = 5 * TRIAL_ROWS
"""Evaluations. A run that must keep to fewer needs them all for itself."""
_LEAST_SAMPLE = 50  # rows, for their scatter to mean something
_MIXED, _SUSPECT = 0.1, 0.01
"""Shares of the outcome's scatter. Less can come from a solver that picks its steps for a whole batch."""
_SINGLE_PRECISION = 1e-5  # of an output's size: a scatter below this may be round-off
_ROUNDING = 1e-9
_ONE_A_CALL = "If it is written for one point, set vectorized = false in [model]. Else reduce along axis=-1 only."


def _calls(model: Model, names: tuple[str, ...], designs: Array, points: Array) -> Array:
    """As (calls, outputs, rows), with NaN for a row that failed or was not asked for."""
    found = np.full((len(_CALLS), len(names), len(designs)), np.nan)
    for own, rows in zip(found, _CALLS):
        with suppress(RunError):  # the run itself reports such a fault
            outputs = model.outputs(names, designs[rows], points[rows], Failures())
            own[:, rows] = [outputs[name] for name in names]
    return np.where(np.isfinite(found), found, np.nan)


def _alone(model: Model, query: Query, design: Array, points: Array) -> Array:
    """As (series, points), each from a call of its own."""
    found = np.full((query.width, len(points)), np.nan)
    for i, point in enumerate(points):
        with suppress(RunError):
            found[:, i] = model.rows(query, design[None], point[None])[0][:, 0]
    return found


class _Kept(NamedTuple):
    """A few rows of a sample that the run itself evaluated."""

    query: Query
    design: Array
    points: Array
    values: Array
    scatter: Array


def _scatter(values: Array) -> float:
    """At one design if there is any, since the designs' own effect could hide a fault in the inputs'."""
    halves = [np.ptp(own[known]) for own in np.split(values, 2) if (known := ~np.isnan(own)).any()]
    floor = _SINGLE_PRECISION * np.nanmax(np.abs(values))
    return float(min((own for own in halves if own > floor), default=np.nanmax(np.abs(values))))


@dataclass(eq=False)
class BatchCheck:
    """`make` comes before the first batch, and raises a `RunError` if rows are clearly mixed.

    `look_again` comes before the verdict. It finds what shows only at the last design, in a large batch or late.
    """

    experiment: Experiment
    evaluator: Evaluator
    remarks: Remarks
    spent: int = 0
    is_noisy: bool = False
    is_unsound: bool = False
    """Whether it mixes rows or keeps state, so that no sample of it can be trusted."""
    _kept: _Kept | None = None
    _asked: tuple[tuple[str, ...], Array] | None = None

    @property
    def is_due(self) -> bool:
        return self._asked is not None and not self.spent

    def notice(self, names: tuple[str, ...], design: Array) -> None:
        """Of a request in batches. A model that is only ever given single rows needs no check."""
        if self._asked is None and names and not self.experiment.model.arguments.is_noisy:
            self._asked = names, design

    def _answer(self, task: Task, asked: str, inputs: Array) -> Array | None:
        """Flat, and from the journal if a run has paid for it. None if the worker died."""
        ledger, place = self.evaluator.ledger, digest(task.function.__name__, asked)
        key, began, tasks = digest(place, inputs.tolist()).encode(), time.perf_counter(), iter([task])
        if (known := ledger.recall(key) or ledger.recall_twin(place, inputs)) is not None:
            return np.asarray(known[0])
        ((_, found),) = self.evaluator.pool.run(lambda: next(tasks, None))
        if isinstance(found, Died):
            self.remarks.note("The check of the model's batches could not be made: its worker died.")
            return None
        ledger.record_batch(key, (found, 0, ""), time.perf_counter() - began, place, inputs)
        return np.ravel(found)

    def make(self) -> None:
        if self._asked is None or self.spent:
            return
        (names, design), space, self.spent = self._asked, self.experiment.space, _FIRST_ROWS
        rng = stream(self.experiment.seed, "batch check")
        designs = np.vstack([design, space.from_unit(rng.random((1, space.size)))]).repeat(_EACH, axis=0)
        points = self.experiment.inputs.draw(len(designs), rng)
        task = Task(_calls, (replace(self.evaluator.model, on_failure="worst"), names, designs, points))
        if (
            found := self._answer(
                task, digest(names, *self.evaluator.model.derived.formulas), np.append(designs, points)
            )
        ) is None:
            return
        for name, (first, *apart, again) in zip(names, found.reshape(len(_CALLS), len(names), -1).swapaxes(0, 1)):
            if not np.isnan(first).all() and self._repeats(name, first, again):
                self._compare(name, first, np.fmax(*apart))

    def _repeats(self, name: str, first: Array, again: Array) -> bool:
        """Noise moves rows both ways, and a state that is carried over moves them all one way."""
        moves = np.nan_to_num(again - first)
        if not (np.abs(moves) > _ROUNDING * np.nanmax(np.abs(first))).any():
            return True
        row, is_one_way = np.abs(moves).argmax(), bool(abs(np.sign(moves).sum()) == (~np.isnan(again - first)).sum())
        self.is_noisy, self.is_unsound = True, self.is_unsound or is_one_way
        cure = (
            "Every row moved the same way, so it seems to keep state between calls. Start each call afresh."
            if is_one_way
            else "If it draws random numbers, set noisy = true in [model]. If it keeps state, start each call afresh."
        )
        self.remarks.warn(
            f"The model is noisy: for the same variables {name} was {first[row]:.9g} and then {again[row]:.9g}. {cure}"
        )
        return False

    def _compare(self, name: str, together: Array, apart: Array) -> None:
        gaps, scatter = np.nan_to_num(np.abs(apart - together)), _scatter(together)
        row = gaps.argmax()
        fault = (
            f"The model mixes the rows of a batch: for the same variables {name} was {together[row]:.6g} among "
            f"{len(together)} rows and {apart[row]:.6g} among fewer. {_ONE_A_CALL}"
        )
        if gaps[row] > _MIXED * scatter:
            raise RunError(fault)
        if gaps[row] > _SUSPECT * scatter:
            self.is_unsound = True
            self.remarks.warn(fault)

    def keep(self, query: Query, design: Array, points: Array, values: Array) -> None:
        """The first, the last and the most extreme rows of the latest sample."""
        if len(points) >= _LEAST_SAMPLE and query.outputs and self.spent <= _FIRST_ROWS:
            known = np.ma.masked_invalid(values[:, : self.evaluator.model.batch_rows])
            rows = [0, len(points) - 1, known[0].argmin(), known[0].argmax()]
            self._kept = _Kept(query, design.copy(), points[rows], values[:, rows], np.ma.filled(known.ptp(axis=1), 0))

    def look_again(self) -> None:
        """With a model's file loaded anew, so that nothing which it has stored since can serve."""
        if self._kept is None or self.spent != _FIRST_ROWS or self.is_noisy or self.is_unsound:
            return
        (query, design, points, before, scatter), model = self._kept, self.evaluator.model
        assert isinstance(model, PythonModel)
        self.spent, fresh = TRIAL_ROWS, replace(model, on_failure="worst", version=f"{model.version} anew")
        task = Task(_alone, (fresh, query, design, points))
        if (
            found := self._answer(task, digest(query.journal_key, *model.derived.formulas), np.append(design, points))
        ) is None:
            return
        now = found.reshape(before.shape)
        allowed = _SUSPECT * scatter[:, None] + _SINGLE_PRECISION * np.fmax(np.abs(before), np.abs(now))
        with np.errstate(invalid="ignore"):
            faults = np.argwhere(np.abs(now - before) > allowed)
        for series, row in faults[:1]:
            self.is_unsound = True
            self.remarks.warn(
                "The model mixes the rows of a batch, or keeps state between calls: a value that was "
                f"{before[series, row]:.6g} in the last sample is {now[series, row]:.6g} by itself, "
                f"at\n{model.where(design, points[row])}\nDo not trust this run. {_ONE_A_CALL}"
            )
