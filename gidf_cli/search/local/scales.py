"""The design space as it is searched: in logarithms wherever the bounds are far apart."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.base.layout import Layout
from gidf_cli.problem.criteria import Criteria
from gidf_cli.problem.feasible import FeasibleSpace
from gidf_cli.problem.space import DesignSpace
from gidf_cli.search.tuning import NEAR, WIDE_BOUNDS


@dataclass(frozen=True, eq=False)
class Scales:
    box: DesignSpace
    allowed: DesignSpace
    """The same, moved onto the constraints that need no run."""

    @classmethod
    def of(cls, space: DesignSpace, criteria: Criteria) -> "Scales":
        is_wide = space.is_continuous & (space.low > 0) & (space.high >= WIDE_BOUNDS * space.low)
        may_be_logged = space.is_continuous & (space.low > 0)
        variables = (
            replace(variable, log=variable.log or bool(is_wide[span].any() and may_be_logged[span].all()))
            for variable, span in space.layout.spans.items()
        )
        box = DesignSpace(Layout(tuple(variables)), space.low, space.high)
        return cls(box, FeasibleSpace.of(box, [c for c in criteria.constraints if not c.statistics]))

    def to_unit(self, designs: Array) -> Array:
        return self.box.to_unit(designs).clip(0, 1)

    @cached_property
    def free(self) -> Array:
        """The variables that a descent can move."""
        return np.flatnonzero(self.box.is_continuous)

    def around(self, design: Array, share: float = NEAR) -> Array:
        """The corners of the box of designs near one, in the unit cube."""
        unit, reach = self.to_unit(design), share * np.abs(design)
        by_value = self.to_unit(np.clip([design - reach, design + reach], self.box.low, self.box.high))
        corners = np.array([np.minimum(unit - share, by_value[0]), np.maximum(unit + share, by_value[1])]).clip(0, 1)
        return np.where(self.box.layout.unordered & (share <= NEAR), unit, corners)

    def is_near(self, designs: Array, others: Array) -> Array:
        unit, found = self.to_unit(designs), np.zeros(len(designs), dtype=bool)
        for low, high in map(self.around, others):
            found |= ((low - 1e-9 <= unit) & (unit <= high + 1e-9)).all(axis=1)
        return found

    def snapped(self, unit: Array) -> Array:
        """With each discrete variable in the middle of its share of the cube, so that equal designs are equal."""
        return np.where(self.box.integer, self.to_unit(self.box.from_unit(unit)), unit)

    def moved(self, radius: float, designs: Array, rng: np.random.Generator) -> Array:
        """By up to about `radius` in the unit cube."""
        steps = radius * rng.uniform(0.2, 1, (len(designs), 1)) * rng.standard_normal(designs.shape)
        return self.allowed.from_unit((self.to_unit(designs) + steps * ~self.box.layout.unordered).clip(0, 1))
