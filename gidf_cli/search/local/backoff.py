"""The back-off: how far inside each constraint a design must lie for its interval to end just inside the bound.

Each constraint's back-off is moved by what its interval reaches past its bound, and the program is solved again.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.execution.budget import BudgetSpent, within_budget
from gidf_cli.search.local.neighbourhood import with_discrete_moves
from gidf_cli.search.local.solve import BRIEF, Solution, solve
from gidf_cli.search.tuning import BACK_OFF_TRIES, FEASIBLE, FRONT_ROOM

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Trial(Generic[T]):
    """A solution as it was judged."""

    found: T
    solution: Solution
    shortfalls: Array
    """How far each interval reaches past its bound, in the units of the constraint's row."""
    is_met: bool
    back_offs: Array | float = 0.0
    """For the next solve, or for a neighbouring design to start from."""


def _trials(solution: Solution, tried: Callable[[Solution], Trial[T]], is_alone: bool) -> Iterator[Trial[T]]:
    program, misses = solution.iterate.program, 0
    for turn in range(BACK_OFF_TRIES):
        trial = tried(with_discrete_moves(solution) if solution.violation and turn else solution)
        solution, shortfalls, misses = trial.solution, trial.shortfalls, misses + (not trial.is_met)
        rows, room = solution.rows[1:], (program.accuracy.room if is_alone else FRONT_ROOM) * solution.iterate.units
        if turn:  # what is missed after a back-off is the solve's own error, and the next solve will have as much
            room = (room + np.minimum(shortfalls.clip(min=0), FEASIBLE * solution.iterate.units)) * 2 ** max(
                misses - 1, 0
            )
        is_binding = (shortfalls > 0) | (rows > -room) & (shortfalls < 0)
        program = replace(program, back_offs=program.back_offs + np.where(is_binding, shortfalls + room - rows, 0))
        yield replace(trial, back_offs=program.back_offs)
        may_gain = solution.ending == "budget" or (shortfalls < -2 * room)[is_binding].any()
        is_tight = not is_alone or turn > 0 or not may_gain
        if (trial.is_met and is_tight) or (solution.violation and (turn or len(program.scales.free))):
            return
        solution = solve(program.at(solution.unit, solution.iterate), BRIEF)


def backed_off(solution: Solution, tried: Callable[[Solution], Trial[T]], is_alone: bool) -> Trial[T]:
    """The last trial that was met, or else the last. One of many designs takes more room, and the first that is met.

    Raises `BudgetSpent` if not even one can be paid for.
    """
    trials = within_budget(_trials(solution, tried, is_alone))[0]
    if not trials:
        raise BudgetSpent
    return ([trial for trial in trials if trial.is_met] or trials)[-1]
