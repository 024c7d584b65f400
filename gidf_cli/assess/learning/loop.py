"""The learning loop: fit the runs, ask the goal what is in doubt, run the model there, and stop when nothing is.

It ends when more runs could gain less than the tolerance in two rounds in a row, and the verdict is earned. It keeps
back the runs that a verdict needs, so that a budget which ends first still buys one.
"""

import math
from dataclasses import replace

import numpy as np

from gidf_cli.assess.learning.choosing import choose
from gidf_cli.assess.learning.fitting import Fitter
from gidf_cli.assess.learning.goal import Outlook
from gidf_cli.assess.learning.lesson import Lesson, Solver
from gidf_cli.assess.learning.observations import Observations
from gidf_cli.assess.learning.probes import FOLLOW_UPS, follow_ups, value_probes
from gidf_cli.assess.learning.record import FOLLOW_UP, INITIAL, LEARNING, PROBE, Record, Runs
from gidf_cli.assess.learning.reporting import FitQuality, quality_of
from gidf_cli.assess.learning.vouching import TESTS, Vouching, agreement
from gidf_cli.base.arrays import Array, Table
from gidf_cli.base.errors import RunError
from gidf_cli.base.remarks import Remarks
from gidf_cli.base.seeds import stream
from gidf_cli.execution.flight import batch_and_window
from gidf_cli.problem.query import Query

GROWTH = 0.12
"""A batch, as a share of the runs so far. The rounds then grow only as the logarithm of the budget."""
_COARSE_GROWTH = 0.25  # the same for a batch that may hold coarse runs, whose cost would allow far more
_INITIAL_AN_AXIS = 2  # runs: a slope along each axis, and as many again to judge it by
_AMPLE_AN_AXIS, _AMPLE_SHARE = 12, 0.08
"""A search takes up to so many, within this share of its budget: a fit of fewer can be sure of itself between two
dips.
"""
_GRADIENT_AXES = 2  # what all the axes that have derivatives count as: one run gives their slopes, and more their bends
_FINE_SHARE = 0.25  # of the initial design, which is run at every level. It has only to show how they differ
_INITIAL_SHARE = 0.4  # of the budget, at most
_FLAT_WIDER = 1.7  # again, while no output has changed: one run in a hundred then passes 6 deviates on each axis
_LEAST_SUCCESSES = 4
_SPARE_RUNS = 512  # drawn, to find some that have not been made
_BOLD_SHARE = 0.3  # of the budget
_RESERVE_SHARES = (0.6, 0.75)
"""Of the budget, without gradients and with them: a verdict that would take more is not tried for."""


