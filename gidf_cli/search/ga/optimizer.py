"""The paper's genetic algorithm.

The population sits on a torus. Each parent is a non-dominated member of a short random walk from the
child's cell. Crossover cuts the design's bits at one point, and mutation shifts whole variables.
"""

import math
from dataclasses import dataclass

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.base.compiling import jit_if_worth
from gidf_cli.base.seeds import SavedGenerator, restored, saved, stream
from gidf_cli.problem.dominance import spread
from gidf_cli.search.archive import Archive, Scored
from gidf_cli.search.ga import GaSettings
from gidf_cli.search.interface import BUDGET_SPENT, Ending, Optimizer, Problem, Result, State
from gidf_cli.search.variation import with_words_inherited
from gidf_cli.uncertainty.sample import Sample
from gidf_cli.uncertainty.samplers import sobol


@dataclass(frozen=True, eq=False)
class GaState(State):
    children: Array
    """The population to evaluate next."""
    rng: SavedGenerator


def squarest_width(population: int) -> int:
    """The row length of the squarest torus."""
    return max(width for width in range(1, math.isqrt(population) + 1) if population % width == 0)


def neighbours(population: int, width: int) -> Array:
    """The four cells beside each cell of the torus."""
    cells = np.arange(population).reshape(-1, width)
    return np.column_stack([np.roll(cells, shift, axis).ravel() for axis in (0, 1) for shift in (1, -1)])


@jit_if_worth
def walk_winners(costs: Array, violation: Array, beside: Array, moves: Array, picks: Array) -> Array:
    """The winner of each walk. Walk i starts at cell i modulo the population, and `picks` settles ties."""
    length = moves.shape[1] + 1
    winners, path, unbeaten = np.empty(len(moves), np.int64), np.empty(length, np.uint64), np.empty(length, np.uint64)
    beaten = np.empty(length, np.bool_)
    for walk in range(len(moves)):
        path[0] = walk % len(costs)
        for i in range(1, length):
            path[i] = beside[path[i - 1], moves[walk, i - 1]]
        beaten[:] = False
        for i in range(length):
            for j in range(i):
                a, b = path[i], path[j]
                less = more = False
                for k in range(costs.shape[1]):
                    less |= costs[a, k] < costs[b, k]
                    more |= costs[a, k] > costs[b, k]
                level = violation[a] == violation[b]
                beaten[i] |= (violation[a] > violation[b]) | (level & more & (not less)) | (a == b)
                beaten[j] |= (violation[a] < violation[b]) | (level & less & (not more))
        count = 0
        for i in range(length):
            unbeaten[count] = path[i]
            count += not beaten[i]
        winners[walk] = unbeaten[int(picks[walk] * count)]
    return winners


@jit_if_worth
def breed(unit: Array, parents: Array, cuts: Array, draws: Array, bits: int, rate: float, strength: float) -> Array:
    """Children with the first `cuts` bits of one parent and the rest of the other, then mutated.

    A draw below `rate` mutates its variable by strength * (r - 0.5) of its range, with r = draw / rate.
    """
    top, children = (1 << bits) - 1, np.empty_like(unit)
    for child in range(len(unit)):
        for i in range(unit.shape[1]):
            tail = top >> min(max(cuts[child] - i * bits, 0), bits)
            first, second = int(unit[parents[0, child], i] * top + 0.5), int(unit[parents[1, child], i] * top + 0.5)
            shift = strength * (draws[child, i] / rate - 0.5) if draws[child, i] < rate else 0.0
            gene = ((first & ~tail) | (second & tail)) + shift * top
            children[child, i] = np.rint(min(max(gene, 0.0), top)) / top
    return children


class Ga(Optimizer[GaState]):
    def __init__(self, problem: Problem, settings: GaSettings) -> None:
        self.settings, self.problem = settings, problem
        self._beside = neighbours(settings.population, settings.grid_width or squarest_width(settings.population))
        self._samples: dict[int, Sample] = {}

    def start(self) -> GaState:
        rng, top = stream(self.problem.seed, "ga"), (1 << self.settings.bits) - 1
        children = np.rint(sobol(self.settings.population, self.problem.space.size, rng) * top) / top
        starts = self.problem.starts[spread(self.problem.starts, max(1, len(children) // 2))]
        children[: len(starts)] = starts
        return GaState(0, Archive.empty(self.problem.criteria), children, saved(rng))

    def _sample(self, generation: int) -> Sample:
        sampling = self.problem.sampling
        index = generation if sampling.refresh else 0
        if index not in self._samples:
            rng = stream(self.problem.seed, "search", index)
            self._samples = {index: self.problem.sample(sampling.samples, sampling.method, rng)}
        return self._samples[index]

    def _bred(self, state: GaState, scores: Array) -> GaState:
        settings, criteria, rng = self.settings, self.problem.criteria, restored(state.rng)
        size, total_bits = settings.population, settings.bits * self.problem.space.size
        archive = state.archive.updated(Scored(state.children, scores), criteria, self.problem.capacity)

        unit, scores = state.children.copy(), scores.copy()
        cells = rng.choice(size, round(settings.elitism * size), replace=False, shuffle=False)
        elite = archive.front[rng.integers(len(archive.front), size=len(cells))]
        unit[cells], scores[cells] = elite.unit, elite.scores

        moves = rng.integers(4, size=(2 * size, settings.walk_length), dtype=np.uint8)
        parents = walk_winners(
            criteria.costs(scores), criteria.violation(scores), self._beside, moves, rng.random(2 * size)
        )
        cuts = np.where(rng.random(size) < settings.crossover_rate, rng.integers(1, total_bits, size), total_bits)
        children = breed(
            unit,
            parents.reshape(2, size),
            cuts,
            rng.random(unit.shape),
            settings.bits,
            settings.mutation_rate,
            settings.mutation_strength,
        )
        if criteria.layout.unordered.any():
            children = with_words_inherited(
                children, unit[parents[:size]], unit[parents[size:]], criteria.layout.unordered, rng
            )
        return GaState(state.generation + 1, archive, children, saved(rng))

    def step(self, state: GaState) -> GaState | Ending:
        if state.generation >= self.settings.generations:
            return Ending("generations", f"The search ended after its {state.generation:,} generations.")
        sample = self._sample(state.generation)
        if len(state.children) * len(sample) > self.problem.budget.left:
            return BUDGET_SPENT
        scored = self.problem.score(state.children, sample)
        return self._bred(state, scored.scores)

    def result(self, state: GaState) -> Result:
        sample = self._sample(state.generation)
        return Result(state.archive, sample.plain or len(sample))
