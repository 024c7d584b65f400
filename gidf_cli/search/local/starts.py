"""The global stage: start points from a cloud of designs, and a local solve from each.

A start point beats its nearest neighbours, as in topographical global optimisation (Törn and Viitanen 1992).
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from gidf_cli.base.arrays import Array
from gidf_cli.base.layout import Layout
from gidf_cli.search import tuning
from gidf_cli.search.archive import Scored
from gidf_cli.search.local.program import Iterate
from gidf_cli.search.local.solve import Solution, solve
from gidf_cli.search.selection import Judge, evolved
from gidf_cli.uncertainty.samplers import sobol


@dataclass(frozen=True, eq=False)
class OnIterate:
    """Scores designs on one iterate's surfaces, which is exact there and a guide elsewhere. They are its rows."""

    iterate: Iterate
    every: int | None = None
    """How far the kept points are thinned. None is for designs far away."""

    @property
    def layout(self) -> Layout:
        return self.iterate.program.scales.box.layout

    def costs(self, scores: Array) -> Array:
        return scores[:, :1]

    def violation(self, scores: Array) -> Array:
        return self.iterate.violation(scores)

    def __call__(self, unit: Array) -> Scored:
        program = self.iterate.program
        unit = program.scales.snapped(unit.clip(*program.corners))
        return Scored(unit, self.iterate.screen(unit) if self.every is None else self.iterate.model(unit, self.every))


def best_first(judge: Judge, scored: Scored) -> Scored:
    return scored[np.lexsort([judge.costs(scored.scores)[:, 0], judge.violation(scored.scores)])]


def local_minima(judge: Judge, cloud: Scored) -> Array:
    """The points that beat their neighbours: by turns the best, and the cheapest whatever it breaks."""
    cloud = best_first(judge, cloud)
    nearest = KDTree(cloud.unit).query(cloud.unit, min(tuning.NEIGHBOURS + 1, len(cloud)))[1].reshape(len(cloud), -1)
    rows = np.flatnonzero((nearest.min(axis=1) == np.arange(len(cloud))) & np.isfinite(judge.violation(cloud.scores)))
    by_cost = rows[np.argsort(judge.costs(cloud.scores)[rows, 0], kind="stable")]
    return cloud.unit[list(dict.fromkeys(np.column_stack([rows, by_cost]).ravel().tolist()))]


def start_points(iterate: Iterate, cost: float, known: Array) -> Array:
    """For a source that is too slow to survey. Away from the `known` designs, of a fresh cloud: the best, and one more.

    That is the nearest to feasible of those below `cost`, or if there is no cost to beat, the safest of all.
    """
    scales, rng, score = iterate.program.scales, iterate.program.rng, OnIterate(iterate)
    cloud = score(scales.allowed.repaired(sobol(tuning.SCREENED, scales.box.size, rng)))
    seen = best_first(score, evolved(score, score, cloud, tuning.SCREENED_GENERATIONS * tuning.POPULATION, rng))
    designs, picked = scales.box.from_unit(seen.unit), list[int]()
    by_safety = np.argsort((seen.scores[:, 1:] / iterate.units).max(axis=1, initial=-np.inf), kind="stable")
    for order in (np.arange(len(seen)), np.flatnonzero(seen.scores[:, 0] < cost) if cost < np.inf else by_safety):
        picked += order[~scales.is_near(designs[order], np.vstack([known, designs[picked]]))][:1].tolist()
    return seen.unit[picked]


def share_a_basin(first: Solution, second: Solution) -> bool:
    """Whether no hill lies midway between them. A flat valley has many ends, and one is enough."""
    iterate = first.iterate
    # A solve flatters its own end, so all three are judged on a new sample.
    middle = iterate.program.at(iterate.program.scales.snapped((first.unit + second.unit) / 2))
    ends = [iterate.merit(iterate.program.at(own.unit, middle).values) for own in (first, second)]
    return iterate.merit(middle.values) <= max(ends) + iterate.noise / 3


def _ties(first: Solution, second: Solution) -> bool:
    if first.violation or second.violation:
        return abs(first.violation - second.violation) < tuning.FEASIBLE
    gain = first.iterate.program.accuracy.gain * abs(first.cost)
    return abs(first.cost - second.cost) <= max(gain, 2 * first.iterate.noise)


def local_optima(first: Solution, starts: Iterable[Array], iterates: int) -> Iterator[Solution]:
    """A solve from each start that is not near an optimum found before.

    The more optima there are, the longer it goes on after the last new one.
    """
    program, optima, idle = first.iterate.program, [first], 0
    for unit in starts:
        known = np.array([own.design for own in optima])
        if program.scales.is_near(program.scales.box.from_unit(unit[None]), known)[0]:
            continue
        yield (found := solve(program.at(unit, first.iterate), iterates, known))
        if found.ending == "known" or any(_ties(own, found) for own in optima):
            idle += 1
        else:
            optima, idle = [*optima, found], 0
        if idle >= tuning.IDLE_STARTS[len(program.scales.free) > tuning.MANY_VARIABLES] * len(optima):
            return
