"""`adaptive`: global, then local, then checked.

1. `exploring` finds the basins on a small sample.
2. `search.local` descends from them on smoothed statistics, and confirms the result on fresh samples. For several
   objectives it polishes the front.

Where descents cannot help, `evolution` does all the work: with evidence statistics, with a front that jumps, and
with a budget too small for gradients.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from gidf_cli.assess.setting import Setting
from gidf_cli.base.arrays import Array
from gidf_cli.base.results import Findings
from gidf_cli.problem.criteria import Criteria
from gidf_cli.problem.dominance import spread
from gidf_cli.problem.working import LogOdds, as_written, on_margins
from gidf_cli.search.adaptive import smoothness
from gidf_cli.search.adaptive.evolution import Evolution, EvolutionState
from gidf_cli.search.adaptive.exploring import Explorer
from gidf_cli.search.adaptive.securing import secured
from gidf_cli.search.adaptive.sizes import Sizes
from gidf_cli.search.archive import Archive, Scored
from gidf_cli.search.explanation import Explanation, explained
from gidf_cli.search.interface import BUDGET_SPENT, Ending, Optimizer, Problem, Result, State
from gidf_cli.search.local.clearance import IMPORTANCE_VARIANCE, MOST_GIVEN_UP, Clearance
from gidf_cli.search.local.front import Polisher
from gidf_cli.search.local.optimum import optimum
from gidf_cli.search.local.pools import Effort
from gidf_cli.search.local.rivals import Basins
from gidf_cli.search.local.surface import OutOfBudget
from gidf_cli.search.local.task import Differences, ExactGradients, Gradients, Task, trial_query

Phase = Literal["exploring", "evolving", "refining", "done"]
_MOST_ITERATIONS = 40  # of one descent, beside one for each variable
_AMPLE_EVOLVING = 10_000_000  # evaluations of a formula, beyond which evolution's own bookkeeping is all that grows
_LEAST_POLISHING = 400  # points of a thinned sample; with fewer, evolution's regression places a front better
_LEAST_PAID_POLISHING = 200  # the same for a black box, for each variable and two more, whose slopes are all noisy
_LEAST_HITS = 1000  # beyond a level in the whole budget: evolution samples plainly, on a pool of a hundredth of that
_LEAST_FAR_POLISHING = 100  # points, where it would have fewer
_MOST_STARTS = 200
_WORTH_OF_A_WEIGHTED = 100  # plain samples, for a quasi-random importance sample of a tail near 1e-3


@dataclass(frozen=True, eq=False)
class AdaptiveState(State):
    phase: Phase
    budget: int
    """The total that the phase was planned for."""
    starts: Scored
    """For the next phase, with working scores."""
    others: Scored | None = None
    """Basins that looked worse than the starts."""
    step: float | None = None
    """For a black box's differences. None if it has no slopes to follow."""
    is_smooth: bool = False
    evolution: EvolutionState | None = None
    explanation: Explanation | None = None
    converged: bool = False
    refining_cost: int = 0

    version = 2


@dataclass(frozen=True, eq=False)
class AdaptiveResult(Result):
    criteria: Criteria
    explanation: Explanation | None

    def findings(self, setting: Setting, front: Scored, is_feasible: bool) -> Findings | None:
        if self.explanation is None or not self.criteria.constraints:
            return None
        return explained(
            setting.remarks, self.criteria, float(front.scores[0, 0]), self.explanation.if_feasible(is_feasible)
        )