class Learner:
    def __init__(self, lesson: Lesson, solver: Solver) -> None:
        self.lesson, self.solver, self.goal, self.inputs = lesson, solver, lesson.goal, lesson.inputs
        self.arguments, self.fitter = lesson.model.arguments, Fitter(lesson, solver)

    def start(self, focus: Array) -> Record:
        return Record.new(self.lesson.variables, self.inputs.size, len(self.arguments.layout.columns), focus)

    def adopting(self, record: Record) -> Record:
        """With the runs that the journal holds: those of an earlier release, or from before a formula changed."""
        rows = self.solver.known(self.lesson.outputs, own=True)[0]
        self.solver.count = max(self.solver.count, self.lesson.first + len(rows))
        self.solver.discount = max(self.solver.discount, len(rows) - self.arguments.cost(rows))
        return replace(record, adopted=rows)

    def _rows(self, runs: Runs) -> Array:
        return self.arguments.rows(runs.designs, runs.points)

    def paid(self, record: Record) -> float:
        """In runs of the last level."""
        return self.arguments.cost(record.adopted) + self.arguments.cost(record.rows)

    def _committed(self, record: Record) -> float:
        return self.paid(record) + self.arguments.cost(self._rows(record.flight))

    def spent(self, record: Record) -> int:
        """With what is in flight, in whole runs of the last level."""
        return math.ceil(round(self._committed(record), 6))

    def _axes(self, observations: Observations) -> int:
        """How many axes' worth the runs have to learn one by one."""
        axes = self.fitter.axes
        return min(len(axes), observations.axes_without_gradients(axes.columns) + _GRADIENT_AXES)

    def _query(self, runs: Runs) -> Query:
        """A failure far out in a tail must not stop the run."""
        return replace(
            Query.of_outputs(self.lesson.outputs),
            exploratory=self.lesson.is_exploratory or bool((runs.purposes != INITIAL).any()),
        )

    def _landed(self, record: Record) -> Record:
        """Takes the oldest batch in flight, and compares it with what the fit expected."""
        before = None if record.last_focus is None else self.fitter.knowledge(record)
        self.fitter.observations(record)
        runs, rest = record.flight[: record.sizes[0]], record.flight[record.sizes[0] :]
        if len(rest):
            self.solver.begin(self._query(record.flight), record.flight.designs, record.flight.points)
        self.fitter.results += self.solver.results(self._query(runs), runs.designs, runs.points)
        rows = self.arguments.rows(runs.designs, runs.points)
        landed = replace(
            record, done=record.done + runs, rows=np.vstack([record.rows, rows]), flight=rest, sizes=record.sizes[1:]
        )
        observations, agreed = self.fitter.observations(landed), np.zeros(len(runs), dtype=bool)
        predicted, surprises = np.full((2, len(runs), len(record.elements)), np.nan)
        if before is not None and before.surrogate.observations.elements == observations.elements:
            values, made = observations.values[-len(runs) :], observations.rows[-len(runs) :]
            for column, element in enumerate(observations.elements):
                fit = before.surrogate.fits[element]
                mean, deviation = fit.process.with_deviation(before.surrogate.sites(made, element))
                predicted[:, column], surprises[:, column] = (
                    fit.back(mean),
                    fit.surprises(values[:, column], mean, deviation),
                )
            if not np.array_equal(made, rows):  # a test is of the point that was asked for
                values = values + before.surrogate.values_at(rows) - predicted
            agreed = agreement(before, runs, values)
        return replace(
            landed,
            agreed=np.append(record.agreed, agreed),
            predicted=np.vstack([record.predicted, predicted]),
            surprises=np.vstack([record.surprises, surprises]),
        )

    def _launched(self, record: Record, runs: Runs, batch: int | None) -> Record:
        """With no `batch`, the next step waits for all that is in flight. Runs that cannot be paid for are left out."""
        costs = np.cumsum(self.arguments.shares[self.arguments.levels(self._rows(runs))])
        runs = runs[costs <= self.lesson.budget - self._committed(record) + 1e-9]
        flight = record.flight + runs
        if batch is None:
            return replace(record, flight=flight, sizes=(len(flight),) if len(flight) else ())
        sizes = tuple(min(batch, len(runs) - start) for start in range(0, len(runs), batch))
        return replace(record, flight=flight, sizes=record.sizes + sizes)

    def _batch(self, size: int) -> int | None:
        """Runs by hand land together. So do those of several levels, whose count says little of their time."""
        return None if self.arguments.fidelity or not self.lesson.model.is_launched else size

    def _batch_and_window(self, usual: int) -> tuple[int, int]:
        parallel = self.lesson.parallel
        if self.lesson.model.is_launched or parallel is None:
            return batch_and_window(parallel, usual)
        return (whole := parallel * max(round(usual / parallel), 1)), whole

    def _initial(self, record: Record, count: int, is_flat: bool, rng: np.random.Generator) -> Runs:
        designs, deviates = self.lesson.spread_out(count, rng, record.focus)
        if is_flat:
            return Runs.of(designs, self.inputs.from_normal(_FLAT_WIDER * deviates), FOLLOW_UP)
        if not self.spent(record):  # the user's starting designs
            starts = record.focus[
                np.linspace(0, len(record.focus) - 1, min(len(record.focus), 1 + count // 4)).astype(int)
            ]
            designs[: len(starts)] = starts
        return Runs.of(designs, self.inputs.from_normal(deviates), INITIAL)

    def _coarse_initial(self, record: Record, observations: Observations, fine: Runs, rng: np.random.Generator) -> Runs:
        """Each coarser level gets the fine runs' points. The coarsest also gets those that the fine level is spared."""
        if (fidelity := self.arguments.fidelity) is None:
            return fine[:0]
        made = self.arguments.levels(np.vstack([observations.rows, self._rows(record.flight)]))
        owed = self._initial_size(observations, fidelity.shares[0]) - np.count_nonzero(made == 0) - len(fine)
        designs, deviates = self.lesson.spread_out(max(int(owed), 1), rng, record.focus)
        more = Runs.of(designs, self.inputs.from_normal(deviates), INITIAL)[: max(int(owed), 0)]
        twins = [fine.at_level(fidelity, level) for level in range(len(fidelity.values) - 1)]
        return sum(twins, fine[:0]) + more.at_level(fidelity, 0)

    def _initial_size(self, observations: Observations, share: float = 1.0) -> int:
        """For a fit from nothing, of a level whose runs cost this share."""
        every, axes = (self.lesson.budget + len(self.fitter.reused[0])) / share, self._axes(observations)
        ends = self.goal.designs(np.array([[0.0], [1.0]]) * np.ones(self.lesson.variables))
        ample = min(_AMPLE_AN_AXIS * axes, _AMPLE_SHARE * every) if (ends[0] != ends[1]).any() else 0
        return int(min(max(_INITIAL_AN_AXIS * (axes + 1), ample), _INITIAL_SHARE * every))

    def _initial_owed(self, record: Record, observations: Observations) -> int:
        """Of the last level."""
        wanted, made = self._initial_size(observations), len(observations.true.rows)
        if self.arguments.fidelity:
            wanted = min(wanted, max(int(_FINE_SHARE * wanted), 2 * _LEAST_SUCCESSES))
        flying = int(
            np.count_nonzero(self.arguments.levels(self._rows(record.flight)) == len(self.arguments.shares) - 1)
        )
        owed, more = max(wanted - made, _LEAST_SUCCESSES - observations.successes) - flying, 1 + made // 2
        if observations.successes < _LEAST_SUCCESSES:
            return max(owed, more)
        if observations.is_flat:  # it looks for any change, with all but what a verdict needs
            kept = len(self.lesson.probes) + FOLLOW_UPS + 2 * TESTS * len(self.lesson.criteria.constraints)
            return max(owed, min(more, self.lesson.budget - self.spent(record) - kept))
        return owed

    def vouching(self, record: Record, outlook: Outlook) -> Vouching:
        return Vouching(self.goal, outlook, record, self.fitter.knowledge(record), self.lesson.probes)

    def _verdict_runs(self, record: Record, vouching: Vouching, rng: np.random.Generator) -> Record:
        knowledge, runs, probed = self.fitter.knowledge(record), record.flight[:0], [record.probed]
        probes, seed, risk = vouching.probes, self.lesson.seed, vouching.outlook.risk or 0.0
        inputs = self.inputs.outermost(self.lesson.confidence)
        for number, place in vouching.leads:
            deviates = follow_ups(probes.at(record.probed[number, -1], seed, number)[place])
            runs += Runs.of(record.probed[number, :-1], inputs.from_normal(deviates), FOLLOW_UP)
        for number, design in enumerate(vouching.designs_to_probe, len(record.probed)):
            runs += Runs.of(design, inputs.from_normal(probes.at(risk, seed, number)), PROBE)
            runs += Runs.of(design, value_probes(self.inputs, risk), FOLLOW_UP)
            probed.append(np.append(design, risk))
        for test, count in vouching.tests_owed:
            runs += choose(knowledge, [test], count, record.flight, rng)
        return self._launched(replace(record, probed=np.vstack(probed), followed=len(record.probed)), runs, None)

    def outlook(self, record: Record) -> Outlook:
        assert record.last_focus is not None
        near = record.held_near if record.budget == self.lesson.budget else None
        return self.goal.outlook(self.fitter.knowledge(record), record.last_focus, near, self._boldness(record))

    def _boldness(self, record: Record) -> float:
        """1 at first, and then falling to 0: what a late search finds far away could no longer be followed up."""
        unspent = 1 - self.paid(record) / max(self.lesson.budget, 1)
        return float(np.clip(unspent / (1 - _BOLD_SHARE), 0, 1)) ** 3

    def _learning_runs(self, record: Record, outlook: Outlook, count: int, rng: np.random.Generator) -> Runs:
        exploring = [replace(own, weight=own.weight * self._boldness(record)) for own in outlook.exploring]
        knowledge = self.fitter.knowledge(record)
        most = max(count, int(_COARSE_GROWTH * len(knowledge.surrogate.observations.rows)))
        most = most if self.arguments.fidelity else count
        runs = choose(knowledge, outlook.targets + exploring, count, record.flight, rng, outlook.moved, most)
        # With discrete variables the best candidates may all have been run. Any new run then teaches more.
        designs, deviates = self.lesson.spread_out(_SPARE_RUNS, rng)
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
        held_near = record.held_near if record.budget == lesson.budget else None
        if held_near is not None and not record.settled:  # the outlook no longer looks at what is farther off
            is_settled, outlook = False, replace(outlook, gain=max(outlook.gain, record.gain))
        record = replace(record, focus=outlook.focus, gain=outlook.gain, settled=(record.settled + 1) * is_settled)
        record = replace(record, held_near=held_near, budget=lesson.budget, tolerance=self.goal.tolerance)
        is_done = (is_settled and not vouching.owed) or not outlook.targets
        would_end = is_done and record.settled >= 2 and left > 0 and not len(record.flight)
        if would_end and (
            doubts := self.goal.second_look(self.fitter.knowledge(record), outlook, vouching.unseen_risk)
        ):
            outlook, record = replace(outlook, targets=doubts, tests=doubts), replace(record, settled=0)
            is_settled = is_done = False
        if left <= 0 or (is_done and (record.settled >= 2 or not outlook.targets)):
            if len(record.flight):
                return self._launched(record, record.flight[:0], None)
            return replace(record, ending="converged" if is_done else "budget")
        reserve = vouching.reserve
        share = 1 if len(self.fitter.reused[0]) else _RESERVE_SHARES[lesson.model.has_gradients]
        if reserve > share * lesson.budget or self.arguments.is_noisy:
            reserve = 0
        is_closing = 0 < left <= reserve
        if (is_settled or is_closing or vouching.leads) and 0 < vouching.owed <= left and not self.arguments.is_noisy:
            record = self._verdict_runs(record, vouching, rng)
        elif is_closing:
            runs = choose(
                self.fitter.knowledge(record), outlook.tests or outlook.targets, -(-left // 2), record.flight, rng
            )
            record = self._launched(record, runs, None)
        else:
            axes = self._axes(self.fitter.knowledge(record).surrogate.observations)
            usual = max(2, axes // 3, int(GROWTH * (self.spent(record) + len(self.fitter.reused[0]) // 4)))
            batch, window = self._batch_and_window(usual)
            count = min(max(batch, window - len(record.flight)), left - reserve)
            record = self._launched(record, self._learning_runs(record, outlook, count, rng), self._batch(batch))
        probed = self.vouching(record, outlook).probed
        if len(probed) and lesson.budget - self.spent(record) < vouching.probes_a_design + 2 * vouching.all_tests:
            return replace(record, held_near=probed[-1, :-1])
        return record

    def quality(self, record: Record, designs: Array) -> tuple[FitQuality, Table | None]:
        return quality_of(
            self.fitter.knowledge(record), record, designs, self.goal.is_near(record.done.designs, designs)
        )

    def suggested(self, record: Record, vouching: Vouching, remarks: Remarks) -> Table | None:
        """The runs that would help most, if it cannot ask for them itself."""
        return None

    def has_ended(self, record: Record) -> bool:
        return bool(record.ending) and (record.budget, record.tolerance) == (self.lesson.budget, self.goal.tolerance)

    def step(self, record: Record) -> tuple[Record, Outlook | None]:
        """Waits for the oldest batch and plans the next, which it leaves for the next step to run.

        So a checkpoint between two steps names every run that can have been paid for.
        """
        if record.sizes:
            record = self._landed(record)
        record, observations = replace(record, turn=record.turn + 1, ending=""), self.fitter.observations(record)
        rng, left = stream(self.lesson.seed, "learner", record.turn), self.lesson.budget - self.spent(record)
        if (count := min(self._initial_owed(record, observations), left)) > 0:
            batch, window = self._batch_and_window(count)
            spare = int(_INITIAL_SHARE * self.lesson.budget) - self.spent(record)
            runs = self._initial(record, max(count, min(window - len(record.flight), spare)), observations.is_flat, rng)
            runs += self._coarse_initial(record, observations, runs, rng)
            return self._launched(replace(record, last_focus=None), runs, self._batch(batch)), None
        if observations.successes < 2 and len(record.flight):
            return record, None
        if observations.successes < 2:
            raise RunError(
                "Fewer than two evaluations succeeded, so there is nothing to fit. Narrow the bounds, or raise "
                "the budget."
            )
        record = self.fitter.refitted(record, observations)
        outlook = self.outlook(record)
        return self._planned(record, outlook, rng), outlook
