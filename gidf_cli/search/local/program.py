"""A nonlinear program on the statistics' surfaces, and its model about one iterate."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy.optimize import nnls

from gidf_cli.assess.surfaces.formulation import Formulation
from gidf_cli.assess.surfaces.predictor import FAILURE
from gidf_cli.assess.surfaces.sampling import surface_of
from gidf_cli.assess.surfaces.surface import ROUND_EFFORT, Effort, Stance, Surface
from gidf_cli.base.arrays import Array
from gidf_cli.formula.graph import Node, directions, leaf, leaves, substitute
from gidf_cli.formula.tape import Tape
from gidf_cli.problem.criteria import Criteria, Criterion
from gidf_cli.search.local.scales import Scales
from gidf_cli.search.tuning import AT_BOUND, FEASIBLE, LEAST_SPREAD, MOVE_LIMIT, SLACK, SLACK_THINNING, TOO_CLOSE

Attitude = Literal["hopeful", "likely", "cautious"]
Key = tuple[int, Stance]


class Accuracy(NamedTuple):
    """How closely a solve can follow its source. The defaults suit a fit, whose round-off is 1e-7 of its range."""

    difference: float = 3e-4
    """The step of a forward difference, in the unit cube."""
    still: float = 1e-3
    """A shorter step ends a solve."""
    gain: float = 3e-4
    """So does a smaller gain, as a share of the cost. This is an eighth of the learner's default tolerance."""
    subproblem: float = 2e-5
    """SLSQP's tolerance, on rows whose gradients have unit length."""
    evaluations_a_variable: int = 1
    """In a subproblem. A quasi-Newton method needs at least one."""
    first_limit: float = MOVE_LIMIT
    """The move limit with which a solve begins."""
    room: float = 1e-3
    """Spreads inside its bound at which an interval's end is aimed: above the error of a solve."""


