"""Moves of the discrete variables: singly, in pairs, and by evolution on an iterate's model."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.execution.budget import within_budget
from gidf_cli.problem.space import DesignSpace
from gidf_cli.search.local.solve import BRIEF, Solution, solve, step
from gidf_cli.search.local.starts import OnIterate, best_first
from gidf_cli.search.selection import evolved
from gidf_cli.search.tuning import MOST_PAIRS, PAIRS_EACH, POPULATION


class Reach(NamedTuple):
    """How far a neighbourhood is searched. The defaults suit the learner, which searches again in each round."""

    generations: int = 2
    """For each discrete variable."""
    trials: int = 6
    """Of the likeliest values, each with its continuous variables solved again."""
    moves: int = 5
    every: int = 2
    """One in so many of a surface's kept points scores a design."""


IN_A_ROUND = Reach()


def paired_moves(box: DesignSpace, unit: Array, rng: np.random.Generator) -> Array:
    """One discrete variable a step up or down, and another anywhere, which may make up for it."""
    discrete = np.flatnonzero(box.integer)
    moved = np.tile(unit, (min(MOST_PAIRS, PAIRS_EACH * len(discrete) * (len(discrete) - 1)), 1))
    stepped, freed = discrete[rng.random((len(moved), len(discrete))).argsort(axis=1)[:, [0, -1]]].T
    moved[np.arange(len(moved)), stepped] += rng.choice([-1, 1], len(moved)) / box.counts[stepped]
    moved[np.arange(len(moved)), freed] += rng.uniform(-1, 1, len(moved)) * rng.random(len(moved))
    return moved.clip(0, 1)


def _candidates(best: Solution, reach: Reach) -> Array:
    """Designs with other discrete values, the likeliest first."""
    iterate, program = best.iterate, best.iterate.program
    box, score = program.scales.box, OnIterate(iterate, reach.every)
    near = np.vstack([best.unit, box.neighbours(best.unit), paired_moves(box, best.unit, program.rng)])
    near = np.unique(program.scales.snapped(near), axis=0)
    count = reach.generations * POPULATION * int(box.integer.sum())
    seen = best_first(score, evolved(score, score, score(near), count, program.rng))
    order = np.arange(len(seen))
    if len(program.scales.free):  # the Lagrangian is the cost once the continuous variables have made up the shortfall
        by_lagrangian = np.argsort(seen.scores[:, 0] + seen.scores[:, 1:] @ iterate.multipliers, kind="stable")
        order = np.column_stack([order, by_lagrangian]).ravel()
    choices = np.vstack([best.design, box.from_unit(seen.unit[order])])[:, box.integer]
    return seen.unit[order[np.sort(np.unique(choices, axis=0, return_index=True)[1])[1 : 1 + reach.trials] - 1]]


def _moves(best: Solution, reach: Reach) -> Iterator[Solution]:
    for _ in range(reach.moves):
        iterate = best.iterate
        trials = sorted((step(iterate, start, 1.0) for start in _candidates(best, reach)), key=lambda own: own.rank)
        promising = [trial for trial in trials[:BRIEF] if trial.rank < best.rank]
        solved = (solve(iterate.program.at(trial.unit, iterate), BRIEF) for trial in promising)
        if (found := next((own for own in solved if own.rank < best.rank), None)) is None:
            return
        yield (best := found)


def with_discrete_moves(best: Solution, reach: Reach = IN_A_ROUND) -> Solution:
    if not best.iterate.program.scales.box.integer.any():
        return best
    moves, is_whole = within_budget(_moves(best, reach))
    last = [best, *moves][-1]
    return last if is_whole else replace(last, ending="budget")
