"""`surrogate`: the learning loop of `assess/learning`, with an optimum or a front as its goal."""

from dataclasses import dataclass, replace

import numpy as np

from gidf_cli.assess.learning.lesson import Lesson
from gidf_cli.assess.learning.record import Record
from gidf_cli.assess.learning.reporting import why_it_stopped
from gidf_cli.assess.learning.tabled import learner_for
from gidf_cli.base.arrays import Array
from gidf_cli.search.archive import Archive, Scored
from gidf_cli.search.interface import Ending, Optimizer, Problem, Result, State
from gidf_cli.search.local.scales import Scales
from gidf_cli.search.surrogate.front import Front
from gidf_cli.search.surrogate.optimum import Optimum
from gidf_cli.search.surrogate.result import FittedResult

_RUNS_TO_SURVEY = 10  # for each variable: the usual size of a design that fills a space


@dataclass(frozen=True, eq=False)
class SurrogateState(State):
    record: Record
    is_new: bool = True
    """Until the first step, which takes over any runs that the journal holds."""
    keeps_archive: bool = False
    """For a search that an earlier release finished: its designs stand, and are only assessed anew."""

    version = 3


class Surrogate(Optimizer[SurrogateState]):
    saves_every_step = True

    def __init__(self, problem: Problem, tolerance: float) -> None:
        criteria = problem.criteria.with_certain_inlined(
            problem.model.certain_formulas(problem.criteria.query, problem.inputs)
        )
        self.problem, scales = problem, Scales.of(problem.space.box(), criteria)
        is_single = len(criteria.objectives) == 1 and not criteria.has_evidence
        descends = (
            problem.model.has_gradients
            and problem.model.is_launched
            and problem.budget.total < _RUNS_TO_SURVEY * len(scales.free)
        )
        self.goal = Optimum(scales, tolerance, descends) if is_single else Front(scales, tolerance, problem)
        self._repeats = problem.checks_noise * (1 + problem.budget.earlier)  # each budget ends with a run made again
        lesson = Lesson(
            problem.model,
            problem.inputs,
            criteria,
            criteria.query.outputs,
            self.goal,
            problem.budget.total - self._repeats,
            problem.check.confidence,
            problem.seed,
            problem.parallel,
        )
        self.learner = learner_for(lesson, problem.budget.allowing(0))

    def _beginning_at(self, unit: Array, generation: int, archive: Archive) -> SurrogateState:
        return SurrogateState(generation, archive, self.learner.start(self.problem.space.from_unit(unit)))

    def start(self) -> SurrogateState:
        return self._beginning_at(self.problem.starts, 0, Archive.empty(self.problem.criteria))

    def carry_on(self, earlier: State) -> SurrogateState:
        state = self._beginning_at(earlier.archive.front.unit, earlier.generation, earlier.archive)
        return replace(
            state,
            keeps_archive=self.problem.budget.spent >= self.learner.lesson.budget and len(earlier.archive.front) > 0,
        )

    def step(self, state: SurrogateState) -> SurrogateState | Ending:
        record = self.learner.adopting(state.record) if state.is_new else state.record
        if self.learner.has_ended(record):
            objective = "the objective" if isinstance(self.goal, Optimum) else "the front's extent"
            return Ending("converged" if record.ending == "converged" else "budget", why_it_stopped(record, objective))
        record, outlook = self.learner.step(record)
        archive, keeps_archive = state.archive, state.keeps_archive and bool(record.ending)
        if outlook is not None and not keeps_archive:
            front = Scored(self.problem.space.to_unit(outlook.designs).clip(0, 1), outlook.scores)
            archive = Archive(front, front[:0])
        return SurrogateState(state.generation + 1, archive, record, False, keeps_archive)

    def result(self, state: SurrogateState) -> Result:
        record, space = state.record, self.problem.space
        knowledge = self.learner.fitter.knowledge(record)
        vouching = self.learner.vouching(record, self.learner.outlook(record))
        if state.keeps_archive:
            judged = self.goal.as_they_stand(knowledge, space.from_unit(state.archive.front.unit), vouching.unseen_risk)
        else:
            judged = self.goal.concluded(knowledge, vouching.outlook, vouching.unseen_risk)
        front = Scored(
            space.to_unit(np.array([own.design for own in judged])).clip(0, 1),
            np.array([own.scores[0] for own in judged]),
        )
        front = replace(front, unit=state.archive.front.unit) if state.keeps_archive else front
        return FittedResult(
            Archive(front, front[:0]), None, self.learner, record, vouching, judged, self.problem.budget.total
        )
