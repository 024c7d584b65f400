"""The learner when a table is all there is. Cross-validation stands in for its tests, and coverage for its probes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from gidf_cli.assess.learning.choosing import choose
from gidf_cli.assess.learning.coverage import Coverage
from gidf_cli.assess.learning.fitting import Fitter
from gidf_cli.assess.learning.goal import Outlook
from gidf_cli.assess.learning.knowledge import CALIBRATING_RUNS, Knowledge
from gidf_cli.assess.learning.lesson import Lesson, Solver
from gidf_cli.assess.learning.loop import GROWTH, Learner
from gidf_cli.assess.learning.observations import Observations
from gidf_cli.assess.learning.record import PROBE, Record, Runs
from gidf_cli.assess.learning.reporting import POOR, FitQuality, OutputQuality
from gidf_cli.assess.learning.surrogate import Surrogate
from gidf_cli.assess.learning.vouching import Vouching
from gidf_cli.base.arrays import Array, Table
from gidf_cli.base.errors import RunError
from gidf_cli.base.remarks import Remarks
from gidf_cli.base.seeds import stream
from gidf_cli.base.text import listed

_FOLDS = 5  # each is a whole contest of forms. Fewer would judge a fit of far fewer rows
_LEAST_ROWS = 10
_ROUNDS = 3  # of the search, each from the last one's designs
_RADII = np.linspace(0, 7, 71)  # reliability indices, out to a risk of 1e-12
_DIRECTIONS = 128  # at random, beside the axes
_LEAST_SUGGESTED = 8


class _CrossValidated(Fitter):
    """Its fit has no centre, so one serves every round."""

    @cached_property
    def surrogate(self) -> Surrogate:
        return Surrogate.fitted_to(self._table, self.axes, None, {})

    @cached_property
    def _table(self) -> Observations:
        table = self.observations(
            Record.new(self.lesson.variables, self.inputs.size, self.reused[0].shape[1], np.empty(0))
        )
        if table.successes < _LEAST_ROWS:
            raise RunError(
                f"The table has {table.successes} sound runs, and cross-validation takes {_LEAST_ROWS}. Add more."
            )
        return table

    @cached_property
    def held_out(self) -> Array:
        """As (3, runs, elements): each sound run's values, what a fit without its fold gave, and the surprise."""
        table, is_judged = self._table, ~self._table.failed & (self._table.levels == 0)
        folds, found = np.full(len(table.rows), -1), np.full((3, *table.values.shape), np.nan)
        folds[is_judged] = stream(self.lesson.seed, "folds").permutation(table.successes) % _FOLDS
        for rows in (folds == fold for fold in range(_FOLDS)):
            rest = Surrogate.fitted_to(table[~rows], self.axes, None, {})
            for k, element in enumerate(table.elements):
                fit, values = rest.fits[element], table.values[rows, k]
                mean, deviation = fit.process.with_deviation(rest.sites(table.rows[rows], element))
                found[:, rows, k] = values, fit.back(mean), fit.surprises(values, mean, deviation)
        return found[:, is_judged]

    def _inflation_near(self, design: Array) -> Array:
        """The most that the held-out rows call for: all of them, the nearest, or the worst beside that of a normal law.

        A search is drawn to a table's edge and to where the fit errs in its favour, and no new run will correct it.
        """
        table, surprises = self._table, self.held_out[2]
        here = self.arguments.rows(design[None], self.inputs.medians()[None])
        rows = np.vstack([here, table.rows[~table.failed & (table.levels == 0)]])
        sites = self.axes.of(rows, 0, self.axes.origin(None, 0))
        nearest = np.argsort(((sites[1:] - sites[0]) ** 2).sum(axis=1), kind="stable")[:CALIBRATING_RUNS]
        worst = self.inflation_of(np.abs(surprises).max(axis=0, keepdims=True)) / -ndtri(0.5 / (len(surprises) + 1))
        return np.asarray(np.max([self.inflation_of(surprises), self.inflation_of(surprises[nearest]), worst], axis=0))

    def _fitted(self, record: Record, observations: Observations, centre: Array, is_tuned: bool) -> Knowledge:
        lesson, design = self.lesson, self.design_of(centre)
        surrogate = replace(self.surrogate, inflation=dict(zip(observations.elements, self._inflation_near(design))))
        return Knowledge(surrogate, lesson.criteria, self.inputs, design, lesson.confidence, lesson.seed, record.turn)


