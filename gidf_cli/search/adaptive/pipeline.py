"""`adaptive` with `optimizer.parallel`: a steady-state evolution that never waits for its latest designs.

Descents and races ask for each evaluation only when they know the last, so they cannot feed many workers. Here every
design has one common sample, and children are bred from what has landed so far.
"""

from dataclasses import dataclass, replace

import numpy as np

from gidf_cli.base.seeds import stream
from gidf_cli.execution.flight import batch_and_window
from gidf_cli.problem.dominance import spread
from gidf_cli.problem.feasible import FeasibleSpace
from gidf_cli.problem.query import Query
from gidf_cli.problem.working import as_written, on_margins, within_reach
from gidf_cli.search import tuning
from gidf_cli.search.archive import Archive, Scored
from gidf_cli.search.flight import Flight
from gidf_cli.search.interface import BUDGET_SPENT, Ending, Optimizer, Problem, Result, State
from gidf_cli.search.selection import promising, survivors
from gidf_cli.uncertainty.samplers import sobol


@dataclass(frozen=True, eq=False)
class PipelineState(State):
    seen: Scored
    """With working scores."""
    flight: Flight
    samples: int

    version = 2


class Pipeline(Optimizer[PipelineState]):
    def __init__(self, problem: Problem) -> None:
        certain = problem.model.certain_formulas(problem.criteria.query, problem.inputs)
        self.problem, self.working = problem, on_margins(problem.criteria.with_certain_inlined(certain))
        self.feasible = FeasibleSpace.of(problem.space.box(), [c for c in self.working.constraints if not c.statistics])

    def start(self) -> PipelineState:
        problem = self.problem
        wanted = np.clip(
            problem.budget.total / (tuning.PIPED_A_VARIABLE * (problem.space.size + 2)), *tuning.PIPED_SAMPLES
        )
        samples = problem.inputs.useful(2 ** int(np.log2(wanted)))
        return PipelineState(
            0, Archive.empty(problem.criteria), Scored.none(self.working), Flight.none(problem), samples
        )

    def step(self, state: PipelineState) -> PipelineState | Ending:
        problem, rng, size = self.problem, stream(self.problem.seed, "pipeline", state.generation), state.samples
        sample, flight = problem.sample(size, "sobol", stream(problem.seed, "pipeline sample")), state.flight
        criteria = replace(within_reach(self.working, size), tolerates_failures=problem.criteria.tolerates_failures)
        criteria = criteria.in_units(criteria.spreads(state.seen.scores))
        batch, window = (-(-own // size) for own in batch_and_window(problem.parallel, 1))
        count = min(max(window, 2 * batch) - len(flight) // size, (problem.budget.left - len(flight)) // size)
        if count > 0:
            if len(state.seen) < tuning.PIPED_POPULATION:
                unit = sobol(count, problem.space.size, rng)
                starts = problem.starts[spread(problem.starts, count)][: 0 if state.generation else None]
                unit[: len(starts)] = starts
            else:
                unit = promising(
                    criteria,
                    survivors(criteria, state.seen, tuning.PIPED_POPULATION),
                    state.seen[-tuning.RECENT :],
                    count,
                    rng,
                )[:count]
            unit = self.feasible.repaired(unit)
            flight = flight.extended(unit.repeat(size, axis=0), np.tile(sample.points, (len(unit), 1)), batch * size)
        if not len(flight):
            return BUDGET_SPENT
        query = Query.of(criteria.query.series.nodes())
        flight, unit, _, values = flight.land(problem, query)
        statistics = criteria.query.reduce(values.reshape(query.width, -1, size), sample)
        seen = state.seen + Scored(unit[::size], criteria.scores(problem.space.from_unit(unit[::size]), statistics))
        archive = Archive.empty(criteria).updated(seen, criteria, problem.capacity)
        front, reserve = (
            Scored(own.unit, as_written(criteria, own.scores)) for own in (archive.front, archive.reserve)
        )
        return PipelineState(state.generation + 1, Archive(front, reserve), seen, flight, size)

    def result(self, state: PipelineState) -> Result:
        return Result(state.archive, state.samples)
