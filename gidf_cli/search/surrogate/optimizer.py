"""`surrogate`: a search on fits of the model, for budgets of tens to a few thousand evaluations.

After a space-filling start, each round fits the outputs, searches the fit, and pays for the evaluations that would
teach most: about its best designs, and at first also where its error could hide better ones. The neighbourhood
narrows as the best designs settle. Each batch is predicted before it is fitted, which measures the fit's error.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr, ndtri

from gidf_cli.base.arrays import Array
from gidf_cli.base.errors import RunError
from gidf_cli.base.seeds import stream
from gidf_cli.problem.dominance import spread
from gidf_cli.problem.query import Query
from gidf_cli.problem.working import as_written, on_margins
from gidf_cli.search.archive import Archive, Scored
from gidf_cli.search.explanation import Explanation
from gidf_cli.search.flight import Flight, batch_and_window
from gidf_cli.search.interface import BUDGET_SPENT, Ending, Optimizer, Problem, Result, State
from gidf_cli.search.local.task import trial_query
from gidf_cli.search.surrogate.choosing import choose
from gidf_cli.search.surrogate.features import Features
from gidf_cli.search.surrogate.fitted_model import FittedModel
from gidf_cli.search.surrogate.fitting import Fitter, Tuning
from gidf_cli.search.surrogate.result import FittedResult
from gidf_cli.search.surrogate.searching import Found, Searcher
from gidf_cli.uncertainty.samplers import sobol

_FILLING_SHARE = 0.25  # of the budget
_FILLING_AN_AXIS = (2, 25)  # rows: the fewest that a fit can start from, and ample
_ROUNDS = (8, 24)  # for many rows, where each round is slow, and for few, where each row counts
_ROUND_ROWS = 3600  # rounds x rows
_EXPLORING_END, _LOCAL_START = 0.75, 0.45  # shares of the budget
_WIDER = 1.4  # times the inputs' own spread, so that the start reaches their tails
_RADII = (0.004, 0.15)  # of the neighbourhood, in each variable's scale
_NEIGHBOURS, _HOPEFULS = 30, 16
_LEAST_TRIAL = 8
_LEARNT, _HASTE = 0.01, 3  # misses below this share of a batch's spread make the next so many times as large


@dataclass(frozen=True, eq=False)
class SurrogateState(State):
    table: Array
    """The arguments and the outputs of each evaluation that this search has paid for."""
    flight: Flight
    starts: Array
    tunings: tuple[Tuning, ...]
    real: Array
    predicted: Array
    surprises: Array
    """The working series at the latest evaluations, the fit's values before it saw them, and each output's misses."""
    radius: float = _RADII[1]
    explanation: Explanation | None = None
    finished_at: int = 0
    """The budget for which the last search has been made."""
    takes_journal: bool = False

    version = 2


@dataclass(frozen=True, eq=False)
class FirstState(State):
    """What format 1 kept that still counts."""

    unit: Array
    points: Array
    outputs: Array


class Surrogate(Optimizer[SurrogateState]):
    earlier_state = FirstState

    def __init__(self, problem: Problem) -> None:
        self.problem, self.features, self.names = problem, Features(problem), problem.criteria.query.outputs
        self.working = on_margins(
            problem.criteria.with_certain_inlined(
                problem.model.certain_formulas(problem.criteria.query, problem.inputs)
            )
        )
        self._outputs, self._width = Query.of_outputs(self.names), len(problem.model.arguments.layout.columns)
        self._reused: Array | None = None

    def start(self) -> SurrogateState:
        problem, series = self.problem, np.empty((self.working.query.width, 0))
        table = np.empty((0, self._width + len(self.names)))
        return SurrogateState(
            0,
            Archive.empty(problem.criteria),
            table,
            Flight.none(problem),
            problem.starts,
            (),
            series,
            series,
            np.empty((len(self.names), 0)),
        )

    def carry_on(self, earlier: State) -> SurrogateState:
        assert isinstance(earlier, FirstState)
        table = np.hstack([self.problem.space.from_unit(earlier.unit), earlier.points, earlier.outputs.T])
        return replace(
            self.start(),
            generation=earlier.generation,
            archive=earlier.archive,
            table=table,
            starts=earlier.archive.front.unit[:60],
            finished_at=self.problem.budget.total if len(table) >= self.problem.budget.total else 0,
            takes_journal=True,
        )

    def _fitter(self, state: SurrogateState) -> Fitter:
        assert self._reused is not None
        front = state.archive.front.unit
        return Fitter(
            self.problem, self.features, np.vstack([self._reused, state.table]), front[spread(front, _NEIGHBOURS)]
        )

    def _unspent(self, state: SurrogateState) -> int:
        """One evaluation is left to see whether the model repeats itself."""
        return self.problem.budget.left - len(state.flight) - (1 if self.problem.checks_noise else 0)

    def _filling(self, state: SurrogateState, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        space, inputs = self.problem.space, self.problem.inputs
        unit, levels = np.hsplit(sobol(count, space.size + inputs.size, rng), [space.size])
        if not len(state.table) and not len(state.flight):
            starts = state.starts[spread(state.starts, max(1, count // 4))]
            unit[: len(starts)] = starts
        return space.repaired(unit), inputs.from_unit(ndtr(_WIDER * ndtri(levels)).clip(1e-5, 1 - 1e-5))

    def _unfilled(self, state: SurrogateState, table: Array) -> int:
        """How many more evaluations the start needs."""
        least, ample = (each * (len(self.features.columns) + 1) for each in _FILLING_AN_AXIS)
        share = _FILLING_SHARE * (self.problem.budget.total + len(table) - len(state.table))
        successes = int(np.isfinite(table).all(axis=1).sum())
        return max(int(np.clip(share, min(least, 2 * share), ample)) - len(table), min(4, least) - successes) - len(
            state.flight
        )

    def _searched(self, state: SurrogateState, is_last: bool) -> tuple[SurrogateState, Searcher, Found]:
        problem, fitter = self.problem, self._fitter(state)
        may_be_local = (
            len(fitter.focus) > 0
            and problem.budget.spent > _LOCAL_START * problem.budget.total
            and not problem.space.integer.any()
        )
        tunings = fitter.tunings(state.tunings, may_be_local)
        searcher = Searcher(
            fitter.model(tunings, state.surprises),
            self.working,
            state.starts,
            state.generation,
            any(own.is_local for own in tunings),
        )
        found = searcher.best(is_last)
        front, reserve = (
            Scored(own.unit, as_written(self.working, own.scores))
            for own in (found.archive.front, found.archive.reserve)
        )
        moved = (
            np.median(cdist(front.unit, fitter.focus, "chebyshev").min(axis=1))
            / problem.space.scales(front.unit[0]).mean()
            if len(fitter.focus)
            else _RADII[1]
        )
        radius = float(np.clip(max(moved, state.radius / 2), *_RADII))
        return (
            replace(
                state,
                archive=Archive(front, reserve),
                starts=found.starts,
                tunings=tunings,
                radius=radius,
                explanation=found.explanation,
            ),
            searcher,
            found,
        )

    def _neighbours(self, state: SurrogateState, rng: np.random.Generator) -> Array:
        """The best designs, their rivals, and designs within the radius of them."""
        space, front = self.problem.space, state.archive.front.unit
        best = front[spread(front, _NEIGHBOURS)] if len(front) > 1 else np.vstack([front, front, state.starts[:3]])
        near = np.resize(best, (len(best) + _NEIGHBOURS // 2, space.size))
        steps = rng.standard_normal(near.shape) * state.radius * rng.uniform(0.1, 1, (len(near), 1))
        near[len(best) :] += (steps * [space.scales(unit) for unit in near] * space.is_continuous)[len(best) :]
        return space.repaired(near.clip(0, 1))

    def _batch(
        self, state: SurrogateState, searcher: Searcher, found: Found, count: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        budget, (unit, points) = self.problem.budget, (state.flight.unit, state.flight.points)
        is_exploring = budget.spent + len(state.flight) < _EXPLORING_END * budget.total and not searcher.is_local
        exploring = (count + state.generation % 2) // 2 if is_exploring else 0
        for designs, wanted in (
            (searcher.hopefuls(max(_HOPEFULS, exploring)) if exploring else None, exploring),
            (self._neighbours(state, rng), count - exploring),
        ):
            if designs is not None and wanted:
                chosen = choose(found.deciding, designs, wanted, (unit, points), rng)
                unit, points = np.vstack([unit, chosen[0]]), np.vstack([points, chosen[1]])
        return unit[len(state.flight) :], points[len(state.flight) :]

    def _is_learnt(self, state: SurrogateState) -> bool:
        """Whether the latest batch held no surprise, so that the rest may come in fewer rounds."""
        misses = np.abs(state.real - state.predicted)
        return bool(misses.size and (misses.max(axis=1) <= _LEARNT * state.real.std(axis=1)).all())

    def _landed(self, state: SurrogateState, fit: FittedModel | None) -> SurrogateState:
        """Takes the oldest batch in flight."""
        flight, unit, points, outputs = state.flight.land(self.problem, self._outputs)
        designs = self.problem.space.from_unit(unit)
        rows = self.problem.model.arguments.rows(designs, points)
        state = replace(state, flight=flight, table=np.vstack([state.table, np.hstack([rows, outputs.T])]))
        if fit is None:
            return state
        query, x, kept = trial_query(self.working), self.features.of(rows), max(len(rows), _LEAST_TRIAL)
        claimed = [own.kriging.with_deviation(x) for own in fit.fits.values()]
        with np.errstate(all="ignore"):
            surprises = [
                (own.warp.forward(y) - mean) / deviation
                for own, y, (mean, deviation) in zip(fit.fits.values(), outputs, claimed)
            ]
        means = {name: own.warp.back(mean) for (name, own), (mean, _) in zip(fit.fits.items(), claimed)}
        series = [query.from_outputs(own, designs, points) for own in (dict(zip(self.names, outputs)), means)]
        real, predicted, surprised = (
            np.hstack([old, new])[:, -kept:]
            for old, new in zip((state.real, state.predicted, state.surprises), (*series, np.array(surprises)))
        )
        return replace(state, real=real, predicted=predicted, surprises=surprised)

    def _with_journal(self, state: SurrogateState) -> SurrogateState:
        """An earlier release may have been stopped within a batch, whose finished evaluations are paid for."""
        had = {row.tobytes() for row in state.table[:, : self._width]}
        rows = self.problem.budget.allowing(0).known(self.names, own=True)[:, : self._width]
        rows = rows[[row.tobytes() not in had for row in rows]][: self.problem.budget.left]
        designs, points = np.hsplit(rows, [self.problem.space.size])
        outputs = self.problem.budget.allowing(len(rows)).rows_one_by_one(self._outputs, designs, points)
        return replace(state, table=np.vstack([state.table, np.hstack([rows, outputs.T])]), takes_journal=False)

    def step(self, state: SurrogateState) -> SurrogateState | Ending:
        problem, rng = self.problem, stream(self.problem.seed, "surrogate", state.generation)
        if self._reused is None:
            self._reused = problem.budget.allowing(0).known(self.names, own=False)
        if state.takes_journal:
            state = self._with_journal(state)
        if state.finished_at == problem.budget.total:
            return BUDGET_SPENT
        table, unspent = self._fitter(state).table, self._unspent(state)
        can_fit = np.count_nonzero(np.isfinite(table).all(axis=1)) > 1
        if unspent <= 0 and not len(state.flight):
            if not can_fit:
                raise RunError(
                    "Fewer than two evaluations succeeded, so there is nothing to fit. Narrow the bounds, or "
                    "raise the budget."
                )
            state = self._searched(state, True)[0]
            return replace(state, generation=state.generation + 1, finished_at=problem.budget.total)
        rounds = np.clip(_ROUND_ROWS / (problem.budget.total + len(self._reused)), *_ROUNDS)
        batch, window = batch_and_window(
            problem.parallel, max(2, int((1 - _FILLING_SHARE) * problem.budget.total / rounds))
        )
        fit, unfilled = None, self._unfilled(state, table)
        if unspent > 0 and (unfilled > 0 or not can_fit):
            count = min(unspent, max(unfilled, window - len(state.flight), 1))
            state = replace(
                state,
                flight=state.flight.extended(*self._filling(state, count, rng), batch if problem.parallel else count),
            )
        elif unspent > 0:
            state, searcher, found = self._searched(state, False)
            batch *= _HASTE if self._is_learnt(state) and not problem.parallel else 1
            fit, count = searcher.fit, unspent if unspent < 1.5 * batch else batch
            state = replace(
                state, flight=state.flight.extended(*self._batch(state, searcher, found, count, rng), count)
            )
        elif len(state.flight.sizes) == 1 and state.tunings and can_fit:
            fitter = self._fitter(state)
            fit = fitter.model(fitter.tunings(state.tunings, False), state.surprises)
        state = self._landed(state, fit)
        return replace(state, generation=state.generation + 1)

    def result(self, state: SurrogateState) -> Result:
        assert self._reused is not None
        fitter = self._fitter(state)
        searcher = Searcher(
            fitter.model(fitter.tunings(state.tunings, False), state.surprises),
            self.working,
            state.starts,
            state.generation,
            False,
        )
        deciding, resolution = searcher.deciding_at(state.archive.front.unit)
        successes = int(np.count_nonzero(np.isfinite(fitter.table).all(axis=1)))
        return FittedResult(
            state.archive, resolution, deciding, state.explanation, state.real, state.predicted, successes
        )
