"""The box of designs, and how the unit cube that searches work in maps onto it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.base.layout import Layout


def _nearest(choices: Array, values: Array) -> Array:
    return np.searchsorted(choices[:-1] / 2 + choices[1:] / 2, values)


@dataclass(frozen=True, eq=False)
class DesignSpace:
    layout: Layout
    low: Array
    high: Array

    def box(self) -> "DesignSpace":
        """This space without any constraints that it keeps."""
        return DesignSpace(self.layout, self.low, self.high)

    @property
    def size(self) -> int:
        return len(self.low)

    @cached_property
    def integer(self) -> Array:
        """Which variables are discrete: integers, choices and words."""
        return np.array([v.integer or bool(v.choices or v.labels) for v in self.layout.owners], dtype=bool)

    @cached_property
    def counts(self) -> Array:
        """How many values each discrete variable has."""
        listed = np.array([len(v.choices) for v in self.layout.owners])
        return np.where(listed > 0, listed, self.high - self.low + 1)

    @cached_property
    def _choices(self) -> dict[int, Array]:
        return {i: np.array(v.choices) for i, v in enumerate(self.layout.owners) if v.choices}

    @cached_property
    def _logged(self) -> Array:
        return np.flatnonzero([v.log for v in self.layout.owners])

    @cached_property
    def _log_widths(self) -> Array:
        return np.log((self.high + self.integer)[self._logged]) - np.log(self.low[self._logged])

    def admits(self, designs: Array) -> Array:
        """Which designs meet the constraints that this space keeps. The box itself has none."""
        return np.ones(len(designs), dtype=bool)

    def repaired(self, unit: Array) -> Array:
        """Points of the cube, moved onto the constraints that this space keeps."""
        return unit

    def from_unit(self, unit: Array) -> Array:
        """Designs from points of the unit cube. Each value of a discrete variable has its share of it."""
        designs = self.low + unit * (self.high - self.low + self.integer)
        if len(logged := self._logged):
            designs[..., logged] = self.low[logged] * np.exp(unit[..., logged] * self._log_widths)
        if self.integer.any():
            designs = np.where(self.integer, np.floor(designs), designs)
        for i, choices in self._choices.items():
            designs[..., i] = choices[(unit[..., i] * len(choices)).astype(int).clip(0, len(choices) - 1)]
        return np.minimum(designs, self.high)

    @cached_property
    def is_continuous(self) -> Array:
        """Which variables a descent can move."""
        return ~self.integer & (self.high > self.low)

    def slopes(self, unit: Array) -> Array:
        """Of each continuous variable, by its coordinate in the unit cube."""
        slopes = np.broadcast_to(self.high - self.low, unit.shape).copy()
        if len(self._logged):
            slopes[..., self._logged] = DesignSpace.from_unit(self, unit)[..., self._logged] * self._log_widths
        return np.where(self.is_continuous, slopes, 0)

    def neighbours(self, unit: Array) -> Array:
        """The points that differ from one in a single discrete variable: by 1, 4, 16 and so on, or by any word."""
        found = []
        for i in np.flatnonzero(self.integer):
            count = int(self.counts[i])
            here, steps = self._places(unit)[i], 4 ** np.arange(max(1, count.bit_length() // 2))
            places = np.unique(np.concatenate([here - steps, here + steps]).clip(0, count - 1))
            found.append(self._with_places(unit, int(i), np.arange(count) if self.layout.unordered[i] else places))
        return np.vstack([np.empty((0, self.size)), *found])

    def _places(self, unit: Array) -> Array:
        """For each discrete variable, which of its values a point has."""
        design = DesignSpace.from_unit(self, unit)
        places = design - self.low
        for i, choices in self._choices.items():
            places[i] = np.searchsorted(choices, design[i])
        return places

    def _with_places(self, unit: Array, i: int, places: Array) -> Array:
        designs = np.tile(DesignSpace.from_unit(self, unit), (len(places), 1))
        designs[:, i] = self._choices[i][places.astype(int)] if i in self._choices else self.low[i] + places
        return np.where(self.integer, self.to_unit(designs), unit)

    def to_unit(self, designs: Array) -> Array:
        width = self.high - self.low + self.integer
        unit: Array = (designs - self.low + self.integer / 2) / np.where(width > 0, width, 1)
        if len(logged := self._logged):
            ratios = (designs + self.integer / 2)[..., logged] / self.low[logged]
            unit[..., logged] = np.log(ratios) / np.where(self._log_widths > 0, self._log_widths, 1)
        for i, choices in self._choices.items():
            unit[..., i] = (_nearest(choices, designs[..., i]) + 0.5) / len(choices)
        return unit

    def snapped(self, designs: Array) -> Array:
        """Designs as they were read, moved over any rounding onto their bounds and their choices."""
        designs = designs.clip(self.low, self.high)
        for i, choices in self._choices.items():
            designs[..., i] = choices[_nearest(choices, designs[..., i])]
        return designs
