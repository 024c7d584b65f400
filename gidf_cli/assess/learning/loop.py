"""The learning loop: fit the runs, ask the goal what is in doubt, run the model there, and stop when nothing is.

It ends when more runs could gain less than the tolerance in two rounds in a row, and the verdict is earned. It keeps
back the runs that a verdict needs, so that a budget which ends first still buys one.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.special import ndtri

from gidf_cli.assess.learning.axes import Axes
from gidf_cli.assess.learning.choosing import choose
from gidf_cli.assess.learning.goal import Goal, Outlook
from gidf_cli.assess.learning.knowledge import CALIBRATING_RUNS, Knowledge
from gidf_cli.assess.learning.observations import Observations, observations_of
from gidf_cli.assess.learning.probes import FOLLOW_UPS, follow_ups, probe_count, probes, value_probes
from gidf_cli.assess.learning.record import FOLLOW_UP, INITIAL, LEARNING, PROBE, Record, Runs
from gidf_cli.assess.learning.surrogate import Surrogate
from gidf_cli.assess.learning.vouching import TESTS, Vouching, agreement
from gidf_cli.base.arrays import Array
from gidf_cli.base.errors import RunError
from gidf_cli.base.seeds import stream
from gidf_cli.execution.flight import batch_and_window
from gidf_cli.models.model import Model, Result
from gidf_cli.problem.criteria import Criteria
from gidf_cli.problem.query import Query
from gidf_cli.uncertainty.inputs import Inputs
from gidf_cli.uncertainty.samplers import sobol

GROWTH = 0.12
"""A batch, as a share of the runs so far. The rounds then grow only as the logarithm of the budget."""
_INITIAL_AN_AXIS = 2  # runs: a slope along each axis, and as many again to judge it by
_AMPLE_AN_AXIS, _AMPLE_SHARE = 12, 0.08
"""A search takes up to so many, within this share of its budget: a fit of fewer can be sure of itself between two
dips.
"""
_INITIAL_SHARE = 0.4  # of the budget, at most
_WIDER = 1.5  # times the inputs' own spread, so that the initial design reaches toward their tails
_LEAST_SUCCESSES = 4
_SURVEY = 512
_REACH = 5.0  # deviates: an argument that stays positive so far out may be taken in logarithms
_GREATEST_SURPRISE = 10.0  # deviations: one wild residual should not outlast the refit that it causes
_BOLD_SHARE = 0.3  # of the budget
_RESERVE_SHARE = 0.6  # of the budget: a verdict that would take more is not tried for


class Solver(Protocol):
    """The model, run one row at a time, with its journal."""

    count: int

    def begin(self, query: Query, designs: Array, points: Array) -> None: ...

    def results(self, query: Query, designs: Array, points: Array) -> list[Result]: ...

    def recalled(self, names: tuple[str, ...], rows: Array, order: int) -> list[Result]: ...

    def known(self, names: tuple[str, ...], own: bool) -> tuple[Array, list[Result]]: ...


@dataclass(frozen=True, eq=False)
class Lesson:
    """What is to be learnt, and with what. `budget` counts every run of the learner's, those before a resume too."""

    model: Model
    inputs: Inputs
    criteria: Criteria
    outputs: tuple[str, ...]
    goal: Goal
    budget: int
    confidence: float
    seed: int
    parallel: int | None = None
    is_exploratory: bool = False
    """Whether even the initial design is a trial of far points, where a failure must not stop the run."""
    first: int = 0
    """The evaluations that the run had made before."""


