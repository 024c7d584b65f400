"""The local solve on the surrogate: SQP on the statistics' surfaces, taken again at each iterate until they agree.

Each subproblem is elastic: one slack keeps it feasible, and where no design is, it evens out the shortfalls. A move
limit bounds each step, and halves whenever a step turns back on the last.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.optimize import minimize, nnls

from gidf_cli.assess.learning.bracket import ROUND_EFFORT
from gidf_cli.assess.learning.knowledge import Knowledge
from gidf_cli.assess.learning.sampling import surface_of
from gidf_cli.assess.learning.surface import Effort, Stance, Surface
from gidf_cli.assess.learning.surrogate import FAILURE
from gidf_cli.base.arrays import Array
from gidf_cli.formula.graph import Node, directions, leaf, leaves, substitute
from gidf_cli.formula.tape import Tape
from gidf_cli.problem.criteria import Criteria, Criterion
from gidf_cli.search.surrogate.scales import Scales

FEASIBLE = 0.02
"""In spreads of a constraint's series: a shortfall that the next step would remove."""
_MOVE_LIMIT = 0.3  # of the unit cube
THOROUGH, BRIEF = 7, 3
"""Iterates of a solve. One that is cut short goes on from there in the next round."""
_TOLERANCE = 3e-4  # of the cost: an eighth of the default tolerance, which compares two solves
_FREE_REJECTIONS = 2
_TOLERATED, _AFTER_REJECTION = (
    1.0,
    0.4,
)  # a step that adds a shortfall of more spreads is tried again, this much shorter
_SQP_EVALUATIONS = 3  # in a subproblem, for each iterate allowed. And one for each variable, which quasi-Newton needs
_SQP_TOLERANCE = 2e-5  # of the unit cube
_DIFFERENCE = 3e-4  # of the unit cube: above a fit's round-off, which is about 1e-7 of its range
_PENALTY = 100.0  # on the slack. With every gradient of unit length, the multipliers are of order 1
_LEAST_SPREAD = 0.01  # of a constraint's change across the cube, so that one with no spread has a unit too
_STILL = 1e-3  # of the unit cube
_SLACK, _SLACK_THINNING = 4.0, 4  # a constraint so many spreads from its bound is followed on a quarter of its points
Attitude = Literal["hopeful", "likely", "cautious"]
Key = tuple[int, Stance]


