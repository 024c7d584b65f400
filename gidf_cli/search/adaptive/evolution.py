"""Evolution in stages, for problems that descents cannot help.

Each stage has a new and larger pool of Sobol samples, and opens by scoring the survivors again, so no lucky
estimate outlives its stage. Within a stage, `screen` scores designs from a small part of the pool. A design that
would enter the front gets more samples for as long as its estimate and the screen's prediction disagree.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.base.seeds import SavedGenerator, restored, saved, stream
from gidf_cli.evidence.boxes import ample_points
from gidf_cli.problem.criteria import Criteria
from gidf_cli.problem.dominance import spread
from gidf_cli.problem.feasible import FeasibleSpace
from gidf_cli.problem.query import Query
from gidf_cli.problem.space import DesignSpace
from gidf_cli.problem.working import within_reach
from gidf_cli.search import tuning
from gidf_cli.search.adaptive.screen import Screen, linear_inputs
from gidf_cli.search.archive import Archive, Scored
from gidf_cli.search.interface import Problem
from gidf_cli.search.selection import challengers, promising, survivors
from gidf_cli.uncertainty.sample import Sample
from gidf_cli.uncertainty.samplers import sobol


@dataclass(frozen=True)
class Stage:
    index: int
    begin: int
    end: int
    """The counts of evaluations at which it begins and ends."""
    pool: int
    anchors: int
    """0 if designs are scored on the whole pool."""
    probes: int
    allowance: int
    """Evaluations for a design's first estimate, beside the probes."""
    designs: int
    population: int


@dataclass(frozen=True, eq=False)
class EvolutionState:
    """Its scores are working ones."""

    archive: Archive
    population: Scored
    recent: Scored
    """The latest designs, whether or not they survived."""
    stage: Stage | None
    tried: int
    """Designs in this stage."""
    anchors: Array
    units: Array
    """Of the constraints."""
    rng: SavedGenerator


def stage_count(budget: int) -> int:
    """One stage for each decade of budget above the smallest stage."""
    return int(np.clip(math.log10(budget / tuning.SMALLEST_STAGE), 1, len(tuning.STAGE_SHARES)))


