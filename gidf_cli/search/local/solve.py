"""The local solve: SQP (Kraft 1988) on the statistics' surfaces, which are taken again at each iterate.

    minimise  f + M v   subject to   c_i <= s_i v,   v >= 0,   |step| <= the move limit

The slack v keeps each subproblem feasible. s_i is a constraint's spread, so where no design is feasible, the solve
evens out the shortfalls of the reliability indices. Each row is scaled by its gradient, so units do not matter.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.optimize import minimize

from gidf_cli.base import interrupt
from gidf_cli.base.arrays import Array
from gidf_cli.execution.budget import BudgetSpent, within_budget
from gidf_cli.search.local.program import Iterate
from gidf_cli.search.tuning import (
    AFTER_POOR_STEP,
    AT_LIMIT,
    FIRM,
    FREE_REJECTIONS,
    MOVE_LIMIT,
    PENALTY,
    POOR_RATIO,
    POOR_STEPS,
    REJECTED_RATIO,
    TOLERATED,
)

THOROUGH, BRIEF = 7, 3
"""Iterates of a solve. A subproblem gets three evaluations for each, beside those for the variables."""
Ending = Literal["converged", "known", "iterates", "budget"]


@dataclass(frozen=True, eq=False)
class Solution:
    unit: Array
    rows: Array
    iterate: Iterate
    """Whose model gave the rows."""
    violation: float
    rank: tuple[float, float]
    """Less is better. The violation, and then the merit."""
    ending: Ending = "iterates"
    """Why the solve that gave it ended. "known" is near an optimum that had been found already."""

    @classmethod
    def of(cls, iterate: Iterate, unit: Array | None = None, rows: Array | None = None) -> "Solution":
        """At the iterate itself, or where its model has these rows."""
        unit, rows = (iterate.unit, iterate.values) if unit is None or rows is None else (unit, rows)
        violation = float(iterate.violation(rows))
        return cls(unit, rows, iterate, violation, (violation, iterate.merit(rows)))

    @property
    def cost(self) -> float:
        return float(self.rows[0])

    @property
    def design(self) -> Array:
        return self.iterate.program.scales.box.from_unit(self.unit)


class _Subproblem:
    """As SLSQP takes it: the variables are the continuous coordinates and then the slack."""

    def __init__(self, iterate: Iterate, start: Array, evaluations: int) -> None:
        self.iterate, self.start, self.evaluations = iterate, start, evaluations
        give = iterate.units / iterate.norms[1:] * [1 if keys else FIRM for keys in iterate.program.keys[1:]]
        self.give = np.where(iterate.program.is_equality, 0, give / give.max(initial=1e-300))
        self.seen = dict[bytes, tuple[Array, Array]]()
        self.reached = list[Array]()

    def placed(self, z: Array) -> Array:
        unit = self.start.copy()
        unit[self.iterate.program.scales.free] = z[:-1].clip(0, 1)
        return unit

    def scaled(self, z: Array) -> tuple[Array, Array]:
        """The rows with the slack, and their gradient."""
        iterate, norms = self.iterate, self.iterate.norms
        if (key := z[:-1].tobytes()) not in self.seen:
            interrupt.check()
            if len(self.seen) >= self.evaluations or not np.isfinite(z).all():
                raise BudgetSpent  # SLSQP has no other limit on its evaluations
            is_anchor = np.array_equal(self.placed(z), iterate.unit)
            self.seen[key] = (iterate.values, iterate.gradient) if is_anchor else iterate.differences(self.placed(z))
        rows, gradient = self.seen[key]
        rows, slack = np.append(rows[0] - iterate.values[0], rows[1:]) / norms, np.append(PENALTY, -self.give)
        return rows + slack * z[-1], np.column_stack([gradient / norms[:, None], slack])

    def _constraint(self, kind: str, rows: Array) -> dict[str, object]:
        return {
            "type": kind,
            "fun": lambda z: -self.scaled(z)[0][1:][rows],
            "jac": lambda z: -self.scaled(z)[1][1:][rows],
        }

    def solved(self, z: Array, ends: Array) -> Iterator[Array]:
        program = self.iterate.program
        kinds = [("ineq", ~program.is_equality), ("eq", program.is_equality)]
        yield minimize(
            lambda z: tuple(part[0] for part in self.scaled(z)),
            z,
            method="SLSQP",
            jac=True,
            bounds=[*zip(*ends), (0, None)],
            constraints=[self._constraint(*kind) for kind in kinds if kind[1].any()],
            callback=lambda reached: self.reached.append(reached.copy()),
            options={"maxiter": self.evaluations, "ftol": program.accuracy.subproblem},
        ).x


def step(iterate: Iterate, start: Array, limit: float, iterates: int = BRIEF) -> Solution:
    """The optimum of an iterate's model within a move limit of `start`, or as near as the evaluations reach."""
    program, free = iterate.program, iterate.program.scales.free
    if not len(free):
        return Solution.of(iterate, start, iterate.model(start[None])[0])
    own = _Subproblem(iterate, start, 3 * iterates + program.accuracy.evaluations_a_variable * len(free))
    ends = np.clip([start - limit, start + limit], *program.corners)[:, free]
    z = np.append(start[free].clip(*ends), 0)
    z[-1] = (own.scaled(z)[0][1:][own.give > 0] / own.give[own.give > 0]).max(initial=0)
    last = within_budget(own.solved(z, ends))[0]
    found = next(z for z in reversed([z, *own.reached, *last]) if z[:-1].tobytes() in own.seen)
    return Solution.of(iterate, own.placed(found), own.seen[found[:-1].tobytes()][0])


