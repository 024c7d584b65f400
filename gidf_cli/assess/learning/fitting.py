"""From a record of runs to what they teach: the table, and its fit."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from gidf_cli.assess.learning.axes import Axes
from gidf_cli.assess.learning.knowledge import CALIBRATING_RUNS, Knowledge
from gidf_cli.assess.learning.lesson import Lesson, Solver
from gidf_cli.assess.learning.observations import Observations, observations_of
from gidf_cli.assess.learning.record import LEARNING, Record
from gidf_cli.assess.learning.surrogate import Surrogate
from gidf_cli.base.arrays import Array
from gidf_cli.base.seeds import stream
from gidf_cli.models.model import Result

_REACH = 5.0  # deviates: an argument that stays positive so far out may be taken in logarithms
_GREATEST_SURPRISE = 10.0  # deviations: one wild residual should not outlast the refit that it causes
_SURVEY = 512  # points from which the axes take their scales


class Fitter:
    def __init__(self, lesson: Lesson, solver: Solver) -> None:
        self.lesson, self.solver, self.goal, self.inputs = lesson, solver, lesson.goal, lesson.inputs
        self.arguments = lesson.model.arguments
        self.results: list[Result] = []
        """Of the learner's own runs so far. Those that are missing here are read from the journal."""
        self._latest: Knowledge | None = None

    @cached_property
    def reused(self) -> tuple[Array, list[Result]]:
        return self.solver.known(self.lesson.outputs, own=False)

    def observations(self, record: Record) -> Observations:
        own = np.vstack([record.adopted, record.rows])
        if (had := len(self.results)) < len(own):
            self.results += self.solver.recalled(self.lesson.outputs, own[had:], self.lesson.first + had)
        rows, results = np.vstack([self.reused[0], own]), [*self.reused[1], *self.results[: len(own)]]
        return observations_of(self.lesson.model, self.lesson.outputs, rows, results)

    @cached_property
    def axes(self) -> Axes:
        designs, deviates = self.lesson.spread_out(_SURVEY, stream(0, "survey"))
        usual = self.arguments.rows(designs, self.inputs.from_normal(deviates.clip(-_REACH, _REACH)))
        far = self.arguments.rows(designs, self.inputs.from_scores(_REACH * np.sign(deviates)))
        return Axes(self.arguments, usual, np.vstack([far, self.reused[0]]))

    def _inflation(self, record: Record, focus: Array) -> Array:
        """For each element, the root mean square of the latest standardised residuals near the best design."""
        bears = (record.done.purposes >= LEARNING) & self.goal.is_near(
            record.done.designs, focus[:1] if self.goal.is_local else focus
        )
        latest = record.surprises[bears & ~np.isnan(record.surprises).any(axis=1)][-CALIBRATING_RUNS:]
        return self.inflation_of(latest)

    @staticmethod
    def inflation_of(surprises: Array) -> Array:
        squares = surprises.clip(-_GREATEST_SURPRISE, _GREATEST_SURPRISE) ** 2
        return np.sqrt(np.maximum(squares.sum(axis=0) / max(len(surprises), 1), 1))

    def design_of(self, focus: Array) -> Array:
        return focus[0] if len(focus) else self.goal.designs(np.full((1, self.lesson.variables), 0.5))[0]

    def _fitted(self, record: Record, observations: Observations, centre: Array, is_tuned: bool) -> Knowledge:
        lesson, names = self.lesson, dict(zip(map(str, observations.elements), observations.elements))
        forms = {names[name]: form for name, form in zip(record.elements, record.forms) if name in names}
        has_centre = self.goal.is_local and len(centre) > 0
        design = self.design_of(centre)
        row = self.arguments.rows(design[None], self.inputs.medians()[None])[0] if has_centre else None
        surrogate = Surrogate.fitted_to(observations, self.axes, row, forms, is_tuned=is_tuned)
        inflation = {
            names[name]: own for name, own in zip(record.elements, self._inflation(record, centre)) if name in names
        }
        surrogate = replace(surrogate, inflation=inflation)
        return Knowledge(surrogate, lesson.criteria, self.inputs, design, lesson.confidence, lesson.seed, record.turn)

    def knowledge(self, record: Record) -> Knowledge:
        """That of the record's last round. It is made again from the record alone, so that a resume changes nothing."""
        assert record.last_focus is not None
        if self._latest is None or self._latest.turn != record.turn:
            self._latest = self._fitted(record, self.observations(record), record.last_focus, is_tuned=True)
        return self._latest

    def refitted(self, record: Record, observations: Observations) -> Record:
        centre = record.focus
        fits = self._fitted(record, observations, centre, is_tuned=False).surrogate.fits
        elements, forms = tuple(map(str, observations.elements)), tuple(fits[key].form for key in observations.elements)
        if elements != record.elements:
            blank = np.full((len(record.done), len(elements)), np.nan)
            record = replace(record, predicted=blank, surprises=blank)
        return replace(record, elements=elements, forms=forms, last_focus=centre)