class Adaptive(Optimizer[AdaptiveState]):
    def __init__(self, problem: Problem) -> None:
        self.problem, self.is_front = problem, len(problem.criteria.objectives) > 1
        self.box = problem.space.box()
        self.inlined = problem.criteria.with_certain_inlined(
            problem.model.certain_formulas(problem.criteria.query, problem.inputs)
        )
        self.working = on_margins(self.inlined)
        self.formulas = (
            problem.model.as_formulas(self.working.query)
            if self.working.query.outputs
            else self.working.query.series.nodes()
        )
        self.sizes = Sizes(self.working, self.box.size, len(problem.inputs.varying), self.formulas is not None)
        self.clearance = Clearance(
            problem.check,
            len(problem.inputs.varying),
            problem.front_size if self.is_front else 1,
            max(1, len(self.working.constraints)),
        )
        self._evolution: Evolution | None = None

    def start(self) -> AdaptiveState:
        starts = Scored(self.problem.starts, np.full((len(self.problem.starts), len(self.working.all)), np.nan))
        return AdaptiveState(0, Archive.empty(self.problem.criteria), "exploring", self.problem.budget.total, starts)

    def carry_on(self, earlier: State) -> AdaptiveState:
        unit = earlier.archive.front.unit
        starts = Scored(unit, np.full((len(unit), len(self.working.all)), np.nan))
        return replace(self.start(), generation=earlier.generation, archive=earlier.archive, starts=starts)

    def _cleared(self, samples: int, most_error: float = np.inf) -> Criteria:
        """Each chance constraint at the risk that leaves room for validation, and for a search on `samples`.

        `most_error` is the search's relative error in a tail that it samples by importance.
        """
        shares = []
        for constraint in self.inlined.constraints:
            tail = min(constraint.bound or 0, 1 - (constraint.bound or 0))
            own_error = min(np.sqrt((1 - tail) / (tail * samples)), most_error) if tail > 0 else 0
            shares.append(1 - min(self.clearance.of_risk(tail) + own_error, MOST_GIVEN_UP))
        return on_margins(self.inlined, shares)

    def _cleared_at(self, effort: Effort) -> Criteria:
        far_error = 2 * np.sqrt(IMPORTANCE_VARIANCE / effort.weighted)
        return self._cleared(max(effort.plain, effort.weighted * _WORTH_OF_A_WEIGHTED), far_error)

    def _task(self, state: AdaptiveState, criteria: Criteria) -> Task:
        gradients: Gradients | None = None
        if state.is_smooth and self.formulas is not None:
            gradients = ExactGradients(self.box, self.formulas)
        elif state.is_smooth and state.step is not None:
            gradients = Differences(self.box, self.problem.budget, trial_query(criteria), state.step)
        problem = self.problem
        return Task(
            criteria,
            self.box,
            problem.inputs,
            self.problem.budget,
            gradients,
            lambda: problem.budget.left,
            problem.seed,
            f"local {state.generation}",
        )

    def _as_written(self, archive: Archive) -> Archive:
        front, reserve = (
            Scored(own.unit, as_written(self.working, own.scores)) for own in (archive.front, archive.reserve)
        )
        return Archive(front, reserve)

    def _with_smoothness(self, state: AdaptiveState, unit: Array, points: Array) -> AdaptiveState:
        if not self.box.is_continuous.any() or not smoothness.has_slopes(self.working, self.box):
            return replace(state, is_smooth=False)
        if self.formulas is not None:
            return replace(
                state, is_smooth=not (self.is_front and smoothness.formulas_may_jump(self.formulas, self.box))
            )
        if self.problem.budget.left < 3 * smoothness.COST // (1 if len(points) > 1 else 8):
            return replace(state, is_smooth=False)
        step = smoothness.difference_step(self._task(state, self.working), unit, points)
        return replace(state, is_smooth=step is not None, step=step)

    def _explore(self, state: AdaptiveState) -> AdaptiveState:
        problem, left = self.problem, self.problem.budget.left
        breadth = self.sizes.breadth(left)
        assert breadth is not None
        task = self._task(state, self.working)
        explorer = Explorer(task, breadth, problem.sample(breadth.samples, "sobol", task.rng("sample")))
        starts = state.starts.unit[spread(state.starts.unit, min(_MOST_STARTS, breadth.cloud))]
        explorer.survey(starts)
        best = explorer.archive(problem.capacity).front
        state = self._with_smoothness(state, best.unit, explorer.sample.points)
        explorer.task = self._task(state, self.working)
        if state.is_smooth and not self.is_front:
            basins = explorer.basins(len(starts), int(0.85 * left))
            unit, state = basins.likeliest, replace(state, others=basins.others)
            may_mislead = self.formulas is None or smoothness.formulas_may_jump(self.formulas, self.box)
            state = replace(state, is_smooth=not may_mislead or explorer.is_stationary(unit[0]))
            found = Scored(unit, np.full((len(unit), len(self.working.all)), np.nan))
        else:
            explorer.evolve(explorer.seen, breadth.evolved * (1 if self.is_front else 3))
            for objective in range(len(self.working.objectives)):
                explorer.sweep(objective)
            found = explorer.archive(problem.capacity).front
        phase: Phase = "evolving" if self.is_front and not state.is_smooth else "refining"
        return replace(state, archive=self._as_written(explorer.archive(problem.capacity)), starts=found, phase=phase)

    def _refine_optimum(self, state: AdaptiveState) -> AdaptiveState:
        effort, iterations = self.sizes.for_optimum(self.problem.budget.left), _MOST_ITERATIONS + self.box.size
        if effort is None:
            raise OutOfBudget
        can_move = self.box.is_continuous.any()  # to make room for validation at the very end
        task = self._task(state, self.working if can_move else self._cleared_at(effort))
        is_free = task.gradients is not None and task.gradients.is_free
        found = optimum(task, Basins(state.starts.unit, state.others), effort, self.clearance, iterations, is_free)
        found = secured(task, self.inlined, self.clearance, found, state.starts.unit[0])
        front = Scored(
            found.unit[None], np.where(np.isnan(found.scores), self.working.signs * np.inf, found.scores)[None]
        )
        archive = replace(state.archive, front=self._as_written(Archive(front, front)).front)
        return replace(state, archive=archive, starts=front, explanation=found.explanation, converged=found.converged)

    def _refine_front(self, state: AdaptiveState) -> AdaptiveState:
        left = self.problem.budget.left
        if (effort := self.sizes.for_front(left)) is None:
            raise OutOfBudget
        criteria = self._cleared_at(effort)
        odds = LogOdds.of(criteria)
        task, explored = self._task(state, odds.criteria(criteria)), state.starts
        explored = replace(explored, scores=odds.forward(explored.scores))
        polisher = Polisher(task, effort, self.clearance, explored, _MOST_ITERATIONS + self.box.size)
        polisher.polish(self.sizes.polished(left))
        if len(polisher.polished) < len(criteria.objectives):
            raise OutOfBudget
        front, polished = polisher.filled(self.problem.front_size), polisher.front()
        front, shortfalls = replace(front, scores=odds.back(front.scores)), np.zeros(len(criteria.constraints))
        if not polished[0].is_feasible:
            shortfalls = np.maximum(criteria.in_units(np.ones(len(shortfalls))).excess(front.scores)[0], 0)
        binds = np.mean([point.binds for point in polished], axis=0)
        archive = replace(state.archive, front=self._as_written(Archive(front, front)).front)
        explanation = Explanation(binds, np.full(len(binds), np.nan), shortfalls)
        return replace(state, archive=archive, starts=front, explanation=explanation, converged=True)

    def _refine(self, state: AdaptiveState) -> AdaptiveState:
        before = self.problem.budget.spent
        with suppress(OutOfBudget):
            state = self._refine_front(state) if self.is_front else self._refine_optimum(state)
            return replace(state, phase="done", evolution=None, refining_cost=self.problem.budget.spent - before)
        return replace(state, phase="evolving", is_smooth=False)

    def _will_polish(self, budget: int) -> bool:
        effort = self.sizes.for_front(int(0.8 * budget))
        least = _LEAST_POLISHING if self.formulas is not None else _LEAST_PAID_POLISHING * (self.box.size + 2)
        if any(min(level, 1 - level) * budget < _LEAST_HITS for level in self.working.levels):
            least = _LEAST_FAR_POLISHING
        return effort is not None and (effort.kept >= least or effort.plain == 1)

    def _evolve(self, state: AdaptiveState) -> AdaptiveState | Ending:
        problem = self.problem
        end = (
            problem.budget.total
            if self.formulas is None
            else min(problem.budget.total, max(_AMPLE_EVOLVING, problem.budget.total // 20))
        )
        if self._evolution is None or self._evolution.end != end:
            self._evolution = Evolution(problem, self._cleared, self.box, end)
        found = self._evolution.step(state.evolution or self._evolution.start(state.starts.unit))
        if found is not None:
            return replace(state, archive=self._as_written(found.archive), evolution=found)
        if end < problem.budget.total:
            return Ending("converged", "The search ended because its sample and its count of designs were ample.")
        return BUDGET_SPENT

    def _can_descend(self) -> bool:
        left = self.problem.budget.left
        if self.working.has_evidence or self.sizes.breadth(left) is None:
            return False
        return self._will_polish(left) if self.is_front else self.sizes.for_optimum(int(0.7 * left)) is not None

    def _extended(self, state: AdaptiveState) -> AdaptiveState | Ending:
        """A finished search is refined anew only with more evaluations than last time, or it could come out worse."""
        budget = self.problem.budget
        if budget.total == state.budget or budget.left <= 1.5 * state.refining_cost:
            if state.converged:
                return Ending("converged", "The search ended because it had converged: further descents gain nothing.")
            return Ending("budget", "The search ended before its descents had settled. A larger budget may do better.")
        return replace(state, phase="refining", budget=budget.total)

    def step(self, state: AdaptiveState) -> AdaptiveState | Ending:
        now = self._extended(state) if state.phase == "done" else state
        if isinstance(now, Ending):
            return now
        found: AdaptiveState | Ending
        if now.phase == "refining":
            found = self._refine(now)
        elif now.phase == "exploring" and self._can_descend():
            found = self._explore(now)
        else:
            found = self._evolve(replace(now, phase="evolving"))
        return found if isinstance(found, Ending) else replace(found, generation=state.generation + 1)

    def result(self, state: AdaptiveState) -> Result:
        resolution = state.evolution.stage.pool if state.evolution and state.evolution.stage else None
        return AdaptiveResult(state.archive, resolution, self.problem.criteria, state.explanation)