class Evolution:
    """Spends up to the count `end`. `cleared` gives the working criteria for a search on so many samples."""

    def __init__(self, problem: Problem, cleared: Callable[[int], Criteria], box: DesignSpace, end: int) -> None:
        self.criteria, self.cleared, self.box, self.end = cleared(tuning.MOST_POOL), cleared, box, end
        self.problem = replace(problem, criteria=self.criteria)
        self._feasible = FeasibleSpace.of(box, [c for c in self.criteria.constraints if not c.statistics])
        self._shares = np.array(tuning.STAGE_SHARES[-stage_count(end) :])
        self._held: tuple[int, Problem, Sample, Screen | None] | None = None

    def start(self, starts: Array) -> EvolutionState:
        none, rng = Scored.none(self.criteria), saved(stream(self.problem.seed, "adaptive"))
        population = Scored(starts, np.full((len(starts), len(self.criteria.all)), np.nan))
        return EvolutionState(Archive(none, none), population, none, None, 0, np.empty(0), np.empty(0), rng)

    @property
    def _left(self) -> int:
        return max(0, self.end - self.problem.budget.spent)

    def _plan(self, index: int) -> Stage:
        """A stage's sizes follow from its budget. A stage past the last has whatever a resume added."""
        problem, criteria, width, axes = self.problem, self.criteria, self.criteria.query.width, self.box.size + 2
        shares = self._shares[index:]
        budget = int(self._left * shares[0] / shares.sum()) if len(shares) else self._left
        begin, end = problem.budget.spent, problem.budget.spent + budget
        in_all = min(
            2 * axes * self.end**tuning.DESIGNS_EXPONENT, tuning.AMPLE_DESIGNS_A_VARIABLE * axes, tuning.MOST_EVOLVED
        )
        designs = int(np.clip(in_all / len(self._shares), 4, max(4, budget // tuning.LEAST_EVOLVING_SAMPLES)))
        population = int(np.clip(2 * math.sqrt(designs), 4, 100 if len(criteria.objectives) > 1 else 50))
        if not width or problem.inputs.is_certain:
            return Stage(index, begin, end, 1, 0, 0, 1, min(budget, 5000), max(population, min(40, budget // 10)))

        anchors = int(np.clip(2 * axes, 6, 24 if budget > 50_000 else 8))
        ample = max(problem.criteria.ample_samples, min(self.end // 400, tuning.MOST_POOL))
        pool = min(int(tuning.ANCHOR_SHARE * budget / anchors), ample * 4 // max(4, width))
        if (
            criteria.has_evidence or pool < tuning.LEAST_POOL or pool < 1.5 * budget / designs
        ):  # a screen would save nothing
            each = budget // designs
            if criteria.has_evidence:  # half of it goes to the focal elements, all of which it should visit
                each = max(each, 2 * min(ample_points(problem.inputs), budget // 32)) // 2
            each = int(np.clip(each, 1, tuning.MOST_POOL))
            return Stage(index, begin, end, each, 0, 0, each, min(budget, 2 * designs), population)

        designs = min(designs, max(8 * population, int(tuning.POOL_VALUES / (pool * width))))
        each = int(tuning.FIRST_ESTIMATE_SHARE * budget / designs)
        probes = int(np.clip(each // 3, 4, 2 * (anchors + linear_inputs(problem.inputs.size)) + 8))
        return Stage(index, begin, end, pool, anchors, probes, max(each - probes, 6 * width), 2 * designs, population)

    def _sampling(self, stage: Stage, anchors: Array | None) -> tuple[Problem, Sample, Screen | None]:
        if self._held is None or self._held[0] != stage.index:
            # Sobol points have about half the error of independent ones, which is what `cleared` assumes.
            problem = replace(self.problem, criteria=within_reach(self.cleared(4 * stage.pool), stage.pool))
            pool = problem.sample(stage.pool, "sobol", stream(problem.seed, "search", stage.index))
            self._held = stage.index, problem, pool, None
        _, problem, pool, screen = self._held
        if screen is None and stage.anchors and anchors is not None:
            self._held = stage.index, problem, pool, (screen := Screen(problem, pool, anchors, stage.probes))
        return problem, pool, screen

    def _disagree(self, criteria: Criteria, front: Scored, scores: Array, predicted: Array) -> Array:
        with np.errstate(invalid="ignore"):
            costs = criteria.costs(np.vstack([front.scores, scores]))
            extent = np.ptp(costs, axis=0) if costs.shape[1] > 1 else np.abs(costs).min() / 4
            near = np.abs(criteria.costs(scores - predicted)) <= tuning.AGREEMENT * extent
            excess, expected = criteria.excess(scores), criteria.excess(predicted)
            settled = np.abs(excess - expected) <= tuning.CONSTRAINT_AGREEMENT + np.abs(excess) / 4
        return ~(near.all(axis=1) & settled.all(axis=1))

    def _room(self, stage: Stage) -> int:
        return max(0, stage.end - self.problem.budget.spent)

    def _score(self, state: EvolutionState, unit: Array, front: Scored) -> Scored:
        """As many of `unit` as the stage can pay for."""
        assert state.stage is not None
        stage, (problem, pool, screen) = state.stage, self._sampling(state.stage, state.anchors)
        unit = unit[: self._room(stage) // (stage.probes + stage.allowance if screen else len(pool))]
        if not len(unit):
            return Scored.none(self.criteria)
        unit = self._feasible.repaired(unit)
        if screen is None:
            return problem.score(unit, pool)
        probed, allowance, criteria = screen.probe(unit), stage.allowance, self._judge(state)
        scores, predicted = screen.scores(unit, probed, allowance)
        while (allowance := tuning.SAMPLE_GROWTH * allowance) <= min(len(pool), tuning.MOST_GROWTH * stage.allowance):
            rows = challengers(criteria, front, Scored(unit, scores))
            rows = rows[self._disagree(criteria, front, scores[rows], predicted[rows])]
            too_dear = len(rows) * allowance > self._room(stage)
            if too_dear and len(front):  # too doubtful to admit
                return Scored(unit, scores)[np.delete(np.arange(len(unit)), rows)]
            if too_dear or not len(rows):
                break
            scores[rows], predicted[rows] = screen.scores(unit[rows], probed[rows], allowance)
        return Scored(unit, scores)

    def _judge(self, state: EvolutionState) -> Criteria:
        return self.criteria.in_units(state.units) if len(state.units) else self.criteria

    def _first_designs(self, state: EvolutionState, stage: Stage, rng: np.random.Generator) -> tuple[Array, Array]:
        """Those that a stage opens with, the best first, and some of the reserve."""
        if state.stage is None:
            count = max(stage.population, stage.designs // 8)
            starts = state.population.unit[spread(state.population.unit, count)]
            return np.vstack([starts, sobol(count, self.box.size, rng)]), starts[:0]
        known = state.archive.front + state.population
        known = known[np.unique(known.unit, axis=0, return_index=True)[1]]
        count = int(np.clip(stage.designs // 12, stage.population, 200))
        if stage.index >= len(self._shares):  # an extended run keeps its whole front
            count = max(count, min(len(state.archive.front), self.problem.front_size))
        reserve = state.archive.reserve.unit
        return survivors(self._judge(state), known, count).unit, reserve[:: 1 + 4 * len(reserve) // stage.population]

    def _open(self, state: EvolutionState, rng: np.random.Generator) -> EvolutionState | None:
        """The first step of a stage: new anchors, and the survivors scored on the new pool."""
        stage = self._plan(0 if state.stage is None else state.stage.index + 1)
        unit, reserve = self._first_designs(state, stage, rng)
        anchors = np.empty(0)
        if stage.anchors:
            problem, pool, _ = self._sampling(stage, None)
            best = unit[: max(stage.anchors, len(state.archive.front), stage.population // 2)]
            series = Query.of(problem.criteria.query.series.nodes())
            anchors = problem.values(series, self._feasible.repaired(best[spread(best, stage.anchors)]), pool)
        state = replace(state, stage=stage, tried=0, anchors=anchors)
        scored = self._score(state, np.vstack([unit, reserve]), Scored.none(self.criteria))
        if not len(scored):
            return None
        if not len(state.units):
            state = replace(state, units=self.criteria.spreads(scored.scores))
        return self._admitted(
            replace(state, archive=Archive.empty(self.criteria), population=Scored.none(self.criteria)), scored
        )

    def _admitted(self, state: EvolutionState, scored: Scored) -> EvolutionState:
        assert state.stage is not None
        criteria = self._judge(state)
        return replace(
            state,
            archive=state.archive.updated(scored, criteria, self.problem.capacity),
            population=survivors(criteria, state.population + scored, state.stage.population),
            recent=(state.recent + scored)[-tuning.RECENT :],
        )

    def _breed(self, state: EvolutionState, rng: np.random.Generator) -> EvolutionState | None:
        assert state.stage is not None
        batch = max(4, state.stage.population // 2)
        if (count := min(batch, state.stage.designs - state.tried)) <= 0:
            return None
        unit = promising(self._judge(state), state.population, state.recent, count, rng)
        scored = self._score(state, unit, state.archive.front)
        return self._admitted(replace(state, tried=state.tried + len(scored)), scored) if len(scored) else None

    def step(self, state: EvolutionState) -> EvolutionState | None:
        """None when there is nothing more to do."""
        rng, stage = restored(state.rng), state.stage
        new = self._breed(state, rng) if stage else None
        if new is None and stage is not None and stage.end >= self.end:
            return None
        if new is None and stage is not None and self._left < stage.end - stage.begin:
            # A smaller stage than the last would score the front less well, so the last goes on. It can only improve.
            new = self._breed(replace(state, stage=replace(stage, end=self.end), tried=0), rng)
        elif new is None:
            new = self._open(state, rng)
        return None if new is None else replace(new, rng=saved(rng))