class _Spent(Exception):
    """SLSQP has no limit on its evaluations but this."""


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise the first row, with the others at most 0. A cautious program takes its objective as likely."""

    knowledge: Knowledge
    criteria: Criteria
    scales: Scales
    attitude: Attitude
    rng: np.random.Generator
    effort: Effort = ROUND_EFFORT
    back_offs: Array | float = 0.0
    """For each constraint."""
    region: Array | None = None
    """Corners in the unit cube."""

    def _row(self, criterion: Criterion) -> Node:
        """The border of the model's failures is wrong as a whole if it is wrong, so its error widens nothing."""
        signs, is_objective = directions(criterion.node), criterion.bound is None
        side = {"hopeful": -1, "likely": 0, "cautious": 0 if is_objective else 1}[self.attitude]

        def keyed(index: int) -> Node:
            statistic, up = (
                self.criteria.query.statistics[index],
                side * criterion.sign * signs[leaf("statistic", index)],
            )
            is_outward = up > 0 if statistic.tail_level is None else up * (2 * statistic.level - 1) > 0
            return leaf(
                "statistic",
                (index, Stance(up * self.knowledge.deviates, side > 0 and is_outward and criterion.name != FAILURE)),
            )

        return (substitute([criterion.node], "statistic", keyed)[0] - (criterion.bound or 0)) * criterion.sign

    @cached_property
    def rows(self) -> list[Node]:
        return list(map(self._row, (*self.criteria.objectives, *self.criteria.constraints)))

    @cached_property
    def keys(self) -> list[list[Key]]:
        """Of each row's statistics."""
        return [leaves([row], "statistic") for row in self.rows]

    @cached_property
    def tape(self) -> Tape:
        return Tape.of(self.rows)

    @cached_property
    def is_equality(self) -> Array:
        return np.array([c.equality for c in self.criteria.constraints], dtype=bool)

    @cached_property
    def corners(self) -> Array:
        return np.array([[0.0], [1.0]]) * np.ones(self.scales.box.size) if self.region is None else self.region

    def at(self, unit: Array, earlier: "Iterate | None" = None) -> "Iterate":
        design, quantities = self.scales.box.from_unit(unit), self.knowledge.quantities(self.criteria)
        before = {index: surface for (index, _), surface in earlier.surfaces.items()} if earlier else {}
        slack = {index for index, _ in earlier.slack_at(unit)} if earlier else set()
        rough = self.effort._replace(samples=min(self.effort.samples, ROUND_EFFORT.samples // self.effort.replicates))
        surfaces = {
            (index, stance): surface_of(
                quantities[index],
                design,
                stance,
                rough if index in slack else self.effort,
                self.rng,
                before.get(index),
                index in slack,
            )
            for index, stance in dict.fromkeys(key for keys in self.keys for key in keys)
        }
        return Iterate(self, unit, surfaces)


@dataclass(frozen=True, eq=False)
class Iterate:
    program: Program
    unit: Array
    surfaces: dict[Key, Surface]

    def _rows(self, designs: Array, statistics: dict[Key, Array]) -> Array:
        rows = self.program.tape.run((len(designs),), design=designs.T, statistic=statistics).T
        rows[:, 1:] += self.program.back_offs
        return np.nan_to_num(rows, nan=1e150).clip(-1e150, 1e150)

    def screen(self, unit: Array) -> Array:
        """As `model`, for designs far away, where the worst points may lie elsewhere."""
        designs = self.program.scales.box.from_unit(unit)
        return self._rows(designs, {key: own.far_away(designs) for key, own in self.surfaces.items()})

    def model(self, unit: Array, every: int = 1) -> Array:
        """The rows at other designs, as (designs, rows)."""
        designs = self.program.scales.box.from_unit(unit)
        thinning = dict.fromkeys(self._thinned, max(every, _SLACK_THINNING))
        return self._rows(
            designs, {key: own.at(designs, thinning.get(key, every)) for key, own in self.surfaces.items()}
        )

    @cached_property
    def _statistics(self) -> dict[Key, Array]:
        return {key: own.at(own.design[None], len(own.kept)) for key, own in self.surfaces.items()}

    @cached_property
    def values(self) -> Array:
        return self._rows(self.program.scales.box.from_unit(self.unit[None]), self._statistics)[0]

    @cached_property
    def spreads(self) -> Array:
        """How far each row moves if its series do by one spread."""
        design, found = self.program.scales.box.from_unit(self.unit[None]), np.zeros(len(self.values))
        for key, surface in self.surfaces.items():
            if not surface.quantity.is_probability:
                found += np.abs(
                    self._rows(design, self._statistics | {key: self._statistics[key] + surface.spread})[0]
                    - self.values
                )
        return found

    def differences(self, unit: Array) -> tuple[Array, Array]:
        """The model's rows, and their gradient by the continuous variables as (rows, variables)."""
        free = self.program.scales.free
        steps, moved = (
            np.where(unit[free] + _DIFFERENCE > 1, -_DIFFERENCE, _DIFFERENCE),
            np.tile(unit, (len(free) + 1, 1)),
        )
        moved[1 + np.arange(len(free)), free] += steps
        rows = self.model(moved)
        return rows[0], (rows[1:] - rows[0]).T / steps

    def slack_at(self, unit: Array) -> set[Key]:
        """The statistics that are only in constraints far from their bounds."""
        rows = self.values if np.array_equal(unit, self.unit) else self.model(unit[None], _SLACK_THINNING)[0]
        is_slack = np.append(False, rows[1:] < -_SLACK * self.spreads[1:])
        return self.surfaces.keys() - {
            key for keys, slack in zip(self.program.keys, is_slack) if not slack for key in keys
        }

    @cached_property
    def _thinned(self) -> set[Key]:
        return self.slack_at(self.unit)

    @cached_property
    def gradient(self) -> Array:
        return self.differences(self.unit)[1]

    @cached_property
    def norms(self) -> Array:
        """Of the gradients. A row that has none takes its own size."""
        sizes = np.maximum(np.abs(self.values), self.spreads)
        return np.maximum(np.hypot.reduce(self.gradient, axis=1, initial=0), 1e-3 * sizes) + 1e-150

    @cached_property
    def units(self) -> Array:
        """In which each constraint's shortfall is measured."""
        return np.maximum(self.spreads, _LEAST_SPREAD * self.norms)[1:]

    def violation(self, rows: Array) -> Array:
        """The greatest shortfall of each design, or 0 if it is no more than `FEASIBLE`."""
        shortfalls = np.where(self.program.is_equality, np.abs(rows[..., 1:]), rows[..., 1:]) / self.units
        greatest = shortfalls.max(axis=-1, initial=0)
        is_movable = len(self.program.scales.free) > 0
        return np.where(greatest > FEASIBLE * is_movable, greatest, 0)

    @cached_property
    def binds(self) -> Array:
        return self.program.is_equality | (self.values[1:] > -5 * FEASIBLE * self.units)

    @cached_property
    def multipliers(self) -> Array:
        """Lagrange's, by least squares over the variables that are not at a bound."""
        unit, found = self.unit[self.program.scales.free], np.zeros(len(self.units))
        gradient = (self.gradient / self.norms[:, None])[:, (unit > _STILL) & (unit < 1 - _STILL)]
        if self.binds.any() and gradient.size:
            both_ways = self.program.is_equality
            solved = nnls(np.vstack([gradient[1:][self.binds], -gradient[1:][both_ways]]).T, -gradient[0])[0]
            found[self.binds] = solved[: self.binds.sum()]
            found[both_ways] -= solved[self.binds.sum() :]
        return found * self.norms[0] / self.norms[1:]

    @cached_property
    def solution(self) -> "Solution":
        return Solution(self.unit, self.values, float(self.violation(self.values)), self)

    def step(self, start: Array, limit: float, iterates: int = BRIEF) -> "Solution":
        """The model's optimum within a move limit of `start`."""
        program, free, norms = self.program, self.program.scales.free, self.norms
        seen, most = dict[bytes, tuple[Array, Array]](), _SQP_EVALUATIONS * iterates + len(free)
        give = self.units / norms[1:]
        give = np.where(program.is_equality, 0, give / give.max(initial=1e-300))

        def placed(z: Array) -> Array:
            unit = start.copy()
            unit[free] = z[:-1].clip(0, 1)
            return unit

        def scaled(z: Array) -> tuple[Array, Array]:
            """The rows with the slack z[-1], and their gradient."""
            if (key := z[:-1].tobytes()) not in seen:
                if len(seen) >= most or not np.isfinite(z).all():
                    raise _Spent
                is_anchor = np.array_equal(placed(z), self.unit)
                seen[key] = (self.values, self.gradient) if is_anchor else self.differences(placed(z))
            rows, gradient, slack = seen[key][0] / norms, seen[key][1] / norms[:, None], np.append(_PENALTY, -give)
            rows[0] -= self.values[0] / norms[0]
            return rows + slack * z[-1], np.column_stack([gradient, slack])

        def constraint(kind: str, rows: Array) -> dict[str, object]:
            return {"type": kind, "fun": lambda z: -scaled(z)[0][1:][rows], "jac": lambda z: -scaled(z)[1][1:][rows]}

        if not len(free):
            rows = self.model(start[None])[0]
            return Solution(start, rows, float(self.violation(rows)), self)
        ends = np.clip([start - limit, start + limit], *program.corners)[:, free]
        z = np.append(start[free].clip(*ends), 0)
        z[-1] = (scaled(z)[0][1:][give > 0] / give[give > 0]).max(initial=0)
        kinds = [("ineq", ~program.is_equality), ("eq", program.is_equality)]

        steps = [z]

        def note(reached: Array) -> None:
            steps.append(reached.copy())

        with suppress(_Spent):
            options = {"maxiter": most, "ftol": _SQP_TOLERANCE}
            bounds, constraints = [*zip(*ends), (0, None)], [constraint(*kind) for kind in kinds if kind[1].any()]
            objective = lambda z: tuple(part[0] for part in scaled(z))  # noqa: E731
            note(minimize(objective, z, (), "SLSQP", True, None, None, bounds, constraints, None, note, options).x)
        found = next(own for own in reversed(steps) if own[:-1].tobytes() in seen)
        rows = seen[found[:-1].tobytes()][0]
        return Solution(placed(found), rows, float(self.violation(rows)), self)


@dataclass(frozen=True, eq=False)
class Solution:
    unit: Array
    rows: Array
    violation: float
    iterate: Iterate
    """Whose model gave the rows."""

    @property
    def cost(self) -> float:
        return float(self.rows[0])

    @property
    def design(self) -> Array:
        return self.iterate.program.scales.box.from_unit(self.unit)

    @property
    def rank(self) -> tuple[float, float]:
        """A shortfall that is tolerated is charged twice what it would cost to make up."""
        prices = 2 * np.maximum(self.iterate.norms[0] / self.iterate.norms[1:], self.iterate.multipliers)
        return self.violation, self.cost + float(prices @ self.rows[1:].clip(min=0))


def solve(iterate: Iterate, iterates: int, known: Array | None = None) -> Solution:
    """With at most so many more iterates. The solve gives up once it comes near one of the `known` designs."""
    program, limit, last, visited = iterate.program, _MOVE_LIMIT, np.zeros(len(iterate.unit)), [iterate.solution]
    for _ in range(iterates + _FREE_REJECTIONS + 1):
        if is_last := len(visited) > iterates:  # a short step, which the model can be trusted with
            limit = min(limit, np.abs(last).max() * _AFTER_REJECTION)
        here, found = iterate.solution, iterate.step(iterate.unit, limit, iterates)
        step, is_feasible = found.unit - iterate.unit, not here.violation and not found.violation
        is_still = np.abs(step).max() < _STILL or (
            is_feasible and abs(found.cost - here.cost) <= _TOLERANCE * abs(here.cost)
        )
        if is_still or (is_last and here.violation < _TOLERATED):
            visited[-1:] = [found] if found.violation <= here.violation else [here]
        if is_still or is_last or (known is not None and program.scales.is_near(found.design[None], known)[0]):
            break
        reached = program.at(found.unit, iterate)
        if iterate.violation(reached.values) > max(here.violation, _TOLERATED):
            limit = np.abs(step).max() * _AFTER_REJECTION
            continue
        limit = np.abs(step).max() / 2 if step @ last < 0 else limit
        iterate, last = reached, step
        visited.append(iterate.solution)
    return min(reversed(visited), key=lambda own: own.rank)
