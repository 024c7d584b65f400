"""How a budget is shared among the stages of `adaptive`.

Each size is the least of what the budget allows and what is ample, so a large budget is not spent for its own sake.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gidf_cli.assess.surfaces.sampling import LOCATING
from gidf_cli.assess.surfaces.surface import Effort
from gidf_cli.assess.tails.estimator import COMMON
from gidf_cli.problem.criteria import Criteria
from gidf_cli.search import tuning


def _power_of_two(count: float) -> int:
    """A Sobol sample is balanced at these sizes."""
    return 2 ** int(np.log2(max(count, 1)))


class Breadth(NamedTuple):
    """The sizes of a survey."""

    samples: int
    cloud: int
    evolved: int
    population: int


@dataclass(frozen=True)
class Sizes:
    criteria: Criteria
    """The working ones."""
    variables: int
    free: int
    """How many variables are continuous."""
    inputs: int
    """How many vary."""
    has_free_gradients: bool
    price: float = 1.0
    """Evaluations for one value of a series."""

    @property
    def _is_front(self) -> bool:
        return len(self.criteria.objectives) > 1

    @property
    def statistics(self) -> int:
        return max(1, len({i for c in self.criteria.objectives + self.criteria.constraints for i in c.statistics}))

    def breadth(self, budget: int) -> Breadth | None:
        """None if the budget is too small for a survey."""
        allowed, axes, samples = tuning.SURVEY_SHARE * budget, self.variables + 2, 1
        ample = min(tuning.SURVEYED * axes * (1 + self._is_front), tuning.MOST_SURVEYED)
        if self.inputs and self.criteria.query.statistics:
            least, most = tuning.SURVEY_SAMPLES
            samples = _power_of_two(
                np.clip(allowed / ample, least, tuning.FRONT_SURVEY_SAMPLES if self._is_front else most)
            )
        designs = int(min(ample, allowed / samples))
        if designs < (tuning.LEAST_SURVEYED if samples > 1 else 1) * axes:
            return None
        cloud = designs // (5 if self._is_front else 2)
        population = int(np.clip(designs // 20, 6, 2 * tuning.POPULATION if self._is_front else tuning.POPULATION))
        return Breadth(samples, max(cloud, 2), designs - cloud, population)

    @property
    def _cost_of_a_kept_point(self) -> float:
        return (self.free + tuning.SUBPROBLEM) * (1 if self.has_free_gradients else 1 + self.free)

    def _each(self, budget: float, iterates: float, statistics: int) -> float:
        """Values for one statistic at one iterate."""
        tails = sum(min(level, 1 - level) < COMMON for level in self.criteria.levels) * bool(self.inputs)
        return (budget / self.price - tails * LOCATING) / (iterates * statistics)

    def rough(self, budget: float) -> Effort | None:
        """For the multistart. None if the budget is too small for one solve."""
        least_samples, least_kept = (tuning.ROUGH_SAMPLES[0], tuning.ROUGH_KEPT[0]) if self.inputs else (1, 1)
        least = least_samples + least_kept * self._cost_of_a_kept_point
        if self._each(budget, tuning.ROUGH_ITERATES[0], self.statistics) < least:
            return None
        half = self._each(budget, tuning.ROUGH_ITERATES[1], self.statistics) / 2
        kept = np.clip(half / self._cost_of_a_kept_point, tuning.ROUGH_KEPT[0], tuning.ROUGH_KEPT[1] + 2 * self.free)
        return Effort(_power_of_two(np.clip(half, *tuning.ROUGH_SAMPLES)), int(kept))

    def fine(self, budget: float, statistics: int, iterates: float = tuning.FINE_ITERATES) -> Effort:
        """For the last solve, on so many statistics that are not slack."""
        each = self._each(budget, iterates, max(statistics, 1))
        ample = min(tuning.KEPT_A_VARIABLE * (self.free + 1), tuning.MOST_KEPT)
        kept = int(np.clip(each / (self._cost_of_a_kept_point + tuning.SAMPLES_A_KEPT), tuning.ROUGH_KEPT[0], ample))
        least, first, _ = tuning.FINE_SAMPLES
        left = (each - kept * self._cost_of_a_kept_point) / tuning.REPLICATES
        samples = _power_of_two(
            np.clip(
                max(first, 2 * kept * tuning.SAMPLES_A_KEPT / tuning.REPLICATES),
                least,
                max(least, min(left, self.most_samples)),
            )
        )
        return Effort(samples, kept, tuning.REPLICATES, tuning.WIDE_KERNEL if self.free > 2 else Effort(0, 0).bandwidth)

    @property
    def most_samples(self) -> float:
        """In one replicate."""
        return min(tuning.FINE_SAMPLES[-1], tuning.SAMPLE_VALUES / (tuning.REPLICATES * max(self.inputs, 1)))

    def solved_designs(self, budget: float) -> tuple[int, Effort]:
        """How many designs of a front are solved for, and on what effort."""
        least, most = tuning.SOLVED_DESIGNS
        most = min(most * (len(self.criteria.objectives) - 1) ** 2, tuning.MOST_SOLVED)
        effort = self.fine(budget, self.statistics, tuning.ITERATES_A_DESIGN * most)
        if effort.kept >= tuning.ROUGH_KEPT[1] * (self.free + 1) or not self.inputs:
            return most, effort
        return least, self.fine(budget, self.statistics, tuning.ITERATES_A_DESIGN * least)
