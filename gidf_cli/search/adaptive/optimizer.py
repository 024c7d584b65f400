"""`adaptive`: a survey of the whole space, and then local solves on the model itself.

Where those cannot help, `evolution` does all the work: with evidence statistics, with outputs that jump or are noisy,
and with a budget too small for gradients.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from gidf_cli.assess.setting import Setting
from gidf_cli.assess.surfaces.on_model import RAY_BISECTIONS, ModelPredictor, OnModel, Rayed
from gidf_cli.assess.surfaces.surface import Effort
from gidf_cli.base.arrays import Array
from gidf_cli.base.results import Findings
from gidf_cli.base.seeds import stream
from gidf_cli.execution.budget import within_budget
from gidf_cli.formula.derive import may_jump
from gidf_cli.problem.criteria import Criteria
from gidf_cli.problem.dominance import spread
from gidf_cli.problem.feasible import FeasibleSpace
from gidf_cli.problem.working import LogOdds, as_written, on_margins
from gidf_cli.search import tuning
from gidf_cli.search.adaptive import AdaptiveMethod, smoothness
from gidf_cli.search.adaptive.clearance import Clearance
from gidf_cli.search.adaptive.evolution import Evolution, EvolutionState
from gidf_cli.search.adaptive.front import FrontSolver
from gidf_cli.search.adaptive.optimum import CERTAIN, ROUGH, contenders, fine_optima, rough_optima
from gidf_cli.search.adaptive.sizes import Sizes
from gidf_cli.search.adaptive.smoothness import Smoothness
from gidf_cli.search.adaptive.survey import Scorer, surveyed
from gidf_cli.search.archive import Archive, Scored
from gidf_cli.search.explanation import Explanation, explained, explanation_of
from gidf_cli.search.interface import BUDGET_SPENT, Ending, Optimizer, Problem, Result, State
from gidf_cli.search.local.program import Program
from gidf_cli.search.local.scales import Scales
from gidf_cli.search.local.starts import local_minima

Phase = Literal["surveying", "solving", "evolving", "done"]


@dataclass(frozen=True, eq=False)
class AdaptiveState(State):
    phase: Phase
    budget: int
    """The total that the phase was planned for."""
    starts: Array
    """Designs for the next phase, in the unit cube of the `Scales`."""
    smoothness: Smoothness | None = None
    survey_samples: int = 1
    evolution: EvolutionState | None = None
    explanation: Explanation | None = None
    converged: bool = False
    solving_cost: int = 0

    version = 3


@dataclass(frozen=True, eq=False)
class AdaptiveResult(Result):
    criteria: Criteria
    explanation: Explanation | None

    @property
    def heeds_doubt(self) -> bool:
        return self.explanation is not None

    def findings(self, setting: Setting, front: Scored, is_feasible: bool) -> Findings | None:
        if self.explanation is None or not self.criteria.constraints:
            return None
        return explained(
            setting.remarks, self.criteria, float(front.scores[0, 0]), self.explanation.if_feasible(is_feasible)
        )


class Adaptive(Optimizer[AdaptiveState]):
    def __init__(self, problem: Problem) -> None:
        self.problem, self.is_front = problem, len(problem.criteria.objectives) > 1
        self.inlined = problem.criteria.with_certain_inlined(
            problem.model.certain_formulas(problem.criteria.query, problem.inputs)
        )
        self.working, self.scales = on_margins(self.inlined), Scales.of(problem.space.box(), self.inlined)
        query, inputs = self.working.query, len(problem.inputs.varying)
        self.formulas = problem.model.as_formulas(query) if query.outputs else query.series.nodes()
        self.sizes = Sizes(self.working, problem.space.size, len(self.scales.free), inputs, self.formulas is not None)
        designs = problem.front_size if self.is_front else 1
        self.clearance = Clearance(problem.check, inputs, designs, max(1, len(self.working.constraints)))
        self._evolution: Evolution | None = None

    def _from_box(self, unit: Array) -> Array:
        return self.scales.to_unit(self.problem.space.box().from_unit(unit))

    def _to_box(self, unit: Array) -> Array:
        """Moved onto the constraints that need no evaluation, which a solve meets only to its own tolerance."""
        allowed = FeasibleSpace.of(self.problem.space.box(), [c for c in self.inlined.constraints if not c.statistics])
        return allowed.repaired(allowed.to_unit(self.scales.box.from_unit(unit)).clip(0, 1))

    def start(self) -> AdaptiveState:
        problem = self.problem
        archive, starts = Archive.empty(problem.criteria), self._from_box(problem.starts)
        return AdaptiveState(0, archive, "surveying", problem.budget.total, starts)

    def carry_on(self, earlier: State) -> AdaptiveState:
        state = replace(self.start(), generation=earlier.generation, archive=earlier.archive)
        if not len(earlier.archive.front):
            return state
        phase: Phase = "surveying" if self.problem.budget.left >= AdaptiveMethod.least_budget else "done"
        return replace(state, starts=self._from_box(earlier.archive.front.unit), phase=phase)

    # The survey

    def _can_solve(self, sizes: Sizes, budget: float) -> bool:
        if sizes.rough(tuning.MULTISTART_SHARE * budget) is None:
            return False
        if not self.is_front or not sizes.inputs:
            return True
        is_far = any(min(level, 1 - level) * budget < tuning.LEAST_HITS for level in self.working.levels)
        return sizes.solved_designs(budget)[1].kept >= tuning.FRONT_KEPT[not is_far] * (sizes.free + 1)

    def _may_survey(self) -> bool:
        left = self.problem.budget.left
        if self.working.has_evidence or self.sizes.breadth(left) is None or left < 3 * smoothness.COST:
            return False
        is_continuous = self.scales.box.is_continuous.tolist()
        if self.is_front and any(may_jump(node, is_continuous) for node in self.formulas or ()):
            return False
        return smoothness.can_be_smoothed(self.working, self.scales) and self._can_solve(
            self.sizes, (1 - tuning.SURVEY_SHARE) * left
        )

    def _survey(self, state: AdaptiveState) -> AdaptiveState:
        problem, rng = self.problem, stream(self.problem.seed, "survey", state.generation)
        breadth = self.sizes.breadth(problem.budget.left)
        assert breadth is not None
        found = surveyed(problem, self.working, self.scales, breadth, state.starts, rng)
        criteria = found.score.criteria
        archive = Archive.empty(criteria).updated(found.seen, criteria, problem.capacity)
        starts = archive.front.unit
        if not self.is_front:
            given, minima = (
                found.cloud.unit[: len(state.starts)][: tuning.CONTENDERS],
                local_minima(criteria, found.cloud),
            )
            # The sample is too small to show a far tail, so every other start is taken as the cloud gave it.
            turns = np.stack([minima, np.resize(found.cloud.unit[::-1], minima.shape)], axis=1).reshape(
                -1, minima.shape[1]
            )
            starts = np.vstack([starts, given, turns, found.cloud.unit])[: tuning.MOST_STARTS]
        slopes = smoothness.smoothness_of(problem, self.inlined, self.scales, starts, rng)
        can_solve = slopes is not None and self._can_solve(self._sizes(slopes), problem.budget.left)
        front, reserve = (
            Scored(self._to_box(own.unit), as_written(criteria, own.scores)) for own in (archive.front, archive.reserve)
        )
        phase: Phase = "solving" if can_solve else "evolving"
        return AdaptiveState(0, Archive(front, reserve), phase, state.budget, starts, slopes, breadth.samples)

    # Local solves

    def _sizes(self, slopes: Smoothness) -> Sizes:
        if not slopes.rayed:
            return self.sizes
        return replace(self.sizes, has_free_gradients=False, price=1 + RAY_BISECTIONS)

    def _program(self, state: AdaptiveState, effort: Effort) -> Program:
        problem, slopes, query = self.problem, state.smoothness, self.inlined.query
        assert slopes is not None
        worst = {statistic.series: statistic.worst for statistic in query.statistics if statistic.arguments == "event"}
        rayed = tuple(Rayed(query.series.nodes()[i], worst[i] >= 0) for i in slopes.rayed)
        source = ModelPredictor(problem.model, problem.inputs, problem.budget, rayed)
        design = self.scales.box.from_unit(state.starts[0])
        formulation = OnModel(source, self.inlined, problem.inputs, design, problem.check.confidence, problem.seed, 0)
        criteria = LogOdds.of(formulation.working).criteria(formulation.working)
        accuracy = (CERTAIN if problem.inputs.is_certain else ROUGH)._replace(difference=slopes.difference)
        rng = stream(problem.seed, "solving", state.generation)
        return Program(formulation, criteria, self.scales, "likely", rng, effort, accuracy=accuracy)

    def _with_front(self, state: AdaptiveState, unit: Array, scores: Array) -> AdaptiveState:
        front = Scored(self._to_box(unit), scores)
        return replace(state, archive=replace(state.archive, front=front), starts=unit, phase="done", evolution=None)

    def _optimum(self, state: AdaptiveState, sizes: Sizes) -> AdaptiveState | None:
        """None if not even one solve could be paid for."""
        budget = self.problem.budget
        with budget.limited_to(tuning.MULTISTART_SHARE):
            effort = sizes.rough(budget.left)
            rough = within_budget(rough_optima(self._program(state, effort), state.starts))[0] if effort else []
        if not rough:
            return None
        rough = within_budget(contenders(rough))[0]
        fine, is_whole = within_budget(fine_optima(rough, sizes, self.clearance, budget))
        best = [rough[0], *fine][-1]
        found = self._with_front(state, best.unit[None], best.iterate.scores[None])
        return replace(found, explanation=explanation_of(best), converged=is_whole and best.ending == "converged")

    def _front(self, state: AdaptiveState, sizes: Sizes) -> AdaptiveState | None:
        """None if not even its ends could be paid for."""
        problem, budget = self.problem, self.problem.budget
        sample = problem.sample(state.survey_samples, "sobol", stream(problem.seed, "front"))
        score = Scorer.of(problem, self.working, self.scales, sample)
        with budget.limited_to(tuning.FRONT_SOLVING_SHARE):
            rough = score(
                state.starts[spread(state.starts, min(tuning.GIVEN_STARTS, 1 + budget.left // (20 * len(sample))))]
            )
            count, effort = sizes.solved_designs(budget.left)
            solver = FrontSolver(
                self._program(state, effort), sizes.rough(budget.left) or effort, self.clearance, score, rough
            )
            solved, is_whole = within_budget(solver.solved(count))
        if len(solved) < len(self.working.objectives):
            return None
        each = (
            sizes.price * sizes.statistics * effort.samples * effort.replicates * (1 + bool(self.working.constraints))
        )
        between = within_budget(solver.interpolated(min(problem.front_size, 2 + int(problem.budget.left / each))))[0]
        front, first = solver.joined(between), solver.front()
        found = self._with_front(
            state, np.array([own.iterate.unit for own in front]), np.array([own.scores for own in front])
        )
        nearest = explanation_of(first[0].solution)
        binds = np.mean([own.solution.iterate.binds for own in first], axis=0)
        explanation = Explanation(binds, np.full(len(binds), np.nan), nearest.shortfalls)
        return replace(found, explanation=explanation, converged=is_whole)

    def _solve(self, state: AdaptiveState) -> AdaptiveState:
        assert state.smoothness is not None
        before, sizes = self.problem.budget.spent, self._sizes(state.smoothness)
        if (found := (self._front if self.is_front else self._optimum)(state, sizes)) is None:
            return replace(state, phase="evolving")
        return replace(found, solving_cost=self.problem.budget.spent - before)

    # Evolution

    def _cleared(self, samples: int) -> Criteria:
        """Each chance constraint at the risk that leaves room for validation, and for a search on `samples`."""
        shares = []
        for constraint in self.inlined.constraints:
            tail = min(constraint.bound or 0, 1 - (constraint.bound or 0))
            own_error = np.sqrt((1 - tail) / (tail * samples)) if tail > 0 else 0
            shares.append(1 - min(self.clearance.of_risk(tail) + own_error, tuning.MOST_GIVEN_UP))
        return on_margins(self.inlined, shares)

    def _evolve(self, state: AdaptiveState) -> AdaptiveState | Ending:
        problem, end = self.problem, self.problem.budget.total
        if self.formulas is not None:
            end = min(end, max(tuning.AMPLE_EVOLVING, end // 20))
        if self._evolution is None:
            self._evolution = Evolution(problem, self._cleared, problem.space.box(), end)
        found = self._evolution.step(state.evolution or self._evolution.start(self._to_box(state.starts)))
        if found is not None:
            front, reserve = (
                Scored(own.unit, as_written(self.working, own.scores))
                for own in (found.archive.front, found.archive.reserve)
            )
            return replace(state, archive=Archive(front, reserve), evolution=found, phase="evolving")
        if end < problem.budget.total:
            return Ending("converged", "The search ended because its sample and its count of designs were ample.")
        return BUDGET_SPENT

    def _extended(self, state: AdaptiveState) -> AdaptiveState | Ending:
        """A finished search is solved anew only with more evaluations than last time, or it could come out worse."""
        budget = self.problem.budget
        if budget.total != state.budget and budget.left > 1.5 * state.solving_cost:
            return replace(state, phase="solving" if state.smoothness else "surveying", budget=budget.total)
        if state.converged:
            return Ending("converged", "The search ended because it had converged: further steps gain nothing.")
        return Ending("budget", "The search ended before its steps had settled. A larger budget may do better.")

    def step(self, state: AdaptiveState) -> AdaptiveState | Ending:
        now = self._extended(state) if state.phase == "done" else state
        if isinstance(now, Ending):
            return now
        found: AdaptiveState | Ending
        if now.phase == "solving":
            found = self._solve(now)
        elif now.phase == "surveying" and self._may_survey():
            found = self._survey(now)
        else:
            found = self._evolve(now)
        return found if isinstance(found, Ending) else replace(found, generation=state.generation + 1)

    def result(self, state: AdaptiveState) -> Result:
        resolution = state.evolution.stage.pool if state.evolution and state.evolution.stage else None
        return AdaptiveResult(state.archive, resolution, self.problem.criteria, state.explanation)
