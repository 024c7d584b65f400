"""Selection and survival for a small population, by constrained dominance and spread."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy.interpolate import RBFInterpolator

from gidf_cli.base.arrays import Array
from gidf_cli.base.layout import Layout
from gidf_cli.problem.criteria import Criteria
from gidf_cli.problem.dominance import constrained_front, spread
from gidf_cli.search.archive import Scored
from gidf_cli.search.tuning import POPULATION
from gidf_cli.search.variation import offspring


class Judge(Protocol):
    """What selection needs of criteria."""

    @property
    def layout(self) -> Layout: ...

    def costs(self, scores: Array) -> Array: ...

    def violation(self, scores: Array) -> Array: ...


def survivors(criteria: Judge, scored: Scored, count: int) -> Scored:
    """The best `count`, front by front, the best front first. The last front to fit is thinned evenly."""
    costs, violation = criteria.costs(scored.scores), criteria.violation(scored.scores)
    if costs.shape[1] == 1:
        return scored[np.lexsort([costs[:, 0], violation])[:count]]
    left, kept = np.arange(len(scored)), list[int]()
    while len(left) and len(kept) < count:
        front = constrained_front(costs[left], violation[left])
        kept += left[front][spread(costs[left[front]], count - len(kept))].tolist()
        left = np.delete(left, front)
    return scored[np.array(kept, dtype=int)]


def children(criteria: Judge, population: Scored, count: int, rng: np.random.Generator) -> Array:
    """From a population in the order of `survivors`. The front's ends breed more: they set its reach."""
    costs, violation = criteria.costs(population.scores), criteria.violation(population.scores)
    front = constrained_front(costs, violation)
    picks = rng.integers(len(population), size=(2, count)).min(axis=0)
    picks = np.where(picks < len(front), rng.choice(front, count), picks)
    picks = np.where(rng.random(count) < 0.2, rng.choice(front[costs[front].argmin(axis=0)], count), picks)
    return offspring(population.unit[picks], population.unit, rng, criteria.layout.unordered)


def evolved(
    judge: Judge,
    score: Callable[[Array], Scored],
    seen: Scored,
    designs: int,
    rng: np.random.Generator,
    size: int = POPULATION,
) -> Scored:
    """`seen`, and about so many more designs, bred from the best `size` distinct ones so far."""
    population, found = seen, [seen]
    for _ in range(designs // size):
        population = population[np.sort(np.unique(population.unit, axis=0, return_index=True)[1])]
        population = survivors(judge, population, size)
        found.append(score(children(judge, population, size, rng)))
        population += found[-1]
    return Scored(np.vstack([own.unit for own in found]), np.vstack([own.scores for own in found]))


def challengers(criteria: Criteria, front: Scored, new: Scored) -> Array:
    """Indices of the new designs that would enter the front."""
    scores = np.vstack([front.scores, new.scores])
    best = constrained_front(criteria.costs(scores), criteria.violation(scores))
    return best[best >= len(front)] - len(front)


def promising(criteria: Criteria, population: Scored, recent: Scored, count: int, rng: np.random.Generator) -> Array:
    """Children of which most are the pick of many, by a smooth fit of recent scores. The fit only proposes."""
    recent = recent[np.flatnonzero(np.isfinite(recent.scores).all(axis=1))]
    if len(recent) < 4 * (population.unit.shape[1] + 2):
        return children(criteria, population, count, rng)
    centre, scale = population.unit.mean(axis=0), population.unit.std(axis=0) + 0.1 * recent.unit.std(axis=0) + 1e-9
    known = (recent.unit - centre) / scale
    near = np.argsort(np.abs(known).max(axis=1), kind="stable")[: len(known) * 4 // 5]  # far jumps would bend the fit
    spacing = np.median(np.linalg.norm(known[near], axis=1)) + 1e-9
    try:
        fit = RBFInterpolator(known[near] / spacing, recent.scores[near], kernel="cubic", smoothing=0.05)
    except np.linalg.LinAlgError:  # the designs lie in a plane, as when one variable is fixed
        return children(criteria, population, count, rng)

    def predicted(unit: Array) -> Scored:
        return Scored(unit, fit((unit - centre) / scale / spacing))

    known_now, offered = predicted(population.unit), Scored.none(criteria)
    for _ in range(2):
        parents = survivors(criteria, known_now + offered, len(population))
        offered = survivors(
            criteria, offered + predicted(children(criteria, parents, 4 * count, rng)), max(1, count * 3 // 4)
        )
    return np.vstack([offered.unit, children(criteria, population, count - len(offered), rng)])