OF_A_FIT = Accuracy()


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise the first row, with the others at most 0. A cautious program takes its objective as likely.

    Where laws are in doubt, the objective is under those that fit best, and each constraint at its confidence bound.
    """

    formulation: Formulation
    criteria: Criteria
    scales: Scales
    attitude: Attitude
    rng: np.random.Generator
    effort: Effort = ROUND_EFFORT
    back_offs: Array | float = 0.0
    """For each constraint."""
    region: Array | None = None
    """Corners in the unit cube."""
    accuracy: Accuracy = OF_A_FIT
    doubts_objective: bool = False
    """A cautious program then minimises the objective's upper confidence bound, which keeps it near the runs."""

    def _row(self, criterion: Criterion) -> Node:
        """The border of the model's failures is wrong as a whole if it is wrong, so its error widens nothing."""
        signs, is_objective = directions(criterion.node), criterion.bound is None
        side = {"hopeful": -1, "likely": 0, "cautious": int(self.doubts_objective or not is_objective)}[self.attitude]

        def keyed(index: int) -> Node:
            statistic, toward_breach = (
                self.criteria.query.statistics[index],
                criterion.sign * signs[leaf("statistic", index)],
            )
            up = side * toward_breach
            is_outward = up > 0 if statistic.tail_level is None else up * (2 * statistic.level - 1) > 0
            widens = side > 0 and is_outward and not is_objective and criterion.name != FAILURE
            laws = 0.0 if is_objective else toward_breach * self.formulation.lean
            return leaf("statistic", (index, Stance(up * self.formulation.deviates, widens, laws=laws)))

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
        design, quantities = self.scales.box.from_unit(unit), self.formulation.quantities(self.criteria)
        before = {(index, own.laws): surface for (index, own), surface in earlier.surfaces.items()} if earlier else {}
        slack = {index for index, _ in earlier.slack_at(unit)} if earlier else set()
        rough = self.effort._replace(
            samples=min(self.effort.samples, ROUND_EFFORT.samples // self.effort.replicates),
            kept=min(self.effort.kept, SLACK_THINNING * ROUND_EFFORT.kept),
        )
        surfaces = {
            (index, stance): surface_of(
                quantities[index],
                design,
                stance,
                rough if index in slack else self.effort,
                self.rng,
                before.get((index, stance.laws)),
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

    @cached_property
    def design(self) -> Array:
        return self.program.scales.box.from_unit(self.unit)

    def _rows(self, designs: Array, statistics: dict[Key, Array]) -> Array:
        rows = self.program.tape.run((len(designs),), design=designs.T, statistic=statistics).T
        rows[:, 1:] += self.program.back_offs
        return np.nan_to_num(rows, nan=1e150).clip(-1e150, 1e150)

    def screen(self, unit: Array) -> Array:
        """As `model`, for designs far away, where the worst points may lie elsewhere."""
        designs = self.program.scales.box.from_unit(unit)
        return self._rows(designs, {key: own.far_away(designs) for key, own in self.surfaces.items()})

    def model(self, unit: Array, every: int = 1, is_stencil: bool = False) -> Array:
        """The rows at other designs, as (designs, rows)."""
        designs = self.program.scales.box.from_unit(unit)
        thinning = dict.fromkeys(self._thinned, max(every, SLACK_THINNING))
        return self._rows(
            designs, {key: own.at(designs, thinning.get(key, every), is_stencil) for key, own in self.surfaces.items()}
        )

    @cached_property
    def _statistics(self) -> dict[Key, Array]:
        return {key: np.array([own.here]) for key, own in self.surfaces.items()}

    @cached_property
    def values(self) -> Array:
        return self.given({})

    def given(self, statistics: Mapping[Key, float]) -> Array:
        """The rows, with other values of some statistics."""
        changed = {key: np.array([value]) for key, value in statistics.items()}
        return self._rows(self.design[None], self._statistics | changed)[0]

    def effect(self, changes: Mapping[Key, float]) -> Array:
        """How far each row can move if each statistic does by its change."""
        moved = [self.given({key: self.surfaces[key].here + change}) for key, change in changes.items()]
        return np.abs(np.reshape(moved, (-1, len(self.values))) - self.values).sum(axis=0)

    @cached_property
    def spreads(self) -> Array:
        """How far each row moves if its series do by one spread."""
        return self.effect({key: own.spread for key, own in self.surfaces.items() if not own.quantity.is_probability})

    @cached_property
    def scores(self) -> Array:
        """The user's objectives and constraints, with no smoothing."""
        return self.scores_at(self.design)

    def scores_at(self, design: Array) -> Array:
        """At a design close by, with the statistics as they are here."""
        formulation = self.program.formulation
        surfaces = sorted(self.surfaces.values(), key=lambda own: not own.lean)  # the best fit has the last word
        by_series = {own.quantity.series: own for own in surfaces}
        by_level = {(own.quantity.series, own.quantity.statistic.level): own for own in surfaces}
        values = [
            replace(by_level.get((own.series, own.statistic.level), by_series[own.series]), quantity=own).estimate(
                formulation.confidence
            )[0]
            for own in formulation.quantities(formulation.stated)
        ]
        return formulation.stated.scores(design[None], np.reshape(values, (1, -1)))[0]

    def differences(self, unit: Array) -> tuple[Array, Array]:
        """The model's rows, and their gradient by the continuous variables as (rows, variables)."""
        free, step = self.program.scales.free, self.program.accuracy.difference
        steps, moved = np.where(unit[free] + step > 1, -step, step), np.tile(unit, (len(free) + 1, 1))
        moved[1 + np.arange(len(free)), free] += steps
        rows = self.model(moved, is_stencil=len(free) > 0)
        return rows[0], (rows[1:] - rows[0]).T / steps

    def slack_at(self, unit: Array) -> set[Key]:
        """The statistics that are only in constraints far from their bounds."""
        rows = self.values if np.array_equal(unit, self.unit) else self.model(unit[None], SLACK_THINNING)[0]
        is_slack = np.append(False, rows[1:] < -SLACK * self.spreads[1:])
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
        """Of the gradients. One that its differences cannot resolve takes a share of its row's size."""
        least = 3 * self.program.accuracy.difference * np.maximum(np.abs(self.values), self.spreads)
        return np.maximum(np.hypot.reduce(self.gradient, axis=1, initial=0), least) + 1e-150

    @cached_property
    def units(self) -> Array:
        """In which each constraint's shortfall is measured."""
        return np.maximum(self.spreads, LEAST_SPREAD * self.norms)[1:]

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
        gradient = (self.gradient / self.norms[:, None])[:, (unit > AT_BOUND) & (unit < 1 - AT_BOUND)]
        if self.binds.any() and gradient.size:
            both_ways = self.program.is_equality
            solved = nnls(np.vstack([gradient[1:][self.binds], -gradient[1:][both_ways]]).T, -gradient[0])[0]
            found[self.binds] = solved[: self.binds.sum()]
            found[both_ways] -= solved[self.binds.sum() :]
        return found * self.norms[0] / self.norms[1:]

    def merit(self, rows: Array) -> float:
        """The cost, and twice what it would cost to make up each shortfall: an exact penalty function."""
        prices = 2 * np.maximum(self.norms[0] / self.norms[1:], self.multipliers)
        return float(rows[0] + prices @ rows[1:].clip(min=0))

    @property
    def noise(self) -> float:
        """A difference in cost that the small sample of a multistart cannot vouch for."""
        return TOO_CLOSE * float(self.spreads[0] + np.abs(self.multipliers) @ self.spreads[1:])