class Learner:
    def __init__(self, lesson: Lesson, solver: Solver) -> None:
        self.lesson, self.solver, self.goal, self.inputs = lesson, solver, lesson.goal, lesson.inputs
        self.arguments, self._variables = lesson.model.arguments, len(lesson.criteria.layout.columns)
        self._results: list[Result] = []
        self._latest: Knowledge | None = None

    def start(self, focus: Array) -> Record:
        return Record.new(self._variables, self.inputs.size, len(self.arguments.layout.columns), focus)

    def adopting(self, record: Record) -> Record:
        """With the runs that the journal holds: those of an earlier release, or from before a formula changed."""
        rows = self.solver.known(self.lesson.outputs, own=True)[0]
        self.solver.count = max(self.solver.count, self.lesson.first + len(rows))
        return replace(record, adopted=rows)

    # The table and the fit

    @cached_property
    def reused(self) -> tuple[Array, list[Result]]:
        return self.solver.known(self.lesson.outputs, own=False)

    def observations(self, record: Record) -> Observations:
        own = np.vstack([record.adopted, record.rows])
        if (had := len(self._results)) < len(own):
            self._results += self.solver.recalled(self.lesson.outputs, own[had:], self.lesson.first + had)
        rows, results = np.vstack([self.reused[0], own]), [*self.reused[1], *self._results[: len(own)]]
        return observations_of(self.lesson.model, self.lesson.outputs, rows, results)

    def _spread_out(self, count: int, rng: np.random.Generator, width: float = _WIDER) -> tuple[Array, Array]:
        unit, levels = np.hsplit(sobol(count, self._variables + len(self.inputs.varying), rng), [self._variables])
        return self.goal.designs(unit), width * ndtri(levels)

    @cached_property
    def axes(self) -> Axes:
        designs, deviates = self._spread_out(_SURVEY, stream(0, "survey"))
        usual = self.arguments.rows(designs, self.inputs.from_normal(deviates.clip(-_REACH, _REACH)))
        far = self.arguments.rows(designs, self.inputs.from_scores(_REACH * np.sign(deviates)))
        return Axes(self.arguments, usual, np.vstack([far, self.reused[0]]))

    def _inflation(self, record: Record, focus: Array) -> Array:
        """For each element, the root mean square of the latest standardised residuals near the best design."""
        bears = (record.done.purposes >= LEARNING) & self.goal.is_near(
            record.done.designs, focus[:1] if self.goal.is_local else focus
        )
        latest = record.surprises[bears & ~np.isnan(record.surprises).any(axis=1)][-CALIBRATING_RUNS:]
        squares = latest.clip(-_GREATEST_SURPRISE, _GREATEST_SURPRISE) ** 2
        return np.sqrt(np.maximum(squares.sum(axis=0) / max(len(latest), 1), 1))

    def _fitted(self, record: Record, observations: Observations, centre: Array, is_tuned: bool) -> Knowledge:
        lesson, names = self.lesson, dict(zip(map(str, observations.elements), observations.elements))
        forms = {names[name]: form for name, form in zip(record.elements, record.forms) if name in names}
        has_centre = self.goal.is_local and len(centre) > 0
        design = centre[0] if len(centre) else self.goal.designs(np.full((1, self._variables), 0.5))[0]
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

    def _refitted(self, record: Record, observations: Observations) -> Record:
        centre = record.focus
        fits = self._fitted(record, observations, centre, is_tuned=False).surrogate.fits
        elements, forms = tuple(map(str, observations.elements)), tuple(fits[key].form for key in observations.elements)
        if elements != record.elements:
            blank = np.full((len(record.done), len(elements)), np.nan)
            record = replace(record, predicted=blank, surprises=blank)
        return replace(record, elements=elements, forms=forms, last_focus=centre)

    # Runs

    def spent(self, record: Record) -> int:
        return len(record.adopted) + len(record.done) + len(record.flight)

    def _query(self, runs: Runs) -> Query:
        """A failure far out in a tail must not stop the run."""
        return replace(
            Query.of_outputs(self.lesson.outputs),
            exploratory=self.lesson.is_exploratory or bool((runs.purposes != INITIAL).any()),
        )

    def _landed(self, record: Record) -> Record:
        """Takes the oldest batch in flight, and compares it with what the fit expected."""
        before = None if record.last_focus is None else self.knowledge(record)
        self.observations(record)
        runs, rest = record.flight[: record.sizes[0]], record.flight[record.sizes[0] :]
        if len(rest):
            self.solver.begin(self._query(record.flight), record.flight.designs, record.flight.points)
        self._results += self.solver.results(self._query(runs), runs.designs, runs.points)
        rows = self.arguments.rows(runs.designs, runs.points)
        landed = replace(
            record, done=record.done + runs, rows=np.vstack([record.rows, rows]), flight=rest, sizes=record.sizes[1:]
        )
        observations, agreed = self.observations(landed), np.zeros(len(runs), dtype=bool)
        predicted, surprises = np.full((2, len(runs), len(record.elements)), np.nan)
        if before is not None and before.surrogate.observations.elements == observations.elements:
            values = observations.values[-len(runs) :]
            agreed = agreement(before, runs, values)
            for column, element in enumerate(observations.elements):
                fit = before.surrogate.fits[element]
                mean, deviation = fit.kriging.with_deviation(before.surrogate.sites(rows, element))
                predicted[:, column], surprises[:, column] = (
                    fit.back(mean),
                    fit.surprises(values[:, column], mean, deviation),
                )
        return replace(
            landed,
            agreed=np.append(record.agreed, agreed),
            predicted=np.vstack([record.predicted, predicted]),
            surprises=np.vstack([record.surprises, surprises]),
        )

    def _launched(self, record: Record, runs: Runs, batch: int | None) -> Record:
        """With no `batch`, the next step waits for all that is in flight."""
        flight = record.flight + runs
        if batch is None:
            return replace(record, flight=flight, sizes=(len(flight),) if len(flight) else ())
        sizes = tuple(min(batch, len(runs) - start) for start in range(0, len(runs), batch))
        return replace(record, flight=flight, sizes=record.sizes + sizes)

    def _initial(self, record: Record, count: int, rng: np.random.Generator) -> Runs:
        designs, deviates = self._spread_out(count, rng)
        if not self.spent(record):  # the user's starting designs
            starts = record.focus[
                np.linspace(0, len(record.focus) - 1, min(len(record.focus), 1 + count // 4)).astype(int)
            ]
            designs[: len(starts)] = starts
        return Runs.of(designs, self.inputs.from_normal(deviates), INITIAL)

    def _initial_owed(self, record: Record, observations: Observations) -> int:
        every, designs = (
            self.lesson.budget + len(self.reused[0]),
            self.goal.designs(np.array([[0.0], [1.0]]) * np.ones(self._variables)),
        )
        ample = min(_AMPLE_AN_AXIS * len(self.axes), _AMPLE_SHARE * every) if (designs[0] != designs[1]).any() else 0
        wanted = int(min(max(_INITIAL_AN_AXIS * (len(self.axes) + 1), ample), _INITIAL_SHARE * every))
        owed = max(wanted - len(observations.rows), _LEAST_SUCCESSES - observations.successes) - len(record.flight)
        is_flat = observations.successes and not np.ptp(observations.values[~observations.failed], axis=0).any()
        more = 1 + len(observations.rows) // 2
        if observations.successes < _LEAST_SUCCESSES:
            return max(owed, more)
        if is_flat and not observations.failed.any():  # it looks for any change, with all but what a verdict needs
            kept = (
                probe_count(len(self.inputs.varying)) + FOLLOW_UPS + 2 * TESTS * len(self.lesson.criteria.constraints)
            )
            return max(owed, min(more, self.lesson.budget - self.spent(record) - kept))
        return owed

    def vouching(self, record: Record, outlook: Outlook) -> Vouching:
        return Vouching(self.goal, outlook, record, self.knowledge(record))

    def _verdict_runs(self, record: Record, vouching: Vouching, rng: np.random.Generator) -> Record:
        knowledge, runs, probed = self.knowledge(record), record.flight[:0], [record.probed]
        dimensions, seed, risk = vouching.dimensions, self.lesson.seed, vouching.outlook.risk or 0.0
        for number, place in vouching.leads:
            deviates = follow_ups(probes(dimensions, record.probed[number, -1], seed, number)[place])
            runs += Runs.of(record.probed[number, :-1], self.inputs.from_normal(deviates), FOLLOW_UP)
        for number, design in enumerate(vouching.designs_to_probe, len(record.probed)):
            runs += Runs.of(design, self.inputs.from_normal(probes(dimensions, risk, seed, number)), PROBE)
            runs += Runs.of(design, value_probes(self.inputs, risk), FOLLOW_UP)
            probed.append(np.append(design, risk))
        for test, count in vouching.tests_owed:
            runs += choose(knowledge, [test], count, record.flight, rng)
        return self._launched(replace(record, probed=np.vstack(probed), followed=len(record.probed)), runs, None)

    def outlook(self, record: Record) -> Outlook:
        assert record.last_focus is not None
        near = record.held_near if record.budget == self.lesson.budget else None
        return self.goal.outlook(self.knowledge(record), record.last_focus, near, self._boldness(record))

    def _boldness(self, record: Record) -> float:
        """1 at first, and then falling to 0: what a late search finds far away could no longer be followed up."""
        unspent = 1 - (len(record.adopted) + len(record.done)) / max(self.lesson.budget, 1)
        return float(np.clip(unspent / (1 - _BOLD_SHARE), 0, 1)) ** 3

    def _learning_runs(self, record: Record, outlook: Outlook, count: int, rng: np.random.Generator) -> Runs:
        exploring = [replace(own, weight=own.weight * self._boldness(record)) for own in outlook.exploring]
        knowledge = self.knowledge(record)
        runs = choose(knowledge, outlook.targets + exploring, count, record.flight, rng, outlook.moved)
        # With discrete variables the best candidates may all have been run. Any new run then teaches more.
        designs, deviates = self._spread_out(_SURVEY, rng)
        offered = runs + Runs.of(designs, self.inputs.from_normal(deviates), LEARNING)
        seen = knowledge.surrogate.observations.rows
        firsts = np.unique(
            np.vstack([seen, self.arguments.rows(offered.designs, offered.points)]), axis=0, return_index=True
        )[1]
        new = np.sort(firsts[firsts >= len(seen)]) - len(seen)
        return offered[new[: len(runs)]] if len(new) else runs

    def _planned(self, record: Record, outlook: Outlook, rng: np.random.Generator) -> Record:
        lesson, vouching = self.lesson, self.vouching(record, outlook)
        left, is_settled = lesson.budget - self.spent(record), outlook.gain <= 1 and self.goal.tolerance > 0
        record = replace(record, focus=outlook.focus, gain=outlook.gain, settled=(record.settled + 1) * is_settled)
        if record.budget != lesson.budget:
            record = replace(record, held_near=None)
        record = replace(record, budget=lesson.budget, tolerance=self.goal.tolerance)
        is_done = (is_settled and not vouching.owed) or not outlook.targets
        would_end = is_done and record.settled >= 2 and left > 0 and not len(record.flight)
        if would_end and (doubts := self.goal.second_look(self.knowledge(record), outlook, vouching.unseen_risk)):
            outlook, record = replace(outlook, targets=doubts, tests=doubts), replace(record, settled=0)
            is_settled = is_done = False
        if left <= 0 or (is_done and (record.settled >= 2 or not outlook.targets)):
            if len(record.flight):
                return self._launched(record, record.flight[:0], None)
            return replace(record, ending="converged" if is_done else "budget")
        reserve = vouching.reserve
        if reserve > (1 if len(self.reused[0]) else _RESERVE_SHARE) * lesson.budget or self.arguments.is_noisy:
            reserve = 0
        is_closing = 0 < left <= reserve
        if (is_settled or is_closing or vouching.leads) and 0 < vouching.owed <= left and not self.arguments.is_noisy:
            record = self._verdict_runs(record, vouching, rng)
        elif is_closing:
            runs = choose(self.knowledge(record), outlook.tests or outlook.targets, -(-left // 2), record.flight, rng)
            record = self._launched(record, runs, None)
        else:
            usual = max(2, len(self.axes) // 3, int(GROWTH * (self.spent(record) + len(self.reused[0]) // 4)))
            batch, window = batch_and_window(lesson.parallel, usual)
            count = min(max(batch, window - len(record.flight)), left - reserve)
            record = self._launched(record, self._learning_runs(record, outlook, count, rng), batch)
        probed = self.vouching(record, outlook).probed
        if len(probed) and lesson.budget - self.spent(record) < vouching.probes_a_design + 2 * vouching.all_tests:
            return replace(record, held_near=probed[-1, :-1])
        return record

    def has_ended(self, record: Record) -> bool:
        return bool(record.ending) and (record.budget, record.tolerance) == (self.lesson.budget, self.goal.tolerance)

    def step(self, record: Record) -> tuple[Record, Outlook | None]:
        """Waits for the oldest batch and plans the next, which it leaves for the next step to run.

        So a checkpoint between two steps names every run that can have been paid for.
        """
        if record.sizes:
            record = self._landed(record)
        record, observations = replace(record, turn=record.turn + 1, ending=""), self.observations(record)
        rng, left = stream(self.lesson.seed, "learner", record.turn), self.lesson.budget - self.spent(record)
        if (count := min(self._initial_owed(record, observations), left)) > 0:
            batch, window = batch_and_window(self.lesson.parallel, count)
            spare = int(_INITIAL_SHARE * self.lesson.budget) - self.spent(record)
            runs = self._initial(record, max(count, min(window - len(record.flight), spare)), rng)
            return self._launched(replace(record, last_focus=None), runs, batch), None
        if observations.successes < 2 and len(record.flight):
            return record, None
        if observations.successes < 2:
            raise RunError(
                "Fewer than two evaluations succeeded, so there is nothing to fit. Narrow the bounds, or raise "
                "the budget."
            )
        record = self._refitted(record, observations)
        outlook = self.outlook(record)
        return self._planned(record, outlook, rng), outlook
