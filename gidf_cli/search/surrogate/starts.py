"""The global stage on the surrogate: start points for the local solve, and moves of the discrete variables.

Both score designs on one iterate's surfaces, which is exact there and a guide elsewhere.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.problem.space import DesignSpace
from gidf_cli.search.surrogate.solve import BRIEF, Iterate, Solution, solve
from gidf_cli.search.variation import offspring
from gidf_cli.uncertainty.samplers import sobol

_CLOUD = 256
_POPULATION = 48
_GENERATIONS, _DISCRETE_GENERATIONS = 2, 2  # for start points; and for each discrete variable
_PAIRS_EACH, _MOST_PAIRS = 300, 1500  # moves of two variables: for each ordered pair, and in all
_DISCRETE_TRIALS, _DISCRETE_MOVES = 6, 5


def _evolved(iterate: Iterate, score: Callable[[Array], Array], unit: Array, generations: int) -> tuple[Array, Array]:
    """All the designs seen, the best first, with their rows."""
    program, rows = iterate.program, score(unit)
    for turn in range(generations + 1):
        order = np.lexsort([rows[:, 0], iterate.violation(rows)])
        order = order[np.sort(np.unique(program.scales.box.from_unit(unit[order]), axis=0, return_index=True)[1])]
        unit, rows = unit[order], rows[order]
        if turn < generations:
            best = unit[:_POPULATION]
            parents = best[program.rng.integers(len(best), size=(2, _POPULATION)).min(axis=0)]
            children = offspring(parents, best, program.rng, program.scales.box.layout.unordered).clip(*program.corners)
            unit, rows = np.vstack([unit, children]), np.vstack([rows, score(children)])
    return unit, rows


def start_points(iterate: Iterate, cost: float, known: Array) -> Array:
    """Away from the `known` designs, of a fresh cloud: the best, and one more.

    That is the nearest to feasible of those below `cost`, or if there is no cost to beat, the safest of all.
    """
    scales = iterate.program.scales
    cloud = scales.allowed.repaired(sobol(_CLOUD, scales.box.size, iterate.program.rng))
    unit, rows = _evolved(iterate, iterate.screen, cloud, _GENERATIONS)
    designs, by_safety = (
        scales.box.from_unit(unit),
        np.argsort((rows[:, 1:] / iterate.units).max(axis=1, initial=-np.inf), kind="stable"),
    )
    picked = list[int]()
    for order in (np.arange(len(unit)), np.flatnonzero(rows[:, 0] < cost) if cost < np.inf else by_safety):
        picked += order[~scales.is_near(designs[order], np.vstack([known, designs[picked]]))][:1].tolist()
    return unit[picked]


def _paired_moves(box: DesignSpace, unit: Array, rng: np.random.Generator) -> Array:
    """One discrete variable a step up or down, and another anywhere, which may make up for it."""
    discrete = np.flatnonzero(box.integer)
    moved = np.tile(unit, (min(_MOST_PAIRS, _PAIRS_EACH * len(discrete) * (len(discrete) - 1)), 1))
    stepped, freed = discrete[rng.random((len(moved), len(discrete))).argsort(axis=1)[:, [0, -1]]].T
    moved[np.arange(len(moved)), stepped] += rng.choice([-1, 1], len(moved)) / box.counts[stepped]
    moved[np.arange(len(moved)), freed] += rng.uniform(-1, 1, len(moved)) * rng.random(len(moved))
    return moved.clip(0, 1)


def with_discrete_moves(best: Solution) -> Solution:
    """Tries the neighbours and what evolves from them, each with its continuous variables solved again."""
    program = best.iterate.program
    box, discrete = program.scales.box, program.scales.box.integer
    for _ in range(_DISCRETE_MOVES if discrete.any() else 0):
        iterate = best.iterate
        near = np.vstack([best.unit, box.neighbours(best.unit), _paired_moves(box, best.unit, program.rng)]).clip(
            *program.corners
        )
        unit, rows = _evolved(
            iterate, partial(iterate.model, every=2), near, _DISCRETE_GENERATIONS * int(discrete.sum())
        )
        # The Lagrangian tells what a design would cost once its continuous variables had made up for its shortfall.
        by_lagrangian = np.argsort(rows[:, 0] + rows[:, 1:] @ iterate.multipliers, kind="stable")
        order = (
            np.column_stack([np.arange(len(unit)), by_lagrangian]).ravel()
            if len(program.scales.free)
            else np.arange(len(unit))
        )
        choices = np.vstack([best.design, box.from_unit(unit[order])])[:, discrete]
        firsts = np.sort(np.unique(choices, axis=0, return_index=True)[1])[1 : 1 + _DISCRETE_TRIALS] - 1
        trials = [iterate.step(start, 1.0) for start in unit[order[firsts]]]
        if not trials or (trial := min(trials, key=lambda own: own.rank)).rank >= best.rank:
            break
        if (found := solve(program.at(trial.unit, iterate), BRIEF)).rank >= best.rank:
            break
        best = found
    return best