def next_limit(limit: float, taken: Array, before: Array, ratio: float) -> float:
    """The move limit after the step `taken`, which followed the step `before` and kept `ratio` of its promise."""
    length = float(np.abs(taken).max())
    if ratio < POOR_RATIO:
        return AFTER_POOR_STEP * length
    if taken @ before < 0:  # it turned back, so the optimum lies within this step
        return length / 2
    return min(2 * limit, MOVE_LIMIT) if length > AT_LIMIT * limit else limit


def _is_still(here: Solution, found: Solution) -> bool:
    accuracy, iterate = here.iterate.program.accuracy, here.iterate
    size = min(abs(here.cost), max(iterate.norms[0], iterate.spreads[0]) / accuracy.still**0.5)
    has_stalled = not here.violation and not found.violation and abs(found.cost - here.cost) <= accuracy.gain * size
    return has_stalled or bool(np.abs(found.unit - here.unit).max() < accuracy.still)


def _ratio(here: Solution, found: Solution, reached: Iterate) -> float:
    """The gain in merit over that which was promised. Far from feasible, only the violation counts."""
    if here.iterate.violation(reached.values) > max(here.violation, TOLERATED):
        return -np.inf
    promised = abs(here.rank[1] - found.rank[1])
    return (
        (here.rank[1] - here.iterate.merit(reached.values)) / promised
        if here.violation < TOLERATED and promised
        else 1.0
    )


def _visits(iterate: Iterate, iterates: int, known: Array | None) -> Iterator[list[Solution]]:
    """After each iterate, all the designs that may be returned. The last one says why the solve ended."""
    program, limit, before = iterate.program, iterate.program.accuracy.first_limit, np.zeros(len(iterate.unit))
    visited, poor_steps = [Solution.of(iterate)], 0
    yield visited
    for _ in range(iterates + FREE_REJECTIONS + 1):
        if is_last := len(visited) > iterates:  # a short step, which the model can be trusted with
            limit = min(limit, np.abs(before).max() * AFTER_POOR_STEP)
        here, found = visited[-1], step(iterate, iterate.unit, limit, iterates)
        taken = found.unit - iterate.unit
        is_known = (
            known is not None
            and np.abs(taken).max() < AT_LIMIT * limit
            and program.scales.is_near(found.design[None], known)[0]
        )
        is_still = _is_still(here, found) or (poor_steps >= POOR_STEPS and not found.violation)
        if is_still or is_last or is_known:
            is_trusted = is_still or (is_last and here.violation < TOLERATED)
            last = found if is_trusted and found.violation <= here.violation else here
            ending: Ending = "known" if is_known else "converged" if is_still else "iterates"
            yield [*visited[:-1], replace(last, ending=ending)]
            return
        ratio = _ratio(here, found, reached := program.at(found.unit, iterate))
        limit, poor_steps = next_limit(limit, taken, before, ratio), poor_steps + (-np.inf < ratio < POOR_RATIO)
        if ratio > REJECTED_RATIO:
            iterate, before, visited = reached, taken, [*visited, Solution.of(reached)]
            yield visited


def solve(iterate: Iterate, iterates: int, known: Array | None = None) -> Solution:
    """With at most so many more iterates. It gives up once it comes near one of the `known` designs.

    Raises `BudgetSpent` if not even the first iterate's gradient can be paid for.
    """
    visits, is_whole = within_budget(_visits(iterate, iterates, known))
    if not visits:
        raise BudgetSpent
    best = min(reversed(visits[-1]), key=lambda own: own.rank)
    return replace(best, ending=visits[-1][-1].ending if is_whole else "budget")