@dataclass(frozen=True, eq=False)
class _ByCoverage(Vouching):
    """A table vouches down to the risk whose sphere in standard normal space it covers, at each design."""

    can_run = False

    @cached_property
    def _coverage(self) -> Coverage:
        surrogate = self.knowledge.surrogate
        return Coverage(surrogate.axes, surrogate.observations.true.rows)

    def on_sphere(self, radius: float) -> Runs:
        axes, designs = np.eye(self.dimensions), self.outlook.designs
        drawn = stream(0, "directions").standard_normal((_DIRECTIONS, self.dimensions))
        directions = np.vstack([axes, -axes, drawn / (np.linalg.norm(drawn, axis=1, keepdims=True) + 1e-300)])
        points = self.knowledge.inputs.outermost(self.knowledge.confidence).from_normal(radius * directions)
        return Runs.of(designs.repeat(len(points), axis=0), np.tile(points, (len(designs), 1)), PROBE)

    def _rows(self, runs: Runs) -> Array:
        return self.knowledge.surrogate.axes.arguments.rows(runs.designs, runs.points)

    @cached_property
    def _radius(self) -> float | None:
        """The greatest that is covered. None if not even the designs themselves are."""
        found = None
        for radius in _RADII.tolist():
            if not self._coverage.holds(self._rows(self.on_sphere(radius))).all():
                break
            found = radius
        return found

    @property
    def unseen_risk(self) -> float:
        return 1.0 if self._radius is None else float(ndtr(-self._radius)) * bool(self.dimensions)

    @property
    def needed_risk(self) -> float:
        """Where no tail is asked for, the table should reach a standard deviation."""
        return self.outlook.risk or float(ndtr(-1))

    @property
    def owed(self) -> int:
        return int(self.unseen_risk > self.needed_risk)

    @cached_property
    def uncovered(self) -> Runs:
        radius = _RADII[min(int((ndtr(-_RADII) > self.needed_risk).sum()), len(_RADII) - 1)]
        runs = self.on_sphere(radius)
        return runs[~self._coverage.holds(self._rows(runs))]

    @property
    def lack(self) -> str:
        axes = self.knowledge.surrogate.axes
        beyond = np.flatnonzero(self._coverage.is_beyond(self._rows(self.uncovered)).any(axis=0)).tolist()
        where = f"in {listed(axes.names_of(beyond))}" if beyond else "in a mix of values that no row has"
        reach = (
            ""
            if self._radius is None
            else f" It reaches a risk of {self.unseen_risk:.2g}, and {self.needed_risk:.2g} is needed."
        )
        return f"The answer lies outside what the table covers, {where}.{reach} Make the runs in suggested.csv."

    @property
    def sentence(self) -> str:
        return (
            f"This rests on a cross-validated fit of the table's {self.knowledge.surrogate.observations.successes:,} "
            f"runs, which cover the inputs down to a risk of {self.unseen_risk:.2g}. No new run has tested it."
        )


class TableLearner(Learner):
    fitter: _CrossValidated

    def __init__(self, lesson: Lesson, solver: Solver) -> None:
        super().__init__(replace(lesson, budget=0), solver)
        self.fitter = _CrossValidated(self.lesson, solver)

    def vouching(self, record: Record, outlook: Outlook) -> Vouching:
        return _ByCoverage(self.goal, outlook, record, self.fitter.knowledge(record), self.lesson.probes)

    def _planned(self, record: Record, outlook: Outlook, rng: np.random.Generator) -> Record:
        is_last = record.turn >= _ROUNDS or np.array_equal(outlook.focus, record.focus)
        record = replace(record, focus=outlook.focus, gain=outlook.gain, tolerance=self.goal.tolerance)
        return replace(record, ending="converged" * is_last)

    def quality(self, record: Record, designs: Array) -> tuple[FitQuality, Table | None]:
        surrogate, (real, foreseen, _) = self.fitter.surrogate, self.fitter.held_out
        elements, rms = (
            surrogate.observations.elements,
            np.sqrt(((real - foreseen).clip(-1e150, 1e150) ** 2).mean(axis=0)),
        )
        names, share = (
            list(map(surrogate.observations.name_of, elements)),
            float((rms / (real.std(axis=0) + 1e-300)).max()),
        )
        outputs = {name: OutputQuality.of(surrogate.fits[element]) for name, element in zip(names, elements)}
        table = {"series": np.repeat(names, len(real)), "model": real.T.ravel(), "fit": foreseen.T.ravel()}
        return FitQuality(outputs, len(real), dict(zip(names, rms)), share, share > POOR), table

    def suggested(self, record: Record, vouching: Vouching, remarks: Remarks) -> Table | None:
        assert isinstance(vouching, _ByCoverage)
        outlook, knowledge = vouching.outlook, vouching.knowledge
        if vouching.owed:
            remarks.warn(f"{vouching.lack} Its values are extrapolated.")
        elif outlook.gain <= 1:
            return None
        count = self.lesson.parallel or max(_LEAST_SUGGESTED, int(GROWTH * len(self.fitter.reused[0])))
        runs = vouching.uncovered[:0]
        if outlook.targets:
            runs = choose(
                knowledge, outlook.tests + outlook.targets, count, runs, knowledge.rng("suggested"), outlook.moved
            )
        rows = np.vstack([self._rows(runs), self._rows(vouching.uncovered[: 2 * vouching.dimensions + 1])])
        remarks.note(
            f"suggested.csv holds the {len(rows):,} runs that would help most. Fill in a copy, and add that to reuse."
        )
        blank = {name: np.full(len(rows), np.nan) for name in self.lesson.model.derived.sources(self.lesson.outputs)}
        return self.arguments.layout.table(rows) | blank


def learner_for(lesson: Lesson, solver: Solver) -> Learner:
    return (TableLearner if lesson.model.is_table else Learner)(lesson, solver)
