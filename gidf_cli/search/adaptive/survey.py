"""A first look at the whole space, on one small sample: a cloud of designs, an evolution, and a sweep."""

from dataclasses import dataclass, replace

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.problem.criteria import Criteria
from gidf_cli.problem.dominance import spread
from gidf_cli.problem.working import within_reach
from gidf_cli.search.adaptive.sizes import Breadth
from gidf_cli.search.archive import Scored
from gidf_cli.search.interface import Problem
from gidf_cli.search.local.scales import Scales
from gidf_cli.search.selection import evolved
from gidf_cli.search.tuning import GIVEN_STARTS, SWEPT_VALUES
from gidf_cli.uncertainty.sample import Sample
from gidf_cli.uncertainty.samplers import sobol


@dataclass(frozen=True, eq=False)
class Scorer:
    problem: Problem
    criteria: Criteria
    scales: Scales
    sample: Sample

    @classmethod
    def of(cls, problem: Problem, working: Criteria, scales: Scales, sample: Sample) -> "Scorer":
        return cls(problem, within_reach(working, len(sample)) if len(sample) > 1 else working, scales, sample)

    def __call__(self, unit: Array) -> Scored:
        unit = self.scales.snapped(self.scales.allowed.repaired(unit))
        designs = self.scales.box.from_unit(unit)
        statistics = self.problem.budget.statistics(self.criteria.query, designs, self.sample)
        return Scored(unit, self.criteria.scores(designs, statistics))

    def _order(self, scored: Scored, objective: int) -> Array:
        return np.lexsort([self.criteria.costs(scored.scores)[:, objective], self.criteria.violation(scored.scores)])

    def swept(self, seen: Scored, objective: int) -> Scored:
        """The best design with each variable in turn all over its range, and with all the moves that gained.

        With many variables, a population often loses one of them to a poorer basin.
        """
        best = seen[self._order(seen, objective)[:1]]
        axes = np.arange(self.scales.box.size).repeat(SWEPT_VALUES)
        unit, joined = best.unit.repeat(len(axes), axis=0), best.unit.copy()
        unit[np.arange(len(axes)), axes] = (np.arange(len(axes)) % SWEPT_VALUES + 0.5) / SWEPT_VALUES
        order = self._order(tried := best + self(unit), objective)
        for row in order[: order.argmin()][::-1] - 1:
            joined[0, axes[row]] = unit[row, axes[row]]
        return tried[order[:1]] + self(joined)


@dataclass(frozen=True, eq=False)
class Survey:
    score: Scorer
    """Its criteria have each constraint in the unit in which it varies over the cloud."""
    cloud: Scored
    seen: Scored
    """The cloud and all that came after it."""


def surveyed(
    problem: Problem, working: Criteria, scales: Scales, breadth: Breadth, starts: Array, rng: np.random.Generator
) -> Survey:
    score = Scorer.of(problem, working, scales, problem.sample(breadth.samples, "sobol", rng))
    starts = starts[spread(starts, min(GIVEN_STARTS, breadth.cloud))]
    cloud = score(np.vstack([starts, sobol(breadth.cloud, scales.box.size, rng)]))
    score = replace(score, criteria=score.criteria.in_units(score.criteria.spreads(cloud.scores)))
    seen = evolved(score.criteria, score, cloud, breadth.evolved, rng, breadth.population)
    for objective in range(len(working.objectives) if SWEPT_VALUES * scales.box.size <= breadth.cloud else 0):
        seen += score.swept(seen, objective)
    return Survey(score, cloud, seen)
